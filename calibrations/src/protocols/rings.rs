//! Each ring's FSR, κ and η, how each tone's volts and phase reach it, and the laser's scatter.
//!
//! Three tones play a little above the FSR, and then a little below. That detunes each line by an
//! exactly known amount, so κ does not rest on the laser's dial. The laser visits both sides of
//! resonance on channels well beyond both ends of the band, which gives the FSR.

use synfab_model::chip::{Fabric, Part};
use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS, Ring};
use synfab_model::sweep_fit::{Model, Spread};
use synfab_model::units::Gigahertz;

use crate::controls::Controls;
use crate::dataset::{Dataset, Look, Purpose, Task};
use crate::error::{Result, reject};
use crate::figure::Figure;
use crate::protocol::{Calibration, Protocol};
use crate::results::{RingResult, Rings, Sketch};
use crate::rig::Rig;
use crate::ring_fit::{BYPASS, DRIFT_GHZ_PER_S, RingFit, at_all_phases};
use crate::state::{ChipState, Step};

/// The first tone's coupling in linewidths, and each tone's volts over the first's.
const COUPLING: f64 = 0.28;
const SHARES: [f64; ORDERS] = [1.0, 0.75, 0.75];
/// The tones stay near the profile's test amplitude, where an amplifier is still nearly linear.
const MOST_OVER_TEST_TONE: f64 = 1.5;
/// An amplifier's harmonic, over the first tone, at an order that the AWG cannot play.
const HARMONIC: f64 = 0.05;
/// In linewidths, taken in turn.
const DETUNINGS: [f64; 5] = [0.3, 0.45, 0.15, 0.6, 0.05];
/// The coupled-mode model is taken only if it gains this much deviance on the round-trip one.
const CLEARLY_BETTER: f64 = 12.0;
const LEAST_SCATTER_GHZ: f64 = 0.002;
/// A model that misses strong lines by more is not the ring's.
pub const MOST_RESIDUAL_DB: f64 = 1.0;

pub struct RingShapes;

pub struct Fit {
    /// By waveguide.
    rings: Vec<Option<RingFit>>,
    /// With its standard error.
    scatter_ghz: (f64, f64),
    rounds: usize,
}

fn sketch(state: &ChipState, ring: usize) -> Sketch {
    state.sketch(ring).unwrap_or(Sketch {
        linewidth_ghz: state.controls.rings[ring].linewidth_ghz,
        eta: 0.9,
        ghz_per_v: COUPLING * state.controls.rings[ring].linewidth_ghz / state.chip().test_tone_v,
    })
}

fn tone_volts(state: &ChipState, group: usize, orders: usize) -> [f64; ORDERS] {
    let (chip, live) = (state.chip(), state.controls.live_rings());
    let rings = chip
        .group(group)
        .into_iter()
        .filter(|ring| live.contains(ring))
        .map(|ring| sketch(state, ring));
    let suited_v = mean(rings.map(|it| COUPLING * it.linewidth_ghz / it.ghz_per_v));
    let most_v = (MOST_OVER_TEST_TONE * chip.test_tone_v)
        .min(0.95 * chip.rf_peak_v / SHARES.iter().sum::<f64>());
    let volts = if suited_v.is_finite() {
        suited_v.min(most_v)
    } else {
        0.0
    };
    std::array::from_fn(|l| if l < orders { SHARES[l] * volts } else { 0.0 })
}

/// Two fundamentals about the FSR, and how many orders the AWG can play at both.
fn fundamentals(rig: &Rig, controls: &Controls) -> ([f64; 2], usize) {
    let widths = controls
        .live_rings()
        .into_iter()
        .map(|ring| controls.rings[ring].linewidth_ghz);
    let slip_ghz = (0.22 * mean(widths)).min(0.03 * controls.fsr_ghz);
    let orders = |ghz: f64| rig.bench.highest_order(Gigahertz(ghz)).min(ORDERS);
    let choice = |slips: [f64; 2]| {
        let pair = slips.map(|slip| controls.fsr_ghz + slip * slip_ghz);
        (
            pair,
            orders(pair[0])
                .min(orders(pair[1]))
                .min(orders(controls.fsr_ghz)),
        )
    };
    // Separate generators would take new phases with a second fundamental.
    if rig.chip.free_phases {
        return choice([1.0, 1.0]);
    }
    let others = [[0.0, -1.5], [1.5, 0.0], [0.4, -0.4]].map(choice);
    others.into_iter().fold(choice([1.0, -1.0]), |best, other| {
        if other.1 > best.1 { other } else { best }
    })
}

