//! Keysight M8195A and M8196A arbitrary waveform generators.

use async_trait::async_trait;

use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::roles::{Awg, Driver, Identity};
use crate::setup::{Instrument, Setup};
use crate::waveform::{AwgRange, Program, Waveform};

const M8195A: AwgRange = AwgRange {
    name: "M8195A",
    least_rate_hz: 53.76e9,
    most_rate_hz: 65e9,
    least_vpp: 0.075,
    most_vpp: 1.0,
    channels: 4,
};

/// Its amplitude range is unconfirmed, and taken to be the M8195A's.
const M8196A: AwgRange = AwgRange {
    name: "M8196A",
    least_rate_hz: 82.24e9,
    most_rate_hz: 93.4e9,
    ..M8195A
};

pub fn m8195a(_: &Instrument, setup: &Setup) -> Box<dyn Awg> {
    Box::new(M819x {
        range: M8195A,
        has_sequencer: true,
        channels: setup.awg_channels.clone(),
    })
}

pub fn m8196a(_: &Instrument, setup: &Setup) -> Box<dyn Awg> {
    Box::new(M819x {
        range: M8196A,
        has_sequencer: false,
        channels: setup.awg_channels.clone(),
    })
}

struct M819x {
    range: AwgRange,
    /// With it come memory modes, several segments and a run status.
    has_sequencer: bool,
    channels: Vec<usize>,
}

impl M819x {
    /// The DAC mode with the fewest channels that has all the wired ones, and its channels.
    fn dac_mode(&self) -> (&'static str, &'static [usize]) {
        let modes: [(_, &[usize]); 2] = [("SING", &[1]), ("DUAL", &[1, 4])];
        let enough = |(_, has): &(_, &[usize])| self.channels.iter().all(|c| has.contains(c));
        let mode = modes.into_iter().find(enough);
        mode.unwrap_or(("FOUR", &[1, 2, 3, 4]))
    }

    async fn set_modes(&self, link: &mut Link) -> Reply {
        let (mode, channels) = self.dac_mode();
        let mut line = format!(":INST:DACM {mode}");
        if self.has_sequencer {
            // These constrain each other, so they share a line. Only internal memory feeds
            // several channels at the full rate.
            let memory = if channels.len() == 1 { "EXT" } else { "INT" };
            for channel in channels {
                line += &format!(";:TRAC{channel}:MMOD {memory}");
            }
            line += ";:INST:MEM:EXT:RDIV DIV1";
        }
        link.write(&line).await?;
        if self.has_sequencer {
            link.write_each(&[":FUNC:MODE ARB", ":INIT:GATE 0"]).await?;
        }
        link.write(":INIT:CONT 1").await?;
        link.wait_until_done().await?;
        link.no_errors("setting its modes").await?;
        match link.text(":INST:DACM?").await? {
            got if got.starts_with(mode) => Ok(()),
            got => Err(mismatch(":INST:DACM?", mode, got)),
        }
    }

    async fn upload(&self, link: &mut Link, waveform: &Waveform) -> Reply {
        let (n, vpp) = (waveform.tones.channel, waveform.vpp);
        let code = |sample: &f64| (sample * 127.0).round() as i8 as u8;
        let codes: Vec<u8> = waveform.samples.iter().map(code).collect();
        link.write(&format!(":TRAC{n}:DEL:ALL")).await?;
        (link.write(&format!(":TRAC{n}:DEF 1,{}", codes.len()))).await?;
        (link.write_block(&format!(":TRAC{n}:DATA 1,0,"), &codes)).await?;
        link.wait_until_done().await?;
        if self.has_sequencer {
            link.write(&format!(":TRAC{n}:SEL 1")).await?;
        }
        link.write(&format!(":VOLT{n}:OFFS 0")).await?;
        link.write(&format!(":VOLT{n} {vpp}")).await?;
        link.no_errors("loading a waveform").await?;
        link.expect(&format!(":VOLT{n}?"), vpp, 1e-3).await?;
        Ok(())
    }
}

#[async_trait]
impl Driver for M819x {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &[self.range.name]).await
    }
}

#[async_trait]
impl Awg for M819x {
    fn range(&self) -> AwgRange {
        self.range
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<bool> {
        let options = link.text("*OPT?").await?;
        let has = |option| (options.split(',')).any(|it| it.trim_matches([' ', '"']) == option);
        // R12 is the upgrade from one channel to two.
        let two = has("002") || has("R12");
        let fitted: &[usize] = match (has("001"), two, has("004")) {
            (true, false, false) => &[1],
            (_, true, false) => &[1, 4],
            _ => &[1, 2, 3, 4],
        };
        let mut on = false;
        for n in &self.channels {
            if !fitted.contains(n) {
                return Err(Fault::Unsuitable(format!(
                    "the profile uses channel {n}, but its options give it only {fitted:?}"
                )));
            }
            on |= link.integer(&format!(":OUTP{n}?")).await? != 0;
        }
        Ok(on)
    }

    async fn play(
        &mut self,
        link: &mut Link,
        program: &Program,
        loaded: Option<&Program>,
    ) -> Reply {
        link.take_errors().await?;
        link.write(":ABOR").await?;
        if loaded.is_none() {
            self.set_modes(link).await?;
        }
        if loaded.is_none_or(|loaded| loaded.rate_hz != program.rate_hz) {
            (link.write(&format!(":FREQ:RAST {}", program.rate_hz))).await?;
        }
        for waveform in &program.waveforms {
            if loaded.is_none_or(|loaded| !loaded.waveforms.contains(waveform)) {
                self.upload(link, waveform).await?;
            }
        }
        let plays = |n: usize| program.waveforms.iter().any(|w| w.tones.channel == n);
        for &n in &self.channels {
            (link.write(&format!(":OUTP{n} {}", u8::from(plays(n))))).await?;
        }
        link.write(":INIT:IMM").await?;
        link.wait_until_done().await?;
        link.no_errors("starting to play").await?;
        for &n in self.channels.iter().filter(|&&n| !plays(n)) {
            link.expect_integer(&format!(":OUTP{n}?"), 0).await?;
        }
        self.confirm(link, program).await
    }

    async fn confirm(&mut self, link: &mut Link, program: &Program) -> Reply {
        link.expect(":FREQ:RAST?", program.rate_hz, 1e3).await?;
        for waveform in &program.waveforms {
            let n = waveform.tones.channel;
            link.expect_integer(&format!(":OUTP{n}?"), 1).await?;
        }
        const RUNNING: &str = ":STAT:OPER:RUN:COND?";
        if self.has_sequencer && link.integer(RUNNING).await? == 0 {
            return Err(mismatch(RUNNING, "running state", 0));
        }
        Ok(())
    }

    async fn stop(&mut self, link: &mut Link) -> Reply {
        link.write(":ABOR").await?;
        for n in &self.channels {
            link.write(&format!(":OUTP{n} 0")).await?;
        }
        for n in &self.channels {
            link.expect_integer(&format!(":OUTP{n}?"), 0).await?;
        }
        Ok(())
    }
}
