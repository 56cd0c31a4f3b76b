//! From one ring's passes to its part of the measurement.

use serde::{Deserialize, Serialize};
use synfab_calibrations::{Column, Known, Level, Passes, Step};
use synfab_model::fit::{self, Options, Parameters, Sample};
use synfab_model::ring::Transfer;
use synfab_model::units::to_db;
use utoipa::ToSchema;

use super::metrics::Metrics;
use super::{Measurement, Point};
use crate::formats::matrix::Phases;
use crate::router::numbering;
use crate::schema;

/// Noise and the laser's steps leave the fringes about 0.01 from their fit.
const MOST_MISFIT: f64 = 0.04;
/// Above an analyser's noise, even with many lines near the floor.
const MOST_RESIDUAL_DB: f64 = 0.5;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RingMeasurement {
    #[serde(with = "numbering")]
    pub waveguide: usize,
    /// That of the point at the measurement's `detuning_ghz`.
    #[schema(value_type = Vec<Vec<f64>>)]
    pub transfer: Transfer,
    #[schema(value_type = schema::Phases)]
    pub phases: Phases,
    /// The model that fitted phases come from.
    #[schema(value_type = Option<schema::RingModel>)]
    pub fit: Option<Parameters>,
    /// The fitted ring and drive, wherever the phases come from. The first release stored none.
    #[schema(value_type = Option<schema::RingModel>)]
    model: Option<Parameters>,
    /// The standard errors of both, in the same form.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<crate::schema::RingModel>)]
    pub fit_sigma: Option<Parameters>,
    pub probe_depth_rad: Option<f64>,
    /// The worst rms share by which the fringes miss the measured phases.
    pub probe_misfit: Option<f64>,
    pub metrics: Metrics,
    pub points: Vec<Point>,
}

impl RingMeasurement {
    pub fn model(&self) -> Option<Parameters> {
        self.model.or(self.fit)
    }

    /// The model's κ, η and couplings.
    pub fn values(&self) -> Vec<Known> {
        let listed = |it: Parameters| {
            let [j1, j2, j3] = it.drive.j_ghz;
            [it.ring.kappa_ghz, it.ring.eta, j1, j2, j3]
        };
        let names = ["kappa_ghz", "eta", "j1_ghz", "j2_ghz", "j3_ghz"];
        let sigmas = self.fit_sigma.map_or([0.0; 5], listed);
        let known = |(place, value): (usize, f64)| Known {
            step: Step::Smatrix,
            part: format!("ring {}", self.waveguide + 1),
            name: names[place].to_owned(),
            value,
            sigma: Some(sigmas[place]).filter(|&sigma| sigma > 0.0),
            by_hand: false,
        };
        Vec::from_iter(
            self.model()
                .into_iter()
                .flat_map(listed)
                .enumerate()
                .map(known),
        )
    }
}

/// Where a ring's phases are to come from if the probe gave none.
#[derive(Clone, Copy, Debug)]
pub enum Basis {
    Nothing,
    /// This model as it is.
    Known(Parameters),
    /// A fit of this many tones, from no start.
    Unknown {
        tones: usize,
    },
}

