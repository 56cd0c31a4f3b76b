//! `synfab sim`: serves the simulated instruments to other processes.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::{Map, Value};
use synfab_sim::{Served, SimBench, Truth};

use super::output::{Output, table};
use crate::bench::simulated::{self, SimOptions};
use crate::bench::{block_on, stop_signal};
use crate::failure::{Failure, Outcome};
use crate::profile::Profile;

const HEADER: &str = "# Written by `synfab sim`. Its addresses hold for as long as that runs.\n";

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Write a profile for the served instruments to this file
    #[arg(long, value_name = "FILE", conflicts_with = "truth")]
    profile_out: Option<PathBuf>,
    /// Print the hidden chip and exit
    #[arg(long)]
    truth: bool,
    /// The bench to imitate: a YAML file, or a name from `synfab profile --help`
    #[arg(long, value_name = "FILE", default_value = "default")]
    profile: PathBuf,
    /// Which simulated chip
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    options: SimOptions,
}

#[derive(Serialize)]
struct Serving {
    instruments: Map<String, Value>,
    seed: u64,
    profile: Option<PathBuf>,
}

pub fn run(args: Args, output: Output) -> Outcome {
    if args.options.disk_kb.is_some() {
        let cause = "`synfab sim` has no store: give --sim-disk-kb to a command with --sim";
        return Err(Failure::bad_input(cause));
    }
    let mut options = args.options.for_chip(args.seed, 0.0);
    options.settles_at_once = true;
    let (profile, _) = simulated::load_profile(&args.profile, &options)?;
    let bench = simulated::build(&profile, &options)?;
    match args.truth {
        true => output.print(&bench.oracle().truth(), truth_summary),
        false => block_on(serve(&bench, &profile, args, output)),
    }
}

async fn serve(bench: &SimBench, imitated: &Profile, args: Args, output: Output) -> Outcome {
    if let Some(role) = imitated.setup().manual_switch() {
        let cause =
            format!("a manual or missing {role} cannot be served; use this profile with --sim");
        return Err(Failure::in_file(&args.profile, cause));
    }
    let stop = stop_signal();
    let served = bench.serve().await;
    let served = served.map_err(|cause| Failure::job(format!("cannot serve: {cause}")))?;
    let profile = served_profile(imitated, &served, &args);
    if let Some(file) = &args.profile_out {
        write_profile(file, &profile)?;
    }
    let mut instruments = Map::new();
    for boxes in served.endpoints.chunk_by(|a, b| a.0 == b.0) {
        for (nth, (role, endpoint)) in (1..).zip(boxes) {
            let name = if nth == 1 {
                role.to_string()
            } else {
                format!("{role}_{nth}")
            };
            instruments.insert(name, endpoint.to_string().into());
        }
    }
    let serving = Serving {
        instruments,
        seed: args.seed,
        profile: args.profile_out,
    };
    output.print(&serving, serving_summary)?;
    stop.await;
    output.print(
        &Stopped::new(bench, imitated.grid.channels),
        Stopped::summary,
    )
}

/// The imitated profile, at the twins' addresses and without its waits.
fn served_profile(imitated: &Profile, served: &Served, args: &Args) -> Profile {
    let mut profile = simulated::for_twins(imitated);
    profile.name = format!("simulated chip {}", args.seed);
    profile.chip = format!("sim-{}-{}", args.seed, args.options.ring_name());
    profile.simulated = true;
    profile.timing.settle_s = 0.0;
    profile.limits.heater_slew_mw_per_s = 1e9;
    for ((_, it), (_, endpoint)) in profile.instruments.iter_mut().zip(&served.endpoints) {
        (it.address, it.baud) = (endpoint.to_string(), None);
        it.options
            .retain(|key, _| key != "password_env" && key != "settle_s");
    }
    profile
}

