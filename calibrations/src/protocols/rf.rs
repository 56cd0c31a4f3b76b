//! Sets, measures, fits and corrects the tones until the rings get the wanted drive.
//!
//! The correction adds to each tone's complex amplitude, so it also takes up an amplifier's
//! compression, and cancels its harmonics where a tone is meant to be zero.

use std::f64::consts::TAU;

use num_complex::Complex64;
use synfab_drivers::Tones;
use synfab_model::fit::Parameters;
use synfab_model::ring::{Drive, ORDERS};
use synfab_model::units::Volts;

use super::free_phases::{self, Trial};
use crate::dataset::{Dataset, Purpose, Task};
use crate::datasheet::Datasheet;
use crate::error::{Result, reject};
use crate::figure::Figure;
use crate::protocol::{Calibration, Protocol};
use crate::results::{Rf, Rings};
use crate::rig::Rig;
use crate::ring_fit::{RingFit, at_all_phases};
use crate::state::{ChipState, Step, need};

/// Sweeps of each RF group in a round, shared among its rings.
const SWEEPS: usize = 8;
/// In linewidths, taken in turn.
const DETUNINGS: [f64; 4] = [0.3, -0.3, 0.12, -0.45];
/// A correction of up to this many tolerances is trusted, and `smatrix` then checks it.
const TRUSTED: f64 = 4.0;
/// A drive that is further off than this share of a tone gives a warning.
const NOTABLE: f64 = 0.05;

/// `J e^{iφ}` of each tone, or likewise its volts.
pub type Phasors = [Complex64; ORDERS];

pub struct DriveLoop;

pub struct Fit {
    wanted: Vec<Drive>,
    /// The last that were played.
    tones: Vec<Tones>,
    /// By waveguide, under those tones.
    rings: Vec<Option<RingFit>>,
    groups: Vec<Delivered>,
    orders: usize,
    rounds: usize,
    /// Each round so far, with separate generators.
    trials: Vec<Trial>,
}

/// The mean drive of an RF group's rings.
#[derive(Clone, Copy, Default)]
pub struct Delivered {
    pub couplings: Phasors,
    pub sigma_ghz: [f64; ORDERS],
}

/// Whether any of these has several tones, and so phases that light can see.
pub fn has_phases(drives: &[Drive]) -> bool {
    drives
        .iter()
        .any(|it| it.j_ghz.iter().filter(|&&j_ghz| j_ghz > 0.0).count() > 1)
}

fn phasors(drive: &Drive) -> Phasors {
    std::array::from_fn(|l| Complex64::from_polar(drive.j_ghz[l], drive.phase_rad[l]))
}

pub fn as_drive(phasors: &Phasors) -> Drive {
    Drive {
        j_ghz: phasors.map(Complex64::norm),
        phase_rad: phasors.map(Complex64::arg),
    }
}

fn volts_of(tones: &Tones) -> Phasors {
    std::array::from_fn(|l| Complex64::from_polar(tones.volts[l].0, tones.phase_rad[l]))
}

/// `drive` shifted in time, which no power can show, to lie closest to `wanted`.
fn aligned(drive: &Drive, wanted: &Phasors) -> Phasors {
    let found = phasors(drive);
    let shifted = |turn: f64| -> Phasors {
        std::array::from_fn(|l| found[l] * Complex64::cis((l + 1) as f64 * TAU * turn))
    };
    let gap = |turn: f64| -> f64 {
        shifted(turn)
            .iter()
            .zip(wanted)
            .map(|(a, b)| (a - b).norm_sqr())
            .sum()
    };
    let (mut best, mut reach) = (0.0, 0.5);
    for _ in 0..3 {
        let trials = (-32..=32).map(|k| best + reach * f64::from(k) / 32.0);
        best = trials
            .min_by(|a, b| gap(*a).total_cmp(&gap(*b)))
            .unwrap_or(best);
        reach /= 16.0;
    }
    shifted(best)
}

impl Delivered {
    /// From each ring's drive and the errors of its couplings.
    pub fn of(wanted: &Drive, rings: &[(Drive, [f64; ORDERS])]) -> Self {
        let count = rings.len().max(1) as f64;
        let each: Vec<_> = rings
            .iter()
            .map(|ring| aligned(&ring.0, &phasors(wanted)))
            .collect();
        let coupling = |l: usize| {
            let sum: Complex64 = each.iter().map(|it| it[l]).sum();
            // Rings whose phases differ still get their tone, so it is the sizes that are averaged.
            match wanted.j_ghz[l] > 0.0 {
                true => Complex64::from_polar(
                    each.iter().map(|it| it[l].norm()).sum::<f64>() / count,
                    sum.arg(),
                ),
                false => sum / count,
            }
        };
        Self {
            couplings: std::array::from_fn(coupling),
            sigma_ghz: std::array::from_fn(|l| {
                rings.iter().map(|it| it.1[l].powi(2)).sum::<f64>().sqrt() / count
            }),
        }
    }

