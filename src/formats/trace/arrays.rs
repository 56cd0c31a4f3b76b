//! Traces held as named arrays: JSON, as LabExT saves it, and what a MATLAB file holds.

use std::path::Path;

use serde_json::Value;

use super::columns::{Column, Sheet, is_blank};
use super::names::{Meaning, meaning};
use super::table::MAX_COLUMNS;
use crate::failure::{Failure, Outcome};
use crate::text::parse_number;

/// The names that lead to an array, and its values.
pub type Array = (Vec<String>, Vec<f64>);

/// `None` if the text is not JSON.
pub fn json(file: &Path, text: &str) -> Outcome<Option<Sheet>> {
    // Remarks around the document are blanked, so that its lines keep their numbers.
    let is_remark = |line: &str| {
        ["//", "#", "```"]
            .iter()
            .any(|mark| line.trim_start().starts_with(mark))
    };
    let lines = || {
        text.lines()
            .map(|line| if is_remark(line) { "" } else { line })
    };
    let first = lines().map(str::trim_start).find(|line| !line.is_empty());
    if !first.is_some_and(|line| line.starts_with(['{', '['])) {
        return Ok(None);
    }
    let text = lines().collect::<Vec<_>>().join("\n");
    let document: Value = match serde_json::from_str(&without_non_finite(&text)) {
        Ok(document) => document,
        Err(_) if text.trim_start().starts_with('[') => return Ok(None),
        Err(cause) => return Err(Failure::at_line(file, cause.line().max(1), cause)),
    };
    let mut arrays = Vec::new();
    // LabExT keeps its settings beside `values`.
    let values = document.get("values").filter(|values| values.is_object());
    gather(values.unwrap_or(&document), &[], &mut arrays);
    sheet(file, "json", arrays).map(Some)
}

/// Python writes NaN and -Infinity into JSON, which has no such words.
fn without_non_finite(text: &str) -> String {
    let (mut mended, mut rest, mut in_string) = (String::new(), text, false);
    while let Some(letter) = rest.chars().next() {
        let word = ["NaN", "-Infinity"]
            .into_iter()
            .find(|word| !in_string && rest.starts_with(word));
        let escaped = rest
            .strip_prefix('\\')
            .and_then(|after| after.chars().next());
        let length = word.map_or(
            letter.len_utf8() + escaped.map_or(0, char::len_utf8),
            str::len,
        );
        mended += word.map_or(&rest[..length], |_| "null");
        in_string ^= letter == '"';
        rest = &rest[length..];
    }
    mended
}

fn gather(value: &Value, path: &[String], arrays: &mut Vec<Array>) {
    let below = |name: String| [path, &[name]].concat();
    let numbers = |cells: &mut dyn Iterator<Item = &Value>| -> Option<Vec<f64>> {
        cells
            .map(|cell| match cell {
                Value::Null => Some(f64::NAN),
                Value::String(text) if is_blank(text) => Some(f64::NAN),
                Value::String(text) => Some(parse_number(text)?.0),
                _ => cell.as_f64(),
            })
            .collect()
    };
    match value {
        Value::Object(fields) => {
            for (key, field) in fields {
                let own = [
                    format!("{key}_unit"),
                    format!("{key}_units"),
                    "unit".into(),
                    "units".into(),
                ];
                let unit = own.iter().find_map(|key| fields.get(key)?.as_str());
                let name = unit.map_or(key.clone(), |unit| format!("{key} ({unit})"));
                gather(field, &below(name), arrays);
            }
        }
        Value::Array(items) => match (numbers(&mut items.iter()), &items[..]) {
            (Some(values), _) => arrays.push((path.to_vec(), values)),
            // A list of samples, each a record or a short list.
            (_, [Value::Object(first), ..])
                if first
                    .values()
                    .all(|cell| !cell.is_array() && !cell.is_object()) =>
            {
                for key in first.keys().take(MAX_COLUMNS) {
                    let values = numbers(&mut items.iter().map(|item| &item[key]));
                    arrays.extend(values.map(|values| (below(key.clone()), values)));
                }
            }
            (_, [Value::Array(first), ..]) if first.len() < items.len() => {
                for place in 0..first.len().min(MAX_COLUMNS) {
                    let values = numbers(&mut items.iter().map(|item| &item[place]));
                    arrays.extend(values.map(|values| (below((place + 1).to_string()), values)));
                }
            }
            _ => {
                for (number, item) in (1..).zip(items) {
                    gather(item, &below(number.to_string()), arrays);
                }
            }
        },
        _ => {}
    }
}

/// The arrays that are as long as the axis, each under the shortest end of its path that tells
/// what it is.
pub fn sheet(file: &Path, format: &'static str, mut arrays: Vec<Array>) -> Outcome<Sheet> {
    let is_axis = |array: &&Array| {
        (array.0.last()).is_some_and(|name| matches!(meaning(name), Meaning::Axis(_)))
    };
    let length = |array: &Array| array.1.len();
    let longest = arrays.iter().map(length).max().unwrap_or(0);
    let axis = arrays
        .iter()
        .filter(is_axis)
        .map(length)
        .filter(|&count| 2 * count > longest);
    let count = axis.max().unwrap_or(longest);
    arrays.retain(|array| length(array) == count && count >= 2);
    if !(2..=MAX_COLUMNS).contains(&arrays.len()) {
        let cause = format!(
            "a trace is 2 to {MAX_COLUMNS} arrays of numbers of one length, and the file holds {}",
            arrays.len()
        );
        return Err(Failure::in_file(file, cause));
    }
    let name = |path: &[String]| {
        let ends = (0..path.len()).rev().map(|from| &path[from..]);
        let mut unique =
            ends.filter(|end| arrays.iter().filter(|other| other.0.ends_with(end)).count() == 1);
        let telling = |end: &&[String]| {
            let first = end[0].split(" (").next().unwrap_or("");
            first.parse::<usize>().is_err()
                && !["data", "values"].contains(&first.to_lowercase().as_str())
        };
        unique.find(telling).unwrap_or(path).join(".")
    };
    let names: Vec<_> = arrays.iter().map(|array| name(&array.0)).collect();
    let column = |(name, (_, mut values)): (String, Array)| {
        values
            .iter_mut()
            .filter(|value| **value == f64::NEG_INFINITY)
            .for_each(|value| *value = f64::NAN);
        Column {
            name,
            values,
            ..Column::default()
        }
    };
    Ok(Sheet {
        format,
        columns: names.into_iter().zip(arrays).map(column).collect(),
        ..Sheet::default()
    })
}
