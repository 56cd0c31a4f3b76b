use synfab_model::units::{Dbm, Nanometres};

use crate::device::LASERS;
use crate::error::Fault;
use crate::testing::{Script, instrument, setup};

const WAVELENGTH: Nanometres = Nanometres(1550.0);

/// It waits for the laser to settle, and gives the wavelength that was read back and not the one
/// asked for.
#[tokio::test]
async fn tsl570_tunes_and_shines() {
    let script = Script::new("\r");
    let (mut laser, mut link) = script.drive(LASERS, instrument("tsl570"), &setup()).await;
    script.scpi(
        "*IDN? -> SANTEC,TSL-570,21020001,0026.0026.0011
        :SYST:COMM:COD 1
        ok
        :POW:ATT:AUT? -> +0
        :POW:STAT 0
        ok
        :POW:STAT? -> +0
        ok
        :WAV:SWE? -> +1
        ok
        :WAV:SWE 0
        ok
        :WAV:SWE? -> +0
        :COHC? -> +0
        ok
        :AM:STAT? -> +0
        ok
        :POW:ATT:AUT 1
        :POW:ATT:AUT? -> +1
        :POW:UNIT 0
        ok
        :SYST:COMM:COD? -> +1
        :POW:UNIT? -> +0
        :WAV 1550.1161NM
        *OPC? -> +0
        *OPC? -> +1
        ok
        :WAV? -> +1.55011620E-006
        :POW 6.00DBM
        ok
        :POW? -> +6.00000000E+000
        :POW:STAT 1
        *OPC? -> +1
        ok
        :POW:STAT? -> +1
        :POW:STAT? -> +1
        :WAV? -> +1.55011620E-006
        :POW? -> +5.00000000E+000
        :SYST:ALER? -> No23.
        ok
        :SYST:ALER? -> No alert",
    );
    laser.identify(&mut link).await.unwrap();
    laser.prepare(&mut link).await.unwrap();
    let dial = laser.tune(&mut link, Nanometres(1550.1161)).await.unwrap();
    assert!((dial.0 - 1550.1162).abs() < 1e-9);
    laser.set_power(&mut link, Dbm(6.0)).await.unwrap();
    laser.switch(&mut link, true).await.unwrap();
    let weaker = laser.confirm(&mut link, dial, Dbm(6.0)).await;
    assert!(matches!(weaker, Err(Fault::Mismatch { .. })));
    let warning = laser.warning(&mut link).await.unwrap();
    assert!(warning.unwrap().contains("warms up"));
    assert_eq!(laser.warning(&mut link).await, Ok(None));
    script.is_over();
}

#[tokio::test]
async fn tsl570_of_another_band_is_refused_and_left_in_its_command_set() {
    let script = Script::new("\r");
    let (mut laser, mut link) = script.drive(LASERS, instrument("tsl570"), &setup()).await;
    script.scpi(
        ":SYST:LOCK? -> 1
        :SYST:LOCK? -> 0
        :SYST:COMM:COD? -> 0
        :SYST:COMM:COD 1
        :WAV? MIN -> +1.26000000E-006
        ok
        :WAV? MAX -> +1.36000000E-006
        ok
        :SYST:COMM:COD 0
        :SYST:LOCK? -> +0
        :SYST:COMM:COD? -> +1
        :WAV? MIN -> +1.48000000E-006
        :WAV? MAX -> +1.64000000E-006",
    );
    for words in ["interlock", "1260 to 1360 nm", "to 13.0 dBm"] {
        let fault = laser.check_range(&mut link, WAVELENGTH, Dbm(14.0)).await;
        assert!(fault.unwrap_err().to_string().contains(words));
    }
    script.is_over();
}

fn in_mainframe(script: &Script, slot: usize, module: &str) {
    script.scpi(&format!(
        "*IDN? -> Agilent Technologies,8164B,DE44900000,V5.25(72637)
        :SLOT{slot}:IDN? -> Agilent Technologies, {module},07-Aug-08"
    ));
}

