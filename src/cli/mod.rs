//! The command line: one file for each command.

mod bench_args;
mod calibrate;
mod check;
mod compare;
mod design;
mod export;
mod fit;
mod help;
mod history;
mod holder;
mod import;
mod logging;
mod measure;
mod model;
mod off;
mod output;
mod profile;
mod progress;
mod read;
mod refit;
mod remote;
mod route;
mod run;
mod runs;
mod serve;
mod set;
mod sim;
mod study;
mod sweep;
mod trace;
mod values;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::failure::{Failure, FailureKind, Outcome};
use output::Output;

#[derive(Debug, Parser)]
#[command(name = "synfab", version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON document in place of the summary
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
    #[command(flatten)]
    logging: logging::Args,
}

#[derive(Debug, clap::Subcommand)]
#[command(defer = true)]
enum Command {
    /// Calibrate what is stale, route, program the chip and check it by light
    Run(run::Args),
    /// Try every instrument without changing an output, and say what is wrong
    Check(check::Args),
    /// Turn RF and laser off and ramp the heaters to zero
    Off(off::Args),
    /// Set the laser, switches, heaters or RF within the limits, and leave them so
    Set(set::Args),
    /// Show every setting and the power at each output, and change nothing
    Read(read::Args),
    /// Step one setting against the meter, store and plot the readings, and put it back
    Sweep(sweep::Args),
    /// Run the calibrations that are stale, or those named
    Calibrate(calibrate::Args),
    /// Measure rings' scattering matrices
    Measure(measure::Args),
    /// Fit a stored run's readings again, without a bench
    Refit(refit::Args),
    /// List stored runs
    Runs(runs::Args),
    /// Show what changed between two runs, against the error bars
    Compare(compare::Args),
    /// Show each calibrated value over time, as a table and as plots
    History(history::Args),
    /// Write a stored measurement as JSON, CSV, HDF5 or Touchstone
    Export(export::Args),
    /// Print the paper's ring under a given drive
    Model(model::Args),
    /// Fit the ring model to a powers file
    Fit(fit::Args),
    /// Read a saved analyser trace
    Trace(trace::Args),
    /// Turn saved traces into a powers file and a matrix
    Import(import::Args),
    /// Route a case
    Route(route::Args),
    /// Find the drive that blocks least
    Design(design::Args),
    /// Run one of the paper's studies
    Study(study::Args),
    /// Print a built-in profile, to edit for your bench
    Profile(profile::Args),
    /// Serve the simulated instruments on loopback and a pseudo-terminal
    Sim(sim::Args),
    /// Run the daemon that keeps the chip calibrated and connected
    Serve(serve::Args),
}

impl Command {
    fn run(self, output: Output) -> Outcome {
        match self {
            Self::Run(args) => run::run(args, output),
            Self::Check(args) => check::run(args, output),
            Self::Off(args) => off::run(args, output),
            Self::Set(args) => set::run(args, output),
            Self::Read(args) => read::run(args, output),
            Self::Sweep(args) => sweep::run(args, output),
            Self::Calibrate(args) => calibrate::run(args, output),
            Self::Measure(args) => measure::run(args, output),
            Self::Refit(args) => refit::run(args, output),
            Self::Runs(args) => runs::run(args, output),
            Self::Compare(args) => compare::run(args, output),
            Self::History(args) => history::run(args, output),
            Self::Export(args) => export::run(args, output),
            Self::Model(args) => model::run(args, output),
            Self::Fit(args) => fit::run(args, output),
            Self::Trace(args) => trace::run(args, output),
            Self::Import(args) => import::run(args, output),
            Self::Route(args) => route::run(args, output),
            Self::Design(args) => design::run(args, output),
            Self::Study(args) => study::run(args, output),
            Self::Profile(args) => profile::run(args, output),
            Self::Sim(args) => sim::run(args, output),
            Self::Serve(args) => serve::run(args, output),
        }
    }
}

pub fn main() -> ExitCode {
    let matches = help::with_examples(Cli::command()).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    cli.logging.start(matches!(cli.command, Command::Serve(_)));
    match cli.command.run(Output { json: cli.json }) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            if failure != Failure::Reported {
                // With standard error closed there is nowhere left to say so.
                let kind = if failure.kind() == FailureKind::Cancelled {
                    ""
                } else {
                    "error: "
                };
                let _ = writeln!(std::io::stderr(), "{kind}{failure}");
            }
            ExitCode::from(failure.exit_status())
        }
    }
}
