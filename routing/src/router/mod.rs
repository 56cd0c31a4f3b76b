//! The router: a pure function from a case to the plan with the most connections and, among
//! those, the most delivered power.
//!
//! Every index counts from 0 in these types and from 1 in their serialised forms.

mod case;
mod check;
mod converters;
mod error;
mod explain;
mod fabric;
mod live;
mod milp;
mod obstacle;
mod options;
mod packing;
mod paper;
mod plan;
mod score;
mod select;
#[cfg(test)]
mod tests;
mod validate;

pub use case::{Case, Converter, FixedSwitch, Position, Request, Switches, Unavailable};
pub use check::check;
pub use error::Error;
use fabric::Fabric;
pub use live::{Admission, admit, reroute};
pub use options::{Moves, Options, Solver};
pub use plan::{Blocked, Cause, Connection, Plan, RingPosition};
use select::Goal;
pub use synfab_model::{numbering, version::Version};
pub use validate::{MAX_CHANNELS, MAX_PORTS, validate};

/// The best plan, checked, with a reason for each blocked request.
pub fn route(case: &Case, options: &Options) -> Result<Plan, Error> {
    let deadline = options.deadline();
    let fabric = Fabric::new(case)?;
    let selection = select::select(&fabric, &Goal::Power, options.solver, deadline)?;
    explain::plan(&fabric, selection)
}

/// `route(case, options)?.established`, found faster because power and reasons are left out.
pub fn most_connections(case: &Case, options: &Options) -> Result<usize, Error> {
    count(case, &Goal::Count, options)
}

/// The connections of a legal plan that takes little work to find, however hard the case.
/// It is at most [`most_connections`], and at 8 ports nearly always equal.
pub fn quick_count(case: &Case, options: &Options) -> Result<usize, Error> {
    count(case, &Goal::Estimate, options)
}

fn count(case: &Case, goal: &Goal, options: &Options) -> Result<usize, Error> {
    let deadline = options.deadline();
    let selection = select::select(&Fabric::new(case)?, goal, options.solver, deadline)?;
    Ok(selection.paths.len())
}
