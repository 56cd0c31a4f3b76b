//! The RF loop's correction for separate generators. Each tone is turned and scaled by what light
//! showed of it, since the phase that a generator starts from is unknown, and so is its sign.

use num_complex::Complex64;
use synfab_model::ring::ORDERS;
use synfab_model::units::wrap_phase;

use super::rf::Phasors;

/// A turn of this many radians² tells a lead from a lag.
const TELLING: f64 = 0.1;

/// One setting of the generators, and what the rings got from it.
#[derive(Clone, Copy)]
pub struct Trial {
    pub played: Phasors,
    pub delivered: Phasors,
}

/// For each generator: 1 if the rings' phase follows the one that is set, -1 if it goes the other
/// way, and 0 to leave it alone.
pub type Signs = [f64; ORDERS];

/// How badly `signs` explain what the rings got from one trial to the next.
fn misfit(trials: &[Trial], signs: &Signs) -> f64 {
    let of_pair = |pair: &[Trial]| {
        let unexplained = |l: usize| {
            let [before, after] =
                [pair[0], pair[1]].map(|it| it.delivered[l].arg() - signs[l] * it.played[l].arg());
            after - before
        };
        let mut played = (0..ORDERS).filter(|&l| pair[0].played[l].norm() > 0.0);
        let lowest = played.next().unwrap_or(0);
        // Against the lowest tone, which takes out any shift in time.
        let off = |l: usize| {
            wrap_phase((lowest + 1) as f64 * unexplained(l) - (l + 1) as f64 * unexplained(lowest))
        };
        played.map(|l| off(l).powi(2)).sum::<f64>()
    };
    trials.windows(2).map(of_pair).sum()
}

/// The signs that explain `trials` best. One that they do not tell is 0, unless it `may_guess`.
pub fn signs(trials: &[Trial], may_guess: bool) -> Signs {
    let all = || {
        (0..1 << ORDERS).map(|bits: usize| {
            let signs: Signs = std::array::from_fn(|l| if bits >> l & 1 == 0 { 1.0 } else { -1.0 });
            (misfit(trials, &signs), signs)
        })
    };
    let best = all().min_by(|a, b| a.0.total_cmp(&b.0));
    let (least, best) = best.unwrap_or_default();
    std::array::from_fn(|l| {
        let is_told = all().all(|(misfit, other)| other[l] == best[l] || misfit > least + TELLING);
        best[l] * f64::from(is_told || may_guess)
    })
}

/// The volts that should give `wanted`, and what the rings should then get.
pub fn corrected(last: Trial, wanted: &Phasors, signs: Signs) -> Trial {
    let mut next = last;
    for l in (0..ORDERS).filter(|&l| last.played[l].norm() > 0.0 && last.delivered[l].norm() > 0.0)
    {
        let ratio = wanted[l] / last.delivered[l];
        // One wild fit must not send the amplifier to its limit.
        let size = ratio.norm().clamp(0.6, 1.4);
        next.played[l] *= Complex64::from_polar(size, signs[l] * ratio.arg());
        next.delivered[l] *= Complex64::from_polar(size, signs[l].abs() * ratio.arg());
    }
    next
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_generators_sign_is_found_and_then_closes_the_gap() {
        let wanted = [0.4, 0.1, 0.05].map(Complex64::from);
        for true_signs in [[1.0; 3], [-1.0; 3], [-1.0, -1.0, 1.0], [1.0, -1.0, 1.0]] {
            let through = |played: Phasors| Trial {
                played,
                delivered: std::array::from_fn(|l| {
                    let rad = true_signs[l] * played[l].arg() + [0.3, 0.9, -1.1][l];
                    Complex64::from_polar(4.0 * played[l].norm(), rad)
                }),
            };
            let first = through([0.1, 0.03, 0.01].map(Complex64::from));
            assert_eq!(signs(&[first], false), [0.0; 3]);
            let second = through(corrected(first, &wanted, signs(&[first], true)).played);
            assert_eq!(signs(&[first, second], false), true_signs);
            let third = through(corrected(second, &wanted, true_signs).played);
            assert!((0..ORDERS).all(|l| (third.delivered[l] - wanted[l]).norm() < 1e-9));
        }
    }
}
