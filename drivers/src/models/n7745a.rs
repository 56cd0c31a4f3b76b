//! Keysight N7745A eight-port power meter.

use async_trait::async_trait;
use synfab_model::units::{Milliwatts, Nanometres};

use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, Neutral};
use crate::options::NoOptions;
use crate::reply::values;
use crate::roles::{Driver, Identity, Meter};
use crate::setup::{Instrument, Setup};

const PORTS: usize = 8;
/// Above this a reading stands for an overload.
const OVERLOAD_W: f32 = 1e20;

pub const DEVICE: Device = Device::new::<NoOptions>(
    "n7745a",
    "Keysight N7745A and C",
    &[Capability::Meter(build)],
);

fn build(_: &Instrument, _: &Setup) -> Built<dyn Meter> {
    Ok(Box::new(N7745a::default()))
}

/// What port 1 took, by which a restart shows.
#[derive(Default)]
struct N7745a {
    wavelength_m: f64,
    averaging_s: f64,
}

fn neutral(port: usize) -> [Neutral; 3] {
    [
        Neutral::new(format!(":TRIG{port}:INP"), "IGN", 0.0),
        Neutral::zero(format!(":SENS{port}:CORR")),
        Neutral::zero(format!(":SENS{port}:POW:REF:STAT")),
    ]
}

/// A log refuses settings until it is stopped, even once it is complete.
async fn stop_function(link: &mut Link, port: usize) -> Reply {
    let command = format!(":SENS{port}:FUNC:STAT");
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

#[async_trait]
impl Driver for N7745a {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &["N7745"]).await
    }
}

#[async_trait]
impl Meter for N7745a {
    fn ports(&self) -> usize {
        PORTS
    }

    async fn prepare(&mut self, link: &mut Link, averaging_s: f64) -> Reply {
        link.take_errors().await?;
        for n in 1..=PORTS {
            stop_function(link, n).await?;
        }
        for setting in (1..=PORTS).flat_map(neutral) {
            link.neutralise(&setting).await?;
        }
        for n in 1..=PORTS {
            link.write_each(&[
                // With continuous triggering, a read would return an old value.
                &format!(":INIT{n}:CONT 0"),
                // The guide has every block in watts, but an N7745C may follow the unit.
                &format!(":SENS{n}:POW:UNIT 1"),
                &format!(":SENS{n}:POW:RANG:AUTO 1"),
                &format!(":SENS{n}:POW:ATIM {averaging_s}"),
            ])
            .await?;
        }
        link.no_errors("being set up").await?;
        for n in (1..=PORTS).rev() {
            let query = format!(":SENS{n}:POW:ATIM?");
            self.averaging_s = link.expect(&query, averaging_s, 0.1 * averaging_s).await?;
        }
        Ok(())
    }

    async fn set_wavelength(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply {
        link.take_errors().await?;
        for n in 1..=PORTS {
            (link.write(&format!(":SENS{n}:POW:WAV {:.2}NM", wavelength.0))).await?;
        }
        link.no_errors("setting its wavelength").await?;
        for n in (1..=PORTS).rev() {
            let query = format!(":SENS{n}:POW:WAV?");
            self.wavelength_m = link.expect(&query, wavelength.0 * 1e-9, 1e-10).await?;
        }
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        for n in 1..=PORTS {
            let (wavelength, averaging) = (self.wavelength_m, self.averaging_s);
            (link.expect(&format!(":SENS{n}:POW:WAV?"), wavelength, 1e-10)).await?;
            (link.expect(&format!(":SENS{n}:POW:ATIM?"), averaging, 0.1 * averaging)).await?;
            let modes = [
                Neutral::zero(format!(":INIT{n}:CONT")),
                Neutral::new(format!(":SENS{n}:POW:UNIT"), "1", 1.0),
                Neutral::new(format!(":SENS{n}:POW:RANG:AUTO"), "1", 1.0),
            ];
            for setting in modes.into_iter().chain(neutral(n)) {
                link.expect_neutral(&setting).await?;
            }
        }
        Ok(())
    }

    async fn read(&mut self, link: &mut Link) -> Reply<Vec<Milliwatts>> {
        // In watts, so that darkness is a small number and not an error.
        let bytes = link.block(":READ:POW:ALL?").await?;
        let watts = values(&bytes, f32::from_le_bytes).filter(|watts| watts.len() == PORTS);
        let watts = watts.ok_or_else(|| link.garbled(&bytes))?;
        if let Some(port) = watts.iter().position(|&w| w > OVERLOAD_W) {
            return Err(Fault::Saturated(format!("port {} is overloaded", port + 1)));
        }
        if !watts.iter().all(|w| (-1e-4..=1.0).contains(w)) {
            return Err(link.garbled(format!("{watts:?} W")));
        }
        (link.expect(":SENS1:POW:WAV?", self.wavelength_m, 0.0)).await?;
        (link.expect(":SENS1:POW:ATIM?", self.averaging_s, 0.0)).await?;
        let milliwatts = |&w: &f32| Milliwatts(1e3 * f64::from(w.max(0.0)));
        Ok(watts.iter().map(milliwatts).collect())
    }
}
