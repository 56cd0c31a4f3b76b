use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::unknowns::{COUNT, FLOOR};
use super::*;
use crate::units::{from_db, wrap_phase};

const BOTH_SIDES: [f64; 3] = [-0.6, 0.0, 0.6];
const ALL_INPUTS: [i32; 8] = [0, 1, 2, 3, 4, 5, 6, 7];

/// `SYNFAB_FIT_SEEDS` raises the number.
fn seeds() -> impl Iterator<Item = (u64, ChaCha8Rng)> {
    let count = std::env::var("SYNFAB_FIT_SEEDS").map_or(12, |text| text.parse().unwrap());
    (0..count).map(|seed| (seed, ChaCha8Rng::seed_from_u64(seed)))
}

fn draw(random: &mut ChaCha8Rng) -> Parameters {
    Parameters {
        drive: Drive {
            j_ghz: Drive::PAPER_MAX_J_GHZ.map(|most| most * random.random_range(0.2..1.0)),
            phase_rad: [
                0.0,
                random.random_range(-PI..PI),
                random.random_range(-PI..PI),
            ],
        },
        ring: Ring {
            kappa_ghz: random.random_range(0.9..1.6),
            eta: random.random_range(0.3..1.0),
            loss_db: random.random_range(1.0..12.0),
            fsr_ghz: None,
        },
        offset_ghz: random.random_range(-0.15..0.15),
        modal_detuning_ghz: 0.0,
    }
}

/// Eleven lines about each input, with 0.05 dB of noise.
fn measure(
    truth: &Parameters,
    inputs: &[i32],
    detunings: &[f64],
    random: &mut ChaCha8Rng,
) -> Vec<Sample> {
    let mut samples = Vec::new();
    for &input in inputs {
        for &detuning_ghz in detunings {
            let lines = truth.lines(input, detuning_ghz, 5);
            samples.extend((-5..=5).map(|step| Sample {
                input,
                output: input + step,
                detuning_ghz,
                power_db: to_db(
                    from_db(-truth.ring.loss_db) * lines[(step + 5) as usize].norm_sqr() + 1e-9,
                ) + 0.05 * random.sample::<f64, _>(StandardNormal),
                upper_bound: false,
            }));
        }
    }
    samples
}

/// Every value lies within five of its standard errors, and those are small.
#[track_caller]
fn assert_found(fit: &Fit, truth: &Parameters, seed: u64) {
    let flat = |p: &Parameters| {
        let rest = [
            p.ring.kappa_ghz,
            p.ring.eta,
            p.offset_ghz,
            p.modal_detuning_ghz,
        ];
        [
            &p.drive.j_ghz[..],
            &p.drive.phase_rad,
            &rest,
            &[p.ring.loss_db],
        ]
        .concat()
    };
    let [found, sigma, wanted] = [&fit.parameters, &fit.sigma, truth].map(flat);
    for index in 0..found.len() {
        let miss = wrap_phase(found[index] - wanted[index]).abs();
        let close = miss <= 5.0 * sigma[index] + 1e-12 && sigma[index] < 0.15;
        assert!(
            close,
            "seed {seed}, value {index}: {fit:?} against {truth:?}"
        );
    }
}

fn warns(fit: &Fit, words: &str) -> bool {
    fit.warnings.iter().any(|warning| warning.contains(words))
}

#[test]
fn the_band_solver_agrees_with_the_fourier_series() {
    for (_, mut random) in seeds() {
        let truth = draw(&mut random);
        let series = truth.ring.transfer(&truth.drive, 0.3 - truth.offset_ghz, 8);
        let band = truth.transfer(0.3, 8);
        for (a, b) in series.concat().into_iter().zip(band.concat()) {
            assert!((a.sqrt() - b.sqrt()).abs() < 1e-5);
        }
        assert!((truth.power_db(2, 3, 0.3) - to_db(band[3][2])).abs() < 1e-3);
    }
}

#[test]
fn a_modal_detuning_raises_each_mode_by_its_number() {
    let mut ring = draw(&mut ChaCha8Rng::seed_from_u64(0));
    (ring.offset_ghz, ring.modal_detuning_ghz) = (0.1, 0.2);
    ring.drive = Drive::OFF;
    ring.drive.j_ghz[0] = 1e-4;
    // To first order a sideband is the product of its two modes' Lorentzians.
    let Ring {
        kappa_ghz,
        eta,
        loss_db,
        ..
    } = ring.ring;
    let lorentzian = |mode: f64| 1.0 / (kappa_ghz.powi(2) / 4.0 + (0.5 - 0.1 - 0.2 * mode).powi(2));
    let expected = (eta * kappa_ghz * 1e-4).powi(2) * lorentzian(3.0) * lorentzian(4.0);
    assert!((ring.power_db(3, 4, 0.5) - to_db(expected) + loss_db).abs() < 1e-4);
}

