//! The options that choose a bench.

use std::path::{Path, PathBuf};

use crate::bench::simulated::{self, SimOptions};
use crate::bench::{Simulated, Target, wire_log};
use crate::failure::{Failure, Outcome};
use crate::profile::Profile;

#[derive(Clone, Debug, clap::Args)]
pub struct BenchArgs {
    /// The bench's profile: a YAML file, or a name from `synfab profile --help`
    #[arg(long, value_name = "FILE", help_heading = "Bench")]
    pub profile: Option<PathBuf>,
    /// Use simulated instruments, and open none of the profile's addresses
    #[arg(long, help_heading = "Bench")]
    pub sim: bool,
    /// Which simulated chip [default: 1]
    #[arg(long, value_name = "N", help_heading = "Bench")]
    pub seed: Option<u64>,
    /// The folder of the store
    #[arg(
        long,
        value_name = "DIR",
        default_value = "synfab-data",
        help_heading = "Bench"
    )]
    pub data: PathBuf,
    /// Record every exchange with the instruments in this new file, passwords masked
    #[arg(long, value_name = "FILE", help_heading = "Bench")]
    wire_log: Option<PathBuf>,
    /// Answer from a wire log, with its profile, in place of a bench
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "wire_log",
        help_heading = "Bench"
    )]
    replay: Option<PathBuf>,
    #[command(flatten)]
    sim_options: SimOptions,
}

impl BenchArgs {
    /// Reads the profile and starts any wire log. Opens no instrument.
    pub fn target(&self) -> Outcome<Target> {
        let mut seed = self.sim.then_some(self.seed.unwrap_or(1));
        let mut replay = None;
        let (profile, profile_text) = if let Some(file) = &self.replay {
            let (header, tape) = wire_log::read(file)?;
            (seed, replay) = (header.seed, Some(tape));
            let origin = format!("the profile in {}", file.display());
            let profile = Profile::parse(Path::new(&origin), &header.profile)?;
            (profile, header.profile)
        } else {
            let chip = self.sim_options.for_chip(seed.unwrap_or(1), 0.0);
            simulated::load_profile(self.profile_source()?, &chip)?
        };
        let record = |file: &PathBuf| wire_log::create(file, &profile_text, seed);
        let recorder = self.wire_log.as_ref().map(record).transpose()?;
        Ok(Target {
            profile,
            profile_text,
            data: self.data.clone(),
            simulated: seed.map(|seed| Simulated {
                seed,
                options: self.sim_options.clone(),
            }),
            recorder,
            replay,
        })
    }

    fn profile_source(&self) -> Outcome<&Path> {
        match (&self.profile, self.sim) {
            (None, true) => Ok(Path::new("default")),
            (None, false) => Err(Failure::bad_input(
                "name a bench with --profile FILE, or use the simulated one with --sim; \
                 `synfab profile` prints a profile to start from",
            )),
            // Whoever forgot --sim must not find themselves driving the real chip.
            (Some(_), false) if self.sim_options != SimOptions::default() => Err(
                Failure::bad_input("the options of the simulated bench need --sim"),
            ),
            (Some(source), _) => Ok(source),
        }
    }
}
