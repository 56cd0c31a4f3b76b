//! Arroyo TECSource temperature controllers.

use async_trait::async_trait;

use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Framing, Link, mismatch};
use crate::options::NoOptions;
use crate::reply::integer;
use crate::roles::{Driver, Identity, Tec, TecMount, TecState};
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
const CUT_OUTS: [(i64, &str); 12] = [
    (402, "sensor open"),
    (403, "module open"),
    (404, "current limit"),
    (405, "voltage limit"),
    (406, "thermistor limit"),
    (407, "temperature limit"),
    (409, "sensor changed"),
    (410, "out of tolerance"),
    (415, "sensor shorted"),
    (435, "mode changed"),
    (438, "heat sink too hot"),
    (439, "thermal runaway"),
];
/// By the number that `TEC:SEN?` gives.
const SENSORS: [&str; 8] = [
    "no sensor",
    "100 µA thermistor",
    "10 µA thermistor",
    "LM335",
    "AD590",
    "RTD",
    "four-wire RTD",
    "1 mA thermistor",
];
const QUIET_S: f64 = 0.1;

pub const DEVICE: Device =
    Device::new::<NoOptions>("arroyo", "Arroyo TECSource", &[Capability::Tec(build)]);

fn build(_: &Instrument, _: &Setup) -> Built<dyn Tec> {
    Ok(Box::new(Arroyo::default()))
}

#[derive(Default)]
struct Arroyo {
    /// Reading the error list empties it, so a cut-out is kept here until it is reported.
    cut_out: Option<(i64, &'static str)>,
    /// The queries that this model does not know. Each would add an error to its short list.
    unknown: Vec<&'static str>,
}

impl Arroyo {
    async fn take_errors(&mut self, link: &mut Link) -> Reply<Vec<i64>> {
        let codes = |line: &str| line.split(',').map(integer).collect::<Option<Vec<_>>>();
        let codes = link.ask("ERR?", codes).await?;
        let cut_out = CUT_OUTS.into_iter().find(|(code, _)| codes.contains(code));
        self.cut_out = cut_out.or(self.cut_out);
        Ok(codes.into_iter().filter(|&code| code != 0).collect())
    }

    /// A query that only some models answer. The word for its mode follows any answer.
    async fn optional(&mut self, link: &mut Link, query: &'static str) -> Reply<Option<i64>> {
        if self.unknown.contains(&query) {
            return Ok(None);
        }
        link.write(query).await?;
        link.write("TEC:MODE?").await?;
        if let Some(value) = integer(&link.line().await?) {
            return link.line().await.map(|_| Some(value));
        }
        if self.take_errors(link).await?.is_empty() {
            // It neither answered nor objected, so it never got the query.
            return Err(Fault::Restarted);
        }
        self.unknown.push(query);
        Ok(None)
    }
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
    async fn mount(&mut self, link: &mut Link) -> Reply<TecMount> {
        let lowest = link.number("TEC:LIM:TLO?").await?;
        let name = |number: i64| match SENSORS.get(number as usize) {
            Some(name) => (*name).to_owned(),
            None => format!("sensor type {number}"),
        };
        Ok(TecMount {
            range_c: (lowest, link.number("TEC:LIM:THI?").await?),
            current_limit_a: link.number("TEC:LIM:ITE?").await?,
            sensor: self.optional(link, "TEC:SEN?").await?.map(name),
            channel: self.optional(link, "TEC:CHAN?").await?,
        })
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

    async fn check_cut_out(&mut self, link: &mut Link) -> Reply {
        self.take_errors(link).await?;
        // If the output is on, someone has switched it on again since.
        let off = self.cut_out.is_some() && link.integer("TEC:OUT?").await? == 0;
        match self.cut_out.take().filter(|_| off) {
            Some((code, name)) => Err(Fault::Alarm(format!(
                "it cut its output with error {code} ({name}). The error may be old, and has now \
                 been cleared, so the next command will switch the output on"
            ))),
            None => Ok(()),
        }
    }

    async fn regulates_at(&mut self, link: &mut Link, temperature_c: f64) -> Reply<bool> {
        Ok(link.integer("TEC:OUT?").await? == 1
            && link.text("TEC:MODE?").await? == "T"
            && (link.number("TEC:SET:T?").await? - temperature_c).abs() <= 0.011)
    }

    /// `*OPC?` is of no use here: it answers only once the temperature has settled.
    async fn regulate(&mut self, link: &mut Link, temperature_c: f64) -> Reply {
        self.check_cut_out(link).await?;
        if link.text("TEC:MODE?").await? != "T" {
            // A change of mode with the output on would count as a cut-out.
            link.write_each(&["TEC:OUT 0", "TEC:MODE:T"]).await?;
        }
        link.write(&format!("TEC:T {temperature_c:.2}")).await?;
        // The output stays off unless the set point was taken.
        link.expect("TEC:SET:T?", temperature_c, 0.011).await?;
        match link.text("TEC:MODE?").await? {
            mode if mode == "T" => link.write("TEC:OUT 1").await?,
            mode => return Err(mismatch("TEC:MODE?", "T", mode)),
        }
        if let Some(code) = self.take_errors(link).await?.first() {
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
