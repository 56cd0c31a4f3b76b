//! Seeded random cases of every model and option. `SYNFAB_ROUTER_SEEDS` raises their number.

mod cases;
mod examples;

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use synfab_model::benes::{Benes, State};
use synfab_model::ring::square;

use super::fabric::Lightpath;
use super::*;
use crate::traffic::Traffic;
use cases::{even_leaks, random_case};

const HIGHS: Options = Options {
    solver: Solver::Highs,
    time_limit: Duration::from_secs(120),
};

fn seeds() -> u64 {
    std::env::var("SYNFAB_ROUTER_SEEDS").map_or(90, |n| n.parse().unwrap())
}

fn for_seeds(test: impl Fn(u64) + Send + Sync) {
    (0..seeds()).into_par_iter().for_each(test);
}

fn best(case: &Case) -> Plan {
    route(case, &Options::default()).unwrap()
}

#[track_caller]
fn assert_same_optimum(seed: u64, ours: &Plan, theirs: &Plan) {
    let worth = |plan: &Plan| {
        (
            plan.optimal,
            plan.established,
            plan.upper_bound,
            plan.moved.len(),
        )
    };
    assert!(ours.optimal, "seed {seed}");
    assert_eq!(worth(ours), worth(theirs), "seed {seed}");
    let gap = ours.delivered_power - theirs.delivered_power;
    assert!(gap.abs() < 1e-6, "seed {seed}: {gap}");
}

#[test]
fn the_fast_methods_agree_with_highs() {
    let unproven = AtomicU64::new(0);
    for_seeds(|seed| {
        let case = random_case(seed, 32);
        let (plan, theirs) = (best(&case), route(&case, &HIGHS).unwrap());
        if theirs.optimal {
            assert_same_optimum(seed, &plan, &theirs);
        } else {
            println!("seed {seed}: HiGHS ran out of time");
            unproven.fetch_add(1, Ordering::Relaxed);
            let possible = theirs.established..=theirs.upper_bound;
            assert!(
                plan.optimal && possible.contains(&plan.established),
                "seed {seed}"
            );
        }
        assert_eq!(plan, best(&case), "seed {seed}");
        let count = most_connections(&case, &Options::default());
        assert_eq!(count, Ok(plan.established), "seed {seed}");
        let quick = quick_count(&case, &Options::default()).unwrap();
        assert!(
            (plan.established / 2..=plan.established).contains(&quick),
            "seed {seed}"
        );
    });
    assert!(unproven.into_inner() <= seeds() / 1000);
}

#[test]
fn rings_that_are_limited_by_the_sum_of_their_leaks_agree_with_highs() {
    for_seeds(|seed| {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let switches = [Switches::PerChannel, Switches::Crossbar][seed as usize % 2];
        let case = Case {
            converters: vec![Converter::with_transfer(0, None, even_leaks(rng, 6, 10.0))],
            min_signal_to_crosstalk_db: Some(10.0),
            requests: Traffic {
                load: 0.4,
                ..Traffic::paper(4, 6)
            }
            .requests(seed),
            ..Case::new(4, 6, switches)
        };
        assert_same_optimum(seed, &best(&case), &route(&case, &HIGHS).unwrap());
    });
}

/// Every connection that a request could have, legal or not, made without the solvers' help.
fn every_connection(case: &Case, request: usize) -> Vec<Connection> {
    let Request {
        input,
        output,
        channel,
        output_channel: named,
    } = case.requests[request];
    let routes: Vec<_> = match case.switches {
        Switches::Crossbar => vec![Vec::new()],
        _ => Benes::new(case.ports)
            .unwrap()
            .routes(input, output)
            .map(|r| r.states)
            .collect(),
    };
    let mut all = Vec::new();
    for states in routes {
        let stages = (0..states.len().max(1)).map(Some);
        let converted = stages.flat_map(|at| (0..case.channels).map(move |to| (at, to)));
        let left = match Benes::new(case.ports).filter(|_| !states.is_empty()) {
            Some(benes) => benes.follow(input, |stage, _| states[stage]).waveguides,
            None => vec![output],
        };
        let settings = every_setting(case, &left);
        for (converted_after_stage, output_channel) in converted.chain([(None, channel)]) {
            all.extend(settings.iter().map(|setting| Connection {
                request,
                input,
                output,
                channel,
                output_channel,
                output_channel_fixed: named.is_some(),
                converted_after_stage,
                states: states.clone(),
                ring_positions: setting.clone(),
                power_db: 0.0,
                signal_to_crosstalk_db: None,
            }));
        }
    }
    all
}

