//! What the calibrations may know of a profile.

use serde_json::json;
use synfab_calibrations::{Chip, RfGroup};

use crate::bench::Target;
use crate::profile::Profile;

pub fn describe(profile: &Profile) -> Chip {
    let (wiring, limits) = (&profile.wiring, &profile.limits);
    let from_zero = |numbers: &[usize]| numbers.iter().map(|number| number - 1).collect();
    let group = |group: &crate::profile::RfGroup| RfGroup {
        awg_channel: group.awg_channel,
        rings: from_zero(&group.rings),
    };
    Chip {
        has_fabric: profile.has_fabric(),
        heaters: wiring.mzi_heaters.len() + wiring.ring_heaters.len(),
        unheated_mzis: from_zero(&profile.calibration.unheated_mzis),
        heater_limit_mw: limits.heater_mw,
        heaters_total_mw: limits.heaters_total_mw,
        heater_least_ohm: limits.heater_least_ohm,
        first_channel_ghz: profile.grid.first_channel_ghz,
        nominal_fsr_ghz: profile.grid.fsr_ghz,
        channels: profile.grid.channels,
        ring_loss_db: profile.ring_loss_db,
        tap_db: wiring.tap_db,
        groups: profile.rf.groups.iter().map(group).collect(),
        test_tone_v: profile.rf.test_tone_v,
        rf_peak_v: limits.rf_peak_v,
    }
}

/// Keeps real chips, and simulated ones of each seed and kind, apart in one store.
pub fn scope(target: &Target) -> String {
    let chip = &target.profile.chip;
    let simulated = target
        .simulated
        .as_ref()
        .map(|sim| json!([sim.seed, sim.options.ring_name()]));
    json!({ "chip": chip, "simulated": simulated, "served": target.profile.simulated }).to_string()
}
