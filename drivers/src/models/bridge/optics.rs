//! Lasers, meters, switches and analysers behind a bridge.

use async_trait::async_trait;
use serde_json::json;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz, Milliwatts, Nanometres};

use super::{Bridge, plausible, typed, unfit};
use crate::device::Built;
use crate::error::Reply;
use crate::link::{Link, mismatch};
use crate::roles::{Analyser, Laser, Meter, Switch};
use crate::setup::{Instrument, Setup};

const BAND_NM: [f64; 2] = [600.0, 2200.0];
const LENGTHS: [(f64, &str); 3] = [(1e9, "metres"), (1e3, "micrometres"), (1e-3, "picometres")];
/// A laser may round its wavelength by this much. What it reads back is then used.
const ROUNDING_NM: f64 = 0.001;
const USUAL_RESOLUTION_NM: f64 = 0.02;

pub fn build_laser(instrument: &Instrument, _: &Setup) -> Built<dyn Laser> {
    let needs = [
        "set_wavelength_nm",
        "wavelength_nm",
        "set_power_dbm",
        "power_dbm",
        "set_on",
        "is_on",
    ];
    Ok(Bridge::boxed(instrument, &needs, Light)?)
}

pub fn build_meter(instrument: &Instrument, _: &Setup) -> Built<dyn Meter> {
    Ok(Bridge::boxed(instrument, &["powers_mw"], Powers)?)
}

pub fn build_switch(instrument: &Instrument, _: &Setup) -> Built<dyn Switch> {
    Ok(Bridge::boxed(instrument, &["select", "selected"], Ports)?)
}

pub fn build_analyser(instrument: &Instrument, _: &Setup) -> Built<dyn Analyser> {
    Ok(Bridge::boxed(instrument, &["sweep"], Traces)?)
}

struct Light;
struct Powers;
struct Ports;
struct Traces;

impl Bridge<Light> {
    async fn power(&mut self, link: &mut Link) -> Reply<Dbm> {
        plausible(
            "power_dbm",
            self.ask(link, "power_dbm").await?,
            [-100.0, 40.0],
            &[],
        )
        .map(Dbm)
    }

    async fn expect_power(&mut self, link: &mut Link, power: Dbm) -> Reply {
        match self.power(link).await? {
            got if (got.0 - power.0).abs() <= 0.011 => Ok(()),
            got => Err(mismatch("`power_dbm`", power, got)),
        }
    }

    async fn expect_dial(
        &mut self,
        link: &mut Link,
        wavelength: Nanometres,
        within_nm: f64,
    ) -> Reply<Nanometres> {
        match self.dial(link).await? {
            got if (got.0 - wavelength.0).abs() <= within_nm => Ok(got),
            got => Err(mismatch("`wavelength_nm`", wavelength, got)),
        }
    }

    async fn expect_on(&mut self, link: &mut Link, on: bool) -> Reply {
        match self.ask_flag(link, "is_on").await? {
            got if got == on => Ok(()),
            got => Err(mismatch("`is_on`", on, got)),
        }
    }
}

#[async_trait]
impl Laser for Bridge<Light> {
    async fn check_range(&mut self, link: &mut Link, _: Nanometres, _: Dbm) -> Reply {
        self.dial(link).await?;
        self.power(link).await.map(drop)
    }

    async fn output(&mut self, link: &mut Link) -> Reply<Option<Dbm>> {
        match self.ask_flag(link, "is_on").await? {
            true => self.power(link).await.map(Some),
            false => Ok(None),
        }
    }

    async fn dial(&mut self, link: &mut Link) -> Reply<Nanometres> {
        let read = self.ask(link, "wavelength_nm").await?;
        plausible("wavelength_nm", read, BAND_NM, &LENGTHS).map(Nanometres)
    }

    async fn warning(&mut self, _: &mut Link) -> Reply<Option<String>> {
        Ok(None)
    }

    async fn prepare(&mut self, link: &mut Link) -> Reply {
        self.prepare_if_offered(link).await
    }

    async fn is_prepared(&mut self, _: &mut Link) -> Reply<bool> {
        Ok(true)
    }

