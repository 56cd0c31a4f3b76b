//! Keysight power meters: the N774x, and the sensors in an 816x mainframe.

use async_trait::async_trait;
use synfab_model::units::{Dbm, Milliwatts, Nanometres};

use super::keysight_scan::read_log;
use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, Neutral, Patience};
use crate::options::NoOptions;
use crate::reply::values;
use crate::roles::{Driver, Identity, Logger, Meter, Pass};
use crate::setup::{Instrument, Setup};

/// Above this a reading stands for an overload.
const OVERLOAD_W: f32 = 1e20;
/// A range reads this far above its name.
const HEADROOM_DB: f64 = 3.0;
/// After the last trigger, a log is complete within this.
const LOG_ENDS_S: f64 = 3.0;

const OFFERS: &[Capability] = &[Capability::Meter(build)];
pub const N7745A: Device = Device::new::<NoOptions>("n7745a", "Keysight N7745A and C", OFFERS);
pub const N7744A: Device = Device::new::<NoOptions>("n7744a", "Keysight N7744A and C", OFFERS);
pub const N7748A: Device = Device::new::<NoOptions>("n7748a", "Keysight N7748A and C", OFFERS);
/// It takes every slot that holds a sensor, so none of its own can clash with another module's.
pub const SENSORS: Device = Device::new::<NoOptions>(
    "8163x",
    "all power sensors in a Keysight 816x mainframe",
    OFFERS,
)
.in_slot(usize::MAX);

fn build(instrument: &Instrument, _: &Setup) -> Built<dyn Meter> {
    let (model, ports) = match instrument.model.as_str() {
        "n7745a" => ("N7745", 8),
        "n7744a" => ("N7744", 4),
        "n7748a" => ("N7748", 4),
        _ => ("816", 0),
    };
    Ok(Box::new(KeysightMeter {
        model,
        sensors: (1..=ports)
            .map(|slot| Sensor { slot, channel: 1 })
            .collect(),
        wavelength_m: 0.0,
        averaging_s: 0.0,
    }))
}

/// One port. An N774x counts each as a slot.
#[derive(Clone, Copy)]
struct Sensor {
    slot: usize,
    channel: usize,
}

impl Sensor {
    fn node(self, root: &str) -> String {
        match self.channel {
            1 => format!(":{root}{}", self.slot),
            channel => format!(":{root}{}:CHAN{channel}", self.slot),
        }
    }

    /// A dual sensor takes triggering, averaging, auto-ranging and logging on its first channel.
    fn leads(self) -> bool {
        self.channel == 1
    }

    fn neutral(self) -> impl Iterator<Item = Neutral> {
        let sense = self.node("SENS");
        let trigger = Neutral::new(format!("{}:INP", self.node("TRIG")), "IGN", 0.0);
        let own = [":CORR", ":POW:REF:STAT"].map(|it| Neutral::zero(format!("{sense}{it}")));
        self.leads().then_some(trigger).into_iter().chain(own)
    }

    /// A log refuses settings until it is stopped, even once it is complete.
    async fn stop_function(self, link: &mut Link) -> Reply {
        let command = format!("{}:FUNC:STAT", self.node("SENS"));
        let state = link.text_if_known(&format!("{command}?")).await?;
        let functions: &[&str] = match state {
            Some(state) if state.contains("NONE") => &[],
            Some(_) => &["LOGG", "STAB", "MINM"],
            None => &["LOGG"],
        };
        for function in functions {
            link.write(&format!("{command} {function},STOP")).await?;
            // Stopping one that does not run is an error.
            link.take_errors().await?;
        }
        Ok(())
    }
}

struct KeysightMeter {
    /// How the model in its identity starts.
    model: &'static str,
    /// In the order of a reading. A mainframe has none until it has been identified.
    sensors: Vec<Sensor>,
    /// What the first port took, by which a restart shows.
    wavelength_m: f64,
    averaging_s: f64,
}

