//! The readings that runs take, and the calibrations that they were taken under.

use rusqlite::params;
use serde::{Deserialize, Serialize};
use synfab_calibrations::{Dataset, Purpose, Reading, Setting, Value};
use synfab_model::spectrum::{Line, Spectrum};
use synfab_model::units::{Milliamps, Milliwatts, Volts};

use super::{RunId, Store, Stored, to_json};
use crate::failure::Outcome;

/// The `setting` column. The first release stored the setting alone.
#[derive(Serialize, Deserialize)]
struct Notes {
    #[serde(flatten)]
    setting: Setting,
    #[serde(default)]
    purpose: Purpose,
    /// What was read from a sweep's trace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    lines: Vec<Line>,
}

fn blob(values: impl Iterator<Item = f64>) -> Vec<u8> {
    values.flat_map(f64::to_le_bytes).collect()
}

pub(super) fn floats(blob: &[u8]) -> Vec<f64> {
    let values = blob.as_chunks().0.iter();
    values.map(|&bytes| f64::from_le_bytes(bytes)).collect()
}

fn start_name(run: RunId, step: &str) -> String {
    format!("start of {step} in run {run}")
}

impl Store {
    pub fn record(
        &self,
        run: RunId,
        step: &str,
        reading: &Reading,
        trace: Option<&Spectrum>,
    ) -> Outcome {
        let mut notes = Notes {
            setting: reading.setting.clone(),
            purpose: reading.purpose.clone(),
            lines: Vec::new(),
        };
        let of_trace = |kind| {
            let x = trace.map(|trace| blob(trace.frequency_ghz.iter().copied()));
            (
                kind,
                x,
                blob(trace.iter().flat_map(|trace| &trace.power_mw).copied()),
            )
        };
        let (kind, x, y) = match &reading.value {
            Value::Heaters(read) => (
                "heaters",
                Some(blob(read.iter().map(|(volts, _)| volts.0))),
                blob(read.iter().map(|(_, current)| current.0)),
            ),
            Value::Meter(powers) => ("meter", None, blob(powers.iter().map(|power| power.0))),
            Value::Sweep(lines) => {
                notes.lines.clone_from(lines);
                of_trace("sweep")
            }
            Value::Scan => of_trace("scan"),
        };
        let notes = to_json(&notes)?;
        self.with(|db| {
            db.prepare_cached(
                "INSERT INTO readings (run, step, time_s, setting, kind, x, y) VALUES (?, ?, ?, ?, ?, ?, ?)",
            )?
            .execute(params![run, step, reading.time_s, notes, kind, x, y])
            .map(drop)
        })
    }

    /// The readings of each step of `run`, in the order of the steps. Of a step that ran twice,
    /// those of the second time.
    pub fn datasets(&self, run: RunId, tap_db: f64) -> Outcome<Vec<(String, Dataset)>> {
        let query = "SELECT id, step, time_s, setting, kind, iif(kind = 'sweep', NULL, x), iif(kind = 'sweep', NULL, y)
            FROM readings WHERE run = ? ORDER BY id";
        type Row = (
            i64,
            String,
            f64,
            String,
            String,
            Option<Vec<u8>>,
            Option<Vec<u8>>,
        );
        let rows: Vec<Row> = self.with(|db| {
            db.prepare(query)?
                .query_map([run], |row| row.try_into())?
                .collect()
        })?;
        let mut steps: Vec<(String, Dataset)> = Vec::new();
        for (id, step, time_s, notes, kind, x, y) in rows {
            let Notes {
                setting,
                purpose,
                lines,
            } = self.parse(&format!("reading {id}"), &notes)?;
            let [x, y] = [x, y].map(|blob| floats(&blob.unwrap_or_default()).into_iter());
            let value = match kind.as_str() {
                "heaters" => Value::Heaters(x.map(Volts).zip(y.map(Milliamps)).collect()),
                "meter" => Value::Meter(y.map(Milliwatts).collect()),
                "scan" => Value::Scan,
                _ => Value::Sweep(lines),
            };
            if steps.last().is_none_or(|last| last.0 != step) {
                steps.retain(|earlier| earlier.0 != step);
                steps.push((
                    step,
                    Dataset {
                        readings: Vec::new(),
                        tap_db,
                    },
                ));
            }
            if let Some((_, data)) = steps.last_mut() {
                data.readings.push(Reading {
                    time_s,
                    setting,
                    purpose,
                    value,
                });
            }
        }
        Ok(steps)
    }

    pub fn scope_of(&self, run: RunId) -> Outcome<String> {
        self.with(|db| {
            db.query_row("SELECT scope FROM runs WHERE id = ?", [run], |row| {
                row.get(0)
            })
        })
    }

    /// Notes the ids of the calibrations with which `step` of `run` begins.
    pub fn keep_start(&self, run: RunId, step: &str, ids: &[i64]) -> Outcome {
        self.save(&self.scope_of(run)?, &start_name(run, step), &ids)
    }

    /// Those calibrations; `None` if they were not noted.
    pub fn start_of(&self, run: RunId, step: &str) -> Outcome<Option<Vec<Stored>>> {
        let ids: Option<Vec<i64>> = self.saved(&self.scope_of(run)?, &start_name(run, step))?;
        ids.map(|ids| {
            ids.into_iter()
                .map(|id| self.calibration_by_id(id))
                .collect()
        })
        .transpose()
    }
}
