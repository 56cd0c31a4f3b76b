//! What changed between two runs, against its error bars.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use synfab_calibrations::{Known, Step};

use super::matrices::{self, MatrixChange};
use super::{Values, difference, profile_of};
use crate::failure::{Failure, Outcome};
use crate::measure::{self, Measurement};
use crate::router::Version;
use crate::store::{Run, RunId, Store};

/// A change of more standard errors than this counts as one.
pub const SIGNIFICANT: f64 = 3.0;

#[derive(Debug, Serialize)]
pub struct Comparison {
    pub version: Version,
    pub before: Run,
    pub after: Run,
    /// False for two chips, or two seeds of the simulator.
    pub same_chip: bool,
    /// What differs in the profile, the instruments and the drive.
    pub settings: Vec<Setting>,
    /// The steps for which both runs used one and the same calibration.
    pub shared: Vec<&'static str>,
    /// The steps that only one of them has.
    pub unmatched: Vec<&'static str>,
    pub values: Vec<Change>,
    pub matrices: Vec<MatrixChange>,
}

#[derive(Debug, Serialize)]
pub struct Setting {
    pub name: String,
    pub before: Value,
    pub after: Value,
}

#[derive(Debug, Serialize)]
pub struct Change {
    /// A calibration's step, or `measure`.
    pub step: &'static str,
    pub part: String,
    pub name: String,
    pub before: f64,
    pub before_sigma: Option<f64>,
    pub after: f64,
    pub after_sigma: Option<f64>,
    pub change: f64,
    /// The standard error of the change; null unless both values have one.
    pub sigma: Option<f64>,
    pub significant: bool,
}

/// The values that one step found, and the run in which it did.
#[derive(Deserialize)]
struct Found {
    step: Step,
    run: RunId,
    /// The first release printed none.
    #[serde(default)]
    values: Vec<Known>,
}

