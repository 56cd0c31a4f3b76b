//! Spectra: the powers of a comb's lines, and the resonances of a ring.
//!
//! A line is read where it stands, as the trace's mean over a window a little narrower than the
//! line. The same window, moved along the trace of one unmodulated line, tells how much each line
//! adds to its neighbours, so no line shape has to be assumed.

mod areas;
mod comb;
mod dial;
mod dip_fit;
mod dips;
mod resonances;
#[cfg(test)]
mod tests;
mod trace;

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::metrics::median;
pub use areas::BareComb;
use comb::Comb;
use dial::Dial;
pub use dial::fits_spacing;
pub use resonances::{Resonance, Resonances};
use trace::{Peak, Trace};

/// A line on a higher skirt than this is better placed by its neighbours than by its own shape.
const CONTRAST: f64 = 4.0;

/// One sweep, in ascending optical frequency. A sample without a reading holds no power.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spectrum {
    pub frequency_ghz: Vec<f64>,
    pub power_mw: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SpectrumError {
    #[error("a trace needs at least 8 finite samples in order of frequency")]
    Malformed,
    #[error("the line spacing must be positive")]
    BadSpacing,
    #[error("the trace shows no whole line above its floor")]
    NoLine,
    #[error("the reference trace shows more than one line; take it with the RF off")]
    SeveralLines,
    #[error(
        "the analyser's lines are {width_ghz:.2} GHz wide, too wide to part lines {fsr_ghz} GHz \
         apart; choose a finer resolution"
    )]
    Unresolved { width_ghz: f64, fsr_ghz: f64 },
    #[error("the trace does not reach the line {step:+} FSR from the carrier; widen the span")]
    OutOfSpan { step: i32 },
}

/// One line of a comb, `step` FSR above the carrier.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Line {
    pub step: i32,
    /// Never below `floor_mw`.
    pub power_mw: f64,
    /// The least power that can be told from the noise and from the neighbours' skirts.
    pub floor_mw: f64,
}

impl Line {
    /// The line was not seen, and `power_mw` is the most that it can hold.
    pub fn is_upper_bound(&self) -> bool {
        self.power_mw <= self.floor_mw
    }
}

/// How the analyser draws a single line.
#[derive(Clone, Debug)]
pub struct LineShape {
    trace: Trace,
    centre_ghz: f64,
    peak_mw: f64,
    /// The width at half height, or three samples.
    width_ghz: f64,
    /// Half the width of the window in which a line is read.
    window_ghz: f64,
    /// What the reference line's own window reads, above the baseline.
    own_mw: f64,
    /// What the reference reads far from its line.
    baseline_mw: f64,
    /// The standard deviation of a window's mean there.
    noise_mw: f64,
}

impl LineShape {
    /// From a trace of one unmodulated line. Skirts are known as far as that trace reaches.
    pub fn from_reference(reference: &Spectrum, fsr_ghz: f64) -> Result<Self, SpectrumError> {
        check_spacing(fsr_ghz)?;
        let trace = Trace::new(reference)?;
        let sample_ghz = trace.sample_ghz();
        let top_ghz = trace.strongest(trace.span(), sample_ghz);
        let (centre_ghz, width_ghz) = trace.line_at(top_ghz).ok_or(SpectrumError::NoLine)?;
        let centre_ghz = trace.centre_near(centre_ghz, width_ghz);
        // A wider window would feel the dial's local stretch, and a narrower one more noise.
        let window_ghz = (0.35 * width_ghz).max(1.5 * sample_ghz);

        // The floor is read in the outer third of the trace.
        let (low, high) = trace.span();
        let reach_ghz = (centre_ghz - low).max(high - centre_ghz) - window_ghz;
        let far: Vec<_> = (0..12)
            .map(|place| reach_ghz * (1.0 - f64::from(place) / 36.0))
            .flat_map(|distance| [centre_ghz - distance, centre_ghz + distance])
            .filter(|&at_ghz| trace.covers(at_ghz, 0.99 * window_ghz))
            .collect();
        let baseline_mw = median(far.iter().map(|&at| trace.mean(at, window_ghz)));
        let noise_mw = median(far.iter().map(|&at| trace.roughness(at, window_ghz))) / 2.0;
        let peak_mw = trace.top_mw(centre_ghz, width_ghz) - baseline_mw;
        let stands_out = trace.mean(centre_ghz, window_ghz) > 10.0 * (baseline_mw.abs() + noise_mw);
        if !(stands_out && peak_mw > 0.0) {
            return Err(SpectrumError::NoLine);
        }
        if width_ghz > fsr_ghz / 2.0 || window_ghz > fsr_ghz / 2.0 {
            return Err(SpectrumError::Unresolved { width_ghz, fsr_ghz });
        }
        let shape = Self {
            own_mw: trace.mean(centre_ghz, window_ghz) - baseline_mw,
            trace,
            centre_ghz,
            peak_mw,
            width_ghz: width_ghz.max(3.0 * sample_ghz),
            window_ghz,
            baseline_mw,
            noise_mw,
        };
        // A skirt falls from the valley to the next line's place, and a sideband rises.
        let rises = |steps: f64| {
            let [valley, line] = [steps - steps.signum() / 2.0, steps].map(|at| at * fsr_ghz);
            shape.share(line) > 2.0 * shape.share(valley) + 0.003
        };
        if [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0].into_iter().any(rises) {
            return Err(SpectrumError::SeveralLines);
        }
        Ok(shape)
    }

