//! A measured ring's lines, with their error bars and the fitted model.

use synfab_model::fit::Parameters;
use synfab_model::metrics::{mean, standard_error};
use synfab_model::units::to_db;

use super::{Rows, numbers, with_error};
use crate::measure::{Measurement, Point, RingMeasurement};
use crate::plot::{HeatMap, Lines, Series, Svg, Value};

const CURVE_POINTS: usize = 121;
/// Every input has its lines this many channels up and down.
const REACH: i32 = 4;
/// Those that a scan shows, in the order of their colours.
const STEPS: [i32; 7] = [0, 1, -1, 2, -2, 3, -3];
/// A scan leaves out a line that never comes above this.
const LEAST_PEAK_DB: f64 = -30.0;

/// For each step from `-REACH` to `REACH`, the mean over the inputs and its standard error. A
/// line that is under the floor for any input has none.
fn measured(point: &Point) -> Vec<Option<(f64, f64)>> {
    let lines = point.lines();
    let level = |step: i32| {
        let own = lines
            .iter()
            .filter(|it| it.output_channel - it.input_channel == step);
        let levels: Option<Vec<_>> = own
            .map(|it| (!it.upper_bound).then(|| to_db(it.power)))
            .collect();
        let levels = levels.filter(|levels| !levels.is_empty())?;
        Some((
            mean(levels.iter().copied()),
            standard_error(levels).unwrap_or(0.0),
        ))
    };
    (-REACH..=REACH).map(level).collect()
}

/// The same means by the model.
fn fitted(model: &Parameters, channels: usize, detuning_ghz: f64) -> Vec<f64> {
    let columns = (0..channels as i32).map(|input| model.lines(input, detuning_ghz, REACH));
    let columns = Vec::from_iter(columns);
    let level = |place: usize| mean(columns.iter().map(|it| to_db(it[place].norm_sqr())));
    Vec::from_iter((0..=2 * REACH as usize).map(|place| level(place) - model.ring.loss_db))
}

pub fn line_name(step: i32) -> String {
    match step {
        0 => "through".to_owned(),
        1.. => format!("{step} up"),
        _ => format!("{} down", -step),
    }
}

/// The lines against detuning, and their residuals.
fn scan(ring: &RingMeasurement, name: &str) -> Vec<Svg> {
    let (channels, points) = (ring.transfer.len(), &ring.points);
    let read = Vec::from_iter(points.iter().map(measured));
    let [first, last] = [0, points.len() - 1].map(|end| points[end].detuning_ghz);
    let along =
        (0..CURVE_POINTS).map(|k| first + (last - first) * k as f64 / (CURVE_POINTS - 1) as f64);
    let model_at = |ghz| Some((ghz, fitted(&ring.model()?, channels, ghz)));
    let curves = Vec::from_iter(along.filter_map(model_at));
    let expected = Vec::from_iter(points.iter().filter_map(|it| model_at(it.detuning_ghz)));
    let mut lines = Lines::new(
        &format!("{name}: lines against detuning"),
        "Detuning, GHz",
        "Delivered power, dB",
    );
    let mut residuals = Lines::new(
        &format!("{name}: residuals"),
        "Detuning, GHz",
        "Measured minus fitted, dB",
    );
    let mut least_db = 0f64;
    for step in STEPS {
        let place = (step + REACH) as usize;
        let seen = || (read.iter().enumerate()).filter_map(|(k, levels)| Some((k, levels[place]?)));
        if seen().all(|(_, (db, _))| db < LEAST_PEAK_DB) {
            continue;
        }
        least_db = seen().fold(least_db, |least, (_, (db, _))| least.min(db));
        let dots = seen().map(|(k, (db, sigma))| (points[k].detuning_ghz, Value::about(db, sigma)));
        let curve = curves.iter().map(|(ghz, levels)| (*ghz, levels[place]));
        lines = lines.with_fit(Series::line(line_name(step), dots), curve);
        let left = seen().filter_map(|(k, (db, sigma))| {
            let (ghz, levels) = expected.get(k)?;
            Some((*ghz, Value::about(db - levels[place], sigma)))
        });
        residuals = residuals.with(Series::line(line_name(step), left).dots());
    }
    let residuals = ring.model().map(|_| residuals.level(0.0).svg());
    [lines.floor(least_db - 3.0).svg()]
        .into_iter()
        .chain(residuals)
        .collect()
}

/// The lines at one detuning.
fn comb(ring: &RingMeasurement, point: &Point, name: &str) -> Svg {
    let steps = || (-REACH..=REACH).map(f64::from);
    let seen = Vec::from_iter(
        steps()
            .zip(measured(point))
            .filter_map(|(step, it)| Some((step, it?))),
    );
    let least_db = seen.iter().fold(0f64, |least, (_, (db, _))| least.min(*db));
    let dots = seen
        .into_iter()
        .map(|(step, (db, sigma))| (step, Value::about(db, sigma)));
    let model = ring
        .model()
        .map(|it| fitted(&it, ring.transfer.len(), point.detuning_ghz));
    let title = format!("{name}: lines at a detuning of {} GHz", point.detuning_ghz);
    Lines::new(
        &title,
        "Output channel minus input channel",
        "Delivered power, dB",
    )
    .with_fit(
        Series::line("measured", dots),
        steps().zip(model.unwrap_or_default()),
    )
    .floor(least_db - 3.0)
    .svg()
}

pub fn figures(ring: &RingMeasurement) -> Vec<Svg> {
    let name = format!("Ring {}", ring.waveguide + 1);
    let mut figures = match ring.points.as_slice() {
        few @ ([] | [_] | [_, _]) => Vec::from_iter(few.iter().map(|it| comb(ring, it, &name))),
        _ => scan(ring, &name),
    };
    let detunings = ring.points.iter().map(|point| point.detuning_ghz);
    let nearest_ghz = detunings.min_by(|a, b| a.abs().total_cmp(&b.abs()));
    let title = format!("{name}: the matrix at {} GHz", nearest_ghz.unwrap_or(0.0));
    figures.push(HeatMap::powers(&title, &ring.transfer).svg());
    figures
}

pub fn played_rows(measurement: &Measurement) -> Rows {
    let rows = measurement.rf.iter().map(|played| {
        let none = || "-".to_owned();
        vec![
            played.awg_channel.to_string(),
            played.wanted.map_or_else(none, |it| numbers(&it.j_ghz, 3)),
            played
                .wanted
                .map_or_else(none, |it| numbers(&it.phase_rad, 2)),
            numbers(&played.tone_v, 4),
            numbers(&played.tone_phase_rad, 2),
        ]
    });
    let header = &[
        "AWG channel",
        "wanted J, GHz",
        "wanted φ, rad",
        "tones, V",
        "phases at the AWG, rad",
    ];
    (header, rows.collect())
}

pub fn ring_rows(measurement: &Measurement) -> Rows {
    let row = |ring: &RingMeasurement| {
        let mut row = vec![(ring.waveguide + 1).to_string()];
        row.extend(
            ring.values()
                .iter()
                .map(|it| with_error(it.value, it.sigma)),
        );
        row.resize(6, "-".to_owned());
        let width = ring.metrics.bandwidth_3db_ghz;
        row.push(width.map_or("-".to_owned(), |it| it.shown(2)));
        row.push(ring.metrics.usable_conversions.to_string());
        row
    };
    let header = &[
        "ring",
        "κ, GHz",
        "η",
        "J₁, GHz",
        "J₂, GHz",
        "J₃, GHz",
        "3 dB bandwidth, GHz",
        "usable conversions",
    ];
    (header, measurement.rings.iter().map(row).collect())
}
