//! What the keeper and the fronts share. No lock here is held while an instrument is waited for.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use serde::{Deserialize, Serialize};
use synfab_calibrations::{Calibrations, Chip};
use synfab_drivers::Clock;
use synfab_model::benes;
use synfab_model::ring::{Drive, Transfer};
use tokio::sync::{Notify, broadcast, watch};
use tokio_util::sync::CancellationToken;

use super::connections::Link;
use super::jobs::{IfLive, Jobs};
use super::metrics::Metrics;
use super::refusal::{Answer, Kind};
use super::status::{Health, Phase};
use super::upkeep::Policy;
use super::work::Work;
use crate::bench::Target;
use crate::failure::Outcome;
use crate::profile::Profile;
use crate::router::{Case, Version};
use crate::session::{Progress, Session};
use crate::store::Store;

const KEPT: &str = "daemon";
/// A listener that falls further behind than this loses events, and is told so.
const EVENT_BACKLOG: usize = 1024;

pub struct Hub {
    pub chip: Chip,
    pub profile: Profile,
    pub simulated: bool,
    pub policy: Policy,
    pub clock: Clock,
    pub started_s: f64,
    pub scope: String,
    /// A connection of its own, so that no viewer's query holds up a reading.
    pub reader: Store,
    pub metrics: Metrics,
    store: Store,
    state: Mutex<State>,
    /// Held from reading the connections until their change is stored. Taken before `state`.
    deciding: Mutex<()>,
    changes: watch::Sender<()>,
    wake: Notify,
}

pub struct State {
    pub phase: Phase,
    /// Why the phase is not `Ready`.
    pub reason: String,
    /// Whether the last attempt to switch everything off worked.
    pub safe: bool,
    pub quitting: bool,
    /// Cancelled by a stop. Every exchange with the bench runs under it.
    pub halt: CancellationToken,
    pub kept: Kept,
    /// The connections have changed since the keeper last programmed them.
    pub unprogrammed: bool,
    /// Every switch, as last programmed.
    pub switches: Vec<benes::State>,
    pub plane: Option<Arc<Plane>>,
    pub jobs: Jobs,
    pub health: Health,
    pub events: Events,
}

/// What survives a restart.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Kept {
    version: Version,
    pub last_id: u64,
    pub links: Vec<Link>,
    /// The drive that a job chose, in place of the profile's or the default design.
    pub drives: Option<Vec<Drive>>,
    pub stopped: bool,
}

/// The chip as last calibrated: what requests are decided on.
pub struct Plane {
    pub case: Case,
    pub results: Calibrations,
    /// Of the matrices' record in the store.
    pub id: i64,
}

impl Plane {
    /// Each ring's measured matrix.
    pub fn transfers(&self) -> Vec<Transfer> {
        let rings = self.results.smatrix.iter().flat_map(|all| &all.rings);
        rings.map(|ring| ring.transfer()).collect()
    }
}

impl State {
    pub fn calibrated(&self) -> Answer<Arc<Plane>> {
        self.plane.clone().ok_or_else(|| self.not_ready())
    }
}

#[derive(Clone)]
pub struct Event {
    pub name: &'static str,
    pub json: Arc<str>,
}

pub struct Events(broadcast::Sender<Event>);

impl Event {
    pub fn new(name: &'static str, data: &impl Serialize) -> Self {
        let json = serde_json::to_string(data).unwrap_or_default().into();
        Self { name, json }
    }
}

impl Events {
    pub fn send(&self, name: &'static str, data: &impl Serialize) {
        if self.0.receiver_count() > 0 {
            // The last listener may have left just now.
            let _ = self.0.send(Event::new(name, data));
        }
    }

    pub fn listeners(&self) -> usize {
        self.0.receiver_count()
    }

    pub fn listen(&self) -> broadcast::Receiver<Event> {
        self.0.subscribe()
    }
}

