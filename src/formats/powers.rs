//! Line powers: `input_channel,output_channel,detuning_ghz,power_db`.

use std::ops::RangeInclusive;
use std::path::Path;

use synfab_model::fit::Sample;

use super::{MAX_DETUNING_GHZ, MAX_INDEX};
use crate::failure::{Failure, Outcome};
use crate::text::{self, Row, Table, quote};

const COLUMNS: [&str; 4] = [
    "input_channel",
    "output_channel",
    "detuning_ghz",
    "power_db",
];
/// Lines may lie outside the band.
pub const OUTPUT_CHANNELS: RangeInclusive<i32> = 1 - MAX_INDEX as i32..=2 * MAX_INDEX as i32;
/// Above what `measure` can write, for one ring and for all.
const MAX_SAMPLES: usize = 1_000_000;
const MAX_ROWS: usize = 10_000_000;

#[derive(Debug, Default, PartialEq)]
pub struct Powers {
    pub samples: Vec<Sample>,
    /// The line on which each sample stands.
    pub lines: Vec<usize>,
}

/// A file with a `waveguide` column may hold several rings, of which `waveguide` picks one.
pub fn read(file: &Path, waveguide: Option<usize>) -> Outcome<Powers> {
    parse(file, &text::read(file)?, waveguide)
}

pub fn parse(file: &Path, text: &str, waveguide: Option<usize>) -> Outcome<Powers> {
    let table = Table::parse_at_most(
        MAX_ROWS,
        file,
        text,
        &COLUMNS,
        &["upper_bound", "waveguide"],
    )?;
    let (mut powers, mut first_ring) = (Powers::default(), None);
    for row in table.rows() {
        let sample = sample(row)?;
        let named = row
            .cell("waveguide")
            .map(|_| row.index("waveguide", MAX_INDEX));
        let ring = named.transpose()?;
        if waveguide.is_none() && *first_ring.get_or_insert(ring) != ring {
            return Err(row.error("a second ring starts here; choose one with --waveguide"));
        }
        if waveguide.is_none() || ring == waveguide {
            if powers.samples.len() == MAX_SAMPLES {
                return Err(row.error(format!("one ring has more than {MAX_SAMPLES} powers")));
            }
            powers.samples.push(sample);
            powers.lines.push(row.line);
        }
    }
    match waveguide {
        Some(absent) if powers.samples.is_empty() => Err(Failure::in_file(
            file,
            format!("no row is of waveguide {}", absent + 1),
        )),
        _ => Ok(powers),
    }
}

fn sample(row: Row) -> Outcome<Sample> {
    let input = row.index("input_channel", MAX_INDEX)? as i32;
    let output = row.whole("output_channel", OUTPUT_CHANNELS)? - 1;
    let detuning_ghz = row.number("detuning_ghz", -MAX_DETUNING_GHZ..=MAX_DETUNING_GHZ)?;
    let power = row.text("power_db")?;
    let below = power.strip_prefix('<').map(str::trim_start);
    let flagged = match row.cell("upper_bound").map(str::to_lowercase).as_deref() {
        None | Some("0" | "0.0" | "false" | "no") => false,
        Some("1" | "1.0" | "true" | "yes") => true,
        Some(other) => {
            let cause = format!("upper_bound is {}, but must be 0 or 1", quote(other));
            return Err(row.error(cause));
        }
    };
    Ok(Sample {
        input,
        output,
        detuning_ghz,
        power_db: row.number_from("power_db", below.unwrap_or(power), -400.0..=60.0)?,
        upper_bound: flagged || below.is_some(),
    })
}

pub fn write(file: &Path, samples: &[Sample]) -> Outcome {
    text::write(file, to_csv(samples))
}

pub fn to_csv(samples: &[Sample]) -> String {
    let rows = samples.iter().map(|sample| {
        format!(
            "{},{},{},{:.3},{}\n",
            sample.input + 1,
            sample.output + 1,
            sample.detuning_ghz,
            sample.power_db,
            u8::from(sample.upper_bound)
        )
    });
    format!(
        "{},upper_bound\n{}",
        COLUMNS.join(","),
        rows.collect::<String>()
    )
}
