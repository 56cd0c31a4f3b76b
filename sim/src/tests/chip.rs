//! What is drawn from the seed, and the fabric.

use std::f64::consts::{PI, TAU};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_model::benes::{Benes, State};

use super::*;
use crate::chip::fabric::{Arms, Fields};
use crate::chip::{Chip, decibels, wrapped};
use crate::{Defect, Design, Effects, RingModel};

fn plain(seed: u64) -> Chip {
    Chip::draw(seed, &layout().shape, layout().grid(), &Effects::plain())
}

/// Over many chips, the values fill this range and never leave it.
#[track_caller]
fn spans<I: IntoIterator<Item = f64>>(least: f64, most: f64, of: impl Fn(Chip) -> I) {
    let values = (0..200).flat_map(|seed| of(plain(seed)));
    let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
    let (low, high) = values.fold((f64::MAX, f64::MIN), widen);
    assert!(least <= low && high <= most, "{low} to {high}");
    assert!(high - low > 0.9 * (most - least), "{low} to {high}");
}

fn each_ring(chip: Chip, value: impl Fn(&crate::chip::ring::Ring) -> f64) -> Vec<f64> {
    chip.rings.iter().map(value).collect()
}

#[test]
fn mzis_heaters_and_waveguides_vary_as_documented() {
    spans(-PI, PI, |c| {
        c.fabric.mzis.into_iter().map(|mzi| mzi.cold_phase_rad)
    });
    spans(23.0, 27.0, |c| {
        c.fabric.mzis.into_iter().map(|mzi| mzi.pi_power_mw)
    });
    spans(0.49, 0.51, |c| {
        c.fabric.mzis.into_iter().flat_map(|m| m.splits)
    });
    spans(475.0, 525.0, |c| c.heaters.into_iter().map(|h| h.cold_ohm));
    let waveguides = |c: Chip| c.fabric.waveguides.into_iter().flatten().map(|it| it.field);
    spans(-PI, PI, |c| waveguides(c).map(Complex64::arg));
    spans(-0.5, 0.0, |c| waveguides(c).map(|w| decibels(w.norm_sqr())));
    spans(3.0, 5.0, |c| {
        c.inputs.into_iter().map(|port| port.fibre_loss_db)
    });
    spans(3.0, 5.0, |c| {
        c.outputs.into_iter().map(|port| port.fibre_loss_db)
    });
    spans(-3.0, 3.0, |c| [c.laser_error_pm]);
}

#[test]
fn rings_and_rf_paths_vary_as_documented() {
    spans(-5.0, 5.0, |c| {
        each_ring(c, |r| r.cold_resonance_ghz - CENTRE_GHZ)
    });
    spans(9.95, 10.05, |c| each_ring(c, |r| r.fsr_ghz));
    spans(0.95, 1.05, |c| each_ring(c, |r| r.kappa_ghz / 1.26));
    spans(0.96, 0.99, |c| each_ring(c, |r| r.eta));
    let spread = |values: Vec<f64>| {
        let ends = [f64::min, f64::max].map(|end| values.iter().copied().reduce(end).unwrap());
        (ends[1] - ends[0], ends[1] / ends[0])
    };
    for seed in 0..200 {
        let chip = || plain(seed);
        assert!(spread(each_ring(chip(), |r| r.fsr_ghz)).0 <= 0.002);
        for l in 0..ORDERS {
            assert!(spread(each_ring(chip(), |r| r.coupling_ghz_per_v[l].norm())).1 < 1.031);
        }
        // All three strongest tones at once, whatever their phases, fit in an M8195A's 0.5 V.
        let gains = chip().rings[0].coupling_ghz_per_v.into_iter();
        let volts = gains.zip([0.68, 0.48, 0.42]).map(|(g, j)| j / g.norm());
        assert!(volts.sum::<f64>() < 0.45);
    }
    for l in 0..ORDERS {
        spans(-PI, PI, |c| each_ring(c, |r| r.coupling_ghz_per_v[l].arg()));
    }
}

#[test]
fn the_seed_alone_decides_the_chip() {
    let other_options = bench_with(Options {
        seed: 7,
        start_s: 1e5,
        ring_model: RingModel::RoundTrip,
        settles_at_once: true,
        defects: vec![Defect::DeadRf],
        fault_rate: 100.0,
        fault_seed: 3,
        ..Options::default()
    });
    assert_eq!(other_options.oracle().truth(), bench(7).oracle().truth());
    assert_ne!(bench(8).oracle().truth(), bench(7).oracle().truth());
}

