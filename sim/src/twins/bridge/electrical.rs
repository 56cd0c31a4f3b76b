//! The sources of tones, the heater driver and the TEC behind a simulated bridge.

use std::f64::consts::TAU;

use num_complex::Complex64;
use serde_json::{Value, json};

use super::{Arguments, Called, Served};
use crate::chip::ORDERS;
use crate::defect::Defect;
use crate::lab::{AWG_CHANNELS, Lab};
use crate::tones::Tones;
use crate::twins::synthesiser::Synthesiser;
use crate::twins::{Dice, UPLOAD_S, currents_left_ma, dac_channels};
use crate::unit::Place;

const MOST_V: f64 = 20.0;
const MOST_MA: f64 = 100.0;
const HEATER_S: f64 = 0.003;

pub struct Source {
    peaks_v: [f64; AWG_CHANNELS],
}

impl Source {
    pub fn new(lab: &mut Lab) -> Self {
        (0..AWG_CHANNELS).for_each(|channel| lab.set_rf(channel, None));
        Self {
            peaks_v: [0.0; AWG_CHANNELS],
        }
    }

    fn play(
        &mut self,
        channel: usize,
        spacing_ghz: f64,
        volts: [Complex64; ORDERS],
        lab: &mut Lab,
    ) {
        let at = |k: i32| {
            let turned = |(volts, l): (&Complex64, i32)| {
                (volts * Complex64::cis(TAU * f64::from(k * l) / 2048.0)).re
            };
            volts.iter().zip(1..).map(turned).sum::<f64>().abs()
        };
        let peak_v = (0..2048).map(at).fold(0.0, f64::max);
        self.peaks_v[channel] = peak_v;
        lab.set_rf(
            channel,
            (peak_v > 0.0).then_some(Tones {
                spacing_ghz,
                volts,
                peak_v,
            }),
        );
    }
}

impl Served for Source {
    const METHODS: &'static [&'static str] = &["play", "stop", "peak_v"];

    fn call(&mut self, method: &str, given: Arguments, lab: &mut Lab) -> Called {
        let channel = given.index(AWG_CHANNELS)?;
        match method {
            "stop" => self.play(channel, 0.0, Default::default(), lab),
            "play" => {
                let (volts, lags_rad): ([f64; ORDERS], [f64; ORDERS]) =
                    (given.get(2)?, given.get(3)?);
                let phasors =
                    std::array::from_fn(|l| Complex64::from_polar(volts[l], -lags_rad[l]));
                lab.clock.advance(UPLOAD_S);
                self.play(channel, given.within(1, 0.1..=50.0)?, phasors, lab);
            }
            _ => {}
        }
        Ok(json!(self.peaks_v[channel]))
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        let volts = [dice.pick(&[0.0, 0.1, 1.0]), 0.0, 0.0].map(Complex64::from);
        self.play(0, lab.layout.fsr_ghz, volts, lab);
    }
}

pub struct Generator(Synthesiser);

impl Generator {
    pub fn new(place: &Place, lab: &mut Lab) -> Self {
        let mut tone = Synthesiser::new(place.nth);
        tone.put_out(lab);
        Self(tone)
    }
}

impl Served for Generator {
    const METHODS: &'static [&'static str] = &[
        "set_frequency_hz",
        "frequency_hz",
        "set_power_dbm",
        "power_dbm",
        "set_phase_rad",
        "set_on",
        "is_on",
        "is_locked",
    ];

    fn call(&mut self, method: &str, given: Arguments, lab: &mut Lab) -> Called {
        let tone = &mut self.0;
        match method {
            "set_frequency_hz" => tone.tune(given.within(0, 1e5..=4e10)?, lab),
            "set_power_dbm" => tone.dbm = given.within(0, -130.0..=19.0)?,
            "set_phase_rad" => tone.lead_rad = given.get(0)?,
            "set_on" => tone.on = given.get(0)?,
            _ => {}
        }
        tone.put_out(lab);
        Ok(match method {
            "frequency_hz" => json!(tone.hertz()),
            "power_dbm" => json!(tone.dbm),
            "is_on" => json!(tone.on),
            "is_locked" => json!(tone.is_locked(lab)),
            _ => Value::Null,
        })
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        (self.0.dbm, self.0.on) = (dice.pick(&[-30.0, 19.0]), dice.chance(0.8));
        self.0.put_out(lab);
    }
}

