//! The one way to find a ring: from the share of the light in its sidebands.
//!
//! Undriven, an overcoupled ring's dip is a few tenths of a dB deep, and a path's ripple hides it.
//! Shares need no reference. Each look is compared with what the ring would show at every offset,
//! and for every shape that it may have; the laser's scatter blurs that. The next look goes to
//! the side of the likeliest place, so the search scales itself to the linewidth.

use std::f64::consts::PI;

use num_complex::Complex64;
use synfab_model::fit::Parameters;
use synfab_model::metrics::median;
use synfab_model::units::wrap;

use crate::controls::Controls;
use crate::dataset::Look;
use crate::dip;
use crate::error::Result;
use crate::results::Sketch;
use crate::rig::Rig;

/// The lines on each side of the carrier that are compared.
const REACH: i32 = 3;
const LINES: usize = 2 * REACH as usize + 1;
/// Sidebands with less of the light than this are no sign of a resonance.
pub const LEAST_SHARE: f64 = 3e-3;
/// A look whose χ² is larger is not of this ring under this drive.
const MOST_MISFIT: f64 = 45.0;

/// Where the looks go in turn, in widths from the likeliest place.
const SIDES: [f64; 6] = [0.45, -0.45, 0.45, -0.45, 0.8, -0.8];

/// The square root of each line's share of the light.
type Amplitudes = [f32; LINES];

/// What a ring shows at evenly spaced detunings over one FSR, under each shape that it may have.
pub struct Signature {
    fsr_ghz: f64,
    shapes: Vec<Shape>,
    /// The error of an amplitude: a share of it, and a constant.
    noise: (f32, f32),
    /// The lines above and under the carrier are alike, unless the tone misses the FSR.
    is_symmetric: bool,
    most_misfit: f64,
    is_of_any_ring: bool,
}

struct Shape {
    sketch: Sketch,
    /// Over which it makes sidebands: the linewidth, or the band of a strong tone.
    width_ghz: f64,
    prior: f64,
    table: Vec<Amplitudes>,
}

fn normalised(powers: [f64; LINES], total: f64) -> Amplitudes {
    powers.map(|power| (power / total).sqrt() as f32)
}

/// Under one tone an endless ladder has the lines `ρ^|n|`. The sine makes the detuning periodic.
fn under_one_tone(sketch: Sketch, volts: f64, detuning_ghz: f64, fsr_ghz: f64) -> Amplitudes {
    let (kappa, coupling) = (sketch.linewidth_ghz, sketch.ghz_per_v * volts);
    let decay = Complex64::new(
        kappa / 2.0,
        -fsr_ghz / PI * (PI * detuning_ghz / fsr_ghz).sin(),
    );
    let root = (decay * decay + 4.0 * coupling * coupling).sqrt();
    let (inside, ratio) = (
        sketch.eta * kappa / root,
        ((root - decay) / (2.0 * coupling)).norm_sqr(),
    );
    let (carrier, first) = ((1.0 - inside).norm_sqr(), inside.norm_sqr() * ratio);
    let line = |line: usize| match line.abs_diff(REACH as usize) {
        0 => carrier,
        order => first * ratio.powi(order as i32 - 1),
    };
    normalised(
        std::array::from_fn(line),
        carrier + 2.0 * first / (1.0 - ratio),
    )
}

fn table(fsr_ghz: f64, step_ghz: f64, at: impl Fn(f64) -> Amplitudes) -> Vec<Amplitudes> {
    let points = (fsr_ghz / step_ghz).clamp(64.0, 2500.0) as usize;
    (0..points)
        .map(|point| at(wrap(fsr_ghz * point as f64 / points as f64, fsr_ghz)))
        .collect()
}

