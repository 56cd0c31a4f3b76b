//! The bench as the procedures use it: every reading goes into the notebook and the data set.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use synfab_drivers::{Bench, BenchError, Tones};
use synfab_model::benes::State;
use synfab_model::ring::ORDERS;
use synfab_model::spectrum::{LineShape, Spectrum, SpectrumError};
use synfab_model::units::{Gigahertz, Volts, to_db};

use tokio_util::sync::CancellationToken;

use crate::controls::Controls;
use crate::dataset::{Dataset, Look, Notebook, Purpose, Reading, Setting, Task, Value};
use crate::datasheet::Datasheet;
use crate::error::{Error, Result, reject};
use crate::warming::felt_mw;

/// An analyser that sees this much less than the meter says is there, is not on that output.
const MISSING_DB: f64 = 12.0;
/// An output with this share of the laser's power shows only stray light.
const DARK_DB: f64 = -45.0;
/// The lines read on each side of a laser that stands outside the band.
const OUTER_STEPS: i32 = 7;
/// The chip has forgotten any heat older than this.
const MEMORY_S: f64 = 1000.0;
/// How near to their places, in linewidths, the rings must have settled before they are looked at.
const SETTLED: f64 = 0.1;

/// The highest levels that were set. Heater powers are counted as the limits count them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Highest {
    pub heater_mw: f64,
    pub heaters_total_mw: f64,
    pub rf_peak_v: f64,
    /// Null if the laser stayed off.
    pub laser_dbm: Option<f64>,
}

impl Highest {
    /// The levels of one moment.
    pub fn of(chip: &Datasheet, heaters: &[Volts], setting: &Setting) -> Self {
        Self {
            heater_mw: chip.counted_mw(heaters).fold(0.0, f64::max),
            heaters_total_mw: chip.counted_mw(heaters).fold(0.0, |sum, mw| sum + mw),
            rf_peak_v: setting
                .tones
                .iter()
                .map(|it| chip.peak_v(it))
                .fold(0.0, f64::max),
            laser_dbm: setting.laser_dbm,
        }
    }
}

pub struct Rig {
    pub bench: Bench,
    pub chip: Arc<Datasheet>,
    /// What the next readings are for.
    pub(crate) purpose: Purpose,
    notebook: Box<dyn Notebook>,
    cancel: CancellationToken,
    data: Dataset,
    highest: Highest,
    pub(crate) setting: Setting,
    states: Vec<State>,
    /// Of the rings, by waveguide, as programmed with those states.
    detunings_ghz: Vec<f64>,
    /// The time of each change of the heaters, with the voltages that had held until then.
    heat_log: VecDeque<(f64, Vec<Volts>)>,
    /// With the analyser's dial minus the laser's.
    line_shape: Option<(LineShape, f64)>,
    /// The bench's count of slips when work began that rests on the phases between the tones.
    pinned: Option<u64>,
}

impl Rig {
    pub fn new(bench: Bench, chip: Datasheet, notebook: Box<dyn Notebook>) -> Self {
        Self {
            bench,
            purpose: Purpose::default(),
            notebook,
            cancel: CancellationToken::new(),
            data: Dataset {
                readings: Vec::new(),
                tap_db: chip.tap_db,
            },
            chip: Arc::new(chip),
            highest: Highest::default(),
            setting: Setting::default(),
            states: Vec::new(),
            detunings_ghz: Vec::new(),
            heat_log: VecDeque::new(),
            line_shape: None,
            pinned: None,
        }
    }

    /// Once `cancel` is cancelled, the work in hand stops before its next exchange or wait.
    pub fn set_cancel(&mut self, cancel: CancellationToken) {
        self.bench.set_cancel(cancel.clone());
        self.cancel = cancel;
    }

    pub fn setting(&self) -> &Setting {
        &self.setting
    }

    /// What the switches were last programmed to; empty if they were not.
    pub fn states(&self) -> &[State] {
        &self.states
    }

