//! Holds the connections on a calibrated chip: programs changes, checks by light, follows drift.
//!
//! The work comes in pieces of a few seconds, so that neither a new connection nor a check waits
//! long for the other.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use synfab_calibrations::drift::Finding;
use synfab_calibrations::{Controls, Step};

use super::connection::{Connection, ConnectionState, Sample};
use super::pace::Pace;
use super::planner::Planner;
use super::service::Service;
use super::status::Record;
use crate::failure::{Failure, Outcome};
use crate::operation::{IfLive, Operation};
use crate::results::{RingPositions, Verified};
use crate::router::Connection as Path;
use crate::session::{Calibrated, DriftCheck, Session, predicted_db, ring_of};
use crate::store::Conditions;

/// Between two askings of the instruments for a restart or an alarm.
pub const WATCH_S: f64 = 60.0;
/// A periodic check measures this many connections, so that its cost has a bound.
const MEASURED_IN_A_CHECK: usize = 8;
/// The most of the bench's time that goes on redoing calibrations for their age alone.
const RENEWAL_SHARE: f64 = 0.1;

#[derive(Clone, Copy)]
enum Task {
    Check(DriftCheck),
    Measure(u64),
}

/// One check of everything.
struct Round {
    began_s: f64,
    tasks: VecDeque<Task>,
    findings: Vec<Finding>,
}

/// What keeps the daemon from recalibrating without end.
#[derive(Default)]
pub struct Repairs {
    /// Steps that were redone for a fault and have not passed since. Redoing them again would
    /// only wear the bench.
    pub redone: Vec<Step>,
    /// No step is redone for its age before this time.
    next_renewal_s: f64,
}

impl Repairs {
    /// Takes in a job that the daemon queued itself, to redo `steps` and whatever was too old.
    pub fn note(&mut self, steps: &[Step], began_s: f64, ended_s: f64) {
        self.redone.extend(steps);
        self.next_renewal_s = began_s + (ended_s - began_s) / RENEWAL_SHARE;
    }
}

pub struct Monitor<'a> {
    service: &'a Service,
    pub calibrated: Calibrated,
    pub repairs: Repairs,
    /// The connections as last programmed.
    lit: Vec<Path>,
    /// Their rings that need holding between checks, which parked ones do not.
    paced: Vec<usize>,
    pace: Pace,
    round: Option<Round>,
    next_check_s: f64,
    next_watch_s: f64,
    /// When each step was last checked.
    checked_s: BTreeMap<Step, f64>,
    /// The steps whose only fault is a failed check, which a later check may take back.
    failed_checks: BTreeSet<Step>,
    /// What each step rested on when it was taken into use.
    conditions: Vec<Conditions>,
}

impl<'a> Monitor<'a> {
    /// The first check is due at once.
    pub fn new(
        service: &'a Service,
        session: &Session,
        mut calibrated: Calibrated,
        mut repairs: Repairs,
    ) -> Self {
        // A job that was rejected has marked what it could not redo.
        for stored in calibrated.stored.values_mut() {
            if let Ok(Some(fault)) = session.store.fault_of(stored.id) {
                stored.fault = Some(fault);
            }
        }
        let now_s = session.now_s();
        let next_check_s = now_s + service.policy.check_every_s;
        repairs.next_renewal_s = repairs.next_renewal_s.max(next_check_s);
        let steps = calibrated.stored.keys();
        let monitor = Self {
            service,
            conditions: Vec::from_iter(steps.map(|&step| session.conditions(step, &calibrated))),
            calibrated,
            repairs,
            lit: Vec::new(),
            paced: Vec::new(),
            pace: Pace::new(service.policy.check_every_s),
            round: None,
            next_check_s: now_s,
            next_watch_s: now_s + WATCH_S,
            checked_s: BTreeMap::new(),
            failed_checks: BTreeSet::new(),
        };
        monitor.publish(session);
        monitor
    }

