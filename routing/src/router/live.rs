//! Changes to a fabric that carries traffic. To remove a connection, just leave it out.

use std::time::Instant;

use super::case::{Case, Request};
use super::check::fault_of;
use super::error::Error;
use super::explain::{self, add_or_explain};
use super::fabric::{Fabric, Lightpath};
use super::obstacle::{Occupancy, names};
use super::options::{Moves, Options, Solver};
use super::plan::{Blocked, Cause, Connection, Plan};
use super::select::{Demand, Goal, Selection, select};

/// The answer to one more request. It numbers the kept connections in the order given, and the
/// new request after them.
#[derive(Clone, Debug, PartialEq)]
pub enum Admission {
    /// It is the plan's last connection, and no other changed.
    Fits(Plan),
    /// It fits only if `plan.moved` move, and no plan moves fewer. `blocked` says so.
    FitsByMoving {
        plan: Plan,
        blocked: Blocked,
    },
    Blocked(Blocked),
}

/// Decides on one more request, beside `kept`, all of which must be legal in `case`.
///
/// Neither the requests of `case` nor the `request` of a kept connection is read.
pub fn admit(
    case: &Case,
    kept: &[Connection],
    request: Request,
    options: &Options,
) -> Result<Admission, Error> {
    let deadline = options.deadline();
    let mut case = case.clone();
    case.requests = kept.iter().map(Connection::as_request).collect();
    let new = case.requests.len();
    let same_laser = |old: &Request| (old.input, old.channel) == (request.input, request.channel);
    if let Some(holder) = case.requests.iter().position(same_laser) {
        let (input, channel) = (request.input + 1, request.channel + 1);
        let reason = format!("input {input} already carries a connection on channel {channel}");
        return Ok(Admission::Blocked(Blocked {
            conflicts_with: vec![holder],
            ..Blocked::new(new, Cause::Conflict, reason)
        }));
    }
    case.requests.push(request);
    let fabric = Fabric::new(&case)?;
    let kept = legal_paths(&fabric, kept, Moves::Forbidden)?;
    let change = Change {
        fabric: &fabric,
        solver: options.solver,
        deadline,
    };
    let selection = change.select(&kept, new, Moves::Forbidden)?;
    if selection.serves(new) {
        return Ok(Admission::Fits(explain::plan(&fabric, selection)?));
    }
    let mut occupancy = Occupancy::new(&fabric, kept.clone());
    let Some(mut blocked) = add_or_explain(&mut occupancy, new) else {
        // Only a search that ran out of time overlooks a free way.
        let mut selection = selection;
        selection.paths = occupancy.into_paths();
        return Ok(Admission::Fits(explain::plan(&fabric, selection)?));
    };
    Ok(match change.make_room(&kept, &mut blocked)? {
        Some(selection) => {
            let mut plan = explain::plan(&fabric, selection)?;
            plan.moved.clone_from(&blocked.fits_by_moving);
            Admission::FitsByMoving { plan, blocked }
        }
        None => Admission::Blocked(blocked),
    })
}

/// The best plan that keeps `kept` up. Those whose request is not in the case are removed.
///
/// A kept connection is known by its input, output and channel; its `request` is not read.
pub fn reroute(
    case: &Case,
    kept: &[Connection],
    moves: Moves,
    options: &Options,
) -> Result<Plan, Error> {
    let fabric = Fabric::new(case)?;
    let change = Change {
        fabric: &fabric,
        solver: options.solver,
        deadline: options.deadline(),
    };
    let paths = legal_paths(&fabric, kept, moves)?;
    let mut demands = vec![Demand::New; case.requests.len()];
    let mut old_paths = Vec::new();
    for old in kept {
        if let Some(request) = request_of(case, old) {
            let path = fabric.path_of(request, old);
            demands[request] = Demand::Displaced(path);
            old_paths.extend(path);
        }
    }
    let selection = change.select_with(demands.clone(), &paths, moves)?;
    let moved = moved(&selection, &old_paths, |request| {
        demands[request] != Demand::New
    });
    let mut plan = explain::plan(&fabric, selection)?;
    plan.moved = moved;
    if moves == Moves::Forbidden {
        let connections = plan.connections.iter();
        let established: Vec<_> = connections
            .filter_map(|connection| fabric.path_of(connection.request, connection))
            .collect();
        for blocked in &mut plan.blocked {
            change.make_room(&established, blocked)?;
        }
    }
    Ok(plan)
}

