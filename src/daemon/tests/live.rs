use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::daemon::connections::LinkState;
use crate::daemon::refusal::Kind;

pub fn any_ends(random: &mut impl Rng) -> Ends {
    let [input, output, channel] = [(); 3].map(|()| random.random_range(1..=8));
    Ends {
        input,
        output,
        channel,
    }
}

#[test]
fn the_others_stay_lit_and_unmoved_through_every_change() {
    let (folder, mut random) = (calibrated_folder(), ChaCha8Rng::seed_from_u64(1));
    let (mut changes, mut gaps, mut drive, mut most_change_db) = (0, Vec::new(), None, 0.0_f64);
    watch(target(folder.path()), TRACKING, |scene| {
        scene.assert_ready();
        scene.assert_legal_and_true();
        let now = scene.true_gaps_db();
        for (id, before_db) in std::mem::replace(&mut gaps, now.clone()) {
            let after = now.iter().find(|gap| gap.0 == id);
            most_change_db = most_change_db.max(after.map_or(0.0, |gap| (gap.1 - before_db).abs()));
        }
        let played = scene.sim.oracle().delivered_drive(0);
        assert_eq!(*drive.get_or_insert(played), played);
        let links = scene.hub.state().views();
        assert!(
            links.iter().all(|link| link.state == LinkState::Connected),
            "{links:?}"
        );

        if links.len() >= 10 {
            scene
                .hub
                .disconnect(links.choose(&mut random).unwrap().id)
                .unwrap();
        } else {
            while scene.hub.connect(any_ends(&mut random), false).is_err() {}
        }
        for after in scene.hub.state().views() {
            let mut same = links.iter().filter(|link| link.id == after.id);
            assert!(
                same.all(|link| (&link.states, link.output_channel)
                    == (&after.states, after.output_channel))
            );
        }
        changes += 1;
        changes < 100
    });
    println!(
        "over {changes} changes, no other connection's power moved by over {most_change_db:.3} dB"
    );
    assert!(most_change_db < 0.3);
}

#[test]
fn connections_move_only_when_the_caller_allows_it() {
    let (folder, mut random) = (calibrated_folder(), ChaCha8Rng::seed_from_u64(2));
    let mut moved = false;
    watch(target(folder.path()), TRACKING, |scene| {
        if moved {
            scene.assert_legal_and_true();
            assert!(scene.worst_gap_db() < 1.0);
            return false;
        }
        for _ in 0..200 {
            let (ends, before) = (any_ends(&mut random), scene.hub.state().views());
            let Err(refusal) = scene.hub.connect(ends, false) else {
                continue;
            };
            assert_eq!(refusal.error, Kind::Conflict);
            let Ok(added) = scene.hub.connect(ends, true) else {
                continue;
            };
            let after = scene.hub.state().views();
            let changed = before.iter().zip(&after);
            let changed = changed
                .filter(|(a, b)| (&a.states, a.output_channel) != (&b.states, b.output_channel));
            assert_eq!(Vec::from_iter(changed.map(|(a, _)| a.id)), added.moved);
            assert!(!added.moved.is_empty());
            moved = true;
        }
        assert!(moved);
        true
    });
}

#[test]
fn a_connection_that_a_new_profile_forbids_is_kept_as_failed() {
    let (folder, count) = loaded_folder();
    let mut strict = target(folder.path());
    strict.profile.routing.threshold_db = -0.1;
    watch(strict, TRACKING, |scene| {
        scene.assert_ready();
        let links = scene.hub.state().views();
        assert_eq!(links.len(), count);
        assert!(
            links
                .iter()
                .all(|link| link.state == LinkState::Failed && link.output_channel.is_none())
        );
        scene.hub.disconnect(links[0].id).unwrap();
        false
    });
}

#[test]
fn a_damaged_route_in_the_store_is_found_anew() {
    let (folder, count) = loaded_folder();
    let statement = "UPDATE kept SET value = json_remove(value, '$.links[0].path.Ok.states[0]')";
    edit_store(folder.path(), statement);
    watch(target(folder.path()), TRACKING, |scene| {
        assert_eq!(scene.hub.state().live(), count);
        scene.assert_legal_and_true();
        false
    });
}
