//! Reads the power from every input to every output, at many settings of the heaters.

use std::collections::BTreeMap;

use nalgebra::DVector;
use rand::Rng;
use synfab_model::metrics::mean;
use synfab_model::units::{Volts, to_db};

use crate::controls::Controls;
use crate::dataset::{Dataset, Purpose, Reading, Task};
use crate::error::{Result, listed, reject};
use crate::rig::Rig;

/// A port that carries this much less than the best one is dark.
const DARK_PORT_DB: f64 = -15.0;
/// So is the whole chip, if the best port carries this little of the laser's power.
const DARK_CHIP_DB: f64 = -45.0;

/// Gives each steered MZI a random power, up to about a turn of phase. The draws lean towards a
/// total of `total_mw`, since the rings move with the chip's total power.
pub fn draw_mzis(
    powers_mw: &mut [f64],
    spans_mw: &[(usize, f64)],
    total_mw: f64,
    random: &mut impl Rng,
) {
    let all_mw: f64 = spans_mw.iter().map(|span| span.1).sum();
    let lean = (all_mw / total_mw - 1.0).clamp(0.6, 1.7);
    for &(heater, span_mw) in spans_mw {
        powers_mw[heater] = span_mw * random.random::<f64>().powf(lean);
    }
}

/// The voltages for `powers_mw`, with the MZIs' lowered if the total would pass its limit.
pub fn within_total(controls: &Controls, mut powers_mw: Vec<f64>) -> Vec<Volts> {
    let chip = &controls.chip;
    for _ in 0..100 {
        let volts = controls.heaters.volts(chip, &powers_mw);
        if chip.counted_mw(&volts).sum::<f64>() < 0.998 * chip.heaters_total_mw {
            break;
        }
        powers_mw[chip.mzis()]
            .iter_mut()
            .for_each(|power| *power *= 0.97);
    }
    controls.heaters.volts(chip, &powers_mw)
}

pub async fn take(rig: &mut Rig, task: Task, round: usize, settings: &[Vec<Volts>]) -> Result {
    let ports = rig.chip.ports();
    let mut order: Vec<_> = (0..settings.len() * ports)
        .map(|k| (k / ports, k % ports))
        .collect();
    let first = rig.setting().input.unwrap_or(0);
    match rig.bench.has_manual_switch() {
        true => order.sort_by_key(|&(_, input)| (input + ports - first) % ports),
        // Up and down in turn, which saves a move of the switch.
        false => {
            order.sort_by_key(|&(at, input)| (at, if at % 2 == 0 { input } else { ports - input }))
        }
    }
    rig.purpose = Purpose::of(task, None, round);
    for (setting, input) in order {
        rig.heat(&settings[setting]).await?;
        rig.select_input(input).await?;
        rig.read_outputs().await?;
    }
    Ok(())
}

/// One setting of the heaters, and what it showed.
pub struct Setting {
    pub powers_mw: Vec<f64>,
    /// The places of its readings in the data set.
    pub places: Vec<usize>,
    /// The share of the laser's power at each output, input after input.
    pub shares: Vec<f64>,
}

/// The settings among the `wanted` readings at which every input was read.
pub fn settings(
    data: &Dataset,
    controls: &Controls,
    wanted: impl Fn(&Reading) -> bool,
) -> Vec<Setting> {
    let ports = controls.chip.ports();
    let (mut settings, mut known) = (Vec::new(), BTreeMap::new());
    for (place, reading) in data
        .readings
        .iter()
        .enumerate()
        .filter(|(_, it)| wanted(it))
    {
        let (volts, outputs) = (&reading.setting.heaters_v, data.outputs(reading));
        let Some(input) = reading
            .setting
            .input
            .filter(|&input| input < ports && outputs.len() == ports)
        else {
            continue;
        };
        let key: Vec<_> = volts.iter().map(|volts| volts.0.to_bits()).collect();
        let at = *known.entry(key).or_insert(settings.len());
        if at == settings.len() {
            settings.push(Setting {
                powers_mw: controls.heaters.powers_mw(volts),
                places: Vec::new(),
                shares: vec![f64::NAN; ports * ports],
            });
        }
        settings[at].places.push(place);
        settings[at].shares[input * ports..][..ports].copy_from_slice(&outputs);
    }
    settings.retain(|setting| setting.shares.iter().all(|share| share.is_finite()));
    settings
}

pub fn mean_powers_mw(settings: &[Setting]) -> Vec<f64> {
    let heaters = 0..settings.first().map_or(0, |first| first.powers_mw.len());
    heaters
        .map(|heater| mean(settings.iter().map(|it| it.powers_mw[heater])))
        .collect()
}

impl Setting {
    /// A constant, each heater's power over its centre, and then `more`.
    pub fn regressors(&self, centre_mw: &[f64], more: &[f64]) -> DVector<f64> {
        let away = self
            .powers_mw
            .iter()
            .zip(centre_mw)
            .map(|(power, centre)| power - centre);
        DVector::from_vec(
            [1.0]
                .into_iter()
                .chain(away)
                .chain(more.iter().copied())
                .collect(),
        )
    }
}

/// What each port passes, the fibre's loss included.
#[derive(Clone)]
pub struct PortGains {
    pub inputs: Vec<f64>,
    pub outputs: Vec<f64>,
}

impl PortGains {
    /// A fabric only moves light about, so whatever its state, the gains are those that make its
    /// rows and columns sum to one. Fails if a port is dark.
    pub fn of(settings: &[Setting]) -> Result<Self> {
        let Some(ports) = settings.first().map(|first| first.shares.len().isqrt()) else {
            reject!("no setting of the heaters was read on every input");
        };
        let means: Vec<_> = (0..ports * ports)
            .map(|k| mean(settings.iter().map(|it| it.shares[k])))
            .collect();
        let sums = |others: &[f64], own: usize, other: usize| -> Vec<f64> {
            let sum = |port| {
                (0..ports)
                    .map(|k| means[port * own + k * other] / others[k])
                    .sum()
            };
            (0..ports).map(sum).collect()
        };
        let mut gains = Self {
            inputs: sums(&vec![1.0; ports], ports, 1),
            outputs: sums(&vec![1.0; ports], 1, ports),
        };
        gains.check_lit()?;
        for _ in 0..20 {
            gains.outputs = sums(&gains.inputs, 1, ports);
            gains.inputs = sums(&gains.outputs, ports, 1);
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
        let dark = |side: &str, powers: &[f64]| {
            let ports = (0..powers.len()).filter(|&port| to_db(powers[port] / best) < DARK_PORT_DB);
            let ports: Vec<_> = ports.collect();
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

    /// The shares of `setting` with the ports' gains taken out.
    pub fn within_chip(&self, setting: &Setting) -> impl Iterator<Item = f64> {
        let gains = self
            .inputs
            .iter()
            .flat_map(|input| self.outputs.iter().map(move |output| input * output));
        setting
            .shares
            .iter()
            .zip(gains)
            .map(|(share, gain)| share / gain)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dark_ports_are_named() {
        let share = |k: usize| if k / 8 == 2 || k % 8 == 6 { 1e-7 } else { 0.01 };
        let setting = Setting {
            powers_mw: Vec::new(),
            places: Vec::new(),
            shares: (0..64).map(share).collect(),
        };
        let error = PortGains::of(&[setting]).err().unwrap().to_string();
        assert!(error.contains("input 3, and at output 7"), "{error}");
    }
}
