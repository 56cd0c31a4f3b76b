//! Calibrates the Benes fabric from its edge: there are no taps inside the chip, and four paths
//! join each input to each output.

mod coarse;
mod coherent;
mod fine;
mod incoherent;
mod phases;
mod regression;
mod survey;

use serde::{Deserialize, Serialize};
use synfab_model::benes::{Benes, State};
use synfab_model::units::to_db;

pub use coarse::{Mzis, calibrate as calibrate_mzis};
pub use fine::{Crosstalk, calibrate as calibrate_crosstalk};
pub(crate) use survey::leaks_db;

pub const BENES: Benes = Benes::new(8).unwrap();
/// The rings sit on the waveguides that leave this stage.
pub const RING_STAGE: usize = 1;
pub(crate) const PORTS: usize = BENES.ports();
pub(crate) const SWITCHES: usize = BENES.switches();
const READINGS: usize = PORTS * PORTS;

/// An MZI that its heater does not move.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stuck {
    pub switch: usize,
    /// The share of its light that stays on its side.
    pub bar_share: f64,
}

impl Stuck {
    /// The state that it is nearer to.
    pub fn state(&self) -> State {
        if self.bar_share > 0.5 {
            State::Bar
        } else {
            State::Cross
        }
    }

    /// Whether it leaks little enough to carry connections in that state.
    pub fn is_usable(&self) -> bool {
        to_db(self.bar_share.min(1.0 - self.bar_share)) < -15.0
    }

    pub fn describe(&self) -> String {
        let name = crate::chip::mzi_name(self.switch);
        match self.is_usable() {
            true => format!("{name} is stuck in the {} state", self.state()),
            false => format!(
                "{name} is stuck, splitting its light {:.0}:{:.0}, and carries no connection",
                100.0 * self.bar_share,
                100.0 * (1.0 - self.bar_share)
            ),
        }
    }
}
