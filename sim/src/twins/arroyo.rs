//! Arroyo 5305 TECSource. It is found holding 25 °C; its temperature does not act on the optics.

use super::{Dice, Then, Twin, decimal, rounded};
use crate::defect::Defect;
use crate::lab::Lab;

const LONGEST_LINE: usize = 128;
const ROOM_C: f64 = 23.0;
const RUNAWAY_C: f64 = 45.0;
const TIME_CONSTANT_S: f64 = 5.0;
/// A loop that rings: this damping overshoots by 16 %.
const DAMPING: f64 = 0.5;
const RINGING_RAD_PER_S: f64 = 0.15;
/// What a question costs, so that a client that polls without pause still gets on.
const COMMAND_S: f64 = 0.001;

type Code = (u16, &'static str);
const TOO_LONG: Code = (102, "Message too long");
const UNKNOWN_PATH: Code = (123, "Path not found");
const DATA_MISMATCH: Code = (124, "Data mismatch");
const WRONG_COUNT: Code = (126, "Too few or too many elements");
const OUT_OF_RANGE: Code = (201, "Data out of range");
const TEMPERATURE_LIMIT: Code = (407, "Temperature limit, output turned off");
const SENSOR_CHANGE: Code = (409, "Sensor change, output off");
const MODE_CHANGE: Code = (435, "Mode change");
const RUNAWAY: Code = (439, "Thermal runaway");

pub struct Arroyo {
    set_c: f64,
    limits_c: [f64; 2],
    limit_a: f64,
    /// Degrees, and seconds.
    tolerance: [f64; 2],
    /// `T`, or `ITE` for a constant current, which is zero here.
    mode: &'static str,
    sensor: u8,
    overshoots: bool,
    rate_c_per_s: f64,
    on: bool,
    alarmed: bool,
    temperature_c: f64,
    updated_s: f64,
    errors: Vec<Code>,
}

/// A damped oscillator's displacement and rate, `seconds` after it had these.
fn ring_down(x: f64, rate: f64, seconds: f64) -> (f64, f64) {
    let decay = DAMPING * RINGING_RAD_PER_S;
    let turning = RINGING_RAD_PER_S * (1.0 - DAMPING * DAMPING).sqrt();
    let ((sin, cos), fade) = ((turning * seconds).sin_cos(), (-decay * seconds).exp());
    let y = (rate + decay * x) / turning;
    let now = fade * (x * cos + y * sin);
    (now, fade * turning * (y * cos - x * sin) - decay * now)
}

impl Arroyo {
    pub fn new(lab: &Lab) -> Self {
        Self {
            set_c: 25.0,
            limits_c: [10.0, 50.0],
            limit_a: 1.0,
            tolerance: [0.1, 1.0],
            mode: "T",
            sensor: 1,
            overshoots: lab.has(Defect::TecOvershoot),
            rate_c_per_s: 0.0,
            on: true,
            alarmed: false,
            temperature_c: 25.0,
            updated_s: lab.now_s(),
            errors: Vec::new(),
        }
    }

    fn raise(&mut self, code: Code) {
        if self.errors.len() < 10 {
            self.errors.push(code);
        }
    }

    fn catch_up(&mut self, lab: &Lab) {
        let now_s = lab.now_s();
        let due = |d: &Defect| matches!(d, Defect::TecAlarm(s) if now_s >= lab.started_s + s);
        self.alarmed = lab.defects.iter().any(due);
        if self.alarmed && std::mem::take(&mut self.on) {
            self.raise(RUNAWAY);
        }
        let regulates = self.on && self.mode == "T";
        let target_c = match (self.alarmed, regulates) {
            (true, _) => RUNAWAY_C,
            (false, true) => self.set_c,
            (false, false) => ROOM_C,
        };
        let (error_c, elapsed_s) = (self.temperature_c - target_c, now_s - self.updated_s);
        let (error_c, rate) = match (lab.settles_at_once, self.overshoots && regulates) {
            (true, _) => (0.0, 0.0),
            (false, true) => ring_down(error_c, self.rate_c_per_s, elapsed_s),
            (false, false) => (error_c * (-elapsed_s / TIME_CONSTANT_S).exp(), 0.0),
        };
        (self.temperature_c, self.rate_c_per_s) = (target_c + error_c, rate);
        self.updated_s = now_s;
    }

    /// A change of mode or sensor cuts a live output.
    fn cut_if(&mut self, changed: bool, code: Code) {
        if changed && std::mem::take(&mut self.on) {
            self.raise(code);
        }
    }

    fn condition(&self) -> u16 {
        let strays = (self.temperature_c - self.set_c).abs() > self.tolerance[0];
        let bits = [
            (8, self.temperature_c > self.limits_c[1]),
            (16, self.temperature_c < self.limits_c[0]),
            (512, self.on && self.mode == "T" && strays),
            (1024, self.on),
            (4096, self.alarmed),
        ];
        bits.iter().filter(|bit| bit.1).map(|bit| bit.0).sum()
    }

    fn take_errors(&mut self, describe: fn(Code) -> String) -> String {
        if self.errors.is_empty() {
            return describe((0, "No error"));
        }
        let errors: Vec<_> = self.errors.drain(..).map(describe).collect();
        errors.join(",")
    }

    fn tell(&mut self, path: &str, lab: &mut Lab) -> Result<String, Code> {
        Ok(match path {
            "*IDN" => "Arroyo 5305 SIM005305 3.17 1".to_owned(),
            "*OPC" => {
                while self.condition() & 512 != 0 {
                    lab.clock.advance(1.0);
                    self.catch_up(lab);
                }
                "1".to_owned()
            }
            "TEC:MODE" => self.mode.to_owned(),
            "TEC:SEN" => self.sensor.to_string(),
            "TEC:T" => format!("{:.2}", self.temperature_c + lab.noise(0.002)),
            "TEC:SET:T" => format!("{:.2}", self.set_c),
            "TEC:OUT" => u8::from(self.on).to_string(),
            "TEC:LIM:TLO" => format!("{:.2}", self.limits_c[0]),
            "TEC:LIM:THI" => format!("{:.2}", self.limits_c[1]),
            "TEC:LIM:ITE" => format!("{:.2}", self.limit_a),
            "TEC:ITE" => format!("{:.2}", f64::from(self.on) * 0.03 * (ROOM_C - self.set_c)),
            "TEC:TOL" => format!("{:.2},{:.1}", self.tolerance[0], self.tolerance[1]),
            "TEC:COND" => self.condition().to_string(),
            "ERR" => self.take_errors(|(code, _)| code.to_string()),
            "ERRSTR" => self.take_errors(|(code, text)| format!("{code},\"{text}\"")),
            _ => return Err(UNKNOWN_PATH),
        })
    }

    fn set(&mut self, path: &str, arguments: &str) -> Result<(), Code> {
        let given = arguments.split(',').filter(|text| !text.trim().is_empty());
        let values: Vec<_> = given
            .map(decimal)
            .collect::<Option<_>>()
            .ok_or(DATA_MISMATCH)?;
        let within = |value: f64, least: f64, most: f64| {
            ((least..=most)
                .contains(&value)
                .then(|| rounded(value, 0.01)))
            .ok_or(OUT_OF_RANGE)
        };
        match (path, &values[..]) {
            ("*CLS", []) => self.errors.clear(),
            ("TEC:MODE:T" | "TEC:MODE:ITE", []) => {
                let mode = if path == "TEC:MODE:T" { "T" } else { "ITE" };
                self.cut_if(mode != self.mode, MODE_CHANGE);
                self.mode = mode;
            }
            ("TEC:SEN", &[number]) => {
                let sensor = within(number, 1.0, 7.0)? as u8;
                self.cut_if(sensor != self.sensor, SENSOR_CHANGE);
                self.sensor = sensor;
            }
            ("TEC:T", &[c]) => self.set_c = within(c, self.limits_c[0], self.limits_c[1])?,
            ("TEC:OUT", &[on]) => self.on = within(on, 0.0, 1.0)? != 0.0,
            ("TEC:LIM:TLO", &[c]) => self.limits_c[0] = within(c, -99.0, 250.0)?,
            ("TEC:LIM:THI", &[c]) => self.limits_c[1] = within(c, -99.0, 250.0)?,
            ("TEC:LIM:ITE", &[a]) => self.limit_a = within(a, 0.0, 5.0)?,
            ("TEC:TOL", &[c, s]) => {
                self.tolerance = [within(c, 0.01, 10.0)?, within(s, 0.1, 50.0)?]
            }
            ("*CLS" | "TEC:MODE:T" | "TEC:T" | "TEC:OUT" | "TEC:TOL", _)
            | ("TEC:LIM:TLO" | "TEC:LIM:THI" | "TEC:LIM:ITE", _) => return Err(WRONG_COUNT),
            _ => return Err(UNKNOWN_PATH),
        }
        Ok(())
    }
}

impl Twin for Arroyo {
    fn frame(&self, input: &[u8]) -> Option<usize> {
        let end = input.iter().position(|byte| b"\r\n".contains(byte));
        end.map(|at| at + 1)
    }

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then {
        let line = String::from_utf8_lossy(message).trim().to_ascii_uppercase();
        if line.is_empty() {
            return Then::Listen;
        }
        lab.clock.advance(COMMAND_S);
        self.catch_up(lab);
        let (path, arguments) = line.split_once(' ').unwrap_or((&line, ""));
        let done = match line.strip_suffix('?') {
            _ if line.len() > LONGEST_LINE => Err(TOO_LONG),
            Some(path) => {
                (self.tell(path, lab)).map(|text| reply.extend(text.bytes().chain(*b"\r\n")))
            }
            None => self.set(path, arguments),
        };
        done.unwrap_or_else(|code| self.raise(code));
        Then::Listen
    }

    fn leave_untidy(&mut self, dice: &mut Dice, _: &mut Lab) {
        self.overshoots |= dice.chance(0.5);
        self.mode = dice.pick(&["T", "T", "ITE"]);
        self.on = dice.chance(0.6);
        self.set_c = rounded(dice.between(18.0..35.0), 0.01);
        self.temperature_c = if self.on { self.set_c } else { ROOM_C };
        self.limit_a = dice.pick(&[0.5, 1.0, 5.0]);
        self.errors = vec![UNKNOWN_PATH; dice.pick(&[0, 2])];
        // The output was cut once, and its user switched it on again.
        if self.on && dice.chance(0.5) {
            self.raise(TEMPERATURE_LIMIT);
        }
    }

    fn complain(&mut self, _: usize, _: &mut Vec<u8>) {
        self.raise(UNKNOWN_PATH);
    }

    fn rebooted(&mut self, _: &mut Vec<u8>) {
        self.on = false;
    }
}
