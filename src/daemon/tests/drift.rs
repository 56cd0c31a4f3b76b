use synfab_sim::{Defect, Fault, Role};

use super::*;
use crate::daemon::connection::ConnectionState;
use crate::daemon::job::JobState;

struct Day {
    worst_gap_db: f64,
    upkeep_share: f64,
    /// Of the ring that drifted least, in its own linewidths.
    drift: f64,
    degraded: usize,
}

/// A day under the paper's traffic, with the true powers read every half minute.
fn day(tracking: bool) -> Day {
    const DAY_S: f64 = 24.0 * 3600.0;
    let (folder, mut start, mut worst_gap_db) = (calibrated_folder(), None, 0.0_f64);
    let stored_bytes = || folder.path().join("synfab.db").metadata().unwrap().len();
    let stored_before = stored_bytes();
    let (mut waited_s, mut passed_s, mut degraded) = (0.0, 0.0, 0);
    let scene = watch(
        target(folder.path()),
        Policy {
            tracking,
            ..TRACKING
        },
        |scene| {
            scene.assert_ready();
            if scene.service.state().live() == 0 {
                scene.load(from_environment("SYNFAB_CHIP", 1));
                return true;
            }
            let clock = scene.sim.clock();
            let start_s = *start.get_or_insert(clock.now_s());
            // The idle time is counted here, apart from the daemon's own account.
            clock.advance(30.0);
            (waited_s, passed_s) = (waited_s + 30.0, clock.now_s() - start_s);
            worst_gap_db = worst_gap_db.max(scene.worst_gap_db());
            let views = scene.service.state().views();
            degraded = views
                .iter()
                .filter(|connection| connection.state != ConnectionState::Connected)
                .count();
            passed_s < DAY_S
        },
    );
    let rings = scene.sim.oracle().truth().rings;
    let drifts = rings
        .iter()
        .map(|ring| 24.0 * ring.drift_ghz_per_h.abs() / ring.kappa_ghz);
    let day = Day {
        worst_gap_db,
        upkeep_share: 1.0 - waited_s / passed_s,
        drift: drifts.fold(f64::MAX, f64::min),
        degraded,
    };
    let status = scene.service.status();
    println!(
        "tracking {tracking}: {} connections, least drift {:.2} linewidths, worst gap {:.2} dB, \
         {} not connected at the end, {} checks in {:.2} % of the time, {:.0} MB stored",
        status.connections,
        day.drift,
        day.worst_gap_db,
        day.degraded,
        status.upkeep.checks,
        100.0 * day.upkeep_share,
        (stored_bytes() - stored_before) as f64 / 1e6
    );
    assert!(
        (status.upkeep.share - day.upkeep_share).abs() < 0.002,
        "{:?}",
        status.upkeep
    );
    assert_eq!(
        scene.service.state().jobs.iter().count(),
        1,
        "nothing was redone"
    );
    day
}

#[test]
fn a_day_of_drift_leaves_every_connection_within_a_decibel() {
    let day = day(true);
    assert!(day.drift > 1.0);
    assert!(day.worst_gap_db < 1.0 && day.degraded == 0);
    assert!(day.upkeep_share < 0.05);
}

#[test]
fn a_day_of_drift_without_tracking_does_not_and_says_so() {
    let day = day(false);
    assert!(day.worst_gap_db > 1.0 && day.degraded > 0);
}

#[test]
fn rings_that_have_drifted_by_linewidths_are_found_with_the_connections_lit() {
    let (folder, mut turn) = (calibrated_folder(), 0);
    watch(target(folder.path()), TRACKING, |scene| {
        scene.assert_ready();
        turn += 1;
        match turn {
            1 => scene.load(1),
            2 => {
                scene.sim.clock().advance(45.0 * 3600.0);
                assert!(scene.worst_gap_db() > 3.0);
            }
            _ => {
                assert!(scene.worst_gap_db() < 1.0, "{:?}", scene.service.status());
                assert_eq!(scene.service.state().jobs.iter().count(), 1);
                return false;
            }
        }
        true
    });
}

fn runs_by_step(scene: &Scene) -> Vec<(String, i64)> {
    let calibrations = scene.service.status().calibrations.into_iter();
    calibrations
        .map(|it| (it.step.to_string(), it.run))
        .collect()
}

fn redone(scene: &Scene, before: &[(String, i64)]) -> Vec<String> {
    let changed = runs_by_step(scene)
        .into_iter()
        .filter(|step| !before.contains(step));
    changed.map(|(step, _)| step).collect()
}

