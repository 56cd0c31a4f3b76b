//! Nelder–Mead on the real and imaginary parts of the tones that are on, and on the detunings.

use argmin::core::{CostFunction, Error, Executor};
use argmin::solver::neldermead::NelderMead;
use num_complex::Complex64;
use synfab_model::ring::{Drive, ORDERS};

use super::tuning::{EVEN_RAD, Tuning, tidy};

/// A weaker tone, as a share of the linewidth, is hard to calibrate and buys almost nothing.
const FAINTEST_TONE: f64 = 0.02;

pub struct Climber {
    pub kappa_ghz: f64,
    pub max_j_ghz: [f64; ORDERS],
    pub most_steps: u64,
    /// Keeps to even drives.
    pub even: bool,
}

impl Climber {
    /// A nearby peak of `merit`.
    pub fn climb(&self, from: &Tuning, merit: &dyn Fn(&Tuning) -> f64) -> Tuning {
        let tones = (0..ORDERS).filter(|&l| from.drive.j_ghz[l] > 0.0).collect();
        let objective = Objective {
            climber: self,
            tones,
            merit,
        };
        let start = objective.point(from);
        if start.is_empty() {
            return from.clone();
        }
        let mut simplex = vec![start.clone(); start.len() + 1];
        for (axis, corner) in simplex[1..].iter_mut().enumerate() {
            corner[axis] += 0.03 * self.kappa_ghz;
        }
        let top = NelderMead::new(simplex)
            .with_sd_tolerance(2e-4)
            .and_then(|solver| {
                let run = Executor::new(&objective, solver).timer(false);
                run.configure(|state| state.max_iters(self.most_steps))
                    .run()
            });
        let top = top.ok().and_then(|top| top.state.best_param);
        objective.tuning(&top.unwrap_or(start))
    }

    /// The same, without any tone that comes out faint.
    pub fn finish(&self, from: &Tuning, merit: &dyn Fn(&Tuning) -> f64) -> Tuning {
        let mut tuning = self.climb(from, merit);
        let faint = |j: &&mut f64| **j > 0.0 && **j < FAINTEST_TONE * self.kappa_ghz;
        while let Some(j_ghz) = tuning.drive.j_ghz.iter_mut().find(faint) {
            *j_ghz = 0.0;
            tuning = self.climb(&tuning, merit);
        }
        Tuning {
            drive: tidy(tuning.drive),
            ..tuning
        }
    }
}

struct Objective<'a> {
    climber: &'a Climber,
    tones: Vec<usize>,
    merit: &'a dyn Fn(&Tuning) -> f64,
}

impl Objective<'_> {
    /// The directions in the complex plane along which a tone may change.
    fn axes(&self, order: usize) -> impl Iterator<Item = Complex64> + use<> {
        let along = Complex64::cis(EVEN_RAD[order]);
        let free = order > 0 && !self.climber.even;
        [along, along * Complex64::I]
            .into_iter()
            .take(1 + usize::from(free))
    }

    fn point(&self, tuning: &Tuning) -> Vec<f64> {
        let parts = self.tones.iter().flat_map(|&l| {
            let tone = Complex64::from_polar(tuning.drive.j_ghz[l], tuning.drive.phase_rad[l]);
            self.axes(l).map(move |axis| (tone * axis.conj()).re)
        });
        parts.chain(tuning.detunings_ghz.iter().copied()).collect()
    }

    fn tuning(&self, point: &[f64]) -> Tuning {
        let mut parts = point.iter().copied();
        let mut drive = Drive::OFF;
        for &l in &self.tones {
            let tone: Complex64 = self
                .axes(l)
                .zip(&mut parts)
                .map(|(axis, part)| axis * part)
                .sum();
            drive.j_ghz[l] = tone.norm().min(self.climber.max_j_ghz[l]);
            drive.phase_rad[l] = tone.arg();
        }
        Tuning {
            drive: tidy(drive),
            detunings_ghz: parts.collect(),
        }
    }
}

impl CostFunction for &Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Error> {
        Ok(-(self.merit)(&self.tuning(point)))
    }
}
