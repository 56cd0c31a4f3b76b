//! Whether a plan is legal. To be a second opinion, this shares no code with the solvers: it has
//! its own wiring and reads the case as it was written.

use std::collections::{BTreeMap, HashMap, HashSet};

use synfab_model::benes::State;
use synfab_model::ring::Transfer;

use super::case::{Case, Converter, Position, Switches};
use super::plan::{Connection, Plan};

/// HiGHS meets a limit on crosstalk only to its own tolerance.
const TOLERANCE: f64 = 1e-6;

/// A stage and a waveguide that leaves it.
type Link = (usize, usize);

struct Hop<'a> {
    link: Link,
    /// `None` on resonance.
    position: Option<&'a Position>,
    entering: usize,
    leaving: usize,
}

struct Checker<'a> {
    case: &'a Case,
    rings: HashMap<Link, &'a Converter>,
    closed: HashSet<(Link, usize)>,
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault()) }
}

/// The first fault of a plan for a valid case.
pub fn check(case: &Case, plan: &Plan) -> Result<(), String> {
    let mut listed = vec![0; case.requests.len()];
    let served = plan.connections.iter().map(|c| c.request);
    for request in served.chain(plan.blocked.iter().map(|b| b.request)) {
        let count = listed.get_mut(request);
        *count.ok_or_else(|| format!("there is no request {}", request + 1))? += 1;
    }
    require(listed.iter().all(|&count| count == 1), || {
        "a request is listed twice, or not at all".into()
    })?;
    let delivered = connections(case, &plan.connections)?;
    let totals_agree = plan.established == plan.connections.len()
        && plan.established <= plan.upper_bound
        && (plan.delivered_power - delivered).abs() <= TOLERANCE;
    require(totals_agree, || {
        "the totals disagree with the connections".into()
    })
}

/// The power that the connections deliver, if they are legal together.
pub fn connections(case: &Case, connections: &[Connection]) -> Result<f64, String> {
    let checker = Checker::new(case);
    let (mut taken, mut states) = (HashSet::new(), HashMap::new());
    let mut on_ring: BTreeMap<Link, Vec<Hop>> = BTreeMap::new();
    let mut delivered = 0.0;
    for connection in connections {
        let name = |fault| format!("request {}: {fault}", connection.request + 1);
        let (hops, power) = checker
            .follow(connection.request, connection)
            .map_err(name)?;
        delivered += power;
        for hop in hops {
            let (stage, waveguide) = hop.link;
            require(taken.insert((hop.link, hop.leaving)), || {
                name("it shares a channel on a waveguide".into())
            })?;
            if let Some(&state) = connection.states.get(stage) {
                let channel = (case.switches == Switches::PerChannel).then_some(hop.entering);
                let set = states.entry((stage, waveguide / 2, channel));
                require(*set.or_insert(state) == state, || {
                    name("it needs a switch both bar and cross".into())
                })?;
            }
            if checker.rings.contains_key(&hop.link) {
                on_ring.entry(hop.link).or_default().push(hop);
            }
        }
    }
    on_ring.values().try_for_each(|hops| checker.share(hops))?;
    Ok(delivered)
}

/// Why `connection` could not serve `request` even alone.
pub fn fault_of(case: &Case, request: usize, connection: &Connection) -> String {
    let fault = Checker::new(case).follow(request, connection).err();
    fault.unwrap_or_else(|| "the case allows no conversion".into())
}

impl<'a> Checker<'a> {
    fn new(case: &'a Case) -> Self {
        let mut rings = HashMap::new();
        for converter in &case.converters {
            let named = |w: &usize| converter.waveguide.is_none_or(|only| only == *w);
            for waveguide in (0..case.ports).filter(named) {
                rings.insert((converter.after_stage, waveguide), converter);
            }
        }
        let closed = case.unavailable.iter().flat_map(|entry| {
            let link = (entry.stage, entry.waveguide);
            entry.channels.iter().map(move |&channel| (link, channel))
        });
        Self {
            case,
            rings,
            closed: closed.collect(),
        }
    }

    /// From channel `from` into the channel in which `hop` leaves.
    fn transfer(&self, hop: &Hop, from: usize) -> f64 {
        let (ring, to) = (self.rings.get(&hop.link), hop.leaving);
        let matrix: Option<&Transfer> = match hop.position {
            Some(position) => Some(&position.transfer),
            None => ring.and_then(|ring| ring.transfer.as_ref()),
        };
        match (matrix, ring.and_then(|ring| ring.tones.as_ref())) {
            (Some(transfer), _) => transfer[to][from],
            (_, Some(tones)) if tones.contains(&to.abs_diff(from)) => 1.0,
            _ => f64::from(to == from),
        }
    }