struct Change<'a> {
    fabric: &'a Fabric<'a>,
    solver: Solver,
    deadline: Instant,
}

impl Change<'_> {
    /// Considers only the `kept` paths and the `new` request.
    fn select(&self, kept: &[Lightpath], new: usize, moves: Moves) -> Result<Selection, Error> {
        let mut demands = vec![Demand::Ignored; self.fabric.case.requests.len()];
        demands[new] = Demand::New;
        self.select_with(demands, kept, moves)
    }

    fn select_with(
        &self,
        mut demands: Vec<Demand>,
        kept: &[Lightpath],
        moves: Moves,
    ) -> Result<Selection, Error> {
        for path in kept {
            demands[path.request()] = Demand::Keep(*path);
        }
        let goal = Goal::Change { demands, moves };
        select(self.fabric, &goal, self.solver, self.deadline)
    }

    /// The fewest moves that let a blocked request in, which it also notes in `blocked`.
    fn make_room(
        &self,
        kept: &[Lightpath],
        blocked: &mut Blocked,
    ) -> Result<Option<Selection>, Error> {
        if blocked.conflicts_with.is_empty() || Instant::now() >= self.deadline {
            return Ok(None);
        }
        let selection = self.select(kept, blocked.request, Moves::Fewest)?;
        if !selection.serves(blocked.request) {
            if selection.optimal {
                blocked.reason += "; moving others would not help";
            }
            return Ok(None);
        }
        blocked.fits_by_moving = moved(&selection, kept, |request| request != blocked.request);
        let others = names(self.fabric.case, &blocked.fits_by_moving);
        blocked.reason += &format!("; it fits only by moving {others}");
        Ok(Some(selection))
    }
}

fn moved(selection: &Selection, kept: &[Lightpath], was_up: impl Fn(usize) -> bool) -> Vec<usize> {
    let changed = selection.paths.iter().filter(|path| !kept.contains(path));
    let requests = changed.map(Lightpath::request);
    let mut moved: Vec<_> = requests.filter(|&request| was_up(request)).collect();
    moved.sort_unstable();
    moved
}

fn request_of(case: &Case, connection: &Connection) -> Option<usize> {
    let ends = (connection.input, connection.output, connection.channel);
    case.requests
        .iter()
        .position(|r| (r.input, r.output, r.channel) == ends)
}

/// The paths of the kept connections that can stay as they are, together.
fn legal_paths(
    fabric: &Fabric,
    kept: &[Connection],
    moves: Moves,
) -> Result<Vec<Lightpath>, Error> {
    let case = fabric.case;
    let mut occupancy = Occupancy::new(fabric, Vec::new());
    for (index, old) in kept.iter().enumerate() {
        let Some(request) = request_of(case, old) else {
            continue;
        };
        let refuse = |cause: String| Error::CannotKeep {
            index,
            cause: format!("cannot keep {}: {cause}", names(case, &[request])),
        };
        if occupancy.serves(request) {
            return Err(refuse("it is listed twice".into()));
        }
        let fault = match fabric.path_of(request, old) {
            Some(path) => match occupancy.obstacle(&path) {
                Some(obstacle) => obstacle.describe(fabric),
                None => {
                    occupancy.add(path);
                    continue;
                }
            },
            None => fault_of(case, request, old),
        };
        if moves == Moves::Forbidden {
            return Err(refuse(fault));
        }
    }
    Ok(occupancy.into_paths())
}
