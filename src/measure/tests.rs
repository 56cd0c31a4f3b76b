//! Measurements on simulated chips, judged against what the simulator hides.

use std::path::Path;

use num_complex::Complex64;
use synfab_drivers::Tones;
use synfab_model::probe::{Fields, fidelity};
use synfab_model::ring::{Drive, square};
use synfab_model::units::{Volts, from_db, to_db};

use super::*;
use crate::bench::block_on;
use crate::failure::Outcome;
use crate::profile::{Probe, Profile};
use crate::session::Session;
use crate::session::tests::trial::{Trial, seeds};

const PROBE: Probe = Probe {
    awg_channel: 4,
    tone_v: 0.2,
};
const THREE_TONES: Drive = Drive {
    j_ghz: [0.45, 0.3, 0.25],
    phase_rad: [0.0, -1.0, 2.0],
};

fn single_ring(seed: u64, probe: Option<Probe>) -> Trial {
    let mut trial = Trial::new(seed);
    trial.profile = Profile::load(Path::new("single-ring")).unwrap().0;
    trial.profile.rf.probe = probe;
    trial
}

fn under(drive: Drive) -> Request {
    Request {
        j_ghz: Some(drive.j_ghz),
        phase_rad: Some(drive.phase_rad),
        ..Request::default()
    }
}

/// Leaves the measurement's tones playing, so that the oracle answers for them.
pub fn measure(session: &mut Session, request: &Request) -> Outcome<Measurement> {
    block_on(session.once("measure", async |session| {
        let measurement = session.measure(request).await?.measurement;
        let tones = measurement.rf.iter().map(|played| Tones {
            channel: played.awg_channel,
            volts: played.tone_v.map(Volts),
            phase_rad: played.tone_phase_rad,
        });
        let tones: Vec<_> = tones.collect();
        session.rig.play(measurement.fsr_ghz, &tones).await?;
        Ok(measurement)
    }))
}

fn hidden(session: &Session, ring: &RingMeasurement, point: &Point) -> Fields {
    let oracle = session.sim.as_ref().unwrap().oracle();
    oracle.scattering(ring.waveguide, 8, point.detuning_ghz)
}

/// `truth` under the rule that the measurement records, written out as the manual gives it.
fn in_gauge(truth: &Fields, gauge: &point::Gauge) -> Fields {
    let (pivots, step) = (&gauge.pivot_inputs, gauge.slope_step);
    let term = |n: usize| {
        let other = usize::try_from(pivots[n] as i32 - step).ok()?;
        Some(truth[n].get(other)? * truth[n][pivots[n]].conj())
    };
    let slope_rad = (0..8).filter_map(term).sum::<Complex64>().arg() / f64::from(step);
    let sloped = square(8, |n, m| truth[n][m] * Complex64::cis(m as f64 * slope_rad));
    square(8, |n, m| {
        sloped[n][m] * Complex64::cis(-sloped[n][pivots[n]].arg())
    })
}

/// The least over the rings and detunings.
fn probed_fidelity(trial: &Trial, flags: &str, request: &Request) -> f64 {
    let mut session = trial.session(flags);
    let measurement = measure(&mut session, request).unwrap();
    assert_eq!(measurement.phases, Phases::Measured);
    assert_eq!(measurement.warnings, [""; 0]);
    let mut least = 1f64;
    for ring in &measurement.rings {
        for point in &ring.points {
            let truth = in_gauge(
                &hidden(&session, ring, point),
                point.gauge.as_ref().unwrap(),
            );
            least = least.min(fidelity(&point.fields(), &truth));
        }
    }
    least
}

