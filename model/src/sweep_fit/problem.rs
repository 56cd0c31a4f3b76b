//! The unknowns of the fit, what they predict, and how far the sweeps are from that.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::{Model, Ripple, Spread, Sweep};
use crate::fit::Parameters;
use crate::least_squares::{Prior, Problem};
use crate::metrics::median;
use crate::ring::{Drive, ORDERS, Ring};
use crate::spectrum::Line;
use crate::units::{from_db, to_db, wrap};

/// Where each unknown stands. Each sweep's two follow those of the ring, and the ripples come last.
pub mod place {
    pub const LOG_KAPPA: usize = 0;
    pub const ETA: usize = 1;
    pub const FSR: usize = 2;
    /// The real and the imaginary part of each.
    pub const TONES: usize = 3;
    /// Likewise, what each gains at the highest fundamental and loses at the lowest.
    pub const TONE_SLOPES: usize = TONES + 2 * super::ORDERS;
    pub const OFFSET: usize = TONE_SLOPES + 2 * super::ORDERS;
    pub const DRIFT: usize = OFFSET + 1;
    pub const BYPASS: usize = OFFSET + 2;
    pub const LEVEL: usize = OFFSET + 3;
    pub const SINK: usize = OFFSET + 4;
    pub const TOTALS: usize = OFFSET + 5;
    pub const TILT: usize = OFFSET + 6;
    pub const SHARED: usize = OFFSET + 7;

    pub fn landing(sweep: usize) -> usize {
        SHARED + 2 * sweep
    }

    pub fn gain(sweep: usize) -> usize {
        landing(sweep) + 1
    }
}
use place::*;

/// Lines further from the carrier hold too little light to count in a total.
pub const REACH: i32 = 10;
const HELD: f64 = 1e-9;
/// How well a fibre switch and the laser's power repeat.
const GAIN_SPREAD_DB: f64 = 0.03;
/// Of an amplitude, as a share of it: the output switch lies between meter and analyser.
const TOTAL_NOISE: f64 = 0.003;
const SINK_SPREAD_DB_PER_S: f64 = 5e-4;
/// As on the flank of a grating coupler's band.
const TILT_SPREAD_DB_PER_GHZ: f64 = 1e-3;
/// Of a tone, as a share of the strongest: reflections make an RF path's gain depend on frequency.
const RF_RIPPLE: f64 = 0.03;
/// The Cauchy loss's width, in standard deviations.
const OUTLIER: f64 = 4.0;

/// The residuals of one sweep, the free unknowns that move them, and the derivatives by those.
pub type Linearised = (DVector<f64>, Vec<usize>, DMatrix<f64>);

pub struct Sweeps<'a> {
    pub sweeps: &'a [Sweep],
    start: &'a Model,
    /// The lowest and the highest.
    fundamentals_ghz: [f64; 2],
    /// About what the path passes.
    light: f64,
    pub prior: Prior,
    /// Of a line's amplitude: a share of it, and a share of the whole light's, which is what an
    /// error of the model adds to weak lines.
    pub noise: [f64; 2],
}

