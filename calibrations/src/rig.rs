//! The bench as the procedures use it: every reading goes into the notebook.

use serde::{Deserialize, Serialize};
use synfab_drivers::{Bench, Tones};
use synfab_model::benes::State;
use synfab_model::ring::ORDERS;
use synfab_model::spectrum::{LineShape, Spectrum, SpectrumError};
use synfab_model::units::{Gigahertz, Milliamps, Milliwatts, Volts, from_db, to_db};

use crate::chip::Chip;
use crate::controls::Controls;
use crate::error::{Error, Result, reject};
use crate::fabric::{BENES, RING_STAGE};
use crate::notebook::{Notebook, Reading, Setting, Value};

/// An analyser that sees this much less than the meter says is there, is not on that output.
const MISSING_DB: f64 = 12.0;

pub struct Rig {
    pub bench: Bench,
    pub chip: Chip,
    notebook: Box<dyn Notebook>,
    setting: Setting,
    states: Vec<State>,
    /// With the analyser's dial minus the laser's.
    line_shape: Option<(LineShape, f64)>,
}

/// The power in one channel, which may lie outside the band.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Level {
    pub channel: i32,
    pub power: f64,
    /// Nothing was seen, and `power` is the floor.
    pub upper_bound: bool,
}

/// The lines of one sweep.
#[derive(Clone, Debug)]
pub struct Comb {
    /// In mW at the analyser.
    pub levels: Vec<Level>,
    /// What left the chip on that output, by the meter, if there is one.
    pub output_mw: Option<f64>,
}

impl Comb {
    pub fn total_mw(&self) -> f64 {
        let seen = self.levels.iter().filter(|level| !level.upper_bound);
        seen.map(|level| level.power).sum()
    }

    pub fn level(&self, channel: i32) -> Option<&Level> {
        self.levels.iter().find(|level| level.channel == channel)
    }

    /// The share of the light that is in `channel`.
    pub fn share(&self, channel: i32) -> f64 {
        self.level(channel).map_or(0.0, |level| level.power) / self.total_mw()
    }
}

impl Rig {
    pub fn new(bench: Bench, chip: Chip, notebook: Box<dyn Notebook>) -> Self {
        Self {
            bench,
            chip,
            notebook,
            setting: Setting::default(),
            states: Vec::new(),
            line_shape: None,
        }
    }

    pub fn setting(&self) -> &Setting {
        &self.setting
    }

    /// What the switches were last programmed to; empty if they were not.
    pub fn states(&self) -> &[State] {
        &self.states
    }

    pub fn expect(&mut self, readings: usize) {
        self.notebook.expect(readings);
    }

    /// Notes that the bench was put in its safe state.
    pub fn forget_setting(&mut self) {
        self.setting = Setting::default();
        self.states.clear();
    }

    fn record(&mut self, value: Value) -> Result {
        self.setting.heaters_v = self.bench.heater_volts().to_vec();
        let reading = Reading {
            time_s: self.bench.clock().now_s(),
            setting: &self.setting,
            value,
        };
        self.notebook.record(&reading).map_err(Error::Notebook)
    }

    pub(crate) async fn heat(&mut self, volts: &[Volts]) -> Result {
        self.states.clear();
        Ok(self.bench.set_heaters(volts).await?)
    }

    pub(crate) async fn read_heaters(&mut self) -> Result<Vec<(Volts, Milliamps)>> {
        let read = self.bench.read_heaters().await?;
        self.record(Value::Heaters(&read))?;
        Ok(read)
    }

    /// Sets the switches, and holds the rings on the grid against the heat that this moves.
    pub async fn program(&mut self, controls: &Controls, states: &[State]) -> Result {
        let volts = controls.volts(states)?;
        if !volts.is_empty() {
            self.heat(&volts).await?;
        }
        self.states = states.to_vec();
        Ok(())
    }

    /// Turns the laser on at this dial value, and returns the one that it took.
    pub async fn shine_at(&mut self, dial_ghz: f64) -> Result<f64> {
        let taken = self.bench.tune_laser(Gigahertz(dial_ghz)).await?.0;
        if self.setting.laser_ghz.is_none() {
            self.bench.laser_on().await?;
        }
        self.setting.laser_ghz = Some(taken);
        Ok(taken)
    }

