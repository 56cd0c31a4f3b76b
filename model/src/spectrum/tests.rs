use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::units::{from_db, to_db};

const DIAL_GHZ: f64 = 193_400.0;
const FSR_GHZ: f64 = 10.0;

/// Lines at `(GHz from the dial's centre, mW)`, 2.5 GHz wide, with lopsided skirts that reach
/// about −32 dB at the next line, over a floor that clips at zero.
fn sweep(lines: &[(f64, f64)], seed: u64) -> Spectrum {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut normal = || random.sample::<f64, _>(StandardNormal);
    let offsets = (-350..=350).map(|place| f64::from(place) * 0.247);
    let shape = |ghz: f64| {
        let skirt = if ghz > 0.0 { 0.02 } else { 0.01 } / (1.0 + (ghz / 2.0).powi(2));
        0.5f64.powf((ghz / 1.25).powi(2)).max(skirt)
    };
    let power = |at: f64| {
        let light: f64 = lines.iter().map(|(ghz, mw)| mw * shape(at - ghz)).sum();
        (light * from_db(0.05 * normal()) + 1e-7 * normal()).max(0.0)
    };
    Spectrum {
        frequency_ghz: offsets.clone().map(|at| DIAL_GHZ + at).collect(),
        power_mw: offsets.map(power).collect(),
    }
}

fn shape(seed: u64) -> LineShape {
    LineShape::from_reference(&sweep(&[(1.3, 2.0)], 1000 + seed), FSR_GHZ).unwrap()
}

#[test]
fn the_reference_gives_its_own_place_and_power() {
    let reference = sweep(&[(1.3, 2.0)], 0);
    let shape = LineShape::from_reference(&reference, FSR_GHZ).unwrap();
    assert!((shape.centre_ghz() - DIAL_GHZ - 1.3).abs() < 0.02);
    assert!(to_db(shape.peak_mw() / 2.0).abs() < 0.1);
    let lines = shape.lines(&reference, DIAL_GHZ, FSR_GHZ, -2..=2).unwrap();
    assert!(to_db(lines[2].power_mw / shape.peak_mw()).abs() < 0.005);
    assert_eq!(lines.iter().filter(|line| line.is_upper_bound()).count(), 4);
}

#[test]
fn lines_are_read_from_under_their_neighbours_skirts() {
    // The carrier is weak, and step 2 is as strong as the skirt on it.
    let levels_db = [-45.0, -30.0, -12.0, -20.0, -3.0, -34.0, -200.0, -25.0];
    let mut strong_errors = Vec::new();
    for seed in 0..40 {
        let carrier_ghz = -2.4 + 0.12 * seed as f64;
        let comb = (-3..).zip(levels_db);
        let comb: Vec<_> = comb
            .map(|(step, db)| (carrier_ghz + f64::from(step) * FSR_GHZ, 2.0 * from_db(db)))
            .collect();
        let shape = shape(seed);
        let lines = shape
            .lines(&sweep(&comb, seed), DIAL_GHZ, FSR_GHZ, -3..=4)
            .unwrap();
        for (line, level_db) in lines.iter().zip(levels_db) {
            let error_db = to_db(line.power_mw / shape.peak_mw()) - level_db;
            assert_eq!(
                line.is_upper_bound(),
                level_db < -100.0,
                "seed {seed}: {line:?}"
            );
            if level_db >= -25.0 {
                strong_errors.push(error_db * error_db);
            } else if !line.is_upper_bound() {
                assert!(error_db.abs() < 1.0, "seed {seed}: {line:?}, {error_db}");
            }
        }
    }
    let rms_db = crate::metrics::mean(strong_errors).sqrt();
    assert!(rms_db < 0.035, "{rms_db}");
}

#[test]
fn a_dark_trace_gives_upper_bounds() {
    let mut black = sweep(&[], 0);
    black.power_mw.fill(0.0);
    for dark in (0..100).map(|seed| sweep(&[], seed)).chain([black]) {
        let lines = shape(0).lines(&dark, DIAL_GHZ, FSR_GHZ, -8..=8).unwrap();
        let bounded = |line: &Line| line.is_upper_bound() && (1e-12..1e-5).contains(&line.power_mw);
        assert!(lines.iter().all(bounded), "{lines:?}");
    }
}

#[test]
fn peaks_show_the_true_spacing() {
    let comb = sweep(&[(-12.5, 0.1), (0.0, 1.0), (12.5, 0.02)], 0);
    let peaks = shape(0).peaks_ghz(&comb).unwrap();
    assert_eq!(peaks.len(), 3);
    assert!((peaks[2] - peaks[0] - 25.0).abs() < 0.1);
    assert!(shape(0).peaks_ghz(&sweep(&[], 0)).unwrap().is_empty());
}

