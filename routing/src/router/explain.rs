//! Turns chosen lightpaths into a plan: each connection's crosstalk, and why the rest are blocked.

use synfab_model::numbering::spell;
use synfab_model::units::to_db;
use synfab_model::version::Version;

use super::case::Request;
use super::check::check;
use super::error::Error;
use super::fabric::{Fabric, Lightpath, Way};
use super::obstacle::{Obstacle, Occupancy};
use super::plan::{Blocked, Cause, Connection, Plan};
use super::select::Selection;

/// A reason is true of any way; looking at more only finds one with fewer connections in it.
const WAYS_COMPARED: usize = 128;
/// Less power than this is the rounding error of a model without conversion.
const NO_LIGHT: f64 = 1e-20;

pub fn plan(fabric: &Fabric, selection: Selection) -> Result<Plan, Error> {
    let requests = fabric.case.requests.len();
    let mut occupancy = Occupancy::new(fabric, selection.paths);
    // A search that was cut short may have left room, and filling it changes the reasons.
    let blocked = loop {
        let before = occupancy.paths().len();
        let unserved: Vec<_> = (0..requests).filter(|&r| !occupancy.serves(r)).collect();
        let explained = unserved
            .into_iter()
            .map(|r| add_or_explain(&mut occupancy, r));
        let blocked: Vec<_> = explained.flatten().collect();
        if occupancy.paths().len() == before {
            break blocked;
        }
    };
    let paths = occupancy.paths().iter();
    let mut connections: Vec<_> = paths.map(|path| connection(&occupancy, path)).collect();
    connections.sort_by_key(|connection| connection.request);
    let plan = Plan {
        version: Version,
        established: connections.len(),
        blocking: blocked.len() as f64 / requests.max(1) as f64,
        delivered_power: occupancy.paths().iter().fold(0.0, |sum, p| sum + p.power),
        optimal: selection.optimal,
        upper_bound: selection.upper_bound,
        connections,
        blocked,
        moved: Vec::new(),
    };
    check(fabric.case, &plan).map_err(|fault| Error::Failed(format!("illegal plan: {fault}")))?;
    Ok(plan)
}

/// Serves `request` if it finds a free way, and otherwise says why there is none.
pub fn add_or_explain(occupancy: &mut Occupancy, request: usize) -> Option<Blocked> {
    let fabric = occupancy.fabric;
    let ways = fabric.ways(request);
    let mut paths = Vec::new();
    for &way in &ways {
        if paths.len() < WAYS_COMPARED {
            fabric.paths_on(request, way, &mut paths);
        }
    }
    let mut obstacles = Vec::new();
    for path in paths.into_iter().take(WAYS_COMPARED) {
        match occupancy.obstacle(&path) {
            Some(obstacle) => obstacles.push(obstacle),
            None => {
                occupancy.add(path);
                return None;
            }
        }
    }
    Some(
        match obstacles.into_iter().min_by_key(Obstacle::obscurity) {
            Some(least) => {
                let blocked = Blocked::new(request, least.cause(), least.describe(fabric));
                Blocked {
                    conflicts_with: least.requests,
                    ..blocked
                }
            }
            None => blocked_alone(fabric, request, &ways),
        },
    )
}

/// Why `request` would have no lightpath even on an empty fabric.
fn blocked_alone(fabric: &Fabric, request: usize, ways: &[Way]) -> Blocked {
    let blocked = |cause, reason: &str| Blocked::new(request, cause, reason.into());
    if ways.is_empty() {
        return blocked(Cause::FixedSwitch, "fixed switches close every route");
    }
    let Request {
        channel,
        output_channel,
        ..
    } = fabric.case.requests[request];
    let powers = fabric.best_powers(request, ways);
    let best = output_channel.map_or(powers.iter().copied().fold(0.0, f64::max), |n| powers[n]);
    if best >= fabric.threshold {
        return blocked(
            Cause::Unavailable,
            "channel unavailable on every way that is strong enough",
        );
    }
    let (best_db, threshold_db) = (to_db(best), fabric.case.threshold_db);
    let level = format!("at best {best_db:.2} dB, under the threshold of {threshold_db} dB");
    let Some(named) = output_channel else {
        return blocked(Cause::TooWeak, &format!("too weak: {level}"));
    };
    let (from, to) = (channel + 1, named + 1);
    let fault = match best > NO_LIGHT {
        true => format!("channel {from} to {to} is too weak: {level}"),
        false => format!("nothing carries channel {from} to {to}"),
    };
    let usable: Vec<_> = (0..powers.len())
        .filter(|&n| powers[n] >= fabric.threshold)
        .collect();
    let steps: Vec<_> = usable.iter().map(|&n| n as i32 - channel as i32).collect();
    let written: Vec<_> = steps
        .iter()
        .map(|&step| match step {
            0 => "0".into(),
            _ => format!("{step:+}"),
        })
        .collect();
    let (written, channels) = (written.join(", "), spell(&usable));
    let offer = match usable.len() {
        0 => "no other step can be served either".into(),
        1 => format!("only the step {written} can be served, to channel {channels}"),
        _ => format!("the steps {written} can be served, to channels {channels}"),
    };
    Blocked {
        usable_steps: Some(steps),
        ..blocked(Cause::TooWeak, &format!("{fault}; {offer}"))
    }
}

fn connection(occupancy: &Occupancy, path: &Lightpath) -> Connection {
    let fabric = occupancy.fabric;
    let request = fabric.case.requests[path.request()];
    let ratios = fabric.passes(path).filter_map(|pass| {
        let others = occupancy
            .sharing(pass.ring())
            .filter(|other| other.0 != path);
        let passes: Vec<_> = [pass].into_iter().chain(others.map(|o| o.1)).collect();
        let (signal, leak) = fabric.rings.signal_and_leak(&passes, 0);
        (leak > NO_LIGHT).then(|| to_db(signal / leak))
    });
    let movable = fabric
        .passes(path)
        .filter(|pass| fabric.rings.is_movable(pass.ring()));
    Connection {
        request: path.request(),
        input: request.input,
        output: request.output,
        channel: request.channel,
        output_channel: path.target.into(),
        output_channel_fixed: request.output_channel.is_some(),
        converted_after_stage: path.converted_after.map(usize::from),
        states: fabric.states(&path.way),
        ring_positions: movable.map(|pass| fabric.ring_position(pass)).collect(),
        power_db: to_db(path.power),
        signal_to_crosstalk_db: ratios.reduce(f64::min),
    }
}