#[test]
fn measured_phases_match_the_hidden_matrix() {
    for model in ["coupled-mode", "round-trip"] {
        let mut all = Vec::new();
        for seed in seeds("SYNFAB_PROBE_SEEDS", 1..=1) {
            let trial = single_ring(seed, Some(PROBE));
            for drive in [Drive::PAPER, Drive::THROUGH_AND_STEP, THREE_TONES] {
                let request = Request {
                    detunings_ghz: vec![0.0, 0.5],
                    ..under(drive)
                };
                let found = probed_fidelity(&trial, &format!("--sim-ring {model}"), &request);
                assert!(found >= 0.999, "{model}, seed {seed}, {drive:?}: {found}");
                all.push(found);
            }
        }
        let least = all.iter().copied().fold(1.0, f64::min);
        let usual = synfab_model::metrics::median(all);
        println!("{model}: fidelity at least {least:.5}, median {usual:.5}");
    }
}

#[test]
fn measured_phases_match_through_the_fabric() {
    for seed in seeds("SYNFAB_PROBE_SEEDS", 1..=1) {
        let mut trial = Trial::new(seed);
        trial.profile.rf.probe = Some(PROBE);
        let request = Request {
            rings: vec![6, 1],
            ..under(Drive::PAPER)
        };
        let found = probed_fidelity(&trial, "--sim-ring round-trip", &request);
        println!("fabric, seed {seed}: fidelity at least {found:.5}");
        assert!(found >= 0.999, "seed {seed}: {found}");
    }
}

#[test]
fn without_a_probe_phases_are_the_fits_and_say_so() {
    let trial = single_ring(2, None);
    let mut session = trial.session("");
    let measurement = measure(&mut session, &under(Drive::PAPER)).unwrap();
    let (ring, point) = (&measurement.rings[0], &measurement.rings[0].points[0]);
    assert_eq!([measurement.phases, ring.phases], [Phases::Fitted; 2]);
    assert!(point.gauge.is_none());
    // The fit's gauge is a shift in time, which turns each step in proportion.
    let (found, truth) = (point.fields(), hidden(&session, ring, point));
    let shift_rad = (found[4][3] / truth[4][3]).arg();
    let shifted = square(8, |n, m| {
        truth[n][m] * Complex64::cis((n as f64 - m as f64) * shift_rad)
    });
    assert!(fidelity(&found, &shifted) > 0.999);
}

#[test]
fn values_errors_and_bounds_hold_the_hidden_powers() {
    let trial = single_ring(3, None);
    let mut session = trial.session("");
    let request = Request {
        repeats: 6,
        ..under(Drive {
            j_ghz: [0.12, 0.03, 0.0],
            ..Drive::THROUGH_AND_STEP
        })
    };
    let measurement = measure(&mut session, &request).unwrap();
    let point = &measurement.rings[0].points[0];
    let oracle = session.sim.as_ref().unwrap().oracle();
    let (mut bounds, mut in_errors) = (0, Vec::new());
    for (n, m) in (0..64).map(|k| (k / 8, k % 8)) {
        let truth = oracle.transfer(0, 8, point.laser_detuning_ghz[m])[n][m];
        let miss_db = to_db(point.transfer[n][m] / truth);
        if point.upper_bound[n][m] {
            assert!(miss_db > 0.0, "{n}, {m}: {miss_db}");
            assert_eq!((point.sigma_db[n][m], point.phase_rad[n][m]), (None, None));
            bounds += 1;
        } else {
            assert!(
                truth < from_db(-30.0) || miss_db.abs() < 0.1,
                "{n}, {m}: {miss_db}"
            );
            in_errors.push(miss_db.abs() / point.sigma_db[n][m].unwrap());
        }
    }
    assert!(bounds > 0);
    // For normal errors it is 0.7.
    let usual = synfab_model::metrics::median(in_errors);
    assert!((0.3..1.5).contains(&usual), "{usual}");
}

