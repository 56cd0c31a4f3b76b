//! Chips other than the default one.

use super::*;
use crate::daemon::connection::ConnectionState;
use crate::daemon::page;
use crate::daemon::refusal::Kind;

/// Connects every input to the output opposite, and holds that through six hours of drift.
fn serves(profile: Profile, ports: usize, rings: &[usize]) {
    let (folder, mut turn) = (tempfile::tempdir().unwrap(), 0);
    let target = Target {
        profile_text: profile.to_yaml().unwrap(),
        profile,
        ..target(folder.path())
    };
    let endpoints = |input: usize, output: usize| Endpoints {
        input: input as i64,
        output: output as i64,
        channel: 2,
        output_channel: None,
    };
    watch(target, TRACKING, |scene| {
        scene.assert_ready();
        let service = &scene.service;
        turn += 1;
        if turn == 1 {
            let beyond = service.connect(endpoints(ports + 1, 1), false);
            assert_eq!(beyond.unwrap_err().error, Kind::BadRequest);
            for input in 1..=ports {
                (service.connect(endpoints(input, ports + 1 - input), true)).unwrap();
            }
            return true;
        }
        scene.assert_legal_and_true();
        assert!(scene.worst_gap_db() < 1.0);
        let (status, views) = (service.status(), service.state().views());
        assert_eq!((status.ports, &*status.rings), (ports, rings));
        assert!(
            status.calibrations.iter().all(|it| it.stale.is_none()),
            "{status:?}"
        );
        assert!(
            views
                .iter()
                .all(|it| it.state == ConnectionState::Connected),
            "{views:?}"
        );
        let mut passed = Vec::from_iter(views.iter().filter_map(|it| it.ring));
        passed.sort_unstable();
        assert_eq!(passed, rings);

        let live = page::live(service).unwrap().to_string();
        assert!(
            live.contains(&format!("out {ports}")) && !live.contains(&format!("out {}", ports + 1))
        );
        let matrices = page::panels::matrices(service).into_string();
        let drawn = (1..=ports).filter(|ring| matrices.contains(&format!("Ring {ring}")));
        assert_eq!(Vec::from_iter(drawn), rings);
        scene.sim.clock().advance(2.0 * 3600.0);
        turn < 5
    });
}

fn built_in(name: &str) -> Profile {
    Profile::load(Path::new(name)).unwrap().0
}

#[test]
fn two_ports() {
    serves(built_in("fabric-2"), 2, &[1, 2]);
}

#[test]
fn four_ports() {
    serves(built_in("fabric-4"), 4, &[1, 2, 3, 4]);
}

#[test]
#[ignore = "takes a minute"]
fn sixteen_ports() {
    serves(built_in("fabric-16"), 16, &Vec::from_iter(1..=16));
}

#[test]
fn three_rings_after_another_stage() {
    let mut profile = serde_json::json!(built_in("default"));
    profile["rings"] = serde_json::json!({ "after_stage": 3, "waveguides": [2, 5, 8] });
    profile["wiring"]["ring_heaters"] = serde_json::json!([21, 22, 23]);
    profile["rf"]["groups"] = serde_json::json!([]);
    let profile = Profile::parse(Path::new("edited"), &profile.to_string());
    serves(profile.unwrap(), 8, &[2, 5, 8]);
}