    /// Bench seconds until something is due.
    pub fn due_in_s(&self, session: &Session) -> f64 {
        let now_s = session.now_s();
        let holds = self.paced.iter().map(|&ring| self.pace.due_s(ring, now_s));
        (holds.fold(self.next_check_s.min(self.next_watch_s), f64::min) - now_s).max(0.0)
    }

    /// The ring whose hold is longest overdue.
    fn ring_due(&self, now_s: f64) -> Option<usize> {
        let due = self
            .paced
            .iter()
            .map(|&ring| (ring, self.pace.due_s(ring, now_s)));
        let first = due
            .filter(|it| it.1 <= now_s)
            .min_by(|a, b| a.1.total_cmp(&b.1));
        first.map(|it| it.0)
    }

    pub fn is_checking(&self) -> bool {
        self.round.is_some()
    }

    /// Starts a check afresh, of the `most` connections that were measured longest ago.
    pub fn begin_check(&mut self, session: &Session, most: usize) {
        let (chip, state) = (&self.service.chip, self.service.state());
        let mut checks = Vec::from_iter((!chip.heaters.is_empty()).then_some(DriftCheck::Heaters));
        checks.extend(chip.fabric.map(|_| DriftCheck::Fabric));
        if self.service.policy.tracking && !chip.rings.is_empty() {
            let (turn, rings) = (state.health.checks as usize, chip.rings.len());
            let driven = self.calibrated.driven_rings();
            checks.extend(driven.into_iter().map(DriftCheck::Ring));
            checks.push(DriftCheck::Column {
                ring: chip.rings[turn % rings].waveguide,
                channel: (turn + turn / rings) % self.service.profile.grid.channels,
            });
        }
        let mut routed =
            Vec::from_iter(state.saved.connections.iter().filter(|it| it.path.is_ok()));
        let measured_s = |it: &Connection| it.sample.as_ref().map_or(f64::MAX, |it| it.time_s);
        routed.sort_by(|a, b| measured_s(a).total_cmp(&measured_s(b)));
        let measures = routed.iter().take(most).map(|it| Task::Measure(it.id));
        self.round = Some(Round {
            began_s: session.now_s(),
            tasks: VecDeque::from_iter(checks.into_iter().map(Task::Check).chain(measures)),
            findings: Vec::new(),
        });
        self.next_check_s = session.now_s() + self.service.policy.check_every_s;
    }

    /// Does a piece of the work that is due. Returns false if there was none.
    pub async fn advance(&mut self, session: &mut Session) -> Outcome<bool> {
        let (programmed, tuning) = self.program(session).await?;
        let tuned = programmed || !tuning.is_empty();
        if let Some(connection) = tuning.into_iter().next() {
            let now_s = session.now_s();
            let is_due =
                |ring: &usize| self.paced.contains(ring) && self.pace.due_s(*ring, now_s) <= now_s;
            if let Some(ring) = connection.ring.filter(is_due) {
                self.check(session, DriftCheck::Ring(ring)).await?;
            }
            (self.measure(session, connection, self.service.policy.tracking)).await?;
        }
        let began_s = session.now_s();
        // The computer's clock may have been set back.
        self.next_check_s = (self.next_check_s).min(began_s + self.service.policy.check_every_s);
        self.next_watch_s = self.next_watch_s.min(began_s + WATCH_S);
        if self.round.is_none() && began_s >= self.next_check_s {
            self.begin_check(session, MEASURED_IN_A_CHECK);
        }
        // A hold takes turns with the rest, which rings that are always due would otherwise starve.
        let hold = self.ring_due(began_s);
        if let Some(ring) = hold {
            self.check(session, DriftCheck::Ring(ring)).await?;
        }
        if self.round.is_some() {
            self.continue_check(session).await?;
        } else if began_s >= self.next_watch_s {
            self.watch(session).await?;
        } else if hold.is_some() {
            tracing::trace!(?hold, "held a ring between checks");
        } else if !tuned && !session.is_resting() {
            session.rest().await?;
        } else {
            return Ok(tuned);
        }
        self.service.state().health.upkeep_s += session.now_s() - began_s;
        Ok(true)
    }

