//! Sound chips. `SYNFAB_CHIPS=1..20` with `--nocapture` prints the figures in the manual.

use rayon::prelude::*;
use synfab_calibrations::Step;

use super::trial::{Trial, seeds};
use super::truth::{assert_small, errors, largest};
use crate::bench::block_on;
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
        found.push(("bench minutes from cold", minutes[0], 15.0));
        found.push(("bench minutes when fresh", minutes[1], 2.0));
        found
    };
    let chips = seeds("SYNFAB_CHIPS", 1..=3);
    let all: Vec<_> = chips.clone().into_par_iter().map(of_chip).collect();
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

    trial.profile.drive = Some(synfab_model::ring::Drive::PAPER);
    assert_eq!(redone(&trial, &[]), after_rf);
    trial.profile.calibration.max_age_h.resonances = 1e-6;
    assert_eq!(redone(&trial, &[]), [Step::Resonances]);
    trial.seed = 6;
    assert_eq!(redone(&trial, &[]), Step::ALL);
}
