//! Decides on connections, from the calibrations in memory and the limits. It touches no
//! instrument, so a request is answered at once.

use std::time::Duration;

use synfab_calibrations::ChipState;
use synfab_model::benes::State;
use synfab_model::chip::Chip;
use synfab_model::ring::Transfer;

use super::connection::{Connection, paths};
use super::refusal::{Answer, Kind, Refusal};
use crate::failure::{Failure, Outcome};
use crate::router::{self, Blocked, Case, Connection as Path, Moves, Options, Request};
use crate::session::{Admission, Calibrated, Session, predicted_db};

/// For the search for connections to move, when its result would only be advice.
const ADVICE_TIME: Duration = Duration::from_millis(3);
const MOVING_TIME: Duration = Duration::from_secs(2);

pub struct Planner {
    pub case: Case,
    pub results: ChipState,
    pub admission: Admission,
    /// Each ring's waveguide and measured matrix.
    pub matrices: Vec<(usize, Transfer)>,
    chip: Chip,
}

fn within(time_limit: Duration) -> Options {
    Options {
        time_limit,
        ..Options::default()
    }
}

impl Planner {
    pub fn new(session: &Session, calibrated: &Calibrated) -> Outcome<Self> {
        let profile = &session.target.profile;
        let rings = session.summarise(calibrated).rings.into_iter();
        Ok(Self {
            case: session.case(calibrated)?,
            results: calibrated.results.clone(),
            admission: session.admission(calibrated),
            matrices: Vec::from_iter(rings.filter_map(|it| Some((it.waveguide, it.transfer?)))),
            chip: profile.describe(),
        })
    }

    /// Gives each of `connections` the one of `paths` that serves it.
    fn assign(&self, connections: &mut [Connection], paths: &[Path]) {
        let Some(fabric) = self.chip.fabric else {
            return;
        };
        for path in paths {
            let serves = |connection: &&mut Connection| connection.request == path.as_request();
            if let Some(connection) = connections.iter_mut().find(serves) {
                let waveguide = path.route(fabric.benes).waveguides[fabric.ring_stage];
                connection.path = Ok(path.clone());
                connection.ring = self.chip.ring(waveguide).map(|_| waveguide);
                connection.predicted_db = predicted_db(&self.results, path).ok();
            }
        }
    }

