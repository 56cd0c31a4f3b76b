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
    let words = choices
        .iter()
        .map(|&(word, _, help)| PossibleValue::new(word).help(help));
    PossibleValuesParser::new(words).try_map(move |word| {
        let chosen = choices.iter().find(|choice| choice.0 == word);
        chosen
            .map(|choice| choice.1)
            .ok_or("not one of the choices")
    })
}
