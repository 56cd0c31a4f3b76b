//! What a modulated ring, or a plain phase modulator, does to one line of light.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::{ORDERS, banded, wrapped};

pub const LOSS_DB: f64 = 1.0;
/// The most by which the drift's rate departs from its mean.
const WOBBLE_GHZ_PER_S: f64 = 0.005 / 3600.0;
/// Out to this share of the FSR, the coupled-mode equations hold as written.
const ONE_MODE_REACH: f64 = 0.35;
/// The most lines that are kept on each side of the input.
const MOST_LINES: usize = 400;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RingModel {
    #[default]
    CoupledMode,
    RoundTrip,
}

pub struct Ring {
    pub fsr_ghz: f64,
    pub kappa_ghz: f64,
    pub eta: f64,
    /// One resonance, unheated and at time zero.
    pub cold_resonance_ghz: f64,
    pub tuning_ghz_per_mw: f64,
    pub drift_ghz_per_s: f64,
    pub wobble_rad_per_s: f64,
    pub wobble_phase_rad: f64,
    /// `J e^{iφ}` for a tone of 1 V and phase 0 at the AWG.
    pub coupling_ghz_per_v: [Complex64; ORDERS],
}

/// The couplings `J e^{iφ}` of tones at 1, 2 and 3 times `spacing_ghz`.
#[derive(Clone, Copy)]
pub struct Modulation {
    pub spacing_ghz: f64,
    pub couplings_ghz: [Complex64; ORDERS],
}

/// Fields on evenly spaced lines, with the input's own line in the middle.
pub struct Comb(Vec<Complex64>);

impl Comb {
    pub fn single(field: Complex64) -> Self {
        Self(vec![field])
    }

    fn reach(&self) -> usize {
        self.0.len() / 2
    }

    /// The field `shift` lines above the input.
    pub fn at(&self, shift: isize) -> Complex64 {
        let index = self.reach().checked_add_signed(shift);
        let field = index.and_then(|index| self.0.get(index));
        field.copied().unwrap_or_default()
    }

    pub fn lines(&self) -> impl Iterator<Item = (isize, Complex64)> {
        (-(self.reach() as isize)..).zip(self.0.iter().copied())
    }

    /// The lines of `exp(−i Σ |d_l| cos(lθ + arg d_l))`, for the depths `d_l` in radians.
    pub fn phase_modulated(depths_rad: [Complex64; ORDERS]) -> Self {
        let swing = swing(&depths_rad);
        let reach = (6 + (swing + 5.0 * swing.sqrt()) as usize).min(MOST_LINES);
        let samples = 2 * reach + 1;
        let turns: Vec<_> = (0..samples)
            .map(|k| Complex64::cis(TAU * k as f64 / samples as f64))
            .collect();
        let field = |k: usize| {
            let tones = depths_rad.iter().zip(1..);
            let phase: f64 = tones.map(|(d, l)| (d * turns[k * l % samples]).re).sum();
            Complex64::from_polar(1.0 / samples as f64, -phase)
        };
        let fields: Vec<_> = (0..samples).map(field).collect();
        let line = |index: usize| {
            let backwards = samples + reach - index;
            let terms = fields.iter().enumerate();
            terms.map(|(k, f)| f * turns[k * backwards % samples]).sum()
        };
        Self((0..samples).map(line).collect())
    }
}

/// `Σ l |a_l|`, which bounds how far tones of these sizes can move light.
fn swing(sizes: &[Complex64; ORDERS]) -> f64 {
    let tones = sizes.iter().zip(1u8..);
    tones.map(|(size, l)| f64::from(l) * size.norm()).sum()
}

impl Ring {
    pub fn resonance_ghz(&self, heat_mw: f64, now_s: f64) -> f64 {
        let wobble = (self.wobble_rad_per_s * now_s + self.wobble_phase_rad).sin()
            - self.wobble_phase_rad.sin();
        self.cold_resonance_ghz
            + self.tuning_ghz_per_mw * heat_mw
            + self.drift_ghz_per_s * now_s
            + WOBBLE_GHZ_PER_S / self.wobble_rad_per_s * wobble
    }

