//! Which separations an ideal converter needs: tone sets, channel counts, use, and an oracle.

use synfab_model::ring::square;

use super::findings::Analysis;
use super::ideal::{self, BLOCKING, unrestricted, with_tones};
use super::statistics::Estimate;
use super::table::{Column, Format, Table, row};
use super::trials::{Samples, Trial};
use crate::failure::Outcome;
use crate::router::Converter;
use crate::traffic::Traffic;

const RANGES: [&[usize]; 3] = [&[1], &[1, 2], &[1, 2, 3]];
const PATTERNS: [&[usize]; 5] = [&[1], &[1, 2], &[1, 3], &[2, 3], &[1, 2, 3]];
/// The oracle's wider choice: every pair of separations up to this one.
const WIDEST_TONE: usize = 7;
const GAIN: &str = "Share of the unrestricted gain, %";

pub fn study(analysis: &mut Analysis) -> Outcome {
    let base = ideal::traffic(analysis.settings);
    analysis.describe(base, "output");
    tone_sets(analysis, base)?;
    channel_counts(analysis, base)?;
    separations_used(analysis, base)
}

/// No conversion, then `sets`, then unrestricted conversion.
fn between_the_bounds(traffic: Traffic, sets: &[&[usize]]) -> Vec<Trial> {
    let mut trials = vec![with_tones(traffic, &[])];
    trials.extend(sets.iter().map(|tones| with_tones(traffic, tones)));
    trials.push(unrestricted(traffic));
    trials
}

/// How much of the way `samples` goes from the first of `bounded` to the last.
fn share_of_gain(samples: &Samples, bounded: &[Samples]) -> Estimate {
    let (none, all) = (&bounded[0], &bounded[bounded.len() - 1]);
    Estimate::ratio(samples.gains_over(none).zip(all.gains_over(none)))
}

/// For each seed, whichever of `candidates` blocks least.
fn oracle(name: &str, candidates: &[Samples]) -> Option<Samples> {
    let best = |seed: usize| {
        let samples = candidates.iter().map(|samples| &samples.by_seed[seed]);
        samples.max_by_key(|sample| sample.established).cloned()
    };
    let seeds = 0..candidates.first()?.by_seed.len();
    Some(Samples {
        key: name.to_lowercase().replace([' ', '-'], "_"),
        name: name.to_owned(),
        by_seed: seeds.filter_map(best).collect(),
    })
}

fn tone_sets(analysis: &mut Analysis, base: Traffic) -> Outcome {
    let sets = analysis.evaluate("tone_sets", &between_the_bounds(base, &PATTERNS))?;
    let widest = WIDEST_TONE.min(base.channels - 1);
    let pairs = (2..=widest).flat_map(|high| (1..high).map(move |low| [low, high]));
    let pairs: Vec<_> = pairs.map(|tones| with_tones(base, &tones)).collect();
    let pairs = analysis.evaluate("tone_pairs", &pairs)?;
    let oracles = [
        oracle("Oracle 1-3", &sets[2..5]),
        oracle(&format!("Oracle 1-{widest}"), &pairs).filter(|_| widest > 3),
    ];
    for samples in &sets {
        analysis.state(&samples.key.replace("ideal", "tones"), samples.blocking());
    }
    let (restricted, all) = sets.split_at(sets.len() - 1);
    let shown = restricted.iter().chain(oracles.iter().flatten()).chain(all);
    let table = Table::new(
        "tone_sets",
        "Tone sets",
        [
            Column::plain("tones", "Tones"),
            Column::percent("blocking", BLOCKING),
            Column::percent("share_of_gain", GAIN),
        ],
        shown.map(|s| row![s.name.as_str(), s.blocking(), share_of_gain(s, &sets)]),
    );
    analysis.draw(table.bars_of("Blocking by tone set", BLOCKING, 1..2).svg());
    analysis.show(table.bars_of("Gain by tone set", GAIN, 2..3).svg(), table);
    analysis.note("An oracle takes, for each instance, the best two tones of its range.");
    Ok(())
}

