//! The coefficients of the whole chip's fields, and the order in which they are fitted.

use std::f64::consts::{PI, TAU};

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use synfab_model::benes::State;
use synfab_model::chip::{Fabric, Part};
use synfab_model::metrics::{mean, median, standard_error};
use synfab_model::units::to_db;

use super::fields::{Fields, Kind, amplitude};
use super::regression::{Free, Observation, Regression, Response};
use crate::controls::Controls;
use crate::datasheet::Datasheet;
use crate::results::Sketch;
use crate::thermal::ThermalMap;

/// The regressors that follow the heaters': minutes from the survey's end, the total power that the
/// chip has felt, and how that would change with the logarithm of its time constant.
const TIME: usize = 1;
const FELT: usize = 2;
const FELT_SOONER: usize = 3;

/// One heater setting: its regressors, and the powers with the ports' gains taken out.
pub struct Reading {
    pub regressors: DVector<f64>,
    pub powers: Vec<f64>,
}

pub struct Model<'a> {
    chip: &'a Datasheet,
    fields: Fields,
    coefficients: DMatrix<f64>,
    /// A typical own slope of an MZI and of a ring.
    scales: [f64; 2],
    /// The waveguides whose rings have been found, and so are in the model.
    rings: Vec<usize>,
    stuck: Vec<usize>,
}

/// Where a part lies, in units of the distance between two MZIs of a stage. This only says which
/// heaters are near, so it need not be the chip's true layout.
fn position(chip: &Datasheet, fabric: Fabric, part: Part) -> (f64, f64) {
    let rows = chip.ports() / 2;
    match part {
        Part::Mzi(mzi) => {
            let column = mzi / rows + usize::from(mzi / rows > fabric.ring_stage);
            (1.3 * column as f64, (mzi % rows) as f64 + 0.5)
        }
        Part::Ring(ring) => (
            1.3 * (fabric.ring_stage + 1) as f64,
            (ring as f64 + 0.5) / 2.0,
        ),
    }
}

impl<'a> Model<'a> {
    pub fn new(controls: &'a Controls, fabric: Fabric, sketches: &[Option<Sketch>]) -> Self {
        let (chip, map) = (&*controls.chip, &controls.map);
        let own_slope = |element: usize| {
            let heater = chip
                .heater_of(chip.part(element))
                .filter(|_| !map.held[element])?;
            Some(map.slope_per_mw[element][heater].abs())
        };
        let of_mzis = median(chip.mzis().filter_map(own_slope));
        let of_rings: Vec<_> = (chip.mzis().end..chip.elements())
            .filter_map(own_slope)
            .collect();
        let of_rings = if of_rings.is_empty() {
            of_mzis * controls.fsr_ghz / TAU
        } else {
            median(of_rings)
        };
        let fields = Fields::new(fabric, controls.fsr_ghz);
        let mut coefficients = DMatrix::zeros(
            fields.range(Kind::Eta).end,
            chip.heaters.len() + 1 + FELT_SOONER,
        );
        for element in 0..chip.elements() {
            for (heater, &slope) in map.slope_per_mw[element].iter().enumerate() {
                coefficients[(element, 1 + heater)] = slope;
            }
        }
        let mut rings = Vec::new();
        for (ring, sketch) in sketches
            .iter()
            .enumerate()
            .filter_map(|(ring, it)| Some((ring, (*it)?)))
        {
            coefficients[(fields.at(Kind::Kappa, ring), 0)] = sketch.linewidth_ghz;
            coefficients[(fields.at(Kind::Eta, ring), 0)] = sketch.eta;
            rings.push(ring);
        }
        let mut model = Self {
            chip,
            fields,
            coefficients,
            scales: [of_mzis, of_rings],
            rings,
            stuck: controls.stuck.iter().map(|stuck| stuck.switch).collect(),
        };
        for mzi in chip.mzis() {
            model.coefficients[(mzi, 0)] = map.centre_value[mzi];
        }
        model
    }

    /// Puts the rings where `map` has them, seen by a laser this far above the first channel.
    pub fn place_rings(&mut self, map: &ThermalMap, laser_ghz: f64) {
        for element in self.fields.range(Kind::Detuning) {
            self.coefficients[(element, 0)] = map.centre_value[element] + laser_ghz;
        }
    }

