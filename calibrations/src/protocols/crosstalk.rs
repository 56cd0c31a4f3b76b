//! Every heater's effect on the MZIs and rings near it, from a fit of the whole chip's fields.
//!
//! The first survey keeps the laser between the resonances, where the rings barely matter, and
//! fixes the MZIs and waveguides. The second crosses the resonances, whose phase then shows, by
//! interference, where each ring stands.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_model::benes::State;
use synfab_model::chip::Part;
use synfab_model::metrics::mean;
use synfab_model::units::{Volts, to_db};

use crate::controls::Controls;
use crate::dataset::{Dataset, Task};
use crate::error::{Result, reject};
use crate::fabric::model::{Model, Reading, rms};
use crate::fabric::survey::{self, PortGains, Setting};
use crate::figure::Figure;
use crate::leaks::{self, Leak};
use crate::protocol::{Calibration, Protocol};
use crate::results::{Crosstalk, FabricDetails, Sketch};
use crate::rig::Rig;
use crate::state::{ChipState, Step};
use crate::warming::{Warming, felt_mw};

/// One setting in so many is kept out of the fit, to judge it.
const HELD_OUT: usize = 8;
const MOST_ROUNDS: usize = 2;
/// With a larger leak the fabric is no switch.
const MOST_LEAK_DB: f64 = -5.0;

pub struct FabricFields;

pub struct Fit {
    /// With the fitted map.
    controls: Controls,
    kept: Vec<Vec<f64>>,
    details: FabricDetails,
    fitted: Vec<(f64, f64)>,
    held_out: Vec<(f64, f64)>,
    rounds: usize,
    leak: Option<Leak>,
}

/// Random phases for the MZIs, and each ring within `reach` linewidths of the grid.
fn draw(
    controls: &Controls,
    count: usize,
    reach: f64,
    random: &mut impl Rng,
) -> Result<Vec<Vec<Volts>>> {
    let (chip, map) = (&controls.chip, &controls.map);
    let (resting_mw, range_mw) = (
        controls.powers_mw(&controls.resting_states())?,
        controls.heaters.range_mw(chip),
    );
    let span = |mzi: usize| {
        (
            mzi,
            range_mw[mzi].min(1.05 * TAU / map.slope_per_mw[mzi][mzi]),
        )
    };
    let spans_mw: Vec<_> = chip
        .mzis()
        .filter(|&mzi| !map.held[mzi])
        .map(span)
        .collect();
    let total_mw = resting_mw[chip.mzis()].iter().sum();
    let live = controls.live_rings();
    let mut settings = Vec::new();
    for _ in 0..count {
        let mut powers_mw = resting_mw.clone();
        let mut targets = controls.targets(&[], &range_mw);
        for target in &mut targets {
            let ring = target.element - chip.mzis().end;
            let reach_ghz = reach
                * controls.rings[ring]
                    .linewidth_ghz
                    .max(controls.fsr_ghz / 16.0);
            let on_grid = if live.contains(&ring) {
                map.value(target.element, &resting_mw)
            } else {
                0.0
            };
            target.value = on_grid + reach_ghz * random.random_range(-1.0..1.0);
        }
        survey::draw_mzis(&mut powers_mw, &spans_mw, total_mw, random);
        map.meet(&targets, &mut powers_mw)?;
        powers_mw
            .iter_mut()
            .zip(&range_mw)
            .for_each(|(power, most)| *power = power.clamp(0.0, *most));
        settings.push(survey::within_total(controls, powers_mw));
    }
    Ok(settings)
}

/// With the regressors that [`Model`] expects after the heaters'.
fn readings(
    data: &Dataset,
    controls: &Controls,
    settings: &[Setting],
    gains: &PortGains,
    time_s: f64,
) -> Vec<Reading> {
    let total_mw = |it: &crate::Reading| {
        controls
            .heaters
            .powers_mw(&it.setting.heaters_v)
            .iter()
            .sum::<f64>()
    };
    let centre_mw: f64 = controls.map.centre_mw.iter().sum();
    let first = data.readings.first().map(|first| (first.time_s, centre_mw));
    let totals: Vec<_> = first
        .into_iter()
        .chain(data.readings.iter().map(|it| (it.time_s, total_mw(it))))
        .collect();
    let [felt, slower] = [1.0, 1.01].map(|factor| felt_mw(totals.iter().copied(), factor * time_s));
    let end_s = settings
        .iter()
        .flat_map(|it| &it.places)
        .map(|&it| data.readings[it].time_s)
        .fold(f64::MIN, f64::max);
    let reading = |setting: &Setting| {
        let over = |of: &dyn Fn(usize) -> f64| mean(setting.places.iter().map(|&place| of(place)));
        let slow = [
            over(&|place| (data.readings[place].time_s - end_s) / 60.0),
            over(&|place| felt[place + 1] - centre_mw),
            over(&|place| (slower[place + 1] - felt[place + 1]) / 0.01),
        ];
        Reading {
            regressors: setting.regressors(&controls.map.centre_mw, &slow),
            powers: gains.within_chip(setting).collect(),
        }
    };
    settings.iter().map(reading).collect()
}

