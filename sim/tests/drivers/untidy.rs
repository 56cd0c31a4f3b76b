//! A short piece of work from an untidy start, with random faults on top.
//!
//! `SYNFAB_UNTIDY_TRIALS=N` runs N trials on each bench.

use super::faults::{Reference, Tally};
use super::*;

/// Faults in 10,000 messages. The work sends about a thousand.
const RATES: [f64; 3] = [0.0, 10.0, 50.0];
/// To bring heaters down through a slow driver, and the chip back to its temperature.
const TIDYING_S: f64 = 150.0;

#[tokio::test]
async fn an_untidy_start_passes_no_limit_and_changes_no_reading() {
    let trials = std::env::var("SYNFAB_UNTIDY_TRIALS").map_or(60, |it| it.parse().unwrap());
    let (mut tally, mut found_past_limit) = (Tally::default(), 0);
    for design in benches() {
        let mut reference = Reference::new(design.clone()).await;
        reference.slack_s = TIDYING_S;
        for seed in 0..trials {
            let options = Options {
                fault_rate: RATES[seed as usize % RATES.len()],
                fault_seed: seed,
                ..untidy(seed)
            };
            let sim = design.build(&options).unwrap();
            found_past_limit += usize::from(sim.watchdog().past_limit.is_some());
            let label = format!("untidy seed {seed}");
            reference.try_on(&sim, &label, &mut tally).await;
        }
    }
    println!("{found_past_limit} began with an output past its limit");
    assert!(found_past_limit > trials as usize);
    tally.close();
}

#[tokio::test]
async fn off_turns_an_untidy_bench_off() {
    for design in benches() {
        for seed in 0..20 {
            let (mut bench, sim) = simulate(&design, &untidy(seed));
            let found = sim.watchdog();
            bench.make_safe().await.unwrap();
            assert_eq!(outputs_on(&sim), [], "seed {seed}");
            let breaches = sim.watchdog().unexcused_breaches(&found, &design.setup);
            assert_eq!(breaches, [""; 0], "seed {seed}");
        }
    }
}
