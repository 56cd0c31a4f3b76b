//! The analyser and the meter.

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz, Milliwatts, Nanometres};

use super::span::Span;
use super::station::Control;
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::roles::{Analyser, AnalyserOptions, Driver, Meter};
use crate::setup::Setup;

/// No real line has a top of this many equal samples.
const FLAT_TOP_SAMPLES: usize = 5;
/// A detector's response changes by under 0.01 dB over this.
const METER_FOLLOWS_NM: f64 = 0.5;

pub struct Sweeper {
    pub analyser: Box<dyn Analyser>,
    saturation: Dbm,
    first_channel: Gigahertz,
    prepared: bool,
    pub sweeps: u64,
}

impl Sweeper {
    pub fn new(analyser: Box<dyn Analyser>, options: AnalyserOptions, setup: &Setup) -> Self {
        let stated = options.saturation_dbm.map(Dbm);
        Self {
            saturation: stated.unwrap_or(analyser.saturation()),
            analyser,
            first_channel: setup.first_channel,
            prepared: false,
            sweeps: 0,
        }
    }

    pub fn resolution(&self) -> Gigahertz {
        self.analyser.resolution(self.first_channel)
    }

    pub async fn sweep(
        &mut self,
        link: &mut Link,
        start: Gigahertz,
        stop: Gigahertz,
    ) -> Reply<Spectrum> {
        self.sweeps += 1;
        let spectrum = self.analyser.sweep(link, start, stop).await?;
        let powers = &spectrum.power_mw;
        let peak_mw = powers.iter().copied().fold(0.0, f64::max);
        let peak = Dbm::from(Milliwatts(peak_mw));
        let at_peak = |run: &[f64]| run.iter().all(|&mw| mw == peak_mw);
        let flat = peak.0 > -40.0 && powers.windows(FLAT_TOP_SAMPLES).any(at_peak);
        if flat || peak.0 >= self.saturation.0 - 0.05 {
            let cause = format!("the analyser's trace tops out at {peak:.1}");
            return Err(Fault::Saturated(cause));
        }
        Ok(spectrum)
    }
}

#[async_trait]
impl Control for Sweeper {
    fn driver(&mut self) -> &mut dyn Driver {
        self.analyser.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        let covered = self.analyser.covers(self.first_channel, self.first_channel);
        covered.map_err(|why| Fault::Unsuitable(format!("the grid is out of its range: {why}")))?;
        self.analyser.try_out(link, self.first_channel).await?;
        Ok(format!("resolution {:.2}", self.resolution()))
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        if !self.prepared {
            self.analyser.prepare(link).await?;
            self.prepared = true;
        }
        Ok(())
    }

    fn forget(&mut self) {
        self.prepared = false;
    }

    fn settings(&self) -> Value {
        json!({"resolution_ghz": self.resolution(), "saturation_dbm": self.saturation})
    }
}

pub struct PowerMeter {
    pub meters: Span<dyn Meter>,
    /// The meter, and its port, for each of the chip's outputs.
    ports: Vec<(usize, usize)>,
    averaging_s: f64,
    /// The laser's wavelength, and the one that the meter corrects for.
    pub wavelength: Nanometres,
    prepared_for: Option<Nanometres>,
    pub readings: u64,
    pub is_behind_switch: bool,
}

impl PowerMeter {
    pub fn new(meters: Span<dyn Meter>, setup: &Setup) -> Self {
        Self {
            ports: (setup.wiring.meter.iter().map(|&port| meters.locate(port))).collect(),
            meters,
            averaging_s: setup.timing.meter_averaging_s,
            wavelength: setup.first_channel.into(),
            prepared_for: None,
            readings: 0,
            is_behind_switch: setup.wiring.meter_behind_switch,
        }
    }

    /// In the order of the chip's outputs.
    pub async fn read(&mut self, link: &mut Link) -> Reply<Vec<Milliwatts>> {
        self.readings += 1;
        let mut all = Vec::new();
        for at in self.meters.boxes() {
            all.push(self.meters.turn_to(link, at).read(link).await?);
        }
        self.wired(&all)
    }

    /// Out of what each meter has for each of its ports, that of each of the chip's outputs.
    pub fn wired<T: Clone>(&self, all: &[Vec<T>]) -> Reply<Vec<T>> {
        let wired = |&(at, port): &(usize, usize)| {
            let value = all[at].get(port.wrapping_sub(1));
            value.cloned().ok_or_else(|| no_port(port))
        };
        self.ports.iter().map(wired).collect()
    }
}

pub fn no_port(port: usize) -> Fault {
    Fault::Unsuitable(format!("the wiring uses port {port}, which it lacks"))
}

#[async_trait]
impl Control for PowerMeter {
    fn driver(&mut self) -> &mut dyn Driver {
        &mut self.meters
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        for &(at, port) in &self.ports {
            if port > self.meters.turn_to(link, at).ports() {
                return Err(no_port(port));
            }
        }
        for at in self.meters.boxes() {
            self.meters.turn_to(link, at).try_out(link).await?;
        }
        let ports: usize = self.meters.drivers.iter().map(|meter| meter.ports()).sum();
        Ok(format!("{ports} ports"))
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        let near = |set: Nanometres| (set.0 - self.wavelength.0).abs() <= METER_FOLLOWS_NM;
        if !self.prepared_for.is_some_and(near) {
            for at in self.meters.boxes() {
                let meter = self.meters.turn_to(link, at);
                if self.prepared_for.is_none() {
                    meter.prepare(link, self.averaging_s).await?;
                }
                meter.set_wavelength(link, self.wavelength).await?;
            }
            self.prepared_for = Some(self.wavelength);
        }
        Ok(())
    }

    async fn watch(&mut self, link: &mut Link) -> Reply {
        for at in self.meters.boxes() {
            self.meters.turn_to(link, at).confirm(link).await?;
        }
        Ok(())
    }

    fn forget(&mut self) {
        self.prepared_for = None;
    }

    fn settings(&self) -> Value {
        json!({"wavelength_nm": self.prepared_for, "averaging_s": self.averaging_s})
    }
}
