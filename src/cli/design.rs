//! `synfab design`: the drive that blocks least.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::Serialize;
use synfab_model::ring::{Drive, ORDERS, Ring, Transfer};

use super::model::transfer_table;
use super::output::{Output, table};
use super::route::Document;
use super::values::{count_in, number_in, one_of, per_tone};
use crate::design::{self, Assessment, Effort, PlaneRing, Problem, Tolerance};
use crate::failure::{Failure, Outcome};
use crate::formats::matrix::RingMatrix;
use crate::formats::{requests, rings};
use crate::router::{self, Case, Switches, numbering};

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
    #[arg(long, value_parser = one_of(SWITCHES), value_name = "MODEL", help_heading = "Routing")]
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
    /// Design for these requests, with every channel available unless --case closes it: CSV with input,output,channel
    #[arg(long, value_name = "FILE", help_heading = "Routing")]
    requests: Option<PathBuf>,

    /// Fitted rings, as `run`, `calibrate` or `fit` print them with --json [default: the paper's ring]
    #[arg(long, value_name = "FILE", help_heading = "Rings")]
    rings: Option<PathBuf>,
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

    /// Most coupling of the tones at 1, 2 and 3 FSR; 0 leaves a tone out
    #[arg(long, value_name = "A,B,C", value_parser = per_tone(0.0, 100.0), default_value = "0.68,0.48,0.42", allow_hyphen_values = true, help_heading = "RF")]
    max_j_ghz: [f64; ORDERS],
    /// AWG channels, each of which drives a block of neighbouring rings
    #[arg(long, value_name = "N", value_parser = count_in(1, MAX_PORTS), default_value_t = 1, help_heading = "RF")]
    rf_groups: usize,
    /// The AWG channel of each ring, for any other wiring
    #[arg(long, value_name = "G,G,...", value_delimiter = ',', value_parser = count_in(1, MAX_PORTS), conflicts_with = "rf_groups", help_heading = "RF")]
    ring_groups: Vec<usize>,

    #[arg(long, value_enum, default_value_t = Method::Blocking)]
    method: Method,
    /// Search as briefly as `synfab run` does
    #[arg(long)]
    quick: bool,
    /// Report on this many instances of traffic that the design has not seen
    #[arg(long, value_name = "N", value_parser = count_in(1, 100_000), default_value_t = 500)]
    instances: usize,
    /// After this, report the best drive so far
    #[arg(long, value_name = "S", value_parser = number_in(0.1, 1e6), default_value_t = 60.0, allow_negative_numbers = true)]
    time_limit_s: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
enum Method {
    /// Least blocking, and then most power margin
    Blocking,
    /// The paper's proxy: most power in the requested transfers, less a quarter of the rest
    Paper,
}

#[derive(Serialize)]
struct Response {
    version: router::Version,
    method: Method,
    switches: Switches,
    /// Of the first group.
    #[serde(flatten)]
    drive: Drive,
    transfer: Transfer,
    /// Each ring's own matrix, if they differ, so that `route --matrix` reads the whole plane.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    rings: Vec<RingMatrix>,
    rf_off: bool,
    groups: Vec<Group>,
    designed: Assessment,
    with_rf_off: Assessment,
    with_paper_drive: Assessment,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct Group {
    #[serde(with = "numbering")]
    waveguides: Vec<usize>,
    #[serde(flatten)]
    drive: Drive,
    /// Of the group's mean ring.
    transfer: Transfer,
}

impl Args {
    fn problem(&self) -> Outcome<Problem> {
        let mut problem = Problem::paper(self.switches.unwrap_or(Switches::Broadband));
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
        problem.rings = self.plane(case.ports)?;
        problem.max_j_ghz = self.max_j_ghz;
        if self.rings.is_some() {
            (problem.modes, problem.tolerance) = (None, Tolerance::FITTED);
        }
        let tolerance = &mut problem.tolerance;
        tolerance.margin_db = self.margin_db.unwrap_or(tolerance.margin_db);
        tolerance.coupling_error = self.coupling_error.unwrap_or(tolerance.coupling_error);
        Ok(problem)
    }

    fn plane(&self, ports: usize) -> Outcome<Vec<PlaneRing>> {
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
        }
        Ok(rings)
    }
}

