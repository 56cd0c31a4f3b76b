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
pub use document::{document_error, parse_document};
pub use number::parse as parse_number;
pub use split::{DELIMITERS, cells};
pub use table::{Layout, Row, Table};

const MAX_MEGABYTES: u64 = 32;

/// The file's text, with every line ending in LF.
pub fn read(file: &Path) -> Outcome<String> {
    let mut bytes = Vec::new();
    File::open(file)
        .and_then(|open| open.take((MAX_MEGABYTES << 20) + 1).read_to_end(&mut bytes))
        .map_err(|cause| Failure::in_file(file, cause))?;
    if bytes.len() as u64 > MAX_MEGABYTES << 20 {
        let cause = format!("the file is larger than {MAX_MEGABYTES} MB");
        return Err(Failure::in_file(file, cause));
    }
    decode::decode(file, bytes)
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
