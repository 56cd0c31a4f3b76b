//! The real drivers on drawn benches of every size, under the limits that their owners would set.

use synfab_sim::{Effect, Simulation};

use super::*;

#[tokio::test]
async fn the_limits_hold_and_the_meter_reads_what_the_truth_says() {
    let mut kinds_of_heater = std::collections::BTreeSet::new();
    for (ports, seed) in (0..16).map(|seed| (2 << (seed % 4), seed)) {
        let simulation = Design::fabric(ports).simulate(&Options::drawn(seed));
        let Simulation {
            mut bench,
            sim,
            design,
        } = simulation;
        let oracle = sim.oracle();
        kinds_of_heater.insert(oracle.truth().effects[&Effect::HeaterOhm] as u32);
        bench.connect().await.unwrap();
        // Two in three heaters at their limit load the shared return as heavily as it can be.
        for turn in 0..2 {
            let volts = |k: usize| Volts(bench.max_volts(k).0 * f64::from(k % 3 != turn));
            let volts = Vec::from_iter((0..design.setup.chip.heaters.len()).map(volts));
            bench.set_heaters(&volts).await.unwrap();
            bench.verify().await.unwrap();
        }
        let tones = [tones(1, [0.05, 0.02, 0.0])];
        bench.play(Gigahertz(design.fsr_ghz), &tones).await.unwrap();
        bench.laser_on().await.unwrap();
        bench.select_input(ports - 1).await.unwrap();
        bench.tune_laser(Gigahertz(193_420.0)).await.unwrap();
        let metered = bench.read_meter().await.unwrap();

        // The dial at which a laser without scatter would give this light.
        let light_nm = 299_792_458.0 / oracle.light_ghz();
        let dial_ghz = 299_792_458.0 / (light_nm - oracle.truth().laser_error_pm / 1e3);
        let tapped_mw = Milliwatts::from(bench.laser_power()).0 / 10.0;
        assert_eq!(metered.len(), ports);
        for (output, metered) in metered.iter().enumerate() {
            let line = |shift| oracle.transmission(ports - 1, dial_ghz, output, shift);
            let true_mw = tapped_mw * (-8..=8).map(line).sum::<f64>();
            // The switch loses up to 0.55 dB, and the tap is off by up to 0.2.
            let gap_db = 10.0 * (true_mw / metered.0).log10();
            assert!(
                (-0.4..0.9).contains(&gap_db),
                "chip {seed}, output {output}: {gap_db}"
            );
        }
        bench.make_safe().await.unwrap();
        assert_eq!(limits_passed(&design, &sim), [""; 0], "chip {seed}");
    }
    assert_eq!(kinds_of_heater.len(), 4);
}