impl Measurement {
    pub fn add_ring(&mut self, waveguide: usize, passes: &Passes, basis: Basis) {
        let at_detunings = self.detunings_ghz.iter().zip(&passes.by_detuning);
        let mut points: Vec<_> = at_detunings
            .map(|(&ghz, passes)| Point::new(ghz, passes))
            .collect();
        let all = || passes.by_detuning.iter().flatten();
        let probe_misfit = all()
            .filter_map(|pass| Some(pass.probed.as_ref()?.misfit))
            .reduce(f64::max);
        let mut remarks = passes.remarks.clone();
        if let Some(misfit) = probe_misfit.filter(|&misfit| misfit > MOST_MISFIT) {
            remarks.push(format!(
                "the probe's fringes miss their fit by {:.0} %, so the phases are in doubt; check \
                 that the ring and the fibres are steady, and that the probe shares the drive's clock",
                100.0 * misfit
            ));
        }
        let columns: Vec<_> = all().flat_map(|pass| pass.columns.clone()).collect();
        let (fit, sigma) = self
            .model_for(&columns, basis, &mut remarks)
            .unwrap_or_else(|cause| {
                remarks.push(format!("it has no phases, since {cause}"));
                None
            })
            .unzip();
        let whole = passes.fit.as_ref();
        for (point, model) in points.iter_mut().filter_map(|point| Some((point, fit?))) {
            point.take_phases(&model.scattering(point.detuning_ghz, point.transfer.len()));
        }
        let phases = match (probe_misfit, fit) {
            (Some(_), _) => Phases::Measured,
            (None, Some(_)) => Phases::Fitted,
            (None, None) => Phases::None,
        };
        if phases != Phases::None {
            self.phases = phases;
        }
        let named = |remark| format!("ring {}: {remark}", waveguide + 1);
        self.warnings.extend(remarks.into_iter().map(named));
        let centre = self.place_of(self.detuning_ghz);
        self.rings.push(RingMeasurement {
            waveguide,
            transfer: points[centre].transfer.clone(),
            phases,
            fit,
            model: fit.or(whole.map(|it| it.parameters)),
            fit_sigma: sigma.flatten().or(whole.map(|it| it.sigma)),
            probe_depth_rad: passes.probe_depth_rad,
            probe_misfit,
            metrics: Metrics::new(&points, centre, self.ring_loss_db, self.threshold_db),
            points,
        });
        self.rings.sort_by_key(|ring| ring.waveguide);
    }

    /// Drops every other detuning.
    pub fn keep_detuning(&mut self, place: usize) {
        self.detuning_ghz = self.detunings_ghz[place];
        self.detunings_ghz = vec![self.detuning_ghz];
        for ring in &mut self.rings {
            ring.points = vec![ring.points.swap_remove(place)];
            ring.transfer = ring.points[0].transfer.clone();
            ring.metrics = Metrics::new(&ring.points, 0, self.ring_loss_db, self.threshold_db);
        }
    }

    /// With its standard errors, if it is fitted here.
    fn model_for(
        &self,
        columns: &[Column],
        basis: Basis,
        remarks: &mut Vec<String>,
    ) -> Result<Option<(Parameters, Option<Parameters>)>, String> {
        let lone = self.detunings_ghz.len() == 1;
        let options = match basis {
            Basis::Nothing => return Ok(None),
            Basis::Known(model) => return Ok(Some((model, None))),
            Basis::Unknown { .. } if lone => {
                return Err("one detuning cannot fix a ring that was never fitted".to_owned());
            }
            Basis::Unknown { tones } => Options {
                tones,
                modal_detuning_ghz: None,
                ..Options::default()
            },
        };
        let fit = fit::fit(&near_samples(columns), &options).map_err(|cause| cause.to_string())?;
        // The phase of a tone that is off is no loss.
        let is_off = |l: usize| fit.parameters.drive.j_ghz[l] <= 3.0 * fit.sigma.drive.j_ghz[l];
        let no_loss: Vec<_> = (0..3)
            .filter(|&l| is_off(l))
            .map(|l| format!("phase{}", l + 1))
            .collect();
        let open: Vec<_> = fit
            .undetermined
            .iter()
            .filter(|name| !no_loss.contains(name))
            .cloned()
            .collect();
        if !open.is_empty() {
            return Err(format!("the powers do not determine {}", open.join(", ")));
        }
        if fit.residual_rms_db > MOST_RESIDUAL_DB {
            remarks.push(format!(
                "its phases are those of a model that misses the powers by {:.1} dB rms",
                fit.residual_rms_db
            ));
        }
        Ok(Some((fit.parameters, Some(fit.sigma))))
    }
}

/// The lines near each carrier, which hold all that a fit can use.
fn near_samples(columns: &[Column]) -> Vec<Sample> {
    let of = |column: &Column, level: &Level| Sample {
        input: column.input as i32,
        output: level.channel,
        detuning_ghz: column.detuning_ghz,
        power_db: to_db(level.power),
        upper_bound: level.upper_bound,
    };
    let samples = columns
        .iter()
        .flat_map(|column| column.levels.iter().map(move |level| of(column, level)));
    samples
        .filter(|sample| sample.input.abs_diff(sample.output) <= 7)
        .collect()
}
