//! The heaters: what is wanted of them, and the ways up and down.

mod by_current;
mod limits;
mod outputs;
mod read_back;
mod several;

use std::collections::VecDeque;

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::units::{Milliamps, Volts};

use super::station::Control;
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::roles::{Driver, Guard, HeaterDac};
use crate::setup::Setup;
use by_current::ByCurrent;
pub use limits::HeaterLimits;
use limits::Reading;
use outputs::Outputs;
use read_back::{
    check_witness, find_faulty, guard_stands, highest, judge, place, read_back, reads_zero,
    volts_of, witness,
};

/// A limit may ask this much of a DAC's full current: it is worked out at the least resistance,
/// and a hot heater has more.
const CURRENT_OVERDRAFT: f64 = 1.15;

pub struct Heaters {
    outputs: Outputs,
    settle_s: f64,
    /// As found until `driven`, and until then nothing is written.
    wanted: Vec<Volts>,
    driven: bool,
    settled: bool,
    /// The order in which a slow DAC is read on the way to zero. A channel that does not answer
    /// is left at the back, so that it holds up no other.
    queue: VecDeque<usize>,
    /// Whether the last way to zero was cut short. The next then waits for no further reading.
    hurried: bool,
    /// A slow DAC takes seconds to read whole, so `inspect` hands its readings on to
    /// `past_limit`, and `past_limit` its own to `watch`.
    inspected: Option<Vec<Reading>>,
    surveyed: Option<Vec<Reading>>,
}

impl Heaters {
    pub fn new(dac: Box<dyn HeaterDac>, setup: &Setup) -> Self {
        let dac = match HeaterLimits::new(setup).is_by_current() {
            true => Box::new(ByCurrent::new(dac, setup)),
            false => dac,
        };
        let outputs = Outputs::new(dac, setup);
        Self {
            settle_s: setup.timing.settle_s,
            wanted: outputs.present().to_vec(),
            driven: false,
            settled: false,
            queue: outputs.all().into(),
            hurried: false,
            inspected: None,
            surveyed: None,
            outputs,
        }
    }

    pub fn wanted(&self) -> &[Volts] {
        &self.wanted
    }

    /// Takes `volts` as the goal, or says which limit they pass.
    pub fn want(&mut self, volts: &[Volts]) -> Result<(), String> {
        self.outputs.limits.admit(volts)?;
        // Adding zero turns -0, which would be sent with its sign, into 0.
        let volts = Vec::from_iter(volts.iter().map(|v| Volts(v.0 + 0.0)));
        self.settled &= volts == self.wanted;
        (self.wanted, self.driven) = (volts, true);
        self.outputs.begin_descent();
        Ok(())
    }

    pub fn want_zero(&mut self) {
        self.wanted.fill(Volts(0.0));
        (self.driven, self.settled) = (true, false);
        self.outputs.begin_descent();
    }

    /// Gives up a goal that could not be reached: stays where the ramp got to, but for a faulty
    /// heater, which goes to zero. A goal of zero is never given up.
    pub fn stay(&mut self, faulty: Option<usize>) {
        let mut volts = self.lowered();
        if let Some(heater) = faulty {
            volts[heater] = Volts(0.0);
        }
        if self.wants_power() && self.want(&volts).is_err() {
            self.want_zero();
        }
    }

    fn lowered(&self) -> Vec<Volts> {
        self.outputs.limits.lowered(self.outputs.present())
    }

    fn wants_power(&self) -> bool {
        self.wanted.iter().any(|v| v.0 > 0.0)
    }

