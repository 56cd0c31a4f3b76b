//! Random cases of every model and option.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_model::benes::{Benes, State};
use synfab_model::ring::{Transfer, square};
use synfab_model::units::from_db;

use crate::router::{Case, Converter, FixedSwitch, Position, Request, Switches, Unavailable};

/// A step up and a step down, with leaks that break the limit only when several add up.
pub fn even_leaks(rng: &mut ChaCha8Rng, channels: usize, limit_db: f64) -> Transfer {
    let most = (0.3 / from_db(limit_db)).min(0.1);
    let mut entry = |apart| match apart {
        1 => 0.3,
        _ => most * rng.random_range(0.2..0.9),
    };
    (0..channels)
        .map(|n| (0..channels).map(|m| entry(n.abs_diff(m))).collect())
        .collect()
}

fn random_converter(
    rng: &mut ChaCha8Rng,
    case: &Case,
    stage: usize,
    on: Option<usize>,
) -> Converter {
    if rng.random_bool(0.25) {
        let tones = (1..=3).filter(|_| rng.random_bool(0.5)).collect();
        return Converter::with_tones(stage, on, tones);
    }
    if rng.random_bool(0.25) {
        let limit_db = case.min_signal_to_crosstalk_db.unwrap_or(10.0);
        return Converter::with_transfer(stage, on, even_leaks(rng, case.channels, limit_db));
    }
    // Equal diagonals make ties, a ripple makes near ties, and noise makes none.
    let steps: Vec<f64> = (0..2 * case.channels)
        .map(|_| rng.random::<f64>().powi(3))
        .collect();
    let ripple = [0.0, 1e-4, 0.2][rng.random_range(0..3)];
    let noise: Vec<f64> = (0..case.channels.pow(2)).map(|_| rng.random()).collect();
    let through = rng.random_range(0.2..1.0);
    let transfer = square(case.channels, |n, m| {
        let power = if n == m {
            through
        } else {
            0.7 * steps[case.channels + n - m]
        };
        power * (1.0 - ripple * noise[n * case.channels + m])
    });
    Converter::with_transfer(stage, on, transfer)
}

/// Every second case has rings with several positions, and requests that name their channel.
pub fn random_case(seed: u64, most_requests: usize) -> Case {
    let mut case = plain_case(seed, most_requests);
    if (seed / 4).is_multiple_of(2) {
        return case;
    }
    let rng = &mut ChaCha8Rng::seed_from_u64(!seed);
    for k in 0..case.converters.len() {
        for number in 0..[0, 1, 1, 2][rng.random_range(0..4)] {
            let parked = square(case.channels, |n, m| if n == m { 0.79 } else { 0.002 });
            let drawn = random_converter(rng, &case, 0, None).transfer;
            case.converters[k].positions.push(Position {
                name: format!("detuning {number}"),
                detuning_ghz: None,
                transfer: drawn.unwrap_or(parked),
            });
        }
    }
    for request in &mut case.requests {
        let near = (request.channel + rng.random_range(0..4))
            .saturating_sub(1)
            .min(case.channels - 1);
        request.output_channel = rng.random_bool(0.3).then_some(near);
    }
    case
}

fn plain_case(seed: u64, most_requests: usize) -> Case {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let switches = [
        Switches::Broadband,
        Switches::PerChannel,
        Switches::Crossbar,
    ][seed as usize % 3];
    let ports = [2, 4, 4, 8, 8, 8][rng.random_range(0..6)];
    let mut case = Case::new(ports, rng.random_range(1..=8), switches);
    let crossbar = switches == Switches::Crossbar;
    let stages = if crossbar {
        1
    } else {
        Benes::new(ports).unwrap().stages()
    };
    case.min_signal_to_crosstalk_db = rng.random_bool(0.4).then(|| rng.random_range(-3.0..12.0));
    for _ in 0..[0, 1, 1, 1, 1, 2][rng.random_range(0..6)] {
        let stage = rng.random_range(0..stages);
        let places: Vec<_> = match rng.random_bool(0.5) {
            true => vec![None],
            false => (0..ports)
                .filter(|_| rng.random_bool(0.8))
                .map(Some)
                .collect(),
        };
        for place in places {
            let converter = random_converter(rng, &case, stage, place);
            case.converters.push(converter);
        }
    }
    case.threshold_db = [-3.0, -6.0, -6.0, -9.0][rng.random_range(0..4)];
    case.max_conversions = rng.random_bool(0.4).then(|| rng.random_range(0..4));
    let mut lasers: Vec<_> = (0..ports * case.channels).collect();
    lasers.shuffle(rng);
    lasers.truncate(rng.random_range(2..=most_requests));
    for laser in lasers {
        case.requests.push(Request {
            input: laser % ports,
            output: rng
                .random_range(0..ports)
                .min(rng.random_range(0..2 * ports)),
            channel: laser / ports,
            output_channel: None,
        });
    }
    let closed = [0.0, 0.1, 0.25][rng.random_range(0..3)];
    for link in 0..stages * ports {
        let (stage, waveguide) = (link / ports, link % ports);
        let channels = (0..case.channels)
            .filter(|_| rng.random_bool(closed))
            .collect();
        case.unavailable.push(Unavailable {
            stage,
            waveguide,
            channels,
        });
        if !crossbar && seed.is_multiple_of(4) && waveguide % 2 == 0 && rng.random_bool(0.15) {
            let state = if rng.random() {
                State::Bar
            } else {
                State::Cross
            };
            case.fixed_switches.push(FixedSwitch {
                stage,
                switch: waveguide / 2,
                state,
            });
        }
    }
    case
}
