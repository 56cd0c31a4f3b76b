//! Brings the calibrations up to date, reusing what is fresh.

use std::collections::BTreeMap;

use synfab_calibrations::{Calibration, Calibrations, Controls, Step};
use synfab_model::ring::Drive;

use super::{CalibrationResult, Session};
use crate::failure::{Failure, Outcome};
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
#[derive(Clone, Debug, Default)]
pub struct Calibrated {
    pub stored: BTreeMap<Step, Stored>,
    pub results: Calibrations,
    /// What each RF group is to get; empty before `Step::Rf`.
    pub drives: Vec<Drive>,
}

impl Calibrated {
    pub(super) fn take(&mut self, stored: Stored) {
        self.stored.insert(stored.result.step(), stored);
        self.results = self
            .stored
            .values()
            .map(|stored| stored.result.clone())
            .collect();
    }
}

impl Session {
    pub fn controls(&self, calibrated: &Calibrated) -> Controls {
        calibrated.results.controls(&self.rig)
    }

    pub async fn calibrate(&mut self, needs: &Needs) -> Outcome<Calibrated> {
        let mut done = Calibrated::default();
        for step in Step::ALL.into_iter().filter(|&step| step <= needs.through) {
            if !step.applies_to(&self.rig.chip) {
                continue;
            }
            if step == Step::Rf {
                done.drives = self.choose_drives(needs, &done)?;
            }
            let known = self.stored(step, &done)?;
            let known_id = known.as_ref().map(|stored| stored.id);
            if let Some(stored) = known {
                let serves = self.is_fresh(step, &stored) && !needs.redo.contains(&step);
                // Where the rings last stood is the best place to look for them.
                if serves || step == Step::Resonances {
                    done.take(stored);
                }
                if serves {
                    continue;
                }
            }
            self.step(step.name());
            let results = done.results.run(step, &mut self.rig, &done.drives).await;
            let results = results.map_err(Failure::from);
            // A chip that fails a step today is no longer the chip that passed it.
            if let (Err(Failure::Rejected(cause)), Some(id)) = (&results, known_id) {
                self.store.set_fault(id, Some(cause))?;
            }
            let results = results.map_err(|it| it.at(format!("in the `{step}` calibration")))?;
            // An instrument that lost its settings along the way would have spoilt the result.
            self.rig.bench.verify().await?;
            for result in results {
                self.keep(&mut done, result, self.now_s())?;
            }
        }
        Ok(done)
    }

    /// Calibrates, and stores the summary as the present run's result.
    pub async fn calibration_run(
        &mut self,
        needs: &Needs,
    ) -> Outcome<(CalibrationResult, Calibrated)> {
        let calibrated = self.calibrate(needs).await?;
        let result = self.summarise(&calibrated);
        self.store.keep_result(self.run_id(), &result)?;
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
}
