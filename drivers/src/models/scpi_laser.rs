//! The commands that SCPI lasers share, in metres and dBm.

use synfab_model::units::{Dbm, Nanometres};

use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::roles::Pass;

/// The node under which `:WAV` and `:POW` lie.
pub struct Source(pub String);

impl Source {
    pub async fn tune(&self, link: &mut Link, wavelength: Nanometres) -> Reply<Nanometres> {
        let command = format!("{}:WAV", self.0);
        (link.write(&format!("{command} {:.4}NM", wavelength.0))).await?;
        link.wait_until_done().await?;
        link.no_errors("tuning").await?;
        let query = format!("{command}?");
        let metres = link.expect(&query, wavelength.0 * 1e-9, 1.1e-13).await?;
        Ok(Nanometres(metres * 1e9))
    }

    /// Santec's legacy command set answers in nanometres.
    pub async fn dial(&self, link: &mut Link) -> Reply<Nanometres> {
        let read = link.number(&format!("{}:WAV?", self.0)).await?;
        Ok(Nanometres(if read < 1.0 { read * 1e9 } else { read }))
    }

    pub async fn set_power(&self, link: &mut Link, power: Dbm) -> Reply {
        let command = format!("{}:POW", self.0);
        link.write(&format!("{command} {:.2}DBM", power.0)).await?;
        link.no_errors("setting its power").await?;
        link.expect(&format!("{command}?"), power.0, 0.011).await?;
        Ok(())
    }

    pub async fn switch(&self, link: &mut Link, on: bool) -> Reply {
        let command = format!("{}:POW:STAT", self.0);
        link.write(&format!("{command} {}", u8::from(on))).await?;
        let query = format!("{command}?");
        if on {
            link.wait_until_done().await?;
            link.no_errors("switching on").await?;
            return link.expect_integer(&query, 1).await;
        }
        // `*OPC?` would wait for a sweep that has no end.
        link.take_errors().await?;
        match link.poll(&query, link.timeout_s(), |on| on == 0).await {
            Err(Fault::Busy { .. }) => return Err(mismatch(&query, 0, 1)),
            other => other?,
        }
        // A query that fails may be answered with 0 too.
        link.no_errors("switching off").await
    }

    pub async fn is_on(&self, link: &mut Link) -> Reply<bool> {
        link.take_errors().await?;
        let on = link.integer(&format!("{}:POW:STAT?", self.0)).await? != 0;
        link.no_errors("being asked whether it is on").await?;
        Ok(on)
    }

    pub async fn confirm(&self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply {
        let node = &self.0;
        link.expect_integer(&format!("{node}:POW:STAT?"), 1).await?;
        (link.expect(&format!("{node}:WAV?"), wavelength.0 * 1e-9, 0.6e-13)).await?;
        link.expect(&format!("{node}:POW?"), power.0, 0.011).await?;
        Ok(())
    }
}

pub fn check_band(wavelength: Nanometres, least_m: f64, most_m: f64) -> Reply {
    let (least, most) = (1e9 * least_m, 1e9 * most_m);
    match (least..=most).contains(&wavelength.0) {
        true => Ok(()),
        false => Err(Fault::Unsuitable(format!(
            "{wavelength:.1} is beyond its range of {least:.0} to {most:.0} nm"
        ))),
    }
}

pub fn check_power(power: Dbm, least: Dbm, most: Dbm) -> Reply {
    match (least.0 - 0.005..=most.0 + 0.005).contains(&power.0) {
        true => Ok(()),
        false => Err(Fault::Unsuitable(format!(
            "{power} is beyond its range of {least:.1} to {most:.1}"
        ))),
    }
}

/// The wavelengths that a laser logged, if they are those of `pass`.
pub fn logged_axis(link: &Link, metres: &[f64], pass: Pass) -> Reply<Vec<Nanometres>> {
    /// Far more than any of these lasers errs by.
    const NEAR_NM: f64 = 0.1;
    let near = |(k, m): (usize, &f64)| {
        (1e9 * m - pass.start.0 - k as f64 * pass.step_nm).abs() < NEAR_NM + pass.step_nm
    };
    match metres.iter().enumerate().find(|&it| !near(it)) {
        Some((k, m)) => Err(link.garbled(format!("{m:e} m at point {k}"))),
        None => Ok(metres.iter().map(|m| Nanometres(1e9 * m)).collect()),
    }
}
