//! Sets, measures, fits and corrects the tones until the rings get the wanted drive.

use std::f64::consts::TAU;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use synfab_drivers::Tones;
use synfab_model::fit::{self, Options, Parameters};
use synfab_model::ring::{Drive, ORDERS};
use synfab_model::units::Volts;

use crate::chip::RfGroup;
use crate::controls::Controls;
use crate::error::{Result, reject};
use crate::rig::Rig;
use crate::rings::{MOST_RESIDUAL_DB, RingResult, Rings};
use crate::scan::{Scan, near_samples};

const MOST_ROUNDS: usize = 5;
/// `J e^{iφ}` is met when it is within this share of `J`, or within this coupling.
const TOLERANCE: (f64, f64) = (0.012, 0.0012);

/// `J e^{iφ}` of each tone, or likewise its volts.
type Phasors = [Complex64; ORDERS];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rf {
    /// For each RF group.
    pub wanted: Vec<Drive>,
    /// The mean over each group's rings, in the gauge of `wanted`.
    pub delivered: Vec<Drive>,
    pub tones: Vec<Tones>,
    /// Each ring under those tones; `None` if it is dead or undriven.
    pub rings: Vec<Option<Parameters>>,
    pub rounds: usize,
}

fn phasors(drive: &Drive) -> Phasors {
    std::array::from_fn(|l| Complex64::from_polar(drive.j_ghz[l], drive.phase_rad[l]))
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

fn mean(all: impl Iterator<Item = Phasors> + Clone) -> Phasors {
    let count = all.clone().count().max(1) as f64;
    std::array::from_fn(|l| all.clone().map(|phasors| phasors[l]).sum::<Complex64>() / count)
}

fn as_drive(phasors: &Phasors) -> Drive {
    Drive {
        j_ghz: phasors.map(Complex64::norm),
        phase_rad: phasors.map(Complex64::arg),
    }
}

impl Rings {
    /// The tones that should give `group` the `wanted` drive, by the test tones' result alone.
    pub fn tones_for(&self, group: &RfGroup, wanted: &Drive) -> Result<Tones> {
        let gain = self.mean_gain(&group.rings);
        let offset = mean(
            self.of(&group.rings)
                .map(|ring| phasors(&ring.fit.parameters.drive)),
        );
        let mut tones = Tones {
            channel: group.awg_channel,
            volts: [Volts(0.0); ORDERS],
            phase_rad: [0.0; ORDERS],
        };
        let undriven = self.of(&group.rings).next().is_none();
        for l in (0..ORDERS).filter(|&l| wanted.j_ghz[l] > 0.0 && !undriven) {
            let tone_ghz = (l + 1) as f64 * self.fsr_ghz;
            if l >= self.orders {
                reject!(
                    "the tone at {} FSR, {tone_ghz:.1} GHz, is past the AWG's Nyquist limit",
                    l + 1
                );
            }
            if gain[l] == 0.0 {
                reject!(
                    "dead RF path at {tone_ghz:.1} GHz: that tone does not reach the rings of AWG channel {}",
                    group.awg_channel
                );
            }
            tones.volts[l] = Volts(wanted.j_ghz[l] / gain[l]);
            tones.phase_rad[l] = wanted.phase_rad[l] - offset[l].arg();
        }
        Ok(tones)
    }
}

impl RingResult {
    /// This ring on the grid under `tones`, by the test tones' result alone.
    pub fn expected(&self, tones: &Tones) -> Parameters {
        let tested = self.fit.parameters;
        Parameters {
            drive: Drive {
                j_ghz: std::array::from_fn(|l| self.gain_ghz_per_v[l] * tones.volts[l].0),
                phase_rad: std::array::from_fn(|l| tested.drive.phase_rad[l] + tones.phase_rad[l]),
            }
            .in_gauge(),
            offset_ghz: 0.0,
            modal_detuning_ghz: 0.0,
            ..tested
        }
    }
}

/// Options that fit the drive, from `start`, of a ring whose κ and η are known.
pub fn drive_only(start: Parameters) -> Options {
    let highest = start.drive.j_ghz.iter().rposition(|&j| j > 0.0);
    Options {
        tones: highest.map_or(1, |l| l + 1),
        kappa_ghz: Some(start.ring.kappa_ghz),
        eta: Some(start.ring.eta),
        start: Some(start),
        ..Options::default()
    }
}

pub async fn calibrate(
    rig: &mut Rig,
    controls: &Controls,
    rings: &Rings,
    wanted: &[Drive],
) -> Result<Rf> {
    let groups = rig.chip.groups.clone();
    let tones = groups
        .iter()
        .zip(wanted)
        .map(|(group, drive)| rings.tones_for(group, drive));
    let mut rf = Rf {
        wanted: wanted.to_vec(),
        delivered: vec![Drive::OFF; groups.len()],
        tones: tones.collect::<Result<_>>()?,
        rings: vec![None; rings.rings.len()],
        rounds: 0,
    };
    let driven = |group: &usize| rf.tones[*group].volts.iter().any(|volts| volts.0 > 0.0);
    let mut unmet: Vec<_> = (0..groups.len()).filter(driven).collect();
    while let Some(&first) = unmet.first() {
        if rf.rounds == MOST_ROUNDS {
            reject!(
                "after {MOST_ROUNDS} corrections AWG channel {} delivers J = {:.3?} GHz, not {:.3?}: \
                 its amplifier may be saturated or unsteady",
                groups[first].awg_channel,
                rf.delivered[first].j_ghz,
                wanted[first].j_ghz
            );
        }
        rf.rounds += 1;
        let members = unmet.iter().flat_map(|&group| groups[group].rings.clone());
        let members = rig.in_order(members.filter(|&ring| rings.rings[ring].is_some()));
        rig.expect(members.len() * 8);
        for ring in members {
            if let (Some(result), Some(group)) = (&rings.rings[ring], rig.chip.group_of(ring)) {
                let expected = result.expected(&rf.tones[group]);
                rf.rings[ring] = Some(measure(rig, controls, ring, &rf.tones, expected).await?);
            }
        }
        unmet.retain(|&group| !correct(&mut rf, group, &groups[group].rings));
    }
    Ok(rf)
}

async fn measure(
    rig: &mut Rig,
    controls: &Controls,
    ring: usize,
    tones: &[Tones],
    expected: Parameters,
) -> Result<Parameters> {
    let scan = Scan {
        inputs: vec![(rig.chip.channels - 1) / 2],
        detunings_ghz: [-0.4, 0.0, 0.4]
            .map(|part| part * expected.ring.kappa_ghz)
            .to_vec(),
    };
    rig.steer_to(controls, ring).await?;
    let samples = near_samples(&scan.take(rig, controls, tones).await?);
    let fit = fit::fit(&samples, &drive_only(expected))?;
    if fit.residual_rms_db > MOST_RESIDUAL_DB {
        reject!(
            "under the wanted drive ring {} is {:.1} dB rms from its model; run `synfab calibrate rings`",
            ring + 1,
            fit.residual_rms_db
        );
    }
    Ok(fit.parameters)
}

/// Whether `group` has its drive. If not, its tones are corrected.
fn correct(rf: &mut Rf, group: usize, members: &[usize]) -> bool {
    let wanted = phasors(&rf.wanted[group]);
    let fitted = members.iter().filter_map(|&ring| rf.rings[ring].as_ref());
    let delivered = mean(fitted.map(|ring| aligned(&ring.drive, &wanted)));
    rf.delivered[group] = as_drive(&delivered);
    let allowed = |l: usize| (TOLERANCE.0 * wanted[l].norm()).max(TOLERANCE.1);
    let playing = || (0..ORDERS).filter(|&l| wanted[l].norm() > 0.0);
    if playing().all(|l| (delivered[l] - wanted[l]).norm() <= allowed(l)) {
        return true;
    }
    let tones = &mut rf.tones[group];
    for l in playing() {
        let ratio = wanted[l] / delivered[l];
        // One wild fit must not send the amplifier to its limit.
        tones.volts[l].0 *= ratio.norm().clamp(0.7, 1.3);
        tones.phase_rad[l] += if ratio.is_finite() { ratio.arg() } else { 0.0 };
    }
    false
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
