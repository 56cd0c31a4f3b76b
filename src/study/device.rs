//! The rings that a study asks about: the paper's model, another model, or measured matrices.

use serde::Serialize;
use synfab_model::ring::{Drive, Ring};

use super::measured::{Measured, Source};

/// The key and the name of the paper's drive in results.
pub const PAPER_DRIVE: (&str, &str) = ("paper_drive", "Paper's drive");

/// What the user says of the model. The rest is as fitted, or else the paper's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Given {
    pub kappa_ghz: Option<f64>,
    pub eta: Option<f64>,
    pub loss_db: Option<f64>,
    pub drive: Option<Drive>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Device {
    pub ring: Ring,
    pub drive: Drive,
    /// The model may stand for the rings at other drives and detunings.
    pub modelled: bool,
    /// The model started from a run's fits.
    pub fitted: bool,
    source: Option<Source>,
    #[serde(skip)]
    pub measured: Option<Measured>,
    /// Of the data, which a changed model keeps.
    #[serde(skip)]
    pub channels: Option<usize>,
}

impl Device {
    /// Beside bare matrices, `given` describes the rings that were measured. Beside a run's fits
    /// it asks what other rings or another drive would do, so the matrices no longer apply.
    pub fn new(measured: Option<Measured>, given: Given) -> Self {
        let fit = measured.as_ref().and_then(Measured::mean_fit);
        let (ring, drive) = fit.unwrap_or((Ring::PAPER, Drive::PAPER));
        let described = given.kappa_ghz.is_some() && given.drive.is_some();
        Self {
            ring: Ring {
                kappa_ghz: given.kappa_ghz.unwrap_or(ring.kappa_ghz),
                eta: given.eta.unwrap_or(ring.eta),
                loss_db: given.loss_db.unwrap_or(ring.loss_db),
                fsr_ghz: None,
            },
            drive: given.drive.unwrap_or(drive),
            modelled: measured.is_none() || fit.is_some() || described,
            fitted: fit.is_some(),
            source: measured.as_ref().map(|measured| measured.source.clone()),
            channels: measured.as_ref().map(Measured::channels),
            measured: measured.filter(|_| fit.is_none() || given == Given::default()),
        }
    }

    pub fn is_papers(&self) -> bool {
        self.ring == Ring::PAPER && self.drive == Drive::PAPER && self.source.is_none()
    }

    /// The key and the name of the driven ring in results.
    pub fn label(&self) -> (&'static str, &'static str) {
        match &self.measured {
            Some(measured) if measured.source.simulated => ("measured", "Simulated chip"),
            Some(_) => ("measured", "Measured"),
            None if self.drive == Drive::PAPER => PAPER_DRIVE,
            None => ("given_drive", "Given drive"),
        }
    }

    fn origin(&self) -> String {
        match &self.source {
            Some(Source { name, simulated }) if *simulated => format!("{name} (simulated)"),
            Some(source) => source.name.clone(),
            None => String::new(),
        }
    }

    pub fn describe_model(&self) -> String {
        let Ring {
            kappa_ghz,
            eta,
            loss_db,
            ..
        } = self.ring;
        let start = match (self.fitted, &self.measured) {
            (true, Some(_)) => format!(" It is the mean fit of {}.", self.origin()),
            (true, None) => format!(" What no option sets is the mean fit of {}.", self.origin()),
            (false, _) => String::new(),
        };
        format!(
            "The modelled ring has κ = {kappa_ghz:.3} GHz, η = {eta:.3} and {loss_db:.2} dB of \
             loss.{start}"
        )
    }

    pub fn describe(&self) -> String {
        let model = self.describe_model();
        let Some(measured) = &self.measured else {
            return model;
        };
        let (name, origin) = (self.label().1, self.origin());
        let count = measured.rings.len();
        let rings = match measured.rings[0].waveguide {
            _ if count == 1 => format!("the matrix of {origin}, on every waveguide"),
            None => format!("the {count} matrices of {origin}; the common one where one is needed"),
            Some(_) => format!(
                "the {count} matrices of {origin}; their mean, without dead rings, where one is \
                 needed"
            ),
        };
        format!("“{name}” takes {rings}. Other drives, and RF off, are modelled. {model}")
    }

    pub fn warning(&self) -> Option<&'static str> {
        let differ = self.measured.as_ref().is_some_and(Measured::drives_differ);
        differ.then_some(
            "These rings had different drives, so their mean describes none of them. \
             --waveguide picks one.",
        )
    }
}