#[test]
fn a_scan_gives_the_hidden_rings_bandwidths() {
    let trial = single_ring(4, None);
    let mut session = trial.session("");
    let request = Request {
        detunings_ghz: (-10..=10).map(|k| 0.2 * f64::from(k)).collect(),
        ..under(Drive::PAPER)
    };
    let metrics = measure(&mut session, &request)
        .unwrap()
        .rings
        .remove(0)
        .metrics;
    let oracle = session.sim.as_ref().unwrap().oracle();
    let step_up = |k: i32| to_db(oracle.transfer(0, 2, 0.005 * f64::from(k))[1][0]);
    let levels_db: Vec<_> = (-400..=400).map(step_up).collect();
    let top_db = levels_db.iter().copied().fold(f64::MIN, f64::max);
    assert_eq!(metrics.usable_conversions, 7);
    for (found, floor_db) in [
        (metrics.bandwidth_3db_ghz, top_db - 3.0),
        (metrics.bandwidth_threshold_ghz, -6.0),
    ] {
        let truth_ghz = 0.005 * levels_db.iter().filter(|&&db| db >= floor_db).count() as f64;
        let Figure { value, bound } = found.unwrap();
        assert!(
            (value - truth_ghz).abs() < 0.04 && bound.is_none(),
            "{value} for {truth_ghz}"
        );
    }
}

#[test]
fn with_the_rf_off_every_conversion_is_a_bound() {
    let trial = single_ring(5, Some(PROBE));
    let measurement = measure(&mut trial.session(""), &under(Drive::OFF)).unwrap();
    let (metrics, point) = (
        &measurement.rings[0].metrics,
        &measurement.rings[0].points[0],
    );
    assert_eq!(point.upper_bound, square(8, |n, m| n != m));
    assert_eq!(point.gauge.as_ref().unwrap().slope_step, 0);
    for row in &metrics.separations {
        assert_eq!(row.median_loss_db.unwrap().bound, Some(Bound::Lower));
        assert_eq!(row.median_isolation_db.unwrap().bound, Some(Bound::Upper));
    }
    assert!((metrics.out_of_band_db.iter()).all(|it| it.bound == Some(Bound::Upper)));
}

#[test]
fn a_probe_of_the_wrong_depth_is_refused_with_the_volts_to_use() {
    for (tone_v, words) in [
        (0.04, "gives 1 rad"),
        (0.44, "gives 1 rad"),
        (0.001, "hardly any"),
    ] {
        let trial = single_ring(1, Some(Probe { tone_v, ..PROBE }));
        let mut session = trial.session("");
        let error = measure(&mut session, &under(Drive::PAPER)).unwrap_err();
        assert!(error.to_string().contains(words), "{tone_v}: {error}");
        let seen = session.sim.unwrap().watchdog();
        assert!(seen.rf_off && seen.laser_off);
    }
}

#[test]
fn fibres_that_are_moved_by_hand_are_moved_least() {
    let mut trial = Trial::new(1);
    let by_hand = crate::profile::BUILT_IN[0]
        .1
        .replace("model: n7734a", "model: manual");
    let by_hand = by_hand
        .lines()
        .filter(|line| !line.contains("-switch.invalid"));
    trial.profile =
        Profile::parse(Path::new("manual"), &Vec::from_iter(by_hand).join("\n")).unwrap();
    let request = Request {
        repeats: 2,
        ..under(Drive::PAPER)
    };
    let run = measure(&mut trial.session(""), &request).unwrap().run;
    let db = rusqlite::Connection::open(
        trial
            .store()
            .report_path(run)
            .ancestors()
            .nth(2)
            .unwrap()
            .join("synfab.db"),
    )
    .unwrap();
    let query = "SELECT setting ->> 'input', setting ->> 'output' FROM readings
        WHERE step = 'measure' ORDER BY id";
    let mut query = db.prepare(query).unwrap();
    let places = query
        .query_map([], |row| <(i32, i32)>::try_from(row))
        .unwrap();
    let mut places: Vec<_> = places.map(Result::unwrap).collect();
    places.dedup();
    // An input reaches four of the rings, and an output all eight.
    assert_eq!(places.len(), 2, "{places:?}");
    assert_eq!(places[0].1, places[1].1);
}
