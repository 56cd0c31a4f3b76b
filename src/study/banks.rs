//! Banks of ideal converters in a per-channel Benes network, placed one at a time.

use super::findings::Analysis;
use super::ideal::{self, BLOCKING};
use super::settings::Settings;
use super::table::{Column, Table, row};
use super::trials::Trial;
use crate::failure::Outcome;
use crate::router::{Converter, Switches};
use crate::traffic::Traffic;

pub fn traffic(settings: &Settings) -> Traffic {
    settings.traffic(4, 0.25)
}

/// An unrestricted converter on every waveguide that leaves one of `stages`.
pub fn with_banks(traffic: Traffic, stages: impl IntoIterator<Item = usize>) -> Trial {
    let bank = |stage| Converter::with_tones(stage, None, (1..traffic.channels).collect());
    let banks: Vec<_> = stages.into_iter().map(bank).collect();
    let (key, name) = (format!("banks_{}", banks.len()), banks.len().to_string());
    Trial::new(traffic, Switches::PerChannel, banks).named(key, name)
}

fn numbered(stages: &[usize], between: &str) -> String {
    let numbers: Vec<_> = stages.iter().map(|stage| (stage + 1).to_string()).collect();
    numbers.join(between)
}

pub fn study(analysis: &mut Analysis) -> Outcome {
    let (benes, base) = (analysis.settings.benes()?, traffic(analysis.settings));
    analysis.describe(base, "inner waveguide");
    let (reported, placing) = (
        &analysis.settings.seeds,
        &analysis.settings.calibration_seeds,
    );
    if reported.start() <= placing.end() && placing.start() <= reported.end() {
        analysis.warn(
            "Some of --seeds also place the banks, which flatters the placement a little. \
             --calibration-seeds moves those.",
        );
    }
    let order = greedy_order(analysis, base, benes.stages())?;
    let nested = (0..=order.len()).map(|banks| with_banks(base, order[..banks].iter().copied()));
    let nested = analysis.evaluate("nested_banks", &nested.collect::<Vec<_>>())?;

    // A bank after every stage is the joint element with one conversion.
    let joint = &nested[order.len()];
    let short_of_joint = |banks: usize| {
        let pairs = nested[banks].established().zip(joint.established());
        pairs.filter(|(ours, joint)| ours < joint).count()
    };
    let p_star = (0..order.len()).find(|&banks| short_of_joint(banks) == 0);
    let p_star = p_star.unwrap_or(order.len());
    let elements = |banks| benes.switches() + banks * benes.ports();
    for samples in &nested {
        analysis.state(&samples.key, samples.blocking());
    }
    analysis.state("bank_order", numbered(&order, ", "));
    analysis.state("p_star", p_star);
    analysis.state("p_star_converters", p_star * benes.ports());
    analysis.state("p_star_elements", elements(p_star));
    let table = Table::new(
        "blocking_by_banks",
        "Blocking against converter banks",
        [
            Column::plain("banks", "Banks"),
            Column::percent("blocking", BLOCKING),
            Column::plain("after_stages", "After stages"),
            Column::plain("elements", "Elements"),
            Column::plain("seeds_short_of_joint", "Seeds short of the joint element"),
        ],
        nested.iter().enumerate().map(|(banks, samples)| {
            let stages = numbered(&order[..banks], ", ");
            row![
                banks,
                samples.blocking(),
                stages,
                elements(banks),
                short_of_joint(banks)
            ]
        }),
    );
    let figure = table.bars_of(&table.title, BLOCKING, 1..2);
    analysis.show(figure.level(100.0 * joint.blocking().mean).svg(), table);
    analysis.note(format!(
        "P* = {p_star}: the fewest banks that match the joint element (the dotted line) on every \
         seed. More seeds can only raise it."
    ));

    let plane = analysis.settings.ring_stage()?;
    let sweep = analysis.sweep(
        "unavailability",
        &ideal::unavailabilities(base),
        |unavailability| {
            let traffic = Traffic {
                unavailability,
                ..base
            };
            vec![
                with_banks(traffic, []).named("no_bank", "No conversion"),
                with_banks(traffic, [plane])
                    .named("one_bank", format!("Bank after stage {}", plane + 1)),
                with_banks(traffic, 0..benes.stages()).named("joint", "Joint element"),
            ]
        },
    )?;
    let table = sweep.blocking(
        "blocking_by_unavailability",
        "Three architectures against unavailability, blocking in %",
        Column::percent("unavailability", "Unavailable channels, %"),
    );
    analysis.show(table.lines(BLOCKING).svg(), table);
    Ok(())
}

/// Adds the bank that admits most on the calibration seeds; the earlier stage wins a tie.
fn greedy_order(analysis: &mut Analysis, traffic: Traffic, stages: usize) -> Outcome<Vec<usize>> {
    let (mut order, mut left): (Vec<_>, Vec<_>) = (Vec::new(), (0..stages).collect());
    while left.len() > 1 {
        let candidate = |&stage: &usize| {
            let stages = [&order[..], &[stage]].concat();
            let key = format!("after_{}", numbered(&stages, "_"));
            with_banks(traffic, stages).named(&key, &key)
        };
        let trials: Vec<_> = left.iter().map(candidate).collect();
        let tried = analysis.calibrate(&format!("placing_bank_{}", order.len() + 1), &trials)?;
        let admitted = |&k: &usize| tried[k].established().sum::<usize>();
        let best = (0..left.len()).rev().max_by_key(admitted).unwrap_or(0);
        order.push(left.remove(best));
    }
    order.extend(left);
    Ok(order)
}
