//! `synfab runs`: what the store holds.

use std::path::PathBuf;

use super::output::{Output, table};
use super::values::count_in;
use crate::failure::{Failure, Outcome};
use crate::report::duration;
use crate::store::{Run, RunId, Store};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Show this run alone; with --json, also the result that it printed
    #[arg(value_name = "ID")]
    run: Option<RunId>,
    /// Give that run this note in place of any other; "" takes it away
    #[arg(
        long,
        value_name = "TEXT",
        requires = "run",
        allow_hyphen_values = true
    )]
    note: Option<String>,
    /// List this many of the newest
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = count_in(1, 1_000_000))]
    last: usize,
    /// The folder of the store
    #[arg(long, value_name = "DIR", default_value = "synfab-data")]
    data: PathBuf,
}

#[derive(serde::Serialize)]
struct WithResult {
    #[serde(flatten)]
    run: Run,
    result: Option<serde_json::Value>,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let store = Store::open_existing(&args.data)?;
    let Some(id) = args.run else {
        return output.print(&store.runs(args.last)?, |runs| listing(runs));
    };
    if let Some(note) = &args.note {
        store.set_note(id, note)?;
    }
    let run = store.run(id)?;
    // A scan's result can take hundreds of megabytes to parse, and the summary does not show it.
    let stored = output.json.then(|| store.result(id).ok()).flatten();
    let result = stored.map(|json| serde_json::from_str(&json));
    let result = result.transpose().map_err(Failure::job)?;
    output.print(&WithResult { run, result }, |WithResult { run, .. }| {
        let error = run.error.iter().map(|error| format!("Error: {error}\n"));
        let report = run
            .report
            .iter()
            .map(|path| format!("Report: {}\n", path.display()));
        listing(std::slice::from_ref(run)) + &error.chain(report).collect::<String>()
    })
}

fn listing(runs: &[Run]) -> String {
    let row = |run: &Run| {
        vec![
            run.id.to_string(),
            run.started.clone(),
            run.command.clone(),
            format!(
                "{}{}",
                run.chip,
                if run.simulated { " (simulated)" } else { "" }
            ),
            run.status.to_string(),
            run.readings.to_string(),
            run.bench_seconds.map_or("-".to_owned(), duration),
        ]
    };
    let header = [
        "run",
        "started",
        "command",
        "chip",
        "status",
        "readings",
        "bench time",
    ];
    // A note stands under its row, where it widens no column.
    let notes = [None]
        .into_iter()
        .chain(runs.iter().map(|run| run.note.as_ref()));
    let noted = |(line, note): (&str, Option<&String>)| match note {
        Some(note) => format!("{line}\n     {note}\n"),
        None => format!("{line}\n"),
    };
    table(&header, runs.iter().map(row))
        .lines()
        .zip(notes)
        .map(noted)
        .collect()
}
