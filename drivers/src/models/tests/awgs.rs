use synfab_model::units::{Gigahertz, Volts};

use crate::device::AWGS;
use crate::error::Fault;
use crate::testing::{Script, instrument, setup};
use crate::waveform::{Program, Tones, Waveform};

/// Four samples stand in for a whole loop.
fn program(rate_hz: f64, channels: &[usize]) -> Program {
    let waveform = |&channel: &usize| Waveform {
        tones: Tones {
            channel,
            volts: [Volts(0.15), Volts(0.0), Volts(0.0)],
            // This makes the last code a line feed.
            phase_rad: [-0.0788, 0.0, 0.0],
        },
        vpp: 0.3,
    };
    Program {
        rate_hz,
        fundamental: Gigahertz(10.0),
        cycles: 1,
        length: 4,
        waveforms: channels.iter().map(waveform).collect(),
    }
}

fn upload(script: &Script, n: usize, select: &str) {
    script.lines(&format!(":TRAC{n}:DEL:ALL\n:TRAC{n}:DEF 1,4"));
    let head = format!(":TRAC{n}:DATA 1,0,#14");
    script.bytes([head.as_bytes(), b"\x7f\xf6\x81\x0a\n"].concat(), "");
    script.lines(&format!(
        "*OPC? -> 1
         {select}
         :VOLT{n}:OFFS 0
         :VOLT{n} 0.3
         :SYST:ERR? -> 0,\"No error\"
         :VOLT{n}? -> 3.0E-01
         :VOLT{n}:OFFS? -> 0"
    ));
}

/// The rate keeps all its digits.
#[tokio::test]
async fn m8195a_plays_and_stops() {
    let script = Script::new("\n");
    let (mut awg, mut link) = script.drive(AWGS, instrument("m8195a"), &setup()).await;
    script.lines(
        r#"*IDN? -> Keysight Technologies,M8195A,DE5250000,4.0.0.0
        *OPT? -> 001,16G
        :ABOR
        :OUTP1 0
        *OPT? -> 001
        :INST:DACM? -> SING
        :OUTP1 0
        :OUTP1? -> 0
        :SYST:ERR? -> -113,"Left by someone else"
        :SYST:ERR? -> 0,"No error"
        :ROSC:SOUR? -> EXT
        :SYST:ERR? -> 0,"No error"
        :STAT:QUES:FREQ:COND? -> 1
        :SYST:ERR? -> 0,"No error"
        :ROSC:SOUR INT
        :INST:DACM SING;:TRAC1:MMOD EXT;:INST:MEM:EXT:RDIV DIV1
        :FUNC:MODE ARB
        :INIT:GATE 0
        :INIT:CONT 1
        *OPC? -> 1
        :OUTP1 0
        :SYST:ERR? -> 0,"No error"
        :OUTP1:FILT:FRAT:TYPE? -> LOWP
        :SYST:ERR? -> 0,"No error"
        :OUTP1:FILT:FRAT:TYPE ZOH
        :SYST:ERR? -> 0,"No error"
        :OUTP1:FILT:FRAT:TYPE? -> ZOH
        :OUTP1:FILT:FRAT:SCAL? -> 1.0E+00
        :SYST:ERR? -> 0,"No error"
        :INIT:CONT:ENAB? -> SELF
        :SYST:ERR? -> 0,"No error"
        :INST:DACM? -> SING
        :FREQ:RAST 64891234567"#,
    );
    upload(&script, 1, ":TRAC1:SEL 1");
    script.lines(
        r#":OUTP1 1
        :INIT:IMM
        *OPC? -> 1
        :SYST:ERR? -> 0,"No error"
        :FREQ:RAST? -> 6.4891234567E+10
        :OUTP1? -> 1
        :VOLT1? -> 0.3
        :STAT:OPER:RUN:COND? -> 1
        :FREQ:RAST? -> 6.489E+10
        :ABOR
        :OUTP1 0
        *OPT? -> 001,16G
        :INST:DACM? -> SING
        :OUTP1 0
        :OUTP1? -> 0"#,
    );
    let identity = awg.identify(&mut link).await.unwrap();
    assert_eq!(identity.serial_number, "DE5250000");
    assert_eq!(awg.inspect(&mut link).await, Ok(()));
    let program = program(64_891_234_567.0, &[1]);
    awg.play(&mut link, &program, None).await.unwrap();
    let rounded = awg.confirm(&mut link, &program).await;
    assert!(matches!(rounded, Err(Fault::Mismatch { .. })));
    awg.stop(&mut link).await.unwrap();
    script.is_over();
}

