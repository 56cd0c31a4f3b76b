//! `synfab model`: the paper's ring under a given drive.

use serde::Serialize;
use synfab_model::metrics::{self, Separation};
use synfab_model::ring::{Drive, ORDERS, Ring, Transfer, square};
use synfab_model::units::to_db;

use super::output::{Output, table};
use super::values::{count_in, number_in, per_tone};
use crate::failure::{Failure, Outcome};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Coupling of the tones at 1, 2 and 3 FSR
    #[arg(long, value_name = "A,B,C", value_parser = per_tone(0.0, 100.0), allow_hyphen_values = true)]
    j_ghz: [f64; ORDERS],
    /// Phase of each tone
    #[arg(long, value_name = "A,B,C", value_parser = per_tone(-1e3, 1e3), default_value = "0,0,0", allow_hyphen_values = true)]
    phase_rad: [f64; ORDERS],
    /// Total decay rate, the full linewidth
    #[arg(long, value_parser = number_in(0.001, 100.0), default_value_t = Ring::PAPER.kappa_ghz, allow_negative_numbers = true)]
    kappa_ghz: f64,
    /// Share of the decay that goes into the waveguide
    #[arg(long, value_parser = number_in(0.0, 1.0), default_value_t = Ring::PAPER.eta, allow_negative_numbers = true)]
    eta: f64,
    /// Loss of the ring plane
    #[arg(long, value_parser = number_in(0.0, 100.0), default_value_t = Ring::PAPER.loss_db, allow_negative_numbers = true)]
    loss_db: f64,
    /// Laser frequency minus resonance
    #[arg(long, value_parser = number_in(-1e3, 1e3), default_value_t = 0.0, allow_negative_numbers = true)]
    detuning_ghz: f64,
    /// Modes that the model keeps
    #[arg(long, value_parser = count_in(1, 512), default_value_t = 16)]
    modes: usize,
    /// Central modes that serve as channels
    #[arg(long, value_parser = count_in(1, 512), default_value_t = 8)]
    channels: usize,
}

#[derive(Serialize)]
struct Response {
    transfer: Transfer,
    s_real: Vec<Vec<f64>>,
    s_imag: Vec<Vec<f64>>,
    separations: Vec<Separation>,
    out_of_band_db: Vec<f64>,
}

pub fn run(args: Args, output: Output) -> Outcome {
    let Args {
        modes, channels, ..
    } = args;
    if channels > modes {
        return Err(Failure::bad_input(format!(
            "--channels {channels} is more than --modes {modes}"
        )));
    }
    let ring = Ring {
        kappa_ghz: args.kappa_ghz,
        eta: args.eta,
        loss_db: args.loss_db,
        fsr_ghz: None,
    };
    let drive = Drive {
        j_ghz: args.j_ghz,
        phase_rad: args.phase_rad,
    };
    let scattering = ring
        .scattering(&drive, args.detuning_ghz, modes)
        .ok_or_else(|| Failure::bad_input("this ring has no steady state; raise --kappa-ghz"))?;
    let in_band = scattering.in_band(channels);
    let transfer = scattering.transfer(channels, ring.loss_db);
    let out_of_band = scattering.out_of_band(channels);
    let response = Response {
        s_real: square(channels, |n, m| in_band[n][m].re),
        s_imag: square(channels, |n, m| in_band[n][m].im),
        separations: metrics::separations(&transfer),
        out_of_band_db: out_of_band.into_iter().map(to_db).collect(),
        transfer,
    };
    output.print(&response, summary)
}

fn summary(response: &Response) -> String {
    let out_of_band: Vec<_> = response
        .out_of_band_db
        .iter()
        .map(|db| format!("{db:.1}"))
        .collect();
    format!(
        "Delivered power, dB\n{}\n{}\nOut-of-band power for each input, before the loss, dB: {}\n\
         Conversions at or above -6 dB: {}",
        transfer_table(&response.transfer),
        separation_table(&response.separations),
        out_of_band.join(" "),
        metrics::usable_conversions(&response.transfer, -6.0),
    )
}

/// A matrix of powers in dB, with numbered channels.
pub fn transfer_table(transfer: &[Vec<f64>]) -> String {
    matrix_table(transfer.len(), |n, m| {
        format!("{:.1}", to_db(transfer[n][m]))
    })
}

pub fn matrix_table(channels: usize, cell: impl Fn(usize, usize) -> String) -> String {
    let inputs: Vec<_> = (1..=channels).map(|m| m.to_string()).collect();
    let mut header = vec!["out\\in"];
    header.extend(inputs.iter().map(String::as_str));
    let rows = square(channels, cell).into_iter().zip(&inputs);
    let rows = rows.map(|(cells, channel)| [vec![channel.clone()], cells].concat());
    table(&header, rows)
}

pub fn separation_table(separations: &[Separation]) -> String {
    table(
        &["separation", "median loss, dB", "median isolation, dB"],
        separations.iter().map(|row| {
            vec![
                row.separation.to_string(),
                format!("{:.2}", row.median_loss_db),
                format!("{:.2}", row.median_isolation_db),
            ]
        }),
    )
}
