//! Nominal element counts of the architectures, and when a joint element pays.

use synfab_model::benes::Benes;

use super::findings::Analysis;
use super::table::{Column, Format, Table, row};
use crate::failure::Outcome;

/// Switches of the parallel, the spatialised and the joint network. The spatialised one takes the
/// smallest Benes network that holds every port and channel.
fn counts(benes: Benes, channels: usize) -> [usize; 3] {
    let spatialised = Benes::new((benes.ports() * channels).next_power_of_two());
    let spatialised = spatialised.map_or(0, Benes::switches);
    [channels * benes.switches(), spatialised, benes.switches()]
}

/// log₁₀ of the share of per-channel permutations that one shared permutation can give.
fn log10_coverage(ports: usize, channels: usize) -> f64 {
    let log10_permutations: f64 = (1..=ports).map(|k| (k as f64).log10()).sum();
    -log10_permutations * (channels - 1) as f64
}

pub fn study(analysis: &mut Analysis) -> Outcome {
    let benes = analysis.settings.benes()?;
    let channels = analysis.settings.channels.unwrap_or(4);
    let [parallel, spatialised, joint] = counts(benes, channels);
    analysis.note(format!("{} ports and {channels} channels.", benes.ports()));
    analysis.state("parallel_elements", parallel);
    analysis.state("spatialised_elements", spatialised);
    analysis.state("joint_elements", joint);
    analysis.state("joint_reduction", 1.0 - joint as f64 / parallel as f64);
    architectures(analysis, benes, channels);
    scaling(analysis, channels)?;
    break_evens(analysis, benes, channels);
    Ok(())
}

fn architectures(analysis: &mut Analysis, benes: Benes, channels: usize) {
    let [parallel, spatialised, joint] = counts(benes, channels);
    let coverage = log10_coverage(benes.ports(), channels);
    analysis.state("separate_stage_log10_coverage", coverage);
    let table = Table::new(
        "architectures",
        "Switching elements",
        [
            Column::plain("architecture", "Architecture"),
            Column::plain("elements", "Elements"),
            Column::plain("controls", "Bar/cross controls"),
            Column::new("log10_coverage", "Coverage, log10", Format::Decimals(2)),
        ],
        [
            row!["Parallel", parallel, parallel, 0.0],
            row!["Spatialised", spatialised, spatialised, 0.0],
            row!["Joint", joint, parallel, 0.0],
            row!["Separate converter", joint, joint, coverage],
        ],
    );
    analysis.show(
        table.bars_of("Elements and controls", "Count", 1..3).svg(),
        table,
    );
    analysis.note(
        "Coverage is the share of the independent permutations, one for each channel, that an \
         architecture can set. A broadband network with a separate converter stage has as few \
         elements as the joint one, but gives all channels the same permutation.",
    );
}

fn scaling(analysis: &mut Analysis, channels: usize) -> Outcome {
    let sizes = (1..=6).filter_map(|order| Benes::new(1 << order));
    let table = Table::new(
        "elements_by_ports",
        "Elements against ports",
        [
            Column::plain("ports", "Ports"),
            Column::plain("parallel", "Parallel"),
            Column::plain("spatialised", "Spatialised"),
            Column::plain("joint", "Joint, or separate converter"),
        ],
        sizes.map(|benes| row![benes.ports(); counts(benes, channels)]),
    );
    analysis.record_table(&table)?;
    analysis.show(table.lines("Elements").svg(), table);
    Ok(())
}

fn break_evens(analysis: &mut Analysis, benes: Benes, channels: usize) {
    let rows = (0..=benes.stages()).map(|banks| {
        let converters = banks * benes.ports();
        row![
            banks,
            converters,
            benes.switches() + converters,
            converters as f64 / benes.switches() as f64,
            banks as f64 / benes.stages() as f64,
        ]
    });
    let table = Table::new(
        "break_evens",
        "What a joint element may add to a switch, in converters",
        [
            Column::plain("banks", "Banks replaced"),
            Column::plain("converters", "Converters"),
            Column::plain("elements", "Elements"),
            Column::new("cost", "Cost", Format::Decimals(2)),
            Column::new("loss", "Loss in dB", Format::Decimals(2)),
        ],
        rows,
    );
    let figure = table.bars_of("Break-even of a joint element", "In converters", 3..5);
    analysis.show(figure.svg(), table);
    analysis.state("break_even_in_switches", channels - 1);
    analysis.note(format!(
        "A joint element beats a switch with converter banks while its extra cost, or its extra \
         loss in dB, is under the multiple of one converter's that the table gives. It beats \
         parallel networks while its frequency-dependent part costs less than {} switches.",
        channels - 1
    ));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spatialised_count_follows_the_papers_identity() {
        for (ports, order) in [(2, 1), (8, 2), (16, 3), (64, 6)] {
            let [parallel, spatialised, _] = counts(Benes::new(ports).unwrap(), 1 << order);
            assert_eq!(spatialised, parallel + (ports << order) * order);
        }
    }

    #[test]
    fn two_ports_and_three_channels_cover_a_quarter() {
        assert!((10_f64.powf(log10_coverage(2, 3)) - 0.25).abs() < 1e-12);
    }
}
