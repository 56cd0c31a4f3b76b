//! Turns chosen lightpaths into a plan: each connection's crosstalk, and why the rest are blocked.

use synfab_model::numbering::spell;
use synfab_model::units::to_db;
use synfab_model::version::Version;

use super::case::{Case, Switches};
use super::check::check;
use super::converters::Pass;
use super::error::Error;
use super::fabric::{Fabric, Lightpath};
use super::plan::{Blocked, Cause, Connection, Plan};
use super::select::Selection;

/// A reason is true of any way; looking at more only finds one with fewer connections in it.
const WAYS_COMPARED: usize = 128;

pub fn plan(fabric: &Fabric, selection: Selection) -> Result<Plan, Error> {
    let requests = fabric.case.requests.len();
    let mut occupancy = Occupancy::new(fabric, selection.paths);
    // A search that was cut short may have left room, and filling it changes the reasons.
    let blocked = loop {
        let before = occupancy.paths.len();
        let unserved: Vec<_> = (0..requests).filter(|&r| !occupancy.serves(r)).collect();
        let explained = unserved.into_iter().map(|r| occupancy.add_or_explain(r));
        let blocked: Vec<_> = explained.flatten().collect();
        if occupancy.paths.len() == before {
            break blocked;
        }
    };
    let mut connections: Vec<_> = (0..occupancy.paths.len())
        .map(|index| occupancy.connection(index))
        .collect();
    connections.sort_by_key(|connection| connection.request);
    let plan = Plan {
        version: Version,
        established: connections.len(),
        blocking: blocked.len() as f64 / requests.max(1) as f64,
        delivered_power: occupancy.paths.iter().fold(0.0, |sum, p| sum + p.power),
        optimal: selection.optimal,
        upper_bound: selection.upper_bound,
        connections,
        blocked,
        moved: Vec::new(),
    };
    check(fabric.case, &plan).map_err(|fault| Error::Failed(format!("illegal plan: {fault}")))?;
    Ok(plan)
}

/// "input 3 channel 2 and input 5 channels 1 and 4": names that outlast any numbering of requests.
pub fn names(case: &Case, requests: &[usize]) -> String {
    let mut named: Vec<_> = requests.iter().map(|&r| case.requests[r]).collect();
    named.sort_by_key(|request| (request.input, request.channel));
    let by_input = named.chunk_by(|a, b| a.input == b.input).map(|same| {
        let channels: Vec<_> = same.iter().map(|request| request.channel).collect();
        let plural = if channels.len() > 1 { "s" } else { "" };
        let input = same[0].input + 1;
        format!("input {input} channel{plural} {}", spell(&channels))
    });
    by_input.collect::<Vec<_>>().join(", ")
}

/// What keeps one lightpath out. Without the connections of `requests` it would fit.
pub struct Obstacle {
    cause: Cause,
    requests: Vec<usize>,
}

impl Obstacle {
    pub fn describe(&self, case: &Case) -> String {
        let others = names(case, &self.requests);
        match self.cause {
            Cause::ConversionLimit => format!("its ring is at its conversion limit with {others}"),
            Cause::Crosstalk => format!("too much crosstalk on a ring shared with {others}"),
            _ => format!("in conflict with {others}"),
        }
    }
}

/// The connections that are up, indexed by where they run.
pub struct Occupancy<'a> {
    fabric: &'a Fabric<'a>,
    paths: Vec<Lightpath>,
    served: Vec<bool>,
    /// For each link, indices into `paths`.
    users: Vec<Vec<usize>>,
}

impl<'a> Occupancy<'a> {
    pub fn new(fabric: &'a Fabric<'a>, paths: Vec<Lightpath>) -> Self {
        let mut occupancy = Self {
            fabric,
            paths: Vec::with_capacity(paths.len()),
            served: vec![false; fabric.case.requests.len()],
            users: vec![Vec::new(); fabric.links()],
        };
        paths.into_iter().for_each(|path| occupancy.add(path));
        occupancy
    }

    pub fn add(&mut self, path: Lightpath) {
        for stage in 0..self.fabric.stages {
            self.users[self.fabric.link(&path.way, stage)].push(self.paths.len());
        }
        self.served[path.request()] = true;
        self.paths.push(path);
    }

    pub fn serves(&self, request: usize) -> bool {
        self.served[request]
    }

    pub fn into_paths(self) -> Vec<Lightpath> {
        self.paths
    }

