//! The heaters: their limits, ramps and read-back.

use async_trait::async_trait;
use serde_json::{Value, json};
use synfab_model::units::{Milliamps, Volts};

use super::station::Control;
use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::roles::{Driver, HeaterDac};
use crate::setup::{Limits, Setup, Wiring};

/// The DAC's own limits sit this far outside the profile's.
const GUARD_MARGIN: f64 = 1.02;
/// Steps and slew stay this far inside their limits, for the error of a measured start.
const RAMP_MARGIN: f64 = 0.97;
/// An idle Q8iv reads about 0.21 V, so readings below this say nothing.
const FLOOR_V: f64 = 0.3;
/// An output above this is plainly not that of a DAC that has restarted.
const WITNESS_V: f64 = 0.5;

/// Heaters on consecutive channels of one module, which one write sets.
struct Run {
    heaters: Vec<usize>,
    /// Whether its outputs are known from a write, and not merely from a measurement.
    written: bool,
    changed_s: f64,
}

pub struct Heaters {
    dac: Box<dyn HeaterDac>,
    wiring: Wiring,
    unheated: Vec<usize>,
    limits: Limits,
    settle_s: f64,
    channels: Vec<usize>,
    runs: Vec<Run>,
    /// As found until `driven`, and until then nothing is written.
    wanted: Vec<Volts>,
    driven: bool,
    /// The outputs now. They are read anew on each connection, before any write.
    present: Vec<Volts>,
    known: bool,
    guarded: bool,
    settled: bool,
}

fn holds(set: Volts, read: Volts) -> bool {
    (read.0 - set.0).abs() <= 0.1 + 0.01 * set.0 || set.0.max(read.0.abs()) < FLOOR_V
}

impl Heaters {
    pub fn new(dac: Box<dyn HeaterDac>, setup: &Setup) -> Self {
        let channels = setup.wiring.dac_channels();
        let mut by_channel: Vec<_> = (0..channels.len()).collect();
        by_channel.sort_by_key(|&heater| channels[heater]);
        let module = dac.module_channels();
        let runs = by_channel
            .chunk_by(|&a, &b| {
                channels[b] == channels[a] + 1 && !channels[b].is_multiple_of(module)
            })
            .map(|heaters| Run {
                heaters: heaters.to_vec(),
                written: false,
                changed_s: 0.0,
            });
        Self {
            runs: runs.collect(),
            dac,
            wiring: setup.wiring.clone(),
            unheated: setup.unheated.clone(),
            limits: setup.limits,
            settle_s: setup.timing.settle_s,
            wanted: vec![Volts(0.0); channels.len()],
            present: vec![Volts(0.0); channels.len()],
            channels,
            driven: false,
            known: false,
            guarded: false,
            settled: false,
        }
    }

    pub fn wanted(&self) -> &[Volts] {
        &self.wanted
    }

    /// Takes `volts` as the goal, or says which limit they pass.
    pub fn want(&mut self, volts: &[Volts]) -> Result<(), String> {
        if volts.len() != self.channels.len() {
            let (asked, wired) = (volts.len(), self.channels.len());
            return Err(format!("{asked} voltages for {wired} heaters"));
        }
        let most = self.limits.max_heater_volts();
        let allowed = |v: &Volts| (0.0..=most.0 + 1e-9).contains(&v.0);
        if let Some(heater) = volts.iter().position(|v| !allowed(v)) {
            return Err(format!(
                "{:.3} on {} is outside the 0 to {most} of limits.heater_mw",
                volts[heater],
                self.wiring.heater_name(heater)
            ));
        }
        if let Some(&heater) = self.unheated.iter().find(|&&h| volts[h].0 != 0.0) {
            let name = self.wiring.heater_name(heater);
            return Err(format!("{name} is in calibration.unheated_mzis"));
        }
        let total_mw: f64 = volts.iter().map(|&v| self.limits.reckoned_mw(v)).sum();
        if total_mw > self.limits.heaters_total_mw + 1e-6 {
            return Err(format!(
                "{total_mw:.0} mW on the heaters together is above the {} mW of \
                 limits.heaters_total_mw",
                self.limits.heaters_total_mw
            ));
        }
        // Adding zero turns -0, which would be sent with its sign, into 0.
        let volts: Vec<_> = volts.iter().map(|v| Volts(v.0 + 0.0)).collect();
        self.settled &= volts == self.wanted;
        (self.wanted, self.driven) = (volts, true);
        Ok(())
    }