#[test]
fn light_follows_the_wiring_that_the_model_routes_on() {
    let mut dice = ChaCha8Rng::seed_from_u64(1);
    for (ports, seed) in (0..80).map(|seed| (2 << (seed % 4), seed)) {
        let benes = Benes::new(ports).unwrap();
        let bench = Design::fabric(ports).build(&seeded(seed)).unwrap();
        let crossed = Vec::from_iter((0..benes.switches()).map(|_| dice.random::<bool>()));
        let state = |&crossed: &bool| if crossed { State::Cross } else { State::Bar };
        let states = Vec::from_iter(crossed.iter().map(state));
        for input in 0..ports {
            let routed = benes.route_under(input, &states).output();
            assert_eq!(
                bench.room().lab.chip.fabric.destination(input, &crossed),
                routed
            );
        }
        // Only the couplers' errors leak.
        let leak_db = bench.oracle().ideal_worst_leak_db(&crossed);
        assert!(
            leak_db < -22.0 && (ports < 8 || leak_db > -40.0),
            "{leak_db}"
        );
    }
}

#[test]
fn fields_add_coherently_and_conserve_power() {
    let mut fabric = plain(1).fabric;
    for waveguide in fabric.waveguides.iter_mut().flatten() {
        waveguide.field = Complex64::ONE;
    }
    let mut entering = Fields::default();
    entering[0] = Complex64::ONE;
    let mut first_output = Vec::new();
    for phase_rad in [0.0, PI] {
        fabric.waveguides[1][0].field = Complex64::cis(phase_rad);
        let leaving = fabric
            .set(|_| Arms::leading_by(PI / 2.0))
            .carry(entering, 0..5, 0.0);
        near(
            leaving.iter().map(|field| field.norm_sqr()).sum(),
            1.0,
            1e-12,
        );
        first_output.push(leaving[0].norm_sqr());
    }
    // Powers that merely added would give an eighth both times.
    assert!((first_output[0] - first_output[1]).abs() > 0.1);
}

#[test]
fn a_heater_turns_its_own_mzi_and_warms_its_neighbours() {
    let bench = bench(2);
    let state = || {
        let room = bench.room();
        let scene = room.lab.scene();
        (
            Vec::from_iter(scene.arms.iter().map(|it| it.lead_rad)),
            scene.resonances_ghz.clone(),
        )
    };
    let cold = state();
    bench.heat(5, 3.5);
    let (warm, truth) = (state(), bench.oracle().truth());
    let power_mw = bench.watchdog().heater_peak_mw[5];
    let share =
        |mzi: usize| (warm.0[mzi] - cold.0[mzi]) / PI * truth.mzis[mzi].pi_power_mw / power_mw;
    near(share(5), 1.0, 1e-9);
    near(share(6), 0.03, 0.003);
    assert!(share(6) > share(7) && share(7) > share(19));
    let ring_share = (warm.1[3] - cold.1[3]) / truth.rings[3].tuning_ghz_per_mw / power_mw;
    near(ring_share, 0.011, 0.003);
    let error_rad = bench.oracle().mzi_errors_rad(&[false; MZIS])[5];
    near(error_rad, wrapped(warm.0[5] - PI, TAU), 1e-9);
}

#[test]
fn a_single_ring_lies_between_two_fibres() {
    let oracle = SimBench::new(single_ring(), &seeded(4)).unwrap().oracle();
    let truth = oracle.truth();
    assert_eq!((truth.rings.len(), truth.mzis.len()), (1, 0));
    let on_ghz = CENTRE_GHZ + oracle.resonance_offset_ghz(0, CENTRE_GHZ);
    let loss_db = 1.0 + truth.input_fibre_loss_db[0] + truth.output_fibre_loss_db[0];
    let ring_db = |dial_ghz| decibels(oracle.transmission(0, dial_ghz, 0, 0)) + loss_db;
    near(ring_db(on_ghz + 5.0), 0.0, 1e-3);
    near(
        ring_db(on_ghz),
        2.0 * decibels(2.0 * truth.rings[0].eta - 1.0),
        1e-3,
    );
}
