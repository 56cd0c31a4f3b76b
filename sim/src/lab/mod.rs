//! The chip on its table: what the instruments are doing to it now.

mod heaters;
mod light;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::bench::Options;
use crate::chip::heat::Warmth;
use crate::chip::{Chip, RingModel};
use crate::clock::SimClock;
use crate::defect::Defect;
use crate::layout::{Layout, Side};
use crate::tones::Tones;
use crate::watchdog::{Watchdog, raise};
pub use light::{Line, Scene};

pub const AWG_CHANNELS: usize = 4;
const THERMAL_TIME_CONSTANT_S: f64 = 0.005;
const LASER_STEP_S: f64 = 0.1;
const SWITCH_MOVE_S: f64 = 0.05;
/// What asking a busy instrument costs, so that a client that polls without pause still gets on.
const POLL_S: f64 = 0.001;

/// A setting that takes a while to change.
#[derive(Clone, Copy)]
struct Moving<T> {
    meanwhile: T,
    target: T,
    arrives_s: f64,
}

impl<T: Copy> Moving<T> {
    fn still(value: T) -> Self {
        Self {
            meanwhile: value,
            target: value,
            arrives_s: 0.0,
        }
    }

    fn at(&self, now_s: f64) -> T {
        if now_s < self.arrives_s {
            self.meanwhile
        } else {
            self.target
        }
    }
}

pub struct Lab {
    pub layout: Layout,
    pub chip: Chip,
    pub clock: SimClock,
    pub defects: Vec<Defect>,
    pub started_s: f64,
    /// When the last command that alters the light took, or will take, effect.
    pub changed_s: f64,
    pub settles_at_once: bool,
    pub switches: crate::twins::Switches,
    ring_model: RingModel,
    noise: ChaCha8Rng,
    record: Watchdog,
    warmth: Warmth,
    /// Each heater's voltage, and when it last changed.
    heater_drive: Vec<(f64, f64)>,
    rf: [Option<Tones>; AWG_CHANNELS],
    laser_mw: f64,
    laser_dial_ghz: Moving<f64>,
    /// The fibre that is lit, and the one that the analyser sees.
    fibres: [Moving<Option<usize>>; 2],
}

impl Lab {
    pub fn new(layout: Layout, options: &Options) -> Self {
        let chip = Chip::draw(options.seed, &layout);
        let clock = SimClock::starting_at(options.start_s);
        let now_s = clock.now_s();
        let heaters = chip.heaters.len();
        // Later runs on one chip see other noise.
        let mut noise = ChaCha8Rng::seed_from_u64(options.seed);
        noise.set_stream(!now_s.to_bits());
        let time_constant_s = f64::from(!options.settles_at_once) * THERMAL_TIME_CONSTANT_S;
        Self {
            defects: options.defects.clone(),
            started_s: now_s,
            changed_s: now_s,
            settles_at_once: options.settles_at_once,
            switches: Default::default(),
            ring_model: options.ring_model,
            noise,
            record: Watchdog {
                heater_peak_mw: vec![0.0; heaters],
                ..Watchdog::default()
            },
            warmth: Warmth::cold(heaters, time_constant_s),
            heater_drive: vec![(0.0, f64::NEG_INFINITY); heaters],
            rf: [None; AWG_CHANNELS],
            laser_mw: 0.0,
            laser_dial_ghz: Moving::still(layout.centre_ghz),
            fibres: [Moving::still(Some(0)); 2],
            layout,
            chip,
            clock,
        }
    }

    pub fn now_s(&self) -> f64 {
        self.clock.now_s()
    }

    /// Starts work that goes on in the background, and says when it ends.
    pub fn begin(&mut self, seconds: f64) -> f64 {
        if self.settles_at_once {
            self.clock.advance(seconds);
            self.now_s()
        } else {
            self.now_s() + seconds
        }
    }

    /// Answers a client that asks whether work that ends at `ends_s` is done.
    pub fn poll(&mut self, ends_s: f64) -> bool {
        let done = self.now_s() >= ends_s;
        if !done {
            self.clock.advance(POLL_S);
        }
        done
    }

    pub fn wait_until(&mut self, ends_s: f64) {
        if self.now_s() < ends_s {
            // A microsecond more outweighs the rounding of large times.
            self.clock.advance(ends_s - self.now_s() + 1e-6);
        }
    }

    /// A draw of normal noise.
    pub fn noise(&mut self, deviation: f64) -> f64 {
        deviation * self.noise.sample::<f64, _>(StandardNormal)
    }

    pub fn has(&self, defect: Defect) -> bool {
        self.defects.contains(&defect)
    }

    fn changes_at(&mut self, at_s: f64) {
        raise(&mut self.changed_s, at_s);
    }

    pub fn set_rf(&mut self, channel: usize, tones: Option<Tones>) {
        self.rf[channel] = tones;
        raise(&mut self.record.rf_peak_v, tones.map_or(0.0, |t| t.peak_v));
        self.changes_at(self.now_s());
    }

    /// 0 is dark.
    pub fn set_laser_mw(&mut self, power_mw: f64) {
        self.laser_mw = power_mw;
        raise(&mut self.record.laser_peak_mw, power_mw);
        self.changes_at(self.now_s());
    }

    /// The light stays where it was until the time returned.
    pub fn tune_laser(&mut self, dial_ghz: f64) -> f64 {
        self.laser_dial_ghz = Moving {
            meanwhile: self.laser_dial_ghz.at(self.now_s()),
            target: dial_ghz,
            arrives_s: self.begin(LASER_STEP_S),
        };
        self.changes_at(self.laser_dial_ghz.arrives_s);
        self.laser_dial_ghz.arrives_s
    }

    /// Puts the laser at `dial_ghz` with no delay, as when it is powered up.
    pub fn park_laser(&mut self, dial_ghz: f64) {
        self.laser_dial_ghz = Moving::still(dial_ghz);
    }

    /// Moves a switch, which is dark until the time returned.
    pub fn switch_fibre(&mut self, side: Side, fibre: Option<usize>) -> f64 {
        let arrives_s = self.begin(SWITCH_MOVE_S);
        self.fibres[side as usize] = Moving {
            meanwhile: None,
            target: fibre,
            arrives_s,
        };
        self.changes_at(arrives_s);
        arrives_s
    }

    pub fn plug_fibre(&mut self, side: Side, fibre: Option<usize>) {
        self.fibres[side as usize] = Moving::still(fibre);
        self.changes_at(self.now_s());
    }

    pub fn watchdog(&self) -> Watchdog {
        Watchdog {
            rf_off: self.rf.iter().flatten().all(|tones| tones.peak_v == 0.0),
            laser_off: self.laser_mw == 0.0,
            heaters_off: self.heater_drive.iter().all(|&(volts, _)| volts == 0.0),
            ..self.record.clone()
        }
    }
}
