//! What two transfers lose when one drive must serve both.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use serde::Serialize;
use synfab_model::metrics::pairs_at;
use synfab_model::ring::{Drive, square};
use synfab_model::units::to_db;

use super::findings::Analysis;
use super::max_min::{Found, Search, Step};
use super::settings::Settings;
use super::table::{Column, Table, row};
use crate::failure::{Failure, Outcome};
use crate::plot::{HeatMap, Lines, Series};

const THRESHOLDS_DB: [f64; 3] = [-10.0, -6.0, -4.0];
/// The pairs grow as the fourth power of the channels.
const MOST_CHANNELS: usize = 16;

/// The one of the equivalent forms of `steps` that is searched, and whether it runs backwards.
///
/// Mirroring a transfer in the band and reversing it leaves its power the same under every drive.
/// Reversing all transfers at once leaves their powers the same if the phases change sign.
fn canonical(steps: &[Step], channels: usize) -> (Vec<Step>, bool) {
    let form = |backwards: bool| {
        let each = steps.iter().map(|&(n, m)| {
            let (n, m) = if backwards { (m, n) } else { (n, m) };
            (n, m).min((channels - 1 - m, channels - 1 - n))
        });
        (Vec::from_iter(each.collect::<BTreeSet<_>>()), backwards)
    };
    form(false).min(form(true))
}

/// The best drive for each set of transfers.
fn solve(analysis: &Analysis, name: &str, search: Search, sets: &[Vec<Step>]) -> Vec<Found> {
    let forms: Vec<_> = sets
        .iter()
        .map(|set| canonical(set, search.channels))
        .collect();
    let distinct: BTreeSet<_> = forms.iter().map(|form| &form.0).collect();
    let bar = analysis.progress.step(name, distinct.len());
    let solved = distinct.into_par_iter().map(|set| (set, search.best(set)));
    let solved: BTreeMap<_, _> = solved.inspect(|_| bar.inc(1)).collect();
    let found = |(set, backwards): &(Vec<Step>, bool)| {
        let mut found = solved[set];
        if *backwards {
            found.drive.phase_rad = found.drive.phase_rad.map(|phase| 0.0 - phase);
        }
        found
    };
    forms.iter().map(found).collect()
}

/// A line of the CSV file: two transfers, and the drive that serves both best.
#[derive(Serialize)]
struct Pair {
    first_input: usize,
    first_output: usize,
    second_input: usize,
    second_output: usize,
    first_alone_db: f64,
    second_alone_db: f64,
    shared_db: f64,
    j1_ghz: f64,
    j2_ghz: f64,
    j3_ghz: f64,
    phase2_rad: f64,
    phase3_rad: f64,
}

impl Pair {
    fn new(steps: &[Step], alone: &[Vec<f64>], shared: Found) -> Self {
        let (first, second) = (steps[0], steps[1]);
        let Drive { j_ghz, phase_rad } = shared.drive;
        Self {
            first_input: first.1 + 1,
            first_output: first.0 + 1,
            second_input: second.1 + 1,
            second_output: second.0 + 1,
            first_alone_db: to_db(alone[first.0][first.1]),
            second_alone_db: to_db(alone[second.0][second.1]),
            shared_db: to_db(shared.power),
            j1_ghz: j_ghz[0],
            j2_ghz: j_ghz[1],
            j3_ghz: j_ghz[2],
            phase2_rad: phase_rad[1],
            phase3_rad: phase_rad[2],
        }
    }

    fn alone_db(&self) -> f64 {
        self.first_alone_db.min(self.second_alone_db)
    }
}

pub fn check(settings: &Settings) -> Outcome {
    if !settings.device.modelled {
        return Err(Failure::bad_input(
            "shared-rf tries other drives, which a matrix cannot predict; give --run, or in its \
             place the --kappa-ghz, --eta and --loss-db that `synfab fit` finds",
        ));
    }
    match settings.ring_channels() {
        ..=MOST_CHANNELS => Ok(()),
        channels => Err(Failure::bad_input(format!(
            "shared-rf takes at most {MOST_CHANNELS} channels, not {channels}"
        ))),
    }
}

