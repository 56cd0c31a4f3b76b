//! The simulated bench that a profile describes.

use synfab_sim::{self as sim, Defect, Design, RingModel, SimBench};

use crate::failure::{Failure, Outcome};
use crate::profile::Profile;

const HEADING: &str = "Simulated bench";

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
pub struct SimOptions {
    /// The equations that the simulated rings follow
    #[arg(long = "sim-ring", value_name = "MODEL", value_enum, default_value_t, help_heading = HEADING)]
    pub ring: SimRing,
    /// Inject random faults, this many in 10,000 messages
    #[arg(long = "sim-faults", value_name = "RATE", default_value_t = 0.0, value_parser = fault_rate, help_heading = HEADING)]
    pub faults: f64,
    /// Which random faults [default: the chip's seed]
    #[arg(long = "sim-fault-seed", value_name = "N", requires = "faults", help_heading = HEADING)]
    pub fault_seed: Option<u64>,
    #[arg(long = "sim-defect", value_name = "DEFECT", help = format!("Break something; may be repeated: {}", Defect::FORMS), help_heading = HEADING)]
    pub defects: Vec<Defect>,
    /// The disk is full once the store has grown by this much
    #[arg(long = "sim-disk-kb", value_name = "N", help_heading = HEADING)]
    pub disk_kb: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum SimRing {
    #[default]
    CoupledMode,
    RoundTrip,
}

fn fault_rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.parse().ok().filter(|rate| (0.0..=1e4).contains(rate));
    rate.ok_or("give a number from 0 to 10000")
}

impl SimOptions {
    /// As the command line spells it.
    pub fn ring_name(&self) -> &'static str {
        match self.ring {
            SimRing::CoupledMode => "coupled-mode",
            SimRing::RoundTrip => "round-trip",
        }
    }

    /// For chip `seed`, with a clock that starts at `start_s`.
    pub fn for_chip(&self, seed: u64, start_s: f64) -> sim::Options {
        sim::Options {
            seed,
            start_s,
            ring_model: match self.ring {
                SimRing::CoupledMode => RingModel::CoupledMode,
                SimRing::RoundTrip => RingModel::RoundTrip,
            },
            settles_at_once: false,
            defects: self.defects.clone(),
            fault_rate: self.faults,
            fault_seed: self.fault_seed.unwrap_or(seed),
        }
    }
}

/// A cold chip, wired as the profile says to twins of its instruments.
pub fn build(profile: &Profile, options: &sim::Options) -> Outcome<SimBench> {
    design(profile).build(options).map_err(Failure::bad_input)
}

fn design(profile: &Profile) -> Design {
    let rf = &profile.rf;
    Design {
        setup: profile.setup(),
        fsr_ghz: profile.grid.fsr_ghz,
        channels: profile.grid.channels,
        ring_loss_db: profile.ring_loss_db,
        group_awg_channels: rf.groups.iter().map(|group| group.awg_channel).collect(),
        probe_awg_channel: rf.probe.map(|probe| probe.awg_channel),
        test_tone_v: rf.test_tone_v,
        threshold_db: profile.routing.threshold_db,
    }
}

/// The profile as it applies to twins, which are not the units that it may name.
pub fn for_twins(profile: &Profile) -> Profile {
    let mut for_twins = profile.clone();
    for (role, _) in profile.instruments.iter() {
        if let Some(instrument) = for_twins.instruments.get_mut(role) {
            instrument.serial_number = None;
        }
    }
    for_twins
}
