//! Qontrol's requests, in text and in binary frames.

use crate::lab::Lab;
use crate::twins::{decimal, line_length};

const BINARY: u8 = 0x80;
const ALL_CHANNELS: u8 = 0x20;
const BY_DEVICE: u8 = 0x10;
const READ: u8 = 0x08;
const VECTOR: u8 = 0x02;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Name {
    V,
    I,
    Vmax,
    Imax,
    Vcal,
    Vip,
    Vfull,
    Ifull,
    Nchan,
    Firmware,
    Id,
    Nup,
}

const NAMES: [(&str, u8, Name); 12] = [
    ("V", 0x00, Name::V),
    ("I", 0x01, Name::I),
    ("VMAX", 0x02, Name::Vmax),
    ("IMAX", 0x03, Name::Imax),
    ("VCAL", 0x04, Name::Vcal),
    ("VIP", 0x0A, Name::Vip),
    ("VFULL", 0x20, Name::Vfull),
    ("IFULL", 0x21, Name::Ifull),
    ("NCHAN", 0x22, Name::Nchan),
    ("FIRMWARE", 0x23, Name::Firmware),
    ("ID", 0x24, Name::Id),
    ("NUP", 0x32, Name::Nup),
];

impl Name {
    pub fn full_scale(self, lab: &Lab) -> f64 {
        match self {
            Self::I | Self::Imax | Self::Ifull if lab.needs_high_current() => 100.0,
            Self::I | Self::Imax | Self::Ifull => 24.0,
            _ => 12.0,
        }
    }
}

#[derive(Clone, Copy)]
pub enum Refusal {
    UnknownCommand = 10,
    BadParameter = 11,
    BadChannel = 12,
    Overflow = 14,
    Framing = 15,
}

pub struct Request {
    pub name: Name,
    pub channel: Option<usize>,
    pub all: bool,
    /// For consecutive channels; empty for a read.
    pub values: Vec<f64>,
}

fn word(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

pub fn frame(input: &[u8]) -> Option<usize> {
    let length = match *input.first()? {
        header if header & BINARY == 0 => return line_length(input, b'\n'),
        header if header & VECTOR == 0 => 7,
        _ => 7 + 2 * word(input, 5)?,
    };
    (length <= input.len()).then_some(length)
}

impl Request {
    pub fn parse(message: &[u8], longest_line: usize, lab: &Lab) -> Result<Self, Refusal> {
        match message {
            [header, ..] if header & BINARY != 0 => Self::binary(message, lab),
            _ if message.len() > longest_line => Err(Refusal::Overflow),
            _ => Self::text(&String::from_utf8_lossy(message).trim().to_ascii_uppercase()),
        }
    }

    fn binary(frame: &[u8], lab: &Lab) -> Result<Self, Refusal> {
        let header = frame[0];
        if header.count_ones() % 2 == 1 {
            return Err(Refusal::Framing);
        }
        let known = NAMES.iter().find(|known| known.1 == frame[1]);
        let known = known.filter(|_| header & BY_DEVICE == 0);
        let name = known.ok_or(Refusal::UnknownCommand)?.2;
        let first = if header & VECTOR == 0 { 5 } else { 7 };
        let codes = (first..frame.len())
            .step_by(2)
            .filter_map(|at| word(frame, at));
        let values = codes.map(|code| code as f64 / 65535.0 * name.full_scale(lab));
        Ok(Self {
            name,
            channel: word(frame, 3),
            all: header & ALL_CHANNELS != 0,
            values: values.filter(|_| header & READ == 0).collect(),
        })
    }

    fn text(line: &str) -> Result<Self, Refusal> {
        let (head, values) = match line.split_once('=') {
            Some((head, list)) => (head, list.split(',').map(decimal).collect()),
            None => (line.strip_suffix('?').unwrap_or(""), Some(Vec::new())),
        };
        let values = values.ok_or(Refusal::BadParameter)?;
        let letters = head.trim_end_matches(|c: char| c.is_ascii_digit());
        let suffix = if values.is_empty() { "ALL" } else { "VEC" };
        let stem = letters.strip_suffix(suffix);
        let known = NAMES
            .iter()
            .find(|known| known.0 == stem.unwrap_or(letters));
        let name = known.ok_or(Refusal::UnknownCommand)?.2;
        if values.len() > 1 && stem.is_none() {
            return Err(Refusal::BadParameter);
        }
        Ok(Self {
            name,
            channel: head[letters.len()..].parse().ok(),
            all: values.is_empty() && stem.is_some(),
            values,
        })
    }
}
