//! `synfab refit`: stored readings, fitted again.

use std::path::PathBuf;

use super::calibrate::chip_summary;
use super::measure::rings_summary;
use super::output::Output;
use crate::failure::Outcome;
use crate::profile::Profile;
use crate::session::{Refitted, refit};
use crate::store::{RunId, Store};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The run, as `synfab runs` lists it; it may have failed
    #[arg(value_name = "RUN")]
    run: RunId,
    /// Store the new results as the chip's calibration
    #[arg(long)]
    adopt: bool,
    /// Take `calibration.parameters` and `calibration.by_hand` from this profile, not the run's own
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// The folder of the store
    #[arg(long, value_name = "DIR", default_value = "synfab-data")]
    data: PathBuf,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let other = args.profile.as_deref().map(Profile::load).transpose()?;
    let store = Store::open_existing(&args.data)?;
    output.print(
        &refit(&store, args.run, other.as_ref().map(|it| &it.0), args.adopt)?,
        summary,
    )
}

fn summary(result: &Refitted) -> String {
    let stored = match result.adopted {
        true => "These results are now the chip's calibration.",
        false => "The calibration is unchanged; `--adopt` would store these results.",
    };
    let measured = result
        .measurement
        .as_ref()
        .map(rings_summary)
        .unwrap_or_default();
    format!(
        "{}{measured}\n{stored} Report: {}",
        chip_summary(&result.chip, true),
        result.chip.report.display()
    )
}
