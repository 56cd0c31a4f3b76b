//! The search for the drives that block least.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_model::ring::{Drive, ORDERS};

use super::effort::Effort;
use super::judge::Judge;
use super::menu::{Shape, Shaper};
use super::parking;
use super::problem::{Parking, Problem, Tolerance};
use super::tuning::{Setting, Tuning, tidy};
use crate::router::{self, Error};

/// Where not every ring can serve every step, a drive that is off centre may lose less.
const SCALES: [f64; 7] = [1.0, 0.8, 0.88, 0.94, 0.97, 1.04, 1.12];
/// How many of the best drives are tried at those scales.
const LEADERS: usize = 3;
/// How many of the best single drives each group may choose from, on drawn traffic.
const SHORTLIST: usize = 5;
const CHANGES_PER_ROUND: usize = 12;
/// A preferred setting may give up this share of what the best one gains over RF off.
const FORGONE_GAIN: f64 = 1.0 / 3.0;
/// The RF limits come from measured gains, so drives in use may exceed new ones by this factor.
const LIMIT_SLACK: f64 = 1.05;

#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    /// One for each group, with the first phase 0. `Drive::OFF` where no drive helps.
    pub drives: Vec<Drive>,
    /// For each group, where the router may put a ring besides on resonance and parked.
    pub detunings_ghz: Vec<Vec<f64>>,
    /// They are the drives that were in use.
    pub kept: bool,
    /// The time limit ended the search early.
    pub cut_short: bool,
}

impl Design {
    fn new(setting: Setting, cut_short: bool) -> Self {
        let (drives, detunings_ghz) = setting
            .into_iter()
            .map(|t| (t.drive, t.detunings_ghz))
            .unzip();
        Self {
            drives,
            detunings_ghz,
            kept: false,
            cut_short,
        }
    }

    pub fn tunings(&self) -> Vec<Tuning> {
        let both = self
            .drives
            .iter()
            .copied()
            .zip(self.detunings_ghz.iter().cloned());
        both.map(|(drive, detunings_ghz)| Tuning {
            drive,
            detunings_ghz,
        })
        .collect()
    }
}

/// The drives with the least blocking and, among those, the most power in the weakest connection.
/// They step up unless down is clearly better. On drawn traffic the RF stays off unless a drive
/// wins beyond chance.
pub fn design(problem: &Problem, effort: &Effort) -> Result<Design, Error> {
    let off = vec![Tuning::default(); problem.groups()];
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
    if search.groups.is_empty() {
        return Ok(Design::new(off, false));
    }
    search.run()?;
    let cut_short = search.judge.is_late();
    search.judge.allow(effort.time_limit / 5);
    search.fall_back_on(off)?;
    search.step_up()?;
    let best = search.best.iter().map(Tuning::canonical).collect();
    Ok(Design::new(best, cut_short || search.judge.is_late()))
}

/// As [`design`], but `in_use`, a drive for each group, stays exactly as it is unless the new
/// design is clearly better.
pub fn redesign(problem: &Problem, effort: &Effort, in_use: &[Drive]) -> Result<Design, Error> {
    let found = design(problem, effort)?;
    let allowed =
        |drive: &Drive| (0..ORDERS).all(|l| drive.j_ghz[l] <= LIMIT_SLACK * problem.max_j_ghz[l]);
    let in_use = in_use.get(..problem.groups());
    let Some(in_use) = in_use.filter(|drives| drives.iter().all(allowed)) else {
        return Ok(found);
    };
    let (old, new): (Setting, _) = (
        in_use.iter().map(|&drive| drive.into()).collect(),
        found.tunings(),
    );
    // The new design was fitted to the noise in these rings. Half the tolerance is there for that.
    let lenient = Problem {
        tolerance: Tolerance {
            margin_db: problem.tolerance.margin_db / 2.0,
            coupling_error: problem.tolerance.coupling_error / 2.0,
        },
        ..problem.clone()
    };
    let judge = Judge::new(&lenient, effort.time_limit / 5);
    let kept = nearly_as_good(&lenient, &judge, &old, &new, effort)?;
    let cut_short = found.cut_short || judge.is_late();
    Ok(Design {
        kept,
        ..Design::new(if kept { old } else { new }, cut_short)
    })
}

