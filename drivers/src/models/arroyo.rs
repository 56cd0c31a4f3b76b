//! Arroyo TECSource temperature controllers.

use async_trait::async_trait;

use crate::error::{Fault, Reply};
use crate::link::{Framing, Link, mismatch};
use crate::reply::integer;
use crate::roles::{Driver, Identity, Tec, TecState};
use crate::setup::{Instrument, Setup};

const OUTPUT_ON: i64 = 1024;
/// Bits of `TEC:COND?`. Reaching the current or voltage limit is normal while it settles.
const ALARMS: [(i64, &str); 7] = [
    (4, "sensor limit"),
    (8, "too hot"),
    (16, "too cold"),
    (32, "sensor shorted"),
    (64, "sensor open"),
    (128, "module open"),
    (4096, "thermal runaway"),
];
/// The errors with which it cuts its output.
const CUT_OUTS: [i64; 10] = [402, 403, 404, 405, 406, 407, 410, 415, 438, 439];
const QUIET_S: f64 = 0.1;

pub fn build(_: &Instrument, _: &Setup) -> Box<dyn Tec> {
    Box::new(Arroyo)
}

struct Arroyo;

/// Empties the error list.
async fn take_errors(link: &mut Link) -> Reply<Vec<i64>> {
    let codes = |line: &str| line.split(',').map(integer).collect::<Option<Vec<_>>>();
    let codes = link.ask("ERR?", codes).await?;
    Ok(codes.into_iter().filter(|&code| code != 0).collect())
}

#[async_trait]
impl Driver for Arroyo {
    fn framing(&self) -> Framing {
        Framing {
            baud: 38_400,
            ..Framing::lines("\r\n")
        }
    }

    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        let text = (link.skip_to("*IDN?", |line| line.starts_with("Arroyo"))).await?;
        link.unasked(QUIET_S).await?;
        // It ends with the serial number, the version and the build, split by spaces.
        let serial_number = text.split_whitespace().nth_back(2).unwrap_or("").to_owned();
        Ok(Identity {
            text,
            serial_number,
        })
    }
}

#[async_trait]
impl Tec for Arroyo {
    async fn range_c(&mut self, link: &mut Link) -> Reply<(f64, f64)> {
        let lowest = link.number("TEC:LIM:TLO?").await?;
        Ok((lowest, link.number("TEC:LIM:THI?").await?))
    }

    async fn state(&mut self, link: &mut Link) -> Reply<TecState> {
        let bits = link.integer("TEC:COND?").await?;
        let raised = ALARMS.iter().filter(|(bit, _)| bits & bit != 0);
        let alarms: Vec<_> = raised.map(|(_, name)| *name).collect();
        if !alarms.is_empty() {
            return Err(Fault::Alarm(alarms.join(", ")));
        }
        Ok(TecState {
            on: bits & OUTPUT_ON != 0,
            temperature_c: link.number("TEC:T?").await?,
        })
    }

    /// `*OPC?` is of no use here: it answers only once the temperature has settled.
    async fn regulate(&mut self, link: &mut Link, temperature_c: f64) -> Reply {
        let earlier = take_errors(link).await?;
        if let Some(code) = earlier.iter().find(|code| CUT_OUTS.contains(code)) {
            return Err(Fault::Alarm(format!("it cut its output with error {code}")));
        }
        if link.text("TEC:MODE?").await? != "T" {
            link.write("TEC:MODE:T").await?;
        }
        link.write(&format!("TEC:T {temperature_c:.2}")).await?;
        // The output stays off unless the set point was taken.
        link.expect("TEC:SET:T?", temperature_c, 0.011).await?;
        match link.text("TEC:MODE?").await? {
            mode if mode == "T" => link.write("TEC:OUT 1").await?,
            mode => return Err(mismatch("TEC:MODE?", "T", mode)),
        }
        if let Some(code) = take_errors(link).await?.first() {
            return Err(Fault::Rejected {
                doing: "starting to regulate".to_owned(),
                error: format!("error {code}"),
            });
        }
        // A restart just before the output went on would have changed the set point unseen.
        link.expect("TEC:SET:T?", temperature_c, 0.011).await?;
        link.expect_integer("TEC:OUT?", 1).await
    }
}
