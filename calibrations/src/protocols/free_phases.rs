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

/// The phase of each tone against the lowest one's, which no shift in time changes.
fn relative_rad(phasors: &Phasors, played: &Phasors) -> [f64; ORDERS] {
    let lowest = played.iter().position(|it| it.norm() > 0.0).unwrap_or(0);
    std::array::from_fn(|l| {
        let against =
            (lowest + 1) as f64 * phasors[l].arg() - (l + 1) as f64 * phasors[lowest].arg();
        f64::from(played[l].norm() > 0.0) * against
    })
}

/// 1 if the rings' phases followed those that were set, -1 if they went the other way.
pub fn sign(trials: &[Trial]) -> Option<f64> {
    let misfit = |sign: f64| {
        let of_pair = |pair: &[Trial]| {
            let [before, after] = [pair[0], pair[1]].map(|it| {
                [it.delivered, it.played].map(|phasors| relative_rad(&phasors, &it.played))
            });
            let off = |l: usize| {
                wrap_phase(after[0][l] - before[0][l] - sign * (after[1][l] - before[1][l]))
            };
            (0..ORDERS).map(|l| off(l).powi(2)).sum::<f64>()
        };
        trials.windows(2).map(of_pair).sum::<f64>()
    };
    let lead = misfit(-1.0) - misfit(1.0);
    (lead.abs() > TELLING).then(|| lead.signum())
}

/// The volts that should give `wanted`, and what the rings should then get. A `sign` of 0 leaves
/// the phases alone.
pub fn corrected(last: Trial, wanted: &Phasors, sign: f64) -> Trial {
    let mut next = last;
    for l in (0..ORDERS).filter(|&l| last.played[l].norm() > 0.0 && last.delivered[l].norm() > 0.0)
    {
        let ratio = wanted[l] / last.delivered[l];
        // One wild fit must not send the amplifier to its limit.
        let size = ratio.norm().clamp(0.6, 1.4);
        next.played[l] *= Complex64::from_polar(size, sign * ratio.arg());
        next.delivered[l] *= Complex64::from_polar(size, sign.abs() * ratio.arg());
    }
    next
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_sign_is_found_from_one_turn_and_then_closes_the_gap() {
        let wanted = [0.4, 0.1, 0.0].map(Complex64::from);
        for true_sign in [1.0, -1.0] {
            let through = |played: Phasors| Trial {
                played,
                delivered: std::array::from_fn(|l| {
                    Complex64::from_polar(
                        4.0 * played[l].norm(),
                        true_sign * played[l].arg() + 0.9 * l as f64,
                    )
                }),
            };
            let first = through([0.1, 0.03, 0.0].map(Complex64::from));
            let second = through(corrected(first, &wanted, 1.0).played);
            assert_eq!(
                (sign(&[first]), sign(&[first, second])),
                (None, Some(true_sign))
            );
            let third = through(corrected(second, &wanted, true_sign).played);
            assert!((0..ORDERS).all(|l| (third.delivered[l] - wanted[l]).norm() < 1e-9));
        }
    }
}
