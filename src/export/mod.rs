//! A stored measurement in the formats that other programs read.

mod csv;
mod hdf5;
mod touchstone;

use std::path::Path;

use crate::failure::{Failure, Outcome};
use crate::measure::Measurement;
use crate::store::Record;
use crate::text;
pub use touchstone::{Convention, Touchstone};

/// Of the CSV, HDF5 and Touchstone layouts.
const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Json,
    Csv,
    Hdf5,
    Touchstone,
}

impl Format {
    pub fn of(file: &Path) -> Option<Self> {
        match file.extension()?.to_str()?.to_lowercase().as_str() {
            "json" => Some(Self::Json),
            "csv" => Some(Self::Csv),
            "h5" | "hdf5" | "nc" => Some(Self::Hdf5),
            _ => touchstone::ports_in_name(file).map(|_| Self::Touchstone),
        }
    }

    pub fn extension(self, channels: usize) -> String {
        match self {
            Self::Json => "json".to_owned(),
            Self::Csv => "csv".to_owned(),
            Self::Hdf5 => "h5".to_owned(),
            Self::Touchstone => format!("s{channels}p"),
        }
    }
}

/// Writes the whole file or nothing. `record` is of the run that took the readings.
pub fn write(
    file: &Path,
    format: Format,
    touchstone: Touchstone,
    measurement: &Measurement,
    record: &Record,
) -> Outcome {
    let failed = |cause: &dyn std::fmt::Display| Failure::cannot_write(file, cause);
    let contents = match format {
        Format::Json => json(measurement, record).map_err(|cause| failed(&cause))?,
        Format::Csv => csv::table(measurement, record).into(),
        Format::Hdf5 => hdf5::bytes(measurement, record).map_err(|cause| failed(&cause))?,
        Format::Touchstone => touchstone::network(file, touchstone, measurement, record)?.into(),
    };
    text::write(file, contents)
}

fn json(measurement: &Measurement, record: &Record) -> serde_json::Result<Vec<u8>> {
    #[derive(serde::Serialize)]
    struct Document<'a> {
        #[serde(flatten)]
        measurement: &'a Measurement,
        started: &'a str,
        synfab: &'a str,
        profile: &'a str,
        instruments: serde_json::Value,
    }
    let mut bytes = serde_json::to_vec(&Document {
        measurement,
        started: &record.started,
        synfab: &record.synfab,
        profile: &record.profile,
        instruments: serde_json::from_str(&record.instruments)?,
    })?;
    bytes.push(b'\n');
    Ok(bytes)
}
