//! Chips and cables with something wrong.

use super::trial::{Ran, Trial, each, seeds};
use super::truth::{assert_small, errors};
use crate::session::connect::ring_of;

#[test]
fn each_defect_is_named_and_leaves_the_bench_safe() {
    let defects = [
        ("open-heater=7", "MZI 7 (stage 2, switch 3) is open"),
        ("open-heater=23", "ring 3 is open"),
        (
            "shorted-heater=12",
            "MZI 12 (stage 3, switch 4) on DAC channel 12 is shorted",
        ),
        ("dark-input=3", "dark fibre at input 3"),
        ("dark-output=6", "dark fibre at output 6"),
        (
            "swapped-inputs=2,5",
            "swapped fibres: input 1 or 2 is exchanged with input 5 or 6",
        ),
        (
            "swapped-outputs=1,4",
            "swapped fibres: output 1 or 2 is exchanged with output 3 or 4",
        ),
        ("dead-rf", "dead RF path"),
        ("saturated-analyser", "saturated"),
    ];
    for seed in seeds("SYNFAB_CHIPS", 1..=1) {
        each(defects, |(defect, words)| {
            let ran = Trial::new(seed).run(&format!("--sim-defect {defect}"));
            let error = ran.error();
            assert!(error.contains(words), "chip {seed}, {defect}: {error}");
            assert!(ran.is_safe(), "{defect}");
        });
    }
}

#[track_caller]
fn assert_works(ran: &Ran, warning: &str) {
    let result = ran.result();
    let warnings = &result.chip.warnings;
    assert!(
        warnings.len() == 1 && warnings[0].contains(warning),
        "{warnings:?}"
    );
    assert!(result.plan.established > 0);
    let mut errors = errors(ran);
    // A stuck MZI leaks whatever the heaters do.
    errors.retain(|error| !error.0.starts_with("leak"));
    assert_small(&errors, warning);
}

#[test]
fn the_router_works_around_a_stuck_mzi() {
    each(seeds("SYNFAB_CHIPS", 1..=2), |seed| {
        let switch = (seed as usize * 7 + 3) % 20;
        let ran = Trial::new(seed).run(&format!("--sim-defect stuck-mzi={}", switch + 1));
        assert_works(&ran, &format!("MZI {} (", switch + 1));
        assert_eq!(ran.result().case.fixed_switches.len(), 1);
    });
}

#[test]
fn an_open_heater_can_be_left_cold() {
    let mut trial = Trial::new(3);
    trial.profile.calibration.unheated_mzis = vec![15];
    assert_works(&trial.run("--sim-defect open-heater=15"), "MZI 15 (");
}

#[test]
fn no_connection_is_converted_in_a_dead_ring() {
    each(seeds("SYNFAB_CHIPS", 1..=1), |seed| {
        let ring = (seed as usize + 2) % 8;
        let ran = Trial::new(seed).run(&format!("--sim-defect dead-ring={}", ring + 1));
        assert_works(&ran, &format!("ring {} is dead", ring + 1));
        let connections = ran.result().plan.connections.iter();
        let mut through_it =
            connections.filter(|connection| ring_of(&ran.chip, connection) == ring);
        assert!(through_it.all(|connection| connection.converted_after_stage.is_none()));
    });
}

#[test]
fn what_breaks_after_the_calibration_is_named_too() {
    let trial = Trial::new(2);
    trial.run("").result();
    for (defect, words) in [
        // First, since each of the others leaves `resonances` marked as stale.
        ("swapped-outputs=1,4", "look for swapped fibres"),
        ("dead-rf", "dead RF path"),
        ("dark-input=3", "dark fibre"),
    ] {
        let ran = trial.run(&format!("--sim-defect {defect}"));
        assert!(ran.error().contains(words), "{defect}: {}", ran.error());
        assert!(ran.is_safe(), "{defect}");
    }
    assert_small(&errors(&trial.run("")), "once mended");
}
