//! Sound chips. `SYNFAB_CHIPS=1..20` with `--nocapture` prints the figures in the manual.

use synfab_calibrations::Step;
use synfab_model::ring::Drive;

use super::trial::{Trial, each, seeds};
use super::truth::{assert_small, errors, largest};
use crate::bench::block_on;
use crate::profile::RfGroup;
use crate::session::Needs;

#[test]
fn a_cold_run_finds_the_hidden_chip_and_a_second_reuses_it() {
    let of_chip = |seed| {
        let trial = Trial::new(seed);
        let (cold, warm) = (trial.run(""), trial.run(""));
        for ran in [&cold, &warm] {
            let result = ran.outcome.as_ref();
            let result = result.unwrap_or_else(|why| panic!("chip {seed}: {why}"));
            assert_eq!(result.verified.len(), result.plan.established);
            assert!(result.plan.established > 0 && result.chip.warnings.is_empty());
            ran.assert_within_limits(&trial.profile);
        }
        let steps = &warm.result().chip.calibrations;
        let mut redone = steps.iter().filter(|step| !step.reused);
        assert!(redone.all(|redone| redone.step == Step::Resonances));

        let mut found = errors(&cold);
        for (of_cold, of_warm) in found.iter_mut().zip(errors(&warm)) {
            of_cold.1 = of_cold.1.max(of_warm.1);
        }
        let minutes = [&cold, &warm].map(|ran| ran.result().chip.bench.seconds / 60.0);
        found.push(("bench minutes from cold", minutes[0], 7.0));
        found.push((
            "sweeps from cold",
            cold.result().chip.bench.osa_sweeps as f64,
            180.0,
        ));
        found.push(("bench minutes when fresh", minutes[1], 2.0));
        found
    };
    let chips = seeds("SYNFAB_CHIPS", 1..=3);
    let all = each(chips.clone(), of_chip);
    println!(
        "The largest errors over chips {chips:?}:\n{}",
        largest(&all)
    );
    for (seed, errors) in chips.zip(&all) {
        assert_small(errors, seed);
    }
}

#[test]
fn a_ring_that_is_not_quite_the_model_is_routed_on_its_measured_powers() {
    let ran = Trial::new(4).run("--sim-ring round-trip");
    let mut by_light = errors(&ran);
    by_light.retain(|error| error.0.ends_with("dB"));
    assert_small(&by_light, "round trip");
}

#[test]
fn only_what_is_stale_is_redone() {
    let mut trial = Trial::new(5);
    let redone = |trial: &Trial, redo: &[Step]| -> Vec<Step> {
        let needs = Needs {
            redo: redo.to_vec(),
            ..Needs::through(Step::Smatrix)
        };
        let mut session = trial.session("");
        let work = session.once("calibrate", async |it| it.calibration_run(&needs).await);
        let steps = block_on(work).unwrap().0.calibrations.into_iter();
        steps.filter(|it| !it.reused).map(|it| it.step).collect()
    };
    assert_eq!(redone(&trial, &[]), Step::ALL);
    assert_eq!(redone(&trial, &[]), []);
    let after_rf = [Step::Resonances, Step::Rf, Step::Smatrix];
    assert_eq!(redone(&trial, &[Step::Rf]), after_rf);

    trial.profile.drive = Some(Drive::PAPER);
    assert_eq!(redone(&trial, &[]), after_rf);
    trial.profile.calibration.max_age_h.resonances = 1e-6;
    assert_eq!(redone(&trial, &[]), [Step::Resonances]);
    trial.seed = 6;
    assert_eq!(redone(&trial, &[]), Step::ALL);
}

#[test]
fn a_drive_that_the_profile_fixes_is_delivered_even_if_weak_or_off() {
    let mut trial = Trial::new(8);
    let weak = Drive {
        j_ghz: [0.01, 0.0, 0.0],
        ..Drive::OFF
    };
    for drive in [Drive::THROUGH_AND_STEP, Drive::PAPER, weak, Drive::OFF] {
        trial.profile.drive = Some(drive);
        let ran = trial.run("");
        assert_eq!(ran.result().chip.rf[0].wanted, drive);
        assert_small(&errors(&ran), drive);
    }
}

#[test]
fn each_rf_group_gets_its_own_drive() {
    let mut trial = Trial::new(9);
    let group = |awg_channel, rings: [usize; 4]| RfGroup {
        awg_channel,
        rings: rings.to_vec(),
    };
    trial.profile.rf.groups = vec![group(1, [1, 3, 5, 7]), group(4, [2, 4, 6, 8])];
    let ran = trial.run("");
    assert_eq!(ran.result().chip.rf.len(), 2);
    assert_small(&errors(&ran), "two groups");
}

#[test]
fn rings_that_have_drifted_for_days_are_found_again() {
    let trial = Trial::new(10);
    trial.run("").result();
    let mut idle = trial.session("");
    idle.sim.as_ref().unwrap().clock().advance(3.0 * 86_400.0);
    block_on(idle.once("wait", async |_| Ok(()))).unwrap();
    drop(idle);
    let ran = trial.run("");
    let steps = ran.result().chip.calibrations.iter();
    let redone: Vec<_> = steps.filter(|it| !it.reused).map(|it| it.step).collect();
    assert_eq!(redone, [Step::Resonances, Step::Rf, Step::Smatrix]);
    assert_small(&errors(&ran), "after three days");
}
