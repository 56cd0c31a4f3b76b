//! Cheap checks of the calibrations, on a chip that carries traffic. None changes a switch or a
//! tone: each uses only the laser, the detectors and the rings' own heaters.

use synfab_model::fit::Parameters;
use synfab_model::units::{from_db, to_db, wrap};

use crate::controls::Controls;
use crate::error::Result;
use crate::fabric::{BENES, Crosstalk};
pub use crate::resonances::can_track;
use crate::resonances::{search_wide, track};
use crate::rig::Rig;
use crate::scan::Column;
use crate::steps::Step;

/// Below this power a heater's current is too small to give its resistance.
const LEAST_HEATER_MW: f64 = 10.0;
const MOST_RESISTANCE_CHANGE: f64 = 0.02;
/// Over the worst leak that the calibration left.
const MOST_LEAK_RISE_DB: f64 = 6.0;
/// A switch that leaks this much is too far off for the fine calibration to start from.
const LOST_LEAK_DB: f64 = -10.0;
/// So that a fault shows here before it puts a connection 1 dB off.
const MOST_CHANGE_DB: f64 = 0.7;
/// Lines with less of the light than this carry no connection, and are touchy.
const LEAST_SHARE: f64 = 0.15;
const MOST_LOOKS: usize = 6;

/// What a check says of one calibration.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub step: Step,
    /// Why it should be redone; `None` if it passed.
    pub fault: Option<String>,
}

fn finding(step: Step, fails: bool, fault: String) -> Finding {
    Finding {
        step,
        fault: fails.then_some(fault),
    }
}

/// The place and size of the change that is farthest from zero.
fn largest(changes: impl IntoIterator<Item = (usize, f64)>) -> (usize, f64) {
    let farthest = (changes.into_iter()).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
    farthest.unwrap_or((0, 0.0))
}

/// Each warm heater's resistance against its curve.
pub async fn check_heaters(rig: &mut Rig, controls: &Controls) -> Result<Vec<Finding>> {
    let (read, curves) = (rig.read_heaters().await?, &controls.heaters);
    let set = rig.bench.heater_volts();
    // Warm by what was set, since an open heater takes no power.
    let warm =
        |&heater: &usize| 1e3 * set[heater].0.powi(2) / curves.cold_ohm[heater] > LEAST_HEATER_MW;
    let (heater, change) = largest((0..read.len()).filter(warm).map(|heater| {
        let (volts, current) = read[heater];
        let known_ohm = curves.cold_ohm[heater] + curves.ohm_per_mw[heater] * (volts * current).0;
        (
            heater,
            1e3 * volts.0 / current.0.max(1e-3) / known_ohm - 1.0,
        )
    }));
    let name = rig.chip.heater_name(heater);
    Ok(vec![finding(
        Step::Heaters,
        change.abs() > MOST_RESISTANCE_CHANGE,
        format!(
            "the resistance of {name} has changed by {:+.0} %",
            100.0 * change
        ),
    )])
}

/// Each input's leak and loss under the present switches, by the meter, between two resonances.
pub async fn check_fabric(
    rig: &mut Rig,
    controls: &Controls,
    known: &Crosstalk,
) -> Result<Vec<Finding>> {
    rig.shine_at(controls.dial_ghz(0) + controls.fsr_ghz / 2.0)
        .await?;
    let (mut leaks, mut changes) = (Vec::new(), Vec::new());
    for input in 0..BENES.ports() {
        let route = BENES.route_under(input, rig.states());
        let mut met =
            (route.waveguides.iter().enumerate()).map(|(stage, &w)| BENES.switch_at(stage, w));
        if met.any(|switch| controls.stuck.iter().any(|stuck| stuck.switch == switch)) {
            continue;
        }
        rig.select_input(input).await?;
        let mut powers = rig.read_outputs().await?;
        let right = powers.swap_remove(route.output()).max(1e-12);
        let change_db = to_db(right / rig.launched_mw() / known.route_power(input, &route));
        changes.push((input, change_db));
        let wrong = powers.into_iter().fold(0.0, f64::max);
        // A dark fibre leaves only noise on every output, which is no fault of a switch.
        if wrong + right > 0.01 * rig.launched_mw() * known.route_power(input, &route) {
            leaks.push((input, wrong / right));
        }
    }
    let ((leaky, leak), (changed, change_db)) = (largest(leaks), largest(changes));
    let leak_db = to_db(leak);
    let leaks = format!(
        "input {} leaks {leak_db:.1} dB into a wrong output",
        leaky + 1
    );
    let lossy = format!(
        "the light from input {} has changed by {change_db:+.1} dB",
        changed + 1
    );
    let too_leaky = leak_db > known.worst_leak_db + MOST_LEAK_RISE_DB;
    Ok(vec![
        finding(
            Step::Mzis,
            too_leaky && leak_db > LOST_LEAK_DB,
            leaks.clone(),
        ),
        finding(Step::Crosstalk, too_leaky, leaks),
        finding(Step::Crosstalk, change_db.abs() > MOST_CHANGE_DB, lossy),
    ])
}

