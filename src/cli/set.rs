//! `synfab set`: settings by name.

use serde_json::Value;

use super::bench_args::BenchArgs;
use super::fit::warning_lines;
use super::holder::Holder;
use super::output::Output;
use super::remote::JobArgs;
use crate::failure::{Failure, Outcome};
use crate::hands::{Settings, Taken};
use crate::operation::Operation;
use crate::text::quote;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// laser.on, laser.ghz, laser.nm, laser.dbm, input, output, mzi.N.mw, ring.N.mw, rf.G.ghz,
    /// rf.G.tone.L.v, rf.G.tone.L.rad; once calibrated also mzi.N.state and ring.N.detuning_ghz
    #[arg(value_name = "NAME=VALUE", required = true, value_parser = assignment)]
    settings: Vec<(String, String)>,
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    job: JobArgs,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text
        .split_once('=')
        .ok_or("write NAME=VALUE, such as mzi.3.mw=12")?;
    Ok((name.to_owned(), value.to_owned()))
}

/// A value as it would be typed.
pub fn typed(value: &Value) -> String {
    match value {
        Value::Null => "?".to_owned(),
        Value::String(word) => word.clone(),
        Value::Number(number) => number.as_f64().unwrap_or_default().to_string(),
        other => other.to_string(),
    }
}

pub fn run(args: Args, output: Output) -> Outcome {
    let mut settings = Settings::new();
    for (name, value) in args.settings {
        if settings.insert(name.clone(), value.into()).is_some() {
            return Err(Failure::bad_input(format!(
                "{} is given twice",
                quote(&name)
            )));
        }
    }
    let operation = Operation::Set {
        settings,
        if_live: args.job.if_live,
    };
    let taken = Holder::choose(&args.bench, &args.job.remote)?.perform(&operation)?;
    output.print(&taken, |taken: &Taken| {
        let lines = taken
            .settings
            .iter()
            .map(|(name, value)| format!("{name} = {}\n", typed(value)));
        let bench = if taken.simulated {
            "simulated bench"
        } else {
            "bench"
        };
        format!(
            "{}{}The {bench} stays so until `synfab off`.",
            String::from_iter(lines),
            warning_lines(&taken.warnings)
        )
    })
}
