//! Matrices of delivered power, in JSON or YAML. Unknown fields are passed over, unless they
//! nearly spell a known one, so that any document with a `transfer` is a matrix file.

use std::path::Path;

use serde::{Deserialize, Serialize};
use synfab_model::ring::Transfer;

use super::MAX_INDEX;
use crate::failure::Outcome;
use crate::text;

pub const VERSION: u32 = 1;
/// A passive ring delivers at most 1; a measurement of it may read a little more.
pub const MAX_TRANSFER: f64 = 1.25;

/// Where a matrix's phases come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phases {
    /// It holds powers alone.
    #[default]
    None,
    /// The model with given parameters.
    Model,
    /// The model, fitted to measured powers.
    Fitted,
    /// Interference with a coherent probe.
    Measured,
}

impl Phases {
    /// As files spell it.
    pub fn name(self) -> &'static str {
        ["none", "model", "fitted", "measured"][self as usize]
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Model => "from the model, not measured",
            Self::Fitted => "from the model fitted to the powers, not measured",
            Self::Measured => "measured with the probe, in rad, up to one for each row and a slope",
        }
    }
}

/// `transfer`, `rings` or both are present. All matrices are square and of one size.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    #[serde(default = "current_version")]
    pub version: u32,
    #[serde(default)]
    pub phases: Phases,
    /// For every ring that `rings` does not name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub transfer: Option<Transfer>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rings: Vec<RingMatrix>,
    /// The one entry of `rings` is a test ring, which stands for every waveguide.
    #[serde(default, skip_serializing)]
    pub every_waveguide: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RingMatrix {
    #[serde(with = "crate::router::numbering")]
    pub waveguide: usize,
    pub transfer: Transfer,
}

fn current_version() -> u32 {
    VERSION
}

impl Matrix {
    /// Powers alone, the same for every ring.
    pub fn of_powers(transfer: Transfer) -> Self {
        Self {
            version: VERSION,
            phases: Phases::None,
            transfer: Some(transfer),
            rings: Vec::new(),
            every_waveguide: false,
        }
    }

    /// Each matrix with its waveguide, which is `None` for the one that serves every ring.
    pub fn transfers(&self) -> impl Iterator<Item = (Option<usize>, &Transfer)> {
        let own = self.rings.iter().map(|ring| {
            (
                (!self.every_waveguide).then_some(ring.waveguide),
                &ring.transfer,
            )
        });
        self.transfer.iter().map(|shared| (None, shared)).chain(own)
    }

    pub fn channels(&self) -> usize {
        self.transfers()
            .next()
            .map_or(0, |(_, transfer)| transfer.len())
    }
}

pub fn read(file: &Path) -> Outcome<Matrix> {
    parse(file, &text::read(file)?)
}

pub fn parse(file: &Path, text: &str) -> Outcome<Matrix> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let fail = |place: &[&str], cause: &str| Err(text::document_error(file, text, place, cause));
    // A later version may have another shape, so its number is looked at first.
    let parsed: Outcome<Matrix> = text::parse_document(file, text);
    let version = match &parsed {
        Ok(matrix) => matrix.version,
        Err(_) => text::parse_document(file, text).map_or(VERSION, |Versioned { version }| version),
    };
    if version != VERSION {
        let cause = format!("this synfab reads matrices of version {VERSION}, not {version}");
        return fail(&["version"], &cause);
    }
    let matrix = parsed?;
    text::refuse_near_misses(
        file,
        text,
        &[
            "transfer",
            "rings",
            "every_waveguide",
            "phases",
            "positions",
        ],
    )?;
    if matrix.transfer.is_none() && matrix.rings.is_empty() {
        return fail(&[], "a matrix file needs `transfer` or `rings`");
    }
    if matrix.rings.len() > MAX_INDEX {
        return fail(
            &["rings"],
            &format!("there are more than {MAX_INDEX} rings"),
        );
    }
    for (number, (waveguide, transfer)) in matrix.transfers().enumerate() {
        let item = number.checked_sub(usize::from(matrix.transfer.is_some()));
        let item = item.map(|item| item.to_string());
        let mut place = (item.as_deref()).map_or(vec![], |item| vec!["rings", item]);
        if matrix
            .transfers()
            .take(number)
            .any(|(earlier, _)| earlier == waveguide)
        {
            return fail(&place, "this waveguide already has a matrix");
        }
        place.push("transfer");
        if let Err((row, cause)) = check(transfer, matrix.channels()) {
            let row = row.map(|row| row.to_string());
            place.extend(row.as_deref());
            return fail(&place, &cause);
        }
    }
    Ok(matrix)
}

/// On a fault, the row if one is to blame, and the cause.
fn check(transfer: &Transfer, channels: usize) -> Result<(), (Option<usize>, String)> {
    let rows = transfer.len();
    if !(1..=MAX_INDEX).contains(&rows) {
        return Err((
            None,
            format!("a matrix has 1 to {MAX_INDEX} rows, not {rows}"),
        ));
    }
    if rows != channels {
        return Err((
            None,
            format!("{rows} rows, but the first ring has {channels}"),
        ));
    }
    for (row, powers) in transfer.iter().enumerate() {
        if powers.len() != rows {
            let cause = format!("{} entries in a matrix of {rows} rows", powers.len());
            return Err((Some(row), cause));
        }
        if let Some(power) = powers
            .iter()
            .find(|power| !(0.0..=MAX_TRANSFER).contains(*power))
        {
            let cause = format!("{power} is not a power ratio from 0 to 1; entries are not in dB");
            return Err((Some(row), cause));
        }
    }
    Ok(())
}
