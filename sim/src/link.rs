//! A connection to one instrument. The twin answers within `send`, so nothing ever waits.

use std::collections::VecDeque;

use crate::bench::{Room, SimBench};
use crate::faults::Fault;
use crate::layout::Role;
use crate::twins::{Port, Then};

/// More than any twin's waveform memory takes.
const LONGEST_MESSAGE: usize = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    #[error("the simulated instrument does not respond")]
    Unreachable,
    #[error("the simulated instrument has another client")]
    InUse,
    #[error("the simulated link has closed")]
    Closed,
}

/// Dropping it closes it.
pub struct SimLink {
    bench: SimBench,
    station: usize,
    id: u64,
    unframed: Vec<u8>,
    unread: VecDeque<Vec<u8>>,
}

impl SimBench {
    /// To the role's first box.
    pub fn connect(&self, role: Role) -> Result<SimLink, LinkError> {
        let index = self.room().find(role);
        self.connect_to(index.ok_or(LinkError::Unreachable)?)
    }

    /// To the role's box at this address, or else its first.
    pub fn connect_at(&self, role: Role, address: &str) -> Result<SimLink, LinkError> {
        let index = (self.room()).find_by(|place| place.role == role && place.is_at(address));
        index.map_or_else(|| self.connect(role), |index| self.connect_to(index))
    }

    pub(crate) fn connect_to(&self, index: usize) -> Result<SimLink, LinkError> {
        let mut room = self.room();
        room.links_made += 1;
        let id = room.links_made;
        let station = &mut room.stations[index];
        if station.broken == Some(Fault::Unplugged) {
            return Err(LinkError::Unreachable);
        }
        if station.model.port != Port::Network && !station.links.is_empty() {
            return Err(LinkError::InUse);
        }
        station.links.push(id);
        station.twin.greet();
        Ok(SimLink {
            bench: self.clone(),
            station: index,
            id,
            unframed: Vec::new(),
            unread: VecDeque::new(),
        })
    }
}

impl SimLink {
    fn is_open(&self, room: &Room) -> bool {
        room.stations[self.station].links.contains(&self.id)
    }

    fn close(&self, room: &mut Room) {
        room.stations[self.station]
            .links
            .retain(|&id| id != self.id);
    }

    /// Takes any part of a message, or several.
    pub fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        let bench = self.bench.clone();
        let room = &mut *bench.room();
        if !self.is_open(room) {
            return Err(LinkError::Closed);
        }
        let mut input = std::mem::take(&mut self.unframed);
        input.extend_from_slice(bytes);
        let mut taken = 0;
        while self.is_open(room)
            && let Some(length) = room.stations[self.station].twin.frame(&input[taken..])
        {
            self.deliver(&input[taken..][..length], room);
            taken += length;
        }
        input.drain(..taken);
        if input.len() > LONGEST_MESSAGE {
            self.close(room);
        }
        self.unframed = input;
        Ok(())
    }

    /// The next bytes from the instrument. With `None`, none will come before another `send`.
    pub fn receive(&mut self) -> Result<Option<Vec<u8>>, LinkError> {
        match self.unread.pop_front() {
            None if !self.is_open(&self.bench.room()) => Err(LinkError::Closed),
            bytes => Ok(bytes),
        }
    }

    /// Forgets a message that was begun and never finished.
    pub(crate) fn forget_partial(&mut self) {
        self.unframed.clear();
    }

    /// Whether a fault of this kind is due, in which case it has now happened.
    fn suffers(&self, fault: Fault, room: &mut Room) -> bool {
        let due = &mut room.stations[self.station].due;
        let Some(place) = due.iter().position(|&due| due == (fault, 0)) else {
            return false;
        };
        due.remove(place);
        match fault {
            Fault::Reboot => room.reboot(self.station),
            _ => room.record(self.station, fault),
        }
        true
    }

    fn deliver(&mut self, message: &[u8], room: &mut Room) {
        if let Some((victim, fault, wait)) = room.injector.strikes(room.stations.len()) {
            // Half of all reboots come while the client attends to something else.
            let unseen = fault == Fault::Reboot && wait % 2 == 0;
            room.schedule(victim, fault, if unseen { 0 } else { wait });
            if unseen && victim == self.station {
                return;
            }
        }
        for fault in Fault::LASTING {
            if self.suffers(fault, room) {
                room.stations[self.station].broken = Some(fault);
            }
        }
        match room.stations[self.station].broken {
            Some(Fault::Unplugged) => return room.stations[self.station].links.clear(),
            Some(_) => return,
            None => {}
        }
        // An instrument that is restarting takes no command.
        if self.suffers(Fault::Reboot, room) {
            return;
        }
        if self.suffers(Fault::DroppedLink, room) {
            if room.injector.below(2) == 0 {
                let twin = &mut room.stations[self.station].twin;
                twin.answer(message, &mut room.lab, &mut Vec::new());
            }
            self.close(room);
        }
        if self.is_open(room) {
            self.exchange(message, room);
        }
        for (_, wait) in &mut room.stations[self.station].due {
            *wait = wait.saturating_sub(1);
        }
    }

    fn exchange(&mut self, message: &[u8], room: &mut Room) {
        let complaint = self.suffers(Fault::UnaskedError, room);
        let station = &mut room.stations[self.station];
        let mut unasked = Vec::new();
        if station.model.port == Port::Serial || station.held.0 == self.id {
            unasked.append(&mut station.held.1);
        }
        let mut reply = Vec::new();
        let mut then = station.twin.answer(message, &mut room.lab, &mut reply);
        if complaint {
            let comes_first = room.injector.below(2) == 0;
            let output = if comes_first {
                &mut unasked
            } else {
                &mut reply
            };
            station.twin.complain(room.injector.below(12), output);
        }
        self.unread.extend((!unasked.is_empty()).then_some(unasked));
        if !reply.is_empty() {
            if self.suffers(Fault::GarbledReply, room) {
                room.injector.garble(&mut reply);
            }
            if self.suffers(Fault::LateReply, room) {
                room.stations[self.station].held = (self.id, reply);
                then = Then::Listen;
            } else if self.suffers(Fault::SplitReply, room) {
                self.unread.extend(room.injector.split(reply));
            } else {
                self.unread.push_back(reply);
            }
        }
        if then == Then::HangUp {
            self.close(room);
        }
    }
}

impl Drop for SimLink {
    fn drop(&mut self) {
        self.close(&mut self.bench.room());
    }
}