impl Signature {
    /// Of a ring whose model is known, lit on `channel`.
    pub fn of(model: &Parameters, fsr_ghz: f64, channel: i32) -> Self {
        const WIDE: i32 = 8;
        let resonance_ghz = model.offset_ghz + f64::from(channel) * model.modal_detuning_ghz;
        let at = |detuning_ghz| {
            let fields = model.lines(channel, resonance_ghz + detuning_ghz, WIDE);
            let line = |line: usize| fields[(WIDE - REACH) as usize + line].norm_sqr();
            normalised(
                std::array::from_fn(line),
                fields.iter().map(Complex64::norm_sqr).sum(),
            )
        };
        let sketch = Sketch {
            linewidth_ghz: model.ring.kappa_ghz,
            eta: model.ring.eta,
            ghz_per_v: 1.0,
        };
        Self {
            fsr_ghz,
            shapes: vec![Shape {
                sketch,
                width_ghz: model.ring.kappa_ghz,
                prior: 1.0,
                table: table(fsr_ghz, model.ring.kappa_ghz / 30.0, at),
            }],
            noise: (0.04, 0.012),
            is_symmetric: false,
            is_of_any_ring: false,
            most_misfit: MOST_MISFIT,
        }
    }

    /// Of a ring under one tone of `volts`, which is about `like`, or else may be any.
    pub fn under_one_tone(like: Option<Sketch>, volts: f64, controls: &Controls) -> Self {
        let fsr_ghz = controls.fsr_ghz;
        // In a fabric, light that has leaked through other rings brings their sidebands along.
        let stray = if controls.chip.fabric.is_some() {
            0.012
        } else {
            0.003
        };
        let ladder = |first: f64, ratio: f64, steps: std::ops::RangeInclusive<i32>| {
            steps.map(move |step| {
                (
                    first * ratio.powi(step),
                    (-f64::from(step * step) / 8.0).exp(),
                )
            })
        };
        let flat = |(value, _)| (value, 1.0);
        let (widths, gains, etas): (Vec<_>, Vec<_>, Vec<_>) = match like {
            Some(like) => (
                ladder(like.linewidth_ghz, 1.13, -4..=4).collect(),
                ladder(like.ghz_per_v, 1.13, -4..=4).collect(),
                [-0.1, 0.0, 0.1]
                    .map(|step| (like.eta + step).clamp(0.15, 0.99))
                    .to_vec(),
            ),
            None => (
                ladder(0.08, 1.28, 0..=16)
                    .map(flat)
                    .filter(|it| it.0 < fsr_ghz / 2.0)
                    .collect(),
                ladder(0.012 / volts, 1.28, 0..=17).map(flat).collect(),
                vec![0.3, 0.55, 0.8, 0.95],
            ),
        };
        let step_ghz = like.map_or(0.04, |like| like.linewidth_ghz / 16.0);
        let mut shapes = Vec::new();
        for &(linewidth_ghz, of_width) in &widths {
            for &(ghz_per_v, of_gain) in &gains {
                for &eta in &etas {
                    let sketch = Sketch {
                        linewidth_ghz,
                        eta,
                        ghz_per_v,
                    };
                    let at = |detuning_ghz| under_one_tone(sketch, volts, detuning_ghz, fsr_ghz);
                    let (prior, table) = (of_width * of_gain, table(fsr_ghz, step_ghz, at));
                    let width_ghz = linewidth_ghz.max(4.0 * ghz_per_v * volts);
                    shapes.push(Shape {
                        sketch,
                        width_ghz,
                        prior,
                        table,
                    });
                }
            }
        }
        Self {
            fsr_ghz,
            shapes,
            noise: (if like.is_some() { 0.08 } else { 0.14 }, stray),
            is_symmetric: true,
            is_of_any_ring: like.is_none(),
            // The tone may yet be far from the FSR, so any sidebands will do if they can only be its own.
            most_misfit: if like.and(controls.chip.fabric).is_some() {
                MOST_MISFIT
            } else {
                f64::INFINITY
            },
        }
    }

    fn points(&self) -> usize {
        self.shapes[0].table.len()
    }

    fn step_ghz(&self) -> f64 {
        self.fsr_ghz / self.points() as f64
    }

    fn place(&self, ghz: f64) -> usize {
        ((ghz / self.step_ghz()).round() as isize).rem_euclid(self.points() as isize) as usize
    }

