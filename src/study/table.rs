//! A study's numbers, held once and shown as text, JSON and figures.

use std::ops::Range;

use serde::Serialize;
use serde::ser::SerializeMap;

use super::statistics::Estimate;
use crate::plot::{Bars, Lines, Series, Value};

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Cell {
    Empty,
    Text(String),
    Count(usize),
    Number(f64),
    Estimate(Estimate),
    Spread(Spread),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
}

impl Spread {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<_> = values.into_iter().collect();
        Self {
            least: values.iter().copied().fold(f64::NAN, f64::min),
            most: values.iter().copied().fold(f64::NAN, f64::max),
            median: synfab_model::metrics::median(values),
        }
    }
}

macro_rules! cell_from {
    ($($from:ty => $variant:ident),*) => {$(
        impl From<$from> for Cell {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
cell_from!(&str => Text, String => Text, usize => Count, f64 => Number, Estimate => Estimate, Spread => Spread);

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Empty, Into::into)
    }
}

/// Cells from values of mixed types, then from an iterator: `row![a, b; rest]`.
macro_rules! row {
    ($($cell:expr),* $(,)? $(; $rest:expr)?) => {
        [$($crate::study::table::Cell::from($cell)),*]
            .into_iter()
            $(.chain($rest.into_iter().map($crate::study::table::Cell::from)))?
            .collect::<Vec<_>>()
    };
}
pub(super) use row;

/// How a number is shown to a person. JSON holds it unrounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Plain,
    Decimals(usize),
    /// A fraction, shown in percent.
    Percent,
}

impl Format {
    fn scale(self) -> f64 {
        if self == Self::Percent { 100.0 } else { 1.0 }
    }

    fn number(self, value: f64) -> String {
        let text = match self {
            _ if !value.is_finite() => return String::new(),
            Self::Plain => format!("{}", (value * 1e4).round() / 1e4),
            Self::Decimals(decimals) => format!("{value:.decimals$}"),
            Self::Percent => format!("{:.1}", 100.0 * value),
        };
        match text.strip_prefix('-') {
            Some(zero) if zero.chars().all(|c| matches!(c, '0' | '.')) => zero.to_owned(),
            _ => text,
        }
    }

    pub fn text(self, cell: &Cell) -> String {
        match cell {
            Cell::Empty => String::new(),
            Cell::Text(text) => text.clone(),
            Cell::Count(count) => count.to_string(),
            Cell::Number(value) => self.number(*value),
            Cell::Estimate(Estimate { mean, ci95 }) if !ci95.is_finite() => self.number(*mean),
            Cell::Estimate(Estimate { mean, ci95 }) => {
                format!("{} ± {}", self.number(*mean), self.number(*ci95))
            }
            Cell::Spread(spread) => {
                let [median, least, most] =
                    [spread.median, spread.least, spread.most].map(|value| self.number(value));
                format!("{median} ({least} to {most})")
            }
        }
    }

