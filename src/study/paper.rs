//! The figures that the paper prints. They stand beside our results and never enter them.

use serde::Serialize;

use super::table::Format::{self, Decimals, Percent, Plain};
use super::table::{Cell, Column, Table, row};

pub const CITATION: &str =
    "J. Parra, “Design and Physical Constraints of Synthetic-Frequency Photonic Switching Fabrics”";

/// What is known of why our figures and the paper's differ, or agree.
pub const DIFFERENCES: [&str; 5] = [
    "The paper's instances are not published, so a seed here is another draw of the same traffic. \
     Its blocking figures are means of 30 seeds, and as uncertain as ours on 30.",
    "The paper's tone-set figure disagrees with its own first figure on what reads as the same \
     workload: 25.2 against 29.9 % for three tones. Here both use one workload.",
    "The use of each separation depends on which of many equally full plans is counted.",
    "The paper omits its drive. Ours was recovered from its losses, isolations and out-of-band \
     powers, so their agreement is no independent check.",
    "The paper does not say which transfers its drive optimisation asks for. The optimum, and J3 \
     with it, depends on that choice.",
];

/// The key of our result, what it is, the paper's value, and how both are shown.
#[rustfmt::skip]
const FIGURES: &[(&str, &str, f64, Format)] = &[
    ("ideal_none", "Crossbar blocking, no conversion, %", 0.609, Percent),
    ("ideal_1", "Crossbar blocking, tone 1, %", 0.395, Percent),
    ("ideal_123", "Crossbar blocking, tones 1+2+3, %", 0.299, Percent),
    ("ideal_all", "Crossbar blocking, unrestricted, %", 0.281, Percent),
    ("tones_none", "Tone-set figure, no conversion, %", 0.629, Percent),
    ("tones_1", "Tone-set figure, tone 1, %", 0.369, Percent),
    ("tones_12", "Tone-set figure, tones 1+2, %", 0.289, Percent),
    ("tones_13", "Tone-set figure, tones 1+3, %", 0.283, Percent),
    ("tones_23", "Tone-set figure, tones 2+3, %", 0.294, Percent),
    ("tones_123", "Tone-set figure, tones 1+2+3, %", 0.252, Percent),
    ("gain_123_of_4_channels", "Gain of three tones, 4 channels, %", 1.0, Percent),
    ("gain_123_of_8_channels", "Gain of three tones, 8 channels, %", 0.961, Percent),
    ("gain_123_of_16_channels", "Gain of three tones, 16 channels, %", 0.886, Percent),
    ("tones_13_use_of_1", "Use of separation 1 under tones 1+3, %", 0.306, Percent),
    ("tones_13_use_of_3", "Use of separation 3 under tones 1+3, %", 0.225, Percent),
    ("schedules_above_bound", "Schedules longer than the bound", 0.0, Plain),
    ("parallel_elements", "Elements, parallel networks", 80.0, Plain),
    ("spatialised_elements", "Elements, spatialised network", 144.0, Plain),
    ("joint_elements", "Elements, joint network", 20.0, Plain),
    ("joint_reduction", "Reduction by joint elements, %", 0.75, Percent),
    ("banks_0", "Blocking, no bank, %", 0.517, Percent),
    ("banks_1", "Blocking, one bank, %", 0.238, Percent),
    ("banks_4", "Blocking, four banks, %", 0.150, Percent),
    ("p_star", "P*, banks", 4.0, Plain),
    ("p_star_converters", "Converters at P*", 32.0, Plain),
    ("p_star_elements", "Elements at P*", 52.0, Plain),
    ("median_loss_1_db", "Median loss at separation 1, dB", 6.06, Decimals(2)),
    ("median_loss_2_db", "Median loss at separation 2, dB", 10.76, Decimals(2)),
    ("median_isolation_1_db", "Median isolation at separation 1, dB", 3.18, Decimals(2)),
    ("median_isolation_2_db", "Median isolation at separation 2, dB", -6.66, Decimals(2)),
    ("out_of_band_median_db", "Out-of-band power, median, dB", -10.1, Decimals(1)),
    ("out_of_band_least_db", "Out-of-band power, least, dB", -17.6, Decimals(1)),
    ("out_of_band_most_db", "Out-of-band power, most, dB", -2.2, Decimals(1)),
    ("usable_conversions", "Conversions at or above the threshold", 7.0, Plain),
    ("target_share", "Output in the target channel, %", 0.118, Percent),
    ("in_band_share", "Output in other channels, %", 0.703, Percent),
    ("out_of_band_share", "Output out of band, %", 0.178, Percent),
    ("three_tone_j3_ghz", "J3 of the three-tone optimum, GHz", 0.004, Decimals(3)),
    ("rf_off", "Per-channel blocking, RF off, %", 0.543, Percent),
    ("paper_drive", "Per-channel blocking, paper's drive, %", 0.604, Percent),
    ("bypass", "Per-channel blocking, ideal bypass, %", 0.421, Percent),
    ("paper_drive_8_conversions", "Per-channel blocking, paper's drive, n_sim 8, %", 0.604, Percent),
];

