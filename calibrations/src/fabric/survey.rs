//! Reads the power from every input to every output.

use std::f64::consts::TAU;

use nalgebra::{DVector, Matrix3, Vector3};
use synfab_model::metrics::median;
use synfab_model::units::to_db;

use super::regression::{Observation, Readings};
use super::{BENES, PORTS, READINGS};
use crate::controls::Controls;
use crate::error::{Result, listed, reject};
use crate::heaters::Heaters;
use crate::rig::Rig;

/// A port that carries this much less than the best one is dark.
const DARK_PORT_DB: f64 = -15.0;
/// So is the whole chip, if the best port carries this little of the laser's power.
const DARK_CHIP_DB: f64 = -45.0;
pub const SWEEP_POINTS: usize = 16;

/// For each heater setting, the share of the laser's power at each output, input after input.
pub async fn survey(
    rig: &mut Rig,
    heaters: &Heaters,
    settings: &[Vec<f64>],
) -> Result<Vec<Readings>> {
    let mut order: Vec<_> = (0..settings.len())
        .flat_map(|setting| (0..PORTS).map(move |input| (setting, input)))
        .collect();
    if rig.bench.has_manual_switch() {
        let first = rig.setting().input.unwrap_or(0);
        order.sort_by_key(|&(_, input)| (input + PORTS - first) % PORTS);
    }
    let mut readings = vec![[0.0; READINGS]; settings.len()];
    let mut present = None;
    for (setting, input) in order {
        if present.replace(setting) != Some(setting) {
            rig.heat(&heaters.volts(&settings[setting])).await?;
        }
        rig.select_input(input).await?;
        for (output, power) in rig.read_outputs().await?.into_iter().enumerate() {
            readings[setting][input * PORTS + output] = power / rig.launched_mw();
        }
    }
    Ok(readings)
}

/// What each port passes, the fibre's loss included.
pub struct PortGains {
    pub inputs: [f64; PORTS],
    pub outputs: [f64; PORTS],
}

impl PortGains {
    /// A fabric only moves light about, so whatever its state, the gains are those that make its
    /// rows and columns sum to one. Fails if a port is dark.
    pub fn of(readings: &[Readings]) -> Result<Self> {
        let mean = |input: usize, output: usize| {
            readings
                .iter()
                .map(|r| r[input * PORTS + output])
                .sum::<f64>()
                / readings.len() as f64
        };
        let mean: [[f64; PORTS]; PORTS] =
            std::array::from_fn(|i| std::array::from_fn(|o| mean(i, o)));
        let by_input = |outputs: &[f64; PORTS]| {
            std::array::from_fn(|i| (0..PORTS).map(|o| mean[i][o] / outputs[o]).sum::<f64>())
        };
        let by_output = |inputs: &[f64; PORTS]| {
            std::array::from_fn(|o| (0..PORTS).map(|i| mean[i][o] / inputs[i]).sum::<f64>())
        };
        let mut gains = Self {
            inputs: by_input(&[1.0; PORTS]),
            outputs: by_output(&[1.0; PORTS]),
        };
        gains.check_lit()?;
        for _ in 0..20 {
            gains.outputs = by_output(&gains.inputs);
            gains.inputs = by_input(&gains.outputs);
        }
        Ok(gains)
    }

    fn check_lit(&self) -> Result {
        let best = self.inputs.iter().copied().fold(0.0, f64::max);
        if to_db(best) < DARK_CHIP_DB {
            reject!(
                "the meter sees no light from any input: a dark fibre from the laser, or to the meter"
            );
        }
        let dark = |side: &str, powers: &[f64; PORTS]| {
            let ports: Vec<_> = (0..PORTS)
                .filter(|&port| to_db(powers[port] / best) < DARK_PORT_DB)
                .collect();
            (!ports.is_empty()).then(|| format!("{side} {}", listed(&ports)))
        };
        let found = [dark("input", &self.inputs), dark("output", &self.outputs)];
        let found: Vec<_> = found.into_iter().flatten().collect();
        if !found.is_empty() {
            reject!(
                "dark fibre at {}: check its connectors and its coupling to the chip",
                found.join(", and at ")
            );
        }
        Ok(())
    }

    /// Readings with the ports' gains taken out and `scale` applied, beside the heater powers.
    pub fn observations(
        &self,
        settings: &[Vec<f64>],
        centre_mw: &[f64],
        readings: &[Readings],
        scale: fn(f64) -> f64,
    ) -> Vec<Observation> {
        let observation = |(powers, readings): (&Vec<f64>, &Readings)| {
            let away = powers
                .iter()
                .zip(centre_mw)
                .map(|(power, centre)| power - centre);
            Observation {
                regressors: DVector::from_vec(std::iter::once(1.0).chain(away).collect()),
                readings: std::array::from_fn(|k| {
                    scale(readings[k] / (self.inputs[k / PORTS] * self.outputs[k % PORTS]))
                }),
            }
        };
        settings.iter().zip(readings).map(observation).collect()
    }
}

