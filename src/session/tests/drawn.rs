//! Chips and instruments as they really are. `SYNFAB_CHIPS=101..200` with `--nocapture` prints the
//! figures in the manual.

use std::ops::RangeInclusive;

use serde_json::json;
use synfab_model::metrics::median;
use synfab_model::ring::Drive;
use synfab_model::units::to_db;

use super::trial::{Ran, Trial, each, seeds};
use super::truth::{Error, drawn_errors, largest, pulls};
use crate::bench::simulated::{effects, load_profile};
use crate::measure::Request;
use crate::measure::tests::measure;

const DRAWN: &str = "--sim-chip drawn";

/// With a built-in profile as the owner of this chip would write it.
fn suited(seed: u64, profile: &str, chip: &str) -> Trial {
    let options = synfab_sim::Options::with(seed, effects(chip).unwrap());
    let mut trial = Trial::new(seed);
    trial.profile = load_profile(profile.as_ref(), &options).unwrap().0;
    trial
}

/// Whether a value that is twice its bound off ended with no warning.
fn is_silently_wrong(ran: &Ran, errors: &[Error]) -> bool {
    errors.iter().any(|error| error.1 > 2.0 * error.2) && ran.result().chip.warnings.is_empty()
}

fn campaign(profile: &str, chips: RangeInclusive<u64>) {
    let runs = each(chips.clone(), |seed| {
        let trial = suited(seed, profile, "drawn");
        let ran = trial.run(DRAWN);
        ran.assert_within_limits(&trial.profile);
        let result = ran
            .outcome
            .as_ref()
            .inspect_err(|why| println!("chip {seed} stopped: {why}"))
            .ok()?;
        let errors = drawn_errors(&ran);
        let large: Vec<_> = errors
            .iter()
            .filter(|it| it.1 > it.2 || it.1.is_nan())
            .collect();
        if !large.is_empty() {
            println!("chip {seed}: {large:?}, {:?}", result.chip.warnings);
        }
        assert!(!is_silently_wrong(&ran, &errors), "chip {seed}");
        let converts = !result.chip.rf[0].wanted.is_off();
        Some((
            large.is_empty(),
            converts,
            result.chip.bench.seconds / 60.0,
            pulls(&ran),
            errors,
        ))
    });
    let (all, done) = (runs.len(), Vec::from_iter(runs.into_iter().flatten()));
    let right = done.iter().filter(|run| run.0).count();
    let converting = done.iter().filter(|run| run.1).count();
    let pulls: Vec<_> = done.iter().flat_map(|run| run.3.clone()).collect();
    let covered = pulls.iter().filter(|pull| pull.abs() <= 2.0).count() as f64 / pulls.len() as f64;
    let minutes = median(done.iter().map(|run| run.2));
    println!(
        "{profile}, chips {chips:?}: {} completed, {right} kept every bound, {converting} converted; \
         {:.1} % of κ and η within two standard errors; median {minutes:.1} bench minutes\n{}",
        done.len(),
        100.0 * covered,
        largest(&Vec::from_iter(done.iter().map(|run| run.4.clone())))
    );
    assert!(
        100 * done.len() >= 95 * all && 100 * right >= 90 * all && 100 * converting >= 90 * all
    );
    assert!(minutes <= 12.0);
    // Fewer values say too little of the share.
    assert!(pulls.len() < 200 || (0.88..=0.99).contains(&covered));
}

#[test]
fn drawn_fabrics_run_from_cold() {
    campaign("default", seeds("SYNFAB_CHIPS", 101..=104));
}

#[test]
fn a_fit_of_the_fabric_that_stalls_is_begun_afresh() {
    // This chip's first fit ends with one MZI 0.3 rad off.
    campaign("default", 1024..=1024);

    let mut trial = suited(1024, "default", "drawn");
    trial.edit("calibration.parameters", json!({"retry_residual": 1}));
    let ran = trial.run(DRAWN);
    let warnings = &ran.result().chip.warnings;
    assert!(warnings[0].contains("as it is programmed"), "{warnings:?}");
}

#[test]
fn drawn_single_rings_run_from_cold() {
    campaign("single-ring", seeds("SYNFAB_CHIPS", 101..=106));
}

#[test]
fn drawn_chips_run_on_other_instruments() {
    for profile in ["keysight-8164", "current-drive", "cw-ring", "bridge"] {
        campaign(profile, seeds("SYNFAB_CHIPS", 101..=102));
    }
}

