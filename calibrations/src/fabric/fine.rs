//! Every heater's effect on every MZI and ring, from a fit of the whole chip's fields.
//!
//! The first survey keeps the laser away from the resonances, where the rings barely matter, and
//! fixes the MZIs and waveguides. The second crosses the resonances, whose phase then shows, by
//! interference, where each ring stands.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::DMatrix;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use synfab_model::benes::Route;
use synfab_model::metrics::median;

use super::coherent::{self, amplitude, property::*, response};
use super::regression::{Free, Observation, Regression};
use super::survey::{PortGains, survey, trial_leak_db};
use super::{BENES, PORTS, SWITCHES, Stuck};
use crate::controls::{Controls, ThermalMap};
use crate::error::{Result, reject};
use crate::resonances::{NEAR_SWEEPS, centre};
use crate::rig::Rig;

const FAR_SETTINGS: usize = 64;
const NEAR_SETTINGS: usize = 112;
const ELEMENTS: usize = SWITCHES + PORTS;
/// Of an amplitude, in a fabric whose amplitudes average a third.
const MOST_RESIDUAL: f64 = 0.03;
const MOST_LEAK_DB: f64 = -15.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Crosstalk {
    pub map: ThermalMap,
    pub stuck: Vec<Stuck>,
    /// The power kept by each input, then by each waveguide that leaves each stage. Only their
    /// products along a route have meaning.
    pub kept: Vec<Vec<f64>>,
    pub residual: f64,
    /// With every switch at bar, and at cross.
    pub worst_leak_db: f64,
}

impl Crosstalk {
    /// The share of the laser's power that takes `route` from `input` to the output fibre, the
    /// ring plane's loss included, with the ring out of resonance.
    pub fn route_power(&self, input: usize, route: &Route) -> f64 {
        let links = route
            .waveguides
            .iter()
            .enumerate()
            .map(|(stage, &waveguide)| {
                let switch = BENES.switch_at(stage, waveguide);
                let stuck = self.stuck.iter().find(|stuck| stuck.switch == switch);
                let passed = stuck.map_or(1.0, |stuck| stuck.bar_share.max(1.0 - stuck.bar_share));
                passed * self.kept[1 + stage][waveguide]
            });
        self.kept[0][input] * links.product::<f64>()
    }
}

pub async fn calibrate(
    rig: &mut Rig,
    mut controls: Controls,
    linewidth_ghz: f64,
) -> Result<Crosstalk> {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let centring = NEAR_SWEEPS * PORTS;
    rig.expect((FAR_SETTINGS + NEAR_SETTINGS + 2) * PORTS + 2 * centring);
    let heaters = controls.heaters.clone();

    centre(rig, &mut controls, linewidth_ghz).await?;
    let centred_mw = controls.powers_mw(&controls.resting_states())?;
    recentre(&mut controls.map, &centred_mw);
    let far_ghz = controls.fsr_ghz / 3.0;
    let settings = draw(&controls, FAR_SETTINGS, 0.6 * linewidth_ghz, &mut random)?;
    rig.rf_off().await?;
    rig.shine_at(controls.dial_ghz(0) + far_ghz).await?;
    let readings = survey(rig, &heaters, &settings).await?;
    let gains = PortGains::of(&readings)?;
    let far = gains.observations(&settings, &controls.map.centre_mw, &readings, amplitude);
    let mut fit = Model::start(&controls, linewidth_ghz, far_ghz);
    fit.find_links(&far, &mut random);
    fit.refine(&far, false);
    fit.far_map(&mut controls.map, &centred_mw);

    centre(rig, &mut controls, 0.3 * linewidth_ghz).await?;
    let settings = draw(&controls, NEAR_SETTINGS, 0.6 * linewidth_ghz, &mut random)?;
    rig.rf_off().await?;
    let taken_ghz = rig.shine_at(controls.dial_ghz(0)).await? - controls.dial_ghz(0);
    let readings = survey(rig, &heaters, &settings).await?;
    let near = gains.observations(&settings, &controls.map.centre_mw, &readings, amplitude);
    fit.take_map(&controls.map, taken_ghz);
    let residual = fit.refine(&near, true);
    if residual > MOST_RESIDUAL {
        reject!(
            "the model of the whole chip misses the readings by {:.0} %: check that the fibres' \
             coupling, the polarisation and the chip's temperature are steady",
            100.0 * residual * (PORTS as f64).sqrt()
        );
    }
    fit.near_map(&mut controls.map, taken_ghz);
    let properties = fit.coefficients.column(0);
    for stuck in &mut controls.stuck {
        stuck.bar_share = coherent::bar_share(properties.as_slice(), stuck.switch);
    }

    rig.shine_at(controls.dial_ghz(0) + controls.fsr_ghz / 2.0)
        .await?;
    let (input, worst_leak_db) = trial_leak_db(rig, &controls).await?;
    if worst_leak_db > MOST_LEAK_DB {
        reject!(
            "once programmed, input {} leaks {worst_leak_db:.1} dB into a wrong output",
            input + 1
        );
    }
    let kept = |plane: usize, position: usize| {
        let port = match plane {
            0 => gains.inputs[position],
            last if last == BENES.stages() => gains.outputs[position],
            _ => 1.0,
        };
        port * (2.0 * properties[GAIN + plane * PORTS + position]).exp()
    };
    Ok(Crosstalk {
        kept: (0..=BENES.stages())
            .map(|plane| (0..PORTS).map(|position| kept(plane, position)).collect())
            .collect(),
        map: controls.map,
        stuck: controls.stuck,
        residual,
        worst_leak_db,
    })
}

