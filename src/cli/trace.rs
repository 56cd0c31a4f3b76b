//! `synfab trace`: what a saved spectrum holds.

use std::path::{Path, PathBuf};

use serde::Serialize;
use synfab_model::metrics::median;
use synfab_model::spectrum::{BareComb, Resonance, Resonances, Spectrum};
use synfab_model::units::{Gigahertz, Nanometres, to_db};

use super::output::{Output, table};
use crate::failure::{Failure, Outcome};
use crate::formats::trace::{self, AxisUnit, Given, PowerUnit, Source, Units};
use crate::plot::{Lines, Series, Svg};
use crate::text;

/// The summary lists no more resonances or lines than this.
const ROWS_SHOWN: usize = 200;
/// The grid that is offered has no more channels than the built-in profiles.
const GRID_CHANNELS: usize = 8;
/// Humps that are wider than this share of their frequency are no comb.
const WIDEST_LINE: f64 = 0.002;
/// The plot shows the lowest and the highest sample of this many stretches.
const STRETCHES_DRAWN: usize = 1500;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A spectrum: CSV or other text, JSON, or a MATLAB file
    file: PathBuf,
    /// The column of powers, by name or number, where there are several
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// Draw the trace, with its resonances or lines
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    units: Units,
}

#[derive(Serialize)]
struct Summary {
    points: usize,
    peak_nm: f64,
    /// In `level_unit`, as every level is.
    peak_dbm: f64,
    lowest_nm: f64,
    lowest_dbm: f64,
    level_unit: &'static str,
    start_nm: f64,
    stop_nm: f64,
    /// Samples without a reading, or at or below zero on a linear scale.
    empty_points: usize,
    resolution_nm: Option<f64>,
    format: &'static str,
    column: String,
    axis_unit: AxisUnit,
    power_unit: PowerUnit,
    axis_unit_from: Source,
    power_unit_from: Source,
    #[serde(flatten)]
    ring: Resonances,
    grid: Option<Grid>,
    lines: Vec<CombLine>,
    spacing_ghz: Option<f64>,
    plot: Option<String>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct Grid {
    first_channel_ghz: f64,
    fsr_ghz: f64,
    channels: usize,
}

#[derive(Serialize)]
struct CombLine {
    ghz: f64,
    peak_dbm: f64,
}

/// Rounding gives back the file's own digits after the trip through other units.
fn rounded(value: f64) -> f64 {
    (value * 1e7).round() / 1e7
}

fn nm(ghz: f64) -> f64 {
    rounded(Nanometres::from(Gigahertz(ghz)).0)
}

pub fn run(args: Args, output: Output) -> Outcome {
    let is_svg = |file: &Path| {
        file.extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("svg"))
    };
    if let Some(plot) = args.plot.as_deref().filter(|plot| !is_svg(plot)) {
        return Err(Failure::in_file(
            plot,
            "a plot is SVG; end its name in .svg",
        ));
    }
    let given = Given {
        units: args.units,
        column: args.column.as_deref(),
        shared_column: false,
    };
    let trace = trace::read(&args.file, given)?;
    let (ghz, mw) = (&trace.spectrum.frequency_ghz, &trace.spectrum.power_mw);
    let lit = || (0..mw.len()).filter(|&k| mw[k] > 0.0);
    let by_power = |a: &usize, b: &usize| mw[*a].total_cmp(&mw[*b]);
    let [peak, lowest] = [lit().max_by(by_power), lit().min_by(by_power)].map(|k| k.unwrap_or(0));
    let sample_ghz = (ghz[ghz.len() - 1] - ghz[0]) / ghz.len() as f64;
    let ring = Resonances::find(&trace.spectrum);
    let comb = (BareComb::new(&trace.spectrum).ok())
        .filter(|comb| ring.resonances.is_empty() && comb.peaks_ghz().len() > 1)
        .filter(|comb| comb.width_ghz() < WIDEST_LINE * ghz[0])
        // Spikes of noise are narrow, and keep no spacing.
        .filter(|comb| comb.width_ghz() > 3.5 * sample_ghz || comb.spacing_ghz().is_some());
    let line = |(ghz, mw)| CombLine {
        ghz,
        peak_dbm: to_db(mw),
    };
    let summary = Summary {
        points: mw.len(),
        peak_nm: nm(ghz[peak]),
        peak_dbm: rounded(to_db(mw[peak])),
        lowest_nm: nm(ghz[lowest]),
        lowest_dbm: rounded(to_db(mw[lowest])),
        level_unit: trace.power_unit.scale(),
        start_nm: nm(ghz[mw.len() - 1]),
        stop_nm: nm(ghz[0]),
        empty_points: mw.len() - lit().count(),
        resolution_nm: trace.resolution_nm,
        format: trace.format,
        column: trace.column,
        axis_unit: trace.axis_unit,
        power_unit: trace.power_unit,
        axis_unit_from: trace.sources[0],
        power_unit_from: trace.sources[1],
        grid: ring.fsr_ghz.map(|fsr_ghz| Grid {
            first_channel_ghz: ring.resonances[0].ghz,
            fsr_ghz,
            channels: ring.resonances.len().min(GRID_CHANNELS),
        }),
        ring,
        lines: comb.iter().flat_map(BareComb::tops).map(line).collect(),
        spacing_ghz: comb.and_then(|comb| comb.spacing_ghz()),
        plot: args.plot.as_ref().map(|file| file.display().to_string()),
        warnings: trace.warnings,
    };
    if let Some(plot) = &args.plot {
        text::write(plot, figure(&args.file, &trace.spectrum, &summary).as_str())?;
    }
    output.print(&summary, describe)
}

