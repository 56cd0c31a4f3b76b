//! Cheap checks of the calibrations, on a chip that carries traffic. None changes a switch or a
//! tone: each uses only the laser, the detectors and the rings' own heaters.

use synfab_model::units::{from_db, to_db};

use crate::controls::Controls;
use crate::dataset::{Purpose, Task, Value};
use crate::error::Result;
pub use crate::hold::can_track;
use crate::hold::{Held, hold};
use crate::leaks;
use crate::rig::Rig;
use crate::scan::{Marker, land};
use crate::state::{ChipState, Step, need};
use crate::verify::ON_CHANNEL;

/// Under this share of its range, a heater's current is too small to give its resistance.
const LEAST_HEAT: f64 = 0.12;
const MOST_RESISTANCE_CHANGE: f64 = 0.02;
/// Over the worst leak that the calibration left.
const MOST_LEAK_RISE_DB: f64 = 6.0;
/// A switch that leaks this much is too far off for the fine calibration to start from.
const LOST_LEAK_DB: f64 = -10.0;
/// So that a fault shows here before it puts a connection 1 dB off.
const MOST_CHANGE_DB: f64 = 0.7;
/// Lines with less of the light than this carry no connection, and are touchy.
const LEAST_SHARE: f64 = 0.15;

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

/// Each warm heater's current against its curve.
pub async fn check_heaters(rig: &mut Rig, state: &ChipState) -> Result<Vec<Finding>> {
    rig.purpose = Purpose::default();
    let (reading, curves) = (rig.read_heaters().await?, &state.controls.heaters);
    let Value::Heaters(read) = &reading.value else {
        return Ok(Vec::new());
    };
    // Warm by what was set, since an open heater takes no power.
    let (set_mw, range_mw) = (
        curves.powers_mw(&reading.setting.heaters_v),
        curves.range_mw(state.chip()),
    );
    let return_v = curves.return_ohm * read.iter().map(|(_, current)| current.0 / 1e3).sum::<f64>();
    let warm = (0..read.len()).filter(|&heater| set_mw[heater] > LEAST_HEAT * range_mw[heater]);
    let (heater, change) = largest(warm.map(|heater| {
        let (volts, current) = (read[heater].0.0 - return_v, read[heater].1.0);
        (
            heater,
            1e3 * volts / current.max(1e-3) / curves.ohm(heater, volts * current) - 1.0,
        )
    }));
    let name = rig.chip.heater_name(heater);
    let changed = format!(
        "the resistance of {name} has changed by {:+.0} %",
        100.0 * change
    );
    Ok(vec![finding(
        Step::Heaters,
        change.abs() > MOST_RESISTANCE_CHANGE,
        changed,
    )])
}

/// The most that the ripple of any path can add between a channel and the place beside it.
fn ripple_db(state: &ChipState) -> f64 {
    let paths = state.smatrix.iter().flat_map(|all| &all.rings);
    paths
        .map(|matrix| matrix.path.ripple_db())
        .fold(0.0, f64::max)
}

