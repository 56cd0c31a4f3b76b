//! `synfab run`: the whole loop.

use std::path::PathBuf;

use synfab_calibrations::BENES;

use super::bench_args::BenchArgs;
use super::calibrate::{chip_summary, tabled};
use super::on_bench::on_bench;
use super::output::Output;
use super::remote::JobArgs;
use crate::daemon::Work;
use crate::failure::Outcome;
use crate::router::Request;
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
    #[command(flatten)]
    job: JobArgs,
}

impl Args {
    fn requests(&self, channels: usize) -> Outcome<Option<Vec<Request>>> {
        let read = |file: &PathBuf| formats::requests::read(file, BENES.ports(), channels);
        self.requests.as_ref().map(read).transpose()
    }
}

pub fn run(args: Args, output: Output) -> Outcome {
    if let Some(daemon) = args.job.remote.daemon()? {
        let requests = args.requests(daemon.status()?.channels)?;
        let work = Work::Run {
            requests: requests.map(|all| all.into_iter().map(Into::into).collect()),
            traffic_seed: args.traffic_seed,
            design_for_requests: args.design_for_requests,
            if_live: args.job.if_live,
        };
        return output.print(&daemon.job(&work)?, summary);
    }
    let target = args.bench.target()?;
    let requests = args.requests(target.profile.grid.channels)?;
    let options = RunOptions {
        workload: requests.map_or(Workload::Paper(args.traffic_seed), Workload::Requests),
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
