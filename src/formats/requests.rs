//! Requests: `input,output,channel`.

use std::collections::HashMap;
use std::path::Path;

use crate::failure::Outcome;
use crate::router::Request;
use crate::text::{self, Table};

pub fn read(file: &Path, ports: usize, channels: usize) -> Outcome<Vec<Request>> {
    parse(file, &text::read(file)?, ports, channels)
}

pub fn parse(file: &Path, text: &str, ports: usize, channels: usize) -> Outcome<Vec<Request>> {
    let table = Table::parse(file, text, &["input", "output", "channel"], &[])?;
    let mut lines = HashMap::new();
    let requests = table.rows().map(|row| {
        let request = Request {
            input: row.index("input", ports)?,
            output: row.index("output", ports)?,
            channel: row.index("channel", channels)?,
        };
        match lines.insert((request.input, request.channel), row.line) {
            Some(first) => Err(row.error(format!(
                "input {}, channel {} is already requested on line {first}",
                request.input + 1,
                request.channel + 1
            ))),
            None => Ok(request),
        }
    });
    requests.collect()
}
