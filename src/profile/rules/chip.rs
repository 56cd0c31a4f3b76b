//! What the description of the chip must satisfy.

use synfab_model::chip::Heater;

use super::{Checked, require, within};
use crate::profile::Profile;
use crate::profile::chip::heater_keys;

/// Every other rule may count on the chip being one that can be described.
pub fn shape(profile: &Profile) -> Checked {
    let (ports, rings) = (profile.ports(), &profile.rings);
    if profile.has_fabric() {
        let cause = format!("a fabric has 2, 4, 8 or 16 ports, not {ports}");
        require([2, 4, 8, 16].contains(&ports), "ports", cause)?;
        let stages = profile.benes().map_or(0, |benes| benes.stages());
        within("rings.after_stage", rings.after_stage, 1..=stages)?;
    } else {
        for (key, given) in [
            ("ports", profile.ports.is_some()),
            ("rings.after_stage", rings.after_stage.is_some()),
            ("rings.waveguides", rings.waveguides.is_some()),
        ] {
            require(!given, key, "this is for `layout: fabric` only")?;
        }
    }
    let listed = rings.waveguides.as_deref().unwrap_or_default();
    for (k, &waveguide) in listed.iter().enumerate() {
        let place = format!("rings.waveguides.{k}");
        within(&place, waveguide, 1..=ports)?;
        // `wiring.ring_heaters` follows this order, so it must not be in doubt.
        let rises = k == 0 || listed[k - 1] < waveguide;
        require(rises, place, "list each waveguide once, in rising order")?;
    }
    for (key, list) in [
        ("without_heater", &rings.without_heater),
        ("without_rf", &rings.without_rf),
    ] {
        for (k, &ring) in list.iter().enumerate() {
            let place = format!("rings.{key}.{k}");
            is_a_ring(profile, &place, ring)?;
            let cause = format!("ring {ring} is listed twice");
            require(!list[..k].contains(&ring), place, cause)?;
        }
    }
    Ok(())
}

pub fn is_a_ring(profile: &Profile, place: &str, ring: usize) -> Checked {
    within(place, ring, 1..=profile.ports())?;
    let cause = format!("waveguide {ring} has no ring: see `rings.waveguides`");
    require(profile.ring_numbers().contains(&ring), place, cause)
}

pub fn heater_limits(profile: &Profile) -> Checked {
    let heaters = profile.describe().heaters;
    for (key, limit) in &profile.heater_limits {
        let place = format!("heater_limits.{key}");
        let applies = |heater: &&Heater| heater_keys(heater.part).contains(key);
        let cause = format!(
            "this chip has no heater called {}; write `mzis`, `rings`, or one such as `mzi-7` or \
             `ring-3`",
            crate::text::quote(key)
        );
        require(heaters.iter().any(|it| applies(&it)), &place, cause)?;
        within(format!("{place}.heater_mw"), limit.heater_mw, 0.1..=1e4)?;
        let least_ohm = limit.heater_least_ohm;
        within(format!("{place}.heater_least_ohm"), least_ohm, 1.0..=1e5)?;
        within(
            format!("{place}.heater_most_ohm"),
            limit.heater_most_ohm,
            1.0..=1e5,
        )?;
    }
    for heater in heaters {
        if let Some(current) = heater.by_current {
            let name = profile.describe().name(heater.part);
            let cause = format!(
                "for {name} this is under `heater_least_ohm`, {}",
                heater.least_ohm
            );
            require(
                current.most_ohm >= heater.least_ohm,
                "limits.heater_most_ohm",
                cause,
            )?;
            let cause = format!(
                "the current of {name} would be under four times its driver's error of {} mA",
                current.error_ma
            );
            require(
                heater.level_v(heater.limit_mw) >= 3.0 * heater.error_v(),
                "limits.heater_mw",
                cause,
            )?;
        }
        let keys = heater_keys(heater.part);
        if let Some(key) = keys
            .iter()
            .find(|&it| profile.heater_limits.contains_key(it))
        {
            require(
                heater.limit_mw / 1e3 * heater.least_ohm >= 0.1 * 0.1,
                format!("heater_limits.{key}"),
                "this power at this resistance is under 0.1 V",
            )?;
        }
    }
    Ok(())
}
