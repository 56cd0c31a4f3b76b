//! The whole chip warms slowly with the heaters' total power, and moves all rings together.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Warming {
    pub ghz_per_w: f64,
    pub time_s: f64,
}

impl Warming {
    /// What is allowed for until it has been measured.
    pub const ASSUMED: Self = Self {
        ghz_per_w: 2.0,
        time_s: 10.0,
    };

    /// How long the rings take to come within `tolerance_ghz` of their places, when the chip has
    /// yet to feel `pending_mw`.
    pub fn wait_s(self, pending_mw: f64, tolerance_ghz: f64) -> f64 {
        let pending_ghz = (self.ghz_per_w * pending_mw / 1e3).abs();
        self.time_s * (pending_ghz / tolerance_ghz).max(1.0).ln()
    }
}

/// The total power that the chip has come to feel at each of `changes`: times, each with the power
/// that has held since the one before. It is taken to have settled at the first.
pub fn felt_mw(changes: impl IntoIterator<Item = (f64, f64)>, time_s: f64) -> Vec<f64> {
    let mut last = None;
    let follow = |(now_s, power_mw): (f64, f64)| {
        let (since_s, felt_mw): (f64, f64) = last.unwrap_or((now_s, power_mw));
        let felt_mw = power_mw + (felt_mw - power_mw) * ((since_s - now_s) / time_s).exp();
        last = Some((now_s, felt_mw));
        felt_mw
    };
    changes.into_iter().map(follow).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_arrives_with_the_time_constant() {
        let felt = felt_mw([(0.0, 0.0), (4.0, 100.0), (10.0, 100.0)], 10.0);
        assert!((felt[2] - 63.212).abs() < 1e-3);
        let wait_s = Warming::ASSUMED.wait_s(-500.0, (-2.0f64).exp());
        assert!((wait_s - 20.0).abs() < 1e-9);
        assert_eq!(Warming::ASSUMED.wait_s(1.0, 0.1), 0.0);
    }
}
