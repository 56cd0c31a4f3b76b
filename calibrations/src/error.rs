//! Why a procedure gave no result.

use synfab_drivers::BenchError;
use synfab_model::fit::FitError;
use synfab_model::spectrum::SpectrumError;

pub type Result<T = ()> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Bench(#[from] BenchError),
    /// The readings show a fault of the chip or its wiring, or do not support a result.
    #[error("{0}")]
    Rejected(String),
    #[error("{0}")]
    Notebook(String),
}

impl From<SpectrumError> for Error {
    fn from(cause: SpectrumError) -> Self {
        Self::Rejected(format!("cannot read the analyser's trace: {cause}"))
    }
}

impl From<FitError> for Error {
    fn from(cause: FitError) -> Self {
        Self::Rejected(format!("cannot fit the ring: {cause}"))
    }
}

/// Ends the procedure with this cause.
macro_rules! reject {
    ($($cause:tt)*) => {
        return Err($crate::error::Error::Rejected(format!($($cause)*)))
    };
}
pub(crate) use reject;

/// Indices as a person counts them: "3", or "3 and 5", or "1, 3 and 5".
pub fn listed(indices: &[usize]) -> String {
    let numbers: Vec<_> = indices.iter().map(|k| (k + 1).to_string()).collect();
    match numbers.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => numbers.concat(),
    }
}
