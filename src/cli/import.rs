//! `synfab import`: saved traces to a powers file and a matrix.

use std::path::{Path, PathBuf};

use serde::Serialize;
use synfab_model::fit::Sample;
use synfab_model::metrics::mean;
use synfab_model::ring::square;
use synfab_model::units::{from_db, to_db};

use super::fit::warning_lines;
use super::model::matrix_table;
use super::output::Output;
use super::values::{count_in, number_in};
use crate::failure::{Failure, Outcome};
use crate::formats::matrix::Matrix;
use crate::formats::sweeps::{self, Imported, Settings};
use crate::formats::trace::Units;
use crate::formats::{MAX_INDEX, powers};
use crate::text;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// CSV with file, input_channel, detuning_ghz and reference; or one trace of a comb
    #[arg(value_name = "MANIFEST.csv")]
    manifest: PathBuf,
    /// Where to write the powers [default: MANIFEST-powers.csv]
    #[arg(long, value_name = "FILE")]
    powers_out: Option<PathBuf>,
    /// Where to write the matrix [default: MANIFEST-matrix.json]
    #[arg(long, value_name = "FILE")]
    matrix_out: Option<PathBuf>,
    /// Spacing of the lines, which is the fundamental tone [default: 10, or without a reference the comb's own]
    #[arg(long, value_parser = number_in(0.1, 1000.0), allow_negative_numbers = true)]
    fsr_ghz: Option<f64>,
    /// The column of powers, by name or number, where a trace has several and its row names none
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// Channels in the band
    #[arg(long, value_parser = count_in(1, MAX_INDEX), default_value_t = 8)]
    channels: usize,
    /// The matrix is made of the traces whose detuning is nearest to this
    #[arg(long, value_parser = number_in(-1e3, 1e3), default_value_t = 0.0, allow_negative_numbers = true)]
    detuning_ghz: f64,
    /// How far the reference traces lie below the power launched into the ring
    #[arg(long, value_parser = number_in(-100.0, 100.0), default_value_t = 0.0, allow_negative_numbers = true)]
    reference_loss_db: f64,
    #[command(flatten)]
    units: Units,
}

#[derive(Serialize)]
struct MatrixFile {
    #[serde(flatten)]
    matrix: Matrix,
    detuning_ghz: f64,
    fsr_ghz: f64,
    /// `reference`, or `comb` for the sum of each trace's lines.
    relative_to: &'static str,
    /// Which entries are the floor rather than a line.
    upper_bound: Vec<Vec<bool>>,
    /// The inputs, from 1, that have lines taken from the trace of another.
    copied_inputs: Vec<usize>,
}

#[derive(Serialize)]
struct Written {
    powers: String,
    matrix: String,
    traces: usize,
    lines: usize,
    upper_bounds: usize,
    #[serde(flatten)]
    contents: MatrixFile,
    warnings: Vec<String>,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let settings = Settings {
        fsr_ghz: args.fsr_ghz,
        column: args.column.clone(),
        channels: args.channels,
        reference_loss_db: args.reference_loss_db,
        units: args.units,
    };
    let mut imported = sweeps::import(&args.manifest, &settings)?;
    let beside = |ending: &str| {
        let mut name = args.manifest.file_stem().unwrap_or_default().to_owned();
        name.push(ending);
        args.manifest.with_file_name(name)
    };
    let powers_out = (args.powers_out.clone()).unwrap_or_else(|| beside("-powers.csv"));
    let matrix_out = (args.matrix_out.clone()).unwrap_or_else(|| beside("-matrix.json"));
    let entries = imported.entries.iter();
    let inputs = entries.flat_map(|entry| entry.reference.iter().chain([&entry.file]));
    for input in inputs.chain([&args.manifest]) {
        if same_file(input, &powers_out) || same_file(input, &matrix_out) {
            return Err(Failure::in_file(
                input,
                "an output would overwrite this input",
            ));
        }
    }
    if same_file(&powers_out, &matrix_out) {
        return Err(Failure::in_file(&matrix_out, "both outputs name this file"));
    }

