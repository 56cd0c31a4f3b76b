//! `synfab route`: the best plan for a case file.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::Deserialize;
use synfab_model::benes::State;

use super::output::{Output, table};
use super::values::{number_in, one_of};
use crate::failure::{Failure, Outcome};
use crate::formats::{matrix, requests};
use crate::router::{
    self, Case, Connection, Converter, Error, Moves, Options, Plan, Position, RingPosition, Solver,
    numbering,
};
use crate::text;

const SOLVERS: &[(&str, Solver, &str)] = &[
    (
        "auto",
        Solver::Auto,
        "Methods that use the fabric's structure, then HiGHS for what they leave open",
    ),
    (
        "highs",
        Solver::Highs,
        "The paper's integer program in HiGHS",
    ),
];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The fabric and its requests, as JSON or YAML
    case: PathBuf,
    /// Put these measured powers in the ring plane: any JSON or YAML with `transfer` or `rings`
    #[arg(long, value_name = "FILE")]
    matrix: Option<PathBuf>,
    /// Route these in place of the case's requests: CSV with input,output,channel and perhaps output_channel
    #[arg(long, value_name = "FILE")]
    requests: Option<PathBuf>,
    /// Least ratio of signal to crosstalk at each ring [default: the case's]
    #[arg(long, value_name = "DB", value_parser = number_in(-100.0, 100.0), allow_negative_numbers = true)]
    min_signal_to_crosstalk_db: Option<f64>,
    /// After this, print the best plan so far with a bound
    #[arg(long, value_name = "S", value_parser = number_in(0.001, 1e6), allow_negative_numbers = true,
        default_value_t = Options::default().time_limit.as_secs_f64())]
    time_limit_s: f64,
    #[arg(long, value_parser = one_of(SOLVERS), ignore_case = true, default_value = "auto")]
    solver: Solver,
    /// Keep the connections of this plan as they are, but drop those that the case no longer asks for
    #[arg(long, value_name = "PLAN")]
    keep: Option<PathBuf>,
    /// Move as few kept connections as it takes to let the most requests in
    #[arg(long, requires = "keep")]
    allow_moves: bool,
}

/// A parsed file, with the text that errors point into.
pub struct Document<'a, T> {
    file: &'a Path,
    text: String,
    pub value: T,
}

impl<'a, T: serde::de::DeserializeOwned> Document<'a, T> {
    pub fn read(file: &'a Path) -> Outcome<Self> {
        let text = text::read(file)?;
        let value = text::parse_document(file, &text)?;
        Ok(Self { file, text, value })
    }

    fn error(&self, place: &[String], cause: impl std::fmt::Display) -> Failure {
        let place: Vec<_> = place.iter().map(String::as_str).collect();
        text::document_error(self.file, &self.text, &place, cause)
    }
}

impl Document<'_, Case> {
    pub fn blame(&self, error: Error) -> Failure {
        match error {
            Error::BadCase { place, cause } => self.error(&place, cause),
            other => other.into(),
        }
    }
}

#[derive(Deserialize)]
struct KeptPlan {
    #[serde(default, rename = "version")]
    _version: router::Version,
    connections: Vec<KeptConnection>,
}

/// A plan from another program may give only the request's number, and not its ports and channel.
#[derive(Deserialize)]
struct KeptConnection {
    #[serde(with = "numbering")]
    request: usize,
    #[serde(default, with = "numbering")]
    input: Option<usize>,
    #[serde(default, with = "numbering")]
    output: Option<usize>,
    #[serde(default, with = "numbering")]
    channel: Option<usize>,
    #[serde(with = "numbering")]
    output_channel: usize,
    #[serde(with = "numbering")]
    converted_after_stage: Option<usize>,
    states: Vec<State>,
    #[serde(default)]
    ring_positions: Vec<RingPosition>,
}

