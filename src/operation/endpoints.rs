//! A request for a connection as a client writes it, counting from 1.

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use crate::failure::{Failure, Outcome};
use crate::profile::Profile;
use crate::router::Request;

/// A chip without a fabric is routed on paper, as one ring of the paper's fabric.
const PAPER_PORTS: usize = 8;

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Request)]
pub struct Endpoints {
    #[serde(deserialize_with = "whole")]
    pub input: i64,
    #[serde(deserialize_with = "whole")]
    pub output: i64,
    #[serde(deserialize_with = "whole")]
    pub channel: i64,
    /// The channel on which it must leave. By default the router chooses.
    #[serde(default, deserialize_with = "whole_or_null")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output_channel: Option<i64>,
}

/// The ports that requests may name, on a chip whose fabric has `fabric_ports`.
pub fn routed_ports(fabric_ports: Option<usize>) -> usize {
    fabric_ports.unwrap_or(PAPER_PORTS)
}

pub fn as_whole(number: f64) -> Option<i64> {
    (number.fract() == 0.0 && number.abs() < 1e15).then_some(number as i64)
}

fn require_whole<E: serde::de::Error>(number: f64) -> Result<i64, E> {
    as_whole(number).ok_or_else(|| E::custom(format!("{number:?} is not a whole number")))
}

/// A row of a pandas table, and LabVIEW, write 3 as 3.0.
pub fn whole<'de, D: Deserializer<'de>>(from: D) -> Result<i64, D::Error> {
    require_whole(f64::deserialize(from)?)
}

pub fn whole_or_null<'de, D: Deserializer<'de>>(from: D) -> Result<Option<i64>, D::Error> {
    Option::deserialize(from)?.map(require_whole).transpose()
}

/// `number` counted from 0, if there is such a thing.
fn index(what: &str, number: i64, count: usize) -> Outcome<usize> {
    match usize::try_from(number) {
        Ok(number) if (1..=count).contains(&number) => Ok(number - 1),
        _ => Err(Failure::bad_input(format!(
            "there is no {what} {number}: they count from 1 to {count}"
        ))),
    }
}

impl Endpoints {
    pub fn request(self, profile: &Profile) -> Outcome<Request> {
        let ports = routed_ports(profile.describe().fabric.map(|it| it.benes.ports()));
        let channel = |what, number| index(what, number, profile.grid.channels);
        Ok(Request {
            input: index("input", self.input, ports)?,
            output: index("output", self.output, ports)?,
            channel: channel("channel", self.channel)?,
            output_channel: (self.output_channel)
                .map(|number| channel("output channel", number))
                .transpose()?,
        })
    }
}

impl From<Request> for Endpoints {
    fn from(request: Request) -> Self {
        let from_one = |index: usize| index as i64 + 1;
        Self {
            input: from_one(request.input),
            output: from_one(request.output),
            channel: from_one(request.channel),
            output_channel: request.output_channel.map(from_one),
        }
    }
}

pub fn requests(
    listed: &Option<Vec<Endpoints>>,
    profile: &Profile,
) -> Outcome<Option<Vec<Request>>> {
    let Some(listed) = listed else {
        return Ok(None);
    };
    let mut requests: Vec<Request> = Vec::new();
    for (endpoints, number) in listed.iter().zip(1..) {
        let blame = |failure: Failure| failure.at(format_args!("request {number}"));
        let new = endpoints.request(profile).map_err(blame)?;
        let same = |old: &Request| (old.input, old.channel) == (new.input, new.channel);
        if let Some(first) = requests.iter().position(same) {
            let cause = format!("request {} has the same input and channel", first + 1);
            return Err(blame(Failure::bad_input(cause)));
        }
        requests.push(new);
    }
    Ok(Some(requests))
}
