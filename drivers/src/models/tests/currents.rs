use synfab_model::units::{Milliamps, Volts};

use crate::device::HEATER_DACS;
use crate::roles::{Guard, Trip};
use crate::testing::{Script, instrument, setup};

#[tokio::test]
async fn qontrol_takes_currents_by_vector_or_one_by_one_and_tells_of_an_open_heater() {
    let script = Script::new("\n");
    let (mut dac, mut link) = script
        .drive(HEATER_DACS, instrument("q8iv"), &setup())
        .await;
    script.lines(
        "IVEC0=5.0000,0.0000 -> OK
        IVEC0=5.0000,0.0000 -> E10:00
        I0=5.0000 -> OK
        I1=0.0000 -> E01:00 | OK",
    );
    for _ in 0..2 {
        dac.write_currents(&mut link, 0, &[Milliamps(5.0), Milliamps(0.0)])
            .await
            .unwrap();
    }
    assert_eq!(dac.take_trip(), Some(Trip::OverVoltage));
    script.is_over();
}

#[tokio::test]
async fn xpow_gets_its_current_before_its_voltage_and_no_voltage_at_zero() {
    let script = Script::new("\n");
    let xpow = instrument("xpow")
        .with("dialect", "volts")
        .with("drive", "current");
    let (mut dac, mut link) = script.drive(HEATER_DACS, xpow, &setup()).await;
    for sent in [
        "CUR:4.0000",
        "VOLT:7.0000",
        "CUR:8.0000",
        "CUR:0.0000",
        "VOLT:0.0000",
    ] {
        script.lines(&format!("CH:2:{sent} -> <CH:2:{sent}:OK>"));
    }
    let guard = Guard {
        channel: 1,
        volts: Volts(7.0),
        current: Milliamps(12.0),
    };
    dac.guard(&mut link, &[guard]).await.unwrap();
    for current in [4.0, 8.0, 0.0] {
        dac.write_currents(&mut link, 1, &[Milliamps(current)])
            .await
            .unwrap();
    }
    script.is_over();
}
