//! Keysight N7745A eight-port power meter.

use async_trait::async_trait;
use synfab_model::units::{Milliwatts, Nanometres};

use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::reply::values;
use crate::roles::{Driver, Identity, Meter};
use crate::setup::{Instrument, Setup};

const PORTS: usize = 8;
/// Above this a reading stands for an overload.
const OVERLOAD_W: f32 = 1e20;

pub fn build(_: &Instrument, _: &Setup) -> Box<dyn Meter> {
    Box::new(N7745a::default())
}

/// What port 1 took, by which a restart shows.
#[derive(Default)]
struct N7745a {
    wavelength_m: f64,
    averaging_s: f64,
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

    async fn prepare(
        &mut self,
        link: &mut Link,
        wavelength: Nanometres,
        averaging_s: f64,
    ) -> Reply {
        link.take_errors().await?;
        for n in 1..=PORTS {
            link.write_each(&[
                // With continuous triggering, a read would return an old value.
                &format!(":INIT{n}:CONT 0"),
                &format!(":SENS{n}:POW:RANG:AUTO 1"),
                &format!(":SENS{n}:POW:ATIM {averaging_s}"),
                &format!(":SENS{n}:POW:WAV {:.2}NM", wavelength.0),
            ])
            .await?;
        }
        link.no_errors("being set up").await?;
        for n in (1..=PORTS).rev() {
            let query = format!(":SENS{n}:POW:WAV?");
            self.wavelength_m = link.expect(&query, wavelength.0 * 1e-9, 1e-10).await?;
            let query = format!(":SENS{n}:POW:ATIM?");
            self.averaging_s = link.expect(&query, averaging_s, 0.1 * averaging_s).await?;
        }
        Ok(())
    }

    async fn read(&mut self, link: &mut Link) -> Reply<Vec<Milliwatts>> {
        // Always in watts, so that darkness is a small number and not an error.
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
