//! `synfab serve`, through its ports and the command line.

mod access;
#[path = "../common/mod.rs"]
mod common;
#[cfg(unix)]
mod kills;
#[cfg(unix)]
mod signals;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use common::Folder;
use common::served::{Served, signal};
use serde_json::{Value, json};

/// Only so that a test that fails does not hang.
const PATIENCE: Duration = Duration::from_secs(600);

/// A folder in which simulated chip 1 has been calibrated. All tests share that work.
fn calibrated() -> Folder {
    static STORE: OnceLock<Vec<u8>> = OnceLock::new();
    let store = STORE.get_or_init(|| {
        let folder = Folder::new();
        folder.json(&["calibrate", "--sim"]);
        std::fs::read(folder.path("synfab-data/synfab.db")).unwrap()
    });
    let folder = Folder::new();
    std::fs::create_dir(folder.path("synfab-data")).unwrap();
    folder.write("synfab-data/synfab.db", store);
    folder
}

struct Daemon {
    process: Child,
    url: String,
    scpi: String,
}

impl Daemon {
    fn start(folder: &Folder, options: &[&str]) -> Self {
        let args = [
            &[
                "serve",
                "--json",
                "--listen",
                "127.0.0.1:0",
                "--scpi",
                "127.0.0.1:0",
            ],
            options,
        ];
        let log = std::fs::File::create(folder.path("log")).unwrap();
        let mut command = folder.command(&args.concat());
        command.env_remove("SYNFAB_TOKEN");
        let mut process = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        let first: Value =
            serde_json::from_str(&line).unwrap_or_else(|_| panic!("{}", folder.read("log")));
        let [url, scpi] = ["http", "scpi"].map(|key| first[key].as_str().unwrap().to_owned());
        Self { process, url, scpi }
    }

    fn ready(folder: &Folder) -> Self {
        let daemon = Self::start(folder, &["--sim"]);
        daemon.wait_until_ready();
        daemon
    }

    fn wait_until_ready(&self) {
        let status = self.until("status", |status| status["phase"] != "busy");
        assert_eq!(status["ready"], true, "{status}");
    }

    fn socket(address: &str) -> TcpStream {
        let stream = TcpStream::connect(address.trim_start_matches("http://")).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// The status and the body. `headers` go before, and a `Host` in place of, the usual ones.
    fn send(&self, line: &str, headers: &str, body: &str) -> (u16, Value) {
        let mut head = format!(
            "{line} HTTP/1.1\r\n{headers}Connection: close\r\nContent-Length: {}\r\n",
            body.len()
        );
        for (name, usual) in [
            ("Host", &self.url[7..]),
            ("Content-Type", "application/json"),
        ] {
            if !headers.contains(name) {
                head += &format!("{name}: {usual}\r\n");
            }
        }
        let answer = exchange(&self.url, &format!("{head}\r\n{body}"));
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        (
            head[9..12].parse().unwrap(),
            serde_json::from_str(body).unwrap_or(body.into()),
        )
    }

    #[track_caller]
    fn ask(&self, method: &str, route: &str, body: Value, wanted: u16) -> Value {
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };
        let (status, answer) = self.send(&format!("{method} /api/v1/{route}"), "", &body);
        assert_eq!(status, wanted, "{method} {route}: {answer}");
        assert!(status < 400 || answer["reason"].is_string(), "{answer}");
        answer
    }

    #[track_caller]
    fn get(&self, route: &str) -> Value {
        self.ask("GET", route, Value::Null, 200)
    }

