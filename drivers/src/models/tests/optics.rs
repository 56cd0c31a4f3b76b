use synfab_model::units::{Dbm, Milliwatts, Nanometres};

use crate::error::Fault;
use crate::models::{LASERS, METERS, SWITCHES};
use crate::setup::Instrument;
use crate::testing::{Script, block, instrument, setup};

/// It waits for the laser to settle (LabExT pull request 229), and gives the wavelength that was
/// read back and not the one asked for.
#[tokio::test]
async fn tsl570_tunes_and_shines() {
    let script = Script::new("\r");
    let (mut laser, mut link) = script.drive(LASERS, instrument("tsl570"), &setup()).await;
    script.lines(
        r#"*IDN? -> SANTEC,TSL-570,21020001,0026.0026.0011
        :SYST:LOCK? -> +1
        :SYST:LOCK? -> +0
        :SYST:COMM:COD 1
        :SYST:ERR? -> +0,"No error"
        :POW:UNIT 0
        :COHC 0
        :AM:STAT 0
        :POW:ATT:AUT? -> +0
        :POW:STAT 0
        *OPC? -> +1
        :POW:STAT? -> +0
        :POW:ATT:AUT 1
        :POW:ATT:AUT? -> +1
        :SYST:ERR? -> +0,No error
        :SYST:COMM:COD? -> +1
        :POW:UNIT? -> +0
        :WAV 1550.1161NM
        *OPC? -> +0
        *OPC? -> +1
        :SYST:ERR? -> +0,"No error"
        :WAV? -> +1.55011620E-006
        :POW 6.00DBM
        :SYST:ERR? -> +0,"No error"
        :POW? -> +6.00000000E+000
        :POW:STAT 1
        *OPC? -> +1
        :POW:STAT? -> +1
        :POW:STAT? -> +1
        :WAV? -> +1.55011620E-006
        :POW? -> +5.00000000E+000"#,
    );
    laser.identify(&mut link).await.unwrap();
    let interlocked = laser.check_range(&mut link, Nanometres(1550.0), Dbm(6.0));
    assert!(matches!(interlocked.await, Err(Fault::Locked(_))));
    let strong = laser.check_range(&mut link, Nanometres(1550.0), Dbm(14.0));
    assert!(matches!(strong.await, Err(Fault::Unsuitable(_))));
    laser.prepare(&mut link).await.unwrap();
    let dial = laser.tune(&mut link, Nanometres(1550.1161)).await.unwrap();
    assert!((dial.0 - 1550.1162).abs() < 1e-9);
    laser.set_power(&mut link, Dbm(6.0)).await.unwrap();
    laser.switch(&mut link, true).await.unwrap();
    // ULPythonLab issue 6: a power other than the one set is not passed over.
    let weaker = laser.confirm(&mut link, dial, Dbm(6.0)).await;
    assert!(matches!(weaker, Err(Fault::Mismatch { .. })));
    script.is_over();
}

#[tokio::test]
async fn keysight_81606a_is_unlocked_and_tuned_in_its_slot() {
    let script = Script::new("\n");
    let with_code = Instrument {
        slot: Some(2),
        password_env: Some("LASER_CODE".into()),
        ..instrument("81606a")
    };
    let (mut laser, mut link) = script.drive(LASERS, with_code, &setup()).await;
    script.lines(
        r#"*IDN? -> Agilent Technologies,8164B,DE44900000,V5.25(72637)
        :LOCK? -> 1
        :SOUR2:WAV? MIN -> +1.45000000E-006
        :SOUR2:WAV? MAX -> +1.65000000E-006
        :SOUR2:POW:UNIT? -> +1
        :SOUR2:POW? MIN -> +1.00000000E-003
        :SOUR2:POW? MAX -> +2.00000000E-002
        :SOUR2:POW:STAT? -> 0
        :SYST:ERR? -> +0,"No error"
        :LOCK? -> 1
        :LOCK 0,1234
        :LOCK? -> 0
        :SOUR2:POW:UNIT 0
        :SYST:ERR? -> +0,"No error"
        :SOUR2:POW:UNIT? -> +0
        :SOUR2:WAV 1700.0000NM
        *OPC? -> 1
        :SYST:ERR? -> -222,"Data out of range"
        :SYST:ERR? -> +0,"No error"
        :LOCK? -> 1"#,
    );
    let (wavelength, power) = (Nanometres(1550.0), Dbm(6.0));
    laser.identify(&mut link).await.unwrap();
    laser
        .check_range(&mut link, wavelength, power)
        .await
        .unwrap();
    assert_eq!(laser.is_on(&mut link).await, Ok(false));
    laser.prepare(&mut link).await.unwrap();
    let beyond = laser.tune(&mut link, Nanometres(1700.0)).await.unwrap_err();
    assert!(beyond.to_string().contains("-222"));
    let (mut laser, mut link) = script.drive(LASERS, instrument("81606a"), &setup()).await;
    let locked = laser.check_range(&mut link, wavelength, power).await;
    assert!(locked.unwrap_err().to_string().contains("it is locked"));
    script.is_over();
}

