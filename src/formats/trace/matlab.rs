//! MATLAB files of versions 5 to 7. The `matfile` crate reads each array of numbers. It opens no
//! structure or cell, and inflates without limit, so those wrappings are taken off here.

use std::io::Read;
use std::path::Path;

use matfile::{MatFile, NumericData};

use super::arrays::{self, Array};
use super::columns::Sheet;
use super::table::MAX_COLUMNS;
use crate::failure::{Failure, Outcome};

const HEADER_BYTES: usize = 128;
const MAX_INFLATED_BYTES: usize = 256 << 20;
const MAX_VALUES: usize = 16_000_000;
const MAX_DEPTH: usize = 16;

/// The types of elements, and the classes of arrays.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const CELL: u32 = 1;
const STRUCTURE: u32 = 2;
const FLOATS: [u32; 2] = [6, 7];

/// `None` if the bytes are not a MATLAB file.
pub fn read(file: &Path, bytes: &[u8]) -> Outcome<Option<Sheet>> {
    if bytes.starts_with(b"MATLAB 7.3 MAT") {
        let cause = "this is a MATLAB file of version 7.3; save it again with the option -v7";
        return Err(Failure::in_file(file, cause));
    }
    if !bytes.starts_with(b"MATLAB 5.0 MAT") {
        return Ok(None);
    }
    let unreadable =
        || Failure::in_file(file, "this MATLAB file is cut off, damaged, or too large");
    let (header, body) = bytes
        .split_at_checked(HEADER_BYTES)
        .ok_or_else(unreadable)?;
    let mut reader = Reader {
        header,
        inflated: 0,
        values: 0,
        arrays: Vec::new(),
    };
    reader.variables(body, true).ok_or_else(unreadable)?;
    arrays::sheet(file, "matlab", reader.arrays).map(Some)
}

struct Reader<'a> {
    header: &'a [u8],
    inflated: usize,
    values: usize,
    arrays: Vec<Array>,
}

struct Element<'a> {
    kind: u32,
    data: &'a [u8],
    /// With its tag.
    whole: &'a [u8],
}

impl Reader<'_> {
    fn word(&self, bytes: &[u8]) -> Option<u32> {
        let little = self.header.ends_with(b"IM");
        let read = if little {
            u32::from_le_bytes
        } else {
            u32::from_be_bytes
        };
        bytes.first_chunk().copied().map(read)
    }

    fn take<'b>(&self, bytes: &mut &'b [u8]) -> Option<Element<'b>> {
        let tag = self.word(bytes)?;
        // An element of up to four bytes has its length in the upper half of its type.
        let (kind, start, length) = match tag >> 16 {
            0 => (tag, 8, self.word(&bytes[4..])? as usize),
            short => (tag & 0xffff, 4, short as usize),
        };
        let whole = bytes.get(..length.checked_add(start)?)?;
        let padded = whole
            .len()
            .next_multiple_of(if kind == COMPRESSED { 1 } else { 8 });
        *bytes = bytes.get(padded..).unwrap_or_default();
        let data = &whole[start..];
        Some(Element { kind, data, whole })
    }

    fn variables(&mut self, mut bytes: &[u8], outermost: bool) -> Option<()> {
        while !bytes.is_empty() {
            let element = self.take(&mut bytes)?;
            if element.kind == COMPRESSED && outermost {
                let room = MAX_INFLATED_BYTES.checked_sub(self.inflated)?;
                let (zlib, mut inflated) =
                    (flate2::read::ZlibDecoder::new(element.data), Vec::new());
                self.inflated += zlib.take(room as u64).read_to_end(&mut inflated).ok()?;
                self.variables(&inflated, false)?;
            } else {
                self.array(&element, Vec::new())?;
            }
        }
        Some(())
    }

    fn array(&mut self, element: &Element, mut path: Vec<String>) -> Option<()> {
        let mut parts = element.data;
        if element.kind != MATRIX || parts.is_empty() || path.len() > MAX_DEPTH {
            return Some(());
        }
        let class = self.word(self.take(&mut parts)?.data)? & 0xff;
        if !(class == CELL || class == STRUCTURE || FLOATS.contains(&class)) {
            return Some(());
        }
        let mut sizes = self.take(&mut parts)?.data.chunks(4);
        let count = sizes.try_fold(1usize, |count, size| {
            count.checked_mul(self.word(size)? as usize)
        })?;
        let text = |bytes: &[u8]| {
            String::from_utf8_lossy(&bytes[..bytes.len().min(64)])
                .trim_end_matches('\0')
                .to_owned()
        };
        let name_at = element.whole.len() - parts.len();
        let name = text(self.take(&mut parts)?.data);
        if path.is_empty() {
            path.push(name);
        }
        if FLOATS.contains(&class) {
            self.values = self
                .values
                .checked_add(count)
                .filter(|&all| all <= MAX_VALUES)?;
            return if count < 2 {
                Some(())
            } else {
                self.numbers(element, name_at, path)
            };
        }
        let mut fields = Vec::new();
        if class == STRUCTURE {
            let length = self.word(self.take(&mut parts)?.data)?.max(1) as usize;
            fields.extend(
                self.take(&mut parts)?
                    .data
                    .chunks(length)
                    .take(1 << 16)
                    .map(text),
            );
        }
        let mut place = 0;
        while !parts.is_empty() {
            let number = (count > 1).then(|| (place / fields.len().max(1) + 1).to_string());
            let field = fields.get(place % fields.len().max(1)).cloned();
            let step = number.into_iter().chain(field).collect::<Vec<_>>();
            let step = if step.is_empty() {
                vec!["1".to_owned()]
            } else {
                step
            };
            let inner = self.take(&mut parts)?;
            self.array(&inner, [path.clone(), step].concat())?;
            place += 1;
        }
        Some(())
    }

    /// A matrix gives an array for each of its longer lines.
    fn numbers(&mut self, element: &Element, name_at: usize, path: Vec<String>) -> Option<()> {
        let mut alone = [self.header, element.whole].concat();
        // The crate wants a name, which a field lacks. One letter fits into the empty one's place.
        let name = alone
            .get_mut(HEADER_BYTES + name_at..)?
            .first_chunk_mut::<8>()?;
        if name[4..] == [0; 4] {
            *name = if self.header.ends_with(b"IM") {
                *b"\x01\0\x01\0x\0\0\0"
            } else {
                *b"\0\x01\0\x01x\0\0\0"
            };
        }
        alone.resize(alone.len().next_multiple_of(8), 0);
        let alone = MatFile::parse(&alone[..]).ok()?;
        let array = alone.arrays().first()?;
        let values: Vec<f64> = match array.data() {
            NumericData::Double { real, imag: None } => real.clone(),
            NumericData::Single { real, imag: None } => {
                real.iter().map(|&value| value.into()).collect()
            }
            _ => return Some(()),
        };
        let rows = array.size().first()?.max(&1).to_owned();
        let columns = values.len() / rows;
        if rows == 1 || columns <= 1 {
            self.arrays.push((path, values));
            return Some(());
        }
        for line in 0..rows.min(columns).min(MAX_COLUMNS + 1) {
            let line_values = match rows >= columns {
                true => values.get(line * rows..(line + 1) * rows)?.to_vec(),
                false => values.iter().skip(line).step_by(rows).copied().collect(),
            };
            self.arrays
                .push(([&path[..], &[(line + 1).to_string()]].concat(), line_values));
        }
        Some(())
    }
}
