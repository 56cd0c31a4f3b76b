//! What each effect draws, and that it leaves the others alone.

use std::collections::BTreeSet;

use super::*;
use crate::{Amount, Design, Effect, Effects, Truth};

fn truth(effects: Effects) -> Truth {
    bench_with(Options::with(1, effects)).oracle().truth()
}

pub fn only(effect: Effect, value: f64) -> Effects {
    Effects::plain().with(effect, value)
}

/// The values stay between these ends, and come close to both.
#[track_caller]
pub fn fills(least: f64, most: f64, values: impl IntoIterator<Item = f64>) {
    let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
    let (low, high) = values.into_iter().fold((f64::MAX, f64::MIN), widen);
    let room = 1e-3 * (most - least);
    let fits = least - room <= low && high <= most + room && high - low > 0.8 * (most - least);
    assert!(fits, "{low} to {high} does not fill {least} to {most}");
}

#[test]
fn the_drawn_bench_fills_its_stated_ranges() {
    let build = |seed| Design::fabric(8).build(&Options::drawn(seed)).unwrap();
    let chips = Vec::from_iter((0..300).map(|seed| build(seed).oracle().truth()));
    let rings = || chips.iter().flat_map(|chip| &chip.rings);
    fills(
        8.0 * 0.993 - 0.015,
        10.3 * 1.007 + 0.015,
        rings().map(|it| it.fsr_ghz),
    );
    fills(0.6 * 0.8, 2.2 * 1.2, rings().map(|it| it.kappa_ghz));
    fills(0.79, 0.98, rings().map(|it| it.eta));
    // Even in the logarithm, so half lie under the geometric mean.
    let narrow = rings().filter(|it| it.kappa_ghz < (0.6f64 * 2.2).sqrt());
    near(narrow.count() as f64 / 2400.0, 0.5, 0.07);
    let mzis = chips.iter().flat_map(|chip| &chip.mzis);
    fills(0.447, 0.553, mzis.flat_map(|it| it.coupler_splits));
    fills(
        3.0,
        7.0,
        chips.iter().flat_map(|it| it.output_fibre_loss_db.clone()),
    );
    fills(
        1e-3,
        1e-2,
        chips.iter().flat_map(|it| it.other_polarisation.clone()),
    );
    fills(-5.0, 5.0, chips.iter().map(|it| it.laser_error_pm));
    let kind =
        |chip: &Truth| [Effect::HeaterOhm, Effect::PiPowerMw].map(|it| chip.effects[&it] as u32);
    let kinds = BTreeSet::from_iter(chips.iter().map(kind));
    assert!(
        kinds
            .into_iter()
            .eq([[25, 60], [140, 40], [500, 25], [1000, 8]])
    );
}

#[test]
fn a_spread_scatters_the_parts_about_the_mean() {
    type Values = fn(&Truth) -> Vec<f64>;
    use Effect::*;
    let cases: [(Effect, f64, Effect, f64, Values, [f64; 2]); 7] = [
        (
            FsrError,
            0.005,
            FsrSpreadMhz,
            15.0,
            |t| t.rings.iter().map(|r| r.fsr_ghz).collect(),
            [10.035, 10.065],
        ),
        (
            KappaGhz,
            2.0,
            KappaSpread,
            0.2,
            |t| t.rings.iter().map(|r| r.kappa_ghz).collect(),
            [1.6, 2.4],
        ),
        (
            Eta,
            0.5,
            EtaSpread,
            0.03,
            |t| t.rings.iter().map(|r| r.eta).collect(),
            [0.47, 0.53],
        ),
        (
            HeaterOhm,
            140.0,
            HeaterSpread,
            0.1,
            |t| t.heater_ohm.clone(),
            [126.0, 154.0],
        ),
        (
            PiPowerMw,
            40.0,
            HeaterSpread,
            0.1,
            |t| t.mzis.iter().map(|m| m.pi_power_mw).collect(),
            [36.0, 44.0],
        ),
        (
            PiPowerMw,
            40.0,
            HeaterSpread,
            0.1,
            |t| {
                t.rings
                    .iter()
                    .map(|r| -10.0 / r.tuning_ghz_per_mw)
                    .collect()
            },
            [72.0, 88.0],
        ),
        (
            CouplerSplit,
            0.54,
            CouplerSpread,
            0.008,
            |t| t.mzis.iter().map(|m| m.coupler_splits[1]).collect(),
            [0.532, 0.548],
        ),
    ];
    for (effect, mean, spread, reach, values, [least, most]) in cases {
        for value in values(&truth(only(effect, mean))) {
            near(value, (least + most) / 2.0, 1e-9);
        }
        let chip = |seed| bench_with(Options::with(seed, only(effect, mean).with(spread, reach)));
        fills(
            least,
            most,
            (0..10).flat_map(|seed| values(&chip(seed).oracle().truth())),
        );
    }
}

