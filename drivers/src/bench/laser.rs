//! The laser.

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::units::{Dbm, Nanometres};

use super::station::{Control, on_or_off};
use crate::error::{Fault, Reply};
use crate::link::{Link, Patience, mismatch};
use crate::roles::{Driver, Laser, Settling};
use crate::setup::Setup;

/// Lasers round their power to this.
const STEP_DB: f64 = 0.011;

/// Each `None` leaves the laser as it was found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Beam {
    pub on: Option<bool>,
    pub wavelength: Option<Nanometres>,
}

pub struct Light {
    pub laser: Box<dyn Laser>,
    /// Where the grid starts.
    pub home: Nanometres,
    pub power: Dbm,
    pub wanted: Beam,
    applied: Beam,
    prepared: bool,
    applied_power: Option<Dbm>,
    settle_s: Option<f64>,
    limit: Dbm,
    /// It was found past its limit, and goes off before anything else is written.
    dark_first: bool,
    /// As read back.
    pub dial: Nanometres,
}

/// The nearest of the 0.1 pm steps that these lasers take.
pub fn on_dial(wavelength: Nanometres) -> Nanometres {
    Nanometres((wavelength.0 * 1e4).round() / 1e4)
}

/// Down to the laser's step, so that rounding cannot pass the limit.
pub fn on_step(power: Dbm) -> Dbm {
    Dbm((power.0 * 100.0 + 1e-6).floor() / 100.0)
}

impl Light {
    pub fn new(laser: Box<dyn Laser>, settling: Settling, setup: &Setup) -> Self {
        let home = on_dial(setup.first_channel.into());
        Self {
            laser,
            home,
            power: on_step(setup.laser_power),
            applied_power: None,
            wanted: Beam::default(),
            applied: Beam::default(),
            prepared: false,
            limit: Dbm(setup.limits.laser_dbm),
            dark_first: false,
            settle_s: settling.settle_s,
            dial: home,
        }
    }

    /// Has the next `apply` tune it again, as after a scan.
    pub fn forget_wavelength(&mut self) {
        self.applied.wavelength = None;
    }

    /// Sets the power before the wavelength, so that no other power crosses a resonance.
    async fn steer(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply {
        // A restart would have changed its units.
        if self.prepared && !self.laser.is_prepared(link).await? {
            return Err(Fault::Restarted);
        }
        if !self.prepared {
            self.laser.prepare(link).await?;
            self.prepared = true;
        }
        if self.applied_power != Some(self.power) {
            match self.laser.set_power(link, self.power).await {
                // It may lack that power at the wavelength where it was left.
                Err(Fault::Rejected { .. } | Fault::Mismatch { .. } | Fault::Raised { .. }) => {
                    self.laser.switch(link, false).await?;
                    self.applied.on = Some(false);
                }
                other => other?,
            }
            self.applied_power = Some(self.power);
        }
        if self.applied.wavelength != Some(wavelength) {
            self.dial = self.laser.tune(link, wavelength).await?;
        }
        if self.wanted.on == Some(true) {
            if self.applied.on != Some(true) {
                self.laser.set_power(link, self.power).await?;
                self.laser.switch(link, true).await?;
            }
            self.await_power(link).await?;
        }
        link.settle(self.settle_s).await
    }

    /// The settings that it reads back say nothing of the light, but its sensors do.
    async fn await_power(&mut self, link: &mut Link) -> Reply {
        let mut patience = Patience::new(link.timeout_s());
        while let Some(mut cause) = self.laser.shortfall(link, self.power).await? {
            match patience.wait(link).await {
                Err(Fault::Busy { .. }) => {
                    self.laser.confirm(link, self.dial, self.power).await?;
                    cause += &format!(" at {:.1}", self.dial);
                    if let Some(warning) = self.laser.warning(link).await? {
                        cause += &format!("; {warning}");
                    }
                    let remedy = "Let it warm up, or choose a `laser_power_dbm` that it gives at \
                                  this wavelength.";
                    return Err(Fault::Unfit { cause, remedy });
                }
                other => other?,
            }
        }
        Ok(())
    }
}

#[async_trait]
impl Control for Light {
    fn driver(&mut self) -> &mut dyn Driver {
        self.laser.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        (self.laser.check_range(link, self.home, self.power).await).map_err(
            |fault| match fault {
                Fault::Unsuitable(cause) => Fault::Unsuitable(format!(
                    "for the profile's grid and laser_power_dbm, {cause}"
                )),
                other => other,
            },
        )?;
        let output = self.laser.output(link).await?;
        let mut state = on_or_off(output.is_some());
        if let Some(power) = output {
            state += &format!(" at {power:.2}");
        }
        if let Some(warning) = self.laser.warning(link).await? {
            tracing::warn!("laser: {warning}");
            state += &format!("; {warning}");
        }
        Ok(state)
    }

    async fn past_limit(&mut self, link: &mut Link) -> Reply<Option<String>> {
        let (output, limit) = (self.laser.output(link).await?, self.limit);
        Ok(
            (output.filter(|power| power.0 > limit.0 + STEP_DB)).map(|power| {
                format!("its output is on at {power:.2}, above the {limit} of limits.laser_dbm")
            }),
        )
    }

    fn want_safe(&mut self) {
        self.wanted.on.get_or_insert(false);
        self.dark_first = true;
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        let wanted = self.wanted;
        if self.dark_first || (wanted.on == Some(false) && self.applied.on != wanted.on) {
            self.laser.switch(link, false).await?;
            (self.applied.on, self.dark_first) = (Some(false), false);
        }
        if let Some(wavelength) = wanted.wavelength
            && (self.applied != wanted || self.applied_power != Some(self.power))
        {
            self.steer(link, wavelength).await?;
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

    async fn watch(&mut self, link: &mut Link) -> Reply {
        self.confirm(link).await?;
        match self.applied.on {
            Some(true) => {
                self.laser.confirm_modes(link).await?;
                self.await_power(link).await
            }
            Some(false) if self.laser.output(link).await?.is_some() => {
                Err(mismatch("its output", "off", "on"))
            }
            _ => Ok(()),
        }
    }

    fn conditions(&self) -> Value {
        self.laser.conditions()
    }

    fn forget(&mut self) {
        (self.applied, self.prepared, self.applied_power) = (Beam::default(), false, None);
    }

    fn settings(&self) -> Value {
        json!({
            "on": self.applied.on,
            "wavelength_nm": self.applied.wavelength.map(|_| self.dial),
            "power_dbm": self.power,
        })
    }
}
