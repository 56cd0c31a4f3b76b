//! Keysight N7734A fibre switch, taken to be 1×13.

use super::scpi::{Call, Command, Device, Done, ErrorCode};
use crate::lab::Lab;
use crate::layout::Side;

const PORTS: usize = 13;

pub struct N7734a {
    side: Side,
    slot: usize,
    port: usize,
    settles_s: f64,
}

impl N7734a {
    pub fn new(side: Side, slot: usize) -> Self {
        Self {
            side,
            slot,
            port: 0,
            settles_s: 0.0,
        }
    }

    fn addressed(&self, call: &Call) -> Done {
        match call.suffixes == [self.slot, 1] {
            true => Ok(()),
            false => Err(ErrorCode::HeaderSuffixOutOfRange),
        }
    }

    fn fibre(&self, lab: &Lab) -> Option<usize> {
        let ports = match self.side {
            Side::Input => &lab.layout.input_switch_ports,
            Side::Output => &lab.layout.output_switch_ports,
        };
        ports.iter().position(|&port| port == self.port)
    }
}

impl Device for N7734a {
    const ANSWERS_WHILE_BUSY: bool = true;
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |t, c| {
            let unit = t.side as usize + 1;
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
                t.settles_s = c.lab.switch_fibre(t.side, t.fibre(c.lab));
            }
            Ok(())
        }),
        (":ROUTe#[:CHANnel#]?", |t, c| {
            t.addressed(c)?;
            c.say(format_args!("A,{}", t.port + 1))
        }),
        (":ROUTe#[:CHANnel#]:CONFig?", |t, c| {
            t.addressed(c)?;
            c.say(format_args!("A,A;1,{PORTS}"))
        }),
    ];

    fn reset(&mut self, lab: &mut Lab) {
        self.port = 0;
        lab.plug_fibre(self.side, self.fibre(lab));
    }

    fn busy_until_s(&self) -> f64 {
        self.settles_s
    }
}
