//! One twin for each instrument model, and the table that registers them.

mod aq6370;
mod arroyo;
mod awg70001;
mod keysight81606a;
mod m819x;
mod n7734a;
mod n7745a;
mod q8iv;
mod scpi;
mod spectrum;
mod sweeping;
mod tsl570;
mod untidy;
mod waveanalyzer;
mod xpow;

use crate::lab::Lab;
use crate::layout::{Role, Side};
pub use n7734a::Switches;
use scpi::Scpi;
pub use untidy::Dice;
pub use xpow::XpowDialect;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    M8195a,
    M8196a,
    Awg70001,
    Q8iv,
    Xpow(XpowDialect),
    Aq6370,
    WaveAnalyzer1500s,
    Tsl570,
    Keysight81606a { slot: usize },
    N7745a,
    N7734a { slot: usize },
    Arroyo,
}

/// Where a unit stands among those that share its role. Numbers count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub role: Role,
    pub nth: usize,
    /// The wiring's number for its first port or channel.
    pub first: usize,
    /// For a switch in cascade, the wiring's number for the port that feeds it.
    pub behind: Option<usize>,
}

impl Model {
    pub(crate) fn power_up(self, role: Role, lab: &mut Lab) -> Box<dyn Twin> {
        let place = Place {
            role,
            nth: 0,
            first: 0,
            behind: None,
        };
        self.power_up_at(place, lab)
    }

    /// The instrument as it is just after its power comes on.
    pub(crate) fn power_up_at(self, place: Place, lab: &mut Lab) -> Box<dyn Twin> {
        let role = place.role;
        match self {
            Self::M8195a => Scpi::boxed(m819x::M819x::new(&m819x::M8195A), lab),
            Self::M8196a => Scpi::boxed(m819x::M819x::new(&m819x::M8196A), lab),
            Self::Awg70001 => Scpi::boxed(awg70001::Awg70001::new(), lab),
            Self::Q8iv => Box::new(q8iv::Q8iv::new(lab)),
            Self::Xpow(dialect) => Box::new(xpow::Xpow::new(dialect, lab)),
            Self::Aq6370 => Box::new(aq6370::Aq6370::new(lab)),
            Self::WaveAnalyzer1500s => Box::new(waveanalyzer::WaveAnalyzer::new(lab)),
            Self::Tsl570 => Scpi::boxed(tsl570::Tsl570::new(), lab),
            Self::Keysight81606a { slot } => {
                Scpi::boxed(keysight81606a::Keysight81606a::new(slot), lab)
            }
            Self::N7745a => Scpi::boxed(n7745a::N7745a::new(place), lab),
            Self::N7734a { slot } => {
                let side = match role {
                    Role::InputSwitch => Side::Input,
                    _ => Side::Output,
                };
                Scpi::boxed(n7734a::N7734a::new(side, slot, place), lab)
            }
            Self::Arroyo => Box::new(arroyo::Arroyo::new(lab)),
        }
    }

    pub(crate) fn is_serial(self) -> bool {
        matches!(self, Self::Q8iv | Self::Xpow(_) | Self::Arroyo)
    }

    pub(crate) fn takes_one_client(self) -> bool {
        self.is_serial() || self == Self::Aq6370
    }
}

/// What becomes of the connection after a message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Then {
    Listen,
    HangUp,
}

pub trait Twin: Send {
    /// The length of the first message in `input`, once it is whole.
    fn frame(&self, input: &[u8]) -> Option<usize>;

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then;

    /// Follows the first power-up of an untidy bench: puts it in a state that its last user
    /// might have left.
    fn leave_untidy(&mut self, _dice: &mut Dice, _lab: &mut Lab) {}

    /// As [`Self::answer`], for a message that does not come from its client.
    fn at_panel(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) {
        self.answer(message, lab, reply);
    }

    /// A new client has connected.
    fn greet(&mut self) {}

    /// Reports an error that no command caused, in the instrument's own way, if it has one.
    /// `choice` is any number.
    fn complain(&mut self, _choice: usize, _output: &mut Vec<u8>) {}

    /// Follows a power-up that came in the middle of a session.
    fn rebooted(&mut self, _output: &mut Vec<u8>) {}
}

/// The length of the first line, with its end.
fn line_length(input: &[u8], end: u8) -> Option<usize> {
    input.iter().position(|&byte| byte == end).map(|at| at + 1)
}

/// A plain decimal number, without the words that Rust's parser also takes.
fn decimal(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|x: &f64| x.is_finite())
}

fn rounded(value: f64, step: f64) -> f64 {
    (value / step).round() * step
}

/// The DAC channels that a bench has, as whole units of `per_unit` channels.
fn dac_channels(lab: &Lab, per_unit: usize) -> usize {
    let last = lab.layout.heater_channels.iter().max().unwrap_or(&0);
    (last + 1).next_multiple_of(per_unit)
}

/// The current that its last user left on each of a DAC's channels: none, a little, about what
/// the heaters are made for, or far more.
fn currents_left_ma(channels: usize, dice: &mut Dice, lab: &Lab) -> Vec<f64> {
    let full_ma = if lab.needs_high_current() { 99.0 } else { 23.0 };
    let top_ma = full_ma * dice.pick(&[0.0, 0.3, 0.55, 0.6, 1.0]);
    let (least, off) = dice.pick(&[(0.0, 0.2), (0.85, 0.05)]);
    let draw = |_| top_ma * f64::from(!dice.chance(off)) * dice.between(least..1.0);
    (0..channels).map(draw).collect()
}

const HEATER_COMMAND_S: f64 = 0.015;
const UPLOAD_S: f64 = 1.0;
