//! WaveAnalyzer 1500S, which scans without pause and speaks HTTP.

use std::ops::RangeInclusive;

use serde_json::{Value, json};

use super::spectrum::Detector;
use super::{Dice, Then, Twin};
use crate::chip::decibels;
use crate::lab::Lab;

const RANGE_MHZ: RangeInclusive<i64> = 191_150_000..=196_350_000;
const RESOLUTION_MHZ: f64 = 150.0;
const DIAL_ERROR_MHZ: f64 = 500.0;
/// A client must see two scans end, so a fresh trace costs about what a grating's sweep does.
const SCAN_S: f64 = 0.5;
const HEADER_BYTES: usize = 1000;
const TAGS: [&str; 4] = ["Normal", "HighSens", "Normal20MHz", "HighSens20MHz"];

pub struct WaveAnalyzer {
    start_mhz: i64,
    stop_mhz: i64,
    tag: &'static str,
    /// When the scan was last set, and how many scans had ended by then.
    since: (f64, u64),
    /// The last trace that was sent, in mW.
    last_mw: Vec<f64>,
}

impl WaveAnalyzer {
    pub fn new(lab: &Lab) -> Self {
        Self {
            start_mhz: *RANGE_MHZ.start(),
            stop_mhz: *RANGE_MHZ.end(),
            tag: TAGS[0],
            since: (lab.now_s(), 0),
            last_mw: Vec::new(),
        }
    }

    /// The scans that have ended under the present settings.
    fn scans(&self, lab: &Lab) -> u64 {
        ((lab.now_s() - self.since.0) / SCAN_S + 1e-6) as u64
    }

    fn scan_id(&self, lab: &Lab) -> Value {
        match self.scans(lab) {
            0 => json!(-1),
            scans => json!(self.since.1 + scans),
        }
    }

    fn configure(&mut self, centre: &str, span: &str, tag: &str, lab: &Lab) -> Option<()> {
        let [centre, span] = [centre, span].map(|mhz| mhz.parse::<i32>().ok().map(i64::from));
        let ends = match (centre?, span?) {
            (_, -1) => (*RANGE_MHZ.start(), *RANGE_MHZ.end()),
            (centre, span) => (centre - span / 2, centre - span / 2 + span),
        };
        let fits = ends.0 < ends.1 && RANGE_MHZ.contains(&ends.0) && RANGE_MHZ.contains(&ends.1);
        self.tag = TAGS.into_iter().find(|&known| fits && known == tag)?;
        (self.start_mhz, self.stop_mhz) = ends;
        self.since = (lab.now_s(), self.since.1 + self.scans(lab));
        self.last_mw.clear();
        Some(())
    }

    /// A scan that began before the light last changed still shows the old light.
    fn trace(&mut self, lab: &mut Lab) -> Vec<(i32, f64)> {
        let Some(earlier) = self.scans(lab).checked_sub(1) else {
            return Vec::new();
        };
        let step_mhz = if self.tag.ends_with("20MHz") { 20 } else { 100 };
        let axis = (self.start_mhz..=self.stop_mhz).step_by(step_mhz);
        let axis_mhz: Vec<_> = axis.map(|mhz| mhz as f64).collect();
        if self.since.0 + earlier as f64 * SCAN_S + 1e-6 >= lab.changed_s {
            let gain_db = if self.tag.starts_with("HighSens") {
                20.0
            } else {
                0.0
            };
            let detector = Detector {
                floor_dbm: -62.0 - gain_db,
                ceiling_dbm: 23.0 - gain_db,
                averages: 1,
            };
            let error_mhz = DIAL_ERROR_MHZ * lab.chip.analyser_error;
            let place = |frequency_ghz| frequency_ghz * 1e3 + error_mhz;
            self.last_mw = detector.sweep_mw(lab, &axis_mhz, RESOLUTION_MHZ, place);
        }
        self.last_mw.resize(axis_mhz.len(), 0.0);
        let points = axis_mhz.iter().zip(&self.last_mw);
        points
            .map(|(&mhz, &mw)| (mhz as i32, mw.max(1e-12)))
            .collect()
    }

