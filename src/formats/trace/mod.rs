//! Traces saved by an analyser: Yokogawa and Thorlabs CSV, and plain columns.

mod header;
mod units;

use std::path::Path;

use synfab_model::spectrum::Spectrum;

use crate::failure::{Failure, Outcome};
use crate::text::{self, Table};
use header::{AXIS, Header, POWER};
pub use units::{AxisUnit, PowerUnit, Units};

#[derive(Debug, PartialEq)]
pub struct Trace {
    pub spectrum: Spectrum,
    /// `yokogawa`, `thorlabs` or `columns`.
    pub format: &'static str,
    pub axis_unit: AxisUnit,
    pub power_unit: PowerUnit,
    pub resolution_nm: Option<f64>,
    pub warnings: Vec<String>,
}

/// `given` serves where the file does not name its units.
pub fn read(file: &Path, given: Units) -> Outcome<Trace> {
    parse(file, &text::read(file)?, given)
}

pub fn parse(file: &Path, text: &str, given: Units) -> Outcome<Trace> {
    let (header, layout) = Header::find(file, text)?;
    let body = text.rfind("[EndOfFile]").map_or(text, |end| &text[..end]);
    let table = Table::new(file, body, layout)?;
    let rows: Vec<_> = table.rows().collect();
    let (first, last) = (rows[0], rows[rows.len() - 1]);
    let (mut axis, mut levels) = (Vec::new(), Vec::new());
    for row in &rows {
        axis.push(row.number(AXIS, f64::MIN..=f64::MAX)?);
        levels.push(row.number(POWER, f64::MIN..=f64::MAX)?);
    }
    match header.points {
        Some(promised) if promised != rows.len() => {
            let hint = if promised > rows.len() {
                "; it seems cut off"
            } else {
                ""
            };
            return Err(last.error(format!(
                "the header promises {promised} points, but the file holds {}{hint}",
                rows.len()
            )));
        }
        _ if axis[0] == axis[axis.len() - 1] => {
            return Err(last.error("a trace needs points at two wavelengths at least"));
        }
        _ => {}
    }

    let axis_unit = (header.units.axis_unit.or(given.axis_unit))
        .or_else(|| AxisUnit::from_size(axis[0]))
        .ok_or_else(|| {
            first.error(format!(
                "the unit of {} is unclear; give --axis-unit",
                axis[0]
            ))
        })?;
    let power_unit = (header.units.power_unit.or(given.power_unit))
        .or_else(|| PowerUnit::from_levels(&levels))
        .ok_or_else(|| first.error("the powers may be in dBm, mW or W; give --power-unit"))?;
    let mut spectrum = Spectrum::default();
    let rising = axis[0] < axis[axis.len() - 1];
    for (place, row) in rows.iter().enumerate() {
        let (value, level) = (axis[place], levels[place]);
        let before = axis[place.saturating_sub(1)];
        if value != before && (value > before) != rising {
            return Err(row.error("the axis turns back here; a file holds one sweep, in order"));
        }
        let unreal = |number: f64, unit: String, kind: &str| -> Failure {
            row.error(format!("{number} {unit} is not {kind}"))
        };
        spectrum.frequency_ghz.push(
            axis_unit
                .to_ghz(value)
                .ok_or_else(|| unreal(value, axis_unit.to_string(), "light of 200 nm to 20 µm"))?,
        );
        spectrum
            .power_mw
            .push(power_unit.to_mw(level).ok_or_else(|| {
                unreal(
                    level,
                    power_unit.to_string(),
                    "a power that an analyser reads",
                )
            })?);
    }
    if spectrum.frequency_ghz[0] > spectrum.frequency_ghz[rows.len() - 1] {
        spectrum.frequency_ghz.reverse();
        spectrum.power_mw.reverse();
    }
    Ok(Trace {
        spectrum,
        format: header.format,
        axis_unit,
        power_unit,
        resolution_nm: header.resolution_nm,
        warnings: header.warnings,
    })
}
