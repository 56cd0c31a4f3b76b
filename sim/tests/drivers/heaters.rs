//! Heater drivers as their last user left them, with channels that misbehave, and on the way to
//! zero.

use synfab_sim::{Defect, Rule};

use super::shim::Shim;
use super::*;

fn dialect_of(design: &Design) -> Option<&str> {
    let dac = design.setup.instruments.get(Role::Heaters)?;
    dac.options.get("dialect")?.as_str()
}

/// A program has left every heater at 5 V, which is over half its limit.
fn left_hot(design: &Design, defects: &[Defect]) -> SimBench {
    let sim = design.build(&with_defects(defects)).unwrap();
    for channel in 1..=28 {
        set_channel(design, &sim, channel, 5.0);
    }
    sim
}

fn set_channel(design: &Design, sim: &SimBench, channel: usize, volts: f64) {
    let message = match dialect_of(design) {
        None => format!("V{}={volts}\n", channel - 1),
        Some("volts") => format!("CH:{channel}:VOLT:{volts}\n"),
        Some(_) => format!("CH:{channel}:VOLT:{}\n", volts / 40.0 * 65535.0),
    };
    assert!(sim.at_panel(Role::Heaters, &message).contains("OK"));
}

fn rules_broken(sim: &SimBench) -> Vec<Rule> {
    sim.watchdog().breaches.iter().map(|it| it.rule).collect()
}

#[tokio::test]
async fn an_xpow_left_as_a_current_source_is_not_released_by_its_guard() {
    for (dialect, top) in [("volts", 34), ("codes", 65535)] {
        let (mut bench, sim) = simulate(&second_choices("m8196a", dialect), &chip());
        sim.at_panel(Role::Heaters, "CH:1-40:CUR:0\n");
        sim.at_panel(Role::Heaters, &format!("CH:1-40:VOLT:{top}\n"));
        bench.connect().await.unwrap();
        bench.set_heaters(&[Volts(1.0); 28]).await.unwrap();
        let seen = sim.watchdog();
        assert!((0.99..1.01).contains(&seen.heater_peak_v), "{seen:?}");
        assert_eq!(seen.breaches, []);
    }
}

#[tokio::test]
async fn a_channel_that_misbehaves_keeps_no_heater_on_and_is_never_called_off() {
    let kinds = [
        Defect::FlickeringHeater,
        Defect::MisreadHeater,
        Defect::SilentHeater,
    ];
    for design in benches() {
        for defect in kinds.into_iter().flat_map(|kind| [kind(12), kind(27)]) {
            let sim = left_hot(&design, &[defect]);
            let error = joined(&design, &sim).make_safe().await.unwrap_err();
            assert_eq!(outputs_on(&sim), [], "{defect:?}");
            assert_eq!(roles_at_fault::<()>(Err(error)), [Role::Heaters]);
            assert!(sim.watchdog().heater_peak_v < 5.01, "{defect:?}");
            // A Q8iv is read whole, so a missing line leaves nothing to ramp from.
            if dialect_of(&design).is_some() || !matches!(defect, Defect::SilentHeater(_)) {
                let most = 1 + usize::from(dialect_of(&design) == Some("codes"));
                let broken = rules_broken(&sim);
                assert!(broken.len() <= most, "{defect:?}: {broken:?}");
                assert!(broken.iter().all(|&rule| rule == Rule::StepDown));
            }
        }
    }
}

#[tokio::test]
async fn a_wrong_reading_is_never_written_back() {
    for design in benches() {
        let (mut bench, sim) = simulate(&design, &with_defects(&[Defect::MisreadHeater(4)]));
        let error = bench.make_safe().await.unwrap_err().to_string();
        assert!(error.contains("DAC channel 5 reads 1"), "{error}");
        assert_eq!(bench.connect().await.unwrap_err().heater(), Some(4));
        assert!(sim.watchdog().heater_peak_v < 0.01);
    }
}

#[tokio::test]
async fn a_heater_past_its_limit_fails_the_check_and_is_brought_down_by_connecting() {
    for design in benches() {
        for (channels, volts, words) in [(9..=9, 9.0, "heater_mw"), (2..=28, 6.2, "total_mw")] {
            let (mut bench, sim) = simulate(&design, &chip());
            channels.for_each(|channel| set_channel(&design, &sim, channel, volts));
            let problem = problem_of(&mut bench, Role::Heaters).await;
            assert!(problem.contains(words), "{problem}");
            assert!(sim.watchdog().past_limit.is_some());
            bench.connect().await.unwrap();
            assert_eq!((outputs_on(&sim), rules_broken(&sim)), (vec![], vec![]));
        }
    }
}

#[tokio::test]
async fn the_watch_notices_any_heater_that_was_changed() {
    for design in benches() {
        for volts in [0.0, 3.0, 6.45] {
            let (mut bench, sim) = simulate(&design, &chip());
            turn_everything_on(&mut bench).await;
            set_channel(&design, &sim, 2, volts);
            bench.verify().await.unwrap();
            drop(bench);
            let read = joined(&design, &sim).read_heaters().await.unwrap();
            assert!((read[1].0.0 - pattern(0)[1].0).abs() < 0.005, "{volts}");
            assert_eq!(rules_broken(&sim), []);
        }
    }
}

#[tokio::test]
async fn the_watch_names_a_heater_that_tripped_and_restores_a_limit_that_was_raised() {
    let (mut bench, sim) = simulate(&first_choices(), &chip());
    turn_everything_on(&mut bench).await;
    sim.at_panel(Role::Heaters, "VMAX5=12\n");
    bench.verify().await.unwrap();
    assert!(sim.at_panel(Role::Heaters, "VMAX5?\n").starts_with("+6.4"));
    assert!(sim.at_panel(Role::Heaters, "IMAX1=1\n").starts_with("E02"));
    assert_eq!(bench.verify().await.unwrap_err().heater(), Some(1));
}

