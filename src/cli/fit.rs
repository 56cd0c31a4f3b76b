//! `synfab fit`: the ring that best explains a powers file.

use std::path::PathBuf;

use serde::Serialize;
use synfab_model::fit::{self, FitError, Options, Parameters};
use synfab_model::ring::{Drive, ORDERS, Ring};

use super::output::{Output, table};
use super::values::{count_in, number_in};
use crate::failure::{Failure, Outcome};
use crate::formats::{MAX_INDEX, powers};

/// The summary lists no more lines of glitches than this.
const GLITCHES_SHOWN: usize = 12;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// CSV with input_channel, output_channel, detuning_ghz and power_db
    #[arg(value_name = "POWERS.csv")]
    powers: PathBuf,
    /// Fit the tones at 1 to this many FSR, and take the others as off
    #[arg(long, value_parser = count_in(0, ORDERS), default_value_t = ORDERS)]
    tones: usize,
    /// Hold the linewidth at this value
    #[arg(long, value_parser = number_in(0.001, 100.0), allow_negative_numbers = true)]
    kappa_ghz: Option<f64>,
    /// Hold the share of the decay that goes into the waveguide
    #[arg(long, value_parser = number_in(0.0, 1.0), allow_negative_numbers = true)]
    eta: Option<f64>,
    /// Hold the loss
    #[arg(long, value_parser = number_in(-100.0, 100.0), allow_negative_numbers = true)]
    loss_db: Option<f64>,
    /// Hold the detuning at which channel 1 is on resonance
    #[arg(long, value_parser = number_in(-1e3, 1e3), allow_negative_numbers = true)]
    offset_ghz: Option<f64>,
    /// Hold the ring's FSR minus the fundamental tone
    #[arg(long, value_parser = number_in(-10.0, 10.0), default_value_t = 0.0, allow_negative_numbers = true)]
    modal_detuning_ghz: f64,
    /// Fit the ring's FSR minus the fundamental tone
    #[arg(long, conflicts_with = "modal_detuning_ghz")]
    free_modal_detuning: bool,
    /// Fit this ring, of a file with a waveguide column
    #[arg(long, value_parser = count_in(1, MAX_INDEX))]
    waveguide: Option<usize>,
}

#[derive(Serialize)]
struct Values {
    #[serde(flatten)]
    drive: Drive,
    #[serde(flatten)]
    ring: Ring,
    offset_ghz: f64,
    modal_detuning_ghz: f64,
}

impl From<Parameters> for Values {
    fn from(parameters: Parameters) -> Self {
        Self {
            drive: parameters.drive,
            ring: parameters.ring,
            offset_ghz: parameters.offset_ghz,
            modal_detuning_ghz: parameters.modal_detuning_ghz,
        }
    }
}

impl Values {
    /// Each value under the fit's name for it, with its unit.
    fn rows(&self) -> Vec<(String, f64, &'static str)> {
        let (drive, ring) = (self.drive, self.ring);
        let j = (0..ORDERS).map(|l| (format!("j{}", l + 1), drive.j_ghz[l], "GHz"));
        let phases = (1..ORDERS).map(|l| (format!("phase{}", l + 1), drive.phase_rad[l], "rad"));
        let others = [
            ("kappa", ring.kappa_ghz, "GHz"),
            ("eta", ring.eta, ""),
            ("offset", self.offset_ghz, "GHz"),
            ("loss", ring.loss_db, "dB"),
            ("modal_detuning", self.modal_detuning_ghz, "GHz"),
        ];
        let others = others.map(|(name, value, unit)| (name.to_owned(), value, unit));
        j.chain(phases).chain(others).collect()
    }
}

#[derive(Serialize)]
struct Fitted {
    #[serde(flatten)]
    values: Values,
    sigma: Values,
    residual_rms_db: f64,
    floor_db: Option<f64>,
    samples: usize,
    glitch_lines: Vec<usize>,
    undetermined: Vec<String>,
    warnings: Vec<String>,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let powers = powers::read(&args.powers, args.waveguide.map(|number| number - 1))?;
    let options = Options {
        tones: args.tones,
        kappa_ghz: args.kappa_ghz,
        eta: args.eta,
        loss_db: args.loss_db,
        offset_ghz: args.offset_ghz,
        modal_detuning_ghz: (!args.free_modal_detuning).then_some(args.modal_detuning_ghz),
        start: None,
    };
    let fit = fit::fit(&powers.samples, &options).map_err(|error| match error {
        FitError::NoSolution => Failure::job(error),
        _ => Failure::in_file(&args.powers, error),
    })?;
    let fitted = Fitted {
        values: fit.parameters.into(),
        sigma: fit.sigma.into(),
        residual_rms_db: fit.residual_rms_db,
        floor_db: fit.floor_db,
        samples: powers.samples.len(),
        glitch_lines: fit.glitches.iter().map(|&at| powers.lines[at]).collect(),
        undetermined: fit.undetermined,
        warnings: fit.warnings,
    };
    output.print(&fitted, summary)
}

fn summary(fit: &Fitted) -> String {
    let rows = fit.values.rows().into_iter().zip(fit.sigma.rows());
    let rows = rows.map(|((name, value, unit), (_, sigma, _))| {
        let (value, sigma) = if fit.undetermined.contains(&name) {
            ("undetermined".to_owned(), String::new())
        } else if sigma == 0.0 {
            (format!("{value:.4}"), "held".to_owned())
        } else {
            (format!("{value:.4}"), format!("{sigma:.4}"))
        };
        vec![name, value, sigma, unit.to_owned()]
    });
    let mut text = table(&["", "value", "standard error", "unit"], rows);
    text += &format!(
        "\nResidual: {:.3} dB rms; {} readings\n",
        fit.residual_rms_db, fit.samples
    );
    if let Some(floor_db) = fit.floor_db {
        text += &format!("Floor: {floor_db:.1} dB\n");
    }
    if !fit.glitch_lines.is_empty() {
        let shown = fit.glitch_lines.iter().take(GLITCHES_SHOWN);
        let mut lines: Vec<_> = shown.map(usize::to_string).collect();
        if fit.glitch_lines.len() > GLITCHES_SHOWN {
            lines.push(format!(
                "and {} more",
                fit.glitch_lines.len() - GLITCHES_SHOWN
            ));
        }
        text += &format!("Lines set aside as glitches: {}\n", lines.join(", "));
    }
    text + &warning_lines(&fit.warnings)
}

pub fn warning_lines(warnings: &[String]) -> String {
    let lines = warnings
        .iter()
        .map(|warning| format!("Warning: {warning}\n"));
    lines.collect()
}
