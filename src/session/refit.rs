//! Fits a stored run's readings again, without a bench.

use std::path::Path;
use std::sync::Arc;

use serde::Serialize;
use synfab_calibrations::{Dataset, Measure, Step, Task, Value};

use super::Calibrated;
use super::measure::{MEASURE, add_passes, basis_of};
use super::staleness::conditions;
use super::summary::Occasion;
use crate::failure::{Failure, Outcome};
use crate::formats::matrix::Phases;
use crate::measure::Measurement;
use crate::profile::Profile;
use crate::report::{self, Section};
use crate::results::{BenchUse, CalibrationResult};
use crate::store::{Conditions, RunId, Store, Stored};

#[derive(Serialize)]
pub struct Refitted {
    #[serde(flatten)]
    pub chip: CalibrationResult,
    /// Of a run that measured matrices; it is never stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub measurement: Option<Measurement>,
    pub adopted: bool,
}

struct Refit<'a> {
    store: &'a Store,
    run: RunId,
    profile: Profile,
    calibrated: Calibrated,
    /// In the order in which they were found.
    results: Vec<Stored>,
    sections: Vec<Section>,
    measurement: Option<Measurement>,
}

/// `other` gives the calibrations' parameters and hand-entered values in place of the run's own.
pub fn refit(store: &Store, run: RunId, other: Option<&Profile>, adopt: bool) -> Outcome<Refitted> {
    let record = store.record_of(run)?;
    let mut profile = Profile::parse(
        Path::new(&format!("the profile of run {run}")),
        &record.profile,
    )?;
    if let Some(other) = other {
        profile.calibration.parameters = other.calibration.parameters;
        profile.calibration.by_hand = other.calibration.by_hand.clone();
    }
    let chip = Arc::new(profile.datasheet());
    let mut steps = store.datasets(run, chip.tap_db)?;
    steps.retain(|(name, _)| name == MEASURE || Step::ALL.iter().any(|step| step.name() == name));
    let Some(now_s) = steps
        .last()
        .and_then(|(_, data)| data.readings.last())
        .map(|last| last.time_s)
    else {
        return Err(Failure::bad_input(format!(
            "run {run} calibrated and measured nothing, so it has no readings to fit"
        )));
    };
    let mut refit = Refit {
        store,
        run,
        profile,
        calibrated: Calibrated::none(chip),
        results: Vec::new(),
        sections: Vec::new(),
        measurement: None,
    };
    let path = store.refit_report_path(run);
    if let Err(failure) = steps
        .iter()
        .try_for_each(|(name, data)| refit.step(name, data))
    {
        if refit.sections.is_empty() {
            return Err(failure);
        }
        let body = report::of_failure(refit.calibrated.results.chip(), &failure, &refit.sections);
        report::write(&path, "refit", &store.run(run)?, &body)?;
        return Err(failure
            .kind()
            .because(format!("{failure}\nReport: {}", path.display())));
    }
    if adopt {
        refit.adopt(&record.instruments)?;
    }
    let readings = || steps.iter().flat_map(|(_, data)| &data.readings);
    let count =
        |is: fn(&Value) -> bool| readings().filter(|reading| is(&reading.value)).count() as u64;
    let chip = refit.calibrated.summary(Occasion {
        run,
        profile: &refit.profile,
        simulated: store.run(run)?.simulated,
        now_s,
        bench: BenchUse {
            seconds: now_s - readings().next().map_or(now_s, |first| first.time_s),
            osa_sweeps: count(|value| matches!(value, Value::Sweep(_))),
            meter_readings: count(|value| matches!(value, Value::Meter(_))),
        },
        sections: &refit.sections,
        report: path,
    });
    report::write(
        &chip.report,
        "refit",
        &store.run(run)?,
        &report::of_calibration(&chip, refit.calibrated.results.chip(), &refit.sections),
    )?;
    Ok(Refitted {
        chip,
        measurement: refit.measurement,
        adopted: adopt,
    })
}