/// Whole or not at all, since a script may be waiting for the file.
fn write_profile(file: &Path, profile: &Profile) -> Outcome {
    // A slip of the hand must not cost a lab its own profile.
    let replaceable = |old: Vec<u8>| old.is_empty() || old.starts_with(HEADER.as_bytes());
    if file.exists() && !(file.is_file() && std::fs::read(file).is_ok_and(replaceable)) {
        let cause = "this exists, and `synfab sim` did not write it; name a new file";
        return Err(Failure::in_file(file, cause));
    }
    let text = format!("{HEADER}{}", profile.to_yaml()?);
    let write = || {
        let mut draft = tempfile::NamedTempFile::new_in(file.parent().unwrap_or(file))?;
        draft.write_all(text.as_bytes())?;
        draft.persist(file).map_err(std::io::Error::from)
    };
    let written = write().map(drop);
    written.map_err(|cause| Failure::cannot_write(file, cause.kind()))
}

fn serving_summary(serving: &Serving) -> String {
    let mut text = format!(
        "Serving simulated chip {}. Ctrl-C stops it.\n",
        serving.seed
    );
    for (role, address) in &serving.instruments {
        text += &format!("  {role:<15}  {}\n", address.as_str().unwrap_or_default());
    }
    if let Some(file) = &serving.profile {
        text += &format!("Use it with: synfab run --profile {}", file.display());
    }
    text
}

/// What the chip went through while it was served.
#[derive(Serialize)]
struct Stopped {
    watchdog: synfab_sim::Watchdog,
    faults: Vec<synfab_sim::Injected>,
    rings: Vec<synfab_sim::RingNow>,
}

impl Stopped {
    fn new(bench: &SimBench, channels: usize) -> Self {
        Self {
            watchdog: bench.watchdog(),
            faults: bench.faults(),
            rings: bench.oracle().rings_now(channels),
        }
    }

    fn summary(&self) -> String {
        let seen = &self.watchdog;
        let hottest_mw = seen.heater_peak_mw.iter().copied().fold(0.0, f64::max);
        let state = |off| if off { "off" } else { "ON" };
        format!(
            "Stopped, with RF {}, the laser {} and the heaters {}. Faults injected: {}.\n\
             The chip saw at most {hottest_mw:.1} mW in one heater, {:.1} mW in all, \
             {:.3} V of RF and {:.2} mW from the laser.",
            state(seen.rf_off),
            state(seen.laser_off),
            state(seen.heaters_off),
            self.faults.len(),
            seen.total_peak_mw,
            seen.rf_peak_v,
            seen.laser_peak_mw,
        )
    }
}

fn truth_summary(truth: &Truth) -> String {
    let rings = truth.rings.iter().map(|ring| {
        vec![
            ring.waveguide.to_string(),
            format!("{:.4}", ring.fsr_ghz),
            format!("{:.4}", ring.kappa_ghz),
            format!("{:.4}", ring.eta),
            format!("{:.3}", ring.cold_resonance_ghz),
            format!("{:+.3}", ring.drift_ghz_per_h),
        ]
    });
    let mzis = truth.mzis.iter().map(|mzi| {
        vec![
            mzi.stage.to_string(),
            mzi.mzi.to_string(),
            format!("{:+.3}", mzi.cold_phase_rad),
            format!("{:.2}", mzi.pi_power_mw),
        ]
    });
    let ring_header = [
        "waveguide",
        "fsr_ghz",
        "kappa_ghz",
        "eta",
        "cold_resonance_ghz",
        "drift_ghz_per_h",
    ];
    let mut text = table(&ring_header, rings) + "\n";
    if !truth.mzis.is_empty() {
        text += &(table(&["stage", "mzi", "cold_phase_rad", "pi_power_mw"], mzis) + "\n");
    }
    if !truth.effects.is_empty() {
        let effects = truth.effects.iter();
        let rows = effects.map(|(effect, value)| vec![effect.key().into(), format!("{value:.4}")]);
        text += &(table(&["effect", "value"], rows) + "\n");
    }
    text + "With --json there are also the heaters, fibres, RF paths, laser and probe."
}
