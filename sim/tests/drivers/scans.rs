//! Swept scans, with each laser and each meter that can take part.

use synfab_model::spectrum::Resonances;
use synfab_sim::{Defect, Fault};

use super::*;

const RANGE: [Gigahertz; 2] = [Gigahertz(193_390.0), Gigahertz(193_450.0)];

fn wired(laser: &str, meter: &str) -> Design {
    let mut design = Design::fabric(2);
    entry(&mut design, Role::Laser).model = laser.into();
    entry(&mut design, Role::Meter).model = meter.into();
    match (laser, meter) {
        ("81606a", "8163x") => {
            entry(&mut design, Role::Meter).address = "laser.invalid:5000".into()
        }
        _ => design.setup.wiring.trigger = true,
    }
    design
}

#[tokio::test]
async fn a_scan_finds_the_resonances_on_the_logged_axis_and_leaves_the_bench_as_it_was() {
    for (laser, meter) in [
        ("81606a", "8163x"),
        ("n7776c", "n7744a"),
        ("tsl570", "n7745a"),
        ("tsl570", "8163x"),
    ] {
        let design = wired(laser, meter);
        let (mut bench, sim) = simulate(&design, &untidy(2));
        bench.connect().await.unwrap();
        bench.set_heaters(&[Volts(0.0); 3]).await.unwrap();
        bench.rf_off().await.unwrap();
        bench.select_input(0).await.unwrap();
        bench.laser_on().await.unwrap();
        let before = bench.read_meter().await.unwrap();
        for (step_ghz, fault) in [
            (0.05, None),
            (0.0125, Some(Role::Meter)),
            (0.05, Some(Role::Laser)),
        ] {
            fault.inspect(|&role| sim.schedule(role, Fault::DroppedLink, 14));
            let traces = bench.scan(RANGE, Gigahertz(step_ghz)).await.unwrap();
            let found = Resonances::find(&traces[1]).resonances;
            assert_eq!(found.len(), 6, "{laser} {meter}");
            for dip in found {
                let off_ghz = sim.oracle().resonance_offset_ghz(1, dip.ghz);
                assert!(off_ghz.abs() < 0.12, "{laser} {meter}: {off_ghz}");
            }
        }
        bench.verify().await.unwrap();
        let after = bench.read_meter().await.unwrap();
        assert!((after[1].0 / before[1].0 - 1.0).abs() < 0.02);
        assert_eq!(sim.watchdog().breaches, []);
    }
}

#[tokio::test]
async fn a_missing_cable_is_named_and_stepping_still_works() {
    for laser in ["n7776c", "tsl570"] {
        let (mut bench, _) = simulate(
            &wired(laser, "n7745a"),
            &with_defects(&[Defect::NoTriggerCable]),
        );
        bench.laser_on().await.unwrap();
        let error = bench.scan(RANGE, Gigahertz(0.1)).await.unwrap_err();
        assert!(
            error
                .to_string()
                .contains("the trigger cable seems to be missing"),
            "{error}"
        );
        assert!(bench.read_meter().await.unwrap()[1].0 > 1e-3);
    }
}

#[test]
fn a_cable_to_a_meter_that_cannot_log_is_refused() {
    let design = wired("tsl570", "bridge");
    let refusal = design
        .build(&chip())
        .unwrap()
        .drivers(&design.setup)
        .err()
        .unwrap();
    assert!(refusal.to_string().contains("wiring.trigger"));
}
