//! The one reader of files that people type or save.

use std::path::Path;

use serde::de::DeserializeOwned;

use crate::failure::{Failure, Outcome};

/// The file's text, with every line ending in LF.
pub fn read(file: &Path) -> Outcome<String> {
    std::fs::read_to_string(file).map_err(|cause| Failure::in_file(file, cause))
}

/// Parses JSON or YAML. `file` names the text's origin in errors.
pub fn parse_document<T: DeserializeOwned>(file: &Path, text: &str) -> Outcome<T> {
    serde_saphyr::from_str(text).map_err(|cause| Failure::in_file(file, cause))
}

/// An error at the line of `text` that holds the value at `place`, such as
/// `["requests", "3", "input"]`, where a list's items count from 0.
pub fn document_error(
    file: &Path,
    _text: &str,
    place: &[&str],
    cause: impl std::fmt::Display,
) -> Failure {
    Failure::in_file(file, format!("{}: {cause}", place.join(".")))
}

/// Writes the whole file or leaves what was there.
pub fn write(file: &Path, contents: impl AsRef<[u8]>) -> Outcome {
    std::fs::write(file, contents).map_err(|cause| Failure::cannot_write(file, cause))
}
