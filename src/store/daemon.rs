//! What the daemon keeps across a restart, and the last sweep, which it shows.

use rusqlite::OptionalExtension;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Store, to_json};
use crate::failure::Outcome;

pub struct Sweep {
    pub id: i64,
    pub step: String,
    pub time_s: f64,
    pub setting: serde_json::Value,
    pub frequency_ghz: Vec<f64>,
    pub power_mw: Vec<f64>,
}

fn floats(blob: &[u8]) -> Vec<f64> {
    let values = blob.as_chunks().0.iter();
    values.map(|&bytes| f64::from_le_bytes(bytes)).collect()
}

impl Store {
    /// What is saved survives a killed process, but perhaps not a power cut.
    pub fn save(&self, scope: &str, name: &str, value: &impl Serialize) -> Outcome {
        let json = to_json(value)?;
        self.with(|db| {
            db.prepare_cached("INSERT OR REPLACE INTO kept (scope, name, value) VALUES (?, ?, ?)")?
                .execute([scope, name, &json])
                .map(drop)
        })
    }

    /// As [`Self::save`], and waits for the disk.
    pub fn save_durably(&self, scope: &str, name: &str, value: &impl Serialize) -> Outcome {
        let synchronous = |level| self.with(|db| db.pragma_update(None, "synchronous", level));
        synchronous("FULL")?;
        self.save(scope, name, value).and(synchronous("NORMAL"))
    }

    pub fn saved<T: DeserializeOwned>(&self, scope: &str, name: &str) -> Outcome<Option<T>> {
        let query = "SELECT value FROM kept WHERE scope = ? AND name = ?";
        let json: Option<String> = self.with(|db| {
            db.query_row(query, [scope, name], |row| row.get(0))
                .optional()
        })?;
        let what = format!("the row `{name}` of the table `kept`");
        json.map(|json| self.parse(&what, &json)).transpose()
    }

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
