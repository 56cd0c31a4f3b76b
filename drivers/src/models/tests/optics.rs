use synfab_model::units::{Milliwatts, Nanometres};

use crate::device::{METERS, SWITCHES};
use crate::error::Fault;
use crate::testing::{Script, block, instrument, setup};

/// Darkness is a reading and not an error.
#[tokio::test]
async fn n7745a_reads_every_port_in_watts() {
    let script = Script::new("\n");
    let (mut meter, mut link) = script.drive(METERS, instrument("n7745a"), &setup()).await;
    let settings = ":SENS1:POW:WAV? -> +1.55012000E-006\n:SENS1:POW:ATIM? -> +1.00000000E-003";
    let on_ports = |ports: &mut dyn Iterator<Item = usize>, lines: &str| {
        for n in ports {
            script.scpi(&lines.replace('#', &n.to_string()));
        }
    };
    script.scpi(
        "*IDN? -> Keysight Technologies,N7745A,MY48100000,1.20
         ok
         :SENS1:FUNC:STAT? -> LOGGING_STABILITY,COMPLETE
         ok
         :SENS1:FUNC:STAT LOGG,STOP
         ok
         :SENS1:FUNC:STAT STAB,STOP
         :SYST:ERR? -> -286,\"No function currently running\"
         ok
         :SENS1:FUNC:STAT MINM,STOP
         ok",
    );
    on_ports(&mut (2..=8), ":SENS#:FUNC:STAT? -> NONE,COMPLETE");
    let neutral = ":TRIG#:INP? -> IGN\n:SENS#:CORR? -> +0.0E+000\n:SENS#:POW:REF:STAT? -> 0\n";
    on_ports(&mut (1..=1), &neutral.replace('\n', "\nok\n"));
    on_ports(&mut (2..=8), neutral);
    on_ports(
        &mut (1..=8),
        ":INIT#:CONT 0\n:SENS#:POW:UNIT 1\n:SENS#:POW:RANG:AUTO 1\n:SENS#:POW:ATIM 0.001",
    );
    script.scpi("ok");
    on_ports(&mut (1..=8).rev(), ":SENS#:POW:ATIM? -> +1.00000000E-003");
    script.scpi("ok");
    on_ports(&mut (1..=8), ":SENS#:POW:WAV 1550.12NM");
    script.scpi("ok");
    on_ports(&mut (1..=8).rev(), ":SENS#:POW:WAV? -> +1.55012000E-006");
    let reading = |second: f32| {
        let watts = [0.25, second, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        let data = block(watts.into_iter().flat_map(f32::to_le_bytes));
        script.bytes(":READ:POW:ALL?\n", [&data[..], b"\n"].concat())
    };
    reading(-1e-11).lines(settings);
    reading(3.4e38);
    reading(0.0).lines(":SENS1:POW:WAV? -> +1.55000000E-006");

    meter.identify(&mut link).await.unwrap();
    meter.prepare(&mut link, 0.001).await.unwrap();
    (meter.set_wavelength(&mut link, Nanometres(1550.116)).await).unwrap();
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
        :ROUT1:CONF? -> "A,A;1,13"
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
