//! Each heater's resistance, which rises with its power.

use serde::{Deserialize, Serialize};
use synfab_model::units::Volts;

use crate::error::{Result, reject};
use crate::rig::Rig;

/// Shares of the highest voltage. The first is low, so that a short is met gently.
const LEVELS: [f64; 5] = [0.1, 0.4, 0.6, 0.8, 0.98];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Heaters {
    pub cold_ohm: Vec<f64>,
    pub ohm_per_mw: Vec<f64>,
    /// The highest voltage that the limits allow. It is the profile's, so it is not stored.
    #[serde(skip)]
    pub(crate) most_v: f64,
}

impl Heaters {
    pub(crate) fn volts(&self, powers_mw: &[f64]) -> Vec<Volts> {
        let volts = |(heater, power): (usize, &f64)| {
            let power = power.max(0.0);
            let ohm = self.cold_ohm[heater] + self.ohm_per_mw[heater] * power;
            Volts((power * ohm / 1e3).sqrt().min(self.most_v))
        };
        powers_mw.iter().enumerate().map(volts).collect()
    }

    pub(crate) fn most_mw(&self, heater: usize) -> f64 {
        let (cold, rise) = (self.cold_ohm[heater], self.ohm_per_mw[heater]);
        let squared = 1e3 * self.most_v.powi(2);
        2.0 * squared / (cold + (cold * cold + 4.0 * rise * squared).max(0.0).sqrt())
    }

    /// The power that every heater can reach.
    pub(crate) fn common_mw(&self) -> f64 {
        let each = (0..self.cold_ohm.len()).map(|heater| self.most_mw(heater));
        each.reduce(f64::min).unwrap_or(0.0)
    }
}

pub async fn calibrate(rig: &mut Rig) -> Result<Heaters> {
    let chip = rig.chip.clone();
    let heated = |heater: &usize| !chip.unheated_mzis.contains(heater);
    let share = chip.heaters_total_mw / (chip.heater_limit_mw * chip.heaters as f64);
    let top_v = rig.bench.max_heater_volts().0 * share.min(1.0).sqrt();

    rig.expect(LEVELS.len());
    let mut curves = vec![Vec::new(); chip.heaters];
    for level in LEVELS {
        let volts = |heater| Volts(if heated(&heater) { level * top_v } else { 0.0 });
        rig.heat(&(0..chip.heaters).map(volts).collect::<Vec<_>>())
            .await?;
        let read = rig.read_heaters().await?;
        let mut faults = Vec::new();
        for heater in (0..chip.heaters).filter(heated) {
            let (volts, current) = read[heater];
            let ohm = 1e3 * volts.0 / current.0.max(1e-9);
            let (name, least) = (chip.heater_name(heater), chip.heater_least_ohm);
            if ohm > 20.0 * least {
                let way_on = match heater < chip.switches() {
                    true => ", or list it in `calibration.unheated_mzis` to work around it",
                    false => "",
                };
                faults.push(format!(
                    "{name} is open: check its cable and bond wires{way_on}"
                ));
            } else if ohm < least / 2.0 {
                faults.push(format!("{name} is shorted: it measures {ohm:.0} Ω"));
            } else if ohm < 0.97 * least {
                faults.push(format!(
                    "{name} measures {ohm:.0} Ω, so it could pass its power limit: \
                     lower `limits.heater_least_ohm` from {least}"
                ));
            }
            curves[heater].push(((volts * current).0, ohm));
        }
        if !faults.is_empty() {
            reject!("{}", faults.join("; "));
        }
    }
    rig.heat(&vec![Volts(0.0); chip.heaters]).await?;

    let mut heaters = Heaters::default();
    for (heater, curve) in curves.iter().enumerate() {
        let (cold, rise) = line_through(curve).unwrap_or((chip.heater_least_ohm, 0.0));
        let off_line = |&(mw, ohm): &(f64, f64)| (ohm / (cold + rise * mw) - 1.0).abs();
        let worst = curve.iter().skip(1).map(off_line).fold(0.0, f64::max);
        if worst > 0.02 {
            reject!(
                "the resistance of {} is unsteady, by {:.0} %: check its contacts",
                chip.heater_name(heater),
                100.0 * worst
            );
        }
        heaters.cold_ohm.push(cold);
        heaters.ohm_per_mw.push(rise);
    }
    Ok(heaters)
}

/// Intercept and slope of resistance against power. A resistance is known the better the more
/// power flows, so the power is also the weight.
fn line_through(points: &[(f64, f64)]) -> Option<(f64, f64)> {
    let weight: f64 = points.iter().map(|(mw, _)| mw).sum();
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        points
            .iter()
            .map(|&(mw, ohm)| mw * of(mw, ohm))
            .sum::<f64>()
            / weight
    };
    let (mw_mean, ohm_mean) = (mean(&|mw, _| mw), mean(&|_, ohm| ohm));
    let slope =
        mean(&|mw, ohm| (mw - mw_mean) * (ohm - ohm_mean)) / mean(&|mw, _| (mw - mw_mean).powi(2));
    slope
        .is_finite()
        .then_some((ohm_mean - slope * mw_mean, slope))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_power_takes_the_most_voltage() {
        let heaters = Heaters {
            cold_ohm: vec![500.0],
            ohm_per_mw: vec![0.4],
            most_v: 6.0,
        };
        let most = heaters.most_mw(0);
        assert!((1e3 * 36.0 / (500.0 + 0.4 * most) - most).abs() < 1e-9);
        assert!(
            (heaters.volts(&[most / 2.0])[0].0.powi(2) * 1e3 / (500.0 + 0.2 * most) - most / 2.0)
                .abs()
                < 1e-9
        );
        assert_eq!(heaters.volts(&[-1.0]), [Volts(0.0)]);
    }

    #[test]
    fn a_straight_curve_is_recovered() {
        let (cold, rise) = line_through(&[(1.0, 500.5), (20.0, 510.0), (60.0, 530.0)]).unwrap();
        assert!((cold - 500.0).abs() < 1e-9 && (rise - 0.5).abs() < 1e-9);
        assert_eq!(line_through(&[]), None);
    }
}