    /// Each tone's gap to `wanted`, in units of `share` of that tone or of a weak one.
    fn gaps(&self, wanted: &Drive, share: f64, sigmas: f64) -> [f64; ORDERS] {
        let weak_ghz = 0.15 * wanted.j_ghz.iter().copied().fold(0.0, f64::max);
        std::array::from_fn(|l| {
            let size_ghz = if wanted.j_ghz[l] > 0.0 {
                wanted.j_ghz[l]
            } else {
                2.0 * weak_ghz
            };
            let allowed_ghz = (share * size_ghz.max(weak_ghz)).max(sigmas * self.sigma_ghz[l]);
            (self.couplings[l] - phasors(wanted)[l]).norm() / allowed_ghz.max(1e-12)
        })
    }
}

/// The coupling that a volt of each tone gives `group`, by the test tones' result.
fn gains(rings: &Rings, chip: &Datasheet, group: usize) -> Phasors {
    let (sizes, members) = (rings.mean_gain(chip, group), rings.of(chip, group));
    let turn = |l: usize| {
        members
            .iter()
            .map(|it| Complex64::cis(it.fit.parameters.drive.phase_rad[l]))
            .sum::<Complex64>()
    };
    std::array::from_fn(|l| Complex64::from_polar(sizes[l], turn(l).arg()))
}

/// Tones of these volts, all lowered if together they would pass the limit.
fn tones_of(chip: &Datasheet, group: usize, volts: &Phasors) -> Tones {
    let mut tones = Tones {
        channel: chip.awg_channels[group],
        volts: volts.map(|volts| Volts(volts.norm())),
        phase_rad: volts.map(Complex64::arg),
    };
    let room = (0.99 * chip.rf_peak_v / chip.peak_v(&tones)).min(1.0);
    tones.volts.iter_mut().for_each(|volts| volts.0 *= room);
    tones
}

/// The tones that should give `group` the `wanted` drive, by the test tones' result alone.
pub fn first_tones(rings: &Rings, chip: &Datasheet, group: usize, wanted: &Drive) -> Result<Tones> {
    let (gains, mut volts) = (gains(rings, chip, group), Phasors::default());
    for l in (0..ORDERS).filter(|&l| wanted.j_ghz[l] > 0.0 && !rings.of(chip, group).is_empty()) {
        let (tone_ghz, channel) = ((l + 1) as f64 * rings.fsr_ghz, chip.awg_channels[group]);
        if l >= rings.orders {
            reject!(
                "the AWG cannot play the tone at {} FSR, {tone_ghz:.1} GHz: it is past or too near its Nyquist limit",
                l + 1
            );
        }
        if gains[l].norm() == 0.0 {
            reject!(
                "dead RF path at {tone_ghz:.1} GHz: that tone does not reach the rings of AWG channel {channel}"
            );
        }
        volts[l] = phasors(wanted)[l] / gains[l];
    }
    let tones = tones_of(chip, group, &volts);
    let needed = volts.iter().map(|it| it.norm()).sum::<f64>()
        / tones.volts.iter().map(|it| it.0).sum::<f64>();
    if needed > 1.1 {
        reject!(
            "J = {:.3?} GHz needs a peak of {:.2} V on AWG channel {}, above the {} V of `limits.rf_peak_v`",
            wanted.j_ghz,
            needed * chip.peak_v(&tones),
            tones.channel,
            chip.rf_peak_v
        );
    }
    Ok(tones)
}

