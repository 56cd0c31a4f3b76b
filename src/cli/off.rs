//! `synfab off`: RF and laser off, heaters ramped to zero.

use synfab_drivers::Role;

use super::bench_args::BenchArgs;
use super::holder::Holder;
use super::output::Output;
use super::remote::RemoteArgs;
use crate::failure::Outcome;
use crate::operation::SwitchedOff;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let holder = Holder::choose(&args.bench, &args.remote)?;
    let result = holder.switch_off()?;
    output.print(&result, |result| match holder {
        Holder::ThisProcess(_) => summary(result),
        Holder::Daemon(_) => summary(result) + " The daemon is stopped until you resume it.",
    })?;
    result.confirmed()
}

fn summary(result: &SwitchedOff) -> String {
    let done = result.off.iter().map(|role| match role {
        Role::Awg => "RF is off.",
        Role::Laser => "The laser is off.",
        _ => "The heaters are at zero.",
    });
    let warning = (!result.safe).then_some("THE BENCH IS NOT SAFE.");
    let simulated = result.simulated.then_some("(Simulated.)");
    Vec::from_iter(done.chain(warning).chain(simulated)).join(" ")
}