#[test]
fn derivatives_match_differences() {
    for modal_detuning_ghz in [0.0, 0.04] {
        let x = Unknowns::from(&Parameters {
            modal_detuning_ghz,
            ..draw(&mut ChaCha8Rng::seed_from_u64(1))
        });
        let solved = |x: &Unknowns| {
            let mut lattice = Lattice::new(20.0);
            lattice.solve(x, 3, 0.4, 4);
            lattice
        };
        let mut lattice = solved(&x);
        lattice.differentiate(&[true; COUNT]);
        for (index, step) in (0..FLOOR).flat_map(|index| [-3, 0, 1].map(|step| (index, step))) {
            let [above, below] = [1e-6, -1e-6].map(|nudge| {
                let mut nudged = x;
                nudged.0[index] += nudge;
                solved(&nudged).power(step)
            });
            let analytic = lattice.gradient(step, &[true; COUNT])[index];
            assert!(
                (analytic - (above - below) / 2e-6).abs() < 1e-7,
                "{index}, {step}"
            );
        }
    }
}

#[test]
fn glitches_and_a_floor_do_not_move_the_fit() {
    for (seed, mut random) in seeds() {
        let truth = draw(&mut random);
        let mut samples = measure(&truth, &ALL_INPUTS, &BOTH_SIDES, &mut random);
        let floor = from_db(-45.0 - truth.ring.loss_db);
        for (place, sample) in samples.iter_mut().enumerate() {
            let power = from_db(sample.power_db) + floor * random.random_range(0.98..1.02);
            sample.power_db = to_db(power) - if place % 29 == 5 { 6.0 } else { 0.0 };
        }
        samples[0].power_db = -210.0;
        let fit = fit(&samples, &Options::default()).unwrap();
        assert_found(&fit, &truth, seed);
        assert!(
            (5..samples.len())
                .step_by(29)
                .all(|place| fit.glitches.contains(&place))
        );
        assert_eq!(fit.warnings, [""; 0], "seed {seed}");
    }
}

#[test]
fn a_noisy_floor_under_most_lines_does_not_drown_the_others() {
    for (seed, mut random) in seeds() {
        let mut truth = draw(&mut random);
        truth.drive.j_ghz = [0.15, 0.08, 0.06];
        let mut samples = measure(&truth, &ALL_INPUTS, &BOTH_SIDES, &mut random);
        let floor = from_db(-36.0 - truth.ring.loss_db);
        for sample in &mut samples {
            sample.power_db =
                to_db(from_db(sample.power_db) + floor * random.random_range(0.3..1.7));
        }
        assert_found(&fit(&samples, &Options::default()).unwrap(), &truth, seed);
    }
}

#[test]
fn upper_bounds_are_not_taken_as_values() {
    for (seed, mut random) in seeds() {
        let truth = draw(&mut random);
        let mut samples = measure(&truth, &ALL_INPUTS, &BOTH_SIDES, &mut random);
        for sample in samples
            .iter_mut()
            .filter(|sample| sample.output.abs_diff(sample.input) > 3)
        {
            (sample.power_db, sample.upper_bound) = (sample.power_db + 5.0, true);
        }
        let fit = fit(&samples, &Options::default()).unwrap();
        assert_found(&fit, &truth, seed);
        assert!(fit.glitches.len() < 3);
    }
}

#[test]
fn two_inputs_give_the_modal_detuning_with_or_without_a_start() {
    for (seed, mut random) in seeds() {
        let near = draw(&mut random);
        let mut truth = Parameters {
            offset_ghz: random.random_range(-0.5..0.5),
            modal_detuning_ghz: random.random_range(-0.05..0.05),
            ..near
        };
        truth.drive.j_ghz = near.drive.j_ghz.map(|j| j * random.random_range(0.9..1.1));
        let samples = measure(&truth, &[0, 7], &BOTH_SIDES, &mut random);
        for start in [None, Some(near)] {
            let options = Options {
                modal_detuning_ghz: None,
                start,
                ..Options::default()
            };
            assert_found(&fit(&samples, &options).unwrap(), &truth, seed);
        }
    }
}

#[test]
fn a_few_carriers_are_not_traded_for_a_wrong_eta() {
    for (seed, mut random) in seeds() {
        let mut truth = draw(&mut random);
        truth.drive.j_ghz = [0.21, 0.155, 0.15].map(|j| j * random.random_range(0.85..1.15));
        truth.ring.eta = random.random_range(0.96..0.99);
        truth.modal_detuning_ghz = random.random_range(-0.05..0.05);
        if seed == 0 {
            truth.drive.phase_rad = [0.0, 0.144, -2.85];
        }
        let samples = measure(&truth, &[0, 7], &[-0.45, 0.0, 0.45], &mut random);
        let options = Options {
            modal_detuning_ghz: None,
            ..Options::default()
        };
        assert_found(&fit(&samples, &options).unwrap(), &truth, seed);
    }
}

#[test]
fn a_wide_wrong_basin_does_not_end_the_search() {
    for (seed, mut random) in seeds() {
        let mut truth = draw(&mut random);
        truth.drive = Drive {
            j_ghz: [0.156, 0.432, 0.081],
            phase_rad: [0.0, 0.057, -3.082],
        };
        (truth.ring.kappa_ghz, truth.ring.eta, truth.offset_ghz) = (1.076, 0.469, 0.144);
        let samples = measure(&truth, &[0, 7], &BOTH_SIDES, &mut random);
        assert_found(&fit(&samples, &Options::default()).unwrap(), &truth, seed);
    }
}

