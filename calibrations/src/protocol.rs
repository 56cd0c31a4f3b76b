//! What every calibration consists of.

use serde::{Deserialize, Serialize};

use crate::dataset::Dataset;
use crate::error::Result;
use crate::figure::Figure;
use crate::resistances::Heaters;
use crate::results::{Crosstalk, Mzis, Resonances, Rf, Rings, SMatrices, Tuning};
use crate::rig::Rig;
use crate::state::{ChipState, Step};

/// The result of one step.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "lowercase")]
pub enum Calibration {
    Heaters(Heaters),
    Mzis(Mzis),
    Tuning(Tuning),
    Crosstalk(Crosstalk),
    Resonances(Resonances),
    Rings(Rings),
    Rf(Rf),
    Smatrix(SMatrices),
}

impl Calibration {
    pub fn step(&self) -> Step {
        match self {
            Self::Heaters(_) => Step::Heaters,
            Self::Mzis(_) => Step::Mzis,
            Self::Tuning(_) => Step::Tuning,
            Self::Crosstalk(_) => Step::Crosstalk,
            Self::Resonances(_) => Step::Resonances,
            Self::Rings(_) => Step::Rings,
            Self::Rf(_) => Step::Rf,
            Self::Smatrix(_) => Step::Smatrix,
        }
    }
}

/// Only `acquire` touches the bench. It and `fit` take turns for as long as it takes readings.
pub(crate) trait Protocol {
    type Fit;

    /// Takes the first readings, or those that the fit `so_far` still wants, or none.
    async fn acquire(rig: &mut Rig, state: &ChipState, so_far: Option<&Self::Fit>) -> Result;

    /// `so_far` is the fit of the earlier readings, and only saves work.
    fn fit(data: &Dataset, state: &ChipState, so_far: Option<Self::Fit>) -> Result<Self::Fit>;

    fn plot(fit: &Self::Fit, state: &ChipState) -> Vec<Figure>;

    /// Fails only if going on would be useless or unsafe; `update` warns of anything less. Gives
    /// the step's result last, after any other that it has brought up to date.
    fn judge(fit: Self::Fit, state: &ChipState) -> Result<Vec<Calibration>>;
}