/// Of the rings on the waveguides that a route leaves its stages on.
fn every_setting(case: &Case, left: &[usize]) -> Vec<Vec<RingPosition>> {
    let mut settings = vec![Vec::new()];
    for (after_stage, &waveguide) in left.iter().enumerate() {
        let ring = case.converters.iter().rfind(|ring| {
            ring.after_stage == after_stage && ring.waveguide.is_none_or(|own| own == waveguide)
        });
        let before = settings.clone();
        for position in ring.iter().flat_map(|ring| &ring.positions) {
            let moved = RingPosition {
                after_stage,
                waveguide,
                position: position.name.clone(),
            };
            settings.extend(
                before
                    .iter()
                    .map(|rest| [rest.clone(), vec![moved.clone()]].concat()),
            );
        }
    }
    settings
}

/// By the checker's word alone.
fn fits_beside(case: &Case, others: &[Connection], request: usize) -> bool {
    every_connection(case, request).into_iter().any(|new| {
        let all: Vec<_> = others.iter().cloned().chain([new]).collect();
        check::connections(case, &all).is_ok()
    })
}

#[test]
fn every_reason_is_true() {
    for_seeds(|seed| {
        let case = random_case(seed, 16);
        let plan = best(&case);
        for blocked in &plan.blocked {
            let request = blocked.request;
            let alone = |case: &Case| fits_beside(case, &[], request);
            let unmasked = Case {
                unavailable: Vec::new(),
                ..case.clone()
            };
            let holds = match blocked.cause {
                Cause::FixedSwitch => !alone(&Case {
                    converters: Vec::new(),
                    threshold_db: -1.0,
                    requests: case
                        .requests
                        .iter()
                        .map(|r| Request::new(r.input, r.output, r.channel))
                        .collect(),
                    ..unmasked
                }),
                Cause::TooWeak => {
                    let own = case.requests[request].channel as i32;
                    let serves = |&step: &i32| {
                        let mut other = unmasked.clone();
                        other.requests[request].output_channel = Some((own + step) as usize);
                        alone(&other)
                    };
                    let steps = || (-own..case.channels as i32 - own).filter(serves).collect();
                    let named = case.requests[request].output_channel;
                    !alone(&unmasked) && blocked.usable_steps == named.map(|_| steps())
                }
                Cause::Unavailable => !alone(&case) && alone(&unmasked),
                Cause::Conflict
                | Cause::ConversionLimit
                | Cause::Crosstalk
                | Cause::RingPosition => {
                    let mut rest = plan.connections.clone();
                    rest.retain(|other| !blocked.conflicts_with.contains(&other.request));
                    fits_beside(&case, &rest, request)
                }
            };
            assert!(holds, "seed {seed}: {blocked:?}");
            assert!(
                !fits_beside(&case, &plan.connections, request),
                "seed {seed}"
            );
        }
    });
}

/// A plan for the first half of the requests.
fn earlier_plan(case: &Case) -> Plan {
    let requests = case.requests[..case.requests.len() / 2].to_vec();
    best(&Case {
        requests,
        ..case.clone()
    })
}

fn unchanged(old: &Connection, plan: &Plan) -> bool {
    let how = |c: &Connection| (c.as_request(), c.output_channel, c.converted_after_stage);
    plan.connections.iter().any(|new| {
        how(new) == how(old) && new.states == old.states && new.ring_positions == old.ring_positions
    })
}

#[test]
fn live_changes_keep_what_they_promise_and_agree_with_highs() {
    for_seeds(|seed| {
        let case = random_case(seed, 20);
        let kept = earlier_plan(&case).connections;
        for moves in [Moves::Forbidden, Moves::Fewest] {
            let plan = reroute(&case, &kept, moves, &Options::default()).unwrap();
            for old in &kept {
                assert!(
                    plan.connections
                        .iter()
                        .any(|new| new.request == old.request)
                );
                assert_eq!(unchanged(old, &plan), !plan.moved.contains(&old.request));
            }
            assert!(moves == Moves::Fewest || plan.moved.is_empty());
            assert_same_optimum(seed, &plan, &reroute(&case, &kept, moves, &HIGHS).unwrap());
        }
    });
}

#[test]
fn one_more_request_fits_exactly_when_it_can() {
    for_seeds(|seed| {
        let case = random_case(seed, 20);
        let mut up: Vec<Connection> = Vec::new();
        for &request in &case.requests {
            let requests: Vec<_> = up
                .iter()
                .map(Connection::as_request)
                .chain([request])
                .collect();
            let now = Case {
                requests,
                ..case.clone()
            };
            let free = fits_beside(&now, &up, up.len());
            let possible = best(&now).blocked.is_empty();
            match admit(&case, &up, request, &Options::default()).unwrap() {
                Admission::Fits(plan) => {
                    assert!(
                        free && up.iter().all(|old| unchanged(old, &plan)),
                        "seed {seed}"
                    );
                    up = plan.connections;
                }
                Admission::FitsByMoving { plan, blocked } => {
                    assert!(!free && possible && plan.blocked.is_empty(), "seed {seed}");
                    let moved = up.iter().filter(|old| !unchanged(old, &plan));
                    let moved: Vec<usize> = moved.map(|old| old.request).collect();
                    assert_eq!((&moved, &moved), (&plan.moved, &blocked.fits_by_moving));
                    up = plan.connections;
                }
                Admission::Blocked(_) => assert!(!possible, "seed {seed}"),
            }
        }
    });
}

