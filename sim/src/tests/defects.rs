//! Each defect, as the instruments see it beside a sound chip.

use super::*;
use crate::chip::decibels;
use crate::{Defect, Side};

fn broken(defect: &str) -> SimBench {
    bench_with(Options {
        defects: vec![defect.parse().unwrap()],
        ..seeded(1)
    })
}

#[test]
fn an_open_heater_draws_nothing_and_a_shorted_one_trips_the_dac() {
    let mut dac = broken("open-heater=22").client(Role::Heaters);
    dac.ask("VVEC20=2,2");
    near(dac.number("I20?"), 4.0, 0.25);
    near(dac.number("I21?"), 0.0, 0.01);
    let mut dac = broken("shorted-heater=3").client(Role::Heaters);
    assert_eq!(dac.ask("VVEC1=2,2"), "E02:02\nOK");
}

#[test]
fn dark_and_swapped_fibres_change_only_their_own_ports() {
    let read = |bench: &SimBench, input: usize, output: usize| {
        bench.light(CENTRE_GHZ);
        bench.move_fibre(Side::Input, input);
        bench.room().lab.at_meter_mw()[output]
    };
    type Reaches = fn(usize, usize) -> Option<(usize, usize)>;
    const SWAP: [usize; PORTS] = [0, 4, 2, 3, 1, 5, 6, 7];
    let cases: [(&str, Reaches); 4] = [
        ("dark-input=2", |i, o| (i != 1).then_some((i, o))),
        ("dark-output=2", |i, o| (o != 1).then_some((i, o))),
        ("swapped-inputs=2,5", |i, o| Some((SWAP[i], o))),
        ("swapped-outputs=2,5", |i, o| Some((i, SWAP[o]))),
    ];
    for (defect, reaches) in cases {
        let (broken, sound) = (broken(defect), bench(1));
        for (input, output) in (0..PORTS * PORTS).map(|k| (k / PORTS, k % PORTS)) {
            let power_mw = read(&broken, input, output);
            match reaches(input, output) {
                // A fibre keeps its own switch port and tap.
                Some((i, o)) => near(decibels(power_mw / read(&sound, i, o)), 0.0, 0.55),
                None => assert_eq!(power_mw, 0.0),
            }
        }
    }
}

#[test]
fn dead_rf_silences_every_ring_and_a_dead_ring_one() {
    for (defect, dead) in [("dead-rf", 0..8), ("dead-ring=3", 2..3)] {
        let bench = broken(defect);
        bench.play(0, [(0.1, 0.0); ORDERS]);
        for ring in 0..PORTS {
            let drive = bench.oracle().delivered_drive(ring);
            assert_eq!(drive.is_none(), dead.contains(&ring));
        }
    }
}

#[test]
fn a_stuck_mzi_draws_power_and_keeps_its_phase() {
    let bench = broken("stuck-mzi=7");
    let phases = || Vec::from_iter(bench.room().lab.scene().arms.iter().map(|it| it.lead_rad));
    let cold = phases();
    bench.heat(6, 3.0);
    assert!(phases()[6] == cold[6] && phases()[7] > cold[7]);
    assert!(bench.watchdog().heater_peak_mw[6] > 16.0);
}

#[test]
fn a_saturated_analyser_flattens_the_top_of_a_line() {
    let bench = broken("saturated-analyser");
    bench.light(CENTRE_GHZ);
    bench.room().lab.set_laser_mw(20.0);
    let trace = bench.client(Role::Osa).sweep();
    near(peak(&trace).1, -30.0, 1e-9);
    assert!(trace.iter().filter(|point| point.1 > -30.001).count() > 20);
}

#[test]
fn a_tec_alarm_comes_at_its_time_and_cuts_the_output() {
    let bench = broken("tec-alarm=60");
    let mut tec = bench.client(Role::Tec);
    bench.clock().advance(59.0);
    assert_eq!(tec.ask("TEC:COND?"), "1024");
    bench.clock().advance(1.0);
    assert_eq!([tec.ask("TEC:COND?"), tec.ask("ERR?")], ["4096", "439"]);
}

#[test]
fn a_defect_must_be_spelt_right_and_name_a_part_that_exists() {
    for text in [
        "",
        "dead-rf=1",
        "dead-ring",
        "dead-ring=0",
        "swapped-inputs=2,2",
        "tec-alarm=nan",
    ] {
        assert!(text.parse::<Defect>().is_err(), "{text}");
    }
    for (text, cause) in [
        ("open-heater=29", "no heater 29 to break; the last is 28"),
        ("stuck-mzi=21", "no MZI 21"),
        ("swapped-outputs=9,1", "no port 9"),
    ] {
        let options = Options {
            defects: vec![text.parse().unwrap()],
            ..seeded(1)
        };
        let error = SimBench::new(layout(), &options).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
