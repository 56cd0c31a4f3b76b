//! Bytes to text.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::failure::{Failure, Outcome};

/// How files begin that people mistake for text.
const SIGNATURES: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", "a workbook or a zip archive"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook"),
    (b"\x1F\x8B", "compressed"),
    (b"MATLAB 5.0 MAT", "a MATLAB file"),
    (b"\x93NUMPY", "a NumPy array"),
    (b"\x89HDF", "an HDF5 file"),
    (b"\xFF\xFE\0\0", "in UTF-32"),
    (b"\0\0\xFE\xFF", "in UTF-32"),
];

pub fn decode(file: &Path, bytes: Vec<u8>) -> Outcome<String> {
    if let Some((_, kind)) = SIGNATURES.iter().find(|(mark, _)| bytes.starts_with(mark)) {
        let way = match bytes.starts_with(b"\x89HDF") {
            true => "`synfab export --out x.csv` writes a run as text",
            false => "save it as plain text in UTF-8",
        };
        let cause = format!("this file is {kind}; {way}");
        return Err(Failure::in_file(file, cause));
    }
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let mut text = match marked.or_else(|| unmarked_utf16(&bytes)) {
        Some(encoding) => {
            let (text, broken) = encoding.decode_without_bom_handling(&bytes);
            if broken {
                let sound = text.split(char::REPLACEMENT_CHARACTER).next();
                let line = sound.unwrap_or("").matches('\n').count() + 1;
                let hint = if encoding == UTF_8 {
                    ""
                } else {
                    "; it may be cut off"
                };
                let cause = format!("the file is not valid {}{hint}", encoding.name());
                return Err(Failure::at_line(file, line, cause));
            }
            text.into_owned()
        }
        None => match String::from_utf8(bytes) {
            Ok(text) => text,
            Err(not_utf8) => legacy(file, not_utf8.as_bytes())?,
        },
    };
    // Marks also stand inside files that were joined, and DOS ends a file with Ctrl-Z.
    if text.contains('\u{feff}') {
        text = text.replace('\u{feff}', "");
    }
    text.truncate(text.trim_end_matches('\x1a').len());
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

/// Western text is Windows-1252. Any other old encoding can only be passed over, in comments.
fn legacy(file: &Path, bytes: &[u8]) -> Outcome<String> {
    let unassigned = |byte: &u8| [0x81, 0x8D, 0x8F, 0x90, 0x9D].contains(byte);
    let is_letter = |byte: &u8| !byte.is_ascii() && *byte != 0xA0;
    let crowded = |run: &[u8]| run.iter().all(is_letter);
    let western = !(bytes.iter().any(unassigned) || bytes.windows(3).any(crowded));
    let text = WINDOWS_1252.decode_without_bom_handling(bytes).0;
    if western {
        return Ok(text.into_owned());
    }
    for (line, content) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
        let plain = &content[..content.find(|letter: char| !letter.is_ascii()).unwrap_or(0)];
        let in_comment =
            plain.starts_with(['#', '%']) || plain.starts_with("//") || plain.contains(" #");
        if !(content.is_ascii() || in_comment) {
            let cause = "the text is in an unknown encoding; save it as UTF-8";
            return Err(Failure::at_line(file, line, cause));
        }
    }
    Ok(text.replace(|letter: char| !letter.is_ascii(), "?"))
}

/// Latin text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.chunks_exact(2).take(256);
    let mostly_zero_at = |at: usize| {
        let latin = pairs().filter(|pair| pair[at] == 0 && pair[1 - at] != 0);
        2 * latin.count() > pairs().count()
    };
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find_map(|(at, encoding)| mostly_zero_at(at).then_some(encoding))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(bytes: &[u8]) -> Outcome<String> {
        decode(Path::new("f"), bytes.to_vec())
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        let clean = "5 µm – a\nb\nc\n";
        let saved = "5 µm – a\r\nb\rc\n";
        for mark in ["", "\u{feff}"] {
            let saved = format!("{mark}{saved}");
            assert_eq!(text(saved.as_bytes()).unwrap(), clean);
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<_> = saved.encode_utf16().flat_map(order).collect();
                assert_eq!(text(&bytes).unwrap(), clean);
            }
        }
        assert_eq!(text(b"5 \xB5m \x96 a\nb\nc\n\x1a").unwrap(), clean);
    }

    #[test]
    fn an_unknown_encoding_is_passed_over_only_in_comments() {
        for encoding in [
            encoding_rs::SHIFT_JIS,
            encoding_rs::GBK,
            encoding_rs::WINDOWS_1251,
        ] {
            let saved = |line: &str| text(&encoding.encode(line).0);
            assert!(saved("a: 1 # кольцо\n").unwrap().starts_with("a: 1 # ?"));
            let refusal = saved("a: 1\r\nchip: кольцо\n").unwrap_err().to_string();
            assert!(refusal.contains("line 2") && refusal.contains("save it as UTF-8"));
        }
    }

    #[test]
    fn what_is_not_text_is_named() {
        let cause = |bytes: &[u8]| text(bytes).unwrap_err().to_string();
        assert!(cause(b"PK\x03\x04rest").contains("workbook"));
        assert!(cause(b"\xFF\xFEa\0\n\0b").contains("line 2: the file is not valid UTF-16LE"));
    }
}
