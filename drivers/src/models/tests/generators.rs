use synfab_model::units::Volts;

use crate::device::GENERATORS;
use crate::roles::Tone;
use crate::testing::{Script, instrument, setup};

const MODES: [(&str, &str); 11] = [
    (":OUTP:MOD", "0"),
    (":FREQ:MODE", "CW"),
    (":FREQ:MULT", "+1"),
    (":FREQ:OFFS:STAT", "0"),
    (":FREQ:REF:STAT", "0"),
    (":ROSC:SOUR:AUTO", "1"),
    (":POW:ATT:AUTO", "0"),
    (":UNIT:POW", "DBM"),
    (":POW:MODE", "FIX"),
    (":POW:OFFS", "+0.00000000E+000"),
    (":POW:REF:STAT", "0"),
];

#[tokio::test]
async fn a_generator_gets_frequency_and_attenuator_once_and_is_switched_on_last() {
    for (model, named, cap) in [
        (
            "n5183",
            "N5183B",
            ":POW:USER:MAX 3.07\n:POW:USER:ENAB 1\nok",
        ),
        ("e8257d", "E8257D", ""),
    ] {
        let script = Script::new("\n");
        let (mut generator, mut link) = script.drive(GENERATORS, instrument(model), &setup()).await;
        script.lines(&format!(
            "*IDN? -> Agilent Technologies, {named}, MY1, B.01.96"
        ));
        assert_eq!(
            generator.identify(&mut link).await.unwrap().serial_number,
            "MY1"
        );
        for is_first in [true, false] {
            let known = if is_first { "ok" } else { "" };
            script.scpi("ok\n*ESR? -> +0");
            for (header, value) in MODES {
                script.scpi(&format!("{header}? -> {value}\n{known}"));
            }
            script.scpi(cap).scpi(match is_first {
                true => {
                    ":FREQ? -> +4.0000000000000E+10
                    :FREQ? MAX -> +4.0000000000000E+10
                    :FREQ 20020000000
                    :POW:ATT? -> +1.15000000E+002
                    :OUTP 0
                    :OUTP? -> 0
                    :POW:ATT 10
                    :POW:ATT? -> +1.00000000E+001"
                }
                false => ":FREQ? -> +2.0020000000000E+10\n:POW:ATT? -> +1.00000000E+001",
            });
            script.scpi(&format!(
                ":POW -10.00
                :PHAS -1.0000
                *OPC? -> 1
                ok
                :POW? -> -1.00000000E+001
                :OUTP 1
                *ESR? -> +0
                :OUTP? -> 1
                :FREQ? -> +2.0020000000000E+10
                :POW? -> -1.00000000E+001
                :PHAS? -> -1.00000000E+000
                :STAT:QUES:POW:COND? -> +0
                {known}"
            ));
            let tone = Tone {
                hertz: 20.02e9,
                volts: Volts(0.1),
                phase_rad: 1.0,
            };
            generator.play(&mut link, tone).await.unwrap();
            assert_eq!(generator.phase_slips(), 2);
        }
        script.scpi(":ROSC:SOUR? -> EXT\n:STAT:QUES:FREQ:COND? -> +2\nok");
        assert!(!generator.is_locked(&mut link).await.unwrap());
        script.is_over();
    }
}
