//! Brings the calibrations up to date, reusing what is fresh.

use std::collections::BTreeMap;
use std::sync::Arc;

use synfab_calibrations::{Calibration, ChipState, Controls, Datasheet, Step, has_phases};
use synfab_model::ring::Drive;

use super::Session;
use super::phases::steadily;
use crate::failure::{Failure, Outcome};
use crate::report::{self, Section};
use crate::results::CalibrationResult;
use crate::router::Request;
use crate::store::Stored;

#[derive(Clone, Debug)]
pub struct Needs {
    /// The last step that is needed.
    pub through: Step,
    /// Steps to redo even if they are fresh.
    pub redo: Vec<Step>,
    /// One for each RF group, in place of the profile's or a designed one.
    pub drives: Option<Vec<Drive>>,
    /// What a designed drive is for, in place of the paper's workload.
    pub design_for: Option<Vec<Request>>,
}

impl Needs {
    pub fn through(step: Step) -> Self {
        Self {
            through: step,
            redo: Vec::new(),
            drives: None,
            design_for: None,
        }
    }
}

/// Calibrations that belong together.
#[derive(Clone, Debug)]
pub struct Calibrated {
    pub stored: BTreeMap<Step, Stored>,
    pub results: ChipState,
    /// What each RF group is to get; empty before `Step::Rf`.
    pub drives: Vec<Drive>,
    /// What a user should know beyond the state's warnings.
    pub notes: Vec<String>,
}

