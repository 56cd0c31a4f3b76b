//! Measured rings, from a matrix file or a run's result, and the model that the run fitted.

use std::ops::RangeInclusive;
use std::path::Path;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use synfab_model::fit::Parameters;
use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS, Ring, Transfer, square};

use crate::failure::{Failure, Outcome};
use crate::formats::matrix;
use crate::router::MAX_CHANNELS;
use crate::store::{RunId, Store};
use crate::text;

/// Rings whose couplings are further from their mean than this share of it have no common drive.
const ALIKE: f64 = 0.15;

#[derive(Clone, Debug, Serialize)]
pub struct Source {
    /// The file or the run, as a person would name it.
    pub name: String,
    pub simulated: bool,
}

#[derive(Clone, Debug)]
pub struct MeasuredRing {
    /// `None` stands for every waveguide.
    pub waveguide: Option<usize>,
    pub transfer: Transfer,
    dead: bool,
    fit: Option<(Ring, Drive)>,
}

#[derive(Clone, Debug)]
pub struct Measured {
    pub source: Source,
    /// Square matrices of one size. Never empty.
    pub rings: Vec<MeasuredRing>,
}

/// What the bench commands record beside their matrices. Other documents lack all of it.
#[derive(Deserialize)]
struct Remarks {
    #[serde(default)]
    simulated: bool,
    ring_loss_db: Option<f64>,
    #[serde(default)]
    rings: Vec<RingRemarks>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct RingRemarks {
    dead: bool,
    kappa_ghz: Option<f64>,
    eta: Option<f64>,
    /// `None` if the RF was off.
    drive: Option<Drive>,
    /// How `measure` records the three fields above.
    fit: Option<Parameters>,
    transfer: Option<serde::de::IgnoredAny>,
}

impl RingRemarks {
    /// On a fault, its cause.
    fn fit(&self, loss_db: Option<f64>) -> Result<Option<(Ring, Drive)>, String> {
        let (kappa_ghz, eta, drive) = match self.fit {
            Some(Parameters { ring, drive, .. }) => (Some(ring.kappa_ghz), Some(ring.eta), drive),
            None => (self.kappa_ghz, self.eta, self.drive.unwrap_or(Drive::OFF)),
        };
        let (Some(kappa_ghz), Some(eta), Some(loss_db)) = (kappa_ghz, eta, loss_db) else {
            return Ok(None);
        };
        let within = |field, value: f64, range: RangeInclusive<f64>| {
            let (least, most) = (range.start(), range.end());
            let fault = || format!("{field} is {value}, not from {least} to {most}");
            range.contains(&value).then_some(value).ok_or_else(fault)
        };
        for order in 0..ORDERS {
            within("j_ghz", drive.j_ghz[order], 0.0..=100.0)?;
            within("phase_rad", drive.phase_rad[order], -1e3..=1e3)?;
        }
        let ring = Ring {
            fsr_ghz: None,
            kappa_ghz: within("kappa_ghz", kappa_ghz, 0.001..=100.0)?,
            eta: within("eta", eta, 0.0..=1.0)?,
            loss_db: within("ring_loss_db", loss_db, 0.0..=100.0)?,
        };
        Ok(Some((ring, drive.in_gauge())))
    }
}

fn couplings(drive: &Drive) -> [Complex64; ORDERS] {
    std::array::from_fn(|l| Complex64::from_polar(drive.j_ghz[l], drive.phase_rad[l]))
}

impl Measured {
    pub fn from_file(file: &Path) -> Outcome<Self> {
        Self::parse(file, &text::read(file)?)
    }

    pub fn from_run(data: &Path, run: RunId) -> Outcome<Self> {
        let store = Store::open_existing(data)?;
        let name = format!("run {run} in {}", data.display());
        let mut measured = Self::parse(Path::new(&name), &store.result(run)?)?;
        measured.source.simulated = store.run(run)?.simulated;
        Ok(measured)
    }

    fn parse(file: &Path, contents: &str) -> Outcome<Self> {
        let remarks: Outcome<Remarks> = text::parse_document(file, contents);
        let stopped_early = |remarks: &Remarks| {
            let unmeasured = |ring: &RingRemarks| ring.transfer.is_none();
            remarks.ring_loss_db.is_some() && remarks.rings.iter().all(unmeasured)
        };
        if remarks.as_ref().is_ok_and(stopped_early) {
            let cause = "measured no matrix; `calibrate`, `measure` and `run` do";
            return Err(Failure::in_file(file, cause));
        }
        let (matrix, remarks) = (matrix::parse(file, contents)?, remarks?);
        let none = RingRemarks::default();
        let ring = |(number, (waveguide, transfer)): (usize, (_, &Transfer))| {
            let item = number.checked_sub(usize::from(matrix.transfer.is_some()));
            let own = item
                .and_then(|item| remarks.rings.get(item))
                .unwrap_or(&none);
            let fit = own.fit(remarks.ring_loss_db).map_err(|cause| {
                let item = item.unwrap_or(0).to_string();
                text::document_error(file, contents, &["rings", &item], cause)
            })?;
            Ok(MeasuredRing {
                waveguide,
                transfer: transfer.clone(),
                dead: own.dead,
                fit,
            })
        };
        let rings = matrix.transfers().enumerate().map(ring);
        Ok(Self {
            rings: rings.collect::<Outcome<_>>()?,
            source: Source {
                name: file.display().to_string(),
                simulated: remarks.simulated,
            },
        })
    }

    pub fn channels(&self) -> usize {
        self.rings[0].transfer.len()
    }

