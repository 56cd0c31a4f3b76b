//! Tektronix AWG70001A and B arbitrary waveform generators.

use async_trait::async_trait;

use crate::error::Reply;
use crate::link::Link;
use crate::roles::{Awg, Driver, Identity};
use crate::setup::{Instrument, Setup};
use crate::waveform::{AwgRange, Program};

/// Other people's waveforms stay in the list: only this one is ever deleted.
const NAME: &str = "synfab";

pub fn build(_: &Instrument, _: &Setup) -> Box<dyn Awg> {
    Box::new(Awg70001)
}

struct Awg70001;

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
        }
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<bool> {
        Ok(link.integer("OUTP1:STAT?").await? != 0)
    }

    async fn play(
        &mut self,
        link: &mut Link,
        program: &Program,
        loaded: Option<&Program>,
    ) -> Reply {
        link.take_errors().await?;
        link.write("AWGC:STOP").await?;
        if loaded.is_none() {
            let modes = ["INST:MODE AWG", "SOUR1:DAC:RES 10", "SOUR1:RMOD CONT"];
            link.write_each(&modes).await?;
        }
        (link.write(&format!("CLOC:SRAT {}", program.rate_hz))).await?;
        link.wait_until_done().await?;
        link.no_errors("setting its clock").await?;
        let names = link.text("WLIS:LIST?").await?;
        if (names.split(',')).any(|name| name.trim_matches([' ', '"']) == NAME) {
            link.write(&format!("WLIS:WAV:DEL \"{NAME}\"")).await?;
        }
        // It has one channel, and so at most one waveform.
        for waveform in &program.waveforms {
            let (count, vpp) = (waveform.samples.len(), waveform.vpp);
            let bytes = |sample: &f64| (*sample as f32).to_le_bytes();
            let data: Vec<u8> = waveform.samples.iter().flat_map(bytes).collect();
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
        // This reads the run state, where 2 is running. It resets nothing.
        link.expect_integer("AWGC:RST?", 2).await
    }

    async fn stop(&mut self, link: &mut Link) -> Reply {
        link.write_each(&["OUTP1:STAT 0", "AWGC:STOP"]).await?;
        link.expect_integer("OUTP1:STAT?", 0).await
    }
}
