//! What the user may vary. The defaults are the paper's.

use std::ops::RangeInclusive;

use serde::Serialize;
use synfab_model::benes::Benes;
use synfab_model::ring::{Drive, Ring, Scattering, Transfer};

use super::colouring::Pair;
use super::device::Device;
use crate::failure::{Failure, Outcome};
use crate::router::{self, Case, Switches};
use crate::traffic::Traffic;

/// The paper keeps four modes on either side of the band.
pub const SPARE_MODES: usize = 8;

#[derive(Clone, Debug, Serialize)]
pub struct Settings {
    pub seeds: RangeInclusive<u64>,
    pub calibration_seeds: RangeInclusive<u64>,
    pub ports: usize,
    /// `None` leaves each study the paper's value, which differs between them.
    pub channels: Option<usize>,
    pub load: f64,
    /// `None` as for `channels`.
    pub unavailability: Option<f64>,
    pub threshold_db: f64,
    pub max_conversions: usize,
    pub min_signal_to_crosstalk_db: Option<f64>,
    pub starts: usize,
    pub device: Device,
    /// For parking, in place of the fitted or the assumed one.
    pub fsr_ghz: Option<f64>,
    #[serde(skip)]
    pub requests: Option<Vec<Pair>>,
    #[serde(skip)]
    pub router: router::Options,
}

/// A group of options, by which a study says what bears on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Knob {
    Ports,
    Load,
    Unavailability,
    Threshold,
    RingLimits,
    Starts,
    Ring,
    Fsr,
}

impl Knob {
    pub fn options(self) -> &'static str {
        match self {
            Self::Ports => "--ports",
            Self::Load => "--load",
            Self::Unavailability => "--unavailability",
            Self::Threshold => "--threshold-db",
            Self::RingLimits => "--max-conversions or --min-signal-to-crosstalk-db",
            Self::Starts => "--starts",
            Self::Ring => "a ring or a drive",
            Self::Fsr => "--fsr-ghz",
        }
    }
}

impl Settings {
    pub const PORTS: usize = 8;
    pub const LOAD: f64 = 0.5;
    pub const MAX_CONVERSIONS: usize = 4;
    pub const STARTS: usize = 60;

    /// The options, channels apart, that are not as the paper has them.
    pub fn changed(&self) -> Vec<Knob> {
        let limits = (self.max_conversions, self.min_signal_to_crosstalk_db);
        let knobs = [
            (Knob::Ports, self.ports != Self::PORTS),
            (Knob::Load, self.load != Self::LOAD),
            (Knob::Unavailability, self.unavailability.is_some()),
            (Knob::Threshold, self.threshold_db != Case::THRESHOLD_DB),
            (Knob::RingLimits, limits != (Self::MAX_CONVERSIONS, None)),
            (Knob::Starts, self.starts != Self::STARTS),
            (Knob::Ring, !self.device.is_papers()),
            (Knob::Fsr, self.fsr_ghz.is_some()),
        ];
        let changed = knobs.into_iter().filter(|knob| knob.1);
        changed.map(|knob| knob.0).collect()
    }

    /// The traffic of a study for which the paper takes these values.
    pub fn traffic(&self, channels: usize, unavailability: f64) -> Traffic {
        Traffic {
            ports: self.ports,
            channels: self.channels.unwrap_or(channels),
            load: self.load,
            unavailability: self.unavailability.unwrap_or(unavailability),
        }
    }

    pub fn benes(&self) -> Outcome<Benes> {
        Benes::new(self.ports)
            .filter(|benes| benes.stages() > 1)
            .ok_or_else(|| {
                let ports = self.ports;
                Failure::bad_input(format!(
                    "--ports {ports}: this study's Benes network needs a power of two, 4 or more"
                ))
            })
    }

    pub fn ring_stage(&self) -> Outcome<usize> {
        Ok(Case::new(self.benes()?.ports(), 1, Switches::PerChannel).ring_stage())
    }

    pub fn ring_channels(&self) -> usize {
        self.channels.or(self.device.channels).unwrap_or(8)
    }

    pub fn modes(&self) -> usize {
        self.ring_channels() + SPARE_MODES
    }

    pub fn scattering(&self, drive: &Drive, detuning_ghz: f64) -> Outcome<Scattering> {
        scattering(self.device.ring, drive, detuning_ghz, self.modes())
    }

    /// What the modelled ring delivers under `drive`.
    pub fn transfer(&self, drive: &Drive, detuning_ghz: f64) -> Outcome<Transfer> {
        let scattering = self.scattering(drive, detuning_ghz)?;
        Ok(scattering.transfer(self.ring_channels(), self.device.ring.loss_db))
    }

    /// `thresholds_db` and the chosen threshold, in rising order.
    pub fn with_own_threshold(&self, thresholds_db: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut all: Vec<_> = thresholds_db
            .into_iter()
            .chain([self.threshold_db])
            .collect();
        all.sort_by(f64::total_cmp);
        all.dedup();
        all
    }
}

pub fn scattering(
    ring: Ring,
    drive: &Drive,
    detuning_ghz: f64,
    modes: usize,
) -> Outcome<Scattering> {
    ring.scattering(drive, detuning_ghz, modes)
        .ok_or_else(|| Failure::bad_input("this ring has no steady state; raise --kappa-ghz"))
}
