//! Thorlabs PM100D and PM100USB, which have one port.

use async_trait::async_trait;
use synfab_model::units::{Milliwatts, Nanometres};

use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, Neutral};
use crate::options::NoOptions;
use crate::reply::NO_VALUE;
use crate::roles::{Driver, Identity, Meter};
use crate::setup::{Instrument, Setup};

const SAMPLE_S: f64 = 0.003;

pub const DEVICE: Device = Device::new::<NoOptions>(
    "pm100",
    "Thorlabs PM100D and PM100USB",
    &[Capability::Meter(build)],
);

fn build(_: &Instrument, _: &Setup) -> Built<dyn Meter> {
    Ok(Box::new(Pm100::default()))
}

#[derive(Default)]
struct Pm100 {
    wavelength_nm: f64,
    samples: i64,
}

/// With its filter on, a reading would lag a switch by 70 ms.
fn modes() -> [Neutral; 5] {
    [
        Neutral::new("SENS:POW:UNIT", "W", f64::NAN),
        Neutral::new("SENS:POW:RANG:AUTO", "1", 1.0),
        Neutral::zero("SENS:CORR:LOSS"),
        Neutral::zero("SENS:POW:REF:STAT"),
        Neutral::zero("INP:PDI:FILT:LPAS:STAT"),
    ]
}

#[async_trait]
impl Driver for Pm100 {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &["PM100"]).await
    }
}

#[async_trait]
impl Meter for Pm100 {
    fn ports(&self) -> usize {
        1
    }

    async fn prepare(&mut self, link: &mut Link, averaging_s: f64) -> Reply {
        link.take_errors().await?;
        for setting in modes() {
            link.neutralise(&setting).await?;
        }
        self.samples = (averaging_s / SAMPLE_S).ceil() as i64;
        link.write_each(&[&format!("SENS:AVER:COUN {}", self.samples), "CONF:POW"])
            .await?;
        link.no_errors("being set up").await?;
        link.expect_integer("SENS:AVER:COUN?", self.samples).await
    }

    /// It ignores a wavelength that its sensor lacks, without an error.
    async fn set_wavelength(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply {
        link.write(&format!("SENS:CORR:WAV {:.0}", wavelength.0))
            .await?;
        self.wavelength_nm = link.expect("SENS:CORR:WAV?", wavelength.0, 0.6).await?;
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        link.expect("SENS:CORR:WAV?", self.wavelength_nm, 0.0)
            .await?;
        for setting in modes() {
            link.expect_neutral(&setting).await?;
        }
        link.expect_integer("SENS:AVER:COUN?", self.samples).await
    }

    async fn read(&mut self, link: &mut Link) -> Reply<Vec<Milliwatts>> {
        let watts = link.number("READ?").await?;
        if watts >= NO_VALUE {
            return Err(Fault::Saturated("its sensor is overloaded".to_owned()));
        }
        if !(-1e-4..=1.0).contains(&watts) {
            return Err(link.garbled(format!("{watts} W")));
        }
        link.expect("SENS:CORR:WAV?", self.wavelength_nm, 0.0)
            .await?;
        Ok(vec![Milliwatts(1e3 * watts.max(0.0))])
    }
}
