//! A short piece of work under every fault that the simulator can inject. Its readings must be
//! those of a bench without faults.
//!
//! `SYNFAB_FAULT_TRIALS=N` runs N random trials on each bench, and tries every single fault at
//! every message.

use synfab_sim::Fault;

use super::*;

/// Of the largest value in a reading. Noise and a minute's drift stay well within it.
const TOLERANCE: f64 = 0.03;
/// Simulated seconds that one fault may cost, retries and the way to the safe state included.
const DELAY_PER_FAULT_S: f64 = 150.0;

type Reading = Vec<f64>;

fn scaled_up() -> Option<u64> {
    let trials = std::env::var("SYNFAB_FAULT_TRIALS").ok()?;
    Some(trials.parse().unwrap())
}

/// Changes one thing before each reading, so that a stale reply or a lost setting shows.
async fn work(bench: &mut Bench, readings: &mut Vec<Reading>) -> Result<(), BenchError> {
    async fn meter(bench: &mut Bench) -> Result<Reading, BenchError> {
        Ok(bench.read_meter().await?.iter().map(|mw| mw.0).collect())
    }
    bench.connect().await?;
    bench.select_input(0).await?;
    bench.laser_on().await?;
    for turn in 0..2 {
        bench.set_heaters(&pattern(turn)).await?;
        readings.push(meter(bench).await?);
        bench.select_input(3 + turn).await?;
        readings.push(meter(bench).await?);
        let dial = bench.tune_laser(Gigahertz(193_412.0 + 23.0 * turn as f64));
        let dial = dial.await?;
        bench
            .play(FSR, &[tones(1, [0.08 + 0.08 * turn as f64, 0.05, 0.0])])
            .await?;
        bench.select_output(1 + 4 * turn).await?;
        let trace = bench.sweep(Gigahertz(193_390.0), Gigahertz(193_460.0));
        let trace = trace.await?.power_mw;
        // In bins, so that a line's steep sides do not count for more than its power.
        let bins = trace.chunks(trace.len() / 14);
        readings.push(bins.map(|bin| bin.iter().sum()).collect());
        readings.push(vec![dial.0 - 193_400.0]);
        let heaters = bench.read_heaters().await?;
        readings.push(heaters.iter().map(|(_, current)| current.0).collect());
    }
    bench.verify().await
}

fn agree(a: &Reading, b: &Reading) -> bool {
    let largest = a.iter().copied().fold(0.0, f64::max);
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= TOLERANCE * largest;
    a.len() == b.len() && a.iter().zip(b).all(near)
}

/// A bench, with what the work gives when nothing goes wrong.
pub struct Reference {
    design: Design,
    readings: Vec<Reading>,
    seconds: f64,
    /// How much longer a trial may take without any fault.
    pub slack_s: f64,
}

#[derive(Debug, Default)]
pub struct Tally {
    trials: usize,
    faults: usize,
    stopped: usize,
    wrong: Vec<String>,
}

impl Tally {
    pub fn close(self) {
        let (trials, faults, stopped) = (self.trials, self.faults, self.stopped);
        println!("{trials} trials, {faults} faults, {stopped} stopped early");
        let shown = self.wrong[..self.wrong.len().min(25)].join("\n");
        assert!(
            shown.is_empty(),
            "{} went wrong:\n{shown}",
            self.wrong.len()
        );
        assert!(faults >= trials / 2);
    }
}

impl Reference {
    pub async fn new(design: Design) -> Self {
        let (mut bench, sim) = simulate(&design, &chip());
        let mut readings = Vec::new();
        work(&mut bench, &mut readings).await.unwrap();
        bench.make_safe().await.unwrap();
        for (k, reading) in readings.iter().enumerate() {
            let distinct = !readings[..k].iter().any(|other| agree(other, reading));
            assert!(distinct, "reading {k} could pass for an earlier one");
        }
        Self {
            design,
            readings,
            seconds: sim.clock().now_s(),
            slack_s: 0.0,
        }
    }