/// Source meters: each channel gives the lower of its voltage and its current.
pub struct Heaters(Vec<Channel>);

#[derive(Clone, Copy)]
struct Channel {
    /// What it sources, of a voltage and a current.
    level: [Option<f64>; 2],
    limits: [f64; 2],
    output_v: f64,
}

impl Heaters {
    pub fn new(lab: &mut Lab) -> Self {
        let count = dac_channels(lab, 2);
        (0..count).for_each(|channel| lab.cut(channel));
        Self(vec![
            Channel {
                level: [Some(0.0), None],
                limits: [MOST_V, MOST_MA],
                output_v: 0.0
            };
            count
        ])
    }

    fn put_out(&mut self, index: usize, lab: &mut Lab) {
        let channel = &mut self.0[index];
        let [volts, current_ma] =
            [0, 1].map(|k| channel.level[k].unwrap_or(f64::MAX).min(channel.limits[k]));
        if lab.current_ma(index, volts) > current_ma || current_ma == 0.0 {
            channel.output_v = lab.volts_for(index, current_ma, volts);
            lab.force(index, channel.output_v, current_ma);
        } else {
            channel.output_v = volts;
            lab.drive(index, volts);
        }
    }
}

impl Served for Heaters {
    const METHODS: &'static [&'static str] = &["set_v", "set_ma", "set_limits", "measure"];

    fn attributes(&self) -> Value {
        json!({"channels": self.0.len(), "most_v": MOST_V, "most_ma": MOST_MA})
    }

    fn call(&mut self, method: &str, given: Arguments, lab: &mut Lab) -> Called {
        let index = given.index(self.0.len())?;
        lab.clock.advance(HEATER_S);
        let channel = &mut self.0[index];
        match method {
            "set_v" => channel.level = [Some(given.within(1, 0.0..=MOST_V)?), None],
            "set_ma" => channel.level = [None, Some(given.within(1, 0.0..=MOST_MA)?)],
            "set_limits" => {
                channel.limits = [
                    given.within(1, 0.0..=MOST_V)?,
                    given.within(2, 0.0..=MOST_MA)?,
                ]
            }
            _ if lab.channel_has(index, Defect::SilentHeater) => {
                return Err("TimeoutError: no answer".to_owned());
            }
            _ => {
                let volts = lab.forced_v(index).unwrap_or(channel.output_v);
                let current_ma = lab.current_ma(index, volts) + lab.noise(0.001);
                return Ok(json!([
                    lab.sensed_v(index, volts) + lab.noise(0.0002),
                    current_ma
                ]));
            }
        }
        self.put_out(index, lab);
        Ok(Value::Null)
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        for (index, current_ma) in currents_left_ma(self.0.len(), dice, lab)
            .into_iter()
            .enumerate()
        {
            self.0[index].level = [None, Some(current_ma)];
            self.put_out(index, lab);
        }
    }
}

/// It holds its set point from the moment that it has one.
#[derive(Default)]
pub struct Tec(Option<f64>);

impl Served for Tec {
    const METHODS: &'static [&'static str] = &[
        "regulate",
        "set_point_c",
        "temperature_c",
        "is_on",
        "current_limit_a",
        "alarm",
    ];

    fn call(&mut self, method: &str, given: Arguments, lab: &mut Lab) -> Called {
        let since_s = lab.now_s() - lab.started_s;
        let has_run_away =
            |defect: &Defect| matches!(*defect, Defect::TecAlarm(after_s) if since_s >= after_s);
        Ok(match method {
            "regulate" => json!(self.0.insert(given.within(0, 0.0..=60.0)?)),
            "is_on" => json!(self.0.is_some()),
            "current_limit_a" => json!(1.0),
            "alarm" => json!(
                lab.defects
                    .iter()
                    .any(has_run_away)
                    .then_some("thermal runaway")
            ),
            _ => json!(self.0.unwrap_or(22.0)),
        })
    }
}