    /// One column of S, before the ring's loss, for light `detuning_ghz` above any resonance.
    pub fn scatter(&self, model: RingModel, drive: Option<Modulation>, detuning_ghz: f64) -> Comb {
        let detuning_ghz = wrapped(detuning_ghz, self.fsr_ghz);
        let couplings = drive.map_or([Complex64::ZERO; ORDERS], |drive| drive.couplings_ghz);
        let slip_ghz = drive.map_or(0.0, |drive| drive.spacing_ghz - self.fsr_ghz);
        // Enough lines that the light has died away before it meets the last.
        let reach = drive.map_or(0, |_| {
            (12 + (56.0 * swing(&couplings) / self.kappa_ghz) as usize).min(MOST_LINES)
        });
        let detuning = |line: usize| detuning_ghz + (line as f64 - reach as f64) * slip_ghz;
        let detunings: Vec<_> = (0..=2 * reach).map(detuning).collect();
        let (direct, through_ring, inside) = match model {
            RingModel::CoupledMode => self.coupled_modes(couplings, &detunings),
            RingModel::RoundTrip => self.round_trips(couplings, &detunings),
        };
        let mut fields: Vec<_> = inside.into_iter().map(|x| -through_ring * x).collect();
        fields[reach] += direct;
        Comb(fields)
    }

    /// `S = I − ηκ [(κ/2 − iΩ) I + i h]⁻¹`, as the two factors and the inverse's middle column.
    fn coupled_modes(
        &self,
        couplings: [Complex64; ORDERS],
        detunings: &[f64],
    ) -> (f64, f64, Vec<Complex64>) {
        let entry = |n: usize, m: usize| match n.cmp(&m) {
            std::cmp::Ordering::Equal => {
                Complex64::new(self.kappa_ghz / 2.0, -self.one_mode(detunings[n]))
            }
            std::cmp::Ordering::Greater => Complex64::I * couplings[n - m - 1],
            std::cmp::Ordering::Less => Complex64::I * couplings[m - n - 1].conj(),
        };
        let size = detunings.len();
        let inside = banded::solve(size, ORDERS, size / 2, entry);
        (1.0, self.eta * self.kappa_ghz, inside)
    }

    /// The equations know only the nearest mode, so their phase would jump by half a radian midway
    /// between two. Stretching the detuning to infinity there joins the sides and conserves power.
    fn one_mode(&self, detuning_ghz: f64) -> f64 {
        let detuning_ghz = wrapped(detuning_ghz, self.fsr_ghz);
        let beyond = (detuning_ghz.abs() / self.fsr_ghz - ONE_MODE_REACH).max(0.0);
        detuning_ghz / (1.0 - (beyond / (0.5 - ONE_MODE_REACH)).powi(2)).max(1e-9)
    }

