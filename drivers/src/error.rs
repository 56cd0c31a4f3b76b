//! What goes wrong, where, and what to try.

use serde::{Deserialize, Serialize};

use crate::setup::{Instrument, Role};
use crate::wire::WireError;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum BenchError {
    #[error("stopped on request")]
    Cancelled,
    /// The request passes a limit or an instrument's range. Nothing was written.
    #[error("refused: {0}")]
    Refused(String),
    /// This heater, in the chip's order, is shorted or will not hold its voltage. It has been set
    /// to zero, and the rest of the bench is still usable.
    #[error("{message}")]
    Heater { heater: usize, message: String },
    /// Every instrument at fault.
    #[error("{}", list(.0))]
    Instruments(Vec<Problem>),
}

impl BenchError {
    pub fn is_cancelled(&self) -> bool {
        *self == Self::Cancelled
    }

    /// Whether the request was turned down before anything was written. Every other error but
    /// [`Self::Cancelled`] is a fault of the bench.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Refused(_))
    }

    /// The heater at fault, in the chip's order.
    pub fn heater(&self) -> Option<usize> {
        match self {
            Self::Heater { heater, .. } => Some(*heater),
            _ => None,
        }
    }
}

fn list(problems: &[Problem]) -> String {
    match problems {
        [only] => only.to_string(),
        _ => problems.iter().fold(
            format!("{} instruments are at fault:", problems.len()),
            |text, problem| format!("{text}\n  {problem}"),
        ),
    }
}

/// What is wrong with one instrument.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    pub role: Role,
    /// The model and its address.
    pub instrument: String,
    pub cause: String,
    pub remedy: String,
}

impl Problem {
    pub(crate) fn new(role: Role, instrument: &Instrument, fault: &Fault) -> Self {
        Self {
            role,
            instrument: match instrument.address.as_str() {
                "" => instrument.model.clone(),
                address => format!("{} at {address}", instrument.model),
            },
            cause: fault.to_string(),
            remedy: fault.remedy().to_owned(),
        }
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (role, instrument) = (self.role, &self.instrument);
        write!(f, "{role} ({instrument}): {}. {}", self.cause, self.remedy)
    }
}

pub type Reply<T = ()> = Result<T, Fault>;

/// One failed attempt with one instrument.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("stopped on request")]
    Cancelled,
    #[error(transparent)]
    Wire(#[from] WireError),
    #[error("no answer to `{command}` within {seconds} s{}", partial_note(.partial))]
    TimedOut {
        command: String,
        seconds: f64,
        partial: String,
    },
    #[error("it answers `{command}`, but was still busy after {seconds:.0} s")]
    Busy { command: String, seconds: f64 },
    #[error("cannot read the answer to `{command}`: `{reply}`")]
    Garbled { command: String, reply: String },
    #[error("it reported {error} while {doing}")]
    Rejected { doing: String, error: String },
    #[error("{query} gives {got}, not the {wanted} that was set")]
    Mismatch {
        query: String,
        wanted: String,
        got: String,
    },
    #[error("it restarted")]
    Restarted,
    #[error("it refused the login")]
    Login,
    #[error("wrong model: it says that it is `{0}`")]
    WrongModel(String),
    #[error("wrong unit: its serial number is {found}, not {wanted}")]
    WrongUnit { wanted: String, found: String },
    /// The profile asks what this instrument cannot do.
    #[error("{0}")]
    Unsuitable(String),
    /// It cannot serve as it is, and changing the profile is not the remedy.
    #[error("{cause}")]
    Unfit { cause: String, remedy: &'static str },
    /// A lock or interlock keeps it dark.
    #[error("it is locked: {0}")]
    Locked(&'static str),
    /// An output was found on, above the profile's limit for it.
    #[error("{0}")]
    PastLimit(String),
    #[error("it is saturated: {0}")]
    Saturated(String),
    #[error("alarm: {0}")]
    Alarm(String),
    /// The TEC was interrupted and regulates again, but the chip's temperature has strayed far.
    #[error("{0}")]
    Strayed(String),
    #[error(
        "the laser sent {0} triggers, but its log did not fill: the trigger cable seems to be missing"
    )]
    NoTriggers(usize),
    /// An exception in the code behind a bridge.
    #[error("its `{method}` failed with {text}")]
    Raised { method: String, text: String },
    #[error("the fibre was not moved: {0}")]
    NotMoved(String),
    /// `shorted` when the DAC has shown an over-current, and not merely a wrong voltage.
    #[error("{message}")]
    Heater {
        heater: usize,
        shorted: bool,
        message: String,
    },
}

fn partial_note(partial: &str) -> String {
    match partial {
        "" => String::new(),
        _ => format!(", only `{partial}`"),
    }
}

impl Fault {
    /// How many of the `allowed` tries, each on a new connection, could end otherwise.
    pub fn retries(&self, allowed: usize) -> usize {
        match self {
            Self::Cancelled
            | Self::Wire(WireError::NoVisa(_) | WireError::Diverged(_))
            | Self::Alarm(_)
            | Self::PastLimit(_)
            | Self::NotMoved(_)
            | Self::Heater { shorted: true, .. } => 0,
            Self::NoTriggers(_) => allowed.min(1),
            _ => allowed,
        }
    }

    fn remedy(&self) -> &'static str {
        match self {
            Self::Cancelled => "Start again.",
            Self::Wire(WireError::Unreachable(_)) => {
                "Check its power, its cable and its address in the profile."
            }
            Self::Wire(WireError::InUse) => "Close the program that has it open.",
            Self::Wire(WireError::NoVisa(_)) => {
                "Install NI-VISA, Keysight IO Libraries or R&S VISA, or name the library's file \
                 in SYNFAB_VISA_LIBRARY. A host:port address needs none."
            }
            Self::Wire(WireError::Diverged(_)) => {
                "Replay with the same command, version of synfab and starting data folder."
            }
            Self::Wire(WireError::Closed) => {
                "Check its cable, and close any other program that is connected to it."
            }
            Self::Wire(WireError::TimedOut) | Self::TimedOut { .. } => {
                "Check that it is on and is the instrument at this address, or raise its \
                 `timeout_s`."
            }
            Self::Busy { .. } => "See on its panel what it waits for, or raise its `timeout_s`.",
            Self::Garbled { .. } => "Check its cable, its line ending and any `baud`.",
            Self::Rejected { .. } | Self::Mismatch { .. } => {
                "Check that the profile is within its range, and that nobody else controls it."
            }
            Self::Restarted => "Check its power supply.",
            Self::Login => "Check `user`, and the password in the variable `password_env` names.",
            Self::WrongModel(_) | Self::WrongUnit { .. } => {
                "Correct its address, `model` or `serial_number` in the profile."
            }
            Self::Unsuitable(_) => "Change the profile to suit it.",
            Self::Locked(_) => "Release it, once it is safe to.",
            Self::PastLimit(_) => "Run `synfab off`, or lower it at its panel.",
            Self::Saturated(_) => "Lower `laser_power_dbm`, or put an attenuator before it.",
            Self::Unfit { remedy, .. } => remedy,
            Self::Alarm(_) | Self::Strayed(_) => {
                "Check the chip's mount, its sensor and its cooling."
            }
            Self::NoTriggers(_) => {
                "Join the laser's trigger output to its trigger input, or take `wiring.trigger` out of the profile."
            }
            Self::Raised { .. } => "The bridge's terminal shows the traceback.",
            Self::NotMoved(_) => "Run the command at a terminal, and press Enter when asked.",
            Self::Heater { .. } => "Check its wiring and its bond wires.",
        }
    }
}
