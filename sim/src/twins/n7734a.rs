//! Keysight N7734A fibre switch, taken to be 1×13.

use std::collections::BTreeMap;

use super::scpi::{Call, Command, Device, Done, ErrorCode};
use super::{Dice, Place};
use crate::lab::Lab;
use crate::layout::Side;

const PORTS: usize = 13;

/// For each side of the chip, the port that feeds each switch and the port that it has selected,
/// by the wiring's numbers.
#[derive(Default)]
pub struct Switches([BTreeMap<Option<usize>, usize>; 2]);

pub struct N7734a {
    place: Place,
    side: Side,
    slot: usize,
    port: usize,
    /// The guide says that strings come in quotes, and shows them bare.
    quote: &'static str,
    settles_s: f64,
}

impl N7734a {
    pub fn new(side: Side, slot: usize, place: Place) -> Self {
        Self {
            place,
            side,
            slot,
            port: 0,
            quote: "",
            settles_s: 0.0,
        }
    }

    fn addressed(&self, call: &Call) -> Done {
        match call.suffixes == [self.slot, 1] {
            true => Ok(()),
            false => Err(ErrorCode::HeaderSuffixOutOfRange),
        }
    }

    /// Takes up its port, and follows the light through the cascade to the chip's fibre.
    fn fibre(&self, lab: &mut Lab) -> Option<usize> {
        let selected = &mut lab.switches.0[self.side as usize];
        selected.insert(self.place.behind, self.place.first + self.port);
        let onwards = |&port: &usize| selected.get(&Some(port)).copied();
        let path = std::iter::successors(selected.get(&None).copied(), onwards);
        let end = path.take(selected.len()).last()?;
        let ports = match self.side {
            Side::Input => &lab.layout.input_switch_ports,
            Side::Output => &lab.layout.output_switch_ports,
        };
        ports.iter().position(|&port| port == end)
    }
}

impl Device for N7734a {
    const ANSWERS_WHILE_BUSY: bool = true;
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |t, c| {
            let unit = t.side as usize + 1 + 2 * t.place.nth;
            c.say(format_args!(
                "Keysight Technologies,N7734A,SIM007734{unit},V1.0"
            ))
        }),
        ("*OPT?", |_, c| c.say("N7734A-008")),
        (":ROUTe#[:CHANnel#] <left>,<right>", |t, c| {
            t.addressed(c)?;
            let route = c.word(0, &["A"]).and(c.whole(1, 1..=PORTS));
            let port = route.map_err(|_| ErrorCode::Custom(-220, b"StatParamError"))? - 1;
            if port != t.port {
                t.port = port;
                let fibre = t.fibre(c.lab);
                t.settles_s = c.lab.switch_fibre(t.side, fibre);
            }
            Ok(())
        }),
        (":ROUTe#[:CHANnel#]?", |t, c| {
            t.addressed(c)?;
            c.say(format_args!("{0}A,{1}{0}", t.quote, t.port + 1))
        }),
        (":ROUTe#[:CHANnel#]:CONFig?", |t, c| {
            t.addressed(c)?;
            c.say(format_args!("{0}A,A;1,{PORTS}{0}", t.quote))
        }),
    ];

    fn reset(&mut self, lab: &mut Lab) {
        self.port = 0;
        let fibre = self.fibre(lab);
        lab.plug_fibre(self.side, fibre);
    }

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        self.quote = dice.pick(&["", "\""]);
        let port = dice.between(1.0..PORTS as f64).round();
        vec![format!(":ROUT{} A,{port}", self.slot)]
    }

    fn busy_until_s(&self) -> f64 {
        self.settles_s
    }
}