    /// Does only what takes no reading, since `failure` has ended the last one.
    pub async fn stand_by(&mut self, session: &mut Session, failure: &Failure) -> Outcome {
        self.round = None;
        // A correction may have been cut short.
        self.service.state().unprogrammed = true;
        let (_, tuning) = self.program(session).await?;
        session.rig.laser_off().await?;
        self.service.change(|state| {
            state.health.unchecked = Some(format!("the last check did not finish: {failure}"));
            for connection in tuning {
                let sample = Sample {
                    time_s: session.now_s(),
                    power_db: Err(format!("it is set, but was not measured: {failure}")),
                };
                if let Ok(path) = &connection.path {
                    state.note_sample(connection.id, path, sample);
                }
            }
        });
        match self.watch(session).await {
            Err(Failure::Storage(_)) => Ok(()),
            watched => watched,
        }
    }

    async fn watch(&mut self, session: &mut Session) -> Outcome {
        self.next_watch_s = session.now_s() + WATCH_S;
        session.rig.bench.verify().await?;
        let noted = self.note_changed_conditions(session);
        self.publish(session);
        noted
    }

    /// Marks the steps that rest on a setting which someone has since changed at an instrument.
    fn note_changed_conditions(&mut self, session: &Session) -> Outcome {
        let changed =
            |then: &&Conditions| session.conditions(then.step, &self.calibrated) != **then;
        for step in Vec::from_iter(self.conditions.iter().filter(changed).map(|it| it.step)) {
            let fault = "a setting of an instrument that it rests on has changed";
            self.failed_checks.remove(&step);
            self.set_fault(session, step, Some(fault))?;
        }
        Ok(())
    }

    /// Programs every change. Returns whether there was one, and the connections yet to be measured.
    async fn program(&mut self, session: &mut Session) -> Outcome<(bool, Vec<Connection>)> {
        match self.program_once(session).await {
            // Corrections have moved the heaters since the connections were granted.
            Err(Failure::Refused(cause)) => {
                tracing::warn!(cause, "the limits no longer allow every connection");
                (self.service).adopt(Planner::new(session, &self.calibrated)?, None)?;
                self.program_once(session).await
            }
            outcome => outcome,
        }
    }

    async fn program_once(&mut self, session: &mut Session) -> Outcome<(bool, Vec<Connection>)> {
        // Under one lock, so that those to be measured are among those that are programmed.
        let (changed, tuning) = {
            let mut state = self.service.state();
            let changed = std::mem::take(&mut state.unprogrammed).then(|| state.paths());
            let connections = state.saved.connections.iter();
            let tuning = connections.filter(|it| it.verdict().0 == ConnectionState::Tuning);
            (changed, Vec::from_iter(tuning.cloned()))
        };
        let Some(paths) = changed else {
            return Ok((false, tuning));
        };
        let before = session.programmed(&self.calibrated);
        let switches = session.program(&self.calibrated, &paths).await;
        {
            let mut state = self.service.state();
            state.unprogrammed |= switches.is_err();
            (state.switches, self.lit) = (switches?, paths);
        }
        self.note_positions(session, &before)?;
        Ok((true, tuning))
    }

    /// Takes in where the rings now stand.
    fn note_positions(&mut self, session: &Session, before: &Controls) -> Outcome {
        let now = session.programmed(&self.calibrated);
        let positions = RingPositions::of(&now);
        self.paced = self.calibrated.driven_rings();
        self.paced.retain(|ring| {
            self.service.policy.tracking
                && !positions.parked_rings.contains(ring)
                && self.lit.iter().any(|it| ring_of(&now.chip, it) == *ring)
        });
        let moved = (0..now.chip.ports())
            .filter(|&ring| now.position_ghz(ring) != before.position_ghz(ring));
        moved.for_each(|ring| self.pace.forget(ring));
        if positions != self.service.state().health.positions {
            self.renew_planner(session)?;
            let mut state = self.service.state();
            state.health.positions = positions;
            state.events.send("status", &self.service.status_of(&state));
        }
        Ok(())
    }

