//! Curves and points on two numeric axes.

use plotters::prelude::*;

use super::Value;
use super::canvas::{self, Axis, Chart, Drawn, Svg, Swatch, drawable};

/// A line with more points than this is a curve, and shows no markers.
const MOST_MARKERS: usize = 24;

#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    points: Vec<(f64, Value)>,
    swatch: Swatch,
    /// A thin line through it, in its colour.
    fit: Vec<(f64, f64)>,
}

/// A series that lies on earlier ones is dashed and has smaller markers, so that they show.
#[derive(Clone, Copy)]
struct Look {
    colour: RGBColor,
    swatch: Swatch,
    covered: usize,
}

impl Series {
    /// Joined points. A series with an empty name stays out of the legend.
    pub fn line<V: Into<Value>>(
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, V)>,
    ) -> Self {
        let points = points.into_iter().map(|(x, y)| (x, y.into()));
        Self {
            name: name.into(),
            points: points
                .filter(|(x, y): &(f64, Value)| drawable(*x) && drawable(y.centre))
                .collect(),
            swatch: Swatch::Solid,
            fit: Vec::new(),
        }
    }

    pub fn dashed(mut self) -> Self {
        self.swatch = Swatch::Dashed;
        self
    }

    /// Leaves the points unjoined.
    pub fn dots(mut self) -> Self {
        self.swatch = Swatch::Dot;
        self
    }

    /// Whether this runs along `other` for a third of its way, to within `closeness`.
    fn covers(&self, other: &Self, closeness: f64) -> bool {
        let pairs = self.points.iter().zip(&other.points);
        let shared =
            pairs.filter(|(a, b)| a.0 == b.0 && (a.1.centre - b.1.centre).abs() < closeness);
        shared.count() >= (self.points.len() / 3).max(2)
    }

    fn draw(&self, chart: &mut Chart, look: Look) -> Drawn {
        let Look {
            colour,
            swatch,
            covered,
        } = look;
        chart.draw_series(LineSeries::new(
            self.fit.iter().copied(),
            colour.stroke_width(3),
        ))?;
        let centres = self.points.iter().map(|&(x, y)| (x, y.centre));
        let is_curve = self.swatch != Swatch::Dot && self.points.len() > MOST_MARKERS;
        if !is_curve {
            for &(x, y) in &self.points {
                canvas::error_bar(chart, x, y, colour)?;
            }
            let radius = match self.points.len() {
                ..=MOST_MARKERS => (7 - 2 * covered as i32).max(3),
                count if count <= 120 => 5,
                _ => 3,
            };
            let marker = |at| Circle::new(at, radius, colour.filled());
            chart.draw_series(centres.clone().map(marker))?;
        } else if self.points.iter().any(|(_, y)| y.has_bar()) {
            let lows = self.points.iter().map(|&(x, y)| (x, y.low));
            let highs = self.points.iter().rev().map(|&(x, y)| (x, y.high));
            let band: Vec<_> = lows.chain(highs).filter(|at| drawable(at.1)).collect();
            chart.draw_series([Polygon::new(band, colour.mix(0.18))])?;
        }
        let stroke = colour.stroke_width(4);
        let dash = if covered > 1 { 7 } else { 14 };
        match swatch {
            Swatch::Solid => chart.draw_series(LineSeries::new(centres, stroke))?,
            Swatch::Dashed => {
                chart.draw_series(DashedLineSeries::new(centres, dash, 12, stroke))?
            }
            Swatch::Dot | Swatch::Block => return Ok(()),
        };
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub struct Lines {
    title: String,
    x_label: String,
    y_label: String,
    series: Vec<Series>,
    levels: Vec<f64>,
}

impl Lines {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.to_owned(),
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            series: Vec::new(),
            levels: Vec::new(),
        }
    }

    pub fn with(self, series: Series) -> Self {
        self.with_all([series])
    }

    /// Adds `readings` as dots, with the curve that was fitted to them.
    pub fn with_fit(self, readings: Series, fit: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let fit = fit
            .into_iter()
            .filter(|(x, y)| drawable(*x) && drawable(*y));
        self.with(Series {
            fit: fit.collect(),
            ..readings.dots()
        })
    }

    pub fn with_all(mut self, series: impl IntoIterator<Item = Series>) -> Self {
        self.series.extend(series);
        self
    }

    /// Adds a dotted line at `y`, such as a threshold.
    pub fn level(mut self, y: f64) -> Self {
        self.levels.extend(drawable(y).then_some(y));
        self
    }

    /// Draws what lies under `y` at `y`, so that a null does not flatten the rest.
    pub fn floor(mut self, y: f64) -> Self {
        for (_, value) in self.series.iter_mut().flat_map(|series| &mut series.points) {
            *value = Value::between(value.centre.max(y), value.low.max(y), value.high.max(y));
        }
        for (_, height) in self.series.iter_mut().flat_map(|series| &mut series.fit) {
            *height = height.max(y);
        }
        self
    }

    fn look(&self, index: usize, closeness: f64) -> Look {
        let series = &self.series[index];
        let earlier = self.series[..index].iter();
        let covered = earlier
            .filter(|other| series.covers(other, closeness))
            .count();
        Look {
            colour: canvas::colour(index),
            swatch: match series.swatch {
                Swatch::Solid if covered > 0 => Swatch::Dashed,
                chosen => chosen,
            },
            covered,
        }
    }

    pub fn svg(&self) -> Svg {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let heights = points().flat_map(|(_, y)| [y.low, y.centre, y.high]);
        let fits = || self.series.iter().flat_map(|series| &series.fit);
        let heights = heights.chain(fits().map(|point| point.1));
        let heights = canvas::span(heights.chain(self.levels.iter().copied()));
        let closeness = (heights.end - heights.start) / 200.0;
        let looks: Vec<_> = (0..self.series.len())
            .map(|k| self.look(k, closeness))
            .collect();
        let styled = || self.series.iter().zip(&looks);
        canvas::figure(&self.title, |area| {
            let entries = styled().map(|(s, look)| (s.name.as_str(), look.colour, look.swatch));
            let area = canvas::legend(area, entries)?;
            let x = Axis {
                label: &self.x_label,
                range: canvas::span(points().map(|it| it.0).chain(fits().map(|it| it.0))),
                ticks: true,
            };
            let y = Axis {
                label: &self.y_label,
                range: heights,
                ticks: true,
            };
            let mut chart = canvas::chart(&area, x, y)?;
            for &level in &self.levels {
                canvas::level(&mut chart, level)?;
            }
            styled().try_for_each(|(series, &look)| series.draw(&mut chart, look))
        })
    }
}
