//! All that changes while the daemon runs, behind one lock.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use synfab_calibrations::Setting;
use synfab_model::benes;
use synfab_model::ring::Drive;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::connection::{Connection, ConnectionState, ConnectionView, Sample, paths, same_way};
use super::events::Events;
use super::job::{JobView, Work};
use super::planner::Planner;
use super::queue::{Job, Queue};
use super::refusal::{Answer, Kind, Refusal};
use super::status::{Health, Phase};
use crate::failure::Outcome;
use crate::hands::Readout;
use crate::operation::SwitchedOff;
use crate::router::{Connection as Path, Version};

pub const BY_HAND: &str = "the bench is set by hand";

pub struct State {
    pub phase: Phase,
    /// Why the phase is not `Ready`.
    pub reason: String,
    /// Whether a stop is in force.
    pub stopped: bool,
    pub switched_off: Option<SwitchedOff>,
    pub quitting: bool,
    /// From a setting by hand until the daemon programs the chip again.
    pub by_hand: bool,
    /// What the instruments are set to, if that is known.
    pub setting: Option<Setting>,
    /// Those who wait for the worker to read the bench.
    pub readers: Vec<oneshot::Sender<Outcome<Readout>>>,
    /// Cancelled by a stop. Every exchange with the bench runs under it.
    pub halt: CancellationToken,
    pub saved: Saved,
    /// The connections have changed since the worker last programmed them.
    pub unprogrammed: bool,
    /// Every switch, as last programmed.
    pub switches: Vec<benes::State>,
    pub planner: Option<Arc<Planner>>,
    pub jobs: Queue,
    pub health: Health,
    pub events: Events,
}

/// What survives a restart, apart from a stop.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Saved {
    version: Version,
    pub last_id: u64,
    #[serde(rename = "links")]
    pub connections: Vec<Connection>,
    /// The drive that a job chose, in place of the profile's or the default design.
    pub drives: Option<Vec<Drive>>,
    /// Where the first release kept a stop.
    #[serde(default)]
    pub stopped: bool,
}

#[derive(Serialize)]
struct Removed {
    id: u64,
}

impl State {
    /// As for a daemon that is to switch the bench off first.
    pub fn new(saved: Saved, stopped: bool) -> Self {
        let events = Events::new();
        Self {
            phase: Phase::Stopping,
            reason: "the bench was stopped before the daemon last ended".to_owned(),
            stopped,
            switched_off: None,
            quitting: false,
            by_hand: false,
            setting: None,
            readers: Vec::new(),
            halt: CancellationToken::new(),
            saved,
            unprogrammed: false,
            switches: Vec::new(),
            planner: None,
            jobs: Queue::new(events.clone()),
            health: Health::default(),
            events,
        }
    }

    pub fn not_ready(&self) -> Refusal {
        let way_on = match self.phase {
            Phase::Stopped | Phase::Failed | Phase::Manual => {
                "Resume on the page, or POST /api/v1/resume"
            }
            _ => "Wait until the status says `ready`",
        };
        let reason = self.reason.trim_end_matches('.');
        Kind::NotReady.because(format!("not ready: {reason}. {way_on}"))
    }

    /// A connection that is granted takes the chip back from a setting by hand.
    pub fn can_route(&self) -> bool {
        self.phase == Phase::Ready || (self.phase == Phase::Manual && self.planner.is_some())
    }

    /// Has every connection programmed and measured anew.
    pub fn doubt_connections(&mut self) {
        self.unprogrammed = true;
        self.saved
            .connections
            .iter_mut()
            .for_each(|it| it.sample = None);
    }

    pub fn calibrated(&self) -> Answer<Arc<Planner>> {
        self.planner.clone().ok_or_else(|| self.not_ready())
    }

    pub fn queue(&mut self, work: Work, automatic: bool) -> JobView {
        self.jobs.push(work, automatic, self.halt.child_token())
    }

    pub fn next_job(&self) -> Option<&Job> {
        self.jobs.next(self.live())
    }

    /// Of the connections that have a route.
    pub fn paths(&self) -> Vec<Path> {
        paths(&self.saved.connections)
    }

    /// How many connections a job that takes the bench would cut.
    pub fn live(&self) -> usize {
        let routed = self.saved.connections.iter().filter(|it| it.path.is_ok());
        match self.phase {
            Phase::Ready | Phase::Busy if !self.by_hand => routed.count(),
            _ => 0,
        }
    }

    pub fn connection(&self, id: u64) -> Answer<&Connection> {
        let found = self.saved.connections.iter().find(|it| it.id == id);
        found.ok_or_else(|| Kind::NotFound.because(format!("there is no connection {id}")))
    }

    pub fn view(&self, connection: &Connection) -> ConnectionView {
        let view = connection.view();
        let (state, reason) = match self.phase {
            _ if connection.path.is_err() => return view,
            Phase::Ready => return view,
            Phase::Manual => (ConnectionState::Failed, BY_HAND),
            Phase::Busy => (ConnectionState::Tuning, self.reason.as_str()),
            Phase::Stopping => (ConnectionState::Failed, "the bench is being switched off"),
            Phase::Stopped => (ConnectionState::Failed, "the bench is off"),
            Phase::Failed => (ConnectionState::Failed, "the bench has failed"),
        };
        ConnectionView {
            state,
            reason: Some(reason.to_owned()),
            ..view
        }
    }

    pub fn views(&self) -> Vec<ConnectionView> {
        Vec::from_iter(self.saved.connections.iter().map(|it| self.view(it)))
    }

    pub fn announce(&self, connection: &Connection) {
        self.events.send("connection", &self.view(connection));
    }

    /// Takes in a measurement, unless the connection has gone or moved since it began.
    pub fn note_sample(&mut self, id: u64, path: &Path, sample: Sample) {
        let measured = |it: &&mut Connection| {
            it.id == id && it.path.as_ref().is_ok_and(|now| same_way(now, path))
        };
        let Some(connection) = self.saved.connections.iter_mut().find(measured) else {
            return;
        };
        let before = connection.verdict().0;
        (connection.sample, connection.followed_db) = (Some(sample), 0.0);
        if let (state, Some(reason)) = connection.verdict()
            && state != before
        {
            tracing::warn!(id, state = state.name(), reason, "a connection is off");
        }
        let connection = connection.clone();
        self.announce(&connection);
    }

    /// Puts `connections` in place of the present ones, which keep what was seen of an unchanged
    /// path. Returns the ids of those that moved.
    pub fn replace_connections(&mut self, mut connections: Vec<Connection>) -> Vec<u64> {
        let (mut moved, mut changed) = (Vec::new(), Vec::new());
        for new in &mut connections {
            match (
                self.connection(new.id).map(|old| (old, &old.path)),
                &new.path,
            ) {
                (Ok((old, Ok(was))), Ok(now)) if same_way(was, now) => {
                    new.sample.clone_from(&old.sample);
                }
                (Ok((_, Err(_))), Err(_)) => {}
                (old, _) => {
                    new.sample = None;
                    moved.extend(old.is_ok().then_some(new.id));
                    changed.push(new.clone());
                }
            }
        }
        for old in &self.saved.connections {
            if connections.iter().all(|new| new.id != old.id) {
                self.events.send("removed", &Removed { id: old.id });
            }
        }
        let ids = connections.iter().map(|it| it.id);
        self.saved.last_id = ids.fold(self.saved.last_id, u64::max);
        (self.saved.connections, self.unprogrammed) = (connections, true);
        for connection in &changed {
            self.announce(connection);
        }
        moved
    }
}
