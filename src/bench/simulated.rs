//! The simulated bench that a profile describes.

use synfab_drivers::{Dialect, Instrument, Role};
use synfab_sim::{self as sim, ChipKind, Defect, Model, RingModel, SimBench, XpowDialect};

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
    SimBench::new(layout(profile)?, options).map_err(Failure::bad_input)
}

fn layout(profile: &Profile) -> Outcome<sim::Layout> {
    let (grid, wiring) = (profile.grid, &profile.wiring);
    let from_zero = |numbers: &[usize]| numbers.iter().map(|number| number - 1).collect();
    let mut ring_awg_channels = vec![0; profile.ports()];
    for group in &profile.rf.groups {
        for ring in &group.rings {
            ring_awg_channels[ring - 1] = group.awg_channel - 1;
        }
    }
    let connected = profile.instruments.iter().filter(|(_, it)| !it.is_manual());
    let twins = connected.map(|(role, it)| Ok((sim_role(role), twin(it)?)));
    Ok(sim::Layout {
        chip: match profile.has_fabric() {
            true => ChipKind::Fabric,
            false => ChipKind::SingleRing,
        },
        centre_ghz: grid.first_channel_ghz + grid.fsr_ghz * ((grid.channels - 1) / 2) as f64,
        fsr_ghz: grid.fsr_ghz,
        instruments: twins.collect::<Outcome<_>>()?,
        heater_channels: from_zero(&wiring.heaters()),
        ring_awg_channels,
        probe_awg_channel: profile.rf.probe.map(|probe| probe.awg_channel - 1),
        input_switch_ports: from_zero(&wiring.input_switch),
        output_switch_ports: from_zero(&wiring.output_switch),
        meter_ports: from_zero(&wiring.meter),
        tap_loss_db: wiring.tap_db,
    })
}

fn twin(instrument: &Instrument) -> Outcome<Model> {
    let slot = |default| instrument.slot.unwrap_or(default);
    Ok(match instrument.model.as_str() {
        "m8195a" => Model::M8195a,
        "m8196a" => Model::M8196a,
        "awg70001" => Model::Awg70001,
        "q8iv" => Model::Q8iv,
        "xpow" if instrument.dialect == Some(Dialect::Codes) => Model::Xpow(XpowDialect::Codes),
        "xpow" => Model::Xpow(XpowDialect::Volts),
        "aq6370" => Model::Aq6370,
        "waveanalyzer1500s" => Model::WaveAnalyzer1500s,
        "tsl570" => Model::Tsl570,
        "81606a" => Model::Keysight81606a { slot: slot(0) },
        "n7745a" => Model::N7745a,
        "n7734a" => Model::N7734a { slot: slot(1) },
        "arroyo" => Model::Arroyo,
        other => return Err(Failure::bad_input(format!("the simulator has no {other}"))),
    })
}

pub fn sim_role(role: Role) -> sim::Role {
    match role {
        Role::Awg => sim::Role::Awg,
        Role::Heaters => sim::Role::Heaters,
        Role::Osa => sim::Role::Osa,
        Role::Laser => sim::Role::Laser,
        Role::Meter => sim::Role::Meter,
        Role::InputSwitch => sim::Role::InputSwitch,
        Role::OutputSwitch => sim::Role::OutputSwitch,
        Role::Tec => sim::Role::Tec,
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

#[cfg(test)]
mod tests;
