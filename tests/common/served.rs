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
