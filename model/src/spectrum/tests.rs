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
