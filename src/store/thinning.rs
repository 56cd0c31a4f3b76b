//! Bounds the readings of the daemon's routine checks.

use rusqlite::params;

use super::Store;
use crate::failure::Outcome;

/// The runs of this command hold only what the daemon reads between its jobs.
pub const ROUTINE: &str = "serve";
/// A backlog goes in parts, so that the daemon is never held up for long.
const MOST_AT_ONCE: i64 = 5000;

impl Store {
    /// Deletes routine readings of `scope` from before `time_s`, and counts them. The runs of a
    /// store from before version 3 are not marked as routine, so theirs stay.
    pub fn thin_routine(&self, scope: &str, time_s: f64) -> Outcome<usize> {
        let delete = "DELETE FROM readings WHERE id IN (SELECT id FROM readings
            WHERE run IN (SELECT id FROM runs WHERE scope = ?1 AND routine AND start_s < ?2)
            AND time_s < ?2 LIMIT ?3)";
        self.with(|db| db.execute(delete, params![scope, time_s, MOST_AT_ONCE]))
    }
}
