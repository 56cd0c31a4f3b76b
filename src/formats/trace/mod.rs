//! Spectra as instruments and lab software save them.

mod arrays;
mod columns;
mod makers;
mod matlab;
mod names;
mod rows;
mod table;
#[cfg(test)]
mod tests;
mod units;

use std::path::Path;

use serde::Serialize;
use synfab_model::metrics::median;
use synfab_model::spectrum::Spectrum;

use crate::failure::{Failure, Outcome};
use crate::text::{self, quote};
use columns::Sheet;
use names::{Meaning, VOLTAGE, meaning};
pub use units::{AxisUnit, PowerUnit, Units};

const MAX_MEGABYTES: u64 = 128;
/// A flat trace below this is an analyser's floor.
const DARK_MW: f64 = 1e-5;

/// What the user says about a file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Given<'a> {
    /// These serve where the file states none.
    pub units: Units,
    pub column: Option<&'a str>,
    /// `column` was meant for other files too, and this one may have but a single column.
    pub shared_column: bool,
}

/// Where a unit was taken from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    File,
    Option,
    /// The size of the numbers.
    Size,
}

#[derive(Debug, PartialEq)]
pub struct Trace {
    /// In mW, in mW/nm or as a ratio, as `power_unit.scale()` says.
    pub spectrum: Spectrum,
    /// `yokogawa`, `thorlabs`, `columns`, `rows`, `json` or `matlab`.
    pub format: &'static str,
    /// The name of the column of levels, or its number.
    pub column: String,
    pub axis_unit: AxisUnit,
    pub power_unit: PowerUnit,
    /// Of the axis's unit and of the levels'.
    pub sources: [Source; 2],
    pub resolution_nm: Option<f64>,
    pub warnings: Vec<String>,
}

pub fn read(file: &Path, given: Given) -> Outcome<Trace> {
    let bytes = text::read_bytes(file, MAX_MEGABYTES)?;
    match matlab::read(file, &bytes)? {
        Some(sheet) => trace(file, sheet, given),
        None => parse(file, &text::decode(file, bytes)?, given),
    }
}

pub fn parse(file: &Path, text: &str, given: Given) -> Outcome<Trace> {
    if text.trim().is_empty() {
        return Err(Failure::at_line(file, 1, "the file is empty"));
    }
    for form in [arrays::json, makers::read] {
        if let Some(sheet) = form(file, text)? {
            return trace(file, sheet, given);
        }
    }
    let sheet = rows::read(file, text)?.map_or_else(|| table::read(file, text), Ok)?;
    let units = makers::stated_units(text);
    trace(file, Sheet { units, ..sheet }, given)
}

fn trace(file: &Path, mut sheet: Sheet, given: Given) -> Outcome<Trace> {
    let [axis, level] = sheet.choose(file, given.column, given.shared_column)?;
    if let Some(fault) = [axis, level]
        .iter()
        .find_map(|&k| sheet.columns[k].fault.clone())
    {
        return Err(fault);
    }
    let (axis_unit, axis_source) = axis_unit(file, &sheet, axis, given.units)?;
    let (power_unit, power_source) = power_unit(file, &sheet, level, given.units)?;
    let spectrum = spectrum(file, &sheet, [axis, level], axis_unit, power_unit)?;
    let column = sheet.label(level);
    let overruled = [
        (given.units.axis_unit.filter(|&unit| unit != axis_unit))
            .map(|_| format!("{axis_unit}, so --axis-unit")),
        (given
            .units
            .power_unit
            .filter(|&unit| unit != power_unit && power_source == Source::File))
        .map(|_| format!("{power_unit}, so --power-unit")),
    ];
    let overruled = overruled.into_iter().flatten();
    (sheet.warnings).extend(overruled.map(|what| format!("the file states {what} was not used")));
    if !sheet.columns[level].varies() {
        let cause = format!("column {} never changes", quote(&column));
        if spectrum.power_mw.iter().any(|&mw| mw > DARK_MW) {
            let cause = format!("{cause}, so it is a setting and not a trace");
            return Err(sheet.columns[level].error(file, cause));
        }
        sheet.warnings.push(cause);
    }
    Ok(Trace {
        spectrum,
        format: sheet.format,
        column,
        axis_unit,
        power_unit,
        sources: [axis_source, power_source],
        resolution_nm: sheet.resolution_nm,
        warnings: sheet.warnings,
    })
}