    fn ghz(&self, place: usize) -> f64 {
        wrap(place as f64 * self.step_ghz(), self.fsr_ghz)
    }

    /// The χ² of `look` at each detuning of `shape`.
    fn misfits(&self, shape: &Shape, look: &Look) -> Vec<f64> {
        let steps: [i32; LINES] = std::array::from_fn(|line| line as i32 - REACH);
        let twin = |step: i32| {
            if self.is_symmetric && look.line(-step).is_some() {
                -step
            } else {
                step
            }
        };
        let read =
            steps.map(|step| f64::midpoint(look.share(step), look.share(twin(step))).sqrt() as f32);
        let is_bound = |step: i32| look.line(step).is_none_or(|line| line.is_upper_bound());
        let bounds = steps.map(|step| is_bound(step) && is_bound(twin(step)));
        let misfit = |expected: &Amplitudes| {
            let term = |line: usize| {
                let off = expected[line] - read[line];
                let off = if bounds[line] { off.max(0.0) } else { off };
                off / (self.noise.0 * (expected[line] + read[line]) / 2.0 + self.noise.1)
            };
            f64::from((0..LINES).map(|line| term(line).powi(2)).sum::<f32>())
        };
        shape.table.iter().map(misfit).collect()
    }

    /// How far from `expected_ghz` the laser stood during `look`, if it could be anywhere within
    /// about `spread_ghz` of that.
    pub fn miss_ghz(&self, look: &Look, expected_ghz: f64, spread_ghz: f64) -> f64 {
        let misfits = self.misfits(&self.shapes[0], look).into_iter().enumerate();
        let cost = |(place, misfit): (usize, f64)| {
            let miss_ghz = wrap(self.ghz(place) - expected_ghz, self.fsr_ghz);
            (misfit + (miss_ghz / spread_ghz).powi(2), miss_ghz)
        };
        let best = misfits.map(cost).min_by(|a, b| a.0.total_cmp(&b.0));
        best.map_or(0.0, |best| best.1)
    }
}

/// Where a ring was found.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// How far its resonance lies above where it was expected.
    pub offset_ghz: f64,
    pub sigma_ghz: f64,
    pub sketch: Sketch,
    /// Over which it made sidebands.
    pub width_ghz: f64,
}

/// The probability of each shape and offset, given the looks so far.
pub struct Belief<'a> {
    signature: &'a Signature,
    scatter_ghz: f64,
    /// How many looks without a sideband come before a swept scan, which takes as long as three.
    scans_after: usize,
    /// `[shape][offset]`; empty for a shape that is ruled out.
    weights: Vec<Vec<f64>>,
    /// Each with the detuning at which it was expected to be.
    looks: Vec<(f64, Look)>,
}

impl<'a> Belief<'a> {
    /// Of a ring within about `spread_ghz` of where it is expected, though it may be anywhere.
    pub fn new(signature: &'a Signature, spread_ghz: f64, scatter_ghz: f64) -> Self {
        let tail = 0.02 * spread_ghz / signature.fsr_ghz;
        let near = |place| (-0.5 * (signature.ghz(place) / spread_ghz).powi(2)).exp() + tail;
        let offsets: Vec<_> = (0..signature.points()).map(near).collect();
        let of_shape = |shape: &Shape| offsets.iter().map(|weight| weight * shape.prior).collect();
        Self {
            signature,
            scatter_ghz,
            scans_after: if signature.is_of_any_ring && spread_ghz > signature.fsr_ghz / 2.0 {
                0
            } else {
                2
            },
            weights: signature.shapes.iter().map(of_shape).collect(),
            looks: Vec::new(),
        }
    }

    pub fn looks(&self) -> &[(f64, Look)] {
        &self.looks
    }

