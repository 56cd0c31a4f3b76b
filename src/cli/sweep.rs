//! `synfab sweep`: one setting against the meter.

use super::bench_args::BenchArgs;
use super::calibrate::tabled;
use super::fit::warning_lines;
use super::holder::Holder;
use super::output::{Output, table};
use super::remote::{JobArgs, NoteArgs};
use super::values::number_in;
use crate::failure::Outcome;
use crate::hands::Swept;
use crate::operation::Operation;
use crate::report::{levels, sweep};

/// The summary lists no more resonances than this.
const ROWS_SHOWN: usize = 40;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A setting that is a number, as `synfab set --help` lists them
    #[arg(value_name = "NAME")]
    name: String,
    /// It may run downwards
    #[arg(value_name = "FIRST:LAST:STEP", value_parser = range, allow_hyphen_values = true)]
    range: [f64; 3],
    /// Read the analyser's lines in place of the meter
    #[arg(long, alias = "analyzer", alias = "osa")]
    analyser: bool,
    #[command(flatten)]
    noted: NoteArgs,
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    job: JobArgs,
}

fn range(text: &str) -> Result<[f64; 3], String> {
    let numbers: Vec<_> = Result::from_iter(text.split(':').map(number_in(-1e6, 1e6)))?;
    numbers
        .try_into()
        .map_err(|_| "write FIRST:LAST:STEP, such as 0:60:1".to_owned())
}

pub fn run(args: Args, output: Output) -> Outcome {
    let [first, last, step] = args.range;
    let operation = Operation::Sweep {
        name: args.name,
        first,
        last,
        step,
        analyser: args.analyser,
        if_live: args.job.if_live,
        note: args.noted.note,
    };
    let swept = Holder::choose(&args.bench, &args.job.remote)?.perform(&operation)?;
    output.print(&swept, summary)
}

fn summary(swept: &Swept) -> String {
    let extremes = |output: usize| {
        let points = || {
            swept
                .values
                .iter()
                .zip(&swept.outputs_dbm)
                .filter_map(|(x, point)| Some((x, point[output]?)))
        };
        let ends = [
            points().min_by(|a, b| a.1.total_cmp(&b.1))?,
            points().max_by(|a, b| a.1.total_cmp(&b.1))?,
        ];
        let cells = ends
            .into_iter()
            .flat_map(|(x, dbm)| [format!("{dbm:.2}"), ((x * 1e4).round() / 1e4).to_string()]);
        Some(
            [(output + 1).to_string()]
                .into_iter()
                .chain(cells)
                .collect(),
        )
    };
    let outputs = (0..swept.outputs_dbm.first().map_or(0, Vec::len)).filter_map(extremes);
    let simulated = if swept.simulated { " (simulated)" } else { "" };
    let mut text = format!(
        "Run {} on {}{simulated}: sweep of {}\n\n",
        swept.run, swept.chip, swept.name
    );
    text += &table(
        &["output", "lowest, dBm", "at", "highest, dBm", "at"],
        outputs,
    );
    let (header, mut rows) = sweep::resonance_rows(swept);
    if !rows.is_empty() {
        let more = rows.split_off(rows.len().min(ROWS_SHOWN)).len();
        text += &format!("\n{}", tabled((header, rows)));
        text.extend((more > 0).then(|| format!("and {more} more, which the report lists\n")));
    }
    text += "\n";
    text.extend(
        sweep::sentences(swept)
            .into_iter()
            .map(|sentence| sentence + "\n"),
    );
    format!(
        "{text}{}{}\n{} The setting is back as it was.\nReport: {}",
        warning_lines(&swept.warnings),
        levels(swept.highest),
        sweep::cost(swept),
        swept.report.display()
    )
}