    pub fn want_zero(&mut self) {
        self.wanted.fill(Volts(0.0));
        (self.driven, self.settled) = (true, false);
    }

    /// Gives up a goal that could not be reached: stays where the ramp got to, but for a faulty
    /// heater, which goes to zero.
    pub fn stay(&mut self, faulty: Option<usize>) {
        let mut volts = self.present_within_limits();
        if let Some(heater) = faulty {
            volts[heater] = Volts(0.0);
        }
        if self.want(&volts).is_err() {
            self.want_zero();
        }
    }

    fn present_within_limits(&self) -> Vec<Volts> {
        let most = self.limits.max_heater_volts();
        let allowed = |(heater, volts): (usize, &Volts)| match self.unheated.contains(&heater) {
            true => Volts(0.0),
            false => Volts(volts.0.min(most.0)),
        };
        self.present.iter().enumerate().map(allowed).collect()
    }

    fn guard_limits(&self) -> (Volts, Milliamps) {
        let volts = GUARD_MARGIN * self.limits.max_heater_volts().0;
        let current = 1e3 * volts / self.limits.heater_least_ohm;
        (Volts(volts), Milliamps(current))
    }

    async fn guard(&mut self, link: &mut Link) -> Reply {
        let (volts, current) = self.guard_limits();
        self.dac.guard(link, volts, current).await?;
        self.guarded = true;
        Ok(())
    }

    async fn keep_guard(&mut self, link: &mut Link) -> Reply {
        let (volts, current) = self.guard_limits();
        match self.guarded {
            true => self.dac.keep_guard(link, volts, current).await,
            false => Ok(()),
        }
    }

    /// Reads the outputs, so that a ramp starts from where they really are.
    async fn learn(&mut self, link: &mut Link) -> Reply {
        let volts = self.dac.measure_volts(link, &self.channels).await?;
        if !self.dac.measures_slowly() {
            // Nothing else could show that a digit of this reading was spoilt on its way.
            let again = self.dac.measure_volts(link, &self.channels).await?;
            if let Some((a, b)) = volts.iter().zip(again).find(|(a, b)| !holds(**a, *b)) {
                return Err(link.garbled(format!("first {a}, then {b}")));
            }
        }
        self.present = volts.iter().map(|v| Volts(v.0.max(0.0))).collect();
        let now_s = link.clock.steady_s();
        for run in &mut self.runs {
            (run.written, run.changed_s) = (false, now_s);
        }
        if !self.driven {
            self.wanted = self.present_within_limits();
        }
        self.known = true;
        Ok(())
    }

    /// Moves in equal steps of power. Each step is then a mean of the start and the goal, and
    /// within the total limit if they are.
    async fn ramp(&mut self, link: &mut Link) -> Reply {
        let limits = self.limits;
        let (start, goal) = (self.present.clone(), self.wanted.clone());
        let rise_mw = |h: usize| limits.reckoned_mw(goal[h]) - limits.reckoned_mw(start[h]);
        let farthest_mw = (0..goal.len()).fold(0.0, |most, h| rise_mw(h).abs().max(most));
        let steps = (farthest_mw / (RAMP_MARGIN * limits.heater_step_mw)).ceil();
        let steps = (steps as usize).max(1);
        // Within a step, the runs that cool go first, so that the total does not overshoot.
        let mut order: Vec<_> = (0..self.runs.len()).collect();
        let net_mw = |run: usize| {
            self.runs[run]
                .heaters
                .iter()
                .map(|&h| rise_mw(h))
                .sum::<f64>()
        };
        order.sort_by(|&a, &b| net_mw(a).total_cmp(&net_mw(b)));
        for step in 1..=steps {
            let share = step as f64 / steps as f64;
            let at = |h: usize| match step == steps || start[h] == goal[h] {
                true => goal[h],
                false => limits.volts_for(limits.reckoned_mw(start[h]) + share * rise_mw(h)),
            };
            for &run in &order {
                let volts: Vec<_> = self.runs[run].heaters.iter().map(|&h| at(h)).collect();
                if let Some(cooler) = self.cooling_first(run, &volts) {
                    self.write_run(link, run, &cooler).await?;
                }
                self.write_run(link, run, &volts).await?;
            }
            // On the way down to zero a tripped heater is no reason to stop.
            if self.dac.take_trip() && self.wants_power() {
                self.find_faulty(link, &self.all(), true).await?;
            }
        }
        Ok(())
    }