/// Darkness is a reading and not an error: LabExT pull request 26.
#[tokio::test]
async fn n7745a_reads_every_port_in_watts() {
    let script = Script::new("\n");
    let (mut meter, mut link) = script.drive(METERS, instrument("n7745a"), &setup()).await;
    let no_error = ":SYST:ERR? -> +0,\"No error\"";
    let settings = |n: usize| {
        format!(":SENS{n}:POW:WAV? -> +1.55012000E-006\n:SENS{n}:POW:ATIM? -> +1.00000000E-003")
    };
    script.lines("*IDN? -> Keysight Technologies,N7745A,MY48100000,1.20");
    script.lines(no_error);
    for n in 1..=8 {
        script.lines(&format!(
            ":INIT{n}:CONT 0
             :SENS{n}:POW:RANG:AUTO 1
             :SENS{n}:POW:ATIM 0.001
             :SENS{n}:POW:WAV 1550.12NM"
        ));
    }
    script.lines(no_error);
    script.lines(&Vec::from_iter((1..=8).rev().map(settings)).join("\n"));
    let reading = |second: f32| {
        let watts = [0.25, second, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        let data = block(watts.into_iter().flat_map(f32::to_le_bytes));
        script.bytes(":READ:POW:ALL?\n", [&data[..], b"\n"].concat())
    };
    reading(-1e-11).lines(&settings(1));
    reading(3.4e38);
    reading(0.0).lines(":SENS1:POW:WAV? -> +1.55000000E-006");

    meter.identify(&mut link).await.unwrap();
    meter
        .prepare(&mut link, Nanometres(1550.116), 0.001)
        .await
        .unwrap();
    let powers = meter.read(&mut link).await.unwrap();
    assert_eq!(powers[..2], [Milliwatts(250.0), Milliwatts(0.0)]);
    let overload = meter.read(&mut link).await;
    assert_eq!(
        overload,
        Err(Fault::Saturated("port 2 is overloaded".into()))
    );
    let restarted = meter.read(&mut link).await;
    assert!(matches!(restarted, Err(Fault::Mismatch { .. })));
    script.is_over();
}

#[tokio::test]
async fn n7734a_routes_and_reads_back() {
    let script = Script::new("\n");
    let (mut switch, mut link) = script.drive(SWITCHES, instrument("n7734a"), &setup()).await;
    script.lines(
        r#"*IDN? -> Keysight Technologies,N7734A,MY49100000,1.20
        :ROUT1:CONF? -> A,A;1,13
        :SYST:ERR? -> +0,"No error"
        :ROUT1 A,12
        *OPC? -> 0
        *OPC? -> 1
        :SYST:ERR? -> +0,"No error"
        :ROUT1? -> A,12"#,
    );
    switch.identify(&mut link).await.unwrap();
    assert_eq!(switch.highest_port(&mut link).await, Ok(13));
    switch.select(&mut link, 12).await.unwrap();
    assert_eq!(switch.selected(&mut link).await, Ok(12));
    script.is_over();
}
