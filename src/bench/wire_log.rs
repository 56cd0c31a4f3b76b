//! The file of a wire log: one line that says what was recorded, then the drivers' entries.

use std::io::{ErrorKind, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use synfab_drivers::{Recorder, Replay};

use crate::failure::{Failure, Outcome};

const VERSION: u32 = 1;
const LARGEST_BYTES: u64 = 2 << 30;

#[derive(Debug, Serialize, Deserialize)]
pub struct Header {
    synfab_wire_log: u32,
    synfab: String,
    /// The command line, for whoever replays it.
    arguments: Vec<String>,
    /// Of the simulated chip, if the bench was not real.
    pub seed: Option<u64>,
    pub profile: String,
}

pub fn create(file: &Path, profile: &str, seed: Option<u64>) -> Outcome<Recorder> {
    let arguments = std::env::args_os().skip(1);
    let header = Header {
        synfab_wire_log: VERSION,
        synfab: env!("CARGO_PKG_VERSION").to_owned(),
        arguments: arguments.map(|it| it.to_string_lossy().into()).collect(),
        seed,
        profile: profile.to_owned(),
    };
    let line = serde_json::to_string(&header).map_err(Failure::job)? + "\n";
    // The log of a rare failure cannot be made again.
    let mut log = std::fs::File::create_new(file).map_err(|cause| match cause.kind() {
        ErrorKind::AlreadyExists => Failure::in_file(file, "exists; name a new file for the log"),
        _ => Failure::cannot_write(file, cause),
    })?;
    (log.write_all(line.as_bytes())).map_err(|cause| Failure::cannot_write(file, cause))?;
    Ok(Recorder::new(log))
}

pub fn read(file: &Path) -> Outcome<(Header, Replay)> {
    let unreadable = |cause| Failure::in_file(file, cause);
    let metadata = file.metadata().map_err(unreadable)?;
    if !metadata.is_file() || metadata.len() > LARGEST_BYTES {
        return Err(Failure::in_file(
            file,
            "a wire log is a file of at most 2 GB",
        ));
    }
    let bytes = std::fs::read(file).map_err(unreadable)?;
    // A full disk can cut the last line anywhere.
    let whole = bytes.iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
    let text = str::from_utf8(&bytes[..whole]).map_err(|_| {
        Failure::in_file(
            file,
            "a wire log is UTF-8, and this is not; was it saved anew?",
        )
    })?;
    let mut lines = (1..).zip(text.trim_start_matches('\u{feff}').lines());
    let header: Header = (lines.next())
        .and_then(|(_, line)| serde_json::from_str(line).ok())
        .ok_or_else(|| Failure::at_line(file, 1, "this is not the start of a wire log"))?;
    if header.synfab_wire_log != VERSION {
        let cause = format!("this synfab replays only wire logs of version {VERSION}");
        return Err(Failure::at_line(file, 1, cause));
    }
    if header.synfab != env!("CARGO_PKG_VERSION") {
        let version = header.synfab.escape_debug();
        tracing::warn!("the log is from synfab {version}, which may have sent other commands");
    }
    let replay = Replay::new(lines.filter(|(_, line)| !line.trim().is_empty()));
    let replay = replay.map_err(|(line, cause)| Failure::at_line(file, line, cause))?;
    Ok((header, replay))
}
