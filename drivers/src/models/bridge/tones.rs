//! Sources of all the tones, and CW generators of one, behind a bridge.

use async_trait::async_trait;
use serde_json::json;
use synfab_model::ring::ORDERS;
use synfab_model::units::{Volts, wrap_phase};

use super::{Bridge, plausible, typed};
use crate::device::Built;
use crate::error::Reply;
use crate::link::{Link, mismatch};
use crate::roles::{Awg, AwgConditions, Cw, LiveChannel, Tone};
use crate::setup::{Instrument, Setup};
use crate::waveform::{AwgRange, Program, Synthesis};

const MOST_CHANNELS: usize = 4;

pub fn build_awg(instrument: &Instrument, setup: &Setup) -> Built<dyn Awg> {
    let channels = Channels(setup.awg_channels.clone());
    Ok(Bridge::boxed(
        instrument,
        &["play", "stop", "peak_v"],
        channels,
    )?)
}

pub fn build_generator(instrument: &Instrument, _: &Setup) -> Built<dyn Cw> {
    let needs = [
        "set_frequency_hz",
        "frequency_hz",
        "set_power_dbm",
        "power_dbm",
        "set_phase_rad",
        "set_on",
        "is_on",
        "is_locked",
    ];
    Ok(Bridge::boxed(instrument, &needs, Generator { slips: 0 })?)
}

/// Those that are wired.
struct Channels(Vec<usize>);

struct Generator {
    slips: u64,
}

impl Bridge<Channels> {
    async fn peaks_v(&mut self, link: &mut Link) -> Reply<Vec<(usize, f64)>> {
        let calls = self.own.0.iter().map(|n| json!(["peak_v", n])).collect();
        let values = self.calls(link, calls).await?;
        let checked = |value| {
            plausible(
                "peak_v",
                typed("peak_v", value)?,
                [0.0, 20.0],
                &[(1e-3, "millivolts")],
            )
        };
        self.own
            .0
            .iter()
            .zip(values)
            .map(|(&n, value)| Ok((n, checked(value)?)))
            .collect()
    }

    /// An instrument may round an amplitude up to its next step.
    async fn expect_peaks(&mut self, link: &mut Link, program: Option<&Program>) -> Reply {
        for (channel, got_v) in self.peaks_v(link).await? {
            let mut waveforms = program.iter().flat_map(|it| &it.waveforms);
            let peak_v = waveforms
                .find(|it| it.tones.channel == channel)
                .map_or(0.0, |it| it.vpp / 2.0);
            if (got_v - peak_v).abs() > 0.02 * peak_v + f64::from(peak_v > 0.0) * 0.001 {
                return Err(mismatch(
                    &format!("`peak_v` of channel {channel}"),
                    peak_v,
                    got_v,
                ));
            }
        }
        Ok(())
    }
}

