//! Settings by hand through the daemon. `SYNFAB_REQUESTS=10000` gives the figure in the manual.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::*;
use crate::daemon::job::JobState;
use crate::daemon::refusal::{Answer, Kind};
use crate::hands::Name;
use crate::operation::Operation;

fn submit(scene: &Scene, job: Value) -> Answer<u64> {
    let operation: Operation = serde_json::from_value(job).unwrap();
    scene.service.submit(operation.into()).map(|job| job.id)
}

/// The span that a careful user would stay within.
fn sound(name: Name) -> (f64, f64) {
    match name {
        Name::LaserGhz => (184e3, 202e3),
        Name::LaserNm => (1485.0, 1635.0),
        Name::LaserDbm => (-15.0, 10.0),
        Name::Power(_) => (0.0, 90.0),
        Name::Detuning(_) => (-5.0, 5.0),
        Name::Fundamental(_) => (9.0, 10.3),
        Name::Amplitude(..) => (0.0, 0.25),
        Name::Phase(..) => (-4.0, 4.0),
        _ => (1.0, 8.0),
    }
}

#[test]
fn random_requests_pass_no_limit_and_never_fail_the_daemon() {
    let (folder, requests) = (
        calibrated_folder(),
        from_environment("SYNFAB_REQUESTS", 400),
    );
    let target = target(folder.path());
    let (names, setup) = (Name::all(&target.profile), target.profile.setup());
    let (mut dice, mut sent, mut last) = (ChaCha8Rng::seed_from_u64(1), 0, None);
    let (mut wild, mut done, mut declined) = (0, 0, 0);
    let scene = watch(target, TRACKING, |scene| {
        assert!(
            matches!(scene.service.status().phase, Phase::Ready | Phase::Manual),
            "{:?}",
            scene.service.status().reason
        );
        if let Some(id) = last.take() {
            let is_done = scene.service.state().jobs.get(id).unwrap().view.state == JobState::Done;
            *(if is_done { &mut done } else { &mut declined }) += 1;
        }
        while last.is_none() && sent < requests {
            sent += 1;
            let (name, is_wild) = (*names.choose(&mut dice).unwrap(), dice.random_bool(0.1));
            let (least, most) = sound(name);
            let number = dice.random_range(least..=most);
            let value = match name {
                _ if is_wild => [
                    json!(1e4 + most.abs() * 10.0),
                    json!(-1e4),
                    json!("inf"),
                    json!(null),
                ]
                .choose(&mut dice)
                .unwrap()
                .clone(),
                Name::LaserOn => json!(dice.random_bool(0.7)),
                Name::State(_) => json!(["bar", "cross"].choose(&mut dice)),
                Name::Input | Name::Output => json!(number.round()),
                _ => json!(number),
            };
            let job = match value
                .as_f64()
                .filter(|_| sent % 10 == 0 && (is_wild || most > least + 7.0))
            {
                Some(last) => {
                    json!({"kind": "sweep", "name": name.to_string(), "first": least, "last": last, "step": (last - least) / 3.0})
                }
                None => json!({"kind": "set", "settings": {name.to_string(): value}}),
            };
            match submit(scene, job.clone()) {
                Ok(id) if !is_wild => last = Some(id),
                Err(refusal) if is_wild && refusal.error == Kind::BadRequest => wild += 1,
                other => panic!("{job}: {other:?}"),
            }
        }
        last.is_some()
    });
    println!(
        "Of {requests} requests, {wild} were out of range, {declined} more were declined, and {done} were carried out."
    );
    let seen = scene.sim.watchdog();
    assert_eq!(
        seen.unexcused_breaches(&Default::default(), &setup),
        [""; 0]
    );
    assert!(seen.total_peak_mw > 900.0 && seen.rf_peak_v > 0.2 && done > requests * 7 / 10);
}

#[test]
fn light_leaves_connections_alone_and_a_heater_needs_leave() {
    let (folder, connections) = loaded_folder();
    let mut turn = 0;
    watch(target(folder.path()), TRACKING, |scene| {
        let (service, status) = (&scene.service, scene.service.status());
        let heater = json!({"kind": "set", "settings": {"mzi.3.mw": 0}});
        let is_served = || {
            service
                .state()
                .views()
                .iter()
                .all(|it| it.measured_db.is_some())
                && scene.worst_gap_db() < 1.0
        };
        turn += 1;
        match turn {
            1 => {
                assert_eq!(submit(scene, heater).unwrap_err().error, Kind::Conflict);
                submit(
                    scene,
                    json!({"kind": "set", "settings": {"laser.on": true, "laser.dbm": 0}}),
                )
                .unwrap();
            }
            2 => scene.sim.clock().advance(Policy::CHECK_EVERY_S),
            3 => {
                // The check ran at the profile's power, and the user's light is back.
                assert!(status.upkeep.checks >= 2 && status.phase == Phase::Ready && is_served());
                assert_eq!(status.outputs.unwrap().laser_dbm, Some(0.0));
                let sweep = json!({"kind": "sweep", "name": "mzi.3.mw", "first": 0, "last": 60, "step": 5, "if_live": "disturb"});
                submit(scene, sweep).unwrap();
            }
            4 => {
                assert!(status.phase == Phase::Ready && is_served());
                submit(scene, json!({"kind": "set", "settings": {"mzi.3.mw": 0, "rf.1.tone.1.v": 0}, "if_live": "disturb"})).unwrap();
            }
            5 => {
                assert_eq!((status.phase, service.state().live()), (Phase::Manual, 0));
                service.resume().unwrap();
            }
            _ => assert!(
                status.phase == Phase::Ready && status.connections == connections && is_served()
            ),
        }
        turn < 6
    });
}

#[test]
fn a_chip_that_cannot_be_calibrated_can_still_be_aligned() {
    let folder = tempfile::tempdir().unwrap();
    let mut target = target(folder.path());
    target.simulated.as_mut().unwrap().options.defects = vec![synfab_sim::Defect::DarkInput(2)];
    let mut phases = Vec::new();
    watch(target, TRACKING, |scene| {
        phases.push((scene.service.status().phase, scene.sim.watchdog().laser_off));
        submit(
            scene,
            json!({"kind": "set", "settings": {"laser.on": true}}),
        )
        .unwrap();
        phases.len() < 2
    });
    assert_eq!(phases, [(Phase::Failed, true), (Phase::Manual, false)]);
}
