//! Heater drivers and source meters behind a bridge, whose channels count from 1.

use async_trait::async_trait;
use serde_json::json;
use synfab_model::units::{Milliamps, Volts};

use super::{Bridge, plausible, typed, unfit};
use crate::device::Built;
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::roles::{DacSpec, Guard, HeaterDac};
use crate::setup::{Instrument, Setup};

const CHANNELS_IN_A_REQUEST: usize = 8;

pub fn build(instrument: &Instrument, setup: &Setup) -> Built<dyn HeaterDac> {
    let setter = if instrument.sets_current() {
        "set_ma"
    } else {
        "set_v"
    };
    let each_ohm = setup.chip.heaters.iter().map(|it| it.least_ohm);
    let own = Source {
        setter,
        channels: setup.dac_channels_of(instrument),
        highest_ohm: each_ohm.fold(0.0, f64::max),
    };
    Ok(Bridge::boxed(instrument, &[setter, "measure"], own)?)
}

struct Source {
    setter: &'static str,
    channels: Vec<usize>,
    highest_ohm: f64,
}

impl Bridge<Source> {
    async fn set(&mut self, link: &mut Link, first: usize, values: Vec<f64>) -> Reply {
        let each = (first + 1..).zip(values);
        let calls = each
            .map(|(n, value)| json!([self.own.setter, n, value]))
            .collect();
        self.calls(link, calls).await.map(drop)
    }
}

#[async_trait]
impl HeaterDac for Bridge<Source> {
    fn spec(&self) -> DacSpec {
        DacSpec {
            module_channels: if self.keys.slow {
                1
            } else {
                CHANNELS_IN_A_REQUEST
            },
            measures_slowly: self.keys.slow,
            current_error: Milliamps(0.05),
            read_back_hint: "Check that the bridge's class takes and gives volts and milliamperes.",
            too_weak: "Lower the limit, or correct `most_v` and `most_ma` in the bridge's class.",
        }
    }

    async fn check_calibration(&mut self, link: &mut Link) -> Reply {
        let (channels, count) = (self.own.channels.clone(), self.attribute("channels")?);
        if let Some(channel) = channels.iter().find(|&&it| it as f64 >= count) {
            return Err(Fault::Unsuitable(format!(
                "the wiring uses channel {}, but it has {count}",
                channel + 1
            )));
        }
        if self.keys.slow {
            return Ok(());
        }
        // Open heaters draw nothing, but these draw a thousandth of what they should.
        let mut live = self.measure(link, &channels).await?;
        live.retain(|(volts, _)| volts.0 > 0.5);
        let ratio = |(volts, current): &(Volts, Milliamps)| {
            1e3 * volts.0 / current.0 / self.own.highest_ohm
        };
        match live.first() {
            Some((volts, current))
                if live.iter().all(|it| (300.0..3000.0).contains(&ratio(it))) =>
            {
                Err(unfit(format!(
                    "its `measure` gives {:.3} and {:.5}; that looks like amperes",
                    volts.0, current.0
                )))
            }
            _ => Ok(()),
        }
    }

    async fn full_scale(
        &mut self,
        _: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>> {
        let volts = plausible(
            "most_v",
            self.attribute("most_v")?,
            [0.1, 1200.0],
            &[(1e-3, "millivolts")],
        )?;
        let current = plausible(
            "most_ma",
            self.attribute("most_ma")?,
            [4.0, 2e4],
            &[(1e3, "amperes")],
        )?;
        Ok(vec![(Volts(volts), Milliamps(current)); channels.len()])
    }

    async fn guard(&mut self, link: &mut Link, guards: &[Guard]) -> Reply {
        for some in guards
            .chunks(self.spec().module_channels)
            .filter(|_| self.has("set_limits"))
            .collect::<Vec<_>>()
        {
            let call = |it: &Guard| json!(["set_limits", it.channel + 1, it.volts.0, it.current.0]);
            self.calls(link, some.iter().map(call).collect()).await?;
        }
        Ok(())
    }

    async fn guard_stands(&mut self, _: &mut Link, _: Guard) -> Reply<bool> {
        Ok(false)
    }

    async fn write(&mut self, link: &mut Link, first: usize, volts: &[Volts]) -> Reply {
        self.set(link, first, volts.iter().map(|it| it.0).collect())
            .await
    }

    async fn write_currents(
        &mut self,
        link: &mut Link,
        first: usize,
        currents: &[Milliamps],
    ) -> Reply {
        self.set(link, first, currents.iter().map(|it| it.0).collect())
            .await
    }

    /// One by one, since an exception ends a request.
    async fn force_zero(&mut self, link: &mut Link, channels: &[usize]) -> Reply {
        let mut outcome = Ok(());
        for &channel in channels {
            outcome = outcome.and(self.set(link, channel, vec![0.0]).await);
        }
        outcome
    }

    async fn measure(
        &mut self,
        link: &mut Link,
        channels: &[usize],
    ) -> Reply<Vec<(Volts, Milliamps)>> {
        let mut readings = Vec::new();
        for some in channels.chunks(self.spec().module_channels) {
            let calls = some
                .iter()
                .map(|channel| json!(["measure", channel + 1]))
                .collect();
            for value in self.calls(link, calls).await? {
                readings.push(typed("measure", value)?);
            }
        }
        Ok(readings)
    }
}
