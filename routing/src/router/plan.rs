//! What the router answers. Every index counts from 0 here and from 1 in files.

use serde::{Deserialize, Serialize};
use synfab_model::benes::{Benes, Route, State};
use synfab_model::numbering;
use synfab_model::version::Version;
use utoipa::ToSchema;

use super::case::Request;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Plan {
    #[serde(default)]
    #[schema(value_type = u32)]
    pub version: Version,
    pub established: usize,
    /// The share of requests that are blocked; 0 if there are none.
    pub blocking: f64,
    /// The sum of the connections' powers.
    pub delivered_power: f64,
    /// Proven, for the count and for the power.
    pub optimal: bool,
    /// No legal plan has more connections.
    pub upper_bound: usize,
    /// In the order of their requests.
    pub connections: Vec<Connection>,
    pub blocked: Vec<Blocked>,
    /// Requests whose kept connection changed its route, its channel or the position of a ring.
    #[serde(default, with = "numbering", skip_serializing_if = "Vec::is_empty")]
    pub moved: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = PlannedConnection)]
pub struct Connection {
    /// The index into the case's requests, whose three fields follow.
    #[serde(with = "numbering")]
    pub request: usize,
    #[serde(with = "numbering")]
    pub input: usize,
    #[serde(with = "numbering")]
    pub output: usize,
    #[serde(with = "numbering")]
    pub channel: usize,
    #[serde(with = "numbering")]
    pub output_channel: usize,
    /// The request named that channel, so no move may change it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub output_channel_fixed: bool,
    /// `None` on a through path.
    #[serde(with = "numbering")]
    pub converted_after_stage: Option<usize>,
    /// One for each stage; empty on a crossbar.
    #[schema(value_type = Vec<String>)]
    pub states: Vec<State>,
    /// Of the rings on its way that have several positions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ring_positions: Vec<RingPosition>,
    /// What the rings on its way deliver. Waveguide and fibre losses are not included.
    pub power_db: f64,
    /// At its worst ring. `None` if nothing leaks into its channel.
    pub signal_to_crosstalk_db: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
pub struct RingPosition {
    #[serde(with = "numbering")]
    pub after_stage: usize,
    #[serde(with = "numbering")]
    pub waveguide: usize,
    /// A name from the converter's `positions`, or "resonance".
    pub position: String,
}

impl Connection {
    pub fn as_request(&self) -> Request {
        Request {
            input: self.input,
            output: self.output,
            channel: self.channel,
            output_channel: self.output_channel_fixed.then_some(self.output_channel),
        }
    }

    /// Its way through `benes`, which must be the fabric of its case.
    pub fn route(&self, benes: Benes) -> Route {
        benes.follow(self.input, |stage, _| self.states[stage])
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Blocked {
    #[serde(with = "numbering")]
    pub request: usize,
    /// A sentence that names other connections by their input and channel.
    pub reason: String,
    pub cause: Cause,
    /// Without the connections of these requests it would fit.
    #[serde(default, with = "numbering", skip_serializing_if = "Vec::is_empty")]
    pub conflicts_with: Vec<usize>,
    /// It would fit if the connections of these requests moved. Only live changes fill this in.
    #[serde(default, with = "numbering", skip_serializing_if = "Vec::is_empty")]
    pub fits_by_moving: Vec<usize>,
    /// If the output channel that it names is too weak: the steps from its own channel that are not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub usable_steps: Option<Vec<i32>>,
}

impl Blocked {
    pub fn new(request: usize, cause: Cause, reason: String) -> Self {
        Self {
            request,
            reason,
            cause,
            conflicts_with: Vec::new(),
            fits_by_moving: Vec::new(),
            usable_steps: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = BlockingCause)]
pub enum Cause {
    /// Fixed switches close every route.
    FixedSwitch,
    /// No route and channel reaches the threshold.
    TooWeak,
    /// Every way that is strong enough needs an unavailable channel.
    Unavailable,
    /// Others hold a channel or a switch that it needs.
    Conflict,
    /// A ring that it needs converts as many connections as it may.
    ConversionLimit,
    /// It would suffer or cause too much crosstalk.
    Crosstalk,
    /// Others hold a ring that it needs in a position that does not serve it.
    RingPosition,
}
