//! Runs the program as a user would, in a folder of its own.

// Each test file uses a part of this.
#![allow(dead_code)]

pub mod served;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub struct Folder(tempfile::TempDir);

/// What a finished command left.
#[derive(Debug)]
pub struct Ended {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_synfab"));
        command.args(args).current_dir(self.0.path());
        command
    }

    pub fn run(&self, args: &[&str]) -> Ended {
        let output = self.command(args).output().unwrap();
        Ended {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    /// The `--json` document of a command that must succeed.
    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        let ended = self.run(&[args, &["--json"]].concat());
        assert_eq!(ended.status, Some(0), "{args:?}: {}", ended.stderr);
        serde_json::from_str(&ended.stdout).unwrap()
    }

    /// Asserts that the command ends with `status`, and that its error holds all of `words`.
    #[track_caller]
    pub fn fails(&self, args: &[&str], status: i32, words: &[&str]) {
        let ended = self.run(args);
        assert_eq!(ended.status, Some(status), "{args:?}: {}", ended.stderr);
        for word in words {
            assert!(ended.stderr.contains(word), "no `{word}`: {}", ended.stderr);
        }
    }
}

/// How many runs the kill campaign kills. It kills a fifth as many of each kind of stop.
pub fn kills_wanted() -> usize {
    std::env::var("SYNFAB_KILLS").map_or(6, |count| count.parse().unwrap())
}

/// A file under `tests/data`.
pub fn data(name: &str) -> String {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data");
    tests.join(name).to_str().unwrap().to_owned()
}
