//! Each heater's resistance, its rise with power, and the resistance of their shared return.

use nalgebra::{Matrix2, Vector2};
use synfab_model::chip::Part;
use synfab_model::metrics::{mean, median};
use synfab_model::units::Volts;

use crate::dataset::{Dataset, Purpose, Reading, Task, Value};
use crate::datasheet::Datasheet;
use crate::error::{Result, reject};
use crate::figure::Figure;
use crate::protocol::{Calibration, Protocol};
use crate::resistances::Heaters;
use crate::rig::Rig;
use crate::state::{ChipState, Step};

/// Shares of the highest voltage, for the even heaters and for the odd. The first is low, so that
/// a short is met gently. One level under two loads shows the return, and only half of the heaters
/// are ever hot together.
const LEVELS: [[f64; 2]; 7] = [
    [0.1, 0.1],
    [0.4, 0.4],
    [0.7, 0.1],
    [0.7, 0.7],
    [0.1, 0.7],
    [0.98, 0.1],
    [0.1, 0.98],
];
/// A heater that is this many times its fellows' resistance is open, and under its inverse shorted.
const BROKEN: f64 = 8.0;
const STEADY: f64 = 0.02;
const USELESS: f64 = 0.15;

pub struct Resistances;

pub struct Fit {
    heaters: Heaters,
    /// For each heater, its power and the share by which the fit misses its voltage.
    misses: Vec<Vec<(f64, f64)>>,
}

fn driven(chip: &Datasheet) -> impl Iterator<Item = usize> + Clone {
    (0..chip.heaters.len()).filter(|&heater| chip.heaters[heater].driven)
}

/// Each heater's volts and amperes.
fn electrical(reading: &Reading) -> Vec<(f64, f64)> {
    match &reading.value {
        Value::Heaters(read) => read
            .iter()
            .map(|(volts, current)| (volts.0, current.0 / 1e3))
            .collect(),
        _ => Vec::new(),
    }
}

/// The straight line through the currents that were measured at each level.
fn current_line(data: &Dataset, heater: usize) -> Option<(f64, f64)> {
    let point = |it: &Reading| {
        Some((
            it.setting.heaters_v.get(heater)?.0,
            1e3 * electrical(it).get(heater)?.1,
        ))
    };
    let points = Vec::from_iter(data.of(Task::Resistance).filter_map(point));
    let (level_v, current_ma) = (
        mean(points.iter().map(|it| it.0)),
        mean(points.iter().map(|it| it.1)),
    );
    let moment = |of: fn(&(f64, f64)) -> f64| {
        points
            .iter()
            .map(|it| (it.0 - level_v) * of(it))
            .sum::<f64>()
    };
    let slope = moment(|it| it.1) / moment(|it| it.0);
    (slope > 0.0).then_some((slope, current_ma - slope * level_v))
}

/// A heater is called broken only beside others that are not. If the profile is what differs from
/// them all, that is said instead.
fn check(chip: &Datasheet, ohm: impl Fn(usize) -> f64) -> Result {
    let ratio = |heater: usize| ohm(heater) / chip.heaters[heater].least_ohm;
    let usual = if driven(chip).count() > 2 {
        median(driven(chip).map(ratio))
    } else {
        1.0
    };
    let mut faults = Vec::new();
    for heater in driven(chip) {
        let name = chip.heater_name(heater);
        if ratio(heater) > BROKEN * usual.clamp(2.5, 20.0) {
            let way_on = match chip.heaters[heater].part {
                Part::Mzi(_) => ", or list it in `calibration.unheated_mzis` to work around it",
                Part::Ring(_) => "",
            };
            faults.push(format!(
                "{name} is open: check its cable and bond wires{way_on}"
            ));
        } else if ratio(heater) < usual.min(1.0) / BROKEN {
            faults.push(format!(
                "{name} is shorted: it measures {:.0} Ω",
                ohm(heater)
            ));
        }
    }
    if faults.len() > 4 {
        let (count, all) = (faults.len(), driven(chip).count());
        reject!(
            "{count} of the {all} heaters fail, so check what they share, and `wiring`: {}, and so on",
            faults[0]
        );
    }
    if !faults.is_empty() {
        reject!("{}", faults.join("; "));
    }
    let low: Vec<_> = driven(chip)
        .filter(|&heater| chip.heaters[heater].by_current.is_none() && ratio(heater) < 0.97)
        .collect();
    let least = low.iter().map(|&it| ohm(it)).fold(f64::MAX, f64::min);
    let most = low.iter().map(|&it| ohm(it)).fold(0.0, f64::max);
    let which = match low.as_slice() {
        [] => return Ok(()),
        [one] => format!("{} measures {least:.0} Ω", chip.heater_name(*one)),
        all if all.len() == driven(chip).count() => format!(
            "all {} heaters measure {least:.0} to {most:.0} Ω",
            all.len()
        ),
        some => format!("{} heaters measure {least:.0} to {most:.0} Ω", some.len()),
    };
    reject!(
        "{which}, under the profile's {} Ω, so a power limit could be passed: lower \
         `limits.heater_least_ohm`, or the heater's own",
        chip.heaters[low[0]].least_ohm
    );
}