    /// `connections` with one more, numbered `id`. No other changes its route or its channel unless
    /// `allow_moves`. `switches` are as last programmed.
    pub fn add(
        &self,
        mut connections: Vec<Connection>,
        switches: &[State],
        (id, request): (u64, Request),
        allow_moves: bool,
    ) -> Answer<Vec<Connection>> {
        let source = |request: Request| (request.input, request.channel);
        let same_source = |it: &&Connection| source(it.request) == source(request);
        if let Some(holder) = connections.iter().find(same_source) {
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
        let found = router::admit(&self.case, &paths(&connections), request, &options);
        let plan = match found.map_err(|cause| Kind::Failed.because(cause))? {
            router::Admission::Fits(plan) => plan,
            router::Admission::FitsByMoving { plan, .. } if allow_moves => plan,
            router::Admission::FitsByMoving { blocked, .. }
            | router::Admission::Blocked(blocked) => {
                return Err(refusal_of(&blocked, &connections));
            }
        };
        self.admission.setting(switches, &plan.connections)?;
        connections.push(Connection::unrouted(id, request, "it is new"));
        self.assign(&mut connections, &plan.connections);
        Ok(connections)
    }

    /// Connections for all of `requests`, or a refusal. One of `present` that is asked for again
    /// keeps its id, and as few as possible move. The new ones are numbered from `first_id`.
    pub fn replace(
        &self,
        present: &[Connection],
        switches: &[State],
        requests: Vec<Request>,
        first_id: u64,
    ) -> Answer<Vec<Connection>> {
        let mut ids = first_id..;
        let connection = |&request: &Request| match present.iter().find(|it| it.request == request)
        {
            Some(kept) => kept.clone(),
            None => Connection::unrouted(ids.next().unwrap_or_default(), request, "it is new"),
        };
        let mut connections = Vec::from_iter(requests.iter().map(connection));
        let case = Case {
            requests,
            ..self.case.clone()
        };
        let plan = router::reroute(
            &case,
            &paths(&connections),
            Moves::Fewest,
            &within(MOVING_TIME),
        );
        let plan = plan.map_err(|cause| Kind::Failed.because(cause))?;
        if let Some(first) = plan.blocked.first() {
            return Err(Kind::Conflict.because(format!(
                "nothing was changed, since only {} of the {} requests fit together{}; request {}: {}",
                plan.established,
                case.requests.len(),
                if plan.optimal { "" } else { " in the best plan that was found in time" },
                first.request + 1,
                first.reason
            )));
        }
        self.admission.setting(switches, &plan.connections)?;
        self.assign(&mut connections, &plan.connections);
        connections.sort_by_key(|connection| connection.id);
        Ok(connections)
    }

    /// After a removal nothing moves, but those that shared its ring have less crosstalk.
    pub fn reassess(&self, connections: &mut [Connection]) -> Outcome {
        let kept = paths(connections);
        let case = Case {
            requests: kept.iter().map(Path::as_request).collect(),
            ..self.case.clone()
        };
        let plan = router::reroute(&case, &kept, Moves::Forbidden, &within(MOVING_TIME))?;
        self.assign(connections, &plan.connections);
        Ok(())
    }

    /// New connections for `planned`, numbered from `first_id`.
    pub fn number(&self, planned: &[Path], first_id: u64) -> Vec<Connection> {
        let new =
            |(id, path): (u64, &Path)| Connection::unrouted(id, path.as_request(), "it is new");
        let mut connections = Vec::from_iter((first_id..).zip(planned).map(new));
        self.assign(&mut connections, planned);
        connections
    }

    /// Routes `connections` under these calibrations, each as before where that is still legal.
    /// If the limits do not allow them all, the older ones go first.
    pub fn restore(&self, connections: &mut [Connection]) -> Outcome {
        let before = paths(connections);
        for it in connections.iter_mut() {
            *it =
                Connection::unrouted(it.id, it.request, "the profile has no such port or channel");
        }
        let on_chip = |request: &Request| {
            let channel = request.channel.max(request.output_channel.unwrap_or(0));
            let port = request.input.max(request.output);
            self.chip.fabric.is_some() && port < self.case.ports && channel < self.case.channels
        };
        let case = Case {
            requests: Vec::from_iter(connections.iter().map(|it| it.request).filter(on_chip)),
            ..self.case.clone()
        };
        let stages = self.chip.fabric.map(|fabric| fabric.benes.stages());
        let whole = |path: &Path| on_chip(&path.as_request()) && Some(path.states.len()) == stages;
        let before = Vec::from_iter(before.into_iter().filter(whole));
        let plan = router::reroute(&case, &before, Moves::Fewest, &within(MOVING_TIME))?;
        let blocked = (plan.blocked.into_iter()).map(|it| (case.requests[it.request], it.reason));
        let mut blocked = Vec::from_iter(blocked);
        let admitted = self.within_limits(plan.connections, &mut blocked)?;
        self.assign(connections, &admitted);
        for (request, why) in blocked {
            if let Some(it) = connections.iter_mut().find(|it| it.request == request) {
                *it = Connection::unrouted(it.id, request, why);
            }
        }
        Ok(())
    }

    /// Fails if the chip cannot be held on the grid even without connections.
    fn within_limits(
        &self,
        paths: Vec<Path>,
        blocked: &mut Vec<(Request, String)>,
    ) -> Outcome<Vec<Path>> {
        if self.admission.setting(&[], &paths).is_ok() {
            return Ok(paths);
        }
        let idle = self.admission.setting(&[], &[]);
        idle.map_err(|failure: Failure| failure.at("the chip cannot be held even when idle"))?;
        let mut admitted = Vec::new();
        for path in paths {
            let request = path.as_request();
            admitted.push(path);
            if let Err(refusal) = self.admission.setting(&[], &admitted) {
                admitted.pop();
                blocked.push((request, refusal.to_string()));
            }
        }
        Ok(admitted)
    }
}

fn refusal_of(blocked: &Blocked, connections: &[Connection]) -> Refusal {
    let routed: Vec<_> = connections.iter().filter(|it| it.path.is_ok()).collect();
    let ids = |requests: &[usize]| requests.iter().map(|&request| routed[request].id).collect();
    Refusal {
        conflicts_with: ids(&blocked.conflicts_with),
        fits_by_moving: ids(&blocked.fits_by_moving),
        ..Kind::Conflict.because(&blocked.reason)
    }
}
