//! The keys of a profile's instrument that only some models or roles take.

use std::cell::Cell;
use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::de::value::MapDeserializer;
use serde::de::{DeserializeOwned, Error, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};
use serde_json::Value;

use crate::instrument::Instrument;

/// What is wrong with one key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadKey {
    pub key: String,
    pub cause: String,
}

pub fn bad<T>(key: &str, cause: impl Display) -> Result<T, BadKey> {
    let (key, cause) = (key.to_owned(), cause.to_string());
    Err(BadKey { key, cause })
}

/// Takes a value or an optional one.
pub fn within<T: PartialOrd + Display>(
    key: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<(), BadKey> {
    match value.into().filter(|value| !range.contains(value)) {
        Some(value) => bad(
            key,
            format!("{value} is not from {} to {}", range.start(), range.end()),
        ),
        None => Ok(()),
    }
}

/// A struct whose fields are keys of an instrument.
pub trait Options: DeserializeOwned {
    /// What the types of its fields cannot say.
    fn check(&self) -> Result<(), BadKey> {
        Ok(())
    }

    /// Passes over other keys, which may be another struct's.
    fn of(instrument: &Instrument) -> Result<Self, BadKey> {
        let reading = Cell::new(None);
        let given = instrument
            .options
            .iter()
            .filter(|(_, value)| !value.is_null());
        let mut given = given.map(|(key, value)| (key.as_str(), value));
        let entries = std::iter::from_fn(|| {
            let entry = given.next();
            reading.set(entry.map(|(key, _)| key));
            entry
        });
        match (
            Self::deserialize(MapDeserializer::new(entries)),
            reading.get(),
        ) {
            (Ok(options), _) => options.check().map(|()| options),
            (Err(cause), Some(key)) => bad(key, cause),
            (Err(cause), None) => {
                let needs = format!("the {} needs a", instrument.model);
                bad("model", cause.to_string().replace("missing field", &needs))
            }
        }
    }
}

/// Checks the keys that `O` takes, and names them.
pub fn checked_keys<O: Options>(
    instrument: &Instrument,
) -> Result<&'static [&'static str], BadKey> {
    let names = Cell::new(&[][..]);
    drop(O::deserialize(FieldNames(&names)));
    O::of(instrument).map(|_| names.get())
}

/// Learns a struct's fields from its request for them.
struct FieldNames<'a>(&'a Cell<&'static [&'static str]>);

impl<'de> Deserializer<'de> for FieldNames<'_> {
    type Error = serde::de::value::Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
        Err(Error::custom("only names are asked for"))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        self.0.set(fields);
        self.deserialize_any(visitor)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

#[derive(Deserialize)]
pub struct NoOptions {}

impl Options for NoOptions {}

/// Text that is safe in a file name, a page and an instrument's command.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Value")]
pub struct Word(pub String);

impl TryFrom<Value> for Word {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let text = value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned);
        let plain = |c: char| c.is_alphanumeric() || "-_.".contains(c);
        let holds = (1..=64).contains(&text.chars().count())
            && text.chars().all(plain)
            && !text.starts_with(['-', '.']);
        (holds.then_some(Self(text)))
            .ok_or("use 1 to 64 letters, digits, `-`, `_` or `.`, and start with a letter or digit")
    }
}

/// A module's place in its mainframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "usize")]
pub struct Slot(pub usize);

impl TryFrom<usize> for Slot {
    type Error = String;

    fn try_from(slot: usize) -> Result<Self, String> {
        (within("slot", slot, 0..=17).map(|()| Self(slot))).map_err(|bad| bad.cause)
    }
}