impl Protocol for Resistances {
    type Fit = Fit;

    async fn acquire(rig: &mut Rig, _: &ChipState, so_far: Option<&Fit>) -> Result {
        if so_far.is_some() {
            return Ok(());
        }
        let chip = rig.chip.clone();
        rig.expect(LEVELS.len());
        rig.purpose = Purpose::of(Task::Resistance, None, 0);
        for levels in LEVELS {
            let volts = |k: usize| {
                let heater = chip.heaters[k];
                Volts(
                    f64::from(heater.driven)
                        * (levels[k % 2] * chip.most_volts(k)).max(2.0 * heater.error_v()),
                )
            };
            let mut volts: Vec<_> = (0..chip.heaters.len()).map(volts).collect();
            let room = 0.99 * chip.heaters_total_mw / chip.counted_mw(&volts).sum::<f64>();
            for (volts, heater) in volts.iter_mut().zip(&chip.heaters).filter(|_| room < 1.0) {
                volts.0 = heater.level_v(room * heater.counted_mw(volts.0));
            }
            rig.heat(&volts).await?;
            let read = electrical(&rig.read_heaters().await?);
            // The return takes much of a small voltage, while others draw a large current.
            if levels[0] == levels[1] {
                check(&chip, |heater| read[heater].0 / read[heater].1.max(1e-12))?;
            }
        }
        rig.heat(&vec![Volts(0.0); chip.heaters.len()]).await
    }

    /// `V = R I + ρ P I + R_return ΣI` is linear in all three.
    fn fit(data: &Dataset, state: &ChipState, _: Option<Fit>) -> Result<Fit> {
        let chip = state.chip();
        let all: Vec<_> = data
            .of(Task::Resistance)
            .map(electrical)
            .filter(|it| it.len() == chip.heaters.len())
            .collect();
        for read in all.iter().take(2) {
            check(chip, |heater| read[heater].0 / read[heater].1.max(1e-12))?;
        }
        if all.len() < LEVELS.len() {
            reject!(
                "only {} of the {} voltages were read",
                all.len(),
                LEVELS.len()
            );
        }
        let totals_a: Vec<f64> = all
            .iter()
            .map(|read| driven(chip).map(|k| read[k].1).sum())
            .collect();
        // What is left of `values` once one heater's own two terms are fitted to them.
        let own_fit = |heater: usize, return_ohm: f64, values: &[f64]| {
            let terms = |(read, total_a): (&Vec<(f64, f64)>, &f64)| {
                let (volts, amperes) = read[heater];
                Vector2::new(
                    amperes,
                    1e3 * (volts - return_ohm * total_a) * amperes * amperes,
                )
            };
            let terms: Vec<_> = all.iter().zip(&totals_a).map(terms).collect();
            let gram: Matrix2<f64> = terms.iter().map(|it| it * it.transpose()).sum();
            let inverse = gram.try_inverse().unwrap_or_default();
            let found = inverse
                * terms
                    .iter()
                    .zip(values)
                    .map(|(it, value)| it * *value)
                    .sum::<Vector2<f64>>();
            let left: Vec<_> = terms
                .iter()
                .zip(values)
                .map(|(it, value)| value - it.dot(&found))
                .collect();
            (found, left, inverse[0])
        };
        let across = |heater: usize, return_ohm: f64| -> Vec<f64> {
            let each = all.iter().zip(&totals_a);
            each.map(|(read, total_a)| read[heater].0 - return_ohm * total_a)
                .collect()
        };
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();

        let mut heaters = Heaters::nominal(chip);
        let (mut pull, mut weight, mut squares) = (0.0, 0.0, 0.0);
        for heater in driven(chip) {
            let [left, load] =
                [&across(heater, 0.0), &totals_a].map(|values| own_fit(heater, 0.0, values).1);
            (pull, weight, squares) = (
                pull + dot(&left, &load),
                weight + dot(&load, &load),
                squares + dot(&left, &left),
            );
        }
        if driven(chip).count() > 1 {
            let freedom = (driven(chip).count() * (all.len() - 2)) as f64;
            heaters.return_sigma_ohm =
                ((squares - pull * pull / weight).max(0.0) / freedom / weight).sqrt();
            heaters.return_ohm = Some(pull / weight)
                .filter(|&ohm| ohm > 3.0 * heaters.return_sigma_ohm)
                .unwrap_or(0.0);
        }
        heaters.return_ohm = chip.by_hand.return_ohm.unwrap_or(heaters.return_ohm);

        heaters.cold_sigma_ohm = vec![0.0; chip.heaters.len()];
        let mut misses = vec![Vec::new(); chip.heaters.len()];
        for heater in driven(chip) {
            let volts = across(heater, heaters.return_ohm);
            let (found, left, spread) = own_fit(heater, heaters.return_ohm, &volts);
            (heaters.cold_ohm[heater], heaters.ohm_per_mw[heater]) = (found.x, found.y);
            heaters.cold_sigma_ohm[heater] =
                (spread * dot(&left, &left) / (all.len() - 2) as f64).sqrt();
            let top_v = volts.iter().copied().fold(0.0, f64::max);
            let miss = |k: usize| {
                (
                    1e3 * volts[k] * all[k][heater].1,
                    left[k] / volts[k].max(0.4 * top_v),
                )
            };
            misses[heater] = (0..all.len()).map(miss).collect();
            if let Some(current) = heaters.currents.get_mut(heater) {
                *current = current_line(data, heater).unwrap_or(*current);
            }
        }
        Ok(Fit { heaters, misses })
    }

