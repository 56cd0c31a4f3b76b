//! Keysight M8195A and M8196A arbitrary waveform generators.

use async_trait::async_trait;
use synfab_model::units::Volts;

use crate::device::{Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, Neutral, mismatch};
use crate::options::NoOptions;
use crate::reply::{integer, number};
use crate::roles::{Awg, AwgConditions, CLOCK_SOURCE, Driver, Identity, LiveChannel};
use crate::setup::Setup;
use crate::waveform::{AwgRange, Program, Synthesis, Waveform};

const M8195A: AwgRange = AwgRange {
    name: "M8195A",
    least_rate_hz: 53.76e9,
    most_rate_hz: 65e9,
    least_vpp: 0.075,
    most_vpp: 1.0,
    channels: 4,
    synthesis: Synthesis::Samples,
};

/// Its amplitude range is unconfirmed, and taken to be the M8195A's.
const M8196A: AwgRange = AwgRange {
    name: "M8196A",
    least_rate_hz: 82.24e9,
    most_rate_hz: 93.4e9,
    ..M8195A
};

/// The modes that synfab uses, by their number of channels. The others put markers or copies on
/// further ones.
const DAC_MODES: [(&str, &[usize]); 3] =
    [("SING", &[1]), ("DUAL", &[1, 4]), ("FOUR", &[1, 2, 3, 4])];

pub const M8195A_DEVICE: Device = Device::new::<NoOptions>(
    "m8195a",
    "Keysight M8195A",
    &[Capability::Tones(|_, setup| {
        Ok(M819x::boxed(M8195A, true, setup))
    })],
);
pub const M8196A_DEVICE: Device = Device::new::<NoOptions>(
    "m8196a",
    "Keysight M8196A",
    &[Capability::Tones(|_, setup| {
        Ok(M819x::boxed(M8196A, false, setup))
    })],
);

struct M819x {
    range: AwgRange,
    /// With it come memory modes, several segments, a filter and a run status.
    has_sequencer: bool,
    channels: Vec<usize>,
}

/// The channels that its options give it.
async fn fitted(link: &mut Link) -> Reply<&'static [usize]> {
    let options = link.text("*OPT?").await?;
    let has = |option| (options.split(',')).any(|it| it.trim_matches([' ', '"']) == option);
    // R12 is the upgrade from one channel to two.
    let two = has("002") || has("R12");
    Ok(match (has("001"), two, has("004")) {
        (true, false, false) => &[1],
        (_, true, false) => &[1, 4],
        _ => &[1, 2, 3, 4],
    })
}

/// The channels that the present DAC mode has. The others play nothing, and may not
/// answer.
async fn in_use(link: &mut Link) -> Reply<Vec<usize>> {
    let channels = fitted(link).await?;
    let mode = link.text(":INST:DACM?").await?;
    let known = DAC_MODES.iter().find(|(name, _)| mode.starts_with(name));
    let has = |n: &usize| known.is_none_or(|(_, channels)| channels.contains(n));
    Ok(channels.iter().copied().filter(has).collect())
}

async fn switch_off(link: &mut Link, channels: &[usize]) -> Reply {
    for n in channels {
        link.write(&format!(":OUTP{n} 0")).await?;
    }
    Ok(())
}

/// The reference that it has, and whether to keep it. An outside one stays only while the clock's
/// status shows no fault.
async fn reference(link: &mut Link) -> Reply<Option<(String, bool)>> {
    let Some(source) = link.text_if_known(":ROSC:SOUR?").await? else {
        return Ok(None);
    };
    let sound = source.starts_with("INT")
        || (link.ask_if_known(":STAT:QUES:FREQ:COND?", integer)).await? == Some(0);
    Ok(Some((source, sound)))
}

impl M819x {
    fn boxed(range: AwgRange, has_sequencer: bool, setup: &Setup) -> Box<dyn Awg> {
        Box::new(Self {
            range,
            has_sequencer,
            channels: setup.awg_channels.clone(),
        })
    }

