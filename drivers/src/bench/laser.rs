//! The laser.

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::units::{Dbm, Nanometres};

use super::station::{Control, on_or_off};
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::roles::{Driver, Laser};
use crate::setup::Setup;

/// Each `None` leaves the laser as it was found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Beam {
    pub on: Option<bool>,
    pub wavelength: Option<Nanometres>,
}

pub struct Light {
    laser: Box<dyn Laser>,
    /// Where the grid starts.
    pub home: Nanometres,
    pub power: Dbm,
    pub wanted: Beam,
    applied: Beam,
    prepared: bool,
    /// As read back.
    pub dial: Nanometres,
}

/// The nearest of the 0.1 pm steps that these lasers take.
pub fn on_dial(wavelength: Nanometres) -> Nanometres {
    Nanometres((wavelength.0 * 1e4).round() / 1e4)
}

impl Light {
    pub fn new(laser: Box<dyn Laser>, setup: &Setup) -> Self {
        let home = on_dial(setup.first_channel.into());
        Self {
            laser,
            home,
            // Down to the laser's step, so that rounding cannot pass the limit.
            power: Dbm((setup.laser_power.0 * 100.0 + 1e-6).floor() / 100.0),
            wanted: Beam::default(),
            applied: Beam::default(),
            prepared: false,
            dial: home,
        }
    }
}

#[async_trait]
impl Control for Light {
    fn driver(&mut self) -> &mut dyn Driver {
        self.laser.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        self.laser.check_range(link, self.home, self.power).await?;
        self.laser.is_on(link).await.map(on_or_off)
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        let (wanted, laser) = (self.wanted, &mut self.laser);
        if wanted.on == Some(false) && self.applied.on != wanted.on {
            laser.switch(link, false).await?;
            self.applied.on = wanted.on;
        }
        if let Some(wavelength) = wanted.wavelength
            && self.applied != wanted
        {
            // A restart would have changed its units.
            if self.prepared && !laser.is_prepared(link).await? {
                return Err(Fault::Restarted);
            }
            if !self.prepared {
                laser.prepare(link).await?;
                self.prepared = true;
            }
            if self.applied.wavelength != wanted.wavelength {
                self.dial = laser.tune(link, wavelength).await?;
            }
            if wanted.on == Some(true) && self.applied.on != wanted.on {
                laser.set_power(link, self.power).await?;
                laser.switch(link, true).await?;
            }
        }
        self.applied = wanted;
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        match self.applied.on {
            Some(true) => self.laser.confirm(link, self.dial, self.power).await,
            _ => Ok(()),
        }
    }

    fn forget(&mut self) {
        (self.applied, self.prepared) = (Beam::default(), false);
    }

    fn settings(&self) -> Value {
        json!({
            "on": self.applied.on,
            "wavelength_nm": self.applied.wavelength.map(|_| self.dial),
            "power_dbm": self.power,
        })
    }
}
