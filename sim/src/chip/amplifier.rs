//! The amplifier between an AWG's output and the rings.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::ORDERS;

/// `tanh` compresses a sine of this amplitude by 1 dB.
const TANH_1_DB: f64 = 0.7127;
/// The amplitude at which the second harmonic is stated.
const HARMONIC_AT_V: f64 = 0.05;
/// In one period: enough that no product of any size folds back onto a tone.
const SAMPLES: usize = 256;

/// `y = s tanh(x / s)`, and then `y + a y²`. Its gain is counted in the rings' couplings.
#[derive(Clone, Copy, Default)]
pub struct Amplifier {
    ceiling_v: Option<f64>,
    square_per_v: f64,
}

impl Amplifier {
    pub fn new(compression_v: Option<f64>, second_harmonic_dbc: Option<f64>) -> Self {
        let square_per_v = |dbc: f64| 2.0 * 10f64.powf(dbc / 20.0) / HARMONIC_AT_V;
        Self {
            ceiling_v: compression_v.map(|volts| volts / TANH_1_DB),
            square_per_v: second_harmonic_dbc.map_or(0.0, square_per_v),
        }
    }

    /// The tones that leave it. The path to the rings passes none above the third.
    pub fn pass(self, volts: [Complex64; ORDERS]) -> [Complex64; ORDERS] {
        if self.ceiling_v.is_none() && self.square_per_v == 0.0 {
            return volts;
        }
        let mut leaving = [Complex64::ZERO; ORDERS];
        for sample in 0..SAMPLES {
            let turn = |l: usize| Complex64::cis(TAU * ((l + 1) * sample) as f64 / SAMPLES as f64);
            let turns: [_; ORDERS] = std::array::from_fn(turn);
            let x: f64 = volts.iter().zip(turns).map(|(v, turn)| (v * turn).re).sum();
            let y = self.ceiling_v.map_or(x, |most| most * (x / most).tanh());
            for (tone, turn) in leaving.iter_mut().zip(turns) {
                *tone += (y + self.square_per_v * y * y) * 2.0 / SAMPLES as f64 * turn.conj();
            }
        }
        leaving
    }
}
