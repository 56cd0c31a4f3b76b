//! What is chosen for one RF group, and the choices that come to the same.

use std::f64::consts::{FRAC_PI_2, PI};

use synfab_model::ring::{Drive, ORDERS};
use synfab_model::units::wrap;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tuning {
    pub drive: Drive,
    /// Where the router may put each ring, besides on resonance and parked.
    pub detunings_ghz: Vec<f64>,
}

/// A tuning for each group.
pub type Setting = Vec<Tuning>;

impl From<Drive> for Tuning {
    fn from(drive: Drive) -> Self {
        Self {
            drive,
            detunings_ghz: Vec::new(),
        }
    }
}

impl Tuning {
    /// The same with every step turned round.
    pub(super) fn mirrored(&self) -> Self {
        Self {
            drive: mirrored(self.drive),
            ..self.clone()
        }
    }

    /// Phases of π − φ with opposite detunings give the same powers. This picks one of the two.
    pub(super) fn canonical(&self) -> Self {
        let Drive { j_ghz, phase_rad } = self.drive;
        let side = if j_ghz[1] > 0.0 {
            phase_rad[1].cos()
        } else {
            phase_rad[2].sin()
        };
        let mut tuning = self.clone();
        if side < -1e-9 {
            tuning.drive = tidy(Drive {
                j_ghz,
                phase_rad: phase_rad.map(|phase| PI - phase),
            });
            tuning.detunings_ghz.iter_mut().for_each(|ghz| *ghz = -*ghz);
        }
        // Rounding must not choose between −π and π.
        let phases = tuning.drive.phase_rad.iter_mut();
        phases
            .filter(|phase| phase.abs() > PI - 1e-9)
            .for_each(|phase| *phase = PI);
        tuning.detunings_ghz.sort_by(f64::total_cmp);
        tuning
    }
}

/// With these phases, or their opposites, a drive is even: it delivers the same powers on either
/// side of resonance.
pub const EVEN_RAD: [f64; ORDERS] = [0.0, FRAC_PI_2, 0.0];

/// The first phase of `drive` must be 0.
pub fn nearest_even(drive: Drive) -> Drive {
    let phase_rad =
        std::array::from_fn(|l| drive.phase_rad[l] - wrap(drive.phase_rad[l] - EVEN_RAD[l], PI));
    Drive { phase_rad, ..drive }
}

/// The drive that steps down wherever `drive` steps up.
pub fn mirrored(drive: Drive) -> Drive {
    tidy(Drive {
        phase_rad: drive.phase_rad.map(|phase| -phase),
        ..drive
    })
}

/// The same drive with the phase of the first tone, and of any that is off, at 0.
pub fn tidy(drive: Drive) -> Drive {
    let mut drive = drive.in_gauge();
    for (phase, j_ghz) in drive.phase_rad.iter_mut().zip(drive.j_ghz) {
        if j_ghz == 0.0 {
            *phase = 0.0;
        }
    }
    drive
}
