//! The ring plane of a Benes fabric under one drive or another.

use synfab_model::ring::{Drive, Transfer};

use super::settings::Settings;
use super::trials::Trial;
use crate::failure::Outcome;
use crate::router::{Converter, Switches};
use crate::traffic::Traffic;

pub fn traffic(settings: &Settings) -> Traffic {
    settings.traffic(settings.ring_channels(), 0.25)
}

#[derive(Clone, Debug)]
pub struct RingPlane {
    pub key: &'static str,
    pub name: &'static str,
    /// `None` for measured rings.
    pub drive: Option<Drive>,
    /// Of every ring, or the mean of the measured ones.
    pub transfer: Transfer,
    /// Waveguides whose ring was measured.
    own: Vec<(usize, Transfer)>,
    after_stage: usize,
}

impl RingPlane {
    pub const BYPASS: &str = "bypass";

    pub fn modelled(
        settings: &Settings,
        (key, name): (&'static str, &'static str),
        drive: Drive,
    ) -> Outcome<Self> {
        Ok(Self {
            key,
            name,
            drive: Some(drive),
            transfer: settings.transfer(&drive, 0.0)?,
            own: Vec::new(),
            after_stage: settings.ring_stage()?,
        })
    }

    pub fn rf_off(settings: &Settings) -> Outcome<Self> {
        Self::modelled(settings, ("rf_off", "RF off"), Drive::OFF)
    }

    /// The measured rings if there are any, and otherwise the model under the chosen drive.
    pub fn driven(settings: &Settings) -> Outcome<Self> {
        let device = &settings.device;
        let mut plane = Self::modelled(settings, device.label(), device.drive)?;
        if let Some(measured) = &device.measured {
            let own = measured.rings.iter().cloned();
            plane.own = own
                .filter_map(|ring| Some((ring.waveguide?, ring.transfer)))
                .collect();
            plane.transfer = measured.common_transfer();
            plane.drive = None;
        }
        Ok(plane)
    }

    /// The paper's bound: the same conversions, and through paths without loss.
    pub fn bypassed(&self) -> Self {
        let mut plane = self.clone();
        let own = plane.own.iter_mut().map(|ring| &mut ring.1);
        for transfer in own.chain([&mut plane.transfer]) {
            for (channel, row) in transfer.iter_mut().enumerate() {
                row[channel] = 1.0;
            }
        }
        (plane.key, plane.name, plane.drive) = (Self::BYPASS, "Ideal bypass", None);
        plane
    }

    pub fn trial(&self, settings: &Settings, switches: Switches) -> Trial {
        let ring = |at, transfer: &Transfer| {
            Converter::with_transfer(self.after_stage, at, transfer.clone())
        };
        let mut rings = vec![ring(None, &self.transfer)];
        rings.extend(
            self.own
                .iter()
                .map(|(at, transfer)| ring(Some(*at), transfer)),
        );
        let mut trial = Trial::new(traffic(settings), switches, rings).named(self.key, self.name);
        trial.case.threshold_db = settings.threshold_db;
        trial.case.max_conversions = Some(settings.max_conversions);
        trial.case.min_signal_to_crosstalk_db = settings.min_signal_to_crosstalk_db;
        trial
    }
}
