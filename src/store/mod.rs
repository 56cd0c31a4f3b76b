//! The data folder: an SQLite file of runs, raw readings and calibrations, and the runs' reports.

mod calibrations;
mod daemon;
mod history;
mod measurements;
mod readings;
mod runs;
mod saved;
#[cfg(test)]
mod tests;
mod thinning;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, TransactionBehavior};

use crate::failure::{Failure, Outcome};
pub use calibrations::{Conditions, Stored};
pub use measurements::Record;
pub use runs::{NewRun, Run, RunId, Status, check_note};

const FILE: &str = "synfab.db";
/// "SYNF".
const APPLICATION_ID: i32 = 0x5359_4E46;
/// Entry `k` takes a store from version `k` to `k + 1`.
const MIGRATIONS: &[&str] = &[
    include_str!("schema.sql"),
    "ALTER TABLE calibrations ADD COLUMN fault TEXT",
    "ALTER TABLE runs ADD COLUMN note TEXT;
     ALTER TABLE runs ADD COLUMN routine INTEGER NOT NULL DEFAULT 0",
];
/// Entry `k` shows an archived store of version `k + 1` with the columns of the next version.
const VIEWS: [&str; MIGRATIONS.len() - 1] = [
    "CREATE TEMP VIEW calibrations AS SELECT *, NULL AS fault FROM main.calibrations",
    "CREATE TEMP VIEW runs AS SELECT *, NULL AS note, 0 AS routine FROM main.runs",
];

/// Clones share one connection.
#[derive(Clone, Debug)]
pub struct Store {
    connection: Arc<Mutex<Connection>>,
    folder: PathBuf,
}

impl Store {
    /// Makes the folder and the store if there are none.
    pub fn open(folder: &Path) -> Outcome<Self> {
        std::fs::create_dir_all(folder).map_err(|cause| {
            Failure::in_file(folder, format!("cannot be the data folder: {cause}"))
        })?;
        let store = Self::connect(folder, OpenFlags::default())?;
        // With a write-ahead log, a reading survives the process without a wait for the disk.
        store.with(|db| {
            db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        })?;
        Ok(store)
    }

    pub fn open_existing(folder: &Path) -> Outcome<Self> {
        if !folder.join(FILE).is_file() {
            return Err(Failure::in_file(
                folder,
                "holds no store; name the data folder with --data",
            ));
        }
        Self::connect(folder, OpenFlags::default() - OpenFlags::SQLITE_OPEN_CREATE)
    }

    fn connect(folder: &Path, flags: OpenFlags) -> Outcome<Self> {
        let file = folder.join(FILE);
        // A folder's name is not a URI, whatever it starts with.
        let path = std::path::absolute(&file).map_err(|cause| Failure::in_file(&file, cause))?;
        let mut connection =
            Connection::open_with_flags(path, flags).map_err(|cause| failure(&file, cause))?;
        match migrate(&mut connection).map_err(|cause| failure(&file, cause))? {
            Err(cause) => Err(Failure::in_file(&file, cause)),
            Ok(()) => Ok(Self {
                connection: Arc::new(Mutex::new(connection)),
                folder: folder.to_owned(),
            }),
        }
    }

    fn with<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Outcome<T> {
        let connection = self
            .connection
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        work(&connection).map_err(|cause| failure(&self.file(), cause))
    }

    fn parse<T: serde::de::DeserializeOwned>(&self, what: &str, json: &str) -> Outcome<T> {
        serde_json::from_str(json)
            .map_err(|cause| Failure::in_file(&self.file(), format!("{what} is damaged: {cause}")))
    }

    /// Makes SQLite behave as on a disk with only this much room left.
    pub fn pretend_room_kb(&self, kb: u64) -> Outcome {
        self.with(|db| {
            let number = |name| db.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
            let room = i64::try_from(kb.saturating_mul(1000)).unwrap_or(i64::MAX);
            let pages = number("page_count")? + room / number("page_size")?;
            db.pragma_update(None, "max_page_count", pages)
        })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn file(&self) -> PathBuf {
        self.folder.join(FILE)
    }

    pub fn refit_report_path(&self, run: RunId) -> PathBuf {
        self.folder
            .join("reports")
            .join(format!("refit-{run}.html"))
    }

    pub fn report_path(&self, run: RunId) -> PathBuf {
        self.folder.join("reports").join(format!("run-{run}.html"))
    }
}

/// The inner error says why this file is not for this program.
fn migrate(connection: &mut Connection) -> rusqlite::Result<Result<(), String>> {
    connection.busy_timeout(Duration::from_secs(10))?;
    let number = |db: &Connection, query: &str| db.query_row(query, [], |row| row.get::<_, i32>(0));
    let is_ours =
        |db: &Connection| number(db, "PRAGMA application_id").map(|id| id == APPLICATION_ID);
    let version = |db: &Connection| number(db, "PRAGMA user_version").map(|v| v as usize);
    if is_ours(connection)? && version(connection)? == MIGRATIONS.len() {
        return Ok(Ok(()));
    }
    // An archived store cannot be migrated, and its runs can be read as they are.
    if is_ours(connection)?
        && version(connection)? < MIGRATIONS.len()
        && connection.is_readonly(rusqlite::MAIN_DB)?
    {
        for view in &VIEWS[version(connection)?.saturating_sub(1)..] {
            connection.execute_batch(view)?;
        }
        return Ok(Ok(()));
    }
    let change = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let found = version(&change)?;
    if !is_ours(&change)?
        && (found != 0 || number(&change, "SELECT count(*) FROM sqlite_schema")? > 0)
    {
        return Ok(Err("is another program's database".to_owned()));
    }
    let Some(missing) = MIGRATIONS.get(found..) else {
        return Ok(Err(format!(
            "has format version {found}, and this synfab reads up to {}; use a newer synfab",
            MIGRATIONS.len()
        )));
    };
    for step in missing {
        change.execute_batch(step)?;
    }
    change.pragma_update(None, "application_id", APPLICATION_ID)?;
    change.pragma_update(None, "user_version", MIGRATIONS.len() as i32)?;
    change.commit().map(Ok)
}

fn failure(file: &Path, cause: rusqlite::Error) -> Failure {
    use rusqlite::ErrorCode::{DatabaseCorrupt, DiskFull, NotADatabase};
    match cause.sqlite_error_code() {
        Some(NotADatabase | DatabaseCorrupt) => {
            Failure::in_file(file, format!("is not a whole store: {cause}"))
        }
        Some(DiskFull) => {
            Failure::cannot_write(file, "the disk is full; what was recorded is kept")
        }
        _ => Failure::Storage(format!("{}: {cause}", file.display())),
    }
}

fn to_json(value: &impl serde::Serialize) -> Outcome<String> {
    serde_json::to_string(value).map_err(Failure::job)
}
