//! `synfab model` against the paper's device figures.

mod common;

use common::Folder;
use serde_json::{Value, from_value};
use synfab_model::metrics::median;

const PAPER_DRIVE: [&str; 5] = [
    "model",
    "--j-ghz",
    "0.5167,0.1016,0",
    "--phase-rad",
    "0,1.4349,0",
];

fn entries(matrix: &Value) -> Vec<f64> {
    from_value::<Vec<Vec<f64>>>(matrix.clone())
        .unwrap()
        .concat()
}

#[test]
fn the_papers_drive_gives_the_papers_device_figures() {
    let model = Folder::new().json(&PAPER_DRIVE);
    let figure = |row: usize, name: &str| model["separations"][row][name].as_f64().unwrap();
    let outside: Vec<f64> = from_value(model["out_of_band_db"].clone()).unwrap();
    for (ours, papers, rounding) in [
        (figure(0, "median_loss_db"), 6.06, 0.005),
        // The drive was recovered from the paper's results, and gives 10.77.
        (figure(1, "median_loss_db"), 10.76, 0.015),
        (figure(0, "median_isolation_db"), 3.18, 0.005),
        (figure(1, "median_isolation_db"), -6.66, 0.005),
        (median(outside.clone()), -10.1, 0.05),
        (
            outside.iter().copied().fold(f64::MAX, f64::min),
            -17.6,
            0.05,
        ),
        (outside.iter().copied().fold(f64::MIN, f64::max), -2.2, 0.05),
    ] {
        assert!((ours - papers).abs() <= rounding, "{ours} against {papers}");
    }
    let [transfer, real, imag] = ["transfer", "s_real", "s_imag"].map(|key| entries(&model[key]));
    let usable: Vec<_> = (0..64)
        .filter(|&k| transfer[k] >= 10f64.powf(-0.6))
        .collect();
    let steps_up: Vec<_> = (0..7).map(|input| 8 * (input + 1) + input).collect();
    assert_eq!(usable, steps_up);
    for k in 0..64 {
        assert!((real[k].hypot(imag[k]).powi(2) * 10f64.powf(-0.1) - transfer[k]).abs() < 1e-12);
    }
}

#[test]
fn an_impossible_ring_is_refused() {
    for (more, word) in [
        (["--channels", "17"], "--modes"),
        (["--kappa-ghz", "0"], "--kappa-ghz"),
        (["--eta", "NaN"], "--eta"),
    ] {
        Folder::new().fails(&[&PAPER_DRIVE[..], &more].concat(), 2, &[word]);
    }
}