    fn until(&self, route: &str, done: impl Fn(&Value) -> bool) -> Value {
        let began = Instant::now();
        loop {
            let answer = self.get(route);
            if done(&answer) {
                return answer;
            }
            assert!(began.elapsed() < PATIENCE, "{answer}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    #[track_caller]
    fn connect(&self, input: u8, output: u8, channel: u8) -> Value {
        let link = self.ask(
            "POST",
            "connections?wait=true",
            ends(input, output, channel),
            201,
        );
        assert_eq!(link["state"], "connected", "{link}");
        link
    }

    #[track_caller]
    fn job(&self, work: Value) -> Value {
        let mut job = self.ask("POST", "jobs?wait=true", work, 202);
        assert_eq!(job["state"], "done", "{job}");
        job["result"].take()
    }

    fn terminate(mut self) -> Option<i32> {
        signal(&self.process, "TERM");
        self.process.wait().unwrap().code()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// All that comes back. A daemon that refuses may close the connection before it has read all.
fn exchange(address: &str, text: &str) -> String {
    let (mut stream, mut answer) = (Daemon::socket(address), Vec::new());
    let _ = stream.write_all(text.as_bytes());
    if !address.starts_with("http") {
        let _ = stream.shutdown(std::net::Shutdown::Write);
    }
    let _ = stream.read_to_end(&mut answer);
    String::from_utf8(answer).unwrap()
}

fn ends(input: u8, output: u8, channel: u8) -> Value {
    json!({ "input": input, "output": output, "channel": channel })
}

fn way(link: &Value) -> [&Value; 3] {
    ["id", "output_channel", "states"].map(|key| &link[key])
}

#[test]
fn connections_are_added_refused_removed_and_survive_a_kill() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let (first, second) = (daemon.connect(1, 4, 2), daemon.connect(2, 7, 5));
    let gap_db = first["measured_db"].as_f64().unwrap() - first["predicted_db"].as_f64().unwrap();
    assert!(gap_db.abs() < 1.0);
    // A broadband switch sends all of an input's channels one way.
    let refusal = daemon.ask("POST", "connections", ends(1, 5, 3), 409);
    assert_eq!(refusal["conflicts_with"], json!([first["id"]]));
    let again = json!({ "input": 1.0, "output": 4.0, "channel": 2.0 });
    daemon.ask("POST", "connections", again, 409);
    let last = daemon.connect(3, 1, 1);
    let route = format!("connections/{}", last["id"]);
    daemon.ask("DELETE", &route, Value::Null, 204);
    daemon.ask("DELETE", &route, Value::Null, 404);
    let holder = ["synfab serve", &daemon.url];
    folder.fails(&["run", "--sim"], 1, &holder);
    folder.fails(
        &["serve", "--sim", "--listen", &daemon.url[7..]],
        1,
        &holder,
    );

    drop(daemon);
    let daemon = Daemon::ready(&folder);
    for link in [first, second] {
        let back = daemon.get(&format!("connections/{}?wait=true", link["id"]));
        assert_eq!(
            (way(&back), &back["state"]),
            (way(&link), &json!("connected"))
        );
    }
    assert_eq!(daemon.get("connections").as_array().unwrap().len(), 2);
    assert!(daemon.connect(3, 1, 1)["id"].as_u64() > last["id"].as_u64());
}

#[test]
fn a_connection_may_name_its_output_channel() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let named =
        |channel| json!({ "input": 1, "output": 4, "channel": 2, "output_channel": channel });
    daemon.ask("POST", "connections", named(9), 400);
    daemon.ask("POST", "connections", named(8), 409);
    let added = daemon.ask("POST", "connections?wait=True", named(2), 201);
    assert_eq!(
        (&added["output_channel"], &added["state"]),
        (&json!(2), &json!("connected"))
    );
    let lines = "CONN:ADD? 2,7,1,8\nCONN:ADD? 2,7,5,5,MOVE\nCONN:ADD 3,1\nSYST:ERR:COUN?\n";
    assert_eq!(exchange(&daemon.scpi, lines), "0,0\n2,5\n2\n");
}

#[test]
fn a_stop_claims_only_what_it_confirmed() {
    let folder = Folder::new();
    let served = Served::start(&folder, &["--profile", "single-ring"]);
    let daemon = Daemon::start(&folder, &["--profile", "served.yaml"]);
    daemon.wait_until_ready();
    drop(served);
    let ended = folder.run(&["off", "--json", "--daemon", &daemon.url]);
    let told: Value = serde_json::from_str(&ended.stdout).unwrap();
    assert_eq!((ended.status, &told["safe"]), (Some(1), &json!(false)));
    assert_eq!(
        (&told["off"], &told["problems"][0]["role"]),
        (&json!([]), &json!("awg"))
    );
}

#[test]
fn a_job_that_would_disturb_is_refused_or_waits_or_is_allowed() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let link = daemon.connect(1, 4, 2);
    let route = format!("connections/{}", link["id"]);
    for kind in ["calibrate", "measure", "run"] {
        daemon.ask("POST", "jobs", json!({ "kind": kind }), 409);
    }
    let waits = json!({ "kind": "calibrate", "if_live": "wait" });
    let waiting = format!(
        "jobs/{}",
        daemon.ask("POST", "jobs", waits.clone(), 202)["id"]
    );

    // Those behind it go ahead.
    let checked = daemon.job(json!({ "kind": "check" }));
    assert!(checked["connections"][0]["measured_at_s"].as_f64() > link["measured_at_s"].as_f64());
    let checks = checked["calibrations"].as_array().unwrap();
    assert_eq!(checks.len(), 8);
    assert!(
        checks
            .iter()
            .all(|it| it["stale"].is_null() && it["check_age_s"].is_number()),
        "{checked}"
    );
    let designed = daemon.job(json!({ "kind": "design" }));
    assert!(
        designed["designed"]["blocking"].as_f64() < designed["with_rf_off"]["blocking"].as_f64()
    );
    let measured = daemon
        .job(json!({ "kind": "measure", "settings": { "rings": [2] }, "if_live": "disturb" }));
    assert_eq!(measured["rings"][0]["waveguide"], 2);
    let back = daemon.get(&format!("{route}?wait=true"));
    assert_eq!(
        (way(&back), &back["state"]),
        (way(&link), &json!("connected"))
    );
    assert_eq!(daemon.get(&waiting)["state"], "queued");

    let more: Vec<_> = (1..32)
        .map(|_| daemon.ask("POST", "jobs", waits.clone(), 202))
        .collect();
    daemon.ask("POST", "jobs", waits, 429);
    for job in more {
        let cancelled = daemon.ask("DELETE", &format!("jobs/{}", job["id"]), Value::Null, 200);
        assert_eq!(cancelled["state"], "cancelled");
    }
    daemon.ask("DELETE", &route, Value::Null, 204);
    assert_eq!(daemon.get(&format!("{waiting}?wait=true"))["state"], "done");
}

#[test]
fn a_drive_that_a_job_applied_outlasts_a_restart() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let before = daemon.get("matrices");
    // Both can reach output 1 only if one of them changes its channel.
    let requests = json!([ends(1, 1, 8), ends(2, 2, 8), ends(1, 1, 7)]);
    daemon.job(json!({ "kind": "design", "apply": true, "requests": requests }));
    let applied = daemon.get("matrices");
    assert_ne!(applied, before);
    assert_eq!(daemon.terminate(), Some(0));
    assert_eq!(Daemon::ready(&folder).get("matrices"), applied);
}

fn start_long_job(daemon: &Daemon) -> String {
    let work = json!({ "kind": "calibrate", "all": true, "if_live": "disturb" });
    let route = format!("jobs/{}", daemon.ask("POST", "jobs", work, 202)["id"]);
    daemon.until(&route, |job| {
        job["progress"]["readings"].as_u64() > Some(10)
    });
    route
}

#[test]
fn a_cancelled_job_keeps_its_readings_and_gives_the_connections_back() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let link = daemon.connect(1, 4, 2);
    let job = start_long_job(&daemon);
    daemon.ask("POST", "connections", ends(2, 7, 5), 503);
    let job = daemon.ask("DELETE", &format!("{job}?wait=true"), Value::Null, 200);
    assert_eq!(job["state"], "cancelled");
    assert_eq!(
        daemon.get(&format!("connections/{}?wait=true", link["id"]))["state"],
        "connected"
    );
    let runs = daemon.get("runs");
    let run = runs
        .as_array()
        .unwrap()
        .iter()
        .find(|run| run["id"] == job["run"])
        .unwrap();
    assert!(
        run["status"] == "stopped" && run["readings"].as_u64() > Some(10),
        "{run}"
    );
}

