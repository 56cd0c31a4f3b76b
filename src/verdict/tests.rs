//! The verdict against the simulator's defects.

use std::sync::Arc;

use synfab_calibrations::Known;

use super::*;
use crate::session::tests::trial::{Trial, each};

fn grades(findings: &[Finding]) -> Vec<Grade> {
    findings.iter().map(|finding| finding.grade).collect()
}

fn report_of(trial: &Trial) -> String {
    std::fs::read_to_string(trial.store().report_path(1)).unwrap()
}

#[test]
fn a_healthy_chip_is_good_and_has_a_row_for_each_kind_of_part_on_it() {
    each([("fabric-4", 5), ("single-ring", 3)], |(profile, rows)| {
        let ran = Trial::of(profile, 1).run("");
        let verdict = &ran.result().chip.verdict;
        assert_eq!(grades(verdict), vec![Grade::Good; rows], "{verdict:?}");
    });
}

#[test]
fn a_chip_that_works_around_its_faults_still_has_them_named_and_marked() {
    let trial = Trial::of("fabric-4", 1);
    let ran = trial.run("--sim-defect dead-ring=3 --sim-defect stuck-mzi=2");
    let verdict = &ran.result().chip.verdict;
    let [good, broken] = [Grade::Good, Grade::Broken];
    assert_eq!(grades(verdict), [good, broken, good, broken, good]);
    assert_eq!(verdict[1].broken, ["MZI 2"]);
    assert_eq!(verdict[3].broken, ["ring 3"]);
    let page = report_of(&trial);
    assert!(page.contains("<title>MZI 2: broken") && page.contains("<title>ring 3: broken"));
    assert_eq!(page.matches(": broken</title>").count(), 2);
}

#[test]
fn a_failed_run_blames_the_part_at_fault_and_no_other() {
    let defects = [
        ("open-heater=2", Some(Kind::Heaters), vec!["MZI 2"]),
        ("open-heater=9", Some(Kind::Heaters), vec!["ring 3"]),
        ("shorted-heater=5", Some(Kind::Heaters), vec!["MZI 5"]),
        ("dark-input=3", Some(Kind::Fibres), vec!["input 3"]),
        ("dark-output=2", Some(Kind::Fibres), vec!["output 2"]),
        ("swapped-outputs=1,4", Some(Kind::Fibres), vec![]),
        ("dead-rf", Some(Kind::Rf), vec![]),
        ("saturated-analyser", None, vec![]),
    ];
    each(defects, |(defect, part, names)| {
        let trial = Trial::of("fabric-4", 1);
        let ran = trial.run(&format!("--sim-defect {defect}"));
        let mut verdict = Verdict::unknown(&ran.chip);
        verdict.blame(None, &ran.error());
        let mut blamed = verdict.findings();
        blamed.retain(|finding| finding.grade != Grade::Unknown);
        let found = Vec::from_iter(blamed.iter().map(|it| (it.part, it.grade)));
        let wanted = Vec::from_iter(part.map(|part| (part, Grade::Broken)));
        assert_eq!(found, wanted, "{defect}: {}", ran.error());
        assert!(blamed.iter().all(|it| it.broken == names), "{blamed:?}");

        let page = report_of(&trial);
        let count = |grade: &str| page.matches(&format!("class=\"grade {grade}\"")).count();
        assert_eq!(count("broken"), wanted.len(), "{defect}");
        assert_eq!(count("doubtful"), 0, "{defect}");
    });
}

#[test]
fn a_part_that_differs_from_its_fellows_is_in_doubt() {
    let verdict = |name: &str, kind: &str, values: [f64; 4]| {
        let mut state = ChipState::unknown(Arc::new(Trial::of("fabric-4", 1).profile.datasheet()));
        let known = |(number, value)| Known {
            step: Step::Heaters,
            part: format!("{kind} {number}"),
            name: name.to_owned(),
            value,
            sigma: None,
            by_hand: false,
        };
        state.values = (1..).zip(values).map(known).collect();
        let mut findings = Verdict::of(&state).findings();
        findings.retain(|finding| finding.grade != Grade::Unknown);
        (findings[0].grade, findings[0].figure.clone())
    };
    for (name, kind, [usual, near, far], words) in [
        ("cold_ohm", "MZI", [500.0, 700.0, 800.0], "MZI 3 measures"),
        ("loss_to_output_db", "port", [9.0, 14.0, 16.0], "Output 3"),
        ("gain_ghz_per_v", "ring", [2.0, 1.1, 0.9], "Ring 3 gets"),
    ] {
        let [near, far] = [near, far].map(|odd| verdict(name, kind, [usual, usual, odd, usual]));
        assert_eq!((near.0, far.0), (Grade::Good, Grade::Doubtful), "{name}");
        assert!(far.1.contains(words), "{}", far.1);
    }
}
