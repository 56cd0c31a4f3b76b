//! A tone counts as measured only where sidebands show it. The carrier's dip alone does not: a
//! fringe on it looks like a strong drive.

use std::f64::consts::PI;

use super::{Fit, Sample};
use crate::units::{from_db, to_db};

/// A sideband this near to the strongest line is no floor and no skirt.
const PLAIN_DB: f64 = 20.0;
/// Weaker ones must follow the model this closely, and lie this far above the floor.
const MATCH_DB: f64 = 1.0;
const CLEAR_DB: f64 = 3.0;
const SAMPLES_TRIED: usize = 500;

pub fn is_lit_sideband(sample: &&Sample) -> bool {
    sample.input != sample.output && !sample.upper_bound
}

/// Whether the samples hold sidebands, and not only a floor in their places.
pub fn are_seen(samples: &[Sample], fit: &Fit) -> bool {
    let lit = samples.iter().filter(|sample| !sample.upper_bound);
    let top_db = lit.map(|sample| sample.power_db).fold(f64::MIN, f64::max);
    let sidebands: Vec<_> = samples.iter().filter(is_lit_sideband).collect();
    let plain = sidebands
        .iter()
        .filter(|line| line.power_db > top_db - PLAIN_DB);
    let least_db = fit
        .floor_db
        .map_or(f64::MIN, |floor_db| floor_db + CLEAR_DB);
    let matches = || {
        let tried = sidebands
            .iter()
            .step_by(1 + sidebands.len() / SAMPLES_TRIED);
        let misses_db: Vec<_> = (tried.filter_map(|line| {
            let model_db = (fit.parameters).power_db(line.input, line.output, line.detuning_ghz);
            let read_db = to_db(from_db(model_db) + fit.floor_db.map_or(0.0, from_db));
            (model_db > least_db).then_some((read_db - line.power_db).abs())
        }))
        .collect();
        let near = misses_db
            .iter()
            .filter(|&&miss_db| miss_db < MATCH_DB)
            .count();
        near >= 2 && 2 * near > misses_db.len()
    };
    plain.count() >= 2 || matches()
}

/// For a fit that took every tone as off.
pub fn mark_all_unseen(mut fit: Fit, tones: usize) -> Fit {
    (1..=tones).for_each(|order| mark(&mut fit, order));
    fit.warnings.push(
        "no sideband shows a tone, so the tones are undetermined and the ring was fitted without \
         them; if the RF was off, give --tones 0"
            .to_owned(),
    );
    fit
}

/// Marks each tone whose own sidebands were not looked at.
pub fn mark_unread(mut fit: Fit, samples: &[Sample], tones: usize) -> Fit {
    for order in 1..=tones {
        let at_its_step = |sample: &Sample| sample.output.abs_diff(sample.input) as usize == order;
        if !samples.iter().any(at_its_step) {
            mark(&mut fit, order);
            fit.warnings.push(format!(
                "no line {order} channels from its input was read, so tone {order} is undetermined"
            ));
        }
    }
    fit
}

fn mark(fit: &mut Fit, order: usize) {
    let sigma = &mut fit.sigma.drive;
    sigma.j_ghz[order - 1] = sigma.j_ghz[order - 1].max(fit.parameters.ring.kappa_ghz);
    let mut names = vec![format!("j{order}")];
    // The first phase is 0 by definition.
    if order > 1 {
        sigma.phase_rad[order - 1] = PI;
        names.push(format!("phase{order}"));
    }
    names.retain(|name| !fit.undetermined.contains(name));
    fit.undetermined.extend(names);
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use crate::fit::{Options, Parameters, Sample, fit};
    use crate::ring::{Drive, Ring};
    use crate::units::{from_db, to_db};

    /// A scan over a ring behind a fringe. By `seed`, the sidebands' places hold nothing, upper
    /// bounds, or the analyser's floor.
    fn scan(seed: u64, j_ghz: [f64; 3]) -> (Vec<Sample>, Ring) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let truth = Parameters {
            drive: Drive {
                j_ghz,
                phase_rad: [0.0; 3],
            },
            ring: Ring {
                kappa_ghz: random.random_range(0.6..2.2),
                eta: random.random_range(0.3..0.95),
                ..Ring::PAPER
            },
            offset_ghz: random.random_range(-0.3..0.3),
            modal_detuning_ghz: 0.0,
        };
        let [fringe_db, period_ghz, phase_rad, floor_db] =
            [0.0..0.6, 2.0..10.0, 0.0..TAU, -70.0..-45.0].map(|span| random.random_range(span));
        let steps = if seed.is_multiple_of(3) {
            0..=0
        } else {
            -3..=3
        };
        let places =
            (-15..=15).flat_map(|k| steps.clone().map(move |step| (0.2 * f64::from(k), step)));
        let sample = |(detuning_ghz, step): (f64, i32)| {
            let noise: f64 = random.sample(StandardNormal);
            let fringe_db = fringe_db * (TAU * detuning_ghz / period_ghz + phase_rad).sin();
            let line_db = truth.power_db(3, 3 + step, detuning_ghz) + fringe_db + 0.05 * noise;
            Sample {
                input: 3,
                output: 3 + step,
                detuning_ghz,
                power_db: to_db(from_db(line_db) + from_db(floor_db + noise)),
                upper_bound: line_db <= floor_db && seed % 3 == 1,
            }
        };
        (places.map(sample).collect(), truth.ring)
    }

    fn campaign(seeds: std::ops::Range<u64>) {
        let reports_a_tone = |&seed: &u64| {
            let fit = fit(&scan(seed, [0.0; 3]).0, &Options::default()).unwrap();
            !["j1", "j2", "j3"]
                .iter()
                .all(|j| fit.undetermined.iter().any(|name| name == j))
        };
        let wrong: Vec<_> = seeds.clone().filter(reports_a_tone).collect();
        println!("seeds {seeds:?}: {} report a tone", wrong.len());
        assert!(wrong.is_empty(), "{wrong:?}");
    }

    #[test]
    fn an_undriven_dip_shows_no_tone() {
        campaign(0..12);
    }

    #[test]
    #[ignore = "a campaign; FIRST_SEED chooses its 200 seeds"]
    fn two_hundred_undriven_dips() {
        let first = std::env::var("FIRST_SEED").map_or(1000, |seed| seed.parse().unwrap());
        campaign(first..first + 200);
    }

    #[test]
    fn a_weak_tone_is_measured_by_its_own_sidebands_only() {
        for seed in [1, 2] {
            let (mut samples, ring) = scan(seed, [0.02, 0.0, 0.0]);
            samples.retain(|sample| sample.output.abs_diff(sample.input) < 3);
            // So weak a drive does not tell η from 1 − η.
            let options = Options {
                eta: Some(ring.eta),
                ..Options::default()
            };
            let fit = fit(&samples, &options).unwrap();
            let open = |name: &str| fit.undetermined.iter().any(|own| own == name);
            assert!(!open("j1") && open("j3"), "{fit:?}");
            assert!(
                (fit.parameters.drive.j_ghz[0] / 0.02 - 1.0).abs() < 0.3,
                "{fit:?}"
            );
        }
    }
}
