//! Fits one ring to sweeps as a bench takes them.
//!
//! Unlike [`crate::fit`], it trusts neither the laser's dial nor the path's loss. Each sweep has
//! a landing error and a gain of its own, and the path has ripple, all fitted under priors. The
//! ruler for the linewidth is then the tones' frequency: tones that slip against the FSR detune
//! each line by an exactly known amount.

mod errors;
mod problem;
mod ripple;
#[cfg(test)]
mod tests;

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use crate::fit::Parameters;
use crate::least_squares::{Problem, minimise};
use crate::ring::{Drive, ORDERS, Ring};
use crate::spectrum::Line;
use crate::units::from_db;
use errors::{Errors, FIRST_NOISE};
use problem::{Sweeps, place};
pub use ripple::Ripple;

const MOST_RIPPLES: usize = 2;

/// What was read at one landing of the laser. Powers may be on any scale.
#[derive(Clone, Debug, PartialEq)]
pub struct Sweep {
    /// From the moment for which the ring's offset is wanted.
    pub time_s: f64,
    /// The laser's dial, above the first channel.
    pub laser_ghz: f64,
    /// How many resonances above the one whose offset is wanted.
    pub mode: f64,
    /// How far above its resonance the laser was expected to be, by the start's FSR.
    pub detuning_ghz: f64,
    /// `None` with the RF off.
    pub fundamental_ghz: Option<f64>,
    /// Empty for a reference.
    pub lines: Vec<Line>,
    /// All lines together, by a meter or by the analyser.
    pub total: Option<f64>,
}

/// A ring, and the path through it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    /// Its loss is part of the path's, and is only passed on.
    pub ring: Ring,
    pub fsr_ghz: f64,
    pub drive: Drive,
    /// How far the resonance lies above where it was expected.
    pub offset_ghz: f64,
    pub drift_ghz_per_s: f64,
    /// The share of the light that passes the ring by, as the other polarisation does.
    pub bypass: f64,
    pub ripple: Vec<Ripple>,
}

/// Standard deviations: of what is known before a fit, where 0 holds a value, or after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    pub kappa_ghz: f64,
    pub eta: f64,
    pub fsr_ghz: f64,
    /// Of the real and of the imaginary part of each tone's `J e^{iφ}`.
    pub coupling_ghz: [f64; ORDERS],
    pub offset_ghz: f64,
    pub drift_ghz_per_s: f64,
    pub bypass: f64,
    pub ripple_db: f64,
    /// Of each landing of the laser.
    pub landing_ghz: f64,
}

/// One sweep as the fit sees it.
#[derive(Clone, Debug)]
pub struct Explained {
    /// Where the laser stood above the resonance.
    pub detuning_ghz: f64,
    pub landing_ghz: f64,
    /// From 0 where only the prior speaks for the landing, to 1 where only the sweep does.
    pub landing_weight: f64,
    /// The power of each of its lines.
    pub predicted: Vec<f64>,
    pub predicted_total: f64,
}

#[derive(Clone, Debug)]
pub struct Fitted {
    pub model: Model,
    pub sigma: Spread,
    /// The path's gain on the scale of the lines at time 0 and the first channel, without its ripple.
    pub level_db: f64,
    pub level_db_per_s: f64,
    pub level_db_per_ghz: f64,
    /// What the totals read above the lines.
    pub totals_db: f64,
    pub sweeps: Vec<Explained>,
    /// The scatter of a line at −10 dB about the fit.
    pub noise_db: f64,
    /// Minus twice the log of the likelihood: of two fits of the same sweeps, the lower is better.
    pub deviance: f64,
}

impl Model {
    /// The ring on resonance in the middle of `channels`, under tones `fundamental_ghz` apart.
    pub fn on_grid(&self, fundamental_ghz: f64, middle: i32) -> Parameters {
        let modal_detuning_ghz = self.fsr_ghz - fundamental_ghz;
        Parameters {
            drive: self.drive,
            ring: self.ring,
            offset_ghz: -f64::from(middle) * modal_detuning_ghz,
            modal_detuning_ghz,
        }
    }

    /// What the ripple adds to light that enters at one frequency and leaves at another.
    pub fn ripple_db(&self, input_ghz: f64, output_ghz: f64) -> f64 {
        let each = self.ripple.iter();
        each.map(|it| it.input_db(input_ghz) + it.output_db(output_ghz))
            .sum()
    }
}