/// Moves the centre of the rings' heaters to where they work.
fn recentre(map: &mut ThermalMap, working_mw: &[f64]) {
    let mut centre_mw = map.centre_mw.clone();
    centre_mw[SWITCHES..].copy_from_slice(&working_mw[SWITCHES..]);
    map.centre_value = (0..ELEMENTS).map(|k| map.value(k, &centre_mw)).collect();
    map.centre_mw = centre_mw;
}

/// Random phases for the MZIs, and each ring within `reach_ghz` of the grid.
fn draw(
    controls: &Controls,
    count: usize,
    reach_ghz: f64,
    random: &mut impl Rng,
) -> Result<Vec<Vec<f64>>> {
    let map = &controls.map;
    (0..count)
        .map(|_| {
            let mut rings_only = map.clone();
            let mut powers = map.centre_mw.clone();
            for switch in (0..SWITCHES).filter(|&switch| !map.held[switch]) {
                powers[switch] *= random.random_range(0.0..2.0);
            }
            rings_only.held[..SWITCHES].fill(true);
            rings_only.centre_value = (0..ELEMENTS).map(|k| map.value(k, &powers)).collect();
            rings_only.centre_mw = powers;
            let detunings = [(); ELEMENTS].map(|()| random.random_range(-reach_ghz..reach_ghz));
            let powers = rings_only.powers_for(|element| detunings[element])?;
            let within =
                |(heater, power): (usize, f64)| power.clamp(0.0, controls.heaters.most_mw(heater));
            Ok(powers.into_iter().enumerate().map(within).collect())
        })
        .collect()
}

/// The coefficients of the coherent model, as they are refined.
struct Model {
    coefficients: DMatrix<f64>,
    /// Rings that are parked far from the laser, and left out.
    absent: Vec<usize>,
    /// A typical own slope for each element.
    scale: Vec<f64>,
}

impl Model {
    fn start(controls: &Controls, linewidth_ghz: f64, laser_ghz: f64) -> Self {
        let map = &controls.map;
        let typical = |elements: Range<usize>| {
            let steered = elements.filter(|&k| !map.held[k]);
            median(steered.map(|k| map.slope_per_mw[k][k].abs()))
        };
        let mut scale = vec![typical(0..SWITCHES); SWITCHES];
        scale.resize(ELEMENTS, typical(SWITCHES..ELEMENTS));
        let mut model = Self {
            coefficients: DMatrix::zeros(COUNT, 1 + ELEMENTS),
            absent: controls.dead_rings.clone(),
            scale,
        };
        for ring in 0..PORTS {
            model.coefficients[(KAPPA + ring, 0)] = linewidth_ghz;
            // A switch's rings are overcoupled, or they would lose the light that they convert.
            model.coefficients[(ETA + ring, 0)] = if model.absent.contains(&ring) {
                0.0
            } else {
                0.95
            };
        }
        model.take_map(map, laser_ghz);
        model
    }

    fn take_map(&mut self, map: &ThermalMap, laser_ghz: f64) {
        for element in 0..ELEMENTS {
            let shift = if element < SWITCHES { 0.0 } else { laser_ghz };
            self.coefficients[(element, 0)] = map.centre_value[element] + shift;
            for heater in 0..ELEMENTS {
                self.coefficients[(element, 1 + heater)] = map.slope_per_mw[element][heater];
            }
        }
    }

    fn near_map(&self, map: &mut ThermalMap, laser_ghz: f64) {
        for element in 0..ELEMENTS {
            let row = self.coefficients.row(element);
            map.centre_value[element] = row[0] - if element < SWITCHES { 0.0 } else { laser_ghz };
            map.slope_per_mw[element] = row.iter().skip(1).copied().collect();
        }
    }