pub fn run(args: Args, output: Output) -> Outcome {
    let time_limit = Duration::from_secs_f64(args.time_limit_s);
    let deadline = Instant::now() + time_limit;
    let problem = args.problem()?;
    let mut warnings = Vec::new();
    let waveguides = |test: &dyn Fn(&PlaneRing) -> bool| -> Vec<_> {
        (0..problem.rings.len())
            .filter(|&w| test(&problem.rings[w]))
            .collect()
    };
    let dead = waveguides(&|ring| ring.dead);
    if !dead.is_empty() {
        let dead = numbering::spell(&dead);
        warnings.push(format!(
            "rings that are dead or missing count as undriven: {dead}"
        ));
    }
    let drives = match args.method {
        Method::Paper => design::paper_drives(&problem),
        Method::Blocking => {
            let mut effort = if args.quick {
                Effort::QUICK
            } else {
                Effort::FULL
            };
            effort.time_limit = time_limit.mul_f64(0.7);
            let began = Instant::now();
            let found = design::design(&problem, &effort)?;
            tracing::info!(seconds = began.elapsed().as_secs_f64(), "designed");
            if found.cut_short {
                warnings.push("the time limit ended the search early; raise --time-limit-s".into());
            }
            found.drives
        }
    };
    // The paper's method calibrates on seeds 30 to 44.
    let seeds = 100..=99 + args.instances as u64;
    let assess = |drives: &[Drive], shares: u32| {
        let time = deadline.saturating_duration_since(Instant::now()) / shares;
        design::assess(&problem, drives, seeds.clone(), time)
    };
    let with_rf_off = assess(&vec![Drive::OFF; drives.len()], 3)?;
    let with_paper_drive = assess(&vec![Drive::PAPER; drives.len()], 2)?;
    let designed = assess(&drives, 1)?;
    if !(designed.optimal && with_rf_off.optimal && with_paper_drive.optimal) {
        warnings.push("the time limit left plans unproven, so blocking may be overstated".into());
    }
    let groups = drives.iter().enumerate().map(|(group, drive)| Group {
        waveguides: waveguides(&|ring| ring.group == group),
        drive: *drive,
        transfer: problem.mean_transfer(group, drive),
    });
    let rings = problem.plane(&drives, 1.0).into_iter().filter_map(|ring| {
        Some(RingMatrix {
            waveguide: ring.waveguide?,
            transfer: ring.transfer?,
        })
    });
    let response = Response {
        version: router::Version,
        method: args.method,
        switches: problem.case.switches,
        drive: drives[0],
        transfer: problem.mean_transfer(0, &drives[0]),
        rings: rings.collect(),
        rf_off: drives.iter().all(Drive::is_off),
        groups: groups.collect(),
        designed,
        with_rf_off,
        with_paper_drive,
        warnings,
    };
    output.print(&response, |response| summary(&problem, response))
}

fn summary(problem: &Problem, response: &Response) -> String {
    let list = |values: [f64; ORDERS]| values.map(|value| format!("{value:.4}")).join(",");
    let mut text = String::new();
    for (number, group) in response.groups.iter().enumerate() {
        text += &match response.groups.len() {
            1 => "Drive: ".into(),
            _ => format!(
                "Group {} (waveguides {}): ",
                number + 1,
                numbering::spell(&group.waveguides)
            ),
        };
        text += &match group.drive.is_off() {
            true => "RF off\n".into(),
            false => format!(
                "--j-ghz {} --phase-rad {}\n",
                list(group.drive.j_ghz),
                list(group.drive.phase_rad)
            ),
        };
    }
    if response.groups.len() == 1 && !response.rf_off {
        text += &format!(
            "\nDelivered power, dB\n{}",
            transfer_table(&response.transfer)
        );
    }
    let traffic = match problem.traffic {
        Some(_) => format!(
            "{} unseen instances of the paper's traffic",
            response.designed.instances
        ),
        None => format!("the {} given requests", problem.case.requests.len()),
    };
    text += &format!("\nWith {} switches, on {traffic}\n", response.switches);
    let header = [
        "drive",
        "blocking, %",
        "margin, dB",
        "with crosstalk, %",
        "signal/crosstalk, dB: median",
        "worst",
    ];
    let rows = [
        ("designed", &response.designed),
        ("RF off", &response.with_rf_off),
        ("paper's", &response.with_paper_drive),
    ];
    text += &table(&header, rows.map(|(name, result)| row(name, result)));
    for warning in &response.warnings {
        text += &format!("Warning: {warning}.\n");
    }
    text
}

fn row(name: &str, result: &Assessment) -> Vec<String> {
    let level = |db: Option<f64>| db.map_or("-".into(), |db| format!("{db:.2}"));
    let interval = result.ci95.map(|half| format!(" ± {:.1}", 100.0 * half));
    vec![
        name.into(),
        format!(
            "{:.1}{}",
            100.0 * result.blocking,
            interval.unwrap_or_default()
        ),
        level(result.margin_db),
        format!("{:.0}", 100.0 * result.share_with_crosstalk),
        level(result.median_signal_to_crosstalk_db),
        level(result.worst_signal_to_crosstalk_db),
    ]
}
