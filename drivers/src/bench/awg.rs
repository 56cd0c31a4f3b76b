//! The AWG.

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::units::Volts;

use super::station::{Control, on_or_off};
use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::roles::{Awg, AwgConditions, CLOCK_SOURCE, Driver, LiveChannel};
use crate::setup::Setup;
use crate::waveform::Program;

#[derive(Clone, Debug, PartialEq)]
pub enum Rf {
    Off,
    Playing(Program),
}

impl Rf {
    pub fn of(program: Program) -> Self {
        match program.waveforms.is_empty() {
            true => Self::Off,
            false => Self::Playing(program),
        }
    }
}

pub struct Generator {
    pub awg: Box<dyn Awg>,
    channels: Vec<usize>,
    most_peak: Volts,
    /// `None` leaves it as it was found.
    pub wanted: Option<Rf>,
    applied: Option<Rf>,
    /// As last read.
    conditions: Option<AwgConditions>,
    /// Whether a wired channel was on when it was last inspected.
    pub found_on: bool,
}

impl Generator {
    pub fn new(awg: Box<dyn Awg>, setup: &Setup) -> Self {
        Self {
            awg,
            channels: setup.awg_channels.clone(),
            most_peak: Volts(setup.limits.rf_peak_v),
            wanted: None,
            applied: None,
            conditions: None,
            found_on: false,
        }
    }

    /// The channels that are on: those wired to the chip, and the others.
    async fn live(&mut self, link: &mut Link) -> Reply<(Vec<LiveChannel>, Vec<LiveChannel>)> {
        let live = self.awg.live_channels(link).await?.into_iter();
        Ok(live.partition(|it| self.channels.contains(&it.channel)))
    }

    /// The amplitude at which synfab plays this channel, if it does.
    fn played_vpp(&self, channel: usize) -> Option<f64> {
        let Some(Rf::Playing(program)) = &self.applied else {
            return None;
        };
        let mut waveforms = program.waveforms.iter();
        Some(waveforms.find(|it| it.tones.channel == channel)?.vpp)
    }

    async fn read_conditions(&mut self, link: &mut Link) -> Reply<&AwgConditions> {
        let now = self.awg.conditions(link).await?;
        if let Some(before) = self.conditions.as_ref().filter(|before| **before != now) {
            tracing::warn!("awg: its settings have changed from {before:?} to {now:?}");
        }
        Ok(self.conditions.insert(now))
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
        self.awg.inspect(link).await?;
        let (wired, others) = self.live(link).await?;
        self.found_on = !wired.is_empty();
        let mut state = on_or_off(self.found_on);
        for LiveChannel { channel, .. } in others {
            state += &format!(", unwired channel {channel} on");
        }
        if let Some(source) = self.read_conditions(link).await?.get(CLOCK_SOURCE) {
            state += &format!(", clock {source}");
        }
        Ok(state)
    }

    /// The waveform that someone left is not read, so it counts as spanning the amplitude.
    async fn past_limit(&mut self, link: &mut Link) -> Reply<Option<String>> {
        let limit = self.most_peak;
        let (wired, _) = self.live(link).await?;
        Ok(wired.into_iter().find_map(|LiveChannel { channel, peak }| {
            // A weak waveform of synfab's own is scaled down within the least amplitude.
            let most_v = limit.0.max(self.played_vpp(channel).unwrap_or(0.0) / 2.0);
            let level = match peak {
                Some(peak) if peak.0 <= most_v + 5e-4 => return None,
                Some(peak) => format!("set to peak at up to {peak:.3}, above"),
                None => "through an amplifier or an offset, so it may pass".to_owned(),
            };
            Some(format!(
                "channel {channel} is on, {level} the {limit} of limits.rf_peak_v"
            ))
        }))
    }

    fn want_safe(&mut self) {
        self.wanted.get_or_insert(Rf::Off);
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

    async fn watch(&mut self, link: &mut Link) -> Reply {
        if self.applied.is_some() {
            let (wired, _) = self.live(link).await?;
            let stray = |it: &&LiveChannel| self.played_vpp(it.channel).is_none();
            if let Some(LiveChannel { channel, .. }) = wired.iter().find(stray) {
                return Err(mismatch(&format!("channel {channel}"), "off", "on"));
            }
        }
        if let Some(Rf::Playing(program)) = &self.applied {
            self.awg.confirm(link, program).await?;
            self.awg.confirm_modes(link, program).await?;
        }
        self.read_conditions(link).await.map(drop)
    }

    fn conditions(&self) -> Value {
        json!(self.conditions)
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
