//! A ring driven at multiples of its free spectral range.
//!
//! With every rate in ordinary GHz, and `T_l` moving mode `m` up to `m + l`, the coupled-mode
//! model is
//!
//! ```text
//! h    = Σ_l J_l (e^{iφ_l} T_l + e^{-iφ_l} T_l†)
//! S(Ω) = I − ηκ [(κ/2 − iΩ) I + i h]⁻¹
//! ```
//!
//! It is the limit, at high finesse, of the round-trip model, in which the coupler passes the
//! amplitude `t = exp(−πηκ/FSR)` and one trip multiplies by `g = exp(−π(1−η)κ/FSR + 2πi(Ω − h)/FSR)`:
//!
//! ```text
//! S(Ω) = (t − g) / (1 − t g)
//! ```

use std::cell::RefCell;
use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::DMatrix;
use num_complex::Complex64;
use rustfft::FftPlanner;
use serde::{Deserialize, Serialize};

use crate::units::{from_db, wrap_phase};

/// Tones sit at 1, 2 and 3 free spectral ranges.
pub const ORDERS: usize = 3;

/// Delivered power, `[output channel][input channel]`.
pub type Transfer = Vec<Vec<f64>>;

/// The coupling and phase of each tone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Drive {
    pub j_ghz: [f64; ORDERS],
    pub phase_rad: [f64; ORDERS],
}

impl Drive {
    pub const OFF: Self = Self {
        j_ghz: [0.0; ORDERS],
        phase_rad: [0.0; ORDERS],
    };

    /// The paper's optimised drive, recovered from its results.
    pub const PAPER: Self = Self {
        j_ghz: [0.5167, 0.1016, 0.0],
        phase_rad: [0.0, 1.4349, 0.0],
    };

    /// Keeps both the through path and the step up of the paper's ring above −6 dB.
    pub const THROUGH_AND_STEP: Self = Self {
        j_ghz: [0.222, 0.101, 0.0],
        phase_rad: [0.0, FRAC_PI_2, 0.0],
    };

    /// The top of the paper's search range: twice the couplings of its reference device.
    pub const PAPER_MAX_J_GHZ: [f64; ORDERS] = [0.68, 0.48, 0.42];

    pub fn is_off(&self) -> bool {
        self.j_ghz.iter().all(|&j| j == 0.0)
    }

    /// The same drive shifted in time so that the first phase is 0, which changes no power.
    pub fn in_gauge(self) -> Self {
        let shift = self.phase_rad[0];
        Self {
            phase_rad: std::array::from_fn(|l| {
                wrap_phase(self.phase_rad[l] - (l + 1) as f64 * shift)
            }),
            ..self
        }
    }

