//! The best that is known of the chip: each calibration updates it in turn.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use synfab_model::benes::Route;
use synfab_model::chip::Part;
use synfab_model::fit::Parameters;
use synfab_model::ring::Drive;
use synfab_model::units::to_db;

use crate::controls::{Controls, Stuck};
use crate::datasheet::Datasheet;
use crate::error::{Error, Result};
use crate::fibres::Fibres;
use crate::results::{Crosstalk, Rf, RingMatrix, Rings, SMatrices, Tuning};
use crate::thermal::ThermalMap;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema,
)]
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

    pub fn applies_to(self, chip: &Datasheet) -> bool {
        match self {
            Self::Heaters => !chip.heaters.is_empty(),
            Self::Mzis | Self::Crosstalk => chip.fabric.is_some(),
            _ => true,
        }
    }
}

impl std::fmt::Display for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

/// The result of `step`, which must have run.
pub fn need<T>(result: &Option<T>, step: Step) -> Result<&T> {
    let missing = || Error::Rejected(format!("the `{step}` calibration must come first"));
    result.as_ref().ok_or_else(missing)
}

/// One value, with its error and its source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Known {
    pub step: Step,
    /// Such as `ring 3`; `chip` for what belongs to no one part.
    pub part: String,
    /// It ends in its unit, if it has one.
    pub name: String,
    pub value: f64,
    /// The standard error; null for a plain reading, a figure of merit or a rough value.
    pub sigma: Option<f64>,
    /// The profile gave it, and the step did not measure it.
    pub by_hand: bool,
}

#[derive(Clone, Debug)]
pub struct ChipState {
    pub controls: Controls,
    pub tuning: Option<Tuning>,
    pub crosstalk: Option<Crosstalk>,
    pub rings: Option<Rings>,
    pub rf: Option<Rf>,
    pub smatrix: Option<SMatrices>,
    pub fibres: Fibres,
    /// What each RF group is to get.
    pub drives: Vec<Drive>,
    pub values: Vec<Known>,
    /// What a user should know of the chip.
    pub warnings: Vec<(Step, String)>,
}

impl ChipState {
    pub fn unknown(chip: Arc<Datasheet>) -> Self {
        Self {
            controls: Controls::unknown(chip),
            tuning: None,
            crosstalk: None,
            rings: None,
            rf: None,
            smatrix: None,
            fibres: Fibres::default(),
            drives: Vec::new(),
            values: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub fn chip(&self) -> &Datasheet {
        &self.controls.chip
    }

    /// A standard error of 0 stands for none.
    pub(crate) fn note(
        &mut self,
        step: Step,
        part: &str,
        name: &str,
        value: f64,
        sigma: f64,
    ) -> &mut Known {
        self.values.push(Known {
            step,
            part: part.to_owned(),
            name: name.to_owned(),
            value,
            sigma: (sigma > 0.0).then_some(sigma),
            by_hand: false,
        });
        let last = self.values.len() - 1;
        &mut self.values[last]
    }

    pub(crate) fn warn(&mut self, step: Step, warning: String) {
        self.warnings.push((step, warning));
    }

    /// Takes a step's map and stuck MZIs in place of an earlier step's.
    pub(crate) fn set_fabric(&mut self, step: Step, map: &ThermalMap, stuck: &[Stuck]) {
        (self.controls.map, self.controls.stuck) = (map.clone(), stuck.to_vec());
        self.warnings.retain(|(of, _)| *of != Step::Mzis);
        for stuck in stuck {
            let (name, share) = (
                self.chip().name(Part::Mzi(stuck.switch)),
                100.0 * stuck.bar_share,
            );
            let how = match stuck.is_usable() {
                true => format!(" in the {} state", stuck.state()),
                false => format!(
                    ", splitting its light {share:.0}:{:.0}, and carries no connection",
                    100.0 - share
                ),
            };
            self.warn(step, format!("{name} is stuck{how}"));
        }
    }

    /// `ring` on the grid under the drive in use, if it has one.
    pub fn driven(&self, ring: usize) -> Option<Parameters> {
        let measured = self
            .smatrix
            .as_ref()
            .and_then(|all| all.rings[ring].fit.as_ref());
        measured
            .map(|fit| fit.parameters)
            .or(self.rf.as_ref()?.rings[ring])
    }

    /// The share of the laser's power that takes `route` from `input` to the output fibre, by the
    /// fabric's model alone: the ring plane's loss included, with the ring out of resonance.
    pub(crate) fn route_power(&self, input: usize, route: &Route) -> Result<f64> {
        let fabric = need(&self.crosstalk, Step::Crosstalk)?;
        let links = self
            .chip()
            .mzis_on(route)
            .into_iter()
            .zip(&route.waveguides)
            .enumerate();
        let links = links.map(|(stage, (mzi, &waveguide))| {
            let stuck = fabric.stuck.iter().find(|stuck| stuck.switch == mzi);
            let passed = stuck.map_or(1.0, |stuck| stuck.bar_share.max(1.0 - stuck.bar_share));
            passed * fabric.kept[1 + stage][waveguide]
        });
        Ok(fabric.kept[0][input] * links.product::<f64>())
    }

    /// The same in dB for light that enters and leaves on these channels.
    pub fn route_db(&self, input: usize, route: &Route, channels: [usize; 2]) -> Result<f64> {
        let port_db = |side: usize| {
            let paths = self.smatrix.iter().flat_map(|all| &all.rings);
            let ends = |matrix: &&RingMatrix| match side {
                0 => matrix.path.input == input,
                _ => matrix.path.output == route.output(),
            };
            let mut gains = paths
                .filter(ends)
                .filter_map(|it| it.port_gains_db.get(channels[side]));
            gains.next().map_or(0.0, |gains| gains[side])
        };
        Ok(to_db(self.route_power(input, route)?)
            + port_db(0)
            + port_db(1)
            + self.fibres.change_db(input, route.output()))
    }
}
