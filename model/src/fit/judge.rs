//! Standard errors, and what the user should know before trusting a fit.

use std::f64::consts::PI;

use super::data::Data;
use super::descent::Bowl;
use super::lattice::{self, Lattice};
use super::noise::{CAUCHY_WIDTH, Solution, cauchy, exact_descent};
use super::unknowns::{COUNT, ETA, FLOOR, Free, KAPPA, LOSS, MODAL, Matrix, OFFSET, Unknowns};
use super::{Fit, Options, Parameters, Sample};
use crate::metrics::mean;
use crate::ring::{Drive, ORDERS, Ring};
use crate::units::{to_db, wrap_phase};

/// A reading further from the fit than this many standard deviations is a glitch.
const GLITCH_SIGMAS: f64 = 5.0;
const MAX_GLITCH_SHARE: f64 = 0.1;
/// Lines well above the floor repeat better than this on any analyser.
const MAX_NOISE_DB: f64 = 0.3;
/// How many times the variance of repeated readings their means may miss the model by.
const MAX_LACK_OF_FIT: f64 = 4.0;

const NAMES: [&str; 2 * ORDERS + 5] = [
    "j1",
    "j2",
    "j3",
    "phase1",
    "phase2",
    "phase3",
    "kappa",
    "eta",
    "loss",
    "offset",
    "modal_detuning",
];
/// One value for each of `NAMES`.
type Named = [f64; NAMES.len()];

fn named(parameters: &Parameters) -> Named {
    let ([j1, j2, j3], [p1, p2, p3]) = (parameters.drive.j_ghz, parameters.drive.phase_rad);
    let (kappa, eta) = (parameters.ring.kappa_ghz, parameters.ring.eta);
    let (loss, offset) = (parameters.ring.loss_db, parameters.offset_ghz);
    let modal = parameters.modal_detuning_ghz;
    [j1, j2, j3, p1, p2, p3, kappa, eta, loss, offset, modal]
}

fn unnamed(
    [
        j1,
        j2,
        j3,
        p1,
        p2,
        p3,
        kappa_ghz,
        eta,
        loss_db,
        offset,
        modal,
    ]: Named,
) -> Parameters {
    Parameters {
        drive: Drive {
            j_ghz: [j1, j2, j3],
            phase_rad: [p1, p2, p3],
        },
        ring: Ring {
            kappa_ghz,
            eta,
            loss_db,
            fsr_ghz: None,
        },
        offset_ghz: offset,
        modal_detuning_ghz: modal,
    }
}

/// The standard errors beyond which a value says nothing.
fn useless_sigma(parameters: &Parameters) -> Named {
    let kappa = parameters.ring.kappa_ghz;
    let [j1, j2, j3] = (parameters.drive.j_ghz).map(|j| (0.25 * j).max(0.05 * kappa));
    let (rate, phase) = (0.2 * kappa, 0.4);
    [j1, j2, j3, phase, phase, phase, rate, 0.1, 2.0, rate, rate]
}

pub fn judge(samples: &[Sample], data: &Data, best: &Solution, rivals: &[Unknowns]) -> Option<Fit> {
    let parameters = best.x.parameters();
    let scatter = Scatter::new(data, best);
    let mut descent = exact_descent(data);
    descent.free = data.asked;
    let bowl = descent.bowl(&best.x, cauchy(&best.noise_db));
    let covariance = covariance(&bowl, &data.asked, &best.x, scatter.variance)?;
    let mut sigma = standard_errors(&best.x, &covariance);

    let mut warnings = Vec::new();
    if data.asked[KAPPA] && !data.free[KAPPA] {
        warnings.push(format!(
            "one detuning fixes only the ratio of each rate to kappa, which was taken as {} GHz: \
             measure on both sides of resonance, or hold kappa at a known value",
            parameters.ring.kappa_ghz
        ));
    }
    let ambiguous = widen_for_rivals(&mut sigma, &parameters, rivals);
    if !ambiguous.is_empty() {
        warnings.push(format!(
            "another solution, with other values of {}, matches the data as well: \
             measure more lines, on both sides of resonance and with the RF on",
            ambiguous.join(", ")
        ));
    }
    let useless = useless_sigma(&parameters);
    let undetermined: Vec<_> = (0..NAMES.len())
        .filter(|&index| sigma[index] > useless[index] || ambiguous.contains(&NAMES[index]))
        .map(|index| NAMES[index].to_owned())
        .collect();
    if undetermined.len() > ambiguous.len() {
        warnings.push(format!(
            "the data do not determine {}",
            undetermined.join(", ")
        ));
    }
    for tone in 0..data.options.tones {
        if parameters.drive.j_ghz[tone] < 3.0 * sigma[tone] && sigma[tone] <= useless[tone] {
            warnings.push(format!("tone {} cannot be told from zero", tone + 1));
        }
    }
    warnings.extend(scatter.complaint());
    let is_carrier = |sample: &&Sample| sample.input == sample.output;
    let glitches = scatter.glitches.iter().map(|&place| &samples[place]);
    if 2 * glitches.filter(is_carrier).count() > samples.iter().filter(is_carrier).count() {
        warnings.push(
            "the model does not fit most of the carriers, which alone tell eta from the loss: \
             trust neither, and check that the analyser was not saturated"
                .to_owned(),
        );
    }
    warnings.extend(missed_modal_detuning(samples, data, best, scatter.variance));
    if parameters.ring.loss_db < -(3.0 * sigma[2 * ORDERS + 2]).max(0.2) {
        warnings.push(
            "the loss is negative: the powers may not be relative to the power launched".to_owned(),
        );
    }
    let floor = best.x.0[FLOOR];
    let finite = sigma.iter().all(|value| value.is_finite()) && scatter.rms_db.is_finite();
    finite.then(|| Fit {
        parameters,
        sigma: unnamed(sigma),
        residual_rms_db: scatter.rms_db,
        warnings,
        undetermined,
        glitches: scatter.glitches,
        floor_db: (floor > 2.0 * covariance[(FLOOR, FLOOR)].sqrt()).then(|| to_db(floor)),
    })
}