/// Each input's leak and loss under the present switches, by the meter, between two resonances.
/// `state` takes in how far the fibres have sunk.
pub async fn check_fabric(rig: &mut Rig, state: &mut ChipState) -> Result<Vec<Finding>> {
    let known_leak_db = need(&state.crosstalk, Step::Crosstalk)?.worst_leak_db;
    let (mut leaks, mut changes) = (Vec::new(), Vec::new());
    for leak in leaks::measure(rig, &state.controls, 0).await? {
        let Some(route) = rig
            .chip
            .route(leak.input, rig.states())
            .filter(|_| !leak.excused)
        else {
            continue;
        };
        let expected_db = state.route_db(leak.input, &route, [0, 0])?;
        let look = (
            leak.input,
            &route,
            rig.clear_ghz(&state.controls, leak.input),
        );
        let (off_db, ripple_db) = (to_db(leak.right.max(1e-12)) - expected_db, ripple_db(state));
        changes.push((leak.input, state.fibres.follow(look, off_db, ripple_db)));
        // A dark fibre leaves only noise on every output, which is no fault of a switch.
        if to_db(leak.wrong + leak.right) > expected_db - 20.0 {
            leaks.push((leak.input, from_db(leak.db())));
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
    let too_leaky = leak_db > known_leak_db + MOST_LEAK_RISE_DB;
    Ok(vec![
        finding(
            Step::Mzis,
            too_leaky && leak_db > LOST_LEAK_DB,
            leaks.clone(),
        ),
        finding(Step::Crosstalk, too_leaky, leaks),
        finding(
            Step::Crosstalk,
            change_db.abs() > MOST_CHANGE_DB + ripple_db(state),
            lossy,
        ),
    ])
}

/// Puts `ring` back on the grid under its drive, from however far. Returns how far off it was,
/// unless it could not be put back; then `controls` is as it was.
pub async fn hold_ring(
    rig: &mut Rig,
    state: &ChipState,
    controls: &mut Controls,
    ring: usize,
) -> Result<(Option<f64>, Vec<Finding>)> {
    let Some(marker) = Marker::of(state.driven(ring).as_ref(), controls) else {
        return Ok((None, Vec::new()));
    };
    let tolerance = state.chip().parameters.hold_tolerance;
    let (blamed, how) = match hold(rig, controls, ring, &marker.signature, tolerance).await? {
        Held::Back(place) => {
            let passed = [Step::Tuning, Step::Resonances].map(|step| Finding { step, fault: None });
            return Ok((Some(-place.offset_ghz), passed.to_vec()));
        }
        Held::Restless => (Step::Tuning, "does not follow its heater as it did"),
        Held::Unseen => (Step::Rf, "does not respond to the drive as it did"),
    };
    let fault = |step| finding(step, true, format!("ring {} {how}", ring + 1));
    Ok((None, vec![fault(Step::Resonances), fault(blamed)]))
}

/// One column of the matrix of `ring` on resonance, which must be in its place. A change in the light that the
/// ring loses is the ring's own; a change in how it shares out the rest is the drive's.
pub async fn check_column(
    rig: &mut Rig,
    state: &ChipState,
    ring: usize,
    channel: usize,
) -> Result<Vec<Finding>> {
    let (controls, input) = (&state.controls, channel as i32);
    let known = &need(&state.smatrix, Step::Smatrix)?.rings[ring].columns[channel];
    rig.look_at(ring).await?;
    rig.settle(controls).await?;
    rig.purpose = Purpose::of(Task::Check, Some(ring), 0);
    // A ring in use cannot be tuned away, but between two resonances it passes all.
    let clear_ghz = rig.clear_ghz(controls, rig.setting().input.unwrap_or(0));
    let passed = (rig.look(controls, input, controls.dial_ghz(input) + clear_ghz)).await?;
    let resonance_ghz = -rig.detuning_ghz(ring);
    let marker = Marker::of(state.driven(ring).as_ref(), controls);
    let (look, _) = land(
        rig,
        controls,
        (ring, marker.as_ref()),
        (channel, resonance_ghz),
        ON_CHANNEL,
    )
    .await?;
    let loss_db = to_db(look.seen() / passed.seen() / known.total()) - rig.chip.ring_loss_db;
    let strong = (known.levels.iter()).filter(|level| level.power > LEAST_SHARE * known.total());
    let (_, share_db) = largest(strong.map(|level| {
        (
            0,
            to_db(look.share(level.channel - input) * known.total() / level.power),
        )
    }));
    let from = format!("ring {}, from channel {}", ring + 1, channel + 1);
    let lossy = format!("the light through {from}, has changed by {loss_db:+.1} dB");
    let shifted = format!("a line of {from}, has changed by {share_db:+.1} dB");
    let (line_db, most_db) = (loss_db + share_db, MOST_CHANGE_DB + ripple_db(state));
    let stale = format!("{from}, is {line_db:+.1} dB off its measured matrix");
    Ok(vec![
        finding(Step::Rings, loss_db.abs() > most_db, lossy),
        finding(Step::Rf, share_db.abs() > most_db, shifted),
        finding(Step::Smatrix, line_db.abs() > most_db, stale),
    ])
}