    /// Requests are granted against the heaters as they now stand.
    fn renew_planner(&self, session: &Session) -> Outcome {
        let planner = Planner::new(session, &self.calibrated)?;
        self.service.state().planner = Some(planner.into());
        Ok(())
    }

    /// Predicts every connection anew, with the fibres as they were last seen.
    fn follow_fibres(&self, session: &Session) -> Outcome {
        self.renew_planner(session)?;
        for connection in &mut self.service.state().saved.connections {
            if let (Ok(path), Some(before_db)) = (&connection.path, connection.predicted_db) {
                let now_db = predicted_db(&self.calibrated.results, path)?;
                connection.followed_db += now_db - before_db;
                connection.predicted_db = Some(now_db);
            }
        }
        Ok(())
    }

    /// With `correct`, a connection that is off gets its ring corrected and is measured again.
    async fn measure(
        &mut self,
        session: &mut Session,
        connection: Connection,
        correct: bool,
    ) -> Outcome {
        let (Ok(path), Some(predicted_db)) = (&connection.path, connection.predicted_db) else {
            return Ok(());
        };
        let name = format!("connection {}", connection.id);
        session.step(&name);
        let mut power_db = session.measure_connection(&self.calibrated, path).await?;
        let off = |db: &f64| (db - predicted_db).abs() > Verified::TOLERANCE_DB / 2.0;
        if correct
            && power_db.as_ref().is_ok_and(off)
            && let Some(ring) = connection.ring
            && self.calibrated.driven_rings().contains(&ring)
        {
            self.check(session, DriftCheck::Ring(ring)).await?;
            session.step(&name);
            power_db = session.measure_connection(&self.calibrated, path).await?;
        }
        let sample = Sample {
            time_s: session.now_s(),
            power_db,
        };
        (self.service).change(|state| state.note_sample(connection.id, path, sample));
        Ok(())
    }

    async fn check(&mut self, session: &mut Session, check: DriftCheck) -> Outcome<Vec<Finding>> {
        session.step(&match check {
            DriftCheck::Heaters => "check heaters".to_owned(),
            DriftCheck::Fabric => "check fabric".to_owned(),
            DriftCheck::Ring(ring) => format!("track ring {}", ring + 1),
            DriftCheck::Column { ring, .. } => format!("check ring {}", ring + 1),
        });
        let checked = (session.check_drift(&mut self.calibrated, &self.lit, check)).await?;
        if check == DriftCheck::Fabric {
            self.follow_fibres(session)?;
        }
        if let DriftCheck::Ring(ring) = check {
            let known = checked
                .corrected_ghz
                .zip(self.calibrated.results.driven(ring));
            let linewidths = known.map(|(off_ghz, model)| off_ghz / model.ring.kappa_ghz);
            self.pace.note(ring, session.now_s(), linewidths);
        }
        if let (DriftCheck::Ring(ring), Some(corrected_ghz)) = (check, checked.corrected_ghz) {
            tracing::debug!(ring = ring + 1, corrected_ghz, "corrected a ring");
            self.service.state().health.corrected_ghz[ring] += corrected_ghz;
            self.renew_planner(session)?;
        }
        Ok(checked.findings)
    }

