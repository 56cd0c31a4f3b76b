//! Compares settings of the drives by routing the same traffic under each.

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use synfab_model::metrics::{mean, standard_error};
use synfab_model::units::from_db;

use super::problem::Problem;
use super::tuning::Setting;
use crate::router::{self, Case, Error, Options};

/// Far above any seed that people report on.
const FIRST_SEED: u64 = 1 << 40;
/// The traffic that confirms a design begins here, after all that chose it.
const CONFIRMATION: usize = 1 << 20;
/// A lead that is neither clear nor gone is tried on twice the traffic, this many times.
const DOUBLINGS: u32 = 3;
const FIRST_ROUND: usize = 24;
/// The instances on which a tie is broken.
const MARGIN_INSTANCES: usize = 6;

type Counter = fn(&Case, &Options) -> Result<usize, Error>;

struct Entrant {
    setting: Setting,
    /// Under each coupling error.
    cases: Vec<Case>,
    /// Equal for settings that route alike.
    key: Vec<u64>,
}

pub struct Judge<'a> {
    problem: &'a Problem,
    gains: Vec<f64>,
    /// For each key, the connections on the first instances.
    counts: HashMap<Vec<u64>, Vec<usize>>,
    deadline: Instant,
}

impl<'a> Judge<'a> {
    pub fn new(problem: &'a Problem, time_limit: Duration) -> Self {
        let error = problem.tolerance.coupling_error;
        Self {
            problem,
            gains: match error > 0.0 {
                true => vec![1.0, 1.0 - error, 1.0 + error],
                false => vec![1.0],
            },
            counts: HashMap::new(),
            deadline: Instant::now() + time_limit,
        }
    }

    pub fn is_late(&self) -> bool {
        Instant::now() >= self.deadline
    }

    /// Leaves at least this much time from now.
    pub fn allow(&mut self, time: Duration) {
        self.deadline = self.deadline.max(Instant::now() + time);
    }

    fn options(&self) -> Options {
        Options {
            time_limit: self.deadline.saturating_duration_since(Instant::now()),
            ..Options::default()
        }
    }

    fn enter(&self, setting: Setting) -> Entrant {
        let margin_db = self.problem.tolerance.margin_db;
        let (mut cases, mut key) = (Vec::new(), Vec::new());
        for &gain in &self.gains {
            let mut case = self.problem.driven(&setting, gain);
            case.threshold_db += margin_db;
            case.min_signal_to_crosstalk_db =
                case.min_signal_to_crosstalk_db.map(|db| db + margin_db);
            let threshold = from_db(case.threshold_db);
            let only_threshold_counts = case.min_signal_to_crosstalk_db.is_none()
                && self.problem.case.converters.is_empty();
            let matrices = case.converters.iter().flat_map(|ring| {
                let detuned = ring.positions.iter().map(|position| &position.transfer);
                ring.transfer.iter().chain(detuned)
            });
            key.extend(
                case.converters
                    .iter()
                    .map(|ring| ring.positions.len() as u64),
            );
            for row in matrices.flatten() {
                if only_threshold_counts {
                    key.push(
                        row.iter()
                            .fold(0, |bits, &p| bits << 1 | u64::from(p >= threshold)),
                    );
                } else {
                    key.extend(row.iter().map(|power| power.to_bits()));
                }
            }
            cases.push(case);
        }
        Entrant {
            setting,
            cases,
            key,
        }
    }

    fn instance(&self, entrant: &Entrant, index: usize) -> Case {
        let driven = &entrant.cases[index % entrant.cases.len()];
        self.problem.instance(driven, FIRST_SEED + index as u64)
    }

    fn route(
        &self,
        entrant: &Entrant,
        instances: Range<usize>,
        counter: Counter,
    ) -> Result<Vec<usize>, Error> {
        let count = |index| counter(&self.instance(entrant, index), &self.options());
        instances.into_par_iter().map(count).collect()
    }

    /// Given requests make one instance for each coupling error.
    fn at_most(&self, instances: usize) -> usize {
        self.problem.traffic.map_or(self.gains.len(), |_| instances)
    }

    fn counts(&mut self, entrant: &Entrant, instances: usize) -> Result<Vec<usize>, Error> {
        let known = self.counts.get(&entrant.key).map_or(0, Vec::len);
        // A proof for one rare, hard instance can cost more than all the others together.
        let more = self.route(entrant, known..instances, router::quick_count)?;
        let counts = self.counts.entry(entrant.key.clone()).or_default();
        counts.extend(more);
        Ok(counts[..instances].to_vec())
    }

    /// The level of the weakest connection.
    fn weakest_db(&self, entrant: &Entrant) -> Result<f64, Error> {
        let mut weakest = 0.0_f64;
        for index in 0..self.at_most(MARGIN_INSTANCES) {
            let plan = router::route(&self.instance(entrant, index), &self.options())?;
            weakest = plan
                .connections
                .iter()
                .fold(weakest, |db, c| db.min(c.power_db));
        }
        Ok(weakest)
    }

