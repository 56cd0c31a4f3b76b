//! What a profile must satisfy beyond its shape.

mod chip;
mod routing;

use std::fmt::Display;
use std::ops::RangeInclusive;

use synfab_drivers::{BadKey, Role, Word, check_instruments};
use synfab_model::units::Volts;

use super::Profile;
pub use chip::shape;

/// A rule that is broken at a place such as `limits.heater_mw`.
pub struct Broken {
    pub place: String,
    pub cause: String,
}

type Checked = Result<(), Broken>;

fn require(holds: bool, place: impl Display, cause: impl Display) -> Checked {
    holds.then_some(()).ok_or_else(|| Broken {
        place: place.to_string(),
        cause: cause.to_string(),
    })
}

/// Takes a value or an optional one.
fn within<T: PartialOrd + Display>(
    place: impl Display,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Checked {
    let Some(value) = value.into() else {
        return Ok(());
    };
    let cause = format!("{value} is not from {} to {}", range.start(), range.end());
    require(range.contains(&value), place, cause)
}

fn word(place: impl Display, text: &str) -> Checked {
    let word = Word::try_from(serde_json::Value::from(text));
    word.map(drop).or_else(|cause| require(false, place, cause))
}

pub fn check(profile: &Profile) -> Checked {
    let name = &profile.name;
    let printable = (1..=100).contains(&name.chars().count()) && !name.contains(char::is_control);
    require(printable, "name", "use one line of 1 to 100 characters")?;
    word("chip", &profile.chip)?;
    let grid = profile.grid;
    within(
        "grid.first_channel_ghz",
        grid.first_channel_ghz,
        176e3..=240e3,
    )?;
    within("grid.fsr_ghz", grid.fsr_ghz, 1.0..=45.0)?;
    within("grid.channels", grid.channels, 2..=32)?;
    within("ring_loss_db", profile.ring_loss_db, 0.0..=30.0)?;
    instruments(profile)?;
    wiring(profile)?;
    chip::heater_limits(profile)?;
    limits(profile)?;
    rf(profile)?;
    procedures(profile)
}

fn instruments(profile: &Profile) -> Checked {
    let all = &profile.instruments;
    require(
        all.iter().next().is_some(),
        "instruments",
        "name at least one",
    )?;
    let checked = check_instruments(all, &profile.wiring);
    checked.or_else(|BadKey { key, cause }| require(false, key, cause))
}

fn wiring(profile: &Profile) -> Checked {
    let (all, wiring, ports) = (&profile.instruments, &profile.wiring, profile.ports());
    let wired = |role| match all.get(role) {
        Some(it) if !it.is_manual() => ports,
        _ => 0,
    };
    let chip = profile.describe();
    let (mzis, heaters) = (chip.mzis().end, chip.heaters.len());
    let lists = [
        ("mzi_heaters", &wiring.mzi_heaters, mzis),
        ("ring_heaters", &wiring.ring_heaters, heaters - mzis),
        (
            "input_switch",
            &wiring.input_switch,
            wired(Role::InputSwitch),
        ),
        (
            "output_switch",
            &wiring.output_switch,
            wired(Role::OutputSwitch),
        ),
        (
            "meter",
            &wiring.meter,
            wired(Role::Meter).min(if wiring.meter_behind_switch { 1 } else { ports }),
        ),
    ];
    for (key, list, needed) in lists {
        // An instrument that is away, or gave way to a hand, may leave its list behind.
        let idle = match key.ends_with("heaters") {
            true => !all.has(Role::Heaters),
            false => needed == 0,
        };
        let cause = format!(
            "this chip and these instruments need {needed} entries in `{key}`, not {}",
            list.len()
        );
        require(idle || list.len() == needed, format!("wiring.{key}"), cause)?;
        let mut taken = match key {
            "ring_heaters" => wiring.mzi_heaters.clone(),
            _ => Vec::new(),
        };
        for (k, &number) in list.iter().enumerate() {
            let place = format!("wiring.{key}.{k}");
            require(number != 0, &place, "channels and ports count from 1")?;
            within(&place, number, 1..=256)?;
            require(
                !taken.contains(&number),
                &place,
                format!("{number} is wired twice"),
            )?;
            taken.push(number);
        }
    }
    require(
        !wiring.meter_behind_switch || wired(Role::OutputSwitch) > 0,
        "wiring.meter_behind_switch",
        "this needs an `output_switch` that is not manual",
    )?;
    within("wiring.tap_db", wiring.tap_db, 0.0..=40.0)
}

fn limits(profile: &Profile) -> Checked {
    let limits = profile.limits;
    within("limits.heater_mw", limits.heater_mw, 0.1..=1e4)?;
    within(
        "limits.heater_least_ohm",
        limits.heater_least_ohm,
        1.0..=1e5,
    )?;
    within("limits.heater_most_ohm", limits.heater_most_ohm, 1.0..=1e5)?;
    require(
        limits.heater_most_ohm.is_some() || profile.instruments.current_error_ma().is_none(),
        "limits",
        "heaters with `drive: current` need `heater_most_ohm`, their highest resistance when hot",
    )?;
    within(
        "limits.heaters_total_mw",
        limits.heaters_total_mw,
        0.1..=1e6,
    )?;
    // These least values keep a ramp to zero within a thousand steps and ten minutes.
    let each_mw = profile.describe().heaters.into_iter().map(|it| it.limit_mw);
    let most_mw = each_mw.fold(limits.heater_mw, f64::max);
    let (least_step, least_slew) = (most_mw / 1e3, most_mw / 600.0);
    within(
        "limits.heater_step_mw",
        limits.heater_step_mw,
        least_step..=1e4,
    )?;
    let slew = limits.heater_slew_mw_per_s;
    within("limits.heater_slew_mw_per_s", slew, least_slew..=1e12)?;
    require(
        limits.max_heater_volts() >= Volts(0.1),
        "limits.heater_mw",
        "at `heater_least_ohm` this is under 0.1 V",
    )?;
    within("limits.rf_peak_v", limits.rf_peak_v, 0.001..=10.0)?;
    within("limits.laser_dbm", limits.laser_dbm, -40.0..=30.0)?;
    within("laser_power_dbm", profile.laser_power_dbm, -40.0..=30.0)?;
    require(
        profile.laser_power_dbm <= limits.laser_dbm,
        "laser_power_dbm",
        format!("this is above limits.laser_dbm, {}", limits.laser_dbm),
    )
}

fn rf(profile: &Profile) -> Checked {
    let tone = |place: &str, volts: f64| {
        within(place, volts, 1e-4..=10.0)?;
        let most = profile.limits.rf_peak_v;
        let cause = format!("{volts} V is above limits.rf_peak_v, {most}");
        require(volts <= most, place, cause)
    };
    let mut channels = Vec::new();
    let mut channel = |place: String, channel: usize| {
        within(&place, channel, 1..=4)?;
        let is_cw = profile
            .instruments
            .get(Role::Awg)
            .is_some_and(|it| it.is_cw());
        require(
            !is_cw || channel == 1,
            &place,
            "CW generators feed one line, which is channel 1",
        )?;
        let cause = format!("AWG channel {channel} is wired twice");
        require(!channels.contains(&channel), place, cause)?;
        channels.push(channel);
        Ok(())
    };
    let mut driven = Vec::new();
    for (g, group) in profile.rf.groups.iter().enumerate() {
        channel(format!("rf.groups.{g}.awg_channel"), group.awg_channel)?;
        let place = format!("rf.groups.{g}.rings");
        require(!group.rings.is_empty(), &place, "a group needs a ring")?;
        for &ring in &group.rings {
            chip::is_a_ring(profile, &place, ring)?;
            let cause = format!("ring {ring} is also in `rings.without_rf`");
            require(!profile.rings.without_rf.contains(&ring), &place, cause)?;
            require(
                !driven.contains(&ring),
                &place,
                format!("ring {ring} is wired twice"),
            )?;
            driven.push(ring);
        }
    }
    for ring in profile.ring_numbers() {
        require(
            driven.contains(&ring) || profile.rings.without_rf.contains(&ring),
            "rf.groups",
            format!("ring {ring} is in no group, nor in `rings.without_rf`"),
        )?;
    }
    if let Some(probe) = profile.rf.probe {
        channel("rf.probe.awg_channel".to_owned(), probe.awg_channel)?;
        tone("rf.probe.tone_v", probe.tone_v)?;
    }
    tone("rf.test_tone_v", profile.rf.test_tone_v)
}

fn procedures(profile: &Profile) -> Checked {
    let timing = profile.timing;
    within("timing.settle_s", timing.settle_s, 0.0..=600.0)?;
    within(
        "timing.meter_averaging_s",
        timing.meter_averaging_s,
        1e-6..=10.0,
    )?;
    within("timing.retries", timing.retries, 0..=20)?;
    if let Some(drive) = profile.drive {
        for (j_ghz, phase_rad) in drive.j_ghz.into_iter().zip(drive.phase_rad) {
            within("drive.j_ghz", j_ghz, 0.0..=10.0)?;
            within("drive.phase_rad", phase_rad, -1e3..=1e3)?;
        }
    }
    routing::check(profile)?;
    let unheated = &profile.calibration.unheated_mzis;
    for (k, mzi) in unheated.iter().enumerate() {
        let place = format!("calibration.unheated_mzis.{k}");
        require(profile.has_fabric(), &place, "a single ring has no MZIs")?;
        within(&place, *mzi, 1..=profile.describe().mzis().end)?;
        let cause = format!("MZI {mzi} is listed twice");
        require(!unheated[..k].contains(mzi), &place, cause)?;
    }
    let calibration = &profile.calibration;
    let by_hand =
        (calibration.by_hand).check(&profile.describe().ring_waveguides(), profile.grid.fsr_ghz);
    for (table, checked) in [
        ("parameters", calibration.parameters.check()),
        ("by_hand", by_hand),
    ] {
        checked
            .or_else(|(key, cause)| require(false, format!("calibration.{table}.{key}"), cause))?;
    }
    if let Some(days) = profile.store.keep_routine_days {
        within("store.keep_routine_days", days, 0.01..=1e5)?;
    }
    let ages = calibration.max_age_h;
    [
        ("heaters", ages.heaters),
        ("mzis", ages.mzis),
        ("resonances", ages.resonances),
        ("rings", ages.rings),
        ("rf", ages.rf),
        ("smatrix", ages.smatrix),
    ]
    .into_iter()
    .try_for_each(|(key, hours)| within(format!("calibration.max_age_h.{key}"), hours, 0.0..=1e6))
}
