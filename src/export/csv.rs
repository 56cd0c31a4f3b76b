//! One row for each line, as a powers file with more columns.

use synfab_model::fit::Parameters;
use synfab_model::units::to_db;

use super::VERSION;
use crate::measure::{Line, Measurement, Point, RingMeasurement};
use crate::store::Record;

const HEADER: &str = "waveguide,input_channel,output_channel,detuning_ghz,power_db,upper_bound,\
                      sigma_db,phase_rad,phase_sigma_rad,phases,laser_detuning_ghz,simulated,version,\
                      chip,run,started,first_channel_ghz,fsr_ghz,\
                      kappa_ghz,eta,j1_ghz,j2_ghz,j3_ghz,drive_phase2_rad,drive_phase3_rad,note\n";

/// A cell that neither splits its row nor runs as a spreadsheet's formula.
pub fn text_cell(text: &str) -> String {
    let guard = if text.starts_with(char::is_alphanumeric) {
        ""
    } else {
        "'"
    };
    let plain = |letter: char| !(letter.is_control() || ",;|\"".contains(letter));
    format!("{guard}{}", text.replace(|letter| !plain(letter), "_"))
}

/// As [`text_cell`], but quoted, so that a sentence keeps its commas.
pub fn note_cell(note: Option<&str>) -> String {
    note.map_or(String::new(), |note| {
        let guard = if note.starts_with(char::is_alphanumeric) {
            ""
        } else {
            "'"
        };
        // A spreadsheet that splits at semicolons would start a new cell inside the quotes.
        format!("\"{guard}{}\"", note.replace('"', "\"\"").replace(';', ","))
    })
}

/// κ, η and the drive.
fn model_cells(ring: &RingMeasurement) -> String {
    let Some(Parameters { ring, drive, .. }) = ring.model() else {
        return ",".repeat(6);
    };
    let ([j1, j2, j3], [_, phase2, phase3]) = (drive.j_ghz, drive.phase_rad);
    let (kappa, eta) = (ring.kappa_ghz, ring.eta);
    format!("{kappa:.5},{eta:.4},{j1:.5},{j2:.5},{j3:.5},{phase2:.3},{phase3:.3}")
}

pub fn table(measurement: &Measurement, record: &Record) -> String {
    let origin = format!(
        "{},{},{},{:.6},{:.6}",
        text_cell(&measurement.chip),
        measurement.run,
        text_cell(&record.started),
        measurement.first_channel_ghz,
        measurement.fsr_ghz
    );
    let mut text = HEADER.to_owned();
    // In the first row alone, since there may be millions.
    let mut note = note_cell(record.note.as_deref());
    for ring in &measurement.rings {
        let model = model_cells(ring);
        for point in &ring.points {
            for line in point.lines() {
                let [phase, phase_sigma] = phase_of(point, &line);
                let [sigma, phase, phase_sigma] = [line.sigma_db, phase, phase_sigma]
                    .map(|value| value.map_or(String::new(), |value| format!("{value:.6}")));
                text += &format!(
                    "{},{},{},{},{:.6},{},{sigma},{phase},{phase_sigma},{},{:.6},{},{VERSION},{origin},{model},{}\n",
                    ring.waveguide + 1,
                    line.input_channel,
                    line.output_channel,
                    point.detuning_ghz,
                    to_db(line.power),
                    u8::from(line.upper_bound),
                    ring.phases.name(),
                    point.laser_detuning_ghz[line.input_channel as usize - 1],
                    u8::from(measurement.simulated),
                    std::mem::take(&mut note),
                );
            }
        }
    }
    text
}

/// The phase and its error, which no line outside the band has.
fn phase_of(point: &Point, line: &Line) -> [Option<f64>; 2] {
    [&point.phase_rad, &point.phase_sigma_rad].map(|matrix| {
        let row = matrix.get(usize::try_from(line.output_channel - 1).ok()?)?;
        row[line.input_channel as usize - 1]
    })
}

#[test]
fn a_name_stays_one_harmless_cell() {
    assert_eq!(text_cell("wafer-3.die_7"), "wafer-3.die_7");
    assert_eq!(text_cell("=A1,\"b\"\n"), "'=A1__b__");
    assert_eq!(note_cell(Some("=A1, \"b\";=2")), "\"'=A1, \"\"b\"\",=2\"");
}
