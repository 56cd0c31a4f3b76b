//! `synfab trace`: what a saved analyser trace holds.

use std::path::PathBuf;

use serde::Serialize;
use synfab_model::units::{Gigahertz, Nanometres, to_db};

use super::output::Output;
use crate::failure::Outcome;
use crate::formats::trace::{self, AxisUnit, PowerUnit, Units};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A Yokogawa or Thorlabs CSV file, or two columns of numbers
    file: PathBuf,
    #[command(flatten)]
    units: Units,
}

#[derive(Serialize)]
struct Summary {
    points: usize,
    peak_nm: f64,
    peak_dbm: f64,
    start_nm: f64,
    stop_nm: f64,
    /// Samples at −210 dBm, or at or below zero on a linear scale.
    empty_points: usize,
    resolution_nm: Option<f64>,
    format: &'static str,
    axis_unit: AxisUnit,
    power_unit: PowerUnit,
    warnings: Vec<String>,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let trace = trace::read(&args.file, args.units)?;
    let (ghz, mw) = (&trace.spectrum.frequency_ghz, &trace.spectrum.power_mw);
    // Rounding gives back the file's own digits after the trip through other units.
    let rounded = |value: f64| (value * 1e7).round() / 1e7;
    let nm = |place: usize| rounded(Nanometres::from(Gigahertz(ghz[place])).0);
    let peak = (0..mw.len())
        .max_by(|&a, &b| mw[a].total_cmp(&mw[b]))
        .unwrap_or(0);
    let summary = Summary {
        points: mw.len(),
        peak_nm: nm(peak),
        peak_dbm: rounded(to_db(mw[peak])),
        start_nm: nm(mw.len() - 1),
        stop_nm: nm(0),
        empty_points: mw.iter().filter(|&&mw| mw <= 0.0).count(),
        resolution_nm: trace.resolution_nm,
        format: trace.format,
        axis_unit: trace.axis_unit,
        power_unit: trace.power_unit,
        warnings: trace.warnings,
    };
    output.print(&summary, describe)
}

fn describe(trace: &Summary) -> String {
    let mut text = format!(
        "{} points from {:.4} to {:.4} nm, {} of them without power\n\
         Peak: {:.3} dBm at {:.4} nm\nRead as: {}, in {} and {}\n",
        trace.points,
        trace.start_nm,
        trace.stop_nm,
        trace.empty_points,
        trace.peak_dbm,
        trace.peak_nm,
        trace.format,
        trace.axis_unit,
        trace.power_unit,
    );
    if let Some(resolution_nm) = trace.resolution_nm {
        text += &format!("Resolution: {resolution_nm} nm\n");
    }
    text + &super::fit::warning_lines(&trace.warnings)
}
