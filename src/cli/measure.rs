//! `synfab measure`: rings' scattering matrices, and the paper's figures of merit.

use clap::builder::TypedValueParser;
use synfab_model::metrics::median;
use synfab_model::ring::ORDERS;
use synfab_model::units::to_db;

use super::bench_args::BenchArgs;
use super::calibrate::step_summaries;
use super::fit::warning_lines;
use super::holder::Holder;
use super::model::matrix_table;
use super::output::{Output, table};
use super::remote::{JobArgs, NoteArgs};
use super::values::{count_in, named, number_in, per_tone};
use crate::failure::Outcome;
use crate::formats::MAX_INDEX;
use crate::formats::matrix::Phases;
use crate::measure::{Bound, Figure, MAX_DETUNINGS, Measurement, Request, RingMeasurement};
use crate::operation::Operation;
use crate::report::{duration, levels, numbers, with_error};
use crate::results::Measured;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The rings, by waveguide [default: all]
    #[arg(long, alias = "ring", value_name = "N,N", value_delimiter = ',', value_parser = count_in(1, MAX_INDEX))]
    rings: Vec<usize>,
    /// Couplings to deliver at 1, 2 and 3 FSR; 0 for RF off [default: the drive that `run` uses]
    #[arg(long, value_name = "A,B,C", group = "drive", value_parser = per_tone(0.0, 10.0), allow_hyphen_values = true)]
    j_ghz: Option<[f64; ORDERS]>,
    /// Peak amplitudes to play at the AWG, with no RF calibration
    #[arg(long, value_name = "A,B,C", group = "drive", value_parser = per_tone(0.0, 100.0), allow_hyphen_values = true)]
    tone_v: Option<[f64; ORDERS]>,
    /// Each tone's phase: in the ring with --j-ghz, at the AWG with --tone-v [default: 0,0,0]
    #[arg(long, value_name = "A,B,C", requires = "drive", value_parser = per_tone(-1e3, 1e3), allow_hyphen_values = true)]
    phase_rad: Option<[f64; ORDERS]>,
    /// With --tone-v, the spacing of tones and channels; the ring then need not follow the model
    #[arg(long, requires = "tone_v", value_parser = number_in(0.1, 1000.0), allow_negative_numbers = true)]
    fsr_ghz: Option<f64>,
    /// Laser minus resonance: values and ranges FIRST:LAST:STEP, joined by commas
    #[arg(long, alias = "detunings-ghz", value_name = "LIST", value_delimiter = ',', value_parser = detunings, default_value = "0", allow_hyphen_values = true)]
    detuning_ghz: Vec<Detunings>,
    /// Measure everything this many times; two or more give error bars
    #[arg(long, value_name = "N", default_value_t = 1)]
    repeats: usize,
    /// Where phases come from [default: measured if the profile has a probe, else fitted]
    #[arg(long, value_name = "SOURCE", value_parser = phases_parser(), ignore_case = true)]
    phases: Option<Phases>,
    #[command(flatten)]
    noted: NoteArgs,
    #[command(flatten)]
    bench: BenchArgs,
    #[command(flatten)]
    job: JobArgs,
}

#[derive(Clone, Debug, PartialEq)]
struct Detunings(Vec<f64>);

fn detunings(text: &str) -> Result<Detunings, String> {
    let parts = text.split(':').map(number_in(-1e3, 1e3));
    match *parts.collect::<Result<Vec<_>, _>>()? {
        [one] => Ok(Detunings(vec![one])),
        [first, last, step] if first <= last && step > 0.0 => {
            let steps = ((last - first) / step + 1e-6).floor();
            if steps >= MAX_DETUNINGS as f64 {
                return Err(format!("that is more than {MAX_DETUNINGS} detunings"));
            }
            let at = |k: usize| ((first + k as f64 * step) * 1e9).round() / 1e9;
            Ok(Detunings((0..=steps as usize).map(at).collect()))
        }
        _ => Err("a range is FIRST:LAST:STEP and counts up, such as -2:2:0.25".to_owned()),
    }
}

fn phases_parser() -> impl TypedValueParser<Value = Phases> {
    const SOURCES: [Phases; 3] = [Phases::Measured, Phases::Fitted, Phases::None];
    named(SOURCES.map(|source| (source.name(), source)))
}

pub fn run(args: Args, output: Output) -> Outcome {
    let settings = Request {
        rings: args.rings.iter().map(|number| number - 1).collect(),
        j_ghz: args.j_ghz,
        tone_v: args.tone_v,
        phase_rad: args.phase_rad,
        fsr_ghz: args.fsr_ghz,
        detunings_ghz: args
            .detuning_ghz
            .into_iter()
            .flat_map(|some| some.0)
            .collect(),
        repeats: args.repeats,
        phases: args.phases,
    };
    let holder = Holder::choose(&args.bench, &args.job.remote)?;
    let operation = Operation::Measure {
        settings,
        if_live: args.job.if_live,
        note: args.noted.note,
    };
    let left = holder.afterwards();
    output.print(&holder.perform(&operation)?, |result| summary(result, left))
}

