//! One program at a time on a bench. The system frees these locks however their holder ends.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use synfab_drivers::{Address, Instruments};

use crate::failure::{Failure, Outcome};

#[derive(Debug, Default)]
pub struct Lock {
    _files: Vec<File>,
}

impl Lock {
    /// Locks each address for all users of this computer.
    pub fn on_instruments(instruments: &Instruments, holder: &str) -> Outcome<Self> {
        // Not $TMPDIR, which two users need not share.
        let folder = match cfg!(unix) {
            true => PathBuf::from("/tmp"),
            false => std::env::temp_dir(),
        };
        let (mut names, mut files) = (Vec::new(), Vec::new());
        for (role, it) in instruments.iter() {
            if let Ok(name) = it.address.parse().map(file_name)
                && !names.contains(&name)
            {
                let what = format!("the bench's {role}, at {},", it.address);
                files.push(take(&folder.join(&name), &what, holder)?);
                names.push(name);
            }
        }
        Ok(Self { _files: files })
    }

    pub fn on_simulated(data: &Path, seed: u64, holder: &str) -> Outcome<Self> {
        std::fs::create_dir_all(data).map_err(|cause| Failure::cannot_write(data, cause))?;
        let what = format!("simulated chip {seed} of {}", data.display());
        let file = take(&data.join(format!("sim-{seed}.lock")), &what, holder)?;
        Ok(Self { _files: vec![file] })
    }
}

/// The same for the usual spellings of one address.
fn file_name(address: Address) -> String {
    let name = match address {
        Address::Socket { host, port } if host == "localhost" => format!("127.0.0.1:{port}"),
        Address::Socket { host, port } => format!("{host}:{port}"),
        Address::Serial(path) => match std::fs::canonicalize(&path) {
            Ok(device) => device.display().to_string(),
            Err(_) => path,
        },
        Address::Visa(resource) => resource.to_lowercase(),
    };
    let plain = name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "_");
    format!("synfab-{}.lock", &plain[plain.len().saturating_sub(200)..])
}

fn open(path: &Path) -> std::io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true);
    match options.clone().create_new(true).open(path) {
        Ok(file) => {
            // Whoever uses the bench next must be able to write their name here. A file system
            // without permissions lets them anyway.
            #[cfg(unix)]
            let _ = file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
            Ok(file)
        }
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
            match path.symlink_metadata()?.is_file() {
                true => options.open(path),
                false => Err(std::io::Error::other("it is not a plain file")),
            }
        }
        Err(cause) => Err(cause),
    }
}

fn take(path: &Path, what: &str, holder: &str) -> Outcome<File> {
    let mut file = open(path).map_err(|cause| Failure::cannot_write(path, cause))?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::Error(cause)) => return Err(Failure::cannot_write(path, cause)),
        Err(TryLockError::WouldBlock) => {
            let mut other = String::new();
            let read = file.take(200).read_to_string(&mut other);
            if read.is_err() || other.is_empty() || other.contains(char::is_control) {
                other = "another synfab".to_owned();
            }
            return Err(Failure::refused(format!(
                "{what} is in use by {other}; wait for it, or stop it"
            )));
        }
    }
    let user = std::env::var("USER").map_or(String::new(), |user| format!(" of {user}"));
    let name = format!("{holder} (process {}{user})", std::process::id());
    // The name is a courtesy: a full disk must not keep anyone from turning the bench off.
    let _ = (file.set_len(0)).and_then(|()| file.write_all(name.as_bytes()));
    Ok(file)
}
