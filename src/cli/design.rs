//! `synfab design`: the drive that blocks least.

mod args;

use std::time::{Duration, Instant};

use serde::Serialize;
use synfab_model::numbering;
use synfab_model::ring::{Drive, ORDERS, Transfer, square};
use synfab_model::units::to_db;
use synfab_model::version::Version;
use synfab_routing::design::{self, Assessment, Effort, Parking, PlaneRing, Problem, Tuning};
use synfab_routing::router::{Converter, Position, Switches};

use super::model::transfer_table;
use super::output::{Output, table};
use crate::failure::Outcome;
pub use args::Args;
use args::Method;

#[derive(Serialize)]
struct Response {
    version: Version,
    method: Method,
    switches: Switches,
    /// Of the first group.
    #[serde(flatten)]
    drive: Drive,
    #[serde(flatten)]
    matrices: Matrices,
    /// Each ring's own matrix, if they differ, so that `route --matrix` reads the whole plane.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    rings: Vec<OwnMatrices>,
    rf_off: bool,
    groups: Vec<Group>,
    designed: Assessment,
    /// With `--parking`: the same drives without it.
    #[serde(skip_serializing_if = "Option::is_none")]
    on_resonance: Option<Assessment>,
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
    #[serde(flatten)]
    matrices: Matrices,
}

#[derive(Clone, Serialize)]
struct Matrices {
    /// On resonance.
    transfer: Transfer,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    positions: Vec<Position>,
}

impl From<Converter> for Matrices {
    fn from(ring: Converter) -> Self {
        Self {
            transfer: ring.transfer.unwrap_or_default(),
            positions: ring.positions,
        }
    }
}

#[derive(Serialize)]
struct OwnMatrices {
    #[serde(with = "numbering")]
    waveguide: usize,
    #[serde(flatten)]
    matrices: Matrices,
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
    let dead = waveguides(&|ring| ring.dead && !ring.is_absent());
    if !dead.is_empty() {
        let dead = numbering::spell(&dead);
        warnings.push(format!(
            "rings that are dead or missing count as undriven: {dead}"
        ));
    }
    let tunings = match args.method {
        Method::Paper => design::paper_drives(&problem)
            .into_iter()
            .map(Tuning::from)
            .collect(),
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
            found.tunings()
        }
    };
    // The paper's method calibrates on seeds 30 to 44.
    let seeds = 100..=99 + args.instances as u64;
    let assess = |problem: &Problem, tunings: &[Tuning], shares: u32| {
        let time = deadline.saturating_duration_since(Instant::now()) / shares;
        design::assess(problem, tunings, seeds.clone(), time)
    };
    let on_all = |drive: Drive| vec![Tuning::from(drive); tunings.len()];
    let unparked = Problem {
        parking: Parking::Off,
        ..problem.clone()
    };
    let on_resonance = (problem.parking != Parking::Off)
        .then(|| assess(&unparked, &tunings, 4))
        .transpose()?;
    let with_rf_off = assess(&problem, &on_all(Drive::OFF), 3)?;
    let with_paper_drive = assess(&problem, &on_all(Drive::PAPER), 2)?;
    let designed = assess(&problem, &tunings, 1)?;
    let results = [
        Some(&designed),
        on_resonance.as_ref(),
        Some(&with_rf_off),
        Some(&with_paper_drive),
    ];
    if results.iter().flatten().any(|result| !result.optimal) {
        warnings.push("the time limit left plans unproven, so blocking may be overstated".into());
    }
    let groups = tunings.iter().enumerate().map(|(group, tuning)| Group {
        waveguides: waveguides(&|ring| ring.group == group && !ring.is_absent()),
        drive: tuning.drive,
        matrices: problem.mean_converter(group, tuning).into(),
    });
    let groups: Vec<_> = groups.collect();
    let response = Response {
        version: Version,
        method: args.method,
        switches: problem.case.switches,
        drive: groups[0].drive,
        matrices: groups[0].matrices.clone(),
        rings: own_matrices(&problem, &tunings),
        rf_off: tunings.iter().all(|tuning| tuning.drive.is_off()),
        groups,
        designed,
        on_resonance,
        with_rf_off,
        with_paper_drive,
        warnings,
    };
    output.print(&response, |response| summary(&problem, response))
}

