//! `synfab read`: the settings, and the power at each output.

use std::io::{IsTerminal, Write};
use std::time::Duration;

use super::bench_args::BenchArgs;
use super::fit::warning_lines;
use super::holder::Holder;
use super::output::Output;
use super::remote::RemoteArgs;
use super::set::typed;
use crate::failure::{Failure, Outcome};
use crate::hands::Readout;

const PERIOD: Duration = Duration::from_millis(100);
const BAR_WIDTH: usize = 40;
/// A bar spans this much under the highest power that any output has had.
const BAR_DB: f64 = 40.0;
const LINE_WIDTH: usize = 78;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Go on until Ctrl-C, with a bar and a held maximum for each output; with --json, a line each
    #[arg(long)]
    watch: bool,
    /// End the watch after this many readings
    #[arg(long, value_name = "N", requires = "watch", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let holder = Holder::choose(&args.bench, &args.remote)?;
    let (mut held_dbm, mut shown) = (Vec::new(), 0);
    holder.watch(PERIOD, |readout| {
        if !args.watch {
            return output.print(&readout, summary).map(|()| false);
        }
        held_dbm.resize(readout.outputs_dbm.len(), None);
        for (held, now) in held_dbm.iter_mut().zip(&readout.outputs_dbm) {
            *held = held.iter().chain(now).copied().reduce(f64::max);
        }
        let mut stdout = std::io::stdout().lock();
        let mut text = match (output.json, stdout.is_terminal() && shown > 0) {
            (true, _) => serde_json::to_string(&readout).map_err(Failure::job)? + "\n",
            // Up to the first bar, and over it.
            (_, true) => format!(
                "\x1b[{}A{}",
                held_dbm.len(),
                bars(&readout.outputs_dbm, &held_dbm)
            ),
            _ => format!("\n{}", bars(&readout.outputs_dbm, &held_dbm)),
        };
        if shown == 0 && !output.json {
            text = format!(
                "{}{}{text}",
                settings(&readout),
                warning_lines(&readout.warnings)
            );
        }
        shown += 1;
        // A reader such as `head` may leave early.
        let written = stdout
            .write_all(text.as_bytes())
            .and_then(|()| stdout.flush());
        Ok(written.is_ok() && args.count != Some(shown))
    })
}

fn level(dbm: Option<f64>) -> String {
    dbm.map_or(format!("{:>11}", "dark"), |dbm| format!("{dbm:7.2} dBm"))
}

fn bars(now_dbm: &[Option<f64>], held_dbm: &[Option<f64>]) -> String {
    let top_dbm = held_dbm
        .iter()
        .flatten()
        .fold(f64::MIN, |top, &dbm| top.max(dbm));
    let length = |dbm: Option<f64>| {
        dbm.map_or(0, |dbm| {
            ((1.0 + (dbm - top_dbm) / BAR_DB) * BAR_WIDTH as f64).round() as usize
        })
    };
    let bar = |(output, (&now, &held)): (usize, (&Option<f64>, &Option<f64>))| {
        let cells = (1..=BAR_WIDTH).map(|cell| match cell {
            _ if cell <= length(now) => '#',
            _ if cell == length(held) => '|',
            _ => '.',
        });
        format!(
            "{:>2} {} {}  max {}\n",
            output + 1,
            level(now),
            String::from_iter(cells),
            level(held)
        )
    };
    now_dbm.iter().zip(held_dbm).enumerate().map(bar).collect()
}

/// As `set` takes them. Heaters and tones that are at zero, and parts without a state, are left out.
fn settings(readout: &Readout) -> String {
    let is_idle = |name: &str, value: &serde_json::Value| {
        let is_part = name.starts_with("mzi.") || name.starts_with("ring.");
        (is_part && value.is_null())
            || (*value == 0.0 && (name.ends_with(".mw") || name.contains(".tone.")))
    };
    let mut text = if readout.simulated {
        "(Simulated.)\n"
    } else {
        ""
    }
    .to_owned();
    let (mut width, mut kind) = (0, "");
    for (name, value) in readout
        .settings
        .iter()
        .filter(|(name, value)| !is_idle(name, value))
    {
        let (word, own) = (
            format!("{name}={}", typed(value)),
            name.split_once('.').map_or("port", |it| it.0),
        );
        if width > 0 {
            let breaks = own != kind || width + 2 + word.len() > LINE_WIDTH;
            text += if breaks { "\n" } else { "  " };
            width = if breaks { 0 } else { width + 2 };
        }
        (width, kind) = (width + word.len(), own);
        text += &word;
    }
    text + "\nEvery other heater and tone is at zero.\n"
}

fn summary(readout: &Readout) -> String {
    let outputs = (1..)
        .zip(&readout.outputs_dbm)
        .map(|(output, &dbm)| format!("output {output:>2} {}\n", level(dbm)));
    format!(
        "{}\n{}{}",
        settings(readout),
        String::from_iter(outputs),
        warning_lines(&readout.warnings)
    )
}

#[test]
fn a_bar_marks_its_held_maximum() {
    let drawn = bars(&[Some(-20.0), None], &[Some(-10.0), None]);
    let wanted = format!(
        " 1  -20.00 dBm {}{}|  max  -10.00 dBm",
        "#".repeat(30),
        ".".repeat(9)
    );
    assert_eq!(drawn.lines().next(), Some(&*wanted));
    assert!(drawn.ends_with("dark\n"));
}
