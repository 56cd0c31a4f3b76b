//! The last sweep, which the daemon shows.

use rusqlite::OptionalExtension;

use super::Store;
use super::readings::floats;
use crate::failure::Outcome;

pub struct Sweep {
    pub id: i64,
    pub step: String,
    pub time_s: f64,
    pub setting: serde_json::Value,
    pub frequency_ghz: Vec<f64>,
    pub power_mw: Vec<f64>,
}

impl Store {
    pub fn last_sweep(&self, scope: &str) -> Outcome<Option<Sweep>> {
        let query = "SELECT id, step, time_s, setting, x, y FROM readings
            WHERE kind = 'sweep' AND (SELECT scope FROM runs WHERE id = readings.run) = ?
            ORDER BY id DESC LIMIT 1";
        type Columns = (i64, String, f64, String, Vec<u8>, Vec<u8>);
        let found: Option<Columns> = self.with(|db| {
            db.query_row(query, [scope], |row| row.try_into())
                .optional()
        })?;
        let sweep = |(id, step, time_s, setting, x, y): Columns| {
            Ok(Sweep {
                id,
                step,
                time_s,
                setting: self.parse(&format!("reading {id}"), &setting)?,
                frequency_ghz: floats(&x),
                power_mw: floats(&y),
            })
        };
        found.map(sweep).transpose()
    }
}
