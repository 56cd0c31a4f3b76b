//! Holds the connections on a calibrated chip: programs changes, checks by light, follows drift.
//!
//! The work comes in pieces of a few seconds, so that neither a new connection nor a check waits
//! long for the other.

use std::collections::{BTreeMap, VecDeque};

use synfab_calibrations::Step;
use synfab_calibrations::drift::Finding;

use super::connections::{Link, LinkState, Seen};
use super::hub::Hub;
use super::jobs::IfLive;
use super::status::Record;
use super::work::Work;
use crate::failure::Outcome;
use crate::router::Connection;
use crate::session::{Calibrated, Probe, Session, Verified, ring_of};

/// Between two askings of the instruments for a restart or an alarm.
const WATCH_S: f64 = 60.0;
/// A periodic check measures this many connections, so that its cost has a bound.
const MEASURED_IN_A_CHECK: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Policy {
    pub check_every_s: f64,
    /// Without it, checks only report.
    pub tracking: bool,
    /// A calibration that fails its check is redone even if that interrupts connections.
    pub repair_live: bool,
}

impl Policy {
    pub const CHECK_EVERY_S: f64 = 900.0;
}

#[derive(Clone, Copy)]
enum Task {
    Probe(Probe),
    Measure(u64),
}

/// One check of everything.
struct Round {
    began_s: f64,
    tasks: VecDeque<Task>,
    findings: Vec<Finding>,
}

pub struct Upkeep<'a> {
    hub: &'a Hub,
    pub calibrated: Calibrated,
    /// The connections as last programmed.
    lit: Vec<Connection>,
    round: Option<Round>,
    next_check_s: f64,
    next_watch_s: f64,
    /// Each step's last check, and what was wrong.
    checked: BTreeMap<Step, (f64, Option<String>)>,
    /// Steps that were redone for a fault and have not passed since. Redoing them again would
    /// only wear the bench.
    repaired: Vec<Step>,
}

impl<'a> Upkeep<'a> {
    /// The first check is due at once.
    pub fn new(
        hub: &'a Hub,
        session: &Session,
        calibrated: Calibrated,
        repaired: Vec<Step>,
    ) -> Self {
        let upkeep = Self {
            hub,
            calibrated,
            lit: Vec::new(),
            round: None,
            next_check_s: session.now_s(),
            next_watch_s: session.now_s() + WATCH_S,
            checked: BTreeMap::new(),
            repaired,
        };
        upkeep.publish(session);
        upkeep
    }

    /// Bench seconds until something is due.
    pub fn due_in_s(&self, session: &Session) -> f64 {
        (self.next_check_s.min(self.next_watch_s) - session.now_s()).max(0.0)
    }

    pub fn is_checking(&self) -> bool {
        self.round.is_some()
    }

    /// Starts a check afresh, of the `most` connections that were measured longest ago.
    pub fn begin_check(&mut self, session: &Session, most: usize) {
        let (chip, state) = (&self.hub.chip, self.hub.state());
        let mut probes = Vec::from_iter((chip.heaters > 0).then_some(Probe::Heaters));
        probes.extend(chip.has_fabric.then_some(Probe::Fabric));
        if self.hub.policy.tracking {
            let turn = state.health.checks as usize;
            probes.extend(self.calibrated.driven_rings().into_iter().map(Probe::Ring));
            probes.push(Probe::Column {
                ring: turn % chip.rings(),
                channel: (turn + turn / chip.rings()) % chip.channels,
            });
        }
        let mut links: Vec<_> = state
            .kept
            .links
            .iter()
            .filter(|link| link.path.is_ok())
            .collect();
        let seen_s = |link: &Link| link.seen.as_ref().map_or(f64::MAX, |seen| seen.time_s);
        links.sort_by(|a, b| seen_s(a).total_cmp(&seen_s(b)));
        let measures = links.iter().take(most).map(|link| Task::Measure(link.id));
        self.round = Some(Round {
            began_s: session.now_s(),
            tasks: probes
                .into_iter()
                .map(Task::Probe)
                .chain(measures)
                .collect(),
            findings: Vec::new(),
        });
        self.next_check_s = session.now_s() + self.hub.policy.check_every_s;
    }

