//! The combiner that joins a CW generator for each tone to the first RF line.

use num_complex::Complex64;

use super::Lab;
use crate::tones::{CAPTURE, Tones};

/// `|volts| cos(2π hertz t + arg volts)`.
#[derive(Clone, Copy, PartialEq)]
pub struct Sine {
    pub hertz: f64,
    pub volts: Complex64,
}

impl Lab {
    /// The lowest tone near a multiple of the FSR sets the spacing, and only its exact harmonics
    /// count, as with an AWG.
    pub fn set_sine(&mut self, generator: usize, sine: Option<Sine>) {
        if std::mem::replace(&mut self.sines[generator], sine) == sine {
            return;
        }
        let fsr_ghz = self.layout.fsr_ghz;
        let mut tones = Tones {
            spacing_ghz: fsr_ghz,
            volts: Default::default(),
            peak_v: 0.0,
        };
        let mut spacing_hz = None;
        for sine in self.sines.iter().flatten() {
            tones.peak_v += sine.volts.norm();
            let multiple = sine.hertz / 1e9 / fsr_ghz;
            let order = multiple.round();
            if let Some(volts) = tones.volts.get_mut((order as usize).wrapping_sub(1))
                && (multiple / order - 1.0).abs() < CAPTURE
                && (*spacing_hz.get_or_insert(sine.hertz / order) * order - sine.hertz).abs() < 0.01
            {
                *volts += sine.volts;
            }
        }
        tones.spacing_ghz = spacing_hz.map_or(fsr_ghz, |hertz| hertz / 1e9);
        self.set_rf(0, (tones.peak_v > 0.0).then_some(tones));
    }
}