impl Fit {
    fn of_round(
        data: &Dataset,
        state: &ChipState,
        round: usize,
        trials: Vec<Trial>,
    ) -> Result<Self> {
        let (chip, rings) = (state.chip(), need(&state.rings, Step::Rings)?);
        let groups = 0..chip.awg_channels.len();
        let last = data
            .of(Task::Lines)
            .filter(|it| it.purpose.round == round)
            .last()
            .filter(|it| it.setting.tones.len() == groups.len());
        let silent = || {
            groups
                .clone()
                .map(|group| tones_of(chip, group, &Phasors::default()))
                .collect()
        };
        let mut fit = Fit {
            wanted: last.map_or(&state.drives, |it| &it.purpose.drives).clone(),
            tones: last.map_or_else(silent, |it| it.setting.tones.clone()),
            rings: vec![None; chip.ports()],
            groups: Vec::new(),
            orders: rings.orders,
            rounds: last.map_or(0, |it| it.purpose.round + 1),
            trials,
        };
        fit.wanted.resize(groups.len(), Drive::OFF);
        for group in groups {
            for (ring, result) in chip
                .group(group)
                .into_iter()
                .filter_map(|it| Some((it, rings.rings[it].as_ref()?)))
            {
                let mut looks = data.looks(ring, &[Task::Lines]);
                looks.retain(|look| look.setting.tones.get(group) == fit.tones.get(group));
                let Some(first) = looks.first() else { continue };
                let drive = result.drive_under(&fit.tones[group]);
                let start = result.start(drive, first);
                let (starts, off) = match chip.free_phases && has_phases(&fit.wanted) {
                    true => (at_all_phases(&start), 1.0),
                    false => (vec![start], 0.2),
                };
                let spread = result.spread(&drive, off, &state.controls);
                fit.rings[ring] =
                    RingFit::new(looks, &state.controls, ring, (&starts, &spread), false);
            }
            let members = chip
                .group(group)
                .into_iter()
                .filter_map(|ring| fit.rings[ring].as_ref());
            let drives: Vec<_> = members
                .map(|it| (it.model().drive, it.fitted.sigma.coupling_ghz))
                .collect();
            fit.groups.push(Delivered::of(&fit.wanted[group], &drives));
        }
        if let Some(tones) = fit.tones.first().filter(|_| chip.free_phases) {
            fit.trials.push(Trial {
                played: volts_of(tones),
                delivered: fit.groups[0].couplings,
            });
        }
        Ok(fit)
    }

    /// The tones that should close the gap, and what they should change at the rings. Unless they
    /// will be `tried`, they rest on no guess.
    fn corrected(
        &self,
        rings: &Rings,
        chip: &Datasheet,
        group: usize,
        tried: bool,
    ) -> (Tones, Phasors) {
        let (wanted, delivered) = (phasors(&self.wanted[group]), &self.groups[group]);
        if let Some(&last) = self.trials.last() {
            let signs = free_phases::signs(&self.trials, tried);
            let next = free_phases::corrected(last, &wanted, signs);
            let tones = tones_of(chip, group, &next.played);
            let room = tones.volts.iter().map(|it| it.0).sum::<f64>()
                / next.played.iter().map(|it| it.norm()).sum::<f64>();
            return (
                tones,
                std::array::from_fn(|l| room * next.delivered[l] - last.delivered[l]),
            );
        }
        let (mut gains, played) = (gains(rings, chip, group), volts_of(&self.tones[group]));
        let linear = (0..ORDERS)
            .map(|l| (gains[l] * played[l]).norm())
            .sum::<f64>();
        let compression =
            (delivered.couplings.iter().map(|it| it.norm()).sum::<f64>() / linear).clamp(0.4, 1.2);
        gains.iter_mut().for_each(|gain| *gain *= compression);
        let gaps = delivered.gaps(&self.wanted[group], chip.parameters.rf_tolerance, 2.0);
        let volts = std::array::from_fn(|l| {
            let is_worth_it = played[l].norm() > 0.0 || gaps[l] > 1.0;
            let change = if gains[l].norm() > 0.0 && is_worth_it {
                (wanted[l] - delivered.couplings[l]) / gains[l]
            } else {
                Complex64::ZERO
            };
            // One wild fit must not send the amplifier to its limit.
            let most_v = 0.4 * played.iter().map(|it| it.norm()).fold(0.0, f64::max);
            played[l] + change * (most_v / change.norm()).min(1.0)
        });
        let tones = tones_of(chip, group, &volts);
        (
            tones,
            std::array::from_fn(|l| (volts_of(&tones)[l] - played[l]) * gains[l]),
        )
    }

    fn driven(&self) -> impl Iterator<Item = usize> {
        (0..self.tones.len())
            .filter(|&group| self.tones[group].volts.iter().any(|volts| volts.0 > 0.0))
    }

    fn is_trusted(&self, chip: &Datasheet, group: usize) -> bool {
        let gaps = self.groups[group].gaps(
            &self.wanted[group],
            TRUSTED * chip.parameters.rf_tolerance,
            3.0,
        );
        // A harmonic that no tone can be played against has to stay.
        let is_played = |&l: &usize| !chip.free_phases || self.wanted[group].j_ghz[l] > 0.0;
        (0..self.orders).filter(is_played).all(|l| gaps[l] <= 1.0)
    }

