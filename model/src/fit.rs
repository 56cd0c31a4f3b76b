//! Fits the coupled-mode model to measured line powers.
//!
//! A search from many starts matches amplitudes, whose landscape is smooth. Its best minima are
//! then polished in dB under a Cauchy loss, with the analyser's floor as one more unknown.

mod data;
mod descent;
mod judge;
mod lattice;
mod noise;
mod round_trip;
mod search;
mod sidebands;
#[cfg(test)]
mod tests;
mod unknowns;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::ring::{Drive, ORDERS, Ring, Transfer, square};
use crate::units::{from_db, to_db};
use data::Data;
use lattice::Lattice;
use unknowns::Unknowns;

/// The furthest that a sample's output may lie from its input, in channels.
pub const MAX_STEP: i32 = 256;

/// The power of one line, relative to the power launched. Channels count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub input: i32,
    pub output: i32,
    /// The laser's distance from the input channel's place on the grid that the tones span.
    pub detuning_ghz: f64,
    pub power_db: f64,
    /// The line is under the floor: its power is at most `power_db`.
    pub upper_bound: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameters {
    pub drive: Drive,
    pub ring: Ring,
    /// The detuning at which channel 0 is on resonance.
    pub offset_ghz: f64,
    /// The ring's FSR minus the fundamental tone. Channel `m` resonates at a detuning of
    /// `offset_ghz + m * modal_detuning_ghz`.
    pub modal_detuning_ghz: f64,
}

impl Parameters {
    /// The power delivered, with the loss and without any floor.
    pub fn power_db(&self, input: i32, output: i32, detuning_ghz: f64) -> f64 {
        let step = output - input;
        let lines = self.lines(input, detuning_ghz, step.abs());
        to_db(lines[(step + step.abs()) as usize].norm_sqr()) - self.ring.loss_db
    }

    /// The power delivered between channels `0..channels`.
    pub fn transfer(&self, detuning_ghz: f64, channels: usize) -> Transfer {
        let (fields, kept) = (
            self.scattering(detuning_ghz, channels),
            from_db(-self.ring.loss_db),
        );
        square(channels, |n, m| kept * fields[n][m].norm_sqr())
    }

    /// `S` between channels `0..channels`, before the loss.
    pub fn scattering(&self, detuning_ghz: f64, channels: usize) -> Vec<Vec<Complex64>> {
        let reach = channels as i32;
        let columns: Vec<_> = (0..reach)
            .map(|input| self.lines(input, detuning_ghz, reach))
            .collect();
        square(channels, |n, m| columns[m][channels + n - m])
    }

    /// The fields from `reach` channels under `input` to as many above it, before the loss.
    pub fn lines(&self, input: i32, detuning_ghz: f64, reach: i32) -> Vec<Complex64> {
        if let Some(fsr_ghz) = self.ring.fsr_ghz {
            return round_trip::lines(self, fsr_ghz, input, detuning_ghz, reach);
        }
        let mut lattice = Lattice::new(lattice::EXACT);
        lattice.solve(&Unknowns::from(self), input, detuning_ghz, reach);
        (-reach..=reach)
            .map(|step| lattice.amplitude(step))
            .collect()
    }
}

/// A parameter that is `Some` is held at that value, and one that is `None` is fitted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Options {
    /// The tones at 1 to `tones` FSR are fitted, and the others are off.
    pub tones: usize,
    pub kappa_ghz: Option<f64>,
    pub eta: Option<f64>,
    pub loss_db: Option<f64>,
    pub offset_ghz: Option<f64>,
    pub modal_detuning_ghz: Option<f64>,
    /// Skips the search. The fit ends in the nearest minimum and does not look for rivals.
    pub start: Option<Parameters>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            tones: ORDERS,
            kappa_ghz: None,
            eta: None,
            loss_db: None,
            offset_ghz: None,
            modal_detuning_ghz: Some(0.0),
            start: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fit {
    /// With the first phase 0.
    pub parameters: Parameters,
    /// Standard errors: 0 for what was held, and large but finite for what is undetermined.
    pub sigma: Parameters,
    /// Over the samples that are neither glitches nor upper bounds.
    pub residual_rms_db: f64,
    pub warnings: Vec<String>,
    /// What the data do not fix, by the names `j1`, `phase2`, `kappa`, `eta`, `offset`, `loss`
    /// and `modal_detuning`.
    pub undetermined: Vec<String>,
    /// The places in the list of the samples that lie far from the fit.
    pub glitches: Vec<usize>,
    /// The power that the analyser adds to every line, if the data show any.
    pub floor_db: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FitError {
    #[error(
        "{found} lines above the floor cannot fix {unknowns} unknowns; measure more lines, \
         or hold some parameters"
    )]
    TooFewSamples { found: usize, unknowns: usize },
    #[error(
        "sample {} is not finite, or its output is over {MAX_STEP} channels from its input",
        .0 + 1
    )]
    BadSample(usize),
    #[error("{0} is out of range")]
    BadOption(&'static str),
    #[error("no ring matches these powers")]
    NoSolution,
}

pub fn fit(samples: &[Sample], options: &Options) -> Result<Fit, FitError> {
    unknowns::check(options)?;
    // Whoever gives a start knows which tones were played.
    if options.start.is_some() || options.tones == 0 {
        return fit_as_asked(samples, options);
    }
    if samples
        .iter()
        .any(|sample| sidebands::is_lit_sideband(&sample))
    {
        let fit = fit_as_asked(samples, options)?;
        if sidebands::are_seen(samples, &fit) {
            return Ok(sidebands::mark_unread(fit, samples, options.tones));
        }
    }
    let undriven = fit_as_asked(
        samples,
        &Options {
            tones: 0,
            ..*options
        },
    )?;
    Ok(sidebands::mark_all_unseen(undriven, options.tones))
}

fn fit_as_asked(samples: &[Sample], options: &Options) -> Result<Fit, FitError> {
    let data = Data::new(samples, options)?;
    let candidates = match &options.start {
        Some(start) => vec![search::from_start(&data, start)],
        None => search::from_anywhere(&data),
    };
    let (best, rivals) = noise::polish(&data, candidates).ok_or(FitError::NoSolution)?;
    judge::judge(samples, &data, &best, &rivals).ok_or(FitError::NoSolution)
}