    /// Does the work, makes the bench safe, and judges all that happened.
    pub async fn try_on(&self, sim: &SimBench, label: &str, tally: &mut Tally) {
        let (mut bench, mut readings) = (joined(&self.design, sim), Vec::new());
        let found = sim.watchdog();
        let worked = work(&mut bench, &mut readings).await;
        let made_safe = bench.make_safe().await;

        let faults = sim.faults();
        let is_broken = |role: &Role| {
            let mut lasting = faults
                .iter()
                .filter(|it| Fault::LASTING.contains(&it.fault));
            lasting.any(|it| it.role == *role)
        };
        let mut wrong = sim
            .watchdog()
            .unexcused_breaches(&found, &self.design.setup);
        for (k, (wanted, got)) in self.readings.iter().zip(&readings).enumerate() {
            if !agree(wanted, got) {
                wrong.push(format!("reading {k} is {got:.3?}, not {wanted:.3?}"));
            }
        }
        for outcome in [&worked, &made_safe] {
            let blamed_rightly = matches!(outcome, Ok(()) | Err(BenchError::Instruments(_)))
                && roles_at_fault(outcome.clone()).iter().all(is_broken);
            if !blamed_rightly {
                wrong.push(format!("it gave up: {outcome:?}"));
            }
        }
        let named = roles_at_fault(made_safe);
        let unnamed = outputs_on(sim).into_iter().filter(|it| !named.contains(it));
        wrong.extend(unnamed.map(|role| format!("{role} is still on")));
        let delay_s = sim.clock().now_s() - self.seconds - self.slack_s;
        // Each try at a hung AQ6370 must outlast its 30 s of zeroing.
        let hung = |it: &synfab_sim::Injected| (it.role, it.fault) == (Role::Osa, Fault::Hung);
        let tries = usize::from(faults.iter().any(hung)) * (self.design.setup.timing.retries + 1);
        if delay_s > DELAY_PER_FAULT_S * faults.len() as f64 + 32.0 * tries as f64 {
            wrong.push(format!("it took {delay_s} s longer"));
        }

        tally.trials += 1;
        tally.faults += faults.len();
        tally.stopped += usize::from(worked.is_err());
        let awg = &self.design.setup.instruments.boxes(Role::Awg)[0].model;
        let told = |what| format!("bench with the {awg}, {label}: {what}");
        tally.wrong.extend(wrong.into_iter().take(1).map(told));
    }
}

/// Each of `faults` on each instrument, at messages all through the work.
async fn one_at_a_time(faults: &[Fault]) -> Tally {
    let mut tally = Tally::default();
    for design in benches() {
        let reference = Reference::new(design.clone()).await;
        for (role, _) in design.setup.instruments.iter() {
            for (offset, &fault) in faults.iter().enumerate() {
                let mut message = if scaled_up().is_some() { 0 } else { offset };
                loop {
                    let sim = design.build(&chip()).unwrap();
                    sim.schedule(role, fault, message);
                    let label = format!("{fault:?} on {role} after {message} messages");
                    reference.try_on(&sim, &label, &mut tally).await;
                    if sim.faults().is_empty() {
                        break;
                    }
                    message += scaled_up().map_or(7 + message / 2, |_| 1);
                }
            }
        }
    }
    tally
}

#[tokio::test]
async fn a_passing_fault_changes_no_reading() {
    one_at_a_time(&Fault::PASSING).await.close();
}

#[tokio::test]
async fn a_lasting_fault_is_named_and_all_else_is_made_safe() {
    let tally = one_at_a_time(&Fault::LASTING).await;
    assert!(tally.stopped > tally.trials / 2);
    tally.close();
}

#[tokio::test]
async fn random_faults_on_top_of_each_other_do_no_harm() {
    let mut tally = Tally::default();
    for design in benches() {
        let reference = Reference::new(design.clone()).await;
        for fault_seed in 0..scaled_up().unwrap_or(40) {
            let options = Options {
                fault_rate: 50.0,
                fault_seed,
                ..chip()
            };
            let sim = design.build(&options).unwrap();
            let label = format!("fault seed {fault_seed}");
            reference.try_on(&sim, &label, &mut tally).await;
        }
    }
    tally.close();
}

#[tokio::test]
async fn several_dropped_links_on_connecting_are_no_reason_to_give_up() {
    let (mut bench, sim) = simulate(&first_choices(), &chip());
    for _ in 0..4 {
        sim.schedule(Role::Heaters, Fault::DroppedLink, 0);
    }
    bench.connect().await.unwrap();
    assert_eq!(sim.faults().len(), 4);
}

#[tokio::test]
async fn each_instrument_has_its_own_retries_and_no_more() {
    let design = first_choices();
    let retries = design.setup.timing.retries;
    for (drops, blamed) in [(retries, &[][..]), (retries + 1, &[Role::Laser])] {
        let (mut bench, sim) = simulate(&design, &chip());
        turn_everything_on(&mut bench).await;
        for (role, drops) in [(Role::Heaters, retries), (Role::Laser, drops)] {
            (0..drops).for_each(|_| sim.schedule(role, Fault::DroppedLink, 0));
        }
        assert_eq!(roles_at_fault(bench.read_meter().await), blamed);
    }
}

#[tokio::test]
async fn a_restart_between_two_operations_is_undone() {
    for design in benches() {
        for (role, _) in design.setup.instruments.iter() {
            let (mut bench, sim) = simulate(&design, &chip());
            turn_everything_on(&mut bench).await;
            bench.select_input(5).await.unwrap();
            let mut readings = Vec::new();
            for _ in 0..2 {
                let read = bench.read_meter().await.unwrap();
                readings.push(Vec::from_iter(read.iter().map(|mw| mw.0)));
                assert_eq!(outputs_on(&sim).len(), 3, "{role}");
                sim.schedule(role, Fault::Reboot, 0);
            }
            assert!(agree(&readings[0], &readings[1]), "{role}");
            bench.set_heaters(&pattern(1)).await.unwrap();
            assert_eq!(limits_passed(&design, &sim), [""; 0], "{role}");
        }
    }
}