#[async_trait]
impl Awg for Bridge<Channels> {
    fn range(&self) -> AwgRange {
        AwgRange::of_tones(
            MOST_CHANNELS,
            Synthesis::Coherent(self.keys.orders.unwrap_or(ORDERS)),
        )
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply {
        self.peaks_v(link).await.map(drop)
    }

    async fn live_channels(&mut self, link: &mut Link) -> Reply<Vec<LiveChannel>> {
        let live = self
            .peaks_v(link)
            .await?
            .into_iter()
            .filter(|it| it.1 > 0.0);
        Ok(live
            .map(|(channel, peak)| LiveChannel {
                channel,
                peak: Some(Volts(peak)),
            })
            .collect())
    }

    async fn conditions(&mut self, _: &mut Link) -> Reply<AwgConditions> {
        Ok(AwgConditions::new())
    }

    async fn play(
        &mut self,
        link: &mut Link,
        program: &Program,
        loaded: Option<&Program>,
    ) -> Reply {
        if loaded.is_none() {
            self.prepare_if_offered(link).await?;
        }
        let call = |&channel: &usize| match program
            .waveforms
            .iter()
            .find(|it| it.tones.channel == channel)
        {
            Some(it) => json!([
                "play",
                channel,
                program.fundamental.0,
                it.tones.volts,
                it.tones.phase_rad
            ]),
            None => json!(["stop", channel]),
        };
        let calls = self.own.0.iter().map(call).collect();
        self.calls_within(link, calls, link.slow_timeout_s())
            .await?;
        self.confirm(link, program).await
    }

    async fn confirm(&mut self, link: &mut Link, program: &Program) -> Reply {
        self.expect_peaks(link, Some(program)).await
    }

    async fn confirm_modes(&mut self, _: &mut Link, _: &Program) -> Reply {
        Ok(())
    }

    async fn stop(&mut self, link: &mut Link) -> Reply {
        let mut outcome = Ok(());
        for channel in self.own.0.clone() {
            outcome = outcome.and(self.tell(link, json!(["stop", channel])).await);
        }
        outcome?;
        self.expect_peaks(link, None).await
    }
}

impl Bridge<Generator> {
    async fn hertz(&mut self, link: &mut Link) -> Reply<f64> {
        let read = self.ask(link, "frequency_hz").await?;
        plausible(
            "frequency_hz",
            read,
            [1e5, 2e11],
            &[(1e9, "gigahertz"), (1e6, "megahertz")],
        )
    }

    async fn dbm(&mut self, link: &mut Link) -> Reply<f64> {
        plausible(
            "power_dbm",
            self.ask(link, "power_dbm").await?,
            [-200.0, 40.0],
            &[],
        )
    }

    async fn expect_level(&mut self, link: &mut Link, tone: Tone) -> Reply {
        match self.dbm(link).await? {
            got if (got - tone.dbm()).abs() <= 0.015 => Ok(()),
            got => Err(mismatch("`power_dbm`", tone.dbm(), got)),
        }
    }
}

#[async_trait]
impl Cw for Bridge<Generator> {
    async fn output(&mut self, link: &mut Link) -> Reply<Option<LiveChannel>> {
        self.hertz(link).await?;
        let peak = Some(Tone::volts_at(self.dbm(link).await?));
        Ok(self
            .ask_flag(link, "is_on")
            .await?
            .then_some(LiveChannel { channel: 1, peak }))
    }

    async fn is_locked(&mut self, link: &mut Link) -> Reply<bool> {
        self.ask_flag(link, "is_locked").await
    }

    async fn play(&mut self, link: &mut Link, tone: Tone) -> Reply {
        if self.hertz(link).await? != tone.hertz {
            self.own.slips += 1;
            self.stop(link).await?;
            self.prepare_if_offered(link).await?;
            self.tell(link, json!(["set_frequency_hz", tone.hertz]))
                .await?;
        }
        let calls = vec![
            json!(["set_power_dbm", tone.dbm()]),
            json!(["set_phase_rad", wrap_phase(-tone.phase_rad)]),
        ];
        self.calls(link, calls).await?;
        self.expect_level(link, tone).await?;
        self.tell(link, json!(["set_on", true])).await?;
        self.confirm(link, tone, false).await
    }

    /// One that is found off may have restarted.
    async fn confirm(&mut self, link: &mut Link, tone: Tone, _: bool) -> Reply {
        if !self.ask_flag(link, "is_on").await? {
            self.own.slips += 1;
            return Err(mismatch("`is_on`", true, false));
        }
        match self.hertz(link).await? {
            got if got == tone.hertz => self.expect_level(link, tone).await,
            got => Err(mismatch("`frequency_hz`", tone.hertz, got)),
        }
    }

    async fn stop(&mut self, link: &mut Link) -> Reply {
        self.tell(link, json!(["set_on", false])).await?;
        match self.ask_flag(link, "is_on").await? {
            true => Err(mismatch("`is_on`", false, true)),
            false => Ok(()),
        }
    }

    fn phase_slips(&self) -> u64 {
        self.own.slips
    }
}