fn fit_round(data: &Dataset, state: &ChipState, round: usize) -> Result<Fit> {
    let (chip, start) = (state.chip(), &state.controls);
    let [far, near] = [Task::FarSurvey, Task::NearSurvey].map(|task| {
        survey::settings(data, start, |it| {
            it.purpose.task == task && it.purpose.round == round
        })
    });
    let (Some(fabric), true) = (
        chip.fabric,
        far.len() >= HELD_OUT && near.len() >= 2 * HELD_OUT,
    ) else {
        reject!("the readings end before the surveys do");
    };
    let laser_ghz = |settings: &[Setting]| {
        let dial_ghz = data.readings[settings[0].places[0]].setting.laser_ghz;
        dial_ghz.map_or(0.0, |dial_ghz| dial_ghz - chip.first_channel_ghz)
    };
    let mut centred = start.clone();
    centred.map.recentre(survey::mean_powers_mw(&near));
    let mut sketches: Vec<_> = (0..chip.ports()).map(|ring| state.sketch(ring)).collect();
    // The first release kept no sketch of each ring.
    for ring in start.live_rings() {
        let linewidth_ghz = start.rings[ring].linewidth_ghz;
        sketches[ring].get_or_insert(Sketch {
            linewidth_ghz,
            eta: 0.93,
            ghz_per_v: 0.0,
        });
    }
    let mut model = Model::new(&centred, fabric, &sketches);
    let mut time_s = start.warming.time_s;

    let gains = PortGains::of(&far)?;
    model.place_rings(&centred.map, laser_ghz(&far));
    let far_residual = model.fit_far(&Vec::from_iter(&readings(
        data, &centred, &far, &gains, time_s,
    )));

    let all = readings(data, &centred, &near, &gains, time_s);
    let part = |held: bool| {
        all.iter()
            .enumerate()
            .filter(move |it| (it.0 % HELD_OUT == 3) == held)
            .map(|it| it.1)
    };
    let (used, unused): (Vec<_>, Vec<_>) = (part(false).collect(), part(true).collect());
    model.place_rings(&centred.map, laser_ghz(&near));
    model.find_rings(&used, far_residual);
    model.fit_near(&used, 0.1);
    let (fitted, held_out) = (model.pairs(&used), model.pairs(&unused));
    if chip.by_hand.warming_time_s.is_none() {
        time_s *= model.take_slower_warming();
    }
    model.fit_near(
        &Vec::from_iter(&readings(data, &centred, &near, &gains, time_s)),
        0.1,
    );

    let mut controls = centred.clone();
    model.write_map(&mut controls.map, laser_ghz(&near));
    controls
        .stuck
        .iter_mut()
        .for_each(|stuck| stuck.bar_share = model.bar_share(stuck.switch));
    let (ghz_per_w, warming_sigma_ghz_per_w) = model.warming_ghz_per_w();
    controls.warming = Warming { ghz_per_w, time_s };
    for ring in controls.live_rings() {
        controls.choose_resonance(ring, &controls.resting_states())?;
    }
    let last = fabric.benes.stages();
    let kept = |plane: usize, at: usize| {
        let ports = [(0, &gains.inputs), (last, &gains.outputs)];
        let port = ports
            .iter()
            .find(|it| it.0 == plane)
            .map_or(1.0, |it| it.1[at]);
        port * model.kept(plane, at)
    };
    Ok(Fit {
        kept: (0..=last)
            .map(|plane| (0..chip.ports()).map(|at| kept(plane, at)).collect())
            .collect(),
        details: FabricDetails {
            warming: controls.warming,
            warming_sigma_ghz_per_w,
            linewidths_ghz: model.linewidths_ghz(),
            coupler_share: model.coupler_share(),
            best_leak_db: model
                .best_leak_db(State::Cross)
                .max(model.best_leak_db(State::Bar)),
            unswitched: model.unswitched(),
        },
        controls,
        fitted,
        held_out,
        rounds: round + 1,
        leak: None,
    })
}

impl Protocol for FabricFields {
    type Fit = Fit;

    async fn acquire(rig: &mut Rig, state: &ChipState, so_far: Option<&Fit>) -> Result {
        let (parameters, ports) = (state.chip().parameters, state.chip().ports());
        let controls = &state.controls;
        let round = match so_far {
            None => 0,
            Some(fit) if fit.leak.is_some() => return Ok(()),
            Some(fit)
                if rms(&fit.held_out) > parameters.retry_residual && fit.rounds < MOST_ROUNDS =>
            {
                fit.rounds
            }
            Some(fit) => return leaks::try_out(rig, &fit.controls).await,
        };
        // A poor fit gets a fresh start on twice the readings.
        let far = (1 + round) * parameters.far_settings.unwrap_or(12 + 2 * ports);
        let near = (1 + round) * parameters.near_settings.unwrap_or(40 + 3 * ports);
        rig.expect((far + near + 2) * ports);
        let mut random = ChaCha8Rng::seed_from_u64(10 + round as u64);
        rig.rf_off().await?;
        rig.tune(controls.dial_ghz(0) + controls.fsr_ghz / 2.0)
            .await?;
        survey::take(
            rig,
            Task::FarSurvey,
            round,
            &draw(controls, far, 0.0, &mut random)?,
        )
        .await?;
        rig.tune(controls.dial_ghz(0)).await?;
        survey::take(
            rig,
            Task::NearSurvey,
            round,
            &draw(controls, near, 0.8, &mut random)?,
        )
        .await
    }

