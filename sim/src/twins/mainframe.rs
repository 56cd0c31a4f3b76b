//! A Keysight 8164B mainframe with a laser, power sensors and switches, in any mix.

use super::Dice;
use super::keysight_laser::KeysightLaser;
use super::keysight_meter::KeysightMeter;
use super::keysight_switch::KeysightSwitch;
use super::scpi::{Command, Device, ErrorCode, Handler, commands_of};
use crate::lab::Lab;
use crate::layout::Role;
use crate::unit::Place;

/// The models that are its modules.
pub const MODULES: [&str; 3] = ["81606a", "8163x", "8159x"];
const SLOTS: usize = 5;

pub struct Mainframe {
    /// Each slot that is used, and its module.
    slots: Vec<(usize, &'static str)>,
    laser: Option<KeysightLaser>,
    meter: Option<KeysightMeter>,
    switches: Option<KeysightSwitch>,
}

impl Mainframe {
    /// Dual sensors fill the first free slots, as many as the wiring needs.
    pub fn new(places: &[Place], lab: &Lab) -> Self {
        let of = |role| places.iter().find(|it| it.role == role);
        let switches = places.iter().filter(|it| it.instrument.model == "8159x");
        let switches = Vec::from_iter(switches.cloned());
        let mut slots = Vec::from_iter(of(Role::Laser).map(|it| (it.slot(0), "81606A")));
        slots.extend(switches.iter().map(|it| (it.slot(1), "81595B")));
        let meter = of(Role::Meter).map(|place| {
            let wired = lab
                .layout
                .meter_ports
                .iter()
                .filter(|it| place.numbers.contains(it));
            let ports = wired.max().map_or(1, |last| last + 1 - place.numbers.start);
            let free = (1..).filter(|slot| slots.iter().all(|it| it.0 != *slot));
            let free = Vec::from_iter(free.take(ports.div_ceil(2)));
            slots.extend(free.iter().map(|&slot| (slot, "81635A")));
            KeysightMeter::in_slots(place.clone(), &free, of(Role::Laser).is_some())
        });
        Self {
            slots,
            laser: of(Role::Laser).map(|it| KeysightLaser::module(it.slot(0))),
            meter,
            switches: (!switches.is_empty()).then(|| KeysightSwitch::modules(&switches)),
        }
    }

    fn module(&self, slot: usize) -> Option<&'static str> {
        self.slots.iter().find(|it| it.0 == slot).map(|it| it.1)
    }
}

/// Does the same with each kind of module that it holds.
macro_rules! each {
    ($frame:ident, $module:ident => $work:expr) => {
        [
            $frame.laser.as_mut().map(|$module| $work),
            $frame.meter.as_mut().map(|$module| $work),
            $frame.switches.as_mut().map(|$module| $work),
        ]
    };
}

impl Device for Mainframe {
    const ANSWERS_WHILE_BUSY: bool = true;
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |_, c| {
            c.say("Keysight Technologies,8164B,SIM0081606,V5.25")
        }),
        ("*OPT?", |t, c| {
            c.say_list((0..SLOTS).map(|slot| t.module(slot).unwrap_or("  ")))
        }),
        (":SLOT#:IDN?", |t, c| {
            let module = t
                .module(c.suffixes[0])
                .ok_or(ErrorCode::HeaderSuffixOutOfRange)?;
            c.say(format_args!(
                "Keysight Technologies,{module},SIM00{},V1.0",
                &module[..5]
            ))
        }),
    ];

    fn commands_of_parts() -> Vec<(&'static str, Handler<Self>)> {
        let laser = commands_of(KeysightLaser::COMMANDS, |t: &mut Self| t.laser.as_mut());
        let sweep = commands_of(super::keysight_sweep::COMMANDS, |t: &mut Self| {
            t.laser.as_mut()
        });
        let meter = commands_of(KeysightMeter::COMMANDS, |t: &mut Self| t.meter.as_mut());
        let log = commands_of(super::keysight_log::COMMANDS, |t: &mut Self| {
            t.meter.as_mut()
        });
        let switches = commands_of(KeysightSwitch::COMMANDS, |t: &mut Self| t.switches.as_mut());
        laser
            .chain(sweep)
            .chain(meter)
            .chain(log)
            .chain(switches)
            .collect()
    }

    fn reset(&mut self, lab: &mut Lab) {
        each!(self, module => module.reset(lab));
    }

    fn last_user(&mut self, dice: &mut Dice, lab: &mut Lab) -> Vec<String> {
        each!(self, module => module.last_user(dice, lab))
            .into_iter()
            .flatten()
            .flatten()
            .collect()
    }

    fn catch_up(&mut self, lab: &mut Lab) {
        each!(self, module => module.catch_up(lab));
    }

    fn failed_reply(&self, syntax: &str) -> Option<&'static str> {
        self.laser.as_ref()?.failed_reply(syntax)
    }

    fn busy_until_s(&self) -> f64 {
        let ends_s = [
            self.laser.as_ref().map(Device::busy_until_s),
            self.switches.as_ref().map(Device::busy_until_s),
        ];
        ends_s.into_iter().flatten().fold(0.0, f64::max)
    }
}
