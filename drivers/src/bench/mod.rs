//! The bench: the one place where limits are enforced and faults are retried.

mod admission;
mod awg;
mod by_hand;
mod connect;
mod detectors;
mod heaters;
mod laser;
mod recovery;
mod scan;
mod selector;
mod separate;
mod span;
mod station;
mod stations;
mod thermostat;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;
use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz, Milliamps, Milliwatts, Volts};
use tokio_util::sync::CancellationToken;

use crate::clock::Clock;
use crate::error::{BenchError, Fault, Problem};
use crate::setup::{Instrument, Limits, Role, Setup};
use crate::waveform::Tones;
use crate::wire::Lab;
pub use admission::Admission;
use awg::Rf;
pub use connect::Finding;
use laser::on_dial;
use station::Station;
use stations::Stations;

type Done<T = ()> = Result<T, BenchError>;

/// What the bench has been asked for, readings taken again after a fault included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    pub osa_sweeps: u64,
    pub meter_readings: u64,
    /// The readings of any kind that the caller was given, which excludes those taken again.
    pub delivered: u64,
}

/// The control of a role, or a refusal if the bench lacks it.
fn control<C>(station: &mut Option<Station<C>>, role: Role) -> Done<&mut C> {
    let control = station.as_mut().map(|station| &mut station.control);
    control.ok_or_else(|| BenchError::Refused(format!("the profile has no `{role}`")))
}

/// An output that no method has set yet stays as it was found. After an error the bench can be
/// used again; making it safe is up to the caller, except after an alarm.
pub struct Bench {
    setup: Setup,
    lab: Arc<dyn Lab>,
    clock: Clock,
    stations: Stations,
    admission: Admission,
    /// The chip's port at which each manual switch's fibre is known to be.
    fibres: BTreeMap<Role, usize>,
    cancel: CancellationToken,
    /// Still set if an operation's future was dropped, perhaps with a reply on its way.
    busy: bool,
    can_scan: bool,
    delivered: u64,
}

impl Bench {
    /// Opens nothing: see [`Self::connect`].
    pub fn new(setup: Setup, lab: Arc<dyn Lab>, clock: Clock) -> Done<Self> {
        let (power, most) = (setup.laser_power, Dbm(setup.limits.laser_dbm));
        if power > most {
            let cause = format!("a laser power of {power} is above limits.laser_dbm, {most}");
            return Err(BenchError::Refused(cause));
        }
        let mut stations = Stations::new(&setup, &lab, &clock).map_err(BenchError::Refused)?;
        Ok(Self {
            can_scan: stations.can_scan(&setup).map_err(BenchError::Refused)?,
            admission: Admission::new(
                &setup,
                stations.awg.as_ref().map(|it| it.control.awg.range()),
            ),
            stations,
            setup,
            lab,
            clock,
            fibres: BTreeMap::new(),
            cancel: CancellationToken::new(),
            busy: false,
            delivered: 0,
        })
    }

    pub fn clock(&self) -> Clock {
        self.clock.clone()
    }

    pub fn limits(&self) -> Limits {
        self.setup.limits
    }

    /// The limits, as a value that can be asked while the bench is busy.
    pub fn admission(&self) -> Admission {
        self.admission.clone()
    }

    /// Refuses what [`Self::set_heaters`] would, and writes nothing.
    pub fn admit_heaters(&self, volts: &[Volts]) -> Done {
        self.admission.heaters(volts)
    }

    /// Refuses what [`Self::play`] would, and writes nothing.
    pub fn admit_tones(&self, fundamental: Gigahertz, tones: &[Tones]) -> Done {
        self.admission.tones(fundamental, tones)
    }

    pub fn has(&self, role: Role) -> bool {
        self.setup.instruments.has(role)
    }

    /// Refuses `work`, before it writes anything, if the bench lacks one of these roles.
    pub fn require(&self, roles: &[Role], work: &str) -> Done {
        self.setup.require(roles, work).map_err(BenchError::Refused)
    }

    /// Once the token is cancelled, every method but [`Self::make_safe`] stops with
    /// [`BenchError::Cancelled`].
    pub fn set_cancel(&mut self, cancel: CancellationToken) {
        for station in self.stations.all_mut() {
            station.link.cancel = cancel.clone();
        }
        self.cancel = cancel;
    }

