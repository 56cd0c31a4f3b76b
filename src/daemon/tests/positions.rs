//! Parking, crosstalk and whole maps, as a client meets them.

use synfab_model::ring::Drive;

use super::*;
use crate::daemon::refusal::Kind;

pub fn ends(input: i64, output: i64, channel: i64, output_channel: Option<i64>) -> Endpoints {
    Endpoints {
        input,
        output,
        channel,
        output_channel,
    }
}

#[test]
fn a_ring_leaves_its_parking_place_under_a_connection_only_with_leave() {
    let (folder, mut turn) = (calibrated_folder(), 0);
    let mut target = target(folder.path());
    target.profile.drive = Some(Drive::THROUGH_AND_STEP);
    watch(target, TRACKING, |scene| {
        let (service, converting) = (&scene.service, ends(1, 4, 3, Some(4)));
        let (status, views) = (service.status(), service.state().views());
        assert!(scene.worst_gap_db() < 0.7);
        turn += 1;
        match turn {
            1 => assert!(
                service
                    .connect(ends(1, 4, 2, Some(2)), false)
                    .unwrap()
                    .harms
                    .is_empty()
            ),
            2 => {
                assert_eq!(status.parked_rings, [views[0].ring.unwrap() - 1]);
                let refusal = service.connect(converting, false).unwrap_err();
                assert_eq!(
                    (refusal.error, refusal.conflicts_with),
                    (Kind::Conflict, vec![1])
                );
                assert_eq!(service.connect(converting, true).unwrap().moved, [1]);
            }
            3 => {
                assert!(!status.parked_rings.contains(&(views[0].ring.unwrap() - 1)));
                let added = service.connect(ends(1, 4, 1, Some(1)), false).unwrap();
                let harm = added.harms.iter().find(|harm| harm.id == 1).unwrap();
                assert_eq!(harm.before_db, views[0].signal_to_crosstalk_db);
                assert!(harm.after_db < 3.0);
            }
            _ => {
                assert!(status.worst_signal_to_crosstalk_db.unwrap() < 3.0);
                assert!(
                    views[0]
                        .warning
                        .as_ref()
                        .unwrap()
                        .contains("routing.min_signal_to_crosstalk_db")
                );
                return false;
            }
        }
        true
    });
}

#[test]
fn a_map_replaces_all_connections_or_none() {
    let (folder, mut turn) = (calibrated_folder(), 0);
    watch(target(folder.path()), TRACKING, |scene| {
        let service = &scene.service;
        let ids = || Vec::from_iter(service.state().views().iter().map(|it| it.id));
        let (kept, dropped) = (ends(1, 4, 2, None), ends(2, 5, 2, Some(3)));
        turn += 1;
        if turn == 1 {
            service.replace(vec![kept, dropped]).unwrap();
            return true;
        }
        scene.assert_legal_and_true();
        assert!(scene.worst_gap_db() < 0.7);
        if turn == 3 {
            assert!(service.replace(Vec::new()).unwrap().is_empty());
            return false;
        }
        let clash = service
            .replace(vec![kept, ends(3, 4, 5, None)])
            .unwrap_err();
        assert!(
            clash.reason.contains("output 4 is taken by input 1"),
            "{clash:?}"
        );
        let twice = service.replace(vec![kept, kept]).unwrap_err();
        assert_eq!((twice.error, ids()), (Kind::BadRequest, vec![1, 2]));
        service.replace(vec![ends(3, 5, 1, None), kept]).unwrap();
        assert_eq!(ids(), [1, 3]);
        true
    });
}