/// Of given requests, none may be given up.
fn nearly_as_good(
    problem: &Problem,
    judge: &Judge,
    preferred: &Setting,
    best: &Setting,
    effort: &Effort,
) -> Result<bool, Error> {
    let lead = judge.clear_lead(best, preferred, effort.instances)?;
    if lead == 0.0 || problem.traffic.is_none() {
        return Ok(lead == 0.0);
    }
    let off = vec![Tuning::default(); best.len()];
    Ok(lead <= FORGONE_GAIN * judge.clear_lead(best, &off, effort.instances)?)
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
        let (problem, all) = (self.problem, self.groups.clone());
        let rings = problem.live_rings(None);
        let shapes = Shaper::new(problem, &rings).menu(self.effort);
        let mut menu: Vec<_> = shapes
            .iter()
            .map(|shape| Tuning::from(shape.drive))
            .collect();
        if problem.parking == Parking::Anywhere {
            menu.extend(parking::menu(problem, &rings, self.effort));
        }
        if !problem.is_symmetric() {
            menu = with_mirrors(&menu);
        }
        let ranking = self.try_on(&all, menu)?;
        let mut choices: Vec<_> = ranking
            .iter()
            .map(|setting| setting[all[0]].clone())
            .collect();
        choices.retain(|tuning| !tuning.drive.is_off());
        let scaled = |leader| SCALES.map(|scale| self.changed(leader, |_| (scale, 0.0)));
        let scaled: Vec<_> = choices.iter().take(LEADERS).flat_map(scaled).collect();
        let ranking = self.try_on(&all, scaled)?;
        if all.len() > 1 {
            if problem.traffic.is_some() {
                choices.truncate(SHORTLIST);
            }
            choices.push(Tuning::default());
            self.mix(&with_mirrors(&choices))?;
            self.centre(&shapes)?;
        }
        self.prefer_through_path(ranking)?;
        self.refine()?;
        self.drop_idle_detunings()?;
        self.turn_off_idle_groups()
    }

    fn clearly_beats(&self, other: &Setting) -> Result<bool, Error> {
        Ok(self
            .judge
            .clear_lead(&self.best, other, self.effort.instances)?
            > 0.0)
    }

    /// Returns to a plainer setting if the best may only have been lucky in the traffic drawn.
    fn fall_back_on(&mut self, plainer: Setting) -> Result<(), Error> {
        if self.problem.traffic.is_some() && !self.clearly_beats(&plainer)? {
            self.best = plainer;
        }
        Ok(())
    }

    /// On fitted rings, "through and one step" and "up and down" often block about alike, and the
    /// fit's noise would choose. The first wins, since without parking only it lets a request keep its
    /// channel.
    fn prefer_through_path(&mut self, mut settings: Vec<Setting>) -> Result<(), Error> {
        let (problem, groups) = (self.problem, &self.groups);
        let passes = |setting: &Setting| {
            groups
                .iter()
                .all(|&g| problem.passes_through(g, &setting[g].drive))
        };
        let parks = problem.parking != Parking::Off;
        if problem.traffic.is_none() || parks || !problem.needs_even_drive() || passes(&self.best) {
            return Ok(());
        }
        settings.retain(passes);
        if settings.is_empty() {
            return Ok(());
        }
        let through = self
            .judge
            .race(settings, self.effort.instances)?
            .swap_remove(0);
        if nearly_as_good(problem, &self.judge, &through, &self.best, self.effort)? {
            self.best = through;
        }
        Ok(())
    }

    /// The fixed rule for a tie between up and down: first for all groups, then for each.
    fn step_up(&mut self) -> Result<(), Error> {
        let problem = self.problem;
        let down = |best: &Setting, group: usize| problem.steps_down(group, &best[group].drive);
        let first = self.groups.iter().find(|&&g| !self.best[g].drive.is_off());
        if first.is_some_and(|&group| down(&self.best, group)) {
            let turned = self.best.iter().map(Tuning::mirrored).collect();
            if problem.is_symmetric() || !self.clearly_beats(&turned)? {
                self.best = turned;
            }
        }
        for &group in self.groups.iter().skip(1) {
            let mut turned = self.best.clone();
            turned[group] = turned[group].mirrored();
            if down(&self.best, group) && !self.clearly_beats(&turned)? {
                self.best = turned;
            }
        }
        Ok(())
    }

    /// Given requests may have no use for some group's drive.
    fn turn_off_idle_groups(&mut self) -> Result<(), Error> {
        if self.problem.traffic.is_some() {
            return Ok(());
        }
        for &group in &self.groups {
            let mut without = self.best.clone();
            without[group] = Tuning::default();
            if without != self.best && self.judge.is_no_worse(&without, &self.best)? {
                self.best = without;
            }
        }
        Ok(())
    }

    /// A detuning costs a measurement of every ring, so it must earn its place.
    fn drop_idle_detunings(&mut self) -> Result<(), Error> {
        let mut tried = Vec::new();
        for &group in &self.groups {
            let sharing = self.sharing(group);
            if tried.contains(&group) {
                continue;
            }
            for k in (0..self.best[group].detunings_ghz.len()).rev() {
                let mut without = self.best.clone();
                for &group in &sharing {
                    without[group].detunings_ghz.remove(k);
                }
                if !self.judge.is_late() && !self.clearly_beats(&without)? {
                    self.best = without;
                }
            }
            tried.extend(sharing);
        }
        Ok(())
    }

    /// The groups that are tuned as this one is.
    fn sharing(&self, group: usize) -> Vec<usize> {
        let groups = self.groups.iter().copied();
        groups
            .filter(|&g| self.best[g] == self.best[group])
            .collect()
    }

    /// Races the best setting against itself with each of `tunings` on `groups`.
    fn try_on(
        &mut self,
        groups: &[usize],
        tunings: impl IntoIterator<Item = Tuning>,
    ) -> Result<Vec<Setting>, Error> {
        let mut settings = vec![self.best.clone()];
        for tuning in tunings {
            let mut setting = self.best.clone();
            groups
                .iter()
                .for_each(|&group| setting[group] = tuning.clone());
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
    fn mix(&mut self, choices: &[Tuning]) -> Result<(), Error> {
        let uniform = self.best.clone();
        for _ in 0..1 + self.effort.refinements / 3 {
            let before = self.best.clone();
            for group in self.groups.clone() {
                self.try_on(&[group], choices.iter().cloned())?;
            }
            if self.best == before {
                break;
            }
        }
        self.fall_back_on(uniform)
    }

    /// The menu suits the whole plane; a group's own rings may allow more margin.
    fn centre(&mut self, menu: &[Shape]) -> Result<(), Error> {
        for group in self.groups.clone() {
            let mut shapes = menu
                .iter()
                .flat_map(|shape| [shape.clone(), shape.mirrored()]);
            if let Some(shape) = shapes.find(|shape| self.best[group] == shape.drive.into()) {
                let shaper = Shaper::new(self.problem, &self.problem.live_rings(Some(group)));
                self.try_on(&[group], [shaper.with_most_margin(&shape).drive.into()])?;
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
                .filter(|&&group| !self.best[group].drive.is_off());
            let driven: Vec<_> = driven.copied().collect();
            let Some(&chosen) = driven.get(round % driven.len().max(1)) else {
                break;
            };
            let size = 0.2 * 0.75_f64.powi(round as i32);
            let mut nudge = |order: usize| {
                let reach = size * if order == 0 { 0.3 } else { 1.0 };
                (
                    1.0 + rng.random_range(-reach..reach),
                    rng.random_range(-reach..reach),
                )
            };
            let changes =
                (0..CHANGES_PER_ROUND).map(|_| self.changed(&self.best[chosen], &mut nudge));
            let changes: Vec<_> = changes.collect();
            self.try_on(&self.sharing(chosen), changes)?;
        }
        Ok(())
    }

    /// `change` gives each order's factor on the coupling and its turn of the phase.
    fn changed(&self, tuning: &Tuning, mut change: impl FnMut(usize) -> (f64, f64)) -> Tuning {
        let mut drive = tuning.drive;
        for order in 0..ORDERS {
            let (factor, turn_rad) = change(order);
            drive.j_ghz[order] = (drive.j_ghz[order] * factor).min(self.problem.max_j_ghz[order]);
            if !self.problem.needs_even_drive() {
                drive.phase_rad[order] += turn_rad;
            }
        }
        Tuning {
            drive: tidy(drive),
            ..tuning.clone()
        }
    }
}

fn with_mirrors(tunings: &[Tuning]) -> Vec<Tuning> {
    tunings
        .iter()
        .flat_map(|tuning| [tuning.clone(), tuning.mirrored()])
        .collect()
}