#[test]
fn a_stop_goes_ahead_of_the_queue_and_lasts_until_resume() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    daemon.connect(1, 4, 2);
    let running = start_long_job(&daemon);
    let queued = format!(
        "jobs/{}",
        daemon.ask("POST", "jobs", json!({ "kind": "check" }), 202)["id"]
    );
    assert_eq!(
        daemon.ask("POST", "stop", Value::Null, 200)["phase"],
        "stopped"
    );
    for job in [running, queued] {
        assert_eq!(daemon.get(&job)["state"], "cancelled");
    }
    assert_eq!(daemon.get("connections")[0]["state"], "failed");
    daemon.ask("POST", "connections", ends(2, 7, 5), 503);
    daemon.ask("POST", "jobs", json!({ "kind": "run" }), 503);

    drop(daemon);
    let daemon = Daemon::start(&folder, &["--sim"]);
    daemon.until("status", |status| status["phase"] == "stopped");
    daemon.ask("POST", "resume", Value::Null, 200);
    daemon.wait_until_ready();
    assert_eq!(daemon.get("connections/1?wait=true")["state"], "connected");
    daemon.ask("POST", "resume", Value::Null, 409);
}

#[test]
fn sigterm_and_a_stop_each_leave_instruments_on_a_wire_off() {
    for by_signal in [true, false] {
        let folder = Folder::new();
        let served = Served::start(&folder, &[]);
        let daemon = Daemon::start(&folder, &["--profile", "served.yaml"]);
        daemon.until("jobs/1", |job| {
            job["progress"]["readings"].as_u64() > Some(10)
        });
        if by_signal {
            assert_eq!(daemon.terminate(), Some(0));
        } else {
            assert_eq!(folder.json(&["off", "--daemon", &daemon.url])["safe"], true);
            drop(daemon);
        }
        let seen = served.stop();
        assert!(
            seen["total_peak_mw"].as_f64() > Some(100.0)
                && seen["laser_peak_mw"].as_f64() > Some(1.0)
        );
        assert!(
            ["rf_off", "laser_off", "heaters_off"]
                .iter()
                .all(|key| seen[key] == true),
            "{seen}"
        );
    }
}

