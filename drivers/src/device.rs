//! A model of instrument: its name, its options, and the capabilities that it offers.

use crate::options::{BadKey, Options, checked_keys};
use crate::roles::{Analyser, Awg, Cw, HeaterDac, Laser, Meter, Switch, Tec};
use crate::setup::{Instrument, Role, Setup};

pub type Built<D> = Result<Box<D>, BadKey>;
pub type Build<D> = fn(&Instrument, &Setup) -> Built<D>;

/// Something that a model can do, and how to make its driver for that.
#[derive(Clone, Copy)]
pub enum Capability {
    Tones(Build<dyn Awg>),
    /// One of the tones.
    Cw(Build<dyn Cw>),
    Heaters(Build<dyn HeaterDac>),
    Analyser(Build<dyn Analyser>),
    Laser(Build<dyn Laser>),
    Meter(Build<dyn Meter>),
    Switch(Build<dyn Switch>),
    Tec(Build<dyn Tec>),
}

impl Capability {
    fn serves(self, role: Role) -> bool {
        match self {
            Self::Tones(_) | Self::Cw(_) => role == Role::Awg,
            Self::Heaters(_) => role == Role::Heaters,
            Self::Analyser(_) => role == Role::Osa,
            Self::Laser(_) => role == Role::Laser,
            Self::Meter(_) => role == Role::Meter,
            Self::Switch(_) => matches!(role, Role::InputSwitch | Role::OutputSwitch),
            Self::Tec(_) => role == Role::Tec,
        }
    }
}

/// Picks one kind of capability out of those that a model offers.
pub type Kind<D> = fn(Capability) -> Option<Build<D>>;

macro_rules! kind {
    ($variant:ident) => {
        |capability| match capability {
            Capability::$variant(build) => Some(build),
            _ => None,
        }
    };
}

pub const AWGS: Kind<dyn Awg> = kind!(Tones);
pub const GENERATORS: Kind<dyn Cw> = kind!(Cw);
pub const HEATER_DACS: Kind<dyn HeaterDac> = kind!(Heaters);
pub const ANALYSERS: Kind<dyn Analyser> = kind!(Analyser);
pub const LASERS: Kind<dyn Laser> = kind!(Laser);
pub const METERS: Kind<dyn Meter> = kind!(Meter);
pub const SWITCHES: Kind<dyn Switch> = kind!(Switch);
pub const TECS: Kind<dyn Tec> = kind!(Tec);

pub struct Device {
    /// Its `model` in a profile.
    pub name: &'static str,
    /// The instruments that its driver accepts.
    pub covers: &'static str,
    pub(crate) offers: &'static [Capability],
    pub(crate) checked_keys: fn(&Instrument) -> Result<&'static [&'static str], BadKey>,
    /// Where it is unless `slot` says, if it is a module that can share a box.
    pub default_slot: Option<usize>,
    /// By how much it may miss a current that it sets.
    pub(crate) current_error_ma: f64,
}

impl Device {
    pub(crate) const fn new<O: Options>(
        name: &'static str,
        covers: &'static str,
        offers: &'static [Capability],
    ) -> Self {
        Self {
            name,
            covers,
            offers,
            checked_keys: checked_keys::<O>,
            default_slot: None,
            current_error_ma: 0.0,
        }
    }

    pub(crate) const fn in_slot(mut self, slot: usize) -> Self {
        self.default_slot = Some(slot);
        self
    }

    pub(crate) const fn with_current_error(mut self, milliamps: f64) -> Self {
        self.current_error_ma = milliamps;
        self
    }

    pub fn can_play(&self, role: Role) -> bool {
        self.offers.iter().any(|offer| offer.serves(role))
    }
}