/// Whether it is known well enough, or has shown in three rounds that more sweeps will not help.
fn is_done(fit: &RingFit, state: &ChipState, rounds: usize) -> bool {
    if fit.fitted.noise_db > MOST_RESIDUAL_DB / 2.0 {
        return rounds > 2;
    }
    let (wanted, sigma) = (state.chip().parameters, fit.fitted.sigma);
    sigma.kappa_ghz <= wanted.kappa_error * fit.model().ring.kappa_ghz
        && sigma.eta <= wanted.eta_error
        && sigma.fsr_ghz <= wanted.fsr_error_ghz
}

fn played_volts(looks: &[Look], state: &ChipState, ring: usize) -> [f64; ORDERS] {
    let tones = state
        .chip()
        .rf_group(ring)
        .and_then(|group| looks.last()?.setting.tones.get(group));
    tones.map_or([0.0; ORDERS], |tones| tones.volts.map(|volts| volts.0))
}

/// One ring, from the drive of a ring that it is `like`, or else from every pair of phases.
fn fit_ring(
    looks: &[Look],
    state: &ChipState,
    ring: usize,
    like: Option<&Model>,
    scatter_ghz: f64,
) -> Option<RingFit> {
    let (controls, by_hand, sketch) = (
        &state.controls,
        state.chip().by_hand.ring(ring),
        sketch(state, ring),
    );
    let (volts, fsr_ghz) = (
        played_volts(looks, state, ring),
        by_hand.fsr_ghz.unwrap_or(controls.rings[ring].fsr_ghz),
    );
    let first = Model {
        ring: Ring {
            kappa_ghz: sketch.linewidth_ghz,
            eta: sketch.eta,
            loss_db: 0.0,
            fsr_ghz: Some(fsr_ghz),
        },
        fsr_ghz,
        drive: Drive {
            j_ghz: [0, 1, 2].map(|l| volts[l] * sketch.ghz_per_v * [1.0, 0.9, 0.6][l]),
            ..Drive::OFF
        },
        offset_ghz: 0.0,
        drift_ghz_per_s: 0.0,
        bypass: 0.0,
        ripple: Vec::new(),
    };

    let mut starts: Vec<_> = match like {
        Some(like) => vec![Model {
            drift_ghz_per_s: 0.0,
            bypass: 0.0,
            ripple: Vec::new(),
            ..like.clone()
        }],
        None => at_all_phases(&first),
    };
    for start in &mut starts {
        start.ring.kappa_ghz = by_hand.kappa_ghz.unwrap_or(start.ring.kappa_ghz);
        start.ring.eta = by_hand.eta.unwrap_or(start.ring.eta);
        start.fsr_ghz = by_hand.fsr_ghz.unwrap_or(start.fsr_ghz);
    }
    let free = |given: Option<f64>, spread: f64| if given.is_some() { 0.0 } else { spread };
    let spread = Spread {
        kappa_ghz: free(by_hand.kappa_ghz, 0.5 * sketch.linewidth_ghz),
        eta: free(by_hand.eta, 0.3),
        fsr_ghz: free(by_hand.fsr_ghz, 0.04),
        coupling_ghz: volts.map(|own| own.max(HARMONIC * volts[0]) * sketch.ghz_per_v),
        offset_ghz: (0.4 * sketch.linewidth_ghz).max(scatter_ghz),
        drift_ghz_per_s: DRIFT_GHZ_PER_S,
        bypass: BYPASS,
        ripple_db: 0.3,
        landing_ghz: scatter_ghz,
    };
    RingFit::new(looks.to_vec(), controls, ring, (&starts, &spread), true)
}