pub fn stale(scene: &Scene) -> Vec<String> {
    let calibrations = scene.service.status().calibrations.into_iter();
    calibrations
        .filter_map(|it| it.stale.map(|_| it.step.to_string()))
        .collect()
}

#[test]
fn only_what_is_stale_is_redone_and_only_once_no_connection_is_live() {
    let (folder, mut turn, mut before) = (calibrated_folder(), 0, Vec::new());
    let mut target = target(folder.path());
    target.profile.calibration.max_age_h.smatrix = 0.5;
    watch(target, TRACKING, |scene| {
        scene.assert_ready();
        turn += 1;
        match turn {
            1 => {
                scene.load(1);
                before = runs_by_step(scene);
            }
            2 => scene.sim.clock().advance(3600.0),
            3 => {
                assert_eq!(stale(scene), ["smatrix"]);
                let connections = scene.service.state().views();
                connections
                    .iter()
                    .for_each(|connection| scene.service.disconnect(connection.id).unwrap());
                scene.sim.clock().advance(Policy::CHECK_EVERY_S);
            }
            _ => {
                assert_eq!(redone(scene, &before), ["resonances", "smatrix"]);
                assert!(stale(scene).is_empty());
                return false;
            }
        }
        true
    });
}

/// The steps that are stale after one check of a chip that broke after it was calibrated.
fn blamed(defect: Defect) -> Vec<String> {
    // The live connections keep the daemon from mending it.
    let ((folder, _), mut found) = (loaded_folder(), Vec::new());
    let mut target = target(folder.path());
    target.simulated.as_mut().unwrap().options.defects = vec![defect];
    watch(target, TRACKING, |scene| {
        scene.assert_ready();
        found = stale(scene);
        false
    });
    found
}

#[test]
fn a_check_names_the_calibration_that_no_longer_holds() {
    assert_eq!(blamed(Defect::DeadRing(2)), ["resonances", "rf"]);
    assert!(blamed(Defect::DarkInput(4)).contains(&"crosstalk".to_owned()));
    assert!(blamed(Defect::OpenHeater(22)).contains(&"heaters".to_owned()));
    assert!(blamed(Defect::SwappedOutputs(0, 5)).contains(&"mzis".to_owned()));
}

/// A loaded folder whose `crosstalk` calibration fails its check.
fn aged_folder() -> (tempfile::TempDir, usize) {
    let (folder, count) = loaded_folder();
    // As if every input fibre had lost 2 dB since the calibration.
    let fibres = (0..8).map(|k| format!("'$.kept[0][{k}]', 1.6 * (result ->> '$.kept[0][{k}]')"));
    let fibres = Vec::from_iter(fibres).join(", ");
    let statement = format!(
        "UPDATE calibrations SET result = json_set(result, {fibres}) WHERE step = 'crosstalk'"
    );
    edit_store(folder.path(), &statement);
    (folder, count)
}

#[test]
fn a_failed_check_outlives_the_daemon() {
    let (folder, _) = aged_folder();
    watch(target(folder.path()), TRACKING, |scene| {
        assert_eq!(stale(scene), ["crosstalk"]);
        false
    });
    let (_, mut session) = worker::open(target(folder.path()), "a test", TRACKING).unwrap();
    let needs = Needs::through(Step::Crosstalk);
    let work = async |session: &mut Session| session.calibration_run(&needs).await;
    let (result, _) = block_on(session.once("calibrate", work)).unwrap();
    let redone = result.calibrations.iter().filter(|it| !it.reused);
    assert_eq!(Vec::from_iter(redone.map(|it| it.step)), [Step::Crosstalk]);
}

#[test]
fn a_change_at_the_awgs_panel_makes_the_rf_gains_stale_for_good() {
    let ((folder, _), mut before) = (loaded_folder(), Vec::new());
    watch(target(folder.path()), TRACKING, |scene| {
        scene.assert_ready();
        if !before.is_empty() {
            assert_eq!(stale(scene), ["rings"]);
            return false;
        }
        before = runs_by_step(scene);
        scene
            .sim
            .at_panel(Role::Awg, ":OUTP1:FILT:FRAT:DEL 1e-12\n");
        scene.sim.clock().advance(61.0);
        true
    });
    // The new simulated AWG has its first setting again.
    watch(target(folder.path()), TRACKING, |scene| {
        assert!(redone(scene, &before).contains(&"rings".to_owned()));
        false
    });
}

