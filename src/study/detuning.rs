//! The modelled ring away from resonance, with its drive held.

use serde::Serialize;
use synfab_model::metrics::{isolation_db, mean, width_above};
use synfab_model::ring::Transfer;
use synfab_model::units::to_db;

use super::findings::Analysis;
use super::plane::RingPlane;
use super::table::{Column, Format, Spread, Table, row};
use super::trials::Samples;
use crate::failure::Outcome;
use crate::router::Switches;

/// Points on each side of zero, out to two linewidths.
const STEPS: usize = 80;

struct Swept<'a> {
    plane: &'a RingPlane,
    transfers: Vec<Transfer>,
}

fn along() -> Column {
    Column::plain("detuning_ghz", "Detuning, GHz")
}

/// A line of the CSV file.
#[derive(Serialize)]
struct Line {
    configuration: &'static str,
    input_channel: usize,
    output_channel: usize,
    detuning_ghz: f64,
    power_db: f64,
}

pub fn record(
    analysis: &mut Analysis,
    key: &'static str,
    detuning_ghz: f64,
    transfer: &[Vec<f64>],
) -> Outcome {
    let channels = transfer.len();
    (0..channels * channels).try_for_each(|k| {
        let (m, n) = (k / channels, k % channels);
        analysis.record(Line {
            configuration: key,
            input_channel: m + 1,
            output_channel: n + 1,
            detuning_ghz,
            power_db: to_db(transfer[n][m]),
        })
    })
}

pub fn study(analysis: &mut Analysis, planes: &[RingPlane]) -> Outcome {
    let settings = analysis.settings;
    let step_ghz = 2.0 * settings.device.ring.kappa_ghz / STEPS as f64;
    let detunings = (0..=2 * STEPS).map(|k| (k as f64 - STEPS as f64) * step_ghz);
    let detunings: Vec<_> = detunings.collect();
    let mut swept = Vec::new();
    for (plane, drive) in planes
        .iter()
        .filter_map(|plane| Some((plane, plane.drive?)))
    {
        let transfers = detunings.iter().map(|&ghz| settings.transfer(&drive, ghz));
        let transfers: Vec<_> = transfers.collect::<Outcome<_>>()?;
        for (&ghz, transfer) in detunings.iter().zip(&transfers) {
            record(analysis, plane.key, ghz, transfer)?;
        }
        swept.push(Swept { plane, transfers });
    }
    for one in swept.first().into_iter().chain(swept.last()) {
        spectrum(analysis, &detunings, one);
    }
    out_of_band(analysis, &detunings)?;
    let trials = swept
        .iter()
        .map(|one| one.plane.trial(settings, Switches::PerChannel));
    let routed = analysis.unrecorded("converted_paths", &trials.collect::<Vec<_>>())?;
    converted_paths(analysis, &detunings, &swept, &routed);
    Ok(())
}

/// What the middle input delivers to the channels around it.
fn spectrum(analysis: &mut Analysis, detunings: &[f64], Swept { plane, transfers }: &Swept) {
    let channels = plane.transfer.len();
    let input = (channels - 1) / 2;
    let outputs = input.saturating_sub(3)..channels.min(input + 5);
    let columns = outputs
        .clone()
        .map(|n| Column::db(format!("output_{}_db", n + 1), format!("To {}", n + 1)));
    let table = Table::new(
        format!("{}_by_detuning", plane.key),
        format!("Channel {} against detuning: {}", input + 1, plane.name),
        std::iter::once(along()).chain(columns),
        detunings
            .iter()
            .zip(transfers)
            .map(|(&ghz, transfer)| row![ghz; outputs.clone().map(|n| to_db(transfer[n][input]))]),
    );
    let figure = table
        .lines("Delivered power, dB")
        .level(analysis.settings.threshold_db);
    analysis.show(figure.floor(-50.0).svg(), table);
}

