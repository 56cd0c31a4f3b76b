//! `synfab check`.

use super::output::Output;
use crate::failure::{Failure, Outcome};

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: Output) -> Outcome {
    Err(Failure::job("`synfab check` is not built yet"))
}