    fn value(self, cell: &Cell) -> Value {
        let scale = self.scale();
        match *cell {
            Cell::Empty | Cell::Text(_) => f64::NAN.into(),
            Cell::Count(count) => (count as f64).into(),
            Cell::Number(value) => (scale * value).into(),
            Cell::Estimate(Estimate { mean, ci95 }) => Value::about(scale * mean, scale * ci95),
            Cell::Spread(s) => Value::between(scale * s.median, scale * s.least, scale * s.most),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Column {
    key: String,
    heading: String,
    format: Format,
}

impl Column {
    pub fn new(key: impl Into<String>, heading: impl Into<String>, format: Format) -> Self {
        Self {
            key: key.into(),
            heading: heading.into(),
            format,
        }
    }

    pub fn plain(key: impl Into<String>, heading: impl Into<String>) -> Self {
        Self::new(key, heading, Format::Plain)
    }

    pub fn percent(key: impl Into<String>, heading: impl Into<String>) -> Self {
        Self::new(key, heading, Format::Percent)
    }

    pub fn db(key: impl Into<String>, heading: impl Into<String>) -> Self {
        Self::new(key, heading, Format::Decimals(2))
    }
}

/// In a figure, the first column is the horizontal axis and each other column is a series.
#[derive(Clone, Debug)]
pub struct Table {
    pub key: String,
    pub title: String,
    /// The report shows it unfolded, as it does a study's first table.
    pub leading: bool,
    columns: Vec<Column>,
    rows: Vec<Vec<Cell>>,
}

impl Table {
    pub fn new(
        key: impl Into<String>,
        title: impl Into<String>,
        columns: impl IntoIterator<Item = Column>,
        rows: impl IntoIterator<Item = Vec<Cell>>,
    ) -> Self {
        Self {
            key: key.into(),
            title: title.into(),
            leading: false,
            columns: columns.into_iter().collect(),
            rows: rows.into_iter().collect(),
        }
    }

    /// A curve's table is for its figure and for JSON, not for reading.
    pub fn is_long(&self) -> bool {
        self.rows.len() > 40
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|c| c.key.as_str())
    }

    pub fn header(&self) -> Vec<&str> {
        self.columns.iter().map(|c| c.heading.as_str()).collect()
    }

    pub fn text_rows(&self) -> impl Iterator<Item = Vec<String>> {
        self.rows.iter().map(|row| {
            let cells = row.iter().zip(&self.columns);
            cells.map(|(cell, c)| c.format.text(cell)).collect()
        })
    }

    fn values(&self, column: usize) -> impl Iterator<Item = Value> {
        let format = self.columns[column].format;
        self.rows.iter().map(move |row| format.value(&row[column]))
    }

    pub fn lines(&self, y_label: &str) -> Lines {
        self.lines_of(y_label, 1..self.columns.len())
    }

    pub fn lines_of(&self, y_label: &str, columns: Range<usize>) -> Lines {
        let places = || self.values(0).map(Value::centre);
        let series = columns.map(|column| {
            let points = places().zip(self.values(column));
            Series::line(&self.columns[column].heading, points)
        });
        Lines::new(&self.title, &self.columns[0].heading, y_label).with_all(series)
    }

    pub fn bars(&self, y_label: &str) -> Bars {
        self.bars_of(&self.title, y_label, 1..self.columns.len())
    }

    pub fn bars_of(&self, title: &str, y_label: &str, columns: Range<usize>) -> Bars {
        let groups = self.text_rows().map(|mut row| row.swap_remove(0));
        let bars = Bars::new(title, &self.columns[0].heading, y_label, groups);
        let named = columns.len() > 1;
        columns.fold(bars, |bars, column| {
            let name = &self.columns[column].heading;
            bars.with(if named { name } else { "" }, self.values(column))
        })
    }
}

/// A list of records, which `pandas.json_normalize` reads as it is.
impl Serialize for Table {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct Record<'a>(&'a [Column], &'a [Cell]);
        impl Serialize for Record<'_> {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let mut map = serializer.serialize_map(Some(self.0.len()))?;
                for (column, cell) in self.0.iter().zip(self.1) {
                    map.serialize_entry(&column.key, cell)?;
                }
                map.end()
            }
        }
        serializer.collect_seq(self.rows.iter().map(|row| Record(&self.columns, row)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn people_read_percent_and_programs_read_fractions() {
        let columns = [Column::db("loss_db", "Loss"), Column::percent("b", "B")];
        let estimate = Estimate {
            mean: 0.125,
            ci95: 0.02,
        };
        let table = Table::new("t", "T", columns, [row![-1e-9, estimate]]);
        assert_eq!(table.text_rows().next().unwrap(), ["0.00", "12.5 ± 2.0"]);
        assert_eq!(
            serde_json::to_string(&table).unwrap(),
            r#"[{"loss_db":-1e-9,"b":{"mean":0.125,"ci95":0.02}}]"#
        );
    }
}
