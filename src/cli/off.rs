//! `synfab off`: RF and laser off, heaters ramped to zero.

use serde::Serialize;
use synfab_drivers::{BenchError, Problem, Role};

use super::bench_args::BenchArgs;
use super::output::Output;
use super::remote::RemoteArgs;
use crate::bench::{block_on, stop_signal};
use crate::failure::{Failure, Outcome};

const OUTPUTS: [Role; 3] = [Role::Awg, Role::Heaters, Role::Laser];

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

#[derive(Serialize)]
struct TurnedOff {
    safe: bool,
    simulated: bool,
    /// Those that were read back as off.
    off: Vec<Role>,
    problems: Vec<Problem>,
}

pub fn run(args: Args, output: Output) -> Outcome {
    if let Some(daemon) = args.remote.daemon()? {
        let status = daemon.stop()?;
        let result = TurnedOff {
            safe: true,
            simulated: status.simulated,
            off: OUTPUTS
                .into_iter()
                .filter(|&role| role != Role::Heaters || status.heaters > 0)
                .collect(),
            problems: Vec::new(),
        };
        return output.print(&result, |result| {
            summary(result) + " The daemon is stopped until you resume it."
        });
    }
    let target = args.bench.target()?;
    let problems = block_on(async {
        // Listening is what keeps Ctrl-C from ending the ramp half way.
        let _signals = stop_signal();
        // An instrument that is missing must not keep the others on, so none is tried beforehand.
        let mut open = target.reserve("synfab off", 0.0)?;
        match open.bench.make_safe().await {
            Ok(()) => Ok(Vec::new()),
            Err(BenchError::Instruments(problems)) => Ok(problems),
            Err(other) => Err(other.into()),
        }
    })?;
    let roles = target.profile.instruments.iter().map(|(role, _)| role);
    let off = roles.filter(|role| {
        OUTPUTS.contains(role) && problems.iter().all(|problem| problem.role != *role)
    });
    let result = TurnedOff {
        safe: problems.is_empty(),
        simulated: target.is_simulated(),
        off: off.collect(),
        problems,
    };
    output.print(&result, summary)?;
    match result.safe {
        true => Ok(()),
        false => Err(Failure::job(format!(
            "turn off by hand what could not be reached: {}",
            BenchError::Instruments(result.problems)
        ))),
    }
}

fn summary(result: &TurnedOff) -> String {
    let done = result.off.iter().map(|role| match role {
        Role::Awg => "RF is off.",
        Role::Laser => "The laser is off.",
        _ => "The heaters are at zero.",
    });
    let warning = (!result.safe).then_some("THE BENCH IS NOT SAFE.");
    let simulated = result.simulated.then_some("(Simulated.)");
    Vec::from_iter(done.chain(warning).chain(simulated)).join(" ")
}