#[tokio::test]
async fn keysight_81606a_is_unlocked_and_tuned_in_its_slot() {
    let script = Script::new("\n");
    let with_code = instrument("81606a")
        .with("slot", 2)
        .with("password_env", "LASER_CODE");
    let (mut laser, mut link) = script.drive(LASERS, with_code, &setup()).await;
    in_mainframe(&script, 2, "81606A,DE01");
    script.scpi(
        r#"ok
        :LOCK? -> 1
        :SOUR2:WAV? MIN -> +1.45000000E-006
        :SOUR2:WAV? MAX -> +1.65000000E-006
        :SOUR2:POW:ATT:AUTO? -> 1
        ok
        :SOUR2:POW:UNIT? -> +1
        :SOUR2:POW? MIN -> +1.00000000E-003
        :SOUR2:POW:UNIT? -> +1
        :SOUR2:POW? MAX -> +2.00000000E-002
        ok
        :LOCK? -> 1
        :LOCK 0,1234
        :LOCK? -> 0
        :SOUR2:WAV:SWE? -> +0
        ok
        :SOUR2:AM:STAT? -> 0
        ok
        :SOUR2:POW:ATT:AUTO? -> 1
        :SOUR2:POW:UNIT 0
        ok
        :SOUR2:POW:UNIT? -> +0
        :SOUR2:WAV:SWE? -> +0
        :SOUR2:AM:STAT? -> 0
        :SOUR2:POW:ATT:AUTO? -> 1
        :SOUR2:WAV 1700.0000NM
        *OPC? -> 1
        :SYST:ERR? -> -222,"Data out of range"
        ok"#,
    );
    in_mainframe(&script, 2, "81606A,DE02");
    script.lines(":LOCK? -> 1");
    laser.identify(&mut link).await.unwrap();
    let checked = laser.check_range(&mut link, WAVELENGTH, Dbm(6.0));
    checked.await.unwrap();
    laser.prepare(&mut link).await.unwrap();
    let beyond = laser.tune(&mut link, Nanometres(1700.0)).await.unwrap_err();
    assert!(beyond.to_string().contains("-222"));
    assert_eq!(laser.conditions()["module"], "81606A DE01");
    let swapped = laser.identify(&mut link).await;
    assert!(matches!(swapped, Err(Fault::WrongUnit { .. })));
    let (mut laser, mut link) = script.drive(LASERS, instrument("81606a"), &setup()).await;
    let locked = laser.check_range(&mut link, WAVELENGTH, Dbm(6.0)).await;
    assert!(locked.unwrap_err().to_string().contains("it is locked"));
    script.is_over();
}

#[tokio::test]
async fn a_keysight_module_that_is_no_laser_is_neither_in_range_nor_off() {
    let script = Script::new("\n");
    let (mut laser, mut link) = script.drive(LASERS, instrument("81606a"), &setup()).await;
    in_mainframe(&script, 0, "81635A,DE01");
    script.scpi(
        "ok
        :LOCK? -> 0
        :SOUR0:WAV? MIN -> +3.40282347E+038
        :SOUR0:POW:STAT 0
        ok
        :SOUR0:POW:STAT? -> 0
        :SYST:ERR? -> -301,\"Module doesn't support this command\"
        ok",
    );
    laser.identify(&mut link).await.unwrap();
    let fault = laser.check_range(&mut link, WAVELENGTH, Dbm(6.0)).await;
    assert!(
        fault
            .unwrap_err()
            .to_string()
            .contains("the 81635A in `slot` 0 has no value")
    );
    let off = laser.switch(&mut link, false).await;
    assert!(matches!(off, Err(Fault::Rejected { .. })));
    script.is_over();
}

#[tokio::test]
async fn a_two_output_keysight_regulates_the_output_that_lights_the_chip() {
    let cases = [
        (None, 9.0, "BHR"),
        (Some("high"), 9.0, "HIGH"),
        (Some("low_sse"), 3.0, "LOWS"),
    ];
    for (output, found_dbm, path) in cases {
        let script = Script::new("\n");
        let wired = instrument("81606a").with("output", output);
        let (mut laser, mut link) = script.drive(LASERS, wired, &setup()).await;
        in_mainframe(&script, 0, "81600B,DE01");
        script.scpi("ok\nok\n:SOUR0:POW:STAT? -> 1\nok\n:SOUR0:POW:UNIT? -> +0\n:SOUR0:POW? -> 3");
        let mut asked = [":OUTP0:PATH? -> BLR\nok", ":OUTP0:PATH? -> BLR"].into_iter();
        if path != "LOWS" {
            script.scpi(asked.next().unwrap());
        }
        let off = ":SOUR0:POW:STAT 0\nok\n:SOUR0:POW:STAT? -> 0\nok";
        script.scpi(&format!(
            "ok
            :LOCK? -> 0
            :SOUR0:WAV:SWE? -> +0
            ok
            :SOUR0:AM:STAT? -> 0
            ok
            {}
            {off}
            :OUTP0:PATH {path}
            :SOUR0:POW:ATT:AUTO? -> 0
            ok
            {off}
            :SOUR0:POW:ATT:AUTO 1
            :SOUR0:POW:UNIT 0
            ok
            :SOUR0:POW:UNIT? -> +0
            :SOUR0:WAV:SWE? -> +0
            :SOUR0:AM:STAT? -> 0
            :OUTP0:PATH? -> {path}
            :SOUR0:POW:ATT:AUTO? -> 1",
            asked.next().unwrap()
        ));
        laser.identify(&mut link).await.unwrap();
        assert_eq!(laser.output(&mut link).await, Ok(Some(Dbm(found_dbm))));
        laser.prepare(&mut link).await.unwrap();
        script.is_over();
    }
}
