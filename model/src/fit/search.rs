//! Finds the basins of the cost by matching amplitudes.

use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Parameters;
use super::data::{Cell, Data, Setting};
use super::descent::{Descent, Minimum, Term};
use super::lattice::{self, Lattice};
use super::unknowns::{ETA, FLOOR, KAPPA, LOSS, OFFSET, Unknowns};
use crate::ring::{Drive, Ring};
use crate::units::{from_db, to_db};

const MIN_STARTS: usize = 32;
const MAX_STARTS: usize = 240;
/// The search ends once this many starts have reached its lowest minimum, if that is a close one:
/// a wrong basin can be far wider than the right one.
const CONFIRMATIONS: usize = 5;
/// The cost of a close minimum, as a share of all the light. It stands for about 0.2 dB.
const CLOSE: f64 = 5e-4;
const CANDIDATES: usize = 5;
/// More laser settings than this slow the search without guiding it better.
const MAX_SETTINGS: usize = 9;

pub fn from_start(data: &Data, start: &Parameters) -> Unknowns {
    let mut x = Unknowns::from(start).holding(&data.options);
    // At zero coupling every slope is zero, and the descent would never leave.
    if data.free[0] && x.0[0] == 0.0 {
        x.0[0] = 0.01 * x.0[KAPPA];
    }
    for part in [1, 3] {
        if data.free[part] && x.0[part] == 0.0 && x.0[part + 1] == 0.0 {
            (x.0[part], x.0[part + 1]) = (0.005 * x.0[KAPPA], 0.005 * x.0[KAPPA]);
        }
    }
    Matcher::new(data).descend(x).x
}

/// The lowest minima that differ, best first. The same data always give the same.
pub fn from_anywhere(data: &Data) -> Vec<Unknowns> {
    let thinned = thin(data);
    let mut matcher = Matcher::new(&thinned);
    let (centre_ghz, spread_ghz) = resonance(&thinned);
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut basins: Vec<(Minimum, usize)> = Vec::new();
    let light: f64 = matcher.amplitudes.iter().map(|it| it * it).sum();
    let settled =
        |(best, visits): &(Minimum, usize)| *visits >= CONFIRMATIONS && best.cost < CLOSE * light;
    for start in 0..MAX_STARTS {
        if start >= MIN_STARTS && basins.first().is_some_and(settled) {
            break;
        }
        let guess = guess(&mut random, data, centre_ghz, spread_ghz);
        let found = matcher.descend(guess);
        match basins.iter_mut().find(|(old, _)| alike(&old.x, &found.x)) {
            Some((old, visits)) => {
                *visits += 1;
                if found.cost < old.cost {
                    *old = found;
                }
            }
            None if found.cost.is_finite() => basins.push((found, 1)),
            None => {}
        }
        basins.sort_by(|a, b| a.0.cost.total_cmp(&b.0.cost));
    }
    let lowest = basins.iter().take(CANDIDATES);
    let mut candidates: Vec<_> = lowest.map(|(minimum, _)| minimum.x).collect();
    // The twins that symmetry gives are always tried, so that an ambiguity is never missed.
    if let Some(&best) = candidates.first() {
        let mut undercoupled = best;
        undercoupled.0[ETA] = 1.0 - best.0[ETA];
        let mirror = data.lone_detuning_ghz.map(|at_ghz| best.mirrored(at_ghz));
        for twin in mirror.into_iter().chain([undercoupled]) {
            candidates.push(matcher.descend(twin.holding(&data.options)).x);
        }
    }
    candidates
}

/// Whether two points lie in one basin.
pub fn alike(a: &Unknowns, b: &Unknowns) -> bool {
    let [a, b] = [a, b].map(|x| Unknowns::from(&x.parameters()).0);
    let rates_differ = (0..=KAPPA)
        .chain([OFFSET])
        .any(|index| (a[index] - b[index]).abs() > 0.02 * a[KAPPA]);
    !rates_differ && (a[ETA] - b[ETA]).abs() < 0.02
}