fn describe(trace: &Summary) -> String {
    let from = |source| match source {
        Source::File => "as the file states",
        Source::Option => "as given",
        Source::Size => "told by the numbers' size",
    };
    let unit = trace.level_unit;
    let mut text = format!(
        "{} points from {:.4} to {:.4} nm, {} of them without power\n\
         Peak: {:.3} {unit} at {:.4} nm\nLowest: {:.3} {unit} at {:.4} nm\n\
         Read as: {}, column {}, in {} ({}) and {} ({})\n",
        trace.points,
        trace.start_nm,
        trace.stop_nm,
        trace.empty_points,
        trace.peak_dbm,
        trace.peak_nm,
        trace.lowest_dbm,
        trace.lowest_nm,
        trace.format,
        text::quote(&trace.column),
        trace.axis_unit,
        from(trace.axis_unit_from),
        trace.power_unit,
        from(trace.power_unit_from),
    );
    if unit == "dB" {
        text += "The levels are relative, and a loss is a dip.\n";
    }
    if let Some(resolution_nm) = trace.resolution_nm {
        text += &format!("Resolution: {resolution_nm} nm\n");
    }
    if !trace.ring.resonances.is_empty() {
        text += &describe_ring(trace);
    }
    if !trace.lines.is_empty() {
        let row = |line: &CombLine| {
            let places = [format!("{:.2}", line.ghz), format!("{:.4}", nm(line.ghz))];
            [&places[..], &[format!("{:.2}", line.peak_dbm)]].concat()
        };
        let spacing = (trace.spacing_ghz).map_or("unevenly spaced".to_owned(), |ghz| {
            format!("{ghz:.3} GHz apart")
        });
        text += &format!("\n{} lines, {spacing}\n", trace.lines.len());
        text += &listing(&["GHz", "nm", unit], trace.lines.iter().map(row));
    }
    if let Some(plot) = &trace.plot {
        text += &format!("Plot: {plot}\n");
    }
    text + &super::fit::warning_lines(&trace.warnings)
}

fn listing(header: &[&str], rows: impl ExactSizeIterator<Item = Vec<String>>) -> String {
    let more = match rows.len().saturating_sub(ROWS_SHOWN) {
        0 => String::new(),
        more => format!("and {more} more, which --json lists\n"),
    };
    table(header, rows.take(ROWS_SHOWN)) + &more
}

fn describe_ring(trace: &Summary) -> String {
    let all = &trace.ring.resonances;
    let row = |one: &Resonance| {
        vec![
            format!("{:.3}", one.ghz),
            format!("{:.4}", nm(one.ghz)),
            format!("{:.4}", one.kappa_ghz),
            format!("{:.2}", one.depth_db),
            format!("{:.0}", one.q),
        ]
    };
    let mut text = format!("\nResonances: {}\n", all.len());
    text += &listing(
        &["GHz", "nm", "κ, GHz", "depth, dB", "loaded Q"],
        all.iter().map(row),
    );
    let [under, over] = [0, 1].map(|k| median(all.iter().map(|one| one.etas()[k])));
    text += &format!(
        "\nη is about {over:.2} or {under:.2}: a dip alone cannot tell η from 1 − η. Sidebands can.\n"
    );
    match &trace.grid {
        Some(grid) => {
            text + &format!(
                "FSR: {0:.4} GHz. For a profile:\n\n\
             grid:\n  first_channel_ghz: {1:.2}\n  fsr_ghz: {0:.4}\n  channels: {2}\n\n",
                grid.fsr_ghz, grid.first_channel_ghz, grid.channels
            )
        }
        None if all.len() > 1 => text + "The dips are not evenly spaced, so they give no FSR.\n",
        None => text,
    }
}

fn figure(file: &Path, spectrum: &Spectrum, summary: &Summary) -> Svg {
    let (ghz, mw) = (&spectrum.frequency_ghz, &spectrum.power_mw);
    let origin_ghz = ghz[0].floor();
    let point = |k: usize| (ghz[k] - origin_ghz, to_db(mw[k]));
    let lit: Vec<_> = (0..mw.len()).filter(|&k| mw[k] > 0.0).collect();
    let extremes = |stretch: &[usize]| {
        let mut sorted = stretch.to_vec();
        sorted.sort_by(|&a, &b| mw[a].total_cmp(&mw[b]));
        let (low, high) = (sorted[0], sorted[sorted.len() - 1]);
        [low.min(high), low.max(high)]
    };
    let drawn = lit
        .chunks(1 + lit.len() / STRETCHES_DRAWN)
        .flat_map(extremes);
    let dips = summary.ring.resonances.iter().map(|one| one.ghz);
    let marks = dips.chain(summary.lines.iter().map(|line| line.ghz));
    let nearest = |mark: f64| {
        let above = ghz
            .partition_point(|&ghz| ghz < mark)
            .clamp(1, ghz.len() - 1);
        above - usize::from(mark - ghz[above - 1] < ghz[above] - mark)
    };
    let marks: Vec<_> = marks.map(nearest).map(point).collect();
    let found = if summary.lines.is_empty() {
        "resonances"
    } else {
        "lines"
    };
    let title = file.file_name().unwrap_or_default().to_string_lossy();
    let x_label = format!("Frequency above {origin_ghz} GHz");
    Lines::new(&title, &x_label, &format!("Level, {}", summary.level_unit))
        .with(Series::line(&summary.column, drawn.map(point)))
        .with_all((!marks.is_empty()).then(|| Series::line(found, marks).dots()))
        .svg()
}
