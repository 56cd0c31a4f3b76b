//! `synfab run`: the whole loop.

use std::path::PathBuf;

use super::bench_args::BenchArgs;
use super::calibrate::{chip_summary, tabled};
use super::holder::Holder;
use super::output::Output;
use super::remote::{JobArgs, NoteArgs};
use crate::failure::Outcome;
use crate::operation::{Endpoints, Operation};
use crate::results::RunResult;
use crate::{formats, report};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A CSV of input,output,channel and perhaps output_channel [default: the paper's traffic]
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
    noted: NoteArgs,
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    job: JobArgs,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let holder = Holder::choose(&args.bench, &args.job.remote)?;
    let read = |file: &PathBuf| -> Outcome<Vec<Endpoints>> {
        let (ports, channels) = holder.grid()?;
        let requests = formats::requests::read(file, ports, channels)?;
        Ok(requests.into_iter().map(Into::into).collect())
    };
    let operation = Operation::Run {
        requests: args.requests.as_ref().map(read).transpose()?,
        traffic_seed: args.traffic_seed,
        design_for_requests: args.design_for_requests,
        if_live: args.job.if_live,
        note: args.noted.note,
    };
    output.print(&holder.perform(&operation)?, summary)
}

fn summary(result: &RunResult) -> String {
    let left = match result.worst_leak_db {
        Some(_) => "The fabric stays programmed",
        None => "The ring stays driven",
    };
    format!(
        "{}\n{}Levels are in dB. S/X is signal over crosstalk, as predicted and by light.\n{}\n{}\n{}\n{}\n{left} until `synfab off`. Report: {}",
        chip_summary(&result.chip, false),
        tabled(report::connection_rows(result)),
        report::run_positions(result).map_or(String::new(), |text| text + "\n"),
        report::headline(result),
        report::crosstalk(result).0,
        report::cost(&result.chip),
        result.chip.report.display()
    )
}