    pub async fn laser_off(&mut self) -> Result {
        self.setting.laser_ghz = None;
        Ok(self.bench.laser_off().await?)
    }

    pub fn launched_mw(&self) -> f64 {
        Milliwatts::from(self.bench.laser_power()).0
    }

    /// Returns the fundamental that is really played. Tones without amplitude turn the RF off.
    pub async fn play(&mut self, fundamental_ghz: f64, tones: &[Tones]) -> Result<f64> {
        if tones
            .iter()
            .flat_map(|t| t.volts)
            .all(|volts| volts.0 == 0.0)
        {
            self.rf_off().await?;
            return Ok(fundamental_ghz);
        }
        let played = self.bench.play(Gigahertz(fundamental_ghz), tones).await?.0;
        self.setting.fundamental_ghz = Some(played);
        self.setting.tones = tones.to_vec();
        Ok(played)
    }

    pub async fn rf_off(&mut self) -> Result {
        self.setting.fundamental_ghz = None;
        self.setting.tones.clear();
        Ok(self.bench.rf_off().await?)
    }

    /// The profile's test amplitude in the first `orders` tones of every group.
    pub(crate) fn test_tones(&self, orders: usize) -> Vec<Tones> {
        let volts = self
            .chip
            .test_tone_v
            .min(self.chip.rf_peak_v / ORDERS as f64);
        let tones = |channel| Tones {
            channel,
            volts: std::array::from_fn(|l| Volts(if l < orders { volts } else { 0.0 })),
            phase_rad: [0.0; ORDERS],
        };
        self.chip
            .groups
            .iter()
            .map(|g| tones(g.awg_channel))
            .collect()
    }

    pub async fn select_input(&mut self, input: usize) -> Result {
        self.bench.select_input(input).await?;
        self.setting.input = Some(input);
        Ok(())
    }

    pub async fn select_output(&mut self, output: usize) -> Result {
        self.bench.select_output(output).await?;
        self.setting.output = Some(output);
        Ok(())
    }

    /// Sends the laser through `ring` and on to the analyser, with the switches as they are.
    pub async fn look_at(&mut self, ring: usize) -> Result {
        let through = |input| {
            let route = BENES.route_under(input, &self.states);
            (route.waveguides[RING_STAGE] == ring).then(|| (input, route.output()))
        };
        let found = match self.chip.has_fabric {
            false => Some((0, 0)),
            true if self.states.is_empty() => None,
            true => (0..BENES.ports()).find_map(through),
        };
        let Some((input, output)) = found else {
            reject!("the switches are not programmed");
        };
        self.select_input(input).await?;
        self.select_output(output).await
    }

    /// Programs the switches for a look at `ring`, and takes it. Where a person moves the fibres,
    /// the switches do as much of the steering as they can.
    pub async fn steer_to(&mut self, controls: &Controls, ring: usize) -> Result {
        let states = match (self.bench.has_manual_switch(), self.chip.has_fabric) {
            (true, true) => controls.states_through(ring, self.setting.input, self.setting.output),
            _ => controls.resting_states(),
        };
        self.program(controls, &states).await?;
        self.look_at(ring).await
    }

    /// `rings` in the order that moves the input fibre least: an input reaches half of them.
    pub fn in_order(&self, rings: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let mut rings: Vec<_> = rings.into_iter().collect();
        if self.bench.has_manual_switch() && self.chip.has_fabric {
            let input = self.setting.input.unwrap_or(0);
            rings.sort_by_key(|&ring| {
                (BENES.routes(input, 0)).all(|route| route.waveguides[RING_STAGE] != ring)
            });
        }
        rings
    }

    /// The power that leaves each output, in mW before the taps.
    pub async fn read_outputs(&mut self) -> Result<Vec<f64>> {
        let read = self.bench.read_meter().await?;
        self.record(Value::Meter(&read))?;
        let tap = from_db(self.chip.tap_db);
        Ok(read.iter().map(|power| power.0.max(0.0) * tap).collect())
    }