impl Calibrated {
    pub fn none(chip: Arc<Datasheet>) -> Self {
        Self {
            stored: BTreeMap::new(),
            results: ChipState::unknown(chip),
            drives: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub(super) fn take(&mut self, stored: Stored) {
        let step = stored.result.step();
        // The rings' places are values in the thermal map, which these steps replace.
        if matches!(step, Step::Tuning | Step::Crosstalk) {
            self.stored.remove(&Step::Resonances);
        }
        self.stored.insert(step, stored);
        let results = self.stored.values().map(|stored| &stored.result);
        let fibres = std::mem::take(&mut self.results.fibres);
        self.results = ChipState::of(self.results.controls.chip.clone(), results);
        if step == Step::Resonances {
            self.results.fibres = fibres;
        }
    }

    /// The ids of the calibrations that `step` is made from.
    pub(super) fn parents(&self, step: Step) -> Vec<i64> {
        let parents = step
            .made_from()
            .iter()
            .filter_map(|parent| self.stored.get(parent));
        parents.map(|parent| parent.id).collect()
    }
}

impl Session {
    pub fn controls(&self, calibrated: &Calibrated) -> Controls {
        calibrated.results.controls.clone()
    }

    /// What is stored of the heaters, the MZIs and the rings, fresh or not.
    pub(super) fn known(&self) -> Outcome<Calibrated> {
        let mut known = Calibrated::none(self.rig.chip.clone());
        for step in Step::ALL
            .into_iter()
            .filter(|&it| it <= Step::Rings && it.applies_to(&self.rig.chip))
        {
            match self.stored(step, &known)? {
                Some(stored) => known.take(stored),
                None if step == Step::Resonances => {}
                None => break,
            }
        }
        Ok(known)
    }

    pub async fn calibrate(&mut self, needs: &Needs) -> Outcome<Calibrated> {
        steadily!(self, self.calibrate_once(needs))
    }

    async fn calibrate_once(&mut self, needs: &Needs) -> Outcome<Calibrated> {
        if needs.through >= Step::Rings {
            self.rig.release_phases();
        }
        let mut done = Calibrated::none(self.rig.chip.clone());
        let mut rings_found = false;
        for step in Step::ALL.into_iter().filter(|&step| step <= needs.through) {
            if !step.applies_to(&self.rig.chip) {
                continue;
            }
            if step == Step::Rf {
                done.drives = self.choose_drives(needs, &mut done)?;
            }
            let known = self.stored(step, &done)?;
            let known_id = known.as_ref().map(|stored| stored.id);
            if let Some(stored) = known {
                let serves = self.is_fresh(step, &stored) && !needs.redo.contains(&step);
                // Where the rings last stood is the best place to look for them.
                if serves || step == Step::Resonances {
                    done.take(stored);
                }
                if serves && step == Step::Rf && has_phases(&done.drives) {
                    self.rig.pin_phases();
                }
                if serves {
                    continue;
                }
            }
            // Even a fresh record of the rings' places is too old to measure on.
            if step > Step::Tuning && step != Step::Resonances && !rings_found {
                let known_id = done.stored.get(&Step::Resonances).map(|stored| stored.id);
                self.run_step(Step::Resonances, &mut done, known_id).await?;
            }
            rings_found |= step >= Step::Tuning;
            self.run_step(step, &mut done, known_id).await?;
        }
        Ok(done)
    }

    /// `known_id` is the stored result that it is to replace.
    async fn run_step(
        &mut self,
        step: Step,
        done: &mut Calibrated,
        known_id: Option<i64>,
    ) -> Outcome {
        self.step(step.name());
        self.note_start(step.name(), done)?;
        done.results.drives.clone_from(&done.drives);
        let ended = done.results.run(step, &mut self.rig).await;
        self.sections.push(Section::new(
            step.name(),
            ended.figures,
            Some(self.rig.highest()),
        ));
        let results = ended.results.map_err(Failure::from);
        if step >= Step::Rings && matches!(results, Ok(_) | Err(Failure::Rejected(_))) {
            self.refuse_slip()?;
        }
        // A chip that fails a step today is no longer the chip that passed it.
        if let (Err(Failure::Rejected(cause)), Some(id)) = (&results, known_id) {
            self.store.set_fault(id, Some(cause))?;
        }
        let results = results.map_err(|it| it.at(format!("in the `{step}` calibration")))?;
        // An instrument that lost its settings along the way would have spoilt the result.
        self.rig.bench.verify().await?;
        if step >= Step::Rings {
            self.refuse_slip()?;
        }
        if step == Step::Rings {
            self.rig.release_phases();
        }
        for result in results {
            self.keep(done, result, self.now_s())?;
        }
        if let Some(section) = self.sections.last_mut() {
            section.take_values(&done.results, step);
        }
        Ok(())
    }

    /// Notes which calibrations the next readings are taken under, so that they can be refitted.
    pub(super) fn note_start(&self, name: &str, calibrated: &Calibrated) -> Outcome {
        let ids: Vec<_> = calibrated.stored.values().map(|stored| stored.id).collect();
        self.store.keep_start(self.run_id(), name, &ids)
    }

    /// Calibrates, and stores the summary as the present run's result.
    pub async fn calibration_run(
        &mut self,
        needs: &Needs,
    ) -> Outcome<(CalibrationResult, Calibrated)> {
        let calibrated = self.calibrate(needs).await?;
        let result = self.summarise(&calibrated);
        self.store.keep_result(self.run_id(), &result)?;
        self.write_report(&report::of_calibration(
            &result,
            &self.rig.chip,
            &self.sections,
        ))?;
        Ok((result, calibrated))
    }

    pub(super) fn keep(
        &self,
        calibrated: &mut Calibrated,
        result: Calibration,
        time_s: f64,
    ) -> Outcome {
        let conditions = self.conditions(result.step(), calibrated);
        let mut stored = self.store.add_calibration(
            &self.own_scope,
            self.run_id(),
            &conditions,
            time_s,
            result,
        )?;
        // A correction that keeps a record's age also keeps what is known against it.
        let before = calibrated.stored.get(&conditions.step);
        if let Some(before) = before.filter(|it| it.time_s == time_s && it.fault.is_some()) {
            self.store.set_fault(stored.id, before.fault.as_deref())?;
            stored.fault.clone_from(&before.fault);
        }
        calibrated.take(stored);
        Ok(())
    }

    /// Stores where `controls` has the rings. The record keeps its age, unless `all` were looked at.
    pub(super) fn keep_resonances(
        &self,
        calibrated: &mut Calibrated,
        controls: &Controls,
        all: bool,
    ) -> Outcome {
        let before = calibrated.stored.get(&Step::Resonances).filter(|_| !all);
        let time_s = before.map_or_else(|| self.now_s(), |stored| stored.time_s);
        self.keep(calibrated, Calibration::Resonances(controls.into()), time_s)
    }
}