#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    key: &'static str,
    #[serde(skip)]
    quantity: &'static str,
    paper: f64,
    ours: Cell,
    #[serde(skip)]
    format: Format,
}

impl Comparison {
    fn difference(&self) -> Option<f64> {
        match self.ours {
            Cell::Count(count) => Some(count as f64 - self.paper),
            Cell::Number(value) => Some(value - self.paper),
            Cell::Estimate(estimate) => Some(estimate.mean - self.paper),
            _ => None,
        }
    }

    /// By more than chance explains, if the paper's mean is as uncertain as ours, or else by 5 %.
    pub fn differs(&self) -> bool {
        let allowed = match self.ours {
            Cell::Estimate(estimate) => std::f64::consts::SQRT_2 * estimate.ci95,
            _ => 0.05 * self.paper.abs(),
        };
        self.difference()
            .is_some_and(|it| it.abs() > allowed + 1e-9)
    }
}

/// `None` if the paper gives no such figure.
pub fn compare(key: &str, ours: &Cell) -> Option<Comparison> {
    let &(key, quantity, paper, format) = FIGURES.iter().find(|figure| figure.0 == key)?;
    Some(Comparison {
        key,
        quantity,
        paper,
        ours: ours.clone(),
        format,
    })
}

/// `None` if there is nothing to compare. A figure that two studies give stands once.
pub fn table(comparisons: impl IntoIterator<Item = Comparison>) -> Option<Table> {
    let mut seen = std::collections::HashSet::new();
    let rows = comparisons
        .into_iter()
        .filter(|c| seen.insert(c.key))
        .map(|c| {
            let (ours, paper) = (&c.ours, &Cell::Number(c.paper));
            let texts = [paper, ours, &Cell::from(c.difference())].map(|cell| c.format.text(cell));
            let mark = if c.differs() { "differs" } else { "" };
            row![c.quantity; texts.into_iter().chain([mark.to_owned()])]
        });
    let rows: Vec<_> = rows.collect();
    let columns =
        ["Quantity", "Paper", "synfab", "Difference", ""].map(|name| Column::plain(name, name));
    (!rows.is_empty()).then(|| Table::new("beside_paper", "Beside the paper", columns, rows))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::statistics::Estimate;

    #[test]
    fn only_a_gap_beyond_both_errors_is_marked() {
        let differs = |mean| {
            compare("ideal_1", &Estimate { mean, ci95: 0.02 }.into())
                .unwrap()
                .differs()
        };
        assert_eq!([0.42, 0.43, 0.36].map(differs), [false, true, true]);
        assert!(compare("p_star", &Cell::Count(3)).unwrap().differs());
    }
}
