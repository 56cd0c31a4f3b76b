//! Santec TSL-570 tunable laser.

use async_trait::async_trait;
use synfab_model::units::{Dbm, Milliwatts, Nanometres};

use super::scpi_laser::{Source, check_band, check_power, logged_axis};
use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Framing, Link, Neutral};
use crate::options::NoOptions;
use crate::reply;
use crate::roles::{Driver, Identity, Laser, Pass, Scanner};
use crate::setup::{Instrument, Setup};

/// Its power is flat to 0.2 dB.
const MONITOR_TOLERANCE_DB: f64 = 0.3;
const SPEEDS_NM_PER_S: [f64; 6] = [1.0, 2.0, 5.0, 10.0, 20.0, 50.0];
/// The state of a sweep that waits for its trigger.
const WAITING: i64 = 3;

pub const DEVICE: Device =
    Device::new::<NoOptions>("tsl570", "Santec TSL-570", &[Capability::Laser(build)]);

fn build(_: &Instrument, _: &Setup) -> Built<dyn Laser> {
    let source = Source(String::new());
    Ok(Box::new(Tsl570 { source }))
}

struct Tsl570 {
    source: Source,
}

/// A sweep, coherence control, which widens the line to 40 MHz, and modulation.
fn neutral() -> [Neutral; 3] {
    [":WAV:SWE", ":COHC", ":AM:STAT"].map(Neutral::zero)
}

/// The code in an alert such as `No23. Ongoing Warm up`.
fn alert_code(text: &str) -> Option<u8> {
    text.split_once("No")?.1.trim_start().get(..2)?.parse().ok()
}

#[async_trait]
impl Driver for Tsl570 {
    fn framing(&self) -> Framing {
        Framing::lines("\r")
    }

    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &["TSL-570"]).await
    }
}

