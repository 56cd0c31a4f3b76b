use proptest::prelude::*;
use synfab_model::units::{Milliamps, Volts};

use crate::device::{HEATER_DACS, TECS};
use crate::error::Fault;
use crate::link::Link;
use crate::models::xpow::Dialect;
use crate::models::{q8iv, xpow};
use crate::roles::{Guard, HeaterDac, Trip};
use crate::testing::{Script, instrument, seeded, setup};

/// Two modules. `stale` is what an earlier connection left in the port.
async fn chain(stale: &str) -> (Script, Box<dyn HeaterDac>, Link) {
    let script = Script::new("\n");
    let (mut dac, mut link) = script
        .drive(HEATER_DACS, instrument("q8iv"), &setup())
        .await;
    script.lines(&format!(
        "ID? -> {stale}Q8iv-0001
         NUP=0 -> \x06OK | \x06OK
         NUPALL? -> Q8iv-0001: 0 | Q8iv-****: 1
         FIRMWARE? -> v2.4.1"
    ));
    let identity = dac.identify(&mut link).await.unwrap();
    assert_eq!(identity.text, "Q8iv-0001 Q8iv-****, firmware v2.4.1");
    (script, dac, link)
}

fn sixteen(line: &str) -> String {
    [line; 16].join(" | ")
}

fn guards(current_ma: f64) -> [Guard; 3] {
    [0, 1, 8].map(|channel| Guard {
        channel,
        volts: Volts(6.49),
        current: Milliamps(current_ma),
    })
}

/// A small voltage keeps its digits.
#[tokio::test]
async fn q8iv_guards_writes_and_reads() {
    let (script, mut dac, mut link) = chain("").await;
    script.lines(&format!(
        "VFULLALL? -> +12.0000 V | +12.0000 V
         IFULLALL? -> +24.0000 mA | +100.0000 mA
         VMAXALL? -> {}
         VMAX0=6.490 -> OK
         VMAX1=6.490 -> OK
         VMAX8=6.490 -> OK
         VMAXALL? -> {}
         IMAXALL? -> {limit}
         VVEC0=0.0002,5.1235 -> OK
         V8=1.0000 -> OK
         V8? -> +0.9998 V
         I8? -> -0.0036 mA",
        sixteen("+12.0000 V"),
        sixteen("+6.4899 V"),
        limit = sixteen("+14.4199 mA"),
    ));
    let full_scale = dac.full_scale(&mut link, &[0, 8]).await.unwrap();
    assert_eq!(
        full_scale,
        [24.0, 100.0].map(|ma| (Volts(12.0), Milliamps(ma)))
    );
    dac.guard(&mut link, &guards(14.42)).await.unwrap();
    dac.write(&mut link, 0, &[Volts(0.0002), Volts(5.12349)])
        .await
        .unwrap();
    dac.write(&mut link, 8, &[Volts(1.0)]).await.unwrap();
    let read = dac.measure(&mut link, &[8]).await.unwrap();
    assert_eq!(read, [(Volts(0.9998), Milliamps(-0.0036))]);
    script.is_over();
}

/// A serial port keeps its bytes across a new connection.
#[tokio::test]
async fn q8iv_gets_past_late_replies() {
    let (script, mut dac, _) = chain("+1.0000 V | OK | Q8iv-0001 | E90:00 | ").await;
    assert_eq!(dac.take_trip(), None);
    script.is_over();
}

#[tokio::test]
async fn q8iv_keeps_a_trip_that_it_hears_while_it_is_identified() {
    for (line, trip) in [("E02:00 | ", Trip::OverCurrent), ("E30:00 | ", Trip::Other)] {
        assert_eq!(chain(line).await.1.take_trip(), Some(trip));
    }
}

#[tokio::test]
async fn q8iv_writes_channel_by_channel_once_a_vector_is_not_taken() {
    for refusal in ["E10:00", "E14:00 | E15:00"] {
        let (script, mut dac, mut link) = chain("").await;
        let singly = "V0=1.0000 -> OK\nV1=2.0000 -> OK";
        script.lines(&format!(
            "VVEC0=1.0000,2.0000 -> {refusal}\n{singly}\n{singly}"
        ));
        for _ in 0..2 {
            let written = dac.write(&mut link, 0, &[Volts(1.0), Volts(2.0)]).await;
            assert_eq!(written, Ok(()));
        }
        script.is_over();
    }
}