    /// Puts the ring of `waveguide` on every waveguide.
    pub fn keep_only(&mut self, waveguide: usize) -> Outcome {
        let (name, number) = (&mut self.source.name, waveguide + 1);
        self.rings.retain(|ring| ring.waveguide == Some(waveguide));
        let Some(ring) = self.rings.first_mut() else {
            return Err(Failure::bad_input(format!(
                "{name} holds no matrix marked as waveguide {number}"
            )));
        };
        ring.waveguide = None;
        *name += &format!(", waveguide {number}");
        Ok(())
    }

    pub fn check_size(&self, ports: usize, channels: Option<usize>) -> Outcome {
        let own = self.channels();
        let numbers = self
            .rings
            .iter()
            .filter_map(|ring| Some(ring.waveguide? + 1));
        let last = numbers.max().unwrap_or(0);
        let fault = match channels {
            _ if !(2..=MAX_CHANNELS).contains(&own) => {
                format!("has {own} channels; a study takes 2 to {MAX_CHANNELS}")
            }
            Some(asked) if asked != own => format!("has {own} channels, but --channels is {asked}"),
            _ if last > ports => format!("has a ring on waveguide {last}, but --ports is {ports}"),
            _ => return Ok(()),
        };
        Err(Failure::bad_input(format!("{} {fault}", self.source.name)))
    }

    /// The rings that enter a mean: the live ones, if there are any.
    fn typical(&self) -> impl Iterator<Item = &MeasuredRing> {
        let all_dead = self.rings.iter().all(|ring| ring.dead);
        self.rings.iter().filter(move |ring| all_dead || !ring.dead)
    }

    /// The matrix given for every waveguide, or else the mean.
    pub fn common_transfer(&self) -> Transfer {
        if let Some(shared) = self.rings.iter().find(|ring| ring.waveguide.is_none()) {
            return shared.transfer.clone();
        }
        square(self.channels(), |n, m| {
            mean(self.typical().map(|ring| ring.transfer[n][m]))
        })
    }

    fn fits(&self) -> impl Iterator<Item = (Ring, Drive)> {
        self.typical().filter_map(|ring| ring.fit)
    }

    /// The mean of the fitted rings, and of their complex couplings.
    pub fn mean_fit(&self) -> Option<(Ring, Drive)> {
        self.fits().next()?;
        let of_rings = |value: fn(Ring) -> f64| mean(self.fits().map(|fit| value(fit.0)));
        let ring = Ring {
            kappa_ghz: of_rings(|ring| ring.kappa_ghz),
            eta: of_rings(|ring| ring.eta),
            loss_db: of_rings(|ring| ring.loss_db),
            fsr_ghz: None,
        };
        let centre: [Complex64; ORDERS] = std::array::from_fn(|l| {
            let sum: Complex64 = self.fits().map(|fit| couplings(&fit.1)[l]).sum();
            sum / self.fits().count() as f64
        });
        let drive = Drive {
            j_ghz: centre.map(Complex64::norm),
            phase_rad: centre.map(Complex64::arg),
        };
        Some((ring, drive))
    }

    /// Whether the fitted drives differ so much that their mean describes none of them.
    pub fn drives_differ(&self) -> bool {
        let centre = couplings(&self.mean_fit().map_or(Drive::OFF, |fit| fit.1));
        let distance = |from: [Complex64; ORDERS]| {
            let squares = (0..ORDERS).map(|l| (from[l] - centre[l]).norm_sqr());
            squares.sum::<f64>().sqrt()
        };
        let most = ALIKE * distance(couplings(&Drive::OFF));
        self.fits().any(|fit| distance(couplings(&fit.1)) > most)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn ring(waveguide: usize, through: f64, j_ghz: f64, phase_rad: f64) -> Value {
        json!({
            "waveguide": waveguide, "kappa_ghz": 1.0 + through, "eta": 0.9,
            "drive": {"j_ghz": [0.2, j_ghz, 0.0], "phase_rad": [0.0, phase_rad, 0.0]},
            "transfer": [[through, 0.1], [0.1, through]],
        })
    }

    fn of_run(rings: &[Value]) -> Outcome<Measured> {
        let result = json!({"ring_loss_db": 0.5, "rings": rings});
        Measured::parse(Path::new("run"), &format!("{result:#}"))
    }

    #[test]
    fn a_dead_ring_keeps_its_matrix_and_stays_out_of_the_means() {
        let mut dead = ring(3, 0.9, 0.0, 0.0);
        dead["dead"] = true.into();
        let run = of_run(&[ring(1, 0.2, 0.1, 3.1), ring(2, 0.4, 0.1, -3.1), dead]).unwrap();
        assert_eq!(run.rings[2].transfer[0][0], 0.9);
        assert!((run.common_transfer()[0][0] - 0.3).abs() < 1e-12);
        let (ring, drive) = run.mean_fit().unwrap();
        assert!((ring.kappa_ghz - 1.3).abs() < 1e-12 && ring.loss_db == 0.5);
        // Phases on either side of π have their mean there, not at 0.
        assert!(drive.phase_rad[1].abs() > 3.1 && !run.drives_differ());
    }

    #[test]
    fn one_waveguide_gives_its_own_fit() {
        let mut run = of_run(&[ring(1, 0.2, 0.1, 1.5), ring(2, 0.4, 0.1, -1.5)]).unwrap();
        assert!(run.drives_differ());
        run.keep_only(1).unwrap();
        assert!((run.mean_fit().unwrap().1.phase_rad[1] + 1.5).abs() < 1e-12);
        assert!(!run.drives_differ());
    }

    #[test]
    fn a_run_without_matrices_or_with_a_wild_fit_is_refused() {
        let refusal = |ring| of_run(&[ring]).unwrap_err().to_string();
        assert!(refusal(json!({"waveguide": 1, "transfer": null})).contains("measured no matrix"));
        assert!(refusal(ring(1, 0.2, -0.1, 0.0)).contains("j_ghz is -0.1"));
    }
}
