//! Opening a bench: a real one, a simulated one, or the replay of either.

mod lock;
mod signals;
pub mod simulated;
pub mod wire_log;

use std::io::{BufRead, Write};
use std::path::PathBuf;
use std::sync::Arc;

use synfab_drivers::{Bench, Clock, Hardware, Lab, Recorder, Replay, Role};

use crate::failure::{Failure, Outcome};
use crate::profile::Profile;
pub use lock::Lock;
pub use signals::stop_signal;
use simulated::SimOptions;

/// Which bench a command is for.
#[derive(Clone, Debug)]
pub struct Target {
    pub profile: Profile,
    pub profile_text: String,
    /// The store's folder.
    pub data: PathBuf,
    /// Also set in the replay of a simulated run.
    pub simulated: Option<Simulated>,
    pub recorder: Option<Recorder>,
    pub replay: Option<Replay>,
}

#[derive(Clone, Debug)]
pub struct Simulated {
    pub seed: u64,
    pub options: SimOptions,
}

pub struct OpenBench {
    pub bench: Bench,
    /// Keep it for as long as the bench is in use.
    pub lock: Lock,
    /// For tests, which alone may see the hidden chip.
    #[cfg(test)]
    pub sim: Option<synfab_sim::SimBench>,
}

impl Target {
    /// Whether the instruments are twins, in this process or in `synfab sim`.
    pub fn is_simulated(&self) -> bool {
        self.simulated.is_some() || self.profile.simulated
    }

    /// Takes the lock in `holder`'s name, such as `synfab run`, and connects to nothing yet. A
    /// simulated clock starts at `sim_start_s`.
    pub fn reserve(&self, holder: &str, sim_start_s: f64) -> Outcome<OpenBench> {
        let sim = match (&self.simulated, &self.replay) {
            (Some(Simulated { seed, options }), None) => {
                let options = options.for_chip(*seed, sim_start_s);
                Some((*seed, simulated::build(&self.profile, &options)?))
            }
            _ => None,
        };
        let (lock, mut lab, mut clock): (_, Arc<dyn Lab>, _) = if let Some(replay) = &self.replay {
            (Lock::default(), Arc::new(replay.clone()), replay.clock())
        } else if let Some((seed, sim)) = &sim {
            let lock = Lock::on_simulated(&self.data, *seed, holder)?;
            (lock, Arc::new(sim.clone()), Clock::new(sim.clock()))
        } else {
            let lock = Lock::on_instruments(&self.profile.instruments, holder)?;
            (lock, Arc::new(Hardware { ask_operator }), Clock::real())
        };
        if let Some(recorder) = &self.recorder {
            (lab, clock) = recorder.tap(lab, clock);
        }
        let setup = match self.simulated {
            Some(_) => simulated::for_twins(&self.profile).setup(),
            None => self.profile.setup(),
        };
        Ok(OpenBench {
            bench: Bench::new(setup, lab, clock)?,
            lock,
            #[cfg(test)]
            sim: sim.map(|(_, sim)| sim),
        })
    }
}

fn ask_operator(role: Role, port: usize) -> Result<(), String> {
    let (fibre, side) = match role {
        Role::InputSwitch => ("laser's", "input"),
        _ => ("analyser's", "output"),
    };
    let port = port + 1;
    let prompt = format!("\nMove the {fibre} fibre to {side} {port}, then press Enter.");
    writeln!(std::io::stderr(), "{prompt}").map_err(|cause| cause.to_string())?;
    match std::io::stdin().lock().read_line(&mut String::new()) {
        Ok(0) => Err("standard input has ended".to_owned()),
        Ok(_) => Ok(()),
        Err(cause) => Err(cause.to_string()),
    }
}

/// Runs a command's work with the bench to its end, on this thread.
pub fn block_on<T>(work: impl Future<Output = Outcome<T>>) -> Outcome<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.map_err(Failure::job)?;
    let outcome = runtime.block_on(work);
    // A name look-up that timed out may still be blocked.
    runtime.shutdown_background();
    outcome
}
