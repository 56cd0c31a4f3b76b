use synfab_model::units::{Milliwatts, Nanometres};

use super::meters::identify_sensors;
use crate::device::{LASERS, METERS};
use crate::roles::Pass;
use crate::testing::{Script, block, instrument, setup};

const RANGE: [Nanometres; 2] = [Nanometres(1550.0), Nanometres(1550.002)];

fn logged(steps: std::ops::Range<i32>) -> Vec<u8> {
    block(steps.flat_map(|k| (1e-9 * (1550.0001 + 0.001 * f64::from(k))).to_le_bytes()))
}

#[tokio::test]
async fn a_keysight_laser_widens_a_sweep_that_is_too_short_and_reads_its_log_in_parts() {
    let script = Script::new("\n");
    let (mut laser, mut link) = script.drive(LASERS, instrument("81606a"), &setup()).await;
    script.scpi(
        "ok
        :TRIG0:INP SWS
        :TRIG0:OUTP STF
        :TRIG:CONF LOOP
        :SOUR0:WAV:SWE:MODE CONT
        :SOUR0:WAV:SWE:CYCL 1
        ok
        :SOUR0:WAV:SWE:SPE? MIN -> +5.00000000E-009
        :SOUR0:WAV:SWE:SPE 5.000NM/S
        ok
        :SOUR0:WAV:SWE:SPE? -> +5.00000000E-009",
    );
    for (stop, verdict) in [
        ("1550.0020", "369,sweep time too small"),
        ("1550.0040", "0,OK"),
    ] {
        script.scpi(&format!(
            ":SOUR0:WAV:SWE:STAR 1550.0000NM
            :SOUR0:WAV:SWE:STOP {stop}NM
            :SOUR0:WAV:SWE:STEP 1.0PM
            :SOUR0:WAV:SWE:LLOG 1
            ok
            :SOUR0:WAV:SWE:CHEC? -> {verdict}"
        ));
    }
    script.scpi(
        ":SOUR0:WAV:SWE:EXP? -> +5
        :SOUR0:WAV:SWE 1
        ok
        :SOUR0:WAV:SWE:FLAG? -> +0
        :SOUR0:WAV:SWE:FLAG? -> +1
        :SOUR0:WAV:SWE:SOFT
        :SOUR0:WAV:SWE? -> +1
        :SOUR0:WAV:SWE? -> +0
        :SOUR0:READ:POIN? LLOG -> +5
        :SOUR0:READ:DATA:MAXB? -> +3
        ok",
    );
    script.bytes(":SOUR0:READ:DATA:BLOC? LLOG,0,3\n", logged(0..3));
    script.bytes(":SOUR0:READ:DATA:BLOC? LLOG,3,2\n", logged(3..5));
    script.scpi(":TRIG0:INP IGN\n:TRIG0:OUTP DIS\n:TRIG:CONF DEF\nok");
    let scanner = laser.scanner().unwrap();
    let pass = scanner.arm(&mut link, RANGE, 0.0002, true).await.unwrap();
    let axis = scanner.run(&mut link, pass).await.unwrap();
    assert!((axis[4].0 - 1550.0041).abs() < 1e-9);
    script.is_over();
}

#[tokio::test]
async fn a_tsl570_sweeps_at_the_step_that_it_really_took() {
    let script = Script::new("\r");
    let (mut laser, mut link) = script.drive(LASERS, instrument("tsl570"), &setup()).await;
    script.scpi(
        "ok
        :WAV:SWE:MOD 1
        :WAV:SWE:CYCL 1
        :WAV:SWE:SPE 1
        :TRIG:OUTP 3
        :TRIG:OUTP:SETT 0
        :TRIG:OUTP:STEP 0.0004NM
        :TRIG:INP:EXT 0
        :TRIG:INP:STAN 1
        :TRIG:OUTP:STEP? -> +1.00000000E-012
        :WAV:SWE:STAR 1550.0000NM
        :WAV:SWE:STOP 1550.0020NM
        ok
        :WAV 1550.0000NM
        *OPC? -> 1
        ok
        :WAV? -> +1.55000000E-006
        :WAV:SWE 1
        ok
        :WAV:SWE? -> +4
        :WAV:SWE? -> +3
        :TRIG:INP:SOFT
        :WAV:SWE? -> +0
        :READ:POIN? -> +3",
    );
    script
        .bytes(":READ:DAT?\r", logged(0..3))
        .scpi(":TRIG:INP:STAN 0\n:TRIG:OUTP 0\nok");
    let scanner = laser.scanner().unwrap();
    let pass = scanner.arm(&mut link, RANGE, 0.0004, false).await.unwrap();
    assert_eq!(scanner.run(&mut link, pass).await.unwrap().len(), 3);
    script.is_over();
}

#[tokio::test]
async fn a_meter_logs_in_a_fixed_range_and_goes_back_to_plain_readings() {
    let script = Script::new("\n");
    let (mut meter, mut link) = script.drive(METERS, instrument("8163x"), &setup()).await;
    identify_sensors(&script);
    meter.identify(&mut link).await.unwrap();
    script.scpi(
        "ok
        :SENS2:POW:RANG:AUTO 0
        :SENS2:POW:RANG 0
        :SENS2:CHAN2:POW:RANG 0
        :TRIG2:INP SME
        :TRIG2:OUTP DIS
        :SENS2:FUNC:PAR:LOGG 3,0.000500
        :SENS2:FUNC:STAT LOGG,STAR
        ok
        :SENS2:FUNC:STAT? -> LOGGING_STABILITY,PROGRESS
        :SENS2:FUNC:STAT? -> LOGGING_STABILITY,COMPLETE",
    );
    for node in [":SENS2", ":SENS2:CHAN2"] {
        script.scpi(&format!("{node}:FUNC:RES:MAXB? -> +20000\nok"));
        script.bytes(
            format!("{node}:FUNC:RES?\n"),
            block([0.5_f32; 3].into_iter().flat_map(f32::to_le_bytes)),
        );
    }
    script.scpi(
        ":SENS2:FUNC:STAT LOGG,STOP\n:TRIG2:INP IGN\n:SENS2:POW:RANG:AUTO 1\n:SENS2:POW:ATIM 0\nok",
    );
    let (logger, pass) = (
        meter.logger().unwrap(),
        Pass::at_speed(RANGE[0], 0.002, 0.001, 1.0),
    );
    logger.arm(&mut link, pass, Milliwatts(0.4)).await.unwrap();
    assert_eq!(
        logger.collect(&mut link, pass).await,
        Ok(vec![vec![Milliwatts(500.0); 3]; 2])
    );
    script.is_over();
}