    /// Settings that would change or hold back the signal, and the values that do neither. A
    /// low-pass filter passes only 75 % of the Nyquist frequency, which cuts the third tone.
    fn neutral_settings(&self) -> Vec<Neutral> {
        let filter = |n: &usize| {
            [
                Neutral::new(format!(":OUTP{n}:FILT:FRAT:TYPE"), "ZOH", f64::NAN),
                Neutral::new(format!(":OUTP{n}:FILT:FRAT:SCAL"), "1", 1.0),
            ]
        };
        let unarmed = Neutral::new(":INIT:CONT:ENAB", "SELF", f64::NAN);
        let settings = self.channels.iter().flat_map(filter).chain([unarmed]);
        settings.filter(|_| self.has_sequencer).collect()
    }

    /// The DAC mode with the fewest channels that has all the wired ones, and its channels.
    fn dac_mode(&self) -> (&'static str, &'static [usize]) {
        let enough = |(_, has): &(_, &[usize])| self.channels.iter().all(|c| has.contains(c));
        DAC_MODES.into_iter().find(enough).unwrap_or(DAC_MODES[2])
    }

    async fn set_modes(&self, link: &mut Link) -> Reply {
        if let Some((source, false)) = reference(link).await? {
            tracing::warn!("awg: its {source} reference is not shown to be sound; using its own");
            link.write(":ROSC:SOUR INT").await?;
        }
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
        // Starting plays every channel of the mode, whatever is in its memory.
        switch_off(link, channels).await?;
        link.no_errors("setting its modes").await?;
        for setting in self.neutral_settings() {
            link.neutralise(&setting).await?;
        }
        self.confirm_dac_mode(link).await
    }

    async fn confirm_dac_mode(&self, link: &mut Link) -> Reply {
        let (mode, _) = self.dac_mode();
        match link.text(":INST:DACM?").await? {
            got if got.starts_with(mode) => Ok(()),
            got => Err(mismatch(":INST:DACM?", mode, got)),
        }
    }

