//! `synfab compare`: what changed between two runs.

use std::path::PathBuf;

use super::output::{Output, table};
use crate::failure::Outcome;
use crate::history::{Change, Comparison, LEAST_LINE_DB, SIGNIFICANT, compare, short_name};
use crate::report::{date, with_error};
use crate::store::{Run, RunId, Store};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The earlier run, as `synfab runs` lists it
    #[arg(value_name = "RUN")]
    before: RunId,
    /// The later run
    #[arg(value_name = "RUN")]
    after: RunId,
    /// List every value, and not only those that changed
    #[arg(long)]
    all: bool,
    /// The folder of the store
    #[arg(long, value_name = "DIR", default_value = "synfab-data")]
    data: PathBuf,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let comparison = compare(&Store::open_existing(&args.data)?, args.before, args.after)?;
    output.print(&comparison, |it| summary(it, args.all))
}

fn introduced(run: &Run) -> String {
    format!(
        "Run {}: {} on {}{}, {}, {}{}\n",
        run.id,
        run.command,
        run.chip,
        if run.simulated { " (simulated)" } else { "" },
        date(&run.started),
        run.status,
        run.note
            .as_ref()
            .map_or(String::new(), |note| format!(": {note}"))
    )
}

fn summary(comparison: &Comparison, all: bool) -> String {
    let mut text = introduced(&comparison.before) + &introduced(&comparison.after);
    if !comparison.same_chip {
        text += "Warning: these runs are not of the same chip\n";
    }
    for (steps, words) in [
        (&comparison.shared, "Both use the same calibration of"),
        (&comparison.unmatched, "Only one of them has"),
    ] {
        if !steps.is_empty() {
            text += &format!("{words}: {}\n", steps.join(", "));
        }
    }
    if !comparison.settings.is_empty() {
        text += "\nSettings that differ:\n";
    }
    for setting in &comparison.settings {
        text += &format!(
            "  {}: {} → {}\n",
            setting.name, setting.before, setting.after
        );
    }
    text + &values(comparison, all) + &matrices(comparison)
}

fn values(comparison: &Comparison, all: bool) -> String {
    let runs = [&comparison.before, &comparison.after].map(|run| format!("run {}", run.id));
    let tabled = |changes: &[&Change]| {
        let rows = changes.iter().map(|it| {
            let errors = it.sigma.map(|sigma| format!("{:+.1}σ", it.change / sigma));
            vec![
                it.step.to_owned(),
                short_name(&it.part).to_owned(),
                it.name.clone(),
                with_error(it.before, it.before_sigma),
                with_error(it.after, it.after_sigma),
                errors.unwrap_or_else(|| with_error(it.change, None)),
            ]
        });
        match changes.is_empty() {
            true => String::new(),
            false => table(
                &["step", "part", "value", &runs[0], &runs[1], "change"],
                rows,
            ),
        }
    };
    let (mut judged, mut others): (Vec<_>, Vec<_>) =
        comparison.values.iter().partition(|it| it.sigma.is_some());
    let mut text = String::new();
    if !judged.is_empty() {
        let (count, changed) = (
            judged.len(),
            judged.iter().filter(|it| it.significant).count(),
        );
        judged.retain(|it| all || it.significant);
        text += &format!(
            "\n{changed} of {count} values changed by over {SIGNIFICANT} standard errors (σ).\n{}",
            tabled(&judged)
        );
    }
    if !others.is_empty() {
        let every = others.clone();
        let is_largest = |own: &Change| {
            let fellows = every
                .iter()
                .filter(|it| (it.step, &it.name) == (own.step, &own.name));
            let largest = fellows.max_by(|a, b| a.change.abs().total_cmp(&b.change.abs()));
            own.change != 0.0 && largest.is_some_and(|it| it.part == own.part)
        };
        others.retain(|it| all || is_largest(it));
        let which = if all {
            ""
        } else {
            " The largest change of each kind:"
        };
        text += &format!(
            "\n{} values have no error bar.{which}\n{}",
            every.len(),
            tabled(&others)
        );
    }
    text
}

fn matrices(comparison: &Comparison) -> String {
    if comparison.matrices.is_empty() {
        return String::new();
    }
    let rows = comparison.matrices.iter().map(|ring| {
        let line = ring.largest;
        vec![
            (ring.ring + 1).to_string(),
            ring.lines.to_string(),
            ring.significant
                .map_or("-".to_owned(), |count| count.to_string()),
            format!("{:.2}", ring.rms_db),
            format!("{:+.2}", line.change_db),
            format!("{} → {}", line.input_channel, line.output_channel),
            line.detuning_ghz.to_string(),
        ]
    });
    let over = format!("over {SIGNIFICANT}σ");
    let header = [
        "ring",
        "lines",
        &over,
        "rms, dB",
        "largest, dB",
        "channels",
        "detuning, GHz",
    ];
    let hint = match comparison
        .matrices
        .iter()
        .any(|it| it.significant.is_some())
    {
        true => "",
        false => "Lines have error bars only after `synfab measure --repeats 2` or more.\n",
    };
    format!(
        "\nChange of the measured lines above {LEAST_LINE_DB} dB:\n{}{hint}",
        table(&header, rows)
    )
}
