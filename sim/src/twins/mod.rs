//! One twin for each instrument model, and the table that registers them.

mod aq6370;
mod arroyo;
mod awg70001;
mod bridge;
mod dac;
mod keysight_cw;
mod keysight_laser;
mod keysight_log;
mod keysight_meter;
mod keysight_sweep;
mod keysight_switch;

mod m819x;
mod mainframe;
mod pm100;
mod q8iv;
mod scpi;
mod spectrum;
mod sweeping;
mod synthesiser;
mod tsl570;
mod untidy;
mod waveanalyzer;
mod xpow;

use crate::lab::Lab;
use crate::layout::LayoutError;
use crate::unit::Place;
use dac::Dac;
use keysight_cw::KeysightCw;
use keysight_meter::KeysightMeter;
use scpi::Scpi;
pub use untidy::Dice;
use xpow::XpowDialect;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Port {
    Network,
    /// A network port that takes one client at a time.
    Exclusive,
    Serial,
}

pub struct Model {
    /// Its `model` in a profile.
    pub name: &'static str,
    pub port: Port,
    /// The box as it is just after its power comes on, given each part that it plays.
    pub power_up: PowerUp,
}

type PowerUp = fn(&[Place], &mut Lab) -> Box<dyn Twin>;

const fn model(name: &'static str, port: Port, power_up: PowerUp) -> Model {
    Model {
        name,
        port,
        power_up,
    }
}

const MAINFRAME: PowerUp = |at, lab| Scpi::boxed(mainframe::Mainframe::new(at, lab), lab);

pub const MODELS: &[Model] = &[
    model("m8195a", Port::Network, |_, lab| {
        Scpi::boxed(m819x::M819x::new(&m819x::M8195A), lab)
    }),
    model("m8196a", Port::Network, |_, lab| {
        Scpi::boxed(m819x::M819x::new(&m819x::M8196A), lab)
    }),
    model("awg70001", Port::Network, |_, lab| {
        Scpi::boxed(awg70001::Awg70001::new(), lab)
    }),
    model("q8iv", Port::Serial, |at, lab| {
        Dac::boxed(&at[0], lab, q8iv::Q8iv::new)
    }),
    model("xpow", Port::Serial, |at, lab| {
        let dialect = match at[0].instrument.options.get("dialect") {
            Some(dialect) if dialect == "codes" => XpowDialect::Codes,
            _ => XpowDialect::Volts,
        };
        Dac::boxed(&at[0], lab, |lab| xpow::Xpow::new(dialect, lab))
    }),
    model("aq6370", Port::Exclusive, |_, lab| {
        Box::new(aq6370::Aq6370::new(lab))
    }),
    model("waveanalyzer1500s", Port::Network, |_, lab| {
        Box::new(waveanalyzer::WaveAnalyzer::new(lab))
    }),
    model("tsl570", Port::Network, |_, lab| {
        Scpi::boxed(tsl570::Tsl570::new(), lab)
    }),
    model("81606a", Port::Network, MAINFRAME),
    model("8163x", Port::Network, MAINFRAME),
    model("8159x", Port::Network, MAINFRAME),
    model("n7776c", Port::Network, |at, lab| {
        Scpi::boxed(keysight_laser::KeysightLaser::module(at[0].slot(0)), lab)
    }),
    model("n7745a", Port::Network, |at, lab| {
        Scpi::boxed(KeysightMeter::new(at[0].clone(), "N7745A", 8), lab)
    }),
    model("n7744a", Port::Network, |at, lab| {
        Scpi::boxed(KeysightMeter::new(at[0].clone(), "N7744A", 4), lab)
    }),
    model("n7748a", Port::Network, |at, lab| {
        Scpi::boxed(KeysightMeter::new(at[0].clone(), "N7748A", 4), lab)
    }),
    model("pm100", Port::Network, |at, lab| {
        Scpi::boxed(pm100::Pm100::new(at[0].clone()), lab)
    }),
    model("n7734a", Port::Network, |at, lab| {
        Scpi::boxed(keysight_switch::KeysightSwitch::new(at), lab)
    }),
    model("n5183", Port::Network, |at, lab| {
        Scpi::boxed(KeysightCw::new("N5183B", at[0].nth), lab)
    }),
    model("e8257d", Port::Network, |at, lab| {
        Scpi::boxed(KeysightCw::new("E8257D", at[0].nth), lab)
    }),
    model("bridge", Port::Network, bridge::power_up),
    model("arroyo", Port::Serial, |_, lab| {
        Box::new(arroyo::Arroyo::new(lab))
    }),
];

/// The model that stands in for a box.
pub fn find(places: &[Place]) -> Result<&'static Model, LayoutError> {
    let name = &places[0].instrument.model;
    let is_module = |model: &str| mainframe::MODULES.contains(&model);
    let fits = |model: &str| model == name || (is_module(model) && is_module(name));
    if let Some(other) = places.iter().find(|it| !fits(&it.instrument.model)) {
        let other = &other.instrument.model;
        return Err(LayoutError(format!(
            "the simulator has no box with both {name} and {other}"
        )));
    }
    let found = MODELS.iter().find(|model| model.name == name);
    found.ok_or_else(|| LayoutError(format!("the simulator has no {name}")))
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

/// The power at each of the first `ports` of a meter.
fn light_at_meter_mw(meter: &Place, lab: &mut Lab, ports: usize) -> Vec<f64> {
    let all_mw = lab.at_meter_mw();
    let at_port = |port| {
        meter
            .numbers
            .clone()
            .nth(port)
            .and_then(|it| all_mw.get(it).copied())
    };
    (0..ports)
        .map(|port| at_port(port).unwrap_or(0.0))
        .collect()
}

/// The channels that a DAC has, as whole units of `per_unit` channels.
fn dac_channels(lab: &Lab, per_unit: usize) -> usize {
    let wired = lab.layout.heater_channels.iter();
    let last = wired.filter(|channel| lab.dac.contains(channel)).max();
    (last.map_or(0, |last| last - lab.dac.start) + 1).next_multiple_of(per_unit)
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
