//! Checks the programmed chip by light.

use synfab_model::units::to_db;

use crate::dataset::{Look, Purpose, Task};
use crate::error::Result;
use crate::leaks;
use crate::rig::Rig;
use crate::scan::{Marker, land};
use crate::state::ChipState;

/// In linewidths: a landing this close changes a strong line by about a tenth of a dB.
pub(crate) const ON_CHANNEL: f64 = 0.07;

/// What one input channel delivers to one output.
#[derive(Clone, Debug)]
pub struct Arrival(Look);

impl Arrival {
    /// The power in `channel` over the power launched. The meter gives the power that leaves the
    /// chip, and the analyser only its split among the channels, so the output switch's loss does
    /// not enter.
    pub fn power(&self, channel: usize) -> f64 {
        self.0.total() * self.0.share(channel as i32 - self.0.purpose.channel_offset)
    }

    pub fn power_db(&self, channel: usize) -> f64 {
        to_db(self.power(channel))
    }
}

/// Lights `input` on `channel`. The laser is sent again if it lands off the channel, but what is
/// read is never corrected.
pub async fn send_light(
    rig: &mut Rig,
    state: &ChipState,
    input: usize,
    output: usize,
    channel: usize,
) -> Result<Arrival> {
    let controls = &state.controls;
    rig.select_input(input).await?;
    rig.select_output(output).await?;
    rig.settle(controls).await?;
    let ring = rig.chip.path(input, rig.states()).0;
    let scatters = controls.scatter_ghz > 0.2 * ON_CHANNEL * controls.rings[ring].linewidth_ghz;
    // A parked ring marks nothing, and it matters little where the laser lands.
    let is_marked = scatters && rig.clear_ghz(controls, input) != 0.0;
    let marker = Marker::of(state.driven(ring).as_ref().filter(|_| is_marked), controls);
    rig.purpose = Purpose::of(Task::Check, Some(ring), 0);
    Ok(Arrival(
        land(
            rig,
            controls,
            (ring, marker.as_ref()),
            (channel, 0.0),
            ON_CHANNEL,
        )
        .await?
        .0,
    ))
}

/// Over all inputs, the strongest wrong output relative to the right one.
pub async fn worst_leak_db(rig: &mut Rig, state: &ChipState) -> Result<Option<f64>> {
    Ok(leaks::worst(leaks::measure(rig, &state.controls, 0).await?).map(|leak| leak.db()))
}