/// The scatter that the landings of all rings show together, and its standard error.
fn scatter_ghz(rings: &[Option<RingFit>]) -> (f64, f64) {
    let landings = || rings.iter().flatten().flat_map(|fit| &fit.fitted.sweeps);
    let count = landings().map(|it| it.landing_weight).sum::<f64>().max(0.5);
    let scatter_ghz = (landings().map(|it| it.landing_ghz.powi(2)).sum::<f64>() / count).sqrt();
    (
        scatter_ghz.max(LEAST_SCATTER_GHZ),
        scatter_ghz / (2.0 * count).sqrt(),
    )
}

impl Protocol for RingShapes {
    type Fit = Fit;

    async fn acquire(rig: &mut Rig, state: &ChipState, so_far: Option<&Fit>) -> Result {
        let (controls, chip) = (&state.controls, state.chip());
        let (mut rings, round) = (
            rig.in_order(controls.live_rings()),
            so_far.map_or(0, |fit| fit.rounds),
        );
        // A few rings can afford more sweeps each, and the scatter needs them.
        let each = chip
            .parameters
            .ring_sweeps
            .max(16 / rings.len().max(1))
            .div_ceil(2);
        let known = |ring: usize| so_far?.rings[ring].as_ref();
        rings.retain(|&ring| !known(ring).is_some_and(|fit| is_done(fit, state, round)));
        if rings.is_empty() || round == chip.parameters.ring_rounds {
            return Ok(());
        }
        rig.expect(rings.len() * 6 * each);
        let (pair, orders) = fundamentals(rig, controls);
        for (half, fundamental_ghz) in pair.into_iter().enumerate() {
            rig.play(
                fundamental_ghz,
                &rig.tones(|group| tone_volts(state, group, orders)),
            )
            .await?;
            rig.pin_phases();
            for &ring in &rings {
                rig.steer_to(controls, ring).await?;
                let model = known(ring)
                    .filter(|fit| fit.fitted.noise_db < MOST_RESIDUAL_DB)
                    .map(RingFit::model);
                let kappa_ghz =
                    model.map_or(controls.rings[ring].linewidth_ghz, |it| it.ring.kappa_ghz);
                for point in 0..each {
                    // The side of resonance follows neither the tones nor the end of the band.
                    let (turn, is_low) = ((round * each + point) / 2, point % 2 == 0);
                    let side = if is_low == ((half + turn) % 2 == 0) {
                        1.0
                    } else {
                        -1.0
                    };
                    let beyond = 6 - ((turn + 2 * half) % 5) as i32;
                    let channel = if is_low {
                        -beyond
                    } else {
                        chip.channels as i32 - 1 + beyond
                    };
                    let mode = f64::from(channel) - chip.middle();
                    let off_ghz = model.map_or(0.0, |it| {
                        it.offset_ghz + mode * (it.fsr_ghz - controls.rings[ring].fsr_ghz)
                    });
                    let resonance_ghz =
                        controls.resonance_ghz(ring, channel, rig.bench.heater_volts()) + off_ghz;
                    rig.purpose = Purpose::of(Task::Lines, Some(ring), round);
                    let detuning_ghz =
                        side * DETUNINGS[(2 * turn + half) % DETUNINGS.len()] * kappa_ghz;
                    rig.look(controls, channel, resonance_ghz + detuning_ghz)
                        .await?;
                    if rig.bench.has_meter() || point % 2 == half {
                        rig.purpose.task = Task::Reference;
                        let away = [0.5, 0.38, 0.62][(round + point + half) % 3];
                        rig.reference(controls, channel, resonance_ghz + away * controls.fsr_ghz)
                            .await?;
                    }
                }
            }
            // Where a person moves the fibres, the way back saves a move.
            rings.reverse();
        }
        Ok(())
    }

