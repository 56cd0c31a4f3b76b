//! Bar and cross for every MZI, to a few tenths of a radian: enough to steer light to each ring.

use std::f64::consts::{PI, TAU};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use synfab_model::benes::Benes;
use synfab_model::chip::Part;
use synfab_model::fringe::Fringe;
use synfab_model::metrics::mean;
use synfab_model::units::{to_db, wrap_phase};

use crate::controls::Controls;
use crate::dataset::{Dataset, Purpose, Task};
use crate::datasheet::Datasheet;
use crate::error::{Result, reject};
use crate::fabric::Observation;
use crate::fabric::phases::{self, Phases};
use crate::fabric::survey::{self, PortGains};
use crate::figure::Figure;
use crate::leaks::{self, Leak};
use crate::protocol::{Calibration, Protocol};
use crate::results::Mzis;
use crate::rig::Rig;
use crate::state::{ChipState, Step};

const FRINGE_POINTS: usize = 16;
const MOST_ROUNDS: usize = 3;
/// Interference alone leaves about a quarter of the variance unexplained, and more on 16 ports.
const USUAL_UNEXPLAINED: f64 = 0.45;
/// With a larger leak, light cannot be steered to one ring.
const MOST_LEAK_DB: f64 = -3.0;

pub struct MziPhases;

pub struct Fit {
    controls: Controls,
    observations: Vec<Observation>,
    gains: PortGains,
    phases: Phases,
    /// A typical heater's phase per mW.
    slope: f64,
    rounds: usize,
    leak: Option<Leak>,
}

fn benes(chip: &Datasheet) -> Result<Benes> {
    match chip.fabric {
        Some(fabric) => Ok(fabric.benes),
        None => reject!("this chip has no fabric"),
    }
}

fn unheated(chip: &Datasheet) -> Vec<usize> {
    chip.mzis()
        .filter(|&mzi| !chip.heaters[mzi].driven)
        .collect()
}

/// From the last sweep of a first-stage heater: whatever follows, every output is a sinusoid in
/// that MZI's phase.
fn typical_slope(data: &Dataset, controls: &Controls) -> Option<f64> {
    let mzi = data.of(Task::Fringe).last()?.purpose.round;
    let readings = data.of(Task::Fringe).filter(|it| it.purpose.round == mzi);
    let points = readings.map(|it| {
        (
            controls.heaters.powers_mw(&it.setting.heaters_v)[mzi],
            data.outputs(it),
        )
    });
    let points = Some(Vec::from_iter(points)).filter(|it| it.len() == FRINGE_POINTS)?;
    Some(Fringe::find(&points, 0.05)?.rad_per_mw)
}

fn check_ports(data: &Dataset, controls: &Controls) -> Result {
    let settings = survey::settings(data, controls, |it| it.purpose.task == Task::Ports);
    if settings.is_empty() {
        Ok(())
    } else {
        PortGains::of(&settings).map(drop)
    }
}

fn no_fringe<T>() -> Result<T> {
    reject!(
        "no heater of the first stage swings the light through half a fringe: look at \
         `wiring.mzi_heaters`, and at whether `limits.heater_mw` reaches the power for 2π"
    )
}

async fn find_slope(rig: &mut Rig, controls: &Controls) -> Result<f64> {
    let (chip, resting_mw) = (&controls.chip, &controls.map.centre_mw);
    let resting = [survey::within_total(controls, resting_mw.clone())];
    // A person who moves the fibre is spared this, unless nothing shows.
    if !rig.bench.has_manual_switch() {
        survey::take(rig, Task::Ports, 0, &resting).await?;
        check_ports(rig.data(), controls)?;
    }
    let range_mw = controls.heaters.range_mw(chip);
    for mzi in (0..chip.ports() / 2).filter(|&mzi| chip.heaters[mzi].driven) {
        rig.select_input(2 * mzi).await?;
        rig.purpose = Purpose::of(Task::Fringe, None, mzi);
        for point in 0..FRINGE_POINTS {
            let mut powers_mw = resting_mw.clone();
            powers_mw[mzi] = range_mw[mzi] * point as f64 / (FRINGE_POINTS - 1) as f64;
            rig.heat(&survey::within_total(controls, powers_mw)).await?;
            rig.read_outputs().await?;
        }
        if let Some(slope) = typical_slope(rig.data(), controls) {
            return Ok(slope);
        }
    }
    survey::take(rig, Task::Ports, 1, &resting).await?;
    check_ports(rig.data(), controls)?;
    no_fringe()
}