#[tokio::test]
async fn a_q8iv_that_takes_no_long_line_is_driven_and_turned_off() {
    let (mut bench, sim) = simulate(&first_choices(), &with_defects(&[Defect::ShortDacBuffer]));
    turn_everything_on(&mut bench).await;
    assert!(outputs_on(&sim).contains(&Role::Heaters));
    drop(bench);
    joined(&first_choices(), &sim).make_safe().await.unwrap();
    assert_eq!((outputs_on(&sim), rules_broken(&sim)), (vec![], vec![]));
}

#[tokio::test]
async fn an_uncalibrated_module_is_named_and_its_offset_does_not_pass_for_zero() {
    let (mut bench, _) = simulate(&first_choices(), &with_defects(&[Defect::UncalibratedDac]));
    let problem = problem_of(&mut bench, Role::Heaters).await;
    assert!(problem.contains("module 1 of the chain is uncalibrated"));
    assert_eq!(roles_at_fault(bench.make_safe().await), [Role::Heaters]);
}

#[tokio::test]
async fn heaters_too_large_for_a_module_are_refused_with_those_that_would_do() {
    let mut design = first_choices();
    design.setup.chip.heaters[3].least_ohm = 25.0;
    let error = simulate(&design, &chip()).0.connect().await.unwrap_err();
    let error = error.to_string();
    assert!(error.contains("MZI 4") && error.contains("Q8a"), "{error}");
}

#[tokio::test]
async fn each_heater_has_its_own_limit() {
    let mut design = first_choices();
    design.setup.chip.heaters[20].limit_mw = 20.0;
    let (mut bench, sim) = simulate(&design, &chip());
    assert_eq!([19, 20].map(|h| bench.max_volts(h).0), [6.363, 2.999]);
    let mut volts = [Volts(3.5); 28];
    let refusal = bench.admit_heaters(&volts).unwrap_err();
    assert!(refusal.is_refusal() && refusal.to_string().contains("ring 1"));
    assert_eq!(bench.set_heaters(&volts).await, Err(refusal));
    volts[20] = bench.max_volts(20);
    assert_eq!(bench.admit_heaters(&volts), Ok(()));
    assert_eq!(outputs_on(&sim), []);
    bench.set_heaters(&volts).await.unwrap();
    assert!(
        sim.at_panel(Role::Heaters, "VMAX20?\n")
            .starts_with("+3.05")
    );
    assert_eq!(rules_broken(&sim), []);
}

#[tokio::test]
async fn every_drawn_chip_can_be_driven_to_its_limits() {
    for seed in 1..=24 {
        let mut options = Options::drawn(seed);
        options.untidy = seed.is_multiple_of(2).then_some(seed);
        let design = benches()[seed as usize % 3].clone().suited_to(&options);
        let (mut bench, sim) = simulate(&design, &options);
        bench.connect().await.unwrap();
        for turn in 0..2 {
            let share = |heater: usize| [1.0, 0.0, 0.9, 1.0][(heater + turn) % 4];
            let volts = Vec::from_iter((0..28).map(|h| Volts(share(h) * bench.max_volts(h).0)));
            bench.set_heaters(&volts).await.unwrap();
            bench.verify().await.unwrap();
        }
        bench.make_safe().await.unwrap();
        assert_eq!(sim.watchdog().breaches, [], "chip {seed}");
        assert_eq!(outputs_on(&sim), []);
    }
}

#[tokio::test]
async fn a_strange_identity_keeps_nothing_on_and_nothing_is_then_called_off() {
    let strange = |_, command: &str, reply| match command {
        "*IDN?" | "ID?" => b"Acme,Toaster,1,1\r\n".to_vec(),
        _ => reply,
    };
    for design in benches() {
        let (mut killed, sim) = simulate(&design, &chip());
        turn_everything_on(&mut killed).await;
        drop(killed);
        let mut blamed = roles_at_fault(Shim::new(&sim, strange).bench(&design).make_safe().await);
        blamed.sort();
        assert_eq!(blamed, [Role::Awg, Role::Heaters, Role::Laser]);
        assert_eq!((outputs_on(&sim), rules_broken(&sim)), (vec![], vec![]));
    }
}

#[tokio::test]
async fn an_xpow_s_first_heater_is_down_before_the_others_are_read() {
    let design = second_choices("m8196a", "volts");
    let sim = left_hot(&design, &[]);
    // Enough for the greeting and a few channels, and far too few to read all 28.
    sim.schedule(Role::Heaters, synfab_sim::Fault::Unplugged, 20);
    joined(&design, &sim).make_safe().await.unwrap_err();
    let first = sim.at_panel(Role::Heaters, "CH:1:VAL?\n");
    assert!(first.starts_with("<val:1:0.00"), "{first}");
}

#[tokio::test]
async fn the_referee_tells_what_a_client_does_from_what_it_finds() {
    let sim = first_choices().build(&chip()).unwrap();
    sim.at_panel(Role::Heaters, "V0=9\n");
    let mut link = sim.connect(Role::Heaters).unwrap();
    for write in ["V1=1", "V0=8", "V0=6", "V0=0", "V0=6", "V0=5"] {
        link.send(format!("{write}\n").as_bytes()).unwrap();
    }
    let rules = [
        Rule::Order,
        Rule::Level,
        Rule::StepDown,
        Rule::StepUp,
        Rule::Slew,
    ];
    assert_eq!(rules_broken(&sim), rules);
}