#[test]
fn a_step_in_current_allows_for_the_rise_of_the_resistance() {
    // A heater of this chip comes close to `heater_most_ohm`.
    campaign("current-drive", 1011..=1011);
}

#[test]
fn a_test_ring_of_any_width_and_coupling_is_measured() {
    // The AWG can play only one order for ring 1024, whose amplifier adds a strong second.
    let chips = seeds("SYNFAB_CHIPS", 1020..=1025);
    let all = each(chips.clone(), |seed| {
        let folder = tempfile::tempdir().unwrap();
        let (file, kappa_ghz) = (
            folder.path().join("ring.yaml"),
            [0.1, 0.2, 0.4, 0.8, 1.6, 3.0][seed as usize % 6],
        );
        let effects =
            format!("{{kappa_ghz: {kappa_ghz}, eta: [0.3, 0.99], nominal_fsr_ghz: [8, 25]}}");
        std::fs::write(
            &file,
            format!("version: 1\nbase: drawn\neffects: {effects}\n"),
        )
        .unwrap();
        let flags = format!("--sim-chip {}", file.display());
        let trial = suited(seed, "single-ring", file.to_str().unwrap());
        let mut session = trial.session(&flags);
        let drive = Drive {
            j_ghz: [0.3 * kappa_ghz, 0.0, 0.0],
            ..Drive::OFF
        };
        let request = Request {
            j_ghz: Some(drive.j_ghz),
            detunings_ghz: [-0.5, 0.0, 0.5].map(|share| share * kappa_ghz).to_vec(),
            ..Request::default()
        };
        let oracle = session.sim.as_ref().unwrap().oracle();
        let measured =
            measure(&mut session, &request).unwrap_or_else(|why| panic!("ring {seed}: {why}"));
        let (ring, truth) = (&measured.rings[0], &oracle.truth().rings[0]);
        let lines = ring.points.iter().flat_map(|point| {
            let true_lines = oracle.transfer(0, 8, point.detuning_ghz).concat();
            true_lines
                .into_iter()
                .zip(point.transfer.concat())
                .filter(|it| to_db(it.0) > -12.0)
        });
        let (fit, delivered) = (
            ring.fit.unwrap(),
            oracle.delivered_drive(0).unwrap().j_ghz[0],
        );
        vec![
            (
                "κ, %",
                100.0 * (fit.ring.kappa_ghz / truth.kappa_ghz - 1.0).abs(),
                5.0,
            ),
            ("η", (fit.ring.eta - truth.eta).abs(), 0.02),
            (
                "fitted J, %",
                100.0 * (fit.drive.j_ghz[0] / delivered - 1.0).abs(),
                5.0,
            ),
            (
                "lines above −12 dB, dB",
                lines.map(|(a, b)| to_db(b / a).abs()).fold(0.0, f64::max),
                0.5,
            ),
        ]
    });
    println!(
        "The largest errors over rings {chips:?}:\n{}",
        largest(&all)
    );
    for (seed, errors) in chips.zip(&all) {
        super::truth::assert_small(errors, seed);
    }
}

#[test]
fn fabrics_of_every_size_run_within_the_plain_bounds() {
    let mut trials = ["fabric-2", "fabric-4", "fabric-16"]
        .map(|profile| suited(1, profile, "plain"))
        .into_iter()
        .collect::<Vec<_>>();
    let text = crate::profile::built_in("default").unwrap();
    let text = text
        .replace("[21, 22, 23, 24, 25, 26, 27, 28]", "[21, 22, 23]")
        .replace("rings: [1, 2, 3, 4, 5, 6, 7, 8]", "rings: [2, 5, 7]");
    let mut sparse = Trial::new(1);
    sparse.profile = crate::profile::Profile::parse(
        "three rings".as_ref(),
        &(text + "rings: {waveguides: [2, 5, 7]}\n"),
    )
    .unwrap();
    trials.push(sparse);
    each(trials, |trial| {
        let ran = trial.run("");
        let (name, bench) = (&trial.profile.name, ran.result().chip.bench);
        println!(
            "{name}, {} rings: {:.1} bench minutes, {} sweeps",
            ran.chip.rings.len(),
            bench.seconds / 60.0,
            bench.osa_sweeps
        );

        super::truth::assert_small(&super::truth::errors(&ran), name);
        ran.assert_within_limits(&trial.profile);
    });
}
