//! What differs with CW generators, a meter behind the switch, and swept scans.

use serde_json::json;
use synfab_calibrations::Step;
use synfab_drivers::Role;
use synfab_model::ring::Drive;
use synfab_sim::Fault;

use super::trial::Trial;
use super::truth::{assert_small, errors};
use crate::bench::block_on;
use crate::session::Needs;

fn on_generators(seed: u64) -> Trial {
    let mut trial = Trial::of("cw-ring", seed);
    trial.profile.drive = Some(Drive {
        j_ghz: [0.3, 0.15, 0.1],
        phase_rad: [0.0, 1.0, -2.0],
    });
    trial
}

#[test]
fn generators_deliver_their_phases_whichever_sign_they_have() {
    for seed in 1..=4 {
        assert_small(&errors(&on_generators(seed).run("--sim-untidy")), seed);
    }
}

#[test]
fn the_rf_calibration_lasts_until_a_generator_may_have_a_new_phase() {
    let trial = on_generators(1);
    let mut session = trial.session("");
    let sim = session.sim.clone().unwrap();
    let mut rf_id = |redo: &[Step]| {
        let needs = Needs {
            redo: redo.to_vec(),
            ..Needs::through(Step::Rf)
        };
        let done = block_on(session.once("calibrate", async |session| {
            session.rig.bench.verify().await?;
            session.calibrate(&needs).await
        }));
        done.unwrap().stored[&Step::Rf].id
    };
    let first = rf_id(&[]);
    sim.schedule(Role::Awg, Fault::DroppedLink, 3);
    assert_eq!(rf_id(&[Step::Resonances]), first);
    sim.schedule(Role::Awg, Fault::Reboot, 0);
    let second = rf_id(&[]);
    sim.at_panel(Role::Awg, ":FREQ 9GHZ\n");
    let third = rf_id(&[]);
    assert!(first < second && second < third);
}

#[test]
fn a_reference_that_is_lost_for_a_moment_is_got_over_and_a_missing_one_is_named() {
    let whole_s = on_generators(2).run("").result().chip.bench.seconds;
    for share in [0.4, 0.6, 0.75, 0.9] {
        let ran = on_generators(2).run(&format!("--sim-defect lost-reference={}", share * whole_s));
        assert_small(&errors(&ran), share);
        assert!(ran.result().chip.bench.seconds > whole_s + 5.0);
    }
    let error = on_generators(2).run("--sim-defect lost-reference").error();
    assert!(
        error.contains("tone-3.invalid") && error.contains("its own reference"),
        "{error}"
    );
}

#[test]
fn a_meter_with_one_port_serves_behind_the_output_switch() {
    let mut trial = Trial::of("fabric-2", 1);
    trial.edit("instruments.meter.model", json!("pm100"));
    let mut wiring = json!(trial.profile.wiring);
    (wiring["meter"], wiring["meter_behind_switch"]) = (json!([1]), json!(true));
    trial.edit("wiring", wiring);
    assert_small(&errors(&trial.run("--sim-untidy")), "one port");
}

#[test]
fn swept_scans_aim_the_search_and_a_missing_cable_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("narrow.yaml");
    std::fs::write(
        &file,
        "version: 1\nbase: plain\neffects: {kappa_ghz: 0.1, eta: 0.8}\n",
    )
    .unwrap();
    let flags = format!("--sim-chip {}", file.display());
    let wired = |trigger: bool, seed| {
        let mut trial = Trial::of("fabric-4", seed);
        trial.edit("wiring.trigger", json!(trigger));
        trial
    };
    let [stepped, swept] = [false, true].map(|trigger| {
        let search = |seed| {
            let trial = wired(trigger, seed);
            let mut session = trial.session(&flags);
            let needs = Needs::through(Step::Tuning);
            block_on(session.once("calibrate", async |it| it.calibrate(&needs).await)).unwrap();
            session.bench_use()
        };
        (1..=3).map(search).fold((0, 0.0), |sum, it| {
            (sum.0 + it.osa_sweeps, sum.1 + it.seconds)
        })
    });
    println!(
        "Sweeps and seconds to the end of `tuning`: {stepped:.0?}, and {swept:.0?} with scans."
    );
    assert!(swept.0 < stepped.0 && swept.1 < stepped.1);
    let error = wired(true, 1).run("--sim-defect no-trigger-cable").error();
    assert!(error.contains("trigger cable"), "{error}");
}
