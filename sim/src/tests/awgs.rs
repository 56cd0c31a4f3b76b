//! The three AWGs.

use std::f64::consts::TAU;

use super::*;

/// A cosine of full scale.
fn cosine(cycles: usize, samples: usize) -> impl Iterator<Item = f64> {
    (0..samples).map(move |n| (TAU * (cycles * n) as f64 / samples as f64).cos())
}

fn bytes(samples: impl Iterator<Item = f64>) -> Vec<u8> {
    samples.map(|x| (127.0 * x).round() as i8 as u8).collect()
}

/// The first tone's frequency, and its peak at the AWG.
fn first_tone(bench: &SimBench) -> Option<(f64, f64)> {
    let drive = bench.oracle().delivered_drive(0)?;
    let gain = bench.oracle().truth().rings[0].j_ghz_per_v[0];
    Some((drive.spacing_ghz, drive.j_ghz[0] / gain))
}

#[test]
fn an_m8195a_plays_what_it_was_sent_while_it_runs_and_is_on() {
    let bench = bench(1);
    let mut awg = bench.client(Role::Awg);
    awg.set(":FREQ:RAST 64.1E9;:VOLT1 0.2;:TRAC:DEF 1,2560");
    let upload = with_block(":TRAC:DATA 1,0,", &bytes(cosine(401, 2560)));
    near(bench.timed(|| awg.set(upload)), 1.0, 1e-6);
    awg.set(":INIT:IMM");
    assert_eq!(first_tone(&bench), None);
    awg.set(":OUTP1 ON");
    let (frequency_ghz, volts) = first_tone(&bench).unwrap();
    near(frequency_ghz, 64.1 * 401.0 / 2560.0, 1e-9);
    near(volts, 0.1, 1e-4);
    awg.refuses(&[(":FREQ:RAST 60E9", -221), (":TRAC:DEL:ALL", -221)]);
    assert!(!bench.watchdog().rf_off);
    awg.set(":ABOR");
    assert_eq!(first_tone(&bench), None);
    assert!(bench.watchdog().rf_off && bench.watchdog().rf_peak_v == 0.1);
}

#[test]
fn an_m8195a_keeps_to_its_rates_lengths_and_modes() {
    let mut awg = bench(1).client(Role::Awg);
    awg.refuses(&[
        (":FREQ:RAST 53E9", -222),
        (":FREQ:RAST 65.1E9", -222),
        (":VOLT 0.07", -222),
        (":VOLT 1.1", -222),
        (":INIT:IMM", -221),
        (":TRAC:DEF 1,1024", -222),
        (":TRAC:DEF 1,1408", -222),
        (":TRAC:DEF 0,1280", -222),
        (":TRAC4:DEF 1,1280", -221),
        (":TRAC:SEL 1", -222),
        (":INST:DACM DUAL;:TRAC4:MMOD EXT", -221),
        (":INST:DACM DUAL;:TRAC4:MMOD EXT;:INST:MEM:EXT:RDIV DIV2", 0),
        (":TRAC2:DEF 1,1280", -221),
        (":TRAC4:MMOD INT;:TRAC4:DEF 2,128", -222),
        (":TRAC4:DEF 1,262272", -222),
        (":TRAC4:DEF 1,128", 0),
        (":TRAC4:DEF 1,128", -221),
    ]);
    assert_eq!(awg.error(with_block(":TRAC4:DATA 1,0,", &[0; 256])), -223);
    assert_eq!(awg.error(with_block(":TRAC4:DATA 1,1,", &[0; 64])), -222);
}

#[test]
fn an_m8196a_has_other_rates_and_no_extended_memory() {
    let mut awg = bench_of(Role::Awg, unit("m8196a")).client(Role::Awg);
    awg.refuses(&[
        (":FREQ:RAST 65E9", -222),
        (":FREQ:RAST 93.4E9", 0),
        (":TRAC:MMOD INT", -113),
        (":INST:DACM DCD", -224),
        (":TRAC:DEF 2,128", -222),
        (":TRAC:DEF 1,524288", 0),
    ]);
}

#[test]
fn an_awg70001_is_strict_and_stops_when_its_waveform_is_deleted() {
    let bench = bench_of(Role::Awg, unit("awg70001"));
    let mut awg = bench.client(Role::Awg);
    awg.refuses(&[
        (":CLOC:SRAT 51E9", -222),
        (":SOUR1:VOLT 0.6", -222),
        (":OUTP2 1", -114),
        (":AWGC:RUN", -221),
        (":SOUR1:CASS:WAV \"w\"", -224),
        (":WLIS:WAV:NEW \"w\",4798", -222),
        (":WLIS:WAV:NEW \"w\",4801", -222),
        (":WLIS:WAV:NEW \"w\",5000", 0),
    ]);
    let upload = |count: usize, scale: f64| {
        let floats = cosine(1001, 5000).flat_map(|x| ((scale * x) as f32).to_le_bytes());
        let head = format!(":WLIS:WAV:DATA \"w\",0,{count},");
        with_block(&head, &Vec::from_iter(floats))
    };
    assert_eq!(awg.error(upload(4999, 1.0)), -161);
    awg.ask(upload(5000, 1.01));
    let error = awg.ask(":SYST:ERR?");
    assert!(
        error.starts_with("-222") && error.ends_with("\r\n\""),
        "{error}"
    );
    awg.set(upload(5000, 0.5));
    awg.set(":SOUR1:CASS:WAV \"w\";:OUTP1 1;:AWGC:RUN");
    let (frequency_ghz, volts) = first_tone(&bench).unwrap();
    near(frequency_ghz, 10.01, 1e-9);
    near(volts, 0.125, 1e-4);
    awg.set(":WLIS:WAV:DEL ALL");
    assert_eq!(awg.ask(":AWGC:RST?;:OUTP1?"), "0;0");
    assert_eq!(first_tone(&bench), None);
}
