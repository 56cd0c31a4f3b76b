//! The chip as a person sets it: one heater at a time, with or without a calibration.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use synfab_drivers::{Role, Tones};
use synfab_model::benes::State;
use synfab_model::chip::Part;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz, Milliamps, Milliwatts, Volts};

use crate::controls::Controls;
use crate::dataset::{Purpose, Task, Value};
use crate::error::{Result, reject};
use crate::rig::Rig;

/// Under this share of its highest voltage, a heater's current says too little of its resistance.
const TELLING: f64 = 0.1;
/// A heater with this many times the profile's resistance draws next to no current.
const OPEN: f64 = 30.0;

/// The parts that were given a state or a detuning, and not a power.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Holds {
    pub mzis: BTreeMap<usize, State>,
    pub rings: BTreeMap<usize, f64>,
}

impl Holds {
    pub fn release(&mut self, part: Part) {
        match part {
            Part::Mzi(mzi) => drop(self.mzis.remove(&mzi)),
            Part::Ring(ring) => drop(self.rings.remove(&ring)),
        }
    }

    fn has(&self, part: Part) -> bool {
        match part {
            Part::Mzi(mzi) => self.mzis.contains_key(&mzi),
            Part::Ring(ring) => self.rings.contains_key(&ring),
        }
    }
}

/// The laser, and the ports that the switches reach.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Light {
    pub on: bool,
    pub ghz: f64,
    pub dbm: f64,
    pub input: Option<usize>,
    pub output: Option<usize>,
}

impl Controls {
    /// Each heater's true power, by the resistances that are known.
    pub fn heater_powers_mw(&self, volts: &[Volts]) -> Vec<f64> {
        self.heaters.powers_mw(volts)
    }

    /// Whether its heater can put `part` in a state or at a detuning.
    pub fn can_hold(&self, part: Part) -> bool {
        let is_live = |ring| self.live_rings().contains(&ring);
        !self.map.held[self.chip.element(part)]
            && !matches!(part, Part::Ring(ring) if !is_live(ring))
    }

    /// `volts`, with the heaters in `powers_mw` at those powers and the parts in `holds` in place.
    pub fn volts_with(
        &self,
        volts: &[Volts],
        powers_mw: &BTreeMap<usize, f64>,
        holds: &Holds,
    ) -> Result<Vec<Volts>> {
        let mut all_mw = self.heaters.powers_mw(volts);
        powers_mw
            .iter()
            .for_each(|(&heater, &mw)| all_mw[heater] = mw);
        let (mut placed, mut states) = (self.clone(), self.resting_states());
        holds
            .mzis
            .iter()
            .for_each(|(&mzi, &state)| states[mzi] = state);
        holds
            .rings
            .iter()
            .for_each(|(&ring, &ghz)| placed.detunings_ghz[ring] = ghz);
        let mut targets = placed.targets(&states, &self.heaters.most_mw(&self.chip, &all_mw));
        targets.retain(|it| holds.has(self.chip.part(it.element)));
        self.map.approach(targets.clone(), &mut all_mw)?;
        let moves = |heater: usize| {
            powers_mw.contains_key(&heater) || targets.iter().any(|it| it.heater == heater)
        };
        let each = self
            .heaters
            .volts(&self.chip, &all_mw)
            .into_iter()
            .enumerate();
        Ok(Vec::from_iter(each.map(|(heater, new)| {
            if moves(heater) { new } else { volts[heater] }
        })))
    }

    /// Whether a reading at `volts` would tell this heater's resistance.
    pub fn is_telling(&self, heater: usize, volts: &[Volts]) -> bool {
        volts[heater].0 >= TELLING * self.chip.most_volts(heater)
    }