    fn fit(data: &Dataset, state: &ChipState, so_far: Option<Fit>) -> Result<Fit> {
        let (chip, live) = (state.chip(), state.controls.live_rings());
        let looks: Vec<_> = (0..chip.ports())
            .map(|ring| data.looks(ring, &[Task::Lines, Task::Reference]))
            .collect();
        let rounds = data
            .of(Task::Lines)
            .last()
            .map_or(1, |it| it.purpose.round + 1);
        let mut fit = so_far.unwrap_or(Fit {
            rings: vec![None; chip.ports()],
            scatter_ghz: (state.controls.scatter_ghz, 0.0),
            rounds,
        });
        fit.rounds = rounds;
        let better = |a: Option<RingFit>, b: Option<RingFit>| {
            a.into_iter()
                .chain(b)
                .min_by(|a, b| a.fitted.deviance.total_cmp(&b.fitted.deviance))
        };
        let mut used_ghz = fit.scatter_ghz.0;
        for &ring in &live {
            if fit.rings[ring]
                .as_ref()
                .is_some_and(|it| it.looks.len() == looks[ring].len())
            {
                continue;
            }
            // Its own last fit, or else the best of its RF group, is a quick start.
            let group = chip.group(chip.rf_group(ring).unwrap_or(0)).into_iter();
            let best = group
                .filter_map(|it| fit.rings[it].as_ref())
                .min_by(|a, b| a.fitted.noise_db.total_cmp(&b.fitted.noise_db));
            let own = fit.rings[ring].as_ref().map(|it| it.model().clone());
            let like = own.or(best.map(|it| Model {
                offset_ghz: 0.0,
                ..it.model().clone()
            }));
            let usual_db = best.map_or(0.0, |it| (2.5 * it.fitted.noise_db).clamp(0.1, 0.25));
            let quick =
                like.and_then(|like| fit_ring(&looks[ring], state, ring, Some(&like), used_ghz));
            fit.rings[ring] = match quick {
                Some(quick) if quick.fitted.noise_db < usual_db => Some(quick),
                poor => better(poor, fit_ring(&looks[ring], state, ring, None, used_ghz)),
            };
        }

        let again = |fit: &RingFit, ring: usize, round_trip: bool, scatter_ghz: f64| {
            let mut like = fit.model().clone();
            like.ring.fsr_ghz = round_trip.then_some(like.fsr_ghz);
            fit_ring(&looks[ring], state, ring, Some(&like), scatter_ghz)
        };
        let fitted = |fit: &Fit| {
            Vec::from_iter(
                live.iter()
                    .filter_map(|&ring| Some((ring, fit.rings[ring].clone()?))),
            )
        };
        // All rings take the one model that suits the first few.
        let gain_of_coupled_modes = |(ring, own): &(usize, RingFit)| {
            let is_round_trip = own.model().ring.fsr_ghz.is_some();
            let other = again(own, *ring, !is_round_trip, used_ghz)?;
            Some(
                (own.fitted.deviance - other.fitted.deviance)
                    * if is_round_trip { 1.0 } else { -1.0 },
            )
        };
        let round_trip = fitted(&fit)
            .iter()
            .take(3)
            .filter_map(gain_of_coupled_modes)
            .sum::<f64>()
            < CLEARLY_BETTER;
        for _ in 0..4 {
            fit.scatter_ghz = chip
                .by_hand
                .laser_scatter_ghz
                .map_or_else(|| scatter_ghz(&fit.rings), |ghz| (ghz, 0.0));
            let has_moved = (fit.scatter_ghz.0 / used_ghz).ln().abs() > 0.25;
            let mut stale = fitted(&fit);
            stale.retain(|(_, it)| has_moved || it.model().ring.fsr_ghz.is_some() != round_trip);
            if stale.is_empty() {
                break;
            }
            used_ghz = fit.scatter_ghz.0;
            for (ring, own) in stale {
                fit.rings[ring] = again(&own, ring, round_trip, used_ghz);
            }
        }
        Ok(fit)
    }

    fn plot(fit: &Fit, _: &ChipState) -> Vec<Figure> {
        let fits = || {
            fit.rings
                .iter()
                .enumerate()
                .filter_map(|(ring, it)| Some((ring, it.as_ref()?)))
        };
        let sweeps = fits().flat_map(|(_, it)| it.sweeps.iter().zip(&it.fitted.sweeps));
        let landings = sweeps
            .filter(|it| !it.0.lines.is_empty())
            .map(|(sweep, it)| (sweep.laser_ghz, 1e3 * it.landing_ghz));
        let landings = Figure::new(
            "Where the laser landed",
            "Dial above the first channel, GHz",
            "Error, MHz",
        )
        .dots("", landings);
        let residuals = RingFit::residuals(fits().map(|it| it.1));
        fits()
            .map(|(ring, it)| it.figure(ring))
            .chain([residuals, landings])
            .collect()
    }

