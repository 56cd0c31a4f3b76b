//! A chip's history as tables and plots.

use maud::html;

use super::{Rows, date, tabled, with_error};
use crate::history::{History, Point, Series, difference, short_name};
use crate::plot::{self, Lines, Svg, Value};

/// A figure has as many colours.
const MOST_CURVES: usize = 8;

fn shown(point: &Point) -> String {
    with_error(point.value, point.sigma) + if point.by_hand { " (by hand)" } else { "" }
}

/// A row for each quantity, about the part on which it has moved most since its first point.
pub fn overview_rows(history: &History) -> Rows {
    let ends = |it: &Series| (it.points[0], it.points[it.points.len() - 1]);
    let moved = |it: &Series| difference(&it.name, ends(it).0.value, ends(it).1.value).abs();
    let row = |quantity: Vec<&Series>| {
        let series = quantity
            .into_iter()
            .rev()
            .max_by(|a, b| moved(a).total_cmp(&moved(b)))?;
        Some(vec![
            series.step.to_string(),
            series.name.clone(),
            series.points.len().to_string(),
            short_name(&series.part).to_owned(),
            shown(&ends(series).0),
            shown(&ends(series).1),
        ])
    };
    let header = &["step", "value", "times", "moved most", "first", "last"];
    (
        header,
        history.quantities().into_iter().filter_map(row).collect(),
    )
}

pub fn point_rows(history: &History, quantity: &[&Series]) -> Rows {
    let rows = quantity.iter().flat_map(|series| {
        series.points.iter().map(|point| {
            let change = difference(&series.name, series.points[0].value, point.value);
            vec![
                short_name(&series.part).to_owned(),
                point.run.to_string(),
                history
                    .run(point.run)
                    .map_or(String::new(), |run| date(&run.started)),
                shown(point),
                with_error(change, None),
            ]
        })
    });
    (
        &["part", "run", "started, UTC", "value", "since the first"],
        rows.collect(),
    )
}

/// Parts differ by more than they drift, so several in one figure show as their changes.
fn figures(quantity: &[&Series], (first_s, unit_s, time): (f64, f64, &str)) -> Vec<Svg> {
    let (name, several) = (&quantity[0].name, quantity.len() > 1);
    let curve = |series: &&Series| {
        let points = series.points.iter().map(|point| {
            let y = match several {
                true => difference(name, series.points[0].value, point.value),
                false => point.value,
            };
            (
                (point.time_s - first_s) / unit_s,
                Value::about(y, point.sigma.unwrap_or(0.0)),
            )
        });
        plot::Series::line(short_name(&series.part), points)
    };
    let y_label = if several {
        "Change since the first"
    } else {
        name
    };
    let figure = |some: &[&Series]| {
        Lines::new(name, time, y_label)
            .with_all(some.iter().map(curve))
            .svg()
    };
    quantity.chunks(MOST_CURVES).map(figure).collect()
}

pub fn page(history: &History) -> String {
    let times = || {
        history
            .series
            .iter()
            .flat_map(|it| &it.points)
            .map(|it| it.time_s)
    };
    let first_s = times().fold(f64::MAX, f64::min);
    let time = match times().fold(first_s, f64::max) - first_s {
        ..7200.0 => (first_s, 60.0, "Bench time, min"),
        ..259_200.0 => (first_s, 3600.0, "Bench time, h"),
        _ => (first_s, 86_400.0, "Bench time, days"),
    };
    let runs = history.runs.iter().map(|run| {
        let note = run.note.clone().unwrap_or_default();
        vec![
            run.id.to_string(),
            date(&run.started),
            run.command.clone(),
            note,
        ]
    });
    let quantities = history.quantities();
    let body = html! {
        p.note {
            "Time counts from the first calibration shown. An error bar is one standard error. "
            @if history.simulated { (super::simulated()) }
        }
        (tabled(overview_rows(history)))
        details open[history.runs.iter().any(|run| run.note.is_some())] {
            summary { "Runs" }
            (plot::table(&["run", "started, UTC", "command", "note"], runs))
        }
        @for of_step in quantities.chunk_by(|a, b| a[0].step == b[0].step) {
            h2 { (of_step[0][0].step) }
            @if of_step.iter().flatten().all(|series| series.points.len() == 1) {
                p.note { "Calibrated only once, so there is nothing to plot." }
            } @else {
                div.figures { @for figure in of_step.iter().flat_map(|it| figures(it, time)) { (figure) } }
            }
        }
    };
    plot::page(&format!("History of {}", history.chip), body)
}