fn out_of_band(analysis: &mut Analysis, detunings: &[f64]) -> Outcome {
    let settings = analysis.settings;
    let point = |&ghz: &f64| {
        let scattering = settings.scattering(&settings.device.drive, ghz)?;
        let outside = scattering.out_of_band(settings.ring_channels());
        Ok(row![ghz, Spread::of(outside.into_iter().map(to_db))])
    };
    let table = Table::new(
        "out_of_band_by_detuning",
        "Out-of-band power, before the loss",
        [
            along(),
            Column::db("out_of_band_db", "Median and range over the inputs"),
        ],
        detunings.iter().map(point).collect::<Outcome<Vec<_>>>()?,
    );
    analysis.show(
        table.lines("Out-of-band power, dB").floor(-80.0).svg(),
        table,
    );
    Ok(())
}

/// The conversions that the router chose at zero detuning, followed across the sweep.
fn converted_paths(
    analysis: &mut Analysis,
    detunings: &[f64],
    swept: &[Swept],
    routed: &[Samples],
) {
    let threshold_db = analysis.settings.threshold_db;
    let (mut columns, mut powers, mut isolations) = (vec![along()], Vec::new(), Vec::new());
    let mut widths = Vec::new();
    for (Swept { plane, transfers }, samples) in swept.iter().zip(routed) {
        let paths: Vec<_> = samples.conversions().collect();
        if paths.is_empty() {
            continue;
        }
        let power = |t: &Transfer| to_db(mean(paths.iter().map(|&(n, m)| t[n][m])));
        let isolation = |t: &Transfer| mean(paths.iter().map(|&(n, m)| isolation_db(t, n, m)));
        let levels: Vec<_> = transfers.iter().map(power).collect();
        let peak = (0..levels.len()).max_by(|&a, &b| levels[a].total_cmp(&levels[b]));
        let peak = peak.unwrap_or(STEPS);
        widths.push(row![
            plane.name,
            levels[peak],
            detunings[peak],
            width(detunings, &levels, peak, levels[peak] - 3.0),
            width(detunings, &levels, STEPS, threshold_db),
        ]);
        columns.push(Column::db(format!("{}_db", plane.key), plane.name));
        isolations.push(transfers.iter().map(isolation).collect());
        powers.push(levels);
    }
    if widths.is_empty() {
        return analysis.note("No connection is converted at this threshold, so none is swept.");
    }
    let table = |key, title, curves: &[Vec<f64>]| {
        let rows = detunings.iter().enumerate();
        let rows = rows.map(|(k, &ghz)| row![ghz; curves.iter().map(|curve| curve[k])]);
        Table::new(key, title, columns.clone(), rows)
    };
    let power = table(
        "converted_power_by_detuning",
        "Converted connections: mean power",
        &powers,
    );
    analysis.show(
        power.lines("Delivered power, dB").level(threshold_db).svg(),
        power,
    );
    let isolation = table(
        "converted_isolation_by_detuning",
        "Converted connections: mean isolation",
        &isolations,
    );
    analysis.show(isolation.lines("Isolation, dB").level(0.0).svg(), isolation);
    let ghz = |key, heading| Column::new(key, heading, Format::Decimals(2));
    let columns = [
        Column::plain("configuration", "Drive"),
        Column::db("peak_db", "Peak, dB"),
        ghz("peak_at_ghz", "At, GHz"),
        ghz("width_3_db_ghz", "3 dB width, GHz"),
        ghz("width_above_threshold_ghz", "Above the threshold, GHz"),
    ];
    let title = "Bandwidth of the converted connections";
    analysis.tabulate(Table::new("bandwidths", title, columns, widths));
}

/// `None` if the stretch runs past the sweep.
fn width(places: &[f64], levels: &[f64], from: usize, floor: f64) -> Option<f64> {
    let (width, open_ended) = width_above(places, levels, from, floor);
    (!open_ended).then_some(width)
}
