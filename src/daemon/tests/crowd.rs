use std::collections::BTreeSet;
use std::sync::mpsc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use super::live::any_endpoints;
use super::*;
use crate::daemon::connection::ConnectionState;
use crate::daemon::{Access, Daemon, Options};

const CLIENTS: u64 = 50;

/// Returns the ids of the connections that it was given and has not removed.
fn client(url: &str, seed: u64, requests: u64) -> Vec<u64> {
    let config = ureq::Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false);
    let agent = ureq::Agent::from(config.build());
    let (mut random, mut mine) = (ChaCha8Rng::seed_from_u64(seed), Vec::new());
    for _ in 0..requests {
        let draw = random.random_range(0..10);
        if draw < 4 {
            let mut body = serde_json::json!(any_endpoints(&mut random));
            body["allow_moves"] = (draw == 0).into();
            let mut answer = agent
                .post(format!("{url}/api/v1/connections"))
                .send_json(body)
                .unwrap();
            let body: Value = answer.body_mut().read_json().unwrap();
            assert!([201, 409].contains(&answer.status().as_u16()), "{body}");
            mine.extend(body["id"].as_u64());
        } else if let Some(id) = mine.pop_if(|_| draw < 6) {
            let answer = agent
                .delete(format!("{url}/api/v1/connections/{id}"))
                .call();
            assert_eq!(answer.unwrap().status(), 204);
        } else {
            let route = ["api/v1/status", "api/v1/connections", "metrics"][draw % 3];
            let mut answer = agent.get(format!("{url}/{route}")).call().unwrap();
            assert_eq!(answer.status(), 200);
            answer.body_mut().read_to_vec().unwrap();
        }
    }
    mine
}

#[test]
fn a_crowd_of_clients_leaves_a_legal_plan_that_the_chip_truly_holds() {
    let (folder, requests) = (
        calibrated_folder(),
        from_environment("SYNFAB_REQUESTS", 1000),
    );
    let options = Options {
        http: ([127, 0, 0, 1], 0).into(),
        scpi: None,
        access: Access {
            token: None,
            hosts: Vec::new(),
        },
        policy: TRACKING,
        sim_speed: 1.0,
    };
    let (target, (sender, opened)) = (target(folder.path()), mpsc::channel());
    let worker = std::thread::spawn(move || {
        let daemon = Daemon::open(target, options).unwrap();
        let scene = Scene {
            service: daemon.service.clone(),
            sim: daemon.session.sim.clone().unwrap(),
        };
        sender.send((scene, daemon.addresses.http.clone())).unwrap();
        daemon.run()
    });
    let (scene, url) = opened.recv().unwrap();
    let until = |done: fn(&crate::daemon::state::State) -> bool| {
        block_on(scene.service.until(|state| done(state).then_some(Ok(())))).unwrap();
        scene.assert_ready();
    };
    until(|state| state.phase != Phase::Busy);

    let held: BTreeSet<u64> = std::thread::scope(|scope| {
        let url = &url;
        let start = |seed| scope.spawn(move || client(url, seed, requests / CLIENTS));
        let clients: Vec<_> = (0..CLIENTS).map(start).collect();
        clients
            .into_iter()
            .flat_map(|client| client.join().unwrap())
            .collect()
    });
    until(|state| {
        state
            .views()
            .iter()
            .all(|connection| connection.state != ConnectionState::Tuning)
    });

    let connections = scene.service.state().views();
    assert!(!held.is_empty());
    assert_eq!(
        BTreeSet::from_iter(connections.iter().map(|connection| connection.id)),
        held
    );
    assert!(
        connections
            .iter()
            .all(|connection| connection.state == ConnectionState::Connected),
        "{connections:?}"
    );
    scene.assert_legal_and_true();
    let gap_db = scene.worst_gap_db();
    let granted = scene.service.state().saved.last_id;
    println!(
        "{requests} requests, {granted} connections granted, {} left, worst true gap {gap_db:.2} dB",
        held.len()
    );
    assert!(gap_db < 1.0);
    scene.service.quit();
    worker.join().unwrap().unwrap();
}
