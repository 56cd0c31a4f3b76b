//! The router: a pure function from a case to the plan with the most connections and, among
//! those, the most delivered power.
//!
//! Every index counts from 0 in these types and from 1 in their serialised forms.

mod case;
mod check;
mod explain;
mod fabric;
mod live;
mod milp;
pub mod numbering;
mod packing;
mod paper;
mod plan;
mod rings;
mod select;
#[cfg(test)]
mod tests;
mod validate;

use std::time::{Duration, Instant};

use crate::failure::Failure;
pub use case::{Case, Converter, FixedSwitch, Request, Switches, Unavailable, Version};
pub use check::check;
use fabric::Fabric;
pub use live::{Admission, Moves, admit, reroute};
pub use plan::{Blocked, Cause, Connection, Plan};
use select::Goal;
pub use validate::{MAX_CHANNELS, MAX_PORTS, validate};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    pub solver: Solver,
    /// After this the best plan so far is returned, with `optimal` false.
    pub time_limit: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            time_limit: Duration::from_secs(60),
        }
    }
}

impl Options {
    /// When the search must end, to leave time for writing the plan out.
    fn deadline(&self) -> Instant {
        Instant::now() + self.time_limit.mul_f64(0.95)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Solver {
    /// Methods that use the fabric's structure, then HiGHS for what they leave open
    Auto,
    /// The paper's integer program in HiGHS
    Highs,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// `place` leads to the value at fault, as in `["requests", "3", "input"]`.
    #[error("{cause}")]
    BadCase { place: Vec<String>, cause: String },
    /// The connection at `index` of those to keep is not legal in this case.
    #[error("{cause}")]
    CannotKeep { index: usize, cause: String },
    #[error("the router failed: {0}")]
    Failed(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::BadCase { .. } | Error::CannotKeep { .. } => Self::bad_input(error),
            Error::Failed(_) => Self::job(error),
        }
    }
}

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
