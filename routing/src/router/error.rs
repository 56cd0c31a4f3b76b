//! Why the router gave no plan.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// `place` leads to the value at fault, as in `["requests", "3", "input"]`.
    #[error("{cause}")]
    BadCase { place: Vec<String>, cause: String },
    /// The connection at `index` of those to keep is not legal in this case.
    #[error("{cause}")]
    CannotKeep { index: usize, cause: String },
    #[error("the router failed: {0}")]
    Failed(String),
}
