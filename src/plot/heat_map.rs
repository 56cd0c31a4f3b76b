//! A matrix as coloured cells, laid out as it is printed: the first row at the top.

use plotters::prelude::*;
use synfab_model::units::to_db;

use super::canvas::{self, Area, Axis, Drawn, INK, Svg, drawable};

/// Cells of a larger matrix are too small to hold their number.
const MOST_NUMBERED: usize = 12;

#[derive(Clone, Debug)]
pub struct HeatMap {
    title: String,
    unit: String,
    cells: Vec<Vec<f64>>,
    darkest: f64,
    brightest: f64,
}

impl HeatMap {
    /// Power ratios, `[output][input]`, shown from −40 to 0 dB.
    pub fn powers(title: &str, ratios: &[Vec<f64>]) -> Self {
        let in_db = |ratio: &f64| {
            if ratio.is_nan() {
                *ratio
            } else {
                to_db(*ratio)
            }
        };
        let cells = ratios.iter().map(|row| row.iter().map(in_db).collect());
        Self {
            darkest: -40.0,
            brightest: 0.0,
            ..Self::values(title, "Power, dB", cells.collect())
        }
    }

    /// Any values, `[output][input]`, on a scale that spans them.
    pub fn values(title: &str, unit: &str, cells: Vec<Vec<f64>>) -> Self {
        let scale = canvas::span(cells.iter().flatten().copied());
        Self {
            title: title.to_owned(),
            unit: unit.to_owned(),
            cells,
            darkest: scale.start,
            brightest: scale.end,
        }
    }

    pub fn svg(&self) -> Svg {
        canvas::figure(&self.title, |area| {
            let (cells, scale) = area.split_horizontally(canvas::WIDTH - 220);
            self.draw_cells(&cells)?;
            self.draw_scale(&scale.margin(0, 0, 24, 0))
        })
    }

    fn brightness(&self, value: f64) -> f64 {
        ((value - self.darkest) / (self.brightest - self.darkest)).clamp(0.0, 1.0)
    }

    fn draw_cells(&self, area: &Area) -> Drawn {
        let rows = self.cells.len().max(1);
        let columns = self.cells.iter().map(Vec::len).max().unwrap_or(0).max(1);
        let axis = |label, count: usize| Axis {
            label,
            range: 0.0..count as f64,
            ticks: false,
        };
        let (x, y) = (axis("Input channel", columns), axis("Output channel", rows));
        let mut chart = canvas::chart(area, x, y)?;
        for (n, row) in self.cells.iter().enumerate() {
            for (m, &value) in row.iter().enumerate().filter(|(_, v)| drawable(**v)) {
                let (left, top) = (m as f64, (rows - n) as f64);
                let brightness = self.brightness(value);
                let fill = ViridisRGB::get_color(brightness).filled();
                chart
                    .draw_series([Rectangle::new([(left, top), (left + 1.0, top - 1.0)], fill)])?;
                if rows.max(columns) <= MOST_NUMBERED {
                    let ink = if brightness < 0.6 { &WHITE } else { &INK };
                    let (at, style) = ((left + 0.5, top - 0.5), canvas::font(11.0).color(ink));
                    canvas::note(&chart, &cell_text(value), at, (0, 0), style)?;
                }
            }
        }
        let number = |k: usize, at, offset| {
            canvas::note(&chart, &(k + 1).to_string(), at, offset, canvas::font(12.0))
        };
        for m in (0..columns).step_by(columns.div_ceil(16)) {
            number(m, (m as f64 + 0.5, 0.0), (0, 24))?;
        }
        for n in (0..rows).step_by(rows.div_ceil(16)) {
            number(n, (0.0, (rows - n) as f64 - 0.5), (-24, 0))?;
        }
        Ok(())
    }

    fn draw_scale(&self, area: &Area) -> Drawn {
        const STEPS: u8 = 40;
        let x = Axis {
            label: "",
            range: 0.0..1.0,
            ticks: false,
        };
        let y = Axis {
            label: &self.unit,
            range: self.darkest..self.brightest,
            ticks: true,
        };
        let mut chart = canvas::chart(area, x, y)?;
        let step = (self.brightest - self.darkest) / f64::from(STEPS);
        chart.draw_series((0..STEPS).map(|k| {
            let low = self.darkest + f64::from(k) * step;
            let fill = ViridisRGB::get_color(self.brightness(low + step / 2.0)).filled();
            Rectangle::new([(0.0, low), (1.0, low + step)], fill)
        }))?;
        Ok(())
    }
}

fn cell_text(value: f64) -> String {
    match format!("{value:.1}") {
        _ if value < -99.9 => "<−99".to_owned(),
        text if text == "-0.0" => "0.0".to_owned(),
        text => text.replace('-', "−"),
    }
}