#[test]
fn unusable_traces_are_refused() {
    let refusal =
        |spectrum: &Spectrum, fsr_ghz| LineShape::from_reference(spectrum, fsr_ghz).unwrap_err();
    let line = sweep(&[(0.0, 1.0)], 0);
    assert_eq!(
        refusal(&Spectrum::default(), FSR_GHZ),
        SpectrumError::Malformed
    );
    assert_eq!(refusal(&sweep(&[], 0), FSR_GHZ), SpectrumError::NoLine);
    assert_eq!(refusal(&line, 0.0), SpectrumError::BadSpacing);
    assert!(matches!(
        refusal(&line, 4.0),
        SpectrumError::Unresolved { .. }
    ));
    let modulated = sweep(&[(0.0, 1.0), (10.0, 0.05)], 0);
    assert_eq!(refusal(&modulated, FSR_GHZ), SpectrumError::SeveralLines);
    let beyond = shape(0).lines(&line, DIAL_GHZ, FSR_GHZ, 0..=9);
    assert_eq!(beyond, Err(SpectrumError::OutOfSpan { step: 9 }));
}

/// An analyser with 0.05 dB of noise on each sample, and a dial that is off and uneven.
#[derive(Clone, Copy, Debug)]
struct Analyser {
    width_ghz: f64,
    /// 2 for a Gaussian line; higher is flatter.
    order: i32,
    skirt: f64,
    offset_ghz: f64,
    uneven_ghz: f64,
    period_ghz: f64,
    phase_rad: f64,
    sample_ghz: f64,
    half_span_ghz: f64,
    noise: f64,
}

impl Analyser {
    /// 0.02 nm at 1550 nm, with 20 pm of offset and 12 pm of unevenness.
    fn drawn(random: &mut ChaCha8Rng, half_span_ghz: f64) -> Self {
        Self {
            width_ghz: 2.5,
            order: [2, 4, 8][random.random_range(0..3)],
            skirt: [0.0, 0.076][random.random_range(0..2)],
            offset_ghz: random.random_range(-2.5..2.5),
            uneven_ghz: 1.5,
            period_ghz: 587.0,
            phase_rad: random.random_range(0.0..std::f64::consts::TAU),
            sample_ghz: [0.25, 0.5][random.random_range(0..2)],
            half_span_ghz,
            noise: 1.0,
        }
    }

    fn sweep(&self, lines: &[(f64, f64)], random: &mut ChaCha8Rng) -> Spectrum {
        // 3 pm from sweep to sweep, and 1 pm for the laser.
        let offset_ghz = self.offset_ghz + random.random_range(-0.5..0.5);
        let mut normal = || self.noise * random.sample::<f64, _>(StandardNormal);
        let count = (self.half_span_ghz / self.sample_ghz) as i32;
        let dial = (-count..=count).map(|place| f64::from(place) * self.sample_ghz);
        let shape = |widths: f64| {
            let core = 0.5f64.powf((2.0 * widths).powi(self.order));
            (1.0 - self.skirt) * core + self.skirt / (1.0 + widths * widths / 4.0).powi(3)
        };
        let power = |at: f64| {
            let turn = std::f64::consts::TAU * at / self.period_ghz + self.phase_rad;
            let at = at - offset_ghz - self.uneven_ghz * turn.sin();
            let seen = |(ghz, mw): &(f64, f64)| mw * shape((at - ghz) / self.width_ghz);
            lines.iter().map(seen).sum::<f64>() * from_db(0.05 * normal()) + 1e-7 * normal()
        };
        Spectrum {
            frequency_ghz: dial.clone().map(|at| DIAL_GHZ + at).collect(),
            power_mw: dial.map(power).collect(),
        }
    }
}