    /// How far off resonance `ring` was last programmed.
    pub fn detuning_ghz(&self, ring: usize) -> f64 {
        let programmed = self.detunings_ghz.get(ring);
        *programmed
            .filter(|_| !self.states.is_empty())
            .unwrap_or(&0.0)
    }

    pub fn expect(&mut self, readings: usize) {
        self.notebook.expect(readings);
    }

    /// Starts a new data set, and counts the highest levels from those that are set now.
    pub fn begin(&mut self) {
        self.data.readings.clear();
        (self.purpose, self.highest) = Default::default();
        self.note_levels();
    }

    /// The readings since [`Self::begin`].
    pub fn data(&self) -> &Dataset {
        &self.data
    }

    pub fn highest(&self) -> Highest {
        self.highest
    }

    /// With the heaters as they now stand.
    pub fn present(&self) -> Setting {
        Setting {
            heaters_v: self.bench.heater_volts().to_vec(),
            ..self.setting.clone()
        }
    }

    fn note_levels(&mut self) {
        let (highest, now) = (
            &mut self.highest,
            Highest::of(&self.chip, self.bench.heater_volts(), &self.setting),
        );
        highest.heater_mw = highest.heater_mw.max(now.heater_mw);
        highest.heaters_total_mw = highest.heaters_total_mw.max(now.heaters_total_mw);
        highest.rf_peak_v = highest.rf_peak_v.max(now.rf_peak_v);
        highest.laser_dbm = highest
            .laser_dbm
            .into_iter()
            .chain(now.laser_dbm)
            .reduce(f64::max);
    }

    /// Notes that the bench is being put in its safe state.
    pub fn forget_setting(&mut self) {
        self.log_heat();
        self.setting = Setting::default();
        self.states.clear();
    }

    pub(crate) fn record(&mut self, value: Value, trace: Option<&Spectrum>) -> Result {
        self.setting.heaters_v = self.bench.heater_volts().to_vec();
        let reading = Reading {
            time_s: self.bench.clock().now_s(),
            setting: self.setting.clone(),
            purpose: self.purpose.clone(),
            value,
        };
        self.notebook
            .record(&reading, trace)
            .map_err(Error::Notebook)?;
        self.data.readings.push(reading);
        Ok(())
    }

    fn log_heat(&mut self) {
        let now_s = self.bench.clock().now_s();
        self.heat_log
            .push_back((now_s, self.bench.heater_volts().to_vec()));
        while self
            .heat_log
            .front()
            .is_some_and(|first| first.0 < now_s - MEMORY_S)
        {
            self.heat_log.pop_front();
        }
    }

    /// Sets the heaters, with the switches taken to stay as they are.
    pub(crate) async fn trim(&mut self, volts: &[Volts]) -> Result {
        if volts != self.bench.heater_volts() || self.heat_log.is_empty() {
            self.log_heat();
            self.bench.set_heaters(volts).await?;
            self.note_levels();
        }
        Ok(())
    }

    /// Sets the heaters to anything.
    pub async fn heat(&mut self, volts: &[Volts]) -> Result {
        self.trim(volts).await?;
        self.states.clear();
        Ok(())
    }

    pub(crate) async fn read_heaters(&mut self) -> Result<Reading> {
        let read = self.bench.read_heaters().await?;
        self.record(Value::Heaters(read), None)?;
        Ok(self.data.readings[self.data.readings.len() - 1].clone())
    }

    /// Sets the switches, and holds the rings in their places against the heat that this moves.
    pub async fn program(&mut self, controls: &Controls, states: &[State]) -> Result {
        self.trim(&controls.volts(states)?).await?;
        self.states = states.to_vec();
        self.detunings_ghz.clone_from(&controls.detunings_ghz);
        Ok(())
    }

