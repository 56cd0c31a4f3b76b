//! The options of `synfab design`, and the problem that they describe.

use std::path::PathBuf;

use serde::Serialize;
use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS, Ring};
use synfab_routing::design::{ASSUMED_FSR_GHZ, Parking, PlaneRing, Problem, Tolerance};
use synfab_routing::router::{self, Case, Switches};
use synfab_routing::traffic::Traffic;

use crate::cli::route::Document;
use crate::cli::values::{count_in, number_in, one_of, per_tone};
use crate::failure::{Failure, Outcome};
use crate::formats::requests;
use crate::formats::rings::{self, Layout};

/// Design routes a case thousands of times.
const MAX_PORTS: usize = 16;
const MAX_CHANNELS: usize = 16;

const SWITCHES: &[(&str, Switches, &str)] = &[
    (
        "broadband",
        Switches::Broadband,
        "A Benes network whose switches have one state for all channels, as on the chip",
    ),
    (
        "per-channel",
        Switches::PerChannel,
        "A Benes network in which each channel sets its own states, as in the paper",
    ),
    (
        "crossbar",
        Switches::Crossbar,
        "One ideal stage whose waveguides are the outputs",
    ),
];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The switch model [default: broadband, or the case's]
    #[arg(long, value_parser = one_of(SWITCHES), ignore_case = true, value_name = "MODEL", help_heading = "Routing")]
    switches: Option<Switches>,
    /// Least ratio of signal to crosstalk at each ring
    #[arg(long, value_name = "DB", value_parser = number_in(-100.0, 100.0), allow_negative_numbers = true, help_heading = "Routing")]
    min_signal_to_crosstalk_db: Option<f64>,
    /// Least delivered power [default: -6, or the case's]
    #[arg(long, value_name = "DB", value_parser = number_in(-100.0, 0.0), allow_negative_numbers = true, help_heading = "Routing")]
    threshold_db: Option<f64>,
    /// Most conversions in one ring [default: 4, or the case's]
    #[arg(long, value_name = "N", value_parser = count_in(0, 64), help_heading = "Routing")]
    max_conversions: Option<usize>,
    /// Design for this case's requests, in place of the paper's traffic
    #[arg(long, value_name = "FILE", help_heading = "Routing")]
    case: Option<PathBuf>,
    /// Inputs of the fabric, and as many outputs [default: 8, or those of the run in --rings]
    #[arg(long, value_name = "N", value_parser = count_in(2, MAX_PORTS), conflicts_with = "case", help_heading = "Routing")]
    ports: Option<usize>,
    /// Design for these requests, with every channel available unless --case closes it: CSV with input,output,channel and perhaps output_channel
    #[arg(long, value_name = "FILE", help_heading = "Routing")]
    requests: Option<PathBuf>,

    /// Fitted rings, as `run`, `calibrate` or `fit` print them with --json [default: the paper's ring]
    #[arg(long, value_name = "FILE", help_heading = "Rings")]
    rings: Option<PathBuf>,
    /// The waveguides that have a ring [default: all, or those of the run in --rings]
    #[arg(long, value_name = "W,W,...", value_delimiter = ',', value_parser = count_in(1, MAX_PORTS), help_heading = "Rings")]
    ring_waveguides: Vec<usize>,
    /// Let the router park each ring between two channels, or detune it, and design for that
    #[arg(long, help_heading = "Rings")]
    parking: bool,
    /// Free spectral range, which selects the round-trip model [default: as in --rings, or else 10 with --parking]
    #[arg(long, value_parser = number_in(0.01, 1000.0), allow_negative_numbers = true, help_heading = "Rings")]
    fsr_ghz: Option<f64>,
    /// Total decay rate of every ring, the full linewidth
    #[arg(long, value_parser = number_in(0.001, 100.0), allow_negative_numbers = true, help_heading = "Rings")]
    kappa_ghz: Option<f64>,
    /// Share of every ring's decay that goes into the waveguide
    #[arg(long, value_parser = number_in(0.0, 1.0), allow_negative_numbers = true, help_heading = "Rings")]
    eta: Option<f64>,
    /// Loss of the ring plane
    #[arg(long, value_parser = number_in(0.0, 100.0), allow_negative_numbers = true, help_heading = "Rings")]
    loss_db: Option<f64>,
    /// Room to keep over the threshold and the crosstalk limit [default: 0.02, or 0.2 with --rings]
    #[arg(long, value_name = "DB", value_parser = number_in(0.0, 10.0), allow_negative_numbers = true, help_heading = "Rings")]
    margin_db: Option<f64>,
    /// Share by which the delivered couplings may be off [default: 0, or 0.03 with --rings]
    #[arg(long, value_name = "SHARE", value_parser = number_in(0.0, 0.5), allow_negative_numbers = true, help_heading = "Rings")]
    coupling_error: Option<f64>,

    /// Most coupling of the tones at 1, 2 and 3 FSR; 0 leaves a tone out [default: 0.68,0.48,0.42, and in proportion for rings wider than 1.26 GHz]
    #[arg(long, value_name = "A,B,C", value_parser = per_tone(0.0, 100.0), allow_hyphen_values = true, help_heading = "RF")]
    max_j_ghz: Option<[f64; ORDERS]>,
    /// AWG channels, each of which drives a block of neighbouring rings
    #[arg(long, value_name = "N", value_parser = count_in(1, MAX_PORTS), default_value_t = 1, help_heading = "RF")]
    rf_groups: usize,
    /// The AWG channel of each ring, for any other wiring
    #[arg(long, value_name = "G,G,...", value_delimiter = ',', value_parser = count_in(1, MAX_PORTS), conflicts_with = "rf_groups", help_heading = "RF")]
    ring_groups: Vec<usize>,

    #[arg(long, value_enum, ignore_case = true, default_value_t = Method::Blocking)]
    pub method: Method,
    /// Search as briefly as `synfab run` does
    #[arg(long)]
    pub quick: bool,
    /// Report on this many instances of traffic that the design has not seen
    #[arg(long, value_name = "N", value_parser = count_in(1, 100_000), default_value_t = 500)]
    pub instances: usize,
    /// After this, report the best drive so far
    #[arg(long, value_name = "S", value_parser = number_in(0.1, 1e6), default_value_t = 60.0, allow_negative_numbers = true)]
    pub time_limit_s: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// Least blocking, and then most power margin
    Blocking,
    /// The paper's proxy: most power in the requested transfers, less a quarter of the rest
    Paper,
}

