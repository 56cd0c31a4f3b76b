//! The course of a laser's continuous sweep, whoever made the laser.

use crate::chip::LIGHT_NM_GHZ;
use crate::lab::Lab;

const SPAN_NM: f64 = 10.0;
const STEP_NM: f64 = 0.137;

/// No source times these: going to the start, and coming to rest after the end.
const PREPARING_S: f64 = 1.5;
const STOPPING_S: f64 = 1.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Idle,
    Preparing,
    /// For its start trigger.
    Waiting,
    Running,
    /// Its cycles have no end.
    Endless,
}

pub struct Pass {
    pub start_nm: f64,
    pub stop_nm: f64,
    pub step_nm: f64,
    pub nm_per_s: f64,
    /// 0 is without end.
    pub cycles: usize,
    pub waits_for_trigger: bool,
    /// Infinite from its start until it runs.
    pub ends_s: f64,
    ready_s: f64,
    /// The wavelength at each trigger of the last one.
    pub log_nm: Vec<f64>,
}

impl Pass {
    pub fn new(cycles: usize) -> Self {
        Self {
            start_nm: 1530.0,
            stop_nm: 1570.0,
            step_nm: 0.01,
            nm_per_s: 10.0,
            cycles,
            waits_for_trigger: false,
            ends_s: 0.0,
            ready_s: 0.0,
            log_nm: Vec::new(),
        }
    }

    pub fn state(&self, now_s: f64) -> State {
        match self.ends_s {
            ends_s if now_s >= ends_s => State::Idle,
            ends_s if ends_s.is_finite() => State::Running,
            _ if self.cycles == 0 => State::Endless,
            _ if now_s < self.ready_s => State::Preparing,
            _ => State::Waiting,
        }
    }

    pub fn points(&self) -> usize {
        ((self.stop_nm - self.start_nm) / self.step_nm + 1e-6).max(0.0) as usize + 1
    }

    pub fn seconds(&self) -> f64 {
        (self.stop_nm - self.start_nm) / self.nm_per_s
    }

    /// Says whether it should now be run, without a trigger.
    pub fn begin(&mut self, lab: &mut Lab) -> bool {
        self.ends_s = f64::INFINITY;
        if self.cycles > 0 {
            self.ready_s = lab.begin(PREPARING_S);
        }
        self.cycles > 0 && !self.waits_for_trigger
    }

    /// The logged points scatter about their even places. Without `triggers` there are none.
    pub fn run(&mut self, lab: &mut Lab, triggers: bool, extra_error: f64, inside: bool) {
        let points = if triggers { self.points() } else { 0 };
        let logged = |k: usize| self.start_nm + self.step_nm * (k as f64 + lab.noise(0.05));
        self.log_nm = (0..points).map(logged).collect();
        let seconds = (self.ready_s - lab.now_s()).max(0.0) + self.seconds() + STOPPING_S;
        self.ends_s = lab.sweep_laser(&self.log_nm, seconds, extra_error, inside);
        lab.park_laser(LIGHT_NM_GHZ / self.stop_nm);
    }
}

/// Moves an endless sweep on between two commands, and gives the wavelength that it has reached.
pub fn step(nm: f64, lab: &mut Lab) -> f64 {
    let nm = 1545.0 + (nm + STEP_NM - 1545.0).rem_euclid(SPAN_NM);
    lab.park_laser(LIGHT_NM_GHZ / nm);
    nm
}
