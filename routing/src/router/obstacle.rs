//! The connections that are up, and what among them is in the way of one more.

use synfab_model::numbering::spell;

use super::case::{Case, Switches};
use super::converters::Pass;
use super::fabric::{Fabric, Lightpath};
use super::plan::Cause;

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

/// Something that one lightpath needs and another holds. The most telling kinds come first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Clash {
    /// A broadband fabric joins an output to one input.
    Output,
    /// And an input to one output.
    Input,
    OutputChannel,
    Position(Pass),
    Conversions,
    Crosstalk,
    /// On the waveguide that leaves this stage.
    Channel(usize),
    /// In this stage.
    Switch(usize),
}

/// What keeps one lightpath out. Without the connections of `requests` it would fit.
pub struct Obstacle {
    clash: Clash,
    holder: Lightpath,
    pub requests: Vec<usize>,
}

impl Obstacle {
    pub fn cause(&self) -> Cause {
        match self.clash {
            Clash::Position(_) => Cause::RingPosition,
            Clash::Conversions => Cause::ConversionLimit,
            Clash::Crosstalk => Cause::Crosstalk,
            _ => Cause::Conflict,
        }
    }

    /// The least of these makes the best reason.
    pub fn obscurity(&self) -> impl Ord + use<> {
        (self.requests.len(), self.clash)
    }

    pub fn describe(&self, fabric: &Fabric) -> String {
        let (others, holder) = (names(fabric.case, &self.requests), &self.holder);
        let request = fabric.case.requests[holder.request()];
        let (input, output) = (request.input + 1, request.output + 1);
        let taken = match self.clash {
            Clash::Conversions => {
                return format!("its ring is at its conversion limit with {others}");
            }
            Clash::Crosstalk => {
                return format!("too much crosstalk on a ring shared with {others}");
            }
            Clash::Position(pass) => {
                let ring = fabric.ring_position(pass);
                format!(
                    "ring {} is held in the position `{}`",
                    ring.waveguide + 1,
                    ring.position
                )
            }
            Clash::Output => format!("output {output} is taken by input {input}"),
            Clash::Input => format!("input {input} already goes to output {output}"),
            Clash::OutputChannel => format!(
                "channel {} of output {output} is taken by input {input}",
                holder.target + 1
            ),
            Clash::Channel(stage) => format!(
                "channel {} of waveguide {} after stage {} is taken by input {input}",
                holder.leaving(stage) + 1,
                holder.way.waveguide(stage) + 1,
                stage + 1
            ),
            Clash::Switch(stage) => format!(
                "input {input} holds switch {} of stage {} at {}",
                holder.way.waveguide(stage) / 2 + 1,
                stage + 1,
                holder.way.state(stage)
            ),
        };
        format!("{taken} (in conflict with {others})")
    }
}

/// The connections that are up, indexed by where they run.
pub struct Occupancy<'a> {
    pub fabric: &'a Fabric<'a>,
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

    pub fn paths(&self) -> &[Lightpath] {
        &self.paths
    }

    pub fn into_paths(self) -> Vec<Lightpath> {
        self.paths
    }

    /// The first thing at `stage` that `other` holds and `path` needs.
    fn clash(&self, path: &Lightpath, other: &Lightpath, stage: usize) -> Option<Clash> {
        let case = self.fabric.case;
        let broadband = case.switches == Switches::Broadband;
        let same_channel = other.way.waveguide(stage) == path.way.waveguide(stage)
            && other.leaving(stage) == path.leaving(stage);
        let same_switch = broadband || other.entering(stage) == path.entering(stage);
        if !(same_channel || (same_switch && other.way.state(stage) != path.way.state(stage))) {
            return None;
        }
        let [ours, theirs] = [path, other].map(|path| case.requests[path.request()]);
        Some(
            match (ours.input == theirs.input, ours.output == theirs.output) {
                (false, true) if broadband => Clash::Output,
                (true, false) if broadband => Clash::Input,
                (_, true) if path.target == other.target => Clash::OutputChannel,
                _ if same_channel => Clash::Channel(stage),
                _ => Clash::Switch(stage),
            },
        )
    }

    /// The connections on `ring`, with their passes.
    pub fn sharing(&self, ring: usize) -> impl Iterator<Item = (&Lightpath, Pass)> {
        let stage = ring / self.fabric.case.ports;
        let paths = self.users[ring].iter().map(|&index| &self.paths[index]);
        paths.map(move |path| (path, self.fabric.pass(path, stage)))
    }

    pub fn obstacle(&self, path: &Lightpath) -> Option<Obstacle> {
        let (fabric, rings) = (self.fabric, &self.fabric.rings);
        let mut clashes = Vec::new();
        for stage in 0..fabric.stages {
            let link = fabric.link(&path.way, stage);
            let beside: &[usize] = match fabric.case.switches {
                Switches::Crossbar => &[],
                _ => &self.users[link ^ 1],
            };
            for other in self.users[link]
                .iter()
                .chain(beside)
                .map(|&k| &self.paths[k])
            {
                clashes.extend(self.clash(path, other, stage).map(|clash| (clash, other)));
            }
        }
        // A ring's limits count only among the connections that could otherwise stay.
        let conflicts = clashes.len();
        for pass in fabric.passes(path).filter(|&pass| rings.limits(pass)) {
            let mut passes = vec![pass];
            for (other, theirs) in self.sharing(pass.ring()) {
                if clashes.iter().any(|clash| clash.1 == other) {
                    continue;
                }
                passes.push(theirs);
                if !rings.allow(&passes) {
                    let clash = match rings.converts_too_many(&passes) {
                        _ if theirs.position != pass.position => Clash::Position(theirs),
                        true => Clash::Conversions,
                        false => Clash::Crosstalk,
                    };
                    clashes.push((clash, other));
                    passes.pop();
                }
            }
        }
        let foremost = clashes.iter().take(conflicts.max(1));
        let &(clash, &holder) = foremost.min_by_key(|clash| clash.0)?;
        let mut requests: Vec<_> = clashes.iter().map(|clash| clash.1.request()).collect();
        requests.sort_unstable();
        requests.dedup();
        Some(Obstacle {
            clash,
            holder,
            requests,
        })
    }
}
