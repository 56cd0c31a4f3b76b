//! Effects as a file states them.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;
use serde::de::{self, Deserializer, SeqAccess, Visitor};

use super::{Amount, Effect, Effects};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EffectsFile {
    version: u32,
    #[serde(default)]
    base: Base,
    #[serde(default)]
    effects: BTreeMap<Effect, Entry>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Base {
    #[default]
    Plain,
    Drawn,
}

/// `None` turns the effect off.
#[derive(Debug)]
struct Entry(Option<Amount>);

impl EffectsFile {
    const VERSION: u32 = 1;

    /// An error has the keys that lead to the wrong value, and the cause.
    pub fn effects(self) -> Result<Effects, (Vec<&'static str>, String)> {
        if self.version != Self::VERSION {
            let (known, found) = (Self::VERSION, self.version);
            let cause = format!("this synfab reads effects of version {known}, not {found}");
            return Err((vec!["version"], cause));
        }
        let mut effects = match self.base {
            Base::Plain => Effects::plain(),
            Base::Drawn => Effects::drawn(),
        };
        for (effect, Entry(amount)) in self.effects {
            effects = match amount {
                Some(amount) => effects.with(effect, amount),
                None => effects.without(effect),
            };
        }
        let placed = |(effect, cause): (Effect, _)| (vec!["effects", effect.key()], cause);
        effects.check().map_err(placed)?;
        Ok(effects)
    }
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EntryVisitor).map(Self)
    }
}

struct EntryVisitor;

impl<'de> Visitor<'de> for EntryVisitor {
    type Value = Option<Amount>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number, a span such as [1, 2], `drawn` or `plain`")
    }

    fn visit_f64<E>(self, value: f64) -> Result<Self::Value, E> {
        Ok(Some(Amount::Fixed(value)))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Self::Value, E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Self::Value, E> {
        self.visit_f64(value as f64)
    }

    fn visit_bool<E>(self, on: bool) -> Result<Self::Value, E> {
        Ok(on.then_some(Amount::Drawn))
    }

    fn visit_str<E: de::Error>(self, word: &str) -> Result<Self::Value, E> {
        match word.to_lowercase().as_str() {
            "drawn" => Ok(Some(Amount::Drawn)),
            "plain" => Ok(None),
            _ => Err(E::invalid_value(de::Unexpected::Str(word), &self)),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let mut next = || items.next_element::<f64>();
        if let Some(least) = next()?
            && let Some(most) = next()?
            && next()?.is_none()
        {
            return Ok(Some(Amount::Between(least, most)));
        }
        Err(de::Error::custom("a span has two numbers, such as [1, 2]"))
    }
}
