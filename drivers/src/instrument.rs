//! The instruments that a profile names, and the roles that they play.

use std::collections::BTreeMap;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};

/// The job that an instrument does on the bench.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Awg,
    Heaters,
    Osa,
    Laser,
    Meter,
    InputSwitch,
    OutputSwitch,
    Tec,
}

impl Role {
    /// The role's key in a profile.
    pub fn key(self) -> &'static str {
        match self {
            Self::Awg => "awg",
            Self::Heaters => "heaters",
            Self::Osa => "osa",
            Self::Laser => "laser",
            Self::Meter => "meter",
            Self::InputSwitch => "input_switch",
            Self::OutputSwitch => "output_switch",
            Self::Tec => "tec",
        }
    }
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.key())
    }
}

/// One box in one role.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Instrument {
    /// The name of one of [`crate::MODELS`], or `manual`.
    pub model: String,
    /// `host:port`, a serial device or a VISA resource. Empty for a manual switch.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub address: String,
    /// Another unit at this address is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serial_number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baud: Option<u32>,
    /// For a later box of a role, the number that the wiring gives its first port or channel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub numbered_from: Option<usize>,
    /// For a switch in cascade, the wiring's number for the port that feeds it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub behind_port: Option<usize>,
    /// The keys of its model and of its role, which each reads as a type of its own.
    #[serde(flatten)]
    pub options: Map<String, Value>,
}

impl Instrument {
    pub fn new(model: &str, address: &str) -> Self {
        Self {
            model: model.to_owned(),
            address: address.to_owned(),
            ..Self::default()
        }
    }

    #[must_use]
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.set(key, value);
        self
    }

    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.options.insert(key.to_owned(), value.into());
    }

    /// How many of the wiring's numbers belong to the boxes before it.
    pub fn numbers_before(&self) -> usize {
        self.numbered_from.unwrap_or(1).saturating_sub(1)
    }

    /// Whether this is a fibre that the operator moves by hand.
    pub fn is_manual(&self) -> bool {
        self.model == "manual"
    }
}

/// A role takes one box or several, and two roles at one address share a box.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Instruments(BTreeMap<Role, Boxes>);

impl Instruments {
    /// Every box of every role.
    pub fn iter(&self) -> impl Iterator<Item = (Role, &Instrument)> {
        (self.0.iter()).flat_map(|(&role, boxes)| boxes.0.iter().map(move |it| (role, it)))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Role, &mut Instrument)> {
        (self.0.iter_mut()).flat_map(|(&role, boxes)| boxes.0.iter_mut().map(move |it| (role, it)))
    }

    pub fn boxes(&self, role: Role) -> &[Instrument] {
        self.0.get(&role).map_or(&[], |boxes| &boxes.0)
    }

    pub fn has(&self, role: Role) -> bool {
        !self.boxes(role).is_empty()
    }

    /// The role's first box.
    pub fn get(&self, role: Role) -> Option<&Instrument> {
        self.boxes(role).first()
    }

    pub fn get_mut(&mut self, role: Role) -> Option<&mut Instrument> {
        self.0.get_mut(&role)?.0.first_mut()
    }

    /// With no boxes, the bench lacks the role.
    pub fn set(&mut self, role: Role, boxes: impl IntoIterator<Item = Instrument>) {
        self.0.insert(role, Boxes(boxes.into_iter().collect()));
        self.0.retain(|_, boxes| !boxes.0.is_empty());
    }
}

impl FromIterator<(Role, Instrument)> for Instruments {
    fn from_iter<T: IntoIterator<Item = (Role, Instrument)>>(all: T) -> Self {
        let mut roles = BTreeMap::<_, Boxes>::new();
        for (role, instrument) in all {
            roles.entry(role).or_default().0.push(instrument);
        }
        Self(roles)
    }
}

/// Written as one entry, or as a list of them.
#[derive(Clone, Debug, Default, PartialEq)]
struct Boxes(Vec<Instrument>);

impl Serialize for Boxes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0[..] {
            [only] => only.serialize(serializer),
            all => all.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Boxes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Boxes {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an instrument, or a list of them")
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_none<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self, A::Error> {
        Instrument::deserialize(MapAccessDeserializer::new(map)).map(|only| Self(vec![only]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(Self)
    }
}
