//! The tones in the samples that an AWG was sent.

use num_complex::Complex64;
use rustfft::FftPlanner;

use crate::chip::ORDERS;

/// How far, as a share of the FSR, a tone may miss its order and still drive it.
pub const CAPTURE: f64 = 0.15;

/// `Σ |v_l| cos(2π l f t + arg v_l)`, for `f = spacing_ghz`.
#[derive(Clone, Copy, Debug)]
pub struct Tones {
    pub spacing_ghz: f64,
    pub volts: [Complex64; ORDERS],
    /// The waveform's largest excursion, whatever its frequencies.
    pub peak_v: f64,
}

impl Tones {
    /// Analyses one loop of `samples`, for a full scale of 1 V peak. The strongest tone near a
    /// multiple of the FSR sets the spacing, and only its exact harmonics count.
    pub fn of(samples: &[f64], rate_hz: f64, fsr_ghz: f64) -> Self {
        let count = samples.len();
        let mut bins: Vec<_> = samples.iter().map(|&x| Complex64::from(x)).collect();
        FftPlanner::new().plan_fft_forward(count).process(&mut bins);
        bins.truncate(count.div_ceil(2));
        let bin_ghz = rate_hz / 1e9 / count as f64;
        let candidates = (1..bins.len()).filter_map(|bin| {
            let multiple = bin as f64 * bin_ghz / fsr_ghz;
            let order = (1..=ORDERS).find(|&l| (multiple / l as f64 - 1.0).abs() < CAPTURE);
            order.map(|order| (bin, order))
        });
        let power = |&(bin, _): &(usize, usize)| bins[bin].norm_sqr();
        let mut tones = Self {
            spacing_ghz: fsr_ghz,
            volts: [Complex64::ZERO; ORDERS],
            peak_v: samples.iter().fold(0.0, |peak, x| x.abs().max(peak)),
        };
        if let Some((bin, order)) = candidates.max_by(|a, b| power(a).total_cmp(&power(b))) {
            tones.spacing_ghz = bin as f64 * bin_ghz / order as f64;
            for (volts, l) in tones.volts.iter_mut().zip(1..) {
                if let (0, Some(sum)) = (bin * l % order, bins.get(bin * l / order)) {
                    *volts = sum * 2.0 / count as f64;
                }
            }
        }
        tones
    }

    pub fn scaled(self, full_scale_v: f64) -> Self {
        Self {
            volts: self.volts.map(|volts| volts * full_scale_v),
            peak_v: self.peak_v * full_scale_v,
            ..self
        }
    }

    /// The part of a tone that moves light up in frequency. Fields go as `exp(−iωt)`, so that is
    /// the part that goes as `exp(−i (2π l f t + θ))`.
    pub fn upwards(&self, order: usize) -> Complex64 {
        self.volts[order].conj()
    }

    pub fn is_silent(&self) -> bool {
        self.volts.iter().all(|volts| volts.norm_sqr() < 1e-20)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::TAU;

    fn analysed(tones: &[(f64, f64, f64)]) -> Tones {
        let sample = |n: i32| {
            let turn = TAU * f64::from(n) / 2560.0;
            tones.iter().map(|t| t.1 * (t.0 * turn + t.2).cos()).sum()
        };
        Tones::of(&(0..2560).map(sample).collect::<Vec<_>>(), 64e9, 10.0)
    }

    #[test]
    fn amplitudes_phases_and_spacing_come_from_the_samples() {
        let tones = analysed(&[(401.0, 0.2, 0.5), (802.0, 0.3, -1.0), (1203.0, 0.1, 2.0)]);
        assert!((tones.spacing_ghz - 10.025).abs() < 1e-12);
        for (volts, (size, phase)) in tones
            .volts
            .iter()
            .zip([(0.2, 0.5), (0.3, -1.0), (0.1, 2.0)])
        {
            assert!((volts - Complex64::from_polar(size, phase)).norm() < 1e-9);
        }
    }

    #[test]
    fn a_tone_far_from_every_order_drives_nothing_but_has_a_peak() {
        let tones = analysed(&[(100.0, 0.5, 0.0)]);
        assert!(tones.is_silent() && tones.peak_v == 0.5);
    }
}
