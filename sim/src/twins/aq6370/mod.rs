//! Yokogawa AQ6370D optical spectrum analyser: the login in front of its commands.

mod commands;
mod sweep;

use super::scpi::Scpi;
use super::{Dice, Then, Twin, line_length};
use crate::lab::Lab;
use sweep::Analyser;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Login {
    AwaitsUser,
    AwaitsPassword,
    Open,
}

/// It has every account, and takes any password.
pub struct Aq6370 {
    login: Login,
    scpi: Scpi<Analyser>,
}

impl Aq6370 {
    pub fn new(lab: &mut Lab) -> Self {
        Self {
            login: Login::AwaitsUser,
            scpi: Scpi::new(Analyser::new(), lab),
        }
    }
}

impl Twin for Aq6370 {
    fn frame(&self, input: &[u8]) -> Option<usize> {
        line_length(input, b'\n')
    }

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then {
        let line = message.trim_ascii().to_ascii_uppercase();
        let opens = line.starts_with(b"OPEN \"") && line.ends_with(b"\"");
        match self.login {
            Login::AwaitsUser if opens => {
                self.login = Login::AwaitsPassword;
                reply.extend(b"AUTHENTICATE CRAM-MD5.\r\n");
            }
            Login::AwaitsUser => return Then::HangUp,
            Login::AwaitsPassword => {
                self.login = Login::Open;
                reply.extend(b"READY\r\n");
            }
            Login::Open if line == b"CLOSE" => return Then::HangUp,
            Login::Open => return self.scpi.answer(message, lab, reply),
        }
        Then::Listen
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        self.scpi.leave_untidy(dice, lab);
    }

    fn greet(&mut self) {
        self.login = Login::AwaitsUser;
    }

    fn complain(&mut self, choice: usize, output: &mut Vec<u8>) {
        self.scpi.complain(choice, output);
    }
}