    fn after_heaters(&self, regressor: usize) -> usize {
        self.chip.heaters.len() + regressor
    }

    fn constants(&self, kind: Kind, spread: f64) -> Vec<Free> {
        let of_rings = matches!(kind, Kind::Detuning | Kind::Kappa | Kind::Eta);
        let places = self.fields.range(kind).enumerate();
        let present = places.filter(|(index, _)| !of_rings || self.rings.contains(index));
        present
            .map(|(_, property)| Free {
                property,
                regressor: 0,
                spread,
            })
            .collect()
    }

    /// The slopes of `property` by the `count` heaters nearest to `part`, its own among them.
    fn slopes(&self, property: usize, part: Part, count: usize, own_share: f64) -> Vec<Free> {
        let (chip, fabric) = (self.chip, self.fields.fabric);
        let here = position(chip, fabric, part);
        let distance = |heater: usize| {
            let there = position(chip, fabric, chip.heaters[heater].part);
            (here.0 - there.0).hypot(here.1 - there.1)
        };
        let is_driven =
            |heater: &usize| chip.heaters[*heater].driven && !self.stuck.contains(heater);
        let mut heaters: Vec<_> = (0..chip.heaters.len()).filter(is_driven).collect();
        heaters.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        let scale = self.scales[usize::from(matches!(part, Part::Ring(_)))];
        let term = |heater: usize| {
            let share = match chip.heaters[heater].part == part {
                true => own_share,
                false => 0.006 + 0.04 * (1.0 - distance(heater)).exp().min(1.0),
            };
            Free {
                property,
                regressor: 1 + heater,
                spread: share * scale,
            }
        };
        heaters
            .into_iter()
            .take(count)
            .map(term)
            .filter(|term| term.spread > 0.0)
            .collect()
    }

    /// What does not depend on the rings. The crosstalk is among `neighbours` heaters.
    fn of_mzis(&self, neighbours: usize) -> Vec<Free> {
        let (fields, ports) = (&self.fields, self.chip.ports());
        let constants = [
            (Kind::Phase, 1.0),
            (Kind::Coupler, 0.04),
            (Kind::Link, 1.0),
            (Kind::Gain, 0.05),
        ];
        let mut free: Vec<_> = constants
            .into_iter()
            .flat_map(|(kind, spread)| self.constants(kind, spread))
            .collect();
        // Heat in both arms is felt less far, which keeps a large fabric's unknowns in bounds.
        let for_both = if self.chip.heaters.len() > neighbours {
            neighbours.div_ceil(3)
        } else {
            neighbours
        };
        for mzi in self.chip.mzis() {
            free.extend(self.slopes(mzi, Part::Mzi(mzi), neighbours, 0.2));
            // All the light of a port passes its edge MZI, whose common phase so never shows.
            if (ports / 2..self.chip.mzis().end - ports / 2).contains(&mzi) {
                free.extend(self.slopes(
                    fields.at(Kind::Common, mzi),
                    Part::Mzi(mzi),
                    for_both,
                    0.05,
                ));
            }
        }
        let gains = fields.range(Kind::Gain);
        let fibres = gains.clone().take(ports).chain(gains.rev().take(ports));
        free.extend(fibres.map(|property| Free {
            property,
            regressor: self.after_heaters(TIME),
            spread: 0.003,
        }));
        free
    }

    /// An undriven ring shows only its detuning over κ, so its own heater's slope is held.
    fn of_rings(&self, neighbours: usize) -> Vec<Free> {
        let mut free = self.constants(Kind::Detuning, 0.1 * self.fields.fsr_ghz);
        for &ring in &self.rings {
            let property = self.fields.at(Kind::Detuning, ring);
            free.extend(self.slopes(property, Part::Ring(ring), neighbours, 0.0));
            let slow = [(TIME, 0.02), (FELT, 0.002), (FELT_SOONER, 0.001)];
            free.extend(slow.map(|(at, spread)| Free {
                property,
                regressor: self.after_heaters(at),
                spread,
            }));
        }
        free
    }

    fn observations(fields: &Fields, readings: &[&Reading]) -> Vec<Observation> {
        let observation = |reading: &&Reading| Observation {
            regressors: reading.regressors.clone(),
            readings: fields.pooled(reading.powers.iter().copied()),
        };
        readings.iter().map(observation).collect()
    }

