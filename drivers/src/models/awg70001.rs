//! Tektronix AWG70001A and B arbitrary waveform generators.

use async_trait::async_trait;
use synfab_model::units::Volts;

use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, Neutral};
use crate::options::NoOptions;
use crate::roles::{Awg, AwgConditions, CLOCK_SOURCE, Driver, Identity, LiveChannel};
use crate::setup::{Instrument, Setup};
use crate::waveform::{AwgRange, Program, Synthesis};

/// Other people's waveforms stay in the list: only this one is ever deleted.
const NAME: &str = "synfab";
/// At 1 it holds every output off, perhaps without changing what `OUTP1:STAT?` says.
const MASTER_SWITCH: &str = "OUTP:OFF";
/// The sample clock itself comes from outside, and not merely a reference.
const OUTSIDE_CLOCK: &str = "EXT";

pub const DEVICE: Device = Device::new::<NoOptions>(
    "awg70001",
    "Tektronix AWG70001A and B",
    &[Capability::Tones(build)],
);

fn build(_: &Instrument, _: &Setup) -> Built<dyn Awg> {
    Ok(Box::new(Awg70001))
}

struct Awg70001;

/// The path that it is on, unless that is the direct one. The others pass amplifiers, so the
/// amplitude does not bound them. A unit with no other path does not know the query.
async fn amplified_path(link: &mut Link) -> Reply<Option<String>> {
    let path = link.text_if_known("OUTP1:PATH?").await?;
    Ok(path.filter(|path| !path.starts_with("DIR")))
}

impl Awg70001 {
    async fn set_modes(&mut self, link: &mut Link) -> Reply {
        self.inspect(link).await?;
        // Jitter reduction would move the rate, which is read back. Older firmware may lack it.
        link.write("CLOC:JITT 0").await?;
        link.take_errors().await?;
        if link.text_if_known("CLOC:SOUR?").await?.as_deref() == Some(OUTSIDE_CLOCK) {
            tracing::warn!("awg: an outside clock would fix its rate; using its own");
            link.write("CLOC:SOUR INT").await?;
        }
        link.neutralise(&Neutral::zero(MASTER_SWITCH)).await?;
        let modes = ["INST:MODE AWG", "SOUR1:DAC:RES 10", "SOUR1:RMOD CONT"];
        link.write_each(&modes).await
    }
}

#[async_trait]
impl Driver for Awg70001 {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &["AWG70001"]).await
    }
}

#[async_trait]
impl Awg for Awg70001 {
    fn range(&self) -> AwgRange {
        AwgRange {
            name: "AWG70001",
            least_rate_hz: 1.49e3,
            most_rate_hz: 50e9,
            least_vpp: 0.25,
            most_vpp: 0.5,
            channels: 1,
            synthesis: Synthesis::Samples,
        }
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply {
        match amplified_path(link).await? {
            Some(path) => Err(Fault::Unfit {
                cause: format!(
                    "its output path is {path}, on which limits.rf_peak_v would not hold"
                ),
                remedy: "Connect the chip to its direct output, and choose the path Direct.",
            }),
            None => Ok(()),
        }
    }

    async fn live_channels(&mut self, link: &mut Link) -> Reply<Vec<LiveChannel>> {
        if link.integer("OUTP1:STAT?").await? == 0 {
            return Ok(Vec::new());
        }
        let peak = match amplified_path(link).await? {
            Some(_) => None,
            None => Some(Volts(link.number("SOUR1:VOLT:AMPL?").await? / 2.0)),
        };
        Ok(vec![LiveChannel { channel: 1, peak }])
    }

    async fn conditions(&mut self, link: &mut Link) -> Reply<AwgConditions> {
        let source = link.text_if_known("CLOC:SOUR?").await?;
        let source = source.map(|it| it.replace(OUTSIDE_CLOCK, "INT"));
        Ok(AwgConditions::from_iter(
            source.map(|it| (CLOCK_SOURCE.to_owned(), it)),
        ))
    }

    async fn play(
        &mut self,
        link: &mut Link,
        program: &Program,
        loaded: Option<&Program>,
    ) -> Reply {
        if loaded.is_none() {
            self.stop(link).await?;
            self.set_modes(link).await?;
        } else {
            link.take_errors().await?;
            link.write("AWGC:STOP").await?;
        }
        (link.write(&format!("CLOC:SRAT {}", program.rate_hz))).await?;
        link.wait_until_done().await?;
        link.no_errors("setting its clock").await?;
        let names = link.list("WLIS:LIST?").await?;
        if (names.split(',')).any(|name| name.trim_matches([' ', '"']) == NAME) {
            link.write(&format!("WLIS:WAV:DEL \"{NAME}\"")).await?;
        }
        // It has one channel, and so at most one waveform.
        for waveform in &program.waveforms {
            let (count, vpp) = (program.length, waveform.vpp);
            let bytes = |sample: &f64| (*sample as f32).to_le_bytes();
            let data: Vec<u8> = program.samples(waveform).iter().flat_map(bytes).collect();
            (link.write(&format!("WLIS:WAV:NEW \"{NAME}\",{count}"))).await?;
            let head = format!("WLIS:WAV:DATA \"{NAME}\",0,{count},");
            link.write_block(&head, &data).await?;
            link.write(&format!("SOUR1:CASS:WAV \"{NAME}\"")).await?;
            link.write(&format!("SOUR1:VOLT:AMPL {vpp}")).await?;
            link.wait_until_done().await?;
            link.no_errors("loading a waveform").await?;
            link.expect("SOUR1:VOLT:AMPL?", vpp, 1e-3).await?;
        }
        link.write_each(&["OUTP1:STAT 1", "AWGC:RUN"]).await?;
        link.wait_until_done().await?;
        link.no_errors("starting to play").await?;
        self.confirm(link, program).await
    }

    async fn confirm(&mut self, link: &mut Link, program: &Program) -> Reply {
        link.expect("CLOC:SRAT?", program.rate_hz, 1e3).await?;
        link.expect_integer("OUTP1:STAT?", 1).await?;
        for waveform in &program.waveforms {
            link.expect("SOUR1:VOLT:AMPL?", waveform.vpp, 1e-3).await?;
        }
        // This reads the run state, where 2 is running. It resets nothing.
        link.expect_integer("AWGC:RST?", 2).await
    }

    async fn confirm_modes(&mut self, link: &mut Link, _: &Program) -> Reply {
        self.inspect(link).await?;
        for setting in [
            Neutral::zero(MASTER_SWITCH),
            Neutral::new("INST:MODE", "AWG", f64::NAN),
            Neutral::new("SOUR1:DAC:RES", "10", 10.0),
            Neutral::new("SOUR1:CASS", NAME, f64::NAN),
        ] {
            link.expect_neutral(&setting).await?;
        }
        Ok(())
    }

    async fn stop(&mut self, link: &mut Link) -> Reply {
        link.write_each(&["OUTP1:STAT 0", "AWGC:STOP"]).await?;
        link.expect_integer("OUTP1:STAT?", 0).await
    }
}
