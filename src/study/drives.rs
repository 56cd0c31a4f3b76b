//! The drives that the studies choose, never on the seeds that they report.

use synfab_model::ring::Drive;

use super::findings::Analysis;
use super::plane::RingPlane;
use super::settings::Settings;
use super::table::{Column, Format, Table, row};
use super::trials::Trial;
use crate::design::{self, Design, Effort, PlaneRing, Problem, Tolerance};
use crate::failure::Outcome;
use crate::router::Switches;

pub const NO_MODEL: &str = "A matrix holds one drive at one detuning, so other drives and \
    detunings are left out. For those, add the --kappa-ghz, --eta, --loss-db, --j-ghz and \
    --phase-rad that `synfab fit` finds, or give a stored run.";

pub fn problem(settings: &Settings, switches: Switches) -> Outcome<Problem> {
    let Trial {
        traffic, mut case, ..
    } = RingPlane::rf_off(settings)?.trial(settings, switches);
    case.converters.clear();
    Ok(Problem {
        case,
        traffic: Some(traffic),
        after_stage: settings.ring_stage()?,
        rings: vec![PlaneRing::new(settings.device.ring); settings.ports],
        modes: Some(settings.modes()),
        tolerance: match settings.device.fitted {
            true => Tolerance::FITTED,
            false => Tolerance::MODEL,
        },
        ..Problem::paper(switches)
    })
}

/// The optimum of the paper's objective over the first `tones` tones.
fn by_papers_method(settings: &Settings, tones: usize) -> Outcome<Drive> {
    let mut problem = problem(settings, Switches::PerChannel)?;
    problem.max_j_ghz[tones..].fill(0.0);
    if let Some(traffic) = problem.traffic.take() {
        let seeds = settings.calibration_seeds.clone();
        problem.case.requests = seeds.flat_map(|seed| traffic.requests(seed)).collect();
    }
    Ok(design::paper_drive(&problem))
}

pub fn two_tones(settings: &Settings) -> Outcome<RingPlane> {
    RingPlane::modelled(
        settings,
        ("two_tones", "Tones 1+2"),
        by_papers_method(settings, 2)?,
    )
}

pub fn three_tones(settings: &Settings) -> Outcome<RingPlane> {
    RingPlane::modelled(
        settings,
        ("three_tones", "Tones 1+2+3"),
        by_papers_method(settings, 3)?,
    )
}

/// As `synfab design` does.
pub fn search(analysis: &mut Analysis, problem: &Problem, effort: &Effort) -> Outcome<Design> {
    let switches = problem.case.switches;
    let _waiting = analysis.progress.step(&format!("{switches} design"), 1);
    let found = design::design(problem, effort)?;
    if found.cut_short {
        analysis.warn(format!(
            "The {switches} design reached its time limit, so it may not be the best and may not repeat."
        ));
    }
    Ok(found)
}

/// The drive that blocks least with every ring on resonance.
pub fn designed(analysis: &mut Analysis, switches: Switches) -> Outcome<RingPlane> {
    let problem = problem(analysis.settings, switches)?;
    let drive = search(analysis, &problem, &Effort::FULL)?.drives[0];
    RingPlane::modelled(analysis.settings, ("designed", "Designed"), drive)
}

/// Lists the modelled planes' drives, each after the switch model that it was designed for.
pub fn tabulate(analysis: &mut Analysis, planes: &[(&str, RingPlane)]) {
    let number = |key, heading| Column::new(key, heading, Format::Decimals(4));
    let columns = [
        Column::plain("configuration", "Drive"),
        number("j1_ghz", "J1, GHz"),
        number("j2_ghz", "J2, GHz"),
        number("j3_ghz", "J3, GHz"),
        number("phase2_rad", "φ2, rad"),
        number("phase3_rad", "φ3, rad"),
    ];
    let rows = planes.iter().filter_map(|(model, plane)| {
        let Drive { j_ghz, phase_rad } = plane.drive?.in_gauge();
        let name = match *model {
            "" => plane.name.to_owned(),
            model => format!("{}, {}", plane.name, model.to_lowercase()),
        };
        Some(row![name; j_ghz.into_iter().chain([phase_rad[1], phase_rad[2]])])
    });
    let rows: Vec<_> = rows.collect();
    if !rows.is_empty() {
        analysis.tabulate(Table::new("drives", "Drives", columns, rows));
    }
}
