//! Things that are wrong with the chip or its cabling from the start.

use std::str::FromStr;

use crate::layout::{Layout, LayoutError, Role};

/// Heaters count through the MZIs, stage by stage, and then the rings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Defect {
    OpenHeater(usize),
    ShortedHeater(usize),
    /// Its DAC channel always reads 11 V, as with a failed converter.
    MisreadHeater(usize),
    /// Its DAC channel reads 0.2 or 1.65 V at random.
    FlickeringHeater(usize),
    /// Its DAC channel takes settings, but does not answer when it is read.
    SilentHeater(usize),
    /// A Q8iv's modules have lost their calibration, and read 0.21 V too high.
    UncalibratedDac,
    /// A Q8iv takes no line as long as a module's `VVEC`.
    ShortDacBuffer,
    /// An AWG70001 has an amplified output, and is set to it.
    AmplifiedAwg,
    /// The TEC's loop overshoots by 16 %.
    TecOvershoot,
    DarkInput(usize),
    DarkOutput(usize),
    SwappedInputs(usize, usize),
    SwappedOutputs(usize, usize),
    /// No RF reaches any ring.
    DeadRf,
    /// The analyser clips far below its rating.
    SaturatedAnalyser,
    /// The heater draws its power, but the MZI keeps its cold phase.
    StuckMzi(usize),
    /// The ring resonates and passes light, but no RF reaches it.
    DeadRing(usize),
    /// The TEC runs away this many seconds after the start.
    TecAlarm(f64),
    /// The laser's triggers do not reach the meter.
    NoTriggerCable,
    /// The last CW generator has no reference: for ten seconds from this time on, or else ever.
    LostReference(Option<f64>),
}

/// Reads the forms of the command line, whose numbers count from 1.
impl FromStr for Defect {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |text: &str| match text.trim().parse::<usize>() {
            Ok(number @ 1..) => Ok(number - 1),
            _ => Err(format!("`{text}` is not a whole number from 1")),
        };
        let pair = |text: &str| match text.split_once(',') {
            Some((a, b)) if number(a)? != number(b)? => Ok((number(a)?, number(b)?)),
            _ => Err(format!("`{text}` is not two different ports, such as 2,5")),
        };
        let seconds = |text: &str| match text.parse::<f64>() {
            Ok(seconds) if (0.0..=1e9).contains(&seconds) => Ok(seconds),
            _ => Err(format!("`{text}` is not a number of seconds")),
        };
        let text = text.to_lowercase();
        match text.split_once('=') {
            None if text == "dead-rf" => Ok(Self::DeadRf),
            None if text == "saturated-analyser" => Ok(Self::SaturatedAnalyser),
            None if text == "tec-alarm" => Ok(Self::TecAlarm(0.0)),
            None if text == "tec-overshoot" => Ok(Self::TecOvershoot),
            None if text == "uncalibrated-dac" => Ok(Self::UncalibratedDac),
            None if text == "short-dac-buffer" => Ok(Self::ShortDacBuffer),
            None if text == "amplified-awg" => Ok(Self::AmplifiedAwg),
            None if text == "no-trigger-cable" => Ok(Self::NoTriggerCable),
            None if text == "lost-reference" => Ok(Self::LostReference(None)),
            Some(("lost-reference", after)) => {
                seconds(after).map(|it| Self::LostReference(Some(it)))
            }
            Some(("misread-heater", n)) => number(n).map(Self::MisreadHeater),
            Some(("flickering-heater", n)) => number(n).map(Self::FlickeringHeater),
            Some(("silent-heater", n)) => number(n).map(Self::SilentHeater),
            Some(("open-heater", n)) => number(n).map(Self::OpenHeater),
            Some(("shorted-heater", n)) => number(n).map(Self::ShortedHeater),
            Some(("dark-input", n)) => number(n).map(Self::DarkInput),
            Some(("dark-output", n)) => number(n).map(Self::DarkOutput),
            Some(("swapped-inputs", ports)) => pair(ports).map(|(a, b)| Self::SwappedInputs(a, b)),
            Some(("swapped-outputs", ports)) => {
                pair(ports).map(|(a, b)| Self::SwappedOutputs(a, b))
            }
            Some(("stuck-mzi", n)) => number(n).map(Self::StuckMzi),
            Some(("dead-ring", n)) => number(n).map(Self::DeadRing),
            Some(("tec-alarm", after)) => seconds(after).map(Self::TecAlarm),
            _ => Err(format!("the defects are {}", Self::FORMS)),
        }
    }
}

impl Defect {
    /// How the command line spells each.
    pub const FORMS: &'static str = "open-heater=N, shorted-heater=N, dark-input=N, dark-output=N, \
    swapped-inputs=A,B, swapped-outputs=A,B, dead-rf, saturated-analyser, stuck-mzi=N, \
    dead-ring=N, tec-alarm[=SECONDS], tec-overshoot, misread-heater=N, flickering-heater=N, \
    silent-heater=N, uncalibrated-dac, short-dac-buffer, amplified-awg, no-trigger-cable, \
    lost-reference[=SECONDS]";

    /// Refuses a defect in a part that this bench does not have.
    pub(crate) fn check(self, layout: &Layout) -> Result<(), LayoutError> {
        let ports = layout.shape.ports;
        let count_of = |model| {
            (layout.instruments.iter())
                .filter(|(_, it)| it.model == model)
                .count()
        };
        let (part, index, count) = match self {
            Self::OpenHeater(n)
            | Self::ShortedHeater(n)
            | Self::MisreadHeater(n)
            | Self::FlickeringHeater(n)
            | Self::SilentHeater(n) => ("heater", n, layout.heater_channels.len()),
            Self::DarkInput(n) | Self::DarkOutput(n) => ("port", n, ports),
            Self::SwappedInputs(a, b) | Self::SwappedOutputs(a, b) => ("port", a.max(b), ports),
            Self::StuckMzi(n) => ("MZI", n, layout.shape.mzis()),
            Self::DeadRing(n) if n < ports && !layout.shape.has_ring(n) => {
                return Err(LayoutError(format!("there is no ring {} to break", n + 1)));
            }
            Self::DeadRing(n) => ("ring", n, ports),
            Self::UncalibratedDac | Self::ShortDacBuffer => ("Q8iv", 0, count_of("q8iv")),
            Self::AmplifiedAwg => ("AWG70001", 0, count_of("awg70001")),
            Self::TecAlarm(_) | Self::TecOvershoot => {
                ("TEC", 0, usize::from(layout.has(Role::Tec)))
            }
            Self::NoTriggerCable => ("trigger cable", 0, usize::from(layout.trigger_cable)),
            Self::LostReference(_) => (
                "shared reference",
                0,
                usize::from(layout.instruments.has_free_phases()),
            ),
            Self::DeadRf | Self::SaturatedAnalyser => return Ok(()),
        };
        match count {
            0 => Err(LayoutError(format!("this bench has no {part} to break"))),
            _ if index >= count => Err(LayoutError(format!(
                "there is no {part} {} to break; the last is {count}",
                index + 1
            ))),
            _ => Ok(()),
        }
    }
}
