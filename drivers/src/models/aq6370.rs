//! Yokogawa AQ6370C, D and E optical spectrum analysers.

use async_trait::async_trait;
use serde::Deserialize;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz, Milliwatts, Nanometres};

use crate::address::Address;
use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Framing, Link, Neutral, mismatch};
use crate::options::{Options, Word};
use crate::reply::{excerpt, values};
use crate::roles::{Analyser, Driver, Identity};
use crate::setup::{Instrument, Setup};
use crate::wire::WireError;

const RESOLUTION_NM: f64 = 0.02;
/// The span moves in steps of 0.1 nm, and each gets 50 samples: ten to a resolution width.
const SAMPLES_PER_STEP: usize = 50;
const MOST_STEPS: usize = 1000;
/// The level of a sample without a reading.
const NO_DATA_DBM: f64 = -210.0;
/// Every ten minutes it zeroes its offset for about 30 s, which may hold up a reply or a sweep.
const ZEROING_S: f64 = 35.0;

pub const DEVICE: Device = Device::new::<Aq6370>(
    "aq6370",
    "Yokogawa AQ6370C, D and E",
    &[Capability::Analyser(build)],
);

fn build(instrument: &Instrument, _: &Setup) -> Built<dyn Analyser> {
    Ok(Box::new(Aq6370::of(instrument)?))
}

/// A higher one sweeps more slowly.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Sensitivity {
    Normal,
    Mid,
    High1,
    High2,
    High3,
}

#[derive(Deserialize)]
struct Aq6370 {
    user: Option<Word>,
    password_env: Option<Word>,
    sensitivity: Option<Sensitivity>,
}

impl Options for Aq6370 {}

/// The centre, and the span in steps, that cover a range.
fn window(start: Gigahertz, stop: Gigahertz) -> (f64, usize) {
    let (short, long) = (Nanometres::from(stop).0, Nanometres::from(start).0);
    let centre_nm = ((short + long) * 500.0).round() / 1e3;
    let steps = ((long - short + 0.001) * 10.0).ceil() as usize;
    (centre_nm, steps.max(2))
}

fn neutral() -> [Neutral; 8] {
    [
        Neutral::zero(":SENS:CORR:LEV:SHIF"),
        Neutral::zero(":SENS:CORR:WAV:SHIF"),
        // Sweeping between the markers.
        Neutral::new(":SENS:WAV:SRAN", "OFF", 0.0),
        // The trigger input can also gate a sweep. That goes first, since some trigger commands
        // switch the external trigger on.
        Neutral::zero(":TRIG:INP"),
        Neutral::new(":TRIG:STAT", "OFF", 0.0),
        // Double speed, the chopper and the noise mask.
        Neutral::zero(":SENS:SWE:SPE"),
        Neutral::new(":SENS:CHOP", "OFF", 0.0),
        Neutral::new(":DISP:TRAC:Y:NMAS", "-999", -999.0),
    ]
}

impl Aq6370 {
    /// Its name, its number in a reply, and a generous guess at the seconds a sample takes.
    fn sensitivity(&self) -> (&'static str, i64, f64) {
        match self.sensitivity.unwrap_or(Sensitivity::Mid) {
            Sensitivity::Normal => ("NORM", 6, 0.005),
            Sensitivity::Mid => ("MID", 2, 0.01),
            Sensitivity::High1 => ("HIGH1", 3, 0.05),
            Sensitivity::High2 => ("HIGH2", 4, 0.2),
            Sensitivity::High3 => ("HIGH3", 5, 1.0),
        }
    }

    async fn confirm(&self, link: &mut Link) -> Reply {
        (link.expect(":SENS:BAND:RES?", RESOLUTION_NM * 1e-9, 1e-12)).await?;
        (link.expect_integer(":SENS:SENS?", self.sensitivity().1)).await?;
        link.expect_integer(":SENS:CORR:RVEL:MED?", 1).await?;
        link.expect_integer(":DISP:TRAC:Y1:SPAC?", 0).await?;
        link.expect_integer(":DISP:TRAC:Y1:UNIT?", 0).await?;
        for setting in neutral() {
            link.expect_neutral(&setting).await?;
        }
        Ok(())
    }

    async fn axis(link: &mut Link, query: &str, points: usize) -> Reply<Vec<f64>> {
        let bytes = link.block(query).await?;
        let axis = values(&bytes, f64::from_le_bytes).filter(|axis| axis.len() == points);
        axis.ok_or_else(|| link.garbled(format!("{} bytes for {points} points", bytes.len())))
    }
}

#[async_trait]
impl Driver for Aq6370 {
    fn framing(&self) -> Framing {
        Framing {
            timeout_s: ZEROING_S,
            ..Framing::lines("\r\n")
        }
    }

