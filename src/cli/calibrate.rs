//! `synfab calibrate`: the calibrations alone.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use synfab_calibrations::Step;

use super::bench_args::BenchArgs;
use super::on_bench::on_bench;
use super::output::{Output, table};
use super::remote::JobArgs;
use crate::daemon::Work;
use crate::failure::{Failure, Outcome};
use crate::report::{self, Rows};
use crate::session::{CalibrationResult, Needs};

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
    if let Some(daemon) = args.job.remote.daemon()? {
        let (steps, all, if_live) = (args.steps, args.all, args.job.if_live);
        let result = daemon.job(&Work::Calibrate {
            steps,
            all,
            if_live,
        })?;
        return output.print(&result, |result| {
            summary(result, "The daemon has the bench again.")
        });
    }
    let target = args.bench.target()?;
    let chip = crate::session::describe(&target.profile);
    if let Some(step) = args.steps.iter().find(|step| !step.applies_to(&chip)) {
        return Err(Failure::bad_input(format!(
            "this profile's chip has no `{step}` to calibrate"
        )));
    }
    let needs = Needs {
        redo: if args.all {
            Step::ALL.to_vec()
        } else {
            args.steps.clone()
        },
        ..Needs::through(args.steps.iter().copied().max().unwrap_or(Step::Smatrix))
    };
    let result = on_bench(target, "calibrate", async |session| {
        let result = session.calibration_run(&needs).await?.0;
        session.make_safe().await?;
        Ok(result)
    })?;
    output.print(&result, |result| {
        summary(result, "RF, laser and heaters are off.")
    })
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
