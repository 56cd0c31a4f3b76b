//! Calibrations, each with what it was made from.

use rusqlite::params;
use serde_json::Value;
use synfab_calibrations::{Calibration, Step};

use super::{RunId, Store, to_json};
use crate::failure::{Failure, Outcome};

/// A stored calibration serves only where all of this is the same.
#[derive(Clone, Debug, PartialEq)]
pub struct Conditions {
    pub step: Step,
    /// What of the profile and the instruments it rests on.
    pub bench: Value,
    pub made_from: Vec<i64>,
}

#[derive(Clone, Debug)]
pub struct Stored {
    pub id: i64,
    /// The run that holds its readings.
    pub run: RunId,
    pub time_s: f64,
    /// What a check, or an attempt to redo it, has since found wrong.
    pub fault: Option<String>,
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
            .map_err(|_| Failure::rejected("the fit gave numbers that are not finite"))?;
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
            fault: None,
            result,
        })
    }

    /// The newest calibration of these scopes that was made from `made_from` by `now_s`, under
    /// conditions that are the `same`. That is given the stored conditions and their run.
    pub fn calibration(
        &self,
        scopes: [&str; 2],
        step: Step,
        made_from: &[i64],
        now_s: f64,
        same: impl Fn(&Value, RunId) -> bool,
    ) -> Outcome<Option<Stored>> {
        let query = "SELECT max(id), run, conditions FROM calibrations
            WHERE step = ? AND scope IN (?, ?) AND made_from = ? AND time_s <= ?
            GROUP BY run, conditions ORDER BY 1 DESC";
        let made_from = to_json(&made_from)?;
        let wanted = params![step.name(), scopes[0], scopes[1], made_from, now_s];
        let candidates: Vec<(i64, RunId, String)> = self.with(|db| {
            let mut query = db.prepare_cached(query)?;
            query.query_map(wanted, |row| row.try_into())?.collect()
        })?;
        for (id, run, conditions) in candidates {
            let what = format!("calibration {id}");
            if same(&self.parse(&what, &conditions)?, run) {
                return self.calibration_by_id(id).map(Some);
            }
        }
        Ok(None)
    }

    pub(super) fn calibration_by_id(&self, id: i64) -> Outcome<Stored> {
        let query = "SELECT run, time_s, fault, result FROM calibrations WHERE id = ?";
        let (run, time_s, fault, json): (_, _, _, String) =
            self.with(|db| db.query_row(query, [id], |row| row.try_into()))?;
        let result = self.parse(&format!("calibration {id}"), &json)?;
        Ok(Stored {
            id,
            run,
            time_s,
            fault,
            result,
        })
    }

    /// Notes why calibration `id` no longer holds, or with `None` that it does again.
    pub fn set_fault(&self, id: i64, fault: Option<&str>) -> Outcome {
        let update = "UPDATE calibrations SET fault = ? WHERE id = ?";
        self.with(|db| db.execute(update, params![fault, id]).map(drop))
    }

    pub fn fault_of(&self, id: i64) -> Outcome<Option<String>> {
        let query = "SELECT fault FROM calibrations WHERE id = ?";
        self.with(|db| db.query_row(query, [id], |row| row.get(0)))
    }
}
