//! Changes to the connections. Each is decided, saved, and only then shown to the worker.

use std::sync::Arc;
use std::time::Instant;

use synfab_model::benes;

use super::connection::{Added, ConnectionView, harms};
use super::planner::Planner;
use super::refusal::{Answer, Kind, Refusal};
use super::service::{Service, warn_unless};
use super::state::{Saved, State};
use super::status::Phase;
use crate::failure::Outcome;
use crate::operation::{self, Endpoints};
use crate::router::{Connection as Path, Request};

impl Service {
    /// What a decision on new connections rests on.
    fn grounds(&self) -> Answer<(Arc<Planner>, Saved, Vec<benes::State>)> {
        if self.chip.fabric.is_none() {
            return Err(Kind::Conflict.because("this chip has no fabric to connect through"));
        }
        let state = self.state();
        let planner = state.planner.clone().filter(|_| state.can_route());
        let planner = planner.ok_or_else(|| state.not_ready())?;
        Ok((planner, state.saved.clone(), state.switches.clone()))
    }

    fn take_back(&self, state: &mut State) {
        if state.phase == Phase::Manual {
            state.by_hand = false;
            state.doubt_connections();
            self.enter(state, Phase::Ready, String::new());
        }
    }

    /// Decides on a request and saves the decision. A refusal changes nothing.
    pub fn connect(&self, endpoints: Endpoints, allow_moves: bool) -> Answer<Added> {
        let began = Instant::now();
        let request = endpoints.request(&self.profile);
        let request = request.map_err(|cause| Kind::BadRequest.because(cause))?;
        let added = self.decide(request, allow_moves);
        (self.metrics.decision_seconds).observe(began.elapsed().as_secs_f64());
        let (input, output, channel) = (endpoints.input, endpoints.output, endpoints.channel);
        match &added {
            Ok(Added {
                connection, moved, ..
            }) => {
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
        let deciding = self.deciding();
        let (planner, saved, switches) = self.grounds()?;
        let id = saved.last_id + 1;
        let connections = planner.add(
            saved.connections.clone(),
            &switches,
            (id, request),
            allow_moves,
        )?;
        self.save(&deciding, |saved| {
            (saved.connections, saved.last_id) = (connections.clone(), id);
        })?;
        let harms = harms(&saved.connections, &connections);
        self.change(|state| {
            let moved = state.replace_connections(connections);
            self.take_back(state);
            let connection = state.view(state.connection(id)?);
            Ok(Added {
                connection,
                moved,
                harms,
            })
        })
    }

    /// Puts `map` in place of all connections, or refuses and changes nothing.
    pub fn replace(&self, map: Vec<Endpoints>) -> Answer<Vec<ConnectionView>> {
        let requests = operation::requests(&Some(map), &self.profile);
        let requests = requests.map_err(|cause| Kind::BadRequest.because(cause))?;
        let deciding = self.deciding();
        let connections = match requests.filter(|all| !all.is_empty()) {
            Some(requests) => {
                let (planner, saved, switches) = self.grounds()?;
                planner.replace(&saved.connections, &switches, requests, saved.last_id + 1)?
            }
            None => Vec::new(),
        };
        self.save(&deciding, |saved| {
            saved.last_id = connections
                .iter()
                .map(|it| it.id)
                .fold(saved.last_id, u64::max);
            saved.connections.clone_from(&connections);
        })?;
        Ok(self.change(|state| {
            let moved = state.replace_connections(connections);
            if !state.saved.connections.is_empty() {
                self.take_back(state);
            }
            tracing::info!(
                connections = state.saved.connections.len(),
                ?moved,
                "replaced the connections"
            );
            state.views()
        }))
    }

    /// Frees a connection's route. Its switches stay as they are until another needs them.
    pub fn disconnect(&self, id: u64) -> Answer {
        let deciding = self.deciding();
        let (planner, mut connections) = {
            let state = self.state();
            state.connection(id)?;
            (state.planner.clone(), state.saved.connections.clone())
        };
        connections.retain(|connection| connection.id != id);
        if let Some(planner) = planner {
            planner.reassess(&mut connections)?;
        }
        self.save(&deciding, |saved| saved.connections = connections.clone())?;
        self.change(|state| state.replace_connections(connections));
        tracing::info!(id, "removed a connection");
        Ok(())
    }

    /// Takes `planner` into use. The connections keep their routes where those are still legal,
    /// unless `planned` are to take their place.
    pub fn adopt(&self, planner: Planner, planned: Option<&[Path]>) -> Outcome {
        let deciding = self.deciding();
        let saved = self.state().saved.clone();
        let mut connections = saved.connections;
        match planned {
            Some(planned) => connections = planner.number(planned, saved.last_id + 1),
            None => planner.restore(&mut connections)?,
        }
        self.change(|state| {
            let moved = state.replace_connections(connections);
            if !moved.is_empty() {
                tracing::warn!(?moved, "the calibrations changed these connections' routes");
            }
            state.doubt_connections();
            state.planner = Some(planner.into());
        });
        warn_unless(self.save(&deciding, |_| ()));
        Ok(())
    }
}
