//! `synfab check`: tries every instrument, and changes no output.

use serde::{Deserialize, Serialize};
use synfab_drivers::Finding;

use super::bench_args::BenchArgs;
use super::output::Output;
use super::remote::RemoteArgs;
use crate::bench::block_on;
use crate::daemon::Work;
use crate::failure::{Failure, Outcome};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

#[derive(Serialize, Deserialize)]
struct Checked {
    ok: bool,
    simulated: bool,
    instruments: Vec<Finding>,
}

fn check(args: &Args) -> Outcome<Checked> {
    if let Some(daemon) = args.remote.daemon()? {
        return daemon.job(&Work::Inspect {});
    }
    let target = args.bench.target()?;
    let instruments = block_on(async {
        let mut open = target.reserve("synfab check", 0.0)?;
        Ok(open.bench.inspect().await)
    })?;
    Ok(Checked {
        ok: instruments.iter().all(|found| found.problem.is_none()),
        simulated: target.is_simulated(),
        instruments,
    })
}

pub fn run(args: Args, output: Output) -> Outcome {
    let checked = check(&args)?;
    output.print(&checked, summary)?;
    let faulty = (checked.instruments.iter()).filter(|found| found.problem.is_some());
    match Vec::from_iter(faulty.map(|found| found.role.key())) {
        roles if roles.is_empty() => Ok(()),
        roles => Err(Failure::job(format!("not ready: {}", roles.join(", ")))),
    }
}

fn summary(checked: &Checked) -> String {
    let mut text = String::new();
    for found in &checked.instruments {
        text += &match &found.problem {
            None => format!(
                "ok    {:<13}  {} ({})\n",
                found.role,
                found.identity.as_deref().unwrap_or_default(),
                found.state.as_deref().unwrap_or_default(),
            ),
            Some(problem) => format!(
                "FAIL  {:<13}  {}: {}\n{:21}{}\n",
                found.role, problem.instrument, problem.cause, "", problem.remedy
            ),
        };
    }
    let bench = match checked.simulated {
        true => "simulated bench",
        false => "bench",
    };
    let verdict = if checked.ok { "ready" } else { "not ready" };
    format!("{text}\nThe {bench} is {verdict}. No output was changed.")
}