#[test]
fn the_command_line_sends_its_bench_commands() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let with = |args: &[&'static str]| [args, &["--daemon", &daemon.url]].concat();
    assert_eq!(folder.json(&with(&["check"]))["ok"], true);
    assert_eq!(
        folder.json(&with(&["measure", "--rings", "3"]))["rings"][0]["waveguide"],
        3
    );
    folder.fails(&with(&["measure", "--rings", "9"]), 2, &["9"]);
    folder.write("requests.csv", "input,output,channel\n1,4,2\n2,7,5\n");
    let result = folder.json(&with(&["run", "--requests", "requests.csv"]));
    assert_eq!(result["plan"]["established"], 2);
    assert_eq!(daemon.get("connections")[1]["output"], 7);
    let report = daemon.get(&format!("runs/{}/report", result["run"]));
    assert!(report.as_str().unwrap().contains("Established 2 of 2"));

    folder.fails(&with(&["calibrate"]), 1, &["live connections", "--if-live"]);
    let redone = folder.run(&with(&["calibrate", "resonances", "--if-live", "disturb"]));
    assert!(
        redone.stdout.contains("Calibrated: resonances\n"),
        "{redone:?}"
    );
    folder.fails(&with(&["run", "--sim"]), 2, &["--daemon", "--sim"]);
    folder.fails(
        &with(&["run", "--sim-faults", "1"]),
        2,
        &["--daemon", "--sim-faults"],
    );
}

#[test]
fn a_single_ring_is_served_without_connections() {
    let folder = Folder::new();
    let daemon = Daemon::start(&folder, &["--sim", "--profile", "single-ring"]);
    daemon.wait_until_ready();
    daemon.ask("POST", "connections", ends(1, 1, 1), 409);
    let checked = daemon.job(json!({ "kind": "check" }));
    assert!(
        checked["calibrations"]
            .as_array()
            .unwrap()
            .iter()
            .all(|it| it["stale"].is_null()),
        "{checked}"
    );
    assert_eq!(daemon.get("matrices").as_array().unwrap().len(), 1);
}
