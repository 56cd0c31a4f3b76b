//! The search for the drives that block least.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_model::ring::{Drive, ORDERS};

use super::effort::Effort;
use super::judge::{Judge, Setting};
use super::menu::{Shape, Shaper, tidy};
use super::problem::Problem;
use crate::router::{self, Error};

/// Where not every ring can serve every step, a drive that is off centre may lose less.
const SCALES: [f64; 4] = [0.91, 0.94, 0.97, 1.03];
/// How many of the best single drives each group may choose from, on drawn traffic.
const SHORTLIST: usize = 5;
const CHANGES_PER_ROUND: usize = 12;

#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    /// One for each group, with the first phase 0. `Drive::OFF` where no drive helps.
    pub drives: Vec<Drive>,
    /// The time limit ended the search early.
    pub cut_short: bool,
}

/// The drives with the least blocking and, among those, the most power in the weakest connection.
/// On drawn traffic the RF stays off unless a drive wins beyond chance.
pub fn design(problem: &Problem, effort: &Effort) -> Result<Design, Error> {
    let off = vec![Drive::OFF; problem.groups()];
    router::validate(&problem.driven(&off, 1.0))?;
    let mut search = Search {
        problem,
        effort,
        judge: Judge::new(problem, effort.time_limit.mul_f64(0.8)),
        groups: (0..off.len())
            .filter(|&g| !problem.live_rings(Some(g)).is_empty())
            .collect(),
        best: off.clone(),
    };
    if !search.groups.is_empty() {
        search.run()?;
    }
    let Search {
        mut judge, best, ..
    } = search;
    let cut_short = judge.is_late();
    let (instances, time) = (effort.instances, effort.time_limit / 5);
    let stands =
        problem.traffic.is_none() || best == off || judge.confirms(&best, &off, instances, time)?;
    Ok(Design {
        drives: if stands { best } else { off },
        cut_short: cut_short || judge.is_late(),
    })
}

struct Search<'a> {
    problem: &'a Problem,
    effort: &'a Effort,
    judge: Judge<'a>,
    /// Those that have a live ring. The others stay off.
    groups: Vec<usize>,
    best: Setting,
}

impl Search<'_> {
    fn run(&mut self) -> Result<(), Error> {
        let menu = Shaper::new(self.problem, &self.problem.live_rings(None)).menu(self.effort);
        let all = self.groups.clone();
        let ranking = self.try_on(&all, menu.iter().map(|shape| shape.drive))?;
        let mut choices: Vec<_> = ranking.iter().map(|setting| setting[all[0]]).collect();
        choices.retain(|drive| !drive.is_off());
        let leader = choices.first().copied().unwrap_or(Drive::OFF);
        self.try_on(
            &all,
            SCALES.map(|scale| self.changed(&leader, |_| (scale, 0.0))),
        )?;
        if all.len() > 1 {
            if self.problem.traffic.is_some() {
                choices.truncate(SHORTLIST);
            }
            choices.push(Drive::OFF);
            self.mix(&choices)?;
            self.centre(&menu)?;
        }
        self.refine()?;
        self.turn_off_idle_groups()
    }

    /// Given requests may have no use for some group's drive.
    fn turn_off_idle_groups(&mut self) -> Result<(), Error> {
        if self.problem.traffic.is_some() {
            return Ok(());
        }
        for &group in &self.groups {
            let mut without = self.best.clone();
            without[group] = Drive::OFF;
            if without != self.best && self.judge.is_no_worse(&without, &self.best)? {
                self.best = without;
            }
        }
        Ok(())
    }

    /// Races the best setting against itself with each of `drives` on `groups`.
    fn try_on(
        &mut self,
        groups: &[usize],
        drives: impl IntoIterator<Item = Drive>,
    ) -> Result<Vec<Setting>, Error> {
        let mut settings = vec![self.best.clone()];
        for drive in drives {
            let mut setting = self.best.clone();
            groups.iter().for_each(|&group| setting[group] = drive);
            if !settings.contains(&setting) {
                settings.push(setting);
            }
        }
        if settings.len() > 1 {
            settings = self.judge.race(settings, self.effort.instances)?;
        }
        self.best.clone_from(&settings[0]);
        Ok(settings)
    }

    /// Changes one group at a time, for as long as that helps.
    fn mix(&mut self, choices: &[Drive]) -> Result<(), Error> {
        for _ in 0..1 + self.effort.refinements / 3 {
            let before = self.best.clone();
            for group in self.groups.clone() {
                self.try_on(&[group], choices.iter().copied())?;
            }
            if self.best == before {
                break;
            }
        }
        Ok(())
    }

    /// The menu suits the whole plane; a group's own rings may allow more margin.
    fn centre(&mut self, menu: &[Shape]) -> Result<(), Error> {
        for group in self.groups.clone() {
            if let Some(shape) = menu.iter().find(|shape| shape.drive == self.best[group]) {
                let shaper = Shaper::new(self.problem, &self.problem.live_rings(Some(group)));
                self.try_on(&[group], [shaper.with_most_margin(shape).drive])?;
            }
        }
        Ok(())
    }

    /// Tries ever smaller random changes to each drive in use, on all the groups that use it.
    fn refine(&mut self) -> Result<(), Error> {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        for round in 0..self.effort.refinements {
            let driven = self
                .groups
                .iter()
                .filter(|&&group| !self.best[group].is_off());
            let driven: Vec<_> = driven.copied().collect();
            let Some(&chosen) = driven.get(round % driven.len().max(1)) else {
                break;
            };
            let drive = self.best[chosen];
            let sharing: Vec<_> = driven
                .into_iter()
                .filter(|&g| self.best[g] == drive)
                .collect();
            let size = 0.2 * 0.75_f64.powi(round as i32);
            let mut nudge = |order: usize| {
                let reach = size * if order == 0 { 0.3 } else { 1.0 };
                (
                    1.0 + rng.random_range(-reach..reach),
                    rng.random_range(-reach..reach),
                )
            };
            let changes = (0..CHANGES_PER_ROUND).map(|_| self.changed(&drive, &mut nudge));
            let changes: Vec<_> = changes.collect();
            self.try_on(&sharing, changes)?;
        }
        Ok(())
    }

    /// `change` gives each order's factor on the coupling and its turn of the phase.
    fn changed(&self, drive: &Drive, mut change: impl FnMut(usize) -> (f64, f64)) -> Drive {
        let mut drive = *drive;
        for order in 0..ORDERS {
            let (factor, turn_rad) = change(order);
            drive.j_ghz[order] = (drive.j_ghz[order] * factor).min(self.problem.max_j_ghz[order]);
            drive.phase_rad[order] += turn_rad;
        }
        tidy(drive)
    }
}
