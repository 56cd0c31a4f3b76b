//! The chip on its table: what the instruments are doing to it now.

mod combiner;
mod heaters;
mod light;
mod scene;
mod switches;
mod triggers;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::chip::heat::Warmth;
use crate::chip::{Chip, RingModel};
use crate::clock::SimClock;
use crate::defect::Defect;
use crate::effects::Effect;
use crate::layout::{Layout, Side};
use crate::options::Options;
use crate::referee::{Levels, Referee};
use crate::tones::Tones;
use crate::watchdog::{Watchdog, raise};
pub use combiner::Sine;
pub use light::Line;
pub use scene::Scene;
use switches::Switches;
pub use triggers::Triggers;

pub const AWG_CHANNELS: usize = 4;
const THERMAL_TIME_CONSTANT_S: f64 = 0.005;
const SUBSTRATE_TIME_CONSTANT_S: f64 = 10.0;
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

/// Where one move of the laser ended.
#[derive(Clone, Copy)]
struct Landing {
    dial_ghz: f64,
    miss_pm: f64,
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
    switches: Switches,
    /// The wiring's numbers for the channels of the DAC that is at work.
    pub dac: std::ops::Range<usize>,
    ring_model: RingModel,
    noise: ChaCha8Rng,
    record: Watchdog,
    /// Absent while the last user or a hand at a panel is at work.
    pub(crate) referee: Option<Referee>,
    warmth: Warmth,
    /// The whole chip, as one part that takes all the heaters' power.
    substrate: Warmth,
    /// Each heater's voltage, and when it last changed.
    heater_drive: Vec<(f64, f64)>,
    /// For each heater whose current is held: that in mA, and the voltage across the heater.
    forced: Vec<Option<(f64, f64)>>,
    /// What each CW generator sends to the combiner.
    sines: [Option<Sine>; crate::chip::ORDERS],
    /// Those of the laser's last sweep.
    pub triggers: Triggers,
    /// The voltage of the heaters' common return.
    return_v: f64,
    rf: [Option<Tones>; AWG_CHANNELS],
    amplified: [Option<Tones>; AWG_CHANNELS],
    laser_mw: f64,
    laser: Moving<Landing>,
    /// The fibre that is lit, and the one that the analyser sees.
    fibres: [Moving<Option<usize>>; 2],
    /// What each side's switch lost in its last move, beyond its mean.
    switch_scatter_db: [f64; 2],
}

