//! The paper's calibration: the most power in the requested transfers, less a quarter of the rest.
//!
//! The paper uses L-BFGS-B, which argmin lacks. Here L-BFGS works on `u`, where
//! `J = J_max (1 + sin u) / 2` keeps each coupling within the same bounds.

use std::cell::RefCell;
use std::f64::consts::PI;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS};

use super::problem::{PlaneRing, Problem, mean_ring};
use super::tuning::tidy;
use crate::traffic::CALIBRATION_SEEDS;

const LEAK_PENALTY: f64 = 0.25;
const STARTS: usize = 3;
const ITERATIONS: u64 = 70;
const PAPER_MODES: usize = 16;

/// An output channel and an input channel.
type Transfer = (usize, usize);

/// The paper's method for the mean ring, on the tones whose `max_j_ghz` is above zero.
pub fn paper_drive(problem: &Problem) -> Drive {
    optimise(problem, &problem.live_rings(None), &transfers(problem))
}

/// The same for each group's own mean ring.
pub fn paper_drives(problem: &Problem) -> Vec<Drive> {
    let transfers = transfers(problem);
    let own = |group| optimise(problem, &problem.live_rings(Some(group)), &transfers);
    (0..problem.groups()).map(own).collect()
}

/// The paper does not say which output channel a calibration request asks for. Here it is any
/// other channel with equal chance, which gives the mean target power that the paper reports.
fn transfers(problem: &Problem) -> Vec<Transfer> {
    let requests = match &problem.traffic {
        Some(traffic) => CALIBRATION_SEEDS
            .flat_map(|seed| traffic.requests(seed))
            .collect(),
        None => problem.case.requests.clone(),
    };
    let channels = problem.case.channels;
    let mut rng = ChaCha8Rng::seed_from_u64(*CALIBRATION_SEEDS.start());
    let sources = requests
        .iter()
        .map(|request| request.channel)
        .filter(|_| channels > 1);
    sources
        .map(|m| ((m + rng.random_range(1..channels)) % channels, m))
        .collect()
}

pub(super) fn optimise(problem: &Problem, rings: &[PlaneRing], transfers: &[Transfer]) -> Drive {
    let tones: Vec<_> = (0..ORDERS)
        .filter(|&l| problem.max_j_ghz[l] > 0.0)
        .collect();
    if rings.is_empty() || transfers.is_empty() || tones.is_empty() {
        return Drive::OFF;
    }
    let proxy = Proxy {
        problem,
        ring: mean_ring(rings),
        transfers,
        tones,
        best: RefCell::new((f64::NEG_INFINITY, Drive::OFF)),
    };
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for start in 0..STARTS {
        // The first start is the paper's reported couplings, half the bounds, with zero phases.
        let spread = start.min(1) as f64;
        let mut draw = |reach: f64| spread * rng.random_range(-reach..reach);
        let point: Vec<_> = proxy
            .tones
            .iter()
            .flat_map(|_| [draw(0.5), draw(PI)])
            .collect();
        // A line search that fails has only stopped early, and `best` holds what it reached.
        let _ = Executor::new(&proxy, LBFGS::new(MoreThuenteLineSearch::new(), 10))
            .configure(|state| state.param(point).max_iters(ITERATIONS))
            .timer(false)
            .run();
    }
    tidy(proxy.best.into_inner().1)
}

struct Proxy<'a> {
    problem: &'a Problem,
    ring: PlaneRing,
    transfers: &'a [Transfer],
    tones: Vec<usize>,
    best: RefCell<(f64, Drive)>,
}

impl CostFunction for &Proxy<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Error> {
        let mut drive = Drive::OFF;
        for (&l, pair) in self.tones.iter().zip(point.chunks(2)) {
            drive.j_ghz[l] = self.problem.max_j_ghz[l] * (1.0 + pair[0].sin()) / 2.0;
            drive.phase_rad[l] = pair[1];
        }
        let channels = self.problem.case.channels;
        let modes = self
            .problem
            .modes
            .unwrap_or(channels + PAPER_MODES / 2)
            .max(channels);
        let scattering = self
            .ring
            .ring
            .scattering(&self.ring.delivered(&drive, 1.0), 0.0, modes);
        let scattering = scattering.ok_or_else(|| Error::msg("the ring has no steady state"))?;
        let (power, outside) = (
            scattering.transfer(channels, 0.0),
            scattering.out_of_band(channels),
        );
        let merit = mean(self.transfers.iter().map(|&(n, m)| {
            let total = outside[m] + power.iter().map(|row| row[m]).sum::<f64>();
            power[n][m] - LEAK_PENALTY * (total - power[n][m])
        }));
        if !merit.is_finite() {
            return Err(Error::msg("the search left the numbers"));
        }
        if merit > self.best.borrow().0 {
            self.best.replace((merit, drive));
        }
        Ok(-merit)
    }
}

impl Gradient for &Proxy<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, point: &Vec<f64>) -> Result<Vec<f64>, Error> {
        const STEP: f64 = 1e-5;
        let moved = |axis: usize, by: f64| {
            let mut point = point.clone();
            point[axis] += by;
            self.cost(&point)
        };
        let slope = |axis| Ok((moved(axis, STEP)? - moved(axis, -STEP)?) / (2.0 * STEP));
        (0..point.len()).map(slope).collect()
    }
}
