//! `synfab history`: each calibrated value over time.

use std::path::PathBuf;

use serde::Serialize;

use super::calibrate::tabled;
use super::output::Output;
use super::values::count_in;
use crate::failure::{Failure, Outcome};
use crate::history::{History, Series, short_name};
use crate::report::{self, history};
use crate::store::{RunId, Store};
use crate::text::quote;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// List every point of these values, such as kappa_ghz [default: one row for each value]
    #[arg(value_name = "VALUE")]
    names: Vec<String>,
    /// Only these parts, such as ring-3, mzi-7 or port-2
    #[arg(long, alias = "parts", value_name = "PART,PART", value_delimiter = ',')]
    part: Vec<String>,
    /// Of the chip that this run was made on [default: the one last calibrated]
    #[arg(long, value_name = "ID")]
    run: Option<RunId>,
    /// Take this many of the newest calibrations of each step
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = count_in(1, 10_000))]
    last: usize,
    /// Write the page of plots here [default: reports/history.html in the data folder]
    #[arg(long, short, value_name = "FILE.html")]
    out: Option<PathBuf>,
    /// The folder of the store
    #[arg(long, value_name = "DIR", default_value = "synfab-data")]
    data: PathBuf,
}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    history: History,
    /// Null if the data folder is write-protected.
    report: Option<PathBuf>,
}

/// Keeps the series whose `key` is one of `wanted`, whatever its case and punctuation.
fn narrow(
    history: &mut History,
    wanted: &[String],
    what: &str,
    key: fn(&Series) -> &str,
) -> Outcome {
    let plain = |text: &str| {
        text.to_lowercase()
            .replace(|it: char| !it.is_alphanumeric(), "")
    };
    let is = |series: &Series, name: &str| plain(key(series)) == plain(name);
    if let Some(absent) = wanted
        .iter()
        .find(|name| !history.series.iter().any(|it| is(it, name)))
    {
        let mut known = Vec::new();
        for name in history.series.iter().map(key) {
            known.extend((!known.contains(&name)).then_some(name));
        }
        let cause = format!(
            "there is no {what} {}, only {}",
            quote(absent),
            known.join(", ")
        );
        return Err(Failure::bad_input(cause));
    }
    (history.series).retain(|it| wanted.is_empty() || wanted.iter().any(|name| is(it, name)));
    Ok(())
}

pub fn run(args: Args, output: Output) -> Outcome {
    if let Some(file) = &args.out
        && !file
            .extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("html"))
    {
        return Err(Failure::in_file(file, "end the page's name in .html"));
    }
    let store = Store::open_existing(&args.data)?;
    let mut history = History::of(&store, args.run, args.last)?;
    narrow(&mut history, &args.names, "value", |it| &it.name)?;
    narrow(&mut history, &args.part, "part", |it| short_name(&it.part))?;
    let path = (args.out.clone()).unwrap_or_else(|| store.folder().join("reports/history.html"));
    let report = match report::save(&path, &history::page(&history)) {
        Ok(()) => Some(path),
        Err(failure) if args.out.is_none() => {
            eprintln!("Warning: {failure}; --out puts the plots elsewhere");
            None
        }
        Err(failure) => return Err(failure),
    };
    output.print(&Shown { history, report }, |Shown { history, report }| {
        let simulated = if history.simulated {
            " (simulated)"
        } else {
            ""
        };
        let mut text = format!("History of {}{simulated}\n", history.chip);
        if args.names.is_empty() {
            text += &format!("\n{}", tabled(history::overview_rows(history)));
            text += "`synfab history VALUE` lists every point of one.\n";
        }
        for quantity in history
            .quantities()
            .iter()
            .filter(|_| !args.names.is_empty())
        {
            let rows = tabled(history::point_rows(history, quantity));
            text += &format!(
                "\n{}, from `{}`\n{rows}",
                quantity[0].name, quantity[0].step
            );
        }
        let noted = history
            .runs
            .iter()
            .filter_map(|run| Some((run.id, run.note.as_ref()?)));
        text += "\n";
        text.extend(noted.map(|(run, note)| format!("Run {run}: {note}\n")));
        text.extend(
            report
                .iter()
                .map(|path| format!("Plots: {}\n", path.display())),
        );
        text
    })
}
