//! Parsers of option values that several commands share.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use synfab_model::ring::ORDERS;

/// A parser of one finite number within `least..=most`.
pub fn number_in(least: f64, most: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| match text.trim().parse::<f64>() {
        Ok(value) if (least..=most).contains(&value) => Ok(value),
        _ => Err(format!("`{text}` is not a number from {least} to {most}")),
    }
}

/// A parser of one whole number within `least..=most`.
pub fn count_in(least: usize, most: usize) -> impl Fn(&str) -> Result<usize, String> + Clone {
    move |text| match text.trim().parse::<usize>() {
        Ok(value) if (least..=most).contains(&value) => Ok(value),
        _ => Err(format!(
            "`{text}` is not a whole number from {least} to {most}"
        )),
    }
}

/// A parser of `A,B,C`, one value for each tone. Tones that are left out get 0.
pub fn per_tone(least: f64, most: f64) -> impl Fn(&str) -> Result<[f64; ORDERS], String> + Clone {
    move |text| {
        let mut values = [0.0; ORDERS];
        for (tone, part) in text.split(',').enumerate() {
            let value = values
                .get_mut(tone)
                .ok_or_else(|| format!("there are only {ORDERS} tones"))?;
            *value = number_in(least, most)(part)?;
        }
        Ok(values)
    }
}

/// A parser of one of `choices`, each of which has a word and a line of help.
pub fn one_of<T: Copy + Send + Sync>(
    choices: &'static [(&'static str, T, &'static str)],
) -> impl TypedValueParser<Value = T> {
    let described = |&(word, value, help): &(&'static str, T, &'static str)| {
        (PossibleValue::new(word).help(help), value)
    };
    named(choices.iter().map(described))
}

/// A parser of one of these words, in any case if the option has `ignore_case`.
pub fn named<T: Copy + Send + Sync + 'static>(
    choices: impl IntoIterator<Item = (impl Into<PossibleValue>, T)>,
) -> impl TypedValueParser<Value = T> {
    let choices = choices
        .into_iter()
        .map(|(word, value)| (word.into(), value));
    let (words, values): (Vec<PossibleValue>, Vec<T>) = choices.unzip();
    PossibleValuesParser::new(words.clone()).try_map(move |typed| {
        let chosen = words.iter().position(|word| word.matches(&typed, true));
        chosen.map(|at| values[at]).ok_or("not one of the choices")
    })
}
