//! Fits that need no bench, and values that a person gives.

use synfab_calibrations::Step;
use synfab_sim::{Design, Options};

use crate::trial::Trial;

#[test]
fn every_step_is_fitted_again_from_its_readings_alone() {
    let mut trial = Trial::new(Design::fabric(4), &Options::drawn(3));
    trial.calibrate(Step::Smatrix).unwrap();
    let mut compared = 0;
    for (step, (began, data)) in &trial.taken {
        let again = began.refit(*step, data).results.unwrap().pop().unwrap();
        // Later steps have moved the resonances on.
        if *step != Step::Resonances {
            assert_eq!(again, trial.results[step], "{step}");
            compared += 1;
        }
    }
    assert_eq!(compared, 7);
}

#[test]
fn readings_that_end_anywhere_give_a_result_or_a_reason_and_always_a_figure() {
    let mut trial = Trial::new(Design::fabric(2), &Options::drawn(4));
    trial.calibrate(Step::Smatrix).unwrap();
    for (step, (began, data)) in &trial.taken {
        for share in [0.2, 0.4, 0.6, 0.9] {
            let mut cut = data.clone();
            cut.readings
                .truncate((share * data.readings.len() as f64).ceil() as usize);
            assert!(
                !began.refit(*step, &cut).figures.is_empty(),
                "{step} at {share}"
            );
        }
    }
}

#[test]
fn a_value_given_by_hand_is_held_and_marked() {
    let mut trial = Trial::edited(Design::single_ring(false), &Options::drawn(5), |chip| {
        chip.by_hand.rings.entry(1).or_default().eta = Some(0.85);
    });
    let state = trial.calibrate(Step::Rings).unwrap();
    let known = |name: &str| state.values.iter().find(|it| it.name == name).unwrap();
    assert!(
        (known("eta").value - 0.85).abs() < 1e-6
            && known("eta").by_hand
            && known("eta").sigma.is_none()
    );
    assert!(!known("kappa_ghz").by_hand && known("kappa_ghz").sigma.is_some());
}

#[test]
fn the_laser_s_scatter_is_measured() {
    for seed in 1..=3 {
        let mut trial = Trial::new(Design::single_ring(false), &Options::drawn(seed));
        let (found_ghz, sigma_ghz) = trial
            .calibrate(Step::Rings)
            .unwrap()
            .rings
            .unwrap()
            .scatter_ghz
            .unwrap();
        let within_pm = trial.sim.oracle().truth().effects[&synfab_sim::Effect::LaserScatterPm];
        let true_ghz = 0.125 * within_pm / 3f64.sqrt();
        assert!(
            (found_ghz - true_ghz).abs() < 3.0 * sigma_ghz,
            "{found_ghz} ± {sigma_ghz}, not {true_ghz}"
        );
    }
}
