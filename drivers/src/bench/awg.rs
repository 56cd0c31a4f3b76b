//! The AWG.

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::units::Volts;

use super::station::{Control, on_or_off};
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::roles::{Awg, Driver};
use crate::setup::Setup;
use crate::waveform::Program;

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