/// Watts, checked.
fn milliwatts(
    link: &Link,
    watts: &[f32],
    port_of: impl Fn(usize) -> usize,
) -> Reply<Vec<Milliwatts>> {
    if let Some(place) = watts.iter().position(|&w| w > OVERLOAD_W) {
        return Err(Fault::Saturated(format!(
            "port {} is overloaded",
            port_of(place) + 1
        )));
    }
    match watts.iter().find(|w| !(-1e-4..=1.0).contains(*w)) {
        Some(strange) => Err(link.garbled(format!("{strange:?} W"))),
        None => Ok(watts
            .iter()
            .map(|&w| Milliwatts(1e3 * f64::from(w.max(0.0))))
            .collect()),
    }
}

impl KeysightMeter {
    fn leaders(&self) -> Vec<Sensor> {
        self.sensors
            .iter()
            .copied()
            .filter(|it| it.leads())
            .collect()
    }

    async fn expect_first(&self, link: &mut Link, query: &str, value: f64) -> Reply {
        (link.expect(
            &format!("{}{query}", self.sensors[0].node("SENS")),
            value,
            0.0,
        ))
        .await
        .map(drop)
    }
}

#[async_trait]
impl Driver for KeysightMeter {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        let identity = Identity::ask(link, &[self.model]).await?;
        if self.model == "816" {
            let bytes = link.block(":READ:POW:ALL:CONF?").await?;
            let sensor = |[a, b, c, d]: [u8; 4]| Sensor {
                slot: u16::from_le_bytes([a, b]).into(),
                channel: u16::from_le_bytes([c, d]).into(),
            };
            let sensors = values(&bytes, sensor).ok_or_else(|| link.garbled(&bytes))?;
            if sensors.is_empty() {
                return Err(Fault::Unsuitable("it holds no power sensor".to_owned()));
            }
            self.sensors = sensors;
        }
        Ok(identity)
    }
}

#[async_trait]
impl Meter for KeysightMeter {
    fn ports(&self) -> usize {
        self.sensors.len()
    }

    async fn prepare(&mut self, link: &mut Link, averaging_s: f64) -> Reply {
        link.take_errors().await?;
        for sensor in self.leaders() {
            sensor.stop_function(link).await?;
        }
        for setting in Vec::from_iter(self.sensors.iter().flat_map(|it| it.neutral())) {
            link.neutralise(&setting).await?;
        }
        for sensor in &self.sensors {
            let sense = sensor.node("SENS");
            // The guide has every block in watts, but an N7745C may follow the unit.
            let in_watts = format!("{sense}:POW:UNIT 1");
            if !sensor.leads() {
                link.write(&in_watts).await?;
                continue;
            }
            link.write_each(&[
                // With continuous triggering, a read would return an old value.
                &format!("{}:CONT 0", sensor.node("INIT")),
                &in_watts,
                &format!("{sense}:POW:RANG:AUTO 1"),
                &format!("{sense}:POW:ATIM {averaging_s}"),
            ])
            .await?;
        }
        link.no_errors("being set up").await?;
        for sensor in self.leaders().into_iter().rev() {
            let query = format!("{}:POW:ATIM?", sensor.node("SENS"));
            self.averaging_s = link.expect(&query, averaging_s, 0.1 * averaging_s).await?;
        }
        Ok(())
    }