    /// The settings from best to worst. Each round doubles the traffic and drops the worse half,
    /// and any that is clearly behind. Margin breaks a tie for first place, and then the order given.
    /// The first setting holds the title, and is dropped only if it is clearly behind.
    pub fn race(
        &mut self,
        settings: Vec<Setting>,
        instances: usize,
    ) -> Result<Vec<Setting>, Error> {
        let holder = settings[0].clone();
        let mut field: Vec<_> = settings.into_iter().map(|s| self.enter(s)).collect();
        let (last_round, mut out) = (self.at_most(instances), Vec::new());
        let mut round = FIRST_ROUND.max(instances / 8).min(last_round);
        while !self.is_late() {
            let counts: Result<Vec<_>, _> = field.iter().map(|e| self.counts(e, round)).collect();
            let counts = counts?;
            if self.is_late() {
                break;
            }
            let mut ranked: Vec<_> = counts.into_iter().zip(field).collect();
            ranked.sort_by_key(|entry| std::cmp::Reverse(entry.0.iter().sum::<usize>()));
            let total = |place: usize| ranked[place].0.iter().sum::<usize>();
            let tied = (0..ranked.len())
                .take_while(|&k| total(k) == total(0))
                .count();
            let close = |&k: &usize| !clearly_more(&ranked[0].0, &ranked[k].0);
            let half = ranked.len().div_ceil(2).max(3).min(ranked.len());
            let mut staying = (0..half)
                .rfind(close)
                .map_or(1, |place| place + 1)
                .max(tied);
            // Many near copies of one drive must not crowd the holder out by a shared run of luck.
            let held = (staying..ranked.len()).find(|k| ranked[*k].1.setting == holder && close(k));
            if let Some(place) = held {
                ranked[staying..=place].rotate_right(1);
                staying += 1;
            }
            field = ranked.into_iter().map(|entry| entry.1).collect();
            if round == last_round || staying == 1 {
                self.break_tie(&mut field[..tied])?;
                break;
            }
            out.splice(0..0, field.drain(staying..));
            round = (2 * round).min(last_round);
        }
        Ok(field.into_iter().chain(out).map(|e| e.setting).collect())
    }

    fn break_tie(&self, tied: &mut [Entrant]) -> Result<(), Error> {
        if tied.len() > 1 {
            let levels: Result<Vec<_>, _> = tied.par_iter().map(|e| self.weakest_db(e)).collect();
            let levels = levels?;
            let better = |best: usize, k: usize| {
                if levels[k] > levels[best] + 1e-3 {
                    k
                } else {
                    best
                }
            };
            tied[..=(0..levels.len()).fold(0, better)].rotate_right(1);
        }
        Ok(())
    }

    /// In connections first, and then in margin. False if time runs out before that is known.
    pub fn is_no_worse(&mut self, setting: &Setting, other: &Setting) -> Result<bool, Error> {
        let ranking = self.race(vec![setting.clone(), other.clone()], FIRST_ROUND)?;
        Ok(ranking[0] == *setting && !self.is_late())
    }

    /// How many more connections `setting` makes than `other` in an instance, or 0 if chance could
    /// explain it. Drawn traffic is fresh: it had no part in choosing either.
    pub fn clear_lead(
        &self,
        setting: &Setting,
        other: &Setting,
        instances: usize,
    ) -> Result<f64, Error> {
        if setting == other {
            return Ok(0.0);
        }
        let [challenger, holder] = [setting, other].map(|setting| self.enter(setting.clone()));
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for doubling in 0..=DOUBLINGS {
            let fresh =
                CONFIRMATION + ours.len()..CONFIRMATION + self.at_most(instances << doubling);
            // Neither a quick count nor the time limit may favour the challenger.
            theirs.extend(self.route(&holder, fresh.clone(), router::most_connections)?);
            ours.extend(self.route(&challenger, fresh, router::quick_count)?);
            let lead = mean(leads(&ours, &theirs));
            let clear = match self.problem.traffic {
                Some(_) => clearly_more(&ours, &theirs),
                // Under most of the coupling errors.
                None => lead > 0.5,
            };
            if clear {
                return Ok(lead);
            }
            if lead <= 0.0 || self.is_late() {
                break;
            }
        }
        Ok(0.0)
    }
}

fn leads(ours: &[usize], theirs: &[usize]) -> impl Iterator<Item = f64> {
    ours.iter().zip(theirs).map(|(&a, &b)| a as f64 - b as f64)
}

/// Whether the mean of the paired differences exceeds three standard errors.
fn clearly_more(ours: &[usize], theirs: &[usize]) -> bool {
    mean(leads(ours, theirs)) > 3.0 * standard_error(leads(ours, theirs)).unwrap_or(0.0)
}
