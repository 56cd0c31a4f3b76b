//! Files count from 1 and the code from 0. Use as `#[serde(with = "numbering")]`.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// An index, or a collection of them.
pub trait Indices {
    type Written: Serialize + for<'de> Deserialize<'de>;

    fn write(&self) -> Self::Written;
    fn read(written: Self::Written) -> Self;
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct Number(usize);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match whole(deserializer)? {
            0 => Err(D::Error::custom("0 is not allowed: numbering starts at 1")),
            number => Ok(Self(number)),
        }
    }
}

/// Reads a count, which NumPy and pandas often write as `8.0`.
pub fn whole<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    let number = f64::deserialize(deserializer)?;
    if number.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(&number) {
        return Ok(number as usize);
    }
    let fault = match number {
        ..0.0 => "is negative",
        _ if number.fract() == 0.0 => "is too large",
        _ => "is not a whole number",
    };
    Err(D::Error::custom(format!("{number} {fault}")))
}

#[derive(Deserialize)]
#[serde(transparent)]
struct Whole(#[serde(deserialize_with = "whole")] usize);

pub fn optional_whole<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<usize>, D::Error> {
    Ok(Option::<Whole>::deserialize(deserializer)?.map(|number| number.0))
}

pub fn optional_wholes<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Vec<usize>>, D::Error> {
    let numbers = Option::<Vec<Whole>>::deserialize(deserializer)?;
    Ok(numbers.map(|numbers| numbers.iter().map(|number| number.0).collect()))
}

impl Indices for usize {
    type Written = Number;

    fn write(&self) -> Number {
        Number(self + 1)
    }

    fn read(written: Number) -> Self {
        written.0 - 1
    }
}

impl Indices for Option<usize> {
    type Written = Option<Number>;

    fn write(&self) -> Self::Written {
        self.as_ref().map(usize::write)
    }

    fn read(written: Self::Written) -> Self {
        written.map(usize::read)
    }
}

impl Indices for Vec<usize> {
    type Written = Vec<Number>;

    fn write(&self) -> Self::Written {
        self.iter().map(usize::write).collect()
    }

    fn read(written: Self::Written) -> Self {
        written.into_iter().map(usize::read).collect()
    }
}

pub fn serialize<T: Indices, S: Serializer>(value: &T, serializer: S) -> Result<S::Ok, S::Error> {
    value.write().serialize(serializer)
}

pub fn deserialize<'de, T: Indices, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    T::Written::deserialize(deserializer).map(T::read)
}

/// `[0, 2, 5]` as "1, 3 and 6".
pub fn spell(indices: &[usize]) -> String {
    let numbers: Vec<_> = indices.iter().map(|k| (k + 1).to_string()).collect();
    match numbers.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => numbers.concat(),
    }
}