    /// Each heater's guard, within the DAC's full scale. Fails if a limit is beyond that.
    async fn fitting_guards(&mut self, link: &mut Link) -> Reply<Vec<Guard>> {
        let outputs = &mut self.outputs;
        let full_scales = outputs.dac.full_scale(link, &outputs.channels).await?;
        let fit = |(heater, (full_volts, full_current)): (usize, Reading)| {
            let volts = outputs.limits.max_volts(heater);
            let current = outputs.limits.current(heater, volts);
            if volts > full_volts || current.0 > CURRENT_OVERDRAFT * full_current.0 {
                let limits = &outputs.limits;
                let end = if limits.is_by_current() {
                    "most"
                } else {
                    "least"
                };
                let [needed, full] = [(volts, current), (full_volts, full_current)].map(|it| {
                    let (volts, current) = limits.as_read(heater, it);
                    format!("{volts:.1} and {current:.1}")
                });
                return Err(Fault::Unfit {
                    cause: format!(
                        "limits.heater_mw at limits.heater_{end}_ohm needs {needed} for {}, beyond its {full}",
                        limits.name(heater)
                    ),
                    remedy: outputs.spec.too_weak,
                });
            }
            let guard = outputs.guard(heater);
            Ok(Guard {
                volts: Volts(guard.volts.0.min(full_volts.0)),
                current: Milliamps(guard.current.0.min(full_current.0)),
                ..guard
            })
        };
        full_scales.into_iter().enumerate().map(fit).collect()
    }

    /// Writes every channel at the voltage that it has, or lower where that passes a limit, and
    /// only then sets the DAC's own limits. The other order would release an output that a low
    /// limit was holding down, or trip a live one.
    async fn take_over(&mut self, link: &mut Link) -> Reply {
        if !self.outputs.are_known() || !self.outputs.spec.measures_slowly {
            self.outputs.learn(link, &self.outputs.all()).await?;
        }
        self.outputs.doubt_writes();
        self.outputs.ramp(link, &self.lowered(), false).await?;
        let guards = self.fitting_guards(link).await?;
        self.outputs.set_guards(link, guards).await?;
        // Some current sources take their guard with the next write.
        if self.outputs.limits.is_by_current() {
            self.outputs.doubt_writes();
        }
        Ok(())
    }

    async fn ramp_to_wanted(&mut self, link: &mut Link) -> Reply {
        let (slow, guarded) = (
            self.outputs.spec.measures_slowly,
            !self.outputs.guards.is_empty(),
        );
        let unbroken = self.outputs.are_known()
            && (guarded || slow)
            && check_witness(&mut self.outputs, link).await?;
        if !(unbroken && guarded) {
            self.take_over(link).await?;
        }
        let start = self.outputs.present().to_vec();
        let all = self.outputs.all();
        while let Some(trip) = self.outputs.ramp(link, &self.wanted, true).await? {
            (find_faulty(&mut self.outputs, link, &all, Some(trip))).await?;
        }
        let moved = |h: usize| (self.wanted[h].0 - start[h].0).abs();
        let checked = match slow {
            true => Vec::from_iter(highest(self.outputs.all(), moved)),
            false => self.outputs.all(),
        };
        read_back(&mut self.outputs, link, &checked).await
    }

    /// No reading stops this: a strange one only lowers the start of its heater's ramp, and is
    /// reported once every heater has been sent zero.
    async fn ramp_to_zero(&mut self, link: &mut Link) -> Reply {
        let mut unconfirmed = self.outputs.all();
        if !self.outputs.spec.measures_slowly {
            self.outputs.learn(link, &unconfirmed).await?;
        } else if self.outputs.are_known()
            && let Some(witness) = witness(&self.outputs, self.outputs.all())
        {
            let read = self.outputs.measure_volts(link, &[witness]).await?;
            if !self.outputs.astray(&[witness], &read).is_empty() {
                self.outputs.forget();
            }
        }
        self.outputs.keep_zeroed();
        self.outputs.doubt_writes();
        let hurried = std::mem::replace(&mut self.hurried, true);
        for _ in 0..self.queue.len() {
            let heater = self.queue[0];
            self.queue.rotate_left(1);
            if !self.outputs.is_known(heater) {
                let reading = self.outputs.learn(link, &[heater]).await?[0];
                unconfirmed.retain(|&h| h != heater || !reads_zero(&self.outputs, h, reading));
                if hurried || self.outputs.can_ramp() {
                    self.outputs.ramp(link, &self.wanted, false).await?;
                }
            }
        }
        self.outputs.ramp(link, &self.wanted, false).await?;
        self.hurried = false;

        let readings = self.outputs.measure(link, &unconfirmed).await?;
        self.outputs.dac.take_trip();
        let mut live = (unconfirmed.into_iter().zip(readings))
            .filter(|&(heater, reading)| !reads_zero(&self.outputs, heater, reading));
        let Some((heater, reading)) = live.next() else {
            self.outputs.begin_descent();
            return Ok(());
        };
        let others = match live.count() {
            0 => String::new(),
            count => format!("; {count} more do not read zero"),
        };
        Err(Fault::Heater {
            heater,
            shorted: false,
            message: format!(
                "every heater was set to zero, but {} reads {}{others}",
                place(&self.outputs, heater),
                self.outputs.limits.show(heater, reading)
            ),
        })
    }