    async fn sweep(&mut self) -> Result<Spectrum> {
        let (chip, swept) = (&self.chip, self.chip.swept_channels());
        // The same span every time, with room for both dials' errors and a ring off the grid.
        let edge = |channel: i32| {
            Gigahertz(chip.first_channel_ghz + f64::from(channel) * chip.nominal_fsr_ghz)
        };
        let (start, stop) = (edge(swept.start() - 2), edge(swept.end() + 2));
        let spectrum = self.bench.sweep(start, stop).await?;
        self.record(Value::Sweep(&spectrum))?;
        Ok(spectrum)
    }

    /// Learns the analyser's line shape from a laser line between two resonances, where the ring
    /// passes it whole, and returns its power in mW.
    pub async fn reference(&mut self, controls: &Controls) -> Result<f64> {
        let middle = (self.chip.channels as i32 - 1) / 2;
        let dial_ghz = controls.dial_ghz(middle) + controls.fsr_ghz / 2.0;
        let laser_ghz = self.shine_at(dial_ghz).await?;
        let spectrum = self.sweep().await?;
        let shape = match LineShape::from_reference(&spectrum, controls.fsr_ghz) {
            Err(SpectrumError::NoLine) => return Err(self.dark_analyser()),
            other => other?,
        };
        let (peak_mw, dial_error_ghz) = (shape.peak_mw(), shape.centre_ghz() - laser_ghz);
        self.compare_with_meter(peak_mw).await?;
        if dial_error_ghz.abs() > controls.fsr_ghz {
            reject!(
                "the analyser shows the laser {dial_error_ghz:+.1} GHz from where it was set, \
                 more than a channel; calibrate the wavelength of one of them"
            );
        }
        self.line_shape = Some((shape, dial_error_ghz));
        Ok(peak_mw)
    }

    /// Puts the laser `detuning_ghz` above `channel` and reads every line. Also returns the
    /// detuning that the laser took.
    pub async fn comb(
        &mut self,
        controls: &Controls,
        channel: usize,
        detuning_ghz: f64,
    ) -> Result<(Comb, f64)> {
        if self.line_shape.is_none() {
            // Once in a process, the RF pauses: sidebands would spoil the line's shape.
            let (fundamental_ghz, tones) =
                (self.setting.fundamental_ghz, self.setting.tones.clone());
            self.rf_off().await?;
            self.reference(controls).await?;
            if let Some(fundamental_ghz) = fundamental_ghz {
                self.play(fundamental_ghz, &tones).await?;
            }
        }
        let channel = channel as i32;
        let laser_ghz = self
            .shine_at(controls.dial_ghz(channel) + detuning_ghz)
            .await?;
        let spectrum = self.sweep().await?;
        let Some((shape, dial_error_ghz)) = &self.line_shape else {
            return Err(self.dark_analyser());
        };
        let swept = self.chip.swept_channels();
        let lines = shape.lines(
            &spectrum,
            laser_ghz + dial_error_ghz,
            self.setting.fundamental_ghz.unwrap_or(controls.fsr_ghz),
            swept.start() - channel..=swept.end() - channel,
        )?;
        let levels = lines.iter().map(|line| Level {
            channel: channel + line.step,
            power: line.power_mw,
            upper_bound: line.is_upper_bound(),
        });
        let mut comb = Comb {
            levels: levels.collect(),
            output_mw: None,
        };
        comb.output_mw = self.compare_with_meter(comb.total_mw()).await?;
        Ok((comb, laser_ghz - controls.dial_ghz(channel)))
    }

    async fn compare_with_meter(&mut self, analyser_mw: f64) -> Result<Option<f64>> {
        if analyser_mw <= 0.0 {
            return Err(self.dark_analyser());
        }
        if !self.bench.has_meter() {
            return Ok(None);
        }
        let output = self.setting.output.unwrap_or(0);
        let output_mw = self.read_outputs().await?[output];
        let missing_db = to_db(output_mw / analyser_mw);
        if missing_db > MISSING_DB {
            reject!(
                "the analyser sees {missing_db:.0} dB less light than the meter does on output {}: \
                 a dark or swapped fibre at the output switch, or a wrong `wiring.output_switch`",
                output + 1
            );
        }
        Ok(Some(output_mw))
    }

    fn dark_analyser(&self) -> Error {
        let [input, output] = [self.setting.input, self.setting.output].map(|p| p.unwrap_or(0) + 1);
        Error::Rejected(format!(
            "no light reaches the analyser from input {input} by output {output}: a dark fibre"
        ))
    }
}
