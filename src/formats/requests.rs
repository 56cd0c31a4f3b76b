//! Requests: `input,output,channel`, and perhaps `output_channel`, which may be left empty.

use std::collections::HashMap;
use std::path::Path;

use crate::failure::Outcome;
use crate::router::Request;
use crate::text::{self, Table};

pub fn read(file: &Path, ports: usize, channels: usize) -> Outcome<Vec<Request>> {
    parse(file, &text::read(file)?, ports, channels)
}

pub fn parse(file: &Path, text: &str, ports: usize, channels: usize) -> Outcome<Vec<Request>> {
    let table = Table::parse(
        file,
        text,
        &["input", "output", "channel"],
        &["output_channel"],
    )?;
    let mut lines = HashMap::new();
    let requests = table.rows().map(|row| {
        let request = Request {
            input: row.index("input", ports)?,
            output: row.index("output", ports)?,
            channel: row.index("channel", channels)?,
            output_channel: (row.cell("output_channel"))
                .map(|_| row.index("output_channel", channels))
                .transpose()?,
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
