//! What every SCPI twin accepts and refuses, and that no bytes can bring a twin down.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn short_long_and_compound_forms_are_one_command() {
    let mut meter = bench(1).client(Role::Meter);
    meter.set("sense2:power:wavelength 1.31um;atime 20 ms");
    assert_eq!(
        meter.ask(":SENS2:POW:WAV?;ATIM?;:SENS:POW:WAV?"),
        "+1.31000000E-006;+2.00000000E-002;+1.55000000E-006"
    );
}

#[test]
fn each_mistake_has_its_code_and_changes_nothing() {
    let mut meter = bench(1).client(Role::Meter);
    meter.refuses(&[
        (":SENS:POWE:WAV 1300NM", -113),
        (":SENS9:POW:WAV 1300NM", -114),
        (":SENS:POW:WAV", -109),
        (":SENS:POW:WAV 1300NM,2", -108),
        (":SENS:POW:WAV 1300HZ", -131),
        (":SENS:POW:WAV 1300", -222),
        (":SENS:POW:WAV \"1300NM\"", -104),
        (":SENS:POW:UNIT VOLT", -224),
        (":READ:POW:ALL:CSV?", -113),
    ]);
    assert_eq!(meter.number(":SENS:POW:WAV?"), 1550e-9);
}

#[test]
fn the_error_queue_overflows_at_30_and_is_cleared() {
    let mut awg = bench(1).client(Role::Awg);
    (0..40).for_each(|_| drop(awg.ask("NONSENSE")));
    let errors = Vec::from_iter((0..31).map(|_| awg.ask(":SYST:ERR?")));
    assert_eq!(errors[28], "-113,\"Undefined header\"");
    assert_eq!(errors[29..], ["-350,\"Queue overflow\"", "0,\"No error\""]);
    awg.ask("NONSENSE");
    awg.set("*CLS");
}

#[test]
fn a_message_may_come_a_byte_at_a_time() {
    let mut awg = bench(1).client(Role::Awg);
    awg.set(":TRAC:DEF 1,1280");
    for byte in with_block(":TRAC:DATA 1,0,", &[b'\n'; 1280]) {
        awg.link.send(&[byte]).unwrap();
    }
    awg.set("");
    assert_eq!(awg.ask(":TRAC:DATA? 1,1278,2"), "10,10");
}

/// Every model that a profile can name, in a role that it can play.
fn twins() -> impl Iterator<Item = (Role, Instrument)> {
    synfab_drivers::MODELS.iter().map(|model| {
        let all = layout().instruments;
        let role = all
            .iter()
            .map(|(role, _)| role)
            .find(|&role| model.can_play(role));
        (
            role.unwrap(),
            unit(model.name).with("dialect", "codes").with("slot", 1),
        )
    })
}

/// The start of some twin's command, with arguments that are nearly right.
const NEAR_MISS: &str = "(:TRAC[0-9]?:(DEF|DATA|DATA\\?|SEL|Y\\?) |:SENS:WAV:(STAR|STOP|SPAN) |\
    :SENS:SWE:(STEP|POIN) |:INIT|:INIT:IMM|:WLIS:WAV:(NEW|DATA) \"a\",|:WAV |:POW |:FREQ |:ROUT A,|\
    V[0-9]{0,2}=|VVEC[0-9]{0,2}=|I1=|CH:[0-9-]{1,3}:(VOLT|CUR|SVR):|TEC:T |\\*OPC\\?)\
    ((0|1|-1|1280|1e-9|1e999|MAX|TRA|#0|#13abc|#9999|\"|[0-9]{1,25}),?){0,4}";

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_input_makes_a_twin_panic_or_spoils_the_light(
        messages in prop::collection::vec(
            prop_oneof![
                4 => NEAR_MISS.prop_map(String::into_bytes),
                1 => prop::collection::vec(any::<u8>(), 0..40),
            ],
            1..20,
        ),
    ) {
        for (role, model) in twins() {
            let bench = bench_of(role, model.clone());
            for message in &messages {
                bench.client(role).pieces(message);
            }
            bench.light(CENTRE_GHZ);
            let light_mw = bench.room().lab.at_meter_mw();
            prop_assert!(light_mw.iter().all(|mw| (0.0..1.0).contains(mw)), "{model:?}");
        }
    }
}