impl<'a> Sweeps<'a> {
    pub fn new(sweeps: &'a [Sweep], start: &'a Model, spread: &Spread, noise: [f64; 2]) -> Self {
        let seen = |sweep: &Sweep| sweep.lines.iter().map(|line| line.power_mw).sum::<f64>();
        let both = sweeps.iter().filter(|sweep| !sweep.lines.is_empty());
        let ratios: Vec<_> = both
            .filter_map(|it| Some(to_db(it.total? / seen(it))))
            .collect();
        let totals_db = if ratios.is_empty() {
            0.0
        } else {
            median(ratios.iter().copied())
        };
        let levels = sweeps.iter().map(|sweep| match sweep.total {
            Some(total) => to_db(total) - totals_db,
            None => to_db(seen(sweep)),
        });

        let kappa_ghz = start.ring.kappa_ghz;
        let mut known = vec![
            (kappa_ghz.ln(), spread.kappa_ghz / kappa_ghz),
            (start.ring.eta, spread.eta),
            (start.fsr_ghz, spread.fsr_ghz),
        ];
        for tone in 0..ORDERS {
            let coupling =
                Complex64::from_polar(start.drive.j_ghz[tone], start.drive.phase_rad[tone]);
            // A shift in time changes no power, so a first tone that is real stays real.
            let fixes_gauge = tone == 0 && coupling.im == 0.0 && coupling.re > 0.0;
            let across = if fixes_gauge {
                0.0
            } else {
                spread.coupling_ghz[tone]
            };
            known.extend([
                (coupling.re, spread.coupling_ghz[tone]),
                (coupling.im, across),
            ]);
        }
        let played = || sweeps.iter().filter_map(|sweep| sweep.fundamental_ghz);
        let fundamentals_ghz = [f64::min, f64::max].map(|end| played().reduce(end).unwrap_or(0.0));
        let strongest_ghz = start.drive.j_ghz.into_iter().fold(0.0, f64::max);
        for part in 0..2 * ORDERS {
            let varies = fundamentals_ghz[0] < fundamentals_ghz[1] && known[TONES + part].1 > 0.0;
            known.push((0.0, f64::from(varies) * RF_RIPPLE * strongest_ghz));
        }
        known.extend([
            (start.offset_ghz, spread.offset_ghz),
            (start.drift_ghz_per_s, spread.drift_ghz_per_s),
            (start.bypass, spread.bypass),
            (levels.fold(f64::MIN, f64::max), 10.0),
            (0.0, SINK_SPREAD_DB_PER_S),
            (totals_db, if ratios.is_empty() { 0.0 } else { 3.0 }),
            (0.0, TILT_SPREAD_DB_PER_GHZ),
        ]);
        known.extend(
            sweeps
                .iter()
                .flat_map(|_| [(0.0, spread.landing_ghz), (0.0, GAIN_SPREAD_DB)]),
        );
        for ripple in &start.ripple {
            let [rate, sizes @ ..] = ripple.unknowns();
            known.push((rate, 0.0));
            known.extend(sizes.map(|size| (size, spread.ripple_db)));
        }
        let column = |of: fn(&(f64, f64)) -> f64| DVector::from_vec(known.iter().map(of).collect());
        Self {
            sweeps,
            start,
            fundamentals_ghz,
            light: from_db(known[LEVEL].0),
            prior: Prior {
                centre: column(|it| it.0),
                spread: column(|it| it.1.max(HELD)),
            },
            noise,
        }
    }

    fn first_ripple(&self) -> usize {
        landing(self.sweeps.len())
    }

    pub fn ripples(&self) -> usize {
        (self.prior.centre.len() - self.first_ripple()) / Ripple::UNKNOWNS
    }

    pub fn add_ripple(&mut self, x: &mut DVector<f64>, ripple: Ripple) {
        let [rate, ..] = ripple.unknowns();
        let size = Ripple::USUAL_DB;
        x.extend(ripple.unknowns());
        self.prior.centre.extend([rate, 0.0, 0.0, 0.0, 0.0]);
        self.prior.spread.extend([2e-3, size, size, size, size]);
    }

    /// Under tones at this fundamental, or else midway between those that were played.
    fn ring(&self, x: &DVector<f64>, fundamental_ghz: Option<f64>) -> (Ring, Drive) {
        let [lowest, highest] = self.fundamentals_ghz;
        let up = fundamental_ghz.map_or(0.0, |ghz| {
            (2.0 * ghz - lowest - highest) / (highest - lowest + HELD)
        });
        let part = |part: usize| x[TONES + part] + up * x[TONE_SLOPES + part];
        let couplings: [_; ORDERS] =
            std::array::from_fn(|tone| Complex64::new(part(2 * tone), part(2 * tone + 1)));
        let ring = Ring {
            kappa_ghz: x[LOG_KAPPA].exp(),
            eta: x[ETA],
            fsr_ghz: self.start.ring.fsr_ghz.map(|_| x[FSR]),
            ..self.start.ring
        };
        let drive = Drive {
            j_ghz: couplings.map(Complex64::norm),
            phase_rad: couplings.map(Complex64::arg),
        };
        (ring, drive)
    }

    fn ripple(&self, x: &DVector<f64>) -> Vec<Ripple> {
        let (ripples, _) = x.as_slice()[self.first_ripple()..].as_chunks();
        ripples.iter().map(Ripple::from_unknowns).collect()
    }

    pub fn model(&self, x: &DVector<f64>) -> Model {
        let (ring, drive) = self.ring(x, None);
        Model {
            ring,
            fsr_ghz: x[FSR],
            drive,
            offset_ghz: x[OFFSET],
            drift_ghz_per_s: x[DRIFT],
            bypass: x[BYPASS],
            ripple: self.ripple(x),
        }
    }

