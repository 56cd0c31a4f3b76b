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
    colour: Option<usize>,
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
            colour: None,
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

    /// Takes colour number `index`, so that related series can match.
    pub fn colour(mut self, index: usize) -> Self {
        self.colour = Some(index);
        self
    }

    fn draw(&self, chart: &mut Chart, colour: RGBColor) -> Drawn {
        let centres = self.points.iter().map(|&(x, y)| (x, y.centre));
        let is_curve = self.swatch != Swatch::Dot && self.points.len() > MOST_MARKERS;
        if !is_curve {
            for &(x, y) in &self.points {
                canvas::error_bar(chart, x, y, colour)?;
            }
            let marker = |at| Circle::new(at, 6, colour.filled());
            chart.draw_series(centres.clone().map(marker))?;
        } else if self.points.iter().any(|(_, y)| y.has_bar()) {
            let lows = self.points.iter().map(|&(x, y)| (x, y.low));
            let highs = self.points.iter().rev().map(|&(x, y)| (x, y.high));
            let band: Vec<_> = lows.chain(highs).filter(|at| drawable(at.1)).collect();
            chart.draw_series([Polygon::new(band, colour.mix(0.18))])?;
        }
        let stroke = colour.stroke_width(4);
        match self.swatch {
            Swatch::Solid => chart.draw_series(LineSeries::new(centres, stroke))?,
            Swatch::Dashed => chart.draw_series(DashedLineSeries::new(centres, 14, 10, stroke))?,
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

    pub fn with_all(mut self, series: impl IntoIterator<Item = Series>) -> Self {
        self.series.extend(series);
        self
    }

    /// Adds a dotted line at `y`, such as a threshold.
    pub fn level(mut self, y: f64) -> Self {
        self.levels.extend(drawable(y).then_some(y));
        self
    }

    pub fn svg(&self) -> Svg {
        let coloured = || {
            let numbered = self.series.iter().enumerate();
            numbered.map(|(k, series)| (series, canvas::colour(series.colour.unwrap_or(k))))
        };
        let points = || self.series.iter().flat_map(|series| &series.points);
        let heights = points().flat_map(|(_, y)| [y.low, y.centre, y.high]);
        canvas::figure(&self.title, |area| {
            let entries = coloured().map(|(s, colour)| (s.name.as_str(), colour, s.swatch));
            let area = canvas::legend(area, entries)?;
            let x = Axis {
                label: &self.x_label,
                range: canvas::span(points().map(|point| point.0)),
                ticks: true,
            };
            let y = Axis {
                label: &self.y_label,
                range: canvas::span(heights.chain(self.levels.iter().copied())),
                ticks: true,
            };
            let mut chart = canvas::chart(&area, x, y)?;
            for &level in &self.levels {
                canvas::level(&mut chart, level)?;
            }
            coloured().try_for_each(|(series, colour)| series.draw(&mut chart, colour))
        })
    }
}
