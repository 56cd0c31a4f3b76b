//! Parked and detuned rings, checked by light.

use serde_json::json;
use synfab_calibrations::Step;
use synfab_model::ring::Drive;

use super::trial::{Trial, seeds};
use super::truth::{assert_small, errors};
use crate::bench::block_on;
use crate::router::{self, Request};
use crate::session::{Needs, Workload, ring_of};

/// From input 1 to output 4, on channels 2, 3 and 4.
fn three_neighbours() -> Workload {
    Workload::Requests(Vec::from_iter(
        (1..=3).map(|channel| Request::new(0, 3, channel)),
    ))
}

fn step(input: usize, by: usize) -> Request {
    Request {
        output_channel: Some(2 + by),
        ..Request::new(input, input, 2)
    }
}

#[test]
fn connections_that_need_no_conversion_gain_by_a_parked_ring() {
    let mut trial = Trial::new(1);
    let parked = trial.run_on("", three_neighbours());
    trial.edit("routing.parking", json!(false));
    let resonant = trial.run_on("", three_neighbours());
    assert_small(&errors(&parked), "parked");
    let (parked, resonant, chip) = (parked.result(), resonant.result(), &parked.chip);
    assert_eq!(
        parked.positions.parked_rings,
        [ring_of(chip, &parked.plan.connections[0])]
    );
    assert!(resonant.positions.parked_rings.is_empty());
    assert_eq!((parked.verified.len(), resonant.verified.len()), (3, 3));
    for (with, without) in parked.verified.iter().zip(&resonant.verified) {
        let gain_db = with.measured_db - without.measured_db;
        let [clean_db, before_db] =
            [with, without].map(|it| it.measured_signal_to_crosstalk_db.unwrap());
        println!("gains {gain_db:.1} dB; signal over crosstalk {before_db:.1} → {clean_db:.1} dB");
        assert!(gain_db >= 3.5 && clean_db >= 20.0);
    }
    assert!(
        parked
            .case
            .converters
            .iter()
            .all(|ring| ring.positions.is_empty())
    );
    router::check(&parked.case, &parked.plan).unwrap();
}

#[test]
fn a_measured_detuning_is_used_where_it_gives_more_power() {
    let mut trial = Trial::new(2);
    // Off resonance this drive steps up more strongly than it does on it.
    trial.profile.drive = Some(Drive {
        j_ghz: [0.45, 0.2, 0.0],
        ..Drive::OFF
    });
    trial.edit("routing.threshold_db", json!(-8));
    let requests = || Workload::Requests(vec![step(0, 1), Request::new(5, 6, 0)]);
    let before = trial.run_on("", requests());
    trial.edit("routing.detunings_ghz", json!([-0.5, 0.5]));
    let after = trial.run_on("", requests());
    assert_small(&errors(&after), "detuned");
    let (before, chip, after) = (before.result(), &after.chip, after.result());
    let steps = after.chip.calibrations.iter().filter(|it| !it.reused);
    assert_eq!(
        Vec::from_iter(steps.map(|it| it.step)),
        [Step::Resonances, Step::Smatrix]
    );
    let stepping = &after.plan.connections[0];
    assert_eq!((after.plan.established, stepping.output_channel), (2, 3));
    assert_eq!(
        after.positions.ring_detunings_ghz[ring_of(chip, stepping)].map(f64::abs),
        Some(0.5)
    );

    assert!(stepping.power_db > before.plan.connections[0].power_db);
}

#[test]
fn an_unavailable_channel_is_converted_round() {
    let mut trial = Trial::new(3);
    trial.edit(
        "routing.unavailable",
        json!([{ "stage": 5, "waveguide": 4, "channels": [2] }]),
    );
    let ran = trial.run_on("", Workload::Requests(vec![Request::new(0, 3, 1)]));
    assert_ne!(ran.result().plan.connections[0].output_channel, 1);
    assert!(ran.result().positions.parked_rings.is_empty());
    assert_small(&errors(&ran), "unavailable");
}

/// `SYNFAB_RECALIBRATIONS=1..20` makes the campaign of it.
#[test]
fn recalibrations_give_one_drive() {
    let trial = Trial::new(1);
    let needs = Needs {
        redo: Step::ALL.to_vec(),
        ..Needs::through(Step::Rf)
    };
    let mut drives = Vec::from_iter(seeds("SYNFAB_RECALIBRATIONS", 1..=3).map(|_| {
        let mut session = trial.session("");
        let work = session.once("calibrate", async |session| session.calibrate(&needs).await);
        block_on(work).unwrap().drives
    }));
    drives.dedup();
    assert!(drives.len() == 1 && !drives[0][0].is_off(), "{drives:?}");
}