/// A typical heater's phase per mW, from sweeps of the first stage: whatever follows it, every
/// output is a sinusoid in one MZI's phase.
pub async fn typical_slope(rig: &mut Rig, heaters: &Heaters, resting_mw: &[f64]) -> Result<f64> {
    let most_mw = heaters.common_mw();
    let mut slopes = Vec::new();
    // One sweep is enough for a person who moves the fibre, unless it shows nothing.
    let wanted = if rig.bench.has_manual_switch() {
        1
    } else {
        PORTS / 2
    };
    for switch in 0..PORTS / 2 {
        if rig.chip.unheated_mzis.contains(&switch) || slopes.len() == wanted {
            continue;
        }
        rig.select_input(2 * switch).await?;
        let mut sweep = Vec::new();
        for point in 0..SWEEP_POINTS {
            let mut powers = resting_mw.to_vec();
            powers[switch] = most_mw * point as f64 / (SWEEP_POINTS - 1) as f64;
            rig.heat(&heaters.volts(&powers)).await?;
            sweep.push((powers[switch], rig.read_outputs().await?));
        }
        slopes.extend(sinusoid_rate(&sweep, most_mw));
    }
    if slopes.is_empty() {
        let readings = survey(rig, heaters, &[resting_mw.to_vec()]).await?;
        PortGains::of(&readings)?;
        reject!("no heater of the first stage moves the light: check `wiring.mzi_heaters`");
    }
    Ok(median(slopes))
}

/// The rate, up to the sweep's Nyquist limit, of the sinusoid that all outputs follow.
fn sinusoid_rate(sweep: &[(f64, Vec<f64>)], span_mw: f64) -> Option<f64> {
    let unexplained = |rate: f64| -> f64 {
        let basis = |mw: f64| Vector3::new(1.0, (rate * mw).cos(), (rate * mw).sin());
        let gram: Matrix3<f64> = sweep
            .iter()
            .map(|(mw, _)| basis(*mw) * basis(*mw).transpose())
            .sum();
        let inverse = gram.pseudo_inverse(1e-9).unwrap_or_default();
        let left = |output: usize| {
            let along: Vector3<f64> = sweep
                .iter()
                .map(|(mw, read)| basis(*mw) * read[output])
                .sum();
            let all: f64 = sweep.iter().map(|(_, read)| read[output].powi(2)).sum();
            all - along.dot(&(inverse * along))
        };
        (0..PORTS).map(left).sum()
    };
    let rates = (8..SWEEP_POINTS * 16 - 16).map(|k| TAU * k as f64 / (32.0 * span_mw));
    let (rate, left) = rates
        .map(|rate| (rate, unexplained(rate)))
        .min_by(|a, b| a.1.total_cmp(&b.1))?;
    let power: f64 = sweep.iter().flat_map(|(_, read)| read).map(|p| p * p).sum();
    let varying = unexplained(0.0);
    (varying > 0.05 * power && left < 0.1 * varying).then_some(rate)
}

/// For each input, the strongest wrong output relative to the right one, with the switches as
/// programmed. With `spare_stuck`, inputs whose light meets a stuck splitter are left out.
pub async fn leaks_db(
    rig: &mut Rig,
    controls: &Controls,
    spare_stuck: bool,
) -> Result<Vec<(usize, f64)>> {
    let first = rig.setting().input.unwrap_or(0);
    let mut leaks = Vec::new();
    for input in (0..PORTS).map(|k| (first + k) % PORTS) {
        let route = BENES.route_under(input, rig.states());
        let meets = |switch| {
            let mut passed = route.waveguides.iter().enumerate();
            passed.any(|(stage, &waveguide)| BENES.switch_at(stage, waveguide) == switch)
        };
        if spare_stuck && controls.stuck.iter().any(|stuck| meets(stuck.switch)) {
            continue;
        }
        rig.select_input(input).await?;
        let mut powers = rig.read_outputs().await?;
        let right = powers.swap_remove(route.output());
        let wrong = powers.into_iter().fold(0.0, f64::max);
        leaks.push((input, to_db(wrong) - to_db(right)));
    }
    Ok(leaks)
}

/// The worst leak with every switch at cross, then at bar, and the input that has it.
pub async fn trial_leak_db(rig: &mut Rig, controls: &Controls) -> Result<(usize, f64)> {
    use synfab_model::benes::State;
    let mut worst = (0, f64::MIN);
    for state in [State::Cross, State::Bar] {
        rig.program(controls, &controls.all(state)).await?;
        for leak in leaks_db(rig, controls, true).await? {
            worst = if leak.1 > worst.1 { leak } else { worst };
        }
    }
    Ok(worst)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sweep(depth: f64) -> Vec<(f64, Vec<f64>)> {
        let read = |mw: f64| {
            (0..PORTS)
                .map(|o| 1.0 + depth * (0.13 * mw + o as f64).cos())
                .collect()
        };
        (0..SWEEP_POINTS)
            .map(|k| (5.0 * k as f64, read(5.0 * k as f64)))
            .collect()
    }

    #[test]
    fn a_sweep_gives_its_rate_unless_it_is_flat() {
        assert!((sinusoid_rate(&sweep(0.8), 75.0).unwrap() - 0.13).abs() < 0.002);
        assert_eq!(sinusoid_rate(&sweep(0.01), 75.0), None);
    }

    #[test]
    fn dark_ports_are_named() {
        let readings = std::array::from_fn(|k| {
            if k / PORTS == 2 || k % PORTS == 6 {
                1e-7
            } else {
                0.01
            }
        });
        let error = PortGains::of(&[readings]).err().unwrap().to_string();
        assert!(error.contains("input 3, and at output 7"), "{error}");
    }
}