    fn judge(fit: Fit, state: &ChipState) -> Result<Vec<Calibration>> {
        let mut controls = state.controls.clone();
        let live = controls.live_rings();
        let is_useful = |it: &RingFit| {
            it.fitted.sigma.kappa_ghz < 0.25 * it.model().ring.kappa_ghz && it.fitted.noise_db < 3.0
        };
        if let Some(&ring) = live
            .iter()
            .find(|&&ring| !fit.rings[ring].as_ref().is_some_and(is_useful))
        {
            let seen = fit.rings[ring].as_ref().map_or("no ring matches its lines".to_owned(), |it| {
                let (kappa_ghz, sigma_ghz) = (it.model().ring.kappa_ghz, it.fitted.sigma.kappa_ghz);
                format!("the best fit, with κ = {kappa_ghz:.2} ± {sigma_ghz:.2} GHz, misses its lines by {:.1} dB", it.fitted.noise_db)
            });
            reject!(
                "ring {} cannot be resolved: {seen}, and the laser lands within {:.0} MHz rms. Look at the \
                 report; `synfab measure --tone-v V --fsr-ghz F` needs no fit",
                ring + 1,
                1e3 * fit.scatter_ghz.0
            );
        }
        let fits = || {
            fit.rings
                .iter()
                .enumerate()
                .filter_map(|(ring, it)| Some((ring, it.as_ref()?)))
        };
        let fsr_ghz = if live.is_empty() {
            controls.fsr_ghz
        } else {
            mean(fits().map(|(_, it)| it.model().fsr_ghz))
        };
        let mut found = Rings {
            fsr_ghz,
            orders: 0,
            rings: vec![None; fit.rings.len()],
            scatter_ghz: Some(fit.scatter_ghz).filter(|_| !live.is_empty()),
        };
        for (ring, fit) in fits() {
            let (volts, on_grid) = (
                played_volts(&fit.looks, state, ring),
                fit.on_grid(&controls, fsr_ghz),
            );
            found.orders = found
                .orders
                .max(volts.iter().filter(|&&volts| volts > 0.0).count());
            found.rings[ring] = Some(RingResult {
                fsr_ghz: fit.model().fsr_ghz,
                gain_ghz_per_v: std::array::from_fn(|l| {
                    if volts[l] > 0.0 {
                        on_grid.parameters.drive.j_ghz[l] / volts[l]
                    } else {
                        0.0
                    }
                }),
                fit: on_grid,
                path: fit.path(),
            });
        }
        // Each ring was found where its heater stood, so the new scale must keep it there.
        let before = controls.clone();
        scale(&mut controls, state, &found);
        for (ring, fit) in fits() {
            let last = &fit.looks[fit.looks.len() - 1].setting.heaters_v;
            let at = |controls: &Controls| {
                controls.detuning_ghz(ring, 0, controls.chip.first_channel_ghz, last)
            };
            let longer_ghz = fit.model().fsr_ghz - before.rings[ring].fsr_ghz;
            let true_ghz =
                at(&before) - fit.model().offset_ghz + state.chip().middle() * longer_ghz;
            controls.shift(
                ring,
                synfab_model::units::wrap(at(&controls) - true_ghz, fsr_ghz),
            );
        }
        Ok(vec![
            Calibration::Resonances((&controls).into()),
            Calibration::Rings(found),
        ])
    }
}

fn scale(controls: &mut Controls, state: &ChipState, found: &Rings) {
    // A ring after the last stage interferes with nothing, so the fabric's fit cannot tell its width.
    let is_inside = |it: Fabric| it.ring_stage + 1 < it.benes.stages();
    let details = (state.crosstalk.as_ref())
        .and_then(|it| it.details.as_ref())
        .filter(|_| state.chip().fabric.is_some_and(is_inside));
    controls.fsr_ghz = found.fsr_ghz;
    for (ring, scale) in controls.rings.iter_mut().enumerate() {
        scale.fsr_ghz = found.rings[ring]
            .as_ref()
            .map_or(found.fsr_ghz, |it| it.fsr_ghz);
        if let Some(result) = &found.rings[ring] {
            scale.linewidth_ghz = result.fit.parameters.ring.kappa_ghz;
            let heated = state.chip().driven_heater(Part::Ring(ring)).is_some();
            let in_map_ghz = details
                .map(|it| it.linewidths_ghz[ring])
                .filter(|&ghz| heated && ghz > 0.0);
            scale.stretch =
                in_map_ghz.map_or(1.0, |ghz| (scale.linewidth_ghz / ghz).clamp(0.6, 1.6));
        }
    }
}

