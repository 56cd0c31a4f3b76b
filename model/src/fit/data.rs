//! The samples, gathered so that each prediction is computed once.

use super::lattice::Lattice;
use super::unknowns::{self, FLOOR, Free, KAPPA, Unknowns, Vector};
use super::{FitError, MAX_STEP, Options, Sample};
use crate::metrics::median;

/// Analysers write a level such as −210 dBm where they have no reading.
const NO_READING_DB: f64 = -150.0;

#[derive(Clone, Copy)]
pub struct Reading {
    /// Its place among the samples.
    pub sample: usize,
    pub power_db: f64,
}

/// The readings for which the model predicts one and the same power.
#[derive(Clone)]
pub struct Cell {
    pub step: i32,
    pub upper_bound: bool,
    pub readings: Vec<Reading>,
}

impl Cell {
    pub fn median_db(&self) -> f64 {
        median(self.readings.iter().map(|reading| reading.power_db))
    }
}

/// The cells of one laser setting.
#[derive(Clone)]
pub struct Setting {
    pub input: i32,
    pub detuning_ghz: f64,
    pub cells: Vec<Cell>,
}

#[derive(Clone)]
pub struct Data {
    pub settings: Vec<Setting>,
    pub options: Options,
    /// What the user left free.
    pub asked: Free,
    /// What the descent moves: the same, less the linewidth if nothing sets the scale.
    pub free: Free,
    /// The only detuning, if there is but one.
    pub lone_detuning_ghz: Option<f64>,
}

impl Data {
    pub fn new(samples: &[Sample], options: &Options) -> Result<Self, FitError> {
        if let Some(place) = samples.iter().position(|sample| {
            !(sample.power_db.is_finite() && sample.detuning_ghz.is_finite())
                || sample.output.abs_diff(sample.input) > MAX_STEP as u32
        }) {
            return Err(FitError::BadSample(place));
        }
        let settings = gather(samples, options.modal_detuning_ghz == Some(0.0));
        let first_ghz = settings.first().map(|setting| setting.detuning_ghz);
        let lone_detuning_ghz =
            first_ghz.filter(|&first| settings.iter().all(|other| other.detuning_ghz == first));
        let asked = unknowns::holds(options).map(|held| held.is_none());
        let mut free = asked;
        // Scaling every rate alike changes no power, unless some rate is known.
        free[KAPPA] &= !lone_detuning_ghz.is_some_and(|detuning_ghz| {
            options.offset_ghz.is_none_or(|held| held == detuning_ghz)
                && options.modal_detuning_ghz.is_none_or(|held| held == 0.0)
        });
        let data = Self {
            settings,
            options: *options,
            asked,
            free,
            lone_detuning_ghz,
        };
        let lit = data.cells().filter(|cell| !cell.upper_bound);
        let (found, unknowns) = (lit.map(|cell| cell.readings.len()).sum(), data.unknowns());
        if found <= unknowns {
            return Err(FitError::TooFewSamples { found, unknowns });
        }
        Ok(data)
    }

    pub fn unknowns(&self) -> usize {
        self.free.iter().filter(|&&free| free).count()
    }

    pub fn cells(&self) -> impl Iterator<Item = &Cell> {
        self.settings.iter().flat_map(|setting| &setting.cells)
    }

    /// Calls `visit` with each cell's number, the cell, its predicted power and the gradient of
    /// that, which is zero without `free`. A bound is on the ring's line, and so takes no floor.
    pub fn predict(
        &self,
        lattice: &mut Lattice,
        x: &Unknowns,
        free: Option<&Free>,
        mut visit: impl FnMut(usize, &Cell, f64, &Vector),
    ) {
        let mut number = 0;
        for setting in &self.settings {
            let reach = setting.cells.iter().map(|cell| cell.step.abs()).max();
            lattice.solve(x, setting.input, setting.detuning_ghz, reach.unwrap_or(0));
            if let Some(free) = free {
                lattice.differentiate(free);
            }
            for cell in &setting.cells {
                let floored = f64::from(!cell.upper_bound);
                let mut gradient = Vector::zeros();
                if let Some(free) = free {
                    gradient = lattice.gradient(cell.step, free);
                    gradient[FLOOR] = floored;
                }
                let power = lattice.power(cell.step) + floored * x.0[FLOOR];
                visit(number, cell, power.max(1e-30), &gradient);
                number += 1;
            }
        }
    }

    /// The predicted power of each cell.
    pub fn powers(&self, lattice: &mut Lattice, x: &Unknowns) -> Vec<f64> {
        let mut powers = Vec::new();
        self.predict(lattice, x, None, |_, _, power, _| powers.push(power));
        powers
    }
}

/// Where `inputs_alike`, the lines depend on the step alone, and all inputs share their cells.
fn gather(samples: &[Sample], inputs_alike: bool) -> Vec<Setting> {
    let input = |sample: &Sample| if inputs_alike { 0 } else { sample.input };
    let line = |sample: &Sample| (sample.output - sample.input, sample.upper_bound);
    // Adding zero makes −0 equal to 0.
    let by_setting = |a: &Sample, b: &Sample| {
        let by_detuning = (a.detuning_ghz + 0.0).total_cmp(&(b.detuning_ghz + 0.0));
        input(a).cmp(&input(b)).then(by_detuning)
    };
    let mut sorted: Vec<_> = samples.iter().enumerate().collect();
    sorted.retain(|(_, sample)| sample.power_db > NO_READING_DB);
    sorted.sort_by(|(_, a), (_, b)| by_setting(a, b).then(line(a).cmp(&line(b))));
    let cell = |alike: &[(usize, &Sample)]| Cell {
        step: line(alike[0].1).0,
        upper_bound: alike[0].1.upper_bound,
        readings: (alike.iter())
            .map(|&(sample, &Sample { power_db, .. })| Reading { sample, power_db })
            .collect(),
    };
    sorted
        .chunk_by(|(_, a), (_, b)| by_setting(a, b).is_eq())
        .map(|together| Setting {
            input: input(together[0].1),
            detuning_ghz: together[0].1.detuning_ghz,
            cells: (together.chunk_by(|(_, a), (_, b)| line(a) == line(b)))
                .map(cell)
                .collect(),
        })
        .collect()
}