fn summary(result: &Measured, left: &str) -> String {
    let (measurement, bench) = (&result.measurement, result.bench);
    let simulated = if measurement.simulated {
        " (simulated)"
    } else {
        ""
    };
    let mut text = format!(
        "Run {} on {}{simulated}\n",
        measurement.run, measurement.chip
    );
    text += &step_summaries(&result.calibrations, false);
    text += &rings_summary(measurement);
    text.extend(
        result
            .highest
            .map(|highest| format!("{}\n", levels(highest))),
    );
    format!(
        "{text}\n{}{} sweeps in {} of bench time. {left}\n\
         `synfab export {}` writes every detuning, with phases and errors. Report: {}",
        warning_lines(&measurement.warnings),
        bench.osa_sweeps,
        duration(bench.seconds),
        measurement.run,
        result.report.display()
    )
}

pub fn rings_summary(measurement: &Measurement) -> String {
    let mut text = "\n".to_owned();
    for played in &measurement.rf {
        text += &format!(
            "AWG channel {}: {} V at {} rad, on multiples of {:.4} GHz\n",
            played.awg_channel,
            numbers(&played.tone_v, 4),
            numbers(&played.tone_phase_rad, 2),
            measurement.fsr_ghz
        );
    }
    for ring in &measurement.rings {
        text += &ring_summary(measurement, ring);
    }
    text
}

fn shown(figure: Option<Figure>, decimals: usize) -> String {
    figure.map_or("-".to_owned(), |figure| figure.shown(decimals))
}

fn ring_summary(measurement: &Measurement, ring: &RingMeasurement) -> String {
    let point = &ring.points[measurement.place_of(measurement.detuning_ghz)];
    let (metrics, channels) = (&ring.metrics, point.transfer.len());
    let level = |n: usize, m: usize| {
        let value = to_db(point.transfer[n][m]);
        let bound = point.upper_bound[n][m].then_some(Bound::Upper);
        shown(Some(Figure { value, bound }), 1)
    };
    let mut text = format!(
        "\nRing {}: delivered power at a detuning of {} GHz, dB (< is under the floor)\n{}",
        ring.waveguide + 1,
        point.detuning_ghz,
        matrix_table(channels, level)
    );
    if measurement.repeats > 1 {
        let errors = || point.sigma_db.iter().flatten().flatten().copied();
        let (usual, most) = (median(errors()), errors().fold(0.0, f64::max));
        let repeats = measurement.repeats;
        text += &format!(
            "Standard error of {repeats} repeats: median {usual:.3} dB, most {most:.3} dB\n"
        );
    }
    if let Some((fit, sigma)) = ring.model().zip(ring.fit_sigma) {
        let coupling = |l: usize| with_error(fit.drive.j_ghz[l], Some(sigma.drive.j_ghz[l]));
        text += &format!(
            "κ = {} GHz, η = {}\nJ = {} GHz\n",
            with_error(fit.ring.kappa_ghz, Some(sigma.ring.kappa_ghz)),
            with_error(fit.ring.eta, Some(sigma.ring.eta)),
            [0, 1, 2].map(coupling).join(", ")
        );
    }
    text += &format!("Phases: {}\n", ring.phases.description());
    if ring.phases == Phases::Measured {
        text += &matrix_table(channels, |n, m| {
            crate::report::or_dash(point.phase_rad[n][m], 2)
        });
    }
    let separations = metrics.separations.iter().map(|row| {
        let [up, down, isolation] =
            [row.loss_up_db, row.loss_down_db, row.median_isolation_db].map(|it| shown(it, 2));
        vec![row.separation.to_string(), up, down, isolation]
    });
    let outside: Vec<_> = (metrics.out_of_band_db.iter())
        .map(|&it| shown(Some(it), 1))
        .collect();
    text += &format!(
        "\nMedians over the band:\n{}Out-of-band power for each input, before the loss, dB: {}\n\
         Conversions at or above {} dB: {}\n",
        table(
            &[
                "separation",
                "loss up, dB",
                "loss down, dB",
                "isolation, dB"
            ],
            separations
        ),
        outside.join(" "),
        measurement.threshold_db,
        metrics.usable_conversions
    );
    text + &match (metrics.bandwidth_3db_ghz, ring.points.len()) {
        (None, ..3) => "Bandwidths need a scan, such as --detuning-ghz -2.5:2.5:0.25\n".to_owned(),
        (None, _) => "No bandwidths: nothing is converted\n".to_owned(),
        (width, _) => format!(
            "Bandwidth: {} GHz at 3 dB under the peak, {} GHz above the threshold\n",
            shown(width, 2),
            shown(metrics.bandwidth_threshold_ghz, 2)
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_holds_both_its_ends_and_round_numbers() {
        let wanted = vec![-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3];
        assert_eq!(detunings("-0.3:0.3:0.1"), Ok(Detunings(wanted)));
        for bad in ["1:0:0.1", "0:1:0", "0:1", "0:1:1e-300", "NaN", ""] {
            assert!(detunings(bad).is_err(), "{bad}");
        }
    }
}