    /// Where the reference line stands on the analyser's dial.
    pub fn centre_ghz(&self) -> f64 {
        self.centre_ghz
    }

    pub fn peak_mw(&self) -> f64 {
        self.peak_mw
    }

    /// The power of each line at `steps`, on the scale on which the reference gives `peak_mw`.
    /// `carrier_ghz` need only be right to about a quarter of `fsr_ghz`.
    pub fn lines(
        &self,
        spectrum: &Spectrum,
        carrier_ghz: f64,
        fsr_ghz: f64,
        steps: RangeInclusive<i32>,
    ) -> Result<Vec<Line>, SpectrumError> {
        self.comb(spectrum, carrier_ghz, fsr_ghz)?.lines(steps)
    }

    /// Where the carrier stands, within half an FSR of `expected_ghz`, and the steps that the
    /// trace holds. The steps are empty if it holds none.
    pub fn find_comb(
        &self,
        spectrum: &Spectrum,
        expected_ghz: f64,
        fsr_ghz: f64,
    ) -> Result<(f64, RangeInclusive<i32>), SpectrumError> {
        let comb = self.comb(spectrum, expected_ghz, fsr_ghz)?;
        Ok((comb.dial.place_ghz(0), comb.steps_in_span()))
    }

    /// The centres of the lines that stand clear of all around them and within 25 dB of the
    /// strongest, in ascending order. They show whether an assumed FSR is the true one.
    pub fn peaks_ghz(&self, spectrum: &Spectrum) -> Result<Vec<f64>, SpectrumError> {
        Ok(Peak::strong_ghz(
            &Trace::new(spectrum)?.peaks(self.width_ghz, CONTRAST),
        ))
    }

    /// A line's width at half height, or three samples.
    pub fn width_ghz(&self) -> f64 {
        self.width_ghz
    }

    fn comb(
        &self,
        spectrum: &Spectrum,
        expected_ghz: f64,
        fsr_ghz: f64,
    ) -> Result<Comb<'_>, SpectrumError> {
        check_spacing(fsr_ghz)?;
        let trace = Trace::new(spectrum)?;
        let peaks = trace.peaks(self.width_ghz, CONTRAST);
        Ok(Comb {
            shape: self,
            dial: Dial::new(&peaks, self.width_ghz, expected_ghz, fsr_ghz),
            trace,
        })
    }

    /// What a window `distance_ghz` above a line reads, relative to the line's own window.
    fn share(&self, distance_ghz: f64) -> f64 {
        let places = [distance_ghz, -distance_ghz].map(|distance| self.centre_ghz + distance);
        let seen = (places.into_iter()).find(|&at| self.trace.covers(at, self.window_ghz));
        let skirt_mw = seen.map_or(0.0, |at| {
            self.trace.mean(at, self.window_ghz) - self.baseline_mw
        });
        if skirt_mw > 2.0 * self.noise_mw {
            skirt_mw / self.own_mw
        } else {
            0.0
        }
    }
}

fn check_spacing(fsr_ghz: f64) -> Result<(), SpectrumError> {
    let valid = fsr_ghz.is_finite() && fsr_ghz > 0.0;
    valid.then_some(()).ok_or(SpectrumError::BadSpacing)
}