/// Puts `ring` back on the grid, from however far. Returns how far off it was, unless it could
/// not be put back; then `controls` is as it was.
pub async fn hold_ring(
    rig: &mut Rig,
    controls: &mut Controls,
    ring: usize,
    model: &Parameters,
) -> Result<(Option<f64>, Vec<Finding>)> {
    let (mut trial, states) = (controls.clone(), rig.states().to_vec());
    let (mut seen, mut searched) = (false, false);
    let linewidth_ghz = model.ring.kappa_ghz;
    for _ in 0..MOST_LOOKS {
        let before_ghz = trial.ring_values()[ring];
        let found = track(rig, &mut trial, ring, model).await?;
        seen |= found.is_some();
        // A large step, as to the next resonance, needs another look. That also tests the
        // heater's slope.
        let step_ghz = trial.ring_values()[ring] - before_ghz;
        if found.is_some() && step_ghz.abs() < linewidth_ghz / 10.0 {
            let moved_ghz = trial.ring_values()[ring] - controls.ring_values()[ring];
            if moved_ghz.abs() > controls.fsr_ghz / 2.0 && controls.lit_rings.contains(&ring) {
                tracing::warn!(
                    ring = ring + 1,
                    "a ring in use went over to its next resonance"
                );
            }
            *controls = trial;
            let passed = [Step::Tuning, Step::Resonances].map(|step| Finding { step, fault: None });
            return Ok((Some(wrap(moved_ghz, controls.fsr_ghz)), passed.to_vec()));
        }
        if found.is_some_and(|detuning_ghz| searched || detuning_ghz.abs() < linewidth_ghz) {
            continue;
        }
        // From over a linewidth away, tracking may even mistake the side.
        if std::mem::replace(&mut searched, true) {
            break;
        }
        let Some(detuning_ghz) = search_wide(rig, &trial).await? else {
            break;
        };
        trial.correct(ring, detuning_ghz);
        rig.program(&trial, &states).await?;
    }
    rig.program(controls, &states).await?;
    let (blamed, how) = match seen {
        true => (Step::Tuning, "does not follow its heater as it did"),
        false => (Step::Rf, "does not respond to the drive as it did"),
    };
    let fault = |step| finding(step, true, format!("ring {} {how}", ring + 1));
    Ok((None, vec![fault(Step::Resonances), fault(blamed)]))
}

/// One column of the matrix of `ring`, which must be on the grid. A change in the light that the
/// ring loses is the ring's own; a change in how it shares out the rest is the drive's.
pub async fn check_column(
    rig: &mut Rig,
    controls: &Controls,
    ring: usize,
    known: &Column,
) -> Result<Vec<Finding>> {
    rig.look_at(ring).await?;
    // `Rig::reference` would need the RF off. Between two resonances the ring passes all.
    let (passed, _) = rig
        .comb(controls, known.input, controls.fsr_ghz / 2.0)
        .await?;
    let (comb, _) = rig.comb(controls, known.input, 0.0).await?;
    let total = comb.total_mw() / passed.total_mw() * from_db(-rig.chip.ring_loss_db);
    let loss_db = to_db(total / known.total());
    let strong = (known.levels.iter()).filter(|level| level.power > LEAST_SHARE * known.total());
    let (_, share_db) = largest(strong.map(|level| {
        (
            0,
            to_db(comb.share(level.channel) * known.total() / level.power),
        )
    }));
    let from = format!("ring {}, from channel {}", ring + 1, known.input + 1);
    let lossy = format!("the light through {from}, has changed by {loss_db:+.1} dB");
    let shifted = format!("a line of {from}, has changed by {share_db:+.1} dB");
    let line_db = loss_db + share_db;
    let stale = format!("{from}, is {line_db:+.1} dB off its measured matrix");
    Ok(vec![
        finding(Step::Rings, loss_db.abs() > MOST_CHANGE_DB, lossy),
        finding(Step::Rf, share_db.abs() > MOST_CHANGE_DB, shifted),
        finding(Step::Smatrix, line_db.abs() > MOST_CHANGE_DB, stale),
    ])
}