    /// Does the next task of the check in hand.
    async fn continue_check(&mut self, session: &mut Session) -> Outcome {
        let Some(mut round) = self.round.take() else {
            return Ok(());
        };
        let fails = |finding: &Finding| finding.fault.is_some();
        let ring_lost = (round.findings.iter()).any(|it| it.step == Step::Resonances && fails(it));
        match round.tasks.pop_front() {
            // A ring that is off the grid would put the blame on its matrix.
            Some(Task::Check(DriftCheck::Column { .. })) if ring_lost => {}
            Some(Task::Check(check)) => {
                let mut findings = self.check(session, check).await?;
                // One bad reading must not cost a calibration.
                if findings.iter().any(fails) {
                    findings = self.check(session, check).await?;
                }
                // At once, since the round may be cut short.
                for finding in findings.iter().filter(|it| fails(it)) {
                    let (step, fault) = (finding.step, finding.fault.as_deref());
                    tracing::warn!(%step, fault, "a calibration failed its check");
                    if !self.has_fault(step) {
                        self.failed_checks.insert(step);
                    }
                    self.set_fault(session, step, fault)?;
                }
                round.findings.extend(findings);
            }
            Some(Task::Measure(id)) => {
                let connection = self.service.state().connection(id).ok().cloned();
                // One that is not yet measured may not be programmed.
                if let Some(connection) = connection.filter(|it| it.sample.is_some()) {
                    self.measure(session, connection, false).await?;
                }
            }
            None => {
                if self.service.policy.tracking
                    && !ring_lost
                    && !self.calibrated.driven_rings().is_empty()
                {
                    session.renew_resonances(&mut self.calibrated, round.began_s)?;
                }
                return self.conclude(session, &round.findings);
            }
        }
        self.round = Some(round);
        Ok(())
    }

    fn has_fault(&self, step: Step) -> bool {
        (self.calibrated.stored.get(&step)).is_some_and(|stored| stored.fault.is_some())
    }

    /// In the store too, so that no later command takes the calibration for fresh.
    fn set_fault(&mut self, session: &Session, step: Step, fault: Option<&str>) -> Outcome {
        match self.calibrated.stored.get_mut(&step) {
            Some(stored) if stored.fault.as_deref() != fault => {
                stored.fault = fault.map(str::to_owned);
                session.store.set_fault(stored.id, fault)
            }
            _ => Ok(()),
        }
    }

    fn conclude(&mut self, session: &Session, findings: &[Finding]) -> Outcome {
        for step in Step::ALL {
            let own = Vec::from_iter(findings.iter().filter(|finding| finding.step == step));
            if own.is_empty() {
                continue;
            }
            self.checked_s.insert(step, session.now_s());
            // Each check looks at another column, which need not show what an earlier one did.
            let by_column = step >= Step::Rings;
            let passed = own.iter().all(|finding| finding.fault.is_none());
            if passed && !by_column && self.failed_checks.remove(&step) {
                self.set_fault(session, step, None)?;
            }
        }
        let mut redo = Vec::from_iter(Step::ALL.into_iter().filter(|&step| self.has_fault(step)));
        self.repairs.redone.retain(|step| redo.contains(step));
        redo.retain(|step| !self.repairs.redone.contains(step));
        self.publish(session);
        if let Some(days) = self.service.profile.store.keep_routine_days {
            let oldest_s = session.now_s() - 86_400.0 * days;
            session.store.thin_routine(session.own_scope(), oldest_s)?;
        }
        let policy = self.service.policy;
        self.service.change(|state| {
            state.health.checks += 1;
            state.health.unchecked = None;
            let renew = session.now_s() >= self.repairs.next_renewal_s
                && state.health.records.iter().any(|record| record.too_old);
            let if_live = match policy.repair_live && !redo.is_empty() {
                true => IfLive::Disturb,
                false => IfLive::Refuse,
            };
            let allowed = if_live == IfLive::Disturb || state.live() == 0;
            let idle = state.next_job().is_none() && !state.halt.is_cancelled();
            if policy.tracking && (renew || !redo.is_empty()) && allowed && idle {
                state.queue(Operation::calibrate(redo, if_live).into(), true);
            }
            state.events.send("status", &self.service.status_of(state));
        });
        Ok(())
    }

    fn publish(&self, session: &Session) {
        let records = self.calibrated.stored.iter().map(|(&step, stored)| Record {
            step,
            run: stored.run,
            time_s: stored.time_s,
            too_old: session.is_too_old(step, stored),
            checked_s: self.checked_s.get(&step).copied(),
            fault: stored.fault.clone(),
        });
        let records = records.collect();
        let warnings = session.summarise(&self.calibrated).warnings;
        let health = &mut self.service.state().health;
        (health.records, health.warnings) = (records, warnings);
        health.verdict = Some(self.calibrated.verdict());
        health.corrected_ghz.resize(self.service.chip.ports(), 0.0);
    }
}