    fn records(&mut self, lab: &mut Lab, encode: fn(f64) -> [u8; 4]) -> Vec<u8> {
        let mut body = json!({"id": self.scan_id(lab)}).to_string().into_bytes();
        body.resize(HEADER_BYTES, 0);
        for (mhz, mw) in self.trace(lab) {
            let half = encode(mw / 2.0);
            body.extend([mhz.to_le_bytes(), encode(mw), half, half, [0; 4]].as_flattened());
        }
        body
    }

    fn get(&mut self, target: &str, lab: &mut Lab) -> Option<Vec<u8>> {
        let path = target.strip_prefix("/wanl/")?.split('?').next()?;
        let rc = |accepted: Option<()>| json!({"rc": if accepted.is_some() { 0 } else { -1 }});
        let document = match path.split('/').collect::<Vec<_>>()[..] {
            ["info"] => {
                json!({"model": "1500S", "sno": "SIM001500", "version": "1.0", "vendo": "Finisar"})
            }
            ["scan", "info" | "status"] => {
                let next_s = lab.begin(SCAN_S);
                lab.poll(next_s);
                json!({
                    "scanid": self.scan_id(lab),
                    "center": (self.start_mhz + self.stop_mhz + 1) / 2,
                    "span": self.stop_mhz - self.start_mhz,
                    "startfreq": self.start_mhz,
                    "stopfreq": self.stop_mhz,
                    "port": self.tag.trim_end_matches("20MHz"),
                })
            }
            ["scan", centre, span] => rc(self.configure(centre, span, self.tag, lab)),
            ["scan", centre, span, tag] => rc(self.configure(centre, span, tag, lab)),
            ["data", "json"] => {
                let row = |(mhz, mw)| [mhz, millidbm(mw), millidbm(mw / 2.0), millidbm(mw / 2.0)];
                let rows: Vec<_> = self.trace(lab).into_iter().map(row).collect();
                json!({"id": self.scan_id(lab), "data": rows})
            }
            ["data", "bin"] => return Some(self.records(lab, |mw| millidbm(mw).to_le_bytes())),
            ["lineardata", "bin"] => {
                return Some(self.records(lab, |mw| (mw as f32).to_le_bytes()));
            }
            _ => return None,
        };
        Some(document.to_string().into_bytes())
    }
}

fn millidbm(power_mw: f64) -> i32 {
    (1e3 * decibels(power_mw)).round() as i32
}

impl Twin for WaveAnalyzer {
    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        self.since.1 = dice.between(0.0..1e5) as u64;
        self.configure("192000000", "50000", dice.pick(&TAGS), lab);
    }

    fn frame(&self, input: &[u8]) -> Option<usize> {
        let mut headers = [httparse::EMPTY_HEADER; 64];
        match httparse::Request::new(&mut headers).parse(input) {
            Ok(httparse::Status::Complete(length)) => Some(length),
            Ok(httparse::Status::Partial) => None,
            Err(_) => Some(input.len()),
        }
    }

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then {
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        let parsed = request.parse(message).is_ok();
        let (status, body) = match (request.method, request.path) {
            (Some("GET"), Some(target)) if parsed => match self.get(target, lab) {
                Some(body) => ("200 OK", body),
                None => ("404 Not Found", Vec::new()),
            },
            _ => ("400 Bad Request", Vec::new()),
        };
        let closes = |header: &httparse::Header| {
            header.name.eq_ignore_ascii_case("connection")
                && header.value.eq_ignore_ascii_case(b"close")
        };
        let stays = parsed && request.version == Some(1) && !request.headers.iter().any(closes);
        let length = body.len();
        reply.extend(format!("HTTP/1.1 {status}\r\nContent-Length: {length}\r\n\r\n").bytes());
        reply.extend(body);
        if stays { Then::Listen } else { Then::HangUp }
    }
}