    /// A DAC may apply one write channel by channel. If the rises alone would then pass the total
    /// limit, this is the falls alone.
    fn cooling_first(&self, run: usize, volts: &[Volts]) -> Option<Vec<Volts>> {
        let mw = |volts: Volts| self.limits.reckoned_mw(volts);
        let before = self.runs[run].heaters.iter().map(|&h| self.present[h]);
        let pairs = before.zip(volts.iter().copied());
        let rises_mw: f64 = (pairs.clone().map(|(a, b)| (mw(b) - mw(a)).max(0.0))).sum();
        let total_mw: f64 = self.present.iter().copied().map(mw).sum();
        (total_mw + rises_mw > self.limits.heaters_total_mw)
            .then(|| pairs.map(|(a, b)| Volts(a.0.min(b.0))).collect())
    }

    async fn write_run(&mut self, link: &mut Link, run: usize, volts: &[Volts]) -> Reply {
        let (run, limits) = (&mut self.runs[run], self.limits);
        let pairs = || run.heaters.iter().zip(volts);
        if run.written && pairs().all(|(&h, &v)| self.present[h] == v) {
            return Ok(());
        }
        let change_mw = pairs().fold(0.0, |most, (&h, &v)| {
            let change_mw = limits.reckoned_mw(v) - limits.reckoned_mw(self.present[h]);
            change_mw.abs().max(most)
        });
        let due_s = run.changed_s + change_mw / (RAMP_MARGIN * limits.heater_slew_mw_per_s);
        link.sleep(due_s - link.clock.steady_s()).await?;
        (self.dac.write(link, self.channels[run.heaters[0]], volts)).await?;
        for (&h, &v) in pairs() {
            self.present[h] = v;
        }
        (run.written, run.changed_s) = (true, link.clock.steady_s());
        Ok(())
    }

    fn all(&self) -> Vec<usize> {
        (0..self.channels.len()).collect()
    }

    fn wants_power(&self) -> bool {
        self.wanted.iter().any(|v| v.0 > 0.0)
    }

    fn channels_of(&self, heaters: &[usize]) -> Vec<usize> {
        heaters.iter().map(|&h| self.channels[h]).collect()
    }

    async fn read_back(&mut self, link: &mut Link, heaters: &[usize]) -> Reply {
        let channels = self.channels_of(heaters);
        let read = self.dac.measure_volts(link, &channels).await?;
        let tripped = self.dac.take_trip();
        let mut pairs = heaters.iter().zip(read);
        if !tripped && pairs.all(|(&h, read)| holds(self.present[h], read)) {
            return Ok(());
        }
        match self.dac.measures_slowly() {
            true => self.find_faulty(link, heaters, tripped).await,
            false => self.find_faulty(link, &self.all(), tripped).await,
        }
    }

    async fn find_faulty(&mut self, link: &mut Link, heaters: &[usize], tripped: bool) -> Reply {
        let channels = self.channels_of(heaters);
        let readings = self.dac.measure(link, &channels).await?;
        self.judge(link, heaters, &readings, tripped).await
    }