#[tokio::test]
async fn q8iv_names_a_module_without_calibration() {
    let (script, mut dac, mut link) = chain("").await;
    let good = "+1152,-4448,-75,-6";
    let [first, second] = [good, "+1,+0,+0,+0"].map(|line| [line; 8].join(" | "));
    script.lines(&format!(
        "VCALALL? -> {}
         VCALALL? -> E10:00 | E10:00
         VCALALL? -> {first} | {second}",
        sixteen(good)
    ));
    for _ in 0..2 {
        assert_eq!(dac.check_calibration(&mut link).await, Ok(()));
    }
    let fault = dac.check_calibration(&mut link).await.unwrap_err();
    assert!(
        fault
            .to_string()
            .starts_with("module 2 of the chain is uncal")
    );
}

#[tokio::test]
async fn q8iv_tells_error_lines_from_replies() {
    let (script, mut dac, mut link) = chain("").await;
    script.lines(
        "V8=1.0000 -> E01:00 | OK
         V8=1.0000 -> OK | E02:03
         V8? -> +0.0000 V
         V8=1.0000 -> E14:00
         V8=1.0000 -> OK | E90:00",
    );
    let one = [Volts(1.0)];
    dac.write(&mut link, 8, &one).await.unwrap();
    assert_eq!(
        [dac.take_trip(), dac.take_trip()],
        [Some(Trip::OverVoltage), None]
    );
    dac.write(&mut link, 8, &one).await.unwrap();
    assert_eq!(
        dac.measure_volts(&mut link, &[8]).await,
        Ok(vec![Volts(0.0)])
    );
    assert_eq!(dac.take_trip(), Some(Trip::OverCurrent));
    let overflow = dac.write(&mut link, 8, &one).await.unwrap_err();
    assert!(overflow.to_string().contains("E14:00 (buffer overflow)"));
    dac.write(&mut link, 8, &one).await.unwrap();
    // Nothing is written to outputs that a restart has zeroed.
    assert_eq!(dac.write(&mut link, 8, &one).await, Err(Fault::Restarted));
    script.is_over();
}

#[tokio::test]
async fn q8iv_names_a_chain_that_is_too_short() {
    let script = Script::new("\n");
    let (mut dac, mut link) = script
        .drive(HEATER_DACS, instrument("q8iv"), &setup())
        .await;
    script.lines("ID? -> Q8iv-0001\nNUP=0 -> \x06OK\nNUPALL? -> Q8iv-0001: 0");
    let fault = dac.identify(&mut link).await.unwrap_err().to_string();
    assert_eq!(
        fault,
        "the wiring uses channel 9, but the chain ends at channel 8"
    );
}

async fn xpow_in(dialect: Dialect, reading: &str) -> (Script, Box<dyn HeaterDac>, Link) {
    let script = Script::new("\n");
    let instrument = instrument("xpow").with("dialect", format!("{dialect:?}").to_lowercase());
    let (dac, link) = script.drive(HEATER_DACS, instrument, &setup()).await;
    script.bytes(
        "*IDN?\n",
        "*IDN? >> XPOW-40AX-CCvCV-U, Nicslab Ops, Inc.\r\n",
    );
    script.bytes("CH:9:VAL?\n", format!("{reading}\r\n"));
    (script, dac, link)
}

const IN_VOLTS: &str = "<val:9:6.101:12.211>";
const IN_CODES: &str = "CH:9:VAL?  >>  Channel 9 = 6.101V, 12.211mA";

#[tokio::test]
async fn xpow_speaks_both_dialects() {
    let volts = "CH:1:CUR:15.0000 -> <CH:1:CUR:15:OK>
        CH:2:CUR:15.0000 -> <CH:2:CUR:15.0000:OK>
        CH:9:CUR:15.0000 -> <CH:9:CUR:15.00:OK>
        CH:9:VOLT:1.0000 -> <CH:9:VOLT:1:OK>";
    let codes = "CH:1:CUR:3276 -> done\nCH:2:CUR:3276 -> done\nCH:9:CUR:3276 -> done
        CH:9:VOLT:1638 -> done";
    for (dialect, reading, lines) in [
        (Dialect::Volts, IN_VOLTS, volts),
        (Dialect::Codes, IN_CODES, codes),
    ] {
        let (script, mut dac, mut link) = xpow_in(dialect, reading).await;
        script
            .lines(lines)
            .lines(&format!("CH:9:VAL? -> {reading}"));
        dac.identify(&mut link).await.unwrap();
        dac.guard(&mut link, &guards(15.0)).await.unwrap();
        dac.write(&mut link, 8, &[Volts(1.0)]).await.unwrap();
        let read = dac.measure(&mut link, &[8]).await.unwrap();
        assert_eq!(read, [(Volts(6.101), Milliamps(12.211))]);
        script.is_over();
    }
}

#[tokio::test]
async fn xpow_in_the_other_dialect_is_refused_before_any_write() {
    for (dialect, reading) in [(Dialect::Codes, IN_VOLTS), (Dialect::Volts, IN_CODES)] {
        let (_, mut dac, mut link) = xpow_in(dialect, reading).await;
        let fault = dac.identify(&mut link).await.unwrap_err();
        assert!(fault.to_string().contains("dialect"), "{fault}");
    }
}