    /// Whether each tone that counts is measured well enough to be set within the tolerance.
    fn is_sharp(&self, chip: &Datasheet, group: usize) -> bool {
        let (wanted, sigma_ghz) = (self.wanted[group].j_ghz, self.groups[group].sigma_ghz);
        let weak_ghz = 0.15 * wanted.iter().copied().fold(0.0, f64::max);
        (0..ORDERS).all(|l| {
            wanted[l] == 0.0
                || sigma_ghz[l] <= 1.5 * chip.parameters.rf_tolerance * wanted[l].max(weak_ghz)
        })
    }
}

impl Protocol for DriveLoop {
    type Fit = Fit;

    async fn acquire(rig: &mut Rig, state: &ChipState, so_far: Option<&Fit>) -> Result {
        let (controls, chip, rings) = (
            &state.controls,
            state.chip(),
            need(&state.rings, Step::Rings)?,
        );
        let groups = 0..chip.awg_channels.len();
        let (tones, round): (Vec<_>, _) = match so_far {
            None => {
                let first = groups
                    .clone()
                    .map(|group| first_tones(rings, chip, group, &state.drives[group]));
                (first.collect::<Result<_>>()?, 0)
            }
            Some(fit) if fit.rounds == chip.parameters.rf_rounds => return Ok(()),
            Some(fit) if fit.driven().all(|it| fit.is_trusted(chip, it)) => {
                if fit.driven().all(|it| fit.is_sharp(chip, it)) {
                    return Ok(());
                }
                (fit.tones.clone(), fit.rounds)
            }
            Some(fit) => {
                let mut tones = fit.tones.clone();
                fit.driven()
                    .for_each(|group| tones[group] = fit.corrected(rings, chip, group, true).0);
                (tones, fit.rounds)
            }
        };
        let is_driven = |ring: &usize| {
            chip.rf_group(*ring)
                .is_some_and(|it| tones[it].volts.iter().any(|v| v.0 > 0.0))
        };
        let members = rig.in_order(controls.live_rings().into_iter().filter(is_driven));
        rig.expect(2 * members.len().max(SWEEPS));
        let mut taken = round;
        for ring in members {
            rig.steer_to(controls, ring).await?;
            rig.learn_line_shape(controls).await?;
            rig.play(controls.fsr_ghz, &tones).await?;
            if has_phases(&state.drives) {
                rig.pin_phases();
            }
            rig.purpose = Purpose {
                drives: state.drives.clone(),
                ..Purpose::of(Task::Lines, Some(ring), round)
            };
            let in_group = rings.of(chip, chip.rf_group(ring).unwrap_or(0)).len();
            for _ in 0..SWEEPS.div_ceil(in_group.max(1)) {
                // Each on another channel, which meets another part of the ripple.
                let channel = ((3 * taken + round) % chip.channels) as i32;
                let detuning_ghz =
                    DETUNINGS[taken % DETUNINGS.len()] * controls.rings[ring].linewidth_ghz;
                let resonance_ghz = controls.resonance_ghz(ring, channel, rig.bench.heater_volts());
                rig.look(controls, channel, resonance_ghz + detuning_ghz)
                    .await?;
                taken += 1;
            }
        }
        Ok(())
    }

    fn fit(data: &Dataset, state: &ChipState, so_far: Option<Fit>) -> Result<Fit> {
        let last_round = data.of(Task::Lines).last().map_or(0, |it| it.purpose.round);
        let mut trials = so_far.map_or(Vec::new(), |fit| fit.trials);
        // With separate generators the earlier rounds tell the sign of a phase.
        for round in (trials.len()..last_round).filter(|_| state.chip().free_phases) {
            trials = Fit::of_round(data, state, round, trials)?.trials;
        }
        Fit::of_round(data, state, last_round, trials)
    }

    fn plot(fit: &Fit, _: &ChipState) -> Vec<Figure> {
        let coupling = |l: usize| {
            let rings = fit.rings.iter().enumerate();
            rings.filter_map(move |(ring, it)| {
                Some((ring as f64 + 1.0, it.as_ref()?.model().drive.j_ghz[l]))
            })
        };
        let figure = Figure::new("What each ring gets", "Ring", "Coupling, GHz");
        let figure = figure
            .dots("J₁", coupling(0))
            .dots("J₂", coupling(1))
            .dots("J₃", coupling(2));
        let mut figures = vec![figure, RingFit::residuals(fit.rings.iter().flatten())];
        figures.retain(|figure| !figure.curves.is_empty());
        figures
    }

