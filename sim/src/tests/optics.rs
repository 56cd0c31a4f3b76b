//! Lasers, switches, the meter and the analysers.

use serde_json::Value;

use super::*;
use crate::LinkError;
use crate::chip::decibels;

#[test]
fn a_tsl570_has_two_sets_of_units_and_steps_of_a_tenth_of_a_picometre() {
    let bench = bench(1);
    let mut laser = bench.client(Role::Laser);
    laser.refuses(&[
        (":WAV 1550NM", -131),
        (":WAV 1.55E-6", -222),
        (":WAV 1641", -222),
        (":POW 13.5", -222),
        (":WAV:FIN 101", -222),
    ]);
    laser.set(":WAV 1551.00004");
    assert_eq!(laser.ask(":WAV?;*OPC?"), "1551.0000;0");
    near(
        bench.room().lab.laser_dial_ghz(),
        LIGHT_NM_GHZ / 1550.0,
        1e-6,
    );
    near(bench.timed(|| laser.wait()), 0.1, 0.002);
    near(
        bench.room().lab.laser_dial_ghz(),
        LIGHT_NM_GHZ / 1551.0,
        1e-6,
    );
    laser.set(":SYST:COMM:COD 1");
    laser.refuses(&[(":WAV 1550", -222), (":WAV 1550.00016NM", 0)]);
    assert_eq!(laser.ask(":WAV?"), "+1.55000020E-006");
    // A line feed ends nothing.
    laser.end = b'\n';
    assert_eq!(laser.ask("*IDN?"), "");
}

#[test]
fn an_81606a_needs_its_slot_and_its_lock_code() {
    let bench = bench_of(Role::Laser, unit("81606a").with("slot", 2));
    let mut laser = bench.client(Role::Laser);
    laser.refuses(&[
        (":SOUR0:WAV 1550NM", -114),
        (":SOUR2:POW 6", -222),
        (":SOUR2:WAV:FREQ 193.4THZ", -222),
        (":LOCK 1,1234", 0),
        (":LOCK 0,1111", -224),
        (":SOUR2:POW 2MW;POW:STAT 1", 0),
    ]);
    assert!(bench.watchdog().laser_off);
    laser.set(":LOCK 0,1234;:SOUR2:POW:STAT 1");
    near(bench.watchdog().laser_peak_mw, 2.0, 1e-3);
}

#[test]
fn the_meter_reads_the_light_with_noise_and_in_its_time() {
    let bench = bench(1);
    bench.light(CENTRE_GHZ);
    let mut meter = bench.client(Role::Meter);
    near(bench.timed(|| meter.watts()), 0.105, 1e-6);
    let kept = bench.room().lab.through_switch(crate::Side::Input, 0);
    for (output, watts) in meter.watts().into_iter().enumerate() {
        let in_fibre_mw = kept * bench.oracle().transmission(0, CENTRE_GHZ, output, 0);
        near(decibels(1e3 * watts / in_fibre_mw), -10.0, 0.25);
    }
    (1..=8).for_each(|port| meter.set(format!(":SENS{port}:POW:ATIM 1MS")));
    let levels_db = Vec::from_iter((0..400).map(|_| decibels(meter.watts()[0])));
    // The laser's 0.01 dB and the meter's 0.005 dB.
    near(deviation(&levels_db), 0.0112, 0.002);
}

#[test]
fn the_meter_goes_stale_over_range_and_dark() {
    let bench = bench(1);
    bench.light(CENTRE_GHZ);
    bench.room().lab.set_laser_mw(1e3);
    let mut meter = bench.client(Role::Meter);
    let lit_dbm = meter.number(":READ1:POW?");
    meter.set(":SENS2:POW:RANG -30");
    assert!(meter.number(":READ2:POW?") > 1e20);
    bench.room().lab.set_laser_mw(0.0);
    assert_eq!(meter.number(":FETC1:POW?"), lit_dbm);
    let dark = Vec::from_iter((0..20).map(|_| meter.number(":READ1:POW?")));
    assert!(dark.contains(&-200.0) && dark.iter().all(|&dbm| dbm < -80.0));
}

#[test]
fn a_switch_is_dark_while_it_moves_and_at_an_unwired_port() {
    let bench = bench(1);
    bench.light(CENTRE_GHZ);
    let is_lit = || bench.room().lab.at_meter_mw()[0] > 0.0;
    let mut switch = bench.client(Role::InputSwitch);
    switch.refuses(&[
        (":ROUT A,14", -220),
        (":ROUT B,1", -220),
        (":ROUT2 A,2", -114),
    ]);
    switch.set(":ROUT A,2");
    assert!(!is_lit());
    near(bench.timed(|| switch.wait()), 0.05, 0.002);
    assert!(is_lit());
    switch.set(":ROUT A,9");
    switch.wait();
    assert!(!is_lit());
}

#[test]
fn an_aq6370_takes_one_client_and_only_after_a_login() {
    let bench = bench(1);
    let mut first = bench.client(Role::Osa);
    assert_eq!(bench.connect(Role::Osa).err(), Some(LinkError::InUse));
    first.ask("CLOSE");
    let mut second = bench.connect(Role::Osa).unwrap();
    second.send(b"*IDN?\r\n").unwrap();
    assert_eq!(second.receive(), Err(LinkError::Closed));
}

