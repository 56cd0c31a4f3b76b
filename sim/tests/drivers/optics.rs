//! Lasers, meters, switches and analysers as their last user left them, or as a hand changes them.

use super::shim::Shim;
use super::*;

/// One bench for each laser and analyser, with what its laser's commands start and end with.
fn optical_benches() -> [(Design, &'static str, &'static str); 2] {
    let mut second = first_choices();
    set_model(&mut second, Role::Laser, "81606a");
    set_model(&mut second, Role::Osa, "waveanalyzer1500s");
    [(first_choices(), "", "\r"), (second, ":SOUR0", "\n")]
}

fn set_model(design: &mut Design, role: Role, model: &str) {
    entry(design, role).model = model.into();
}

async fn at_panel(design: &Design, sim: &SimBench, role: Role, commands: &str) {
    let (_, it) = (design.setup.instruments.iter().find(|(of, _)| *of == role)).unwrap();
    let wire = synfab_drivers::Lab::connect(sim, role, &it.address, 0).await;
    wire.unwrap().send(commands.as_bytes()).await.unwrap();
}

#[tokio::test]
async fn a_laser_left_above_its_limit_fails_the_check_and_goes_off_first() {
    for (design, node, end) in optical_benches() {
        let attenuator = if node.is_empty() { "AUT" } else { "AUTO" };
        let by_hand = format!(":POW:ATT:{attenuator} 0");
        for raise in [":POW MAX", &by_hand] {
            let sim = design.build(&chip()).unwrap();
            let left = format!("{node}{raise}{end}{node}:POW:STAT 1{end}");
            at_panel(&design, &sim, Role::Laser, &left).await;
            let shim = Shim::plain(&sim);
            let mut bench = shim.bench(&design);
            let problem = problem_of(&mut bench, Role::Laser).await;
            assert!(problem.contains("of limits.laser_dbm"), "{problem}");
            assert_eq!(outputs_on(&sim), [Role::Laser]);
            bench.connect().await.unwrap();
            assert_eq!(outputs_on(&sim), []);
            let mut writes = shim.take_writes(Role::Laser);
            writes.retain(|write| !write.starts_with(":SYST:COMM"));
            assert_eq!(writes, [format!("{node}:POW:STAT 0")]);
        }
    }
}

#[tokio::test]
async fn a_laser_left_on_within_its_limit_is_shown_and_gets_its_power_before_it_moves() {
    for (design, node, end) in optical_benches() {
        let sim = design.build(&chip()).unwrap();
        let left = format!("{node}:POW 9DBM{end}{node}:POW:STAT 1{end}");
        at_panel(&design, &sim, Role::Laser, &left).await;
        let shim = Shim::plain(&sim);
        let mut bench = shim.bench(&design);
        let mut states = bench.inspect().await.into_iter().filter_map(|it| it.state);
        assert!(states.any(|state| state == "output on at 9.00 dBm"));
        bench.tune_laser(Gigahertz(193_400.0)).await.unwrap();
        let writes = shim.take_writes(Role::Laser);
        let at = |word: &str| writes.iter().position(|it| it.contains(word)).unwrap();
        assert!(at("DBM") < at(":WAV "), "{writes:?}");
    }
}

#[tokio::test]
async fn a_laser_in_another_slot_is_named_and_never_reported_off() {
    let (mut design, ..) = optical_benches().into_iter().nth(1).unwrap();
    let told = design.clone();
    entry(&mut design, Role::Laser).set("slot", 1);
    // Some of these twins answer a failed query, and some do not.
    for seed in 0..6 {
        let sim = design.build(&untidy(seed)).unwrap();
        let mut bench = joined(&told, &sim);
        let problem = problem_of(&mut bench, Role::Laser).await;
        assert!(problem.contains("slot 1 holds an 81606A"), "{problem}");
        assert!(roles_at_fault(bench.make_safe().await).contains(&Role::Laser));
    }
}

#[tokio::test]
async fn a_laser_that_cannot_give_its_power_says_so() {
    for (mut design, ..) in optical_benches() {
        design.setup.laser_power = Dbm(9.0);
        let (mut bench, _) = simulate(&design, &chip());
        bench.laser_on().await.unwrap();
        let tuned = bench.tune_laser(Gigahertz(183_500.0)).await;
        let error = tuned.unwrap_err().to_string();
        assert!(error.contains(" 7.0") && error.contains(" 9.0"), "{error}");
    }
}

/// The brightest output by the meter, and its peak and place by the analyser.
async fn look(bench: &mut Bench) -> [f64; 3] {
    bench.select_input(2).await.unwrap();
    bench.select_output(5).await.unwrap();
    let metered: f64 = bench
        .read_meter()
        .await
        .unwrap()
        .iter()
        .map(|it| it.0)
        .sum();
    let swept = bench.sweep(Gigahertz(193_370.0), Gigahertz(193_430.0));
    let trace = swept.await.unwrap();
    let samples = trace.power_mw.iter().zip(&trace.frequency_ghz);
    let (peak_mw, at_ghz) = samples.max_by(|a, b| a.0.total_cmp(b.0)).unwrap();
    [10.0 * metered.log10(), 10.0 * peak_mw.log10(), *at_ghz]
}

#[track_caller]
fn same_light(seen: [f64; 3], tidy: [f64; 3], case: &str) {
    let mut gaps = (0..3)
        .map(|k| (seen[k] - tidy[k]).abs())
        .zip([0.1, 0.5, 0.8]);
    assert!(
        gaps.all(|(gap, most)| gap < most),
        "{case}: {seen:?}, {tidy:?}"
    );
}