    pub fn add(&mut self, controls: &Controls, ring: usize, look: Look) {
        let (channel, volts) = (look.purpose.channel_offset, &look.setting.heaters_v);
        let expected_ghz = controls.detuning_ghz(ring, channel, look.laser_ghz, volts);
        let (signature, points) = (self.signature, self.signature.points());
        let width = (self.scatter_ghz / signature.step_ghz()).max(0.5);
        let reach = ((2.5 * width) as usize).min(points / 4);
        let blur = |k: usize| (-0.5 * ((k as f64 - reach as f64) / width).powi(2)).exp();
        let kernel: Vec<_> = (0..=2 * reach).map(blur).collect();
        let at = signature.place(expected_ghz);
        for (shape, weights) in signature.shapes.iter().zip(&mut self.weights) {
            if weights.is_empty() {
                continue;
            }
            // Heavy tails, so that one strange look does not rule the truth out.
            let likelihood = |misfit: f64| (1.0 + misfit / 8.0).powi(-6);
            let likely: Vec<_> = signature
                .misfits(shape, &look)
                .into_iter()
                .map(likelihood)
                .collect();
            let around = likely.repeat(3);
            for (offset, weight) in weights.iter_mut().enumerate() {
                let first = points + (at + points - offset) % points - reach;
                *weight *= around[first..]
                    .iter()
                    .zip(&kernel)
                    .map(|(a, b)| a * b)
                    .sum::<f64>();
            }
        }
        let total: f64 = self.weights.iter().flatten().sum();
        for weights in &mut self.weights {
            weights.iter_mut().for_each(|weight| *weight /= total);
            if weights.iter().sum::<f64>() < 1e-9 {
                weights.clear();
            }
        }
        self.looks.push((expected_ghz, look));
    }

    /// The likeliest place, whether or not anything has been seen.
    fn best(&self) -> Place {
        let signature = self.signature;
        let mut offsets = vec![0.0; signature.points()];
        let (mut total, mut logs) = (0.0, [0.0; 4]);
        for (shape, weights) in signature.shapes.iter().zip(&self.weights) {
            offsets
                .iter_mut()
                .zip(weights)
                .for_each(|(sum, weight)| *sum += weight);
            let Sketch {
                linewidth_ghz,
                eta,
                ghz_per_v,
            } = shape.sketch;
            let weight: f64 = weights.iter().sum();
            total += weight;
            for (sum, value) in
                logs.iter_mut()
                    .zip([linewidth_ghz, eta, ghz_per_v, shape.width_ghz])
            {
                *sum += weight * value.ln();
            }
        }
        let [linewidth_ghz, eta, ghz_per_v, width_ghz] = logs.map(|sum| (sum / total).exp());
        let top =
            (0..offsets.len()).fold(0, |top, k| if offsets[k] > offsets[top] { k } else { top });
        let from_top = |(place, &weight): (usize, &f64)| {
            (
                wrap(signature.ghz(place) - signature.ghz(top), signature.fsr_ghz),
                weight / total,
            )
        };
        let mut around: Vec<_> = offsets.iter().enumerate().map(from_top).collect();
        around.sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
        // The narrowest stretch about the top that holds 97 %, or 2.2 standard deviations.
        let (mut held, mut moment, mut reach_ghz) = (0.0, 0.0, 0.0);
        for (distance_ghz, weight) in around {
            if held > 0.97 {
                break;
            }
            let is_near = distance_ghz.abs() < width_ghz / 3.0;
            (held, reach_ghz) = (held + weight, distance_ghz.abs());
            moment += f64::from(is_near) * weight * distance_ghz;
        }
        Place {
            offset_ghz: signature.ghz(top) + moment / held,
            width_ghz,
            sigma_ghz: reach_ghz.max(signature.step_ghz()) / 2.2,
            sketch: Sketch {
                linewidth_ghz,
                eta,
                ghz_per_v,
            },
        }
    }

    pub fn saw_sidebands(&self) -> bool {
        self.looks
            .iter()
            .any(|(_, look)| look.converted() > LEAST_SHARE)
    }

