//! Finds every MZI's phase in a survey, from no knowledge of any.
//!
//! Whatever the outer stages do, the power that stays in its half of the fabric is the sum of the
//! middle MZIs' bar shares. Once those are known the next stages show in the same way. So the MZIs
//! are taken from the middle outwards, each with a search over its rate, and no start is guessed.

use nalgebra::{DMatrix, DVector, Matrix2, Vector2};
use synfab_model::benes::Benes;
use synfab_model::metrics::mean;

use super::powers::{Powers, bar_share};
use super::regression::{Free, Observation, Regression};
use crate::controls::Stuck;

/// Row `k` of `coefficients` holds MZI `k`'s phase at the centre, then its slope for each heater.
pub struct Phases {
    pub coefficients: DMatrix<f64>,
    /// Of each MZI's phase and its own slope.
    pub sigma: Vec<[f64; 2]>,
    pub stuck: Vec<Stuck>,
    /// The share of the readings' variance that the fit leaves, interference included.
    pub unexplained: f64,
    /// Each fitted amplitude beside the one that was read.
    pub pairs: Vec<(f64, f64)>,
}

/// One MZI's bar share: `½ − ½ depth cos(phase + rate × power)`.
#[derive(Clone, Copy, Default)]
struct Fringe {
    depth: f64,
    phase: f64,
    rate: f64,
}

impl Fringe {
    fn share(self, power_mw: f64) -> f64 {
        0.5 - 0.5 * self.depth * (self.phase + self.rate * power_mw).cos()
    }

    /// The best for `points` of power, share and weight: one near `slope` if `may_move`, or a
    /// fixed splitting if that explains more.
    fn through(points: &[[f64; 3]], slope: f64, may_move: bool) -> Self {
        let at_rate = |rate: f64| {
            let (mut gram, mut along) = (Matrix2::identity() * 1e-9, Vector2::zeros());
            for &[power_mw, share, weight] in points {
                let (sin, cos) = (rate * power_mw).sin_cos();
                let basis = Vector2::new(-cos, sin);
                gram += basis * basis.transpose() * weight;
                along += basis * (2.0 * share - 1.0) * weight;
            }
            let parts = gram.try_inverse().unwrap_or_default() * along;
            let (depth, phase) = (parts.norm().min(1.0), parts.y.atan2(parts.x));
            (parts.dot(&along), Self { depth, phase, rate })
        };
        let rates = (-10..=10)
            .filter(|_| may_move)
            .map(|k| slope * 1.05f64.powi(k));
        let best = rates
            .chain([0.0])
            .map(at_rate)
            .max_by(|a, b| a.0.total_cmp(&b.0));
        best.unwrap_or_default().1
    }
}

fn peel(
    benes: Benes,
    observations: &[Observation],
    slope: f64,
    unheated: &[usize],
    rounds: usize,
) -> (Vec<Fringe>, f64) {
    let (powers, middle, in_a_stage) = (Powers(benes), benes.stages() / 2, benes.ports() / 2);
    let mut fringes = vec![Fringe::default(); benes.switches()];
    let shares = |fringes: &[Fringe], of: &Observation| -> Vec<f64> {
        let each = fringes.iter().zip(of.regressors.iter().skip(1));
        each.map(|(fringe, &power_mw)| fringe.share(power_mw))
            .collect()
    };
    let mut slopes =
        vec![DMatrix::zeros(benes.ports().pow(2), benes.switches()); observations.len()];
    let mut stages: Vec<_> = (0..benes.stages()).collect();
    stages.sort_by_key(|stage| stage.abs_diff(middle));
    let mut misfit = 0.0;
    for stage in (0..rounds).flat_map(|_| stages.clone()) {
        let residual = |(of, slopes): (&Observation, &mut DMatrix<f64>)| {
            let model = powers.of_shares(&shares(&fringes, of), Some(slopes));
            DVector::from_fn(model.len(), |k, _| of.readings[k] - model[k])
        };
        let mut residuals: Vec<_> = observations.iter().zip(&mut slopes).map(residual).collect();
        // The MZIs of one stage act side by side, so each is fitted again once the others are.
        for mzi in (0..2).flat_map(|_| stage * in_a_stage..(stage + 1) * in_a_stage) {
            let before = fringes[mzi];
            let point = |setting: usize| {
                let (column, power_mw) = (
                    slopes[setting].column(mzi),
                    observations[setting].regressors[1 + mzi],
                );
                let weight = column.norm_squared() + 1e-12;
                [
                    power_mw,
                    before.share(power_mw) + column.dot(&residuals[setting]) / weight,
                    weight,
                ]
            };
            let points: Vec<_> = (0..observations.len()).map(point).collect();
            fringes[mzi] = Fringe::through(&points, slope, !unheated.contains(&mzi));
            for ((residual, slopes), [power_mw, ..]) in
                residuals.iter_mut().zip(&slopes).zip(points)
            {
                let change = fringes[mzi].share(power_mw) - before.share(power_mw);
                residual.axpy(-change, &slopes.column(mzi), 1.0);
            }
        }
        misfit = mean(residuals.iter().map(|residual| residual.norm_squared()));
    }
    (fringes, misfit)
}

