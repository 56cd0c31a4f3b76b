//! Whether a request is within the limits. No I/O.

use synfab_model::units::{Gigahertz, Volts};

use super::heaters::HeaterLimits;
use crate::error::BenchError;
use crate::setup::Setup;
use crate::waveform::{AwgRange, Program, Tones};

/// The checks that a [`crate::Bench`] makes before it writes.
#[derive(Clone, Debug)]
pub struct Admission {
    heaters: HeaterLimits,
    awg: Option<AwgRange>,
    awg_channels: Vec<usize>,
    most_peak: Volts,
}

impl Admission {
    pub(super) fn new(setup: &Setup, awg: Option<AwgRange>) -> Self {
        Self {
            heaters: HeaterLimits::new(setup),
            awg,
            awg_channels: setup.awg_channels.clone(),
            most_peak: Volts(setup.limits.rf_peak_v),
        }
    }

    pub fn max_volts(&self, heater: usize) -> Volts {
        self.heaters.max_volts(heater)
    }

    /// `volts` are those of all heaters, in the chip's order.
    pub fn heaters(&self, volts: &[Volts]) -> Result<(), BenchError> {
        self.heaters.admit(volts).map_err(BenchError::Refused)
    }

    pub fn tones(&self, fundamental: Gigahertz, tones: &[Tones]) -> Result<(), BenchError> {
        self.program(fundamental, tones).map(drop)
    }

    pub(super) fn program(
        &self,
        fundamental: Gigahertz,
        tones: &[Tones],
    ) -> Result<Program, BenchError> {
        let Some(awg) = self.awg else {
            return Err(BenchError::Refused("the profile has no `awg`".to_owned()));
        };
        for (k, Tones { channel, .. }) in tones.iter().enumerate() {
            let wired = self.awg_channels.contains(channel) && *channel <= awg.channels;
            if !wired || tones[..k].iter().any(|other| other.channel == *channel) {
                let cause = format!("AWG channel {channel} is not wired, or is given twice");
                return Err(BenchError::Refused(cause));
            }
        }
        let program = awg.program(fundamental, tones, self.most_peak);
        program.map_err(BenchError::Refused)
    }
}
