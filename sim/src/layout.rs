//! How the chip is wired to its instruments: all that the simulator learns from a profile.

use synfab_drivers::Instruments;
pub use synfab_drivers::Role;

use crate::chip::fabric::MOST_PORTS;
use crate::chip::{Grid, Shape};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Input,
    Output,
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub shape: Shape,
    /// An optical frequency in the middle of the channels.
    pub centre_ghz: f64,
    /// The nominal FSR.
    pub fsr_ghz: f64,
    pub instruments: Instruments,
    /// The DAC channel of each heater: the MZIs stage by stage, then the rings. Heaters past the
    /// end of the list are not wired.
    pub heater_channels: Vec<usize>,
    /// The AWG channel that drives the ring on each waveguide.
    pub ring_awg_channels: Vec<Option<usize>>,
    pub probe_awg_channel: Option<usize>,
    /// The input switch's port for each chip input.
    pub input_switch_ports: Vec<usize>,
    /// The output switch's port for each chip output.
    pub output_switch_ports: Vec<usize>,
    /// The meter's port for each chip output.
    pub meter_ports: Vec<usize>,
    /// The nominal loss from an output fibre to the meter.
    pub tap_loss_db: f64,
    /// The meter's one port is fed by the output switch.
    pub meter_behind_switch: bool,
    /// A cable takes the laser's triggers to the meters.
    pub trigger_cable: bool,
}

/// Why a bench cannot be simulated as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct LayoutError(pub(crate) String);

impl Layout {
    pub(crate) fn has(&self, role: Role) -> bool {
        (self.instruments.get(role)).is_some_and(|it| !it.is_manual())
    }

    pub(crate) fn grid(&self) -> Grid {
        Grid {
            centre_ghz: self.centre_ghz,
            fsr_ghz: self.fsr_ghz,
        }
    }

    pub(crate) fn check(&self) -> Result<(), LayoutError> {
        if !(0.5..=1000.0).contains(&self.fsr_ghz) {
            return Err(LayoutError(
                "the simulated ring needs an FSR from 0.5 to 1000 GHz".into(),
            ));
        }
        let shape = &self.shape;
        let (mzis, rings) = (shape.mzis(), shape.rings.len());
        if shape.ports > MOST_PORTS {
            let cause = format!("the simulated chip has at most {MOST_PORTS} ports");
            return Err(LayoutError(cause));
        }
        if self.ring_awg_channels.len() != shape.ports || self.heater_channels.len() > mzis + rings
        {
            let cause = format!("the simulated chip has {mzis} MZIs and {rings} rings");
            return Err(LayoutError(cause));
        }
        Ok(())
    }
}
