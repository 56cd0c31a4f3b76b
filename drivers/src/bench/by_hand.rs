//! What setting a bench by hand needs: how it stands, and readings that change no output.

use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Dbm, Gigahertz, Milliamps, Milliwatts, Nanometres, Volts};

use super::awg::Rf;
use super::laser::{on_dial, on_step};
use super::station::{Attempt, Station};
use super::stations::Stations;
use super::{Bench, Done, control};
use crate::error::{BenchError, Fault};
use crate::setup::Role;
use crate::waveform::{Program, Tones};

impl Stations {
    /// Whether it is on.
    async fn find_laser(&mut self) -> Attempt<bool> {
        let Some(station) = &mut self.laser else {
            return Ok(false);
        };
        let reply = async {
            station.reach().await?;
            let (link, light) = (&mut station.link, &mut station.control);
            let output = light.laser.output(link).await?;
            light.dial = light.laser.dial(link).await?;
            light.power =
                output.map_or(light.power, |power| Dbm((power.0 * 100.0).round() / 100.0));
            Ok((output.is_some(), light.dial))
        };
        let reply = reply.await;
        let (on, dial) = station.blame(reply)?;
        if let Some(meter) = &mut self.meter {
            meter.control.wavelength = dial;
        }
        Ok(on)
    }

    /// Why the laser cannot give this light, if it cannot.
    async fn laser_objection(
        &mut self,
        wavelength: Nanometres,
        power: Dbm,
    ) -> Attempt<Option<String>> {
        let Some(station) = &mut self.laser else {
            return Ok(None);
        };
        let reply = async {
            station.reach().await?;
            station
                .control
                .laser
                .check_range(&mut station.link, wavelength, power)
                .await
        };
        match reply.await {
            Err(fault @ (Fault::Unsuitable(_) | Fault::Locked(_))) => Ok(Some(fault.to_string())),
            reply => station.blame(reply.map(|()| None)),
        }
    }

    async fn plays(&mut self, program: Program) -> Attempt<bool> {
        let Some(station) = &mut self.awg else {
            return Ok(false);
        };
        let reply = async {
            station.reach().await?;
            station
                .control
                .awg
                .confirm(&mut station.link, &program)
                .await
        };
        match reply.await {
            Err(Fault::Mismatch { .. }) => Ok(false),
            reply => station.blame(reply.map(|()| true)),
        }
    }
}

impl Bench {
    /// Whether the laser is on. One that no method has set is asked, and the dial and the power
    /// that it has then count as the chosen ones.
    pub async fn find_laser(&mut self) -> Done<bool> {
        match self.stations.laser.as_ref().map(|it| it.control.wanted) {
            Some(beam) if beam.on == Some(true) || beam.wavelength.is_some() => {
                Ok(beam.on == Some(true))
            }
            _ => self.retry(|all| Box::pin(all.find_laser())).await,
        }
    }

    /// Whether [`Self::laser_on`] is in force.
    pub fn holds_laser_on(&self) -> bool {
        (self.stations.laser.as_ref()).is_some_and(|it| it.control.wanted.on == Some(true))
    }

    pub fn laser_dial(&self) -> Gigahertz {
        (self.stations.laser.as_ref()).map_or(self.setup.first_channel, |it| it.control.dial.into())
    }

    /// Chooses the power for the next tuning or switching on: this one, or the profile's.
    pub fn choose_laser_power(&mut self, power: Option<Dbm>) -> Done {
        let power = self.admit_power(power.unwrap_or(self.setup.laser_power))?;
        control(&mut self.stations.laser, Role::Laser)?.power = power;
        Ok(())
    }

    fn admit_power(&self, power: Dbm) -> Done<Dbm> {
        match Dbm(self.setup.limits.laser_dbm) {
            most if power <= most => Ok(on_step(power)),
            most => Err(BenchError::Refused(format!(
                "a laser power of {power} is above limits.laser_dbm, {most}"
            ))),
        }
    }

    /// Refuses light that passes the limit or the laser's own ranges. Changes no output.
    pub async fn admit_light(&mut self, frequency: Gigahertz, power: Dbm) -> Done {
        let (wavelength, power) = (on_dial(frequency.into()), self.admit_power(power)?);
        match self
            .retry(|all| Box::pin(all.laser_objection(wavelength, power)))
            .await?
        {
            Some(cause) => Err(BenchError::Refused(format!("for this laser, {cause}"))),
            None => Ok(()),
        }
    }

    /// The chip's port that this switch reaches, if that is known.
    pub fn selected(&self, switch: Role) -> Option<usize> {
        let station = match switch {
            Role::InputSwitch => &self.stations.input_switch,
            _ => &self.stations.output_switch,
        };
        let by_switch = |it: &Station<super::selector::Selector>| it.control.reaches();
        station
            .as_ref()
            .map_or(self.fibres.get(&switch).copied(), by_switch)
    }

    /// Whether the AWG was found playing, and has not been told anything since.
    pub fn plays_as_found(&self) -> bool {
        (self.stations.awg.as_ref())
            .is_some_and(|it| it.control.found_on && it.control.wanted.is_none())
    }

    /// Whether the AWG's clock and amplitudes are those that it would have for these tones. Its
    /// samples are not read.
    pub async fn seems_to_play(&mut self, fundamental: Gigahertz, tones: &[Tones]) -> Done<bool> {
        match self.admission.program(fundamental, tones).map(Rf::of) {
            Ok(Rf::Playing(program)) => {
                self.retry(|all| Box::pin(all.plays(program.clone()))).await
            }
            _ => Ok(false),
        }
    }

    /// The measured voltage and current of these heaters.
    pub async fn read_some_heaters(&mut self, heaters: &[usize]) -> Done<Vec<(Volts, Milliamps)>> {
        self.retry(|all| {
            let heaters = heaters.to_vec();
            Box::pin(async move { all.read_heaters(&heaters).await })
        })
        .await
    }

    /// As [`Self::read_meter`], but speaks to the meter alone.
    pub async fn glance_at_meter(&mut self) -> Done<Vec<Milliwatts>> {
        control(&mut self.stations.meter, Role::Meter)?;
        self.retry(|all| Box::pin(all.read_meter_as_it_is())).await
    }

    /// As [`Self::sweep`], but speaks to the analyser alone.
    pub async fn glance_at_analyser(
        &mut self,
        start: Gigahertz,
        stop: Gigahertz,
    ) -> Done<Spectrum> {
        self.admit_sweep(start, stop)?;
        self.retry(|all| Box::pin(all.sweep_as_it_is(start, stop)))
            .await
    }
}
