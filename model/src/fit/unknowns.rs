//! The vector that the fit moves, and its bounds.

use nalgebra::{SMatrix, SVector};
use num_complex::Complex64;

use super::{FitError, Options, Parameters};
use crate::ring::{Drive, ORDERS, Ring};

// The first tone is real, which fixes the gauge. The others are a real and an imaginary part
// each, since a phase has no derivative at zero coupling.
pub const TONE_PARTS: usize = 2 * ORDERS - 1;
pub const KAPPA: usize = TONE_PARTS;
pub const ETA: usize = KAPPA + 1;
pub const OFFSET: usize = KAPPA + 2;
pub const LOSS: usize = KAPPA + 3;
pub const MODAL: usize = KAPPA + 4;
/// A power ratio, not in dB, so that it can be zero.
pub const FLOOR: usize = KAPPA + 5;
pub const COUNT: usize = KAPPA + 6;

pub type Vector = SVector<f64, COUNT>;
pub type Matrix = SMatrix<f64, COUNT, COUNT>;
/// Which unknowns may move.
pub type Free = [bool; COUNT];

#[derive(Clone, Copy, Debug)]
pub struct Unknowns(pub Vector);

impl From<&Parameters> for Unknowns {
    fn from(parameters: &Parameters) -> Self {
        let drive = parameters.drive.in_gauge();
        let mut x = Vector::zeros();
        x[0] = drive.j_ghz[0];
        for tone in 1..ORDERS {
            let coupling = Complex64::from_polar(drive.j_ghz[tone], drive.phase_rad[tone]);
            (x[2 * tone - 1], x[2 * tone]) = (coupling.re, coupling.im);
        }
        x[KAPPA] = parameters.ring.kappa_ghz;
        x[ETA] = parameters.ring.eta;
        x[LOSS] = parameters.ring.loss_db;
        x[OFFSET] = parameters.offset_ghz;
        x[MODAL] = parameters.modal_detuning_ghz;
        Self(x)
    }
}

impl Unknowns {
    /// `J e^{iφ}` of each tone.
    pub fn couplings(&self) -> [Complex64; ORDERS] {
        std::array::from_fn(|tone| match tone {
            0 => self.0[0].into(),
            _ => Complex64::new(self.0[2 * tone - 1], self.0[2 * tone]),
        })
    }

    pub fn parameters(&self) -> Parameters {
        let couplings = self.couplings();
        let mut drive = Drive {
            j_ghz: couplings.map(Complex64::norm),
            phase_rad: couplings.map(Complex64::arg),
        }
        .in_gauge();
        for tone in (0..ORDERS).filter(|&tone| couplings[tone] == Complex64::ZERO) {
            drive.phase_rad[tone] = 0.0;
        }
        Parameters {
            drive,
            ring: Ring {
                kappa_ghz: self.0[KAPPA],
                eta: self.0[ETA],
                loss_db: self.0[LOSS],
                fsr_ghz: None,
            },
            offset_ghz: self.0[OFFSET],
            modal_detuning_ghz: self.0[MODAL],
        }
    }

    /// With the values that `options` holds put in.
    pub fn holding(mut self, options: &Options) -> Self {
        for (index, held) in holds(options).into_iter().enumerate() {
            self.0[index] = held.unwrap_or(self.0[index]);
        }
        self
    }

    /// The ring that gives the same powers at `detuning_ghz`, from the other side of resonance.
    pub fn mirrored(mut self, detuning_ghz: f64) -> Self {
        // φ₂ → π − φ₂ and φ₃ → −φ₃.
        for index in [1, 4, MODAL] {
            self.0[index] = -self.0[index];
        }
        self.0[OFFSET] = 2.0 * detuning_ghz - self.0[OFFSET];
        self
    }
}

pub fn bounds(index: usize) -> (f64, f64) {
    match index {
        KAPPA => (1e-3, 100.0),
        ETA => (0.0, 1.0),
        OFFSET => (-1e4, 1e4),
        LOSS => (-100.0, 200.0),
        FLOOR => (0.0, f64::MAX),
        _ => (-100.0, 100.0),
    }
}

pub fn holds(options: &Options) -> [Option<f64>; COUNT] {
    std::array::from_fn(|index| match index {
        KAPPA => options.kappa_ghz,
        ETA => options.eta,
        OFFSET => options.offset_ghz,
        LOSS => options.loss_db,
        MODAL => options.modal_detuning_ghz,
        FLOOR => None,
        part => (part.div_ceil(2) >= options.tones).then_some(0.0),
    })
}

pub fn check(options: &Options) -> Result<(), FitError> {
    if options.tones > ORDERS {
        return Err(FitError::BadOption("the number of tones"));
    }
    let within = |index, value| (bounds(index).0..=bounds(index).1).contains(&value);
    let held = holds(options);
    for (index, name) in [
        (KAPPA, "the held linewidth"),
        (ETA, "the held eta"),
        (OFFSET, "the held offset"),
        (LOSS, "the held loss"),
        (MODAL, "the held modal detuning"),
    ] {
        if held[index].is_some_and(|value| !within(index, value)) {
            return Err(FitError::BadOption(name));
        }
    }
    match options.start.as_ref().map(Unknowns::from) {
        Some(start) if !(0..COUNT).all(|index| within(index, start.0[index])) => {
            Err(FitError::BadOption("the start"))
        }
        _ => Ok(()),
    }
}
