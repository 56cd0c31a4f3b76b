//! One ring at one detuning: the mean of its repeats.

use std::f64::consts::LN_10;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use synfab_calibrations::Pass;
use synfab_model::metrics::{mean, standard_error};
use synfab_model::probe::{self, Fields};
use synfab_model::ring::{Transfer, square};
use utoipa::ToSchema;

use crate::router::numbering;

/// `None` where there is no such number.
type Sparse = Vec<Vec<Option<f64>>>;

/// Matrices are `[output][input]`. An error is the standard error of the mean of the repeats.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Point {
    pub detuning_ghz: f64,
    /// For each input, the detuning for which its column stands.
    pub laser_detuning_ghz: Vec<f64>,
    /// For each input, how far from that the laser stood, at worst over the repeats. The model has
    /// made up for it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub laser_missed_ghz: Vec<f64>,
    #[schema(value_type = Vec<Vec<f64>>)]
    pub transfer: Transfer,
    /// The line was under the floor, and `transfer` holds the floor.
    pub upper_bound: Vec<Vec<bool>>,
    #[schema(value_type = Vec<Vec<Option<f64>>>)]
    pub sigma_db: Sparse,
    #[schema(value_type = Vec<Vec<Option<f64>>>)]
    pub phase_rad: Sparse,
    #[schema(value_type = Vec<Vec<Option<f64>>>)]
    pub phase_sigma_rad: Sparse,
    /// Of measured phases.
    pub gauge: Option<Gauge>,
    /// The lines that left the band.
    pub outside: Vec<Line>,
}

/// See [`probe::Gauge`].
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Gauge {
    #[serde(with = "numbering")]
    pub pivot_inputs: Vec<usize>,
    pub slope_step: i32,
    /// What was added to the phase from each input to the next.
    pub slope_rad: f64,
}

/// Channels count from 1, as in files, since they may be negative.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct Line {
    pub input_channel: i32,
    pub output_channel: i32,
    pub power: f64,
    pub upper_bound: bool,
    pub sigma_db: Option<f64>,
}

/// The mean of values and floors is itself only a bound.
fn mean_line(passes: &[Pass], input: usize, place: usize) -> Line {
    let levels = || passes.iter().map(|pass| pass.columns[input].levels[place]);
    let power = mean(levels().map(|level| level.power));
    let upper_bound = levels().any(|level| level.upper_bound);
    let sigma_db = standard_error(levels().map(|level| 10.0 / LN_10 * (level.power / power - 1.0)));
    Line {
        input_channel: input as i32 + 1,
        output_channel: passes[0].columns[input].levels[place].channel + 1,
        power,
        upper_bound,
        sigma_db: sigma_db.filter(|_| !upper_bound),
    }
}

impl Point {
    /// With the probe's phases, if the passes hold any.
    pub(super) fn new(detuning_ghz: f64, passes: &[Pass]) -> Self {
        let channels = passes[0].columns.len();
        let column = |input: usize| {
            let places = 0..passes[0].columns[input].levels.len();
            places.map(move |place| mean_line(passes, input, place))
        };
        let (inside, outside): (Vec<_>, _) = (0..channels)
            .flat_map(column)
            .partition(|line| (1..=channels as i32).contains(&line.output_channel));
        let line = |n: usize, m: usize| inside[m * channels + n];
        let taken = |input: usize| mean(passes.iter().map(|pass| pass.columns[input].detuning_ghz));
        let missed = |input: usize| {
            let each = passes.iter().map(|pass| pass.columns[input].missed_ghz);
            each.max_by(|a, b| a.abs().total_cmp(&b.abs()))
                .filter(|&ghz| ghz != 0.0)
        };
        let mut point = Self {
            laser_missed_ghz: (0..channels)
                .map(missed)
                .collect::<Option<_>>()
                .unwrap_or_default(),
            detuning_ghz,
            laser_detuning_ghz: (0..channels).map(taken).collect(),
            transfer: square(channels, |n, m| line(n, m).power),
            upper_bound: square(channels, |n, m| line(n, m).upper_bound),
            sigma_db: square(channels, |n, m| line(n, m).sigma_db),
            phase_rad: square(channels, |_, _| None),
            phase_sigma_rad: square(channels, |_, _| None),
            gauge: None,
            outside,
        };
        let probed = passes.iter().filter_map(|pass| pass.probed.as_ref());
        point.join_phases(probed.map(|found| found.fields.clone()).collect());
        point
    }