    /// Takes in the resistance that `heater` showed with the heaters at `volts`.
    pub fn learn_resistance(
        &mut self,
        heater: usize,
        volts: &[Volts],
        (read, current): (Volts, Milliamps),
    ) -> Result {
        let across_v = read.0 - self.heaters.return_v(&self.heaters.powers_mw(volts));
        let (ohm, power_mw) = (1e3 * across_v / current.0, across_v * current.0);
        if !(0.0..OPEN * self.chip.heaters[heater].least_ohm).contains(&ohm) {
            reject!(
                "{} reads {read:.3} and only {current:.3}: look at its cable and bond wires",
                self.chip.heater_name(heater)
            );
        }
        self.heaters.learn_current(heater, volts[heater], current);
        self.heaters.cold_ohm[heater] += ohm - self.heaters.ohm(heater, power_mw);
        Ok(())
    }
}

impl Rig {
    /// What the heaters were last programmed for; `None` if they were set otherwise since.
    pub fn holds(&self) -> Option<Holds> {
        let rings = self.chip.ring_waveguides().into_iter();
        (!self.states().is_empty()).then(|| Holds {
            mzis: self.states().iter().copied().enumerate().collect(),
            rings: rings.map(|ring| (ring, self.detuning_ghz(ring))).collect(),
        })
    }

    pub fn light_now(&self) -> Light {
        Light {
            on: self.setting.laser_ghz.is_some(),
            ghz: self.bench.laser_dial().0,
            dbm: self.bench.laser_power().0,
            input: self.bench.selected(Role::InputSwitch),
            output: self.bench.selected(Role::OutputSwitch),
        }
    }

    /// Takes in the light as the instruments have it, and `tones` if the AWG seems to play them.
    pub async fn take_stock(&mut self, tones: Option<(f64, &[Tones])>) -> Result {
        let on = self.bench.find_laser().await?;
        let light = self.light_now();
        (self.setting.laser_ghz, self.setting.laser_dbm) =
            (on.then_some(light.ghz), on.then_some(light.dbm));
        (self.setting.input, self.setting.output) = (light.input, light.output);
        if let Some((ghz, tones)) = tones.filter(|_| self.bench.plays_as_found())
            && self.bench.seems_to_play(Gigahertz(ghz), tones).await?
        {
            (self.setting.fundamental_ghz, self.setting.tones) = (Some(ghz), tones.to_vec());
        }
        Ok(())
    }

    /// Writes only what differs. The laser goes off first, and on last.
    pub async fn shine(&mut self, light: Light) -> Result {
        let now = self.light_now();
        if now.on && !light.on {
            self.laser_off().await?;
        }
        if let Some(input) = light.input.filter(|_| light.input != now.input) {
            self.select_input(input).await?;
        }
        if let Some(output) = light.output.filter(|_| light.output != now.output) {
            self.select_output(output).await?;
        }
        if (light.ghz, light.dbm) != (now.ghz, now.dbm) || (light.on && !now.on) {
            self.bench.choose_laser_power(Some(Dbm(light.dbm)))?;
            match light.on {
                true => self.light(light.ghz).await?,
                false => drop(self.bench.tune_laser(Gigahertz(light.ghz)).await?),
            }
        }
        Ok(())
    }

    /// A point of a sweep, as the meter reads it.
    pub async fn sweep_point(&mut self) -> Result<Vec<Milliwatts>> {
        self.purpose = Purpose::of(Task::Sweep, None, 0);
        let read = self.bench.read_meter().await?;
        self.record(Value::Meter(read.clone()), None)?;
        Ok(read)
    }

    /// A whole sweep of the laser, in one pass.
    pub async fn sweep_scan(
        &mut self,
        range_ghz: [f64; 2],
        step_ghz: f64,
    ) -> Result<Vec<Spectrum>> {
        self.purpose = Purpose::of(Task::Sweep, None, 0);
        self.scan(range_ghz, step_ghz).await
    }

    /// A point of a sweep, as the analyser sees it.
    pub async fn sweep_trace(&mut self, [start, stop]: [Gigahertz; 2]) -> Result<Spectrum> {
        self.purpose = Purpose::of(Task::Sweep, None, 0);
        let trace = self.bench.sweep(start, stop).await?;
        self.record(Value::Sweep(Vec::new()), Some(&trace))?;
        Ok(trace)
    }
}