    pub fn detuning_ghz(&self, x: &DVector<f64>, sweep: usize) -> f64 {
        let of = &self.sweeps[sweep];
        let moved_ghz = x[OFFSET] + x[DRIFT] * of.time_s + of.mode * (x[FSR] - self.start.fsr_ghz);
        wrap(of.detuning_ghz + x[landing(sweep)] - moved_ghz, x[FSR])
    }

    /// The ring's own powers, from `REACH` lines under the carrier to as many above it.
    pub fn ring_lines(&self, x: &DVector<f64>, sweep: usize) -> Vec<f64> {
        let played_ghz = self.sweeps[sweep].fundamental_ghz;
        let ((ring, drive), detuning_ghz) = (self.ring(x, played_ghz), self.detuning_ghz(x, sweep));
        let Some(fundamental_ghz) = played_ghz else {
            let mut powers = vec![0.0; 2 * REACH as usize + 1];
            powers[REACH as usize] = ring.through(detuning_ghz).norm_sqr();
            return powers;
        };
        let driven = Parameters {
            drive,
            ring,
            offset_ghz: 0.0,
            modal_detuning_ghz: x[FSR] - fundamental_ghz,
        };
        let fields = driven.lines(0, detuning_ghz, REACH);
        fields.into_iter().map(|field| field.norm_sqr()).collect()
    }

    /// The power of each line that was read, and their total.
    pub fn predict(&self, x: &DVector<f64>, sweep: usize, ring_lines: &[f64]) -> (Vec<f64>, f64) {
        let (of, ripple) = (&self.sweeps[sweep], self.ripple(x));
        let laser_ghz = of.laser_ghz + x[landing(sweep)];
        let input_db: f64 = ripple.iter().map(|it| it.input_db(laser_ghz)).sum();
        let level_db =
            x[LEVEL] + x[SINK] * of.time_s + x[TILT] * laser_ghz + x[gain(sweep)] + input_db;
        let (level, spacing_ghz) = (from_db(level_db), of.fundamental_ghz.unwrap_or(0.0));
        let delivered = |(&power, step): (&f64, i32)| {
            let power = power * (1.0 - x[BYPASS]) + f64::from(step == 0) * x[BYPASS];
            if power < 1e-6 {
                return level * power;
            }
            let moved_ghz = f64::from(step) * spacing_ghz;
            let output_db: f64 = ripple
                .iter()
                .map(|it| it.output_db(laser_ghz + moved_ghz))
                .sum();
            level * power * from_db(output_db + x[TILT] * moved_ghz / 2.0)
        };
        let all: Vec<_> = ring_lines.iter().zip(-REACH..).map(delivered).collect();
        let at = |step: i32| all.get((step + REACH) as usize).copied().unwrap_or(0.0);
        let lines = of.lines.iter().map(|line| at(line.step)).collect();
        (lines, all.iter().sum::<f64>() * from_db(x[TOTALS]))
    }

    /// What each part of the noise, and the analyser's floor, add to the variance of a line's amplitude.
    pub fn variances(&self, line: &Line) -> [f64; 3] {
        let [relative, absolute] = self.noise.map(|noise| noise * noise);
        let of_floor = line.floor_mw.powi(2) / (36.0 * line.power_mw);
        [relative * line.power_mw, absolute * self.light, of_floor]
    }

    /// The amplitude and its error for each line of a sweep, then for its total.
    pub fn amplitudes(&self, sweep: usize) -> impl Iterator<Item = (f64, f64)> {
        let of = &self.sweeps[sweep];
        let lines = of.lines.iter().map(|line| {
            (
                line.power_mw.sqrt(),
                self.variances(line).iter().sum::<f64>().sqrt(),
            )
        });
        let total = of.total.map(f64::sqrt);
        lines.chain(total.map(|total| (total, total * TOTAL_NOISE.hypot(self.noise[0] / 2.0))))
    }

    pub fn residuals(&self, x: &DVector<f64>, sweep: usize, ring_lines: &[f64]) -> Vec<f64> {
        let (mut predicted, total) = self.predict(x, sweep, ring_lines);
        predicted.push(total);
        let lines = &self.sweeps[sweep].lines;
        let residual = |(row, (power, (read, sigma))): (usize, (f64, (f64, f64)))| {
            let off = (power.max(0.0).sqrt() - read) / sigma;
            if off < 0.0 && lines.get(row).is_some_and(|line| line.is_upper_bound()) {
                return 0.0;
            }
            (OUTLIER * (off / OUTLIER).powi(2).ln_1p().sqrt()).copysign(off)
        };
        let both = predicted.into_iter().zip(self.amplitudes(sweep));
        both.enumerate().map(residual).collect()
    }

