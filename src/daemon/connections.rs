//! The connections that clients want. A request is decided at once, on the calibrations in
//! memory; the keeper then programs it and checks it by light.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use synfab_calibrations::BENES;
use utoipa::ToSchema;

use super::hub::{Hub, Plane, State};
use super::refusal::{Answer, Kind, Refusal};
use super::status::Phase;
use super::work::Ends;
use crate::failure::{Failure, Outcome};
use crate::router::{self, Admission, Blocked, Case, Connection, Moves, Options, Request};
use crate::session::{Verified, predicted_db};

/// For the search for connections to move, when its result would only be advice.
const ADVICE_TIME: Duration = Duration::from_millis(3);
const MOVING_TIME: Duration = Duration::from_secs(2);
/// A connection that is this much under its prediction carries nothing of use.
const FAILED_DB: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum LinkState {
    /// Not yet programmed and checked.
    Tuning,
    /// Within 1 dB of its prediction when it was last measured.
    Connected,
    /// Further than that from it.
    Degraded,
    /// Dark, or without a route.
    Failed,
}

impl LinkState {
    pub const ALL: [Self; 4] = [Self::Tuning, Self::Connected, Self::Degraded, Self::Failed];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tuning => "tuning",
            Self::Connected => "connected",
            Self::Degraded => "degraded",
            Self::Failed => "failed",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Link {
    pub id: u64,
    pub request: Request,
    /// Its way through the fabric, or why the last calibration left it none.
    pub path: Result<Connection, String>,
    #[serde(skip)]
    pub predicted_db: Option<f64>,
    /// Of this path, under the present calibrations.
    #[serde(skip)]
    pub seen: Option<Seen>,
}

#[derive(Clone, Debug)]
pub struct Seen {
    pub time_s: f64,
    pub power_db: Result<f64, String>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Connection)]
pub struct LinkView {
    pub id: u64,
    pub input: usize,
    pub output: usize,
    pub channel: usize,
    /// Null while it has no route.
    pub output_channel: Option<usize>,
    pub state: LinkState,
    /// Why it is not connected.
    pub reason: Option<String>,
    /// The power in the output channel, over the power launched.
    pub predicted_db: Option<f64>,
    pub measured_db: Option<f64>,
    /// By the bench's clock, as is `bench_time_s` of the status.
    pub measured_at_s: Option<f64>,
    /// Predicted, against the connections that share its ring.
    pub signal_to_crosstalk_db: Option<f64>,
    /// The ring that it passes.
    pub ring: Option<usize>,
    /// `bar` or `cross`, for each stage.
    pub states: Vec<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Added {
    #[serde(flatten)]
    pub connection: LinkView,
    /// The ids of the connections that changed their route or output channel to make room.
    pub moved: Vec<u64>,
}

fn same_way(a: &Connection, b: &Connection) -> bool {
    (&a.states, a.output_channel) == (&b.states, b.output_channel)
}

fn paths(links: &[Link]) -> Vec<Connection> {
    let routed = links.iter().filter_map(|link| link.path.as_ref().ok());
    routed.cloned().collect()
}

fn within(time_limit: Duration) -> Options {
    Options {
        time_limit,
        ..Options::default()
    }
}

impl Link {
    fn unrouted(id: u64, request: Request) -> Self {
        Self {
            id,
            request,
            path: Err("it has no route".to_owned()),
            predicted_db: None,
            seen: None,
        }
    }

    /// Forgets a stored path that is no way through this fabric.
    pub fn mend(&mut self) {
        let whole =
            |path: &Connection| path.input < BENES.ports() && path.states.len() == BENES.stages();
        if !self.path.as_ref().is_ok_and(whole) {
            *self = Self::unrouted(self.id, self.request);
        }
    }

    /// By what was last seen of it.
    pub fn verdict(&self) -> (LinkState, Option<String>) {
        let seen = self.seen.as_ref().map(|seen| &seen.power_db);
        match (&self.path, seen, self.predicted_db) {
            (Err(cause), ..) | (_, Some(Err(cause)), _) => (LinkState::Failed, Some(cause.clone())),
            (_, Some(Ok(measured_db)), Some(predicted_db)) => {
                let gap_db = measured_db - predicted_db;
                let off = format!("it is {gap_db:+.1} dB from its prediction");
                match gap_db {
                    _ if gap_db.abs() <= Verified::TOLERANCE_DB => (LinkState::Connected, None),
                    _ if gap_db > -FAILED_DB => (LinkState::Degraded, Some(off)),
                    _ => (LinkState::Failed, Some(off)),
                }
            }
            _ => (LinkState::Tuning, None),
        }
    }
}

impl State {
    /// The connections that have a route.
    pub fn paths(&self) -> Vec<Connection> {
        paths(&self.kept.links)
    }

    /// How many connections a job that takes the bench would cut.
    pub fn live(&self) -> usize {
        let routed = self.kept.links.iter().filter(|link| link.path.is_ok());
        match self.phase {
            Phase::Ready | Phase::Busy => routed.count(),
            _ => 0,
        }
    }