pub fn update(state: &mut ChipState, found: &Rings) {
    const STEP: Step = Step::Rings;
    let (chip, mut controls) = (state.controls.chip.clone(), state.controls.clone());
    scale(&mut controls, state, found);
    for (ring, result) in found
        .rings
        .iter()
        .enumerate()
        .filter_map(|(ring, it)| Some((ring, it.as_ref()?)))
    {
        let (part, by_hand) = (chip.name(Part::Ring(ring)), chip.by_hand.ring(ring));
        let (value, sigma) = (result.fit.parameters, result.fit.sigma);
        state
            .note(
                STEP,
                &part,
                "kappa_ghz",
                value.ring.kappa_ghz,
                sigma.ring.kappa_ghz,
            )
            .by_hand = by_hand.kappa_ghz.is_some();
        state
            .note(STEP, &part, "eta", value.ring.eta, sigma.ring.eta)
            .by_hand = by_hand.eta.is_some();
        state
            .note(
                STEP,
                &part,
                "fsr_ghz",
                result.fsr_ghz,
                sigma.modal_detuning_ghz,
            )
            .by_hand = by_hand.fsr_ghz.is_some();
        let gain = result.gain_ghz_per_v[0];
        state.note(
            STEP,
            &part,
            "gain_ghz_per_v",
            gain,
            gain * sigma.drive.j_ghz[0] / value.drive.j_ghz[0],
        );
        state.note(STEP, &part, "ripple_db", result.path.ripple_db(), 0.0);
        if let Some(rate) = controls.tuning_ghz_per_mw(ring) {
            state.note(STEP, &part, "tuning_ghz_per_mw", rate, 0.0);
        }
        state.note(
            STEP,
            &part,
            "bypass",
            result.path.bypass.0,
            result.path.bypass.1,
        );
        let (kappa_error, wanted) = (sigma.ring.kappa_ghz / value.ring.kappa_ghz, chip.parameters);
        let errors = [
            kappa_error / wanted.kappa_error,
            sigma.ring.eta / wanted.eta_error,
            sigma.modal_detuning_ghz / wanted.fsr_error_ghz,
        ];
        if errors.iter().any(|&over| over > 2.0) {
            let warning = format!(
                "{part} is known only to ±{:.1} % in κ, ±{:.3} in η and ±{:.0} MHz in FSR; more \
                 `calibration.parameters.ring_rounds` would narrow that",
                100.0 * kappa_error,
                sigma.ring.eta,
                1e3 * sigma.modal_detuning_ghz
            );
            state.warn(STEP, warning);
        }
        if result.fit.residual_rms_db > MOST_RESIDUAL_DB {
            let off_db = result.fit.residual_rms_db;
            state.warn(STEP, format!("the model of {part} misses its lines by {off_db:.1} dB rms, so its values are in doubt"));
        }
    }
    if let Some((scatter_ghz, sigma_ghz)) = found.scatter_ghz {
        controls.scatter_ghz = scatter_ghz;
        state
            .note(STEP, "laser", "scatter_ghz", scatter_ghz, sigma_ghz)
            .by_hand = chip.by_hand.laser_scatter_ghz.is_some();
        if scatter_ghz > 0.2 * controls.least_linewidth_ghz() {
            let warning = format!(
                "the laser lands within {:.0} MHz rms, which is {:.1} linewidths: each sweep's detuning is \
                 fitted, but a signal from this laser would not stay on resonance",
                1e3 * scatter_ghz,
                scatter_ghz / controls.least_linewidth_ghz()
            );
            state.warn(STEP, warning);
        }
    }
    (state.controls, state.rings) = (controls, Some(found.clone()));
}
