//! Puts the rings on the channel grid and keeps them there.
//!
//! Undriven, an overcoupled ring's dip is a few tenths of a dB deep. The sidebands of a weak tone
//! mark it far better: their power goes as `1 / (κ²/4 + Ω²)²`, so its inverse square root is a
//! parabola about the resonance.

use serde::{Deserialize, Serialize};
use synfab_model::fit::Parameters;
use synfab_model::units::wrap;

use crate::controls::Controls;
use crate::error::{Result, reject};
use crate::rig::{Comb, Rig};

/// Each search's readings: a sweep and a meter reading at each point.
pub const WIDE_SWEEPS: usize = 2 * 6;
pub const NEAR_SWEEPS: usize = 2 * 3;
/// Sidebands with less of the light than this are no sign of a resonance.
const LEAST_SHARE: f64 = 2e-3;

/// Where the rings stood when they were last looked at.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resonances {
    /// Each ring's value in the thermal map.
    pub centre_value_ghz: Vec<f64>,
}

pub struct Peak {
    /// How far the first channel lies above the resonance.
    pub detuning_ghz: f64,
    pub linewidth_ghz: f64,
}

/// The share of the light in the first sidebands, with the laser above the first channel.
async fn sidebands(rig: &mut Rig, controls: &Controls, above_ghz: f64) -> Result<f64> {
    let (comb, _) = rig.comb(controls, 0, above_ghz).await?;
    Ok(comb.share(-1) + comb.share(1))
}

/// From sidebands at three points, `step_ghz` apart about `middle_ghz`.
fn peak_through(shares: [f64; 3], middle_ghz: f64, step_ghz: f64) -> Option<Peak> {
    let [low, middle, high] = shares.map(|share| share.powf(-0.5));
    let curvature = (low + high) / 2.0 - middle;
    let vertex = (low - high) / (4.0 * curvature);
    let half_width = (middle / curvature - vertex * vertex).max(0.0).sqrt();
    let seen = shares.iter().any(|&share| share > LEAST_SHARE);
    (seen && curvature > 0.0 && vertex.abs() < 2.0).then(|| Peak {
        detuning_ghz: -(middle_ghz + vertex * step_ghz),
        linewidth_ghz: (2.0 * half_width * step_ghz).clamp(0.2 * step_ghz, 5.0 * step_ghz),
    })
}

/// For a resonance within an eighth of an FSR of `above_ghz`.
pub async fn search_near(
    rig: &mut Rig,
    controls: &Controls,
    above_ghz: f64,
) -> Result<Option<Peak>> {
    let step_ghz = controls.fsr_ghz / 16.0;
    let mut shares = [0.0; 3];
    for (share, place) in shares.iter_mut().zip([-1.0, 0.0, 1.0]) {
        *share = sidebands(rig, controls, above_ghz + place * step_ghz).await?;
    }
    Ok(peak_through(shares, above_ghz, step_ghz))
}

/// The detuning of a resonance that may be anywhere; `None` if there are no sidebands.
pub async fn search_wide(rig: &mut Rig, controls: &Controls) -> Result<Option<f64>> {
    const POINTS: usize = WIDE_SWEEPS / 2;
    let step_ghz = controls.fsr_ghz / POINTS as f64;
    let above = |point: usize| (point as f64 - (POINTS - 1) as f64 / 2.0) * step_ghz;
    let mut shares = [0.0; POINTS];
    for (point, share) in shares.iter_mut().enumerate() {
        *share = sidebands(rig, controls, above(point)).await?;
    }
    let top = (0..POINTS).fold(0, |top, k| if shares[k] > shares[top] { k } else { top });
    let around = [POINTS - 1, 0, 1].map(|k| shares[(top + k) % POINTS]);
    let stands_out = shares.iter().any(|&share| share < shares[top] / 4.0);
    let peak = peak_through(around, above(top), step_ghz).filter(|_| stands_out);
    Ok(peak.map(|peak| wrap(peak.detuning_ghz, controls.fsr_ghz)))
}

/// With the test tone, corrects each live ring until a look finds it within `tolerance_ghz`.
pub async fn centre(rig: &mut Rig, controls: &mut Controls, tolerance_ghz: f64) -> Result {
    const MOST_LOOKS: usize = 6;
    rig.play(controls.fsr_ghz, &rig.test_tones(1)).await?;
    'rings: for ring in rig.in_order(controls.live_rings()) {
        for _ in 0..MOST_LOOKS {
            rig.steer_to(controls, ring).await?;
            let found = match search_near(rig, controls, 0.0).await? {
                Some(peak) => Some(peak.detuning_ghz),
                None => search_wide(rig, controls).await?,
            };
            let Some(detuning_ghz) = found else {
                reject!(
                    "ring {} no longer makes sidebands: a dead RF path or a dead ring. Check the RF \
                     cable and amplifier; `synfab calibrate tuning` works around a dead ring",
                    ring + 1
                );
            };
            controls.correct(ring, detuning_ghz);
            if detuning_ghz.abs() < tolerance_ghz {
                continue 'rings;
            }
        }
        reject!(
            "ring {} does not settle on its channel: check its heater's wiring, and that the \
             chip's temperature is steady",
            ring + 1
        );
    }
    Ok(())
}

