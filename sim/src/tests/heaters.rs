//! The heater DACs, the TEC, and the watchdog's record.

use super::*;

#[test]
fn a_q8iv_chain_sets_in_steps_and_measures_its_load() {
    let bench = bench(1);
    let mut dac = bench.client(Role::Heaters);
    assert_eq!(dac.ask("NUPALL?").lines().count(), 4);
    assert_eq!(dac.ask("VIPALL?").lines().count(), 32);
    near(
        bench.timed(|| assert_eq!(dac.ask("V9=5"), "OK")),
        0.015,
        1e-6,
    );
    near(
        bench.watchdog().heater_peak_v,
        27306.0 / 65535.0 * 12.0,
        1e-12,
    );
    let warm_ohm = 1e3 * dac.number("V9?") / dac.number("I9?");
    near(
        warm_ohm / bench.oracle().truth().heater_ohm[9],
        1.048,
        0.008,
    );
    dac.ask("V30=5");
    near(dac.number("I30?"), 0.0, 0.01);
}

#[test]
fn a_q8iv_refuses_with_its_own_codes() {
    let bench = bench(1);
    let mut dac = bench.client(Role::Heaters);
    let too_long = format!("VVEC0={}", ["1.0000"; 16].join(","));
    for (request, error) in [
        ("CCFN?", "E10:00"),
        ("VALL=1", "E10:00"),
        ("V0=12.1", "E11:00"),
        ("V0=-1", "E11:00"),
        ("V0=nan", "E11:00"),
        ("V32=1", "E12:00"),
        ("VVEC31=1,1", "E12:00"),
        (&too_long, "E14:00"),
    ] {
        assert_eq!(dac.ask(request), error, "{request}");
    }
    assert_eq!(bench.watchdog().heater_peak_v, 0.0);
}

#[test]
fn a_q8iv_s_own_limits_cut_the_output() {
    let bench = bench(1);
    let mut dac = bench.client(Role::Heaters);
    dac.ask("VMAX11=2");
    dac.ask("IMAX12=2");
    assert_eq!(dac.ask("V11=2.1"), "E01:03\nOK");
    assert_eq!(dac.ask("V12=1.2"), "E02:04\nOK");
    assert_eq!(bench.watchdog().heater_peak_v, 0.0);
}

#[test]
fn a_q8iv_takes_the_vendor_s_binary_frames() {
    let mut dac = bench(1).client(Role::Heaters);
    assert_eq!(dac.ask(b"\x81\x00\x00\x00\x03\x7F\xFF"), "OK");
    near(dac.number("V3?"), 6.0, 0.003);
    assert_eq!(
        dac.ask(b"\x82\x00\x00\x00\x08\x00\x02\x00\x00\xFF\xFF"),
        "OK"
    );
    near(dac.number("V9?"), 12.0, 0.003);
    assert_eq!(dac.ask(b"\xA9\x00\x00\x00\x00\x00\x00").lines().count(), 32);
    assert_eq!(dac.ask(b"\x80\x00\x00\x00\x03\x7F\xFF"), "E15:00");
}

#[test]
fn each_xpow_dialect_misreads_the_other_s_volt() {
    for (dialect, sent, volts) in [
        ("volts", "1.0", 1.0),
        ("volts", "1638", 34.0),
        ("codes", "1638", 1.0),
        ("codes", "1.0", 0.0),
    ] {
        let bench = bench_of(Role::Heaters, unit("xpow").with("dialect", dialect));
        let mut dac = bench.client(Role::Heaters);
        for ignored in ["CH:0:VOLT:1", "CH:41:VOLT:1", "CH:1:CURR:1", "CH:1:VOLT:x"] {
            assert_eq!(dac.ask(ignored), "");
        }
        let request = format!("CH:1:VOLT:{sent}");
        assert_eq!(dac.ask(&request), format!("<{request}:OK>"));
        near(bench.watchdog().heater_peak_v, volts, 1e-3);
        near(bench.timed(|| dac.ask("CH:1:VAL?")), 0.393, 1e-6);
    }
}

#[test]
fn the_watchdog_keeps_the_extremes_after_they_have_passed() {
    let bench = bench(1);
    let mut dac = bench.client(Role::Heaters);
    dac.ask("VVEC0=3,4");
    assert!(!bench.watchdog().heaters_off);
    dac.ask("VVEC0=0,0");
    let seen = bench.watchdog();
    let (first_mw, second_mw) = (seen.heater_peak_mw[0], seen.heater_peak_mw[1]);
    near(second_mw, 31.0, 2.0);
    near(seen.total_peak_mw, first_mw + second_mw, 1e-9);
    near(seen.largest_step_mw, second_mw, 1e-9);
    near(seen.largest_slew_mw_per_s, second_mw / 0.015, 0.01);
    assert!(seen.heaters_off);
}

#[test]
fn an_arroyo_refuses_with_its_own_codes_and_takes_time_to_settle() {
    let bench = bench(1);
    let mut tec = bench.client(Role::Tec);
    let too_long = format!("TEC:T {}", "0".repeat(130));
    for (request, code) in [
        ("TEC:HOT 1", "123"),
        ("TEC:T warm", "124"),
        ("TEC:T 20,21", "126"),
        ("TEC:T 51", "201"),
        (&too_long, "102"),
        ("TEC:T 20", "0"),
    ] {
        tec.ask(request);
        assert_eq!(tec.ask("ERR?"), code, "{request}");
    }
    assert_eq!(tec.number("TEC:COND?"), 1024.0 + 512.0);
    near(bench.timed(|| tec.ask("*OPC?")), 20.0, 1.0);
    near(tec.number("TEC:T?"), 20.0, 0.11);
}
