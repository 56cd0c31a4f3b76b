//! A calibration goes stale when anything that it rests on changes.

use serde_json::json;
use synfab_calibrations::Step;

use super::trial::Trial;
use crate::bench::block_on;
use crate::session::{Calibrated, Needs, Session};

/// The first step for which the store holds nothing that serves.
fn first_stale(trial: &Trial) -> Option<Step> {
    let mut session = trial.session("");
    let mut done = Calibrated::none(session.rig.chip.clone());
    block_on(session.connect()).unwrap();
    Step::ALL[..=Step::Rings as usize]
        .iter()
        .copied()
        .find(|&step| {
            let stored = session.stored(step, &done).unwrap();
            stored.map(|stored| done.take(stored)).is_none()
        })
}

#[test]
fn each_change_makes_stale_the_first_step_that_rests_on_it() {
    let mut trial = Trial::new(1);
    let tec = json!({ "model": "arroyo", "address": "/dev/tec", "temperature_c": 25.0 });
    trial.edit("instruments.tec", tec);
    let profile = trial.profile.clone();
    let needs = Needs::through(Step::Rings);
    let work = async |session: &mut Session| session.calibrate(&needs).await;
    block_on(trial.session("").once("calibrate", work)).unwrap();

    let analyser = json!({ "model": "waveanalyzer1500s", "address": "osa.invalid:80" });
    let changes = [
        (
            "instruments.tec.temperature_c",
            json!(45.0),
            Some(Step::Heaters),
        ),
        ("laser_power_dbm", json!(-5.0), Some(Step::Mzis)),
        (
            "instruments.input_switch",
            json!({ "model": "manual" }),
            Some(Step::Mzis),
        ),
        ("instruments.osa", analyser, Some(Step::Tuning)),
        (
            "wiring.output_switch",
            json!([2, 1, 3, 4, 5, 6, 7, 8]),
            Some(Step::Tuning),
        ),
        ("instruments.awg.model", json!("m8196a"), Some(Step::Rings)),
        (
            "instruments.meter.address",
            json!("moved.invalid:5025"),
            None,
        ),
        ("limits.heaters_total_mw", json!(1400.0), None),
    ];
    let store = rusqlite::Connection::open(trial.store().file()).unwrap();
    // The first release stored fewer conditions, and no version among them.
    for release in ["this release", "the first release"] {
        for (place, value, step) in &changes {
            trial.profile = profile.clone();
            trial.edit(place, value.clone());
            assert_eq!(first_stale(&trial), *step, "{place}, stored by {release}");
        }
        (store.execute("UPDATE calibrations SET conditions = '{}'", [])).unwrap();
    }
    let another_meter =
        "UPDATE runs SET instruments = json_set(instruments, '$.meter.identity', 'another')";
    store.execute(another_meter, []).unwrap();
    assert_eq!(first_stale(&trial), Some(Step::Mzis));
}
