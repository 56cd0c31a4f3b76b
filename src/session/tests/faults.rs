//! Runs from untidy starts, with random faults, on every model. `SYNFAB_FAULT_RUNS=1..500` with
//! `--nocapture` gives the full count.

use std::panic::catch_unwind;

use serde_json::json;
use synfab_sim::Fault;

use super::trial::{Ran, Trial, each, seeds};
use super::truth::{Error, assert_small, errors, largest};

/// Faults in 10,000 messages. A cold run sends that many, or several times more.
const RATES: [f64; 3] = [0.5, 2.0, 8.0];
/// The small chips send the same commands as the 8×8 one, for a fraction of its fitting.
const PROFILES: [&str; 7] = [
    "fabric-2", "fabric-4", "fabric-2", "fabric-4", "fabric-2", "fabric-4", "default",
];

const OTHER_BENCHES: [&str; 4] = ["keysight-8164", "current-drive", "cw-ring", "bridge"];

/// Each role's models take turns with a period of its own, so that they meet in every mix.
fn bench(seed: u64) -> Trial {
    let turn = |of: u64, every: u64| (seed / every % of) as usize;
    if seed.is_multiple_of(3) {
        return Trial::of(OTHER_BENCHES[turn(4, 3)], 1 + seed % 20);
    }
    let mut trial = Trial::of(PROFILES[turn(7, 1)], 1 + seed % 20);
    trial.edit("limits.rf_peak_v", json!(0.25));
    let awg = ["m8195a", "m8196a", "awg70001"][turn(3, 4)];
    trial.edit("instruments.awg.model", json!(awg));
    let laser = ["tsl570", "81606a", "tsl570", "n7776c"][turn(4, 1)];
    trial.edit("instruments.laser.model", json!(laser));
    let osa = ["aq6370", "waveanalyzer1500s"][turn(2, 5)];
    trial.edit("instruments.osa.model", json!(osa));
    let is_small = trial.profile.ports() <= 4;
    match turn(11, 1) {
        1 | 2 if is_small => trial.edit(
            "instruments.meter.model",
            json!(["n7744a", "n7748a"][turn(2, 1)]),
        ),
        3 | 4 => trial.edit("wiring.trigger", json!(true)),
        _ => {}
    }
    if let Some(dialect) = [None, Some("volts"), None, Some("codes"), None][turn(5, 1)] {
        let xpow = json!({"model": "xpow", "address": "/dev/dac", "dialect": dialect});
        trial.edit("instruments.heaters", xpow);
    }
    if turn(2, 2) == 1 {
        let tec = json!({"model": "arroyo", "address": "/dev/tec", "temperature_c": 24.0});
        trial.edit("instruments.tec", tec);
    }
    trial
}

/// The store holds each reading that the bench gave, but for one that a full disk refused.
#[track_caller]
fn assert_nothing_lost(trial: &Trial, ran: &Ran, disk_full: bool) {
    let runs = trial.store().runs(1).unwrap();
    let stored = runs.first().map_or(0, |run| run.readings as u64);
    let refused = u64::from(disk_full && stored < ran.taken);
    assert_eq!(stored + refused, ran.taken, "{runs:?}");
}

struct Suffered {
    came_through: bool,
    found_past_limit: bool,
    faults: usize,
    /// Of what it stored.
    errors: Vec<Error>,
}

fn suffer(seed: u64) -> Suffered {
    let trial = bench(seed);
    let rate = RATES[seed as usize / 3 % RATES.len()];
    let untidy = format!("--sim-untidy {seed}");
    let mut flags = format!("{untidy} --sim-faults {rate} --sim-fault-seed {seed}");
    if seed.is_multiple_of(11) {
        flags += &format!(" --sim-disk-kb {}", 100 + seed * 613 % 3000);
    }
    let ran = trial.run(&flags);
    let (seen, faults) = (ran.sim.watchdog(), ran.sim.faults());
    let breaches = seen.unexcused_breaches(&ran.found, &trial.profile.setup());
    assert_eq!(breaches, [""; 0], "{flags}");
    let suffered = |came_through, errors| Suffered {
        came_through,
        found_past_limit: ran.found.past_limit.is_some(),
        faults: faults.len(),
        errors,
    };
    let Err(failure) = &ran.outcome else {
        assert_eq!(seen.past_limit, None, "{flags}");
        assert_nothing_lost(&trial, &ran, false);
        return suffered(true, errors(&ran));
    };

    let error = failure.to_string();
    let lasting = faults.iter().any(|it| Fault::LASTING.contains(&it.fault));
    let disk_full = error.contains("the disk is full");
    assert!(
        lasting || disk_full,
        "{flags}: no lasting fault ended the run: {error}"
    );
    assert!(!error.contains("a fault of its own"), "{flags}: {error}");
    let owned_up = error.split_once("may NOT be safe").map_or("", |it| it.1);
    for (role, off) in [
        ("awg (", seen.rf_off),
        ("laser (", seen.laser_off),
        ("heaters (", seen.heaters_off),
    ] {
        assert!(off || owned_up.contains(role), "{flags}: {role}: {error}");
    }
    assert_nothing_lost(&trial, &ran, disk_full);
    // The next run builds on whatever was stored as good.
    let resumed = trial.run(&untidy);
    if let Err(failure) = &resumed.outcome {
        panic!("after {flags}: {failure}");
    }
    suffered(false, errors(&resumed))
}

#[test]
fn faults_pass_no_limit_lose_no_reading_and_spoil_no_calibration() {
    let runs = seeds("SYNFAB_FAULT_RUNS", 1..=14);
    // One run that fails does not hide the others.
    let judge = |seed| {
        let run = suffer(seed);
        assert_small(&run.errors, seed);
        run
    };
    let tried = each(runs.clone(), |seed| catch_unwind(|| judge(seed)).ok());
    let failed = runs.clone().zip(&tried).filter(|(_, run)| run.is_none());
    let failed = Vec::from_iter(failed.map(|(seed, _)| seed));
    let all = Vec::from_iter(tried.into_iter().flatten());
    assert!(!all.is_empty(), "every run failed");
    let through = all.iter().filter(|run| run.came_through).count();
    let past = all.iter().filter(|run| run.found_past_limit).count();
    let faults: usize = all.iter().map(|run| run.faults).sum();
    let errors: Vec<_> = all.into_iter().map(|run| run.errors).collect();
    println!(
        "Runs {runs:?} met {faults} faults, and {past} began with an output past its limit; \
         {through} came through, and the rest resumed.\n{}",
        largest(&errors)
    );
    assert!(failed.is_empty(), "runs {failed:?} failed");
    assert!(faults > 0 && past > 0 && 0 < through && through < errors.len());
}
