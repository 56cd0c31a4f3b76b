use std::time::Duration;

use synfab_model::ring::{Drive, ORDERS, Ring};
use synfab_model::units::to_db;

use super::*;
use crate::router::{Request, Switches, Unavailable};

fn blocking(problem: &Problem, drives: &[Drive]) -> f64 {
    let time_limit = Duration::from_secs(600);
    assess(problem, drives, 0..=199, time_limit)
        .unwrap()
        .blocking
}

fn quick(problem: &Problem) -> Vec<Drive> {
    let patient = Effort {
        time_limit: Duration::from_secs(600),
        ..Effort::QUICK
    };
    design(problem, &patient).unwrap().drives
}

/// Rings as unequal as the simulated chip's.
fn spread_rings() -> Problem {
    let ring = |k: usize| PlaneRing {
        relative_gain: [1.0 + 0.008 * ((3 * k % 8) as f64 - 3.5); ORDERS],
        ..PlaneRing::new(Ring {
            kappa_ghz: 1.26 * (1.0 + 0.013 * (k as f64 - 3.5)),
            eta: 0.96 + 0.004 * (5 * k % 8) as f64,
            loss_db: 1.0,
            fsr_ghz: None,
        })
    };
    Problem {
        rings: (0..8).map(ring).collect(),
        modes: None,
        tolerance: Tolerance::FITTED,
        ..Problem::paper(Switches::Broadband)
    }
}

#[test]
fn a_quick_design_beats_rf_off_on_unseen_traffic_and_repeats() {
    for (switches, gain) in [(Switches::PerChannel, 0.12), (Switches::Broadband, 0.04)] {
        let problem = Problem::paper(switches);
        let drives = quick(&problem);
        assert!(blocking(&problem, &drives) < blocking(&problem, &[Drive::OFF]) - gain);
        assert_eq!(drives, quick(&problem));
    }
}

#[test]
fn unequal_rings_keep_their_through_paths_when_the_coupling_is_off_by_three_percent() {
    let problem = spread_rings();
    let drives = quick(&problem);
    assert!(blocking(&problem, &drives) < blocking(&problem, &[Drive::OFF]) - 0.03);
    for ring in &problem.rings {
        assert!(to_db(problem.transfer(ring, &drives[0], 1.03)[3][3]) > -6.0);
    }
}

#[test]
fn the_rf_stays_off_when_no_drive_can_help() {
    let mut lossy = Problem::paper(Switches::PerChannel);
    lossy.case.threshold_db = -1.5;
    let feeble = Problem {
        max_j_ghz: [0.05, 0.0, 0.0],
        ..Problem::paper(Switches::Broadband)
    };
    let mut dead = spread_rings();
    dead.rings.iter_mut().for_each(|ring| ring.dead = true);
    let toneless = Problem {
        max_j_ghz: [0.0; ORDERS],
        ..spread_rings()
    };
    for problem in [lossy, feeble, dead, toneless] {
        assert_eq!(quick(&problem), [Drive::OFF]);
    }
}

#[test]
fn a_design_stays_within_the_rf_limits() {
    let problem = Problem {
        max_j_ghz: [0.22, 0.09, 0.0],
        ..Problem::paper(Switches::PerChannel)
    };
    let drive = quick(&problem)[0];
    assert!(!drive.is_off());
    assert!((0..ORDERS).all(|l| drive.j_ghz[l] <= problem.max_j_ghz[l]));
}

#[test]
fn two_groups_serve_given_requests_that_need_opposite_steps() {
    // Each output of a crossbar has its own ring, and here only one open channel.
    let mut problem = Problem::paper(Switches::Crossbar);
    // Cut off at 16 modes, the ring would miss the step of three by 0.3 dB.
    (problem.traffic, problem.modes) = (None, None);
    for (output, open) in [(0, 6), (1, 1)] {
        problem.case.requests.push(Request::new(output, output, 3));
        problem.case.unavailable.push(Unavailable {
            stage: 0,
            waveguide: output,
            channels: (0..8).filter(|&channel| channel != open).collect(),
        });
    }
    problem.case.threshold_db = -5.5;
    let full = |problem: &Problem| design(problem, &Effort::FULL).unwrap().drives;
    assert_eq!(blocking(&problem, &[Drive::OFF]), 1.0);
    assert_eq!(blocking(&problem, &full(&problem)), 0.5);
    (problem.rings[1].group, problem.rings[2].group) = (1, 2);
    let drives = full(&problem);
    assert_eq!(blocking(&problem, &drives), 0.0);
    assert!(drives[2].is_off(), "no request passes this group");
    // With nothing to convert, no drive leaves more margin than none.
    problem.case.unavailable.clear();
    assert_eq!(full(&problem), [Drive::OFF; 3]);
}

#[test]
fn the_proxy_finds_the_known_optimum_of_one_tone() {
    // |S₁|² = 4 (s − 1) / (s² (s + 1)), with s² = 1 + (4J/κ)², peaks at the golden ratio.
    let golden = (1.0 + 5.0_f64.sqrt()) / 2.0;
    let expected_ghz = golden.sqrt() * Ring::PAPER.kappa_ghz / 4.0;
    let mut problem = Problem::paper(Switches::PerChannel);
    for (most, expected) in [(0.68, expected_ghz), (0.3, 0.3)] {
        problem.max_j_ghz = [most, 0.0, 0.0];
        let drive = proxy::optimise(&problem, &problem.rings, &[(4, 3)]);
        assert!((drive.j_ghz[0] - expected).abs() < 1e-3, "{drive:?}");
        assert_eq!(drive.j_ghz[1..], [0.0; 2]);
    }
}