    fn judge(fit: Fit, state: &ChipState) -> Result<Vec<Calibration>> {
        let (controls, chip, rings) = (
            &state.controls,
            state.chip(),
            need(&state.rings, Step::Rings)?,
        );
        let mut found = Rf {
            wanted: fit.wanted.clone(),
            delivered: vec![Drive::OFF; fit.tones.len()],
            tones: fit.tones.clone(),
            rings: vec![None; chip.ports()],
            rounds: fit.rounds,
            sigma_ghz: fit.groups.iter().map(|group| group.sigma_ghz).collect(),
        };
        for group in fit.driven() {
            let (wanted, mut delivered) =
                (phasors(&fit.wanted[group]), fit.groups[group].couplings);
            let size = |phasors: &Phasors| phasors.iter().map(|it| it.norm()).sum::<f64>();
            if size(&delivered) < 0.3 * size(&wanted) {
                reject!(
                    "AWG channel {} delivers J = {:.3?} GHz, not {:.3?}: a dead RF path, or a saturated amplifier",
                    chip.awg_channels[group],
                    as_drive(&delivered).j_ghz,
                    fit.wanted[group].j_ghz
                );
            }
            let mut change = Phasors::default();
            if fit.is_trusted(chip, group) {
                (found.tones[group], change) = fit.corrected(rings, chip, group, false);
            }
            delivered = std::array::from_fn(|l| delivered[l] + change[l]);
            found.delivered[group] = as_drive(&delivered);
            for (ring, own) in chip
                .group(group)
                .into_iter()
                .filter_map(|it| Some((it, fit.rings[it].as_ref()?)))
            {
                let before = aligned(&own.model().drive, &wanted);
                let drive = as_drive(&std::array::from_fn(|l| before[l] + change[l])).in_gauge();
                found.rings[ring] = Some(Parameters {
                    drive,
                    ..own.on_grid(controls, controls.fsr_ghz).parameters
                });
            }
        }
        Ok(vec![Calibration::Rf(found)])
    }
}

/// Notes what each group gets, in place of what an earlier step found.
pub fn note_delivered(state: &mut ChipState, step: Step, rf: &Rf) {
    state.warnings.retain(|(of, _)| *of != Step::Rf);
    for (group, wanted) in rf
        .wanted
        .iter()
        .enumerate()
        .filter(|(_, wanted)| !wanted.is_off())
    {
        let sigma_ghz = rf.sigma_ghz.get(group).copied().unwrap_or_default();
        let delivered = Delivered {
            couplings: phasors(&rf.delivered[group]),
            sigma_ghz,
        };
        let part = format!("AWG channel {}", rf.tones[group].channel);
        for (l, sigma_ghz) in sigma_ghz.into_iter().enumerate() {
            state.note(
                step,
                &part,
                &format!("j{}_ghz", l + 1),
                rf.delivered[group].j_ghz[l],
                sigma_ghz,
            );
        }
        // A phase that is a little off changes the lines less than a size that is.
        let gaps = delivered.gaps(wanted, 3.0 * NOTABLE, 2.0);
        let size_is_off = |l: usize| {
            let gap_ghz = (rf.delivered[group].j_ghz[l] - wanted.j_ghz[l]).abs();
            wanted.j_ghz[l] > 0.0 && gap_ghz > (NOTABLE * wanted.j_ghz[l]).max(2.0 * sigma_ghz[l])
        };
        let is_off = (0..ORDERS).any(|l| gaps[l] > 1.0 || size_is_off(l));
        if is_off && !rf.delivered[group].is_off() {
            let warning = format!(
                "{part} delivers J = {:.3?} GHz at φ = {:.2?}, not {:.3?} at {:.2?}, from a peak of {:.3} V; \
                 the matrices are measured under what it delivers",
                rf.delivered[group].j_ghz,
                rf.delivered[group].phase_rad,
                wanted.j_ghz,
                wanted.phase_rad,
                state.chip().peak_v(&rf.tones[group])
            );
            state.warn(Step::Rf, warning);
        }
    }
    state.rf = Some(rf.clone());
}

pub fn update(state: &mut ChipState, found: &Rf) {
    state.drives.clone_from(&found.wanted);
    note_delivered(state, Step::Rf, found);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shift_in_time_is_no_error_even_without_a_first_tone() {
        let wanted = phasors(&Drive {
            j_ghz: [0.0, 0.3, 0.2],
            phase_rad: [0.0, 0.4, -1.0],
        });
        let shifted = Drive {
            j_ghz: [0.0, 0.3, 0.2],
            phase_rad: [0.0, 0.4 + 2.0 * 2.2, -1.0 + 3.0 * 2.2],
        };
        let found = aligned(&shifted, &wanted);
        assert!((0..ORDERS).all(|l| (found[l] - wanted[l]).norm() < 1e-3));
    }
}
