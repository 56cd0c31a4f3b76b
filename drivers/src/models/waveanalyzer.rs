//! Finisar (Coherent) WaveAnalyzer 1500S.

use async_trait::async_trait;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz};

use super::http;
use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Framing, Link, Patience, mismatch};
use crate::options::Options;
use crate::reply::{decode, excerpt, values};
use crate::roles::{Analyser, Driver, Identity};
use crate::setup::{Instrument, Setup};

const RANGE_GHZ: std::ops::RangeInclusive<f64> = 191_150.0..=196_350.0;
const HEADER_BYTES: usize = 1000;
/// Added at each end, and the most by which the instrument may round the range.
const MARGIN_MHZ: f64 = 200.0;

const INFO: &str = "/wanl/scan/info";

pub const DEVICE: Device = Device::new::<Keys>(
    "waveanalyzer1500s",
    "WaveAnalyzer 1500S",
    &[Capability::Analyser(build)],
);

/// The connector that is joined to the chip.
#[derive(PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Input {
    Normal,
    HighSens,
}

#[derive(Deserialize)]
struct Keys {
    input: Option<Input>,
}

impl Options for Keys {}

fn build(instrument: &Instrument, _: &Setup) -> Built<dyn Analyser> {
    Ok(Box::new(WaveAnalyzer {
        sensitive: Keys::of(instrument)?.input == Some(Input::HighSens),
        set: None,
    }))
}

struct WaveAnalyzer {
    sensitive: bool,
    /// The centre and span that were last set, in MHz.
    set: Option<(f64, f64)>,
}

#[derive(Deserialize)]
struct Scan {
    /// Below 1 there is no valid scan yet.
    scanid: i64,
    center: f64,
    span: f64,
    #[serde(default)]
    port: serde_json::Value,
}

impl WaveAnalyzer {
    fn input(&self) -> &'static str {
        if self.sensitive { "HighSens" } else { "Normal" }
    }

    async fn set_scan(&mut self, link: &mut Link, centre: f64, span: f64) -> Reply {
        self.set = None;
        let path = format!("/wanl/scan/{centre}/{span}/{}20MHz", self.input());
        let accepted: serde_json::Value = get_json(link, &path).await?;
        if accepted["rc"] != 0 {
            return Err(Fault::Rejected {
                doing: "setting the scan".to_owned(),
                error: excerpt(accepted.to_string().as_bytes()),
            });
        }
        self.set = Some((centre, span));
        Ok(())
    }
}

/// Waits for a scan that began after this call, and gives the least number that it can have. It
/// scans without pause, and the scan in flight mixes old light with new.
async fn fresh_scan(link: &mut Link, just_set: bool) -> Reply<i64> {
    let first = get_json::<Scan>(link, INFO).await?.scanid;
    // The first valid number after none is that of the scan in flight, unless it was just set.
    let mut before = (first > 0 || just_set).then_some(first.max(0));
    let mut patience = Patience::new(link.slow_timeout_s());
    loop {
        patience.wait(link).await?;
        let id = get_json::<Scan>(link, INFO).await?.scanid;
        if id > 0 {
            let before = *before.get_or_insert(id - 1);
            if id < before {
                return Err(Fault::Restarted);
            } else if id - before >= 2 {
                return Ok(before + 2);
            }
        }
    }
}

async fn get_json<T: DeserializeOwned>(link: &mut Link, path: &str) -> Reply<T> {
    let body = http::get(link, path, link.timeout_s()).await?;
    serde_json::from_str(&decode(&body)).map_err(|_| link.garbled(&body))
}

