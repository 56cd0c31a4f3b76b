//! A stored measurement in the formats that other programs read.

mod csv;
mod hdf5;
mod sweep;
mod touchstone;

use std::path::Path;

use crate::failure::{Failure, Outcome};
use crate::hands::Swept;
use crate::measure::{self, Measurement};
use crate::store::{Record, Run, RunId, Status, Store};
pub use touchstone::{Convention, Touchstone};

/// Of the CSV, HDF5 and Touchstone layouts.
const VERSION: u32 = 1;
/// How far back the newest measurement is looked for.
const RUNS_SEARCHED: usize = 10_000;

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

/// What a run has to export.
pub struct Export {
    /// The run that was asked for, which may have reused another's matrices.
    pub id: RunId,
    pub measurement: Measurement,
    /// Of the run that took the readings, but with the note of run `id` if that has one.
    record: Record,
}

impl Export {
    /// Of the run that is `asked` for, or else of the newest that holds a matrix.
    pub fn find(store: &Store, asked: Option<RunId>) -> Outcome<Self> {
        let runs = match asked {
            Some(id) => vec![store.run(id)?],
            None => store.runs(RUNS_SEARCHED)?,
        };
        for Run {
            id, status, note, ..
        } in runs
        {
            let Some(mut measurement) = measure::of_run(store, id)? else {
                continue;
            };
            if status != Status::Done {
                measurement.warnings.push(format!(
                    "the status of run {id} is `{status}`: this is what it had finished"
                ));
            }
            let mut record = store.record_of(measurement.run)?;
            (record.note, record.result) = (note.or(record.note), None);
            return Ok(Self {
                id,
                measurement,
                record,
            });
        }
        let none = asked.map_or("no run holds a".to_owned(), |id| {
            format!("run {id} holds no")
        });
        let cause = format!("{none} matrix; `synfab measure` takes one");
        Err(Failure::in_file(store.folder(), cause))
    }

    /// What `file` is to hold.
    pub fn contents(
        &self,
        file: &Path,
        format: Format,
        touchstone: Touchstone,
    ) -> Outcome<Vec<u8>> {
        let (measurement, record) = (&self.measurement, &self.record);
        let failed = |cause: &dyn std::fmt::Display| Failure::cannot_write(file, cause);
        Ok(match format {
            Format::Json => json(measurement, record).map_err(|cause| failed(&cause))?,
            Format::Csv => csv::table(measurement, record).into(),
            Format::Hdf5 => hdf5::bytes(measurement, record).map_err(|cause| failed(&cause))?,
            Format::Touchstone => {
                touchstone::network(file, touchstone, measurement, record)?.into()
            }
        })
    }
}

/// A stored sweep, to export.
pub struct SweepExport {
    pub swept: Swept,
    record: Record,
}

impl SweepExport {
    /// `None` unless the run that is `asked` for, or else the newest that finished, is a sweep.
    pub fn find(store: &Store, asked: Option<RunId>) -> Outcome<Option<Self>> {
        let has_data = |run: &Run| {
            run.status == Status::Done
                && ["sweep", "measure", "calibrate", "run"].contains(&&*run.command)
        };
        let run = match asked {
            Some(id) => Some(store.run(id)?),
            None => store.runs(RUNS_SEARCHED)?.into_iter().find(has_data),
        };
        let Some(Run { id, .. }) = run.filter(|run| run.command == "sweep") else {
            return Ok(None);
        };
        let damaged =
            |cause| Failure::bad_input(format!("the result of run {id} is damaged: {cause}"));
        let swept = serde_json::from_str(&store.result(id)?).map_err(damaged)?;
        Ok(Some(Self {
            swept,
            record: store.record_of(id)?,
        }))
    }

    /// What `file` is to hold.
    pub fn contents(&self, file: &Path, format: Format) -> Outcome<Vec<u8>> {
        let failed = |cause: &dyn std::fmt::Display| Failure::cannot_write(file, cause);
        match format {
            Format::Json => json(&self.swept, &self.record).map_err(|cause| failed(&cause)),
            Format::Csv => Ok(sweep::table(&self.swept, &self.record).into()),
            Format::Hdf5 => sweep::bytes(&self.swept, &self.record).map_err(|cause| failed(&cause)),
            Format::Touchstone => Err(Failure::in_file(
                file,
                "a sweep has no matrix; write .csv, .h5 or .json",
            )),
        }
    }
}

fn json<T: serde::Serialize>(result: &T, record: &Record) -> serde_json::Result<Vec<u8>> {
    #[derive(serde::Serialize)]
    struct Document<'a, T> {
        #[serde(flatten)]
        result: &'a T,
        started: &'a str,
        note: Option<&'a str>,
        synfab: &'a str,
        profile: &'a str,
        instruments: serde_json::Value,
    }
    let mut bytes = serde_json::to_vec(&Document {
        result,
        started: &record.started,
        note: record.note.as_deref(),
        synfab: &record.synfab,
        profile: &record.profile,
        instruments: serde_json::from_str(&record.instruments)?,
    })?;
    bytes.push(b'\n');
    Ok(bytes)
}
