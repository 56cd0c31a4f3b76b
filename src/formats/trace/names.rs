//! What a column's name says about it.

use clap::ValueEnum;

use super::units::{AxisUnit, PowerUnit};

/// Words are matched by their start.
const AXIS_STEMS: [&str; 6] = [
    "wavelength",
    "wavel",
    "lambda",
    "frequency",
    "freq",
    "wellenl",
];
const AXIS_WORDS: [&str; 5] = ["wl", "wvl", "lam", "x", "λ"];
const LEVEL_STEMS: [&str; 13] = [
    "power",
    "level",
    "intensity",
    "amplitude",
    "trace",
    "transmi",
    "through",
    "drop",
    "channel",
    "signal",
    "detector",
    "spectrum",
    "reflect",
];
const LOSS_WORDS: [&str; 3] = ["loss", "il", "attenuation"];
const LINEAR_WORDS: [&str; 5] = ["au", "arb", "counts", "linear", "lin"];
const INDEX_WORDS: [&str; 7] = ["index", "no", "point", "points", "sample", "n", "unnamed"];
pub const VOLTAGE: &str = "a voltage";
/// What a trace does not hold: each kind with its units, and with the words that name it.
const OTHER: [(&str, &[&str], &[&str]); 6] = [
    (VOLTAGE, &["v", "mv", "uv", "volt", "volts"], &["voltage"]),
    (
        "a current",
        &["ma", "ua", "na"],
        &["current", "photocurrent"],
    ),
    (
        "a time",
        &["s", "ms", "us", "ns", "ps"],
        &["time", "timestamp", "delay"],
    ),
    ("a temperature", &["degc"], &["temperature", "temp"]),
    ("an angle", &["rad", "deg", "degrees"], &["phase", "angle"]),
    (
        UNKNOWN,
        &["cm", "mm", "khz", "ev", "kw", "fw"],
        &["wavenumber"],
    ),
];
const UNKNOWN: &str = "in a unit that synfab does not read";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meaning {
    Axis(Option<AxisUnit>),
    Level(Option<PowerUnit>),
    /// Completes "the column is …".
    Other(&'static str),
    Unsaid,
}

struct Word {
    text: String,
    /// It follows a number, as in `20 mW`, and so is no column's unit.
    counted: bool,
    bracketed: bool,
    /// It follows a stroke or `per`.
    divides: bool,
}

fn split(name: &str) -> Vec<Word> {
    let name = (name.replace(['µ', 'μ'], "u").to_lowercase())
        .replace("a.u", "au")
        .replace('%', " percent ");
    // As in `(m W)`.
    let close_up = |part: &str| {
        let closed = part.replace(' ', "");
        let inside = closed
            .strip_suffix([')', ']'])
            .filter(|inside| is_unit(inside));
        if inside.is_some() {
            closed
        } else {
            part.to_owned()
        }
    };
    let name: String = name
        .split_inclusive(['(', '[', ')', ']'])
        .map(close_up)
        .collect();
    let (mut words, mut rest, mut bracketed) = (Vec::<Word>::new(), name.as_str(), false);
    while let Some(start) = rest.find(char::is_alphabetic) {
        let (before, from) = rest.split_at(start);
        let (text, after) = from.split_at(
            from.find(|c: char| !c.is_alphabetic())
                .unwrap_or(from.len()),
        );
        rest = after;
        if let Some(at) = before.rfind(['(', '[', ')', ']']) {
            bracketed = before[at..].starts_with(['(', '[']);
        }
        // In `ch1 dBm` the digit belongs to the word before it.
        let number = before.trim_end();
        let attached = !words.is_empty() && number.bytes().all(|byte| byte.is_ascii_digit());
        let per = words.pop_if(|last| last.text == "per").is_some();
        let word = |text: &str| Word {
            text: text.to_owned(),
            counted: number.ends_with(|c: char| c.is_ascii_digit()) && !attached,
            bracketed,
            divides: per || before.contains('/'),
        };
        // As in `PowerdBm`.
        let unit = |unit: &&str| unit.len() > 1 && is_unit(unit);
        let mut stems = AXIS_STEMS.iter().chain(&LEVEL_STEMS).chain(&LOSS_WORDS);
        match stems.find_map(|stem| Some([*stem, text.strip_prefix(stem).filter(unit)?])) {
            Some(parts) => words.extend(parts.map(word)),
            None => words.push(word(text)),
        }
    }
    words
}

/// The words of a name, in lower case.
pub fn words(name: &str) -> Vec<String> {
    split(name).into_iter().map(|word| word.text).collect()
}

fn unit_meaning(word: &str) -> Option<Meaning> {
    let word = match word {
        "watt" | "watts" => "w",
        "dbc" | "dbr" => "db",
        "nanometers" | "nanometres" => "nm",
        "micron" | "microns" => "um",
        _ if LINEAR_WORDS.contains(&word) => "linear",
        _ => word,
    };
    let axis = AxisUnit::from_str(word, false).map(|unit| Meaning::Axis(Some(unit)));
    let level = PowerUnit::from_str(word, false).map(|unit| Meaning::Level(Some(unit)));
    let other = OTHER.iter().find(|kind| kind.1.contains(&word));
    let other = other
        .map(|kind| kind.0)
        .or(word.starts_with("db").then_some(UNKNOWN));
    axis.or(level).ok().or(other.map(Meaning::Other))
}

fn is_unit(word: &str) -> bool {
    unit_meaning(word).is_some()
}

/// Whether the cell holds a unit and nothing else, as in a row of units.
pub fn is_bare_unit(cell: &str) -> bool {
    matches!(&split(cell)[..], [word] if !word.counted && is_unit(&word.text))
}

/// Whether the text gives a value with its unit, as a title or a setting does.
pub fn states_a_value(text: &str) -> bool {
    let value = |word: &Word| word.counted && is_unit(&word.text);
    split(text).iter().any(value) || text.contains('=')
}

pub fn is_index(name: &str) -> bool {
    words(name)
        .iter()
        .all(|word| INDEX_WORDS.contains(&word.as_str()))
}

pub fn meaning(name: &str) -> Meaning {
    let words = split(name);
    let says = |known: &[&str]| words.iter().any(|word| known.contains(&word.text.as_str()));
    let starts = |stems: &[&str]| {
        (words.iter()).any(|word| stems.iter().any(|stem| word.text.starts_with(stem)))
    };
    let axis = starts(&AXIS_STEMS) || says(&AXIS_WORDS);
    let other = OTHER.iter().find(|kind| says(kind.2));
    match (stated_unit(&words), other) {
        (Some(Meaning::Level(Some(PowerUnit::Db))) | None, _) if says(&LOSS_WORDS) => {
            Meaning::Level(Some(PowerUnit::LossDb))
        }
        (Some(Meaning::Level(Some(PowerUnit::Linear))), _) if axis => Meaning::Axis(None),
        (Some(stated), _) => stated,
        (None, Some(other)) => Meaning::Other(other.0),
        _ if axis => Meaning::Axis(None),
        _ if starts(&LEVEL_STEMS) || says(&["y"]) => Meaning::Level(None),
        _ => Meaning::Unsaid,
    }
}

/// The first unit in brackets, or else the first of all.
fn stated_unit(words: &[Word]) -> Option<Meaning> {
    let unit = |(at, word): (usize, &Word)| {
        let ending = word.bracketed || at + 1 == words.len() || words[at + 1].divides;
        let meaning = unit_meaning(&word.text)
            .filter(|_| !word.counted && (word.text.len() > 1 || ending))?;
        let next = words.get(at + 1);
        let per_nm = next.is_some_and(|next| next.text == "nm" && !next.counted);
        Some(match meaning {
            Meaning::Level(Some(unit)) if per_nm => unit
                .per_nm()
                .map_or(Meaning::Other(UNKNOWN), |unit| Meaning::Level(Some(unit))),
            Meaning::Level(_) if next.is_some_and(|next| next.divides) => Meaning::Other(UNKNOWN),
            _ => meaning,
        })
    };
    // `Power, linear (mW)` and `Linear power mW` are in mW.
    let exact = |meaning: &Meaning| *meaning != Meaning::Level(Some(PowerUnit::Linear));
    let all = || words.iter().enumerate();
    let bracketed = all().filter(|(_, word)| word.bracketed).filter_map(unit);
    let units: Vec<_> = bracketed.chain(all().filter_map(unit)).collect();
    units.iter().copied().find(exact).or(units.first().copied())
}

#[cfg(test)]
mod tests {
    use super::Meaning::{Axis, Level, Other, Unsaid};
    use super::*;

    #[test]
    fn names_tell_their_quantity_and_unit() {
        for (name, expected) in [
            ("Wavelength(A)", Axis(None)),
            ("λ / µm", Axis(Some(AxisUnit::Um))),
            ("WavelengthNm", Axis(Some(AxisUnit::Nm))),
            ("Level(B)", Level(None)),
            ("ch1 dBm", Level(Some(PowerUnit::Dbm))),
            ("P at 20 mW pump [dBW]", Level(Some(PowerUnit::Dbw))),
            ("PSD (dBm/nm)", Level(Some(PowerUnit::DbmPerNm))),
            ("power_mw_per_nm", Level(Some(PowerUnit::MwPerNm))),
            ("Insertion Loss (dB)", Level(Some(PowerUnit::LossDb))),
            ("Intensity (a.u.)", Level(Some(PowerUnit::Linear))),
            ("Linear power mW", Level(Some(PowerUnit::Mw))),
            ("Power (m W)", Level(Some(PowerUnit::Mw))),
            ("T (%)", Level(Some(PowerUnit::Percent))),
            ("Level (dBm/0.1nm)", Other(UNKNOWN)),
            ("Level (dBµV)", Other(UNKNOWN)),
            ("Power (V)", Other(VOLTAGE)),
            ("heater_voltage", Other(VOLTAGE)),
            ("20 mW", Unsaid),
            ("cold", Unsaid),
        ] {
            assert_eq!(meaning(name), expected, "{name}");
        }
    }
}
