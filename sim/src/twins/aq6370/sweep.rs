//! The analyser's settings, and the sweeps that they make.

use crate::chip::{LIGHT_NM_GHZ, decibels, power_left};
use crate::lab::Lab;
use crate::twins::spectrum::Detector;

/// For each sensitivity.
const SWEEP_S: [f64; 7] = [1.0, 1.0, 1.0, 2.5, 10.0, 37.5, 0.5];
const ZEROING_S: f64 = 30.0;
const ZEROING_EVERY_S: f64 = 600.0;
pub const NO_MASK_DBM: f64 = -999.0;
const DIAL_ERROR_NM: f64 = 0.02;
const AIR_INDEX: f64 = 1.000_273;
const NO_DATA_DBM: f64 = -210.0;
pub const POINTS: std::ops::RangeInclusive<usize> = 101..=50_001;
pub const SENSITIVITIES: [&str; 7] = ["NHLD", "NAUT", "MID", "HIGH1", "HIGH2", "HIGH3", "NORMal"];
const FLOORS_DBM: [f64; 7] = [-60.0, -65.0, -72.0, -78.0, -82.0, -86.0, -65.0];
pub const TRACES: [&str; 7] = ["TRA", "TRB", "TRC", "TRD", "TRE", "TRF", "TRG"];

#[derive(Clone, Default)]
pub struct Trace {
    pub fixed: bool,
    pub wavelengths_nm: Vec<f64>,
    pub powers_mw: Vec<f64>,
    pub resolution_nm: f64,
}

/// The automatic offset, which takes the analyser away from its work.
#[derive(Clone, Copy)]
pub struct Zeroing {
    pub next_s: f64,
    /// Whether commands wait for it too, and not only sweeps.
    pub stalls: bool,
}

pub struct Analyser {
    pub level_shift_db: f64,
    pub wavelength_shift_nm: f64,
    pub between_markers: bool,
    pub external_trigger: bool,
    /// 2 lets a sweep go on only while the trigger input allows.
    pub trigger_input: usize,
    pub chopped: bool,
    pub mask_dbm: f64,
    /// `None` if it takes no time.
    pub zeroing: Option<Zeroing>,
    pub centre_nm: f64,
    pub span_nm: f64,
    pub resolution_nm: f64,
    pub sensitivity: usize,
    /// `None` is automatic.
    pub points: Option<usize>,
    pub averages: usize,
    pub double_speed: bool,
    pub in_vacuum: bool,
    pub frequency_axis: bool,
    pub linear: bool,
    pub per_nm: bool,
    pub reference_dbm: f64,
    pub auto_zero: bool,
    pub sweep_mode: usize,
    /// The bits of each binary value, or `None` for ASCII.
    pub binary: Option<usize>,
    pub active: usize,
    pub traces: [Trace; TRACES.len()],
    /// The sweep in progress: when it ends, and what it will have found.
    pub sweeping: Option<(f64, Trace)>,
    pub sweep_ended: bool,
}

impl Analyser {
    pub fn new() -> Self {
        Self {
            level_shift_db: 0.0,
            wavelength_shift_nm: 0.0,
            between_markers: false,
            external_trigger: false,
            trigger_input: 0,
            chopped: false,
            mask_dbm: NO_MASK_DBM,
            zeroing: None,
            centre_nm: 1550.0,
            span_nm: 10.0,
            resolution_nm: 0.1,
            sensitivity: 1,
            points: None,
            averages: 1,
            double_speed: false,
            in_vacuum: true,
            frequency_axis: false,
            linear: false,
            per_nm: false,
            reference_dbm: -10.0,
            auto_zero: true,
            sweep_mode: 1,
            binary: None,
            active: 0,
            traces: std::array::from_fn(|trace| Trace {
                fixed: trace > 0,
                ..Trace::default()
            }),
            sweeping: None,
            sweep_ended: false,
        }
    }

    pub fn start_nm(&self) -> f64 {
        self.centre_nm - self.span_nm / 2.0
    }

