//! `synfab profile`: prints a built-in profile.

use std::path::Path;

use clap::builder::PossibleValuesParser;
use synfab_sim::{Effects, Options};

use super::output::Output;
use crate::bench::simulated;
use crate::failure::Outcome;
use crate::profile::{BUILT_IN, Profile, built_in};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Which one
    #[arg(default_value = "default", value_parser = PossibleValuesParser::new(BUILT_IN.iter().map(|(name, _)| name)), ignore_case = true)]
    name: String,
    /// Give it the nominal values and limits that suit this simulated chip
    #[arg(long, value_name = "plain|drawn|FILE", default_value = "plain", value_parser = simulated::effects)]
    sim_chip: Effects,
    /// Which simulated chip
    #[arg(long, value_name = "N", default_value_t = 1, requires = "sim_chip")]
    seed: u64,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let text = built_in(&args.name).unwrap_or_default();
    let profile = Profile::parse(Path::new(&args.name), text)?;
    let chip = Options::with(args.seed, args.sim_chip);
    let (profile, text) = simulated::suited(profile, text.to_owned(), &chip)?;
    output.print(&profile, |_| text.clone())
}
