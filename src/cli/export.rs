//! `synfab export`: a stored measurement as JSON, CSV, HDF5 or Touchstone.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::fit::warning_lines;
use super::output::Output;
use super::values::{count_in, number_in};
use crate::export::{Convention, Export, Format, SweepExport, Touchstone};
use crate::failure::{Failure, Outcome};
use crate::formats::MAX_INDEX;
use crate::formats::matrix::Phases;
use crate::measure::Measurement;
use crate::report::numbers;
use crate::router::numbering::{self, spell};
use crate::store::{RunId, Store};
use crate::text;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A run of measure, calibrate, run or sweep [default: the newest that holds a matrix or a sweep]
    #[arg(value_name = "ID")]
    run: Option<RunId>,
    /// The file to write; .json, .csv, .h5 or .s8p sets the format [default: run-ID.json]
    #[arg(long, short, alias = "output", value_name = "FILE")]
    out: Option<PathBuf>,
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// Only these rings, by waveguide
    #[arg(long, alias = "ring", value_name = "N,N", value_delimiter = ',', value_parser = count_in(1, MAX_INDEX))]
    rings: Vec<usize>,
    /// Only this detuning, which `route --matrix` then uses
    #[arg(long, value_parser = number_in(-1e3, 1e3), allow_negative_numbers = true)]
    detuning_ghz: Option<f64>,
    #[command(flatten)]
    touchstone: Touchstone,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// The folder of the store
    #[arg(long, value_name = "DIR", default_value = "synfab-data")]
    data: PathBuf,
}

#[derive(Serialize)]
struct Written {
    file: String,
    format: Format,
    /// The run that took the readings.
    run: RunId,
    simulated: bool,
    #[serde(with = "numbering")]
    rings: Vec<usize>,
    detunings_ghz: Vec<f64>,
    phases: Phases,
    convention: Convention,
    warnings: Vec<String>,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let format = format_of(args.format, args.out.as_deref())?;
    let touchstone = args.touchstone;
    if format != Format::Touchstone && (touchstone.convention.is_some() || touchstone.floor) {
        let cause = "--convention and --floor are for Touchstone files, such as ring.s8p";
        return Err(Failure::bad_input(cause));
    }
    let store = Store::open_existing(&args.data)?;
    if let Some(sweep) = SweepExport::find(&store, args.run)? {
        return write_sweep(&sweep, &args, format, output);
    }
    let mut export = Export::find(&store, args.run)?;
    narrow(&mut export.measurement, &args)?;
    let (id, measurement) = (export.id, &export.measurement);
    let file = args.out.unwrap_or_else(|| {
        let rings: String = args.rings.iter().map(|ring| format!("-{ring}")).collect();
        let part = if rings.is_empty() { "" } else { "-ring" };
        format!(
            "run-{id}{part}{rings}.{}",
            format.extension(measurement.channels())
        )
        .into()
    });
    write(&file, args.force, || {
        export.contents(&file, format, touchstone)
    })?;
    let convention = touchstone.convention.unwrap_or_default();
    if format == Format::Touchstone && measurement.phases != Phases::None {
        eprintln!("{}", convention.description());
    }
    let written = Written {
        file: file.display().to_string(),
        format,
        run: measurement.run,
        simulated: measurement.simulated,
        rings: measurement
            .rings
            .iter()
            .map(|ring| ring.waveguide)
            .collect(),
        detunings_ghz: measurement.detunings_ghz.clone(),
        phases: measurement.phases,
        convention,
        warnings: measurement.warnings.clone(),
    };
    output.print(&written, summary)
}

fn write(file: &Path, force: bool, contents: impl FnOnce() -> Outcome<Vec<u8>>) -> Outcome {
    if file.is_file() && !force {
        return Err(Failure::in_file(file, "exists; give --force to replace it"));
    }
    text::write(file, contents()?)
}

fn write_sweep(export: &SweepExport, args: &Args, format: Format, output: Output) -> Outcome {
    let swept = &export.swept;
    if !args.rings.is_empty() || args.detuning_ghz.is_some() {
        return Err(Failure::bad_input(format!(
            "run {} is a sweep, which has no rings or detunings to choose",
            swept.run
        )));
    }
    let file = (args.out.clone())
        .unwrap_or_else(|| format!("run-{}.{}", swept.run, format.extension(1)).into());
    write(&file, args.force, || export.contents(&file, format))?;
    let (file, points) = (file.display().to_string(), swept.values.len());
    let written = serde_json::json!({"file": file, "format": format, "run": swept.run, "simulated": swept.simulated, "name": swept.name, "warnings": swept.warnings});
    output.print(&written, |_| {
        format!(
            "Wrote {file}: {points} points of {}, from run {}.",
            swept.name, swept.run
        )
    })
}

fn format_of(named: Option<Format>, file: Option<&Path>) -> Outcome<Format> {
    match (named, file.map(|file| (file, Format::of(file)))) {
        (Some(named), Some((file, Some(own)))) if own != named => Err(Failure::in_file(
            file,
            "this ending is not that of the --format",
        )),
        (Some(format), _) | (None, Some((_, Some(format)))) => Ok(format),
        (None, Some((file, None))) => Err(Failure::in_file(
            file,
            "end the name in .json, .csv, .h5 or .s8p, or give --format",
        )),
        (None, None) => Ok(Format::Json),
    }
}

fn narrow(measurement: &mut Measurement, args: &Args) -> Outcome {
    let held: Vec<_> = measurement
        .rings
        .iter()
        .map(|ring| ring.waveguide)
        .collect();
    if let Some(absent) = args
        .rings
        .iter()
        .find(|&&number| !held.contains(&(number - 1)))
    {
        let cause = format!("ring {absent} was not measured, only ring {}", spell(&held));
        return Err(Failure::bad_input(cause));
    }
    let wanted = |waveguide: usize| args.rings.is_empty() || args.rings.contains(&(waveguide + 1));
    measurement.rings.retain(|ring| wanted(ring.waveguide));
    if let Some(asked_ghz) = args.detuning_ghz {
        let place = measurement.place_of(asked_ghz);
        let nearest_ghz = measurement.detunings_ghz[place];
        if (nearest_ghz - asked_ghz).abs() > 1e-6 {
            let cause =
                format!("{asked_ghz} GHz was not measured; the nearest detuning is {nearest_ghz}");
            return Err(Failure::bad_input(cause));
        }
        measurement.keep_detuning(place);
    }
    Ok(())
}

fn summary(written: &Written) -> String {
    let detunings = match written.detunings_ghz.as_slice() {
        few @ [_] => format!("a detuning of {} GHz", numbers(few, 3)),
        many => format!("{} detunings", many.len()),
    };
    format!(
        "Wrote {}: ring {} at {detunings}, as {} in run {}.\nPhases: {}\n{}",
        written.file,
        spell(&written.rings),
        if written.simulated {
            "simulated"
        } else {
            "measured"
        },
        written.run,
        written.phases.description(),
        warning_lines(&written.warnings)
    )
}