    /// Waits until the chip as a whole has felt the heaters' last changes.
    pub(crate) async fn settle(&mut self, controls: &Controls) -> Result {
        let clock = self.bench.clock();
        let total_mw = |volts: &[Volts]| controls.heaters.powers_mw(volts).iter().sum::<f64>();
        let now = (clock.now_s(), total_mw(self.bench.heater_volts()));
        let changes = self
            .heat_log
            .iter()
            .map(|(time_s, volts)| (*time_s, total_mw(volts)));
        let felt = felt_mw(changes.chain([now]), controls.warming.time_s);
        let tolerance_ghz = SETTLED * controls.least_linewidth_ghz();
        let wait_s = controls
            .warming
            .wait_s(now.1 - felt[felt.len() - 1], tolerance_ghz);
        let waited = self.cancel.run_until_cancelled(clock.sleep(wait_s)).await;
        Ok(waited.ok_or(BenchError::Cancelled)?)
    }

    /// Turns the laser on at this dial value and the profile's power, if it is not there already.
    pub async fn tune(&mut self, dial_ghz: f64) -> Result {
        self.bench.choose_laser_power(None)?;
        self.light(dial_ghz).await
    }

    /// The same at the power that the bench was last given.
    pub(crate) async fn light(&mut self, dial_ghz: f64) -> Result {
        let taken = self.bench.tune_laser(Gigahertz(dial_ghz)).await?.0;
        if !self.bench.holds_laser_on() {
            self.bench.laser_on().await?;
        }
        self.setting.laser_ghz = Some(taken);
        self.setting.laser_dbm = Some(self.bench.laser_power().0);
        self.note_levels();
        Ok(())
    }

    /// The same by a move of its own, so that it lands anew.
    async fn land(&mut self, dial_ghz: f64) -> Result {
        if self
            .setting
            .laser_ghz
            .is_some_and(|now_ghz| (now_ghz - dial_ghz).abs() < 0.015)
        {
            self.tune(dial_ghz + 1.0).await?;
        }
        self.tune(dial_ghz).await
    }

    pub async fn laser_off(&mut self) -> Result {
        (self.setting.laser_ghz, self.setting.laser_dbm) = (None, None);
        Ok(self.bench.laser_off().await?)
    }

    /// Tones without amplitude turn the RF off.
    pub async fn play(&mut self, fundamental_ghz: f64, tones: &[Tones]) -> Result {
        if tones
            .iter()
            .flat_map(|it| it.volts)
            .all(|volts| volts.0 == 0.0)
        {
            return self.rf_off().await;
        }
        let played = self.bench.play(Gigahertz(fundamental_ghz), tones).await?.0;
        self.setting.fundamental_ghz = Some(played);
        self.setting.tones = tones.to_vec();
        self.note_levels();
        Ok(())
    }

    /// From now on, the work in hand rests on the phases that separate generators have.
    pub fn pin_phases(&mut self) {
        if self.chip.free_phases {
            self.pinned.get_or_insert(self.bench.phase_slips());
        }
    }

    pub fn release_phases(&mut self) {
        self.pinned = None;
    }

    /// Whether phases that were pinned may have changed since.
    pub fn has_slipped(&self) -> bool {
        self.pinned
            .is_some_and(|slips| slips != self.bench.phase_slips())
    }

    /// A swept scan of every output, with the laser on.
    pub async fn scan(&mut self, range_ghz: [f64; 2], step_ghz: f64) -> Result<Vec<Spectrum>> {
        let traces = self
            .bench
            .scan(range_ghz.map(Gigahertz), Gigahertz(step_ghz))
            .await?;
        let watched = self.setting.output;
        let recorded = traces.iter().enumerate().try_for_each(|(output, trace)| {
            self.setting.output = Some(output);
            self.record(Value::Scan, Some(trace))
        });
        self.setting.output = watched;
        recorded.map(|()| traces)
    }

    pub async fn rf_off(&mut self) -> Result {
        self.setting.fundamental_ghz = None;
        self.setting.tones.clear();
        Ok(self.bench.rf_off().await?)
    }