    /// Each instrument's identity and settings, by role.
    pub fn identities(&self) -> Value {
        let all = self.stations.all();
        all.map(|it| (it.link.role().key(), it.describe()))
            .collect()
    }

    pub fn counts(&self) -> Counts {
        let meter = self.stations.meter.as_ref();
        Counts {
            osa_sweeps: self
                .stations
                .osa
                .as_ref()
                .map_or(0, |osa| osa.control.sweeps),
            meter_readings: meter.map_or(0, |meter| meter.control.readings),
            delivered: self.delivered,
        }
    }

    /// Checks every identity, that every setting is still as set, and that the TEC has no alarm.
    /// What a restart has undone is set again.
    pub async fn verify(&mut self) -> Done {
        self.retry(|all| Box::pin(all.verify())).await
    }

    /// Ramps all heaters, given in the chip's order, reads them back and lets them settle.
    pub async fn set_heaters(&mut self, volts: &[Volts]) -> Done {
        match &mut self.stations.heaters {
            Some(heaters) => heaters.control.want(volts).map_err(BenchError::Refused)?,
            None if volts.is_empty() => return Ok(()),
            None => return Err(BenchError::Refused("the bench has no heaters".to_owned())),
        }
        let done = self.retry(|all| Box::pin(all.power(Role::Heaters))).await;
        if let (Err(error), Some(heaters)) = (&done, &mut self.stations.heaters)
            && error.heater().is_none()
        {
            heaters.control.stay(None);
        }
        done
    }

    /// Each heater's measured voltage and current.
    pub async fn read_heaters(&mut self) -> Done<Vec<(Volts, Milliamps)>> {
        let every = Vec::from_iter(0..self.heater_volts().len());
        let read = self.read_some_heaters(&every).await;
        read.inspect(|_| self.delivered += 1)
    }

    /// Each heater's level, as last set or as found on connecting.
    pub fn heater_volts(&self) -> &[Volts] {
        let heaters = self.stations.heaters.as_ref();
        heaters.map_or(&[], |heaters| heaters.control.wanted())
    }

    /// The most that this heater, in the chip's order, may be given.
    pub fn max_volts(&self, heater: usize) -> Volts {
        self.admission.max_volts(heater)
    }

    /// At the power that was last chosen, and at the grid's first channel unless it has been tuned.
    pub async fn laser_on(&mut self) -> Done {
        let light = control(&mut self.stations.laser, Role::Laser)?;
        light.wanted.on = Some(true);
        light.wanted.wavelength.get_or_insert(light.home);
        let done = self.retry(|all| Box::pin(all.power(Role::Laser))).await;
        if done.is_err() {
            control(&mut self.stations.laser, Role::Laser)?.wanted.on = Some(false);
        }
        done
    }

    pub async fn laser_off(&mut self) -> Done {
        if let Some(laser) = &mut self.stations.laser {
            laser.control.wanted.on = Some(false);
        }
        self.sync(Role::Laser).await
    }

    /// Returns the dial value that the laser really took.
    pub async fn tune_laser(&mut self, frequency: Gigahertz) -> Done<Gigahertz> {
        if !(150e3..=500e3).contains(&frequency.0) {
            let cause = format!("no laser here tunes to {frequency}");
            return Err(BenchError::Refused(cause));
        }
        let wanted = &mut control(&mut self.stations.laser, Role::Laser)?.wanted;
        let before = wanted.wavelength.replace(on_dial(frequency.into()));
        let done = self.sync(Role::Laser).await;
        let light = control(&mut self.stations.laser, Role::Laser)?;
        if done.is_err() {
            light.wanted.wavelength = before;
        } else if let Some(meter) = &mut self.stations.meter {
            meter.control.wavelength = light.dial;
        }
        done.map(|()| light.dial.into())
    }

    pub fn laser_power(&self) -> Dbm {
        let laser = self.stations.laser.as_ref();
        laser.map_or(self.setup.laser_power, |laser| laser.control.power)
    }

    /// Sends the light into this port of the chip, counting from 0.
    pub async fn select_input(&mut self, port: usize) -> Done {
        self.select(Role::InputSwitch, port).await
    }

    /// Shows the analyser this port of the chip, counting from 0.
    pub async fn select_output(&mut self, port: usize) -> Done {
        self.select(Role::OutputSwitch, port).await
    }