#[test]
fn an_effect_is_the_same_alone_as_among_all_the_others() {
    let all = truth(Effects::drawn());
    for (&effect, value) in &all.effects {
        let alone = truth(Effects::plain().with(effect, Amount::Drawn));
        assert!(alone.effects.iter().eq([(&effect, value)]));
    }
    let (mut lossy, plain) = (
        truth(only(Effect::FibreLossDb, 9.0)),
        truth(Effects::plain()),
    );
    assert_eq!(lossy.input_fibre_loss_db, [9.0; 8]);
    lossy.input_fibre_loss_db = plain.input_fibre_loss_db.clone();
    lossy.output_fibre_loss_db = plain.output_fibre_loss_db.clone();
    assert_eq!(lossy, plain);
}

#[test]
fn a_single_ring_has_exactly_the_values_that_are_fixed() {
    let effects = (Effects::drawn()
        .with(Effect::KappaGhz, 0.1)
        .with(Effect::Eta, 0.3))
    .with(Effect::NominalFsrGhz, 25.0)
    .with(Effect::FsrError, 0.0);
    let simulation = Design::single_ring(false).simulate(&Options::with(5, effects));
    let ring = &simulation.sim.oracle().truth().rings[0];
    assert_eq!([ring.kappa_ghz, ring.eta, ring.fsr_ghz], [0.1, 0.3, 25.0]);
    assert_eq!(simulation.design.fsr_ghz, 25.0);
}

#[test]
fn the_owner_s_design_is_safe_and_does_not_depend_on_hidden_values() {
    let mut by_kind = std::collections::BTreeMap::new();
    for seed in 0..100 {
        let simulation = Design::fabric(8).simulate(&Options::drawn(seed));
        let (truth, design) = (simulation.sim.oracle().truth(), simulation.design);
        let limits = design.setup.limits;
        assert!(
            truth
                .heater_ohm
                .iter()
                .all(|&ohm| ohm >= limits.heater_least_ohm)
        );
        let over_pi = limits.heater_mw / truth.effects[&Effect::PiPowerMw];
        let most_ma = (1e3 * limits.heater_mw / limits.heater_least_ohm).sqrt();
        assert!((over_pi - 3.6).abs() < 1e-9 || (97.0..100.0).contains(&most_ma));
        near(truth.rings[0].fsr_ghz / design.fsr_ghz, 1.0, 0.009);
        assert_eq!(design.threshold_db, -8.0);
        let kind = truth.effects[&Effect::HeaterOhm] as u32;
        assert_eq!(*by_kind.entry(kind).or_insert(limits), limits);
    }
    assert_eq!(Design::fabric(8).suited_to(&seeded(1)), Design::fabric(8));
}

#[test]
fn other_effects_have_another_label_and_impossible_ones_are_refused() {
    let labels = [
        Effects::plain(),
        Effects::drawn(),
        only(Effect::Eta, 0.5),
        only(Effect::Eta, 0.6),
    ];
    let labels = BTreeSet::from(labels.map(|effects| effects.label()));
    assert!(labels.len() == 4 && labels.contains(&None));
    for amount in [1.5.into(), f64::NAN.into(), Amount::Between(0.9, 0.8)] {
        let options = Options::with(1, Effects::plain().with(Effect::Eta, amount));
        let error = SimBench::new(layout(), &options).err().unwrap();
        assert!(error.to_string().starts_with("eta: "), "{error}");
    }
}

#[test]
fn a_chip_has_only_the_parts_of_its_shape() {
    use synfab_model::chip::Part;
    let mut chip = Design::fabric_with_rings(8, &[1, 4, 6]).setup.chip;
    chip.heaters.retain(|heater| heater.part != Part::Ring(4));
    chip.rings[0].rf_group = None;
    let sparse = Design::of(chip).build(&seeded(1)).unwrap();
    let (oracle, whole) = (
        sparse.oracle(),
        Design::fabric(8).build(&seeded(1)).unwrap(),
    );
    let kept = [1, 4, 6].map(|ring| whole.oracle().truth().rings[ring].clone());
    assert_eq!(oracle.truth().rings, kept);
    sparse.play(0, [(0.1, 0.0); ORDERS]);
    let driven = (0..8).filter(|&ring| oracle.delivered_drive(ring).is_some());
    assert!(driven.eq([4, 6]));
    let passed = oracle.scattering(0, 2, 0.0).concat();
    assert_eq!(passed, [1.0, 0.0, 0.0, 1.0].map(Complex64::from));

    // The second ring heater is that of waveguide 7.
    let resonances = || sparse.room().lab.scene().resonances_ghz;
    let cold = resonances();
    sparse.heat(MZIS + 1, 2.0);
    assert!(cold[6] - resonances()[6] > 1.0 && cold[4] - resonances()[4] < 0.1);
}

#[test]
fn light_reaches_only_the_rings_that_the_stages_before_them_lead_to() {
    for (ring_stage, reached) in [(0, 2), (1, 4), (2, 8), (4, 8)] {
        let converts = |ring: &usize| {
            let mut chip = Design::fabric_with_rings(8, &[*ring]).setup.chip;
            chip.fabric.as_mut().unwrap().ring_stage = ring_stage;
            let bench = Design::of(chip).build(&seeded(1)).unwrap();
            bench.play(0, [(0.1, 0.0); ORDERS]);
            (0..8).any(|output| bench.oracle().transmission(0, CENTRE_GHZ, output, 1) > 0.0)
        };
        assert_eq!((0..8).filter(converts).count(), reached);
    }
}