/// The errors of the strong lines in dB. Weak lines and bounds are checked on the way.
fn errors_on_an_uneven_dial(seed: u64, noise: f64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let fsr_ghz = random.random_range(8.0..25.0);
    let mut analyser = Analyser::drawn(&mut random, 9.5 * fsr_ghz);
    analyser.noise = noise;
    let carrier = random.random_range(-4..=4);
    let steps = -8 - carrier..=8 - carrier;
    let level_db = |step: i32| match (seed % 4, step.abs()) {
        (0, away) => -3.0 - 6.0 * f64::from(away),
        (1, 0) => -24.0,
        (1, away) => -1.0 - 3.0 * f64::from(away),
        (2, 0) => -3.0,
        (2, _) => -300.0,
        // Lines near the noise, far from the only one that marks the dial.
        (_, 0) => -3.0,
        (_, 1..=5) => -300.0,
        (_, away) => -50.0 - 2.0 * f64::from(away),
    };
    let line = |step: i32| (f64::from(carrier + step) * fsr_ghz, from_db(level_db(step)));
    let comb: Vec<_> = steps.clone().map(line).collect();
    let reference = analyser.sweep(&[(fsr_ghz / 2.0, 1.0)], &mut random);
    let shape = LineShape::from_reference(&reference, fsr_ghz).unwrap();
    let expected_ghz = shape.centre_ghz() + (f64::from(carrier) - 0.5) * fsr_ghz;
    let spectrum = analyser.sweep(&comb, &mut random);
    let mut errors = Vec::new();
    for line in shape
        .lines(&spectrum, expected_ghz, fsr_ghz, steps)
        .unwrap()
    {
        let true_db = level_db(line.step);
        let error_db = to_db(line.power_mw / shape.peak_mw()) - true_db;
        let case = format!("seed {seed}: {line:?} is {error_db} dB off on {analyser:?}");
        if line.is_upper_bound() {
            assert!(error_db > 0.0 && true_db < -45.0, "{case}");
        } else if true_db > -20.0 {
            errors.push(error_db);
        } else if true_db > -50.0 {
            assert!(error_db.abs() < 0.5, "{case}");
        } else {
            let error_mw = line.power_mw / shape.peak_mw() - from_db(true_db);
            assert!(
                error_mw.abs() < 1.5 * line.floor_mw || error_db.abs() < 0.5,
                "{case}"
            );
        }
    }
    errors
}

#[test]
fn lines_are_read_where_they_stand_on_an_uneven_dial() {
    // With little noise the method's own error shows.
    for (noise, most_rms_db, most_db) in [(0.05, 0.015, 0.05), (1.0, 0.04, 0.15)] {
        let errors: Vec<_> = (0..200)
            .flat_map(|seed| errors_on_an_uneven_dial(seed, noise))
            .collect();
        let rms_db = crate::metrics::mean(errors.iter().map(|db| db * db)).sqrt();
        let worst_db = errors.iter().fold(0.0, |worst, db| db.abs().max(worst));
        println!("noise {noise}: {rms_db:.4} dB rms, {worst_db:.4} dB at worst");
        assert!(rms_db < most_rms_db && worst_db < most_db);
    }
}

#[test]
fn a_wide_comb_without_a_reference_gives_each_lines_share() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let analyser = Analyser {
        width_ghz: 7.5,
        order: 2,
        skirt: 0.076,
        uneven_ghz: 3.2,
        period_ghz: 1245.0,
        sample_ghz: 1.04,
        ..Analyser::drawn(&mut random, 2000.0)
    };
    let level = |step: i32| {
        let flank_db = -3.0 * f64::from((step.abs() - 44).max(0));
        1e-2 * from_db(flank_db + 2.0 * (1.9 * f64::from(step)).cos())
    };
    let comb: Vec<_> = ((-53..=53).map(|step| (30.0 * f64::from(step), level(step)))).collect();
    let sum_mw: f64 = comb.iter().map(|line| line.1).sum();
    let bare = BareComb::new(&analyser.sweep(&comb, &mut random)).unwrap();
    assert!((bare.spacing_ghz().unwrap() - 30.0).abs() < 0.03);
    let (_, lines) = bare.lines(DIAL_GHZ, 30.0).unwrap();
    for line in lines {
        assert_eq!(line.is_upper_bound(), line.step.abs() > 53, "{line:?}");
        let error_db = to_db(line.power_mw * sum_mw / level(line.step));
        assert!(line.step.abs() > 50 || error_db.abs() < 0.2, "{line:?}");
    }
}

#[test]
#[ignore = "prints a time"]
fn time_of_a_sweep() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut analyser = Analyser::drawn(&mut random, 100.0);
    for points in [1e3, 4e3, 5e4, 5e5] {
        analyser.sample_ghz = 200.0 / points;
        let reference = analyser.sweep(&[(0.0, 1.0)], &mut random);
        let shape = LineShape::from_reference(&reference, FSR_GHZ).unwrap();
        let start = std::time::Instant::now();
        let lines = shape.lines(&reference, shape.centre_ghz(), FSR_GHZ, -8..=8);
        println!("{points} points: {:?}", start.elapsed());
        assert_eq!(lines.unwrap().len(), 17);
    }
}
