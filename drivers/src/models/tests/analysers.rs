use proptest::prelude::*;
use synfab_model::units::{Gigahertz, Nanometres};

use crate::device::ANALYSERS;
use crate::error::Fault;
use crate::models::{http, waveanalyzer};
use crate::setup::Instrument;
use crate::testing::{Script, block, instrument, seeded, setup};

const IDENTITY: &str = "*IDN? -> YOKOGAWA,AQ6370D,90Y403996,02.08";

#[tokio::test]
async fn aq6370_logs_in_on_a_socket_and_not_on_gpib() {
    let script = Script::new("\r\n");
    let named = instrument("aq6370")
        .with("user", "lab")
        .with("password_env", "OSA_PASSWORD");
    let on_gpib = Instrument {
        address: "GPIB0::1::INSTR".into(),
        ..instrument("aq6370")
    };
    script.lines("OPEN \"anonymous\" -> AUTHENTICATE CRAM-MD5.");
    script.bytes(" \r\n", "ready\r\n").lines(IDENTITY);
    script.lines("OPEN \"lab\" -> AUTHENTICATE CRAM-MD5.\n1234 -> READY");
    script.lines(IDENTITY).lines(IDENTITY);
    for instrument in [instrument("aq6370"), named, on_gpib] {
        let (mut osa, mut link) = script.drive(ANALYSERS, instrument, &setup()).await;
        osa.log_in(&mut link).await.unwrap();
        let identity = osa.identify(&mut link).await.unwrap();
        assert_eq!(identity.serial_number, "90Y403996");
    }
    script.is_over();
}

#[tokio::test]
async fn aq6370_sweeps_and_refuses_a_trace_of_another_range() {
    let script = Script::new("\r\n");
    let (mut osa, mut link) = script
        .drive(ANALYSERS, instrument("aq6370"), &setup())
        .await;
    script.lines(
        "CFORM1
         *CLS
         :SYST:ERR? -> 0
         :ABOR
         :UNIT:X WAV
         :SENS:CORR:RVEL:MED VAC
         :SENS:BAND:RES 0.02NM
         :SENS:SENS MID
         :SENS:AVER:COUN 1
         :DISP:TRAC:Y1:SPAC LOG
         :DISP:TRAC:Y1:UNIT DBM
         :TRAC:ACT TRA
         :TRAC:ATTR:TRA WRIT
         :FORM:DATA REAL,64
         :INIT:SMOD 1
         :SYST:ERR? -> 0",
    );
    let neutral = ":SENS:CORR:LEV:SHIF? -> +0.00000000E+000
         :SENS:CORR:WAV:SHIF? -> +0.00000000E+000
         :SENS:WAV:SRAN? -> 0
         :TRIG:INP? -> 0
         :TRIG:STAT? -> 0
         :SENS:SWE:SPE? -> 0
         :SENS:CHOP? -> 0
         :DISP:TRAC:Y:NMAS? -> -9.99000000E+002\n";
    script.lines(&neutral.replace('\n', "\n:SYST:ERR? -> 0\n"));
    let axis = |query: &str, value: &dyn Fn(f64) -> f64| {
        let data = block((0..101).flat_map(|k| value(k.into()).to_le_bytes()));
        script.bytes(format!("{query}\r\n"), [&data[..], b"\r\n"].concat());
    };
    let sweep = |first_nm: f64| {
        script.lines(
            ":SENS:WAV:CENT 1550.116NM
             :SENS:WAV:SPAN 0.2NM
             :SENS:SWE:POIN 101
             :SYST:ERR? -> 0
             *CLS
             :INIT
             :STAT:OPER:EVEN? -> 12
             :STAT:OPER:EVEN? -> 13",
        );
        axis(":TRAC:X? TRA", &|k| (first_nm + 0.002 * k) * 1e-9);
    };
    sweep(1550.016);
    axis(":TRAC:Y? TRA", &|k| if k == 0.0 { -210.0 } else { -k });
    script.lines(
        ":SENS:BAND:RES? -> +2.00000000E-011
         :SENS:SENS? -> 2
         :SENS:CORR:RVEL:MED? -> 1
         :DISP:TRAC:Y1:SPAC? -> 0
         :DISP:TRAC:Y1:UNIT? -> 0",
    );
    script.lines(neutral);
    sweep(1549.9);

    osa.prepare(&mut link).await.unwrap();
    let (start, stop) = (Gigahertz(193_395.0), Gigahertz(193_405.0));
    let spectrum = osa.sweep(&mut link, start, stop).await.unwrap();
    let longest = Gigahertz::from(Nanometres(1550.216));
    assert!((spectrum.frequency_ghz[0] - longest.0).abs() < 1e-6);
    assert!((spectrum.power_mw[90] - 0.1).abs() < 1e-12);
    assert_eq!(spectrum.power_mw[100], 0.0);
    let other = osa.sweep(&mut link, start, stop).await;
    assert!(matches!(other, Err(Fault::Mismatch { .. })));
    script.is_over();
}

