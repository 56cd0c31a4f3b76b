//! A chip's values over time, and what changed between two runs.

mod compare;
mod matrices;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;
use std::sync::Arc;

use serde::Serialize;
use synfab_calibrations::{ChipState, Datasheet, Known, Step};

use crate::failure::{Failure, Outcome};
use crate::profile::Profile;
use crate::router::Version;
use crate::store::{Run, RunId, Store, Stored};
pub use compare::{Change, Comparison, SIGNIFICANT, compare};
pub use matrices::LEAST_LINE_DB;

#[derive(Debug, Serialize)]
pub struct History {
    pub version: Version,
    pub chip: String,
    pub simulated: bool,
    /// The runs that the points come from.
    pub runs: Vec<Run>,
    pub series: Vec<Series>,
}

/// One value of one part.
#[derive(Debug, Serialize)]
pub struct Series {
    pub step: Step,
    pub part: String,
    pub name: String,
    /// The oldest first; never empty.
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Point {
    pub run: RunId,
    /// By the bench's clock.
    pub time_s: f64,
    pub value: f64,
    pub sigma: Option<f64>,
    pub by_hand: bool,
}

fn profile_of(store: &Store, run: RunId) -> Outcome<Profile> {
    let origin = format!("the profile of run {run}");
    Profile::parse(Path::new(&origin), &store.record_of(run)?.profile)
}

/// Works out the values of stored calibrations, each for the chip as its own run described it.
struct Values<'a> {
    store: &'a Store,
    chips: HashMap<RunId, Arc<Datasheet>>,
}

impl<'a> Values<'a> {
    fn new(store: &'a Store) -> Self {
        Self {
            store,
            chips: HashMap::new(),
        }
    }

    fn of(&mut self, id: i64) -> Outcome<(Stored, Vec<Known>)> {
        let lineage = self.store.lineage(id)?;
        let own = lineage[lineage.len() - 1].clone();
        let chip = match self.chips.entry(own.run) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => {
                let chip = profile_of(self.store, own.run)?.datasheet();
                new.insert(chip.into()).clone()
            }
        };
        let mut values = ChipState::of(chip, lineage.iter().map(|it| &it.result)).values;
        values.retain(|known| known.step == own.result.step());
        Ok((own, values))
    }
}

impl History {
    /// Of the chip that `run` was made on, or else of the one that was last calibrated; from the
    /// newest `most` calibrations of each step.
    pub fn of(store: &Store, run: Option<RunId>, most: usize) -> Outcome<Self> {
        let none = || {
            let whose = run.map_or(String::new(), |run| format!(" of the chip of run {run}"));
            let cause = format!("holds no calibration{whose}; `synfab calibrate` makes one");
            Failure::in_file(store.folder(), cause)
        };
        let run = store.run(run.or(store.last_calibrated()?).ok_or_else(none)?)?;
        let (mut values, mut places) = (Values::new(store), HashMap::new());
        let mut series: Vec<Series> = Vec::new();
        for id in store.calibrations_in(&store.scope_of(run.id)?, most)? {
            let (stored, found) = values.of(id)?;
            for known in found {
                let key = (known.step.name(), known.part.clone(), known.name.clone());
                let place = *places.entry(key).or_insert(series.len());
                if place == series.len() {
                    series.push(Series {
                        step: known.step,
                        part: known.part,
                        name: known.name,
                        points: Vec::new(),
                    });
                }
                series[place].points.push(Point {
                    run: stored.run,
                    time_s: stored.time_s,
                    value: known.value,
                    sigma: known.sigma,
                    by_hand: known.by_hand,
                });
            }
        }
        if series.is_empty() {
            return Err(none());
        }
        series.sort_by_key(|series| series.step);
        let mut runs = Vec::from_iter(values.chips.into_keys());
        runs.sort_unstable();
        Ok(Self {
            version: Version,
            chip: run.chip,
            simulated: run.simulated,
            runs: Result::from_iter(runs.into_iter().map(|id| store.run(id)))?,
            series,
        })
    }

    /// The series of each quantity together, in the order of the steps.
    pub fn quantities(&self) -> Vec<Vec<&Series>> {
        let mut groups: Vec<Vec<&Series>> = Vec::new();
        for series in &self.series {
            let is_own =
                |it: &&mut Vec<&Series>| (it[0].step, &it[0].name) == (series.step, &series.name);
            match groups.iter_mut().find(is_own) {
                Some(group) => group.push(series),
                None => groups.push(vec![series]),
            }
        }
        groups
    }

    pub fn run(&self, id: RunId) -> Option<&Run> {
        self.runs.iter().find(|run| run.id == id)
    }
}

/// `ring 3` for `ring 3`, and `MZI 7` for `MZI 7 (stage 2, switch 3)`.
pub fn short_name(part: &str) -> &str {
    part.split(" (").next().unwrap_or(part)
}

/// `after` minus `before`; for a phase, the shorter way round.
pub fn difference(name: &str, before: f64, after: f64) -> f64 {
    match name.ends_with("_rad") {
        true => synfab_model::units::wrap_phase(after - before),
        false => after - before,
    }
}
