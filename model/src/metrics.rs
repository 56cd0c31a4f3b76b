//! The paper's figures of merit for a matrix of delivered powers.

use serde::{Deserialize, Serialize};

use crate::units::to_db;

/// All transfers between channels that lie `separation` apart, up and down together.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Separation {
    pub separation: usize,
    pub median_loss_db: f64,
    pub median_isolation_db: f64,
}

/// How far the target channel stands above the strongest other channel of the band.
pub fn isolation_db(transfer: &[Vec<f64>], output: usize, input: usize) -> f64 {
    let strongest_other = (0..transfer.len())
        .filter(|&n| n != output)
        .map(|n| transfer[n][input])
        .fold(0.0, f64::max);
    to_db(transfer[output][input]) - to_db(strongest_other)
}

/// The `(output, input)` pairs that lie `separation` channels apart.
pub fn pairs_at(channels: usize, separation: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..channels.saturating_sub(separation))
        .flat_map(move |low| [(low + separation, low), (low, low + separation)])
}

pub fn separations(transfer: &[Vec<f64>]) -> Vec<Separation> {
    (1..transfer.len())
        .map(|separation| {
            let pairs = || pairs_at(transfer.len(), separation);
            Separation {
                separation,
                median_loss_db: median(pairs().map(|(n, m)| -to_db(transfer[n][m]))),
                median_isolation_db: median(pairs().map(|(n, m)| isolation_db(transfer, n, m))),
            }
        })
        .collect()
}

/// How many off-diagonal transfers reach the threshold.
pub fn usable_conversions(transfer: &[Vec<f64>], threshold_db: f64) -> usize {
    (1..transfer.len())
        .flat_map(|separation| pairs_at(transfer.len(), separation))
        .filter(|&(n, m)| to_db(transfer[n][m]) >= threshold_db)
        .count()
}

/// The stretch around `places[from]` in which `levels` stay at or above `floor`, with straight
/// lines between the points. Also whether it runs to an end of `places`, and so may be wider.
pub fn width_above(places: &[f64], levels: &[f64], from: usize, floor: f64) -> (f64, bool) {
    if levels[from] < floor {
        return (0.0, false);
    }
    let below = |&k: &usize| levels[k] < floor;
    let crossing = |a: usize, b: usize| {
        places[a] + (places[b] - places[a]) * (floor - levels[a]) / (levels[b] - levels[a])
    };
    let low = (0..from).rev().find(below).map(|k| crossing(k, k + 1));
    let high = (from..levels.len()).find(below).map(|k| crossing(k - 1, k));
    let width = high.unwrap_or(places[places.len() - 1]) - low.unwrap_or(places[0]);
    (width, low.is_none() || high.is_none())
}

/// NaN if there are no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut sorted: Vec<f64> = values.into_iter().collect();
    sorted.sort_by(f64::total_cmp);
    match sorted.len() {
        0 => f64::NAN,
        count => (sorted[(count - 1) / 2] + sorted[count / 2]) / 2.0,
    }
}

/// NaN if there are no values.
pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values
        .into_iter()
        .fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// Of the mean of `values`, from their sample deviation. `None` for fewer than two.
pub fn standard_error(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let values: Vec<_> = values.into_iter().collect();
    let (centre, count) = (mean(values.iter().copied()), values.len() as f64);
    let squares: f64 = values.iter().map(|value| (value - centre).powi(2)).sum();
    (count > 1.0).then(|| (squares / (count - 1.0) / count).sqrt())
}

/// Half the width of the paper's 95 % interval around the mean, 1.96 s / √n.
pub fn ci95(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    standard_error(values).map(|error| 1.96 * error)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ring::{Drive, Ring};

    #[test]
    fn a_standard_error_takes_two_values() {
        assert_eq!(standard_error([4.0, 6.0]), Some(1.0));
        assert_eq!(standard_error([4.0]), None);
    }

    #[test]
    fn a_width_covers_only_the_stretch_around_its_point() {
        let width = |from| {
            width_above(
                &[0.0, 1.0, 2.0, 3.0, 4.0],
                &[-4.0, 0.0, -2.0, -6.0, 0.0],
                from,
                -3.0,
            )
        };
        assert_eq!(
            [1, 3, 4].map(width),
            [(2.0, false), (0.0, false), (0.5, true)]
        );
    }

    #[test]
    fn the_papers_drive_gives_the_papers_figures() {
        let scattering = Ring::PAPER.scattering(&Drive::PAPER, 0.0, 16).unwrap();
        let transfer = scattering.transfer(8, 1.0);
        let found = separations(&transfer);
        let out_of_band = median(scattering.out_of_band(8).into_iter().map(to_db));
        for (ours, papers, rounding) in [
            (found[0].median_loss_db, 6.06, 0.015),
            (found[1].median_loss_db, 10.76, 0.015),
            (found[0].median_isolation_db, 3.18, 0.015),
            (found[1].median_isolation_db, -6.66, 0.015),
            (out_of_band, -10.1, 0.05),
        ] {
            assert!((ours - papers).abs() < rounding, "{ours} against {papers}");
        }
        assert_eq!(usable_conversions(&transfer, -6.0), 7);
    }
}
