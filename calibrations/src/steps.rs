//! The calibrations, what each is made from, and how each is run.

use serde::{Deserialize, Serialize};
use synfab_model::ring::Drive;

use crate::chip::Chip;
use crate::controls::{Controls, ThermalMap};
use crate::error::{Error, Result};
use crate::fabric::{self, Crosstalk, Mzis};
use crate::heaters::{self, Heaters};
use crate::resonances::{self, Resonances};
use crate::rf::{self, Rf};
use crate::rig::Rig;
use crate::rings::{self, Rings};
use crate::smatrix::{self, SMatrices};
use crate::tuning::{self, Tuning};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Step {
    Heaters,
    Mzis,
    Tuning,
    Crosstalk,
    Resonances,
    Rings,
    Rf,
    Smatrix,
}

impl Step {
    /// In the order in which they run.
    pub const ALL: [Self; 8] = [
        Self::Heaters,
        Self::Mzis,
        Self::Tuning,
        Self::Crosstalk,
        Self::Resonances,
        Self::Rings,
        Self::Rf,
        Self::Smatrix,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Heaters => "heaters",
            Self::Mzis => "mzis",
            Self::Tuning => "tuning",
            Self::Crosstalk => "crosstalk",
            Self::Resonances => "resonances",
            Self::Rings => "rings",
            Self::Rf => "rf",
            Self::Smatrix => "smatrix",
        }
    }

    /// The steps whose redoing makes this one stale. None names `Resonances`: the later steps
    /// need the rings on the grid while they run, but their results outlast the drift.
    pub fn made_from(self) -> &'static [Self] {
        match self {
            Self::Heaters => &[],
            Self::Mzis => &[Self::Heaters],
            Self::Tuning => &[Self::Heaters, Self::Mzis],
            Self::Crosstalk => &[Self::Tuning],
            Self::Resonances => &[Self::Tuning, Self::Crosstalk],
            Self::Rings => &[Self::Tuning],
            Self::Rf => &[Self::Rings],
            Self::Smatrix => &[Self::Rf],
        }
    }

    pub fn applies_to(self, chip: &Chip) -> bool {
        match self {
            Self::Heaters => chip.heaters > 0,
            Self::Mzis | Self::Crosstalk => chip.has_fabric,
            _ => true,
        }
    }
}

impl std::fmt::Display for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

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

/// Results that belong together.
#[derive(Clone, Debug, Default)]
pub struct Calibrations {
    pub heaters: Option<Heaters>,
    pub mzis: Option<Mzis>,
    pub tuning: Option<Tuning>,
    pub crosstalk: Option<Crosstalk>,
    pub resonances: Option<Resonances>,
    pub rings: Option<Rings>,
    pub rf: Option<Rf>,
    pub smatrix: Option<SMatrices>,
}

impl FromIterator<Calibration> for Calibrations {
    fn from_iter<I: IntoIterator<Item = Calibration>>(results: I) -> Self {
        let mut all = Self::default();
        for result in results {
            match result {
                Calibration::Heaters(found) => all.heaters = Some(found),
                Calibration::Mzis(found) => all.mzis = Some(found),
                Calibration::Tuning(found) => all.tuning = Some(found),
                Calibration::Crosstalk(found) => all.crosstalk = Some(found),
                Calibration::Resonances(found) => all.resonances = Some(found),
                Calibration::Rings(found) => all.rings = Some(found),
                Calibration::Rf(found) => all.rf = Some(found),
                Calibration::Smatrix(found) => all.smatrix = Some(found),
            }
        }
        all
    }
}

/// The result of `step`, which must have run.
pub fn need<T>(result: &Option<T>, step: Step) -> Result<&T> {
    let missing = || Error::Rejected(format!("the `{step}` calibration must come first"));
    result.as_ref().ok_or_else(missing)
}

