//! A chain of Qontrol Q8iv modules, or Q8a for heaters of low resistance, as long as the wiring
//! needs.

mod request;

use super::{Dice, HEATER_COMMAND_S, Then, Twin, currents_left_ma, dac_channels, rounded};
use crate::defect::Defect;
use crate::lab::Lab;
use request::{Name, Refusal, Request};

const PER_MODULE: usize = 8;
const NOISE_V: f64 = 0.0005;
const NOISE_MA: f64 = 0.002;
const UNCALIBRATED_OFFSET_V: f64 = 0.2077;
/// The real limit on a line is unknown, but lies between these.
const SHORT_LINE: usize = 24;
const LONG_LINE: usize = 80;

#[derive(Clone)]
struct Channel {
    volts: f64,
    /// The last write decides whether it holds a voltage or a current.
    forced_ma: Option<f64>,
    most_v: f64,
    most_ma: f64,
}

impl Channel {
    fn output_v(&self) -> f64 {
        self.volts.min(self.most_v)
    }
}

pub struct Q8iv {
    channels: Vec<Channel>,
    longest_line: usize,
    /// Whether `VMAX` holds an output down. Labs report that it trips, but no manual says so.
    clamps: bool,
    /// Error lines that go out before the next reply.
    unsent: String,
}

impl Q8iv {
    pub fn new(lab: &mut Lab) -> Self {
        let count = dac_channels(lab, PER_MODULE);
        (0..count).for_each(|channel| lab.cut(channel));
        let channel = Channel {
            volts: 0.0,
            forced_ma: None,
            most_v: Name::V.full_scale(lab),
            most_ma: Name::I.full_scale(lab),
        };
        Self {
            channels: vec![channel; count],
            longest_line: if lab.has(Defect::ShortDacBuffer) {
                SHORT_LINE
            } else {
                LONG_LINE
            },
            clamps: false,
            unsent: String::new(),
        }
    }

    fn read(&self, name: Name, index: usize, lab: &mut Lab) -> String {
        let channel = &self.channels[index];
        let (module, local) = (index / PER_MODULE, index % PER_MODULE);
        let kind = if lab.needs_high_current() {
            "Q8a"
        } else {
            "Q8iv"
        };
        let output_v = lab.forced_v(index).unwrap_or(channel.output_v());
        let calibrated = !lab.has(Defect::UncalibratedDac);
        let offset_v = f64::from(!calibrated) * UNCALIBRATED_OFFSET_V;
        let volts = lab.sensed_v(index, output_v) + offset_v + lab.noise(NOISE_V);
        let current_ma = lab.current_ma(index, output_v) + lab.noise(NOISE_MA);
        match name {
            Name::V | Name::I | Name::Vip if lab.channel_has(index, Defect::SilentHeater) => {
                String::new()
            }
            Name::Vcal if calibrated => "+1280,-4400,-70,-10\n".to_owned(),
            Name::Vcal => "+1,+0,+0,+0\n".to_owned(),
            Name::V => format!("{volts:+.4} V\n"),
            Name::I => format!("{current_ma:+.4} mA\n"),
            Name::Vip => format!("{module},{local}: {volts:+.4} V, {current_ma:+.4} mA\n"),
            Name::Vmax => format!("{:+.4} V\n", channel.most_v),
            Name::Imax => format!("{:+.4} mA\n", channel.most_ma),
            Name::Vfull => format!("{:+.4} V\n", name.full_scale(lab)),
            Name::Ifull => format!("{:+.4} mA\n", name.full_scale(lab)),
            Name::Nchan => format!("{PER_MODULE}\n"),
            Name::Firmware => "v2.4.1\n".to_owned(),
            Name::Id => format!("{kind}-{:04X}\n", module + 1),
            Name::Nup => format!("{kind}-{:04X}: {module}\n", module + 1),
        }
    }

