//! Takes the floor and the neighbours' skirts out of each line of a located comb.

use std::ops::RangeInclusive;

use super::dial::Dial;
use super::trace::Trace;
use super::{Line, LineShape, SpectrumError};
use crate::metrics::median;

/// Skirts are followed to this many FSR from their line.
const SKIRT_STEPS: usize = 12;
/// The share of a removed skirt that is taken as uncertain.
const SKIRT_DOUBT: f64 = 0.1;
/// The floor of a trace without any noise, relative to the reference line.
const LEAST_FLOOR: f64 = 1e-12;

pub struct Comb<'a> {
    pub shape: &'a LineShape,
    pub trace: Trace,
    pub dial: Dial,
}

/// A place where the trace is read.
struct Window {
    ghz: f64,
    read_mw: f64,
    /// The lines that reach it, each with the share of itself that it adds.
    shares: Vec<(usize, f64)>,
}

impl Window {
    fn skirts_mw(&self, lines_mw: &[f64]) -> f64 {
        let skirt = |&(line, share): &(usize, f64)| share * lines_mw[line].max(0.0);
        self.shares.iter().map(skirt).sum()
    }

    fn left_mw(&self, lines_mw: &[f64]) -> f64 {
        self.read_mw - self.skirts_mw(lines_mw)
    }
}

impl Comb<'_> {
    pub fn steps_in_span(&self) -> RangeInclusive<i32> {
        self.dial.steps_within(&self.trace, self.shape.window_ghz)
    }

    pub fn lines(&self, steps: RangeInclusive<i32>) -> Result<Vec<Line>, SpectrumError> {
        if steps.is_empty() {
            return Ok(Vec::new());
        }
        let in_span = self.steps_in_span();
        for step in [*steps.start(), *steps.end()] {
            if !(in_span.contains(&step) && self.dial.place_ghz(step).is_finite()) {
                return Err(SpectrumError::OutOfSpan { step });
            }
        }
        let first = (steps.start() - SKIRT_STEPS as i32).max(*in_span.start());
        let last = (steps.end() + SKIRT_STEPS as i32).min(*in_span.end());
        let places = self.places_ghz(first..=last);
        let windows: Vec<_> = (places.iter().enumerate())
            .map(|(line, &ghz)| self.window(ghz, &places, Some(line)))
            .collect();
        let mut own: Vec<_> = windows.iter().map(|window| window.read_mw).collect();

        // The floor shows in the valleys that the skirts reach least.
        let window_ghz = self.shape.window_ghz;
        let mut valleys: Vec<_> = (first..=last + 1)
            .map(|step| (self.dial.place_ghz(step - 1) + self.dial.place_ghz(step)) / 2.0)
            .filter(|&ghz| self.trace.covers(ghz, window_ghz))
            .map(|ghz| self.window(ghz, &places, None))
            .collect();
        valleys.sort_by(|a, b| a.skirts_mw(&own).total_cmp(&b.skirts_mw(&own)));
        valleys.truncate(valleys.len().div_ceil(2));

        // Each line outweighs its neighbours' skirts, so repeated subtraction converges fast.
        let mut baseline_mw = 0.0;
        for _ in 0..6 {
            for (line, window) in windows.iter().enumerate() {
                own[line] = window.left_mw(&own) - baseline_mw;
            }
            // Without a valley the median is NaN, which `max` passes over.
            baseline_mw = median(valleys.iter().map(|valley| valley.left_mw(&own))).max(0.0);
        }
        let astray = |valley: &Window| (valley.left_mw(&own) - baseline_mw).abs();
        let rough = |valley: &Window| self.trace.roughness(valley.ghz, window_ghz);
        let spread_mw = 1.5 * median(valleys.iter().map(astray));
        let noise_mw = spread_mw.max(median(valleys.iter().map(rough)) / 2.0);
        // A skirt that is lost in the reference's own noise was not removed.
        let strongest_mw = own.iter().copied().fold(0.0, f64::max);
        let hidden_mw = 3.0 * self.shape.noise_mw * strongest_mw / self.shape.peak_mw;

        let gain = self.shape.own_mw / self.shape.peak_mw;
        let line = |step: i32| {
            let line = (step - first) as usize;
            // A search for the line also finds the highest noise.
            let searched = places[line] != self.dial.place_ghz(step);
            let noise_mw = if searched { 6.0 } else { 4.0 } * noise_mw.max(0.0);
            let doubt_mw = noise_mw + hidden_mw + SKIRT_DOUBT * windows[line].skirts_mw(&own);
            let mut floor_mw = (baseline_mw + doubt_mw).max(LEAST_FLOOR * self.shape.own_mw);
            if own[line] <= floor_mw {
                // Noise may have pulled the reading of an unseen line down.
                floor_mw = floor_mw.max(own[line] + doubt_mw);
            }
            Line {
                step,
                power_mw: own[line].max(floor_mw) / gain,
                floor_mw: floor_mw / gain,
            }
        };
        Ok(steps.map(line).collect())
    }

    /// A line that does not stand clear is read where most light is left within its doubt, so
    /// that a weak one far from any other is not missed.
    fn places_ghz(&self, steps: RangeInclusive<i32>) -> Vec<f64> {
        let (window_ghz, stride_ghz) = (self.shape.window_ghz, self.shape.width_ghz / 8.0);
        let places: Vec<_> = (steps.clone().map(|step| self.dial.place_ghz(step))).collect();
        let read: Vec<_> = (places.iter().map(|&ghz| self.trace.mean(ghz, window_ghz))).collect();
        let search = |(line, step): (usize, i32)| {
            let strides = (self.dial.doubt_ghz(step) / stride_ghz) as i32;
            (-strides..=strides)
                .map(|stride| places[line] + f64::from(stride) * stride_ghz)
                .filter(|&ghz| strides > 0 && self.trace.covers(ghz, window_ghz))
                .map(|ghz| (ghz, self.window(ghz, &places, Some(line)).left_mw(&read)))
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .map_or(places[line], |best| best.0)
        };
        steps.enumerate().map(search).collect()
    }

    fn window(&self, ghz: f64, places: &[f64], own: Option<usize>) -> Window {
        let middle = own.unwrap_or_else(|| places.partition_point(|&place| place < ghz));
        let near = middle.saturating_sub(SKIRT_STEPS)..places.len().min(middle + SKIRT_STEPS + 1);
        Window {
            ghz,
            read_mw: self.trace.mean(ghz, self.shape.window_ghz),
            shares: (near.filter(|&line| Some(line) != own))
                .map(|line| (line, self.shape.share(ghz - places[line])))
                .collect(),
        }
    }
}
