//! All of a bench's stations, and single attempts at what involves several.

use std::sync::Arc;

use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Gigahertz, Milliamps, Milliwatts, Volts};

use super::awg::Generator;
use super::detectors::{PowerMeter, Sweeper};
use super::heaters::Heaters;
use super::laser::Light;
use super::selector::Selector;
use super::station::{Attempt, Control, Station};
use super::thermostat::Thermostat;
use crate::clock::Clock;
use crate::link::Link;
use crate::models::{self, build};
use crate::setup::{Instrument, Role, Setup};
use crate::wire::Lab;

/// What the chip's light depends on, in the order in which it is brought up.
pub const CONDITIONS: [Role; 6] = [
    Role::Tec,
    Role::Heaters,
    Role::InputSwitch,
    Role::OutputSwitch,
    Role::Laser,
    Role::Awg,
];

/// RF goes down first and the heaters last, because their ramp takes the longest.
pub const OUTPUTS: [Role; 3] = [Role::Awg, Role::Laser, Role::Heaters];

pub struct Stations {
    pub awg: Station<Generator>,
    pub heaters: Option<Station<Heaters>>,
    pub osa: Station<Sweeper>,
    pub laser: Station<Light>,
    pub meter: Option<Station<PowerMeter>>,
    input_switch: Option<Station<Selector>>,
    output_switch: Option<Station<Selector>>,
    tec: Option<Station<Thermostat>>,
}

struct Builder<'a> {
    lab: &'a Arc<dyn Lab>,
    clock: &'a Clock,
}

impl Builder<'_> {
    fn one<C: Control>(&self, role: Role, instrument: &Instrument, mut control: C) -> Station<C> {
        let (lab, clock) = (self.lab.clone(), self.clock.clone());
        let framing = control.driver().framing();
        let link = Link::new(lab, clock, role, instrument.clone(), framing);
        Station::new(link, control)
    }

    fn optional<C: Control>(
        &self,
        role: Role,
        instrument: &Option<Instrument>,
        control: impl FnOnce(&Instrument) -> Result<C, String>,
    ) -> Result<Option<Station<C>>, String> {
        let remote = instrument.as_ref().filter(|it| !it.is_manual());
        let station = remote.map(|it| Ok(self.one(role, it, control(it)?)));
        station.transpose()
    }
}

impl Stations {
    pub fn new(setup: &Setup, lab: &Arc<dyn Lab>, clock: &Clock) -> Result<Self, String> {
        let (make, all, wiring) = (Builder { lab, clock }, &setup.instruments, &setup.wiring);
        let awg = Generator::new(build(models::AWGS, &all.awg, setup)?, setup);
        let osa = Sweeper::new(build(models::ANALYSERS, &all.osa, setup)?, setup);
        let laser = Light::new(build(models::LASERS, &all.laser, setup)?, setup);
        let switch = |role, instrument, ports| {
            make.optional(role, instrument, |it| {
                Ok(Selector::new(build(models::SWITCHES, it, setup)?, ports))
            })
        };
        Ok(Self {
            awg: make.one(Role::Awg, &all.awg, awg),
            osa: make.one(Role::Osa, &all.osa, osa),
            laser: make.one(Role::Laser, &all.laser, laser),
            heaters: make.optional(Role::Heaters, &all.heaters, |it| {
                Ok(Heaters::new(build(models::HEATER_DACS, it, setup)?, setup))
            })?,
            meter: make.optional(Role::Meter, &all.meter, |it| {
                Ok(PowerMeter::new(build(models::METERS, it, setup)?, setup))
            })?,
            input_switch: switch(Role::InputSwitch, &all.input_switch, &wiring.input_switch)?,
            output_switch: switch(
                Role::OutputSwitch,
                &all.output_switch,
                &wiring.output_switch,
            )?,
            tec: make.optional(Role::Tec, &all.tec, |it| {
                Ok(Thermostat::new(build(models::TECS, it, setup)?, it))
            })?,
        })
    }