/// A bare waveguide passes everything, and is listed so that the common matrix is not put there.
fn own_matrices(problem: &Problem, tunings: &[Tuning]) -> Vec<OwnMatrices> {
    let bare = (0..problem.rings.len()).filter(|&w| problem.rings[w].is_absent());
    let passing = square(problem.case.channels, |n, m| f64::from(n == m));
    let mut plane = problem.plane(tunings, 1.0);
    plane.extend(
        bare.map(|w| Converter::with_transfer(problem.after_stage, Some(w), passing.clone())),
    );
    plane.sort_by_key(|ring| ring.waveguide);
    let own = |ring: Converter| {
        Some(OwnMatrices {
            waveguide: ring.waveguide?,
            matrices: ring.into(),
        })
    };
    plane.into_iter().filter_map(own).collect()
}

/// What a group's mean ring does in each position, to a channel in the middle of the band.
fn positions_table(matrices: &Matrices) -> String {
    let channels = matrices.transfer.len();
    let from = channels / 2;
    let reached = from.saturating_sub(3)..channels.min(from + 4);
    let steps = reached
        .clone()
        .map(|n| format!("{:+}", n as i32 - from as i32));
    let header: Vec<_> = ["position".into(), "detuning, GHz".into()]
        .into_iter()
        .chain(steps)
        .collect();
    let detuned = matrices
        .positions
        .iter()
        .map(|p| (p.name.as_str(), p.detuning_ghz.unwrap_or(0.0), &p.transfer));
    let rows = [(Position::RESONANCE, 0.0, &matrices.transfer)]
        .into_iter()
        .chain(detuned)
        .map(|(name, ghz, transfer)| {
            let levels = reached.clone().map(|n| match to_db(transfer[n][from]) {
                ..-99.0 => "-".into(),
                db => format!("{db:.1}"),
            });
            [name.into(), format!("{ghz:.3}")]
                .into_iter()
                .chain(levels)
                .collect::<Vec<String>>()
        });
    let header: Vec<_> = header.iter().map(String::as_str).collect();
    format!("\nDelivered power by step, dB\n{}", table(&header, rows))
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
        if problem.parking != Parking::Off && !group.drive.is_off() {
            text += &positions_table(&group.matrices);
            text += if number + 1 < response.groups.len() {
                "\n"
            } else {
                ""
            };
        }
    }
    if response.groups.len() == 1 && !response.rf_off && problem.parking == Parking::Off {
        text += &format!(
            "\nDelivered power, dB\n{}",
            transfer_table(&response.matrices.transfer)
        );
    }
    let traffic = match problem.traffic {
        Some(_) => format!(
            "{} unseen instances of the paper's traffic",
            response.designed.instances
        ),
        None => format!("the {} given requests", problem.case.requests.len()),
    };
    let parking = if problem.parking == Parking::Off {
        ""
    } else {
        " and parking"
    };
    text += &format!(
        "\nWith {} switches{parking}, on {traffic}\n",
        response.switches
    );
    let header = [
        "drive",
        "blocking, %",
        "margin, dB",
        "with crosstalk, %",
        "signal/crosstalk, dB: median",
        "worst",
    ];
    let results = [
        ("designed", Some(&response.designed)),
        ("the same, on resonance", response.on_resonance.as_ref()),
        ("RF off", Some(&response.with_rf_off)),
        ("paper's", Some(&response.with_paper_drive)),
    ];
    let rows = results
        .into_iter()
        .filter_map(|(name, result)| Some(row(name, result?)));
    text += &table(&header, rows);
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