/// All of a run that can be compared.
struct Side {
    steps: Vec<(&'static str, RunId, Vec<Known>)>,
    measurement: Option<Measurement>,
    settings: Value,
}

impl Side {
    fn of(store: &Store, run: &Run) -> Outcome<Self> {
        #[derive(Default, Deserialize)]
        struct Outline {
            #[serde(default)]
            calibrations: Vec<Found>,
        }
        let (id, record, mut values) = (run.id, store.record_of(run.id)?, Values::new(store));
        let damaged = |cause| Failure::bad_input(format!("run {id} is damaged: {cause}"));
        let outline = record
            .result
            .as_deref()
            .map(serde_json::from_str::<Outline>);
        let printed = outline.transpose().map_err(damaged)?.unwrap_or_default();
        let mut steps =
            BTreeMap::from_iter(printed.calibrations.into_iter().map(|it| (it.step, it)));
        // A failed run printed nothing, but the steps that passed are stored.
        let mut sources = Vec::from_iter(
            steps
                .values()
                .filter(|it| it.values.is_empty())
                .map(|it| it.run),
        );
        sources.push(id);
        sources.sort_unstable();
        sources.dedup();
        for source in sources {
            for calibration in store.calibrations_by(source)? {
                let (stored, values) = values.of(calibration)?;
                let step = stored.result.step();
                let lacking = |it: &Found| it.run == source && it.values.is_empty();
                if steps.get(&step).map_or(source == id, lacking) {
                    steps.insert(
                        step,
                        Found {
                            step,
                            run: source,
                            values,
                        },
                    );
                }
            }
        }
        // How far the rings had drifted is no property of the chip.
        steps.remove(&Step::Resonances);
        let mut steps = Vec::from_iter(
            steps
                .into_values()
                .map(|it| (it.step.name(), it.run, it.values)),
        );
        let measurement = measure::of_run(store, id)?;
        if let Some(measured) = measurement.as_ref().filter(|_| run.command == "measure") {
            let values = measured.rings.iter().flat_map(|ring| ring.values());
            steps.push(("measure", id, values.collect()));
        }
        if steps.is_empty() {
            let command = &run.command;
            return Err(Failure::bad_input(format!(
                "run {id} (`{command}`) holds no calibration and no measurement to compare"
            )));
        }
        let instruments: Value = serde_json::from_str(&record.instruments).map_err(damaged)?;
        let settings = json!({ "profile": profile_of(store, id)?, "instruments": instruments });
        Ok(Self {
            steps,
            measurement,
            settings,
        })
    }
}

/// The leaves at which two documents differ.
fn differing(place: &str, before: &Value, after: &Value, found: &mut Vec<Setting>) {
    if before.is_object() || after.is_object() {
        let keys = |it: &Value| {
            Vec::from_iter(it.as_object().into_iter().flat_map(|it| it.keys().cloned()))
        };
        let added = keys(after)
            .into_iter()
            .filter(|key| before.get(key).is_none());
        for key in keys(before).into_iter().chain(added) {
            differing(
                &format!("{place}.{key}"),
                &before[&key],
                &after[&key],
                found,
            );
        }
    } else if before != after {
        found.push(Setting {
            name: place.trim_start_matches('.').to_owned(),
            before: before.clone(),
            after: after.clone(),
        });
    }
}

/// What each AWG channel was asked for, in GHz where that is known, and else in volts.
fn drives(measurement: &Measurement) -> Value {
    let rounded = |values: [f64; 3]| values.map(|value| (value * 1e4).round() / 1e4);
    let each = measurement.rf.iter().map(|played| {
        let asked = match played.wanted {
            Some(it) => json!({ "j_ghz": rounded(it.j_ghz), "phase_rad": rounded(it.phase_rad) }),
            None => json!({ "tone_v": rounded(played.tone_v), "tone_phase_rad": rounded(played.tone_phase_rad) }),
        };
        (played.awg_channel.to_string(), asked)
    });
    Value::Object(each.collect())
}

fn change(step: &'static str, before: &Known, after: &Known) -> Change {
    let change = difference(&before.name, before.value, after.value);
    let sigma = before.sigma.zip(after.sigma).map(|(a, b)| a.hypot(b));
    Change {
        step,
        part: before.part.clone(),
        name: before.name.clone(),
        before: before.value,
        before_sigma: before.sigma,
        after: after.value,
        after_sigma: after.sigma,
        change,
        sigma,
        significant: sigma.is_some_and(|sigma| change.abs() > SIGNIFICANT * sigma),
    }
}

pub fn compare(store: &Store, before: RunId, after: RunId) -> Outcome<Comparison> {
    let (before, after) = (store.run(before)?, store.run(after)?);
    let (was, is) = (Side::of(store, &before)?, Side::of(store, &after)?);
    let mut comparison = Comparison {
        version: Version,
        same_chip: store.scope_of(before.id)? == store.scope_of(after.id)?,
        before,
        after,
        settings: Vec::new(),
        shared: Vec::new(),
        unmatched: Vec::new(),
        values: Vec::new(),
        matrices: Vec::new(),
    };
    differing("", &was.settings, &is.settings, &mut comparison.settings);
    for (step, run, values) in &was.steps {
        match is.steps.iter().find(|other| other.0 == *step) {
            None => comparison.unmatched.push(step),
            Some((_, other_run, _)) if other_run == run => comparison.shared.push(step),
            Some((.., others)) => comparison.values.extend(values.iter().filter_map(|old| {
                let new =
                    (others.iter()).find(|new| new.part == old.part && new.name == old.name)?;
                Some(change(step, old, new))
            })),
        }
    }
    let new_steps = is.steps.iter().map(|it| it.0);
    (comparison.unmatched)
        .extend(new_steps.filter(|step| was.steps.iter().all(|it| it.0 != *step)));
    if let Some((old, new)) = was
        .measurement
        .zip(is.measurement)
        .filter(|it| it.0.run != it.1.run)
    {
        differing(
            "drive",
            &drives(&old),
            &drives(&new),
            &mut comparison.settings,
        );
        comparison.matrices = matrices::changes(&old, &new);
    }
    Ok(comparison)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_counts_only_beyond_both_errors_and_a_phase_goes_the_short_way() {
        let known = |name: &str, value, sigma| Known {
            step: Step::Rings,
            part: "ring 1".to_owned(),
            name: name.to_owned(),
            value,
            sigma,
            by_hand: false,
        };
        let counts = |name, [a, b]: [f64; 2], sigma| {
            change("rings", &known(name, a, Some(0.03)), &known(name, b, sigma)).significant
        };
        assert!(counts("kappa_ghz", [1.0, 1.16], Some(0.04)));
        assert!(!counts("kappa_ghz", [1.0, 1.14], Some(0.04)));
        assert!(!counts("kappa_ghz", [1.0, 2.0], None));
        assert!(!counts("cold_phase_rad", [3.1, -3.1], Some(0.04)));
    }
}
