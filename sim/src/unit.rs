//! The boxes of a bench, and the parts that each plays.

use synfab_drivers::{Address, Instrument, Instruments, Role};

/// One entry of a profile's instruments. Numbers count from 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub role: Role,
    pub instrument: Instrument,
    /// Its turn among the boxes of its role.
    pub nth: usize,
    /// The wiring's numbers for its ports or channels.
    pub numbers: std::ops::Range<usize>,
}

impl Place {
    pub fn slot(&self, default: usize) -> usize {
        let slot = self.instrument.options.get("slot");
        (slot.and_then(|slot| slot.as_u64())).map_or(default, |slot| slot as usize)
    }

    pub fn is_at(&self, address: &str) -> bool {
        let own = &self.instrument.address;
        own == address || (own.parse::<Address>()).is_ok_and(|own| address.parse() == Ok(own))
    }
}

/// The places of each box: entries with one address are modules of one box.
pub fn boxes(instruments: &Instruments) -> Vec<Vec<Place>> {
    let mut boxes: Vec<Vec<Place>> = Vec::new();
    for (role, instrument) in instruments.iter().filter(|(_, it)| !it.is_manual()) {
        let nth = boxes.iter().flatten().filter(|it| it.role == role).count();
        let next = instruments.boxes(role).get(nth + 1);
        let place = Place {
            role,
            instrument: instrument.clone(),
            nth,
            numbers: instrument.numbers_before()
                ..next.map_or(usize::MAX, Instrument::numbers_before),
        };
        match boxes
            .iter_mut()
            .find(|places| places[0].is_at(&instrument.address))
        {
            Some(places) => places.push(place),
            None => boxes.push(vec![place]),
        }
    }
    boxes
}
