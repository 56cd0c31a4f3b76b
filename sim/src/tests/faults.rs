//! Each fault, as a client meets it.

use super::*;
use crate::{Fault, LinkError};

/// A bench and a client of `role`, whose next message meets `fault`.
fn struck(role: Role, fault: Fault) -> (SimBench, Client) {
    let bench = bench(1);
    let client = bench.client(role);
    bench.schedule(role, fault, 0);
    (bench, client)
}

#[test]
fn a_late_reply_comes_before_the_next_one() {
    let (_, mut awg) = struck(Role::Awg, Fault::LateReply);
    assert_eq!([awg.ask("*OPC?"), awg.ask("*OPT?")], ["", "1\n004"]);
}

#[test]
fn a_new_connection_escapes_a_late_reply_except_on_a_serial_port() {
    for (role, query, second) in [(Role::Awg, "*OPC?", "1"), (Role::Heaters, "NCHAN?", "8\n8")] {
        let (bench, mut client) = struck(role, Fault::LateReply);
        assert_eq!(client.ask(query), "");
        drop(client);
        assert_eq!(bench.client(role).ask(query), second);
    }
}

#[test]
fn a_dropped_link_may_or_may_not_have_carried_its_message() {
    let bench = bench(1);
    let acted = Vec::from_iter((0..20).map(|_| {
        let mut awg = bench.client(Role::Awg);
        awg.set(":OUTP1 0");
        bench.schedule(Role::Awg, Fault::DroppedLink, 0);
        awg.ask(":OUTP1 1");
        assert_eq!(awg.link.send(b"*OPC?\n"), Err(LinkError::Closed));
        bench.client(Role::Awg).ask(":OUTP1?") == "1"
    }));
    assert!(acted.contains(&true) && acted.contains(&false));
}

#[test]
fn a_split_reply_is_whole_and_a_garbled_one_is_not_text() {
    let whole = bench(1).client(Role::Awg).pieces("*IDN?").concat();
    let split = struck(Role::Awg, Fault::SplitReply).1.pieces("*IDN?");
    assert!(split.len() > 2 && split.concat() == whole);
    let garbled = struck(Role::Awg, Fault::GarbledReply)
        .1
        .pieces("*IDN?")
        .concat();
    assert!(!garbled.is_ascii() && garbled.len() == whole.len() && garbled.ends_with(b"\n"));
}

#[test]
fn an_unasked_error_is_a_line_or_an_entry_in_the_queue() {
    let reply = struck(Role::Heaters, Fault::UnaskedError).1.ask("V0=1");
    let mut lines = Vec::from_iter(reply.lines());
    lines.sort_unstable();
    assert!(
        matches!(lines[..], [error, "OK"] if error.starts_with('E')),
        "{reply}"
    );
    assert_ne!(
        struck(Role::Awg, Fault::UnaskedError).1.error(":OUTP1 0"),
        0
    );
}

#[test]
fn a_reboot_closes_the_link_and_restores_the_defaults() {
    let bench = bench(1);
    let mut laser = bench.client(Role::Laser);
    laser.set(":WAV 1560;:POW:STAT 1;:SYST:COMM:COD 1");
    bench.schedule(Role::Laser, Fault::Reboot, 0);
    assert!(bench.watchdog().laser_off);
    assert_eq!(laser.link.receive(), Err(LinkError::Closed));
    assert_eq!(bench.client(Role::Laser).ask(":WAV?"), "1550.0000");
}

#[test]
fn a_serial_unit_that_reboots_loses_its_outputs_its_limits_and_that_message() {
    let bench = bench(1);
    let mut dac = bench.client(Role::Heaters);
    bench.schedule(Role::Heaters, Fault::Reboot, 2);
    assert_eq!(
        ["VMAX0=3", "V0=1", "V0=2"].map(|request| dac.ask(request)),
        ["OK", "OK", ""]
    );
    assert!(bench.watchdog().heaters_off);
    assert_eq!(dac.ask("VMAX0?"), "E90:00\n+12.0000 V");
}

#[test]
fn a_hung_or_unplugged_instrument_keeps_its_output_on() {
    for (fault, again) in [
        (Fault::Hung, None),
        (Fault::Unplugged, Some(LinkError::Unreachable)),
    ] {
        let bench = bench(1);
        let mut laser = bench.client(Role::Laser);
        laser.set(":POW:STAT 1");
        bench.schedule(Role::Laser, fault, 0);
        assert_eq!(laser.ask(":POW:STAT 0;*OPC?"), "");
        assert_eq!(bench.connect(Role::Laser).err(), again);
        assert!(!bench.watchdog().laser_off);
    }
}

#[test]
fn random_faults_come_at_their_rate_in_every_kind_and_repeat_with_their_seed() {
    let suffered = |fault_seed| {
        let bench = bench_with(Options {
            fault_rate: 30.0,
            fault_seed,
            ..seeded(1)
        });
        for role in [Role::Awg, Role::Meter, Role::InputSwitch, Role::Tec].repeat(250) {
            if let Ok(mut link) = bench.connect(role) {
                link.send(b"*IDN?\n").unwrap();
            }
        }
        bench.faults()
    };
    assert_eq!(suffered(5), suffered(5));
    let all = Vec::from_iter((0..200).flat_map(suffered));
    // Of 600, those that wait for a message to one of the four idle instruments never happen.
    near(all.len() as f64, 320.0, 60.0);
    for kind in Fault::PASSING.into_iter().chain(Fault::LASTING) {
        assert!(all.iter().any(|met| met.fault == kind), "{kind:?}");
    }
}
