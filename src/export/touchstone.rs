//! Touchstone 1, with one virtual port for each channel and one frequency for each detuning.

use std::path::Path;

use num_complex::Complex64;
use synfab_model::ring::square;

use super::VERSION;
use crate::failure::{Failure, Outcome};
use crate::formats::matrix::Phases;
use crate::measure::Measurement;
use crate::report::numbers;
use crate::store::Record;

/// The most pairs that the format allows on a line.
const PAIRS_ON_A_LINE: usize = 4;

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct Touchstone {
    /// How fields go with time in a Touchstone file [default: physics]
    #[arg(long, value_enum, ignore_case = true)]
    pub convention: Option<Convention>,
    /// In a Touchstone file, write a line under the floor as the floor, and not as 0
    #[arg(long)]
    pub floor: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Convention {
    /// exp(-iwt), as in synfab's other files
    #[default]
    Physics,
    /// exp(+jwt), as scikit-rf and circuit simulators take it
    Engineering,
}

impl Convention {
    pub fn description(self) -> &'static str {
        match self {
            Self::Physics => {
                "Fields go as exp(-iwt): conjugate for the exp(+jwt) of circuit simulators, or \
                 export with --convention engineering."
            }
            Self::Engineering => "Fields go as exp(+jwt), as in circuit simulators.",
        }
    }
}

/// 8 for `ring.s8p`.
pub fn ports_in_name(file: &Path) -> Option<usize> {
    let extension = file.extension()?.to_str()?.to_lowercase();
    extension.strip_prefix('s')?.strip_suffix('p')?.parse().ok()
}

pub fn network(
    file: &Path,
    options: Touchstone,
    measurement: &Measurement,
    record: &Record,
) -> Outcome<String> {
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
    let convention = options.convention.unwrap_or_default();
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
        "Sij is the field out in channel i for light in at channel j.".to_owned(),
        "Sii is the light that passes in its own channel, and not a reflection.".to_owned(),
        match options.floor {
            true => "A line under the floor is written as the floor, with the angle 0.",
            false => "A line under the floor is written as 0, which is -inf dB.",
        }
        .to_owned(),
        format!(
            "The frequency is channel 1's, {:.6} GHz plus the detuning. Each channel lies {:.6} GHz above the last.",
            measurement.first_channel_ghz, measurement.fsr_ghz
        ),
        format!("Phases: {}", ring.phases.description()),
        match ring.phases {
            Phases::None => "Every angle is written as 0.".to_owned(),
            _ => convention.description().to_owned(),
        },
    ];
    comments.extend(record.note.iter().map(|note| format!("Note: {note}")));
    comments.extend(ring.model().map(|model| {
        format!(
            "Fitted: kappa {:.5} GHz, eta {:.4}, J {} GHz at {} rad",
            model.ring.kappa_ghz,
            model.ring.eta,
            numbers(&model.drive.j_ghz, 5),
            numbers(&model.drive.phase_rad, 3)
        )
    }));
    if ring.phases == Phases::Measured {
        let gauge = "Each frequency has its own reference of phase, so delays mean nothing.";
        comments.push(gauge.to_owned());
    }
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
        let fields = point.fields();
        let mut rows = square(channels, |n, m| match convention {
            _ if point.upper_bound[n][m] && options.floor => point.transfer[n][m].sqrt().into(),
            Convention::Physics => fields[n][m],
            // Subtracting from zero writes no -0.
            Convention::Engineering => Complex64::new(fields[n][m].re, 0.0 - fields[n][m].im),
        });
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