#[test]
fn carriers_that_no_ring_gives_are_pointed_out() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut samples = measure(&draw(&mut random), &[0, 7], &BOTH_SIDES, &mut random);
    for carrier in samples.iter_mut().filter(|it| it.input == it.output) {
        carrier.power_db -= random.random_range(3.0..20.0);
    }
    assert!(warns(
        &fit(&samples, &Options::default()).unwrap(),
        "carriers"
    ));
}

#[test]
fn a_narrow_ring_in_a_wide_sweep_is_found() {
    for (seed, mut random) in seeds() {
        let mut truth = draw(&mut random);
        truth.drive.j_ghz = truth.drive.j_ghz.map(|j| j / 8.0);
        truth.ring.kappa_ghz /= 8.0;
        truth.offset_ghz += 1.0;
        let sweep: Vec<_> = (-20..=20).map(|step| f64::from(step) / 10.0).collect();
        let samples = measure(&truth, &[3], &sweep, &mut random);
        assert_found(&fit(&samples, &Options::default()).unwrap(), &truth, seed);
    }
}

#[test]
fn one_detuning_leaves_the_scale_and_the_mirror_open() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut truth = draw(&mut random);
    truth.drive.phase_rad = [0.0, 0.7, 1.0];
    let samples = measure(&truth, &ALL_INPUTS, &[0.0], &mut random);
    let open = fit(&samples, &Options::default()).unwrap();
    assert!(warns(&open, "one detuning") && warns(&open, "another solution"));
    for name in ["j1", "kappa", "phase2"] {
        assert!(open.undetermined.contains(&name.to_owned()), "{open:?}");
    }
    assert!(open.sigma.ring.kappa_ghz > 0.5 && open.sigma.drive.phase_rad[1] > 1.0);

    let known = Options {
        kappa_ghz: Some(truth.ring.kappa_ghz),
        start: Some(truth),
        ..Options::default()
    };
    assert_found(&fit(&samples, &known).unwrap(), &truth, 2);
}

#[test]
fn an_undriven_ring_leaves_eta_open() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let mut truth = draw(&mut random);
    (truth.drive, truth.ring.eta) = (Drive::OFF, 0.8);
    let sweep: Vec<_> = (-15..=15).map(|step| f64::from(step) / 5.0).collect();
    let mut samples = measure(&truth, &[0], &sweep, &mut random);
    samples.retain(|sample| sample.output == sample.input);
    let undriven = Options {
        tones: 0,
        ..Options::default()
    };
    let fit = fit(&samples, &undriven).unwrap();
    assert!(fit.undetermined.contains(&"eta".to_owned()), "{fit:?}");
}

#[test]
fn a_wrong_model_is_called_wrong() {
    for (seed, mut random) in seeds() {
        let mut truth = draw(&mut random);
        let samples = measure(&truth, &ALL_INPUTS, &BOTH_SIDES, &mut random);
        let two_tones = Options {
            tones: 2,
            ..Options::default()
        };
        let cut = fit(&samples, &two_tones).unwrap();
        assert!(warns(&cut, "does not fit"), "seed {seed}: {cut:?}");

        truth.modal_detuning_ghz = 0.01;
        let samples = measure(&truth, &ALL_INPUTS, &BOTH_SIDES, &mut random);
        let tilted = fit(&samples, &Options::default()).unwrap();
        assert!(warns(&tilted, "modal detuning"), "seed {seed}: {tilted:?}");
    }
}

#[test]
fn a_tone_that_is_off_has_no_phase() {
    let mut random = ChaCha8Rng::seed_from_u64(4);
    let truth = Parameters {
        drive: Drive::PAPER,
        ring: Ring::PAPER,
        ..draw(&mut random)
    };
    let samples = measure(&truth, &ALL_INPUTS, &BOTH_SIDES, &mut random);
    let fit = fit(&samples, &Options::default()).unwrap();
    assert!(
        warns(&fit, "tone 3") && fit.undetermined == ["phase3"],
        "{fit:?}"
    );
    assert!(fit.parameters.ring.eta > 0.995 && fit.parameters.ring.eta <= 1.0);
}

#[test]
fn nonsense_gives_an_error_or_a_warning() {
    for (seed, mut random) in seeds().take(4) {
        let mut samples = measure(&draw(&mut random), &[0, 1], &BOTH_SIDES, &mut random);
        for sample in &mut samples {
            sample.power_db = if seed == 0 {
                -20.0
            } else {
                random.random_range(-60.0..0.0)
            };
        }
        let options = Options::default();
        assert!(fit(&samples, &options).map_or(true, |fit| !fit.warnings.is_empty()));
        assert!(matches!(
            fit(&samples[..5], &options),
            Err(FitError::TooFewSamples { .. })
        ));
        samples[7].power_db = f64::NAN;
        assert_eq!(fit(&samples, &options), Err(FitError::BadSample(7)));
    }
}