fn guess(random: &mut ChaCha8Rng, data: &Data, centre_ghz: f64, spread_ghz: f64) -> Unknowns {
    // People choose their detunings to suit the linewidth, so those give its scale.
    let kappa_ghz = match data.options.kappa_ghz {
        Some(held) => held,
        None if !data.free[KAPPA] => Ring::PAPER.kappa_ghz,
        None if spread_ghz > 0.0 && random.random_bool(0.7) => {
            (spread_ghz * random.random_range(1.0..4.0)).clamp(0.01, 50.0)
        }
        None => Ring::PAPER.kappa_ghz * random.random_range(0.6..1.5),
    };
    let parameters = Parameters {
        drive: Drive {
            j_ghz: [0.65, 0.5, 0.4].map(|most| kappa_ghz * random.random_range(0.03..most)),
            phase_rad: [(); 3].map(|()| random.random_range(-PI..PI)),
        },
        ring: Ring {
            kappa_ghz,
            eta: random.random_range(0.2..1.0),
            loss_db: 0.0,
            fsr_ghz: None,
        },
        offset_ghz: centre_ghz + kappa_ghz * random.random_range(-0.4..0.4),
        modal_detuning_ghz: 0.0,
    };
    Unknowns::from(&parameters).holding(&data.options)
}

fn sideband_power(setting: &Setting) -> f64 {
    let sidebands = (setting.cells.iter()).filter(|cell| cell.step != 0 && !cell.upper_bound);
    sidebands.map(|cell| from_db(cell.median_db())).sum()
}

/// The mean and the deviation of the detunings, weighted by the light that they convert.
fn resonance(data: &Data) -> (f64, f64) {
    let mean = |of: &dyn Fn(f64) -> f64| {
        let (sum, weights) = data.settings.iter().fold((0.0, 0.0), |so_far, setting| {
            let weight = sideband_power(setting) + 1e-20;
            (
                so_far.0 + weight * of(setting.detuning_ghz),
                so_far.1 + weight,
            )
        });
        sum / weights
    };
    let centre_ghz = mean(&|detuning| detuning);
    let variance = mean(&|detuning| (detuning - centre_ghz).powi(2));
    (centre_ghz, variance.sqrt())
}

/// Evenly spaced settings, from those near resonance if there are enough.
fn thin(data: &Data) -> Data {
    let mut thinned = data.clone();
    if data.settings.len() > MAX_SETTINGS && data.options.tones > 0 {
        let powers = data.settings.iter().map(sideband_power);
        let mut powers: Vec<_> = powers.collect();
        powers.sort_by(|a, b| b.total_cmp(a));
        let least = powers[MAX_SETTINGS - 1].min(powers[0] / 10.0);
        let kept = &mut thinned.settings;
        kept.retain(|setting| sideband_power(setting) >= least);
        *kept = (0..MAX_SETTINGS)
            .map(|pick| kept[pick * (kept.len() - 1) / (MAX_SETTINGS - 1)].clone())
            .collect();
    }
    thinned
}

struct Matcher<'a> {
    descent: Descent<'a>,
    /// Of each cell's median, which a glitch does not move.
    amplitudes: Vec<f64>,
}

impl<'a> Matcher<'a> {
    fn new(data: &'a Data) -> Self {
        let mut free = data.free;
        free[FLOOR] = false;
        Self {
            amplitudes: (data.cells())
                .map(|cell| from_db(cell.median_db()).sqrt())
                .collect(),
            descent: Descent {
                data,
                free,
                lattice: Lattice::new(lattice::ROUGH),
                tolerance: 1e-3,
                max_steps: 40,
            },
        }
    }

    fn descend(&mut self, mut x: Unknowns) -> Minimum {
        let (data, amplitudes) = (self.descent.data, &self.amplitudes);
        if data.free[LOSS] {
            let predicted: f64 = data.powers(&mut self.descent.lattice, &x).iter().sum();
            let seen: f64 = amplitudes.iter().map(|amplitude| amplitude.powi(2)).sum();
            x.0[LOSS] += to_db(predicted / seen);
        }
        self.descent.run(x, |number, cell: &Cell, power| {
            let predicted = power.sqrt();
            let residual = predicted - amplitudes[number];
            if cell.upper_bound && residual < 0.0 {
                return Term::default();
            }
            Term {
                cost: residual * residual,
                slope: residual / (2.0 * predicted),
                curvature: 1.0 / (4.0 * power),
            }
        })
    }
}
