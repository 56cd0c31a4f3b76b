use synfab_model::units::{Milliwatts, Nanometres};

use crate::device::{METERS, SWITCHES};
use crate::error::Fault;
use crate::testing::{Script, block, instrument, setup};

pub const MAINFRAME: &str = "*IDN? -> HEWLETT-PACKARD,8164B,DE1,V5.25(72634)";

/// One dual sensor, in slot 2.
pub fn identify_sensors(script: &Script) {
    let places = [2_u16, 1, 2, 2].into_iter().flat_map(u16::to_le_bytes);
    script
        .lines(MAINFRAME)
        .bytes(":READ:POW:ALL:CONF?\n", block(places));
}

#[tokio::test]
async fn a_dual_sensor_is_timed_and_triggered_on_its_first_channel_only() {
    let script = Script::new("\n");
    let (mut meter, mut link) = script.drive(METERS, instrument("8163x"), &setup()).await;
    identify_sensors(&script);
    meter.identify(&mut link).await.unwrap();
    script.scpi(
        "ok
        :SENS2:FUNC:STAT? -> NONE,COMPLETE
        ok
        :TRIG2:INP? -> IGN
        ok
        :SENS2:CORR? -> +0.00000000E+000
        ok
        :SENS2:POW:REF:STAT? -> 0
        ok
        :SENS2:CHAN2:CORR? -> +0.00000000E+000
        ok
        :SENS2:CHAN2:POW:REF:STAT? -> 0
        ok
        :INIT2:CONT 0
        :SENS2:POW:UNIT 1
        :SENS2:POW:RANG:AUTO 1
        :SENS2:POW:ATIM 0.001
        :SENS2:CHAN2:POW:UNIT 1
        ok
        :SENS2:POW:ATIM? -> +1.00000000E-003",
    );
    meter.prepare(&mut link, 0.001).await.unwrap();
    assert_eq!(meter.ports(), 2);
    script.is_over();
}

#[tokio::test]
async fn the_four_port_meters_are_told_from_each_other() {
    for (model, is_it) in [("n7744a", true), ("n7748a", false)] {
        let script = Script::new("\n");
        let (mut meter, mut link) = script.drive(METERS, instrument(model), &setup()).await;
        script.lines("*IDN? -> Keysight Technologies,N7744C,DE1,V2.0");
        assert_eq!(
            (meter.identify(&mut link).await.is_ok(), meter.ports()),
            (is_it, 4)
        );
    }
}

#[tokio::test]
async fn a_switch_module_is_known_by_its_slot_and_waits_for_no_other_module() {
    let script = Script::new("\n");
    let (mut switch, mut link) = script
        .drive(SWITCHES, instrument("8159x").with("slot", 3), &setup())
        .await;
    script
        .lines(MAINFRAME)
        .scpi(":SLOT3:IDN? -> Agilent Technologies,81635A,DE2,V4\nok");
    assert!(
        switch
            .identify(&mut link)
            .await
            .unwrap_err()
            .to_string()
            .contains("holds no switch")
    );
    script.scpi("ok\n:ROUT3 A,2\n:ROUT3? -> A,2\nok");
    switch.select(&mut link, 2).await.unwrap();
    script.is_over();
}

#[tokio::test]
async fn a_pm100_reads_watts_and_takes_nanometres() {
    let script = Script::new("\n");
    let (mut meter, mut link) = script.drive(METERS, instrument("pm100"), &setup()).await;
    script.scpi(
        "ok
        SENS:POW:UNIT? -> DBM
        ok
        SENS:POW:UNIT W
        ok
        SENS:POW:UNIT? -> W
        SENS:POW:RANG:AUTO? -> 1
        ok
        SENS:CORR:LOSS? -> 0.0E+00
        ok
        SENS:POW:REF:STAT? -> 0
        ok
        INP:PDI:FILT:LPAS:STAT? -> 0
        ok
        SENS:AVER:COUN 4
        CONF:POW
        ok
        SENS:AVER:COUN? -> 4
        SENS:CORR:WAV 1550
        SENS:CORR:WAV? -> 1.55E+03
        READ? -> 2.5E-04
        SENS:CORR:WAV? -> 1.55E+03
        READ? -> 9.9E37",
    );
    meter.prepare(&mut link, 0.01).await.unwrap();
    meter
        .set_wavelength(&mut link, Nanometres(1550.1))
        .await
        .unwrap();
    assert_eq!(meter.read(&mut link).await, Ok(vec![Milliwatts(0.25)]));
    assert!(matches!(
        meter.read(&mut link).await,
        Err(Fault::Saturated(_))
    ));
    script.is_over();
}
