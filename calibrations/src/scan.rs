//! One ring's lines, for chosen inputs and detunings, with the path's loss taken out.

use serde::{Deserialize, Serialize};
use synfab_drivers::Tones;
use synfab_model::fit::Sample;
use synfab_model::units::{from_db, to_db};

use crate::controls::Controls;
use crate::error::{Result, reject};
use crate::rig::{Level, Rig};

pub struct Scan {
    pub inputs: Vec<usize>,
    pub detunings_ghz: Vec<f64>,
}

/// One column of a ring's matrix, from one sweep.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub input: usize,
    /// What the laser's steps made of the detuning that was asked for.
    pub detuning_ghz: f64,
    /// Delivered powers, the ring plane's loss included, in band and out.
    pub levels: Vec<Level>,
}

impl Column {
    pub fn samples(&self) -> impl Iterator<Item = Sample> {
        self.levels.iter().map(|level| Sample {
            input: self.input as i32,
            output: level.channel,
            detuning_ghz: self.detuning_ghz,
            power_db: to_db(level.power),
            upper_bound: level.upper_bound,
        })
    }

    pub fn total(&self) -> f64 {
        let seen = self.levels.iter().filter(|level| !level.upper_bound);
        seen.map(|level| level.power).sum()
    }
}

impl Scan {
    /// For one ring: a sweep and a meter reading for the reference and for each column.
    pub fn readings(&self) -> usize {
        2 * (1 + self.inputs.len() * self.detunings_ghz.len())
    }

    /// Measures the ring that the rig looks at: first the reference with the RF off, then every
    /// input at each detuning in turn with `tones` playing.
    pub async fn take(
        &self,
        rig: &mut Rig,
        controls: &Controls,
        tones: &[Tones],
    ) -> Result<Vec<Column>> {
        rig.rf_off().await?;
        let reference_mw = rig.reference(controls).await?;
        // The reference has passed the ring plane too, whose loss only the profile can give.
        let kept = from_db(-rig.chip.ring_loss_db);
        rig.play(controls.fsr_ghz, tones).await?;
        let mut columns = Vec::new();
        for &detuning_ghz in &self.detunings_ghz {
            for &input in &self.inputs {
                let (mut comb, detuning_ghz) = rig.comb(controls, input, detuning_ghz).await?;
                let gain_db = to_db(comb.total_mw() / reference_mw);
                if gain_db > 0.7 {
                    reject!(
                        "the ring seems to give out {gain_db:.1} dB more light than it takes: \
                         the fibres' coupling or the laser's power moved after the reference"
                    );
                }
                for level in &mut comb.levels {
                    level.power *= kept / reference_mw;
                }
                columns.push(Column {
                    input,
                    detuning_ghz,
                    levels: comb.levels,
                });
            }
        }
        Ok(columns)
    }
}

/// The lines near each carrier, which hold all that a fit can use.
pub fn near_samples(columns: &[Column]) -> Vec<Sample> {
    let samples = columns.iter().flat_map(Column::samples);
    samples
        .filter(|s| s.input.abs_diff(s.output) <= 7)
        .collect()
}
