//! The main job: calibrate, route, program, check by light, report.

use synfab_calibrations::{BENES, Step, worst_leak_db};

use super::connect::ring_of;
use super::{Calibrated, Needs, RunResult, Session, Verified};
use crate::failure::{Failure, Outcome};
use crate::router::{self, Request};
use crate::traffic::Traffic;
use crate::{report, text};

#[derive(Clone, Debug)]
pub enum Workload {
    /// The paper's requests and unavailable channels, drawn from this seed.
    Paper(u64),
    Requests(Vec<Request>),
}

#[derive(Clone, Debug)]
pub struct RunOptions {
    pub workload: Workload,
    /// Design the drive for these very requests, not for the paper's workload at large.
    pub design_for_requests: bool,
}

impl Session {
    /// Leaves the fabric programmed and the laser off. Also returns the calibrations in use.
    pub async fn whole_loop(&mut self, options: &RunOptions) -> Outcome<(RunResult, Calibrated)> {
        let traffic = Traffic::paper(BENES.ports(), self.rig.chip.channels);
        let (requests, masks) = match &options.workload {
            Workload::Paper(seed) => (traffic.requests(*seed), traffic.link_masks(*seed)),
            Workload::Requests(requests) => (requests.clone(), Vec::new()),
        };
        let needs = Needs {
            design_for: options.design_for_requests.then(|| requests.clone()),
            ..Needs::through(Step::Smatrix)
        };
        let mut calibrated = self.calibrate(&needs).await?;

        self.step("route");
        let mut case = self.case(&calibrated)?;
        case.requests = requests;
        case.unavailable.extend(masks);
        let plan = router::route(&case, &router::Options::default())?;

        self.step("program");
        let mut states = self.program(&calibrated, &plan.connections).await?;
        let (mut verified, mut leak_db) = (Vec::new(), None);
        if self.rig.chip.has_fabric {
            let mut rings: Vec<_> = (0..BENES.ports()).collect();
            if self.rig.bench.has_manual_switch() {
                rings.retain(|&ring| plan.connections.iter().any(|used| ring_of(used) == ring));
            }
            if !self.track(&mut calibrated, &rings).await?.is_empty() {
                // The full search finds a ring that has drifted far, or says what is broken.
                let again = Needs {
                    redo: vec![Step::Resonances],
                    ..Needs::through(Step::Resonances)
                };
                let found = self.calibrate(&again).await?;
                calibrated.take(found.stored[&Step::Resonances].clone());
                self.step("program");
                states = self.program(&calibrated, &plan.connections).await?;
            }
            self.step("verify");
            verified = self.verify(&calibrated, &plan.connections).await?;
            let controls = self.controls(&calibrated);
            leak_db = Some(worst_leak_db(&mut self.rig, &controls).await?);
        }
        self.rig.laser_off().await?;
        self.rig.bench.verify().await?;

        let result = RunResult {
            chip: self.summarise(&calibrated),
            case,
            plan,
            states,
            verified,
            worst_leak_db: leak_db,
            report: self.store.report_path(self.run_id()),
        };
        self.store.keep_result(self.run_id(), &result)?;
        if let Some(folder) = result.report.parent() {
            std::fs::create_dir_all(folder)
                .map_err(|cause| Failure::cannot_write(folder, cause))?;
        }
        text::write(&result.report, report::of_run(&result))?;
        judge(&result)?;
        Ok((result, calibrated))
    }
}

fn judge(result: &RunResult) -> Outcome {
    let failed: Vec<_> = result
        .verified
        .iter()
        .filter(|verified| !verified.passes())
        .collect();
    let gap = |verified: &Verified| verified.measured_db - verified.predicted_db;
    let Some(worst) = failed
        .iter()
        .max_by(|a, b| gap(a).abs().total_cmp(&gap(b).abs()))
    else {
        return Ok(());
    };
    Err(Failure::rejected(format!(
        "the check by light failed: {} of {} connections are over {} dB from their prediction, \
         request {} by {:+.1} dB. If the chip or a cable has changed since it was calibrated, \
         `synfab calibrate --all` takes that in or names the fault. See {}",
        failed.len(),
        result.verified.len(),
        Verified::TOLERANCE_DB,
        worst.request + 1,
        gap(worst),
        result.report.display()
    )))
}
