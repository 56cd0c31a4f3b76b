//! The paper's ten main blocking figures, and its last three again with the chip's switches.

use super::device::PAPER_DRIVE;
use super::findings::Analysis;
use super::ideal::{self, BLOCKING};
use super::plane::{self, RingPlane};
use super::table::{Column, Table, row};
use super::trials::{CLEAN_DB, Samples, Trial};
use super::{banks, fabric};
use crate::failure::Outcome;
use crate::router::Switches;

pub fn study(analysis: &mut Analysis) -> Outcome {
    let settings = analysis.settings;
    let (crossbar, banked) = (ideal::traffic(settings), banks::traffic(settings));
    let inner_stages = settings.benes()?.stages() - 1;
    let banks = [
        banks::with_banks(banked, []).named("banks_0", "No bank"),
        banks::with_banks(banked, [0]).named("banks_1", "After stage 1"),
        banks::with_banks(banked, 0..inner_stages)
            .named("banks_4", format!("{inner_stages} banks")),
    ];
    let mut driven = RingPlane::driven(settings)?;
    // The ten keys stay the same whatever drives the ring.
    driven.key = PAPER_DRIVE.0;
    let bypass = driven.bypassed();
    let planes = [RingPlane::rf_off(settings)?, driven, bypass];
    let rings = |switches| -> Vec<Trial> {
        let trials = planes.iter().map(|plane| plane.trial(settings, switches));
        trials.collect()
    };

    let groups = [
        (
            "Crossbar",
            analysis.evaluate("crossbar", &ideal::couplings(crossbar))?,
        ),
        ("Converter banks", analysis.evaluate("banks", &banks)?),
        (
            "Rings, per-channel",
            analysis.evaluate("per_channel", &rings(Switches::PerChannel))?,
        ),
        (
            "Rings, broadband",
            analysis.evaluate("broadband", &rings(Switches::Broadband))?,
        ),
    ];
    let mut rows = Vec::new();
    for (place, (fabric, group)) in groups.iter().enumerate() {
        let (has_rings, in_paper) = (place >= 2, place < 3);
        for samples in group {
            let prefix = if in_paper { "" } else { "broadband_" };
            let (key, blocking) = (format!("{prefix}{}", samples.key), samples.blocking());
            analysis.state(&key, blocking);
            if in_paper {
                analysis.findings.blocking.push((key.clone(), blocking));
            }
            let noisy = has_rings.then(|| samples.noisy_share());
            rows.push(row![key, *fabric, samples.name.as_str(), blocking, noisy]);
        }
        analysis.draw(bars(fabric, group).svg());
    }
    let columns = [
        Column::plain("key", "Key"),
        Column::plain("fabric", "Fabric"),
        Column::plain("configuration", "Configuration"),
        Column::percent("blocking", BLOCKING),
        Column::percent("noisy_share", "Noisy, %"),
    ];
    analysis.tabulate(Table::new("headline", "Blocking", columns, rows));
    analysis.describe(crossbar, "output of the crossbar");
    analysis.describe(banked, "inner waveguide of the network with banks");
    analysis.describe(
        plane::traffic(settings),
        "inner waveguide of the network with rings",
    );
    analysis.note(settings.device.describe());
    analysis.note(format!(
        "A noisy connection is less than {CLEAN_DB} dB above its crosstalk."
    ));
    analysis.note(fabric::SWITCH_MODELS);
    Ok(())
}

fn bars(title: &str, group: &[Samples]) -> crate::plot::Bars {
    let columns = [Column::plain("", ""), Column::percent("", BLOCKING)];
    let rows = group.iter().map(|s| row![s.name.as_str(), s.blocking()]);
    Table::new("", title, columns, rows)
        .bars(BLOCKING)
        .reaching(100.0)
}
