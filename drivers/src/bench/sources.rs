//! The AWG and the laser.

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::units::{Dbm, Nanometres, Volts};

use super::station::Control;
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::roles::{Awg, Driver, Laser};
use crate::setup::Setup;
use crate::waveform::Program;

fn on_or_off(on: bool) -> String {
    format!("output {}", if on { "on" } else { "off" })
}

#[derive(Clone, Debug, PartialEq)]
pub enum Rf {
    Off,
    Playing(Program),
}

pub struct Generator {
    pub awg: Box<dyn Awg>,
    pub channels: Vec<usize>,
    pub most_peak: Volts,
    /// `None` leaves it as it was found.
    pub wanted: Option<Rf>,
    applied: Option<Rf>,
}

impl Generator {
    pub fn new(awg: Box<dyn Awg>, setup: &Setup) -> Self {
        Self {
            awg,
            channels: setup.awg_channels.clone(),
            most_peak: Volts(setup.limits.rf_peak_v),
            wanted: None,
            applied: None,
        }
    }
}

#[async_trait]
impl Control for Generator {
    fn driver(&mut self) -> &mut dyn Driver {
        self.awg.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        let range = self.awg.range();
        let mut beyond = Vec::new();
        if let Some(n) = self.channels.iter().find(|&&n| n > range.channels) {
            beyond.push(format!("it has no channel {n}"));
        }
        let most = Volts(range.most_vpp / 2.0);
        if self.most_peak > most {
            let limit = self.most_peak;
            beyond.push(format!("limits.rf_peak_v is {limit}, beyond its {most}"));
        }
        if !beyond.is_empty() {
            return Err(Fault::Unsuitable(beyond.join(", and ")));
        }
        self.awg.inspect(link).await.map(on_or_off)
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        if self.wanted == self.applied {
            return Ok(());
        }
        match (&self.wanted, self.applied.take()) {
            (None, _) => {}
            (Some(Rf::Off), _) => self.awg.stop(link).await?,
            (Some(Rf::Playing(program)), Some(Rf::Playing(loaded))) => {
                self.awg.confirm(link, &loaded).await?;
                self.awg.play(link, program, Some(&loaded)).await?;
            }
            (Some(Rf::Playing(program)), _) => self.awg.play(link, program, None).await?,
        }
        self.applied = self.wanted.clone();
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        match &self.applied {
            Some(Rf::Playing(program)) => self.awg.confirm(link, program).await,
            Some(Rf::Off) | None => Ok(()),
        }
    }

    fn forget(&mut self) {
        self.applied = None;
    }

    fn settings(&self) -> Value {
        match &self.applied {
            None => Value::Null,
            Some(Rf::Off) => json!({"on": false}),
            Some(Rf::Playing(program)) => json!({
                "on": true,
                "sample_rate_hz": program.rate_hz,
                "fundamental_ghz": program.fundamental,
                "tones": Vec::from_iter(program.waveforms.iter().map(|w| w.tones)),
            }),
        }
    }
}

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