impl Args {
    pub fn problem(&self) -> Outcome<Problem> {
        let mut problem = Problem::paper(self.switches.unwrap_or(Switches::Broadband));
        let layout = self
            .rings
            .as_deref()
            .map(rings::layout)
            .transpose()?
            .flatten();
        let ports = self
            .ports
            .or(layout.as_ref().map(|chip| chip.ports))
            .unwrap_or(problem.case.ports);
        if let Some(file) = &self.case {
            let mut case = Document::<Case>::read(file)?;
            case.value.switches = self.switches.unwrap_or(case.value.switches);
            router::validate(&case.value).map_err(|error| case.blame(error))?;
            if case.value.ports > MAX_PORTS || case.value.channels > MAX_CHANNELS {
                let cause =
                    format!("design takes at most {MAX_PORTS} ports and {MAX_CHANNELS} channels");
                return Err(Failure::in_file(file, cause));
            }
            problem.case = case.value;
            problem.traffic = None;
            problem.modes = Some(problem.case.channels + 8);
            problem.after_stage = problem.case.ring_stage();
            problem
                .case
                .converters
                .retain(|ring| ring.after_stage != problem.after_stage);
        } else {
            if ports > MAX_PORTS {
                return Err(Failure::bad_input(format!(
                    "design takes at most {MAX_PORTS} ports, not {ports}"
                )));
            }
            problem.case.ports = ports;
            router::validate(&problem.case)?;
            problem.traffic = Some(Traffic::paper(ports, problem.case.channels));
            problem.after_stage = problem.case.ring_stage();
        }
        let layout = layout.filter(|chip| chip.ports == problem.case.ports);
        if let Some(chip) = layout
            .as_ref()
            .filter(|_| self.case.is_none() && problem.case.switches != Switches::Crossbar)
        {
            problem.after_stage = chip.after_stage;
        }
        let case = &mut problem.case;
        if let Some(file) = &self.requests {
            case.requests = requests::read(file, case.ports, case.channels)?;
            problem.traffic = None;
        }
        case.threshold_db = self.threshold_db.unwrap_or(case.threshold_db);
        case.max_conversions = self.max_conversions.or(case.max_conversions);
        case.min_signal_to_crosstalk_db = self
            .min_signal_to_crosstalk_db
            .or(case.min_signal_to_crosstalk_db);
        problem.rings = self.plane(case.ports, layout)?;
        if self.parking {
            problem.parking = Parking::Anywhere;
        }
        let present = problem.rings.iter().filter(|ring| !ring.is_absent());
        let width =
            (mean(present.map(|ring| ring.ring.kappa_ghz)) / Ring::PAPER.kappa_ghz).max(1.0);
        problem.max_j_ghz = self
            .max_j_ghz
            .unwrap_or(Drive::PAPER_MAX_J_GHZ.map(|most| most * width));
        if self.rings.is_some() {
            (problem.modes, problem.tolerance) = (None, Tolerance::FITTED);
        }
        let tolerance = &mut problem.tolerance;
        tolerance.margin_db = self.margin_db.unwrap_or(tolerance.margin_db);
        tolerance.coupling_error = self.coupling_error.unwrap_or(tolerance.coupling_error);
        Ok(problem)
    }

