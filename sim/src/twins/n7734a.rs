//! Keysight N7734A fibre switch, taken to be 1×13, with one switch in each slot that is used.

use super::Dice;
use super::scpi::{Call, Command, Device, Done, ErrorCode};
use crate::lab::Lab;
use crate::layout::{Role, Side};
use crate::unit::Place;

const PORTS: usize = 13;

struct Switch {
    place: Place,
    port: usize,
}

impl Switch {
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

pub struct N7734a {
    switches: Vec<Switch>,
    /// The guide says that strings come in quotes, and shows them bare.
    quote: &'static str,
    settles_s: f64,
}

impl N7734a {
    pub fn new(places: &[Place]) -> Self {
        let switch = |place: &Place| Switch {
            place: place.clone(),
            port: 0,
        };
        Self {
            switches: places.iter().map(switch).collect(),
            quote: "",
            settles_s: 0.0,
        }
    }

    fn addressed(&mut self, call: &Call) -> Done<&mut Switch> {
        let mut all = self.switches.iter_mut();
        let found = all.find(|switch| call.suffixes == [switch.place.slot(1), 1]);
        found.ok_or(ErrorCode::HeaderSuffixOutOfRange)
    }
}

impl Device for N7734a {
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
            let switch = t.addressed(c)?;
            let route = c.word(0, &["A"]).and(c.whole(1, 1..=PORTS));
            let port = route.map_err(|_| ErrorCode::Custom(-220, b"StatParamError"))? - 1;
            if port != switch.port {
                let (side, fibre) = (switch.side(), switch.select(port, c.lab));
                t.settles_s = c.lab.switch_fibre(side, fibre);
            }
            Ok(())
        }),
        (":ROUTe#[:CHANnel#]?", |t, c| {
            let port = t.addressed(c)?.port + 1;
            c.say(format_args!("{0}A,{port}{0}", t.quote))
        }),
        (":ROUTe#[:CHANnel#]:CONFig?", |t, c| {
            t.addressed(c)?;
            c.say(format_args!("{0}A,A;1,{PORTS}{0}", t.quote))
        }),
    ];

    fn reset(&mut self, lab: &mut Lab) {
        for switch in &mut self.switches {
            let fibre = switch.select(0, lab);
            lab.plug_fibre(switch.side(), fibre);
        }
    }

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        self.quote = dice.pick(&["", "\""]);
        let moved = |switch: &Switch| {
            let port = dice.between(1.0..PORTS as f64).round();
            format!(":ROUT{} A,{port}", switch.place.slot(1))
        };
        self.switches.iter().map(moved).collect()
    }

    fn busy_until_s(&self) -> f64 {
        self.settles_s
    }
}