    async fn tune(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply<Nanometres> {
        self.tell(link, json!(["set_wavelength_nm", wavelength.0]))
            .await?;
        self.expect_dial(link, wavelength, ROUNDING_NM).await
    }

    async fn set_power(&mut self, link: &mut Link, power: Dbm) -> Reply {
        self.tell(link, json!(["set_power_dbm", power.0])).await?;
        self.expect_power(link, power).await
    }

    async fn switch(&mut self, link: &mut Link, on: bool) -> Reply {
        self.tell(link, json!(["set_on", on])).await?;
        self.expect_on(link, on).await
    }

    async fn confirm(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply {
        self.expect_on(link, true).await?;
        self.expect_dial(link, wavelength, 6e-5).await?;
        self.expect_power(link, power).await
    }

    async fn confirm_modes(&mut self, _: &mut Link) -> Reply {
        Ok(())
    }

    async fn shortfall(&mut self, _: &mut Link, _: Dbm) -> Reply<Option<String>> {
        Ok(None)
    }
}

#[async_trait]
impl Meter for Bridge<Powers> {
    fn ports(&self) -> usize {
        self.attribute("ports").map_or(1, |ports| ports as usize)
    }

    async fn prepare(&mut self, link: &mut Link, _: f64) -> Reply {
        self.prepare_if_offered(link).await
    }

    async fn set_wavelength(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply {
        match self.has("set_wavelength_nm") {
            true => {
                self.tell(link, json!(["set_wavelength_nm", wavelength.0]))
                    .await
            }
            false => Ok(()),
        }
    }

    async fn confirm(&mut self, _: &mut Link) -> Reply {
        Ok(())
    }

    async fn read(&mut self, link: &mut Link) -> Reply<Vec<Milliwatts>> {
        let powers: Vec<f64> = self.ask(link, "powers_mw").await?;
        if powers.len() != self.ports() {
            return Err(unfit(format!(
                "its `powers_mw` gives {} values, but `ports` is {}",
                powers.len(),
                self.ports()
            )));
        }
        let checked = |mw: f64| plausible("powers_mw", mw, [-0.1, 1e3], &[(-1.0, "dBm")]);
        powers
            .into_iter()
            .map(|mw| Ok(Milliwatts(checked(mw)?.max(0.0))))
            .collect()
    }

    async fn try_out(&mut self, link: &mut Link) -> Reply {
        self.prepare_if_offered(link).await?;
        self.read(link).await.map(drop)
    }
}

#[async_trait]
impl Switch for Bridge<Ports> {
    async fn highest_port(&mut self, _: &mut Link) -> Reply<usize> {
        Ok(self.attribute("ports")? as usize)
    }

    async fn select(&mut self, link: &mut Link, port: usize) -> Reply {
        self.tell(link, json!(["select", port])).await
    }

    async fn selected(&mut self, link: &mut Link) -> Reply<usize> {
        let (port, ports) = (self.ask(link, "selected").await?, self.attribute("ports")?);
        Ok(plausible("selected", port, [0.0, ports], &[])? as usize)
    }
}

#[async_trait]
impl Analyser for Bridge<Traces> {
    fn resolution(&self, at: Gigahertz) -> Gigahertz {
        let resolution_nm = self
            .attribute("resolution_nm")
            .unwrap_or(USUAL_RESOLUTION_NM);
        Gigahertz(at.0 * resolution_nm / Nanometres::from(at).0)
    }

    fn covers(&self, _: Gigahertz, _: Gigahertz) -> Result<(), String> {
        Ok(())
    }

    fn saturation(&self) -> Dbm {
        Dbm(20.0)
    }

    async fn prepare(&mut self, link: &mut Link) -> Reply {
        self.prepare_if_offered(link).await
    }

    async fn try_out(&mut self, link: &mut Link, near: Gigahertz) -> Reply {
        plausible(
            "resolution_nm",
            self.attribute("resolution_nm")?,
            [1e-6, 2.0],
            &LENGTHS,
        )?;
        self.prepare(link).await?;
        let [start, stop] = [-50.0, 50.0].map(|ghz| Gigahertz(near.0 + ghz));
        self.sweep(link, start, stop).await.map(drop)
    }

    async fn sweep(
        &mut self,
        link: &mut Link,
        start: Gigahertz,
        stop: Gigahertz,
    ) -> Reply<Spectrum> {
        let [short, long] = [stop, start].map(|it| Nanometres::from(it).0);
        // Whole tenths of a nanometre suit any analyser, and leave room for its rounding.
        let call = json!([
            "sweep",
            (10.0 * short - 0.1).floor() / 10.0,
            (10.0 * long + 0.1).ceil() / 10.0
        ]);
        let trace = self
            .calls_within(link, vec![call], 2.0 * link.slow_timeout_s())
            .await?
            .remove(0);
        let (nm, dbm): (Vec<f64>, Vec<Option<f64>>) = typed("sweep", trace)?;
        if nm.len() != dbm.len() || nm.len() < 10 {
            return Err(unfit(format!(
                "its `sweep` gives {} wavelengths and {} levels",
                nm.len(),
                dbm.len()
            )));
        }
        let mut points = Vec::new();
        for (&nm, dbm) in nm.iter().zip(&dbm) {
            let ghz = Gigahertz::from(Nanometres(plausible("sweep", nm, BAND_NM, &LENGTHS)?)).0;
            let dbm = dbm
                .map(|dbm| plausible("sweep", dbm, [-1e3, 40.0], &[]))
                .transpose()?;
            points.push((ghz, dbm.map_or(0.0, |dbm| Milliwatts::from(Dbm(dbm)).0)));
        }
        if dbm.iter().flatten().all(|&dbm| dbm > -1.0) {
            return Err(unfit(
                "its `sweep` gives no level under -1 dBm; that looks like watts or milliwatts",
            ));
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        if points[0].0 > start.0 || points[points.len() - 1].0 < stop.0 {
            return Err(unfit(format!(
                "its `sweep` does not cover the {short:.2} to {long:.2} nm that was asked for"
            )));
        }
        let (frequency_ghz, power_mw) = points.into_iter().unzip();
        Ok(Spectrum {
            frequency_ghz,
            power_mw,
        })
    }
}
