//! Whether the outputs are as they were set, and which heater is at fault if not.

use synfab_model::units::Volts;

use super::limits::Reading;
use super::outputs::Outputs;
use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::roles::Trip;

/// An output of this many tolerances is plainly not that of a DAC that has restarted.
const WITNESS_TOLERANCES: f64 = 5.0;

pub fn volts_of(readings: &[Reading]) -> Vec<Volts> {
    readings.iter().map(|(volts, _)| *volts).collect()
}

pub fn highest(heaters: Vec<usize>, score: impl Fn(usize) -> f64) -> Option<usize> {
    let heaters = heaters.into_iter();
    heaters.max_by(|&a, &b| score(a).total_cmp(&score(b)))
}

pub fn reads_zero(outputs: &Outputs, heater: usize, (volts, current): Reading) -> bool {
    let Outputs { limits, spec, .. } = outputs;
    let tolerance = Volts(limits.tolerance_v(heater));
    let tolerance_ma = limits.current(heater, tolerance).0 + spec.current_error.0;
    volts.0.abs() <= tolerance.0 && current.0.abs() <= tolerance_ma
}

pub fn place(outputs: &Outputs, heater: usize) -> String {
    let (name, channel) = (outputs.limits.name(heater), outputs.channels[heater]);
    format!("{name} on DAC channel {}", channel + 1)
}

pub async fn read_back(outputs: &mut Outputs, link: &mut Link, heaters: &[usize]) -> Reply {
    let read = outputs.measure_volts(link, heaters).await?;
    let trip = outputs.dac.take_trip();
    if trip.is_none() && outputs.astray(heaters, &read).is_empty() {
        return Ok(());
    }
    let all = outputs.all();
    match outputs.spec.measures_slowly {
        true => find_faulty(outputs, link, heaters, trip).await,
        false => find_faulty(outputs, link, &all, trip).await,
    }
}

pub async fn find_faulty(
    outputs: &mut Outputs,
    link: &mut Link,
    heaters: &[usize],
    trip: Option<Trip>,
) -> Reply {
    let readings = outputs.measure(link, heaters).await?;
    judge(outputs, link, heaters, &readings, trip).await
}

/// Fails with the first of `heaters` whose reading is not what was set.
pub async fn judge(
    outputs: &mut Outputs,
    link: &mut Link,
    heaters: &[usize],
    readings: &[Reading],
    trip: Option<Trip>,
) -> Reply {
    let astray = outputs.astray(heaters, &volts_of(readings));
    let limited = |heater: usize, (volts, current): Reading| {
        // Near the limit, a low voltage tells a short from the error of the reading.
        let low = astray.contains(&heater) && volts < outputs.present()[heater];
        let slack_ma = f64::from(low) * 2.0 * outputs.spec.current_error.0;
        let guard = outputs.guards.get(heater);
        guard.is_some_and(|guard| current.0 >= 0.99 * guard.current.0 - slack_ma)
            && (low || !astray.contains(&heater))
    };
    let faulty: Vec<_> = (heaters.iter().zip(readings))
        .map(|(&heater, &reading)| (heater, reading, limited(heater, reading)))
        .filter(|(heater, _, limited)| *limited || astray.contains(heater))
        .collect();
    let Some(&(heater, (volts, current), limited)) = faulty.first() else {
        return Ok(());
    };
    // A restart also zeroes outputs, and is no heater's fault.
    let all = outputs.all();
    guard_stands(outputs, link, &all).await?;
    let trip = trip.max(outputs.dac.take_trip());
    let shorted = limited || trip == Some(Trip::OverCurrent);
    let (limits, hint) = (&outputs.limits, outputs.spec.read_back_hint);
    let set = limits.show_level(heater, outputs.present()[heater]);
    if !shorted && faulty.len() > 1 {
        let (channel, others) = (outputs.channels[heater] + 1, faulty.len() - 1);
        let what = format!("channel {channel}, like {others} more,");
        let seen = mismatch(&what, set, limits.show_level(heater, volts));
        return Err(match hint {
            "" => seen,
            hint => Fault::Unfit {
                cause: seen.to_string(),
                remedy: hint,
            },
        });
    }
    let (held, at_guard) = match limits.is_by_current() {
        true => (
            "current",
            "is open, or above limits.heater_most_ohm: it reached the voltage limit",
        ),
        false => ("voltage", "is shorted: it reached the current limit"),
    };
    let (how, hint) = match (shorted, trip) {
        (true, _) => (at_guard.to_owned(), ""),
        (false, Some(_)) => (format!("lost its {held}, and the DAC reported a trip"), ""),
        (false, None) => (
            format!("does not hold its {held}"),
            hint.trim_end_matches('.'),
        ),
    };
    let stop = if hint.is_empty() { "" } else { ". " };
    Err(Fault::Heater {
        heater,
        shorted,
        message: format!(
            "{} {how}; set to {set}, it reads {}{stop}{hint}",
            place(outputs, heater),
            limits.show(heater, (volts, current))
        ),
    })
}

/// Asks each box that has any of `heaters`.
pub async fn guard_stands(
    outputs: &mut Outputs,
    link: &mut Link,
    heaters: &[usize],
) -> Reply<bool> {
    let mut stands = true;
    for unit in outputs.dac.units() {
        let has = |heater: &usize| unit.contains(&outputs.channels[*heater]);
        if heaters.iter().any(has) {
            stands &= match outputs.guards.iter().find(|it| unit.contains(&it.channel)) {
                Some(&guard) => outputs.dac.guard_stands(link, guard).await?,
                None => false,
            };
        }
    }
    Ok(stands)
}

/// The one of `heaters` that would show a restart best, if any would.
pub fn witness(outputs: &Outputs, heaters: Vec<usize>) -> Option<usize> {
    let tolerances = |h: usize| outputs.present()[h].0 / outputs.limits.tolerance_v(h);
    highest(heaters, tolerances).filter(|&h| tolerances(h) >= WITNESS_TOLERANCES)
}

/// Fails if a DAC has restarted, at the cost of one short exchange with each. False if it
/// cannot tell.
pub async fn check_witness(outputs: &mut Outputs, link: &mut Link) -> Reply<bool> {
    let mut unbroken = true;
    for unit in outputs.dac.units() {
        let mut heaters = outputs.all();
        heaters.retain(|&h| unit.contains(&outputs.channels[h]));
        unbroken &= match witness(outputs, heaters.clone()) {
            Some(heater) => read_back(outputs, link, &[heater]).await.map(|()| true)?,
            None => guard_stands(outputs, link, &heaters).await?,
        };
    }
    Ok(unbroken)
}