impl Fitted {
    /// What the analyser reads of light that the ring passes whole.
    pub fn gain(&self, time_s: f64, input_ghz: f64, output_ghz: f64) -> f64 {
        let ripple_db = self.model.ripple_db(input_ghz, output_ghz);
        let tilt_db = self.level_db_per_ghz * f64::midpoint(input_ghz, output_ghz);
        from_db(self.level_db + self.level_db_per_s * time_s + tilt_db + ripple_db)
    }
}

/// Starts from each of `starts` and follows the best, whose values are also the priors' centres.
/// With `find_ripple`, adds whatever ripple the residuals show. `None` if nothing fits.
pub fn fit(
    sweeps: &[Sweep],
    starts: &[Model],
    spread: &Spread,
    find_ripple: bool,
) -> Option<Fitted> {
    let roughly = |start| {
        let problem = Sweeps::new(sweeps, start, spread, FIRST_NOISE);
        let mut x = problem.prior.centre.clone();
        problem.scan_landings(&mut x);
        let cost = minimise(&problem, &mut x, &problem.prior, 0.02);
        cost.is_finite().then_some((cost, problem, x))
    };
    let tried = starts.iter().filter_map(roughly);
    let (_, mut problem, mut x) = tried.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let mut errors = polish(&mut problem, &mut x)?;
    while find_ripple && problem.ripples() < MOST_RIPPLES && problem.noise[0] < FIRST_NOISE[0] {
        let Some(found) = ripple::strongest(&problem, &x, &errors.covariance) else {
            break;
        };
        problem.add_ripple(&mut x, found);
        errors = polish(&mut problem, &mut x)?;
    }
    Some(describe(&problem, &x, &errors))
}

/// Fits, and learns the noise from the residuals, until the two agree.
fn polish(problem: &mut Sweeps, x: &mut DVector<f64>) -> Option<Errors> {
    let mut errors = Errors::at(problem, x)?;
    for round in 0..7 {
        let change = |part: usize| (errors.noise[part] / problem.noise[part]).ln().abs();
        if round > 0 && change(0) < 0.08 && change(1) < 0.4 {
            break;
        }
        problem.noise = errors.noise;
        if round < 2 {
            problem.scan_landings(x);
        }
        minimise(problem, x, &problem.prior, 3e-3);
        errors = Errors::at(problem, x)?;
    }
    Some(errors)
}

fn describe(problem: &Sweeps, x: &DVector<f64>, errors: &Errors) -> Fitted {
    let (covariance, variances) = (&errors.covariance, &errors.variances);
    let sigma = |place: usize| Some(variances[place].sqrt()).filter(|&it| it > 1e-8);
    let sigma = |place| sigma(place).unwrap_or(0.0);
    let mut model = problem.model(x);
    model.ring.eta = model.ring.eta.clamp(0.0, 1.0);
    model.bypass = model.bypass.max(0.0);
    let explain = |sweep: usize| {
        let (predicted, predicted_total) = problem.predict(x, sweep, &problem.ring_lines(x, sweep));
        let landing = place::landing(sweep);
        Explained {
            detuning_ghz: problem.detuning_ghz(x, sweep),
            landing_ghz: x[landing],
            landing_weight: 1.0
                - covariance[(landing, landing)] / problem.prior.spread[landing].powi(2),
            predicted,
            predicted_total,
        }
    };
    let coupling = |tone| sigma(place::TONES + 2 * tone).max(sigma(place::TONES + 2 * tone + 1));
    Fitted {
        sigma: Spread {
            kappa_ghz: model.ring.kappa_ghz * sigma(place::LOG_KAPPA),
            eta: sigma(place::ETA),
            fsr_ghz: sigma(place::FSR),
            coupling_ghz: std::array::from_fn(coupling),
            offset_ghz: sigma(place::OFFSET),
            drift_ghz_per_s: sigma(place::DRIFT),
            bypass: sigma(place::BYPASS),
            ..Spread::default()
        },
        model,
        level_db: x[place::LEVEL],
        level_db_per_s: x[place::SINK],
        level_db_per_ghz: x[place::TILT],
        totals_db: x[place::TOTALS],
        sweeps: (0..problem.sweeps.len()).map(explain).collect(),
        noise_db: 20.0 * (1.0 + problem.noise[0].hypot(3.0 * problem.noise[1])).log10(),
        deviance: problem.chi_squared(x) + problem.prior.cost(x) + problem.log_noise(),
    }
}