    fn fit(data: &Dataset, state: &ChipState, so_far: Option<Fit>) -> Result<Fit> {
        let rounds = data
            .of(Task::FarSurvey)
            .last()
            .map_or(0, |it| it.purpose.round + 1);
        let mut fit = match so_far {
            Some(fit) => fit,
            None => fit_round(data, state, 0)?,
        };
        for round in fit.rounds..rounds {
            let next = fit_round(data, state, round)?;
            fit = if rms(&next.held_out) < rms(&fit.held_out) {
                next
            } else {
                Fit {
                    rounds: round + 1,
                    ..fit
                }
            };
        }
        fit.leak = leaks::tried(data, &fit.controls);
        Ok(fit)
    }

    fn plot(fit: &Fit, _: &ChipState) -> Vec<Figure> {
        let sets = [
            ("fitted", fit.fitted.clone()),
            ("held out", fit.held_out.clone()),
        ];
        Figure::agreement("The fabric's fields", &sets).to_vec()
    }

    fn judge(fit: Fit, _: &ChipState) -> Result<Vec<Calibration>> {
        let Some(leak) = fit.leak else {
            reject!("the readings end before the switches were tried out");
        };
        if leak.db() > MOST_LEAK_DB {
            reject!(
                "once programmed, input {} leaks {:.1} dB into a wrong output, and the model misses \
                 amplitudes that it was not fitted to by {:.3} rms: look at its residuals in the report",
                leak.input + 1,
                leak.db(),
                rms(&fit.held_out)
            );
        }
        Ok(vec![Calibration::Crosstalk(Crosstalk {
            map: fit.controls.map,
            stuck: fit.controls.stuck,
            kept: fit.kept,
            residual: rms(&fit.held_out),
            worst_leak_db: leak.db(),
            details: Some(fit.details),
        })])
    }
}

pub fn update(state: &mut ChipState, found: &Crosstalk) {
    const STEP: Step = Step::Crosstalk;
    let chip = state.controls.chip.clone();
    state.set_fabric(STEP, &found.map, &found.stuck);
    state.note(STEP, "chip", "held_out_residual", found.residual, 0.0);
    state.note(STEP, "chip", "worst_leak_db", found.worst_leak_db, 0.0);
    if found.residual > chip.parameters.warn_residual {
        let warning = format!(
            "the fabric's model misses amplitudes that it was not fitted to by {:.3} rms; look at its \
             residuals, and at whether the fibres, the polarisation and the temperature are steady",
            found.residual
        );
        state.warn(STEP, warning);
    }
    if let Some(details) = &found.details {
        state.controls.warming = details.warming;
        let (share, sigma) = details.coupler_share;
        state.note(STEP, "chip", "best_leak_db", details.best_leak_db, 0.0);
        state.note(STEP, "chip", "coupler_share", share, sigma);
        state.note(
            STEP,
            "chip",
            "warming_ghz_per_w",
            details.warming.ghz_per_w,
            details.warming_sigma_ghz_per_w,
        );
        state
            .note(STEP, "chip", "warming_time_s", details.warming.time_s, 0.0)
            .by_hand = chip.by_hand.warming_time_s.is_some();
        for (input, share) in details.unswitched.iter().enumerate() {
            state.note(
                STEP,
                &format!("port {}", input + 1),
                "unswitched_db",
                to_db(share.max(1e-6)),
                0.0,
            );
        }
        if found.worst_leak_db > chip.parameters.warn_leak_db {
            let warning = format!(
                "the worst leak is {:.1} dB; the fitted couplers, at {:.1} %, allow {:.1} dB at best",
                found.worst_leak_db,
                100.0 * share,
                details.best_leak_db
            );
            state.warn(STEP, warning);
        }
    }
    for mzi in chip.mzis().filter(|&mzi| !found.map.held[mzi]) {
        let slopes = &found.map.slope_per_mw[mzi];
        let others = (0..slopes.len())
            .filter(|&heater| heater != mzi)
            .map(|heater| slopes[heater].abs());
        let share = others.fold(0.0, f64::max) / slopes[mzi];
        state.note(
            STEP,
            &chip.name(Part::Mzi(mzi)),
            "largest_crosstalk",
            share,
            0.0,
        );
    }
    state.crosstalk = Some(found.clone());
}