#[tokio::test]
async fn xpow_proves_that_it_takes_codes_with_a_harmless_one() {
    for (reading, proven) in [("0.001V, 0.005mA", true), ("0.025V, 1.000mA", false)] {
        let (script, mut dac, mut link) = xpow_in(Dialect::Codes, IN_CODES).await;
        dac.identify(&mut link).await.unwrap();
        assert!(!dac.is_proven());
        script.lines(&format!(
            "CH:1:CUR:1 -> done
             CH:1:VAL? -> Channel 1 = 0.000V, 0.000mA
             CH:1:VOLT:1 -> done
             CH:1:VAL? -> Channel 1 = {reading}
             CH:1:VOLT:0 -> done
             CH:1:CUR:3276 -> done"
        ));
        let outcome = dac.prove(&mut link, guards(15.0)[0]).await;
        assert_eq!([outcome.is_ok(), dac.is_proven()], [proven; 2]);
    }
}

/// Conditions are tested with masks, since other bits may be set too.
#[tokio::test]
async fn arroyo_regulates_and_raises_alarms() {
    let script = Script::new("\r\n");
    let (mut tec, mut link) = script.drive(TECS, instrument("arroyo"), &setup()).await;
    script.lines(
        "*IDN? -> Arroyo 5305 TECSource 0123 2.1 7
         TEC:LIM:TLO? -> 10.00
         TEC:LIM:THI? -> 50.00
         TEC:LIM:ITE? -> 1.50
         TEC:SEN? -> 4
         TEC:MODE? -> ITE
         TEC:CHAN?
         TEC:MODE? -> ITE
         ERR? -> 123
         ERR? -> 123
         TEC:MODE? -> ITE
         TEC:OUT 0
         TEC:MODE:T
         TEC:T 25.00
         TEC:SET:T? -> 25.00
         TEC:MODE? -> T
         TEC:OUT 1
         ERR? -> 0
         TEC:SET:T? -> 25.00
         TEC:OUT? -> 1
         TEC:COND? -> 1537
         TEC:T? -> 24.20
         TEC:COND? -> 4104",
    );
    assert_eq!(tec.identify(&mut link).await.unwrap().serial_number, "0123");
    let mount = tec.mount(&mut link).await.unwrap();
    assert_eq!((mount.range_c, mount.current_limit_a), ((10.0, 50.0), 1.5));
    assert_eq!(
        (mount.sensor.as_deref(), mount.channel),
        (Some("AD590"), None)
    );
    tec.regulate(&mut link, 25.0).await.unwrap();
    let settling = tec.state(&mut link).await.unwrap();
    assert!(settling.on && settling.temperature_c == 24.2);
    let alarm = tec.state(&mut link).await.unwrap_err();
    assert_eq!(alarm, Fault::Alarm("too hot, thermal runaway".into()));
    script.is_over();
}

#[tokio::test]
async fn an_arroyo_that_cut_its_own_output_is_not_turned_on_again() {
    let script = Script::new("\r\n");
    let (mut tec, mut link) = script.drive(TECS, instrument("arroyo"), &setup()).await;
    for code in [406, 409, 410, 435, 438] {
        script.lines(&format!("ERR? -> 123,{code}\nTEC:OUT? -> 0"));
        let regulated = tec.regulate(&mut link, 25.0).await;
        let may_be_old = |cause: &str| cause.contains("may be old");
        assert!(
            matches!(regulated, Err(Fault::Alarm(it)) if may_be_old(&it)),
            "{code}"
        );
    }
    script.lines("ERR? -> 407\nTEC:OUT? -> 1");
    assert_eq!(tec.check_cut_out(&mut link).await, Ok(()));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_line_is_never_both_an_error_and_a_reply(line in "(E|Q8iv-|<val:1:)?[0-9:.=,>VmA é]{0,14}") {
        let kinds = [
            q8iv::error_code(&line).is_some(),
            q8iv::chain_entry(&line).is_some(),
            crate::reply::quantity(&line, "V").is_some(),
        ];
        prop_assert!(kinds.into_iter().filter(|&is| is).count() <= 1);
        prop_assert!(xpow::reading(&line, 1).is_none_or(|(_, v, i)| (v * i).0.is_finite()));
    }

    #[test]
    fn an_xpow_reading_belongs_to_its_channel(n in 1..120usize, v in 0.0..34.0, i in 0.0..300.0) {
        let line = format!("<val:{n}:{v}:{i}>");
        prop_assert_eq!(xpow::reading(&line, n), Some((Dialect::Volts, Volts(v), Milliamps(i))));
        prop_assert_eq!(xpow::reading(&line, n + 1), None);
    }
}
