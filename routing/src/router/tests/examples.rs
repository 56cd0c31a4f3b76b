//! Small cases whose answers can be worked out by hand.

use synfab_model::ring::square;

use super::best;
use crate::router::*;

/// Rings that only step up on resonance, and only pass when parked.
fn parking(switches: Switches, requests: &[Request]) -> Case {
    let step = |by: usize, power: f64| square(4, |n, m| if n == m + by { power } else { 0.001 });
    let ring = Converter {
        positions: vec![Position {
            name: Position::PARKED.into(),
            detuning_ghz: Some(5.0),
            transfer: step(0, 0.8),
        }],
        ..Converter::with_transfer(0, None, step(1, 0.4))
    };
    Case {
        converters: vec![ring],
        requests: requests.into(),
        ..Case::new(4, 4, switches)
    }
}

fn named(input: usize, output: usize, channel: usize, to: usize) -> Request {
    Request {
        output_channel: Some(to),
        ..Request::new(input, output, channel)
    }
}

fn positions(plan: &Plan) -> Vec<&str> {
    let rings = plan.connections.iter().flat_map(|c| &c.ring_positions);
    rings.map(|ring| ring.position.as_str()).collect()
}

#[test]
fn a_ring_parks_unless_a_connection_needs_it() {
    let requests = [
        Request::new(0, 3, 1),
        named(2, 0, 1, 2),
        Request::new(2, 0, 2),
    ];
    let plan = best(&parking(Switches::Broadband, &requests));
    assert_eq!(positions(&plan), ["parked", "resonance", "resonance"]);
    assert!((plan.delivered_power - 1.6).abs() < 1e-12);
}

#[test]
fn moving_a_ring_under_a_live_connection_is_a_move() {
    let case = parking(Switches::Broadband, &[Request::new(0, 3, 0)]);
    let up = best(&case).connections;
    let asked = admit(&case, &up, named(0, 3, 2, 3), &Options::default());
    let Ok(Admission::FitsByMoving { plan, blocked }) = asked else {
        panic!("{asked:?}");
    };
    assert_eq!(
        (blocked.cause, &plan.moved[..]),
        (Cause::RingPosition, &[0][..])
    );
    assert!(blocked.reason.contains("is held in the position `parked`"));
    assert_eq!(positions(&plan), ["resonance"; 2]);

    let fixed = best(&parking(Switches::Broadband, &[named(0, 3, 0, 0)])).connections;
    let asked = admit(&case, &fixed, named(0, 3, 2, 3), &Options::default());
    assert!(matches!(asked, Ok(Admission::Blocked(_))), "{asked:?}");
}

#[test]
fn a_refusal_names_its_cause() {
    for (switches, request, words) in [
        (
            Switches::Broadband,
            Request::new(1, 3, 2),
            "output 4 is taken by input 1 (",
        ),
        (
            Switches::Broadband,
            Request::new(0, 2, 2),
            "input 1 already goes to output 4 (",
        ),
        (
            Switches::PerChannel,
            named(2, 3, 0, 1),
            "channel 2 of output 4 is taken by input 1 (",
        ),
        (
            Switches::Broadband,
            named(2, 0, 1, 0),
            "channel 2 to 1 is too weak: at best -30.00 dB, under the threshold of -6 dB; \
             the steps 0, +1 can be served, to channels 2 and 3",
        ),
    ] {
        let case = parking(switches, &[named(0, 3, 1, 1)]);
        let asked = admit(
            &case,
            &best(&case).connections,
            request,
            &Options::default(),
        );
        let Ok(Admission::Blocked(blocked)) = asked else {
            panic!("{asked:?}");
        };
        assert!(blocked.reason.starts_with(words), "{}", blocked.reason);
    }
}

#[test]
fn the_checker_refuses_wrong_positions_and_channels() {
    let case = parking(
        Switches::Broadband,
        &[Request::new(0, 3, 0), Request::new(0, 3, 2)],
    );
    let fault = |change: &dyn Fn(&mut Case, &mut Connection)| {
        let (mut case, mut plan) = (case.clone(), best(&case));
        change(&mut case, &mut plan.connections[1]);
        check(&case, &plan).unwrap_err()
    };
    assert!(fault(&|_, c| c.ring_positions.clear()).contains("too weak"));
    assert!(fault(&|_, c| c.ring_positions[0].position = "x".into()).contains("no position"));
    assert!(fault(&|_, c| c.ring_positions[0].waveguide ^= 1).contains("passes no ring"));
    assert!(fault(&|case, _| case.requests[1].output_channel = Some(3)).contains("asked for"));
    let on_resonance = fault(&|_, c| {
        c.ring_positions.clear();
        (c.output_channel, c.converted_after_stage) = (3, Some(0));
    });
    assert!(on_resonance.contains("two positions"));
}

#[test]
fn bad_positions_and_channels_are_refused_with_their_place() {
    let place = |change: &dyn Fn(&mut Case)| {
        let mut case = parking(Switches::Broadband, &[Request::new(0, 3, 0)]);
        change(&mut case);
        match validate(&case) {
            Err(Error::BadCase { place, .. }) => place.join("."),
            other => panic!("{other:?}"),
        }
    };
    assert_eq!(
        place(&|case| case.requests[0].output_channel = Some(4)),
        "requests.0.output_channel"
    );
    for name in ["", "resonance", "a\nb"] {
        let renamed = place(&|case| case.converters[0].positions[0].name = name.into());
        assert_eq!(renamed, "converters.0.positions.0.name");
    }
    let in_db = place(&|case| case.converters[0].positions[0].transfer[2][2] = -1.0);
    assert_eq!(in_db, "converters.0.positions.0.transfer.2");
    let crowded = place(&|case| {
        let ring = &mut case.converters[0];
        ring.positions = vec![ring.positions[0].clone(); 16];
    });
    assert_eq!(crowded, "converters.0.positions");
}
