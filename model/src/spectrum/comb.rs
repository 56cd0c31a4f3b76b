//! Takes the floor and the neighbours' skirts out of each line of a located comb.

use std::ops::RangeInclusive;

use super::trace::Trace;
use super::{Line, LineShape, SpectrumError};
use crate::metrics::median;

/// Skirts are followed to this many FSR from their line.
const SKIRT_STEPS: i32 = 12;
/// The share of a removed skirt that is taken as uncertain.
const SKIRT_DOUBT: f64 = 0.1;
/// The floor of a trace without any noise, relative to the reference line.
const LEAST_FLOOR: f64 = 1e-12;

pub struct Comb<'a> {
    pub shape: &'a LineShape,
    pub trace: &'a Trace,
    pub carrier_ghz: f64,
    pub fsr_ghz: f64,
}

impl Comb<'_> {
    pub fn steps_in_span(&self) -> RangeInclusive<i32> {
        let ((low, high), margin) = (self.trace.span(), self.shape.window_ghz);
        let step = |ghz: f64| ((ghz - self.carrier_ghz) / self.fsr_ghz).clamp(-1e6, 1e6);
        step(low + margin).ceil() as i32..=step(high - margin).floor() as i32
    }

    pub fn lines(&self, steps: RangeInclusive<i32>) -> Result<Vec<Line>, SpectrumError> {
        if steps.is_empty() {
            return Ok(Vec::new());
        }
        let in_span = self.steps_in_span();
        for step in [*steps.start(), *steps.end()] {
            if !(in_span.contains(&step) && self.carrier_ghz.is_finite()) {
                return Err(SpectrumError::OutOfSpan { step });
            }
        }
        let first = (steps.start() - SKIRT_STEPS).max(*in_span.start());
        let last = (steps.end() + SKIRT_STEPS).min(*in_span.end());

        // Places count half steps from the first line: lines are even, and valleys odd.
        let window_ghz = self.shape.window_ghz;
        let ghz = |place: i32| self.carrier_ghz + self.fsr_ghz * f64::from(2 * first + place) / 2.0;
        let shares: Vec<_> = (-2 * SKIRT_STEPS..=2 * SKIRT_STEPS)
            .map(|half_steps| match half_steps {
                0 => 0.0,
                _ => self.shape.share(f64::from(half_steps) * self.fsr_ghz / 2.0),
            })
            .collect();
        let skirts = |own: &[f64], place: i32| -> f64 {
            let share =
                |line: i32| shares.get(usize::try_from(place - 2 * line + 2 * SKIRT_STEPS).ok()?);
            let near =
                (place / 2 - SKIRT_STEPS).max(0)..=(place / 2 + SKIRT_STEPS).min(last - first);
            near.filter_map(|line| Some(share(line)? * own[line as usize].max(0.0)))
                .sum()
        };
        let read: Vec<_> = (0..=last - first)
            .map(|line| self.trace.mean(ghz(2 * line), window_ghz))
            .collect();

        // The floor shows in the valleys that the skirts reach least.
        let mut valleys: Vec<_> = (-1..=last - first)
            .map(|line| 2 * line + 1)
            .filter(|&place| self.trace.covers(ghz(place), window_ghz))
            .map(|place| {
                (
                    place,
                    skirts(&read, place),
                    self.trace.mean(ghz(place), window_ghz),
                )
            })
            .collect();
        valleys.sort_by(|a, b| a.1.total_cmp(&b.1));
        valleys.truncate(valleys.len().div_ceil(2));

        // Each line outweighs its neighbours' skirts, so repeated subtraction converges fast.
        let (mut own, mut baseline_mw, mut left_mw) = (read.clone(), 0.0, Vec::new());
        for _ in 0..6 {
            for line in 0..own.len() {
                own[line] = read[line] - baseline_mw - skirts(&own, 2 * line as i32);
            }
            left_mw = (valleys.iter())
                .map(|&(place, _, mw)| mw - skirts(&own, place))
                .collect();
            // Without a valley the median is NaN, which `max` passes over.
            baseline_mw = median(left_mw.iter().copied()).max(0.0);
        }
        let spread_mw = 1.5 * median(left_mw.iter().map(|mw| (mw - baseline_mw).abs()));
        let rough = |valley: &(i32, f64, f64)| self.trace.roughness(ghz(valley.0), window_ghz);
        let noise_mw = spread_mw.max(median(valleys.iter().map(rough)) / 2.0);
        // A skirt that is lost in the reference's own noise was not removed.
        let strongest_mw = own.iter().copied().fold(0.0, f64::max);
        let hidden_mw = 3.0 * self.shape.noise_mw * strongest_mw / self.shape.peak_mw;
        let common_mw = baseline_mw + 3.0 * noise_mw.max(0.0) + hidden_mw;

        let gain = self.shape.gain();
        let line = |step: i32| {
            let doubt_mw = common_mw + SKIRT_DOUBT * skirts(&own, 2 * (step - first));
            let floor_mw = (doubt_mw / gain).max(LEAST_FLOOR * self.shape.peak_mw);
            Line {
                step,
                power_mw: (own[(step - first) as usize] / gain).max(floor_mw),
                floor_mw,
            }
        };
        Ok(steps.map(line).collect())
    }
}