async fn light_up(bench: &mut Bench) {
    bench.connect().await.unwrap();
    bench.make_safe().await.unwrap();
    bench.laser_on().await.unwrap();
    bench.tune_laser(Gigahertz(193_405.0)).await.unwrap();
}

#[tokio::test]
async fn an_untidy_bench_reads_as_a_tidy_one_without_a_retry() {
    for (mut design, ..) in optical_benches() {
        design.setup.timing.retries = 0;
        let (mut bench, _) = simulate(&design, &chip());
        light_up(&mut bench).await;
        let tidy = look(&mut bench).await;
        for seed in 0..24 {
            let (mut bench, _) = simulate(&design, &untidy(seed));
            light_up(&mut bench).await;
            same_light(look(&mut bench).await, tidy, &format!("seed {seed}"));
            bench.verify().await.unwrap();
        }
    }
}

#[tokio::test]
async fn what_a_hand_changes_is_put_right_at_the_next_watch() {
    for (design, node, end) in optical_benches() {
        let (mut bench, sim) = simulate(&design, &chip());
        light_up(&mut bench).await;
        let tidy = look(&mut bench).await;
        let attenuator = if node.is_empty() { "AUT" } else { "AUTO" };
        let by_hand = format!(":POW:ATT:{attenuator} 0");
        let on_laser = [
            ":POW MAX",
            ":POW 2DBM",
            ":AM:STAT 1",
            ":WAV:SWE 1",
            &by_hand,
        ];
        let on_laser = on_laser.map(|command| (Role::Laser, format!("{node}{command}{end}")));
        let on_meter = (1..=8).map(|port| format!(":SENS{port}:CORR 3\n"));
        for (role, change) in on_laser
            .into_iter()
            .chain([(Role::Meter, on_meter.collect())])
        {
            at_panel(&design, &sim, role, &change).await;
            bench.verify().await.unwrap();
            let before = bench.counts().meter_readings;
            same_light(look(&mut bench).await, tidy, &change);
            assert_eq!(bench.counts().meter_readings, before + 1, "{change}");
        }
        bench.laser_off().await.unwrap();
        let on = format!("{node}:POW:STAT 1{end}");
        at_panel(&design, &sim, Role::Laser, &on).await;
        bench.verify().await.unwrap();
        assert_eq!(outputs_on(&sim), []);
    }
}

#[tokio::test]
async fn the_analysers_zeroing_costs_no_retry() {
    let mut design = first_choices();
    design.setup.timing.retries = 0;
    for seed in 0..4 {
        let sim = design.build(&untidy(seed)).unwrap();
        let mut bench = Shim::plain(&sim).bench(&design);
        light_up(&mut bench).await;
        let (clock, mut longest_s) = (sim.clock(), 0.0_f64);
        while longest_s < 20.0 {
            let before_s = clock.now_s();
            let swept = bench.sweep(Gigahertz(193_395.0), Gigahertz(193_405.0));
            swept.await.unwrap();
            longest_s = longest_s.max(clock.now_s() - before_s);
            assert!(before_s < 1000.0, "it never paused");
        }
    }
}

#[tokio::test]
async fn a_sweep_that_never_ends_names_the_trigger() {
    let design = first_choices();
    let shim = Shim::new(
        &design.build(&chip()).unwrap(),
        |_, command, reply| match command.contains("OPER:EVEN") {
            true => b"0\r\n".to_vec(),
            false => reply,
        },
    );
    let mut bench = shim.bench(&design);
    let swept = bench.sweep(Gigahertz(193_395.0), Gigahertz(193_405.0));
    let error = swept.await.map(drop).unwrap_err().to_string();
    assert!(error.contains("it answers, but") && error.contains("external trigger"));
}

#[tokio::test]
async fn every_model_works_with_a_nul_after_each_reply_and_a_micro_in_its_identity() {
    for mut design in benches() {
        design.setup.timing.retries = 0;
        let shim = Shim::new(&design.build(&chip()).unwrap(), |_, command, mut reply| {
            if command == "*IDN?" {
                let end = reply.trim_ascii_end().len();
                reply.splice(end..end, *b" 9\xb5m");
            }
            reply.extend((!command.starts_with("GET")).then_some(0));
            reply
        });
        let mut bench = shim.bench(&design);
        turn_everything_on(&mut bench).await;
        look(&mut bench).await;
        bench.make_safe().await.unwrap();
    }
}

#[tokio::test]
async fn a_laser_and_a_switch_are_given_their_time_to_settle() {
    let seconds = async |settle_s| {
        let mut design = first_choices();
        entry(&mut design, Role::Laser).set("settle_s", settle_s);
        entry(&mut design, Role::InputSwitch).set("settle_s", settle_s);
        let (mut bench, sim) = simulate(&design, &chip());
        bench.tune_laser(Gigahertz(193_405.0)).await.unwrap();
        bench.select_input(3).await.unwrap();
        sim.clock().now_s()
    };
    assert!((seconds(Some(2.0)).await - seconds(None).await - 4.0).abs() < 0.01);
}

#[tokio::test]
async fn a_higher_sensitivity_takes_longer() {
    let mut design = first_choices();
    entry(&mut design, Role::Osa).set("sensitivity", "high3");
    let (mut bench, sim) = simulate(&design, &chip());
    let swept = bench.sweep(Gigahertz(193_395.0), Gigahertz(193_405.0));
    swept.await.unwrap();
    assert!(sim.clock().now_s() > 30.0);
}
