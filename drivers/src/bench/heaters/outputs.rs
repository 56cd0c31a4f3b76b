//! The DAC's outputs: where they are, and the ramp that moves them.

use std::ops::Range;

use synfab_model::units::{Milliamps, Volts};

use super::limits::{HeaterLimits, Reading};
use crate::error::Reply;
use crate::link::Link;
use crate::roles::{DacSpec, Guard, HeaterDac, Trip};
use crate::setup::Setup;

/// Steps and slew stay this far inside their limits, for the error of a measured start.
const RAMP_MARGIN: f64 = 0.97;

/// How the voltages of a group are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Known {
    /// It or another was measured above a limit, or its driver will miss what was measured. Writing it where
    /// it counts as being is a step by itself.
    Roughly,
    Measured,
    Written,
}

/// Heaters on consecutive channels of one module, which one write sets.
struct Group {
    heaters: Vec<usize>,
    /// A group that is not known is never written.
    known: Option<Known>,
    changed_s: f64,
    /// Whether zero has been written to all of it since [`Outputs::begin_descent`].
    zeroed: bool,
}

pub struct Outputs {
    pub dac: Box<dyn HeaterDac>,
    pub spec: DacSpec,
    pub limits: HeaterLimits,
    pub channels: Vec<usize>,
    /// Empty until they are set on this connection.
    pub guards: Vec<Guard>,
    groups: Vec<Group>,
    /// Never above a heater's limit, so that no write can be.
    present: Vec<Volts>,
}

impl Outputs {
    pub fn new(dac: Box<dyn HeaterDac>, setup: &Setup) -> Self {
        let (spec, channels) = (dac.spec(), setup.wiring.dac_channels());
        let mut by_channel = Vec::from_iter(0..channels.len());
        by_channel.sort_by_key(|&heater| channels[heater]);
        let groups = by_channel
            .chunk_by(|&a, &b| channels[b] == channels[a] + 1 && !dac.starts_module(channels[b]))
            .map(|heaters| Group {
                heaters: heaters.to_vec(),
                known: None,
                changed_s: 0.0,
                zeroed: false,
            });
        Self {
            guards: Vec::new(),
            groups: groups.collect(),
            dac,
            spec,
            limits: HeaterLimits::new(setup),
            present: vec![Volts(0.0); channels.len()],
            channels,
        }
    }

    pub fn all(&self) -> Vec<usize> {
        (0..self.channels.len()).collect()
    }

    pub fn present(&self) -> &[Volts] {
        &self.present
    }

    pub fn are_known(&self) -> bool {
        self.groups.iter().all(|group| group.known.is_some())
    }

    pub fn is_known(&self, heater: usize) -> bool {
        let mut known = self.groups.iter().filter(|group| group.known.is_some());
        known.any(|group| group.heaters.contains(&heater))
    }

    pub fn forget(&mut self) {
        self.groups.iter_mut().for_each(|group| group.known = None);
    }

    /// Has the next ramp write every group, also one that it does not move.
    pub fn doubt_writes(&mut self) {
        for group in &mut self.groups {
            group.known = group.known.min(Some(Known::Measured));
        }
    }

    pub fn begin_descent(&mut self) {
        self.groups.iter_mut().for_each(|it| it.zeroed = false);
    }

    /// Whatever it reads, a group that has been sent zero on this descent is sent nothing else.
    pub fn keep_zeroed(&mut self) {
        for group in self.groups.iter_mut().filter(|group| group.zeroed) {
            group.known = Some(Known::Measured);
            (group.heaters.iter()).for_each(|&h| self.present[h] = Volts(0.0));
        }
    }

    /// A heater's guard, before the DAC's full scale cuts it.
    pub fn guard(&self, heater: usize) -> Guard {
        let (limits, volts) = (&self.limits, self.limits.guard_volts(heater));
        // A current source has the return's voltage to overcome too.
        let all_on = (0..limits.count()).map(|h| limits.max_volts(h));
        let spare_ma = match limits.is_by_current() {
            true => limits.current(heater, Volts(limits.return_v(all_on))).0,
            false => self.spec.current_error.0,
        };
        Guard {
            channel: self.channels[heater],
            volts,
            current: Milliamps(limits.current(heater, volts).0 + spare_ma),
        }
    }

    /// That may release an output by the error of its reading, so the slew counts from here.
    pub async fn set_guards(&mut self, link: &mut Link, guards: Vec<Guard>) -> Reply {
        self.dac.guard(link, &guards).await?;
        self.guards = guards;
        let now_s = link.clock.steady_s();
        self.groups.iter_mut().for_each(|it| it.changed_s = now_s);
        Ok(())
    }