pub async fn calibrate(
    rig: &mut Rig,
    mut controls: Controls,
    linewidth_ghz: f64,
) -> Result<Resonances> {
    rig.expect(NEAR_SWEEPS * controls.live_rings().len());
    centre(rig, &mut controls, linewidth_ghz / 8.0).await?;
    Ok(controls.into())
}

impl From<Controls> for Resonances {
    fn from(controls: Controls) -> Self {
        Self {
            centre_value_ghz: controls.ring_values(),
        }
    }
}

/// Whether the drive makes sidebands strong enough to mark the resonance.
pub fn can_track(model: &Parameters) -> bool {
    let lines = model.ring.sidebands(&model.drive, 0.0);
    let converted = [-3, -2, -1, 1, 2, 3].map(|step| lines.power(step));
    converted.iter().sum::<f64>() > 10.0 * LEAST_SHARE
}

/// Corrects `ring` under the drive that is playing, which `model` describes, and changes no
/// switch and no tone. Returns how far off it was, or `None` if its spectrum is not the model's
/// at any detuning.
pub async fn track(
    rig: &mut Rig,
    controls: &mut Controls,
    ring: usize,
    model: &Parameters,
) -> Result<Option<f64>> {
    const MOST_LOOKS: usize = 3;
    rig.look_at(ring).await?;
    let mut moved_ghz = 0.0;
    for _ in 0..MOST_LOOKS {
        let mut combs = Vec::new();
        for side in [-0.4, 0.4] {
            combs.push(rig.comb(controls, 0, side * model.ring.kappa_ghz).await?);
        }
        let Some(detuning_ghz) = best_detuning(&combs, model, controls.fsr_ghz) else {
            return Ok(None);
        };
        moved_ghz += detuning_ghz;
        let element = rig.chip.switches() + ring;
        let before_ghz = controls.map.centre_value[element];
        controls.correct(ring, detuning_ghz);
        let states = rig.states().to_vec();
        rig.program(controls, &states).await?;
        // The heater's rate is known to a few percent, so a long step needs another look.
        if (controls.map.centre_value[element] - before_ghz).abs() < model.ring.kappa_ghz / 10.0 {
            break;
        }
    }
    Ok(Some(moved_ghz))
}

fn best_detuning(combs: &[(Comb, f64)], model: &Parameters, fsr_ghz: f64) -> Option<f64> {
    const STEPS: std::ops::RangeInclusive<i32> = -4..=4;
    // Shares of the light need no reference, and amplitudes keep the floor from counting.
    let misfit = |detuning_ghz: f64| -> f64 {
        let of_comb = |(comb, above_ghz): &(Comb, f64)| -> f64 {
            let lines = model.ring.sidebands(&model.drive, detuning_ghz + above_ghz);
            let total: f64 = (-12..=12).map(|step| lines.power(step)).sum();
            let gap = |step| comb.share(step).sqrt() - (lines.power(step) / total).sqrt();
            STEPS.map(|step| gap(step).powi(2)).sum()
        };
        combs.iter().map(of_comb).sum()
    };
    let (mut best, mut reach) = (0.0, fsr_ghz / 4.0);
    for _ in 0..3 {
        let trials = (-20..=20).map(|k| best + reach * f64::from(k) / 20.0);
        (best, _) = trials
            .map(|at| (at, misfit(at)))
            .min_by(|a, b| a.1.total_cmp(&b.1))?;
        reach /= 15.0;
    }
    let converted: f64 = combs.iter().map(|(comb, _)| 1.0 - comb.share(0)).sum();
    (converted > 2.0 * LEAST_SHARE && misfit(best) < 0.05 * converted).then_some(best)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::Level;
    use synfab_model::ring::{Drive, Ring};

    #[test]
    fn weak_sidebands_give_the_resonance_and_its_width() {
        let drive = Drive {
            j_ghz: [0.03, 0.0, 0.0],
            ..Drive::OFF
        };
        let shares =
            [-0.6, 0.0, 0.6].map(|above| 2.0 * Ring::PAPER.sidebands(&drive, 0.3 + above).power(1));
        let peak = peak_through(shares, 0.0, 0.6).unwrap();
        assert!((peak.detuning_ghz - 0.3).abs() < 0.005);
        assert!((peak.linewidth_ghz - 1.26).abs() < 0.02);
        assert!(peak_through([1e-5, 2e-5, 1e-5], 0.0, 0.6).is_none());
    }

    #[test]
    fn tracking_finds_the_detuning_and_refuses_another_drive() {
        let combs = |drive: &Drive| {
            [-0.5, 0.5].map(|above| {
                let lines = Ring::PAPER.sidebands(drive, above - 0.8);
                let level = |channel| Level {
                    channel,
                    power: 0.1 * lines.power(channel),
                    upper_bound: false,
                };
                let comb = Comb {
                    levels: (-4..12).map(level).collect(),
                    output_mw: None,
                };
                (comb, above)
            })
        };
        let model = Parameters {
            drive: Drive::THROUGH_AND_STEP,
            ring: Ring::PAPER,
            offset_ghz: 0.0,
            modal_detuning_ghz: 0.0,
        };
        let found = best_detuning(&combs(&model.drive), &model, 10.0).unwrap();
        assert!((found + 0.8).abs() < 0.005);
        assert_eq!(best_detuning(&combs(&Drive::OFF), &model, 10.0), None);
        assert_eq!(best_detuning(&combs(&Drive::PAPER), &model, 10.0), None);
    }
}
