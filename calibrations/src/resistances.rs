//! The heaters as a network: each resistance rises with its power, and all share one return.

use serde::{Deserialize, Serialize};
use synfab_model::units::{Milliamps, Volts};

use crate::datasheet::Datasheet;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Heaters {
    pub cold_ohm: Vec<f64>,
    pub ohm_per_mw: Vec<f64>,
    #[serde(default)]
    pub return_ohm: f64,
    /// The standard errors of `cold_ohm` and of `return_ohm`.
    #[serde(default)]
    pub cold_sigma_ohm: Vec<f64>,
    #[serde(default)]
    pub return_sigma_ohm: f64,
    /// For heaters that are driven by current: the mA that each volt of level gives, and an offset.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub currents: Vec<(f64, f64)>,
}

impl Heaters {
    /// As the limits count them.
    pub(crate) fn nominal(chip: &Datasheet) -> Self {
        Self {
            cold_ohm: chip
                .heaters
                .iter()
                .map(|heater| heater.rated_ohm())
                .collect(),
            ohm_per_mw: vec![0.0; chip.heaters.len()],
            currents: chip
                .heaters
                .iter()
                .filter_map(|it| Some((1e3 / it.by_current?.most_ohm, 0.0)))
                .collect(),
            ..Self::default()
        }
    }

    pub(crate) fn ohm(&self, heater: usize, power_mw: f64) -> f64 {
        self.cold_ohm[heater] + self.ohm_per_mw[heater] * power_mw
    }

    fn amperes(&self, heater: usize, power_mw: f64) -> f64 {
        (power_mw.max(0.0) / 1e3 / self.ohm(heater, power_mw.max(0.0))).sqrt()
    }

    /// What the return takes of every heater's voltage.
    pub(crate) fn return_v(&self, powers_mw: &[f64]) -> f64 {
        let each = powers_mw.iter().enumerate();
        self.return_ohm
            * each
                .map(|(heater, &mw)| self.amperes(heater, mw))
                .sum::<f64>()
    }

    /// Takes in that a heater that is driven by current drew this at `level`.
    pub(crate) fn learn_current(&mut self, heater: usize, level: Volts, current: Milliamps) {
        if let Some((ma_per_v, offset_ma)) = self.currents.get_mut(heater) {
            *offset_ma = current.0 - *ma_per_v * level.0;
        }
    }

    fn power_at(&self, heater: usize, level_v: f64, return_v: f64) -> f64 {
        if let Some((ma_per_v, offset_ma)) = self.currents.get(heater) {
            let squared =
                f64::from(level_v > 0.0) * (ma_per_v * level_v + offset_ma).max(0.0).powi(2) / 1e3;
            return squared * self.cold_ohm[heater]
                / (1.0 - self.ohm_per_mw[heater] * squared).max(0.1);
        }
        let (cold, squared) = (
            self.cold_ohm[heater],
            1e3 * (level_v - return_v).max(0.0).powi(2),
        );
        let root = (cold * cold + 4.0 * self.ohm_per_mw[heater] * squared)
            .max(0.0)
            .sqrt();
        2.0 * squared / (cold + root)
    }

    /// Never above a heater's limit.
    pub(crate) fn volts(&self, chip: &Datasheet, powers_mw: &[f64]) -> Vec<Volts> {
        let return_v = self.return_v(powers_mw);
        let volts = |(heater, &mw): (usize, &f64)| {
            let amperes = self.amperes(heater, mw);
            let level_v = match self.currents.get(heater) {
                Some((ma_per_v, offset_ma)) => ((1e3 * amperes - offset_ma) / ma_per_v).max(0.0),
                None => amperes * self.ohm(heater, mw.max(0.0)) + return_v,
            };
            let driven = f64::from(chip.heaters[heater].driven && mw > 0.0);
            Volts(driven * level_v.min(chip.most_volts(heater)))
        };
        powers_mw.iter().enumerate().map(volts).collect()
    }

    pub(crate) fn powers_mw(&self, volts: &[Volts]) -> Vec<f64> {
        let mut powers_mw = vec![0.0; self.cold_ohm.len()];
        for _ in 0..if self.return_ohm > 0.0 { 5 } else { 1 } {
            let return_v = self.return_v(&powers_mw);
            for (heater, (power, volts)) in powers_mw.iter_mut().zip(volts).enumerate() {
                *power = self.power_at(heater, volts.0, return_v);
            }
        }
        powers_mw
    }

    /// The most that each heater can take while the others are at about `powers_mw`.
    pub(crate) fn most_mw(&self, chip: &Datasheet, powers_mw: &[f64]) -> Vec<f64> {
        let return_v = self.return_v(powers_mw);
        let most = |heater| self.power_at(heater, chip.most_volts(heater), return_v);
        (0..self.cold_ohm.len()).map(most).collect()
    }

    /// The same with the others at half of their range.
    pub(crate) fn range_mw(&self, chip: &Datasheet) -> Vec<f64> {
        let halves: Vec<_> = self.most_mw(chip, &[]).iter().map(|mw| mw / 2.0).collect();
        self.most_mw(chip, &halves)
    }
}
