//! What an export needs of a run.

use rusqlite::params;
use synfab_calibrations::{Calibration, Step};

use super::{Run, RunId, Store};
use crate::failure::Outcome;

/// The texts that were stored with a run.
#[derive(Clone, Debug)]
pub struct Record {
    pub started: String,
    pub note: Option<String>,
    /// The version of the program that made it.
    pub synfab: String,
    pub profile: String,
    pub instruments: String,
    pub result: Option<String>,
}

impl Store {
    pub fn record_of(&self, id: RunId) -> Outcome<Record> {
        let Run { started, note, .. } = self.run(id)?;
        let query = "SELECT synfab, profile, instruments, result FROM runs WHERE id = ?";
        let (synfab, profile, instruments, result) =
            self.with(|db| db.query_row(query, [id], |row| row.try_into()))?;
        Ok(Record {
            started,
            note,
            synfab,
            profile,
            instruments,
            result,
        })
    }

    /// The last result of `step` that `run` stored.
    pub fn calibration_of(&self, run: RunId, step: Step) -> Outcome<Calibration> {
        let query = "SELECT result FROM calibrations WHERE run = ? AND step = ? ORDER BY id DESC";
        let json: String =
            self.with(|db| db.query_row(query, params![run, step.name()], |row| row.get(0)))?;
        self.parse(&format!("the `{step}` calibration of run {run}"), &json)
    }
}