    /// For each RF group, tones of the amplitudes that `volts` gives it, all in phase.
    pub(crate) fn tones(&self, volts: impl Fn(usize) -> [f64; ORDERS]) -> Vec<Tones> {
        let tones = |(group, &channel)| Tones {
            channel,
            volts: volts(group).map(Volts),
            phase_rad: [0.0; ORDERS],
        };
        self.chip
            .awg_channels
            .iter()
            .enumerate()
            .map(tones)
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
        let programmed = self.states.len() == self.chip.mzis().end;
        let inputs = (0..self.chip.ports()).filter(|_| programmed);
        let mut paths = inputs.map(|input| (input, self.chip.path(input, &self.states)));
        let Some((input, (_, output))) = paths.find(|(_, path)| path.0 == ring) else {
            reject!("the switches are not programmed");
        };
        self.select_input(input).await?;
        self.select_output(output).await
    }

    /// Programs the switches for a look at `ring`, and lets the chip settle. Where a person moves
    /// the fibres, the switches do as much of the steering as they can.
    pub async fn steer_to(&mut self, controls: &Controls, ring: usize) -> Result {
        let states = match self.bench.has_manual_switch() {
            true => controls.states_through(ring, self.setting.input, self.setting.output),
            false => controls.resting_states(),
        };
        self.program(controls, &states).await?;
        self.look_at(ring).await?;
        self.settle(controls).await
    }

    /// `rings` in the order that moves the input fibre least: an input reaches only some of them.
    pub fn in_order(&self, rings: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let mut rings: Vec<_> = rings.into_iter().collect();
        if let Some(fabric) = self.chip.fabric.filter(|_| self.bench.has_manual_switch()) {
            let input = self.setting.input.unwrap_or(0);
            rings.sort_by_key(|&ring| {
                let mut routes =
                    (0..self.chip.ports()).flat_map(|to| fabric.benes.routes(input, to));
                routes.all(|route| route.waveguides[fabric.ring_stage] != ring)
            });
        }
        rings
    }

    /// The share of the laser's power that leaves each output.
    pub async fn read_outputs(&mut self) -> Result<Vec<f64>> {
        let read = self.bench.read_meter().await?;
        self.record(Value::Meter(read), None)?;
        Ok(self
            .data
            .outputs(&self.data.readings[self.data.readings.len() - 1]))
    }

    /// With room for both dials' errors and a ring off the grid.
    async fn sweep(&mut self, channels: &RangeInclusive<i32>) -> Result<Spectrum> {
        let chip = &self.chip;
        let edge = |channel: i32| {
            Gigahertz(chip.first_channel_ghz + f64::from(channel) * chip.nominal_fsr_ghz)
        };
        let (start, stop) = (edge(channels.start() - 3), edge(channels.end() + 3));
        Ok(self.bench.sweep(start, stop).await?)
    }

    /// Once in a process, learns how the analyser draws a line. The RF pauses, since sidebands
    /// would spoil that, and the laser stands where the ring passes it whole.
    pub(crate) async fn learn_line_shape(&mut self, controls: &Controls) -> Result {
        if self.line_shape.is_some() {
            return Ok(());
        }
        let Setting {
            fundamental_ghz,
            tones,
            ..
        } = self.setting.clone();
        self.rf_off().await?;
        let clear_ghz = self.clear_ghz(controls, self.setting.input.unwrap_or(0));
        let laser_ghz = controls.dial_ghz(self.chip.middle() as i32) + clear_ghz;
        self.tune(laser_ghz).await?;
        let trace = self.sweep(&self.chip.swept_channels()).await?;
        let purpose = std::mem::replace(&mut self.purpose, Purpose::of(Task::LineShape, None, 0));
        let recorded = self.record(Value::Sweep(Vec::new()), Some(&trace));
        self.purpose = purpose;
        recorded?;
        let shape = match LineShape::from_reference(&trace, controls.fsr_ghz) {
            Err(SpectrumError::NoLine) => return Err(self.dark_analyser()),
            other => other?,
        };
        let dial_error_ghz = shape.centre_ghz() - laser_ghz;
        if dial_error_ghz.abs() > controls.fsr_ghz {
            reject!(
                "the analyser shows the laser {dial_error_ghz:+.1} GHz from where it was set, \
                 more than a channel; calibrate the wavelength of one of them"
            );
        }
        self.line_shape = Some((shape, dial_error_ghz));
        self.play(fundamental_ghz.unwrap_or(controls.fsr_ghz), &tones)
            .await
    }

