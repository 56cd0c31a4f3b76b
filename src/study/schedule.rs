//! Scheduling when every connection may take any channel, so that conversion gains nothing.

use std::path::Path;

use serde::Serialize;

use super::colouring::{self, Pair, Slot, busiest_port, configurations};
use super::findings::Analysis;
use super::ideal;
use super::statistics::Estimate;
use super::table::{Column, Format, Table, row};
use crate::failure::Outcome;
use crate::plot::Bars;
use crate::text;
use crate::traffic::Traffic;

const MOST_REQUESTS: usize = 10_000;

/// Reads `input,output`. Channels are free here, so a `channel` column is passed over and an
/// input may have any number of requests.
pub fn read_pairs(file: &Path, ports: usize) -> Outcome<Vec<Pair>> {
    let contents = text::read(file)?;
    let table = text::Table::parse(file, &contents, &["input", "output"], &["channel"])?;
    if let Some(row) = table.rows().nth(MOST_REQUESTS) {
        return Err(row.error(format!("a schedule takes at most {MOST_REQUESTS} requests")));
    }
    let pair = |row: text::Row| Ok((row.index("input", ports)?, row.index("output", ports)?));
    table.rows().map(pair).collect()
}

pub fn study(analysis: &mut Analysis) -> Outcome {
    let settings = analysis.settings;
    let base = ideal::traffic(settings);
    analysis.note(
        "The bound is the busiest port's connections over the channels, rounded up. It holds with \
         or without conversion, and takes per-channel switches. Broadband switches join an input \
         to one output at a time, and need more configurations.",
    );
    match &settings.requests {
        Some(pairs) => of_requests(analysis, pairs, base.channels),
        None => of_traffic(analysis, base),
    }
}

#[derive(Serialize)]
struct Instance {
    seed: u64,
    ports: usize,
    channels: usize,
    requests: usize,
    busiest_port: usize,
    bound: usize,
    per_channel: usize,
    broadband: usize,
}

fn of_traffic(analysis: &mut Analysis, base: Traffic) -> Outcome {
    let Traffic {
        ports, channels, ..
    } = base;
    analysis.note(format!(
        "{ports} ports and {channels} channels, all available."
    ));
    let (mut rows, mut above_bound) = (Vec::new(), 0);
    for load in ideal::loads(base) {
        let instance = |seed| {
            let requests = Traffic { load, ..base }.requests(seed);
            let pairs: Vec<_> = requests.iter().map(|r| (r.input, r.output)).collect();
            Instance {
                seed,
                ports,
                channels,
                requests: pairs.len(),
                busiest_port: busiest_port(&pairs),
                bound: busiest_port(&pairs).div_ceil(channels),
                per_channel: configurations(&colouring::per_channel(&pairs, channels)),
                broadband: configurations(&colouring::broadband(&pairs, channels)),
            }
        };
        let instances: Vec<_> = analysis.settings.seeds.clone().map(instance).collect();
        let counts: [fn(&Instance) -> usize; 3] = [|i| i.bound, |i| i.per_channel, |i| i.broadband];
        let means = counts.map(|count| Estimate::of(instances.iter().map(|i| count(i) as f64)));
        rows.push(row![load; means]);
        above_bound += instances.iter().filter(|i| i.per_channel > i.bound).count();
        instances.iter().try_for_each(|i| analysis.record(i))?;
    }
    analysis.state("schedules_above_bound", above_bound);
    let table = Table::new(
        "configurations_by_load",
        "Configurations that serve all requests",
        [
            Column::plain("load", "Load"),
            Column::new("bound", "Bound", Format::Decimals(2)),
            Column::new("per_channel", "Per-channel", Format::Decimals(2)),
            Column::new("broadband", "Broadband", Format::Decimals(2)),
        ],
        rows,
    );
    analysis.show(table.bars("Configurations").svg(), table);
    Ok(())
}

fn of_requests(analysis: &mut Analysis, pairs: &[Pair], channels: usize) -> Outcome {
    let per_channel = colouring::per_channel(pairs, channels);
    let broadband = colouring::broadband(pairs, channels);
    let counts = Table::new(
        "configurations",
        "Configurations that serve all requests",
        [
            ("requests", "Requests"),
            ("channels", "Channels"),
            ("busiest_port", "Busiest port"),
            ("bound", "Bound"),
            ("per_channel", "Per-channel"),
            ("broadband", "Broadband"),
        ]
        .map(|(key, heading)| Column::plain(key, heading)),
        [row![
            pairs.len(),
            channels,
            busiest_port(pairs),
            busiest_port(pairs).div_ceil(channels),
            configurations(&per_channel),
            configurations(&broadband),
        ]],
    );
    analysis.tabulate(counts);
    analysis.draw(occupancy("Per-channel schedule", &per_channel).svg());
    analysis.draw(occupancy("Broadband schedule", &broadband).svg());
    let rows = pairs.iter().enumerate().map(|(k, &(input, output))| {
        let slots = [per_channel[k], broadband[k]].map(|s| [s.configuration, s.channel]);
        let from_zero = [k, input, output].into_iter().chain(slots.concat());
        from_zero.map(|index| (index + 1).into()).collect()
    });
    let columns = [
        ("request", "Request"),
        ("input", "Input"),
        ("output", "Output"),
        ("configuration", "Configuration"),
        ("channel", "Channel"),
        ("broadband_configuration", "Broadband configuration"),
        ("broadband_channel", "Broadband channel"),
    ];
    let columns = columns.map(|(key, heading)| Column::plain(key, heading));
    let table = Table::new("schedule", "The schedule", columns, rows);
    analysis.record_table(&table)?;
    analysis.tabulate(table);
    Ok(())
}

fn occupancy(title: &str, slots: &[Slot]) -> Bars {
    let mut carried = vec![0.0; configurations(slots)];
    for slot in slots {
        carried[slot.configuration] += 1.0;
    }
    Bars::new(title, "Configuration", "Connections", 1..=carried.len()).with("", carried)
}