    /// Those of `heaters` that do not read the voltage that they should have.
    pub fn astray(&self, heaters: &[usize], read: &[Volts]) -> Vec<usize> {
        let return_v = self.limits.return_v(self.present.iter().copied());
        let holds = |h: usize, read| self.limits.holds(h, self.present[h], read, return_v);
        let astray = heaters.iter().zip(read).filter(|&(&h, &v)| !holds(h, v));
        astray.map(|(&heater, _)| heater).collect()
    }

    fn channels_of(&self, heaters: &[usize]) -> Vec<usize> {
        heaters.iter().map(|&h| self.channels[h]).collect()
    }

    pub async fn measure(&mut self, link: &mut Link, heaters: &[usize]) -> Reply<Vec<Reading>> {
        let channels = self.channels_of(heaters);
        self.dac.measure(link, &channels).await
    }

    pub async fn measure_volts(&mut self, link: &mut Link, heaters: &[usize]) -> Reply<Vec<Volts>> {
        let channels = self.channels_of(heaters);
        self.dac.measure_volts(link, &channels).await
    }

    /// Reads these heaters, which are whole groups, so that a ramp starts from where they are.
    pub async fn learn(&mut self, link: &mut Link, heaters: &[usize]) -> Reply<Vec<Reading>> {
        let mut readings = self.measure(link, heaters).await?;
        if !self.spec.measures_slowly {
            // The median of three outvotes a digit that was spoilt on its way.
            let second = self.measure_volts(link, heaters).await?;
            let third = self.measure_volts(link, heaters).await?;
            for ((volts, _), (b, c)) in readings.iter_mut().zip(second.iter().zip(third)) {
                volts.0 = volts.0.clamp(b.0.min(c.0), b.0.max(c.0));
            }
        }
        self.adopt(heaters, &readings, link.clock.steady_s());
        Ok(readings)
    }

    pub fn adopt(&mut self, heaters: &[usize], readings: &[Reading], now_s: f64) {
        let limits = &self.limits;
        let mut read = vec![None; self.present.len()];
        (heaters.iter().zip(readings)).for_each(|(&h, &reading)| read[h] = Some(reading));
        let at_most = |h: usize| read[h].map_or(limits.max_volts(h), |(volts, _)| volts);
        let return_v = limits.return_v((0..read.len()).map(at_most));
        // The return falls with the heaters that are past their limits. A channel that was left to
        // hold a current would gain that much, if it were then set to the voltage that it had.
        let is_past = |(&h, reading): (&usize, &Reading)| reading.0 > limits.guard_volts(h);
        let falls = !limits.is_by_current() && heaters.iter().zip(readings).any(is_past);
        let fall_v =
            limits.return_ohm() * readings.iter().map(|it| it.1.0.max(0.0) / 1e3).sum::<f64>();
        for group in &mut self.groups {
            let mut known = None;
            for &h in &group.heaters {
                let Some(reading) = read[h] else { continue };
                let error_v = self.spec.current_error.0 / limits.current(h, Volts(1.0)).0;
                self.present[h] = limits.start(h, reading, return_v + error_v);
                if falls && reading.0 <= limits.max_volts(h) {
                    let least = limits.volts_for(
                        h,
                        limits.power_mw(h, self.present[h]) - limits.step_mw / 2.0,
                    );
                    self.present[h] = Volts((self.present[h].0 - fall_v).max(least.0));
                }
                known = match falls || reading.0 > limits.max_volts(h) || limits.error_v(h) > 0.0 {
                    true => Some(Known::Roughly),
                    false => known.or(Some(Known::Measured)),
                };
            }
            if known.is_some() {
                (group.known, group.changed_s) = (known, now_s);
            }
        }
    }

    fn step_mw(&self) -> f64 {
        RAMP_MARGIN * self.limits.step_mw
    }