    /// `None` unless the looks showed sidebands, and those of such a ring.
    pub fn place(&self) -> Option<Place> {
        let (best, signature) = (self.best(), self.signature);
        let mass = |shape: &usize| self.weights[*shape].iter().sum::<f64>();
        let shape = (0..self.weights.len()).max_by(|a, b| mass(a).total_cmp(&mass(b)))?;
        let reach_ghz = 3.0 * self.scatter_ghz.hypot(best.sigma_ghz) + signature.step_ghz();
        let misfit = |(expected_ghz, look): &(f64, Look)| {
            let misfits = signature
                .misfits(&signature.shapes[shape], look)
                .into_iter()
                .enumerate();
            let from = |place| {
                wrap(
                    signature.ghz(place) - expected_ghz + best.offset_ghz,
                    signature.fsr_ghz,
                )
            };
            let near = misfits.filter(|(place, _)| from(*place).abs() <= reach_ghz);
            near.map(|it| it.1).fold(f64::INFINITY, f64::min)
        };
        let lit = self
            .looks
            .iter()
            .filter(|(_, look)| look.converted() > LEAST_SHARE);
        let is_sharp = best.sigma_ghz < best.width_ghz.max(2.0 * self.scatter_ghz);
        let fits =
            self.saw_sidebands() && is_sharp && median(lit.map(misfit)) <= signature.most_misfit;
        fits.then_some(best)
    }

    /// Looks at the ring that the rig is on, near `channel`, until its place is known to `tolerance`
    /// linewidths or as well as a few landings allow. Gives up after `patience` looks without a
    /// sideband, or sixteen with. A swept scan, if the bench can make one, aims the looks at the
    /// first ring of a chip, and at any that two looks have missed.
    pub async fn search(
        &mut self,
        rig: &mut Rig,
        controls: &Controls,
        (ring, channel): (usize, i32),
        tolerance: f64,
        patience: usize,
    ) -> Result<Option<Place>> {
        let (mut left, mut dip) = (16, None);
        while left > 0 && (self.saw_sidebands() || self.looks.len() < patience) {
            let mut best = self.best();
            let enough_ghz = (tolerance * best.width_ghz).max(self.scatter_ghz / 2.5);
            if self.saw_sidebands() && best.sigma_ghz <= enough_ghz {
                break;
            }
            left -= usize::from(self.saw_sidebands());

            if rig.bench.can_scan() && !self.saw_sidebands() && self.looks.len() == self.scans_after
            {
                dip = dip::find(rig, controls, ring, channel).await?;
            }
            if let Some(dip) = dip.filter(|_| self.looks.len() < self.scans_after + 2) {
                (best.offset_ghz, best.width_ghz) = dip;
            }
            // A flank tells the most, and the two flanks together tell the side.
            let side = SIDES[self.looks.len() % SIDES.len()];
            let expected_ghz = controls.resonance_ghz(ring, channel, rig.bench.heater_volts());
            let dial_ghz = expected_ghz + best.offset_ghz + side * best.width_ghz;
            let grid_ghz = controls.dial_ghz(channel);
            let dial_ghz = grid_ghz + wrap(dial_ghz - grid_ghz, controls.rings[ring].fsr_ghz);
            let look = rig.look(controls, channel, dial_ghz).await?;
            self.add(controls, ring, look);
        }
        Ok(self.place())
    }

    /// The converted share that the likeliest shape gives, against the expected detuning.
    pub fn curve(&self) -> Vec<(f64, f64)> {
        let (best, signature) = (self.best(), self.signature);
        let mass = |shape: &usize| self.weights[*shape].iter().sum::<f64>();
        let shape = (0..self.weights.len()).max_by(|a, b| mass(a).total_cmp(&mass(b)));
        let table = signature.shapes[shape.unwrap_or(0)]
            .table
            .iter()
            .enumerate();
        let point = |(place, lines): (usize, &Amplitudes)| {
            let at_ghz = wrap(signature.ghz(place) + best.offset_ghz, signature.fsr_ghz);
            (at_ghz, 1.0 - f64::from(lines[REACH as usize]).powi(2))
        };
        let mut curve: Vec<_> = table.map(point).collect();
        curve.sort_by(|a, b| a.0.total_cmp(&b.0));
        curve
    }
}