    /// An output that would pass a limit falls to zero, and says so in an error line.
    fn write(&mut self, name: Name, index: usize, value: f64, lab: &mut Lab) -> Option<String> {
        let value = rounded(value, name.full_scale(lab) / 65535.0);
        let channel = &mut self.channels[index];
        match name {
            Name::Vmax => channel.most_v = value,
            Name::Imax => channel.most_ma = value,
            Name::I => channel.forced_ma = Some(value),
            _ => (channel.volts, channel.forced_ma) = (value, None),
        }
        if let Some(current_ma) = channel.forced_ma {
            channel.volts = lab.volts_for(index, current_ma, Name::V.full_scale(lab));
        }
        let over_current = lab.current_ma(index, channel.output_v()) > channel.most_ma + 1e-9;
        let over_voltage = channel.volts > channel.most_v && !self.clamps;
        if !over_voltage && !over_current {
            match channel.forced_ma.filter(|_| channel.volts < channel.most_v) {
                Some(current_ma) => lab.force(index, channel.volts, current_ma),
                None => lab.drive(index, channel.output_v()),
            }
            return None;
        }
        let code = if over_voltage { 1 } else { 2 };
        (channel.volts, channel.forced_ma) = (0.0, None);
        lab.cut(index);
        Some(format!("E{code:02}:{:02}\n", index % PER_MODULE))
    }

    fn obey(&mut self, request: Request, lab: &mut Lab) -> Result<String, Refusal> {
        let Request { name, values, .. } = request;
        let count = self.channels.len();
        let settable = matches!(name, Name::V | Name::I | Name::Vmax | Name::Imax);
        let per_channel = settable || matches!(name, Name::Vip | Name::Vcal);
        if name == Name::Nup && !values.is_empty() {
            return Ok("\x06OK\n".repeat(count / PER_MODULE));
        }
        let channels = match request.channel {
            _ if request.all => 0..count,
            Some(first) if first.saturating_add(values.len().max(1)) <= count => {
                first..first + values.len().max(1)
            }
            None if !per_channel => 0..1,
            _ => return Err(Refusal::BadChannel),
        };
        if values.is_empty() {
            let lines = channels.step_by(if per_channel { 1 } else { PER_MODULE });
            return Ok(lines.map(|index| self.read(name, index, lab)).collect());
        }
        if !settable
            || values
                .iter()
                .any(|x| !(0.0..=name.full_scale(lab)).contains(x))
        {
            return Err(Refusal::BadParameter);
        }
        let modules = (channels.end - 1) / PER_MODULE - channels.start / PER_MODULE + 1;
        let writes = channels.zip(values.iter().cycle());
        let errors = writes.filter_map(|(index, &value)| self.write(name, index, value, lab));
        Ok(errors.collect::<String>() + &"OK\n".repeat(modules))
    }
}

impl Twin for Q8iv {
    fn frame(&self, input: &[u8]) -> Option<usize> {
        request::frame(input)
    }

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then {
        if !message.trim_ascii().is_empty() {
            lab.clock.advance(HEATER_COMMAND_S);
            let obeyed = Request::parse(message, self.longest_line, lab)
                .and_then(|request| self.obey(request, lab));
            let lines = obeyed.unwrap_or_else(|refusal| format!("E{:02}:00\n", refusal as u8));
            reply.extend((std::mem::take(&mut self.unsent) + &lines).as_bytes());
        }
        Then::Listen
    }

    /// Its client hears of a trip, whoever caused it.
    fn at_panel(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) {
        self.answer(message, lab, reply);
        let lines = String::from_utf8_lossy(reply);
        let errors = lines.split_inclusive('\n').filter(|it| it.starts_with('E'));
        self.unsent = errors.collect();
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        self.clamps = dice.chance(0.3);
        self.longest_line = dice.pick(&[SHORT_LINE, self.longest_line, self.longest_line]);
        let currents_ma = currents_left_ma(self.channels.len(), dice, lab);
        for (index, current_ma) in currents_ma.into_iter().enumerate() {
            self.write(Name::I, index, current_ma, lab);
            if dice.chance(0.3) {
                let most_v = (self.channels[index].volts + 0.05).min(Name::V.full_scale(lab));
                self.write(Name::Vmax, index, most_v, lab);
                self.write(Name::Imax, index, current_ma + 0.5, lab);
                if self.clamps {
                    self.write(Name::V, index, Name::V.full_scale(lab), lab);
                }
            }
        }
        self.unsent = dice
            .some_of(&["E02:03\n", "E01:00\n", "E30:00\n", "E10:00\n"])
            .concat();
    }

    /// The lines that real modules have been logged to send while their outputs stayed good.
    fn complain(&mut self, choice: usize, output: &mut Vec<u8>) {
        let lines = ["E00:01\n", "E01:03\n", "E15:00\n", "E30:00\n"];
        output.extend(lines[choice % lines.len()].as_bytes());
    }

    fn rebooted(&mut self, output: &mut Vec<u8>) {
        output.extend(b"E90:00\n");
    }
}