    async fn set_wavelength(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply {
        link.take_errors().await?;
        for sensor in &self.sensors {
            (link.write(&format!(
                "{}:POW:WAV {:.2}NM",
                sensor.node("SENS"),
                wavelength.0
            )))
            .await?;
        }
        link.no_errors("setting its wavelength").await?;
        for sensor in self.sensors.iter().rev() {
            let query = format!("{}:POW:WAV?", sensor.node("SENS"));
            self.wavelength_m = link.expect(&query, wavelength.0 * 1e-9, 1e-10).await?;
        }
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        for sensor in &self.sensors {
            let (sense, averaging) = (sensor.node("SENS"), self.averaging_s);
            (link.expect(&format!("{sense}:POW:WAV?"), self.wavelength_m, 1e-10)).await?;
            let mut modes = vec![Neutral::new(format!("{sense}:POW:UNIT"), "1", 1.0)];
            if sensor.leads() {
                (link.expect(&format!("{sense}:POW:ATIM?"), averaging, 0.1 * averaging)).await?;
                modes.insert(0, Neutral::zero(format!("{}:CONT", sensor.node("INIT"))));
                modes.push(Neutral::new(format!("{sense}:POW:RANG:AUTO"), "1", 1.0));
            }
            modes.extend(sensor.neutral());
            for setting in modes {
                link.expect_neutral(&setting).await?;
            }
        }
        Ok(())
    }

    async fn read(&mut self, link: &mut Link) -> Reply<Vec<Milliwatts>> {
        // In watts, so that darkness is a small number and not an error.
        let bytes = link.block(":READ:POW:ALL?").await?;
        let watts = values(&bytes, f32::from_le_bytes).filter(|it| it.len() == self.ports());
        let powers = milliwatts(link, &watts.ok_or_else(|| link.garbled(&bytes))?, |port| {
            port
        })?;
        self.expect_first(link, ":POW:WAV?", self.wavelength_m)
            .await?;
        self.expect_first(link, ":POW:ATIM?", self.averaging_s)
            .await?;
        Ok(powers)
    }

    fn logger(&mut self) -> Option<&mut dyn Logger> {
        Some(self)
    }
}

#[async_trait]
impl Logger for KeysightMeter {
    async fn arm(&mut self, link: &mut Link, pass: Pass, most: Milliwatts) -> Reply {
        let range_dbm =
            (10.0 * ((Dbm::from(most).0 - HEADROOM_DB) / 10.0).ceil()).clamp(-30.0, 10.0) + 0.0;
        let sample_s = pass.step_nm / pass.nm_per_s / 2.0;
        link.take_errors().await?;
        if self.model != "816" {
            link.write(":TRIG:CONF DEF").await?;
        }
        for sensor in &self.sensors {
            let sense = sensor.node("SENS");
            if sensor.leads() {
                link.write(&format!("{sense}:POW:RANG:AUTO 0")).await?;
            }
            link.write(&format!("{sense}:POW:RANG {range_dbm}")).await?;
        }
        for sensor in self.leaders() {
            let (sense, trigger) = (sensor.node("SENS"), sensor.node("TRIG"));
            link.write_each(&[
                &format!("{trigger}:INP SME"),
                &format!("{trigger}:OUTP DIS"),
                &format!("{sense}:FUNC:PAR:LOGG {},{sample_s:.6}", pass.points),
            ])
            .await?;
        }
        // A later setting would end a log.
        for sensor in self.leaders() {
            (link.write(&format!("{}:FUNC:STAT LOGG,STAR", sensor.node("SENS")))).await?;
        }
        link.no_errors("starting its log").await
    }

    async fn collect(&mut self, link: &mut Link, pass: Pass) -> Reply<Vec<Vec<Milliwatts>>> {
        let mut patience = Patience::new(LOG_ENDS_S);
        for sensor in self.leaders() {
            let query = format!("{}:FUNC:STAT?", sensor.node("SENS"));
            loop {
                match link.text(&query).await? {
                    state if state.contains("NONE") => return Err(Fault::Restarted),
                    state if state.contains("COMPLETE") => break,
                    _ => match patience.wait(link).await {
                        Err(Fault::Busy { .. }) => return Err(Fault::NoTriggers(pass.points)),
                        waited => waited?,
                    },
                }
            }
        }
        let mut logs = Vec::new();
        for (port, sensor) in self.sensors.iter().enumerate() {
            let node = format!("{}:FUNC:RES", sensor.node("SENS"));
            let watts = read_log(link, &node, None, pass.points, f32::from_le_bytes).await?;
            logs.push(milliwatts(link, &watts, |_| port)?);
        }
        for sensor in self.leaders() {
            (link.write(&format!("{}:FUNC:STAT LOGG,STOP", sensor.node("SENS")))).await?;
        }
        for sensor in self.leaders() {
            let sense = sensor.node("SENS");
            link.write_each(&[
                &format!("{}:INP IGN", sensor.node("TRIG")),
                &format!("{sense}:POW:RANG:AUTO 1"),
                &format!("{sense}:POW:ATIM {}", self.averaging_s),
            ])
            .await?;
        }
        link.no_errors("ending its log").await?;
        Ok(logs)
    }
}
