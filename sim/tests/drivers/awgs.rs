//! AWGs as their last user left them, or as a hand changes them.

use synfab_sim::Defect;

use super::*;

fn with_awg(model: &str) -> Design {
    let mut design = first_choices();
    entry(&mut design, Role::Awg).model = model.into();
    design.setup.limits.rf_peak_v = 0.2;
    design
}

fn at_panel(sim: &SimBench, commands: &str) -> String {
    sim.at_panel(Role::Awg, &format!("{commands}\n"))
}

async fn play(bench: &mut Bench) -> Result<Gigahertz, BenchError> {
    let third_v = if bench.highest_order(FSR) == 3 {
        0.03
    } else {
        0.0
    };
    bench.play(FSR, &[tones(1, [0.08, 0.05, third_v])]).await
}

fn delivered(sim: &SimBench) -> Option<[f64; 3]> {
    Some(sim.oracle().delivered_drive(0)?.j_ghz)
}

#[tokio::test]
async fn an_untidy_awg_delivers_what_a_tidy_one_does() {
    for design in ["m8195a", "m8196a", "awg70001"].map(with_awg) {
        let (mut bench, tidy) = simulate(&design, &chip());
        play(&mut bench).await.unwrap();
        for seed in 0..24 {
            let (mut bench, sim) = simulate(&design, &untidy(seed));
            bench.connect().await.unwrap();
            play(&mut bench).await.unwrap();
            let conditions = bench.identities()["awg"]["conditions"].clone();
            bench.verify().await.unwrap();
            assert_eq!(bench.identities()["awg"]["conditions"], conditions);
            assert_eq!(delivered(&sim), delivered(&tidy), "seed {seed}");
            assert_eq!(sim.watchdog().breaches, []);
        }
    }
}

#[tokio::test]
async fn the_watch_undoes_what_a_hand_changes() {
    let m8195a = [
        ":VOLT1 1.0",
        ":VOLT1 0.1",
        ":VOLT1:OFFS 0.02",
        ":OUTP1:FILT:FRAT:TYPE LOWP",
        ":OUTP1:FILT:FRAT:SCAL 0.5",
        ":ROSC:SOUR EXT",
    ];
    let awg70001 = [
        "SOUR1:VOLT 0.5",
        "OUTP:OFF 1",
        "SOUR1:DAC:RES 8",
        "AWGC:STOP",
    ];
    for (model, changes) in [
        ("m8195a", &m8195a[..]),
        ("m8196a", &m8195a[..3]),
        ("awg70001", &awg70001),
    ] {
        let (mut bench, sim) = simulate(&with_awg(model), &chip());
        play(&mut bench).await.unwrap();
        let state = || (delivered(&sim), at_panel(&sim, ":VOLT1:OFFS?"));
        let before = state();
        for change in changes {
            at_panel(&sim, change);
            assert_ne!(state(), before, "{change}");
            bench.verify().await.unwrap();
            assert_eq!(state(), before, "{change}");
        }
        bench.rf_off().await.unwrap();
        at_panel(&sim, ":OUTP1 1");
        bench.verify().await.unwrap();
        assert_eq!(at_panel(&sim, ":OUTP1?"), "0");
    }
}

#[tokio::test]
async fn no_reading_counts_at_a_changed_amplitude() {
    for model in ["m8195a", "m8196a", "awg70001"] {
        let (mut bench, sim) = simulate(&with_awg(model), &chip());
        play(&mut bench).await.unwrap();
        let before = delivered(&sim);
        at_panel(&sim, ":VOLT 0.39");
        bench.read_meter().await.unwrap();
        assert_eq!(
            (delivered(&sim), bench.counts().meter_readings),
            (before, 2)
        );
    }
}

#[tokio::test]
async fn an_output_left_above_the_limit_fails_the_check_and_is_turned_off_by_connecting() {
    for (model, left) in [
        ("m8195a", ":VOLT1 0.5;:OUTP1 1"),
        ("m8196a", ":VOLT1 0.1;:VOLT1:OFFS -0.3;:OUTP1 1"),
        ("awg70001", ":VOLT 0.5;:OUTP1 1"),
    ] {
        let (mut bench, sim) = simulate(&with_awg(model), &chip());
        at_panel(&sim, left);
        let problem = problem_of(&mut bench, Role::Awg).await;
        assert!(problem.contains("limits.rf_peak_v"), "{problem}");
        assert_eq!(at_panel(&sim, ":OUTP1?"), "1");
        bench.connect().await.unwrap();
        assert_eq!(at_panel(&sim, ":OUTP1?"), "0");
    }
}

#[tokio::test]
async fn an_amplified_path_is_refused_and_never_played() {
    let options = with_defects(&[Defect::AmplifiedAwg]);
    let (mut bench, sim) = simulate(&with_awg("awg70001"), &options);
    assert!(
        problem_of(&mut bench, Role::Awg)
            .await
            .contains("path is AC")
    );
    assert_eq!(roles_at_fault(play(&mut bench).await), [Role::Awg]);
    assert_eq!(sim.watchdog().rf_peak_v, 0.0);
    at_panel(&sim, "OUTP1:PATH DIR");
    play(&mut bench).await.unwrap();
    at_panel(&sim, "OUTP1:PATH AC");
    assert_eq!(roles_at_fault(bench.verify().await), [Role::Awg]);
    assert_eq!(outputs_on(&sim), []);
}

#[tokio::test]
async fn channels_that_are_not_wired_are_named_and_do_not_start_with_the_others() {
    let (mut bench, sim) = simulate(&with_awg("m8196a").with_probe(2), &chip());
    at_panel(&sim, ":INST:DACM FOUR;:TRAC3:DEF 1,1280,127;:OUTP3 1");
    let state = bench.inspect().await.remove(0).state.unwrap();
    assert_eq!(state, "output off, unwired channel 3 on, clock INT");
    play(&mut bench).await.unwrap();
    assert!(sim.watchdog().rf_peak_v < 0.2);
}

#[tokio::test]
async fn settings_that_are_left_as_found_are_conditions_of_a_calibration() {
    let (mut bench, sim) = simulate(&with_awg("m8195a"), &chip());
    bench.connect().await.unwrap();
    let mut seen = vec![bench.identities()["awg"]["conditions"].clone()];
    for change in [
        ":VOLT1:TERM 0.5",
        ":OUTP1:DIOF 9",
        ":OUTP1:FILT:FRAT:DEL 1e-11",
    ] {
        at_panel(&sim, change);
        bench.verify().await.unwrap();
        let conditions = bench.identities()["awg"]["conditions"].clone();
        assert!(!seen.contains(&conditions), "{change}");
        seen.push(conditions);
    }
}
