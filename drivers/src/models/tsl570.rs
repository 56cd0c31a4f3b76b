//! Santec TSL-570 tunable laser.

use async_trait::async_trait;
use synfab_model::units::{Dbm, Nanometres};

use crate::error::{Fault, Reply};
use crate::link::{Framing, Link};
use crate::roles::{Driver, Identity, Laser};
use crate::setup::{Instrument, Setup};

pub fn build(_: &Instrument, _: &Setup) -> Box<dyn Laser> {
    Box::new(Tsl570)
}

struct Tsl570;

#[async_trait]
impl Driver for Tsl570 {
    fn framing(&self) -> Framing {
        Framing::lines("\r")
    }

    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &["TSL-570"]).await
    }
}

#[async_trait]
impl Laser for Tsl570 {
    async fn check_range(&mut self, link: &mut Link, _: Nanometres, power: Dbm) -> Reply {
        if link.integer(":SYST:LOCK?").await? != 0 {
            return Err(Fault::Locked("its external interlock is open"));
        }
        if !(-15.0..=13.0).contains(&power.0) {
            return Err(Fault::Unsuitable(format!(
                "laser_power_dbm is {power}, beyond its range of -15 to 13 dBm"
            )));
        }
        Ok(())
    }

    async fn prepare(&mut self, link: &mut Link) -> Reply {
        // The legacy command set has the same words, in other units.
        link.write(":SYST:COMM:COD 1").await?;
        link.take_errors().await?;
        // Coherence control would widen the line to 40 MHz.
        (link.write_each(&[":POW:UNIT 0", ":COHC 0", ":AM:STAT 0"])).await?;
        // Under manual control the attenuator, and not `:POW`, sets the power. It goes dark first,
        // because automatic control starts from whatever power was last set.
        if link.integer(":POW:ATT:AUT?").await? == 0 {
            self.switch(link, false).await?;
            link.write(":POW:ATT:AUT 1").await?;
            link.expect_integer(":POW:ATT:AUT?", 1).await?;
        }
        link.no_errors("being set up").await?;
        link.expect_integer(":SYST:COMM:COD?", 1).await?;
        link.expect_integer(":POW:UNIT?", 0).await
    }

    async fn is_prepared(&mut self, link: &mut Link) -> Reply<bool> {
        Ok(link.integer(":SYST:COMM:COD?").await? == 1 && link.integer(":POW:UNIT?").await? == 0)
    }

    fn node(&self) -> &str {
        ""
    }
}
