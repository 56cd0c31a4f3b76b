//! `synfab calibrate`: the calibrations alone.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use synfab_calibrations::Step;

use super::bench_args::BenchArgs;
use super::holder::Holder;
use super::output::{Output, table};
use super::remote::JobArgs;
use crate::failure::Outcome;
use crate::operation::Operation;
use crate::report::{self, Rows};
use crate::session::CalibrationResult;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Redo these, after whatever stale steps they need, and stop there
    #[arg(value_name = "STEP", value_parser = step_parser())]
    steps: Vec<Step>,
    /// Redo every step, fresh or not
    #[arg(long, conflicts_with = "steps")]
    all: bool,
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    job: JobArgs,
}

fn step_parser() -> impl TypedValueParser<Value = Step> {
    PossibleValuesParser::new(Step::ALL.map(Step::name)).try_map(|name| {
        Step::ALL
            .into_iter()
            .find(|step| step.name() == name)
            .ok_or("no such step")
    })
}

pub fn run(args: Args, output: Output) -> Outcome {
    let holder = Holder::choose(&args.bench, &args.job.remote)?;
    let operation = Operation::Calibrate {
        steps: args.steps,
        all: args.all,
        if_live: args.job.if_live,
    };
    let left = holder.afterwards();
    output.print(&holder.perform(&operation)?, |result| summary(result, left))
}

fn summary(result: &CalibrationResult, left: &str) -> String {
    format!("{}\n{} {left}", chip_summary(result), report::cost(result))
}

pub fn tabled((header, rows): Rows) -> String {
    table(header, rows)
}

pub fn chip_summary(result: &CalibrationResult) -> String {
    let simulated = if result.simulated { " (simulated)" } else { "" };
    let mut text = format!("Run {} on {}{simulated}\n", result.run, result.chip);
    for (label, reused) in [("Calibrated", false), ("Reused", true)] {
        let steps = result
            .calibrations
            .iter()
            .filter(|step| step.reused == reused);
        let steps: Vec<_> = steps.map(|step| step.step.name()).collect();
        if !steps.is_empty() {
            text += &format!("{label}: {}\n", steps.join(", "));
        }
    }
    for warning in &result.warnings {
        text += &format!("Warning: {warning}\n");
    }
    if result.rings.iter().any(|ring| ring.kappa_ghz.is_some()) {
        text += &format!("\n{}", tabled(report::ring_rows(result)));
    }
    if !result.rf.is_empty() {
        text += &format!("\n{}", tabled(report::drive_rows(result)));
    }
    text
}
