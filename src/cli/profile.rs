//! `synfab profile`: prints a built-in profile.

use std::path::Path;

use clap::builder::PossibleValuesParser;

use super::output::Output;
use crate::failure::Outcome;
use crate::profile::{BUILT_IN, Profile, built_in};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Which one
    #[arg(default_value = "default", value_parser = PossibleValuesParser::new(BUILT_IN.map(|(name, _)| name)))]
    name: String,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let text = built_in(&args.name).unwrap_or_default();
    let profile = Profile::parse(Path::new(&args.name), text)?;
    output.print(&profile, |_| text.to_owned())
}
