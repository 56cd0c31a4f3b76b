//! What a calibration has to show, as numbers. Drawing them is up to the caller.

use synfab_model::units::to_db;

use crate::dataset::{Dataset, Value};

/// More points than this only make a page heavy.
const MOST_POINTS: usize = 500;

#[derive(Clone, Debug, PartialEq)]
pub struct Figure {
    pub title: String,
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub curves: Vec<Curve>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    /// Empty for one that needs no entry in the legend.
    pub name: String,
    pub points: Vec<(f64, f64)>,
    /// A fit is a line, and readings are dots.
    pub joined: bool,
}

impl Figure {
    pub(crate) fn new(
        title: impl Into<String>,
        x_label: &'static str,
        y_label: &'static str,
    ) -> Self {
        Self {
            title: title.into(),
            x_label,
            y_label,
            curves: Vec::new(),
        }
    }

    fn with(
        mut self,
        name: &str,
        points: impl IntoIterator<Item = (f64, f64)>,
        joined: bool,
    ) -> Self {
        let points: Vec<_> = points.into_iter().collect();
        // A stride that is odd does not keep to one port.
        let stride = points.len().div_ceil(MOST_POINTS) | 1;
        if !points.is_empty() {
            self.curves.push(Curve {
                name: name.to_owned(),
                points: points.into_iter().step_by(stride).collect(),
                joined,
            });
        }
        self
    }

    pub(crate) fn dots(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(name, points, false)
    }

    pub(crate) fn line(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(name, points, true)
    }

    /// Readings against their fit, and the residuals, from pairs of a fitted and a read value.
    pub(crate) fn agreement(title: &str, sets: &[(&str, Vec<(f64, f64)>)]) -> [Self; 2] {
        let mut both = [
            Self::new(title, "Fitted amplitude", "Read amplitude"),
            Self::new(
                format!("{title}: residuals"),
                "Fitted amplitude",
                "Read minus fitted",
            ),
        ];
        for (name, pairs) in sets {
            let residuals = pairs.iter().map(|&(fitted, read)| (fitted, read - fitted));
            let [read, left] = both;
            both = [
                read.dots(name, pairs.iter().copied()),
                left.dots(name, residuals),
            ];
        }
        both
    }

    /// The readings as they came, for a step that got no fit.
    pub fn of_readings(data: &Dataset) -> Vec<Self> {
        let start_s = data.readings.first().map_or(0.0, |first| first.time_s);
        let (mut heaters, mut outputs, mut carriers, mut sidebands) =
            (vec![], vec![], vec![], vec![]);
        for reading in &data.readings {
            let time_s = reading.time_s - start_s;
            match &reading.value {
                Value::Heaters(read) => heaters.extend(read.iter().map(|(v, i)| (v.0, i.0))),
                Value::Meter(_) => {
                    let each = (1..).map(f64::from).zip(data.outputs(reading));
                    outputs.extend(each.map(|(output, power)| (output, to_db(power).max(-90.0))));
                }
                Value::Scan => {}
                Value::Sweep(lines) => {
                    for line in lines.iter().filter(|line| !line.is_upper_bound()) {
                        let kind = if line.step == 0 {
                            &mut carriers
                        } else {
                            &mut sidebands
                        };
                        kind.push((time_s, to_db(line.power_mw)));
                    }
                }
            }
        }
        let figures = [
            Self::new("The heaters", "Voltage, V", "Current, mA").dots("", heaters),
            Self::new("The meter", "Output", "Power over the laser's, dB").dots("", outputs),
            Self::new("The analyser", "Time, s", "Power, dBm")
                .dots("carrier", carriers)
                .dots("sidebands", sidebands),
        ];
        figures
            .into_iter()
            .filter(|figure| !figure.curves.is_empty())
            .collect()
    }
}