/// The scan's number and its trace, from `/wanl/lineardata/bin`.
pub fn trace(body: &[u8]) -> Option<(i64, Spectrum)> {
    let (header, records) = body.split_at_checked(HEADER_BYTES)?;
    let header = header.split(|&byte| byte == 0).next()?;
    let id = serde_json::from_slice::<serde_json::Value>(header).ok()?["id"].as_i64()?;
    // Megahertz, then the total, X and Y powers in mW, then a trigger flag.
    let mut records = values(records, |r: [u8; 20]| {
        let megahertz = i32::from_le_bytes([r[0], r[1], r[2], r[3]]);
        let total_mw = f32::from_le_bytes([r[4], r[5], r[6], r[7]]);
        (f64::from(megahertz) / 1e3, f64::from(total_mw))
    })?;
    if records.first()?.0 > records.last()?.0 {
        records.reverse();
    }
    let sound = records.is_sorted_by(|a, b| a.0 < b.0)
        && records.iter().all(|(_, mw)| (-1.0..=1e4).contains(mw));
    let (frequency_ghz, power_mw) = records.iter().map(|&(f, mw)| (f, mw.max(0.0))).unzip();
    let spectrum = Spectrum {
        frequency_ghz,
        power_mw,
    };
    sound.then_some((id, spectrum))
}

#[async_trait]
impl Driver for WaveAnalyzer {
    fn framing(&self) -> Framing {
        Framing::lines("\r\n")
    }

    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        let info: serde_json::Value = get_json(link, "/wanl/info").await?;
        let field = |key: &str| {
            let value = &info[key];
            let text = value.as_str().map_or(value.to_string(), str::to_owned);
            excerpt(text.as_bytes())
        };
        let (model, serial_number) = (field("model"), field("sno"));
        let text = format!("WaveAnalyzer {model},{serial_number},{}", field("version"));
        if !model.contains("1500S") {
            return Err(Fault::WrongModel(text));
        }
        Ok(Identity {
            text,
            serial_number,
        })
    }
}

#[async_trait]
impl Analyser for WaveAnalyzer {
    fn resolution(&self, _: Gigahertz) -> Gigahertz {
        Gigahertz(0.18)
    }

    fn covers(&self, start: Gigahertz, stop: Gigahertz) -> Result<(), String> {
        let margin = MARGIN_MHZ / 1e3;
        (RANGE_GHZ.contains(&(start.0 - margin)) && RANGE_GHZ.contains(&(stop.0 + margin)))
            .then_some(())
            .ok_or_else(|| "the WaveAnalyzer covers 191150 to 196350 GHz".to_owned())
    }

    fn saturation(&self) -> Dbm {
        Dbm(if self.sensitive { 3.0 } else { 23.0 })
    }

    async fn prepare(&mut self, _: &mut Link) -> Reply {
        self.set = None;
        Ok(())
    }

    async fn sweep(
        &mut self,
        link: &mut Link,
        start: Gigahertz,
        stop: Gigahertz,
    ) -> Reply<Spectrum> {
        let centre = ((start.0 + stop.0) * 500.0).round();
        let span = ((stop.0 - start.0) * 1e3 + 2.0 * MARGIN_MHZ).round();
        let changes = self.set != Some((centre, span));
        if changes {
            self.set_scan(link, centre, span).await?;
        }
        let fresh = fresh_scan(link, changes).await?;
        let body = http::get(link, "/wanl/lineardata/bin", link.slow_timeout_s()).await?;
        let (id, spectrum) = trace(&body).ok_or_else(|| link.garbled(&body))?;
        let scan: Scan = get_json(link, INFO).await?;
        let other = if self.sensitive { "Normal" } else { "HighSens" };
        if scan
            .port
            .as_str()
            .is_some_and(|port| port.starts_with(other))
        {
            return Err(mismatch("its input", self.input(), other));
        }
        let moved = (scan.center - centre).abs().max((scan.span - span).abs());
        let covered = spectrum.frequency_ghz.first() <= Some(&start.0)
            && spectrum.frequency_ghz.last() >= Some(&stop.0);
        if id < fresh || moved > MARGIN_MHZ || !covered {
            let wanted = format!("{span} MHz about {centre} MHz from scan {fresh} on");
            let got = format!("{} MHz about {} MHz in scan {id}", scan.span, scan.center);
            return Err(mismatch(INFO, wanted, got));
        }
        Ok(spectrum)
    }
}
