//! One command's arguments and its reply.

use std::fmt::Display;
use std::io::Write;
use std::ops::RangeInclusive;

use scpi::error::ErrorCode;
use scpi::parser::mnemonic_compare;
use scpi::parser::tokenizer::Token;

use crate::lab::Lab;

pub type Done<T = ()> = Result<T, ErrorCode>;

/// Each suffix that a number may carry, and its size. The empty one is the default unit.
pub type Units = [(&'static str, f64)];

pub const PLAIN: &Units = &[("", 1.0)];
pub const NANOMETRES: &Units = &[
    ("", 1e9),
    ("M", 1e9),
    ("MM", 1e6),
    ("UM", 1e3),
    ("NM", 1.0),
    ("PM", 1e-3),
];
pub const HERTZ: &Units = &[
    ("", 1.0),
    ("HZ", 1.0),
    ("KHZ", 1e3),
    ("MHZ", 1e6),
    ("GHZ", 1e9),
    ("THZ", 1e12),
];
pub const VOLTS: &Units = &[("", 1.0), ("V", 1.0), ("MV", 1e-3)];
pub const DBM: &Units = &[("", 1.0), ("DBM", 1.0)];

pub struct Call<'a> {
    pub lab: &'a mut Lab,
    pub suffixes: Vec<usize>,
    pub arguments: &'a [Token<'a>],
    pub output: &'a mut Vec<u8>,
}

impl<'a> Call<'a> {
    /// The header's first suffix, counted from the start of `range`.
    pub fn suffix(&self, range: RangeInclusive<usize>) -> Done<usize> {
        let suffix = self.suffixes.first().filter(|n| range.contains(n));
        let suffix = suffix.ok_or(ErrorCode::HeaderSuffixOutOfRange)?;
        Ok(suffix - range.start())
    }

