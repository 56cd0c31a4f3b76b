//! Finds every MZI's phase in a survey, from no knowledge of any.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::DMatrix;
use rand::Rng;

use super::incoherent::{bar_share, response};
use super::regression::{Free, Observation, Regression};
use super::{PORTS, READINGS, SWITCHES, Stuck};

/// Starts are tried on this many of the settings.
const FEW: usize = 48;
const MOST_STARTS: usize = 40;
const MOST_SEARCHES: usize = 5;
/// What interference alone leaves, on most chips.
const USUAL_UNEXPLAINED: f64 = 0.25;

/// Row `k` holds MZI `k`'s phase at the centre, then its slope for each heater.
pub struct Phases {
    pub coefficients: DMatrix<f64>,
    pub stuck: Vec<Stuck>,
    /// The share of the readings' variance that the fit leaves, interference included.
    pub unexplained: f64,
}

fn regression(observations: &[Observation]) -> Regression<'_> {
    Regression {
        response,
        observations,
        noise: 0.05,
    }
}

/// Every phase, and the slopes of the MZIs not in `stuck`.
fn unknowns(slope: f64, stuck: &[usize]) -> Vec<Free> {
    let phase = |property| Free {
        property,
        regressor: 0,
        spread: 10.0,
    };
    let own_slope = |property| Free {
        property,
        regressor: 1 + property,
        spread: slope / 2.0,
    };
    let moving = (0..SWITCHES).filter(|switch| !stuck.contains(switch));
    (0..SWITCHES)
        .map(phase)
        .chain(moving.map(own_slope))
        .collect()
}

/// The best of random starts, which end once two of them agree on it.
fn search(
    observations: &[Observation],
    slope: f64,
    stuck: &[usize],
    starts: usize,
    random: &mut impl Rng,
) -> (DMatrix<f64>, f64) {
    let few = regression(&observations[..FEW.min(observations.len())]);
    let free = unknowns(slope, stuck);
    let blank = DMatrix::zeros(SWITCHES, observations[0].regressors.len());
    let mut best = (blank.clone(), f64::INFINITY);
    for start in 0..starts {
        let mut trial = blank.clone();
        for switch in 0..SWITCHES {
            trial[(switch, 0)] = random.random_range(0.0..TAU);
            trial[(switch, 1 + switch)] = if stuck.contains(&switch) { 0.0 } else { slope };
        }
        few.fit(&mut trial, &free[..SWITCHES], 2e-3);
        let misfit = few.fit(&mut trial, &free, 1e-3);
        let agrees = (misfit / best.1 - 1.0).abs() < 0.005;
        if misfit < best.1 {
            best = (trial, misfit);
        }
        if agrees && start >= 3 {
            break;
        }
    }
    best
}

/// A wrong minimum leaves much unexplained, or makes sound MZIs seem stuck. Either is believed
/// only once further searches have found nothing better.
pub fn fit(
    observations: &[Observation],
    slope: f64,
    unheated: &[usize],
    random: &mut impl Rng,
) -> Phases {
    let mut best = fit_once(observations, slope, unheated, random);
    for _ in 1..MOST_SEARCHES {
        if best.unexplained < USUAL_UNEXPLAINED && best.stuck.len() == unheated.len() {
            break;
        }
        let next = fit_once(observations, slope, unheated, random);
        if next.unexplained < best.unexplained {
            best = next;
        }
    }
    best
}

fn fit_once(
    observations: &[Observation],
    slope: f64,
    unheated: &[usize],
    random: &mut impl Rng,
) -> Phases {
    let all = regression(observations);
    let mut stuck = unheated.to_vec();
    let (mut coefficients, _) = search(observations, slope, &stuck, MOST_STARTS, random);
    let mut misfit = all.fit(&mut coefficients, &unknowns(slope, &stuck), 1e-4);

    // An MZI is stuck if a fixed splitting explains the readings as well as any sinusoid did.
    for switch in 0..SWITCHES {
        let barely_moves = coefficients[(switch, 1 + switch)].abs() < slope / 4.0;
        let fixed = [0.2, 0.9, FRAC_PI_2, 2.2, 2.9].map(|phase| {
            let mut trial = coefficients.clone();
            (trial[(switch, 0)], trial[(switch, 1 + switch)]) = (phase, 0.0);
            (all.misfit(&trial), trial)
        });
        let best = fixed.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((fixed_misfit, trial)) = best
            && (barely_moves || fixed_misfit < misfit)
            && !stuck.contains(&switch)
        {
            stuck.push(switch);
            coefficients = trial;
            misfit = all.fit(&mut coefficients, &unknowns(slope, &stuck), 1e-4);
        }
    }
    // Powers do not tell a phase from its negative; heat is taken to raise it.
    for switch in 0..SWITCHES {
        if coefficients[(switch, 1 + switch)] < 0.0 {
            coefficients.row_mut(switch).neg_mut();
        }
    }

    let values = || {
        observations
            .iter()
            .flat_map(|observation| observation.readings)
    };
    let variance = synfab_model::metrics::mean(values().map(|v| (v - 1.0 / PORTS as f64).powi(2)));
    let stuck = stuck.into_iter().map(|switch| Stuck {
        switch,
        bar_share: bar_share(coefficients[(switch, 0)]),
    });
    Phases {
        stuck: stuck.collect(),
        unexplained: misfit / variance,
        coefficients,
    }
}

/// Two fibres whose exchange explains a poor fit, as "input" or "output" and the ports.
///
/// The two fibres of one edge MZI are not tried: exchanging them only exchanges that MZI's bar
/// and cross, which the calibration takes in.
pub fn swapped_fibres(
    observations: &[Observation],
    poor: &Phases,
    slope: f64,
    random: &mut impl Rng,
) -> Option<(&'static str, [usize; 2])> {
    let few = &observations[..FEW.min(observations.len())];
    let stuck: Vec<_> = poor.stuck.iter().map(|stuck| stuck.switch).collect();
    let mut best = (None, regression(few).misfit(&poor.coefficients) * 0.8);
    for side in ["input", "output"] {
        for (a, b) in (0..READINGS)
            .map(|k| (k / PORTS, k % PORTS))
            .filter(|(a, b)| a / 2 < b / 2)
        {
            let mut exchanged = few.to_vec();
            for observation in &mut exchanged {
                for port in 0..PORTS {
                    match side {
                        "input" => observation
                            .readings
                            .swap(a * PORTS + port, b * PORTS + port),
                        _ => observation
                            .readings
                            .swap(port * PORTS + a, port * PORTS + b),
                    }
                }
            }
            let mut near = poor.coefficients.clone();
            let from_near = regression(&exchanged).fit(&mut near, &unknowns(slope, &stuck), 3e-3);
            let misfit = from_near.min(search(&exchanged, slope, &[], 2, random).1);
            // An equal fit comes from the partners of `a` and `b`; the first is kept.
            if misfit < 0.99 * best.1 {
                best = (Some((side, [a, b])), misfit);
            }
        }
    }
    best.0
}
