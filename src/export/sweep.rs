//! A stored sweep as CSV or HDF5.

use super::VERSION;
use super::csv::{note_cell, text_cell};
use super::hdf5::{self, Written, or_nan};
use crate::hands::{REACH, Swept};
use crate::store::Record;

/// A row for each point. The first column has the setting's name.
pub fn table(swept: &Swept, record: &Record) -> String {
    let outputs = (1..=swept.outputs_dbm.first().map_or(0, Vec::len))
        .map(|output| format!("output_{output}_dbm,"));
    let lines = (-REACH..=REACH)
        .filter(|_| !swept.lines_dbm.is_empty())
        .map(|step| match step {
            0 => "through_dbm,".to_owned(),
            1.. => format!("up_{step}_dbm,"),
            _ => format!("down_{}_dbm,", -step),
        });
    let columns = String::from_iter(outputs.chain(lines));
    let mut text = format!(
        "{},{columns}simulated,version,chip,run,started,note\n",
        swept.name
    );
    let (chip, started) = (text_cell(&swept.chip), text_cell(&record.started));
    let origin = format!(
        "{},{VERSION},{chip},{},{started}",
        u8::from(swept.simulated),
        swept.run
    );
    let mut note = note_cell(record.note.as_deref());
    for (k, (value, outputs)) in swept.values.iter().zip(&swept.outputs_dbm).enumerate() {
        let levels = outputs
            .iter()
            .chain(swept.lines_dbm.get(k).into_iter().flatten());
        let cells = String::from_iter(
            levels.map(|dbm| dbm.map_or(",".to_owned(), |dbm| format!("{dbm:.4},"))),
        );
        text += &format!("{value},{cells}{origin},{}\n", std::mem::take(&mut note));
    }
    text
}

pub fn bytes(swept: &Swept, record: &Record) -> Written<Vec<u8>> {
    hdf5::build(|out| {
        let settings = serde_json::to_string(&swept.settings)?;
        out.describe(
            record,
            (&swept.chip, swept.run, swept.simulated),
            &swept.warnings,
        )?;
        out.texts(&[("name", &swept.name), ("settings", &settings)])?;
        let found = &swept.findings;
        for (name, value) in [
            ("pi_mw", found.pi_mw),
            ("extinction_db", found.extinction_db),
            ("fsr_ghz", found.fsr_ghz),
        ] {
            out.0.set_attr_numeric(name, &or_nan(value))?;
        }
        let unit = if swept.unit.is_empty() {
            "1"
        } else {
            &swept.unit
        };
        let value = out.axis(("value", unit, &swept.name), swept.values.clone())?;
        let output = out.axis(
            ("output", "1", "the chip's output"),
            1..=swept.outputs_dbm.first().map_or(0, Vec::len) as i32,
        )?;
        let levels = |all: &[Vec<Option<f64>>]| all.concat().into_iter().map(or_nan);
        out.variable(
            ("outputs_dbm", "dBm", "power that leaves the chip"),
            &[&value, &output],
            levels(&swept.outputs_dbm),
        )?;
        if !swept.lines_dbm.is_empty() {
            let line = out.axis(("line", "1", "channels above the laser"), -REACH..=REACH)?;
            out.variable(
                ("lines_dbm", "dBm", "power at the analyser"),
                &[&value, &line],
                levels(&swept.lines_dbm),
            )?;
        }
        Ok(())
    })
}
