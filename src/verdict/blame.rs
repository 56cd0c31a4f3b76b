//! Which parts a warning or a failure speaks against. The store keeps causes as text, so this goes
//! by the calibrations' own phrases.

use synfab_calibrations::Step;

use super::Grade::{self, Broken, Doubtful};
use super::Kind::{self, Fibres, Heaters, Mzis, Rf, Rings};

/// The first phrase that a cause holds decides: whom it blames, how gravely, and whether the
/// numbers in it are those of the broken parts.
const PHRASES: &[(&str, &[Kind], Grade, bool)] = &[
    ("heaters fail", &[Heaters], Broken, false),
    (" is open", &[Heaters], Broken, true),
    (" is shorted", &[Heaters], Broken, true),
    ("does not hold its voltage", &[Heaters], Doubtful, false),
    ("lost its voltage", &[Heaters], Doubtful, false),
    (" is stuck", &[Mzis], Broken, true),
    (" is dead", &[Rings], Broken, true),
    ("dark fibre at", &[Fibres], Broken, true),
    ("dark fibre", &[Fibres], Broken, false),
    ("swapped fibre", &[Fibres], Broken, false),
    ("of its usual light", &[Fibres], Doubtful, false),
    ("its path passes", &[Fibres], Doubtful, false),
    ("the light from input", &[Fibres], Doubtful, false),
    ("RF path or a dead ring", &[Rings, Rf], Doubtful, false),
    ("dead RF path", &[Rf], Broken, false),
    ("AWG channel", &[Rf], Doubtful, false),
    // These are the instruments' doing.
    ("the laser land", &[], Doubtful, false),
    ("the analyser", &[], Doubtful, false),
];

/// Each with the names of those that are broken.
pub fn blamed(step: Option<Step>, cause: &str) -> Vec<(Kind, Grade, Vec<String>)> {
    let Some(&(_, parts, grade, numbered)) = PHRASES.iter().find(|it| cause.contains(it.0)) else {
        let measured = |step| match step {
            Step::Heaters => Heaters,
            Step::Mzis | Step::Crosstalk => Mzis,
            Step::Tuning | Step::Resonances | Step::Rings | Step::Smatrix => Rings,
            Step::Rf => Rf,
        };
        return Vec::from_iter(step.map(|step| (measured(step), Doubtful, Vec::new())));
    };
    let broken = if numbered { named(cause) } else { Vec::new() };
    Vec::from_iter(parts.iter().map(|&part| (part, grade, broken.clone())))
}

/// `input 3` and `input 5` for "at input 3 and 5".
fn named(cause: &str) -> Vec<String> {
    let (mut names, mut kind) = (Vec::new(), None);
    for word in cause.split([' ', ',', ':']).filter(|it| !it.is_empty()) {
        match (word, word.parse::<usize>()) {
            ("MZI" | "ring" | "input" | "output", _) => kind = Some(word),
            (_, Ok(number)) => names.extend(kind.map(|kind| format!("{kind} {number}"))),
            ("and", _) => {}
            _ => kind = None,
        }
    }
    names
}

#[test]
fn lists_of_parts_are_read_and_other_numbers_are_not() {
    assert_eq!(
        named("dark fibre at input 1, 3 and 5, and at output 7: check 2 things"),
        ["input 1", "input 3", "input 5", "output 7"]
    );
    assert_eq!(
        named("the heater of MZI 12 (stage 3, switch 4) on DAC channel 9 is shorted"),
        ["MZI 12"]
    );
}