pub fn study(analysis: &mut Analysis) -> Outcome {
    let settings = analysis.settings;
    let channels = settings.ring_channels();
    let search = Search {
        ring: settings.device.ring,
        modes: settings.modes(),
        channels,
        starts: settings.starts,
    };
    analysis.note(settings.device.describe_model());
    let steps: Vec<_> = (1..channels).flat_map(|l| pairs_at(channels, l)).collect();
    let singles: Vec<_> = steps.iter().map(|&step| vec![step]).collect();
    let alone = solve(analysis, "transfers alone", search, &singles);
    let alone: BTreeMap<_, _> = steps.iter().copied().zip(alone).collect();
    let alone = square(channels, |n, m| {
        alone.get(&(n, m)).map_or(f64::NAN, |found| found.power)
    });
    analysis.state("transfers", steps.len());
    analysis.draw(HeatMap::powers("Each transfer under its own best drive", &alone).svg());
    let rows = steps
        .iter()
        .map(|&(n, m)| row![m + 1, n + 1, to_db(alone[n][m])]);
    let columns = [
        Column::plain("input_channel", "Input"),
        Column::plain("output_channel", "Output"),
        Column::db("power_db", "Power, dB"),
    ];
    analysis.tabulate(Table::new(
        "alone",
        "Transfers optimised alone",
        columns,
        rows,
    ));

    let thresholds = settings.with_own_threshold(THRESHOLDS_DB);
    let feasible = |&&(n, m): &&Step| to_db(alone[n][m]) >= thresholds[0];
    let feasible: Vec<_> = steps.iter().filter(feasible).collect();
    let sets: Vec<_> = (0..feasible.len())
        .flat_map(|a| (a + 1..feasible.len()).map(move |b| (a, b)))
        .map(|(a, b)| vec![*feasible[a], *feasible[b]])
        .collect();
    let shared = solve(analysis, "transfers in pairs", search, &sets);
    let pairs = sets.iter().zip(shared);
    let pairs: Vec<_> = pairs
        .map(|(set, found)| Pair::new(set, &alone, found))
        .collect();
    pairs.iter().try_for_each(|pair| analysis.record(pair))?;
    analysis.draw(scatter(&pairs, settings.threshold_db).svg());
    compatibility(analysis, &pairs, &thresholds);
    analysis.note(format!(
        "Each search takes {} starts over three tones within the paper's bounds. A pair is \
         incompatible when no drive was found for it, which does not prove that none exists.",
        search.starts
    ));
    Ok(())
}

fn scatter(pairs: &[Pair], threshold_db: f64) -> Lines {
    let hundredths = |db: f64| (100.0 * db).round() as i32;
    let points = pairs
        .iter()
        .map(|p| [p.alone_db(), p.shared_db].map(hundredths));
    let points: BTreeSet<_> = points.collect();
    let points = || {
        points
            .iter()
            .map(|at| at.map(|value| f64::from(value) / 100.0))
    };
    let ends = [points().next(), points().next_back()]
        .into_iter()
        .flatten();
    Lines::new(
        "Pairs of transfers",
        "The weaker, optimised alone, dB",
        "The weaker, sharing a drive, dB",
    )
    .with(Series::line("A pair", points().map(|[x, y]| (x, y))).dots())
    .with(Series::line("No loss by sharing", ends.map(|[x, _]| (x, x))).dashed())
    .level(threshold_db)
}

fn compatibility(analysis: &mut Analysis, pairs: &[Pair], thresholds_db: &[f64]) {
    let mut rows = Vec::new();
    for &threshold_db in thresholds_db {
        let feasible = || pairs.iter().filter(|pair| pair.alone_db() >= threshold_db);
        let incompatible = feasible()
            .filter(|pair| pair.shared_db < threshold_db)
            .count();
        let share = incompatible as f64 / feasible().count() as f64;
        rows.push(row![threshold_db, feasible().count(), incompatible, share]);
    }
    let table = Table::new(
        "compatibility",
        "Pairs that one drive cannot serve",
        [
            Column::plain("threshold_db", "Threshold, dB"),
            Column::plain("feasible_pairs", "Feasible alone"),
            Column::plain("incompatible_pairs", "Incompatible"),
            Column::percent("incompatible_share", "Incompatible, %"),
        ],
        rows,
    );
    analysis.show(
        table.bars_of(&table.title, "Incompatible, %", 3..4).svg(),
        table,
    );
}

#[cfg(test)]
mod tests {
    use synfab_model::ring::Ring;

    use super::*;

    #[test]
    fn equivalent_transfers_deliver_the_same_power() {
        let transfer = |sign: f64| {
            let drive = Drive {
                j_ghz: [0.6, 0.4, 0.3],
                phase_rad: [0.0, 0.7 * sign, -2.0 * sign],
            };
            Ring::PAPER
                .scattering(&drive, 0.0, 16)
                .unwrap()
                .transfer(8, 1.0)
        };
        let (forwards, backwards) = (transfer(1.0), transfer(-1.0));
        let weakest = |transfer: &[Vec<f64>], set: &[Step]| {
            set.iter().map(|&(n, m)| transfer[n][m]).fold(1.0, f64::min)
        };
        let steps: Vec<_> = (1..8).flat_map(|l| pairs_at(8, l)).collect();
        for set in steps
            .iter()
            .flat_map(|&a| steps.iter().map(move |&b| [a, b]))
        {
            let (form, reversed) = canonical(&set, 8);
            let searched = weakest(if reversed { &backwards } else { &forwards }, &form);
            assert!(
                (searched - weakest(&forwards, &set)).abs() < 1e-12,
                "{set:?}"
            );
        }
    }
}
