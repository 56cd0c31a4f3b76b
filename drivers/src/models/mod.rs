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

use crate::address::Address;
use crate::roles::{Analyser, Awg, HeaterDac, Laser, Meter, Switch, Tec};
use crate::setup::{Instrument, Role, Setup};

pub struct Model<D: ?Sized> {
    name: &'static str,
    /// The profile keys that it takes beside the common ones, and those among them that it needs.
    takes: &'static [&'static str],
    needs: &'static [&'static str],
    build: fn(&Instrument, &Setup) -> Box<D>,
}

impl<D: ?Sized> Model<D> {
    const fn new(name: &'static str, build: fn(&Instrument, &Setup) -> Box<D>) -> Self {
        Self {
            name,
            takes: &[],
            needs: &[],
            build,
        }
    }

    const fn takes(mut self, keys: &'static [&'static str]) -> Self {
        self.takes = keys;
        self
    }

    const fn needs(mut self, keys: &'static [&'static str]) -> Self {
        self.needs = keys;
        self
    }
}

pub const AWGS: &[Model<dyn Awg>] = &[
    Model::new("m8195a", m819x::m8195a),
    Model::new("m8196a", m819x::m8196a),
    Model::new("awg70001", awg70001::build),
];
pub const HEATER_DACS: &[Model<dyn HeaterDac>] = &[
    Model::new("q8iv", q8iv::build),
    Model::new("xpow", xpow::build).needs(&["dialect"]),
];
pub const ANALYSERS: &[Model<dyn Analyser>] = &[
    Model::new("aq6370", aq6370::build).takes(&[
        "user",
        "password_env",
        "sensitivity",
        "saturation_dbm",
    ]),
    Model::new("waveanalyzer1500s", waveanalyzer::build).takes(&["saturation_dbm", "input"]),
];
pub const LASERS: &[Model<dyn Laser>] = &[
    Model::new("tsl570", tsl570::build).takes(&["settle_s"]),
    Model::new("81606a", keysight81606a::build).takes(&[
        "slot",
        "password_env",
        "output",
        "settle_s",
    ]),
];
pub const METERS: &[Model<dyn Meter>] = &[Model::new("n7745a", n7745a::build)];
pub const SWITCHES: &[Model<dyn Switch>] =
    &[Model::new("n7734a", n7734a::build).takes(&["slot", "settle_s"])];
pub const TECS: &[Model<dyn Tec>] = &[Model::new("arroyo", arroyo::build)
    .takes(&["tolerance_c", "current_limit_a"])
    .needs(&["temperature_c"])];

fn find<'a, D: ?Sized>(models: &'a [Model<D>], name: &str) -> Result<&'a Model<D>, String> {
    let found = models.iter().find(|model| model.name == name);
    found.ok_or_else(|| {
        let names: Vec<_> = models.iter().map(|model| model.name).collect();
        let (name, names) = (name.escape_debug(), names.join(", "));
        format!("unknown model `{name}`; for this role there are: {names}")
    })
}

pub fn build<D: ?Sized>(
    models: &[Model<D>],
    instrument: &Instrument,
    setup: &Setup,
) -> Result<Box<D>, String> {
    Ok((find(models, &instrument.model)?.build)(instrument, setup))
}

/// Checks an instrument's entry in a profile against its model. An error is a key and its fault.
pub fn check_instrument(role: Role, instrument: &Instrument) -> Result<(), (&'static str, String)> {
    match role {
        Role::Awg => check(AWGS, instrument),
        Role::Heaters => check(HEATER_DACS, instrument),
        Role::Osa => check(ANALYSERS, instrument),
        Role::Laser => check(LASERS, instrument),
        Role::Meter => check(METERS, instrument),
        Role::InputSwitch | Role::OutputSwitch if instrument.is_manual() => {
            let bare = Instrument {
                model: instrument.model.clone(),
                ..Instrument::default()
            };
            let cause = "a manual switch takes no other key, not even an address";
            (*instrument == bare)
                .then_some(())
                .ok_or(("model", cause.to_owned()))
        }
        Role::InputSwitch | Role::OutputSwitch => match check(SWITCHES, instrument) {
            Err(("model", cause)) if cause.starts_with("unknown") => {
                Err(("model", cause + ", manual"))
            }
            other => other,
        },
        Role::Tec => check(TECS, instrument),
    }
}

fn check<D: ?Sized>(models: &[Model<D>], it: &Instrument) -> Result<(), (&'static str, String)> {
    let model = find(models, &it.model).map_err(|cause| ("model", cause))?;
    let name = model.name;
    if it.address.is_empty() {
        return Err(("model", format!("the {name} needs an `address`")));
    }
    let address = it.address.parse().map_err(|cause| ("address", cause))?;
    if it.baud.is_some() && !Address::is_serial(&address) {
        return Err(("baud", "only a serial port has a baud rate".to_owned()));
    }
    let keys = [
        ("slot", it.slot.is_some()),
        ("settle_s", it.settle_s.is_some()),
        ("input", it.input.is_some()),
        ("output", it.output.is_some()),
        ("user", it.user.is_some()),
        ("password_env", it.password_env.is_some()),
        ("dialect", it.dialect.is_some()),
        ("sensitivity", it.sensitivity.is_some()),
        ("saturation_dbm", it.saturation_dbm.is_some()),
        ("temperature_c", it.temperature_c.is_some()),
        ("tolerance_c", it.tolerance_c.is_some()),
        ("current_limit_a", it.current_limit_a.is_some()),
    ];
    for (key, given) in keys {
        let needed = model.needs.contains(&key);
        if given && !needed && !model.takes.contains(&key) {
            return Err((key, format!("the {name} takes no `{key}`")));
        }
        if needed && !given {
            return Err(("model", format!("the {name} needs a `{key}`")));
        }
    }
    Ok(())
}
