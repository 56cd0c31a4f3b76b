//! What the profile says of the chip, before anything is measured.

use std::ops::RangeInclusive;

use crate::fabric::{PORTS, SWITCHES};

#[derive(Clone, Debug, PartialEq)]
pub struct Chip {
    /// Without the fabric there is one ring.
    pub has_fabric: bool,
    /// The MZIs' heaters, then the rings'. A single ring may have none.
    pub heaters: usize,
    /// MZIs that are left cold, and so are stuck.
    pub unheated_mzis: Vec<usize>,
    pub heater_limit_mw: f64,
    pub heaters_total_mw: f64,
    pub heater_least_ohm: f64,
    pub first_channel_ghz: f64,
    pub nominal_fsr_ghz: f64,
    pub channels: usize,
    pub ring_loss_db: f64,
    pub tap_db: f64,
    pub groups: Vec<RfGroup>,
    pub test_tone_v: f64,
    pub rf_peak_v: f64,
}

/// Rings that share an AWG channel.
#[derive(Clone, Debug, PartialEq)]
pub struct RfGroup {
    /// As labelled on the AWG.
    pub awg_channel: usize,
    pub rings: Vec<usize>,
}

impl Chip {
    pub fn rings(&self) -> usize {
        if self.has_fabric { PORTS } else { 1 }
    }

    pub fn switches(&self) -> usize {
        if self.has_fabric { SWITCHES } else { 0 }
    }

    pub fn group_of(&self, ring: usize) -> Option<usize> {
        self.groups.iter().position(|g| g.rings.contains(&ring))
    }

    /// The channels that every sweep covers: the band, and four more on each side.
    pub fn swept_channels(&self) -> RangeInclusive<i32> {
        -4..=self.channels as i32 + 3
    }

    /// A heater as a person would look for it.
    pub fn heater_name(&self, heater: usize) -> String {
        match heater.checked_sub(self.switches()) {
            Some(ring) => format!("the heater of ring {}", ring + 1),
            None => format!("the heater of {}", mzi_name(heater)),
        }
    }
}

pub fn mzi_name(switch: usize) -> String {
    let (stage, place) = (switch / (PORTS / 2), switch % (PORTS / 2));
    format!(
        "MZI {} (stage {}, switch {})",
        switch + 1,
        stage + 1,
        place + 1
    )
}