    fn join_phases(&mut self, mut repeats: Vec<Fields>) {
        let channels = self.transfer.len();
        for fields in &mut repeats {
            *fields = square(channels, |n, m| {
                fields[n][m] * f64::from(!self.upper_bound[n][m])
            });
        }
        let Some(first) = repeats.first_mut() else {
            return;
        };
        let gauge = probe::Gauge::choose(first);
        let first_rad = gauge.fix(first, 0.0);
        let mut slopes_rad = vec![first_rad];
        slopes_rad.extend(
            repeats[1..]
                .iter_mut()
                .map(|fields| gauge.fix(fields, first_rad)),
        );
        let mut sum: Fields = square(channels, |n, m| {
            repeats.iter().map(|fields| fields[n][m]).sum()
        });
        // The gauge is to hold exactly for the numbers that are given out.
        self.take_phases(&sum);
        sum = self.fields();
        let slope_rad = mean(slopes_rad) + gauge.fix(&mut sum, 0.0);
        self.take_phases(&sum);
        self.phase_sigma_rad = square(channels, |n, m| {
            let turns = repeats
                .iter()
                .map(|fields| (fields[n][m] * sum[n][m].conj()).arg());
            standard_error(turns).filter(|_| !self.upper_bound[n][m])
        });
        self.gauge = Some(Gauge {
            pivot_inputs: gauge.pivots,
            slope_step: gauge.slope_step,
            slope_rad,
        });
    }

    pub(super) fn take_phases(&mut self, fields: &Fields) {
        self.phase_rad = square(fields.len(), |n, m| {
            (!self.upper_bound[n][m]).then(|| fields[n][m].arg())
        });
    }

    /// `S`, whose squares are `transfer`. It is 0 under the floor, and real without phases.
    pub fn fields(&self) -> Fields {
        square(self.transfer.len(), |n, m| match self.upper_bound[n][m] {
            true => Complex64::ZERO,
            false => Complex64::from_polar(
                self.transfer[n][m].sqrt(),
                self.phase_rad[n][m].unwrap_or(0.0),
            ),
        })
    }

    /// In band and out, input by input.
    pub fn lines(&self) -> Vec<Line> {
        let inside = square(self.transfer.len(), |n, m| Line {
            input_channel: m as i32 + 1,
            output_channel: n as i32 + 1,
            power: self.transfer[n][m],
            upper_bound: self.upper_bound[n][m],
            sigma_db: self.sigma_db[n][m],
        });
        let mut lines = [inside.concat(), self.outside.clone()].concat();
        lines.sort_by_key(|line| (line.input_channel, line.output_channel));
        lines
    }

    /// Whether every matrix is of this size, which a document that was read need not have.
    pub(super) fn has_size(&self, channels: usize) -> bool {
        fn fits<T>(matrix: &[Vec<T>], size: usize) -> bool {
            matrix.len() == size && matrix.iter().all(|row| row.len() == size)
        }
        let sparse = [&self.sigma_db, &self.phase_rad, &self.phase_sigma_rad];
        fits(&self.transfer, channels)
            && fits(&self.upper_bound, channels)
            && sparse.iter().all(|matrix| fits(matrix, channels))
            && self.laser_detuning_ghz.len() == channels
            && self
                .gauge
                .iter()
                .all(|gauge| gauge.pivot_inputs.len() == channels)
            && (self.outside.iter()).all(|line| (1..=channels as i32).contains(&line.input_channel))
    }
}