    let contents = matrix(&mut imported, &args);
    let json = serde_json::to_string(&contents).map_err(Failure::job)?;
    powers::write(&powers_out, &imported.samples)?;
    text::write(&matrix_out, json + "\n")?;
    let written = Written {
        powers: powers_out.display().to_string(),
        matrix: matrix_out.display().to_string(),
        traces: imported.entries.len(),
        lines: imported.samples.len(),
        upper_bounds: imported
            .samples
            .iter()
            .filter(|line| line.upper_bound)
            .count(),
        contents,
        warnings: imported.warnings,
    };
    output.print(&written, summary)
}

fn same_file(a: &Path, b: &Path) -> bool {
    let resolved = |path: &Path| {
        path.canonicalize()
            .or_else(|_| std::path::absolute(path))
            .ok()
    };
    resolved(a) == resolved(b)
}

fn matrix(imported: &mut Imported, args: &Args) -> MatrixFile {
    let distance = |ghz: &f64| (ghz - args.detuning_ghz).abs();
    let detuning_ghz = (imported.entries.iter().map(|entry| entry.detuning_ghz))
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .unwrap_or(0.0);
    let mut by_input: Vec<Vec<&Sample>> = vec![Vec::new(); args.channels];
    for line in imported.lines.iter().flatten() {
        if line.detuning_ghz == detuning_ghz {
            by_input[line.input as usize].push(line);
        }
    }
    // A line that was not measured from its own input is taken from the nearest that has it.
    let cells = square(args.channels, |n, m| {
        let at_step = |line: &&Sample| line.output - line.input == n as i32 - m as i32;
        let has_step = |&input: &usize| by_input[input].iter().any(at_step);
        let source = (0..args.channels)
            .filter(has_step)
            .min_by_key(|input| input.abs_diff(m))?;
        let repeats = || by_input[source].iter().copied().filter(at_step);
        let power = mean(repeats().map(|line| from_db(line.power_db)));
        Some((power, repeats().all(|line| line.upper_bound), source))
    });
    let borrows = |&m: &usize| {
        cells
            .iter()
            .any(|row| row[m].is_some_and(|cell| cell.2 != m))
    };
    let copied_inputs: Vec<_> = (0..args.channels).filter(borrows).map(|m| m + 1).collect();
    if !copied_inputs.is_empty() {
        let inputs: Vec<_> = copied_inputs.iter().map(usize::to_string).collect();
        imported.warnings.push(format!(
            "the traces at {detuning_ghz} GHz lack lines of input {}; the matrix takes them from \
             the nearest input that has them",
            inputs.join(", ")
        ));
    }
    let unseen = cells.iter().flatten().filter(|cell| cell.is_none()).count();
    if unseen > 0 {
        imported.warnings.push(format!(
            "{unseen} entries of the matrix lie outside every trace's span, and were set to 0"
        ));
    }
    let cell = |n: usize, m: usize| cells[n][m].unwrap_or_default();
    MatrixFile {
        matrix: Matrix::of_powers(square(args.channels, |n, m| cell(n, m).0)),
        detuning_ghz,
        fsr_ghz: imported.fsr_ghz,
        relative_to: match imported.entries[0].reference {
            Some(_) => "reference",
            None => "comb",
        },
        upper_bound: square(args.channels, |n, m| cell(n, m).1),
        copied_inputs,
    }
}

fn summary(written: &Written) -> String {
    let transfer = written
        .contents
        .matrix
        .transfer
        .as_deref()
        .unwrap_or_default();
    let level = |n: usize, m: usize| match (transfer[n][m], written.contents.upper_bound[n][m]) {
        (0.0, _) => "-".to_owned(),
        (power, true) => format!("<{:.1}", to_db(power)),
        (power, false) => format!("{:.1}", to_db(power)),
    };
    format!(
        "{} traces gave {} lines {:.3} GHz apart, {} of them upper bounds.\n\n\
         Delivered power at a detuning of {} GHz, dB (< is under the floor)\n{}\n\
         Powers, for `synfab fit`: {}\nMatrix, for `synfab route --matrix`: {}\n{}",
        written.traces,
        written.lines,
        written.contents.fsr_ghz,
        written.upper_bounds,
        written.contents.detuning_ghz,
        matrix_table(transfer.len(), level),
        written.powers,
        written.matrix,
        warning_lines(&written.warnings),
    )
}