/// A very wide prior keeps the matrix invertible where the data say nothing.
fn covariance(bowl: &Bowl, free: &Free, x: &Unknowns, variance: f64) -> Option<Matrix> {
    let mut precision = bowl.curvature / variance;
    for index in 0..COUNT {
        let width = match index {
            ETA | FLOOR => 1.0,
            LOSS => 30.0,
            _ => 3.0 * x.0[KAPPA],
        };
        // The second term outweighs the rounding of a matrix that is singular.
        precision[(index, index)] += width.powi(-2) + 1e-13 * precision[(index, index)];
    }
    let kept = Matrix::from_fn(|row, column| f64::from(free[row] && free[column]));
    let held = Matrix::from_fn(|row, column| f64::from(row == column && !free[row]));
    let inverse = (precision.component_mul(&kept) + held)
        .cholesky()?
        .inverse();
    Some(inverse.component_mul(&kept))
}

fn standard_errors(x: &Unknowns, covariance: &Matrix) -> Named {
    let own = |index: usize| covariance[(index, index)].sqrt();
    let (mut j, mut phase) = ([own(0); ORDERS], [0.0; ORDERS]);
    for (tone, coupling) in x.couplings().into_iter().enumerate().skip(1) {
        let block = covariance.fixed_view::<2, 2>(2 * tone - 1, 2 * tone - 1);
        let along = |angle: f64| {
            let direction = nalgebra::Vector2::new(angle.cos(), angle.sin());
            direction.dot(&(block * direction)).max(0.0).sqrt()
        };
        j[tone] = along(coupling.arg());
        phase[tone] = (along(coupling.arg() + PI / 2.0) / coupling.norm().max(1e-12)).min(PI);
    }
    let ([j1, j2, j3], [p1, p2, p3]) = (j, phase);
    let [kappa, eta, loss, offset, modal] = [KAPPA, ETA, LOSS, OFFSET, MODAL].map(own);
    [j1, j2, j3, p1, p2, p3, kappa, eta, loss, offset, modal]
}

/// Stretches each error to reach the rivals, and names the parameters in which they differ.
fn widen_for_rivals(
    sigma: &mut Named,
    best: &Parameters,
    rivals: &[Unknowns],
) -> Vec<&'static str> {
    let (ours, useless) = (named(best), useless_sigma(best));
    let mut ambiguous = Vec::new();
    for (index, name) in NAMES.into_iter().enumerate() {
        let distances = rivals.iter().map(|rival| {
            let difference = named(&rival.parameters())[index] - ours[index];
            match name.starts_with("phase") {
                true => wrap_phase(difference).abs(),
                false => difference.abs(),
            }
        });
        let furthest = distances.fold(0.0, f64::max);
        if furthest > 4.0 * sigma[index] && sigma[index] > 0.0 {
            sigma[index] = furthest;
            if furthest > useless[index] / 4.0 {
                ambiguous.push(name);
            }
        }
    }
    ambiguous
}

