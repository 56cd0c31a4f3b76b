//! Ideal converters on a crossbar: blocking against unavailability and against load.

use super::findings::Analysis;
use super::settings::Settings;
use super::table::Column;
use super::trials::Trial;
use crate::failure::Outcome;
use crate::router::{Converter, Switches};
use crate::traffic::Traffic;

pub const BLOCKING: &str = "Blocking, %";

/// The crossbar studies close half of each output's channels.
pub fn traffic(settings: &Settings) -> Traffic {
    settings.traffic(8, 0.5)
}

/// A crossbar whose outputs bridge the separations in `tones`.
pub fn with_tones(traffic: Traffic, tones: &[usize]) -> Trial {
    let joined = |by| {
        let tones: Vec<_> = tones.iter().map(usize::to_string).collect();
        tones.join(by)
    };
    let within = tones.iter().copied().filter(|&l| l < traffic.channels);
    let converter = Converter::with_tones(0, None, within.collect());
    let trial = Trial::new(traffic, Switches::Crossbar, vec![converter]);
    match tones {
        [] => trial.named("ideal_none", "None"),
        _ => trial.named(format!("ideal_{}", joined("")), joined("+")),
    }
}

pub fn unrestricted(traffic: Traffic) -> Trial {
    let all: Vec<_> = (1..traffic.channels).collect();
    with_tones(traffic, &all).named("ideal_all", "All")
}

/// The four couplings of the paper's first figure.
pub fn couplings(traffic: Traffic) -> Vec<Trial> {
    let named = |tones, name| Trial {
        name: String::from(name),
        ..with_tones(traffic, tones)
    };
    vec![
        named(&[], "No conversion"),
        named(&[1], "Tone 1"),
        named(&[1, 2, 3], "Tones 1+2+3"),
        Trial {
            name: "Unrestricted".to_owned(),
            ..unrestricted(traffic)
        },
    ]
}

/// The paper's shares of unavailable channels and `base`'s own, as whole channels give them.
pub fn unavailabilities(base: Traffic) -> Vec<f64> {
    let count = |unavailability| {
        Traffic {
            unavailability,
            ..base
        }
        .unavailable_count()
    };
    let shares = [0.0, 0.25, 0.5, 0.625, 0.75, base.unavailability];
    as_shares(shares.map(count), base.channels)
}

/// The paper's eight loads and `base`'s own, as whole requests give them.
pub fn loads(base: Traffic) -> Vec<f64> {
    let shares = (1..=8).map(|eighths| f64::from(eighths) / 8.0);
    let counts = shares
        .chain([base.load])
        .map(|load| Traffic { load, ..base }.request_count());
    as_shares(
        counts.filter(|&count| count > 0),
        base.ports * base.channels,
    )
}

fn as_shares(counts: impl IntoIterator<Item = usize>, whole: usize) -> Vec<f64> {
    let distinct: std::collections::BTreeSet<_> = counts.into_iter().collect();
    let share = |count| count as f64 / whole as f64;
    distinct.into_iter().map(share).collect()
}

pub fn study(analysis: &mut Analysis) -> Outcome {
    let base = traffic(analysis.settings);
    analysis.describe(base, "output");

    let sweep = analysis.sweep(
        "unavailability",
        &unavailabilities(base),
        |unavailability| {
            couplings(Traffic {
                unavailability,
                ..base
            })
        },
    )?;
    let own_share = base.unavailable_count() as f64 / base.channels as f64;
    let at_base = sweep.0.iter().filter(|point| point.0 == own_share);
    for samples in at_base.flat_map(|point| &point.1) {
        analysis.state(&samples.key, samples.blocking());
    }
    let table = sweep.blocking(
        "blocking_by_unavailability",
        "Blocking against unavailability, %",
        Column::percent("unavailability", "Unavailable channels, %"),
    );
    analysis.show(table.lines(BLOCKING).svg(), table);

    let sweep = analysis.sweep("load", &loads(base), |load| {
        couplings(Traffic { load, ..base })
    })?;
    let along = Column::plain("load", "Load");
    let table = sweep.blocking("blocking_by_load", "Blocking against load, %", along);
    analysis.show(table.lines(BLOCKING).svg(), table);
    Ok(())
}
