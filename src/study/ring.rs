//! The ring alone, at zero detuning: its matrix, where its power goes, and what is usable.

use synfab_model::metrics::{isolation_db, mean, pairs_at, usable_conversions};
use synfab_model::ring::{Drive, Ring, square};
use synfab_model::units::{from_db, to_db};

use super::findings::Analysis;
use super::plane::RingPlane;
use super::settings::{self, SPARE_MODES};
use super::table::{Column, Format, Spread, Table, row};
use super::{detuning, drives};
use crate::failure::Outcome;
use crate::plot::{HeatMap, Lines, Series};

pub fn study(analysis: &mut Analysis) -> Outcome {
    let settings = analysis.settings;
    let device = &settings.device;
    analysis.note(device.describe());
    analysis
        .findings
        .warnings
        .extend(device.warning().map(String::from));
    let mut planes = vec![RingPlane::driven(settings)?];
    if device.modelled {
        if device.measured.is_some() {
            planes.push(RingPlane::modelled(
                settings,
                ("model", "Model"),
                device.drive,
            )?);
        }
        planes.extend([drives::two_tones(settings)?, drives::three_tones(settings)?]);
    }
    matrices(analysis, &planes);
    separations(analysis, &planes[0].transfer);
    power_budget(analysis, &planes[0])?;
    usable_against_threshold(analysis, &planes);
    if planes[0].drive.is_none() {
        detuning::record(analysis, planes[0].key, 0.0, &planes[0].transfer)?;
    }
    if !device.modelled {
        analysis.note(drives::NO_MODEL);
        return Ok(());
    }
    detuning::study(analysis, &planes)?;
    convergence(analysis, &device.drive)?;
    let shown: Vec<_> = planes.into_iter().map(|plane| ("", plane)).collect();
    drives::tabulate(analysis, &shown);
    if device.is_papers() {
        analysis.note(
            "The paper's drive was recovered from its results. The 1+2 and 1+2+3 drives are our \
             own optima of its objective, and change with --calibration-seeds.",
        );
    }
    Ok(())
}

fn matrices(analysis: &mut Analysis, planes: &[RingPlane]) {
    for plane in planes {
        let title = format!("Delivered power: {}", plane.name);
        analysis.draw(HeatMap::powers(&title, &plane.transfer).svg());
    }
    let transfer = &planes[0].transfer;
    let inputs =
        (1..=transfer.len()).map(|m| Column::db(format!("input_{m}_db"), format!("From {m}")));
    let rows = transfer.iter().enumerate();
    analysis.tabulate(Table::new(
        "transfer",
        format!("Delivered power: {}, dB", planes[0].name),
        std::iter::once(Column::plain("output_channel", "To")).chain(inputs),
        rows.map(|(n, powers)| row![n + 1; powers.iter().map(|&power| to_db(power))]),
    ));
    if let [.., two, three] = planes {
        let change = square(transfer.len(), |n, m| {
            three.transfer[n][m] - two.transfer[n][m]
        });
        let largest = change.iter().flatten().map(|change| change.abs());
        analysis.state("third_tone_largest_change", largest.fold(0.0, f64::max));
        analysis.state("three_tone_j3_ghz", three.drive.map(|drive| drive.j_ghz[2]));
        let percent = square(transfer.len(), |n, m| 100.0 * change[n][m]);
        let title = "What the third tone changes";
        analysis.draw(HeatMap::values(title, "Points of the launched power", percent).svg());
    }
}

fn separations(analysis: &mut Analysis, transfer: &[Vec<f64>]) {
    let threshold_db = analysis.settings.threshold_db;
    let mut rows = Vec::new();
    for separation in 1..transfer.len() {
        let pairs = || pairs_at(transfer.len(), separation);
        let levels = || pairs().map(|(n, m)| to_db(transfer[n][m]));
        let loss = Spread::of(levels().map(|level| -level));
        let isolation = Spread::of(pairs().map(|(n, m)| isolation_db(transfer, n, m)));
        if separation <= 3 {
            analysis.state(&format!("median_loss_{separation}_db"), loss.median);
            analysis.state(
                &format!("median_isolation_{separation}_db"),
                isolation.median,
            );
        }
        let usable = levels().filter(|&level| level >= threshold_db).count();
        rows.push(row![separation, loss, isolation, usable]);
    }
    analysis.state(
        "usable_conversions",
        usable_conversions(transfer, threshold_db),
    );
    let table = Table::new(
        "separations",
        "Loss and isolation: median and range",
        [
            Column::plain("separation", "Separation"),
            Column::db("loss_db", "Loss, dB"),
            Column::db("isolation_db", "Isolation, dB"),
            Column::plain("usable", "Usable transfers"),
        ],
        rows,
    );
    analysis.draw(
        table
            .lines_of("dB", 1..3)
            .level(-threshold_db)
            .level(0.0)
            .svg(),
    );
    let title = format!("Transfers at or above {threshold_db} dB");
    analysis.show(table.bars_of(&title, "Transfers", 3..4).svg(), table);
}