    /// Returns the rms residual.
    fn refine(&mut self, readings: &[&Reading], free: &[Free], noise: f64, enough: f64) -> f64 {
        let observations = Self::observations(&self.fields, readings);
        let regression = Regression {
            response: &self.fields,
            observations: &observations,
            noise,
        };
        let residual = regression.fit(&mut self.coefficients, free, enough).sqrt();
        tracing::debug!(unknowns = free.len(), residual, "fitted the fields");
        residual
    }

    /// Each fitted amplitude beside the one that was read.
    pub fn pairs(&self, readings: &[&Reading]) -> Vec<(f64, f64)> {
        let observations = Self::observations(&self.fields, readings);
        let regression = Regression {
            response: &self.fields,
            observations: &observations,
            noise: 1.0,
        };
        regression.pairs(&self.coefficients).collect()
    }

    /// The waveguides' phases have many minima. Summed readings show the innermost subnetworks
    /// alone, so those are found first, each from random starts, and then the next ones out.
    fn find_links(&mut self, readings: &[&Reading]) {
        let (ports, middle) = (self.chip.ports(), self.fields.fabric.benes.stages() / 2);
        let mut random = ChaCha8Rng::seed_from_u64(3);
        for level in 1..=middle {
            let block = 1 << (middle - level);
            let fields = Fields {
                block,
                ..self.fields.clone()
            };
            let observations = Self::observations(&fields, readings);
            let regression = Regression {
                response: &fields,
                observations: &observations,
                noise: 0.05,
            };
            let stages = [middle - level, middle + level - 1];
            let mut links = self.constants(Kind::Link, 10.0);
            links.retain(|link| {
                stages.contains(&((link.property - fields.at(Kind::Link, 0)) / ports))
            });
            let mut best = f64::INFINITY;
            for subnetwork in (0..block).cycle().take(3 * block + 3) {
                let mut trial = self.coefficients.clone();
                for (place, link) in links.iter().enumerate() {
                    if best.is_infinite() || place % ports * block / ports == subnetwork {
                        trial[(link.property, 0)] = random.random_range(0.0..TAU);
                    }
                }
                let misfit = regression.fit(&mut trial, &links, 3e-3);
                if misfit < best {
                    (self.coefficients, best) = (trial, misfit);
                }
            }
        }
    }

    /// What each reading holds beyond the model's fields, whatever the setting.
    fn fit_unswitched(&mut self, readings: &[&Reading]) {
        let count = self.fields.unswitched.len();
        let mut sums = vec![(0.0, 0.0); count];
        for (place, (fitted, read)) in self.pairs(readings).into_iter().enumerate() {
            let (pull, weight) = &mut sums[place % count];
            *pull += (read - fitted) / (2.0 * fitted);
            *weight += 1.0 / (4.0 * fitted * fitted);
        }
        for (power, (pull, weight)) in self.fields.unswitched.iter_mut().zip(sums) {
            *power = (*power + pull / weight).max(0.0);
        }
    }

    /// The MZIs and the waveguides, from readings on which the rings have little effect.
    pub fn fit_far(&mut self, readings: &[&Reading]) -> f64 {
        self.find_links(readings);
        self.refine(readings, &self.of_mzis(1), 0.05, 0.02);
        self.refine(
            readings,
            &self.of_mzis(self.chip.parameters.neighbours / 2),
            0.02,
            0.15,
        )
    }

    /// Sidebands tell η only roughly. The light that the rings take away tells it whether or not
    /// they are in their places, once it is known on which side of a half it lies.
    fn match_absorption(&mut self, readings: &[&Reading]) {
        let places = Vec::from_iter(
            self.constants(Kind::Eta, 0.0)
                .iter()
                .map(|term| term.property),
        );
        let is_overcoupled =
            median(places.iter().map(|&place| self.coefficients[(place, 0)])) > 0.45;
        let (mut least, mut most) = (0.0, 0.45);
        for _ in 0..6 {
            let lesser = f64::midpoint(least, most);
            for &place in &places {
                self.coefficients[(place, 0)] = if is_overcoupled { 1.0 - lesser } else { lesser };
            }
            let surplus: f64 = self
                .pairs(readings)
                .iter()
                .map(|(fitted, read)| fitted * fitted - read * read)
                .sum();
            *(if surplus > 0.0 { &mut least } else { &mut most }) = lesser;
        }
    }