#[test]
fn a_search_without_time_gives_a_legal_plan_and_an_honest_bound() {
    let hurried = Options {
        time_limit: Duration::ZERO,
        ..Options::default()
    };
    for_seeds(|seed| {
        let case = random_case(seed, 32);
        let (plan, optimum) = (route(&case, &hurried).unwrap(), best(&case));
        assert!((plan.established..=plan.upper_bound).contains(&optimum.established));
        if plan.optimal {
            assert_same_optimum(seed, &plan, &optimum);
        }
        let kept = earlier_plan(&case).connections;
        let changed = reroute(&case, &kept, Moves::Fewest, &hurried).unwrap();
        assert!(
            changed
                .blocked
                .iter()
                .all(|b| kept.iter().all(|c| c.request != b.request))
        );
    });
}

/// Small cases never get as far as annealing and the fallback, so those are called directly.
#[test]
fn the_methods_for_hard_parts_agree_with_the_quick_ones() {
    for_seeds(|seed| {
        let case = Case {
            switches: Switches::PerChannel,
            ..random_case(3 * seed + 1, 14)
        };
        let fabric = Fabric::new(&case).unwrap();
        let mut paths: Vec<Lightpath> = Vec::new();
        for request in 0..case.requests.len() {
            for way in fabric.ways(request) {
                fabric.paths_on(request, way, &mut paths);
            }
        }
        let score = |path: &Lightpath| score::Score {
            rank: 1,
            power: path.power,
        };
        let packing = select::pack_lightpaths(&fabric, &paths, score);
        packing.assert_methods_agree(Instant::now() + HIGHS.time_limit);
    });
}

#[test]
fn the_checker_refuses_each_kind_of_fault() {
    let leaky = square(2, |n, m| if n == m { 0.5 } else { 0.3 });
    let case = Case {
        converters: vec![Converter::with_transfer(0, None, leaky)],
        requests: [(0, 0), (0, 1), (1, 1)]
            .map(|(input, channel)| Request::new(input, 0, channel))
            .into(),
        ..Case::new(2, 2, Switches::Broadband)
    };
    let way = |request: usize, to: usize| {
        let converts = to != case.requests[request].channel;
        let mut all = every_connection(&case, request).into_iter();
        all.find(|c| c.output_channel == to && c.converted_after_stage.is_some() == converts)
            .unwrap()
    };
    let swapped = [way(0, 1), way(1, 0)];
    assert_eq!(check::connections(&case, &swapped), Ok(0.6));
    let astray = Connection {
        states: vec![State::Cross],
        ..way(0, 0)
    };
    let closed = Unavailable {
        stage: 0,
        waveguide: 0,
        channels: vec![1],
    };
    let stuck = FixedSwitch {
        stage: 0,
        switch: 0,
        state: State::Cross,
    };
    let same = || case.clone();
    for (case, connections, words) in [
        (same(), &[astray][..], "arrives at output 2"),
        (same(), &[way(0, 1), way(1, 1)], "shares a channel"),
        (same(), &[way(0, 0), way(2, 1)], "both bar and cross"),
        (
            Case {
                threshold_db: -5.0,
                ..same()
            },
            &swapped,
            "too weak",
        ),
        (
            Case {
                max_conversions: Some(1),
                ..same()
            },
            &swapped,
            "too many",
        ),
        (
            Case {
                min_signal_to_crosstalk_db: Some(0.0),
                ..same()
            },
            &swapped,
            "crosstalk",
        ),
        (
            Case {
                converters: Vec::new(),
                ..same()
            },
            &swapped,
            "no converter",
        ),
        (
            Case {
                unavailable: vec![closed],
                ..same()
            },
            &swapped,
            "unavailable",
        ),
        (
            Case {
                fixed_switches: vec![stuck],
                ..same()
            },
            &swapped,
            "fixed at cross",
        ),
    ] {
        let fault = check::connections(&case, connections).unwrap_err();
        assert!(fault.contains(words), "{fault}");
    }
    let mut plan = best(&case);
    let ratio_db = plan.connections[0].signal_to_crosstalk_db.unwrap();
    assert!((ratio_db - 2.2185).abs() < 1e-4);
    plan.delivered_power += 0.01;
    assert!(check(&case, &plan).unwrap_err().contains("totals"));
}
