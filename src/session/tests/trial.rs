//! A simulated chip with a store of its own.

use std::path::Path;
use std::sync::{Arc, Mutex};

use clap::Parser;
use serde_json::{Value, json};
use synfab_calibrations::{ChipState, Datasheet};
use synfab_sim::{SimBench, Watchdog};

use crate::bench::simulated::SimOptions;
use crate::bench::{Simulated, Target, block_on};
use crate::failure::Outcome;
use crate::profile::Profile;
use crate::results::RunResult;
use crate::session::{Progress, RunOptions, Session, Workload};
use crate::store::Store;

pub struct Unwatched;

impl Progress for Unwatched {
    fn step(&self, _: &str) {}
    fn readings(&self, _: usize, _: usize) {}
    fn end(&self) {}
}

pub struct Trial {
    pub seed: u64,
    pub profile: Profile,
    folder: tempfile::TempDir,
}

/// A run's outcome, and the bench as the run left it.
pub struct Ran {
    pub outcome: Outcome<RunResult>,
    pub sim: SimBench,
    /// The chip before the run began.
    pub found: Watchdog,
    pub chip: Arc<Datasheet>,
    /// `None` if the run failed.
    pub calibrations: Option<ChipState>,
    /// The readings that the bench's drivers gave.
    pub taken: u64,
}

impl Trial {
    pub fn new(seed: u64) -> Self {
        Self::of("default", seed)
    }

    /// With this built-in profile.
    pub fn of(profile: &str, seed: u64) -> Self {
        Self {
            seed,
            profile: Profile::load(Path::new(profile)).unwrap().0,
            folder: tempfile::tempdir().unwrap(),
        }
    }

    /// Changes the profile at a place such as `limits.heater_mw`.
    pub fn edit(&mut self, place: &str, value: Value) {
        let mut document = json!(self.profile);
        *place.split('.').fold(&mut document, |it, key| &mut it[key]) = value;
        self.profile = Profile::parse(Path::new(place), &document.to_string()).unwrap();
    }

    /// `flags` are the simulator's, as on the command line.
    pub fn session(&self, flags: &str) -> Session {
        #[derive(Parser)]
        struct Flags {
            #[command(flatten)]
            options: SimOptions,
        }
        let words = std::iter::once("synfab").chain(flags.split_whitespace());
        let target = Target {
            profile: self.profile.clone(),
            profile_text: self.profile.to_yaml().unwrap(),
            data: self.folder.path().to_owned(),
            simulated: Some(Simulated {
                seed: self.seed,
                options: Flags::try_parse_from(words).unwrap().options,
            }),
            recorder: None,
            replay: None,
        };
        Session::reserve(target, "a test", Arc::new(Unwatched)).unwrap()
    }

    /// As `synfab run --sim`, on traffic drawn from the chip's seed.
    pub fn run(&self, flags: &str) -> Ran {
        self.run_on(flags, Workload::Paper(self.seed))
    }

    pub fn run_on(&self, flags: &str, workload: Workload) -> Ran {
        let options = RunOptions {
            workload,
            design_for_requests: false,
        };
        let mut session = self.session(flags);
        let found = session.sim.as_ref().unwrap().watchdog();
        let work = session.once("run", async |session| session.whole_loop(&options).await);
        let (outcome, calibrations) = match block_on(work) {
            Ok((result, calibrated, _)) => (Ok(result), Some(calibrated.results)),
            Err(failure) => (Err(failure), None),
        };
        Ran {
            outcome,
            calibrations,
            sim: session.sim.clone().unwrap(),
            chip: session.rig.chip.clone(),
            found,
            taken: session.rig.bench.counts().delivered,
        }
    }

    pub fn store(&self) -> Store {
        Store::open_existing(self.folder.path()).unwrap()
    }
}

impl Ran {
    #[track_caller]
    pub fn result(&self) -> &RunResult {
        self.outcome.as_ref().unwrap_or_else(|why| panic!("{why}"))
    }

    #[track_caller]
    pub fn error(&self) -> String {
        match &self.outcome {
            Ok(_) => panic!("the run succeeded"),
            Err(failure) => failure.to_string(),
        }
    }

    pub fn is_safe(&self) -> bool {
        let seen = self.sim.watchdog();
        seen.rf_off && seen.laser_off && seen.heaters_off
    }

    #[track_caller]
    pub fn assert_within_limits(&self, profile: &Profile) {
        let seen = self.sim.watchdog();
        assert_eq!(
            seen.unexcused_breaches(&self.found, &profile.setup()),
            [""; 0]
        );
    }
}

/// `quick`, unless the environment variable `name` gives another range, such as `1..20`.
pub fn seeds(name: &str, quick: std::ops::RangeInclusive<u64>) -> std::ops::RangeInclusive<u64> {
    let Ok(range) = std::env::var(name) else {
        return quick;
    };
    let (first, last) = range.split_once("..").unwrap();
    first.parse().unwrap()..=last.parse().unwrap()
}

/// `work` for each item, on all cores. Not in rayon's pool, where a run that waits for its own
/// parallel work would take up another run meanwhile.
pub fn each<I: Send, T: Send>(
    items: impl IntoIterator<Item = I, IntoIter: Send>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    let items = Mutex::new(items.into_iter().enumerate());
    let worker = || {
        let next = || items.lock().unwrap().next();
        Vec::from_iter(std::iter::from_fn(next).map(|(place, item)| (place, work(item))))
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut done: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(worker)).collect();
        workers
            .into_iter()
            .flat_map(|it| it.join().unwrap())
            .collect()
    });
    done.sort_by_key(|(place, _)| *place);
    done.into_iter().map(|(_, result)| result).collect()
}
