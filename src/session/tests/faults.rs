//! Runs with random faults. `SYNFAB_FAULT_RUNS=1..500` with `--nocapture` gives the full count.

use synfab_sim::Fault;

use super::trial::{Ran, Trial, each, seeds};
use super::truth::{Error, assert_small, errors, largest};

/// Faults in 10,000 messages. A cold run sends several times that many.
const RATES: [f64; 3] = [0.5, 2.0, 8.0];

#[track_caller]
fn assert_nothing_lost(trial: &Trial, ran: &Ran) {
    let run = &trial.store().runs(1).unwrap()[0];
    // A fault can spoil one reading, which is then taken again; a full disk refuses one.
    let spoilt = ran.sim.faults().len() as u64 + 1;
    assert!(run.readings as u64 + spoilt >= ran.taken, "{run:?}");
}

/// Whether the run came through, the number of faults, and the errors of what it stored.
fn suffer(seed: u64) -> (bool, usize, Vec<Error>) {
    let trial = Trial::new(1 + seed % 20);
    let rate = RATES[seed as usize % RATES.len()];
    let mut flags = format!("--sim-faults {rate} --sim-fault-seed {seed}");
    if seed.is_multiple_of(11) {
        flags += &format!(" --sim-disk-kb {}", 100 + seed * 613 % 9000);
    }
    let ran = trial.run(&flags);
    ran.assert_within_limits(&trial.profile);
    let faults = ran.sim.faults();
    let Err(failure) = &ran.outcome else {
        assert_nothing_lost(&trial, &ran);
        return (true, faults.len(), errors(&ran));
    };

    let error = failure.to_string();
    let lasting = || {
        faults
            .iter()
            .filter(|it| Fault::LASTING.contains(&it.fault))
    };
    let had_cause = lasting().next().is_some() || error.contains("the disk is full");
    assert!(had_cause, "{flags}: passing faults ended the run: {error}");
    assert!(!error.contains("a fault of its own"), "{flags}: {error}");
    let seen = ran.sim.watchdog();
    let owned_up = error.split_once("may NOT be safe").map_or("", |it| it.1);
    for (role, off) in [
        ("awg (", seen.rf_off),
        ("laser (", seen.laser_off),
        ("heaters (", seen.heaters_off),
    ] {
        assert!(off || owned_up.contains(role), "{flags}: {role}: {error}");
    }
    if !trial.store().runs(1).unwrap().is_empty() {
        assert_nothing_lost(&trial, &ran);
    }
    // The next run builds on whatever was stored as good.
    let resumed = trial.run("");
    assert!(
        resumed.outcome.is_ok(),
        "after {flags}: {}",
        resumed.error()
    );
    (false, faults.len(), errors(&resumed))
}

#[test]
fn faults_pass_no_limit_lose_no_reading_and_spoil_no_calibration() {
    let runs = seeds("SYNFAB_FAULT_RUNS", 1..=12);
    let all = each(runs.clone(), suffer);
    let through = all.iter().filter(|run| run.0).count();
    let faults: usize = all.iter().map(|run| run.1).sum();
    let errors: Vec<_> = all.into_iter().map(|run| run.2).collect();
    println!(
        "Runs {runs:?} met {faults} faults; {through} came through, and the rest resumed.\n{}",
        largest(&errors)
    );
    assert!(faults > errors.len() && 0 < through && through < errors.len());
    for (seed, errors) in runs.zip(&errors) {
        assert_small(errors, seed);
    }
}