    /// Moves each ring to wherever it explains the readings best. A descent would not find one
    /// that is over a linewidth from its place.
    fn scan_rings(&mut self, readings: &[&Reading], reach: i32) {
        let observations = Self::observations(&self.fields, &readings[..readings.len().min(24)]);
        let regression = Regression {
            response: &self.fields,
            observations: &observations,
            noise: 1.0,
        };
        let each = self.rings.iter().map(std::slice::from_ref);
        for rings in [self.rings.as_slice()].into_iter().chain(each) {
            let widths = rings
                .iter()
                .map(|&ring| self.coefficients[(self.fields.at(Kind::Kappa, ring), 0)]);
            let step_ghz = (mean(widths) / 3.0).max(self.fields.fsr_ghz / 60.0);
            let moved = |steps: i32| {
                let mut trial = self.coefficients.clone();
                for &ring in rings {
                    trial[(self.fields.at(Kind::Detuning, ring), 0)] += f64::from(steps) * step_ghz;
                }
                (
                    regression.misfit(&trial)
                        * (1.0 + 0.025 * f64::from(steps * steps) / f64::from(reach * reach)),
                    trial,
                )
            };
            if let Some((_, best)) = (-reach..=reach)
                .map(moved)
                .min_by(|a, b| a.0.total_cmp(&b.0))
            {
                self.coefficients = best;
            }
        }
    }

    /// What is known worst moves first, or the rest would bend to make up for it: that is where
    /// the rings stand, of which the far survey saw little.
    pub fn find_rings(&mut self, readings: &[&Reading], far_residual: f64) {
        if self.rings.is_empty() {
            return;
        }
        self.match_absorption(readings);
        let start = self.coefficients.clone();
        let mut best = (f64::INFINITY, start.clone());
        for attempt in 0..4 {
            self.scan_rings(readings, if attempt == 0 { 5 } else { 15 });
            let mut free = self.of_rings(self.chip.parameters.neighbours);
            free.extend(self.constants(Kind::Link, 0.15));
            self.refine(readings, &free, 0.2, 0.01);
            let placed = self.coefficients.clone();
            free.extend(self.constants(Kind::Kappa, 0.02 * self.fields.fsr_ghz));
            free.extend(self.constants(Kind::Eta, 0.08));
            let residual = self.refine(readings, &free, 0.05, 0.02);
            if residual < best.0 {
                best = (residual, self.coefficients.clone());
            }
            if residual < 0.012 + 2.0 * far_residual {
                break;
            }
            // The next attempt keeps the places, and drops what may have bent to suit a lost ring.
            self.coefficients = start.clone();
            for ring in self.fields.range(Kind::Detuning) {
                let kept = [0.7, 0.0, 1.0, 1.0][attempt];
                self.coefficients.set_row(
                    ring,
                    &(placed.row(ring) * kept + start.row(ring) * (1.0 - kept)),
                );
                self.coefficients[(ring, 0)] = placed[(ring, 0)];
            }
        }
        self.coefficients = best.1;
    }

    /// Everything at once.
    pub fn fit_near(&mut self, readings: &[&Reading], enough: f64) -> f64 {
        let neighbours = self.chip.parameters.neighbours;
        let mut free = [self.of_mzis(neighbours), self.of_rings(neighbours)].concat();
        free.extend(self.constants(Kind::Kappa, 0.02 * self.fields.fsr_ghz));
        free.extend(self.constants(Kind::Eta, 0.08));
        self.refine(readings, &free, 0.01, enough);
        self.fit_unswitched(readings);
        rms(&self.pairs(readings))
    }

    fn of_each_ring(&self, regressor: usize) -> impl Iterator<Item = f64> + Clone {
        let regressor = self.after_heaters(regressor);
        (self.rings.iter())
            .map(move |&ring| self.coefficients[(self.fields.at(Kind::Detuning, ring), regressor)])
    }

    /// How far the rings move for each watt on the chip, and the standard error of that.
    pub fn warming_ghz_per_w(&self) -> (f64, f64) {
        let each: Vec<_> = self.of_each_ring(FELT).map(|per_mw| 1e3 * per_mw).collect();
        match each.is_empty() {
            true => (0.0, 0.0),
            false => (
                mean(each.iter().copied()),
                standard_error(each.iter().copied()).unwrap_or(0.0),
            ),
        }
    }

