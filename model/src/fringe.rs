//! The fringe that a heater's sweep draws: whatever follows an MZI, every output is a sinusoid in
//! its phase.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, Vector3};

/// Rates are tried this many times as finely as the sweep's span resolves them.
const OVERSAMPLING: usize = 32;
/// No heater turns an MZI further than this.
const MOST_TURNS: usize = 64;

/// A heater's power, and the light at each output in any linear unit.
pub type Point = (f64, Vec<f64>);

#[derive(Clone, Debug)]
pub struct Fringe {
    pub rad_per_mw: f64,
    /// For each output: its mean, and the amplitudes of the cosine and the sine.
    terms: Vec<Vector3<f64>>,
    /// The squares that the fit leaves.
    left: f64,
}

fn basis(angle: f64) -> Vector3<f64> {
    Vector3::new(1.0, angle.cos(), angle.sin())
}

impl Fringe {
    fn at_rate(sweep: &[Point], rad_per_mw: f64) -> Self {
        let bases = Vec::from_iter(sweep.iter().map(|(mw, _)| basis(rad_per_mw * mw)));
        let gram: Matrix3<f64> = bases.iter().map(|it| it * it.transpose()).sum();
        let inverse = gram.pseudo_inverse(1e-9).unwrap_or_default();
        let (mut terms, mut left) = (Vec::new(), 0.0);
        for output in 0..sweep[0].1.len() {
            let read = || sweep.iter().map(|(_, read)| read[output]);
            let along: Vector3<f64> = bases.iter().zip(read()).map(|(it, p)| it * p).sum();
            left += read().map(|p| p * p).sum::<f64>() - along.dot(&(inverse * along));
            terms.push(inverse * along);
        }
        Self {
            rad_per_mw,
            terms,
            left,
        }
    }

    /// The sinusoid, up to the sweep's Nyquist limit, that all outputs follow. What varies must
    /// hold `least_share` of the readings' squares.
    pub fn find(sweep: &[Point], least_share: f64) -> Option<Self> {
        let span_mw = (sweep.last()?.0 - sweep[0].0).abs();
        let turns_to = (OVERSAMPLING / 2 * (sweep.len() - 1)).min(OVERSAMPLING * MOST_TURNS);
        let step = TAU / (OVERSAMPLING as f64 * span_mw);
        let best = |rates: &mut dyn Iterator<Item = f64>| {
            let fits = rates.map(|rate| Self::at_rate(sweep, rate));
            fits.min_by(|a, b| a.left.total_cmp(&b.left))
        };
        let rough = best(
            &mut (8..turns_to)
                .map(|k| k as f64 * step)
                .filter(|it| it.is_finite()),
        )?;
        let fine = best(&mut (-32..=32).map(|k| rough.rad_per_mw + f64::from(k) * step / 32.0))?;
        let power: f64 = sweep.iter().flat_map(|(_, read)| read).map(|p| p * p).sum();
        let varying = Self::at_rate(sweep, 0.0).left;
        // Under half a turn, the neighbours' heat could have done it.
        let is_clear = varying > least_share * power && fine.left < 0.15 * varying;
        (is_clear && fine.rad_per_mw * span_mw > PI).then_some(fine)
    }

    pub fn pi_mw(&self) -> f64 {
        PI / self.rad_per_mw
    }

    /// Half the distance between the highest and the lowest power of an output.
    pub fn swing(&self, output: usize) -> f64 {
        self.terms[output].yz().norm()
    }

    pub fn power(&self, output: usize, heater_mw: f64) -> f64 {
        self.terms[output].dot(&basis(self.rad_per_mw * heater_mw))
    }
}

#[test]
fn a_sweep_gives_its_rate_unless_it_is_flat_or_short() {
    let sweep = |depth: f64, step_mw: f64| {
        let read = |mw: f64| {
            Vec::from_iter((0..8).map(|o| 1.0 + depth * (0.13 * mw + f64::from(o)).cos()))
        };
        Vec::from_iter(
            (0..16)
                .map(|k| f64::from(k) * step_mw)
                .map(|mw| (mw, read(mw))),
        )
    };
    let found = Fringe::find(&sweep(0.8, 5.0), 0.05).unwrap();
    assert!((found.rad_per_mw - 0.13).abs() < 1e-4 && (found.swing(3) - 0.8).abs() < 1e-3);
    assert!(Fringe::find(&sweep(0.01, 5.0), 0.05).is_none());
    assert!(Fringe::find(&sweep(0.8, 1.0), 0.001).is_none());
    assert!(Fringe::find(&sweep(0.8, 0.0), 0.05).is_none());
}