    pub fn argument(&self, at: usize) -> Done<Token<'a>> {
        (self.arguments.get(at).copied()).ok_or(ErrorCode::MissingParameter)
    }

    /// A number within `range`, in the unit whose size is 1.
    pub fn number(&self, at: usize, units: &Units, range: RangeInclusive<f64>) -> Done<f64> {
        let (digits, suffix) = match self.argument(at)? {
            Token::DecimalNumericProgramData(digits) => (digits, &b""[..]),
            Token::DecimalNumericSuffixProgramData(digits, suffix) => (digits, suffix),
            Token::CharacterProgramData(_) if range.end().is_finite() => {
                let limit = self.word(at, &["MINimum", "MAXimum"]);
                let limit = limit.map_err(|_| ErrorCode::CharacterDataNotAllowed)?;
                return Ok([*range.start(), *range.end()][limit]);
            }
            _ => return Err(ErrorCode::DataTypeError),
        };
        let is_given = |unit: &&(&str, f64)| unit.0.as_bytes().eq_ignore_ascii_case(suffix);
        let unit = units
            .iter()
            .find(is_given)
            .ok_or(ErrorCode::InvalidSuffix)?;
        let value = str::from_utf8(digits).ok().and_then(|d| d.parse().ok());
        let value: f64 = value.ok_or(ErrorCode::NumericDataError)?;
        within(value * unit.1, range)
    }

    pub fn whole(&self, at: usize, range: RangeInclusive<usize>) -> Done<usize> {
        let range = *range.start() as f64..=*range.end() as f64;
        Ok(self.number(at, PLAIN, range)?.round() as usize)
    }

    /// Which of `words` was given.
    pub fn word(&self, at: usize, words: &[&str]) -> Done<usize> {
        let Token::CharacterProgramData(given) = self.argument(at)? else {
            return Err(ErrorCode::DataTypeError);
        };
        let found = words
            .iter()
            .position(|w| mnemonic_compare(w.as_bytes(), given));
        found.ok_or(ErrorCode::IllegalParameterValue)
    }

    /// One of `words`, or its place in that list.
    pub fn choice(&self, at: usize, words: &[&str]) -> Done<usize> {
        match self.argument(at)? {
            Token::CharacterProgramData(_) => self.word(at, words),
            _ => self.whole(at, 0..=words.len() - 1),
        }
    }

    pub fn flag(&self) -> Done<bool> {
        Ok(self.choice(0, &["OFF", "ON"])? == 1)
    }

    pub fn text(&self, at: usize) -> Done<String> {
        match self.argument(at)? {
            Token::StringProgramData(text) => Ok(String::from_utf8_lossy(text).into_owned()),
            _ => Err(ErrorCode::DataTypeError),
        }
    }

    pub fn block(&self, at: usize) -> Done<&'a [u8]> {
        match self.argument(at)? {
            Token::ArbitraryBlockData(bytes) => Ok(bytes),
            _ => Err(ErrorCode::DataTypeError),
        }
    }

    /// An optical power in dBm. Without a suffix it is in units of `bare_mw`, or else in dBm.
    pub fn power_dbm(&self, bare_mw: Option<f64>, range: RangeInclusive<f64>) -> Done<f64> {
        let logarithmic = match self.argument(0)? {
            Token::DecimalNumericProgramData(_) => bare_mw.is_none(),
            Token::DecimalNumericSuffixProgramData(_, unit) => unit.eq_ignore_ascii_case(b"DBM"),
            _ => true,
        };
        if logarithmic {
            return self.number(0, DBM, range);
        }
        let bare_mw = bare_mw.unwrap_or(1.0);
        let units = [("", bare_mw), ("W", 1e3), ("MW", 1.0), ("UW", 1e-3)];
        within(10.0 * self.number(0, &units, 0.0..=1e6)?.log10(), range)
    }

    /// `value`, or the end of `range` that the query names.
    pub fn or_limit(&self, value: f64, range: RangeInclusive<f64>) -> Done<f64> {
        if self.arguments.is_empty() {
            return Ok(value);
        }
        Ok([*range.start(), *range.end()][self.word(0, &["MINimum", "MAXimum"])?])
    }

    pub fn say(&mut self, reply: impl Display) -> Done {
        write!(self.output, "{reply}").map_err(|_| ErrorCode::OutOfMemory)
    }

    pub fn say_flag(&mut self, flag: bool) -> Done {
        self.say(u8::from(flag))
    }

    /// A whole number with its sign, as in `+1`.
    pub fn say_signed(&mut self, number: impl Into<usize>) -> Done {
        self.say(format_args!("+{}", number.into()))
    }

    /// The short form of a word.
    pub fn say_word(&mut self, word: &str) -> Done {
        self.say(word.trim_end_matches(|c: char| c.is_ascii_lowercase()))
    }

    pub fn say_real(&mut self, value: f64) -> Done {
        self.say(Real(value, 8))
    }

    pub fn say_list<T: Display>(&mut self, items: impl IntoIterator<Item = T>) -> Done {
        for (place, item) in items.into_iter().enumerate() {
            self.say(format_args!("{}{item}", if place > 0 { "," } else { "" }))?;
        }
        Ok(())
    }

    pub fn say_block(&mut self, bytes: impl IntoIterator<Item = u8>) -> Done {
        let bytes: Vec<_> = bytes.into_iter().collect();
        let count = bytes.len().to_string();
        self.say(format_args!("#{}{count}", count.len()))?;
        self.output.extend(bytes);
        Ok(())
    }
}

/// Allows for the rounding of a change of unit.
pub fn within(value: f64, range: RangeInclusive<f64>) -> Done<f64> {
    let nearest = value.clamp(*range.start(), *range.end());
    match (value - nearest).abs() <= 1e-12 * nearest.abs() {
        true => Ok(nearest),
        false => Err(ErrorCode::DataOutOfRange),
    }
}

/// A number with this many decimals and a three-digit exponent, as in `+1.55000000E-006`.
pub struct Real(pub f64, pub usize);

impl Display for Real {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let text = format!("{:+.*E}", self.1, self.0);
        let (mantissa, exponent) = text.split_once('E').unwrap_or((&text, "0"));
        write!(f, "{mantissa}E{:+04}", exponent.parse::<i32>().unwrap_or(0))
    }
}