    /// Far from resonance a ring's phase shows how the heaters compare, but not its scale or its
    /// place. Those stay as they were measured, with the rings on the grid at `centred_mw`.
    fn far_map(&self, map: &mut ThermalMap, centred_mw: &[f64]) {
        let before = map.clone();
        self.near_map(map, 0.0);
        for ring in (SWITCHES..ELEMENTS).filter(|&ring| !before.held[ring]) {
            let scale = before.slope_per_mw[ring][ring] / map.slope_per_mw[ring][ring];
            map.slope_per_mw[ring]
                .iter_mut()
                .for_each(|slope| *slope *= scale);
            map.centre_value[ring] -= map.value(ring, centred_mw);
        }
    }

    fn constants(&self, properties: Range<usize>, spread: f64) -> impl Iterator<Item = Free> {
        let of_absent_ring = |property: usize| {
            let mut places = self.absent.iter();
            places.any(|ring| {
                [DETUNING, KAPPA, ETA]
                    .iter()
                    .any(|kind| kind + ring == property)
            })
        };
        properties
            .filter(move |&property| !of_absent_ring(property))
            .map(move |property| Free {
                property,
                regressor: 0,
                spread,
            })
    }

    fn regression(observations: &[Observation]) -> Regression<'_> {
        Regression {
            response,
            observations,
            noise: 0.003,
        }
    }

    /// The waveguides' phases have several minima, so they start at random until two starts agree.
    fn find_links(&mut self, observations: &[Observation], random: &mut impl Rng) {
        let few = Self::regression(&observations[..24]);
        let links: Vec<_> = self.constants(LINK_PHASE..GAIN, 10.0).collect();
        let mut best = f64::INFINITY;
        for start in 0..30 {
            let mut trial = self.coefficients.clone();
            for link in LINK_PHASE..GAIN {
                trial[(link, 0)] = random.random_range(0.0..TAU);
            }
            let misfit = few.fit(&mut trial, &links, 2e-3);
            let agrees = (misfit / best - 1.0).abs() < 0.02;
            if misfit < best {
                (self.coefficients, best) = (trial, misfit);
            }
            if agrees && start >= 3 {
                break;
            }
        }
    }

    /// Fits a part of the coefficients, then all. Returns the rms residual.
    fn refine(&mut self, observations: &[Observation], near: bool) -> f64 {
        let mut free: Vec<_> = (self.constants(MZI_PHASE..DETUNING, 1.0))
            .chain(self.constants(COUPLER..LINK_PHASE, 0.03))
            .chain(self.constants(LINK_PHASE..GAIN, 1.0))
            .chain(self.constants(GAIN..KAPPA, 0.1))
            .collect();
        if near {
            free.extend(self.constants(DETUNING..COUPLER, 1.0));
            free.extend(self.constants(KAPPA..ETA, 0.3));
            free.extend(self.constants(ETA..COUNT, 0.1));
        }
        let elements = || self.constants(0..ELEMENTS, 0.0).map(|term| term.property);
        let slope = |property: usize, heater: usize, share: f64| Free {
            property,
            regressor: 1 + heater,
            spread: share * self.scale[property],
        };
        // An undriven ring shows only its detuning over κ, so one of their scales must be held.
        let scaled = elements().filter(|&element| element < SWITCHES || !near);
        free.extend(scaled.map(|element| slope(element, element, 0.3)));
        let others = |element| {
            (0..ELEMENTS)
                .filter(move |&heater| heater != element)
                .map(move |h| (element, h))
        };
        let crosstalk: Vec<_> = elements()
            .flat_map(others)
            .map(|(k, heater)| slope(k, heater, 0.02))
            .collect();

        // What is known worst moves first, or the rest would bend to make up for it. Near
        // resonance that is where the rings stand, of which the far survey saw little.
        let regression = Self::regression(observations);
        if near {
            let of_rings = crosstalk.iter().filter(|it| it.property >= SWITCHES);
            let mut places: Vec<_> = of_rings.copied().collect();
            places.extend(self.constants(DETUNING..COUPLER, 1.0));
            places.extend(self.constants(LINK_PHASE..GAIN, 1.0));
            regression.fit(&mut self.coefficients, &places, 0.05);
        } else {
            regression.fit(&mut self.coefficients, &free, 0.1);
        }
        free.extend(crosstalk);
        let residual = regression.fit(&mut self.coefficients, &free, 0.2).sqrt();
        tracing::debug!(near, residual, "fitted the fields");
        residual
    }
}