    fn plot(fit: &Fit, _: &ChipState) -> Vec<Figure> {
        let points = || {
            fit.misses
                .iter()
                .enumerate()
                .flat_map(|(k, all)| all.iter().map(move |it| (k, *it)))
        };
        let read = points().map(|(k, (mw, miss))| (mw, fit.heaters.ohm(k, mw) * (1.0 + miss)));
        let mut resistances = Figure::new("Resistance", "Power, mW", "Ω").dots("read", read);
        // The lowest and the highest stand for all.
        let by_ohm =
            |a: &usize, b: &usize| fit.heaters.cold_ohm[*a].total_cmp(&fit.heaters.cold_ohm[*b]);
        let fitted = || (0..fit.misses.len()).filter(|&k| !fit.misses[k].is_empty());
        for (name, heater) in [
            ("lowest fit", fitted().min_by(by_ohm)),
            ("highest fit", fitted().max_by(by_ohm)),
        ] {
            let ends = heater.map(|k| {
                let top_mw = fit.misses[k].iter().map(|it| it.0).fold(0.0, f64::max);
                [0.0, top_mw].map(|mw| (mw, fit.heaters.ohm(k, mw)))
            });
            resistances = resistances.line(name, ends.into_iter().flatten());
        }
        let residuals = points().map(|(_, (mw, miss))| (mw, 100.0 * miss));
        vec![
            resistances,
            Figure::new("Resistance: residuals", "Power, mW", "Read minus fitted, %")
                .dots("", residuals),
        ]
    }

    fn judge(fit: Fit, state: &ChipState) -> Result<Vec<Calibration>> {
        let chip = state.chip();
        for heater in driven(chip) {
            let worst = fit.misses[heater]
                .iter()
                .map(|miss| miss.1.abs())
                .fold(0.0, f64::max);
            if worst > USELESS || !worst.is_finite() {
                reject!(
                    "the readings of {} miss a smooth curve by {:.0} %: look at its contacts, and at \
                     that channel of the driver",
                    chip.heater_name(heater),
                    100.0 * worst
                );
            }
        }
        check(chip, |heater| {
            fit.heaters.cold_ohm[heater] + 2.0 * fit.heaters.cold_sigma_ohm[heater]
        })?;
        for heater in driven(chip) {
            let hot_ohm = fit.heaters.ohm(heater, fit.heaters.range_mw(chip)[heater]);
            if let Some(stated) = chip.heaters[heater]
                .by_current
                .filter(|it| hot_ohm > 1.01 * it.most_ohm)
            {
                reject!(
                    "{} reaches {hot_ohm:.0} Ω when hot, above the profile's {} Ω, so a power limit could be \
                     passed: raise `limits.heater_most_ohm`, or the heater's own",
                    chip.heater_name(heater),
                    stated.most_ohm
                );
            }
        }
        Ok(vec![Calibration::Heaters(fit.heaters)])
    }
}

pub fn update(state: &mut ChipState, found: &Heaters) {
    let chip = state.controls.chip.clone();
    let range_mw = found.range_mw(&chip);
    for heater in driven(&chip) {
        let (part, ohm) = (chip.name(chip.heaters[heater].part), found.cold_ohm[heater]);
        let sigma = found.cold_sigma_ohm.get(heater).copied().unwrap_or(0.0);
        state.note(Step::Heaters, &part, "cold_ohm", ohm, sigma);
        state.note(Step::Heaters, &part, "range_mw", range_mw[heater], 0.0);
        if sigma > STEADY * ohm {
            let error = 100.0 * sigma / ohm;
            let warning = format!(
                "the resistance of the heater of {part} is known to {error:.0} % only; look at its contacts"
            );
            state.warn(Step::Heaters, warning);
        }
        // A ring can then move both ways. Under a low total limit it starts lower.
        if let Part::Ring(_) = chip.heaters[heater].part {
            let share_mw = 0.8 * chip.heaters_total_mw / chip.heaters.len() as f64;
            state.controls.map.centre_mw[heater] = (range_mw[heater] / 2.0).min(share_mw);
        }
    }
    if chip.heaters.len() > 1 {
        let known = state.note(
            Step::Heaters,
            "chip",
            "return_ohm",
            found.return_ohm,
            found.return_sigma_ohm,
        );
        known.by_hand = chip.by_hand.return_ohm.is_some();
    }
    state.controls.heaters = found.clone();
}
