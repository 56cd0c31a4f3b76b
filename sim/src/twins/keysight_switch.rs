//! Keysight fibre switches, one in each slot that is used: in an N7734A, taken to be 1×13, or as
//! 1×4 modules of a mainframe.

use super::Dice;
use super::scpi::{Call, Command, Device, Done, ErrorCode};
use crate::lab::Lab;
use crate::layout::{Role, Side};
use crate::unit::Place;

/// Any maker's mechanism.
pub(super) struct Switch {
    place: Place,
    pub port: usize,
}

impl Switch {
    pub fn new(place: &Place) -> Self {
        Self {
            place: place.clone(),
            port: 0,
        }
    }

    /// As its power comes on.
    pub fn rest(&mut self, lab: &mut Lab) {
        let fibre = self.select(0, lab);
        lab.plug_fibre(self.side(), fibre);
    }

    /// When it will have arrived, unless it is there.
    pub fn move_to(&mut self, port: usize, lab: &mut Lab) -> Option<f64> {
        let fibre = (port != self.port).then(|| self.select(port, lab))?;
        Some(lab.switch_fibre(self.side(), fibre))
    }

    fn side(&self) -> Side {
        match self.place.role {
            Role::InputSwitch => Side::Input,
            _ => Side::Output,
        }
    }

    /// Takes up its port, and gives the chip's fibre that the light then reaches.
    fn select(&mut self, port: usize, lab: &mut Lab) -> Option<usize> {
        self.port = port;
        let behind = self.place.instrument.behind_port.map(|port| port - 1);
        let number = self.place.numbers.clone().nth(port).unwrap_or(usize::MAX);
        lab.select_port(self.side(), behind, number)
    }
}

pub struct KeysightSwitch {
    switches: Vec<Switch>,
    ports: usize,
    /// A module holds a command back until it has moved.
    blocks: bool,
    /// The guide says that strings come in quotes, and shows them bare.
    quote: &'static str,
    settles_s: f64,
}

impl KeysightSwitch {
    pub fn new(places: &[Place]) -> Self {
        Self {
            switches: places.iter().map(Switch::new).collect(),
            ports: 13,
            blocks: false,
            quote: "",
            settles_s: 0.0,
        }
    }

    pub fn modules(places: &[Place]) -> Self {
        Self {
            ports: 4,
            blocks: true,
            ..Self::new(places)
        }
    }

    fn addressed(&mut self, call: &mut Call) -> Done<&mut Switch> {
        let mut all = self.switches.iter_mut();
        let found = all.find(|switch| call.suffixes == [switch.place.slot(1), 1]);
        if self.blocks && found.is_some() {
            call.lab.wait_until(self.settles_s);
        }
        found.ok_or(ErrorCode::HeaderSuffixOutOfRange)
    }
}

impl Device for KeysightSwitch {
    const ANSWERS_WHILE_BUSY: bool = true;
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |t, c| {
            let first = &t.switches[0];
            let unit = first.side() as usize + 1 + 2 * first.place.nth;
            c.say(format_args!(
                "Keysight Technologies,N7734A,SIM007734{unit},V1.0"
            ))
        }),
        ("*OPT?", |t, c| {
            c.say_list(t.switches.iter().map(|_| "N7734A-008"))
        }),
        (":ROUTe#[:CHANnel#] <left>,<right>", |t, c| {
            let ports = t.ports;
            let switch = t.addressed(c)?;
            let route = c.word(0, &["A"]).and(c.whole(1, 1..=ports));
            let port = route.map_err(|_| ErrorCode::Custom(-220, b"StatParamError"))? - 1;
            t.settles_s = switch.move_to(port, c.lab).unwrap_or(t.settles_s);
            Ok(())
        }),
        (":ROUTe#[:CHANnel#]?", |t, c| {
            let port = t.addressed(c)?.port + 1;
            c.say(format_args!("{0}A,{port}{0}", t.quote))
        }),
        (":ROUTe#[:CHANnel#]:CONFig?", |t, c| {
            t.addressed(c)?;
            c.say(format_args!("{0}A,A;1,{1}{0}", t.quote, t.ports))
        }),
    ];

    fn reset(&mut self, lab: &mut Lab) {
        self.switches.iter_mut().for_each(|switch| switch.rest(lab));
    }

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        self.quote = dice.pick(&["", "\""]);
        let moved = |switch: &Switch| {
            let port = dice.between(1.0..self.ports as f64).round();
            format!(":ROUT{} A,{port}", switch.place.slot(1))
        };
        self.switches.iter().map(moved).collect()
    }

    fn busy_until_s(&self) -> f64 {
        self.settles_s
    }
}