/// Tests whether one step towards a modal detuning would gain more than chance allows.
fn missed_modal_detuning(
    samples: &[Sample],
    data: &Data,
    best: &Solution,
    variance: f64,
) -> Option<String> {
    if data.options.modal_detuning_ghz != Some(0.0) || data.options.start.is_some() {
        return None;
    }
    let options = Options {
        modal_detuning_ghz: None,
        ..data.options
    };
    let freed = Data::new(samples, &options).ok()?;
    let mut noise_by_sample = vec![0.0; samples.len()];
    for (cell, &noise_db) in data.cells().zip(&best.noise_db) {
        for reading in &cell.readings {
            noise_by_sample[reading.sample] = noise_db;
        }
    }
    let noise_db: Vec<_> = (freed.cells())
        .map(|cell| noise_by_sample[cell.readings[0].sample])
        .collect();
    let bowl = exact_descent(&freed).bowl(&best.x, cauchy(&noise_db));
    let mut free = freed.free;
    free[FLOOR] &= best.x.0[FLOOR] > 0.0;
    free[ETA] &= best.x.0[ETA] < 1.0;
    let covariance = covariance(&bowl, &free, &best.x, variance)?;
    let step_ghz = -(covariance * bowl.slope)[MODAL] / variance;
    (step_ghz.abs() > 5.0 * covariance[(MODAL, MODAL)].sqrt()).then(|| {
        "the tones seem to miss the ring's FSR, which biases this fit: free the modal detuning"
            .to_owned()
    })
}

/// How the readings lie about the fit.
struct Scatter {
    glitches: Vec<usize>,
    readings: usize,
    rms_db: f64,
    least_noise_db: f64,
    /// Repeated readings agree with each other far better than with the model.
    systematic: bool,
    /// What the inverse curvature is multiplied by to give the covariance.
    variance: f64,
}

impl Scatter {
    fn new(data: &Data, best: &Solution) -> Self {
        let powers = data.powers(&mut Lattice::new(lattice::EXACT), &best.x);
        let (mut glitches, mut squares_db) = (Vec::new(), Vec::new());
        let (mut pull, mut stiffness, mut weight) = (0.0, 0.0, 0.0);
        let (mut between, mut within, mut cells) = (0.0, 0.0, 0.0);
        for ((cell, power), noise_db) in data.cells().zip(powers).zip(&best.noise_db) {
            let mut kept = Vec::new();
            for reading in &cell.readings {
                let residual = (to_db(power) - reading.power_db) / noise_db;
                if residual > GLITCH_SIGMAS || (residual < -GLITCH_SIGMAS && !cell.upper_bound) {
                    glitches.push(reading.sample);
                } else if !cell.upper_bound {
                    let excess = (residual / CAUCHY_WIDTH).powi(2);
                    pull += (residual / (1.0 + excess)).powi(2);
                    stiffness += (1.0 - excess) / (1.0 + excess).powi(2);
                    weight += 1.0 / (1.0 + excess);
                    squares_db.push((residual * noise_db).powi(2));
                    kept.push(residual);
                }
            }
            if !kept.is_empty() {
                let centre = mean(kept.iter().copied());
                between += kept.len() as f64 * centre * centre;
                within += kept.iter().map(|r| (r - centre).powi(2)).sum::<f64>();
                cells += 1.0;
            }
        }
        glitches.sort_unstable();
        let (count, unknowns) = (squares_db.len() as f64, data.unknowns() as f64);
        // Huber's variance of an M-estimate, for a curvature that already carries the weights.
        let mut variance = pull / (count - unknowns).max(1.0) * weight * count
            / stiffness.max(0.2 * count).powi(2);
        let rms_db = mean(squares_db).sqrt();
        let lack_of_fit = between / (cells - unknowns).max(1.0);
        let systematic = count - cells >= 10.0
            && cells - unknowns >= 5.0
            && rms_db > 0.02
            && lack_of_fit > MAX_LACK_OF_FIT * within / (count - cells);
        if systematic {
            // Repeats do not average away an error that they share.
            variance = variance.max(lack_of_fit);
        }
        Self {
            glitches,
            readings: data.cells().map(|cell| cell.readings.len()).sum(),
            rms_db,
            least_noise_db: best.noise_db.iter().copied().fold(f64::MAX, f64::min),
            systematic,
            variance: variance.max(1e-3),
        }
    }

    fn complaint(&self) -> Option<String> {
        let (glitches, readings) = (self.glitches.len(), self.readings);
        let evidence = if self.least_noise_db > MAX_NOISE_DB {
            format!(
                "even the strong lines miss it by {:.2} dB",
                self.least_noise_db
            )
        } else if glitches > 3 && glitches as f64 > MAX_GLITCH_SHARE * readings as f64 {
            format!("{glitches} of {readings} readings lie far from it")
        } else if self.systematic {
            format!(
                "readings that it takes as equal agree with each other, but miss it by {:.2} dB",
                self.rms_db
            )
        } else {
            return None;
        };
        Some(format!(
            "the model does not fit: {evidence}, so the values may be further off than their \
             errors say"
        ))
    }
}