    /// Does a piece of the work that is due. Returns false if there was none.
    pub async fn tend(&mut self, session: &mut Session) -> Outcome<bool> {
        let tuned = self.tune(session).await?;
        let began_s = session.now_s();
        // The computer's clock may have been set back.
        self.next_check_s = self
            .next_check_s
            .min(began_s + self.hub.policy.check_every_s);
        self.next_watch_s = self.next_watch_s.min(began_s + WATCH_S);
        if self.round.is_none() && began_s >= self.next_check_s {
            self.begin_check(session, MEASURED_IN_A_CHECK);
        }
        if self.round.is_some() {
            self.check(session).await?;
        } else if began_s >= self.next_watch_s {
            session.rig.bench.verify().await?;
            self.next_watch_s = began_s + WATCH_S;
            self.publish(session);
        } else if !tuned && session.rig.setting().laser_ghz.is_some() {
            session.rig.laser_off().await?;
        } else {
            return Ok(tuned);
        }
        self.hub.state().health.upkeep_s += session.now_s() - began_s;
        Ok(true)
    }

    /// Programs every change, and measures one connection that is new.
    async fn tune(&mut self, session: &mut Session) -> Outcome<bool> {
        // Under one lock, so that the connection is among those that are programmed.
        let (changed, tuning) = {
            let mut state = self.hub.state();
            let changed = std::mem::take(&mut state.unprogrammed).then(|| state.paths());
            let mut links = state.kept.links.iter();
            let tuning = links.find(|link| link.verdict().0 == LinkState::Tuning);
            (changed, tuning.cloned())
        };
        let worked = changed.is_some() || tuning.is_some();
        if let Some(paths) = changed {
            let switches = session.program(&self.calibrated, &paths).await?;
            self.hub.state().switches = switches;
            self.lit = paths;
        }
        if let Some(link) = tuning {
            self.measure(session, link, self.hub.policy.tracking)
                .await?;
        }
        Ok(worked)
    }

    /// With `correct`, a connection that is off gets its ring corrected and is measured again.
    async fn measure(&mut self, session: &mut Session, link: Link, correct: bool) -> Outcome {
        let (Ok(path), Some(predicted_db)) = (&link.path, link.predicted_db) else {
            return Ok(());
        };
        let (name, ring) = (format!("connection {}", link.id), ring_of(path));
        session.step(&name);
        let mut power_db = session.measure_connection(&self.calibrated, path).await?;
        let off = |db: &f64| (db - predicted_db).abs() > Verified::TOLERANCE_DB / 2.0;
        if correct
            && power_db.as_ref().is_ok_and(off)
            && self.calibrated.driven_rings().contains(&ring)
        {
            self.probe(session, Probe::Ring(ring)).await?;
            session.step(&name);
            power_db = session.measure_connection(&self.calibrated, path).await?;
        }
        let seen = Seen {
            time_s: session.now_s(),
            power_db,
        };
        self.hub
            .change(|state| state.note_seen(link.id, path, seen));
        Ok(())
    }

    async fn probe(&mut self, session: &mut Session, probe: Probe) -> Outcome<Vec<Finding>> {
        session.step(&match probe {
            Probe::Heaters => "check heaters".to_owned(),
            Probe::Fabric => "check fabric".to_owned(),
            Probe::Ring(ring) => format!("track ring {}", ring + 1),
            Probe::Column { ring, .. } => format!("check ring {}", ring + 1),
        });
        let probed = session
            .probe(&mut self.calibrated, &self.lit, probe)
            .await?;
        if let (Probe::Ring(ring), Some(corrected_ghz)) = (probe, probed.corrected_ghz) {
            tracing::debug!(ring = ring + 1, corrected_ghz, "corrected a ring");
            self.hub.state().health.corrected_ghz[ring] += corrected_ghz;
        }
        Ok(probed.findings)
    }