impl Protocol for MziPhases {
    type Fit = Fit;

    async fn acquire(rig: &mut Rig, state: &ChipState, so_far: Option<&Fit>) -> Result {
        let (controls, chip) = (&state.controls, state.chip());
        let count = chip
            .parameters
            .mzi_settings
            .unwrap_or((7 * chip.ports()).max(24));
        let (round, slope) = match so_far {
            None => {
                rig.expect(FRINGE_POINTS + (count + 3) * chip.ports());
                rig.rf_off().await?;
                rig.tune(controls.dial_ghz(0)).await?;
                (0, find_slope(rig, controls).await?)
            }
            Some(fit) => {
                // A poor fit, or a stuck MZI, is believed only once more readings have agreed.
                let stuck = fit.phases.stuck.len() > unheated(chip).len();
                let doubted =
                    fit.rounds == 1 && (stuck || fit.phases.unexplained > USUAL_UNEXPLAINED);
                match fit.leak {
                    None if !doubted => return leaks::try_out(rig, &fit.controls).await,
                    Some(leak) if leak.db() < 2.0 * MOST_LEAK_DB || fit.rounds == MOST_ROUNDS => {
                        return Ok(());
                    }
                    _ => rig.expect((count + 2) * chip.ports()),
                }
                (fit.rounds, fit.slope)
            }
        };
        // A little over one turn of phase, so that every splitting is met.
        let range_mw = controls.heaters.range_mw(chip);
        let heated = chip.mzis().filter(|&mzi| chip.heaters[mzi].driven);
        let spans_mw: Vec<_> = heated
            .map(|mzi| (mzi, range_mw[mzi].min(1.05 * TAU / slope)))
            .collect();
        let half_mw = spans_mw.iter().map(|span| span.1 / 2.0).sum();
        let mut random = ChaCha8Rng::seed_from_u64(round as u64);
        let draw = |_| {
            let mut powers_mw = controls.map.centre_mw.clone();
            survey::draw_mzis(&mut powers_mw, &spans_mw, half_mw, &mut random);
            survey::within_total(controls, powers_mw)
        };
        let settings: Vec<_> = (0..count).map(draw).collect();
        survey::take(rig, Task::Survey, round, &settings).await
    }

    fn fit(data: &Dataset, state: &ChipState, so_far: Option<Fit>) -> Result<Fit> {
        let rounds = data
            .of(Task::Survey)
            .last()
            .map_or(0, |it| it.purpose.round + 1);
        if let Some(fit) = so_far.filter(|fit| fit.rounds == rounds) {
            let leak = leaks::tried(data, &fit.controls);
            return Ok(Fit { leak, ..fit });
        }
        let (mut controls, chip) = (state.controls.clone(), state.chip());
        check_ports(data, &controls)?;
        let slope = typical_slope(data, &controls).map_or_else(no_fringe, Ok)?;
        let settings = survey::settings(data, &controls, |it| it.purpose.task == Task::Survey);
        let gains = PortGains::of(&settings)?;
        let centre_mw = survey::mean_powers_mw(&settings);
        let observation = |setting: &survey::Setting| Observation {
            regressors: setting.regressors(&centre_mw, &[]),
            readings: gains.within_chip(setting).collect(),
        };
        let observations: Vec<_> = settings.iter().map(observation).collect();
        let phases = phases::fit(benes(chip)?, &observations, slope, &unheated(chip));
        for mzi in chip.mzis() {
            let stuck = phases.stuck.iter().any(|stuck| stuck.switch == mzi);
            controls.map.centre_mw[mzi] = if stuck { 0.0 } else { centre_mw[mzi] };
            controls.map.centre_value[mzi] = phases.coefficients[(mzi, 0)];
            controls.map.slope_per_mw[mzi][mzi] = phases.coefficients[(mzi, 1 + mzi)];
            controls.map.held[mzi] = stuck;
        }
        controls.stuck = phases.stuck.clone();
        let leak = leaks::tried(data, &controls);
        Ok(Fit {
            controls,
            observations,
            gains,
            phases,
            slope,
            rounds,
            leak,
        })
    }