    pub fn link(&self, id: u64) -> Answer<&Link> {
        let found = self.kept.links.iter().find(|link| link.id == id);
        found.ok_or_else(|| Kind::NotFound.because(format!("there is no connection {id}")))
    }

    pub fn view(&self, link: &Link) -> LinkView {
        let (state, reason) = match self.phase {
            _ if link.path.is_err() => link.verdict(),
            Phase::Ready => link.verdict(),
            Phase::Busy => (LinkState::Tuning, Some(self.reason.clone())),
            _ => (LinkState::Failed, Some("the bench is off".to_owned())),
        };
        let (path, seen) = (link.path.as_ref().ok(), link.seen.as_ref());
        let states = path.iter().flat_map(|path| &path.states);
        LinkView {
            id: link.id,
            input: link.request.input + 1,
            output: link.request.output + 1,
            channel: link.request.channel + 1,
            output_channel: path.map(|path| path.output_channel + 1),
            state,
            reason,
            predicted_db: link.predicted_db,
            measured_db: seen.and_then(|seen| seen.power_db.clone().ok()),
            measured_at_s: seen.map(|seen| seen.time_s),
            signal_to_crosstalk_db: path.and_then(|path| path.signal_to_crosstalk_db),
            ring: path.map(|path| crate::session::ring_of(path) + 1),
            states: states.map(ToString::to_string).collect(),
        }
    }

    pub fn views(&self) -> Vec<LinkView> {
        self.kept.links.iter().map(|link| self.view(link)).collect()
    }

    pub fn announce(&self, link: &Link) {
        self.events.send("connection", &self.view(link));
    }

    /// Takes in a measurement, unless the connection has gone or moved since it began.
    pub fn note_seen(&mut self, id: u64, path: &Connection, seen: Seen) {
        let measured = |link: &&mut Link| {
            link.id == id && link.path.as_ref().is_ok_and(|now| same_way(now, path))
        };
        let Some(link) = self.kept.links.iter_mut().find(measured) else {
            return;
        };
        let before = link.verdict().0;
        link.seen = Some(seen);
        if let (state, Some(reason)) = link.verdict()
            && state != before
        {
            tracing::warn!(id, state = state.name(), reason, "a connection is off");
        }
        let link = link.clone();
        self.announce(&link);
    }

    /// Puts `links` in place of the present ones, which keep what was seen of an unchanged path.
    /// Returns the ids of those that moved.
    fn replace_links(&mut self, mut links: Vec<Link>) -> Vec<u64> {
        let (mut moved, mut changed) = (Vec::new(), Vec::new());
        for link in &mut links {
            match (self.link(link.id).map(|old| (old, &old.path)), &link.path) {
                (Ok((old, Ok(was))), Ok(now)) if same_way(was, now) => link.seen = old.seen.clone(),
                (Ok((_, Err(_))), Err(_)) => {}
                (old, _) => {
                    link.seen = None;
                    moved.extend(old.is_ok().then_some(link.id));
                    changed.push(link.clone());
                }
            }
        }
        for old in &self.kept.links {
            if links.iter().all(|link| link.id != old.id) {
                self.events
                    .send("removed", &serde_json::json!({ "id": old.id }));
            }
        }
        let ids = links.iter().map(|link| link.id);
        self.kept.last_id = ids.fold(self.kept.last_id, u64::max);
        (self.kept.links, self.unprogrammed) = (links, true);
        for link in &changed {
            self.announce(link);
        }
        moved
    }
}

impl Hub {
    /// Gives each of `links` the one of `connections` that serves it.
    fn assign(&self, plane: &Plane, links: &mut [Link], connections: &[Connection]) {
        for connection in connections {
            let serves = |link: &&mut Link| link.request == connection.as_request();
            if let Some(link) = links.iter_mut().find(serves) {
                link.path = Ok(connection.clone());
                link.predicted_db = (plane.results.crosstalk.as_ref())
                    .map(|fabric| predicted_db(fabric, self.chip.ring_loss_db, connection));
            }
        }
    }

    /// Decides on a request and stores the decision. No other connection changes its route or
    /// its channel unless `allow_moves`.
    pub fn connect(&self, ends: Ends, allow_moves: bool) -> Answer<Added> {
        let began = Instant::now();
        let request = ends.request(&self.chip)?;
        let added = self.decide(request, allow_moves);
        (self.metrics.decision_seconds).observe(began.elapsed().as_secs_f64());
        let Ends {
            input,
            output,
            channel,
        } = ends;
        match &added {
            Ok(Added { connection, moved }) => {
                let id = connection.id;
                tracing::info!(id, input, output, channel, ?moved, "added a connection");
            }
            Err(Refusal { reason, .. }) => {
                tracing::info!(input, output, channel, reason, "refused a connection");
            }
        }
        added
    }

