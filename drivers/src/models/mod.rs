//! One file for each instrument model, and the table that registers them.

mod aq6370;
mod arroyo;
mod awg70001;
mod bridge;
mod http;
mod keysight81606a;
mod keysight_cw;
mod keysight_meter;
mod keysight_scan;
mod keysight_switch;
mod m819x;
mod pm100;
mod q8iv;
mod scpi_laser;
#[cfg(test)]
mod tests;
mod tsl570;
mod waveanalyzer;
mod xpow;

use crate::device::{AWGS, Built, Device, GENERATORS, Kind};
use crate::options::{Options, bad};
use crate::roles::{HeaterDrive, HeaterOptions};
use crate::setup::{Instrument, Instruments, Role, Setup};

pub const MODELS: &[Device] = &[
    m819x::M8195A_DEVICE,
    m819x::M8196A_DEVICE,
    awg70001::DEVICE,
    keysight_cw::N5183,
    keysight_cw::E8257D,
    q8iv::DEVICE,
    xpow::DEVICE,
    aq6370::DEVICE,
    waveanalyzer::DEVICE,
    tsl570::DEVICE,
    keysight81606a::DEVICE,
    keysight81606a::N7776C,
    keysight_meter::N7745A,
    keysight_meter::N7744A,
    keysight_meter::N7748A,
    keysight_meter::SENSORS,
    pm100::DEVICE,
    keysight_switch::N7734A,
    keysight_switch::MODULE,
    arroyo::DEVICE,
    bridge::DEVICE,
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

impl Instrument {
    fn device(&self) -> Option<&'static Device> {
        MODELS.iter().find(|model| model.name == self.model)
    }

    /// Whether it gives one tone, and not all. A model that can do either is told by its key `cw`.
    pub fn is_cw(&self) -> bool {
        let offers = || self.device().into_iter().flat_map(|model| model.offers);
        offers().any(|&it| GENERATORS(it).is_some())
            && (offers().all(|&it| AWGS(it).is_none())
                || self.options.get("cw").is_some_and(|cw| cw == true))
    }

    pub fn sets_current(&self) -> bool {
        HeaterOptions::of(self).is_ok_and(|it| it.drive == HeaterDrive::Current)
    }
}

impl Instruments {
    /// Whether the tones come from separate generators, whose phases must be found by light.
    pub fn has_free_phases(&self) -> bool {
        self.boxes(Role::Awg).len() > 1
    }

    /// By how many mA the heaters' currents may miss; `None` if their voltages are set.
    pub fn current_error_ma(&self) -> Option<f64> {
        let sources = self
            .boxes(Role::Heaters)
            .iter()
            .filter(|it| it.sets_current());
        sources
            .filter_map(|it| Some(it.device()?.current_error_ma))
            .reduce(f64::max)
    }
}