    /// The factor by which the readings ask for the warming's time constant to grow, which the
    /// caller must then apply to the regressors.
    pub fn take_slower_warming(&mut self) -> f64 {
        let both = self.of_each_ring(FELT).zip(self.of_each_ring(FELT_SOONER));
        // A warming too weak to matter keeps its time constant.
        let weight = self
            .of_each_ring(FELT)
            .map(|it| it * it + 0.0003f64.powi(2))
            .sum::<f64>();
        let change = both.map(|(felt, sooner)| felt * sooner).sum::<f64>() / weight.max(1e-30);
        let (felt, sooner) = (self.after_heaters(FELT), self.after_heaters(FELT_SOONER));
        let change = change.clamp(-1.0, 1.0);
        for ring in self.fields.range(Kind::Detuning) {
            self.coefficients[(ring, sooner)] -= change * self.coefficients[(ring, felt)];
        }
        change.exp()
    }

    /// Writes the fitted heaters into `map`, as they act once the chip has settled.
    pub fn write_map(&self, map: &mut ThermalMap, laser_ghz: f64) {
        let rings = self
            .rings
            .iter()
            .map(|&ring| (self.chip.element(Part::Ring(ring)), laser_ghz));
        for (element, laser_ghz) in self.chip.mzis().map(|mzi| (mzi, 0.0)).chain(rings) {
            let row = self.coefficients.row(element);
            map.centre_value[element] = row[0] - laser_ghz;
            let slow = row[self.after_heaters(FELT)];
            map.slope_per_mw[element] = (0..map.centre_mw.len())
                .map(|heater| row[1 + heater] + slow)
                .collect();
        }
    }

    fn properties(&self) -> Vec<f64> {
        self.coefficients.column(0).iter().copied().collect()
    }

    pub fn bar_share(&self, mzi: usize) -> f64 {
        self.fields.bar_share(&self.properties(), mzi)
    }

    /// The power kept at `position` of a plane: the inputs, then what leaves each stage.
    pub fn kept(&self, plane: usize, position: usize) -> f64 {
        (2.0 * self.coefficients[(
            self.fields
                .at(Kind::Gain, plane * self.chip.ports() + position),
            0,
        )])
            .exp()
    }

    /// By waveguide; 0 without a ring.
    pub fn linewidths_ghz(&self) -> Vec<f64> {
        self.properties()[self.fields.range(Kind::Kappa)].to_vec()
    }

    /// The larger share of a coupler, as the mean over the MZIs, and its standard error.
    pub fn coupler_share(&self) -> (f64, f64) {
        let properties = self.properties();
        let pairs = properties[self.fields.range(Kind::Coupler)].chunks(2);
        let each: Vec<_> = pairs
            .map(|errors| 0.5 + (errors[0] + errors[1]).sin().abs() / 2.0)
            .collect();
        (
            mean(each.iter().copied()),
            standard_error(each.iter().copied()).unwrap_or(0.0),
        )
    }

    /// For each input.
    pub fn unswitched(&self) -> Vec<f64> {
        self.fields
            .unswitched
            .chunks(self.chip.ports())
            .map(|row| row.iter().sum())
            .collect()
    }

    /// The worst leak with the rings out of the way and every MZI exactly in `state`.
    pub fn best_leak_db(&self, state: State) -> f64 {
        let (mut properties, ports) = (self.properties(), self.chip.ports());
        properties[self.fields.range(Kind::Phase)].fill(if state == State::Bar { PI } else { 0.0 });
        properties[self.fields.range(Kind::Eta)].fill(0.0);
        let amplitudes = self.fields.respond(&properties, None);
        let leak_db = |row: &[f64]| {
            let mut powers: Vec<_> = row
                .iter()
                .map(|it| it * it - amplitude(0.0).powi(2))
                .collect();
            powers.sort_by(|a, b| b.total_cmp(a));
            to_db(powers[1].max(1e-6) / powers[0])
        };
        amplitudes
            .chunks(ports)
            .map(leak_db)
            .fold(f64::MIN, f64::max)
    }
}

pub fn rms(pairs: &[(f64, f64)]) -> f64 {
    mean(pairs.iter().map(|(fitted, read)| (fitted - read).powi(2))).sqrt()
}
