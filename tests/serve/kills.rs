//! A daemon that is killed while it stops. `SYNFAB_KILLS=100` gives the full count.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use super::common::served::Served;
use super::common::{Folder, kills_wanted};
use super::{Daemon, exchange};

#[test]
fn a_daemon_that_is_killed_during_a_stop_stays_stopped_and_finishes_it() {
    let (folder, mut random) = (Folder::new(), ChaCha8Rng::seed_from_u64(1));
    let served = Served::start(&folder, &["--profile", "fabric-2"]);
    folder.json(&["calibrate", "--profile", "served.yaml"]);
    served.write_slow_profile(&folder);
    let start = || Daemon::start(&folder, &["--profile", "slow.yaml"]);
    let (kills, mut cut_short) = (kills_wanted().div_ceil(5), 0);
    let mut daemon = start();
    for kill in 0..kills {
        daemon.wait_until_ready();
        daemon.until("status", |status| {
            status["outputs"]["heater_mw"].as_f64() > Some(30.0)
        });
        // Its answer would come only once the bench is off.
        let (url, host) = (daemon.url.clone(), daemon.url[7..].to_owned());
        let stop = std::thread::spawn(move || {
            let empty = "Content-Type: application/json\r\nContent-Length: 0";
            let head = format!("Host: {host}\r\nConnection: close\r\n{empty}");
            exchange(
                &url,
                &format!("POST /api/v1/stop HTTP/1.1\r\n{head}\r\n\r\n"),
            )
        });
        daemon.until("status", |status| status["ready"] == false);
        let delay_ms = if kill == 0 {
            0
        } else {
            random.random_range(0..300)
        };
        std::thread::sleep(Duration::from_millis(delay_ms));
        drop(daemon);
        stop.join().unwrap();
        cut_short += usize::from(!served.reads_off(&folder));

        daemon = start();
        let halted = daemon.until("status", |status| status["phase"] != "stopping");
        assert_eq!(halted["phase"], "stopped", "{halted}");
        drop(daemon);
        assert!(served.reads_off(&folder));
        daemon = start();
        daemon.until("status", |status| status["phase"] == "stopped");
        daemon.ask("POST", "resume", Value::Null, 200);
    }
    daemon.wait_until_ready();
    assert_eq!(daemon.terminate(), Some(0));
    assert_eq!(served.stop()["breaches"], Value::Array(Vec::new()));
    println!("{kills} kills of a daemon that was stopping, {cut_short} with an output still on");
    assert!(cut_short > 0);
}
