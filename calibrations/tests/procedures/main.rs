//! Whole procedures on the simulator.

mod faults;
mod stored;
mod trial;

use synfab_sim::{Design, Effect, Effects, Options};
use trial::{Trial, assert_found, seeds};

#[test]
fn the_plain_fabric_is_found() {
    assert_found(seeds(1..=1), |seed| {
        Trial::new(Design::fabric(8), &Options::with(seed, Effects::plain()))
    });
}

#[test]
fn plain_single_rings_are_found() {
    assert_found(seeds(1..=2), |seed| {
        Trial::new(
            Design::single_ring(seed % 2 == 0),
            &Options::with(seed, Effects::plain()),
        )
    });
}

#[test]
fn drawn_fabrics_are_found() {
    assert_found(seeds(1..=2), |seed| {
        Trial::new(Design::fabric(8), &Options::drawn(seed))
    });
}

#[test]
fn small_fabrics_and_one_with_three_rings_are_found() {
    for design in [
        Design::fabric(2),
        Design::fabric(4),
        Design::fabric_with_rings(8, &[1, 4, 6]),
    ] {
        assert_found(seeds(1..=1), |seed| {
            Trial::new(design.clone(), &Options::drawn(seed))
        });
    }
}

#[test]
fn plain_fabrics_of_two_ports_are_found() {
    assert_found(seeds(9..=10), |seed| {
        Trial::new(Design::fabric(2), &Options::with(seed, Effects::plain()))
    });
}

#[test]
fn drawn_fabrics_of_sixteen_ports_are_found() {
    assert_found(seeds(1..=1), |seed| {
        Trial::new(Design::fabric(16), &Options::drawn(seed))
    });
}

#[test]
fn drawn_single_rings_are_found() {
    assert_found(seeds(1..=4), |seed| {
        Trial::new(Design::single_ring(seed % 2 == 0), &Options::drawn(seed))
    });
}

#[test]
fn test_rings_of_any_width_and_coupling_are_found() {
    assert_found(seeds(1..=4), |seed| {
        let effects = Effects::drawn()
            .with(Effect::KappaGhz, [0.1, 0.2, 0.4, 3.0][seed as usize % 4])
            .with(Effect::Eta, (0.3, 0.99))
            .with(Effect::NominalFsrGhz, (8.0, 25.0));
        Trial::new(Design::single_ring(false), &Options::with(seed, effects))
    });
}
