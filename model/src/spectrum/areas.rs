//! A comb without a reference trace. The analyser's skirts are unknown, so each line is its area.

use super::dial::{Dial, fits_spacing, mean_spacing_ghz};
use super::trace::{Peak, Trace};
use super::{Line, Spectrum, SpectrumError, check_spacing};
use crate::metrics::median;

/// A line's area is taken this many widths to either side.
const REACH: f64 = 1.25;
/// On a comb's flank, the stronger neighbour's skirt raises one foot of a line.
const CONTRAST: f64 = 1.5;

/// The lines that stand clear in a trace.
pub struct BareComb {
    trace: Trace,
    peaks: Vec<Peak>,
    width_ghz: f64,
}

impl BareComb {
    pub fn new(spectrum: &Spectrum) -> Result<Self, SpectrumError> {
        let trace = Trace::new(spectrum)?;
        let sample_ghz = trace.sample_ghz();
        // The strongest line may be cut off by the end of the span.
        let (low, high) = trace.span();
        let margins = [0.0, 0.02, 0.1].map(|share| share * (high - low));
        let width_ghz = (margins.into_iter())
            .find_map(|ghz| trace.line_at(trace.strongest((low + ghz, high - ghz), sample_ghz)))
            .map(|(_, width_ghz)| width_ghz.max(3.0 * sample_ghz));
        let peaks = width_ghz.map_or(Vec::new(), |width_ghz| trace.peaks(width_ghz, CONTRAST));
        match width_ghz {
            Some(width_ghz) if !peaks.is_empty() => Ok(Self {
                trace,
                peaks,
                width_ghz,
            }),
            _ => Err(SpectrumError::NoLine),
        }
    }

    /// The strongest line's width at half height, or three samples.
    pub fn width_ghz(&self) -> f64 {
        self.width_ghz
    }

    /// The centre and the top of each line, in ascending order.
    pub fn tops(&self) -> Vec<(f64, f64)> {
        let top = |peak: &Peak| (peak.ghz, self.trace.top_mw(peak.ghz, self.width_ghz));
        self.peaks.iter().map(top).collect()
    }

    /// The centres of the lines within 25 dB of the strongest.
    pub fn peaks_ghz(&self) -> Vec<f64> {
        Peak::strong_ghz(&self.peaks)
    }

    /// The spacing of the strong lines, if there are several and they share one.
    pub fn spacing_ghz(&self) -> Option<f64> {
        let peaks = self.peaks_ghz();
        let gaps = || peaks.windows(2).map(|pair| pair[1] - pair[0]);
        let least_ghz = gaps().min_by(f64::total_cmp)?;
        let rough_ghz = median(gaps().filter(|&gap| gap < 1.5 * least_ghz));
        let even = fits_spacing(&peaks, rough_ghz, self.width_ghz);
        even.then(|| mean_spacing_ghz(&peaks, rough_ghz))
    }

    /// Every line in the span as its share of the comb's sum, counted from the line nearest to
    /// `carrier_ghz`, and where that one stands. A line that does not stand clear is a bound.
    pub fn lines(&self, carrier_ghz: f64, fsr_ghz: f64) -> Result<(f64, Vec<Line>), SpectrumError> {
        check_spacing(fsr_ghz)?;
        let (trace, width_ghz) = (&self.trace, self.width_ghz);
        if width_ghz > fsr_ghz / 2.0 {
            return Err(SpectrumError::Unresolved { width_ghz, fsr_ghz });
        }
        let dial = Dial::new(&self.peaks, width_ghz, carrier_ghz, fsr_ghz);
        let half_ghz = (REACH * width_ghz).min(fsr_ghz / 2.0);
        let line = |step: i32| {
            let (ghz, doubt_ghz) = (dial.place_ghz(step), dial.doubt_ghz(step));
            let edge = |side: f64| trace.mean(ghz + side * half_ghz, width_ghz / 8.0);
            let pedestal_mw = edge(-1.0).min(edge(1.0)).max(0.0);
            let [power_mw, floor_mw] = if doubt_ghz == 0.0 {
                let area_mw = trace.mean(ghz, half_ghz) - pedestal_mw;
                [area_mw, pedestal_mw.min(area_mw / 2.0)]
            } else {
                let wide_ghz = (half_ghz + doubt_ghz).min(fsr_ghz / 2.0);
                let noise_mw = trace.roughness(ghz, half_ghz);
                [trace.mean(ghz, wide_ghz).max(0.0) * wide_ghz / half_ghz + noise_mw; 2]
            };
            Line {
                step,
                power_mw,
                floor_mw,
            }
        };
        let mut lines: Vec<_> = dial.steps_within(trace, half_ghz).map(line).collect();
        let seen = lines.iter().filter(|line| !line.is_upper_bound());
        let sum_mw: f64 = seen.map(|line| line.power_mw).sum();
        if sum_mw <= 0.0 {
            return Err(SpectrumError::NoLine);
        }
        for line in &mut lines {
            line.floor_mw = (line.floor_mw / sum_mw).max(1e-12);
            line.power_mw = (line.power_mw / sum_mw).max(line.floor_mw);
        }
        Ok((dial.place_ghz(0), lines))
    }
}
