//! The two operations that need no store and no calibration, so that nothing can stand in their way.

use serde::{Deserialize, Serialize};
use synfab_drivers::{Bench, BenchError, Finding, Problem, Role};
use utoipa::ToSchema;

use crate::bench::Target;
use crate::failure::{Failure, Outcome};
use crate::schema;

const OUTPUTS: [Role; 3] = [Role::Awg, Role::Heaters, Role::Laser];

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = InspectResult)]
pub struct Inspection {
    pub ok: bool,
    pub simulated: bool,
    #[schema(value_type = Vec<schema::Instrument>)]
    pub instruments: Vec<Finding>,
}

/// Tries every instrument, and changes no output.
pub async fn inspect(bench: &mut Bench, target: &Target) -> Inspection {
    let instruments = bench.inspect().await;
    Inspection {
        ok: instruments.iter().all(|found| found.problem.is_none()),
        simulated: target.is_simulated(),
        instruments,
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = OffResult)]
pub struct SwitchedOff {
    pub safe: bool,
    pub simulated: bool,
    /// Those that were read back as off.
    #[schema(value_type = Vec<String>)]
    pub off: Vec<Role>,
    #[schema(value_type = Vec<schema::Problem>)]
    pub problems: Vec<Problem>,
}

/// RF and laser off, heaters ramped to zero. An instrument that is missing must not keep the
/// others on, so none is tried beforehand.
pub async fn switch_off(bench: &mut Bench, target: &Target) -> Outcome<SwitchedOff> {
    let problems = match bench.make_safe().await {
        Ok(()) => Vec::new(),
        Err(BenchError::Instruments(problems)) => problems,
        Err(other) => return Err(other.into()),
    };
    let roles = target.profile.instruments.iter().map(|(role, _)| role);
    let off = roles.filter(|role| {
        OUTPUTS.contains(role) && problems.iter().all(|problem| problem.role != *role)
    });
    Ok(SwitchedOff {
        safe: problems.is_empty(),
        simulated: target.is_simulated(),
        off: off.collect(),
        problems,
    })
}

impl SwitchedOff {
    /// Fails unless everything was confirmed to be off.
    pub fn confirmed(&self) -> Outcome {
        match self.safe {
            true => Ok(()),
            false => Err(Failure::job(format!(
                "the bench may NOT be safe; turn off by hand what could not be reached: {}",
                BenchError::Instruments(self.problems.clone())
            ))),
        }
    }
}
