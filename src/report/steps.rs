//! What each step of a run found: its values, the levels that it used, and its data with their fit.

use maud::{Markup, html};
use synfab_calibrations::{ChipState, Figure, Highest, Known, Step};

use crate::plot::{Lines, Series, Svg, table};
use crate::verdict::Verdict;

/// One step, as far as it got.
#[derive(Clone, Debug)]
pub struct Section {
    pub name: String,
    pub figures: Vec<Svg>,
    pub values: Vec<Known>,
    /// `None` without a bench.
    pub highest: Option<Highest>,
    /// On the chip as this step left it, if it passed.
    pub verdict: Option<Verdict>,
}

fn draw(figure: Figure) -> Svg {
    let series =
        figure
            .curves
            .into_iter()
            .map(|curve| match Series::line(curve.name, curve.points) {
                series if curve.joined => series,
                series => series.dots(),
            });
    series
        .fold(
            Lines::new(&figure.title, figure.x_label, figure.y_label),
            Lines::with,
        )
        .svg()
}

impl Section {
    pub fn new(name: &str, figures: Vec<Figure>, highest: Option<Highest>) -> Self {
        Self {
            name: name.to_owned(),
            figures: figures.into_iter().map(draw).collect(),
            values: Vec::new(),
            highest,
            verdict: None,
        }
    }

    pub fn with(mut self, figures: Vec<Figure>) -> Self {
        self.figures.extend(figures.into_iter().map(draw));
        self
    }

    pub fn take_values(&mut self, state: &ChipState, step: Step) {
        self.verdict = Some(Verdict::of(state));
        self.values = state
            .values
            .iter()
            .filter(|known| known.step == step)
            .cloned()
            .collect();
    }

    pub(super) fn markup(&self) -> Markup {
        html! {
            h2 { (self.name) }
            @if let Some(highest) = self.highest { p.note { (levels(highest)) } }
            @for (header, rows) in value_tables(&self.values) {
                (table(&Vec::from_iter(header.iter().map(String::as_str)), rows))
            }
            div.figures { @for figure in &self.figures { (figure) } }
        }
    }
}

pub fn levels(highest: Highest) -> String {
    let rf = match highest.rf_peak_v {
        0.0 => "RF off".to_owned(),
        volts => format!("RF {volts:.3} V"),
    };
    let laser = highest
        .laser_dbm
        .map_or("laser off".to_owned(), |dbm| format!("laser {dbm:.1} dBm"));
    format!(
        "Highest levels: one heater {:.1} mW, all heaters {:.0} mW, {rf}, {laser}.",
        highest.heater_mw, highest.heaters_total_mw
    )
}

/// To two digits of its error, or else to three of its own.
pub fn with_error(value: f64, sigma: Option<f64>) -> String {
    let decimals = |size: f64, digits: i32| {
        (digits - 1 - size.abs().max(1e-6).log10().floor() as i32).clamp(0, 6) as usize
    };
    match sigma.filter(|&sigma| sigma > 0.0) {
        Some(sigma) => format!("{value:.0$} ± {sigma:.0$}", decimals(sigma, 2)),
        None if value == 0.0 => "0".to_owned(),
        None => format!("{value:.*}", decimals(value, 3)),
    }
}

fn shown(known: &Known) -> String {
    with_error(known.value, known.sigma) + if known.by_hand { " (by hand)" } else { "" }
}

/// A row for each part; parts that have the same quantities share a table.
pub fn value_tables(values: &[Known]) -> Vec<(Vec<String>, Vec<Vec<String>>)> {
    let mut tables: Vec<(Vec<String>, Vec<Vec<String>>)> = Vec::new();
    for of_part in values.chunk_by(|a, b| a.part == b.part) {
        let header: Vec<_> = [String::new()]
            .into_iter()
            .chain(of_part.iter().map(|it| it.name.clone()))
            .collect();
        let row = [of_part[0].part.clone()]
            .into_iter()
            .chain(of_part.iter().map(shown))
            .collect();
        match tables.iter_mut().find(|table| table.0 == header) {
            Some((_, rows)) => rows.push(row),
            None => tables.push((header, vec![row])),
        }
    }
    tables
}

/// One line for each quantity: its value, or its range over the parts with the largest error.
pub fn value_ranges(values: &[Known]) -> Vec<String> {
    let mut names: Vec<_> = Vec::new();
    for known in values {
        if !names.contains(&&known.name) {
            names.push(&known.name);
        }
    }
    let line = |name: &String| {
        let all: Vec<_> = values.iter().filter(|known| known.name == *name).collect();
        let sigma = all.iter().filter_map(|known| known.sigma).reduce(f64::max);
        let [least, most] = [f64::min, f64::max]
            .map(|end| all.iter().map(|it| it.value).reduce(end).unwrap_or(0.0));
        match all.as_slice() {
            [only] => format!("{name} {}", shown(only)),
            _ => {
                let (least, most) = (with_error(least, sigma), with_error(most, sigma));
                format!(
                    "{name} {} to {most}",
                    least.split(' ').next().unwrap_or_default()
                )
            }
        }
    };
    names.into_iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_has_as_many_digits_as_its_error_allows() {
        assert_eq!(with_error(1.26349, Some(0.00162)), "1.2635 ± 0.0016");
        assert_eq!(with_error(512.34, Some(31.0)), "512 ± 31");
        assert_eq!(with_error(-32.196, None), "-32.2");
    }
}
