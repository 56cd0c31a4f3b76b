//! Readings, each with the settings behind it and what it was taken for. A fit sees nothing else
//! of the bench, so it can be run again on stored ones.

use serde::{Deserialize, Serialize};
use synfab_drivers::Tones;
use synfab_model::numbering;
use synfab_model::ring::Drive;
use synfab_model::spectrum::{Line, Spectrum};
use synfab_model::units::{Milliamps, Milliwatts, Volts, from_db};

/// Where readings go as they arrive, before any fit.
pub trait Notebook: Send {
    /// `trace` is what a sweep's lines were read from. An error stops the procedure: a reading
    /// that cannot be kept is not used.
    fn record(&mut self, reading: &Reading, trace: Option<&Spectrum>) -> Result<(), String>;

    /// About this many more readings will end the present step.
    fn expect(&mut self, readings: usize);
}

#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub time_s: f64,
    pub setting: Setting,
    pub purpose: Purpose,
    pub value: Value,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Heaters(Vec<(Volts, Milliamps)>),
    /// After the taps.
    Meter(Vec<Milliwatts>),
    /// Empty if none could be read.
    Sweep(Vec<Line>),
    /// What the meter logged of the setting's output in a swept scan. It is all in the trace.
    Scan,
}

/// What the instruments were set to. `None` is off, or not yet set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Setting {
    pub heaters_v: Vec<Volts>,
    pub laser_ghz: Option<f64>,
    pub laser_dbm: Option<f64>,
    #[serde(with = "numbering")]
    pub input: Option<usize>,
    #[serde(with = "numbering")]
    pub output: Option<usize>,
    pub fundamental_ghz: Option<f64>,
    pub tones: Vec<Tones>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    #[default]
    Check,
    Resistance,
    /// Whether every port has light.
    Ports,
    /// One MZI's heater is swept.
    Fringe,
    /// Every input at a random setting of the heaters, with the rings wherever they are.
    Survey,
    FarSurvey,
    NearSurvey,
    /// With every switch at cross in round 0, and at bar in round 1.
    Leak,
    LineShape,
    /// A ring is looked for.
    Find,
    /// It is found on a distant channel.
    Fsr,
    /// It is found after a step of its heater.
    Rate,
    /// It is looked at where it should be.
    Hold,
    /// The heater of a ring without sidebands is swept.
    Dip,
    /// The light that passes a ring out of resonance.
    Reference,
    Lines,
    Probe,
    /// A point of a sweep that a person asked for.
    Sweep,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Purpose {
    pub task: Task,
    #[serde(with = "numbering", skip_serializing_if = "Option::is_none")]
    pub ring: Option<usize>,
    /// Readings of one task, ring and round belong together.
    pub round: usize,
    /// How many channels above the first the laser stands.
    pub channel_offset: i32,
    /// The detuning that was asked for.
    pub detuning_ghz: f64,
    /// What each RF group is to get.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub drives: Vec<Drive>,
}

impl Purpose {
    pub fn of(task: Task, ring: Option<usize>, round: usize) -> Self {
        Self {
            task,
            ring,
            round,
            ..Self::default()
        }
    }
}

/// What one landing of the laser showed: a sweep, a reading of the meter, or both. Powers are
/// over the laser's.
#[derive(Clone, Debug, PartialEq)]
pub struct Look {
    pub time_s: f64,
    pub setting: Setting,
    pub purpose: Purpose,
    pub laser_ghz: f64,
    pub lines: Vec<Line>,
    /// What left the chip on the chosen output, by the meter.
    pub output: Option<f64>,
}

impl Look {
    /// The lines that stand above the floor, together.
    pub fn seen(&self) -> f64 {
        let seen = self.lines.iter().filter(|line| !line.is_upper_bound());
        seen.map(|line| line.power_mw).sum()
    }

    pub fn total(&self) -> f64 {
        self.output.unwrap_or_else(|| self.seen())
    }

    pub fn line(&self, step: i32) -> Option<&Line> {
        self.lines.iter().find(|line| line.step == step)
    }

    /// The share of the light that is `step` channels above the laser, or at most there.
    pub fn share(&self, step: i32) -> f64 {
        self.line(step).map_or(0.0, |line| line.power_mw) / self.seen()
    }

    /// The share of the light that has left the laser's channel.
    pub fn converted(&self) -> f64 {
        let carrier = self.line(0).filter(|line| !line.is_upper_bound());
        1.0 - carrier.map_or(0.0, |line| line.power_mw) / self.seen()
    }
}

/// The readings of one step, in the order in which they were taken.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dataset {
    pub readings: Vec<Reading>,
    /// The nominal loss of the taps that feed the meter.
    pub tap_db: f64,
}

impl Reading {
    fn launched_mw(&self) -> f64 {
        from_db(self.setting.laser_dbm.unwrap_or(0.0))
    }
}

impl Dataset {
    pub fn of(&self, task: Task) -> impl Iterator<Item = &Reading> {
        self.readings
            .iter()
            .filter(move |reading| reading.purpose.task == task)
    }

    /// The share of the laser's power that leaves each output; empty unless the meter was read.
    pub fn outputs(&self, reading: &Reading) -> Vec<f64> {
        let Value::Meter(powers) = &reading.value else {
            return Vec::new();
        };
        let scale = from_db(self.tap_db) / reading.launched_mw();
        powers
            .iter()
            .map(|power| power.0.max(0.0) * scale)
            .collect()
    }

    /// Those of the rings, from the reading at `first` on.
    pub fn looks_from(&self, first: usize) -> Vec<Look> {
        let mut looks: Vec<Look> = Vec::new();
        let mut after_sweep = false;
        for reading in &self.readings[first..] {
            let (Some(laser_ghz), false) = (
                reading.setting.laser_ghz,
                reading.purpose.task == Task::LineShape,
            ) else {
                after_sweep = false;
                continue;
            };
            let output = self
                .outputs(reading)
                .get(reading.setting.output.unwrap_or(0))
                .copied();
            let lines = match &reading.value {
                Value::Sweep(lines) => lines.as_slice(),
                _ => &[],
            };
            let relative = |line: &Line| Line {
                power_mw: line.power_mw / reading.launched_mw(),
                floor_mw: line.floor_mw / reading.launched_mw(),
                ..*line
            };
            match looks.last_mut() {
                Some(last)
                    if after_sweep && output.is_some() && last.purpose == reading.purpose =>
                {
                    last.output = output;
                }
                _ => looks.push(Look {
                    time_s: reading.time_s,
                    setting: reading.setting.clone(),
                    purpose: reading.purpose.clone(),
                    laser_ghz,
                    lines: lines.iter().map(relative).collect(),
                    output,
                }),
            }
            after_sweep = !lines.is_empty();
        }
        looks.retain(|look| look.total() > 0.0 && (look.lines.is_empty() || look.seen() > 0.0));
        looks
    }

    /// Those of `ring` that served one of `tasks`.
    pub fn looks(&self, ring: usize, tasks: &[Task]) -> Vec<Look> {
        let mut looks = self.looks_from(0);
        looks.retain(|look| look.purpose.ring == Some(ring) && tasks.contains(&look.purpose.task));
        looks
    }
}
