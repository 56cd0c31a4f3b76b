//! One of perhaps several heater DACs, each of which counts its channels from 0.

use std::ops::Range;

use super::{Dice, Then, Twin};
use crate::lab::Lab;
use crate::unit::Place;

pub struct Dac<T> {
    twin: T,
    channels: Range<usize>,
}

fn as_seen_from<R>(channels: &Range<usize>, lab: &mut Lab, work: impl FnOnce(&mut Lab) -> R) -> R {
    let all = std::mem::replace(&mut lab.dac, channels.clone());
    let done = work(lab);
    lab.dac = all;
    done
}

impl<T: Twin + 'static> Dac<T> {
    pub fn boxed(
        place: &Place,
        lab: &mut Lab,
        power_up: impl FnOnce(&mut Lab) -> T,
    ) -> Box<dyn Twin> {
        let channels = place.numbers.clone();
        let twin = as_seen_from(&channels, lab, power_up);
        Box::new(Self { twin, channels })
    }
}

impl<T: Twin> Twin for Dac<T> {
    fn frame(&self, input: &[u8]) -> Option<usize> {
        self.twin.frame(input)
    }

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then {
        as_seen_from(&self.channels, lab, |lab| {
            self.twin.answer(message, lab, reply)
        })
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        as_seen_from(&self.channels, lab, |lab| self.twin.leave_untidy(dice, lab));
    }

    fn at_panel(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) {
        as_seen_from(&self.channels, lab, |lab| {
            self.twin.at_panel(message, lab, reply)
        });
    }

    fn greet(&mut self) {
        self.twin.greet();
    }

    fn complain(&mut self, choice: usize, output: &mut Vec<u8>) {
        self.twin.complain(choice, output);
    }

    fn rebooted(&mut self, output: &mut Vec<u8>) {
        self.twin.rebooted(output);
    }
}
