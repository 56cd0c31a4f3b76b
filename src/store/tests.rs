use serde_json::json;
use synfab_calibrations::{Calibration, Reading, Resonances, Setting, Step, Value};
use synfab_model::units::Milliwatts;

use super::*;

fn begin(store: &Store, scope: &str) -> RunId {
    begin_as("run", store, scope)
}

fn begin_as(command: &str, store: &Store, scope: &str) -> RunId {
    let run = NewRun {
        command,
        chip: "a'; DROP TABLE runs; --",
        simulated: true,
        scope,
        profile: "",
        instruments: &json!({}),
        start_s: 5.0,
    };
    store.begin_run(&run).unwrap()
}

fn resonances(value: f64) -> Calibration {
    Calibration::Resonances(Resonances {
        centre_value_ghz: vec![value],
        offsets_ghz: Vec::new(),
    })
}

#[test]
fn a_dead_run_keeps_its_readings_and_its_clock() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let first = begin(&store, "a");
    let reading = Reading {
        time_s: 70.0,
        setting: Setting::default(),
        purpose: Default::default(),
        value: Value::Meter(vec![Milliwatts(1.0)]),
    };
    store.record(first, "mzis", &reading, None).unwrap();
    assert_eq!(store.datasets(first, 0.0).unwrap()[0].1.readings, [reading]);
    let other = begin(&store, "b");

    let store = Store::open_existing(folder.path()).unwrap();
    assert_eq!(store.last_time_s("a").unwrap(), Some(70.0));
    assert_eq!(store.last_time_s("c").unwrap(), None);
    begin(&store, "a");
    let run = store.run(first).unwrap();
    assert_eq!((run.status, run.readings), (Status::Interrupted, 1));
    assert_eq!(store.run(other).unwrap().status, Status::Running);
}

#[test]
fn a_calibration_serves_only_its_own_scope_and_conditions() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let run = begin(&store, "a");
    let conditions = |laser: u32, parent| Conditions {
        step: Step::Resonances,
        bench: json!({ "laser": laser }),
        made_from: vec![parent],
    };
    let add = |value| store.add_calibration("a", run, &conditions(1, 7), 10.0, resonances(value));
    add(0.25).unwrap();
    assert!(add(f64::NAN).is_err());
    let find = |scope, wanted: Conditions, now_s| {
        let same = |then: &serde_json::Value, _| *then == wanted.bench;
        let found = store.calibration([scope; 2], wanted.step, &wanted.made_from, now_s, same);
        found.unwrap().map(|stored| stored.result)
    };
    assert_eq!(find("a", conditions(1, 7), 11.0), Some(resonances(0.25)));
    assert_eq!(find("b", conditions(1, 7), 11.0), None);
    assert_eq!(find("a", conditions(2, 7), 11.0), None);
    assert_eq!(find("a", conditions(1, 8), 11.0), None);
    assert_eq!(find("a", conditions(1, 7), 9.0), None);
}

#[test]
fn what_is_not_this_releases_store_is_refused_and_left_alone() {
    for (setup, words) in [
        (Some("CREATE TABLE notes (text)"), "another program's"),
        (
            Some("PRAGMA application_id = 1398361670; PRAGMA user_version = 99"),
            "version 99",
        ),
        (None, "not a whole store"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join(FILE);
        match setup {
            Some(sql) => Connection::open(&file).unwrap().execute_batch(sql).unwrap(),
            None => std::fs::write(&file, "input,output\n".repeat(50)).unwrap(),
        }
        let before = std::fs::read(&file).unwrap();
        let refusal = Store::open(folder.path()).unwrap_err();
        assert!(refusal.to_string().contains(words), "{refusal}");
        assert_eq!(
            (refusal.exit_status(), std::fs::read(&file).unwrap()),
            (2, before)
        );
    }
}

#[test]
fn a_version_1_store_is_migrated_unless_it_is_write_protected() {
    let folder = tempfile::tempdir().unwrap();
    let old = Connection::open(folder.path().join(FILE)).unwrap();
    let pragmas = format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;");
    let rows =
        "INSERT INTO runs VALUES (1, 'run', '', 'done', NULL, '', 1, '', '', '', '', 0, 1, '{}');
        INSERT INTO calibrations VALUES (7, 1, '', 'heaters', 0, '{}', '[]', '{}')";
    (old.execute_batch(&[&pragmas, MIGRATIONS[0], rows].concat())).unwrap();
    let version = || old.pragma_query_value(None, "user_version", |row| row.get::<_, i64>(0));

    let archived = Store::connect(folder.path(), OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    assert_eq!(archived.runs(9).unwrap()[0].status, Status::Done);
    assert_eq!(archived.fault_of(7).unwrap(), None);
    assert!(archived.set_note(1, "late").is_err());
    assert_eq!(version().unwrap(), 1);

    let store = Store::open(folder.path()).unwrap();
    assert_eq!(store.fault_of(7).unwrap(), None);
    assert_eq!(version().unwrap(), MIGRATIONS.len() as i64);
}

#[test]
fn a_note_is_one_short_line_and_a_bad_one_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let run = begin(&store, "a");
    store.set_note(run, " κ after 'annealing' ").unwrap();
    assert!(store.set_note(run, "two\nlines").is_err());
    assert!(store.set_note(run, &"κ".repeat(501)).is_err());
    assert!(store.set_note(run + 1, "no such run").is_err());
    let note = || store.run(run).unwrap().note;
    assert_eq!(note().as_deref(), Some("κ after 'annealing'"));
    store.set_note(run, "").unwrap();
    assert_eq!(note(), None);
}

#[test]
fn only_old_routine_readings_of_this_chip_and_this_format_are_thinned() {
    let folder = tempfile::tempdir().unwrap();
    let old = Connection::open(folder.path().join(FILE)).unwrap();
    let pragmas = format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;");
    let row = "INSERT INTO runs VALUES (1, 'serve', '', 'done', NULL, '', 1, 'a', '', '', '', 0, 1, NULL)";
    (old.execute_batch(&[&pragmas, MIGRATIONS[0], row].concat())).unwrap();
    let store = Store::open(folder.path()).unwrap();
    let runs = [("measure", "a"), ("serve", "b"), ("serve", "a")];
    let [job, elsewhere, routine] = runs.map(|(command, scope)| begin_as(command, &store, scope));
    let runs = [1, job, elsewhere, routine];
    for (run, time_s) in runs.into_iter().flat_map(|run| [(run, 10.0), (run, 30.0)]) {
        let reading = Reading {
            time_s,
            setting: Setting::default(),
            purpose: Default::default(),
            value: Value::Meter(vec![Milliwatts(1.0)]),
        };
        store.record(run, "check", &reading, None).unwrap();
    }
    assert_eq!(store.thin_routine("a", 20.0).unwrap(), 1);
    assert_eq!(runs.map(|it| store.run(it).unwrap().readings), [2, 2, 2, 1]);
    let left = store.datasets(routine, 0.0).unwrap();
    assert_eq!(left[0].1.readings[0].time_s, 30.0);
}
