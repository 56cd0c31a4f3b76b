//! `synfab check`: tries every instrument, and changes no output.

use super::bench_args::BenchArgs;
use super::holder::Holder;
use super::output::Output;
use super::remote::RemoteArgs;
use crate::failure::{Failure, Outcome};
use crate::operation::Inspection;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let checked = Holder::choose(&args.bench, &args.remote)?.inspect()?;
    output.print(&checked, summary)?;
    let faulty = (checked.instruments.iter()).filter(|found| found.problem.is_some());
    match Vec::from_iter(faulty.map(|found| found.role.key())) {
        roles if roles.is_empty() => Ok(()),
        roles => Err(Failure::job(format!("not ready: {}", roles.join(", ")))),
    }
}

fn summary(checked: &Inspection) -> String {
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