fn first_of<T>([stated, given, by_size]: [Option<T>; 3]) -> Option<(T, Source)> {
    let sourced = [
        (stated, Source::File),
        (given, Source::Option),
        (by_size, Source::Size),
    ];
    sourced
        .into_iter()
        .find_map(|(unit, source)| Some((unit?, source)))
}

fn axis_unit(file: &Path, sheet: &Sheet, axis: usize, given: Units) -> Outcome<(AxisUnit, Source)> {
    let column = &sheet.columns[axis];
    let stated = match meaning(&column.name) {
        Meaning::Axis(Some(unit)) => Some(unit),
        _ => sheet.units.axis_unit,
    };
    let first = column.readings().next().unwrap_or(f64::NAN);
    // A heater's volts are as likely as µm, unless the name says that this is light.
    let named = matches!(meaning(&column.name), Meaning::Axis(_));
    let widens = column
        .readings()
        .any(|value| !(0.7..1.5).contains(&(value / first)));
    let by_size =
        AxisUnit::from_size(first).filter(|&unit| unit != AxisUnit::Um || named || !widens);
    first_of([stated, given.axis_unit, by_size]).ok_or_else(|| {
        sheet.error_at(
            file,
            axis,
            0,
            format!("the unit of {first} is unclear; give --axis-unit"),
        )
    })
}

fn power_unit(
    file: &Path,
    sheet: &Sheet,
    level: usize,
    given: Units,
) -> Outcome<(PowerUnit, Source)> {
    let column = &sheet.columns[level];
    let usual = median(column.readings());
    let stated = match meaning(&column.name) {
        // Many programs write a loss with the sign of a transmission.
        Meaning::Level(Some(PowerUnit::LossDb)) if usual < 0.0 => Some(PowerUnit::Db),
        Meaning::Level(Some(unit)) => Some(unit),
        Meaning::Other(VOLTAGE) if given.power_unit == Some(PowerUnit::Linear) => None,
        Meaning::Other(kind) => {
            let remedy = match kind {
                VOLTAGE => "; if it is proportional to the power, give --power-unit linear",
                _ => "",
            };
            let cause = format!("column {} is {kind}{remedy}", quote(&column.name));
            return Err(column.error(file, cause));
        }
        _ => sheet.units.power_unit,
    };
    // Only dBm can be told from the numbers: linear powers are not mostly far below zero.
    let by_size = (usual < -1.0).then_some(PowerUnit::Dbm);
    first_of([stated, given.power_unit, by_size]).ok_or_else(|| match usual.is_nan() {
        true => column.error(file, "no sample holds a reading"),
        false => sheet.error_at(
            file,
            level,
            0,
            "the powers may be in dBm, mW or W; give --power-unit",
        ),
    })
}

fn spectrum(
    file: &Path,
    sheet: &Sheet,
    [axis, level]: [usize; 2],
    axis_unit: AxisUnit,
    power_unit: PowerUnit,
) -> Outcome<Spectrum> {
    let (places, levels) = (&sheet.columns[axis].values, &sheet.columns[level].values);
    let (mut spectrum, mut rising) = (Spectrum::default(), None);
    for (sample, (&place, &reading)) in places.iter().zip(levels).enumerate() {
        let error = |column, cause: String| sheet.error_at(file, column, sample, cause);
        // One of several traces side by side may end before the others.
        if place.is_nan() && reading.is_nan() {
            continue;
        }
        let ghz = axis_unit
            .to_ghz(place)
            .ok_or_else(|| match place.is_nan() {
                true => error(
                    axis,
                    "the wavelength or frequency is not a finite number".into(),
                ),
                false => error(
                    axis,
                    format!("{place} {axis_unit} is not light of 200 nm to 20 µm"),
                ),
            })?;
        if let Some(&before) = spectrum
            .frequency_ghz
            .last()
            .filter(|&&before| before != ghz)
            && *rising.get_or_insert(ghz > before) != (ghz > before)
        {
            let cause = "the axis turns back here; a file holds one sweep, in order";
            return Err(error(axis, cause.into()));
        }
        let unreal = || format!("{reading} {power_unit} is not a power that an instrument reads");
        let mw = power_unit
            .to_mw(reading)
            .ok_or_else(|| error(level, unreal()))?;
        spectrum.frequency_ghz.push(ghz);
        spectrum.power_mw.push(mw);
    }
    let Some(rising) = rising else {
        let cause = "a trace needs points at two wavelengths at least";
        return Err(sheet.error_at(file, axis, places.len() - 1, cause));
    };
    if !rising {
        spectrum.frequency_ghz.reverse();
        spectrum.power_mw.reverse();
    }
    Ok(spectrum)
}
