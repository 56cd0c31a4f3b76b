//! The temperature controller under the chip.

use async_trait::async_trait;
use serde_json::{Value, json};

use super::station::Control;
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::roles::{Driver, Tec, TecState};
use crate::setup::Instrument;

const DEFAULT_TOLERANCE_C: f64 = 0.1;
/// It has this many seconds to reach its set point.
const SETTLING_S: usize = 600;

pub struct Thermostat {
    tec: Box<dyn Tec>,
    set_point_c: f64,
    tolerance_c: f64,
    regulating: bool,
}

impl Thermostat {
    pub fn new(tec: Box<dyn Tec>, instrument: &Instrument) -> Self {
        Self {
            tec,
            set_point_c: instrument.temperature_c.unwrap_or(25.0),
            tolerance_c: instrument.tolerance_c.unwrap_or(DEFAULT_TOLERANCE_C),
            regulating: false,
        }
    }

    /// An alarm is never retried, so it takes two looks to raise one.
    async fn state(&mut self, link: &mut Link) -> Reply<TecState> {
        match self.tec.state(link).await {
            Err(Fault::Alarm(_)) => self.tec.state(link).await,
            other => other,
        }
    }

    fn error_c(&self, state: TecState) -> f64 {
        (state.temperature_c - self.set_point_c).abs()
    }

    fn astray(&self, state: TecState) -> Fault {
        Fault::Alarm(format!(
            "the chip is at {} °C, not within {} of {} °C",
            state.temperature_c, self.tolerance_c, self.set_point_c
        ))
    }
}

#[async_trait]
impl Control for Thermostat {
    fn driver(&mut self) -> &mut dyn Driver {
        self.tec.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        let (lowest, highest) = self.tec.range_c(link).await?;
        if !(lowest..=highest).contains(&self.set_point_c) {
            return Err(Fault::Unsuitable(format!(
                "temperature_c is {} °C, beyond its own limits of {lowest} to {highest} °C",
                self.set_point_c
            )));
        }
        let TecState { on, temperature_c } = self.state(link).await?;
        let output = if on { "on" } else { "off" };
        Ok(format!("output {output}, {temperature_c} °C"))
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        if self.regulating {
            return Ok(());
        }
        let mut state = self.state(link).await?;
        self.tec.regulate(link, self.set_point_c).await?;
        for second in 0..SETTLING_S {
            if self.error_c(state) <= self.tolerance_c / 2.0 {
                self.regulating = true;
                return Ok(());
            }
            if second == 0 {
                tracing::info!("waiting for the chip to reach {} °C", self.set_point_c);
            }
            link.sleep(1.0).await?;
            state = self.state(link).await?;
            if !state.on {
                return Err(Fault::Restarted);
            }
        }
        Err(self.astray(state))
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        let mut state = self.state(link).await?;
        if self.error_c(state) > self.tolerance_c {
            state = self.state(link).await?;
        }
        if !state.on {
            // If it cut its own output, `regulate` will find the reason and raise the alarm.
            return Err(Fault::Restarted);
        }
        if self.error_c(state) > self.tolerance_c {
            return Err(self.astray(state));
        }
        Ok(())
    }

    fn forget(&mut self) {
        self.regulating = false;
    }

    fn settings(&self) -> Value {
        json!({"temperature_c": self.set_point_c, "tolerance_c": self.tolerance_c})
    }
}