    fn decide(&self, request: Request, allow_moves: bool) -> Answer<Added> {
        if !self.chip.has_fabric {
            return Err(Kind::Conflict.because("this chip is a single ring, without a fabric"));
        }
        let deciding = self.deciding();
        let (plane, mut links, id) = {
            let state = self.state();
            let plane = state.plane.clone().filter(|_| state.phase == Phase::Ready);
            let plane = plane.ok_or_else(|| state.not_ready())?;
            (plane, state.kept.links.clone(), state.kept.last_id + 1)
        };
        let laser = |request: Request| (request.input, request.channel);
        if let Some(holder) = links
            .iter()
            .find(|link| laser(link.request) == laser(request))
        {
            let (input, channel, id) = (request.input + 1, request.channel + 1, holder.id);
            let reason = format!("connection {id} already has channel {channel} of input {input}");
            return Err(Refusal {
                conflicts_with: vec![id],
                ..Kind::Conflict.because(reason)
            });
        }
        let options = within(if allow_moves {
            MOVING_TIME
        } else {
            ADVICE_TIME
        });
        let admission = router::admit(&plane.case, &paths(&links), request, &options);
        let plan = match admission.map_err(Failure::from)? {
            Admission::Fits(plan) => plan,
            Admission::FitsByMoving { plan, .. } if allow_moves => plan,
            Admission::FitsByMoving { blocked, .. } | Admission::Blocked(blocked) => {
                return Err(refusal_of(&blocked, &links));
            }
        };
        links.push(Link::unrouted(id, request));
        self.assign(&plane, &mut links, &plan.connections);
        self.store(&deciding, |kept| {
            (kept.links, kept.last_id) = (links.clone(), id)
        })?;
        self.change(|state| {
            let moved = state.replace_links(links);
            let connection = state.view(state.link(id)?);
            Ok(Added { connection, moved })
        })
    }

    /// Frees a connection's route. Its switches stay as they are until another needs them.
    pub fn disconnect(&self, id: u64) -> Answer {
        let deciding = self.deciding();
        let (plane, mut links) = {
            let state = self.state();
            state.link(id)?;
            (state.plane.clone(), state.kept.links.clone())
        };
        links.retain(|link| link.id != id);
        if let Some(plane) = plane {
            // Nothing moves, but those that shared its ring now have less crosstalk.
            let kept = paths(&links);
            let case = Case {
                requests: kept.iter().map(Connection::as_request).collect(),
                ..plane.case.clone()
            };
            let plan = router::reroute(&case, &kept, Moves::Forbidden, &within(MOVING_TIME));
            self.assign(
                &plane,
                &mut links,
                &plan.map_err(Failure::from)?.connections,
            );
        }
        self.store(&deciding, |kept| kept.links = links.clone())?;
        self.change(|state| state.replace_links(links));
        tracing::info!(id, "removed a connection");
        Ok(())
    }

    /// Takes `plane` into use. The connections keep their routes where those are still legal,
    /// unless `planned` are to take their place.
    pub fn adopt(&self, plane: Plane, planned: Option<&[Connection]>) -> Outcome {
        let deciding = self.deciding();
        let kept = self.state().kept.clone();
        let mut links = kept.links;
        if let Some(planned) = planned {
            let numbered = (kept.last_id + 1..).zip(planned);
            let link = |(id, path): (u64, &Connection)| Link::unrouted(id, path.as_request());
            links = numbered.map(link).collect();
            self.assign(&plane, &mut links, planned);
        } else {
            self.reroute(&plane, &mut links)?;
        }
        self.change(|state| {
            let moved = state.replace_links(links);
            if !moved.is_empty() {
                tracing::warn!(
                    ?moved,
                    "the new calibration changed these connections' routes"
                );
            }
            for link in &mut state.kept.links {
                link.seen = None;
            }
            state.plane = Some(plane.into());
        });
        self.store(&deciding, |_| ())
    }

    fn reroute(&self, plane: &Plane, links: &mut [Link]) -> Outcome {
        let old = paths(links);
        for link in links.iter_mut() {
            (link.path, link.predicted_db) =
                (Err("the profile has no such port or channel".into()), None);
        }
        let requests = links.iter().map(|link| link.request);
        let on_grid = |request: &Request| {
            let port = request.input.max(request.output);
            self.chip.has_fabric && port < BENES.ports() && request.channel < self.chip.channels
        };
        let case = Case {
            requests: requests.filter(on_grid).collect(),
            ..plane.case.clone()
        };
        let plan = router::reroute(&case, &old, Moves::Fewest, &within(MOVING_TIME))?;
        self.assign(plane, links, &plan.connections);
        for blocked in plan.blocked {
            let request = case.requests[blocked.request];
            if let Some(link) = links.iter_mut().find(|link| link.request == request) {
                link.path = Err(format!("it has no route: {}", blocked.reason));
            }
        }
        Ok(())
    }
}

fn refusal_of(blocked: &Blocked, links: &[Link]) -> Refusal {
    let routed: Vec<_> = links.iter().filter(|link| link.path.is_ok()).collect();
    let ids = |requests: &[usize]| requests.iter().map(|&request| routed[request].id).collect();
    Refusal {
        conflicts_with: ids(&blocked.conflicts_with),
        fits_by_moving: ids(&blocked.fits_by_moving),
        ..Kind::Conflict.because(&blocked.reason)
    }
}
