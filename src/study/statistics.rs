//! Means over seeds with the paper's 95 % interval, 1.96 s / √n.

use serde::Serialize;
use synfab_model::metrics::{ci95, mean};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    pub mean: f64,
    /// Half the interval's width. One seed gives none: NaN here, null in JSON.
    pub ci95: f64,
}

impl Estimate {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<_> = values.into_iter().collect();
        Self {
            mean: mean(values.iter().copied()),
            ci95: ci95(values).unwrap_or(f64::NAN),
        }
    }

    /// The ratio of the means of paired `(part, whole)` values, with the delta method's interval.
    /// A mean of ratios would be undefined on every seed whose whole is zero.
    pub fn ratio(pairs: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let pairs: Vec<_> = pairs.into_iter().collect();
        let whole = mean(pairs.iter().map(|pair| pair.1));
        let ratio = mean(pairs.iter().map(|pair| pair.0)) / whole;
        let residuals = Self::of(pairs.iter().map(|(a, b)| (a - ratio * b) / whole));
        Self {
            mean: ratio,
            ci95: residuals.ci95,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_uses_the_sample_deviation() {
        let estimate = Estimate::of([1.0, 2.0, 3.0, 6.0]);
        assert_eq!(estimate.mean, 3.0);
        assert!((estimate.ci95 - 1.96 * (14.0_f64 / 3.0).sqrt() / 2.0).abs() < 1e-12);
        assert!(Estimate::of([1.0]).ci95.is_nan());
    }

    #[test]
    fn pairing_cancels_what_both_sides_share() {
        let estimate = Estimate::ratio([(1.0, 2.0), (0.0, 0.0), (4.0, 8.0)]);
        assert_eq!((estimate.mean, estimate.ci95), (0.5, 0.0));
    }
}
