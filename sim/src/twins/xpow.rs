//! Nicslab XPOW heater driver, in either dialect. It has no error replies: it ignores what it
//! does not understand, and takes too large a value for its full scale.

use super::{HEATER_COMMAND_S, Then, Twin, dac_channels, decimal, line_length, rounded};
use crate::lab::Lab;

const PER_UNIT: usize = 40;
const READING_S: f64 = 0.393;
const FULL_MA: f64 = 300.0;
const FULL_CODE: f64 = 65535.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XpowDialect {
    Volts,
    Codes,
}

impl XpowDialect {
    fn ranges_v(self) -> [f64; 4] {
        [
            5.0,
            10.0,
            20.0,
            if self == Self::Volts { 34.0 } else { 40.0 },
        ]
    }

    fn setting(self, sent: f64, full_scale: f64) -> f64 {
        let code = match self {
            Self::Volts => (sent / full_scale * FULL_CODE).round(),
            Self::Codes => sent.trunc(),
        };
        code.clamp(0.0, FULL_CODE) / FULL_CODE * full_scale
    }
}

#[derive(Clone, Copy)]
struct Channel {
    volts: f64,
    most_ma: f64,
    range_v: f64,
}

impl Channel {
    /// It holds the voltage, unless that would pass the current.
    fn output_v(self, index: usize, lab: &Lab) -> f64 {
        match lab.current_ma(index, self.volts) > self.most_ma {
            true => lab.volts_for(index, self.most_ma, self.volts),
            false => self.volts,
        }
    }
}

pub struct Xpow {
    dialect: XpowDialect,
    channels: Vec<Channel>,
}

impl Xpow {
    pub fn new(dialect: XpowDialect, lab: &mut Lab) -> Self {
        let count = dac_channels(lab, PER_UNIT);
        (0..count).for_each(|channel| lab.cut(channel));
        let channel = Channel {
            volts: 0.0,
            most_ma: FULL_MA,
            range_v: dialect.ranges_v()[3],
        };
        Self {
            dialect,
            channels: vec![channel; count],
        }
    }

    fn index(&self, number: &str) -> Option<usize> {
        let index = number.parse::<usize>().ok()?.checked_sub(1)?;
        (index < self.channels.len()).then_some(index)
    }

    fn read(&self, index: usize, lab: &mut Lab) -> String {
        lab.clock.advance(READING_S - HEATER_COMMAND_S);
        let output_v = self.channels[index].output_v(index, lab);
        let volts = rounded(output_v + lab.noise(0.0005), 0.00125).max(0.0);
        let current_ma = lab.current_ma(index, output_v) + lab.noise(0.002);
        let (number, current_ma) = (index + 1, rounded(current_ma, 0.005).max(0.0));
        match self.dialect {
            XpowDialect::Volts => format!("<val:{number}:{volts:.3}:{current_ma:.3}>"),
            XpowDialect::Codes => format!("Channel {number} = {volts:.3}V, {current_ma:.3}mA"),
        }
    }

    fn obey(&mut self, line: &str, lab: &mut Lab) -> Option<String> {
        match line.split(':').collect::<Vec<_>>()[..] {
            ["*IDN?"] => Some(format!(
                "*IDN? >> XPOW-{}AX-CCvCV-U, Nicslab",
                self.channels.len()
            )),
            ["CH", number, "VAL?"] => Some(self.read(self.index(number)?, lab)),
            ["CH", numbers, setting @ ("VOLT" | "CUR" | "SVR"), value] => {
                let (first, last) = numbers.split_once('-').unwrap_or((numbers, numbers));
                let sent = decimal(value)?;
                for index in self.index(first)?..=self.index(last)? {
                    let channel = &mut self.channels[index];
                    match setting {
                        "VOLT" => channel.volts = self.dialect.setting(sent, channel.range_v),
                        "CUR" => channel.most_ma = self.dialect.setting(sent, FULL_MA),
                        _ => channel.range_v = *self.dialect.ranges_v().get(sent as usize)?,
                    }
                    channel.volts = channel.volts.min(channel.range_v);
                    lab.drive(index, channel.output_v(index, lab));
                }
                Some(format!("<{line}:OK>"))
            }
            _ => None,
        }
    }
}

impl Twin for Xpow {
    fn frame(&self, input: &[u8]) -> Option<usize> {
        line_length(input, b'\n')
    }

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then {
        lab.clock.advance(HEATER_COMMAND_S);
        if let Some(line) = self.obey(String::from_utf8_lossy(message).trim(), lab) {
            reply.extend(line.bytes().chain(*b"\r\n"));
        }
        Then::Listen
    }
}