    async fn upload(&self, link: &mut Link, program: &Program, waveform: &Waveform) -> Reply {
        let (n, vpp) = (waveform.tones.channel, waveform.vpp);
        let code = |sample: &f64| (sample * 127.0).round() as i8 as u8;
        let codes: Vec<u8> = program.samples(waveform).iter().map(code).collect();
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
        link.expect(&format!(":VOLT{n}:OFFS?"), 0.0, 1e-3).await?;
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

    async fn inspect(&mut self, link: &mut Link) -> Reply {
        let fitted = fitted(link).await?;
        match self.channels.iter().find(|n| !fitted.contains(n)) {
            Some(n) => Err(Fault::Unsuitable(format!(
                "the profile uses channel {n}, but its options give it only {fitted:?}"
            ))),
            None => Ok(()),
        }
    }

    async fn live_channels(&mut self, link: &mut Link) -> Reply<Vec<LiveChannel>> {
        let mut live = Vec::new();
        for channel in in_use(link).await? {
            if link.integer(&format!(":OUTP{channel}?")).await? != 0 {
                let vpp = link.number(&format!(":VOLT{channel}?")).await?;
                let offset = link.number(&format!(":VOLT{channel}:OFFS?")).await?;
                let peak = Some(Volts(vpp / 2.0 + offset.abs()));
                live.push(LiveChannel { channel, peak });
            }
        }
        Ok(live)
    }

    async fn conditions(&mut self, link: &mut Link) -> Reply<AwgConditions> {
        let mut conditions = AwgConditions::new();
        if let Some((source, sound)) = reference(link).await? {
            let source = if sound { source } else { "INT".to_owned() };
            conditions.insert(CLOCK_SOURCE.to_owned(), source);
        }
        for n in self.channels.clone() {
            let own = match self.has_sequencer {
                true => ("filter_delay", format!(":OUTP{n}:FILT:FRAT:DEL?")),
                false => ("peaking", format!(":OUTP{n}:VPCORR?")),
            };
            let termination = ("termination", format!(":VOLT{n}:TERM?"));
            let offset = ("differential_offset", format!(":OUTP{n}:DIOF?"));
            for (name, query) in [own, termination, offset] {
                let value = link.text_if_known(&query).await?;
                // Zero is left out, so that it equals a setting that cannot be read.
                let value = value.filter(|value| number(value) != Some(0.0));
                conditions.extend(value.map(|value| (format!("channel_{n}_{name}"), value)));
            }
        }
        Ok(conditions)
    }

    async fn play(
        &mut self,
        link: &mut Link,
        program: &Program,
        loaded: Option<&Program>,
    ) -> Reply {
        match loaded {
            Some(_) => link.write(":ABOR").await?,
            None => self.stop(link).await?,
        }
        link.take_errors().await?;
        if loaded.is_none() {
            self.set_modes(link).await?;
        }
        if loaded.is_none_or(|loaded| loaded.rate_hz != program.rate_hz) {
            (link.write(&format!(":FREQ:RAST {}", program.rate_hz))).await?;
        }
        for waveform in &program.waveforms {
            if loaded.is_none_or(|loaded| !loaded.holds(program, waveform)) {
                self.upload(link, program, waveform).await?;
            }
        }
        let plays = |n: usize| program.waveforms.iter().any(|w| w.tones.channel == n);
        for &n in &self.channels {
            (link.write(&format!(":OUTP{n} {}", u8::from(plays(n))))).await?;
        }
        link.write(":INIT:IMM").await?;
        link.wait_until_done().await?;
        link.no_errors("starting to play").await?;
        for &n in self.dac_mode().1.iter().filter(|&&n| !plays(n)) {
            link.expect_integer(&format!(":OUTP{n}?"), 0).await?;
        }
        self.confirm(link, program).await
    }

    async fn confirm(&mut self, link: &mut Link, program: &Program) -> Reply {
        link.expect(":FREQ:RAST?", program.rate_hz, 1e3).await?;
        for waveform in &program.waveforms {
            let n = waveform.tones.channel;
            link.expect_integer(&format!(":OUTP{n}?"), 1).await?;
            (link.expect(&format!(":VOLT{n}?"), waveform.vpp, 1e-3)).await?;
        }
        const RUNNING: &str = ":STAT:OPER:RUN:COND?";
        if self.has_sequencer && link.integer(RUNNING).await? == 0 {
            return Err(mismatch(RUNNING, "running state", 0));
        }
        Ok(())
    }

    async fn confirm_modes(&mut self, link: &mut Link, program: &Program) -> Reply {
        self.confirm_dac_mode(link).await?;
        link.expect_neutral(&Neutral::new(":INIT:CONT", "ON", 1.0))
            .await?;
        for setting in self.neutral_settings() {
            link.expect_neutral(&setting).await?;
        }
        for n in program.waveforms.iter().map(|it| it.tones.channel) {
            link.expect(&format!(":VOLT{n}:OFFS?"), 0.0, 1e-3).await?;
            if self.has_sequencer {
                let segment = Neutral::new(format!(":TRAC{n}:SEL"), "1", 1.0);
                link.expect_neutral(&segment).await?;
            }
        }
        match reference(link).await? {
            Some((source, false)) => Err(mismatch(":ROSC:SOUR?", "sound reference", source)),
            _ => Ok(()),
        }
    }

    async fn stop(&mut self, link: &mut Link) -> Reply {
        link.write(":ABOR").await?;
        switch_off(link, &self.channels).await?;
        // The others have stopped too, but one that is on still gives its offset.
        let channels = in_use(link).await?;
        switch_off(link, &channels).await?;
        for n in channels {
            link.expect_integer(&format!(":OUTP{n}?"), 0).await?;
        }
        Ok(())
    }
}
