//! Small values that are kept under a name, such as what the daemon needs across a restart.

use rusqlite::OptionalExtension;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Store, to_json};
use crate::failure::Outcome;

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
}
