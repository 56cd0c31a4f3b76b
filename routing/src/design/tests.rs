use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_model::ring::{Drive, ORDERS, Ring};
use synfab_model::units::to_db;

use super::*;
use crate::router::{Case, Request, Switches, Unavailable};
use crate::traffic::Traffic;

fn blocking(problem: &Problem, drives: &[impl Clone + Into<Tuning>]) -> f64 {
    let time_limit = Duration::from_secs(600);
    assess(problem, drives, 0..=199, time_limit)
        .unwrap()
        .blocking
}

const PATIENT: Effort = Effort {
    time_limit: Duration::from_secs(600),
    ..Effort::QUICK
};

fn quick(problem: &Problem) -> Vec<Drive> {
    design(problem, &PATIENT).unwrap().drives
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
        assert!(
            to_db(problem.transfer(ring, &drives[0], 1.03)[3][3]) > -6.0,
            "{drives:?}"
        );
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

/// A plane as a foundry might make it, under the threshold that such rings need.
fn foundry_rings(seed: u64, ports: usize) -> Problem {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let kappa_ghz = 0.6 * (2.2_f64 / 0.6).powf(rng.random());
    let (eta, fsr_ghz) = (rng.random_range(0.82..0.95), rng.random_range(8.0..10.3));
    let (widths, gains) = (rng.random_range(0.05..0.2), rng.random_range(0.03..0.15));
    let mut around = |spread: f64| rng.random_range(-spread..spread);
    let ring = |_| PlaneRing {
        relative_gain: [1.0 + around(gains); ORDERS],
        ..PlaneRing::new(Ring {
            kappa_ghz: kappa_ghz * (1.0 + around(widths)),
            eta: eta + around(0.03),
            loss_db: 1.0,
            fsr_ghz: Some(fsr_ghz),
        })
    };
    let case = Case {
        threshold_db: -8.0,
        max_conversions: Some(4),
        ..Case::new(ports, 8, Switches::Broadband)
    };
    Problem {
        after_stage: case.ring_stage(),
        case,
        traffic: Some(Traffic::paper(ports, 8)),
        rings: (0..ports).map(ring).collect(),
        max_j_ghz: [3.0; ORDERS],
        ..spread_rings()
    }
}

/// `SYNFAB_PLANES` raises the number of planes of each kind.
#[test]
fn foundry_rings_get_a_converting_drive_on_every_size_of_fabric() {
    let planes = std::env::var("SYNFAB_PLANES").map_or(1, |n| n.parse().unwrap());
    for (ports, rings) in [(2, 2), (4, 4), (4, 1), (8, 8), (8, 3), (16, 16)] {
        let (mut gains, mut slowest) = (Vec::new(), Duration::ZERO);
        for seed in 0..planes {
            let mut problem = foundry_rings(seed + 100 * (ports + rings) as u64, ports);
            problem.rings[rings..].fill(PlaneRing::ABSENT);
            let began = std::time::Instant::now();
            let drives = quick(&problem);
            slowest = slowest.max(began.elapsed());
            let gain = blocking(&problem, &[Drive::OFF]) - blocking(&problem, &drives);
            assert!(gain > 0.0, "{ports} ports, {rings} rings, seed {seed}");
            assert!(!problem.steps_down(0, &drives[0]));
            let ring = problem.rings[0].ring;
            let [below, above] = [-0.1, 0.1].map(|ghz| ring.sidebands(&drives[0], ghz));
            assert!((-3..=3).all(|step| (below.power(step) - above.power(step)).abs() < 1e-9));
            gains.push(100.0 * gain);
        }
        gains.sort_by(f64::total_cmp);
        let (least, median) = (gains[0], gains[gains.len() / 2]);
        println!(
            "{ports} ports, {rings} rings: gain {median:.1}, at least {least:.1} points; at most {slowest:.2?}"
        );
    }
}

#[test]
fn a_bare_waveguide_has_no_converter() {
    let mut problem = spread_rings();
    problem.rings[1..7].fill(PlaneRing::ABSENT);
    let plane = problem.plane(&[Drive::PAPER.into()], 1.0);
    assert!(
        plane
            .iter()
            .map(|ring| ring.waveguide)
            .eq([Some(0), Some(7)])
    );
    problem.rings.fill(PlaneRing::ABSENT);
    assert_eq!(quick(&problem), [Drive::OFF]);
}

/// The same rings, fitted once more.
fn refitted(problem: &Problem, seed: u64) -> Problem {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut problem = problem.clone();
    for ring in &mut problem.rings {
        ring.ring.kappa_ghz *= rng.random_range(0.98..1.02);
        ring.ring.eta += rng.random_range(-0.005..0.005);
        ring.relative_gain = ring
            .relative_gain
            .map(|gain| gain * rng.random_range(0.98..1.02));
    }
    problem
}

#[test]
fn twenty_refits_of_one_chip_keep_one_drive_and_never_step_down() {
    for chip in [spread_rings(), foundry_rings(1, 8)] {
        let in_use = quick(&refitted(&chip, 0));
        for seed in 1..20 {
            let problem = refitted(&chip, seed);
            let again = redesign(&problem, &PATIENT, &in_use).unwrap();
            assert!(again.kept && again.drives == in_use, "seed {seed}");
            if seed < 4 {
                let transfer = problem.transfer(&problem.rings[0], &quick(&problem)[0], 1.0);
                assert!(transfer[4][3] > 0.9 * transfer[2][3], "seed {seed}");
            }
        }
    }
}

#[test]
fn a_drive_in_use_goes_when_it_is_clearly_worse_or_out_of_reach() {
    let mut problem = spread_rings();
    let good = quick(&problem);
    let kept = |problem: &Problem, drive| redesign(problem, &PATIENT, &[drive]).unwrap().kept;
    assert!(kept(&problem, tuning::mirrored(good[0])));
    assert!(!kept(&problem, Drive::OFF) && !kept(&problem, Drive::PAPER));
    problem.max_j_ghz[0] = 0.5 * good[0].j_ghz[0];
    assert!(!kept(&problem, good[0]));
}

#[test]
fn a_drive_steps_down_only_for_requests_that_need_it() {
    for (wanted, down) in [(vec![2], true), (vec![4], false), (vec![2, 4], false)] {
        let mut problem = Problem {
            traffic: None,
            ..spread_rings()
        };
        // The through request rules out a drive that steps both ways.
        let named = |output_channel| Request {
            output_channel,
            ..Request::new(0, 0, 7)
        };
        problem.case.requests = vec![Request::new(0, 0, 3), named(Some(7))];
        problem.case.unavailable.push(Unavailable {
            stage: 4,
            waveguide: 0,
            channels: (0..7).filter(|channel| !wanted.contains(channel)).collect(),
        });
        let drives = quick(&problem);
        assert_eq!(blocking(&problem, &drives), 0.0);
        assert_eq!(problem.steps_down(0, &drives[0]), down, "{wanted:?}");
    }
}

fn parking_rings() -> Problem {
    let ring = Ring {
        eta: 0.975,
        fsr_ghz: Some(10.0),
        ..Ring::PAPER
    };
    let mut problem = Problem {
        rings: vec![PlaneRing::new(ring); 8],
        parking: Parking::Anywhere,
        ..Problem::paper(Switches::Broadband)
    };
    problem.case.min_signal_to_crosstalk_db = Some(10.0);
    problem
}

#[test]
fn both_forms_of_a_tuning_deliver_the_same() {
    let problem = parking_rings();
    let drive = Drive {
        j_ghz: [0.4, 0.2, 0.1],
        phase_rad: [0.0, 2.5, 0.7],
    };
    let tuning = Tuning {
        drive,
        detunings_ghz: vec![0.6],
    };
    assert_ne!(tuning, tuning.canonical());
    let [one, other] = [tuning.canonical(), tuning].map(|tuning| {
        let ring = problem.mean_converter(0, &tuning);
        let matrices = ring.positions.into_iter().map(|position| position.transfer);
        matrices
            .chain(ring.transfer)
            .flatten()
            .flatten()
            .collect::<Vec<_>>()
    });
    assert_eq!(one.len(), 3 * 64);
    assert!(one.iter().zip(other).all(|(a, b)| (a - b).abs() < 1e-12));
}

#[test]
fn parking_gains_nearly_five_points_under_a_crosstalk_limit() {
    let problem = parking_rings();
    let found = design(&problem, &PATIENT).unwrap();
    let gain = blocking(&problem, &[Drive::OFF]) - blocking(&problem, &found.tunings());
    assert!(gain > 0.048, "{gain}: {found:?}");
}
