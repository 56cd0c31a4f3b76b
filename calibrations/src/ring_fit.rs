//! Joins looks at a ring to the fit of its sweeps, and that fit to what is stored and plotted.

use std::f64::consts::PI;

use synfab_model::fit::{Fit, Parameters};
use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS, Ring};
use synfab_model::sweep_fit::{self, Fitted, Model, Spread, Sweep};
use synfab_model::units::{from_db, to_db};

use crate::controls::Controls;
use crate::dataset::{Look, Task};
use crate::figure::Figure;
use crate::results::{Path, RingResult};

/// Lines further from the carrier hold nothing that a fit can use.
const REACH: i32 = 7;
/// A ring drifts by up to a few GHz an hour, and by more while the chip settles.
pub const DRIFT_GHZ_PER_S: f64 = 5e-4;
/// The other polarisation holds up to about a hundredth of the light.
pub const BYPASS: f64 = 0.006;

/// One ring's looks, as fitted.
#[derive(Clone, Debug)]
pub struct RingFit {
    pub looks: Vec<Look>,
    /// One for each look. Their times count from the last.
    pub sweeps: Vec<Sweep>,
    pub fitted: Fitted,
}

/// Starts for a fit of `model` that knows nothing of the phases between its tones.
pub(crate) fn at_all_phases(model: &Model) -> Vec<Model> {
    let with_phases = |k: i32| {
        let turns = [
            0.0,
            (f64::from(k % 4) + 0.5) / 4.0,
            (f64::from(k / 4) + 0.25) / 3.0,
        ];
        let phase_rad = turns.map(|turn| std::f64::consts::TAU * turn);
        Model {
            drive: Drive {
                phase_rad,
                ..model.drive
            },
            ..model.clone()
        }
    };
    (0..12).map(with_phases).collect()
}

impl RingResult {
    /// This ring under `drive`, on the path of `look`.
    pub(crate) fn start(&self, drive: Drive, look: &Look) -> Model {
        let same = [look.setting.input, look.setting.output]
            == [Some(self.path.input), Some(self.path.output)];
        Model {
            ring: self.fit.parameters.ring,
            fsr_ghz: self.fsr_ghz,
            drive,
            offset_ghz: 0.0,
            drift_ghz_per_s: 0.0,
            bypass: self.path.bypass.0,
            ripple: if same {
                self.path.ripple.clone()
            } else {
                Vec::new()
            },
        }
    }

    /// How well that is known, when each tone may be off by the share `off`.
    pub(crate) fn spread(&self, drive: &Drive, off: f64, controls: &Controls) -> Spread {
        let (kappa_ghz, sigma) = (self.fit.parameters.ring.kappa_ghz, &self.fit.sigma);
        // An amplifier makes harmonics, also of an order that is not played.
        let strongest_ghz = drive.j_ghz.iter().copied().fold(0.0, f64::max);
        Spread {
            kappa_ghz: sigma.ring.kappa_ghz,
            eta: sigma.ring.eta,
            fsr_ghz: sigma.modal_detuning_ghz,
            coupling_ghz: drive.j_ghz.map(|j_ghz| off * (j_ghz + 0.4 * strongest_ghz)),
            offset_ghz: (0.12 * kappa_ghz).max(controls.scatter_ghz / 2.0),
            drift_ghz_per_s: DRIFT_GHZ_PER_S,
            bypass: self.path.bypass.1,
            ripple_db: 0.03,
            landing_ghz: controls.scatter_ghz,
        }
    }
}

impl RingFit {
    /// The starts must share one FSR.
    pub fn new(
        looks: Vec<Look>,
        controls: &Controls,
        ring: usize,
        (starts, spread): (&[Model], &Spread),
        find_ripple: bool,
    ) -> Option<Self> {
        let (chip, end_s) = (&controls.chip, looks.last()?.time_s);
        let longer_ghz = starts.first()?.fsr_ghz - controls.rings[ring].fsr_ghz;
        let sweep = |look: &Look| {
            let (channel, is_reference) = (
                look.purpose.channel_offset,
                look.purpose.task == Task::Reference,
            );
            let mode = f64::from(channel) - chip.middle();
            let near = look
                .lines
                .iter()
                .filter(|line| line.step.abs() <= REACH && !is_reference);
            Sweep {
                time_s: look.time_s - end_s,
                laser_ghz: look.laser_ghz - chip.first_channel_ghz,
                mode,
                detuning_ghz: controls.detuning_ghz(
                    ring,
                    channel,
                    look.laser_ghz,
                    &look.setting.heaters_v,
                ) - mode * longer_ghz,
                fundamental_ghz: look.setting.fundamental_ghz,
                lines: near.copied().collect(),
                total: if is_reference {
                    Some(look.total())
                } else {
                    look.output
                },
            }
        };
        let sweeps: Vec<_> = looks.iter().map(sweep).collect();
        let fitted = sweep_fit::fit(&sweeps, starts, spread, find_ripple)?;
        let (model, noise_db) = (&fitted.model, fitted.noise_db);
        tracing::debug!(ring = ring + 1, sweeps = sweeps.len(), noise_db, fitted.deviance, ?model.ring, ripples = model.ripple.len(), "fitted");
        Some(Self {
            looks,
            sweeps,
            fitted,
        })
    }

