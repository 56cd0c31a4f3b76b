//! `synfab sim` in a process of its own.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::Value;

use super::Folder;

/// Its profile is `served.yaml` in the folder.
pub struct Served {
    process: Child,
    lines: Lines<BufReader<ChildStdout>>,
    instruments: Value,
}

impl Served {
    pub fn start(folder: &Folder, options: &[&str]) -> Self {
        let args = [&["sim", "--json", "--profile-out", "served.yaml"], options].concat();
        let mut command = folder.command(&args);
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let mut served = Self {
            process,
            lines,
            instruments: Value::Null,
        };
        served.instruments = served.next_document()["instruments"].take();
        served
    }

    fn next_document(&mut self) -> Value {
        serde_json::from_str(&self.lines.next().unwrap().unwrap()).unwrap()
    }

    pub fn address(&self, role: &str) -> &str {
        self.instruments[role].as_str().unwrap()
    }

    /// Writes `slow.yaml`, with which the heaters take about half a second to reach zero.
    pub fn write_slow_profile(&self, folder: &Folder) {
        let slowed = |line: &str| match line.split_once("heater_slew_mw_per_s:") {
            Some((indent, _)) => format!("{indent}heater_slew_mw_per_s: 100\n"),
            None => format!("{line}\n"),
        };
        let profile = folder.read("served.yaml");
        folder.write("slow.yaml", String::from_iter(profile.lines().map(slowed)));
    }

    /// Whether `synfab check` finds every output off.
    pub fn reads_off(&self, folder: &Folder) -> bool {
        let checked = folder.json(&["check", "--profile", "served.yaml"]);
        let found = checked["instruments"].as_array().unwrap();
        let off = [
            ("awg", "output off"),
            ("laser", "output off"),
            ("heaters", "0 of"),
        ];
        off.into_iter().all(|(role, state)| {
            let of_role = found.iter().find(|it| it["role"] == role).unwrap();
            of_role["state"].as_str().unwrap().starts_with(state)
        })
    }

    /// Stops it, and gives what the chip went through and whether its outputs were off.
    pub fn stop(mut self) -> Value {
        signal(&self.process, "TERM");
        self.next_document()["watchdog"].take()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// `name` is such as `INT` or `TERM`.
pub fn signal(process: &Child, name: &str) {
    // The shell's own `kill`, since a small system has no other.
    let kill = format!("kill -{name} {}", process.id());
    let status = Command::new("sh").args(["-c", &kill]).status().unwrap();
    assert!(status.success());
}