impl Refit<'_> {
    /// What the step began with, and in place of this run's own results their new fits.
    fn begin(&mut self, name: &str) -> Outcome {
        let Some(mut began) = self.store.start_of(self.run, name)? else {
            return Err(Failure::refused(format!(
                "run {} was stored by a release that did not note what each reading was for, so it \
                 cannot be fitted again; `synfab export` and its readings are unaffected",
                self.run
            )));
        };
        for stored in began.iter_mut().filter(|stored| stored.run == self.run) {
            if let Some(new) = self
                .results
                .iter()
                .rfind(|new| new.result.step() == stored.result.step())
            {
                *stored = new.clone();
            }
        }
        self.calibrated = Calibrated::none(self.calibrated.results.controls.chip.clone());
        began
            .into_iter()
            .for_each(|stored| self.calibrated.take(stored));
        Ok(())
    }

    fn step(&mut self, name: &str, data: &Dataset) -> Outcome {
        self.begin(name)?;
        let Some(step) = Step::ALL.into_iter().find(|step| step.name() == name) else {
            return self.measure(data);
        };
        let ended = self.calibrated.results.refit(step, data);
        self.sections.push(Section::new(name, ended.figures, None));
        let results = ended
            .results
            .map_err(|cause| Failure::from(cause).at(format!("in the `{step}` calibration")))?;
        let time_s = data.readings.last().map_or(0.0, |last| last.time_s);
        for result in results {
            self.results.push(Stored {
                id: 0,
                run: self.run,
                time_s,
                fault: None,
                result,
            });
            self.calibrated
                .take(self.results[self.results.len() - 1].clone());
        }
        if let Some(section) = self.sections.last_mut() {
            section.take_values(&self.calibrated.results, step);
        }
        Ok(())
    }

    fn measure(&mut self, data: &Dataset) -> Outcome {
        let mut state = self.calibrated.results.clone();
        let Some(first) = data.of(Task::Lines).next() else {
            return Ok(());
        };
        let mut detunings_ghz: Vec<_> = data
            .of(Task::Lines)
            .map(|it| it.purpose.detuning_ghz)
            .collect();
        detunings_ghz.sort_by(f64::total_cmp);
        detunings_ghz.dedup();
        let played_ghz = first
            .setting
            .fundamental_ghz
            .filter(|ghz| (ghz - state.controls.fsr_ghz).abs() > 1e-4);
        state.controls.fsr_ghz = played_ghz.unwrap_or(state.controls.fsr_ghz);
        let procedure = Measure {
            detunings_ghz,
            repeats: 1,
            tones: first.setting.tones.clone(),
            probe: None,
        };
        let mut measurement =
            Measurement::begin(self.run, self.store.run(self.run)?.simulated, &self.profile);
        measurement.plan(&procedure, state.controls.fsr_ghz);
        measurement.first_channel_ghz = state.controls.dial_ghz(0);
        for ring in state.chip().ring_waveguides() {
            if data
                .of(Task::Lines)
                .any(|reading| reading.purpose.ring == Some(ring))
            {
                let blame =
                    |cause| Failure::from(cause).at(format!("while fitting ring {}", ring + 1));
                let passes = procedure.refit(data, &state, ring).map_err(blame)?;
                measurement.repeats = passes.by_detuning.iter().map(Vec::len).min().unwrap_or(1);
                let basis = basis_of(&passes, &procedure, &state, ring, Phases::Fitted);
                self.sections
                    .push(add_passes(&mut measurement, ring, passes, basis, None));
            }
        }
        self.measurement = Some(measurement);
        Ok(())
    }

    /// Stores the new results, under the conditions of the run that took their readings.
    fn adopt(&mut self, instruments: &str) -> Outcome {
        let instruments = serde_json::from_str(instruments).map_err(Failure::bad_input)?;
        let scope = self.store.scope_of(self.run)?;
        let mut adopted = self.calibrated.clone();
        adopted.stored.retain(|_, stored| stored.id != 0);
        for Stored { time_s, result, .. } in self.results.clone() {
            let (step, drives) = (result.step(), &self.calibrated.results.drives);
            let conditions = Conditions {
                step,
                bench: conditions(step, &self.profile, &instruments, drives),
                made_from: adopted.parents(step),
            };
            let stored =
                self.store
                    .add_calibration(&scope, self.run, &conditions, time_s, result)?;
            adopted.stored.insert(step, stored);
        }
        Ok(())
    }
}