#[async_trait]
impl Laser for Tsl570 {
    async fn check_range(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply {
        if link.integer(":SYST:LOCK?").await? != 0 {
            return Err(Fault::Locked("its external interlock is open"));
        }
        // The legacy command set spells these queries otherwise.
        let legacy = link.integer(":SYST:COMM:COD?").await? == 0;
        if legacy {
            link.write(":SYST:COMM:COD 1").await?;
        }
        let least = link.ask_if_known(":WAV? MIN", reply::number).await?;
        let most = link.ask_if_known(":WAV? MAX", reply::number).await?;
        if legacy {
            link.write(":SYST:COMM:COD 0").await?;
        }
        if let Some((least, most)) = least.zip(most) {
            check_band(wavelength, least, most)?;
        }
        check_power(power, Dbm(-15.0), Dbm(13.0))
    }

    async fn output(&mut self, link: &mut Link) -> Reply<Option<Dbm>> {
        if !self.source.is_on(link).await? {
            return Ok(None);
        }
        let in_mw = link.integer(":POW:UNIT?").await? != 0;
        let level = |value: f64| match in_mw {
            true => Dbm::from(Milliwatts(value.max(1e-9))),
            false => Dbm(value),
        };
        let set = level(link.number(":POW?").await?);
        let monitored = link.ask_if_known(":POW:ACT?", reply::number).await?;
        // Under manual control the setting means nothing. Otherwise it is the finer figure.
        let automatic = link.integer(":POW:ATT:AUT?").await? != 0;
        Ok(Some(match monitored.map(level) {
            Some(monitored) if !automatic || monitored.0 > set.0 + MONITOR_TOLERANCE_DB => {
                monitored
            }
            _ => set,
        }))
    }

    async fn dial(&mut self, link: &mut Link) -> Reply<Nanometres> {
        self.source.dial(link).await
    }

    async fn warning(&mut self, link: &mut Link) -> Reply<Option<String>> {
        let alert = link.text_if_known(":SYST:ALER?").await?;
        Ok(alert.and_then(|alert| {
            let meaning = match alert_code(&alert)? {
                4 => ", a power that it cannot give",
                5 => ", a wavelength error",
                23 => ", which it gives while it warms up",
                _ => "",
            };
            Some(format!("alert `{}`{meaning}", reply::unquoted(&alert)))
        }))
    }

    async fn prepare(&mut self, link: &mut Link) -> Reply {
        // The legacy command set has the same words, in other units.
        link.write(":SYST:COMM:COD 1").await?;
        link.take_errors().await?;
        // Under manual control the attenuator, and not `:POW`, sets the power. It goes dark first,
        // because automatic control starts from whatever power was last set.
        let manual = link.integer(":POW:ATT:AUT?").await? == 0;
        if manual {
            self.source.switch(link, false).await?;
        }
        for setting in neutral() {
            link.neutralise(&setting).await?;
        }
        if manual {
            link.write(":POW:ATT:AUT 1").await?;
            link.expect_integer(":POW:ATT:AUT?", 1).await?;
        }
        link.write(":POW:UNIT 0").await?;
        link.no_errors("being set up").await?;
        link.expect_integer(":SYST:COMM:COD?", 1).await?;
        link.expect_integer(":POW:UNIT?", 0).await
    }

    async fn is_prepared(&mut self, link: &mut Link) -> Reply<bool> {
        Ok(link.integer(":SYST:COMM:COD?").await? == 1 && link.integer(":POW:UNIT?").await? == 0)
    }

    async fn tune(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply<Nanometres> {
        self.source.tune(link, wavelength).await
    }

    async fn set_power(&mut self, link: &mut Link, power: Dbm) -> Reply {
        self.source.set_power(link, power).await
    }

    async fn switch(&mut self, link: &mut Link, on: bool) -> Reply {
        self.source.switch(link, on).await
    }

    async fn confirm(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply {
        self.source.confirm(link, wavelength, power).await
    }

    async fn confirm_modes(&mut self, link: &mut Link) -> Reply {
        for setting in neutral() {
            link.expect_neutral(&setting).await?;
        }
        link.expect_integer(":POW:ATT:AUT?", 1).await
    }

    fn scanner(&mut self) -> Option<&mut dyn Scanner> {
        Some(self)
    }

    async fn shortfall(&mut self, link: &mut Link, power: Dbm) -> Reply<Option<String>> {
        let monitored = link.ask_if_known(":POW:ACT?", reply::number).await?;
        let astray = monitored.filter(|dbm| (dbm - power.0).abs() > MONITOR_TOLERANCE_DB);
        Ok(astray.map(|dbm| {
            format!(
                "its monitor reads {:.2}, not the {power:.2} that was set",
                Dbm(dbm)
            )
        }))
    }
}

#[async_trait]
impl Scanner for Tsl570 {
    async fn arm(
        &mut self,
        link: &mut Link,
        [short, long]: [Nanometres; 2],
        step_nm: f64,
        _: bool,
    ) -> Reply<Pass> {
        let wanted = Pass::over(short, long.0 - short.0, step_nm, &SPEEDS_NM_PER_S);
        link.take_errors().await?;
        link.write_each(&[
            // Once, one way and without stopping, with a trigger at even steps of wavelength.
            ":WAV:SWE:MOD 1",
            ":WAV:SWE:CYCL 1",
            &format!(":WAV:SWE:SPE {}", wanted.nm_per_s),
            ":TRIG:OUTP 3",
            ":TRIG:OUTP:SETT 0",
            &format!(":TRIG:OUTP:STEP {:.4}NM", wanted.step_nm),
            ":TRIG:INP:EXT 0",
            ":TRIG:INP:STAN 1",
        ])
        .await?;
        // It raises a step that is too fine, and does not say so.
        let step_nm = 1e9
            * link
                .expect(":TRIG:OUTP:STEP?", 1e-9 * wanted.step_nm, 1e-11)
                .await?;
        let pass = Pass::at_speed(short, long.0 - short.0, step_nm, wanted.nm_per_s);
        link.write(&format!(":WAV:SWE:STAR {:.4}NM", short.0))
            .await?;
        link.write(&format!(":WAV:SWE:STOP {:.4}NM", short.0 + pass.span_nm()))
            .await?;
        link.no_errors("setting up its sweep").await?;
        self.source.tune(link, short).await.map(|_| pass)
    }

    async fn run(&mut self, link: &mut Link, pass: Pass) -> Reply<Vec<Nanometres>> {
        let wait_s = link.slow_timeout_s();
        link.write(":WAV:SWE 1").await?;
        link.no_errors("starting its sweep").await?;
        link.poll(":WAV:SWE?", wait_s, |state| state == WAITING)
            .await?;
        link.write(":TRIG:INP:SOFT").await?;
        link.sleep(pass.seconds()).await?;
        link.poll(":WAV:SWE?", wait_s, |state| state == 0).await?;
        link.expect_integer(":READ:POIN?", pass.points as i64)
            .await?;
        let bytes = link.block(":READ:DAT?").await?;
        let metres = reply::values(&bytes, f64::from_le_bytes).filter(|it| it.len() == pass.points);
        let axis = logged_axis(link, &metres.ok_or_else(|| link.garbled(&bytes))?, pass)?;
        link.write_each(&[":TRIG:INP:STAN 0", ":TRIG:OUTP 0"])
            .await?;
        link.no_errors("ending its sweep").await?;
        Ok(axis)
    }
}