    async fn log_in(&mut self, link: &mut Link) -> Reply {
        // GPIB and VXI-11 have no login.
        let Ok(Address::Socket { .. }) = link.instrument().address.parse() else {
            return Ok(());
        };
        let user = self.user.as_ref().map_or("anonymous", |user| &user.0);
        let open = format!("OPEN \"{user}\"");
        let password = link
            .password(self.password_env.as_ref())?
            .unwrap_or_else(|| " ".to_owned());
        let challenge = link.text(&open).await?;
        if !challenge.to_uppercase().starts_with("AUTHENTICATE") {
            return Err(Fault::WrongModel(excerpt(challenge.as_bytes())));
        }
        link.write_secret("", &password).await?;
        match link.line().await {
            Ok(line) if line.eq_ignore_ascii_case("ready") => Ok(()),
            Ok(line) => Err(link.garbled(line)),
            Err(Fault::Wire(WireError::Closed)) => Err(Fault::Login),
            Err(fault) => Err(fault),
        }
    }

    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &["AQ6370"]).await
    }
}

#[async_trait]
impl Analyser for Aq6370 {
    fn resolution(&self, at: Gigahertz) -> Gigahertz {
        Gigahertz(at.0 * RESOLUTION_NM / Nanometres::from(at).0)
    }

    fn covers(&self, start: Gigahertz, stop: Gigahertz) -> Result<(), String> {
        let within = |end| (600.0..=1700.0).contains(&Nanometres::from(end).0);
        (within(start) && within(stop) && window(start, stop).1 <= MOST_STEPS)
            .then_some(())
            .ok_or_else(|| "the AQ6370 sweeps at most 100 nm, within 600 to 1700 nm".to_owned())
    }

    fn saturation(&self) -> Dbm {
        Dbm(20.0)
    }

    async fn prepare(&mut self, link: &mut Link) -> Reply {
        // Leaves the AQ6317 command set, with a harmless error if it was not in it.
        link.write_each(&["CFORM1", "*CLS"]).await?;
        link.take_errors().await?;
        link.write_each(&[
            ":ABOR",
            ":UNIT:X WAV",
            ":SENS:CORR:RVEL:MED VAC",
            ":SENS:BAND:RES 0.02NM",
            &format!(":SENS:SENS {}", self.sensitivity().0),
            ":SENS:AVER:COUN 1",
            ":DISP:TRAC:Y1:SPAC LOG",
            ":DISP:TRAC:Y1:UNIT DBM",
            ":TRAC:ACT TRA",
            ":TRAC:ATTR:TRA WRIT",
            ":FORM:DATA REAL,64",
            ":INIT:SMOD 1",
        ])
        .await?;
        link.no_errors("being set up").await?;
        for setting in neutral() {
            link.neutralise(&setting).await?;
        }
        Ok(())
    }

    async fn sweep(
        &mut self,
        link: &mut Link,
        start: Gigahertz,
        stop: Gigahertz,
    ) -> Reply<Spectrum> {
        let (centre_nm, steps) = window(start, stop);
        let (span_nm, points) = (steps as f64 / 10.0, steps * SAMPLES_PER_STEP + 1);
        link.write_each(&[
            &format!(":SENS:WAV:CENT {centre_nm:.3}NM"),
            &format!(":SENS:WAV:SPAN {span_nm:.1}NM"),
            &format!(":SENS:SWE:POIN {points}"),
        ])
        .await?;
        link.no_errors("setting the sweep").await?;
        // Clearing first keeps an earlier sweep's end from passing for this one's.
        link.write_each(&["*CLS", ":INIT"]).await?;
        let seconds = link.slow_timeout_s() + ZEROING_S + points as f64 * self.sensitivity().2;
        let swept = link.poll(":STAT:OPER:EVEN?", seconds, |bits| bits & 1 == 1);
        swept.await.map_err(|fault| match fault {
            Fault::Busy { .. } => Fault::Unfit {
                cause: format!("it answers, but has not finished a sweep in {seconds:.0} s"),
                remedy: "See on its screen whether it waits for an external trigger.",
            },
            other => other,
        })?;

        let metres = Self::axis(link, ":TRAC:X? TRA", points).await?;
        let step_nm = span_nm / (points - 1) as f64;
        let planned_nm = |k: usize| centre_nm - span_nm / 2.0 + k as f64 * step_nm;
        let on_plan = |k: &usize| (metres[*k] * 1e9 - planned_nm(*k)).abs() < 0.49 * step_nm;
        if let Some(k) = (0..points).find(|k| !on_plan(k)) {
            let (wanted, got) = (Nanometres(planned_nm(k)), Nanometres(metres[k] * 1e9));
            return Err(mismatch(":TRAC:X? TRA", format!("{wanted:.4}"), got));
        }
        let levels = Self::axis(link, ":TRAC:Y? TRA", points).await?;
        if let Some(level) = levels.iter().find(|dbm| !(-300.0..=50.0).contains(*dbm)) {
            return Err(link.garbled(format!("a level of {level:e} dBm")));
        }
        self.confirm(link).await?;

        let frequency = |metres: &f64| Gigahertz::from(Nanometres(metres * 1e9)).0;
        let power = |&dbm: &f64| match dbm <= NO_DATA_DBM {
            true => 0.0,
            false => Milliwatts::from(Dbm(dbm)).0,
        };
        Ok(Spectrum {
            frequency_ghz: metres.iter().rev().map(frequency).collect(),
            power_mw: levels.iter().rev().map(power).collect(),
        })
    }
}