    /// The requests whose connections hold a channel or a switch that `path` needs.
    fn conflicts(&self, path: &Lightpath) -> Vec<usize> {
        let mut requests = Vec::new();
        let switches = self.fabric.case.switches;
        for stage in 0..self.fabric.stages {
            let link = self.fabric.link(&path.way, stage);
            let beside: &[usize] = match switches {
                Switches::Crossbar => &[],
                _ => &self.users[link ^ 1],
            };
            for other in self.users[link].iter().chain(beside) {
                let other = &self.paths[*other];
                let same_channel = other.way.waveguide(stage) == path.way.waveguide(stage)
                    && other.leaving(stage) == path.leaving(stage);
                let same_switch = switches == Switches::Broadband
                    || other.entering(stage) == path.entering(stage);
                if same_channel || (same_switch && other.way.state(stage) != path.way.state(stage))
                {
                    requests.push(other.request());
                }
            }
        }
        requests.sort_unstable();
        requests.dedup();
        requests
    }

    /// The connections on `ring`, as indices into `paths`, with their passes.
    fn sharing(&self, ring: usize) -> impl Iterator<Item = (usize, Pass)> {
        let stage = ring / self.fabric.case.ports;
        self.users[ring].iter().map(move |&index| {
            let pass = Pass {
                ring: ring as u16,
                from: self.paths[index].entering(stage),
                to: self.paths[index].leaving(stage),
            };
            (index, pass)
        })
    }

    pub fn obstacle(&self, path: &Lightpath) -> Option<Obstacle> {
        let rings = &self.fabric.rings;
        let mut requests = self.conflicts(path);
        let mut cause = (!requests.is_empty()).then_some(Cause::Conflict);
        for pass in self.fabric.passes(path).filter(|&pass| rings.limits(pass)) {
            let mut passes = vec![pass];
            for (index, other) in self.sharing(pass.ring()) {
                let request = self.paths[index].request();
                if requests.contains(&request) {
                    continue;
                }
                passes.push(other);
                if !rings.allow(&passes) {
                    cause.get_or_insert(match rings.converts_too_many(&passes) {
                        true => Cause::ConversionLimit,
                        false => Cause::Crosstalk,
                    });
                    passes.pop();
                    requests.push(request);
                }
            }
        }
        requests.sort_unstable();
        cause.map(|cause| Obstacle { cause, requests })
    }

    /// Serves `request` if it finds a free way, and otherwise says why there is none.
    pub fn add_or_explain(&mut self, request: usize) -> Option<Blocked> {
        let fabric = self.fabric;
        let ways = fabric.ways(request);
        let mut paths = Vec::new();
        for &way in &ways {
            if paths.len() < WAYS_COMPARED {
                fabric.paths_on(request, way, &mut paths);
            }
        }
        let mut obstacles = Vec::new();
        for path in paths.into_iter().take(WAYS_COMPARED) {
            match self.obstacle(&path) {
                Some(obstacle) => obstacles.push(obstacle),
                None => {
                    self.add(path);
                    return None;
                }
            }
        }
        let blocked = |cause, reason, conflicts_with| Blocked {
            request,
            reason,
            cause,
            conflicts_with,
            fits_by_moving: Vec::new(),
        };
        if let Some(least) = obstacles.into_iter().min_by_key(|o| o.requests.len()) {
            let reason = least.describe(fabric.case);
            return Some(blocked(least.cause, reason, least.requests));
        }
        let powers = ways.iter().map(|&way| fabric.best_power(request, way));
        let (cause, reason) = match powers.reduce(f64::max) {
            None => (
                Cause::FixedSwitch,
                "fixed switches close every route".into(),
            ),
            Some(best) if best < fabric.threshold => (
                Cause::TooWeak,
                format!(
                    "too weak: at best {:.2} dB, under the threshold of {} dB",
                    to_db(best),
                    fabric.case.threshold_db
                ),
            ),
            Some(_) => (
                Cause::Unavailable,
                "channel unavailable on every way that is strong enough".into(),
            ),
        };
        Some(blocked(cause, reason, Vec::new()))
    }

    fn connection(&self, index: usize) -> Connection {
        let path = &self.paths[index];
        let request = self.fabric.case.requests[path.request()];
        let ratios = self.fabric.passes(path).filter_map(|pass| {
            let others = self.sharing(pass.ring()).filter(|other| other.0 != index);
            let passes: Vec<_> = [pass].into_iter().chain(others.map(|o| o.1)).collect();
            let (signal, leak) = self.fabric.rings.signal_and_leak(&passes, 0);
            // Less than this is the rounding error of a model without conversion.
            (leak > 1e-20).then(|| to_db(signal / leak))
        });
        Connection {
            request: path.request(),
            input: request.input,
            output: request.output,
            channel: request.channel,
            output_channel: path.target.into(),
            converted_after_stage: path.converted_after.map(usize::from),
            states: self.fabric.states(&path.way),
            power_db: to_db(path.power),
            signal_to_crosstalk_db: ratios.reduce(f64::min),
        }
    }
}