    fn plot(fit: &Fit, _: &ChipState) -> Vec<Figure> {
        Figure::agreement(
            "The fabric, as if powers added",
            &[("", fit.phases.pairs.clone())],
        )
        .to_vec()
    }

    fn judge(fit: Fit, state: &ChipState) -> Result<Vec<Calibration>> {
        let chip = state.chip();
        let Some(leak) = fit.leak else {
            reject!("the readings end before the switches were tried out");
        };
        if leak.db() > 2.0 * MOST_LEAK_DB || fit.phases.stuck.len() > unheated(chip).len() {
            let swapped =
                phases::swapped_fibres(benes(chip)?, &fit.observations, fit.slope, &unheated(chip));
            if let Some((side, ports)) = swapped {
                // The chip cannot tell an edge MZI's two fibres apart.
                let [a, b] =
                    ports.map(|port| format!("{} or {}", port / 2 * 2 + 1, port / 2 * 2 + 2));
                reject!(
                    "swapped fibres: {side} {a} is exchanged with {side} {b}; check them, and `wiring` in the profile"
                );
            }
        }
        if leak.db() > MOST_LEAK_DB || 2 * fit.phases.stuck.len() > chip.mzis().end {
            let silent = |stuck: &crate::Stuck| {
                format!(" {} did not respond.", chip.name(Part::Mzi(stuck.switch)))
            };
            reject!(
                "the readings do not match a Benes network: {:.0} % of their variance is unexplained, and \
                 input {} leaks {:.1} dB once programmed.{} Look at `wiring.mzi_heaters`, and at whether \
                 the fibres' coupling is steady",
                100.0 * fit.phases.unexplained,
                leak.input + 1,
                leak.db(),
                fit.phases
                    .stuck
                    .iter()
                    .take(4)
                    .map(silent)
                    .collect::<String>()
            );
        }
        let PortGains { inputs, outputs } = &fit.gains;
        let [input_mean, output_mean] = [inputs, outputs].map(|gains| mean(gains.iter().copied()));
        Ok(vec![Calibration::Mzis(Mzis {
            map: fit.controls.map,
            stuck: fit.phases.stuck,
            unexplained: fit.phases.unexplained,
            worst_leak_db: leak.db(),
            sigma: fit.phases.sigma,
            port_gains: inputs
                .iter()
                .zip(outputs)
                .map(|(i, o)| [i * output_mean, o * input_mean])
                .collect(),
        })])
    }
}

pub fn update(state: &mut ChipState, found: &Mzis) {
    let (chip, map) = (state.controls.chip.clone(), &found.map);
    for mzi in chip.mzis().filter(|&mzi| !map.held[mzi]) {
        let (part, slope) = (chip.name(Part::Mzi(mzi)), map.slope_per_mw[mzi][mzi]);
        let [of_phase, of_slope] = found.sigma.get(mzi).copied().unwrap_or_default();
        state.note(
            Step::Mzis,
            &part,
            "pi_mw",
            PI / slope,
            PI * of_slope / (slope * slope),
        );
        let cold_rad = wrap_phase(map.centre_value[mzi] - slope * map.centre_mw[mzi]);
        state.note(
            Step::Mzis,
            &part,
            "cold_phase_rad",
            cold_rad,
            of_phase.hypot(of_slope * map.centre_mw[mzi]),
        );
    }
    for (port, gains) in found.port_gains.iter().enumerate() {
        for (name, gain) in ["loss_from_input_db", "loss_to_output_db"]
            .into_iter()
            .zip(gains)
        {
            state.note(
                Step::Mzis,
                &format!("port {}", port + 1),
                name,
                -to_db(*gain),
                0.0,
            );
        }
    }
    state.note(
        Step::Mzis,
        "chip",
        "worst_leak_db",
        found.worst_leak_db,
        0.0,
    );
    state.set_fabric(Step::Mzis, map, &found.stuck);
}