fn scan_data(id: i64, records: &[(i32, f32)]) -> Vec<u8> {
    let mut body = format!("{{\"id\":{id}}}").into_bytes();
    body.resize(1000, 0);
    for (megahertz, milliwatts) in records {
        body.extend(megahertz.to_le_bytes());
        body.extend(milliwatts.to_le_bytes());
        body.extend([0; 12]);
    }
    body
}

#[tokio::test]
async fn waveanalyzer_waits_for_the_second_new_scan() {
    let script = Script::new("\r\n");
    let model = instrument("waveanalyzer1500s").with("input", "high_sens");
    let (mut osa, mut link) = script.drive(ANALYSERS, model, &setup()).await;
    let get = |path: &str, body: &[u8]| {
        let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body.len());
        let request = format!("GET {path} HTTP/1.0\r\nHost: bench.invalid:1\r\n\r\n");
        script.bytes(request, [head.as_bytes(), body].concat());
    };
    let scan = |id: i64| {
        let body = format!(r#"{{"scanid":{id},"center":193400000,"span":2400,"port":"HighSens"}}"#);
        get("/wanl/scan/info", body.as_bytes());
    };
    get(
        "/wanl/info",
        br#"{"model":"1500S","sno":"WA000123","version":"1.02"}"#,
    );
    get("/wanl/scan/193400000/2400/HighSens20MHz", br#"{"rc":0}"#);
    [7, -1, 8, 9].into_iter().for_each(scan);
    let records = [(193_398_800, 0.5), (193_401_200, -1e-9)];
    get("/wanl/lineardata/bin", &scan_data(9, &records));
    scan(9);
    // The same range is not set again.
    [-1, 11, 12].into_iter().for_each(scan);
    get("/wanl/lineardata/bin", &scan_data(12, &records));
    scan(12);

    assert_eq!(
        osa.identify(&mut link).await.unwrap().serial_number,
        "WA000123"
    );
    assert_eq!(osa.saturation().0, 3.0);
    for _ in 0..2 {
        let sweep = osa.sweep(&mut link, Gigahertz(193_399.0), Gigahertz(193_401.0));
        let spectrum = sweep.await.unwrap();
        assert_eq!(spectrum.frequency_ghz, [193_398.8, 193_401.2]);
        assert_eq!(spectrum.power_mw, [0.5, 0.0]);
    }
    script.is_over();
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_scan_is_ordered_and_finite_or_refused(
        records in prop::collection::vec((any::<i32>(), prop::num::f32::ANY), 0..4),
        cut in 0..3usize,
    ) {
        let body = scan_data(1, &records);
        let body = &body[..body.len() - cut];
        if let Some((_, spectrum)) = waveanalyzer::trace(body) {
            prop_assert_eq!((cut, spectrum.power_mw.len()), (0, records.len()));
            prop_assert!(spectrum.frequency_ghz.is_sorted());
            prop_assert!(spectrum.power_mw.iter().all(|mw| mw.is_finite() && *mw >= 0.0));
        }
        prop_assert!(http::parse(body).is_err());
    }
}