    /// Does the next task of the check in hand.
    async fn check(&mut self, session: &mut Session) -> Outcome {
        let Some(mut round) = self.round.take() else {
            return Ok(());
        };
        let fails = |finding: &Finding| finding.fault.is_some();
        let ring_lost = (round.findings.iter()).any(|it| it.step == Step::Resonances && fails(it));
        match round.tasks.pop_front() {
            // A ring that is off the grid would put the blame on its matrix.
            Some(Task::Probe(Probe::Column { .. })) if ring_lost => {}
            Some(Task::Probe(probe)) => {
                let mut findings = self.probe(session, probe).await?;
                // One bad reading must not cost a calibration.
                if findings.iter().any(fails) {
                    findings = self.probe(session, probe).await?;
                }
                round.findings.extend(findings);
            }
            Some(Task::Measure(id)) => {
                let link = self.hub.state().link(id).ok().cloned();
                // One that is not yet seen may not be programmed, and is `tune`'s to measure.
                if let Some(link) = link.filter(|link| link.seen.is_some()) {
                    self.measure(session, link, false).await?;
                }
            }
            None => {
                if self.hub.policy.tracking
                    && !ring_lost
                    && !self.calibrated.driven_rings().is_empty()
                {
                    session.renew_resonances(&mut self.calibrated, round.began_s)?;
                }
                self.conclude(session, &round.findings);
                return Ok(());
            }
        }
        self.round = Some(round);
        Ok(())
    }

    fn conclude(&mut self, session: &Session, findings: &[Finding]) {
        for step in Step::ALL {
            let mut own = findings
                .iter()
                .filter(|finding| finding.step == step)
                .peekable();
            if own.peek().is_none() {
                continue;
            }
            let fault = own.find_map(|finding| finding.fault.clone());
            match &fault {
                Some(fault) => tracing::warn!(%step, fault, "a calibration failed its check"),
                None => self.repaired.retain(|&repaired| repaired != step),
            }
            // The next check looks at another column, which need not show what this one did.
            let by_column = step >= Step::Rings;
            let before = self.checked.remove(&step).and_then(|(_, fault)| fault);
            let fault = fault.or(before.filter(|_| by_column));
            self.checked.insert(step, (session.now_s(), fault));
        }
        self.publish(session);
        self.hub.change(|state| {
            state.health.checks += 1;
            let records = state.health.records.iter();
            let failed = records.clone().filter(|record| record.fault.is_some());
            let failed = failed.map(|record| record.step);
            let redo: Vec<_> = failed
                .filter(|step| !self.repaired.contains(step))
                .collect();
            let due = !redo.is_empty() || records.clone().any(|record| !record.fresh);
            let if_live = match self.hub.policy.repair_live && !redo.is_empty() {
                true => IfLive::Disturb,
                false => IfLive::Refuse,
            };
            let allowed = if_live == IfLive::Disturb || state.live() == 0;
            let idle = state.next_job().is_none() && !state.halt.is_cancelled();
            if self.hub.policy.tracking && due && allowed && idle {
                state.queue(Work::redo(redo, if_live), true);
            }
            state.events.send("status", &self.hub.status_of(state));
        });
    }

    fn publish(&self, session: &Session) {
        let records = self.calibrated.stored.iter().map(|(step, stored)| {
            let checked = self.checked.get(step);
            Record {
                step: *step,
                run: stored.run,
                time_s: stored.time_s,
                fresh: session.is_fresh(stored),
                checked_s: checked.map(|(time_s, _)| *time_s),
                fault: checked.and_then(|(_, fault)| fault.clone()),
            }
        });
        let (records, warnings) = (
            records.collect(),
            session.summarise(&self.calibrated).warnings,
        );
        let health = &mut self.hub.state().health;
        (health.records, health.warnings) = (records, warnings);
        health.corrected_ghz.resize(self.hub.chip.rings(), 0.0);
    }
}