#[test]
fn an_aq6370_refuses_with_bare_codes_and_has_no_trace_until_a_sweep_ends() {
    let bench = bench(1);
    let mut osa = bench.client(Role::Osa);
    osa.refuses(&[
        ("CFORM1", -100),
        (":SENS:WAV:CENT 1550", -222),
        (":SENS:BAND 10PM", -222),
        (":SENS:BAND 30PM", -224),
        (":SENS:SWE:POIN 100", -222),
        (":FORM REAL,48", -224),
        (":INIT;:TRAC:Y? TRA", -200),
    ]);
    assert_eq!(osa.pieces(":SYST:ERR?").concat(), b"0\r\n");
    assert_eq!(osa.ask(":STAT:OPER?;:TRAC:SNUM? TRA"), "0;0");
    near(bench.timed(|| osa.wait()), 1.0, 0.002);
    assert_eq!(
        osa.ask(":STAT:OPER?;OPER?;:TRAC:SNUM? TRA;SNUM? TRB"),
        "1;0;501;0"
    );
}

#[test]
fn an_aq6370_shows_a_line_off_its_dial_with_width_noise_and_a_floor() {
    let mut errors_pm = Vec::new();
    for seed in 1..=30 {
        let bench = bench(seed);
        bench.light(CENTRE_GHZ);
        let line = bench.room().lab.at_analyser()[0];
        let laser_pm = 1e3 * LIGHT_NM_GHZ * (1.0 / line.frequency_ghz - 1.0 / CENTRE_GHZ);
        near(laser_pm, bench.oracle().truth().laser_error_pm, 1e-6);
        // Bright enough to stand well above the floor on any chip.
        bench.room().lab.set_laser_mw(0.1 / line.power_mw);
        let trace = bench.client(Role::Osa).sweep();
        let (peak_nm, peak_dbm) = peak(&trace);
        near(peak_dbm, -10.0, 0.2);
        errors_pm.push(1e3 * (peak_nm - LIGHT_NM_GHZ / line.frequency_ghz));
        let width_pm = trace.iter().filter(|point| point.1 > -13.01).count();
        near(width_pm as f64, 20.0, 1.0);
        let floor = &trace[..400];
        assert!(floor.iter().filter(|point| point.1 == -210.0).count() > 100);
        near(peak(floor).1, -60.5, 2.0);
    }
    assert!(errors_pm.iter().all(|pm| pm.abs() < 22.0) && deviation(&errors_pm) > 8.0);
}

#[test]
fn an_aq6370_s_noise_scale_and_medium_are_as_set() {
    let bench = bench(1);
    bench.light(CENTRE_GHZ);
    bench.room().lab.set_laser_mw(100.0);
    let mut osa = bench.client(Role::Osa);
    let vacuum = osa.sweep();
    let top = vacuum
        .iter()
        .position(|&point| point == peak(&vacuum))
        .unwrap();
    let levels_db = Vec::from_iter((0..100).map(|_| osa.sweep()[top].1));
    near(deviation(&levels_db), 0.05, 0.01);
    osa.set(":SENS:CORR:RVEL:MED AIR;:DISP:TRAC:Y1:SPAC LIN");
    let air = osa.sweep();
    near(peak(&air).0, peak(&vacuum).0 - 0.423, 0.004);
    near(decibels(peak(&air).1), peak(&vacuum).1, 0.2);
    assert!(air.iter().any(|point| point.1 < 0.0));
}

#[test]
fn a_waveanalyzer_shows_old_light_until_a_whole_scan_has_passed() {
    let bench = bench_of(Role::Osa, unit("waveanalyzer1500s"));
    let mut osa = bench.client(Role::Osa);
    assert!(osa.ask("GET /wanl/nothing HTTP/1.1\r\n\r").contains("404"));
    let mut get = |path: &str| -> Value {
        let reply = osa.ask(format!("GET /wanl/{path} HTTP/1.1\r\n\r"));
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
    };
    for refused in ["193400.5/1000", "191000000/1000", "193400000/1000/Best"] {
        assert_eq!(get(&format!("scan/{refused}"))["rc"], -1);
    }
    assert_eq!(get("scan/193400000/4000/Normal20MHz")["rc"], 0);
    assert_eq!(get("scan/info")["scanid"], -1);
    let mut peak_after = |seconds| {
        bench.clock().advance(seconds);
        let rows: Vec<Vec<f64>> = serde_json::from_value(get("data/json")["data"].take()).unwrap();
        peak(&Vec::from_iter(
            rows.iter().map(|r| (r[0] / 1e3, r[1] / 1e3)),
        ))
    };
    assert!(peak_after(0.7).1 < -55.0);
    bench.light(CENTRE_GHZ);
    assert!(peak_after(0.5).1 < -55.0);
    let ((peak_ghz, peak_dbm), line) = (peak_after(0.5), bench.room().lab.at_analyser()[0]);
    near(peak_ghz, line.frequency_ghz, 0.52);
    near(peak_dbm, decibels(line.power_mw), 0.2);
}