impl Lab {
    pub fn new(layout: Layout, options: &Options) -> Self {
        let chip = Chip::draw(options.seed, &layout.shape, layout.grid(), &options.effects);
        let clock = SimClock::starting_at(options.start_s);
        let now_s = clock.now_s();
        let heaters = chip.heaters.len();
        // Later runs on one chip see other noise.
        let mut noise = ChaCha8Rng::seed_from_u64(options.seed);
        noise.set_stream(!now_s.to_bits());
        let lags = f64::from(!options.settles_at_once);
        Self {
            defects: options.defects.clone(),
            started_s: now_s,
            changed_s: now_s,
            settles_at_once: options.settles_at_once,
            switches: Switches::default(),
            dac: 0..usize::MAX,
            ring_model: match chip.flaws.size(Effect::RoundTrip) >= 0.5 {
                true => RingModel::RoundTrip,
                false => options.ring_model,
            },
            noise,
            referee: None,
            record: Watchdog {
                heater_peak_mw: vec![0.0; heaters],
                ..Watchdog::default()
            },
            warmth: Warmth::cold(heaters, lags * THERMAL_TIME_CONSTANT_S),
            substrate: Warmth::cold(1, lags * SUBSTRATE_TIME_CONSTANT_S),
            heater_drive: vec![(0.0, f64::NEG_INFINITY); heaters],
            return_v: 0.0,
            forced: vec![None; heaters],
            sines: Default::default(),
            triggers: Triggers::default(),
            rf: [None; AWG_CHANNELS],
            amplified: [None; AWG_CHANNELS],
            laser_mw: 0.0,
            laser: Moving::still(Landing {
                dial_ghz: layout.centre_ghz,
                miss_pm: 0.0,
            }),
            switch_scatter_db: [0.0; 2],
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

    /// An even draw within the size of `effect`, on either side of zero.
    pub fn scatter(&mut self, effect: Effect) -> f64 {
        match self.chip.flaws.size(effect) {
            0.0 => 0.0,
            most => self.noise.random_range(-most..=most),
        }
    }

    pub fn has(&self, defect: Defect) -> bool {
        self.defects.contains(&defect)
    }

    fn changes_at(&mut self, at_s: f64) {
        raise(&mut self.changed_s, at_s);
    }

    fn wired_rf_peak_v(&self, channel: usize) -> f64 {
        let (layout, this) = (&self.layout, Some(channel));
        let wired = layout.ring_awg_channels.contains(&this) || layout.probe_awg_channel == this;
        let tones = self.rf[channel].filter(|_| wired);
        tones.map_or(0.0, |tones| tones.peak_v)
    }

    fn past_limit(&self) -> Option<String> {
        self.referee.as_ref()?.past_limit(&Levels {
            heaters_mw: &self.warmth.power_mw,
            rf_peak_v: (0..AWG_CHANNELS).fold(0.0, |most, n| self.wired_rf_peak_v(n).max(most)),
            laser_mw: self.laser_mw,
        })
    }

    /// `before` is what [`Self::past_limit`] said before the rise.
    fn report_rise(&mut self, output: &str, before: Option<String>) {
        let after = self.past_limit();
        if let Some(referee) = &mut self.referee {
            referee.saw_rise(output, before, after);
        }
    }

    pub fn set_rf(&mut self, channel: usize, tones: Option<Tones>) {
        let (past, before_v) = (self.past_limit(), self.wired_rf_peak_v(channel));
        self.rf[channel] = tones;
        if self.wired_rf_peak_v(channel) > before_v {
            self.report_rise("RF", past);
        }
        self.amplified[channel] = tones.map(|tones| Tones {
            volts: self.chip.flaws.amplifier.pass(tones.volts),
            ..tones
        });
        raise(&mut self.record.rf_peak_v, tones.map_or(0.0, |t| t.peak_v));
        self.changes_at(self.now_s());
    }

    /// 0 is dark.
    pub fn set_laser_mw(&mut self, power_mw: f64) {
        let past = self.past_limit();
        if power_mw > std::mem::replace(&mut self.laser_mw, power_mw) {
            self.report_rise("the laser", past);
        }
        raise(&mut self.record.laser_peak_mw, power_mw);
        self.changes_at(self.now_s());
    }

    /// The light stays where it was until the time returned.
    pub fn tune_laser(&mut self, dial_ghz: f64, seconds: f64) -> f64 {
        self.laser = Moving {
            meanwhile: self.laser.at(self.now_s()),
            target: Landing {
                dial_ghz,
                miss_pm: self.scatter(Effect::LaserScatterPm),
            },
            arrives_s: self.begin(seconds),
        };
        self.changes_at(self.laser.arrives_s);
        self.laser.arrives_s
    }

    /// Puts the laser at `dial_ghz` with no delay, as when it is powered up.
    pub fn park_laser(&mut self, dial_ghz: f64) {
        self.laser = Moving::still(Landing {
            dial_ghz,
            miss_pm: 0.0,
        });
    }

    /// Moves a switch, which is dark until the time returned.
    pub fn switch_fibre(&mut self, side: Side, fibre: Option<usize>) -> f64 {
        let arrives_s = self.begin(SWITCH_MOVE_S);
        self.switch_scatter_db[side as usize] = self.scatter(Effect::SwitchScatterDb);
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
            breaches: (self.referee.as_ref()).map_or(Vec::new(), |it| it.breaches.clone()),
            past_limit: self.past_limit(),
            ..self.record.clone()
        }
    }
}
