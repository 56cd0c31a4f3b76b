//! Each ring's delivered powers under the drive in use: what the router works on.

use serde::{Deserialize, Serialize};
use synfab_model::fit::{self, Fit, Options};
use synfab_model::metrics::median;
use synfab_model::ring::{Transfer, square};
use synfab_model::units::to_db;

use crate::controls::Controls;
use crate::error::{Result, reject};
use crate::resonances::{can_track, track};
use crate::rf::{Rf, drive_only};
use crate::rig::Rig;
use crate::scan::{Column, Scan, near_samples};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SMatrices {
    /// By waveguide.
    pub rings: Vec<RingMatrix>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RingMatrix {
    /// One for each input channel, on resonance.
    pub columns: Vec<Column>,
    /// With κ and η held, since one detuning cannot fix them. `None` if the ring is undriven.
    pub fit: Option<Fit>,
}

impl RingMatrix {
    /// A line under the floor counts with the floor's power, which can only overstate crosstalk.
    pub fn transfer(&self) -> Transfer {
        square(self.columns.len(), |output, input| {
            let mut levels = self.columns[input].levels.iter();
            levels
                .find(|level| level.channel == output as i32)
                .map_or(0.0, |level| level.power)
        })
    }
}

/// Also leaves in `controls` where the rings were found.
pub async fn calibrate(rig: &mut Rig, controls: &mut Controls, rf: &Rf) -> Result<SMatrices> {
    let scan = Scan {
        inputs: (0..rig.chip.channels).collect(),
        detunings_ghz: vec![0.0],
    };
    rig.expect((scan.readings() + 4) * rig.chip.rings());
    let mut rings = vec![None; rig.chip.rings()];
    for ring in rig.in_order(0..rig.chip.rings()) {
        rig.steer_to(controls, ring).await?;
        if let Some(model) = rf.rings[ring].as_ref().filter(|model| can_track(model)) {
            rig.play(controls.fsr_ghz, &rf.tones).await?;
            if track(rig, controls, ring, model).await?.is_none() {
                reject!(
                    "ring {} no longer responds as it did to this drive: check the RF path, then run \
                     `synfab calibrate resonances rf`",
                    ring + 1
                );
            }
        }
        let columns = scan.take(rig, controls, &rf.tones).await?;
        judge(ring, &columns)?;
        let fit = rf.rings[ring].map(|model| {
            let options = Options {
                offset_ghz: Some(0.0),
                ..drive_only(model)
            };
            fit::fit(&near_samples(&columns), &options)
        });
        rings[ring] = Some(RingMatrix {
            columns,
            fit: fit.transpose()?,
        });
    }
    Ok(SMatrices {
        rings: rings.into_iter().flatten().collect(),
    })
}

/// The router takes the powers whether or not the model fits them, so the test is only that every
/// input lost about the same.
fn judge(ring: usize, columns: &[Column]) -> Result {
    let usual = median(columns.iter().map(Column::total));
    for column in columns {
        let off_db = to_db(column.total() / usual);
        if off_db.abs() > 1.0 {
            reject!(
                "ring {} passed {off_db:+.1} dB of its usual light from channel {}: check that the \
                 fibres' coupling is steady",
                ring + 1,
                column.input + 1
            );
        }
    }
    Ok(())
}
