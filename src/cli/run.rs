//! `synfab run`: the whole loop.

use std::path::PathBuf;

use synfab_calibrations::BENES;

use super::bench_args::BenchArgs;
use super::calibrate::{chip_summary, tabled};
use super::on_bench::on_bench;
use super::output::Output;
use crate::failure::Outcome;
use crate::session::{RunOptions, RunResult, Workload};
use crate::{formats, report};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A CSV of input,output,channel [default: the paper's traffic]
    #[arg(long, value_name = "FILE")]
    requests: Option<PathBuf>,
    /// Which draw of the paper's traffic
    #[arg(
        long,
        value_name = "N",
        default_value_t = 0,
        conflicts_with = "requests"
    )]
    traffic_seed: u64,
    /// Design the drive for these very requests; a new drive has to be measured anew
    #[arg(long, requires = "requests")]
    design_for_requests: bool,
    #[command(flatten)]
    bench: BenchArgs,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let target = args.bench.target()?;
    let channels = target.profile.grid.channels;
    let options = RunOptions {
        workload: match &args.requests {
            Some(file) => {
                Workload::Requests(formats::requests::read(file, BENES.ports(), channels)?)
            }
            None => Workload::Paper(args.traffic_seed),
        },
        design_for_requests: args.design_for_requests,
    };
    let (result, _) = on_bench(target, "run", async |session| {
        session.whole_loop(&options).await
    })?;
    output.print(&result, summary)
}

fn summary(result: &RunResult) -> String {
    let left = match result.worst_leak_db {
        Some(_) => "The fabric stays programmed",
        None => "The ring stays driven",
    };
    format!(
        "{}\n{}S/X is signal over crosstalk.\n\n{}\n{}\n{left} until `synfab off`. Report: {}",
        chip_summary(&result.chip),
        tabled(report::connection_rows(result)),
        report::headline(result),
        report::cost(&result.chip),
        result.report.display()
    )
}
