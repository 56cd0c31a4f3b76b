//! One row for each line, as a powers file with more columns.

use synfab_model::units::to_db;

use super::VERSION;
use crate::measure::{Line, Measurement, Point};
use crate::store::Record;

const HEADER: &str = "waveguide,input_channel,output_channel,detuning_ghz,power_db,upper_bound,\
                      sigma_db,phase_rad,phase_sigma_rad,phases,laser_detuning_ghz,simulated,version,\
                      chip,run,started,first_channel_ghz,fsr_ghz\n";

/// A cell that neither splits its row nor runs as a spreadsheet's formula.
fn text_cell(text: &str) -> String {
    let guard = if text.starts_with(char::is_alphanumeric) {
        ""
    } else {
        "'"
    };
    let plain = |letter: char| !(letter.is_control() || ",;|\"".contains(letter));
    format!("{guard}{}", text.replace(|letter| !plain(letter), "_"))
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
    for ring in &measurement.rings {
        for point in &ring.points {
            for line in point.lines() {
                let [phase, phase_sigma] = phase_of(point, &line);
                let [sigma, phase, phase_sigma] = [line.sigma_db, phase, phase_sigma]
                    .map(|value| value.map_or(String::new(), |value| format!("{value:.6}")));
                text += &format!(
                    "{},{},{},{},{:.6},{},{sigma},{phase},{phase_sigma},{},{:.6},{},{VERSION},{origin}\n",
                    ring.waveguide + 1,
                    line.input_channel,
                    line.output_channel,
                    point.detuning_ghz,
                    to_db(line.power),
                    u8::from(line.upper_bound),
                    ring.phases.name(),
                    point.laser_detuning_ghz[line.input_channel as usize - 1],
                    u8::from(measurement.simulated),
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
}