#[test]
fn a_calibration_that_is_always_too_old_takes_a_bounded_share_of_the_time() {
    let (folder, mut idle_s) = (calibrated_folder(), 0.0);
    let mut target = target(folder.path());
    target.profile.calibration.max_age_h.resonances = 0.0;
    let scene = watch(target, TRACKING, |scene| {
        scene.assert_ready();
        scene.sim.clock().advance(300.0);
        idle_s += 300.0;
        idle_s < 3600.0
    });
    let renewals = scene.service.state().jobs.iter().count() - 1;
    assert!((1..=4).contains(&renewals), "{renewals}");
    assert!(scene.service.status().upkeep.share < 0.15);
}

#[test]
fn a_failed_check_is_repaired_under_live_connections_only_if_allowed() {
    let ((folder, count), mut before) = (aged_folder(), Vec::new());
    let all_are = |scene: &Scene, state| {
        let connections = scene.service.state().views();
        connections.len() == count
            && connections
                .iter()
                .all(|connection| connection.state == state)
    };
    watch(target(folder.path()), TRACKING, |scene| {
        assert_eq!(stale(scene), ["crosstalk"]);
        assert!(all_are(scene, ConnectionState::Degraded));
        before = runs_by_step(scene);
        false
    });
    let (folder, _) = aged_folder();
    let policy = Policy {
        repair_live: true,
        ..TRACKING
    };
    watch(target(folder.path()), policy, |scene| {
        assert_eq!(redone(scene, &before), ["crosstalk", "resonances"]);
        assert!(stale(scene).is_empty() && all_are(scene, ConnectionState::Connected));
        assert!(scene.worst_gap_db() < 1.0);
        false
    });
}

#[test]
fn an_instrument_that_restarts_is_set_again_and_one_that_is_gone_ends_in_the_safe_state() {
    let (folder, mut turn) = (calibrated_folder(), 0);
    watch(target(folder.path()), TRACKING, |scene| {
        turn += 1;
        match turn {
            1 => scene.load(1),
            2 => scene.sim.schedule(Role::Heaters, Fault::Reboot, 0),
            3 => {
                scene.assert_ready();
                assert!(scene.worst_gap_db() < 1.0);
                scene.sim.schedule(Role::Meter, Fault::Unplugged, 0);
            }
            _ => {
                let (status, seen) = (scene.service.status(), scene.sim.watchdog());
                assert_eq!(status.phase, Phase::Failed);
                assert!(status.reason.unwrap().contains("meter"));
                assert!(seen.rf_off && seen.laser_off && seen.heaters_off);
                let state = scene.service.state();
                assert!(
                    state
                        .views()
                        .iter()
                        .all(|connection| connection.state == ConnectionState::Failed)
                );
                assert_eq!(state.jobs.that_are(JobState::Queued).count(), 0);
                return false;
            }
        }
        scene.sim.clock().advance(61.0);
        true
    });
}

#[test]
fn a_small_excursion_of_the_temperature_is_waited_out() {
    let (folder, mut trial) = (
        tempfile::tempdir().unwrap(),
        crate::session::tests::trial::Trial::of("fabric-2", 1),
    );
    let tec = serde_json::json!({"model": "arroyo", "address": "/dev/tec", "temperature_c": 24.0});
    trial.edit("instruments.tec", tec);
    let target = Target {
        profile: trial.profile.clone(),
        ..target(folder.path())
    };
    let mut began_s = None;
    watch(target, TRACKING, |scene| {
        scene.assert_ready();
        let (sim, status) = (&scene.sim, scene.service.status());
        if status.connections == 0 {
            let wanted = super::positions::ends(1, 2, 3, Some(4));
            scene.service.connect(wanted, false).unwrap();
            return true;
        }
        let Some(began_s) = began_s else {
            // Ends just as the next watch is due, 0.3 °C off.
            sim.clock().advance(40.0);
            sim.at_panel(synfab_drivers::Role::Tec, "TEC:T 24.3\r\n");
            sim.clock().advance(25.0);
            sim.at_panel(synfab_drivers::Role::Tec, "TEC:T 24\r\n");
            began_s = Some(sim.clock().now_s());
            return true;
        };
        assert!(sim.clock().now_s() > began_s + 5.0 && !sim.watchdog().heaters_off);
        assert!(scene.worst_gap_db() < 1.0);
        false
    });
}