#[tokio::test]
async fn m8195a_uploads_only_the_channel_that_changed() {
    let (script, mut setup) = (Script::new("\n"), setup());
    setup.awg_channels = vec![1, 4];
    let (mut awg, mut link) = script.drive(AWGS, instrument("m8195a"), &setup).await;
    script.lines("*OPT? -> 001\n:ABOR\n:SYST:ERR? -> 0,\"No error\"");
    upload(&script, 4, ":TRAC4:SEL 1");
    script.lines(
        r#":OUTP1 1
        :OUTP4 1
        :INIT:IMM
        *OPC? -> 1
        :SYST:ERR? -> 0,"No error"
        :FREQ:RAST? -> 64000000000
        :OUTP1? -> 1
        :VOLT1? -> 0.3
        :OUTP4? -> 1
        :VOLT4? -> 0.3
        :STAT:OPER:RUN:COND? -> 9"#,
    );
    let lacking = awg.inspect(&mut link).await.unwrap_err();
    assert!(lacking.to_string().contains("uses channel 4"));
    let (loaded, next) = (program(64e9, &[1]), program(64e9, &[1, 4]));
    awg.play(&mut link, &next, Some(&loaded)).await.unwrap();
    script.is_over();
}

#[tokio::test]
async fn m8196a_has_no_memory_modes_or_segments_to_choose() {
    let script = Script::new("\n");
    let (mut awg, mut link) = script.drive(AWGS, instrument("m8196a"), &setup()).await;
    script.lines(
        r#"*IDN? -> Keysight Technologies,M8195A,DE5250000,4.0.0.0
        :ABOR
        :OUTP1 0
        *OPT? -> 001
        :INST:DACM? -> SING
        :OUTP1 0
        :OUTP1? -> 0
        :SYST:ERR? -> 0,"No error"
        :ROSC:SOUR? -> INT
        :SYST:ERR? -> 0,"No error"
        :INST:DACM SING
        :INIT:CONT 1
        *OPC? -> 1
        :OUTP1 0
        :SYST:ERR? -> 0,"No error"
        :INST:DACM? -> SING
        :FREQ:RAST 92000000000"#,
    );
    upload(&script, 1, "");
    script.lines(
        r#":OUTP1 1
        :INIT:IMM
        *OPC? -> 1
        :SYST:ERR? -> 0,"No error"
        :FREQ:RAST? -> 9.2E+10
        :OUTP1? -> 1
        :VOLT1? -> 0.3"#,
    );
    let other = awg.identify(&mut link).await;
    assert!(matches!(other, Err(Fault::WrongModel(_))));
    awg.play(&mut link, &program(92e9, &[1]), None)
        .await
        .unwrap();
    script.is_over();
}

#[tokio::test]
async fn awg70001_plays_and_stops() {
    let script = Script::new("\n");
    let (mut awg, mut link) = script.drive(AWGS, instrument("awg70001"), &setup()).await;
    script.lines(
        r#"*IDN? -> TEKTRONIX,AWG70001A,B010101,FV:6.1.0054.0
        OUTP1:STAT 0
        AWGC:STOP
        OUTP1:STAT? -> 0
        OUTP1:PATH?
        *IDN? -> TEKTRONIX,AWG70001A,B010101,FV:6.1.0054.0
        :SYST:ERR? -> -113,"Undefined header"
        :SYST:ERR? -> 0,"No error"
        CLOC:JITT 0
        :SYST:ERR? -> 0,"No error"
        CLOC:SOUR? -> INT
        :SYST:ERR? -> 0,"No error"
        OUTP:OFF? -> 1
        :SYST:ERR? -> 0,"No error"
        OUTP:OFF 0
        :SYST:ERR? -> 0,"No error"
        OUTP:OFF? -> 0
        INST:MODE AWG
        SOUR1:DAC:RES 10
        SOUR1:RMOD CONT
        CLOC:SRAT 49854000001
        *OPC? -> 1
        :SYST:ERR? -> 0,"No error"
        WLIS:LIST?;*OPC? -> "theirs,synfab";1
        WLIS:WAV:DEL "synfab"
        WLIS:WAV:NEW "synfab",4"#,
    );
    script.bytes(
        [
            &b"WLIS:WAV:DATA \"synfab\",0,4,#216"[..],
            [
                0.996_896_86_f32,
                -0.078_718_476,
                -0.996_896_86,
                0.078_718_476,
            ]
            .map(f32::to_le_bytes)
            .as_flattened(),
            b"\n",
        ]
        .concat(),
        "",
    );
    script.lines(
        r#"SOUR1:CASS:WAV "synfab"
        SOUR1:VOLT:AMPL 0.3
        *OPC? -> 1
        :SYST:ERR? -> 0,"No error"
        SOUR1:VOLT:AMPL? -> 300.0000000000E-3
        OUTP1:STAT 1
        AWGC:RUN
        *OPC? -> 1
        :SYST:ERR? -> 0,"No error"
        CLOC:SRAT? -> 49.8540000010E+9
        OUTP1:STAT? -> 1
        SOUR1:VOLT:AMPL? -> 0.3
        AWGC:RST? -> 2
        OUTP1:STAT 0
        AWGC:STOP
        OUTP1:STAT? -> 0"#,
    );
    awg.identify(&mut link).await.unwrap();
    let program = program(49_854_000_001.0, &[1]);
    awg.play(&mut link, &program, None).await.unwrap();
    awg.stop(&mut link).await.unwrap();
    script.is_over();
}
