//! Finds each ring's resonance anywhere in the FSR, and how far its heater moves it.

use serde::{Deserialize, Serialize};
use synfab_model::metrics::median;
use synfab_model::units::{to_db, wrap};

use crate::controls::{Controls, ThermalMap};
use crate::error::{Result, listed, reject};
use crate::resonances::{NEAR_SWEEPS, WIDE_SWEEPS, search_near, search_wide};
use crate::rig::Rig;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tuning {
    pub map: ThermalMap,
    pub dead_rings: Vec<usize>,
    /// Rough, and widened by the test tone.
    pub linewidth_ghz: f64,
}

pub async fn calibrate(rig: &mut Rig, controls: Controls) -> Result<Tuning> {
    let chip = rig.chip.clone();
    rig.expect((chip.rings() + 1) * WIDE_SWEEPS + NEAR_SWEEPS);
    let rings = rig.in_order(0..chip.rings());
    rig.rf_off().await?;
    rig.steer_to(&controls, rings[0]).await?;
    rig.reference(&controls).await?;
    rig.play(controls.fsr_ghz, &rig.test_tones(1)).await?;

    let mut found = vec![None; chip.rings()];
    let mut last_live = None;
    for ring in rings {
        rig.steer_to(&controls, ring).await?;
        found[ring] = search_wide(rig, &controls).await?;
        last_live = found[ring]
            .map(|detuning_ghz| (ring, detuning_ghz))
            .or(last_live);
    }
    let silent = |rings: &[usize]| rings.iter().all(|&ring| found[ring].is_none());
    let dead_paths: Vec<_> = (chip.groups.iter())
        .filter(|group| silent(&group.rings) && (group.rings.len() > 1 || last_live.is_none()))
        .map(|group| {
            format!(
                "AWG channel {} (ring {})",
                group.awg_channel,
                listed(&group.rings)
            )
        })
        .collect();
    let Some((sample, detuning_ghz)) = last_live.filter(|_| dead_paths.is_empty()) else {
        reject!(
            "dead RF path: the test tone makes no sidebands on {}. Check the cable, the amplifier, \
             `rf.test_tone_v` and `grid.fsr_ghz`",
            dead_paths.join(", or on ")
        );
    };

    rig.steer_to(&controls, sample).await?;
    let Some(peak) = search_near(rig, &controls, -detuning_ghz).await? else {
        reject!("the sidebands of ring {} have no steady peak", sample + 1);
    };
    let slope = match chip.heaters {
        0 => 0.0,
        _ => heater_slope(rig, &controls, sample, peak.detuning_ghz).await?,
    };
    found[sample] = Some(peak.detuning_ghz);

    let dead_rings: Vec<_> = (0..chip.rings())
        .filter(|&ring| found[ring].is_none())
        .collect();
    let mut tuned = controls.clone();
    for (ring, found) in found.into_iter().enumerate() {
        let element = chip.switches() + ring;
        if let Some(detuning_ghz) = found {
            if chip.heaters > 0 {
                tuned.map.slope_per_mw[element][element] = slope;
                tuned.map.held[element] = false;
            }
            tuned.correct(ring, detuning_ghz);
        } else if let Some(detuning_ghz) = passive_resonance(rig, &controls, ring).await? {
            // A third of an FSR from the channels, and from where the fabric is surveyed.
            let away = wrap(controls.fsr_ghz / 3.0 - detuning_ghz, controls.fsr_ghz);
            let power = tuned.map.centre_mw[element] + away / slope;
            tuned.map.centre_mw[element] = power.clamp(0.0, controls.heaters.most_mw(element));
        }
    }
    Ok(Tuning {
        map: tuned.map,
        dead_rings,
        linewidth_ghz: peak.linewidth_ghz,
    })
}

/// GHz of detuning per mW, from one small step. The rings' heaters are taken to be alike until
/// the crosstalk is measured.
async fn heater_slope(
    rig: &mut Rig,
    controls: &Controls,
    ring: usize,
    before_ghz: f64,
) -> Result<f64> {
    let element = controls.chip.switches() + ring;
    let step_mw = controls.heaters.common_mw() / 8.0;
    let mut warmer = controls.clone();
    warmer.map.centre_mw[element] += step_mw;
    rig.steer_to(&warmer, ring).await?;
    let after_ghz = search_wide(rig, &warmer).await?;
    let moved_ghz = wrap(
        after_ghz.unwrap_or(before_ghz) - before_ghz,
        controls.fsr_ghz,
    );
    if moved_ghz.abs() < controls.fsr_ghz / 25.0 {
        reject!(
            "{step_mw:.0} mW in {} moves it by {moved_ghz:.2} GHz, too little to reach the grid: \
             check `wiring.ring_heaters`",
            controls.chip.heater_name(element)
        );
    }
    Ok(moved_ghz / step_mw)
}

/// The detuning of a ring that makes no sidebands but still resonates, from its shallow dip.
async fn passive_resonance(rig: &mut Rig, controls: &Controls, ring: usize) -> Result<Option<f64>> {
    const POINTS: usize = 24;
    rig.steer_to(controls, ring).await?;
    let output = rig.setting().output.unwrap_or(0);
    let mut scan = Vec::new();
    for point in 0..POINTS {
        let above_ghz = controls.fsr_ghz * (point as f64 / POINTS as f64 - 0.5);
        rig.shine_at(controls.dial_ghz(0) + above_ghz).await?;
        scan.push((above_ghz, to_db(rig.read_outputs().await?[output])));
    }
    let usual_db = median(scan.iter().map(|point| point.1));
    let deepest = scan.into_iter().min_by(|a, b| a.1.total_cmp(&b.1));
    Ok(deepest
        .filter(|dip| dip.1 < usual_db - 0.08)
        .map(|dip| -dip.0))
}
