//! Bars from zero, in named groups.

use plotters::prelude::*;

use super::Value;
use super::canvas::{self, Axis, INK, Svg, Swatch, drawable};

#[derive(Clone, Debug)]
pub struct Bars {
    title: String,
    x_label: String,
    y_label: String,
    groups: Vec<String>,
    series: Vec<(String, Vec<Value>)>,
    levels: Vec<f64>,
    least_top: f64,
}

impl Bars {
    pub fn new(
        title: &str,
        x_label: &str,
        y_label: &str,
        groups: impl IntoIterator<Item = impl ToString>,
    ) -> Self {
        Self {
            title: title.to_owned(),
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            groups: groups.into_iter().map(|name| name.to_string()).collect(),
            series: Vec::new(),
            levels: Vec::new(),
            least_top: 0.0,
        }
    }

    /// Adds one bar to each group. A series with an empty name stays out of the legend.
    pub fn with(mut self, name: &str, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        let values = values.into_iter().take(self.groups.len()).map(Into::into);
        self.series.push((name.to_owned(), values.collect()));
        self
    }

    /// Adds a dotted line at `y`, such as a threshold.
    pub fn level(mut self, y: f64) -> Self {
        self.levels.extend(drawable(y).then_some(y));
        self
    }

    /// Has the axis reach `y`, so that several figures share one scale.
    pub fn reaching(mut self, y: f64) -> Self {
        self.least_top = y;
        self
    }

    fn heights(&self) -> std::ops::Range<f64> {
        let values = self.series.iter().flat_map(|(_, values)| values);
        let ends = values.flat_map(|value| [value.low, value.centre, value.high]);
        let ends = ends
            .chain(self.levels.iter().copied())
            .chain([0.0, self.least_top]);
        let span = canvas::span(ends.clone());
        if ends.into_iter().any(|end| end < 0.0) {
            span
        } else {
            0.0..span.end
        }
    }

    pub fn svg(&self) -> Svg {
        canvas::figure(&self.title, |area| {
            let entries = self.series.iter().enumerate();
            let entries = entries.map(|(k, s)| (s.0.as_str(), canvas::colour(k), Swatch::Block));
            let area = canvas::legend(area, entries)?;
            let groups = self.groups.len().max(1);
            let x = Axis {
                label: &self.x_label,
                range: 0.0..groups as f64,
                ticks: false,
            };
            let y = Axis {
                label: &self.y_label,
                range: self.heights(),
                ticks: true,
            };
            let foot = y.range.start;
            let mut chart = canvas::chart(&area, x, y)?;
            let width = 0.76 / self.series.len() as f64;
            for (k, (_, values)) in self.series.iter().enumerate() {
                let bars = values.iter().enumerate();
                for (group, &value) in bars.filter(|(_, value)| drawable(value.centre)) {
                    let left = group as f64 + 0.12 + k as f64 * width;
                    let corners = [(left, 0.0), (left + 0.94 * width, value.centre)];
                    chart.draw_series([Rectangle::new(corners, canvas::colour(k).filled())])?;
                    canvas::error_bar(&chart, left + 0.47 * width, value, INK)?;
                }
            }
            for &level in &self.levels {
                canvas::level(&mut chart, level)?;
            }
            // Names shrink to fit; when that is not enough, only some are written.
            let longest = self.groups.iter().map(|name| name.chars().count()).max();
            let fitting = 780.0 / (groups * longest.unwrap_or(0).max(2)) as f64;
            let size = fitting.clamp(8.0, 12.0);
            let named = self.groups.iter().enumerate();
            named
                .step_by((size / fitting).ceil().max(1.0) as usize)
                .try_for_each(|(group, name)| {
                    let at = (group as f64 + 0.5, foot);
                    canvas::note(&chart, name, at, (0, 24), canvas::font(size))
                })
        })
    }
}
