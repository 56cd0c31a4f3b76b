//! Bar and cross for every MZI, to about a tenth of a radian: enough to steer light to each ring.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::survey::{PortGains, SWEEP_POINTS, survey, trial_leak_db, typical_slope};
use super::{PORTS, SWITCHES, Stuck, phases};
use crate::chip::mzi_name;
use crate::controls::{Controls, ThermalMap};
use crate::error::{Result, reject};
use crate::rig::Rig;

const SETTINGS: usize = 120;
/// Interference alone leaves about a quarter of the variance unexplained.
const MOST_UNEXPLAINED: f64 = 0.4;
const MOST_LEAK_DB: f64 = -8.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mzis {
    pub map: ThermalMap,
    pub stuck: Vec<Stuck>,
    pub unexplained: f64,
    /// With every switch at bar, and at cross.
    pub worst_leak_db: f64,
}

/// `controls` holds the heaters alone.
pub async fn calibrate(rig: &mut Rig, mut controls: Controls) -> Result<Mzis> {
    let heaters = controls.heaters.clone();
    let unheated = rig.chip.unheated_mzis.clone();
    rig.expect(SWEEP_POINTS * PORTS / 2 + (SETTINGS + 3) * PORTS);
    rig.rf_off().await?;
    rig.shine_at(controls.dial_ghz(0)).await?;
    let resting_mw = controls.map.centre_mw.clone();
    if !rig.bench.has_manual_switch() {
        PortGains::of(&survey(rig, &heaters, std::slice::from_ref(&resting_mw)).await?)?;
    }
    let slope = typical_slope(rig, &heaters, &resting_mw).await?;

    // A little over one turn of phase, so that every splitting is met.
    let span_mw = (1.1 * TAU / slope).min(heaters.common_mw());
    let heated = || (0..SWITCHES).filter(|switch| !unheated.contains(switch));
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut settings = vec![resting_mw; SETTINGS];
    for switch in heated() {
        controls.map.centre_mw[switch] = span_mw / 2.0;
        for powers in &mut settings {
            powers[switch] = random.random_range(0.0..span_mw);
        }
    }
    let readings = survey(rig, &heaters, &settings).await?;
    let gains = PortGains::of(&readings)?;
    let observations = gains.observations(&settings, &controls.map.centre_mw, &readings, |p| p);
    let found = phases::fit(&observations, slope, &unheated, &mut random);

    for switch in 0..SWITCHES {
        controls.map.centre_value[switch] = found.coefficients[(switch, 0)];
        controls.map.slope_per_mw[switch][switch] = found.coefficients[(switch, 1 + switch)];
        controls.map.held[switch] = false;
    }
    for stuck in &found.stuck {
        controls.map.held[stuck.switch] = true;
        controls.map.centre_mw[stuck.switch] = 0.0;
    }
    controls.stuck = found.stuck.clone();
    tracing::debug!(found.unexplained, "fitted the MZIs without interference");

    let leak = match found.unexplained < MOST_UNEXPLAINED {
        true => Some(trial_leak_db(rig, &controls).await?),
        false => None,
    };
    if let Some((_, worst_leak_db)) = leak.filter(|leak| leak.1 < MOST_LEAK_DB) {
        return Ok(Mzis {
            map: controls.map,
            stuck: found.stuck,
            unexplained: found.unexplained,
            worst_leak_db,
        });
    }
    if let Some((side, [a, b])) = phases::swapped_fibres(&observations, &found, slope, &mut random)
    {
        // The chip cannot tell an edge MZI's two fibres apart.
        let pair = |port: usize| format!("{} or {}", port / 2 * 2 + 1, port / 2 * 2 + 2);
        reject!(
            "swapped fibres: {side} {} is exchanged with {side} {}; check them, and `wiring` in the profile",
            pair(a),
            pair(b)
        );
    }
    let stuck: String = (found.stuck.iter())
        .map(|stuck| format!(" {} did not respond.", mzi_name(stuck.switch)))
        .collect();
    let seen = match leak {
        Some((input, leak_db)) => {
            format!("input {} leaks {leak_db:.1} dB once programmed", input + 1)
        }
        None => format!(
            "{:.0} % of their variance is unexplained",
            100.0 * found.unexplained
        ),
    };
    reject!(
        "the readings do not match a Benes network: {seen}.{stuck} Check `wiring.mzi_heaters`, \
         and that the fibres' coupling is steady"
    );
}