    fn plane(&self, ports: usize, layout: Option<Layout>) -> Outcome<Vec<PlaneRing>> {
        let groups: Vec<_> = match &self.ring_groups[..] {
            [] => (0..ports).map(|w| w * self.rf_groups / ports).collect(),
            numbers => numbers.iter().map(|number| number - 1).collect(),
        };
        if groups.len() != ports || self.rf_groups > ports {
            return Err(Failure::bad_input(format!(
                "there are {ports} rings: --rf-groups may not be more, and --ring-groups needs one number for each"
            )));
        }
        if let Some(group) = groups
            .iter()
            .find(|&&g| g > 0 && !groups.contains(&(g - 1)))
        {
            return Err(Failure::bad_input(format!(
                "--ring-groups leaves group {group} without a ring"
            )));
        }
        let mut rings = match &self.rings {
            Some(file) => rings::read(file, ports)?,
            None => vec![PlaneRing::new(Ring::PAPER); ports],
        };
        for (PlaneRing { ring, group, .. }, own) in rings.iter_mut().zip(groups) {
            *group = own;
            ring.kappa_ghz = self.kappa_ghz.unwrap_or(ring.kappa_ghz);
            ring.eta = self.eta.unwrap_or(ring.eta);
            ring.loss_db = self.loss_db.unwrap_or(ring.loss_db);
            let assumed = self.parking.then_some(ASSUMED_FSR_GHZ);
            ring.fsr_ghz = self.fsr_ghz.or(ring.fsr_ghz).or(assumed);
            if let Some(fsr_ghz) = ring.fsr_ghz.filter(|&ghz| ghz <= ring.kappa_ghz) {
                return Err(Failure::bad_input(format!(
                    "a linewidth of {} GHz needs a larger FSR than {fsr_ghz} GHz; see --fsr-ghz and --kappa-ghz",
                    ring.kappa_ghz
                )));
            }
        }
        if let Some(beyond) = self.ring_waveguides.iter().find(|&&number| number > ports) {
            return Err(Failure::bad_input(format!(
                "--ring-waveguides: there is no waveguide {beyond}; the last is {ports}"
            )));
        }
        let present = match &self.ring_waveguides[..] {
            [] => layout.map_or_else(|| (0..ports).collect(), |chip| chip.waveguides),
            numbers => numbers.iter().map(|number| number - 1).collect(),
        };
        for waveguide in (0..ports).filter(|waveguide| !present.contains(waveguide)) {
            rings[waveguide] = PlaneRing {
                group: rings[waveguide].group,
                ..PlaneRing::ABSENT
            };
        }
        Ok(rings)
    }
}
