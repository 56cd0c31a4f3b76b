//! How the heaters move the chip, and the powers that put every part where it is wanted.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use crate::error::{Result, reject};

/// A part that misses its target by less than this share of a period stays on its branch.
pub const NEGLIGIBLE: f64 = 0.006;

/// Its elements are the MZIs, then the waveguides of the ring plane. An MZI's value is its phase
/// in rad, 0 for cross and π for bar. A ring's is how far the first channel lies above its
/// resonance, in GHz, once the chip has settled.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ThermalMap {
    pub centre_mw: Vec<f64>,
    /// Each element's value with the heaters at `centre_mw`.
    pub centre_value: Vec<f64>,
    /// `[element][heater]`.
    pub slope_per_mw: Vec<Vec<f64>>,
    /// The element is not steered, and its heater stays at `centre_mw`.
    pub held: Vec<bool>,
}

/// What is wanted of one steered element.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub element: usize,
    pub heater: usize,
    pub value: f64,
    /// A value this much higher or lower serves as well.
    pub period: f64,
    pub most_mw: f64,
}

impl ThermalMap {
    pub(crate) fn value(&self, element: usize, powers_mw: &[f64]) -> f64 {
        let away = powers_mw.iter().zip(&self.centre_mw).map(|(p, c)| p - c);
        let moved = away.zip(&self.slope_per_mw[element]).map(|(a, s)| a * s);
        self.centre_value[element] + moved.sum::<f64>()
    }

    /// The same map about other powers.
    pub(crate) fn recentre(&mut self, centre_mw: Vec<f64>) {
        let elements = 0..self.centre_value.len();
        self.centre_value = elements
            .map(|element| self.value(element, &centre_mw))
            .collect();
        self.centre_mw = centre_mw;
    }

    /// Moves the heaters of `targets`, from `powers_mw`, until all are met.
    pub(crate) fn meet(&self, targets: &[Target], powers_mw: &mut [f64]) -> Result {
        let count = targets.len();
        let slope = |a: usize, b: usize| self.slope_per_mw[targets[a].element][targets[b].heater];
        let gap = |a: usize, _| targets[a].value - self.value(targets[a].element, powers_mw);
        let gaps = DVector::from_fn(count, gap);
        let changes = match count {
            0 => return Ok(()),
            _ => DMatrix::from_fn(count, count, slope).lu().solve(&gaps),
        };
        let Some(changes) = changes.filter(|all| all.iter().all(|it| it.is_finite())) else {
            reject!("the heaters do not act independently; run `synfab calibrate --all`");
        };
        for (target, change) in targets.iter().zip(&changes) {
            powers_mw[target.heater] += change;
        }
        Ok(())
    }

    /// The same within the heaters' ranges. A target past the end of one moves by whole periods if
    /// that comes closer, and otherwise gets the nearest power that there is.
    pub(crate) fn approach(&self, mut targets: Vec<Target>, powers_mw: &mut [f64]) -> Result {
        let mut moved = Vec::new();
        loop {
            self.meet(&targets, powers_mw)?;
            let period_mw = |it: &Target| it.period / self.slope_per_mw[it.element][it.heater];
            let miss =
                |it: &Target, mw: f64| ((mw - mw.clamp(0.0, it.most_mw)) / period_mw(it)).abs();
            let misses = targets
                .iter()
                .map(|it| miss(it, powers_mw[it.heater]))
                .enumerate();
            let worst = misses
                .filter(|it| it.1 > 0.0)
                .max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((place, missed)) = worst else {
                return Ok(());
            };
            let (target, power_mw) = (targets[place], powers_mw[targets[place].heater]);
            let turns = ((target.most_mw / 2.0 - power_mw) / period_mw(&target)).round();
            let then_missed = miss(&target, power_mw + turns * period_mw(&target));
            if then_missed + NEGLIGIBLE < missed && !moved.contains(&target.element) {
                targets[place].value += turns * target.period;
                moved.push(target.element);
            } else {
                powers_mw[target.heater] = power_mw.clamp(0.0, target.most_mw);
                targets.swap_remove(place);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_past_the_range_takes_the_next_branch_or_the_nearest_power() {
        let map = ThermalMap {
            centre_mw: vec![0.0; 2],
            centre_value: vec![0.0; 2],
            slope_per_mw: vec![vec![1.0, 0.1], vec![0.0, 1.0]],
            held: vec![false; 2],
        };
        let powers_for = |second: f64| {
            let target = |element, value| Target {
                element,
                heater: element,
                value,
                period: 50.0,
                most_mw: 48.0,
            };
            let mut powers_mw = [0.0; 2];
            map.approach(vec![target(0, 20.0), target(1, second)], &mut powers_mw)
                .unwrap();
            powers_mw.map(|mw| (mw * 100.0).round() / 100.0)
        };
        assert_eq!(powers_for(30.0), [17.0, 30.0]);
        assert_eq!(powers_for(48.5), [15.2, 48.0]);
        assert_eq!(powers_for(60.0), [19.0, 10.0]);
    }
}
