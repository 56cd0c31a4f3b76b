//! A CW generator for each tone.

use synfab_model::units::wrap_phase;
use synfab_sim::Fault;

use super::devices::playing;
use super::shim::Shim;
use super::*;

fn benches() -> [Design; 3] {
    let mut bridged = playing(&first_choices(), Role::Awg, "n5183");
    for (_, it) in bridged
        .setup
        .instruments
        .iter_mut()
        .filter(|it| it.0 == Role::Awg)
    {
        it.model = "bridge".into();
        it.set("cw", true);
    }
    let [n5183, e8257d] = ["n5183", "e8257d"].map(|it| playing(&first_choices(), Role::Awg, it));
    [n5183, e8257d, bridged]
}

#[tokio::test]
async fn an_unchanged_frequency_is_never_sent_again_so_the_phases_last() {
    for design in benches() {
        let sim = design.build(&untidy(3)).unwrap();
        let shim = Shim::plain(&sim);
        let mut bench = shim.bench(&design);
        bench.connect().await.unwrap();
        bench
            .play(FSR, &[tones(1, [0.1, 0.05, 0.02])])
            .await
            .unwrap();
        let (phases, slips) = (
            || sim.oracle().delivered_drive(0).unwrap().phase_rad,
            bench.phase_slips(),
        );
        let before = phases();
        shim.take_writes(Role::Awg);
        bench.rf_off().await.unwrap();
        sim.schedule(Role::Awg, Fault::DroppedLink, 1);
        bench
            .play(FSR, &[tones(1, [0.05, 0.1, 0.02])])
            .await
            .unwrap();
        let writes = shim.take_writes(Role::Awg).concat();
        assert!(
            !writes.contains(":FREQ ") && !writes.contains("set_frequency"),
            "{writes}"
        );
        assert!(
            before
                .iter()
                .zip(phases())
                .all(|(a, b)| wrap_phase(a - b).abs() < 0.01)
        );
        assert_eq!(
            (bench.phase_slips(), sim.watchdog().breaches),
            (slips, vec![])
        );
        sim.schedule(Role::Awg, Fault::Reboot, 0);
        bench.verify().await.unwrap();
        assert!(bench.phase_slips() > slips && wrap_phase(before[1] - phases()[1]).abs() > 0.01);
    }
}

#[tokio::test]
async fn the_limit_is_on_the_sum_also_while_the_tones_change() {
    for design in benches() {
        let (mut bench, sim) = simulate(&design, &chip());
        let refusal = bench
            .play(FSR, &[tones(1, [0.3, 0.2, 0.0])])
            .await
            .unwrap_err();
        assert!(
            refusal.is_refusal() && refusal.to_string().contains("0.5000 V"),
            "{refusal}"
        );
        for volts in [[0.05, 0.0, 0.4], [0.4, 0.05, 0.0], [0.001, 0.4, 0.04]] {
            bench.play(FSR, &[tones(1, volts)]).await.unwrap();
            let gains = sim.oracle().truth().rings[0].j_ghz_per_v;
            let delivered = sim.oracle().delivered_drive(0).unwrap().j_ghz;
            assert!((0..3).all(|l| (delivered[l] / gains[l] - volts[l]).abs() <= 0.002 * volts[l]));
        }
        assert_eq!(limits_passed(&design, &sim), [""; 0]);
    }
}

#[tokio::test]
async fn a_dead_generator_is_named_and_does_not_keep_the_others_on() {
    let [design, ..] = benches();
    let (mut bench, sim) = simulate(&design, &chip());
    bench.play(FSR, &[tones(1, [0.0, 0.1, 0.1])]).await.unwrap();
    sim.schedule(Role::Awg, Fault::Unplugged, 0);
    let error = bench.make_safe().await.unwrap_err().to_string();
    assert!(
        error.contains("a-awg.invalid") && outputs_on(&sim).is_empty(),
        "{error}"
    );
}
