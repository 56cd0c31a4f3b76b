//! What goes wrong between a client and an instrument, and when.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use crate::layout::Role;

/// The share of random faults that never pass.
const LASTING_SHARE: f64 = 0.05;
/// A random fault waits up to this many messages, so that it can hit any step of an operation.
const LONGEST_WAIT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    /// The next reply is held back until the message after it. A serial port keeps it even
    /// across a new connection.
    LateReply,
    /// The link closes, before or after the message has acted.
    DroppedLink,
    /// The next reply comes in pieces.
    SplitReply,
    /// Some bytes of the next reply are no longer text.
    GarbledReply,
    UnaskedError,
    /// Settings return to their defaults, outputs go off and network links close.
    Reboot,
    /// From now on the instrument takes connections but neither acts nor answers.
    Hung,
    /// From now on the instrument cannot be reached. Its outputs stay as they were.
    Unplugged,
}

impl Fault {
    pub const PASSING: [Self; 6] = [
        Self::LateReply,
        Self::DroppedLink,
        Self::SplitReply,
        Self::GarbledReply,
        Self::UnaskedError,
        Self::Reboot,
    ];
    pub const LASTING: [Self; 2] = [Self::Hung, Self::Unplugged];
}

/// A fault that has happened.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Injected {
    pub role: Role,
    pub fault: Fault,
    pub at_s: f64,
}

/// The source of random faults, which leaves the chip and its noise as they would have been.
pub(crate) struct FaultInjector {
    dice: ChaCha8Rng,
    per_message: f64,
}

impl FaultInjector {
    pub fn new(seed: u64, per_10_000_messages: f64) -> Self {
        let mut dice = ChaCha8Rng::seed_from_u64(seed);
        dice.set_stream(1);
        Self {
            dice,
            per_message: per_10_000_messages / 1e4,
        }
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.dice.random_range(0..bound)
    }

    /// Called for each message to any instrument. Gives the victim, which may be any of them,
    /// the fault, and how many of the victim's messages pass first.
    pub fn strikes(&mut self, instruments: usize) -> Option<(usize, Fault, usize)> {
        if self.per_message == 0.0 || self.dice.random::<f64>() >= self.per_message {
            return None;
        }
        let faults: &[Fault] = match self.dice.random_bool(LASTING_SHARE) {
            true => &Fault::LASTING,
            false => &Fault::PASSING,
        };
        let fault = *faults.choose(&mut self.dice)?;
        Some((self.below(instruments), fault, self.below(LONGEST_WAIT)))
    }

    /// Sets the top bit of a few bytes, as line noise would. It spares the numbers in a binary
    /// block, where the damage would be another valid number that no client could notice.
    pub fn garble(&mut self, reply: &mut [u8]) {
        let line = reply.iter().take_while(|byte| !b"\r\n".contains(byte));
        let reach = match reply {
            [b'#', ..] => 3,
            [b'H', b'T', b'T', b'P', ..] => "HTTP/1.1 200".len(),
            _ => line.count().max(1),
        };
        for _ in 0..=self.below(3) {
            reply[self.below(reach.min(reply.len()))] |= 0x80;
        }
    }

    /// A few short pieces, then the rest, then the last byte.
    pub fn split(&mut self, mut reply: Vec<u8>) -> Vec<Vec<u8>> {
        let last = reply.split_off(reply.len() - 1);
        let mut pieces = Vec::new();
        for _ in 0..6 {
            let length = (1 + self.below(4)).min(reply.len());
            pieces.push(reply.drain(..length).collect());
        }
        pieces.extend([reply, last]);
        pieces.retain(|piece| !piece.is_empty());
        pieces
    }
}