    /// Fails with the first of `heaters` whose reading is not what was set.
    async fn judge(
        &mut self,
        link: &mut Link,
        heaters: &[usize],
        readings: &[(Volts, Milliamps)],
        tripped: bool,
    ) -> Reply {
        let limited = |current: Milliamps| current.0 >= 0.99 * self.guard_limits().1.0;
        let faulty: Vec<_> = (heaters.iter().zip(readings))
            .filter(|&(&h, &(volts, current))| !holds(self.present[h], volts) || limited(current))
            .map(|(&h, &(volts, current))| (h, volts, current, limited(current)))
            .collect();
        let Some(&(heater, volts, current, limited)) = faulty.first() else {
            return Ok(());
        };
        // A restart also zeroes outputs, and is no heater's fault.
        self.keep_guard(link).await?;
        let shorted = tripped || limited || self.dac.take_trip();
        let (set, channel) = (self.present[heater], self.channels[heater] + 1);
        if !shorted && faulty.len() > 1 {
            let what = format!("channel {channel}, like {} more,", faulty.len() - 1);
            return Err(mismatch(&what, format!("{set:.3}"), format!("{volts:.3}")));
        }
        let how = match shorted {
            true => "is shorted: it reached the current limit",
            false => "does not hold its voltage",
        };
        Err(Fault::Heater {
            heater,
            shorted,
            message: format!(
                "{} on DAC channel {channel} {how}; set to {set:.3}, it reads {volts:.3} and \
                 {current:.2}",
                self.wiring.heater_name(heater)
            ),
        })
    }

    pub async fn measure(&mut self, link: &mut Link) -> Reply<Vec<(Volts, Milliamps)>> {
        let readings = self.dac.measure(link, &self.channels).await?;
        if self.driven {
            let tripped = self.dac.take_trip();
            self.judge(link, &self.all(), &readings, tripped).await?;
        }
        Ok(readings)
    }

    /// Fails if the DAC has restarted, at the cost of one short exchange.
    async fn check_witness(&mut self, link: &mut Link) -> Reply {
        match highest(&self.all(), |h| self.present[h].0) {
            Some(h) if self.present[h].0 >= WITNESS_V => self.read_back(link, &[h]).await,
            _ => self.keep_guard(link).await,
        }
    }
}

fn highest(heaters: &[usize], score: impl Fn(usize) -> f64) -> Option<usize> {
    let heaters = heaters.iter().copied();
    heaters.max_by(|&a, &b| score(a).total_cmp(&score(b)))
}

#[async_trait]
impl Control for Heaters {
    fn driver(&mut self) -> &mut dyn Driver {
        self.dac.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        let (volts, current) = self.guard_limits();
        let (most_volts, most_current) = self.dac.full_scale(link).await?;
        if volts > most_volts || current > most_current {
            return Err(Fault::Unsuitable(format!(
                "limits.heater_mw at limits.heater_least_ohm needs {volts:.1} and {current:.1}, \
                 beyond its {most_volts:.1} and {most_current:.1}"
            )));
        }
        self.learn(link).await?;
        let on = self.present.iter().filter(|v| v.0 >= FLOOR_V).count();
        Ok(format!("{on} of {} heaters on", self.present.len()))
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        if !self.driven || self.settled {
            return Ok(());
        }
        match self.known {
            true => self.check_witness(link).await?,
            false => self.learn(link).await?,
        }
        // A limit set below a live output would trip it, so that output comes down first.
        let within = self.present.iter().all(|v| *v < self.guard_limits().0);
        if !self.guarded && self.wants_power() && within {
            self.guard(link).await?;
        }
        let start = self.present.clone();
        self.ramp(link).await?;
        if !self.guarded && self.wants_power() {
            self.guard(link).await?;
        }
        let moved = |h: usize| (self.present[h].0 - start[h].0).abs();
        let checked = match self.dac.measures_slowly() && self.wants_power() {
            true => Vec::from_iter(highest(&self.all(), moved)),
            false => self.all(),
        };
        self.read_back(link, &checked).await?;
        link.sleep(self.settle_s).await?;
        self.settled = true;
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        match self.driven && self.wants_power() {
            true => self.check_witness(link).await,
            false => Ok(()),
        }
    }

    fn forget(&mut self) {
        (self.known, self.guarded, self.settled) = (false, false, false);
    }

    fn settings(&self) -> Value {
        let (volts, current) = self.guard_limits();
        json!({
            "heaters_v": self.wanted,
            "limit_v": self.guarded.then_some(volts),
            "limit_ma": self.guarded.then_some(current),
        })
    }
}
