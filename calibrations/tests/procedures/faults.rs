//! Chips with something wrong, and profiles that guess wrongly.

use synfab_calibrations::Step;
use synfab_sim::{Design, Effect, Effects, Options};

use crate::trial::{Trial, assert_found, seeds};

fn with_defect(seed: u64, defect: &str) -> Trial {
    let mut options = Options::drawn(seed);
    options.defects = vec![defect.parse().unwrap()];
    Trial::new(Design::fabric(8), &options)
}

#[test]
fn each_defect_that_stops_a_drawn_chip_is_named() {
    let defects = [
        ("open-heater=7", "MZI 7 (stage 2, switch 3) is open"),
        ("open-heater=23", "ring 3 is open"),
        ("shorted-heater=12", "MZI 12 (stage 3, switch 4)"),
        ("dark-input=3", "dark fibre at input 3:"),
        ("dark-output=6", "dark fibre at output 6:"),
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
    let mut wrong = Vec::new();
    for (seed, (defect, words)) in seeds(1..=2).flat_map(|seed| defects.map(|it| (seed, it))) {
        let ended = with_defect(seed, defect).calibrate(Step::Tuning);
        let said = ended.map_or_else(|cause| cause.to_string(), |_| "nothing".to_owned());
        let is_right =
            said.contains(words) && (said.contains("shorted") == defect.starts_with("shorted"));
        wrong.extend((!is_right).then(|| format!("chip {seed}, {defect}: {said}")));
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn a_stuck_mzi_and_a_dead_ring_are_named_and_no_other_part() {
    let mut wrong = Vec::new();
    for seed in seeds(1..=1) {
        let (mzi, ring) = ((seed * 7 + 3) % 20 + 1, (seed + 2) % 8 + 1);
        for (defect, words) in [
            (format!("stuck-mzi={mzi}"), format!("MZI {mzi} (")),
            (format!("dead-ring={ring}"), format!("ring {ring} is dead")),
        ] {
            let said = match with_defect(seed, &defect).calibrate(Step::Smatrix) {
                Ok(state) => Vec::from_iter(state.warnings.into_iter().map(|warning| warning.1)),
                Err(cause) => vec![format!("stuck: {cause}")],
            };
            let broken: Vec<_> = said
                .iter()
                .filter(|it| it.contains("stuck") || it.contains("dead"))
                .collect();
            println!("chip {seed}, {defect}: {said:?}");
            wrong.extend(
                (broken.len() != 1 || !broken[0].starts_with(&words))
                    .then_some((seed, said.clone())),
            );
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn a_wrong_guess_of_the_resistance_calls_no_heater_broken() {
    let options = Options::with(1, Effects::plain());
    let guess = |chip: &mut synfab_calibrations::Datasheet| {
        for heater in &mut chip.chip.heaters {
            (heater.least_ohm, heater.limit_mw) = (1000.0, 30.0);
        }
    };
    let said = Trial::edited(Design::fabric(8), &options, guess)
        .calibrate(Step::Heaters)
        .unwrap_err()
        .to_string();
    assert!(
        said.starts_with("all 28 heaters measure 4") && said.contains("heater_least_ohm"),
        "{said}"
    );
    assert!(!said.contains("shorted") && said.len() < 200, "{said}");
}

#[test]
fn the_surveys_keep_under_a_total_that_the_chip_barely_needs() {
    let mut design = Design::fabric(8);
    design.setup.limits.heaters_total_mw = 1100.0;
    assert_found(1..=1, |seed| {
        Trial::new(design.clone(), &Options::with(seed, Effects::plain()))
    });
}

#[test]
fn the_drive_is_delivered_through_an_amplifier_that_compresses_hard() {
    let effects = Effects::plain()
        .with(Effect::CompressionV, 0.07)
        .with(Effect::SecondHarmonicDbc, -24.0);
    let mut trial = Trial::new(Design::single_ring(false), &Options::with(1, effects));
    let state = trial.calibrate(Step::Smatrix).unwrap();
    let (rounds, wanted) = (state.rf.unwrap().rounds, state.drives[0].j_ghz);
    let delivered = trial.sim.oracle().delivered_drive(0).unwrap().j_ghz;
    assert!(rounds > 1, "the loop never had to correct");
    assert!(
        (0..3).all(|l| (delivered[l] / wanted[l] - 1.0).abs() < 0.05),
        "{delivered:?}, not {wanted:?}"
    );
}
