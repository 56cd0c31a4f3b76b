//! What the `routing` section must satisfy.

use synfab_model::benes::Benes;

use super::{Checked, require, within};
use crate::operation::routed_ports;
use crate::profile::Profile;

const MOST_DETUNINGS: usize = 6;

pub fn check(profile: &Profile) -> Checked {
    let routing = &profile.routing;
    within("routing.threshold_db", routing.threshold_db, -100.0..=0.0)?;
    within("routing.max_conversions", routing.max_conversions, 0..=1000)?;
    let least_db = routing.min_signal_to_crosstalk_db;
    within(
        "routing.min_signal_to_crosstalk_db",
        least_db,
        -100.0..=100.0,
    )?;

    let (detunings_ghz, most_ghz) = (&routing.detunings_ghz, 0.4 * profile.grid.fsr_ghz);
    let too_many = format!("list at most {MOST_DETUNINGS}");
    require(
        detunings_ghz.len() <= MOST_DETUNINGS,
        "routing.detunings_ghz",
        too_many,
    )?;
    for (k, &ghz) in detunings_ghz.iter().enumerate() {
        let place = format!("routing.detunings_ghz.{k}");
        require(
            profile.has_fabric(),
            &place,
            "a single ring is routed on resonance",
        )?;
        within(&place, ghz, -most_ghz..=most_ghz)?;
        require(ghz.abs() >= 1e-3, &place, "resonance is always a position")?;
        require(
            !detunings_ghz[..k].contains(&ghz),
            &place,
            format!("{ghz} is listed twice"),
        )?;
    }

    let ports = routed_ports(profile.describe().fabric.map(|it| it.benes.ports()));
    let stages = Benes::new(ports).map_or(1, |benes| benes.stages());
    for (k, closed) in routing.unavailable.iter().enumerate() {
        let place = |key: &str| format!("routing.unavailable.{k}.{key}");
        within(place("stage"), closed.stage + 1, 1..=stages)?;
        within(place("waveguide"), closed.waveguide + 1, 1..=ports)?;
        for channel in &closed.channels {
            within(place("channels"), channel + 1, 1..=profile.grid.channels)?;
        }
    }
    Ok(())
}
