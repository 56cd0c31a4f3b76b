//! The one reader of files that people type or save.

mod decode;
mod document;
mod number;
mod split;
mod table;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use crate::failure::{Failure, Outcome};
pub use decode::decode;
pub use document::{document_error, parse_document, refuse_near_misses};
pub use number::parse as parse_number;
pub use split::{DELIMITERS, cells};
pub use table::{Layout, MAX_ROWS, Row, Table, is_comment, is_named};

/// Above the largest export, which is a CSV of about 1.1 GB.
const MAX_MEGABYTES: u64 = 2048;
/// A pipe does not tell its size, and may never end.
const MAX_PIPED_MEGABYTES: u64 = 64;

/// The file's text, with every line ending in LF.
pub fn read(file: &Path) -> Outcome<String> {
    decode(file, read_bytes(file, MAX_MEGABYTES)?)
}

pub fn read_bytes(file: &Path, most_megabytes: u64) -> Outcome<Vec<u8>> {
    let unreadable = |cause| Failure::in_file(file, cause);
    let open = File::open(file).map_err(unreadable)?;
    let metadata = open.metadata().map_err(unreadable)?;
    let most_megabytes = match metadata.is_file() {
        true => most_megabytes,
        false => most_megabytes.min(MAX_PIPED_MEGABYTES),
    };
    let (most, mut bytes) = (most_megabytes << 20, Vec::new());
    if metadata.len() <= most {
        let room = bytes.try_reserve_exact(metadata.len() as usize + 1);
        room.map_err(|_| Failure::in_file(file, "the file does not fit into memory"))?;
        (open.take(most + 1).read_to_end(&mut bytes)).map_err(unreadable)?;
    }
    if metadata.len().max(bytes.len() as u64) > most {
        let cause = format!("the file is larger than {most_megabytes} MB");
        return Err(Failure::in_file(file, cause));
    }
    Ok(bytes)
}

/// Whether `word` is probably a slip of the hand for `name`.
fn is_near(word: &str, name: &str) -> bool {
    let slips = if name.len() < 8 { 1 } else { 2 };
    word.len().abs_diff(name.len()) <= slips
        && strsim::osa_distance(&word.to_lowercase(), name) <= slips
}

/// Writes the whole file or leaves what was there.
pub fn write(file: &Path, contents: impl AsRef<[u8]>) -> Outcome {
    replace(file, contents.as_ref()).map_err(|cause| Failure::cannot_write(file, cause))
}

fn replace(file: &Path, contents: &[u8]) -> io::Result<()> {
    let old = file.metadata().ok();
    // A pipe or a device cannot be replaced by renaming.
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return std::fs::write(file, contents);
    }
    // A link keeps pointing at its file.
    let target = file.canonicalize().or_else(|_| std::path::absolute(file))?;
    let mut draft = tempfile::Builder::new()
        .prefix(".synfab-")
        .make_in(target.parent().unwrap_or(&target), |path| {
            File::create_new(path)
        })?;
    if let Some(old) = old {
        if old.permissions().readonly() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        draft.as_file().set_permissions(old.permissions())?;
    }
    draft.write_all(contents)?;
    draft.as_file().sync_all()?;
    draft.persist(target)?;
    Ok(())
}

/// A piece of a user's file, made short and harmless for an error message.
pub fn quote(text: &str) -> String {
    let printable = |letter: char| if letter.is_control() { '?' } else { letter };
    let shown: String = text.chars().take(40).map(printable).collect();
    let cut = if text.chars().nth(40).is_some() {
        "…"
    } else {
        ""
    };
    format!("`{shown}{cut}`")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writing_replaces_the_file_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("out.csv");
        write(&file, "a long first text").unwrap();
        write(&file, "second").unwrap();
        assert_eq!(read(&file).unwrap(), "second");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
        assert!(write(&folder.path().join("absent/out.csv"), "x").is_err());
    }

    #[cfg(unix)]
    #[test]
    fn writing_keeps_links_and_permissions() {
        use std::os::unix::fs::{PermissionsExt, symlink};
        let folder = tempfile::tempdir().unwrap();
        let [file, link] = ["file", "link"].map(|name| folder.path().join(name));
        let set_mode = |mode| std::fs::set_permissions(&file, PermissionsExt::from_mode(mode));
        write(&file, "old").unwrap();
        set_mode(0o640).unwrap();
        symlink(&file, &link).unwrap();
        write(&link, "new").unwrap();
        assert!(link.is_symlink());
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o640);
        set_mode(0o440).unwrap();
        assert!(write(&file, "newer").is_err());
        assert_eq!(read(&file).unwrap(), "new");
    }
}
