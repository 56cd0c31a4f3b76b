//! Why a command did not finish, and the exit status that says so.

use std::fmt::Display;
use std::path::Path;

use serde::{Deserialize, Serialize};
use synfab_drivers::BenchError;
use synfab_routing::router;
use utoipa::ToSchema;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    BadInput(String),
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Rejected(String),
    #[error("{0}")]
    Cancelled(String),
    #[error("{0}")]
    Storage(String),
    #[error("{0}")]
    Fault(String),
    /// The job failed, and the command's own output has said how.
    #[error("the job failed")]
    Reported,
}

/// Only a `fault` makes the daemon switch the bench off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FailureKind {
    /// The user's file or option is wrong. Nothing was changed.
    BadInput,
    /// A limit, or the bench's present use, forbids the request. It was not carried out.
    Refused,
    /// The readings do not support a result.
    Rejected,
    Cancelled,
    /// The store or a file could not be written or read.
    Storage,
    /// An instrument, or synfab itself, went wrong.
    Fault,
}

impl FailureKind {
    pub fn because(self, cause: impl Display) -> Failure {
        let cause = cause.to_string();
        match self {
            Self::BadInput => Failure::BadInput(cause),
            Self::Refused => Failure::Refused(cause),
            Self::Rejected => Failure::Rejected(cause),
            Self::Cancelled => Failure::Cancelled(cause),
            Self::Storage => Failure::Storage(cause),
            Self::Fault => Failure::Fault(cause),
        }
    }
}

impl Failure {
    pub fn bad_input(cause: impl Display) -> Self {
        Self::BadInput(cause.to_string())
    }

    pub fn in_file(file: &Path, cause: impl Display) -> Self {
        Self::BadInput(format!("{}: {cause}", file.display()))
    }

    /// `line` counts from 1.
    pub fn at_line(file: &Path, line: usize, cause: impl Display) -> Self {
        Self::BadInput(format!("{}, line {line}: {cause}", file.display()))
    }

    pub fn refused(cause: impl Display) -> Self {
        Self::Refused(cause.to_string())
    }

    pub fn rejected(cause: impl Display) -> Self {
        Self::Rejected(cause.to_string())
    }

    /// A fault: the job went wrong in a way that no milder kind describes.
    pub fn job(cause: impl Display) -> Self {
        Self::Fault(cause.to_string())
    }

    pub fn cannot_write(file: &Path, cause: impl Display) -> Self {
        Self::Storage(format!("cannot write {}: {cause}", file.display()))
    }

    /// The same kind of failure, said to have happened at `place`.
    pub fn at(self, place: impl Display) -> Self {
        self.kind().because(format_args!("{place}: {self}"))
    }

    pub fn kind(&self) -> FailureKind {
        match self {
            Self::BadInput(_) => FailureKind::BadInput,
            Self::Refused(_) => FailureKind::Refused,
            Self::Rejected(_) | Self::Reported => FailureKind::Rejected,
            Self::Cancelled(_) => FailureKind::Cancelled,
            Self::Storage(_) => FailureKind::Storage,
            Self::Fault(_) => FailureKind::Fault,
        }
    }

    pub fn exit_status(&self) -> u8 {
        match self {
            Self::BadInput(_) => 2,
            _ => 1,
        }
    }
}

impl From<BenchError> for Failure {
    fn from(error: BenchError) -> Self {
        let kind = match error {
            BenchError::Cancelled => FailureKind::Cancelled,
            BenchError::Refused(_) => FailureKind::Refused,
            _ => FailureKind::Fault,
        };
        kind.because(error)
    }
}

impl From<synfab_calibrations::Error> for Failure {
    fn from(error: synfab_calibrations::Error) -> Self {
        use synfab_calibrations::Error;
        match error {
            Error::Bench(error) => error.into(),
            Error::Rejected(cause) => Self::Rejected(cause),
            Error::Notebook(cause) => Self::Storage(cause),
        }
    }
}

impl From<router::Error> for Failure {
    fn from(error: router::Error) -> Self {
        match error {
            router::Error::BadCase { .. } | router::Error::CannotKeep { .. } => {
                Self::bad_input(error)
            }
            router::Error::Failed(_) => Self::job(error),
        }
    }
}
