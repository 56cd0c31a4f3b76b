//! The main job: calibrate, route, program, check by light, report.

use synfab_calibrations::{Step, worst_leak_db};

use super::connect::{ring_of, routed_fabric};
use super::phases::steadily;
use super::{Calibrated, Needs, Session, positions};
use crate::failure::{Failure, Outcome};
use crate::report::{self, Section};
use crate::results::{RingPositions, RunResult, Verified};
use crate::router::{self, Case, Connection, Plan, Position, Request};
use crate::traffic::Traffic;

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
    /// Without parking, if its heat would pass the limits.
    fn plan(&self, case: &mut Case, calibrated: &mut Calibrated) -> Outcome<Plan> {
        let plan = router::route(case, &router::Options::default())?;
        let moves_ring = |it: &Connection| positions::position_of(it) != Position::RESONANCE;
        match (self.admission(calibrated)).setting(self.rig.states(), &plan.connections) {
            Err(cause) if plan.connections.iter().any(moves_ring) => {
                calibrated.notes.push(format!(
                    "every ring stays on resonance, since parking was {cause}"
                ));
                for converter in &mut case.converters {
                    converter.positions.clear();
                }
                Ok(router::route(case, &router::Options::default())?)
            }
            _ => Ok(plan),
        }
    }

    /// Leaves the fabric programmed and the laser off. Also returns the calibrations in use, and
    /// the connections with the positions of their rings.
    pub async fn whole_loop(
        &mut self,
        options: &RunOptions,
    ) -> Outcome<(RunResult, Calibrated, Vec<Connection>)> {
        steadily!(self, self.loop_once(options))
    }

    async fn loop_once(
        &mut self,
        options: &RunOptions,
    ) -> Outcome<(RunResult, Calibrated, Vec<Connection>)> {
        let chip = self.rig.chip.clone();
        let traffic = Traffic::paper(routed_fabric(&chip).benes.ports(), chip.channels);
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
        let mut plan = self.plan(&mut case, &mut calibrated)?;

        self.step("program");
        let mut states = self.program(&calibrated, &plan.connections).await?;
        let (mut verified, mut leak_db) = (Vec::new(), None);
        if chip.fabric.is_some() {
            let (mut rings, controls) = (chip.ring_waveguides(), self.programmed(&calibrated));
            // It matters little just where a parked ring stands.
            rings.retain(|&ring| controls.position_ghz(ring) != controls.parked_ghz());
            if self.rig.bench.has_manual_switch() {
                rings.retain(|&ring| {
                    plan.connections
                        .iter()
                        .any(|used| ring_of(&chip, used) == ring)
                });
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
            leak_db = worst_leak_db(&mut self.rig, &calibrated.results).await?;
            let warning = leak_db.and_then(|db| unexpected_leak(db, &calibrated));
            calibrated.notes.extend(warning);
            self.sections.push(Section::new(
                "check by light",
                Vec::new(),
                Some(self.rig.highest()),
            ));
        }
        let controls = self.programmed(&calibrated);
        calibrated.notes.extend(controls.out_of_range(&states)?);
        self.rig.laser_off().await?;
        self.rig.bench.verify().await?;

        let connections = plan.connections.clone();
        positions::settle(&chip, &mut case, &mut plan);
        let result = RunResult {
            positions: RingPositions::of(&controls),
            chip: self.summarise(&calibrated),
            case,
            plan,
            states,
            verified,
            worst_leak_db: leak_db,
        };
        self.store.keep_result(self.run_id(), &result)?;
        self.write_report(&report::of_run(&result, &chip, &self.sections))?;
        judge(&result)?;
        Ok((result, calibrated, connections))
    }
}

/// The calibration tries only two settings of the switches, and another may leak more.
fn unexpected_leak(leak_db: f64, calibrated: &Calibrated) -> Option<String> {
    let state = &calibrated.results;
    let tried_db = state.crosstalk.as_ref()?.worst_leak_db;
    let is_large = leak_db > state.chip().parameters.warn_leak_db.max(tried_db + 3.0);
    (is_large && state.controls.stuck.is_empty()).then(|| {
        format!(
            "the fabric leaks {leak_db:.1} dB as it is programmed, and leaked {tried_db:.1} dB when it \
             was calibrated; look at the residuals of `crosstalk`, or calibrate that again"
        )
    })
}

fn judge(result: &RunResult) -> Outcome {
    if result.verified.is_empty() && result.worst_leak_db.is_some() {
        let first = result.plan.blocked.first();
        let why = first.map_or("there are no requests".to_owned(), |it| {
            format!("request {}: {}", it.request + 1, it.reason)
        });
        return Err(Failure::rejected(format!(
            "the check by light failed: the plan has no connection to check ({why}). See {}",
            result.chip.report.display()
        )));
    }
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
        result.chip.report.display()
    )))
}
