//! The file of a wire log: one line that says what was recorded, then the drivers' entries.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use synfab_drivers::{Recorder, Replay};

use crate::failure::{Failure, Outcome};

const VERSION: u32 = 1;
/// Well above the longest reply, a trace in which each byte takes six characters.
const MAX_LINE_BYTES: u64 = 256 << 20;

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
    let mut log = File::create_new(file).map_err(|cause| match cause.kind() {
        ErrorKind::AlreadyExists => Failure::in_file(file, "exists; name a new file for the log"),
        _ => Failure::cannot_write(file, cause),
    })?;
    (log.write_all(line.as_bytes())).map_err(|cause| Failure::cannot_write(file, cause))?;
    Ok(Recorder::new(log))
}

/// The whole lines that are not blank, with their numbers. A full disk can cut the last anywhere.
fn lines(file: &Path) -> Outcome<impl Iterator<Item = (usize, io::Result<String>)> + use<>> {
    let unreadable = |cause| Failure::in_file(file, cause);
    if !file.metadata().map_err(unreadable)?.is_file() {
        return Err(Failure::in_file(file, "a wire log is an ordinary file"));
    }
    let mut reader = BufReader::new(File::open(file).map_err(unreadable)?);
    let mut read = move || {
        let mut line = Vec::new();
        let length = (&mut reader)
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut line)?;
        if length as u64 == MAX_LINE_BYTES {
            let cause = format!("the line is longer than {} MB", MAX_LINE_BYTES >> 20);
            return Err(io::Error::other(cause));
        }
        let not_utf8 =
            |_| io::Error::other("a wire log is UTF-8, and this is not; was it saved anew?");
        (line
            .ends_with(b"\n")
            .then(|| String::from_utf8(line).map_err(not_utf8)))
        .transpose()
    };
    let numbered = (1..).zip(std::iter::from_fn(move || read().transpose()));
    Ok(numbered.filter(|(_, line)| !line.as_ref().is_ok_and(|line| line.trim().is_empty())))
}

/// Reads the log twice, a line at a time: to check it, and as the replay goes on.
pub fn read(file: &Path) -> Outcome<(Header, Replay)> {
    let mut unreadable = None;
    let mut checked = lines(file)?.map_while(|(number, line)| {
        let note = |cause| unreadable = Some(Failure::at_line(file, number, cause));
        Some((number, line.map_err(note).ok()?))
    });
    let header = checked.next().and_then(|(_, line)| {
        serde_json::from_str::<Header>(line.trim_start_matches('\u{feff}')).ok()
    });
    let known = header
        .as_ref()
        .is_some_and(|header| header.synfab_wire_log == VERSION);
    let sound = Replay::check(checked.take(if known { usize::MAX } else { 0 }));
    unreadable.map_or(Ok(()), Err)?;
    let header =
        header.ok_or_else(|| Failure::at_line(file, 1, "this is not the start of a wire log"))?;
    if header.synfab_wire_log != VERSION {
        let cause = format!("this synfab replays only wire logs of version {VERSION}");
        return Err(Failure::at_line(file, 1, cause));
    }
    if header.synfab != env!("CARGO_PKG_VERSION") {
        let version = header.synfab.escape_debug();
        tracing::warn!("the log is from synfab {version}, which may have sent other commands");
    }
    sound.map_err(|(line, cause)| Failure::at_line(file, line, cause))?;
    let entries = lines(file)?.skip(1);
    let replay = Replay::new(entries.map_while(|(number, line)| Some((number, line.ok()?))));
    Ok((header, replay))
}
