//! Runs, and the readings that they take.

use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{OptionalExtension, Row, params};
use serde::Serialize;
use utoipa::ToSchema;

use super::thinning::ROUTINE;
use super::{Store, to_json};
use crate::failure::{Failure, Outcome};

pub type RunId = i64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = RunStatus)]
pub enum Status {
    Running,
    Done,
    Failed,
    Stopped,
    /// Its process was killed.
    Interrupted,
}

impl Status {
    const ALL: [Self; 5] = [
        Self::Running,
        Self::Done,
        Self::Failed,
        Self::Stopped,
        Self::Interrupted,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Stopped => "stopped",
            Self::Interrupted => "interrupted",
        }
    }
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

impl FromSql for Status {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        let name = value.as_str()?;
        let found = Self::ALL.into_iter().find(|status| status.name() == name);
        found.ok_or(FromSqlError::InvalidType)
    }
}

pub struct NewRun<'a> {
    pub command: &'a str,
    pub chip: &'a str,
    pub simulated: bool,
    pub scope: &'a str,
    pub profile: &'a str,
    pub instruments: &'a serde_json::Value,
    pub start_s: f64,
}

/// A run as it is listed.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Run {
    #[schema(value_type = i64)]
    pub id: RunId,
    pub command: String,
    pub started: String,
    pub status: Status,
    pub error: Option<String>,
    pub chip: String,
    pub simulated: bool,
    pub bench_seconds: Option<f64>,
    pub readings: i64,
    #[schema(value_type = Option<String>)]
    pub report: Option<std::path::PathBuf>,
    /// The user's own words on it.
    pub note: Option<String>,
}

const MOST_NOTE_CHARACTERS: usize = 500;

/// A note is one line, which goes into tables, pages and exports.
pub fn check_note(note: &str) -> Outcome {
    match note.chars().count() {
        count if count > MOST_NOTE_CHARACTERS => Err(Failure::bad_input(format!(
            "the note has {count} characters, and may have {MOST_NOTE_CHARACTERS}"
        ))),
        _ if note.contains(char::is_control) => Err(Failure::bad_input(
            "the note must be one line, without tabs or other control characters",
        )),
        _ => Ok(()),
    }
}

const LISTING: &str =
    "SELECT id, command, started, status, error, chip, simulated, end_s - start_s,
    (SELECT count(*) FROM readings WHERE run = runs.id), note FROM runs";

impl Store {
    /// The caller holds the bench's lock, so any other unfinished run of this scope is dead.
    pub fn begin_run(&self, run: &NewRun) -> Outcome<RunId> {
        let started = jiff::Timestamp::now()
            .strftime("%Y-%m-%dT%H:%M:%SZ")
            .to_string();
        self.with(|db| {
            db.execute(
                "UPDATE runs SET status = 'interrupted' WHERE status = 'running' AND scope = ?",
                [run.scope],
            )?;
            db.execute(
                "INSERT INTO runs (command, started, status, chip, simulated, scope, synfab, profile,
                    instruments, start_s, routine) VALUES (?, ?, 'running', ?, ?, ?, ?, ?, ?, ?, ?)",
                params![
                    run.command,
                    started,
                    run.chip,
                    run.simulated,
                    run.scope,
                    env!("CARGO_PKG_VERSION"),
                    run.profile,
                    run.instruments.to_string(),
                    run.start_s,
 run.command == ROUTINE
                ],
            )?;
            Ok(db.last_insert_rowid())
        })
    }

    pub fn end_run(&self, run: RunId, status: Status, error: Option<&str>, end_s: f64) -> Outcome {
        let update = "UPDATE runs SET status = ?, error = ?, end_s = ? WHERE id = ?";
        self.with(|db| {
            db.execute(update, params![status.name(), error, end_s, run])
                .map(drop)
        })
    }

    /// An empty note takes the run's note away.
    pub fn set_note(&self, run: RunId, note: &str) -> Outcome {
        check_note(note)?;
        self.run(run)?;
        let update = "UPDATE runs SET note = nullif(?, '') WHERE id = ?";
        self.with(|db| db.execute(update, params![note.trim(), run]).map(drop))
    }

    pub fn keep_result(&self, run: RunId, result: &impl Serialize) -> Outcome {
        let result = to_json(result)?;
        let update = "UPDATE runs SET result = ? WHERE id = ?";
        self.with(|db| db.execute(update, params![result, run]).map(drop))
    }

    /// The latest time that the bench's clock is known to have shown in `scope`.
    pub fn last_time_s(&self, scope: &str) -> Outcome<Option<f64>> {
        let query = "SELECT max(start_s, coalesce(end_s, 0),
                coalesce((SELECT max(time_s) FROM readings WHERE run = runs.id), 0),
                coalesce((SELECT max(time_s) FROM calibrations WHERE scope = runs.scope), 0))
            FROM runs WHERE scope = ? ORDER BY id DESC LIMIT 1";
        self.with(|db| db.query_row(query, [scope], |row| row.get(0)).optional())
    }

    fn listed(&self, row: &Row) -> rusqlite::Result<Run> {
        let id = row.get(0)?;
        Ok(Run {
            id,
            command: row.get(1)?,
            started: row.get(2)?,
            status: row.get(3)?,
            error: row.get(4)?,
            chip: row.get(5)?,
            simulated: row.get(6)?,
            bench_seconds: row.get(7)?,
            readings: row.get(8)?,
            report: Some(self.report_path(id)).filter(|path| path.is_file()),
            note: row.get(9)?,
        })
    }

    /// The newest first.
    pub fn runs(&self, most: usize) -> Outcome<Vec<Run>> {
        self.with(|db| {
            let mut query = db.prepare(&format!("{LISTING} ORDER BY id DESC LIMIT ?"))?;
            query
                .query_map([most as i64], |row| self.listed(row))?
                .collect()
        })
    }

    pub fn run(&self, id: RunId) -> Outcome<Run> {
        let query = format!("{LISTING} WHERE id = ?");
        let found = self.with(|db| {
            db.query_row(&query, [id], |row| self.listed(row))
                .optional()
        })?;
        found.ok_or_else(|| {
            Failure::in_file(
                &self.folder,
                format!("holds no run {id}; `synfab runs` lists them"),
            )
        })
    }

    /// The JSON document that the run's command printed.
    pub fn result(&self, id: RunId) -> Outcome<String> {
        let run = self.run(id)?;
        let query = "SELECT result FROM runs WHERE id = ?";
        let result: Option<String> = self.with(|db| db.query_row(query, [id], |row| row.get(0)))?;
        let cause = || format!("run {id} has no result: its status is `{}`", run.status);
        result.ok_or_else(|| Failure::in_file(&self.folder, cause()))
    }
}