    fn coolest(&self, channels: &Range<usize>) -> Option<(usize, f64)> {
        let known = (0..self.groups.len()).filter(|&group| {
            let Group { known, heaters, .. } = &self.groups[group];
            known.is_some() && channels.contains(&self.channels[heaters[0]])
        });
        let mw = |group: usize| {
            let heaters = self.groups[group].heaters.iter();
            let each = heaters.map(|&h| self.limits.power_mw(h, self.present[h]));
            (group, each.fold(0.0, f64::max))
        };
        known.map(mw).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Whether a ramp can begin without a step past the limit, which proving the DAC takes if
    /// every known heater is hot.
    pub fn can_ramp(&self) -> bool {
        let has_cool = |channels| {
            self.coolest(channels)
                .is_some_and(|(_, mw)| mw <= self.step_mw())
        };
        self.dac.unproven().iter().all(has_cool)
    }

    async fn prove(&mut self, link: &mut Link, channels: Range<usize>) -> Reply {
        let Some((group, _)) = self.coolest(&channels) else {
            return Ok(());
        };
        let heaters = self.groups[group].heaters.clone();
        (self.write(link, group, &vec![Volts(0.0); heaters.len()])).await?;
        let guard = self.guard(heaters[0]);
        self.dac.prove(link, guard).await?;
        self.groups[group].changed_s = link.clock.steady_s();
        Ok(())
    }

    /// Moves the known groups in equal steps of power. Each step is then a mean of the start and
    /// the goal, and within the total limit if they are. With `heed_trips` it stops short at a
    /// trip, and returns it.
    pub async fn ramp(
        &mut self,
        link: &mut Link,
        goal: &[Volts],
        heed_trips: bool,
    ) -> Reply<Option<Trip>> {
        if !self.dac.is_proven() && (self.plan(goal).0 > 1 || goal.iter().any(|v| v.0 > 0.0)) {
            for channels in self.dac.unproven() {
                self.prove(link, channels).await?;
            }
        }
        for group in 0..self.groups.len() {
            // Unless only zero can be written.
            if self.groups[group].known == Some(Known::Roughly) && self.dac.is_proven() {
                let volts = self.groups[group].heaters.iter().map(|&h| self.present[h]);
                self.write(link, group, &Vec::from_iter(volts)).await?;
            }
        }
        let (steps, order) = self.plan(goal);
        let start = self.present.clone();
        for step in 1..=steps {
            let share = step as f64 / steps as f64;
            for &group in &order {
                let at = |&h: &usize| {
                    if step == steps || start[h] == goal[h] {
                        return goal[h];
                    }
                    let [from, to] = [start[h], goal[h]].map(|v| self.limits.power_mw(h, v));
                    self.limits.volts_for(h, from + share * (to - from))
                };
                let volts = Vec::from_iter(self.groups[group].heaters.iter().map(at));
                if let Some(cooler) = self.cooling_first(group, &volts) {
                    self.write(link, group, &cooler).await?;
                }
                self.write(link, group, &volts).await?;
            }
            if heed_trips
                && step < steps
                && let Some(trip) = self.dac.take_trip()
            {
                return Ok(Some(trip));
            }
        }
        Ok(None)
    }

    /// The number of steps, and the order of the groups within each: those that cool go first, so
    /// that the total does not overshoot.
    fn plan(&self, goal: &[Volts]) -> (usize, Vec<usize>) {
        let mw = |h: usize, volts: &[Volts]| self.limits.power_mw(h, volts[h]);
        let rises_mw = |group: usize| {
            let heaters = self.groups[group].heaters.iter();
            heaters.map(move |&h| mw(h, goal) - mw(h, &self.present))
        };
        let known = (0..self.groups.len()).filter(|&group| self.groups[group].known.is_some());
        let mut order = Vec::from_iter(known);
        let net_mw = |group: usize| rises_mw(group).sum::<f64>();
        order.sort_by(|&a, &b| net_mw(a).total_cmp(&net_mw(b)));
        let rises = order.iter().flat_map(|&group| rises_mw(group));
        let farthest_mw = rises.fold(0.0, |most, rise| rise.abs().max(most));
        let steps = (farthest_mw / self.step_mw()).ceil() as usize;
        (steps.max(1), order)
    }

    /// A DAC may apply one write channel by channel. If the rises alone would then pass the total
    /// limit, this is the falls alone.
    fn cooling_first(&self, group: usize, volts: &[Volts]) -> Option<Vec<Volts>> {
        let limits = &self.limits;
        let pairs = || self.groups[group].heaters.iter().zip(volts);
        let rise_mw = |(&h, &v)| limits.power_mw(h, v) - limits.power_mw(h, self.present[h]);
        let rises_mw: f64 = pairs().map(rise_mw).filter(|rise| *rise > 0.0).sum();
        let fall = |(&h, v): (&usize, &Volts)| Volts(v.0.min(self.present[h].0));
        (rises_mw > 0.0 && limits.sum_mw(&self.present) + rises_mw > limits.total_mw)
            .then(|| pairs().map(fall).collect())
    }

    async fn write(&mut self, link: &mut Link, group: usize, volts: &[Volts]) -> Reply {
        let (group, limits) = (&mut self.groups[group], &self.limits);
        let pairs = || group.heaters.iter().zip(volts);
        if group.known == Some(Known::Written) && pairs().all(|(&h, &v)| self.present[h] == v) {
            return Ok(());
        }
        let change_mw = pairs().fold(0.0, |most, (&h, &v)| {
            let change_mw = limits.power_mw(h, v) - limits.power_mw(h, self.present[h]);
            change_mw.abs().max(most)
        });
        let due_s = group.changed_s + change_mw / (RAMP_MARGIN * limits.slew_mw_per_s);
        link.sleep(due_s - link.clock.steady_s()).await?;
        (self.dac.write(link, self.channels[group.heaters[0]], volts)).await?;
        for (&h, &v) in pairs() {
            self.present[h] = v;
        }
        (group.known, group.changed_s) = (Some(Known::Written), link.clock.steady_s());
        group.zeroed = volts.iter().all(|v| v.0 == 0.0);
        Ok(())
    }
}
