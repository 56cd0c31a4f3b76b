//! Pure parsers of what instruments answer. Each takes the whole text or nothing.

/// SCPI instruments answer with this or more where they have no value.
pub const NO_VALUE: f64 = 1e37;

/// A finite number, with a decimal point whatever the locale.
pub fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|x: &f64| x.is_finite())
}

/// UTF-8, or else Latin-1.
pub fn decode(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    }
}

/// A string that may or may not come in quotes.
pub fn unquoted(text: &str) -> &str {
    text.trim().trim_matches('"').trim()
}

/// A whole number, also when written as `+1` or `4.0000E+03`.
pub fn integer(text: &str) -> Option<i64> {
    let whole = number(text).filter(|x| x.fract() == 0.0 && x.abs() < 1e15);
    whole.map(|x| x as i64)
}

/// A number followed by this unit, such as `+0.2077 V`.
pub fn quantity(text: &str, unit: &str) -> Option<f64> {
    number(text.trim().strip_suffix(unit)?)
}

/// The code of an error queue's entry: `-113,"Undefined header"`, unquoted, or a bare `0`.
pub fn error_code(text: &str) -> Option<i64> {
    integer(text.split(',').next()?)
}

#[derive(Debug, PartialEq, Eq)]
pub enum Block {
    Incomplete,
    Malformed,
    /// Where the data lie in the bytes received.
    Data(std::ops::Range<usize>),
}

/// Finds the definite-length block that `bytes` start with, by its count and not by any terminator.
pub fn block(bytes: &[u8]) -> Block {
    let digits = match bytes {
        [] | [b'#'] => return Block::Incomplete,
        [b'#', digits @ b'1'..=b'9', ..] => usize::from(digits - b'0'),
        _ => return Block::Malformed,
    };
    let start = 2 + digits;
    let Some(count) = bytes.get(2..start) else {
        return Block::Incomplete;
    };
    if !count.iter().all(u8::is_ascii_digit) {
        return Block::Malformed;
    }
    let length = (count.iter()).fold(0, |sum, digit| sum * 10 + usize::from(digit - b'0'));
    if bytes.len() < start + length {
        return Block::Incomplete;
    }
    Block::Data(start..start + length)
}

/// Little-endian values of `N` bytes each. `None` unless the length divides.
pub fn values<const N: usize, T>(bytes: &[u8], decode: impl Fn([u8; N]) -> T) -> Option<Vec<T>> {
    let (whole, rest) = bytes.as_chunks::<N>();
    rest.is_empty()
        .then(|| whole.iter().copied().map(decode).collect())
}

/// The start of `bytes`, made safe to print.
pub fn excerpt(bytes: &[u8]) -> String {
    const SHOWN: usize = 100;
    let shown = bytes[..bytes.len().min(SHOWN)].escape_ascii().to_string();
    let shown = shown.replace("\\\"", "\"").replace("\\'", "'");
    shown + if bytes.len() > SHOWN { "..." } else { "" }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn an_integer_may_come_in_exponent_form() {
        assert_eq!(integer("4.0000E+03"), Some(4000));
        assert_eq!(integer("+1"), Some(1));
        assert_eq!(integer("1.5"), None);
    }

    #[test]
    fn a_number_is_never_read_in_part() {
        assert_eq!(number("0.0257"), Some(0.0257));
        assert_eq!(number("-5.80586383E+001"), Some(-58.0586383));
        for text in ["0,0257", "1.5x", "1 2", "", "NaN", "inf", "1e999"] {
            assert_eq!(number(text), None, "{text}");
        }
        assert_eq!(quantity("+24.0000 mA", "V"), None);
    }

    #[test]
    fn error_entries_come_in_three_forms() {
        assert_eq!(error_code("-113,\"Undefined, header\""), Some(-113));
        assert_eq!(error_code("+0,No error"), Some(0));
        assert_eq!(error_code("0"), Some(0));
        assert_eq!(error_code("No error"), None);
    }

    #[test]
    fn a_block_must_hold_whole_values() {
        assert_eq!(values(&[0; 6], f32::from_le_bytes), None);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn numbers_survive_the_wire(x in prop::num::f64::NORMAL | prop::num::f64::ZERO) {
            prop_assert_eq!(number(&format!("{x:E}")), Some(x));
            prop_assert_eq!(quantity(&format!("{x:+} mA"), "mA"), Some(x));
        }

        #[test]
        fn any_text_gives_a_finite_number_or_none(text in "[-+0-9.eEinfNa, \\PC]{0,12}") {
            prop_assert!(number(&text).is_none_or(f64::is_finite));
            prop_assert!(integer(&text).is_none_or(|n| Some(n as f64) == number(&text)));
            prop_assert!(excerpt(text.as_bytes()).bytes().all(|b| (b' '..=b'~').contains(&b)));
        }

        #[test]
        fn a_block_is_whole_only_at_its_last_byte(data: Vec<u8>, after: Vec<u8>) {
            let mut bytes = format!("#4{:04}", data.len()).into_bytes();
            bytes.extend(&data);
            for cut in 0..bytes.len() {
                prop_assert_eq!(block(&bytes[..cut]), Block::Incomplete);
            }
            bytes.extend(after);
            prop_assert_eq!(block(&bytes), Block::Data(6..6 + data.len()));
        }

        #[test]
        fn a_block_never_reaches_past_its_bytes(text in "#[0-9]{0,4}[0-9a-z#]{0,20}") {
            if let Block::Data(range) = block(text.as_bytes()) {
                prop_assert!(range.end <= text.len());
            }
        }
    }
}