impl Hub {
    /// Takes the bench's lock and reads what was kept. Opens no instrument.
    pub fn open(target: Target, holder: &str, policy: Policy) -> Outcome<(Arc<Self>, Session)> {
        let relay = Arc::new(Relay::default());
        let session = Session::reserve(target, holder, relay.clone())?;
        let (chip, scope) = (session.rig.chip.clone(), session.own_scope().to_owned());
        let mut kept: Kept = session.store.kept(&scope, KEPT)?.unwrap_or_default();
        kept.drives
            .take_if(|drives| drives.len() != chip.groups.len());
        kept.links.iter_mut().for_each(Link::mend);
        let stopped = kept.stopped;
        let hub = Arc::new(Self {
            chip,
            profile: session.target.profile.clone(),
            simulated: session.is_simulated(),
            policy,
            clock: session.rig.bench.clock(),
            started_s: session.now_s(),
            scope,
            reader: Store::open_existing(&session.target.data)?,
            metrics: Metrics::new(),
            store: session.store.clone(),
            state: Mutex::new(State {
                phase: Phase::Stopping,
                reason: "the bench was stopped before the daemon last ended".to_owned(),
                safe: false,
                quitting: false,
                halt: CancellationToken::new(),
                kept,
                unprogrammed: false,
                switches: Vec::new(),
                plane: None,
                jobs: Jobs::default(),
                health: Health::default(),
                events: Events(broadcast::Sender::new(EVENT_BACKLOG)),
            }),
            deciding: Mutex::default(),
            changes: watch::Sender::new(()),
            wake: Notify::new(),
        });
        if !stopped {
            hub.change(|state| hub.start(state));
        }
        relay.0.get_or_init(|| hub.clone());
        Ok((hub, session))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the state, and wakes the keeper and whoever waits.
    pub fn change<T>(&self, edit: impl FnOnce(&mut State) -> T) -> T {
        let edited = edit(&mut self.state());
        self.changes.send_replace(());
        self.wake.notify_one();
        edited
    }

    pub async fn woken(&self) {
        self.wake.notified().await;
    }

    /// Waits until `found` finds something.
    pub async fn until<T>(&self, found: impl Fn(&State) -> Option<T>) -> T {
        let mut changes = self.changes.subscribe();
        loop {
            if let Some(found) = found(&self.state()) {
                return found;
            }
            // The sender lives as long as `self`.
            let _ = changes.changed().await;
        }
    }

    pub fn deciding(&self) -> MutexGuard<'_, ()> {
        self.deciding.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Stores what `edit` makes of the kept state, which itself stays as it is, so that a change
    /// that cannot be stored need not be undone.
    pub fn store(&self, _deciding: &MutexGuard<()>, edit: impl FnOnce(&mut Kept)) -> Outcome {
        let mut kept = self.state().kept.clone();
        edit(&mut kept);
        self.store.keep(&self.scope, KEPT, &kept)
    }

    pub fn enter(&self, state: &mut State, phase: Phase, reason: String) {
        tracing::info!(phase = phase.name(), reason, "the daemon's phase changed");
        (state.phase, state.reason) = (phase, reason);
        state.events.send("status", &self.status_of(state));
        for link in &state.kept.links {
            state.announce(link);
        }
    }

    fn start(&self, state: &mut State) {
        let work = Work::redo(Vec::new(), IfLive::Disturb);
        state.queue(work, true);
        self.enter(state, Phase::Busy, "the daemon is starting".to_owned());
    }

    /// Ends the work in hand before its next exchange, empties the queue, and has the keeper
    /// switch everything off. Takes no lock that anything slow may hold.
    pub fn halt(&self, why: &str) {
        self.change(|state| {
            state.halt.cancel();
            state.drop_queue(why);
            state.safe = false;
            self.enter(state, Phase::Stopping, why.to_owned());
        });
    }

    /// A stop that lasts until `resume`, through a restart too.
    pub fn stop(&self) {
        self.state().kept.stopped = true;
        self.halt("the bench was stopped on request");
    }

    pub fn quit(&self) {
        self.state().quitting = true;
        self.halt("the daemon is shutting down");
    }

    /// Waits for the end of a stop.
    pub async fn halted(&self) -> Answer {
        let ended = |state: &State| match (state.phase, state.safe) {
            (Phase::Stopping, _) => None,
            (Phase::Failed, false) => Some(Err(Kind::Failed.because(&state.reason))),
            _ => Some(Ok(())),
        };
        self.until(ended).await
    }

    /// After a stop or a failure: calibrates what is stale, and restores the connections.
    pub fn resume(&self) -> Answer {
        let deciding = self.deciding();
        self.change(|state| match state.phase {
            Phase::Stopped | Phase::Failed => {
                state.kept.stopped = false;
                self.start(state);
                Ok(())
            }
            phase => Err(Kind::Conflict.because(format!(
                "there is nothing to resume: the daemon is {}",
                phase.name()
            ))),
        })?;
        self.store_or_warn(&deciding);
        Ok(())
    }

    /// For a change that must go ahead even when the disk is full.
    pub fn store_or_warn(&self, deciding: &MutexGuard<()>) {
        if let Err(cause) = self.store(deciding, |_| ()) {
            tracing::error!(%cause, "the last change will not survive a restart");
        }
    }
}

/// Passes the session's progress to the hub, which is made after it.
#[derive(Default)]
struct Relay(OnceLock<Arc<Hub>>);

impl Progress for Relay {
    fn step(&self, name: &str) {
        if let Some(hub) = self.0.get() {
            hub.state().note_step(name);
        }
    }

    fn readings(&self, taken: usize, expected: usize) {
        if let Some(hub) = self.0.get() {
            hub.state().note_readings(taken, expected);
        }
    }

    fn end(&self) {}
}
