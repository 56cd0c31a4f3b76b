//! Calibrations, each with what it was made from.

use rusqlite::{OptionalExtension, params};
use synfab_calibrations::{Calibration, Step};

use super::{RunId, Store, to_json};
use crate::failure::Outcome;

/// A stored calibration serves only where all of this is the same.
#[derive(Clone, Debug)]
pub struct Conditions {
    pub step: Step,
    /// What of the profile and the instruments it rests on.
    pub bench: serde_json::Value,
    pub made_from: Vec<i64>,
}

#[derive(Clone, Debug)]
pub struct Stored {
    pub id: i64,
    /// The run that holds its readings.
    pub run: RunId,
    pub time_s: f64,
    pub result: Calibration,
}

impl Store {
    pub fn add_calibration(
        &self,
        scope: &str,
        run: RunId,
        conditions: &Conditions,
        time_s: f64,
        result: Calibration,
    ) -> Outcome<Stored> {
        let json = to_json(&result)?;
        // JSON has no NaN, and what cannot be read back must not be kept as good.
        self.parse::<Calibration>("the new calibration", &json)
            .map_err(|_| {
                crate::failure::Failure::job("the fit gave numbers that are not finite")
            })?;
        let made_from = to_json(&conditions.made_from)?;
        let id = self.with(|db| {
            db.execute(
                "INSERT INTO calibrations (run, scope, step, time_s, conditions, made_from, result)
                    VALUES (?, ?, ?, ?, ?, ?, ?)",
                params![
                    run,
                    scope,
                    conditions.step.name(),
                    time_s,
                    conditions.bench.to_string(),
                    made_from,
                    json
                ],
            )?;
            Ok(db.last_insert_rowid())
        })?;
        Ok(Stored {
            id,
            run,
            time_s,
            result,
        })
    }

    /// The newest calibration of these scopes that was made under `conditions` by `now_s`.
    pub fn calibration(
        &self,
        scopes: [&str; 2],
        conditions: &Conditions,
        now_s: f64,
    ) -> Outcome<Option<Stored>> {
        let made_from = to_json(&conditions.made_from)?;
        let found: Option<(i64, RunId, f64, String)> = self.with(|db| {
            db.query_row(
                "SELECT id, run, time_s, result FROM calibrations
                    WHERE step = ? AND scope IN (?, ?) AND conditions = ? AND made_from = ? AND time_s <= ?
                    ORDER BY id DESC LIMIT 1",
                params![conditions.step.name(), scopes[0], scopes[1], conditions.bench.to_string(), made_from, now_s],
                |row| row.try_into(),
            )
            .optional()
        })?;
        let Some((id, run, time_s, json)) = found else {
            return Ok(None);
        };
        Ok(Some(Stored {
            id,
            run,
            time_s,
            result: self.parse(&format!("calibration {id}"), &json)?,
        }))
    }
}