    /// One fit of every `stride`-th sweep of `parts`, each with the ring where its part found it.
    pub fn joined<'a>(
        parts: impl Iterator<Item = &'a Self>,
        stride: usize,
        start: &Model,
        spread: &Spread,
    ) -> Option<Self> {
        let placed = |part: &'a Self| {
            let each = part.looks.iter().zip(&part.sweeps).zip(&part.fitted.sweeps);
            each.map(|((look, sweep), explained)| {
                let detuning_ghz = explained.detuning_ghz - explained.landing_ghz;
                (
                    look.clone(),
                    Sweep {
                        detuning_ghz,
                        time_s: look.time_s,
                        ..sweep.clone()
                    },
                )
            })
        };
        let (looks, mut sweeps): (Vec<_>, Vec<_>) = parts.flat_map(placed).step_by(stride).unzip();
        let end_s = sweeps.last()?.time_s;
        sweeps.iter_mut().for_each(|sweep| sweep.time_s -= end_s);
        let fitted = sweep_fit::fit(&sweeps, std::slice::from_ref(start), spread, true)?;
        Some(Self {
            looks,
            sweeps,
            fitted,
        })
    }

    pub fn model(&self) -> &Model {
        &self.fitted.model
    }

    /// Each line that was seen: its place among the looks, its step, and its fitted and read power.
    fn lines(&self) -> impl Iterator<Item = (usize, i32, f64, f64)> {
        let each = self.sweeps.iter().zip(&self.fitted.sweeps).enumerate();
        each.flat_map(|(place, (sweep, explained))| {
            let lines = sweep
                .lines
                .iter()
                .zip(&explained.predicted)
                .filter(|it| !it.0.is_upper_bound());
            lines.map(move |(line, &fitted)| (place, line.step, fitted, line.power_mw))
        })
    }

    /// The ring on a grid of this spacing, with the errors of that.
    pub fn on_grid(&self, controls: &Controls, fsr_ghz: f64) -> Fit {
        let (model, sigma) = (self.model(), self.fitted.sigma);
        let drive = model.drive.in_gauge();
        let slip_ghz = model.fsr_ghz - fsr_ghz;
        let strong = from_db(self.fitted.level_db - 25.0);
        let misses_db = self
            .lines()
            .filter(|it| it.3 > strong)
            .map(|it| to_db(it.3 / it.2).powi(2));
        let phase_sigma = |l: usize| (sigma.coupling_ghz[l] / drive.j_ghz[l].max(1e-12)).min(PI);
        Fit {
            parameters: Parameters {
                drive,
                ring: Ring {
                    loss_db: controls.chip.ring_loss_db,
                    ..model.ring
                },
                offset_ghz: -controls.chip.middle() * slip_ghz,
                modal_detuning_ghz: slip_ghz,
            },
            sigma: Parameters {
                drive: Drive {
                    j_ghz: sigma.coupling_ghz,
                    phase_rad: std::array::from_fn::<_, ORDERS, _>(|l| {
                        if l == 0 { 0.0 } else { phase_sigma(l) }
                    }),
                },
                ring: Ring {
                    kappa_ghz: sigma.kappa_ghz,
                    eta: sigma.eta,
                    loss_db: 0.0,
                    fsr_ghz: None,
                },
                offset_ghz: sigma.offset_ghz,
                modal_detuning_ghz: sigma.fsr_ghz,
            },
            residual_rms_db: Some(mean(misses_db).sqrt())
                .filter(|it| it.is_finite())
                .unwrap_or(0.0),
            warnings: Vec::new(),
            undetermined: Vec::new(),
            glitches: Vec::new(),
            floor_db: None,
        }
    }

    pub fn path(&self) -> Path {
        let setting = &self.looks[self.looks.len() - 1].setting;
        Path {
            input: setting.input.unwrap_or(0),
            output: setting.output.unwrap_or(0),
            ripple: self.model().ripple.clone(),
            bypass: (self.model().bypass, self.fitted.sigma.bypass),
        }
    }

    /// The read and fitted lines against the detuning at which each sweep was truly taken.
    pub fn figure(&self, ring: usize) -> Figure {
        let level_db = self.fitted.level_db;
        let at = |place: usize| self.fitted.sweeps[place].detuning_ghz;
        let near = || self.lines().filter(|it| it.1.abs() <= 2);
        Figure::new(
            format!("Ring {}: the five middle lines", ring + 1),
            "Fitted detuning, GHz",
            "Power, dB",
        )
        .dots("read", near().map(|it| (at(it.0), to_db(it.3) - level_db)))
        .dots(
            "fitted",
            near().map(|it| (at(it.0), to_db(it.2) - level_db)),
        )
    }

    /// Of several rings together.
    pub fn residuals<'a>(fits: impl IntoIterator<Item = &'a Self>) -> Figure {
        let of = |fit: &'a Self| {
            fit.lines()
                .map(|it| (to_db(it.2) - fit.fitted.level_db, to_db(it.3 / it.2)))
        };
        let points = fits
            .into_iter()
            .flat_map(of)
            .filter(|point| point.0 > -35.0);
        Figure::new(
            "Residuals of every line",
            "Fitted power, dB",
            "Read minus fitted, dB",
        )
        .dots("", points)
    }
}
