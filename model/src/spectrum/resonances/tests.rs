use std::f64::consts::{PI, TAU};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::metrics::median;

const START_GHZ: f64 = 193_000.0;

/// A ring by the round-trip model, behind a grating coupler and two reflecting facets.
#[derive(Debug)]
struct Sweep {
    fsr_ghz: f64,
    kappa_ghz: f64,
    eta: f64,
    count: usize,
    /// From the start to the first resonance, and from the last to the end, in FSR.
    margins: [f64; 2],
    step_ghz: f64,
    slope_db: f64,
    bow_db: f64,
    noise_db: f64,
    /// From crest to trough.
    fringe_db: f64,
    period_ghz: f64,
    phase_rad: f64,
}

impl Sweep {
    fn drawn(random: &mut ChaCha8Rng) -> Self {
        let mut log = |low: f64, high: f64| random.random_range(low.ln()..high.ln()).exp();
        let fsr_ghz = log(8.0, 100.0);
        let kappa_ghz = fsr_ghz / log(4.0, 100.0);
        let (step_ghz, period_ghz) = (kappa_ghz / log(6.0, 40.0), log(kappa_ghz, 5.0 * fsr_ghz));
        let eta = 0.5 + log(0.03, 0.42) * [-1.0, 1.0][random.random_range(0..2)];
        let depth_db = -2.0 * to_db((1.0 - 2.0 * eta).abs());
        Self {
            fsr_ghz,
            kappa_ghz,
            eta,
            count: random.random_range(3..=20),
            margins: [(); 2].map(|()| random.random_range(0.25..0.75)),
            step_ghz,
            slope_db: random.random_range(-6.0..6.0),
            bow_db: random.random_range(0.0..3.0),
            noise_db: random.random_range(0.01..0.1),
            fringe_db: depth_db * random.random_range(0.0..1.0f64).sqrt() / 3.0,
            period_ghz,
            phase_rad: random.random_range(0.0..TAU),
        }
    }

    fn place_ghz(&self, number: usize) -> f64 {
        START_GHZ + (self.margins[0] + number as f64) * self.fsr_ghz
    }

    fn spectrum(&self, random: &mut ChaCha8Rng) -> Spectrum {
        let span_ghz = self.place_ghz(self.count - 1) + self.margins[1] * self.fsr_ghz - START_GHZ;
        let [t, a] = [self.eta, 1.0 - self.eta]
            .map(|share| (-PI * share * self.kappa_ghz / self.fsr_ghz).exp());
        let sample = |number: usize| {
            let ghz = START_GHZ + number as f64 * self.step_ghz;
            let cross = 2.0 * t * a * (TAU * (ghz - self.place_ghz(0)) / self.fsr_ghz).cos();
            let along = (ghz - START_GHZ) / span_ghz - 0.5;
            let db = self.slope_db * along - 4.0 * self.bow_db * along * along
                + self.fringe_db / 2.0 * (TAU * ghz / self.period_ghz + self.phase_rad).sin()
                + self.noise_db * random.sample::<f64, _>(StandardNormal);
            let ring = (t * t + a * a - cross) / (1.0 + t * t * a * a - cross);
            (ghz, 0.1 * ring * from_db(db))
        };
        let (frequency_ghz, power_mw) =
            (0..(span_ghz / self.step_ghz) as usize).map(sample).unzip();
        Spectrum {
            frequency_ghz,
            power_mw,
        }
    }
}

fn campaign(seeds: std::ops::Range<u64>) {
    let (mut failed, mut fsr_errors, mut kappa_errors) = (0, Vec::new(), Vec::new());
    for seed in seeds.clone() {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let sweep = Sweep::drawn(&mut random);
        let found = Resonances::find(&sweep.spectrum(&mut random));
        let all = &found.resonances;
        let placed = |(k, one): (usize, &Resonance)| {
            (one.ghz - sweep.place_ghz(k)).abs() < sweep.kappa_ghz / 2.0
        };
        let whole = all.len() == sweep.count && all.iter().enumerate().all(placed);
        let fsr = (found.fsr_ghz.unwrap_or(0.0) / sweep.fsr_ghz - 1.0).abs();
        let kappa = (median(all.iter().map(|one| one.kappa_ghz)) / sweep.kappa_ghz - 1.0).abs();
        if !(whole && fsr < 0.005 && kappa < 0.05) {
            failed += 1;
            println!(
                "seed {seed}: {} found, FSR {fsr:.4}, κ {kappa:.3}: {sweep:.3?}",
                all.len()
            );
        }
        fsr_errors.push(100.0 * fsr);
        kappa_errors.push(100.0 * kappa);
    }
    println!("seeds {seeds:?}: {failed} failed");
    for (name, errors) in [("FSR", fsr_errors), ("median κ", kappa_errors)] {
        let worst = errors.iter().copied().fold(0.0, f64::max);
        println!(
            "{name}: {:.4} % off as a rule, {worst:.4} % at worst",
            median(errors)
        );
    }
    assert_eq!(failed, 0);
}

#[test]
fn resonances_are_found_under_slope_noise_and_fringes() {
    campaign(0..20);
}

#[test]
#[ignore = "a campaign; FIRST_SEED chooses its 200 seeds"]
fn two_hundred_ring_spectra() {
    let first = std::env::var("FIRST_SEED").map_or(1000, |seed| seed.parse().unwrap());
    campaign(first..first + 200);
}

#[test]
fn fringes_noise_and_combs_hold_no_resonance() {
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut sweep = Sweep::drawn(&mut random);
        sweep.eta = 0.0;
        sweep.fringe_db *= (seed % 2) as f64;
        let found = Resonances::find(&sweep.spectrum(&mut random));
        assert_eq!(found, Resonances::default(), "{sweep:?}");
    }
    for lines in [1, 2, 9] {
        let frequency_ghz: Vec<_> = (0..1000).map(|k| START_GHZ + 0.1 * f64::from(k)).collect();
        let power = |ghz: &f64| {
            let off = |line: i32| (ghz - START_GHZ - 10.0 * f64::from(line)) / 1.25;
            (1..=lines)
                .map(|line| 0.5f64.powf(off(line).powi(2)))
                .sum::<f64>()
                + 1e-7
        };
        let power_mw = frequency_ghz.iter().map(power).collect();
        let comb = Spectrum {
            frequency_ghz,
            power_mw,
        };
        assert_eq!(Resonances::find(&comb), Resonances::default());
    }
    assert_eq!(
        Resonances::find(&Spectrum::default()),
        Resonances::default()
    );
}

#[test]
fn a_lone_dip_has_a_depth_and_two_etas_but_no_fsr() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let sweep = Sweep {
        fsr_ghz: 20.0,
        kappa_ghz: 1.0,
        eta: 0.7,
        count: 1,
        step_ghz: 0.05,
        noise_db: 0.02,
        fringe_db: 0.0,
        ..Sweep::drawn(&mut random)
    };
    let mut spectrum = sweep.spectrum(&mut random);
    // A sample without a reading, and a glitch.
    spectrum.power_mw[10] = 0.0;
    spectrum.power_mw[3] /= 100.0;
    let found = Resonances::find(&spectrum);
    let [one] = found.resonances[..] else {
        panic!("{found:?}")
    };
    assert!((one.depth_db - 7.96).abs() < 0.3 && (one.etas()[1] - 0.7).abs() < 0.01);
    assert!((one.q / 193_010.0 - 1.0).abs() < 0.05 && found.fsr_ghz.is_none());
}
