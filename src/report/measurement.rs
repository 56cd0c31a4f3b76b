//! A measured ring's lines against detuning, with the fitted model.

use synfab_model::metrics::{mean, standard_error};
use synfab_model::units::to_db;

use crate::measure::{Point, RingMeasurement};
use crate::plot::{HeatMap, Lines, Series, Svg, Value};

const CURVE_POINTS: usize = 121;

/// The mean over the inputs of the line `step` channels up, and the standard error of that.
fn level(point: &Point, step: i32) -> Option<(f64, Value)> {
    let lines = point
        .lines()
        .into_iter()
        .filter(|it| it.output_channel - it.input_channel == step && !it.upper_bound);
    let levels: Vec<_> = lines.map(|line| to_db(line.power)).collect();
    let value = Value::about(
        mean(levels.iter().copied()),
        standard_error(levels.iter().copied()).unwrap_or(0.0),
    );
    (!levels.is_empty()).then_some((point.detuning_ghz, value))
}

pub fn figures(ring: &RingMeasurement) -> Vec<Svg> {
    let (name, middle) = (
        format!("Ring {}", ring.waveguide + 1),
        ring.transfer.len() as i32 / 2,
    );
    let ends =
        [ring.points.first(), ring.points.last()].map(|it| it.map_or(0.0, |it| it.detuning_ghz));
    let against_detuning = |step: i32| {
        let which = if step == 0 {
            "the through line".to_owned()
        } else {
            format!("{step:+} channels")
        };
        let read = Series::line(
            "measured",
            ring.points.iter().filter_map(|point| level(point, step)),
        );
        let figure = Lines::new(
            &format!("{name}: {which}"),
            "Detuning, GHz",
            "Delivered power, dB",
        )
        .with(read.dots());
        let Some(model) = ring.fit else {
            return figure.svg();
        };
        let at = |k: usize| ends[0] + (ends[1] - ends[0]) * k as f64 / (CURVE_POINTS - 1) as f64;
        let curve = (0..CURVE_POINTS).map(|k| {
            (
                at(k),
                model.power_db(middle, middle + step, at(k)).max(-50.0),
            )
        });
        figure.with(Series::line("fit", curve)).svg()
    };
    let scans = [0, 1, -1, 2, -2]
        .into_iter()
        .filter(|_| ring.points.len() > 2)
        .map(against_detuning);
    [HeatMap::powers(&name, &ring.transfer).svg()]
        .into_iter()
        .chain(scans)
        .collect()
}
