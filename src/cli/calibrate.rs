//! `synfab calibrate`: the calibrations alone.

use synfab_calibrations::Step;

use super::bench_args::BenchArgs;
use super::fit::warning_lines;
use super::holder::Holder;
use super::output::{Output, table};
use super::remote::{JobArgs, NoteArgs};
use super::values::named;
use crate::failure::Outcome;
use crate::operation::Operation;
use crate::report::{self, Rows};
use crate::results::{CalibrationResult, StepSummary};
use crate::verdict::Grade;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Redo these, after whatever stale steps they need, and stop there
    #[arg(value_name = "STEP", value_parser = named(Step::ALL.map(|step| (step.name(), step))), ignore_case = true)]
    steps: Vec<Step>,
    /// Redo every step, fresh or not
    #[arg(long, conflicts_with = "steps")]
    all: bool,
    #[command(flatten)]
    noted: NoteArgs,
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    job: JobArgs,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let holder = Holder::choose(&args.bench, &args.job.remote)?;
    let operation = Operation::Calibrate {
        steps: args.steps,
        all: args.all,
        if_live: args.job.if_live,
        note: args.noted.note,
    };
    let left = holder.afterwards();
    output.print(&holder.perform(&operation)?, |result| summary(result, left))
}

fn summary(result: &CalibrationResult, left: &str) -> String {
    format!(
        "{}\n{} {left}\nReport: {}",
        chip_summary(result, true),
        report::cost(result),
        result.report.display()
    )
}

pub fn tabled((header, rows): Rows) -> String {
    table(header, rows)
}

/// Each step that this run took. With `in_full`, the last has a row for each part.
pub fn step_summaries(steps: &[StepSummary], in_full: bool) -> String {
    let taken: Vec<_> = steps
        .iter()
        .filter(|step| !step.reused && (step.highest.is_some() || !step.values.is_empty()))
        .collect();
    let mut text = String::new();
    for (place, step) in taken.iter().enumerate() {
        text += &format!("\n{}\n", step.step);
        if in_full && place + 1 == taken.len() && step.step < Step::Rings {
            for (header, rows) in report::value_tables(&step.values) {
                text += &table(&Vec::from_iter(header.iter().map(String::as_str)), rows);
            }
        } else {
            text.extend(
                report::value_ranges(&step.values)
                    .iter()
                    .map(|line| format!("  {line}\n")),
            );
        }
        text.extend(
            step.highest
                .map(|highest| format!("  {}\n", report::levels(highest))),
        );
    }
    text
}

pub fn chip_summary(result: &CalibrationResult, in_full: bool) -> String {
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
    text += &step_summaries(&result.calibrations, in_full);
    if result.rings.iter().any(|ring| ring.kappa_ghz.is_some()) {
        text += &format!("\n{}", tabled(report::ring_rows(result)));
    }
    if !result.rf.is_empty() {
        text += &format!("\n{}", tabled(report::drive_rows(result)));
    }
    let graded = result
        .verdict
        .iter()
        .filter(|finding| finding.grade != Grade::Unknown);
    let graded = Vec::from_iter(graded.map(|it| format!("{} {}", it.part.name(), it.grade.name())));
    if !graded.is_empty() {
        text += &format!("\nVerdict: {}.\n", graded.join(", "));
    }
    if !result.warnings.is_empty() {
        text += &format!("\n{}", warning_lines(&result.warnings));
    }
    text
}
