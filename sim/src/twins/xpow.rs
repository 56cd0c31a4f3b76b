//! Nicslab XPOW heater driver, in either dialect. It has no error replies: it ignores what it
//! does not understand, and takes too large a value for its full scale.

use super::{
    Dice, HEATER_COMMAND_S, Then, Twin, currents_left_ma, dac_channels, decimal, line_length,
    rounded,
};
use crate::defect::Defect;
use crate::lab::Lab;

const PER_UNIT: usize = 40;
const READING_S: f64 = 0.393;
const FULL_MA: f64 = 300.0;
/// The manual's worst offset of a channel's current.
const WORST_OFFSET_MA: f64 = 1.2;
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
    /// Its current limit acts this much above its setting.
    offset_ma: f64,
}

impl Channel {
    /// It holds the voltage, unless that would pass the current.
    fn output_v(self, index: usize, lab: &Lab) -> f64 {
        let most_ma = (self.most_ma + self.offset_ma).max(0.0);
        match lab.current_ma(index, self.volts) > most_ma {
            true => lab.volts_for(index, most_ma, self.volts),
            false => self.volts,
        }
    }

    fn put_out(self, index: usize, lab: &mut Lab) {
        match self.output_v(index, lab) {
            volts if volts < self.volts => {
                lab.force(index, volts, (self.most_ma + self.offset_ma).max(0.0))
            }
            volts => lab.drive(index, volts),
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
            offset_ma: 0.0,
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
        let output_v = lab
            .forced_v(index)
            .unwrap_or(self.channels[index].output_v(index, lab));
        let volts = rounded(lab.sensed_v(index, output_v) + lab.noise(0.0005), 0.00125).max(0.0);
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
            ["CH", number, "VAL?"] => {
                let answers = |index: &usize| !lab.channel_has(*index, Defect::SilentHeater);
                Some(self.read(self.index(number).filter(answers)?, lab))
            }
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
                    channel.put_out(index, lab);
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

    /// Its manual makes a current source by setting the highest voltage and steering the current.
    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        let by_current = dice.chance(0.5);
        let currents_ma = currents_left_ma(self.channels.len(), dice, lab);
        for (index, channel) in self.channels.iter_mut().enumerate() {
            channel.offset_ma = dice.between(-WORST_OFFSET_MA..WORST_OFFSET_MA);
            match by_current {
                true => (channel.volts, channel.most_ma) = (channel.range_v, currents_ma[index]),
                false => channel.volts = lab.volts_for(index, currents_ma[index], channel.range_v),
            }
            channel.put_out(index, lab);
        }
    }
}
