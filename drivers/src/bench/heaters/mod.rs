//! The heaters: what is wanted of them, the DAC's own limits, and read-back.

mod limits;
mod outputs;
mod several;

use std::collections::VecDeque;

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::units::{Milliamps, Volts};

use super::station::Control;
use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::roles::{Driver, Guard, HeaterDac, Trip};
use crate::setup::Setup;
pub use limits::HeaterLimits;
use limits::Reading;
use outputs::Outputs;

/// An output of this many tolerances is plainly not that of a DAC that has restarted.
const WITNESS_TOLERANCES: f64 = 5.0;
/// A limit may ask this much of a DAC's full current: it is worked out at the least resistance,
/// and a hot heater has more.
const CURRENT_OVERDRAFT: f64 = 1.15;

pub struct Heaters {
    outputs: Outputs,
    settle_s: f64,
    /// As found until `driven`, and until then nothing is written.
    wanted: Vec<Volts>,
    driven: bool,
    /// Empty until they are set on this connection.
    guards: Vec<Guard>,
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

fn volts_of(readings: &[Reading]) -> Vec<Volts> {
    readings.iter().map(|(volts, _)| *volts).collect()
}

fn highest(heaters: Vec<usize>, score: impl Fn(usize) -> f64) -> Option<usize> {
    let heaters = heaters.into_iter();
    heaters.max_by(|&a, &b| score(a).total_cmp(&score(b)))
}

impl Heaters {
    pub fn new(dac: Box<dyn HeaterDac>, setup: &Setup) -> Self {
        let outputs = Outputs::new(dac, setup);
        Self {
            settle_s: setup.timing.settle_s,
            wanted: outputs.present().to_vec(),
            driven: false,
            guards: Vec::new(),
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
                return Err(Fault::Unfit {
                    cause: format!(
                        "limits.heater_mw at limits.heater_least_ohm needs {volts:.1} and \
                         {current:.1} for {}, beyond its {full_volts:.1} and {full_current:.1}",
                        outputs.limits.name(heater)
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
        self.outputs.set_guards(link, &guards).await?;
        self.guards = guards;
        Ok(())
    }

    async fn ramp_to_wanted(&mut self, link: &mut Link) -> Reply {
        let (slow, guarded) = (self.outputs.spec.measures_slowly, !self.guards.is_empty());
        let unbroken =
            self.outputs.are_known() && (guarded || slow) && self.check_witness(link).await?;
        if !(unbroken && guarded) {
            self.take_over(link).await?;
        }
        let start = self.outputs.present().to_vec();
        while let Some(trip) = self.outputs.ramp(link, &self.wanted, true).await? {
            (self.find_faulty(link, &self.outputs.all(), Some(trip))).await?;
        }
        let moved = |h: usize| (self.wanted[h].0 - start[h].0).abs();
        let checked = match slow {
            true => Vec::from_iter(highest(self.outputs.all(), moved)),
            false => self.outputs.all(),
        };
        self.read_back(link, &checked).await
    }

    /// No reading stops this: a strange one only lowers the start of its heater's ramp, and is
    /// reported once every heater has been sent zero.
    async fn ramp_to_zero(&mut self, link: &mut Link) -> Reply {
        let mut unconfirmed = self.outputs.all();
        if !self.outputs.spec.measures_slowly {
            self.outputs.learn(link, &unconfirmed).await?;
        } else if self.outputs.are_known()
            && let Some(witness) = self.witness(self.outputs.all())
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
                unconfirmed.retain(|&h| h != heater || !self.reads_zero(h, reading));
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
            .filter(|&(heater, reading)| !self.reads_zero(heater, reading));
        let Some((heater, (volts, current))) = live.next() else {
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
                "every heater was set to zero, but {} reads {volts:.3} and {current:.2}{others}",
                self.place(heater)
            ),
        })
    }

    fn reads_zero(&self, heater: usize, (volts, current): Reading) -> bool {
        let Outputs { limits, spec, .. } = &self.outputs;
        let tolerance = Volts(limits.tolerance_v(heater));
        let tolerance_ma = limits.current(heater, tolerance).0 + spec.current_error.0;
        volts.0.abs() <= tolerance.0 && current.0.abs() <= tolerance_ma
    }

    fn place(&self, heater: usize) -> String {
        let (name, channel) = (
            self.outputs.limits.name(heater),
            self.outputs.channels[heater],
        );
        format!("{name} on DAC channel {}", channel + 1)
    }

    async fn read_back(&mut self, link: &mut Link, heaters: &[usize]) -> Reply {
        let read = self.outputs.measure_volts(link, heaters).await?;
        let trip = self.outputs.dac.take_trip();
        if trip.is_none() && self.outputs.astray(heaters, &read).is_empty() {
            return Ok(());
        }
        match self.outputs.spec.measures_slowly {
            true => self.find_faulty(link, heaters, trip).await,
            false => self.find_faulty(link, &self.outputs.all(), trip).await,
        }
    }

    async fn find_faulty(
        &mut self,
        link: &mut Link,
        heaters: &[usize],
        trip: Option<Trip>,
    ) -> Reply {
        let readings = self.outputs.measure(link, heaters).await?;
        self.judge(link, heaters, &readings, trip).await
    }

    /// Fails with the first of `heaters` whose reading is not what was set.
    async fn judge(
        &mut self,
        link: &mut Link,
        heaters: &[usize],
        readings: &[Reading],
        trip: Option<Trip>,
    ) -> Reply {
        let astray = self.outputs.astray(heaters, &volts_of(readings));
        let limited = |heater: usize, (volts, current): Reading| {
            // Near the limit, a low voltage tells a short from the error of the reading.
            let low = astray.contains(&heater) && volts < self.outputs.present()[heater];
            let slack_ma = f64::from(low) * 2.0 * self.outputs.spec.current_error.0;
            let guard = self.guards.get(heater);
            guard.is_some_and(|guard| current.0 >= 0.99 * guard.current.0 - slack_ma)
                && (low || !astray.contains(&heater))
        };
        let faulty: Vec<_> = (heaters.iter().zip(readings))
            .map(|(&heater, &reading)| (heater, reading, limited(heater, reading)))
            .filter(|(heater, _, limited)| *limited || astray.contains(heater))
            .collect();
        let Some(&(heater, (volts, current), limited)) = faulty.first() else {
            return Ok(());
        };
        // A restart also zeroes outputs, and is no heater's fault.
        self.guard_stands(link, &self.outputs.all()).await?;
        let trip = trip.max(self.outputs.dac.take_trip());
        let shorted = limited || trip == Some(Trip::OverCurrent);
        let (set, hint) = (
            self.outputs.present()[heater],
            self.outputs.spec.read_back_hint,
        );
        if !shorted && faulty.len() > 1 {
            let (channel, others) = (self.outputs.channels[heater] + 1, faulty.len() - 1);
            let what = format!("channel {channel}, like {others} more,");
            let seen = mismatch(&what, format!("{set:.3}"), format!("{volts:.3}"));
            return Err(match hint {
                "" => seen,
                hint => Fault::Unfit {
                    cause: seen.to_string(),
                    remedy: hint,
                },
            });
        }
        let (how, hint) = match (shorted, trip) {
            (true, _) => ("is shorted: it reached the current limit", ""),
            (false, Some(_)) => ("lost its voltage, and the DAC reported a trip", ""),
            (false, None) => ("does not hold its voltage", hint.trim_end_matches('.')),
        };
        let stop = if hint.is_empty() { "" } else { ". " };
        Err(Fault::Heater {
            heater,
            shorted,
            message: format!(
                "{} {how}; set to {set:.3}, it reads {volts:.3} and {current:.2}{stop}{hint}",
                self.place(heater)
            ),
        })
    }

    pub async fn measure(&mut self, link: &mut Link) -> Reply<Vec<Reading>> {
        let readings = self.outputs.measure(link, &self.outputs.all()).await?;
        self.judge_all(link, &readings).await?;
        Ok(readings)
    }

    async fn judge_all(&mut self, link: &mut Link, readings: &[Reading]) -> Reply {
        let trip = self.outputs.dac.take_trip();
        match self.driven {
            true => self.judge(link, &self.outputs.all(), readings, trip).await,
            false => Ok(()),
        }
    }

    /// Asks each box that has any of `heaters`.
    async fn guard_stands(&mut self, link: &mut Link, heaters: &[usize]) -> Reply<bool> {
        let mut stands = true;
        for unit in self.outputs.dac.units() {
            let has = |heater: &usize| unit.contains(&self.outputs.channels[*heater]);
            if heaters.iter().any(has) {
                stands &= match self.guards.iter().find(|it| unit.contains(&it.channel)) {
                    Some(&guard) => self.outputs.dac.guard_stands(link, guard).await?,
                    None => false,
                };
            }
        }
        Ok(stands)
    }

    /// The one of `heaters` that would show a restart best, if any would.
    fn witness(&self, heaters: Vec<usize>) -> Option<usize> {
        let tolerances =
            |h: usize| self.outputs.present()[h].0 / self.outputs.limits.tolerance_v(h);
        highest(heaters, tolerances).filter(|&h| tolerances(h) >= WITNESS_TOLERANCES)
    }

    /// Fails if a DAC has restarted, at the cost of one short exchange with each. False if it
    /// cannot tell.
    async fn check_witness(&mut self, link: &mut Link) -> Reply<bool> {
        let mut unbroken = true;
        for unit in self.outputs.dac.units() {
            let mut heaters = self.outputs.all();
            heaters.retain(|&h| unit.contains(&self.outputs.channels[h]));
            unbroken &= match self.witness(heaters.clone()) {
                Some(heater) => self.read_back(link, &[heater]).await.map(|()| true)?,
                None => self.guard_stands(link, &heaters).await?,
            };
        }
        Ok(unbroken)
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
            self.check_witness(link).await?;
        }
        Ok(())
    }

    async fn watch(&mut self, link: &mut Link) -> Reply {
        let all = self.outputs.all();
        let readings = match self.surveyed.take() {
            Some(readings) => readings,
            None => self.outputs.measure(link, &all).await?,
        };
        self.judge_all(link, &readings).await?;
        // Where the limits can be read, any that someone has changed is set again.
        if self.guard_stands(link, &self.outputs.all()).await? {
            self.outputs.dac.guard(link, &self.guards).await?;
        }
        Ok(())
    }

    fn forget(&mut self) {
        self.outputs.forget();
        self.guards.clear();
        (self.settled, self.inspected, self.surveyed) = (false, None, None);
    }

    fn settings(&self) -> Value {
        let most = |of: fn(&Guard) -> f64| self.guards.iter().map(of).reduce(f64::max);
        json!({
            "heaters_v": self.wanted,
            "limit_v": most(|guard| guard.volts.0),
            "limit_ma": most(|guard| guard.current.0),
        })
    }
}