    fn cost_of(&self, x: &DVector<f64>, sweep: usize) -> f64 {
        let residuals = self.residuals(x, sweep, &self.ring_lines(x, sweep));
        residuals.iter().map(|it| it * it).sum()
    }

    /// The part of the deviance that a wider noise costs.
    pub fn log_noise(&self) -> f64 {
        let all = (0..self.sweeps.len()).flat_map(|sweep| self.amplitudes(sweep));
        all.map(|(_, sigma)| 2.0 * sigma.ln()).sum()
    }

    /// A spectrum is often nearly even in the detuning, and a descent cannot cross from one side
    /// to the other. So each landing is tried over its whole range.
    pub fn scan_landings(&self, x: &mut DVector<f64>) {
        for sweep in (0..self.sweeps.len()).filter(|&it| !self.sweeps[it].lines.is_empty()) {
            let (place, spread_ghz) = (landing(sweep), self.prior.spread[landing(sweep)]);
            let points = (30.0 * spread_ghz / x[LOG_KAPPA].exp()).min(20.0).round() as i32;
            let grid = (-points..=points)
                .map(|k| 2.5 * spread_ghz * f64::from(k) / f64::from(points.max(1)));
            let mut best = (f64::INFINITY, x[place]);
            for landing_ghz in [x[place]].into_iter().chain(grid) {
                x[place] = landing_ghz;
                let cost = self.cost_of(x, sweep) + (landing_ghz / spread_ghz).powi(2);
                if cost < best.0 {
                    best = (cost, landing_ghz);
                }
            }
            x[place] = best.1;
        }
    }

    pub fn linearised(&self, x: &DVector<f64>, sweep: usize) -> Linearised {
        const NUDGE: f64 = 1e-6;
        let own = [landing(sweep), gain(sweep)];
        let all = (0..SHARED).chain(own).chain(self.first_ripple()..x.len());
        let free: Vec<_> = all.filter(|&it| self.prior.spread[it] > HELD).collect();
        let ring_lines = self.ring_lines(x, sweep);
        let here = DVector::from_vec(self.residuals(x, sweep, &ring_lines));
        let mut nudged = x.clone();
        let mut slopes = DMatrix::zeros(here.len(), free.len());
        for (mut column, &place) in slopes.column_iter_mut().zip(&free) {
            let nudge = NUDGE * self.prior.spread[place].min(1.0);
            nudged[place] += nudge;
            let there = match place <= DRIFT || place == own[0] {
                true => self.residuals(&nudged, sweep, &self.ring_lines(&nudged, sweep)),
                false => self.residuals(&nudged, sweep, &ring_lines),
            };
            column.copy_from(&((DVector::from_vec(there) - &here) / nudge));
            nudged[place] = x[place];
        }
        (here, free, slopes)
    }

    /// The normal equations of all sweeps together.
    pub fn assemble(unknowns: usize, sweeps: &[Linearised]) -> (DMatrix<f64>, DVector<f64>) {
        let (mut curvature, mut descent) =
            (DMatrix::zeros(unknowns, unknowns), DVector::zeros(unknowns));
        for (residuals, free, slopes) in sweeps {
            let (gram, pull) = (slopes.tr_mul(slopes), slopes.tr_mul(residuals));
            for (a, &column) in free.iter().enumerate() {
                descent[column] -= pull[a];
                for (b, &row) in free.iter().enumerate() {
                    curvature[(row, column)] += gram[(b, a)];
                }
            }
        }
        (curvature, descent)
    }
}

impl Problem for Sweeps<'_> {
    fn chi_squared(&self, x: &DVector<f64>) -> f64 {
        (0..self.sweeps.len())
            .map(|sweep| self.cost_of(x, sweep))
            .sum()
    }

    fn normal_equations(&self, x: &DVector<f64>) -> (DMatrix<f64>, DVector<f64>) {
        let linearised: Vec<_> = (0..self.sweeps.len())
            .map(|sweep| self.linearised(x, sweep))
            .collect();
        Self::assemble(x.len(), &linearised)
    }
}