/// `slope` is a typical heater's, in rad per mW.
pub fn fit(benes: Benes, observations: &[Observation], slope: f64, unheated: &[usize]) -> Phases {
    let (fringes, _) = peel(benes, observations, slope, unheated, 6);
    let mut coefficients = DMatrix::zeros(benes.switches(), observations[0].regressors.len());
    let mut free = Vec::new();
    for (mzi, fringe) in fringes.iter().enumerate() {
        let term = |regressor, spread| Free {
            property: mzi,
            regressor,
            spread,
        };
        free.push(term(0, 3.0));
        if fringe.rate == 0.0 {
            coefficients[(mzi, 0)] = (0.98 * fringe.depth * fringe.phase.cos()).acos();
        } else {
            (coefficients[(mzi, 0)], coefficients[(mzi, 1 + mzi)]) = (fringe.phase, fringe.rate);
            free.push(term(1 + mzi, slope / 4.0));
        }
    }
    let mut regression = Regression {
        response: &Powers(benes),
        observations,
        noise: 0.05,
    };
    let misfit = regression.fit(&mut coefficients, &free, 1e-4);
    regression.noise = misfit.sqrt().max(1e-6);
    let errors = regression.standard_errors(&coefficients, &free);
    let mut sigma = vec![[0.0; 2]; benes.switches()];
    for (term, &error) in free.iter().zip(errors.iter().flatten()) {
        sigma[term.property][usize::from(term.regressor > 0)] = error;
    }

    let even = 1.0 / benes.ports() as f64;
    let variance = mean(
        observations
            .iter()
            .flat_map(|it| &it.readings)
            .map(|v| (v - even).powi(2)),
    );
    let stuck = (0..benes.switches())
        .filter(|&mzi| fringes[mzi].rate == 0.0)
        .map(|switch| Stuck {
            switch,
            bar_share: bar_share(coefficients[(switch, 0)]),
        });
    let amplitudes = |(fitted, read): (f64, f64)| (fitted.max(0.0).sqrt(), read.sqrt());
    Phases {
        stuck: stuck.collect(),
        sigma,
        unexplained: misfit / variance,
        pairs: regression.pairs(&coefficients).map(amplitudes).collect(),
        coefficients,
    }
}

/// Two fibres whose exchange explains a poor fit, as "input" or "output" and the ports.
///
/// The two fibres of one edge MZI are not tried: exchanging them only exchanges that MZI's bar
/// and cross, which the calibration takes in.
pub fn swapped_fibres(
    benes: Benes,
    observations: &[Observation],
    slope: f64,
    unheated: &[usize],
) -> Option<(&'static str, [usize; 2])> {
    let ports = benes.ports();
    let misfit = |observations: &[Observation]| peel(benes, observations, slope, unheated, 3).1;
    let mut best = (None, 0.8 * misfit(observations));
    for (side, own, other) in [("input", ports, 1), ("output", 1, ports)] {
        let pairs = (0..ports).flat_map(|a| (a / 2 * 2 + 2..ports).map(move |b| (a, b)));
        for (a, b) in pairs {
            let mut exchanged = observations.to_vec();
            for (observation, port) in
                (0..exchanged.len()).flat_map(|k| (0..ports).map(move |p| (k, p)))
            {
                exchanged[observation]
                    .readings
                    .swap(a * own + port * other, b * own + port * other);
            }
            let misfit = misfit(&exchanged);
            if misfit < best.1 {
                best = (Some((side, [a, b])), misfit);
            }
        }
    }
    best.0
}
