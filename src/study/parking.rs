//! Rings that park between two channels: what the chip can have of the paper's ideal bypass.

use synfab_model::ring::Ring;
use synfab_routing::design::{ASSUMED_FSR_GHZ, Effort, Parking, PlaneRing, Problem};
use synfab_routing::router::Switches;

use super::drives;
use super::findings::Analysis;
use super::settings::Settings;
use super::trials::Trial;
use crate::failure::Outcome;

fn fsr_ghz(settings: &Settings) -> f64 {
    (settings.fsr_ghz.or(settings.device.ring.fsr_ghz)).unwrap_or(ASSUMED_FSR_GHZ)
}

pub fn note(settings: &Settings) -> String {
    format!(
        "The router may park a ring half of the {:.2} GHz FSR from resonance. Parked rings, and all \
         those designed for parking, follow the round-trip model.",
        fsr_ghz(settings)
    )
}

/// `driven` with rings that may park and, for the chip's switches, a design that counts on that.
pub fn trials(analysis: &mut Analysis, driven: &Trial) -> Outcome<Vec<Trial>> {
    let (settings, switches) = (analysis.settings, driven.case.switches);
    let ring = Ring {
        fsr_ghz: Some(fsr_ghz(settings)),
        ..settings.device.ring
    };
    let problem = Problem {
        rings: vec![PlaneRing::new(ring); settings.ports],
        parking: Parking::Anywhere,
        ..drives::problem(settings, switches)?
    };
    let positions = problem
        .mean_converter(0, &settings.device.drive.into())
        .positions;
    let mut parked = driven
        .clone()
        .named("parked", format!("{}, or parked", driven.name));
    for converter in &mut parked.case.converters {
        converter.positions.clone_from(&positions);
    }
    let mut trials = vec![parked];
    if switches == Switches::Broadband {
        let found = drives::search(analysis, &problem, &Effort::QUICK)?;
        let mut designed = driven
            .clone()
            .named("designed_parking", "Designed for parking");
        designed.case.converters = problem.plane(&found.tunings(), 1.0);
        trials.push(designed);
    }
    Ok(trials)
}
