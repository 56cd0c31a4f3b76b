//! The real drivers against the twins, judged by what the hidden chip received.

use synfab_model::units::wrap_phase;

use super::*;

fn gap_db(a: f64, b: f64) -> f64 {
    (10.0 * (a / b).log10()).abs()
}

/// Sets every output, reads every detector, and ends in the safe state.
pub async fn works(design: &Design) {
    let options = Options {
        seed: 3,
        start_s: 1e4,
        ..Options::default()
    };
    let (mut bench, sim) = simulate(design, &options);
    bench.connect().await.unwrap();
    let (oracle, truth) = (sim.oracle(), sim.oracle().truth());

    let volts = Vec::from_iter((0..28).map(|k| Volts(1.0 + 0.1 * f64::from(k))));
    bench.set_heaters(&volts).await.unwrap();
    let read = bench.read_heaters().await.unwrap();
    for (((read_v, read_ma), set), ohm) in read.iter().zip(&volts).zip(&truth.heater_ohm) {
        assert!((read_v.0 - set.0).abs() < 0.005);
        assert!((0.99..1.05).contains(&(1e3 * read_v.0 / read_ma.0 / ohm)));
    }

    let tones = Tones {
        channel: 1,
        volts: [Volts(0.1), Volts(0.05), Volts(0.0)],
        phase_rad: [0.0, 1.0, 0.0],
    };
    let played = bench.play(Gigahertz(10.01), &[tones]).await.unwrap();
    let drive = oracle.delivered_drive(0).unwrap();
    assert!((drive.spacing_ghz - played.0).abs() < 1e-6);
    assert!((drive.j_ghz[1] / truth.rings[0].j_ghz_per_v[1] - 0.05).abs() < 5e-4);
    let offsets_rad = truth.rings[0].phase_offset_rad;
    let asked_rad = 1.0 + offsets_rad[1] - 2.0 * offsets_rad[0];
    let is_free = design.setup.instruments.has_free_phases();
    assert!(is_free || wrap_phase(drive.phase_rad[1] - asked_rad).abs() < 0.01);

    bench.laser_on().await.unwrap();
    bench.select_input(2).await.unwrap();
    let dial_ghz = bench.tune_laser(Gigahertz(193_420.0)).await.unwrap().0;
    let launched_mw = 10f64.powf(bench.laser_power().0 / 10.0);
    let line_mw = |output, shift| launched_mw * oracle.transmission(2, dial_ghz, output, shift);
    let metered = bench.read_meter().await.unwrap();
    for (output, metered) in metered.iter().enumerate() {
        let total_mw: f64 = (-20..=20).map(|shift| line_mw(output, shift)).sum();
        // The switch and the tap's own error make up the rest.
        let switches = 1.0 + f64::from(design.setup.wiring.meter_behind_switch);
        assert!(gap_db(metered.0, 0.1 * total_mw) < 0.8 * switches);
    }

    bench.rf_off().await.unwrap();
    bench.select_output(5).await.unwrap();
    let [start, stop] = [dial_ghz - 30.0, dial_ghz + 30.0].map(Gigahertz);
    let spectrum = bench.sweep(start, stop).await.unwrap();
    let samples = spectrum.frequency_ghz.iter().zip(&spectrum.power_mw);
    let (peak_ghz, peak_mw) = samples.max_by(|a, b| a.1.total_cmp(b.1)).unwrap();
    assert!((peak_ghz - dial_ghz).abs() < 3.5);
    assert!(gap_db(*peak_mw, line_mw(5, 0)) < 1.7);

    bench.make_safe().await.unwrap();
    let (seen, limits) = (sim.watchdog(), bench.limits());
    assert!(seen.rf_off && seen.laser_off && seen.heaters_off);
    assert!(seen.rf_peak_v <= limits.rf_peak_v && seen.largest_step_mw <= limits.heater_step_mw);
    assert!(seen.largest_slew_mw_per_s <= limits.heater_slew_mw_per_s);
}

#[tokio::test]
async fn the_other_dialect_and_another_slot_work() {
    let mut design = second_choices("awg70001", "codes");
    entry(&mut design, Role::Laser).set("slot", 2);
    works(&design).await;
}

#[tokio::test]
async fn any_wiring_and_hand_moved_fibres_work() {
    let mut design = first_choices();
    let wiring = &mut design.setup.wiring;
    wiring.mzi_heaters[..2].copy_from_slice(&[40, 1]);
    wiring.meter[..3].copy_from_slice(&[3, 1, 2]);
    wiring.input_switch[..3].copy_from_slice(&[3, 2, 12]);
    *entry(&mut design, Role::OutputSwitch) = Instrument::new("manual", "");
    works(&design).await;
}
