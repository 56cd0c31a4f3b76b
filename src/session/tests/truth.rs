//! How far a run's results are from the hidden chip.

use std::f64::consts::TAU;

use synfab_model::benes::State;
use synfab_model::metrics::mean;
use synfab_model::ring::ORDERS;
use synfab_model::units::{to_db, wrap};

use super::trial::Ran;
use crate::session::connect::ring_of;

/// One error: its name, its size and the most that it may be.
pub type Error = (&'static str, f64, f64);

/// No real chip shows a weaker leak. A plain MZI whose couplers happen to match has no floor at all.
const STRAY_LIGHT_DB: f64 = -55.0;

fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors
        .into_iter()
        .map(f64::abs)
        .max_by(f64::total_cmp)
        .unwrap_or(0.0)
}

/// Of a run that succeeded, with the chip still as it was programmed.
pub fn errors(ran: &Ran) -> Vec<Error> {
    let (result, oracle) = (ran.result(), ran.sim.oracle());
    let truth = oracle.truth();
    let live = || {
        let rings = result.chip.rings.iter().zip(&truth.rings);
        rings.filter(|(found, _)| found.kappa_ghz.is_some())
    };
    let kappa = live().map(|(found, truth)| found.kappa_ghz.unwrap() / truth.kappa_ghz - 1.0);
    let eta = live().map(|(found, truth)| found.eta.unwrap() - truth.eta);
    let fsr = live().map(|(found, truth)| found.fsr_ghz.unwrap() - truth.fsr_ghz);

    let state = ran.calibrations.as_ref().unwrap();
    let tuning = live().filter_map(|(found, truth)| {
        let rate = state.controls.tuning_ghz_per_mw(found.waveguide)?;
        Some(rate / truth.tuning_ghz_per_mw - 1.0)
    });

    let (mut j, mut phase) = (Vec::new(), Vec::new());
    for (group, summary) in result.chip.rf.iter().enumerate() {
        let wanted = summary.wanted;
        let members = ran.chip.group(group);
        let driven = members
            .iter()
            .filter(|ring| !state.controls.dead_rings.contains(ring));
        let delivered = || {
            driven
                .clone()
                .map(|&ring| oracle.delivered_drive(ring).unwrap())
        };
        let on = Vec::from_iter((0..ORDERS).filter(|&l| wanted.j_ghz[l] > 0.0));
        for &l in &on {
            j.push(mean(delivered().map(|it| it.j_ghz[l])) / wanted.j_ghz[l] - 1.0);
            // The lowest tone's phase is the origin of time, which no light shows.
            let (lowest, order) = (on[0] as f64 + 1.0, l as f64 + 1.0);
            let relative = |rad: [f64; ORDERS]| lowest * rad[l] - order * rad[on[0]];
            phase.push(mean(delivered().map(|it| {
                wrap(relative(it.phase_rad) - relative(wanted.phase_rad), TAU) / lowest
            })));
        }
    }
    let crossed: Vec<_> = result.states.iter().map(|&s| s == State::Cross).collect();
    let leak_db = ran.chip.fabric.map_or(0.0, |_| {
        oracle.worst_leak_db(&crossed).max(STRAY_LIGHT_DB)
            - oracle.ideal_worst_leak_db(&crossed).max(STRAY_LIGHT_DB)
    });
    let off_grid = result
        .plan
        .connections
        .iter()
        .filter(|_| ran.chip.fabric.is_some())
        .filter_map(|to| {
            let ring = ring_of(&ran.chip, to);
            let kappa_ghz = state.driven(ring)?.ring.kappa_ghz;
            let place = ran.chip.rings.iter().position(|it| it.waveguide == ring)?;
            let is_parked = result.positions.parked_rings.contains(&ring);
            let detuning_ghz = result.positions.ring_detunings_ghz[place].filter(|_| !is_parked)?;
            let middle_ghz = f64::midpoint(
                state.controls.dial_ghz(0),
                state.controls.dial_ghz(ran.chip.channels as i32 - 1),
            );
            let channel_ghz = middle_ghz - ran.chip.middle().fract() * state.controls.fsr_ghz;
            Some(oracle.resonance_offset_ghz(ring, channel_ghz - detuning_ghz) / kappa_ghz)
        });
    let by_light = (result.verified.iter()).map(|seen| seen.measured_db - seen.predicted_db);
    let strong_lines = live().flat_map(|(ring, _)| {
        let truth = oracle.transfer(ring.waveguide, result.case.channels, 0.0);
        let lines = truth.into_iter().flatten();
        let both = lines.zip(ring.transfer.iter().flatten().flatten());
        both.filter(|(truth, _)| to_db(*truth) > -12.0)
            .map(|(truth, found)| to_db(found / truth))
    });
    vec![
        ("κ, %", 100.0 * worst(kappa), 3.0),
        ("η", worst(eta), 0.01),
        ("FSR, MHz", 1e3 * worst(fsr), 5.0),
        ("tuning per mW, %", 100.0 * worst(tuning), 25.0),
        ("J, %", 100.0 * worst(j), 3.0),
        ("φ, rad", worst(phase), 0.05),
        ("leak over the ideal, dB", leak_db, 3.0),
        ("measured minus predicted, dB", worst(by_light), 0.5),
        ("a ring in use off the grid, κ", worst(off_grid), 0.2),
        ("lines above −12 dB, dB", worst(strong_lines), 0.5),
    ]
}

/// The same under the bounds for a drawn bench, which has none for a phase or a tuning rate.
pub fn drawn_errors(ran: &Ran) -> Vec<Error> {
    let bound = |name: &str, plain: f64| match name {
        "κ, %" | "J, %" => Some(5.0),
        "η" => Some(0.02),
        "FSR, MHz" => Some(10.0),
        "measured minus predicted, dB" => Some(0.7),
        "φ, rad" | "tuning per mW, %" => None,
        _ => Some(plain),
    };
    errors(ran)
        .into_iter()
        .filter_map(|(name, size, plain)| Some((name, size, bound(name, plain)?)))
        .collect()
}

/// The error of each κ and η, in units of its standard error.
pub fn pulls(ran: &Ran) -> Vec<f64> {
    let both = ran
        .result()
        .chip
        .rings
        .iter()
        .zip(ran.sim.oracle().truth().rings);
    let each = both.filter_map(|(found, truth)| {
        let kappa = (found.kappa_ghz? - truth.kappa_ghz) / found.kappa_sigma_ghz?;
        Some([kappa, (found.eta? - truth.eta) / found.eta_sigma?])
    });
    each.flatten().collect()
}

#[track_caller]
pub fn assert_small(errors: &[Error], of: impl std::fmt::Debug) {
    let large: Vec<_> = errors
        .iter()
        .filter(|e| e.1.is_nan() || e.1 > e.2)
        .collect();
    assert!(large.is_empty(), "{of:?}: {large:?}");
}

/// The largest of each error, as a table.
pub fn largest(runs: &[Vec<Error>]) -> String {
    let row = |(k, &(name, _, most)): (usize, &Error)| {
        let sizes = runs.iter().map(|errors| errors[k].1);
        let size = sizes.fold(f64::MIN, f64::max);
        format!("{name:>32}  {size:9.4}  of {most}\n")
    };
    runs[0].iter().enumerate().map(row).collect()
}
