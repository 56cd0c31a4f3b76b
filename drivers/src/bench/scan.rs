//! Swept scans: a laser that does not stop, and meters that log at its triggers.

use synfab_model::spectrum::Spectrum;
use synfab_model::units::{Gigahertz, Milliwatts, Nanometres};

use super::laser::on_dial;
use super::station::{Attempt, Control};
use super::stations::{CONDITIONS, Stations};
use super::{Bench, Done};
use crate::error::{BenchError, Fault, Reply};
use crate::link::Link;
use crate::roles::{Logger, Pass, Scanner};
use crate::setup::Setup;

#[derive(Clone, Copy)]
struct Request {
    range: [Nanometres; 2],
    step_nm: f64,
    inside: bool,
    /// At a meter's port.
    most: Milliwatts,
}

fn able<T>(capability: Option<T>) -> Reply<T> {
    capability.ok_or_else(|| Fault::Unsuitable("it takes no part in a swept scan".to_owned()))
}

impl Stations {
    /// Whether the laser can trigger every meter. A cable between models that cannot is refused.
    pub fn can_scan(&mut self, setup: &Setup) -> Result<bool, String> {
        let sweeps = self
            .laser
            .as_mut()
            .is_some_and(|it| it.control.laser.scanner().is_some());
        let logs = self.meter.as_mut().is_some_and(|it| {
            !it.control.is_behind_switch
                && it
                    .control
                    .meters
                    .drivers
                    .iter_mut()
                    .all(|it| it.logger().is_some())
        });
        match (sweeps && logs, setup.wiring.trigger) {
            (false, true) => Err("wiring.trigger needs a Keysight or TSL-570 laser, and Keysight meters with a port for each output".to_owned()),
            (able, cable) => Ok(able && (cable || setup.triggers_inside())),
        }
    }

    async fn scan(&mut self, request: Request) -> Attempt<Vec<Spectrum>> {
        self.sync(&CONDITIONS).await?;
        let scanned = self.make_pass(request).await;
        if scanned.is_err() {
            // One's fault leaves the other armed.
            self.laser.iter_mut().for_each(|it| it.control.forget());
            self.meter.iter_mut().for_each(|it| it.control.forget());
        }
        let spectra = scanned?;
        self.sync(&CONDITIONS).await?;
        self.confirm(&CONDITIONS).await?;
        Ok(spectra)
    }

    async fn make_pass(&mut self, request: Request) -> Attempt<Vec<Spectrum>> {
        let (Some(laser), Some(meter)) = (&mut self.laser, &mut self.meter) else {
            unreachable!("a bench without them refuses to scan");
        };
        meter.sync().await?;
        laser.control.forget_wavelength();
        let pass = arm(laser.control.laser.scanner(), &mut laser.link, request).await;
        let pass = laser.blame(pass)?;
        for at in meter.control.meters.boxes() {
            let logger = meter.control.meters.turn_to(&mut meter.link, at).logger();
            let armed = start_log(logger, &mut meter.link, pass, request.most).await;
            meter.blame(armed)?;
        }
        let scanner = able(laser.control.laser.scanner());
        let axis = async { scanner?.run(&mut laser.link, pass).await }.await;
        let axis = laser.blame(axis)?;
        let mut logs = Vec::new();
        for at in meter.control.meters.boxes() {
            let logger = able(meter.control.meters.turn_to(&mut meter.link, at).logger());
            let log = async { logger?.collect(&mut meter.link, pass).await }.await;
            logs.push(meter.blame(log)?);
        }
        meter.control.readings += 1;
        let logs = meter.blame(meter.control.wired(&logs))?;
        let [short, long] = request.range.map(|it| it.0);
        let asked = short - pass.step_nm / 2.0..=long + pass.step_nm / 2.0;
        let spectrum = |log: Vec<Milliwatts>| {
            let kept = axis
                .iter()
                .zip(log)
                .rev()
                .filter(|(nm, _)| asked.contains(&nm.0));
            let (frequency_ghz, power_mw) =
                kept.map(|(&nm, mw)| (Gigahertz::from(nm).0, mw.0)).unzip();
            Spectrum {
                frequency_ghz,
                power_mw,
            }
        };
        Ok(logs.into_iter().map(spectrum).collect())
    }
}

async fn arm(scanner: Option<&mut dyn Scanner>, link: &mut Link, request: Request) -> Reply<Pass> {
    able(scanner)?
        .arm(link, request.range, request.step_nm, request.inside)
        .await
}

async fn start_log(
    logger: Option<&mut dyn Logger>,
    link: &mut Link,
    pass: Pass,
    most: Milliwatts,
) -> Reply {
    able(logger)?.arm(link, pass, most).await
}

impl Bench {
    pub fn can_scan(&self) -> bool {
        self.can_scan
    }

    /// What the meter reads of each output while the laser, which must be on, passes over this
    /// range. The axis is the one that the laser logged, in steps as near to `step` as it can make.
    /// It ends where it was.
    pub async fn scan(
        &mut self,
        [low, high]: [Gigahertz; 2],
        step: Gigahertz,
    ) -> Done<Vec<Spectrum>> {
        if !(self.can_scan && self.holds_laser_on() && low < high) {
            let cause = "a swept scan needs a laser that is on and triggers the meter, and a range";
            return Err(BenchError::Refused(cause.to_owned()));
        }
        let range = [high, low].map(|it| on_dial(it.into()));
        // A chip and its fibres lose more than a tap can be better than stated.
        let most_dbm = self.laser_power().0 - self.setup.wiring.tap_db;
        let request = Request {
            range,
            step_nm: step.0 * (range[1].0 - range[0].0) / (high.0 - low.0),
            inside: self.setup.triggers_inside(),
            most: Milliwatts(10f64.powf(most_dbm / 10.0)),
        };
        let read = self.retry(|all| Box::pin(all.scan(request))).await;
        read.inspect(|spectra| self.delivered += spectra.len() as u64)
    }
}