    /// The rings that a connection along `left` holds off resonance.
    fn detuned(
        &self,
        connection: &Connection,
        left: &[usize],
    ) -> Result<HashMap<Link, &'a Position>, String> {
        let mut detuned = HashMap::new();
        for listed in connection
            .ring_positions
            .iter()
            .filter(|ring| ring.position != Position::RESONANCE)
        {
            let link = (listed.after_stage, listed.waveguide);
            let (stage, number, name) = (link.0 + 1, link.1 + 1, &listed.position);
            let ring = self.rings.get(&link).filter(|_| left[link.0] == link.1);
            let ring =
                ring.ok_or_else(|| format!("it passes no ring {number} after stage {stage}"))?;
            let position = ring
                .positions
                .iter()
                .find(|position| position.name == *name);
            let position = position.ok_or_else(|| {
                format!("ring {number} after stage {stage} has no position {name:?}")
            })?;
            require(detuned.insert(link, position).is_none(), || {
                format!("it lists ring {number} after stage {stage} twice")
            })?;
        }
        Ok(detuned)
    }

    /// The waveguides on which light leaves each stage. Between stages the low bits of its
    /// position rotate: to the right in the first half, and back in the second.
    fn waveguides(&self, input: usize, states: &[State]) -> Vec<usize> {
        let bits = self.case.ports.ilog2() as usize;
        let mut position = input;
        let mut left = Vec::new();
        for (stage, &state) in states.iter().enumerate() {
            position ^= usize::from(state == State::Cross);
            left.push(position);
            let outward = stage + 1 < bits;
            let width = if outward {
                bits - stage
            } else {
                stage + 3 - bits
            };
            let turn = if outward { width - 1 } else { 1 };
            let mask = (1 << width) - 1;
            let low = position & mask;
            position = position & !mask | (low << turn | low >> (width - turn)) & mask;
        }
        left
    }

    /// The hops and the power of one connection that is legal by itself.
    fn follow(
        &self,
        request: usize,
        connection: &Connection,
    ) -> Result<(Vec<Hop<'a>>, f64), String> {
        let (case, wanted) = (self.case, self.case.requests[request]);
        let crossbar = case.switches == Switches::Crossbar;
        let stages = if crossbar {
            0
        } else {
            2 * case.ports.ilog2() as usize - 1
        };
        require(connection.states.len() == stages, || {
            format!(
                "it has {} states for {stages} stages",
                connection.states.len()
            )
        })?;
        let left = match crossbar {
            true => vec![wanted.output],
            false => self.waveguides(wanted.input, &connection.states),
        };
        let arrival = left[left.len() - 1];
        require(arrival == wanted.output, || {
            format!("it arrives at output {}", arrival + 1)
        })?;
        let (at, target) = (connection.converted_after_stage, connection.output_channel);
        require(
            target < case.channels && at.is_none() == (target == wanted.channel),
            || "its output channel and its conversion disagree".into(),
        )?;
        require(
            wanted.output_channel.is_none_or(|named| named == target),
            || {
                format!(
                    "it leaves in channel {}, which is not the one asked for",
                    target + 1
                )
            },
        )?;
        let detuned = self.detuned(connection, &left)?;
        let has_ring = |at| {
            left.get(at)
                .is_some_and(|&w| self.rings.contains_key(&(at, w)))
        };
        require(at.is_none_or(has_ring), || {
            "there is no converter where it converts".into()
        })?;
        for fixed in &case.fixed_switches {
            let meets = left[fixed.stage] / 2 == fixed.switch;
            require(
                !meets || connection.states[fixed.stage] == fixed.state,
                || {
                    let (switch, stage) = (fixed.switch + 1, fixed.stage + 1);
                    format!(
                        "switch {switch} of stage {stage} is fixed at {}",
                        fixed.state
                    )
                },
            )?;
        }
        let (mut hops, mut power, mut entering) = (Vec::new(), 1.0, wanted.channel);
        for link in left.into_iter().enumerate() {
            let leaving = if at == Some(link.0) { target } else { entering };
            require(!self.closed.contains(&(link, leaving)), || {
                let (channel, stage) = (leaving + 1, link.0 + 1);
                format!("channel {channel} is unavailable after stage {stage}")
            })?;
            let hop = Hop {
                link,
                position: detuned.get(&link).copied(),
                entering,
                leaving,
            };
            power *= self.transfer(&hop, entering);
            hops.push(hop);
            entering = leaving;
        }
        require(power >= 10f64.powf(case.threshold_db / 10.0), || {
            format!("it is too weak, at {:.2} dB", 10.0 * power.log10())
        })?;
        Ok((hops, power))
    }

    /// The limits on all the hops through one ring.
    fn share(&self, hops: &[Hop]) -> Result<(), String> {
        let names: HashSet<_> = hops
            .iter()
            .map(|hop| hop.position.map(|p| &p.name))
            .collect();
        require(names.len() == 1, || "a ring stands in two positions".into())?;
        let conversions = hops
            .iter()
            .filter(|hop| hop.entering != hop.leaving)
            .count();
        require(
            conversions <= self.case.max_conversions.unwrap_or(usize::MAX),
            || "a ring converts too many connections".into(),
        )?;
        let Some(margin_db) = self.case.min_signal_to_crosstalk_db else {
            return Ok(());
        };
        hops.iter().try_for_each(|hop| {
            let arriving = |source: &Hop| self.transfer(hop, source.entering);
            let others = hops.iter().filter(|other| other.leaving != hop.leaving);
            let least = 10f64.powf(margin_db / 10.0) * others.map(arriving).sum::<f64>();
            require(arriving(hop) >= least * (1.0 - TOLERANCE), || {
                "crosstalk is above the limit".into()
            })
        })
    }
}