fn channel_counts(analysis: &mut Analysis, base: Traffic) -> Outcome {
    let counts = std::collections::BTreeSet::from([4, 8, 16, base.channels]);
    let counts: Vec<_> = counts.into_iter().map(|count| count as f64).collect();
    let sweep = analysis.sweep("channel_counts", &counts, |count| {
        let channels = count as usize;
        between_the_bounds(Traffic { channels, ..base }, &RANGES)
    })?;
    let ranges = 1..=RANGES.len();
    for (count, point) in &sweep.0 {
        let share = share_of_gain(&point[RANGES.len()], point);
        analysis.state(&format!("gain_123_of_{count}_channels"), share);
    }
    let along = Column::plain("channels", "Channels");
    let series = sweep.0[0].1[ranges.clone()].iter();
    let series = series.map(|s| Column::percent(&s.key, format!("Tones {}", s.name)));
    let table = Table::new(
        "gain_by_channels",
        "Share of the unrestricted gain by channel count, %",
        std::iter::once(along.clone()).chain(series),
        sweep.0.iter().map(|(count, point)| {
            row![*count; point[ranges.clone()].iter().map(|s| share_of_gain(s, point))]
        }),
    );
    analysis.show(table.bars(GAIN).svg(), table);
    let title = "Blocking by channel count and tones, %";
    analysis.tabulate(sweep.blocking("blocking_by_channels", title, along));
    Ok(())
}

/// `trial` with slight losses, so that the router chooses among its fullest plans by the `power`
/// that a step delivers.
fn weighted(mut trial: Trial, power: impl Fn(usize) -> f64) -> Trial {
    let channels = trial.traffic.channels;
    for converter in &mut trial.case.converters {
        let tones = converter.tones.take().unwrap_or_default();
        let transfer = square(channels, |n, m| match n.abs_diff(m) {
            step if step == 0 || tones.contains(&step) => power(step),
            _ => 0.0,
        });
        *converter = Converter::with_transfer(converter.after_stage, None, transfer);
    }
    trial
}

/// The fewest conversions, and then the shortest steps.
fn moving_least(trial: Trial) -> Trial {
    let all_steps = trial.traffic.channels.pow(2) as f64;
    weighted(trial, |step| match step {
        0 => 1.0,
        _ => 0.75 - 0.25 * step as f64 / all_steps,
    })
}

/// The most that a fullest plan under tones 1+3 can use separation 3.
fn most_use_of_3(analysis: &mut Analysis, base: Traffic) -> Outcome<Estimate> {
    let favour = |step| if step == 3 { 1.0 } else { 0.5 };
    let trial = weighted(with_tones(base, &[1, 3]), favour);
    let routed = analysis.evaluate("most_use_of_3", &[trial])?;
    Ok(routed[0].share(|sample| sample.moved_by(3..=3)))
}

fn separations_used(analysis: &mut Analysis, base: Traffic) -> Outcome {
    let trials = between_the_bounds(base, &PATTERNS).into_iter().skip(1);
    let trials: Vec<_> = trials.map(moving_least).collect();
    let used = analysis.evaluate("separations_used", &trials)?;
    let classes = [
        ("through", "Through", 0..=0),
        ("separation_1", "By 1", 1..=1),
        ("separation_2", "By 2", 2..=2),
        ("separation_3", "By 3", 3..=3),
        ("further", "Further", 4..=usize::MAX),
    ];
    let shares = |samples: &Samples| {
        let classes = classes.clone();
        classes.map(|(_, _, steps)| samples.share(|sample| sample.moved_by(steps.clone())))
    };
    for samples in used.iter().filter(|samples| samples.name == "1+3") {
        let [_, one, _, three, _] = shares(samples);
        analysis.state("tones_13_use_of_1", one);
        analysis.state("tones_13_use_of_3", three);
    }
    let series = classes
        .iter()
        .map(|class| Column::percent(class.0, class.1));
    let table = Table::new(
        "separations_used",
        "Use of each separation, %",
        std::iter::once(Column::plain("tones", "Tones")).chain(series),
        used.iter().map(|s| row![s.name.as_str(); shares(s)]),
    );
    analysis.show(table.bars("Established connections, %").svg(), table);
    let most = most_use_of_3(analysis, base)?;
    analysis.state("tones_13_most_use_of_3", most);
    analysis.note(format!(
        "Many plans establish the same number of connections. Use is counted in the one with the \
         fewest conversions, then the shortest steps; the paper does not say which it takes. \
         Under tones 1+3, equally full plans use separation 3 for up to {} % of the connections.",
        Format::Percent.text(&most.into())
    ));
    Ok(())
}