    /// The eigenvalue of `h` for the wave `e^{-ikm}` on a lattice without edges.
    pub fn band_ghz(&self, k: f64) -> f64 {
        (0..ORDERS)
            .map(|l| 2.0 * self.j_ghz[l] * ((l + 1) as f64 * k + self.phase_rad[l]).cos())
            .sum()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ring {
    /// The total decay rate, which is the full linewidth.
    pub kappa_ghz: f64,
    /// The share of the decay that goes into the waveguide.
    pub eta: f64,
    /// Loss of the ring plane, applied to every line.
    pub loss_db: f64,
    /// With it the ring follows the round-trip model, and without it the coupled-mode one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fsr_ghz: Option<f64>,
}

impl Ring {
    pub const PAPER: Self = Self {
        kappa_ghz: 1.26,
        eta: 1.0,
        loss_db: 1.0,
        fsr_ghz: None,
    };

    /// The field that the undriven ring passes, before the loss.
    pub fn through(&self, detuning_ghz: f64) -> Complex64 {
        let Some(fsr_ghz) = self.fsr_ghz else {
            let decay = Complex64::new(self.kappa_ghz / 2.0, -detuning_ghz);
            return 1.0 - self.eta * self.kappa_ghz / decay;
        };
        let amplitude = |share: f64| (-PI * share * self.kappa_ghz / fsr_ghz).exp();
        let passed = amplitude(self.eta);
        let trip = Complex64::from_polar(amplitude(1.0 - self.eta), TAU * detuning_ghz / fsr_ghz);
        (passed - trip) / (1.0 - passed * trip)
    }

    /// Coupled-mode `S` of a ring cut off at `modes` modes, as the paper computes it, before the loss.
    /// `None` if the matrix has no inverse, which takes a `kappa_ghz` of zero.
    pub fn scattering(&self, drive: &Drive, detuning_ghz: f64, modes: usize) -> Option<Scattering> {
        let decay = Complex64::new(self.kappa_ghz / 2.0, -detuning_ghz);
        let resolvent = DMatrix::from_fn(modes, modes, |n, m| match n.abs_diff(m) {
            0 => decay,
            order if order <= ORDERS => {
                let up = Complex64::from_polar(drive.j_ghz[order - 1], drive.phase_rad[order - 1]);
                Complex64::I * if n > m { up } else { up.conj() }
            }
            _ => Complex64::ZERO,
        })
        .try_inverse()?;
        let coupling = Complex64::from(self.eta * self.kappa_ghz);
        Some(Scattering(
            DMatrix::identity(modes, modes) - resolvent * coupling,
        ))
    }

    /// `S` of a ring without edges, which depends on `n − m` alone, before the loss.
    pub fn sidebands(&self, drive: &Drive, detuning_ghz: f64) -> Sidebands {
        thread_local!(static PLANNER: RefCell<FftPlanner<f64>> = RefCell::new(FftPlanner::new()));
        // Light hops about 2 Σ l J_l / (κ/2) modes in a lifetime; leave room for its tail.
        let hops: f64 = (0..ORDERS)
            .map(|l| 4.0 * (l + 1) as f64 * drive.j_ghz[l].abs() / self.kappa_ghz)
            .sum();
        let points = ((24.0 * hops) as usize).clamp(64, 4096).next_power_of_two();
        let mut response: Vec<_> = (0..points)
            .map(|point| {
                let band = drive.band_ghz(TAU * point as f64 / points as f64);
                self.through(detuning_ghz - band) / points as f64
            })
            .collect();
        PLANNER
            .with_borrow_mut(|planner| planner.plan_fft_forward(points))
            .process(&mut response);
        Sidebands(response)
    }

    /// Delivered power between `channels` neighbouring modes of a ring without edges.
    pub fn transfer(&self, drive: &Drive, detuning_ghz: f64, channels: usize) -> Transfer {
        let sidebands = self.sidebands(drive, detuning_ghz);
        let kept = from_db(-self.loss_db);
        square(channels, |n, m| kept * sidebands.power(n as i32 - m as i32))
    }
}

/// The diagonals of a Toeplitz scattering matrix.
#[derive(Clone, Debug)]
pub struct Sidebands(Vec<Complex64>);

impl Sidebands {
    /// `S[m + step][m]`.
    pub fn amplitude(&self, step: i32) -> Complex64 {
        let points = self.0.len() as i32;
        if step.abs() < points / 2 {
            self.0[step.rem_euclid(points) as usize]
        } else {
            Complex64::ZERO
        }
    }

    pub fn power(&self, step: i32) -> f64 {
        self.amplitude(step).norm_sqr()
    }
}

/// A scattering matrix over all retained modes. The channels are its central modes, so
/// `channels` may not exceed the number of modes.
#[derive(Clone, Debug)]
pub struct Scattering(DMatrix<Complex64>);

impl Scattering {
    fn first_channel(&self, channels: usize) -> usize {
        (self.0.nrows() - channels) / 2
    }

    pub fn in_band(&self, channels: usize) -> Vec<Vec<Complex64>> {
        let first = self.first_channel(channels);
        square(channels, |n, m| self.0[(first + n, first + m)])
    }

    pub fn transfer(&self, channels: usize, loss_db: f64) -> Transfer {
        let (first, kept) = (self.first_channel(channels), from_db(-loss_db));
        square(channels, |n, m| {
            kept * self.0[(first + n, first + m)].norm_sqr()
        })
    }

    /// For each input channel, the power that leaves outside the band, before the loss.
    pub fn out_of_band(&self, channels: usize) -> Vec<f64> {
        let first = self.first_channel(channels);
        let band = first..first + channels;
        band.clone()
            .map(|m| {
                (0..self.0.nrows())
                    .filter(|n| !band.contains(n))
                    .map(|n| self.0[(n, m)].norm_sqr())
                    .sum()
            })
            .collect()
    }
}

/// The highest value that tones of these amplitudes and phases reach together.
pub fn peak(amplitudes: [f64; ORDERS], phase_rad: [f64; ORDERS]) -> f64 {
    const POINTS: i32 = 512;
    let tones = Drive {
        j_ghz: amplitudes,
        phase_rad,
    };
    let at = |point| {
        tones
            .band_ghz(TAU * f64::from(point) / f64::from(POINTS))
            .abs()
            / 2.0
    };
    (0..POINTS).map(at).fold(0.0, f64::max)
}

/// A matrix from `entry(row, column)`.
pub fn square<T>(size: usize, entry: impl Fn(usize, usize) -> T) -> Vec<Vec<T>> {
    (0..size)
        .map(|row| (0..size).map(|column| entry(row, column)).collect())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const THREE_TONES: Drive = Drive {
        j_ghz: [0.6, 0.4, 0.3],
        phase_rad: [0.4, -1.1, 2.0],
    };

    #[test]
    fn a_lossless_ring_keeps_all_the_power() {
        let sidebands = Ring::PAPER.sidebands(&THREE_TONES, 0.3);
        let total: f64 = (-200..=200).map(|step| sidebands.power(step)).sum();
        assert!((total - 1.0).abs() < 1e-9);
    }

    #[test]
    fn far_from_its_edges_the_matrix_equals_the_sidebands() {
        let ring = Ring {
            eta: 0.8,
            ..Ring::PAPER
        };
        let matrix = ring.scattering(&THREE_TONES, -0.4, 160).unwrap().in_band(8);
        let sidebands = ring.sidebands(&THREE_TONES, -0.4);
        for (n, m) in (0..64).map(|k| (k / 8, k % 8)) {
            assert!((matrix[n][m] - sidebands.amplitude(n as i32 - m as i32)).norm() < 1e-7);
        }
    }

    #[test]
    fn the_round_trip_model_repeats_and_tends_to_the_coupled_mode_one() {
        let ring = |fsr_ghz| Ring {
            eta: 0.8,
            fsr_ghz,
            ..Ring::PAPER
        };
        let (short, long) = (ring(Some(10.0)), ring(Some(1e4)));
        assert!((short.through(0.3) - short.through(10.3)).norm() < 1e-12);
        assert!((long.through(0.3) - ring(None).through(0.3)).norm() < 1e-3);
    }

    #[test]
    fn a_shift_in_time_changes_no_power() {
        let shifted = THREE_TONES.in_gauge();
        assert_eq!(shifted.phase_rad[0], 0.0);
        let [a, b] = [THREE_TONES, shifted].map(|drive| Ring::PAPER.sidebands(&drive, 0.2));
        assert!((-6..=6).all(|step| (a.power(step) - b.power(step)).abs() < 1e-12));
    }
}
