use std::sync::Mutex;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_drivers::Recorder;

use super::*;
use crate::daemon::connection::ConnectionState;
use crate::daemon::refusal::Kind;

pub fn any_endpoints(random: &mut impl Rng) -> Endpoints {
    let [input, output, channel] = [(); 3].map(|()| random.random_range(1..=8));
    Endpoints {
        input,
        output,
        channel,
        output_channel: (channel < 8 && random.random_ratio(1, 4)).then_some(channel + 1),
    }
}

fn way(view: &ConnectionView) -> (&[State], Option<usize>, Option<&str>) {
    (
        &view.states,
        view.output_channel,
        view.ring_position.as_deref(),
    )
}

#[derive(Default)]
struct Ramps {
    /// With the true gaps of the connections that were lit before the change.
    watched: Option<(Scene, Vec<(u64, f64)>)>,
    looks: usize,
    most_change_db: f64,
}

impl Ramps {
    fn look(&mut self) {
        if let Some((scene, before)) = &self.watched {
            self.looks += 1;
            let change_db = most_change_db(before, &scene.true_gaps_db());
            self.most_change_db = self.most_change_db.max(change_db);
        }
    }
}

fn most_change_db(before: &[(u64, f64)], now: &[(u64, f64)]) -> f64 {
    let change = |(id, before_db): &(u64, f64)| {
        let after = now.iter().find(|gap| gap.0 == *id);
        after.map_or(0.0, |gap| (gap.1 - before_db).abs())
    };
    before.iter().map(change).fold(0.0, f64::max)
}

#[test]
fn the_others_stay_lit_and_unmoved_through_every_change() {
    let (folder, mut random) = (calibrated_folder(), ChaCha8Rng::seed_from_u64(1));
    let (mut changes, mut drive, ramps) = (0, None, Arc::new(Mutex::new(Ramps::default())));
    let mut target = target(folder.path());
    target.profile.limits.heater_step_mw = 5.0;
    let shared = ramps.clone();
    target.recorder = Some(Recorder::new(AtHeaters(move || {
        shared.lock().unwrap().look()
    })));
    watch(target, TRACKING, |scene| {
        scene.assert_ready();
        scene.assert_legal_and_true();
        let (now, mut seen) = (scene.true_gaps_db(), ramps.lock().unwrap());
        if let Some((_, before)) = seen.watched.replace((scene.clone(), now.clone())) {
            seen.most_change_db = seen.most_change_db.max(most_change_db(&before, &now));
        }
        drop(seen);
        let played = scene.sim.oracle().delivered_drive(0);
        assert_eq!(*drive.get_or_insert(played), played);
        let connections = scene.service.state().views();
        assert!(
            connections
                .iter()
                .all(|connection| connection.state == ConnectionState::Connected),
            "{connections:?}"
        );

        if connections.len() >= 10 {
            scene
                .service
                .disconnect(connections.choose(&mut random).unwrap().id)
                .unwrap();
        } else {
            while scene
                .service
                .connect(any_endpoints(&mut random), false)
                .is_err()
            {}
        }
        for after in scene.service.state().views() {
            let mut same = connections
                .iter()
                .filter(|connection| connection.id == after.id);
            assert!(same.all(|connection| way(connection) == way(&after)));
        }
        changes += 1;
        // The last ramp is the one to zero.
        ramps.lock().unwrap().watched.take_if(|_| changes == 100);
        changes < 100
    });
    let seen = ramps.lock().unwrap();
    println!(
        "over {changes} changes and {} looks, no other connection's power \
         moved by over {:.3} dB",
        seen.looks, seen.most_change_db
    );
    assert!(seen.looks > 10 * changes && seen.most_change_db < 0.3);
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
            let (ends, before) = (any_endpoints(&mut random), scene.service.state().views());
            let Err(refusal) = scene.service.connect(ends, false) else {
                continue;
            };
            assert_eq!(refusal.error, Kind::Conflict);
            let Ok(added) = scene.service.connect(ends, true) else {
                continue;
            };
            let after = scene.service.state().views();
            let changed = before.iter().zip(&after);
            let changed = changed.filter(|(a, b)| way(a) != way(b));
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
        let connections = scene.service.state().views();
        assert_eq!(connections.len(), count);
        assert!(
            connections
                .iter()
                .all(|connection| connection.state == ConnectionState::Failed
                    && connection.output_channel.is_none())
        );
        scene.service.disconnect(connections[0].id).unwrap();
        false
    });
}

#[test]
fn a_damaged_route_in_the_store_is_found_anew() {
    let (folder, count) = loaded_folder();
    let statement = "UPDATE kept SET value = json_remove(value, '$.links[0].path.Ok.states[0]')";
    edit_store(folder.path(), statement);
    watch(target(folder.path()), TRACKING, |scene| {
        assert_eq!(scene.service.state().live(), count);
        scene.assert_legal_and_true();
        false
    });
}