impl KeptConnection {
    fn resolve(&self, case: &Case) -> Option<Connection> {
        let numbered = case.requests.get(self.request);
        Some(Connection {
            request: self.request,
            input: self.input.or(numbered.map(|r| r.input))?,
            output: self.output.or(numbered.map(|r| r.output))?,
            channel: self.channel.or(numbered.map(|r| r.channel))?,
            output_channel: self.output_channel,
            // The case says whether the channel is fixed now.
            output_channel_fixed: false,
            converted_after_stage: self.converted_after_stage,
            states: self.states.clone(),
            ring_positions: self.ring_positions.clone(),
            power_db: 0.0,
            signal_to_crosstalk_db: None,
        })
    }
}

pub fn run(args: Args, output: Output) -> Outcome {
    let began = Instant::now();
    let case = args.case()?;
    let old = args.keep.as_deref().map(Document::read).transpose()?;
    let reading = began.elapsed();
    let options = Options {
        solver: args.solver,
        time_limit: Duration::from_secs_f64(args.time_limit_s).saturating_sub(reading),
    };
    let plan = match &old {
        None => router::route(&case.value, &options).map_err(|error| case.blame(error))?,
        Some(old) => change(&case, old, args.allow_moves, &options)?,
    };
    let seconds = (began.elapsed() - reading).as_secs_f64();
    tracing::info!(seconds, "routed");
    output.print(&plan, |plan| summary(&case.value, plan))
}

impl Args {
    /// The case file with what the options change in it.
    fn case(&self) -> Outcome<Document<'_, Case>> {
        let mut document = Document::<Case>::read(&self.case)?;
        router::validate(&document.value).map_err(|error| document.blame(error))?;
        let case = &mut document.value;
        if let Some(file) = &self.matrix {
            put_in_ring_plane(case, file)?;
        }
        if let Some(file) = &self.requests {
            case.requests = requests::read(file, case.ports, case.channels)?;
        }
        case.min_signal_to_crosstalk_db = self
            .min_signal_to_crosstalk_db
            .or(case.min_signal_to_crosstalk_db);
        Ok(document)
    }
}

/// The `positions` that `design --parking` writes beside each `transfer`.
#[derive(Deserialize)]
struct Movable {
    #[serde(default, with = "numbering")]
    waveguide: Option<usize>,
    #[serde(default)]
    positions: Vec<Position>,
    #[serde(default)]
    rings: Vec<Movable>,
}

impl Movable {
    fn positions_on(&self, waveguide: Option<usize>) -> Vec<Position> {
        let own = self.rings.iter().find(|ring| ring.waveguide == waveguide);
        own.unwrap_or(self).positions.clone()
    }
}

/// A waveguide that the file leaves out keeps the case's ring. It must have one, since a waveguide
/// without a ring has no loss and would draw the traffic.
fn put_in_ring_plane(case: &mut Case, file: &Path) -> Outcome {
    let matrix = matrix::read(file)?;
    let refuse = |cause: String| Err(Failure::in_file(file, cause));
    if matrix.channels() != case.channels {
        let (own, wanted) = (matrix.channels(), case.channels);
        return refuse(format!(
            "the matrix has {own} channels, but the case has {wanted}"
        ));
    }
    let (stage, movable) = (case.ring_stage(), Document::<Movable>::read(file)?.value);
    for (waveguide, transfer) in matrix.transfers() {
        if let Some(beyond) = waveguide.filter(|&waveguide| waveguide >= case.ports) {
            let (number, last) = (beyond + 1, case.ports);
            return refuse(format!(
                "the case has no waveguide {number}: the last is {last}"
            ));
        }
        case.converters.push(Converter {
            positions: movable.positions_on(waveguide),
            ..Converter::with_transfer(stage, waveguide, transfer.clone())
        });
    }
    router::validate(case).map_err(|cause| Failure::in_file(file, cause))?;
    let has_ring = |waveguide: usize| {
        let mut plane = case
            .converters
            .iter()
            .filter(|ring| ring.after_stage == stage);
        plane.any(|ring| ring.waveguide.is_none_or(|own| own == waveguide))
    };
    let bare: Vec<_> = (0..case.ports).filter(|&w| !has_ring(w)).collect();
    if bare.is_empty() {
        return Ok(());
    }
    refuse(format!(
        "neither this file nor the case has a ring for waveguide {}; \
         add the rest under `rings`, or give one `transfer` for all",
        numbering::spell(&bare)
    ))
}

