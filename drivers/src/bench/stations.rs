//! All of a bench's stations, and single attempts at what involves several.

use std::sync::Arc;

use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Gigahertz, Milliamps, Milliwatts, Volts};

use super::awg::Generator;
use super::detectors::{PowerMeter, Sweeper};
use super::heaters::Heaters;
use super::laser::Light;
use super::selector::Selector;
use super::separate::Separate;
use super::span::Span;
use super::station::{Attempt, Control, Station};
use super::thermostat::Thermostat;
use crate::clock::Clock;
use crate::device::{
    ANALYSERS, AWGS, GENERATORS, HEATER_DACS, Kind, LASERS, METERS, SWITCHES, TECS,
};
use crate::link::Link;
use crate::models::build;
use crate::options::{BadKey, Options};
use crate::setup::{Instrument, Role, Setup};
use crate::wire::Lab;
use crate::wire::shared::sharing;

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

/// A profile needs only the instruments that its commands use.
pub struct Stations {
    pub awg: Option<Station<Generator>>,
    pub heaters: Option<Station<Heaters>>,
    pub osa: Option<Station<Sweeper>>,
    pub laser: Option<Station<Light>>,
    pub meter: Option<Station<PowerMeter>>,
    pub input_switch: Option<Station<Selector>>,
    pub output_switch: Option<Station<Selector>>,
    tec: Option<Station<Thermostat>>,
}

struct Builder<'a> {
    setup: &'a Setup,
    lab: Arc<dyn Lab>,
    clock: &'a Clock,
}

impl Builder<'_> {
    /// `control` is given the role's first box, and then all of them.
    fn station<C: Control>(
        &self,
        role: Role,
        control: impl FnOnce(&Instrument, &[Instrument]) -> Result<C, BadKey>,
    ) -> Result<Option<Station<C>>, String> {
        let boxes = self.setup.instruments.boxes(role);
        let Some(first) = boxes.first().filter(|it| !it.is_manual()) else {
            return Ok(None);
        };
        let named = |BadKey { key, cause }| format!("instruments.{role}.{key}: {cause}");
        let mut control = control(first, boxes).map_err(named)?;
        let (lab, clock, framings) = (
            self.lab.clone(),
            self.clock.clone(),
            control.driver().framings(),
        );
        let link = Link::new(lab, clock, role, first.clone(), framings[0]);
        let link = link.and(boxes.iter().cloned().zip(framings).skip(1));
        Ok(Some(Station::new(link, control)))
    }

    fn span<D: ?Sized>(&self, kind: Kind<D>, boxes: &[Instrument]) -> Result<Span<D>, BadKey> {
        Span::new(boxes, |it| build(kind, it, self.setup))
    }
}

/// The stations that the bench has, in the order of their roles.
macro_rules! present {
    ($all:ident, $borrow:ident, $station:ty) => {
        [
            $all.awg.$borrow().map(|it| it as $station),
            $all.heaters.$borrow().map(|it| it as $station),
            $all.osa.$borrow().map(|it| it as $station),
            $all.laser.$borrow().map(|it| it as $station),
            $all.meter.$borrow().map(|it| it as $station),
            $all.input_switch.$borrow().map(|it| it as $station),
            $all.output_switch.$borrow().map(|it| it as $station),
            $all.tec.$borrow().map(|it| it as $station),
        ]
        .into_iter()
        .flatten()
    };
}

impl Stations {
    pub fn new(setup: &Setup, lab: &Arc<dyn Lab>, clock: &Clock) -> Result<Self, String> {
        let lab = sharing(lab.clone(), &setup.instruments);
        let make = Builder { setup, lab, clock };
        let switch = |role, ports: &[usize]| {
            make.station(role, |_, all| {
                Selector::new(make.span(SWITCHES, all)?, all, ports)
            })
        };
        Ok(Self {
            awg: make.station(Role::Awg, |it, all| {
                let awg = match it.is_cw() {
                    true => Box::new(Separate::new(make.span(GENERATORS, all)?)),
                    false => build(AWGS, it, setup)?,
                };
                Ok(Generator::new(awg, setup))
            })?,
            heaters: make.station(Role::Heaters, |_, all| {
                Ok(Heaters::new(Box::new(make.span(HEATER_DACS, all)?), setup))
            })?,
            osa: make.station(Role::Osa, |it, _| {
                Ok(Sweeper::new(
                    build(ANALYSERS, it, setup)?,
                    Options::of(it)?,
                    setup,
                ))
            })?,
            laser: make.station(Role::Laser, |it, _| {
                Ok(Light::new(
                    build(LASERS, it, setup)?,
                    Options::of(it)?,
                    setup,
                ))
            })?,
            meter: make.station(Role::Meter, |_, all| {
                Ok(PowerMeter::new(make.span(METERS, all)?, setup))
            })?,
            input_switch: switch(Role::InputSwitch, &setup.wiring.input_switch)?,
            output_switch: switch(Role::OutputSwitch, &setup.wiring.output_switch)?,
            tec: make.station(Role::Tec, |it, _| {
                Ok(Thermostat::new(build(TECS, it, setup)?, Options::of(it)?))
            })?,
        })
    }

    pub fn all(&self) -> impl Iterator<Item = &Station> {
        present!(self, as_ref, &Station)
    }

    pub fn all_mut(&mut self) -> Vec<&mut Station> {
        present!(self, as_mut, &mut Station).collect()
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

    pub async fn confirm(&mut self, roles: &[Role]) -> Attempt {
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
        let spectrum = self.sweep_as_it_is(start, stop).await?;
        self.confirm(&CONDITIONS).await?;
        Ok(spectrum)
    }

    pub async fn read_meter(&mut self) -> Attempt<Vec<Milliwatts>> {
        self.sync(&CONDITIONS).await?;
        let powers = self.read_meter_as_it_is().await?;
        self.confirm(&CONDITIONS).await?;
        Ok(powers)
    }

    pub async fn sweep_as_it_is(&mut self, start: Gigahertz, stop: Gigahertz) -> Attempt<Spectrum> {
        let Some(osa) = &mut self.osa else {
            unreachable!("a bench without an analyser refuses to sweep");
        };
        osa.sync().await?;
        let reply = osa.control.sweep(&mut osa.link, start, stop).await;
        osa.blame(reply)
    }

    pub async fn read_meter_as_it_is(&mut self) -> Attempt<Vec<Milliwatts>> {
        let Some(meter) = &mut self.meter else {
            return Ok(Vec::new());
        };
        let Some(switch) = self
            .output_switch
            .as_mut()
            .filter(|_| meter.control.is_behind_switch)
        else {
            return read(meter).await;
        };
        let (back, mut powers) = (switch.control.stands_for(), Vec::new());
        let each = async {
            for port in switch.control.ports.clone() {
                switch.control.wanted = Some(port);
                switch.sync().await?;
                powers.extend(read(meter).await?);
                switch.confirm().await?;
            }
            Ok(())
        };
        let done: Attempt = each.await;
        switch.control.wanted = back;
        done?;
        switch.sync().await.map(|()| powers)
    }

    pub async fn read_heaters(&mut self, which: &[usize]) -> Attempt<Vec<(Volts, Milliamps)>> {
        let Some(heaters) = &mut self.heaters else {
            return Ok(Vec::new());
        };
        heaters.sync().await?;
        let reply = heaters.control.measure(&mut heaters.link, which).await;
        heaters.blame(reply)
    }
}

async fn read(meter: &mut Station<PowerMeter>) -> Attempt<Vec<Milliwatts>> {
    meter.sync().await?;
    let reply = meter.control.read(&mut meter.link).await;
    meter.blame(reply)
}