    pub fn stop_nm(&self) -> f64 {
        self.centre_nm + self.span_nm / 2.0
    }

    pub fn point_count(&self) -> usize {
        let automatic = (5.0 * self.span_nm / self.resolution_nm).round() as usize + 1;
        (self.points).unwrap_or(automatic.clamp(*POINTS.start(), *POINTS.end()))
    }

    pub fn step_nm(&self) -> f64 {
        self.span_nm / (self.point_count() - 1) as f64
    }

    /// When the zeroing that is under way at `at_s` ends, if one is.
    fn zeroing_ends_s(&self, at_s: f64) -> Option<f64> {
        let since_s = at_s - self.zeroing.filter(|_| self.auto_zero)?.next_s;
        let left_s = ZEROING_S - since_s % ZEROING_EVERY_S;
        (since_s >= 0.0 && left_s > 0.0).then_some(at_s + left_s)
    }

    pub fn stall(&self, lab: &mut Lab) {
        if self.zeroing.is_some_and(|zeroing| zeroing.stalls)
            && let Some(ends_s) = self.zeroing_ends_s(lab.now_s())
        {
            lab.wait_until(ends_s);
        }
    }

    /// The sweep sees the light as it is now, and shows it when it ends.
    pub fn start(&mut self, lab: &mut Lab) {
        let (start_nm, step_nm) = (self.start_nm(), self.step_nm());
        let wavelength = |point: usize| start_nm + point as f64 * step_nm;
        let wavelengths_nm: Vec<_> = (0..self.point_count()).map(wavelength).collect();
        let index = if self.in_vacuum { 1.0 } else { AIR_INDEX };
        let error_nm = DIAL_ERROR_NM * lab.chip.analyser_error + self.wavelength_shift_nm;
        let place = |frequency_ghz: f64| LIGHT_NM_GHZ / frequency_ghz / index + error_nm;
        let detector = Detector {
            floor_dbm: FLOORS_DBM[self.sensitivity] + 2.0 * f64::from(self.double_speed),
            ceiling_dbm: 20.0,
            averages: self.averages,
        };
        let mut trace = Trace {
            fixed: false,
            powers_mw: detector.sweep_mw(lab, &wavelengths_nm, self.resolution_nm, place),
            wavelengths_nm,
            resolution_nm: self.resolution_nm,
        };
        if self.between_markers {
            let half = trace.powers_mw.len() / 2;
            trace.powers_mw[half..].fill(0.0);
        }
        let now_s = lab.now_s();
        let late_s = self
            .zeroing_ends_s(now_s)
            .map_or(0.0, |ends_s| ends_s - now_s);
        let passes = self.averages as f64 * if self.chopped { 3.0 } else { 1.0 };
        let ends_s = match self.external_trigger || self.trigger_input == 2 {
            true => f64::INFINITY,
            false => lab.begin(late_s + SWEEP_S[self.sensitivity] * passes),
        };
        self.sweeping = Some((ends_s, trace));
    }

    pub fn finish_if_due(&mut self, lab: &mut Lab) {
        let now_s = lab.now_s();
        if let Some((_, found)) = self.sweeping.take_if(|sweep| sweep.0 <= now_s) {
            for trace in self.traces.iter_mut().filter(|trace| !trace.fixed) {
                trace.clone_from(&found);
            }
            self.sweep_ended = true;
            // Repeat and auto.
            if matches!(self.sweep_mode, 2 | 3) {
                self.start(lab);
            }
        }
    }

    /// A trace's levels in the unit of the display.
    pub fn levels(&self, trace: &Trace) -> Vec<f64> {
        let width = if self.per_nm {
            trace.resolution_nm
        } else {
            1.0
        };
        let level = |power_mw: &f64| match power_mw * power_left(-self.level_shift_db) / width {
            level if self.linear => level,
            level if level > 0.0 => decibels(level).max(self.mask_dbm),
            _ => NO_DATA_DBM.max(self.mask_dbm),
        };
        trace.powers_mw.iter().map(level).collect()
    }
}