    /// `S = I/t − (1/t − t) [I − t G]⁻¹`, for the coupler's through field `t` and one trip `G`.
    fn round_trips(
        &self,
        couplings: [Complex64; ORDERS],
        detunings: &[f64],
    ) -> (f64, f64, Vec<Complex64>) {
        let size = detunings.len();
        let through = (-PI * self.eta * self.kappa_ghz / self.fsr_ghz).exp();
        let kept = (-PI * self.kappa_ghz / self.fsr_ghz).exp();
        let modulator = match size {
            1 => Comb::single(Complex64::ONE),
            _ => Comb::phase_modulated(couplings.map(|j| j * 2.0 * TAU / self.fsr_ghz)),
        };
        let half_trip = |detuning: &f64| Complex64::cis(PI * detuning / self.fsr_ghz);
        let half_trips: Vec<_> = detunings.iter().map(half_trip).collect();
        let entry = |n: usize, m: usize| {
            let trip = half_trips[n] * modulator.at(n as isize - m as isize) * half_trips[m];
            f64::from(n == m) - kept * trip
        };
        let inside = banded::solve(size, modulator.reach(), size / 2, entry);
        (1.0 / through, 1.0 / through - through, inside)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chip::decibels;

    const MODELS: [RingModel; 2] = [RingModel::CoupledMode, RingModel::RoundTrip];
    const PAPER: [(f64, f64); ORDERS] = [(0.5167, 0.0), (0.1016, 1.4349), (0.0, 0.0)];
    const BETTER: [(f64, f64); ORDERS] = [(0.222, 0.0), (0.101, PI / 2.0), (0.0, 0.0)];
    const STRONGEST: [(f64, f64); ORDERS] = [(0.68, 0.3), (0.48, 1.0), (0.42, -2.0)];

    fn ring(fsr_ghz: f64, eta: f64) -> Ring {
        Ring {
            fsr_ghz,
            kappa_ghz: 1.26,
            eta,
            cold_resonance_ghz: 0.0,
            tuning_ghz_per_mw: 0.0,
            drift_ghz_per_s: 0.0,
            wobble_rad_per_s: 1.0,
            wobble_phase_rad: 0.0,
            coupling_ghz_per_v: [Complex64::ONE; ORDERS],
        }
    }

    fn drive(spacing_ghz: f64, tones: [(f64, f64); ORDERS]) -> Option<Modulation> {
        Some(Modulation {
            spacing_ghz,
            couplings_ghz: tones.map(|(j, phase)| Complex64::from_polar(j, phase)),
        })
    }

    #[test]
    fn each_model_matches_its_fourier_form_for_an_endless_ring() {
        let response = |model, detuning_ghz: f64| match model {
            RingModel::CoupledMode => 1.0 - 0.97 * 1.26 / Complex64::new(0.63, -detuning_ghz),
            RingModel::RoundTrip => {
                let [through, kept] = [0.97, 0.03].map(|share| (-PI * share * 0.126).exp());
                let trip = Complex64::from_polar(kept, TAU * detuning_ghz / 10.0);
                (through - trip) / (1.0 - through * trip)
            }
        };
        for (model, tones) in MODELS
            .map(|m| [PAPER, BETTER, STRONGEST].map(|t| (m, t)))
            .concat()
        {
            let comb = ring(10.0, 0.97).scatter(model, drive(10.0, tones), 0.4);
            for shift in -8..=8 {
                let term = |step: i32| {
                    let k = TAU * f64::from(step) / 1024.0;
                    let band = tones.iter().zip([1.0, 2.0, 3.0]);
                    let band: f64 = band.map(|(t, l)| 2.0 * t.0 * (l * k + t.1).cos()).sum();
                    response(model, 0.4 - band) * Complex64::cis(-k * shift as f64)
                };
                let expected = (0..1024).map(term).sum::<Complex64>() / 1024.0;
                assert!(
                    (comb.at(shift) - expected).norm() < 1e-6,
                    "{model:?} {shift}"
                );
            }
        }
    }

    #[test]
    fn a_lossless_ring_conserves_power_at_any_detuning_and_tone() {
        for model in MODELS {
            for (spacing_ghz, detuning_ghz) in [(10.0, 0.0), (10.2, 0.7), (9.9, 4.6), (10.0, 5.0)] {
                let drive = drive(spacing_ghz, STRONGEST);
                let comb = ring(10.0, 1.0).scatter(model, drive, detuning_ghz);
                let power: f64 = comb.lines().map(|(_, field)| field.norm_sqr()).sum();
                assert!((power - 1.0).abs() < 1e-5, "{model:?} {power}");
            }
        }
    }

    #[test]
    fn a_tone_above_the_fsr_favours_light_below_resonance_for_the_step_up() {
        let weak = drive(10.5, [(0.01, 0.0), (0.0, 0.0), (0.0, 0.0)]);
        for model in MODELS {
            let up = |detuning_ghz| ring(10.0, 1.0).scatter(model, weak, detuning_ghz).at(1);
            assert!(up(-0.25).norm() > up(-0.2).norm().max(up(-0.3).norm()));
        }
    }

    #[test]
    fn the_phase_has_no_jump_between_two_resonances() {
        for model in MODELS {
            let field = |detuning_ghz| ring(10.0, 0.97).scatter(model, None, detuning_ghz).at(0);
            assert!((field(4.999) - field(5.001)).norm() < 2e-3);
        }
    }

    #[test]
    fn the_round_trip_ring_is_close_at_10_ghz_and_the_same_in_the_limit() {
        let pair = |fsr| MODELS.map(|model| ring(fsr, 1.0).scatter(model, drive(fsr, PAPER), 0.0));
        let ([modes, trips], [wide_modes, wide_trips]) = (pair(10.0), pair(1000.0));
        for shift in -7..=7 {
            let gap_db = decibels((trips.at(shift) / modes.at(shift)).norm_sqr()).abs();
            // This drive all but empties the input's own line, and a null magnifies any change.
            let expected_db = if shift == 0 { 3.9..4.1 } else { 0.0..0.35 };
            assert!(expected_db.contains(&gap_db), "{shift}: {gap_db}");
            assert!((wide_modes.at(shift) - wide_trips.at(shift)).norm() < 1e-4);
        }
    }

    #[test]
    fn a_phase_modulator_gives_bessel_lines() {
        let depth = Complex64::from_polar(1.0, 0.4);
        let comb = Comb::phase_modulated([depth, Complex64::ZERO, Complex64::ZERO]);
        for (shift, bessel) in [(0, 0.765_197_7), (1, 0.440_050_6), (2, 0.114_903_5)] {
            let expected = Complex64::from_polar(bessel, shift as f64 * (0.4 - PI / 2.0));
            assert!((comb.at(shift) - expected).norm() < 1e-6);
        }
    }
}
