//! One file for each instrument model, and the table that registers them.

mod aq6370;
mod arroyo;
mod awg70001;
mod http;
mod keysight81606a;
mod m819x;
mod n7734a;
mod n7745a;
mod q8iv;
mod scpi_laser;
#[cfg(test)]
mod tests;
mod tsl570;
mod waveanalyzer;
mod xpow;

use crate::device::{Built, Device, Kind};
use crate::options::bad;
use crate::setup::{Instrument, Role, Setup};

pub const MODELS: &[Device] = &[
    m819x::M8195A_DEVICE,
    m819x::M8196A_DEVICE,
    awg70001::DEVICE,
    q8iv::DEVICE,
    xpow::DEVICE,
    aq6370::DEVICE,
    waveanalyzer::DEVICE,
    tsl570::DEVICE,
    keysight81606a::DEVICE,
    n7745a::DEVICE,
    n7734a::DEVICE,
    arroyo::DEVICE,
];

pub fn for_role(role: Role) -> impl Iterator<Item = &'static Device> {
    MODELS.iter().filter(move |model| model.can_play(role))
}

pub fn build<D: ?Sized>(kind: Kind<D>, instrument: &Instrument, setup: &Setup) -> Built<D> {
    let named = MODELS.iter().filter(|model| model.name == instrument.model);
    match named
        .flat_map(|model| model.offers)
        .find_map(|&it| kind(it))
    {
        Some(build) => build(instrument, setup),
        None => bad("model", "there is no such model for this role"),
    }
}
