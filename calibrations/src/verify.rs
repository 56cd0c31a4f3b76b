//! Checks the programmed chip by light.

use synfab_model::units::to_db;

use crate::controls::Controls;
use crate::error::Result;
use crate::fabric::leaks_db;
use crate::rig::{Comb, Rig};

/// What one input channel delivers to one output.
#[derive(Clone, Debug)]
pub struct Arrival {
    comb: Comb,
    /// Of the power launched, in all channels together.
    arrived: f64,
}

impl Arrival {
    /// The power in `channel` over the power launched.
    pub fn power(&self, channel: usize) -> f64 {
        self.arrived * self.comb.share(channel as i32)
    }

    pub fn power_db(&self, channel: usize) -> f64 {
        to_db(self.power(channel))
    }
}

/// The meter gives the power that leaves the chip, and the analyser only its split among the
/// channels, so the output switch's loss does not enter.
pub async fn shine(
    rig: &mut Rig,
    controls: &Controls,
    input: usize,
    output: usize,
    channel: usize,
) -> Result<Arrival> {
    rig.select_input(input).await?;
    rig.select_output(output).await?;
    let (comb, _) = rig.comb(controls, channel, 0.0).await?;
    Ok(Arrival {
        arrived: comb.output_mw.unwrap_or(comb.total_mw()) / rig.launched_mw(),
        comb,
    })
}

/// Over all inputs, the strongest wrong output relative to the right one, with the laser between
/// two resonances.
pub async fn worst_leak_db(rig: &mut Rig, controls: &Controls) -> Result<f64> {
    rig.shine_at(controls.dial_ghz(0) + controls.fsr_ghz / 2.0)
        .await?;
    let leaks = leaks_db(rig, controls, false).await?;
    Ok(leaks
        .into_iter()
        .map(|leak| leak.1)
        .fold(f64::MIN, f64::max))
}
