//! A connection that a client asked for, and what was last seen of it.

use serde::{Deserialize, Serialize};
use synfab_model::benes;
use utoipa::ToSchema;

use crate::results::{Verified, crosstalk_warning};
use crate::router::{Connection as Path, Request};
use crate::schema;
use crate::session::position_of;

/// A connection that is this much under its prediction carries nothing of use.
const FAILED_DB: f64 = 10.0;
const LEAST_HARM_DB: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ConnectionState {
    /// Not yet programmed and checked.
    Tuning,
    /// Within 1 dB of its prediction when it was last measured.
    Connected,
    /// Further than that from it.
    Degraded,
    /// Dark, or without a route.
    Failed,
}

impl ConnectionState {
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
pub struct Connection {
    pub id: u64,
    pub request: Request,
    /// Its way through the fabric, or why the last calibration left it none.
    pub path: Result<Path, String>,
    /// The waveguide of the ring that its path passes.
    #[serde(skip)]
    pub ring: Option<usize>,
    #[serde(skip)]
    pub predicted_db: Option<f64>,
    /// Of this path, under the present calibrations.
    #[serde(skip)]
    pub sample: Option<Sample>,
    /// How far its prediction has followed the fibres since that sample.
    #[serde(skip)]
    pub followed_db: f64,
}

/// One measurement by light.
#[derive(Clone, Debug)]
pub struct Sample {
    pub time_s: f64,
    pub power_db: Result<f64, String>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Connection)]
pub struct ConnectionView {
    pub id: u64,
    pub input: usize,
    pub output: usize,
    pub channel: usize,
    /// Null while it has no route.
    pub output_channel: Option<usize>,
    pub state: ConnectionState,
    /// Why it is not connected.
    pub reason: Option<String>,
    /// The power in the output channel, over the power launched.
    pub predicted_db: Option<f64>,
    pub measured_db: Option<f64>,
    /// By the bench's clock, as is `bench_time_s` of the status.
    pub measured_at_s: Option<f64>,
    /// Predicted, against the connections that share its ring.
    pub signal_to_crosstalk_db: Option<f64>,
    /// Given if that is under 10 dB.
    pub warning: Option<String>,
    /// The ring that it passes, if its waveguide has one.
    pub ring: Option<usize>,
    /// Where that ring stands: `resonance`, `parked`, or `detuned-N` for one of the profile's detunings.
    pub ring_position: Option<String>,
    /// Of its MZI in each stage.
    #[schema(value_type = Vec<schema::SwitchState>)]
    pub states: Vec<benes::State>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Added {
    #[serde(flatten)]
    pub connection: ConnectionView,
    /// The ids of the connections that changed their route, output channel or ring position to make room.
    pub moved: Vec<u64>,
    /// The connections whose signal over crosstalk it lowers.
    pub harms: Vec<Harm>,
}

#[derive(Debug, PartialEq, Serialize, ToSchema)]
pub struct Harm {
    pub id: u64,
    /// Null if nothing leaked into it.
    pub before_db: Option<f64>,
    pub after_db: f64,
}

/// Those of `before` that have more crosstalk `after`.
pub fn harms(before: &[Connection], after: &[Connection]) -> Vec<Harm> {
    let harm = |old: &Connection| {
        let new = after.iter().find(|it| it.id == old.id)?;
        let (before_db, after_db) = (old.signal_to_crosstalk_db(), new.signal_to_crosstalk_db()?);
        (before_db.is_none_or(|db| after_db < db - LEAST_HARM_DB)).then_some(Harm {
            id: old.id,
            before_db,
            after_db,
        })
    };
    before.iter().filter_map(harm).collect()
}

pub fn same_way(a: &Path, b: &Path) -> bool {
    (&a.states, a.output_channel, position_of(a)) == (&b.states, b.output_channel, position_of(b))
}

/// Of those that have one.
pub fn paths(connections: &[Connection]) -> Vec<Path> {
    let routed = connections.iter().filter_map(|it| it.path.as_ref().ok());
    routed.cloned().collect()
}

impl Connection {
    pub fn unrouted(id: u64, request: Request, why: impl std::fmt::Display) -> Self {
        Self {
            id,
            request,
            path: Err(format!("it has no route: {why}")),
            ring: None,
            predicted_db: None,
            sample: None,
            followed_db: 0.0,
        }
    }

    pub fn signal_to_crosstalk_db(&self) -> Option<f64> {
        self.path.as_ref().ok()?.signal_to_crosstalk_db
    }

    /// By what was last seen of it.
    pub fn verdict(&self) -> (ConnectionState, Option<String>) {
        let seen = self.sample.as_ref().map(|sample| &sample.power_db);
        match (&self.path, seen, self.predicted_db) {
            (Err(cause), ..) | (_, Some(Err(cause)), _) => {
                (ConnectionState::Failed, Some(cause.clone()))
            }
            (_, Some(Ok(measured_db)), Some(predicted_db)) => {
                let gap_db = measured_db + self.followed_db - predicted_db;
                let off = format!("it is {gap_db:+.1} dB from its prediction");
                match gap_db {
                    _ if gap_db.abs() <= Verified::TOLERANCE_DB => {
                        (ConnectionState::Connected, None)
                    }
                    _ if gap_db > -FAILED_DB => (ConnectionState::Degraded, Some(off)),
                    _ => (ConnectionState::Failed, Some(off)),
                }
            }
            _ => (ConnectionState::Tuning, None),
        }
    }

    pub fn view(&self) -> ConnectionView {
        let (state, reason) = self.verdict();
        let (path, sample) = (self.path.as_ref().ok(), self.sample.as_ref());
        ConnectionView {
            id: self.id,
            input: self.request.input + 1,
            output: self.request.output + 1,
            channel: self.request.channel + 1,
            output_channel: path.map(|path| path.output_channel + 1),
            state,
            reason,
            predicted_db: self.predicted_db,
            measured_db: sample.and_then(|sample| sample.power_db.clone().ok()),
            measured_at_s: sample.map(|sample| sample.time_s),
            signal_to_crosstalk_db: self.signal_to_crosstalk_db(),
            warning: self.signal_to_crosstalk_db().and_then(crosstalk_warning),
            ring: self.ring.map(|ring| ring + 1),
            ring_position: self.ring.and(path).map(|path| position_of(path).to_owned()),
            states: path.map_or(Vec::new(), |path| path.states.clone()),
        }
    }
}