    pub fn all(&self) -> impl Iterator<Item = &Station> {
        let all: [Option<&Station>; 8] = [
            Some(&self.awg),
            self.heaters.as_ref().map(|it| it as _),
            Some(&self.osa),
            Some(&self.laser),
            self.meter.as_ref().map(|it| it as _),
            self.input_switch.as_ref().map(|it| it as _),
            self.output_switch.as_ref().map(|it| it as _),
            self.tec.as_ref().map(|it| it as _),
        ];
        all.into_iter().flatten()
    }

    pub fn all_mut(&mut self) -> Vec<&mut Station> {
        let all: [Option<&mut Station>; 8] = [
            Some(&mut self.awg),
            self.heaters.as_mut().map(|it| it as _),
            Some(&mut self.osa),
            Some(&mut self.laser),
            self.meter.as_mut().map(|it| it as _),
            self.input_switch.as_mut().map(|it| it as _),
            self.output_switch.as_mut().map(|it| it as _),
            self.tec.as_mut().map(|it| it as _),
        ];
        all.into_iter().flatten().collect()
    }

    pub fn get(&mut self, role: Role) -> Option<&mut Station> {
        let mut all = self.all_mut().into_iter();
        all.find(|station| station.link.role() == role)
    }

    pub fn selector(&mut self, role: Role) -> Option<&mut Selector> {
        let station = match role {
            Role::InputSwitch => &mut self.input_switch,
            _ => &mut self.output_switch,
        };
        station.as_mut().map(|station| &mut station.control)
    }

    pub async fn sync(&mut self, roles: &[Role]) -> Attempt {
        for &role in roles {
            if let Some(station) = self.get(role) {
                station.sync().await?;
            }
        }
        Ok(())
    }

    async fn confirm(&mut self, roles: &[Role]) -> Attempt {
        for &role in roles {
            if let Some(station) = self.get(role) {
                station.confirm().await?;
            }
        }
        Ok(())
    }

    /// Puts power on the chip only while its temperature is under control.
    pub async fn power(&mut self, role: Role) -> Attempt {
        self.sync(&[Role::Tec]).await?;
        self.confirm(&[Role::Tec]).await?;
        self.sync(&[role]).await
    }

    pub async fn verify(&mut self) -> Attempt {
        for station in self.all_mut() {
            if station.is_greeted() {
                let reply = station.identify().await;
                station.blame(reply)?;
            }
        }
        self.hold_to_limits(&OUTPUTS).await?;
        self.sync(&CONDITIONS).await?;
        self.sync(&[Role::Osa, Role::Meter]).await?;
        for role in CONDITIONS.into_iter().chain([Role::Osa, Role::Meter]) {
            if let Some(station) = self.get(role) {
                station.watch().await?;
            }
        }
        Ok(())
    }

    pub async fn hold_to_limits(&mut self, roles: &[Role]) -> Attempt {
        for &role in roles {
            if let Some(station) = self.get(role) {
                station.hold_to_limit().await?;
            }
        }
        Ok(())
    }

    // A reading counts only if everything that it depends on still holds after it. An instrument
    // that restarted at any time before then fails that check, and the reading is taken again.

    pub async fn sweep(&mut self, start: Gigahertz, stop: Gigahertz) -> Attempt<Spectrum> {
        self.sync(&CONDITIONS).await?;
        self.osa.sync().await?;
        let osa = &mut self.osa;
        let reply = osa.control.sweep(&mut osa.link, start, stop).await;
        let spectrum = osa.blame(reply)?;
        self.confirm(&CONDITIONS).await?;
        Ok(spectrum)
    }

    pub async fn read_meter(&mut self) -> Attempt<Vec<Milliwatts>> {
        self.sync(&CONDITIONS).await?;
        let Some(meter) = &mut self.meter else {
            return Ok(Vec::new());
        };
        meter.sync().await?;
        let reply = meter.control.read(&mut meter.link).await;
        let powers = meter.blame(reply)?;
        self.confirm(&CONDITIONS).await?;
        Ok(powers)
    }

    pub async fn read_heaters(&mut self) -> Attempt<Vec<(Volts, Milliamps)>> {
        let Some(heaters) = &mut self.heaters else {
            return Ok(Vec::new());
        };
        heaters.sync().await?;
        let reply = heaters.control.measure(&mut heaters.link).await;
        heaters.blame(reply)
    }
}
