//! Why a client's request was not carried out.

use serde::Serialize;
use utoipa::ToSchema;

use crate::failure::{Failure, FailureKind};

pub type Answer<T = ()> = Result<T, Refusal>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    BadRequest,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Timeout,
    Conflict,
    TooLarge,
    NotJson,
    TooMany,
    Failed,
    NotReady,
}

/// The body of every error.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Refusal {
    pub error: Kind,
    pub reason: String,
    /// The ids of the connections that stand in the way.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub conflicts_with: Vec<u64>,
    /// The ids of the connections that `allow_moves` would move.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub fits_by_moving: Vec<u64>,
}

impl Kind {
    pub fn because(self, reason: impl std::fmt::Display) -> Refusal {
        Refusal {
            error: self,
            reason: reason.to_string(),
            conflicts_with: Vec::new(),
            fits_by_moving: Vec::new(),
        }
    }
}

/// The client's input has been checked by then, so what is bad input here is the daemon's own.
impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        match failure.kind() {
            FailureKind::Refused => {
                // The status says so already.
                Kind::Conflict.because(failure.to_string().trim_start_matches("refused: "))
            }
            _ => Kind::Failed.because(failure),
        }
    }
}