    pub async fn measure(&mut self, link: &mut Link, heaters: &[usize]) -> Reply<Vec<Reading>> {
        let readings = self.outputs.measure(link, heaters).await?;
        self.judge(link, heaters, &readings).await?;
        let each = heaters.iter().zip(readings);
        Ok(each
            .map(|(&h, it)| self.outputs.limits.as_read(h, it))
            .collect())
    }

    async fn judge(&mut self, link: &mut Link, heaters: &[usize], readings: &[Reading]) -> Reply {
        let trip = self.outputs.dac.take_trip();
        match self.driven {
            true => judge(&mut self.outputs, link, heaters, readings, trip).await,
            false => Ok(()),
        }
    }
}

#[async_trait]
impl Control for Heaters {
    fn driver(&mut self) -> &mut dyn Driver {
        self.outputs.dac.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        self.outputs.dac.check_calibration(link).await?;
        self.fitting_guards(link).await?;
        let readings = self.outputs.measure(link, &self.outputs.all()).await?;
        let is_on = |&h: &usize| readings[h].0.0 > self.outputs.limits.tolerance_v(h);
        let on = self.outputs.all().into_iter().filter(is_on).count();
        let state = format!("{on} of {} heaters on", readings.len());
        self.inspected = Some(readings);
        Ok(state)
    }

    async fn past_limit(&mut self, link: &mut Link) -> Reply<Option<String>> {
        let all = self.outputs.all();
        let readings = match self.inspected.take() {
            Some(readings) => readings,
            None => {
                let readings = self.outputs.measure(link, &all).await?;
                self.surveyed = Some(readings.clone());
                readings
            }
        };
        if !self.driven {
            self.outputs.adopt(&all, &readings, link.clock.steady_s());
            self.wanted = self.lowered();
        }
        let as_set = self.settled && self.outputs.astray(&all, &volts_of(&readings)).is_empty();
        Ok(self.outputs.limits.excess(&readings).filter(|_| !as_set))
    }

    fn want_safe(&mut self) {
        if !self.driven {
            self.want_zero();
        }
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        if !self.driven || self.settled {
            return Ok(());
        }
        self.surveyed = None;
        match self.wants_power() {
            true => self.ramp_to_wanted(link).await?,
            false => self.ramp_to_zero(link).await?,
        }
        link.sleep(self.settle_s).await?;
        self.settled = true;
        Ok(())
    }

    async fn force_off(&mut self, link: &mut Link) -> Reply {
        let Outputs { dac, channels, .. } = &mut self.outputs;
        dac.force_zero(link, channels).await
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        if self.driven && self.wants_power() {
            check_witness(&mut self.outputs, link).await?;
        }
        Ok(())
    }

    async fn watch(&mut self, link: &mut Link) -> Reply {
        let all = self.outputs.all();
        let readings = match self.surveyed.take() {
            Some(readings) => readings,
            None => self.outputs.measure(link, &all).await?,
        };
        self.judge(link, &all, &readings).await?;
        // Where the limits can be read, any that someone has changed is set again.
        if guard_stands(&mut self.outputs, link, &all).await? {
            self.outputs.dac.guard(link, &self.outputs.guards).await?;
        }
        Ok(())
    }

    fn forget(&mut self) {
        self.outputs.forget();
        self.outputs.guards.clear();
        (self.settled, self.inspected, self.surveyed) = (false, None, None);
    }

    fn settings(&self) -> Value {
        let Outputs { guards, limits, .. } = &self.outputs;
        let guards = guards
            .iter()
            .enumerate()
            .map(|(h, it)| limits.as_read(h, (it.volts, it.current)));
        let most = |of: fn(Reading) -> f64| guards.clone().map(of).reduce(f64::max);
        json!({
            "heaters_v": self.wanted,
            "limit_v": most(|(volts, _)| volts.0),
            "limit_ma": most(|(_, current)| current.0),
        })
    }
}
