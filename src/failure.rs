//! Why a command did not finish, and the exit status that says so.

use std::fmt::Display;
use std::path::Path;

use synfab_routing::router;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// The user's file or option is at fault. Nothing was changed.
    #[error("{0}")]
    BadInput(String),
    /// The bench or the job failed.
    #[error("{0}")]
    Job(String),
    /// The job failed, and the command's own output has said how.
    #[error("the job failed")]
    Reported,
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

    pub fn job(cause: impl Display) -> Self {
        Self::Job(cause.to_string())
    }

    pub fn cannot_write(file: &Path, cause: impl Display) -> Self {
        Self::Job(format!("cannot write {}: {cause}", file.display()))
    }

    pub fn exit_status(&self) -> u8 {
        match self {
            Self::BadInput(_) => 2,
            Self::Job(_) | Self::Reported => 1,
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
