//! Touchstone 1, with one virtual port for each channel and one frequency for each detuning.

use std::path::Path;

use super::VERSION;
use crate::failure::{Failure, Outcome};
use crate::formats::matrix::Phases;
use crate::measure::Measurement;
use crate::store::Record;

/// The most pairs that the format allows on a line.
const PAIRS_ON_A_LINE: usize = 4;

/// 8 for `ring.s8p`.
pub fn ports_in_name(file: &Path) -> Option<usize> {
    let extension = file.extension()?.to_str()?.to_lowercase();
    extension.strip_prefix('s')?.strip_suffix('p')?.parse().ok()
}

pub fn network(file: &Path, measurement: &Measurement, record: &Record) -> Outcome<String> {
    let [ring] = measurement.rings.as_slice() else {
        return Err(Failure::bad_input(
            "a Touchstone file holds one ring; choose it with --rings N",
        ));
    };
    let channels = measurement.channels();
    // Readers take the number of ports from the name.
    if ports_in_name(file).is_some_and(|ports| ports != channels) {
        let cause = format!("there are {channels} channels, so the name must end in .s{channels}p");
        return Err(Failure::in_file(file, cause));
    }
    let simulated = if measurement.simulated {
        " (simulated)"
    } else {
        ""
    };
    let mut comments = vec![
        format!(
            "synfab {}, layout {VERSION}: run {}, {}",
            record.synfab, measurement.run, record.started
        ),
        format!(
            "Ring {} of chip {}{simulated}",
            ring.waveguide + 1,
            measurement.chip
        ),
        "Sij is the field out in channel i for light in at channel j; 0 is under the floor."
            .to_owned(),
        format!(
            "The frequency is channel 1's, {:.6} GHz plus the detuning. Each channel lies {:.6} GHz above the last.",
            measurement.first_channel_ghz, measurement.fsr_ghz
        ),
        format!("Phases: {}", ring.phases.description()),
        match ring.phases {
            Phases::None => "Every angle is written as 0.".to_owned(),
            _ => "Fields go as exp(-iwt): conjugate for the exp(+jwt) of circuit simulators."
                .to_owned(),
        },
    ];
    comments.extend(
        measurement
            .warnings
            .iter()
            .map(|warning| format!("Warning: {warning}")),
    );
    let plain = |letter: char| {
        if letter == ' ' || letter.is_ascii_graphic() {
            letter
        } else {
            '?'
        }
    };
    let comment = |line: &String| format!("! {}\n", line.chars().map(plain).collect::<String>());
    let mut text = comments.iter().map(comment).collect::<String>() + "# GHz S RI R 50\n";
    for point in &ring.points {
        let mut rows = point.fields();
        // Two ports are the format's exception: one line, column by column.
        if channels == 2 {
            rows = vec![vec![rows[0][0], rows[1][0], rows[0][1], rows[1][1]]];
        }
        text += &format!("{:.6}", measurement.first_channel_ghz + point.detuning_ghz);
        for line in rows.iter().flat_map(|row| row.chunks(PAIRS_ON_A_LINE)) {
            text.extend(
                line.iter()
                    .map(|field| format!(" {:.9e} {:.9e}", field.re, field.im)),
            );
            text.push('\n');
        }
    }
    Ok(text)
}
