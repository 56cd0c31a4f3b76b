//! Only a fault switches the bench off.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use synfab_sim::Defect;

use super::drift::stale;
use super::live::any_endpoints;
use super::*;
use crate::daemon::connection::ConnectionState;
use crate::daemon::job::{JobView, Work};
use crate::daemon::refusal::Kind;
use crate::failure::FailureKind;

fn work(json: serde_json::Value) -> Work {
    Work::Operation(serde_json::from_value(json).unwrap())
}

impl Scene {
    fn count(&self, state: ConnectionState) -> usize {
        let views = self.service.state().views();
        views.iter().filter(|it| it.state == state).count()
    }

    fn last_job(&self) -> JobView {
        let state = self.service.state();
        state.jobs.iter().next_back().unwrap().view.clone()
    }
}

#[test]
fn a_drive_past_the_limit_is_refused_before_it_is_queued() {
    let (folder, count) = loaded_folder();
    watch(target(folder.path()), TRACKING, |scene| {
        let settings = json!({ "j_ghz": [5] });
        let work = work(json!({ "kind": "measure", "settings": settings, "if_live": "disturb" }));
        let refusal = scene.service.submit(work).unwrap_err();
        assert_eq!(refusal.error, Kind::Conflict);
        assert!(refusal.reason.contains("rf_peak_v"), "{refusal:?}");
        assert_eq!(scene.last_job().id, 1);
        assert_eq!(scene.count(ConnectionState::Connected), count);
        false
    });
}

/// A target whose heaters may take so much in all that some connections fit and others do not.
fn short_of_power(folder: &Path) -> Target {
    let mut target = target(folder);
    let fits = |total_mw| {
        let mut target = target.clone();
        target.profile.limits.heaters_total_mw = total_mw;
        let (_, mut session) = worker::open(target, "a test", TRACKING).unwrap();
        let needs = Needs::through(Step::Smatrix);
        let work = async |session: &mut Session| session.calibrate(&needs).await;
        let calibrated = block_on(session.once("calibrate", work)).unwrap();
        session.admission(&calibrated).setting(&[], &[]).is_ok()
    };
    let totals_mw = Vec::from_iter((1..40).map(|k| 50.0 * f64::from(k)));
    let least_mw = totals_mw[totals_mw.partition_point(|&total_mw| !fits(total_mw))];
    target.profile.limits.heaters_total_mw = least_mw + 100.0;
    target
}

#[test]
fn a_connection_past_the_limits_is_refused_and_the_others_stay() {
    let (folder, mut random) = (calibrated_folder(), ChaCha8Rng::seed_from_u64(3));
    let (target, mut refused) = (short_of_power(folder.path()), 0);
    let most_mw = target.profile.limits.heaters_total_mw;
    let scene = watch(target, TRACKING, |scene| {
        scene.assert_ready();
        scene.assert_legal_and_true();
        let held = scene.service.state().views();
        assert_eq!(scene.count(ConnectionState::Connected), held.len());
        for _ in 0..50 {
            match scene.service.connect(any_endpoints(&mut random), false) {
                Ok(_) => return true,
                Err(refusal) => refused += usize::from(refusal.reason.contains("heaters_total_mw")),
            }
        }
        assert!(!held.is_empty());
        false
    });
    assert!(refused > 0 && scene.sim.watchdog().total_peak_mw <= most_mw);
}

#[test]
fn drift_against_the_limit_never_switches_the_bench_off() {
    let (folder, mut random) = (calibrated_folder(), ChaCha8Rng::seed_from_u64(4));
    let (target, mut hours) = (short_of_power(folder.path()), 0);
    let most_mw = target.profile.limits.heaters_total_mw;
    let scene = watch(target, TRACKING, |scene| {
        scene.assert_ready();
        let oldest = scene.service.state().views().first().map(|it| it.id);
        oldest.inspect(|&id| scene.service.disconnect(id).unwrap());
        for _ in 0..30 {
            let _ = scene.service.connect(any_endpoints(&mut random), false);
        }
        scene.sim.clock().advance(3.0 * 3600.0);
        hours += 3;
        hours < 60
    });
    assert!(scene.sim.watchdog().total_peak_mw <= most_mw);
}

#[test]
fn under_a_lower_limit_the_connections_that_still_fit_come_back() {
    let (folder, count) = loaded_folder();
    watch(short_of_power(folder.path()), TRACKING, |scene| {
        scene.assert_ready();
        let views = scene.service.state().views();
        let reasons = Vec::from_iter(views.iter().filter_map(|it| it.reason.as_ref()));
        assert!((1..count).contains(&reasons.len()), "{views:?}");
        assert!(reasons.iter().all(|why| why.contains("heaters_total_mw")));
        assert_eq!(
            scene.count(ConnectionState::Connected),
            count - reasons.len()
        );
        false
    });
}

#[test]
fn a_rejected_calibration_is_marked_and_gives_the_connections_back() {
    let ((folder, _), mut submitted) = (loaded_folder(), false);
    let mut target = target(folder.path());
    target.simulated.as_mut().unwrap().options.defects = vec![Defect::DarkInput(7)];
    watch(target, TRACKING, |scene| {
        scene.assert_ready();
        if std::mem::replace(&mut submitted, true) {
            assert_eq!(scene.last_job().failure, Some(FailureKind::Rejected));
            assert!(stale(scene).contains(&"mzis".to_owned()));
            assert!(scene.count(ConnectionState::Connected) >= 4);
            return false;
        }
        let redo = json!({ "kind": "calibrate", "steps": ["mzis"], "if_live": "disturb" });
        scene.service.submit(work(redo)).is_ok()
    });
}

#[test]
fn a_full_disk_leaves_the_connections_lit_and_says_so() {
    let ((folder, count), mut turns_when_full) = (loaded_folder(), 0);
    let mut target = target(folder.path());
    target.simulated.as_mut().unwrap().options.disk_kb = Some(1000);
    watch(target, TRACKING, |scene| {
        scene.assert_ready();
        let warnings = scene.service.status().warnings;
        turns_when_full += usize::from(warnings.iter().any(|it| it.contains("disk is full")));
        assert_eq!(scene.service.state().live(), count);
        assert!(scene.worst_gap_db() < 1.0);
        scene.sim.clock().advance(Policy::CHECK_EVERY_S);
        turns_when_full < 3
    });
}

#[test]
fn a_stop_is_saved_before_the_ramp() {
    let folder = calibrated_folder();
    let open = || worker::open(target(folder.path()), "a test", TRACKING).unwrap();
    // No worker runs, as when the daemon dies before it has switched anything off.
    open().0.stop();
    watch(target(folder.path()), TRACKING, |scene| {
        assert_eq!(scene.service.status().phase, Phase::Stopped);
        assert_eq!(scene.sim.watchdog().total_peak_mw, 0.0);
        false
    });
}
