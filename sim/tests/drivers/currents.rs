//! Heaters that are driven by current.

use synfab_model::chip::ByCurrent;
use synfab_sim::{Defect, Effect, Effects, Rule};

use super::*;

const MOST_OHM: f64 = 580.0;

fn sources() -> [Design; 4] {
    let xpow = |dialect| Instrument::new("xpow", "/dev/dac").with("dialect", dialect);
    let others =
        [("q8iv", "/dev/dac"), ("bridge", "dac.invalid:1")].map(|it| Instrument::new(it.0, it.1));
    let [q8iv, bridge] = others;
    [q8iv, bridge, xpow("volts"), xpow("codes")].map(|source| {
        let mut design = first_choices();
        let setup = &mut design.setup;
        setup
            .instruments
            .set(Role::Heaters, [source.with("drive", "current")]);
        let error_ma = setup.instruments.current_error_ma().unwrap();
        for heater in &mut setup.chip.heaters {
            heater.by_current = Some(ByCurrent {
                most_ohm: MOST_OHM,
                error_ma,
            });
        }
        design
    })
}

#[tokio::test]
async fn a_current_holds_whatever_the_shared_return_takes() {
    for design in sources() {
        let effects = Effects::plain().with(Effect::SharedReturn, 0.002);
        let (mut bench, sim) = simulate(&design, &Options { effects, ..chip() });
        for others_v in [0.0, 5.0] {
            let mut levels = vec![Volts(others_v); 28];
            levels[0] = Volts(5.8);
            bench.set_heaters(&levels).await.unwrap();
            let (volts, current) = bench.read_heaters().await.unwrap()[0];
            assert!((current.0 - 10.0).abs() < 0.02, "{current}");
            let ohm = 1e3 * volts.0 / current.0 / sim.oracle().truth().heater_ohm[0];
            assert_eq!(ohm > 1.08, others_v > 0.0, "{ohm}");
        }
        bench.make_safe().await.unwrap();
        assert_eq!(
            (outputs_on(&sim), sim.watchdog().breaches),
            (vec![], vec![])
        );
    }
}

#[tokio::test]
async fn no_limit_is_passed_from_an_untidy_start_even_with_an_offset() {
    for (design, seed) in sources()
        .into_iter()
        .flat_map(|it| (1..=8).map(move |seed| (it.clone(), seed)))
    {
        let (mut bench, sim) = simulate(&design, &untidy(seed));
        bench.connect().await.unwrap();
        let mut levels = vec![Volts(0.0); 28];
        levels[..16].fill(bench.max_volts(0));
        bench.set_heaters(&levels).await.unwrap();
        assert_eq!(sim.watchdog().past_limit, None);
        bench.make_safe().await.unwrap();
        let mut breaches = sim.watchdog().breaches;
        // An XPOW that is set to the current that it was found at adds its offset to that.
        let has_offset = design.setup.chip.heaters[0].error_v() > 0.0;
        breaches.retain(|it| !has_offset || matches!(it.rule, Rule::Level | Rule::StepUp));
        assert_eq!((outputs_on(&sim), breaches), (vec![], vec![]), "{seed}");
    }
}

#[tokio::test]
async fn an_open_heater_is_named_and_its_voltage_is_held() {
    for design in sources() {
        let (mut bench, sim) = simulate(&design, &with_defects(&[Defect::OpenHeater(4)]));
        let mut levels = vec![Volts(0.0); 28];
        levels[4] = Volts(4.0);
        let error = bench.set_heaters(&levels).await.unwrap_err();
        assert!(
            error.heater() == Some(4) && error.to_string().contains("is open"),
            "{error}"
        );
        assert!(sim.watchdog().heater_peak_v < 8.0);
    }
}