    async fn select(&mut self, role: Role, port: usize) -> Done {
        let Some(selector) = self.stations.selector(role) else {
            return self.move_fibre(role, port).await;
        };
        let Some(&wired) = selector.ports.get(port) else {
            let cause = format!("wiring.{role} has no entry for port {}", port + 1);
            return Err(BenchError::Refused(cause));
        };
        selector.wanted = Some(wired);
        self.sync(role).await
    }

    async fn move_fibre(&mut self, role: Role, port: usize) -> Done {
        if !self.setup.is_manual(role) {
            return Ok(());
        }
        if self.fibres.remove(&role) != Some(port) {
            let asked = self
                .cancel
                .run_until_cancelled(self.lab.move_fibre(role, port));
            asked.await.ok_or(BenchError::Cancelled)?.map_err(|why| {
                let problem =
                    Problem::new(role, &Instrument::new("manual", ""), &Fault::NotMoved(why));
                BenchError::Instruments(vec![problem])
            })?;
        }
        self.fibres.insert(role, port);
        Ok(())
    }

    pub fn has_meter(&self) -> bool {
        self.stations.meter.is_some()
    }

    pub fn has_manual_switch(&self) -> bool {
        self.setup.manual_switch().is_some()
    }

    /// In the order of the chip's outputs, as the meter reads them: after the taps.
    pub async fn read_meter(&mut self) -> Done<Vec<Milliwatts>> {
        control(&mut self.stations.meter, Role::Meter)?;
        let read = self.retry(|all| Box::pin(all.read_meter())).await;
        read.inspect(|_| self.delivered += 1)
    }

    /// One sweep at the finest resolution, over at least this range.
    pub async fn sweep(&mut self, start: Gigahertz, stop: Gigahertz) -> Done<Spectrum> {
        self.admit_sweep(start, stop)?;
        let read = self.retry(|all| Box::pin(all.sweep(start, stop))).await;
        read.inspect(|_| self.delivered += 1)
    }

    pub fn admit_sweep(&mut self, start: Gigahertz, stop: Gigahertz) -> Done {
        let covered = match start < stop {
            true => control(&mut self.stations.osa, Role::Osa)?
                .analyser
                .covers(start, stop),
            false => Err("it must run upwards".to_owned()),
        };
        covered.map_err(|why| {
            BenchError::Refused(format!("a sweep from {start:.1} to {stop:.1}: {why}"))
        })
    }

    /// Plays all these tones coherently, and silences the other channels. Returns the fundamental
    /// that is really played.
    pub async fn play(&mut self, fundamental: Gigahertz, tones: &[Tones]) -> Done<Gigahertz> {
        let program = self.admission.program(fundamental, tones)?;
        let played = program.fundamental;
        control(&mut self.stations.awg, Role::Awg)?.wanted = Some(Rf::of(program));
        let done = self.retry(|all| Box::pin(all.power(Role::Awg))).await;
        if done.is_err() {
            control(&mut self.stations.awg, Role::Awg)?.wanted = Some(Rf::Off);
        }
        done.map(|()| played)
    }

    pub async fn rf_off(&mut self) -> Done {
        if let Some(awg) = &mut self.stations.awg {
            awg.control.wanted = Some(Rf::Off);
        }
        self.sync(Role::Awg).await
    }

    /// How many multiples of `fundamental` the AWG can play, up to three.
    pub fn highest_order(&self, fundamental: Gigahertz) -> usize {
        let awg = self.stations.awg.as_ref();
        awg.map_or(0, |it| it.control.awg.range().highest_order(fundamental))
    }

    /// How often the phases between separate generators may have changed.
    pub fn phase_slips(&self) -> u64 {
        self.stations
            .awg
            .as_ref()
            .map_or(0, |it| it.control.awg.phase_slips())
    }

    /// The fundamental that separate generators have, also while they are off.
    pub fn standing_fundamental(&self) -> Option<Gigahertz> {
        self.stations
            .awg
            .as_ref()?
            .control
            .awg
            .standing_fundamental()
    }

    async fn sync(&mut self, role: Role) -> Done {
        (self.retry(|all| Box::pin(async move { all.sync(&[role]).await }))).await
    }
}
