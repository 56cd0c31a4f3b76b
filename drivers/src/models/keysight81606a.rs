//! Keysight 81606A tunable laser in an 816x mainframe, and the N777xC that shares its commands.

use async_trait::async_trait;
use synfab_model::units::{Dbm, Milliwatts, Nanometres};

use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::roles::{Driver, Identity, Laser};
use crate::setup::{Instrument, Setup};

pub fn build(instrument: &Instrument, _: &Setup) -> Box<dyn Laser> {
    let node = format!(":SOUR{}", instrument.slot.unwrap_or(0));
    Box::new(Keysight81606a { node })
}

struct Keysight81606a {
    node: String,
}

/// The code to unlock it with, if it is locked. A locked laser stays dark without an error.
async fn unlock_code(link: &mut Link) -> Reply<Option<String>> {
    if link.integer(":LOCK?").await? == 0 {
        return Ok(None);
    }
    match link.password()? {
        Some(code) if code.len() == 4 && code.bytes().all(|b| b.is_ascii_digit()) => Ok(Some(code)),
        _ => Err(Fault::Locked(
            "it needs its four-digit code, on its panel or in the variable that `password_env` names",
        )),
    }
}

#[async_trait]
impl Driver for Keysight81606a {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &["816", "N777"]).await
    }
}

#[async_trait]
impl Laser for Keysight81606a {
    async fn check_range(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply {
        let node = &self.node;
        unlock_code(link).await?;
        let least = 1e9 * link.number(&format!("{node}:WAV? MIN")).await?;
        let most = 1e9 * link.number(&format!("{node}:WAV? MAX")).await?;
        if !(least..=most).contains(&wavelength.0) {
            return Err(Fault::Unsuitable(format!(
                "the grid starts at {wavelength:.1}, beyond its range of {least:.0} to {most:.0} nm"
            )));
        }
        let in_watts = link.integer(&format!("{node}:POW:UNIT?")).await? != 0;
        let level = |value: f64| match in_watts {
            true => Dbm::from(Milliwatts(1e3 * value)),
            false => Dbm(value),
        };
        let least = level(link.number(&format!("{node}:POW? MIN")).await?);
        let most = level(link.number(&format!("{node}:POW? MAX")).await?);
        if !(least.0 - 0.005..=most.0 + 0.005).contains(&power.0) {
            return Err(Fault::Unsuitable(format!(
                "laser_power_dbm is {power}, beyond its range of {least:.1} to {most:.1}"
            )));
        }
        Ok(())
    }

    async fn prepare(&mut self, link: &mut Link) -> Reply {
        link.take_errors().await?;
        if let Some(code) = unlock_code(link).await? {
            link.write_secret(":LOCK 0,", &code).await?;
            if link.integer(":LOCK?").await? != 0 {
                return Err(Fault::Login);
            }
        }
        let unit = format!("{}:POW:UNIT", self.node);
        link.write(&format!("{unit} 0")).await?;
        link.no_errors("being set up").await?;
        link.expect_integer(&format!("{unit}?"), 0).await
    }

    async fn is_prepared(&mut self, link: &mut Link) -> Reply<bool> {
        Ok(link.integer(&format!("{}:POW:UNIT?", self.node)).await? == 0)
    }

    fn node(&self) -> &str {
        &self.node
    }
}