    /// Lands the laser at `dial_ghz`, near `channel`, and reads every line.
    pub(crate) async fn look(
        &mut self,
        controls: &Controls,
        channel: i32,
        dial_ghz: f64,
    ) -> Result<Look> {
        self.learn_line_shape(controls).await?;
        self.purpose.channel_offset = channel;
        self.land(dial_ghz).await?;
        let swept = match (0..self.chip.channels as i32).contains(&channel) {
            true => self.chip.swept_channels(),
            false => channel - OUTER_STEPS..=channel + OUTER_STEPS,
        };
        let (first, trace) = (self.data.readings.len(), self.sweep(&swept).await?);
        let Some((shape, dial_error_ghz)) = &self.line_shape else {
            return Err(self.dark_analyser());
        };
        let lines = shape.lines(
            &trace,
            dial_ghz + dial_error_ghz,
            self.setting.fundamental_ghz.unwrap_or(controls.fsr_ghz),
            swept.start() - channel..=swept.end() - channel,
        );
        self.record(
            Value::Sweep(lines.clone().unwrap_or_default()),
            Some(&trace),
        )?;
        lines?;
        if self.bench.has_meter() {
            let outputs = self.read_outputs().await?;
            self.check_output(&outputs)?;
        }
        let look = self
            .data
            .looks_from(first)
            .pop()
            .filter(|look| !look.lines.is_empty());
        let look = look.ok_or_else(|| self.dark_analyser())?;
        let missing_db = to_db(look.total() / look.seen());
        if missing_db > MISSING_DB {
            reject!(
                "the analyser sees {missing_db:.0} dB less light than the meter does on output {}: \
                 a dark or swapped fibre at the output switch, or a wrong `wiring.output_switch`",
                self.setting.output.unwrap_or(0) + 1
            );
        }
        Ok(look)
    }

    /// Reads only how much light arrives: by the meter if there is one, which is far quicker.
    pub(crate) async fn reference(
        &mut self,
        controls: &Controls,
        channel: i32,
        dial_ghz: f64,
    ) -> Result {
        if !self.bench.has_meter() {
            return self.look(controls, channel, dial_ghz).await.map(drop);
        }
        self.purpose.channel_offset = channel;
        self.tune(dial_ghz).await?;
        self.read_outputs().await.map(drop)
    }

    /// Fails if the light leaves by another output than the one that is looked at.
    fn check_output(&self, outputs: &[f64]) -> Result {
        let [input, chosen] =
            [self.setting.input, self.setting.output].map(|port| port.unwrap_or(0));
        let strongest =
            (0..outputs.len()).fold(
                chosen,
                |top, k| if outputs[k] > outputs[top] { k } else { top },
            );
        if to_db(outputs[strongest]) > (to_db(outputs[chosen]) + MISSING_DB).max(DARK_DB) {
            reject!(
                "the light from input {} leaves by output {}, not by {}: look for swapped fibres, or \
                 run `synfab calibrate --all`",
                input + 1,
                strongest + 1,
                chosen + 1
            );
        }
        Ok(())
    }

    fn dark_analyser(&self) -> Error {
        let [input, output] = [self.setting.input, self.setting.output].map(|p| p.unwrap_or(0) + 1);
        Error::Rejected(format!(
            "no light reaches the analyser from input {input} by output {output}: a dark fibre"
        ))
    }
}
