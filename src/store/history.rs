//! Calibrations over time, and those that each was made under.

use std::collections::BTreeMap;

use synfab_calibrations::Step;

use super::{RunId, Store, Stored};
use crate::failure::Outcome;

/// The daemon notes the rings' places at every check, but only the step itself finds values.
const HAS_VALUES: &str = "(step != 'resonances' OR instr(result, 'offsets_ghz'))";

impl Store {
    fn ids(&self, query: &str, of: impl rusqlite::Params) -> Outcome<Vec<i64>> {
        self.with(|db| {
            db.prepare(query)?
                .query_map(of, |row| row.get(0))?
                .collect()
        })
    }

    /// The run of the newest calibration.
    pub fn last_calibrated(&self) -> Outcome<Option<RunId>> {
        let query = "SELECT run FROM calibrations ORDER BY id DESC LIMIT 1";
        Ok(self.ids(query, [])?.pop())
    }

    /// The ids of the newest calibrations of each step in `scope`, the oldest first.
    pub fn calibrations_in(&self, scope: &str, most: usize) -> Outcome<Vec<i64>> {
        let query = format!(
            "SELECT id FROM (SELECT id, time_s, row_number() OVER (PARTITION BY step ORDER BY id DESC) AS age
                FROM calibrations WHERE scope = ? AND {HAS_VALUES}) WHERE age <= ? ORDER BY time_s, id"
        );
        self.ids(&query, (scope, most as i64))
    }

    /// The ids of the last calibration of each step that `run` stored.
    pub fn calibrations_by(&self, run: RunId) -> Outcome<Vec<i64>> {
        let query = format!(
            "SELECT max(id) FROM calibrations WHERE run = ? AND {HAS_VALUES} GROUP BY step ORDER BY 1"
        );
        self.ids(&query, [run])
    }

    /// Calibration `id`, after those of the earlier steps under which it was made.
    pub fn lineage(&self, id: i64) -> Outcome<Vec<Stored>> {
        let own = self.calibration_by_id(id)?;
        let step = own.result.step();
        let earlier = match self.start_of(own.run, step.name())? {
            Some(noted) => noted,
            // The first release noted only what each is made from.
            None => {
                let query = "WITH RECURSIVE line(id) AS (SELECT ? UNION SELECT parent.value
                    FROM line JOIN calibrations USING (id), json_each(made_from) AS parent)
                    SELECT id FROM line";
                let each = self.ids(query, [id])?.into_iter();
                Result::from_iter(each.map(|id| self.calibration_by_id(id)))?
            }
        };
        let mut by_step: BTreeMap<Step, Stored> =
            (earlier.into_iter().map(|it| (it.result.step(), it))).collect();
        by_step.retain(|other, _| *other < step);
        Ok(by_step.into_values().chain([own]).collect())
    }
}