fn change(
    case: &Document<Case>,
    old: &Document<KeptPlan>,
    allow_moves: bool,
    options: &Options,
) -> Outcome<Plan> {
    let at =
        |index: usize, cause: &str| old.error(&["connections".into(), index.to_string()], cause);
    let mut kept = Vec::new();
    for (index, connection) in old.value.connections.iter().enumerate() {
        let missing = || {
            at(
                index,
                &format!("the case has no request {}", connection.request + 1),
            )
        };
        kept.push(connection.resolve(&case.value).ok_or_else(missing)?);
    }
    let moves = if allow_moves {
        Moves::Fewest
    } else {
        Moves::Forbidden
    };
    router::reroute(&case.value, &kept, moves, options).map_err(|error| match error {
        Error::CannotKeep { index, cause } if allow_moves => at(index, &cause),
        Error::CannotKeep { index, cause } => at(index, &format!("{cause}; try --allow-moves")),
        other => case.blame(other),
    })
}

fn summary(case: &Case, plan: &Plan) -> String {
    let proof = match plan.optimal {
        true => "proven optimal".into(),
        false => format!("not proven optimal, at most {} fit", plan.upper_bound),
    };
    let mut text = format!(
        "Established {} of {} requests ({proof}). Blocking {:.1} %, delivered power {:.4}.\n",
        plan.established,
        case.requests.len(),
        100.0 * plan.blocking,
        plan.delivered_power,
    );
    if !plan.moved.is_empty() {
        text += &format!("Moved requests: {}.\n", numbering::spell(&plan.moved));
    }
    if !plan.connections.is_empty() {
        let header = [
            "request",
            "input",
            "output",
            "channel",
            "power, dB",
            "signal/crosstalk, dB",
            "states",
        ];
        text += "\n";
        text += &table(&header, plan.connections.iter().map(row));
    }
    text += &ring_positions(plan);
    if !plan.blocked.is_empty() {
        text += "\nBlocked\n";
    }
    for blocked in &plan.blocked {
        let request = case.requests[blocked.request];
        let named = request
            .output_channel
            .map(|n| format!(" channel {}", n + 1));
        text += &format!(
            "{:>7}  input {} channel {} to output {}{}: {}\n",
            blocked.request + 1,
            request.input + 1,
            request.channel + 1,
            request.output + 1,
            named.unwrap_or_default(),
            blocked.reason
        );
    }
    text
}

/// Where the plan puts the rings that have a choice and carry a connection.
fn ring_positions(plan: &Plan) -> String {
    let rings: BTreeSet<_> = plan
        .connections
        .iter()
        .flat_map(|c| &c.ring_positions)
        .collect();
    if rings.is_empty() {
        return String::new();
    }
    let rows = rings.iter().map(|ring| {
        vec![
            (ring.waveguide + 1).to_string(),
            (ring.after_stage + 1).to_string(),
            ring.position.clone(),
        ]
    });
    format!("\n{}", table(&["ring", "after stage", "position"], rows))
}

fn row(connection: &Connection) -> Vec<String> {
    let (from, to) = (connection.channel + 1, connection.output_channel + 1);
    let states = connection.states.iter().map(|state| format!("{state:>5}"));
    vec![
        (connection.request + 1).to_string(),
        (connection.input + 1).to_string(),
        (connection.output + 1).to_string(),
        match connection.converted_after_stage {
            Some(stage) => format!("{from} to {to} after stage {}", stage + 1),
            None => from.to_string(),
        },
        format!("{:.2}", connection.power_db),
        connection
            .signal_to_crosstalk_db
            .map_or("no leak".into(), |db| format!("{db:.1}")),
        states.collect::<Vec<_>>().join(" "),
    ]
}