/// Where a conversion's power goes. A model gives shares of the ring's output, as in the paper. A
/// measured matrix gives shares of the launched power, and cannot tell loss from out-of-band light.
fn power_budget(analysis: &mut Analysis, plane: &RingPlane) -> Outcome {
    let (settings, transfer) = (analysis.settings, &plane.transfer);
    let channels = transfer.len();
    let in_band = |m: usize| transfer.iter().map(|row| row[m]).sum::<f64>();
    let (rest, whole, rest_name) = match &plane.drive {
        Some(drive) => {
            let outside = settings.scattering(drive, 0.0)?.out_of_band(channels);
            let spread = Spread::of(outside.iter().map(|&power| to_db(power)));
            analysis.state("out_of_band_median_db", spread.median);
            analysis.state("out_of_band_least_db", spread.least);
            analysis.state("out_of_band_most_db", spread.most);
            let kept = from_db(-settings.device.ring.loss_db);
            let rest: Vec<_> = outside.iter().map(|power| kept * power).collect();
            (rest, "the ring's output", "Out of band")
        }
        None => {
            let rest = (0..channels).map(|m| (1.0 - in_band(m)).max(0.0));
            (rest.collect(), "the launched power", "Lost or out of band")
        }
    };
    let shares = |pairs: &[(usize, usize)]| {
        [0, 1, 2].map(|part| {
            mean(pairs.iter().map(|&(n, m)| {
                [transfer[n][m], in_band(m) - transfer[n][m], rest[m]][part]
                    / (in_band(m) + rest[m])
            }))
        })
    };
    let all: Vec<_> = (1..channels).flat_map(|l| pairs_at(channels, l)).collect();
    let keys = ["target_share", "in_band_share", "out_of_band_share"];
    for (key, share) in keys.into_iter().zip(shares(&all)) {
        analysis.state(key, share);
    }
    let steps = (-3..=3_isize)
        .filter(|step| step.unsigned_abs() < channels)
        .map(|step| {
            let pairs = (0..channels).filter_map(|m| Some((m.checked_add_signed(step)?, m)));
            let pairs: Vec<_> = pairs.filter(|pair| pair.0 < channels).collect();
            let name = if step == 0 {
                "0".to_owned()
            } else {
                format!("{step:+}")
            };
            row![name; shares(&pairs)]
        });
    let names = ["Target", "Other channels", rest_name];
    let columns = keys
        .into_iter()
        .zip(names)
        .map(|(key, name)| Column::percent(key, name));
    let table = Table::new(
        "power_budget",
        format!("Where the power goes, % of {whole}"),
        std::iter::once(Column::plain("step", "Step in channels")).chain(columns),
        steps.chain([row!["any but 0"; shares(&all)]]),
    );
    analysis.show(table.bars("Share, %").svg(), table);
    Ok(())
}

fn usable_against_threshold(analysis: &mut Analysis, planes: &[RingPlane]) {
    let thresholds = analysis
        .settings
        .with_own_threshold((-20..=-1).map(f64::from));
    let columns = planes
        .iter()
        .map(|plane| Column::plain(plane.key, plane.name));
    let table = Table::new(
        "usable_by_threshold",
        "Usable conversions against threshold",
        std::iter::once(Column::plain("threshold_db", "Threshold, dB")).chain(columns),
        thresholds.into_iter().map(|threshold_db| {
            row![threshold_db; planes.iter().map(|p| usable_conversions(&p.transfer, threshold_db))]
        }),
    );
    analysis.show(table.lines("Transfers").svg(), table);
}

fn convergence(analysis: &mut Analysis, drive: &Drive) -> Outcome {
    let (own, channels) = (
        analysis.settings.device.ring,
        analysis.settings.ring_channels(),
    );
    let mut figure = Lines::new(
        "Convergence with the modes kept",
        "Modes",
        "Mean out-of-band power, %",
    );
    let mut rows = Vec::new();
    for eta in [1.0, 0.75, 0.5].map(|share| share * own.eta) {
        let at = |modes| settings::scattering(Ring { eta, ..own }, drive, 0.0, modes);
        let counts = [0, 1, 2, 3].map(|times| channels + times * SPARE_MODES);
        let largest = at(counts[3])?.transfer(channels, own.loss_db).concat();
        let mut points = Vec::new();
        for modes in counts {
            let scattering = at(modes)?;
            let outside = mean(scattering.out_of_band(channels));
            let transfer = scattering.transfer(channels, own.loss_db).concat();
            let errors = transfer.iter().zip(&largest).map(|(a, b)| (a - b).abs());
            rows.push(row![eta, modes, outside, errors.fold(0.0, f64::max)]);
            points.push((modes as f64, 100.0 * outside));
        }
        figure = figure.with(Series::line(format!("η = {eta:.2}"), points));
    }
    let columns = [
        Column::plain("eta", "η"),
        Column::plain("modes", "Modes"),
        Column::percent("out_of_band", "Mean out-of-band power, %"),
        Column::new(
            "largest_error",
            "Largest error of a power ratio",
            Format::Decimals(8),
        ),
    ];
    let title = "Convergence, against the most modes";
    analysis.show(
        figure.svg(),
        Table::new("convergence", title, columns, rows),
    );
    Ok(())
}