impl Calibrations {
    /// The best that these results know about setting the chip on `rig`.
    pub fn controls(&self, rig: &Rig) -> Controls {
        let heaters = Heaters {
            most_v: rig.bench.max_heater_volts().0,
            ..self.heaters.clone().unwrap_or_default()
        };
        let maps = [
            self.crosstalk.as_ref().map(|found| &found.map),
            self.tuning.as_ref().map(|found| &found.map),
            self.mzis.as_ref().map(|found| &found.map),
        ];
        let best = maps.into_iter().flatten().next().cloned();
        let mut map =
            best.unwrap_or_else(|| ThermalMap::unknown(&rig.chip, heaters.common_mw() / 2.0));
        if let Some(found) = &self.resonances {
            map.centre_value.truncate(rig.chip.switches());
            map.centre_value.extend(&found.centre_value_ghz);
        }
        let stuck = (self.crosstalk.as_ref().map(|found| &found.stuck))
            .or(self.mzis.as_ref().map(|found| &found.stuck));
        Controls {
            chip: rig.chip.clone(),
            heaters,
            map,
            stuck: stuck.cloned().unwrap_or_default(),
            dead_rings: (self.tuning.as_ref()).map_or(Vec::new(), |found| found.dead_rings.clone()),
            lit_rings: Vec::new(),
            fsr_ghz: (self.rings.as_ref()).map_or(rig.chip.nominal_fsr_ghz, |found| found.fsr_ghz),
        }
    }

    /// Runs `step` from these results, which hold none that it makes stale. `drives` is what
    /// `Step::Rf` is to deliver to each group. Returns its result last, after any other that it
    /// brought up to date.
    pub async fn run(
        &self,
        step: Step,
        rig: &mut Rig,
        drives: &[Drive],
    ) -> Result<Vec<Calibration>> {
        let mut controls = self.controls(rig);
        let linewidth = || need(&self.tuning, Step::Tuning).map(|found| found.linewidth_ghz);
        let result = match step {
            Step::Heaters => Calibration::Heaters(heaters::calibrate(rig).await?),
            Step::Mzis => Calibration::Mzis(fabric::calibrate_mzis(rig, controls).await?),
            Step::Tuning => Calibration::Tuning(tuning::calibrate(rig, controls).await?),
            Step::Crosstalk => Calibration::Crosstalk(
                fabric::calibrate_crosstalk(rig, controls, linewidth()?).await?,
            ),
            Step::Resonances => {
                Calibration::Resonances(resonances::calibrate(rig, controls, linewidth()?).await?)
            }
            Step::Rings => Calibration::Rings(rings::calibrate(rig, controls, linewidth()?).await?),
            Step::Rf => {
                let rings = need(&self.rings, Step::Rings)?;
                Calibration::Rf(rf::calibrate(rig, &controls, rings, drives).await?)
            }
            Step::Smatrix => {
                let found =
                    smatrix::calibrate(rig, &mut controls, need(&self.rf, Step::Rf)?).await?;
                let tracked = Calibration::Resonances(controls.into());
                return Ok(vec![tracked, Calibration::Smatrix(found)]);
            }
        };
        Ok(vec![result])
    }

    /// What a user should know of the chip.
    pub fn warnings(&self) -> Vec<String> {
        let stuck = self.crosstalk.iter().flat_map(|found| &found.stuck);
        let dead = self.tuning.iter().flat_map(|found| &found.dead_rings);
        let dead = dead.map(|ring| {
            format!(
                "ring {} is dead: it passes light but converts none",
                ring + 1
            )
        });
        let matrices = self
            .smatrix
            .iter()
            .flat_map(|found| found.rings.iter().enumerate());
        let misfits = matrices.filter_map(|(ring, matrix)| {
            let off_db = matrix.fit.as_ref()?.residual_rms_db;
            (off_db > rings::MOST_RESIDUAL_DB).then(|| {
                format!(
                    "ring {} is {off_db:.1} dB rms from the model; its measured powers are used",
                    ring + 1
                )
            })
        });
        stuck
            .map(fabric::Stuck::describe)
            .chain(dead)
            .chain(misfits)
            .collect()
    }
}
