//! The paper's figures of merit, each a value or a bound.

use serde::{Deserialize, Serialize};
use synfab_model::metrics::{mean, median, pairs_at, width_above};
use synfab_model::ring::square;
use synfab_model::units::to_db;
use utoipa::ToSchema;

use super::Point;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Bound {
    /// The truth is at most this.
    Upper,
    Lower,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Figure {
    pub value: f64,
    pub bound: Option<Bound>,
}

impl Figure {
    pub fn shown(self, decimals: usize) -> String {
        let sign = match self.bound {
            Some(Bound::Upper) => "<",
            Some(Bound::Lower) => ">",
            None => "",
        };
        format!("{sign}{:.decimals$}", self.value)
    }

    /// `None` if neither end is finite.
    fn between(least: f64, most: f64) -> Option<Self> {
        let (value, bound) = match (least.is_finite(), most.is_finite()) {
            (true, _) if least == most => (least, None),
            (true, _) => (least, Some(Bound::Lower)),
            (false, true) => (most, Some(Bound::Upper)),
            (false, false) => return None,
        };
        Some(Self { value, bound })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Separation {
    pub separation: usize,
    pub median_loss_db: Option<Figure>,
    pub median_isolation_db: Option<Figure>,
    /// The median loss of the steps up alone, and of those down.
    #[serde(default)]
    pub loss_up_db: Option<Figure>,
    #[serde(default)]
    pub loss_down_db: Option<Figure>,
}

/// At the detuning nearest to resonance, but for the bandwidths.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Metrics {
    pub separations: Vec<Separation>,
    /// For each input, the lines seen outside the band, before the ring plane's loss.
    pub out_of_band_db: Vec<Figure>,
    /// The conversions at or above the threshold.
    pub usable_conversions: usize,
    /// Of their mean power, or if there are none, of the strongest step's.
    pub bandwidth_3db_ghz: Option<Figure>,
    pub bandwidth_threshold_ghz: Option<Figure>,
}

impl Metrics {
    pub(super) fn new(points: &[Point], centre: usize, loss_db: f64, threshold_db: f64) -> Self {
        let point = &points[centre];
        let channels = point.transfer.len();
        let seen = |&(n, m): &(usize, usize)| !point.upper_bound[n][m];
        let conversions = || {
            (1..channels)
                .flat_map(|step| pairs_at(channels, step))
                .filter(seen)
        };
        let power = |&(n, m): &(usize, usize)| point.transfer[n][m];
        let mut paths: Vec<_> = conversions()
            .filter(|path| to_db(power(path)) >= threshold_db)
            .collect();
        let usable_conversions = paths.len();
        if paths.is_empty()
            && let Some((to, from)) = conversions().max_by(|a, b| power(a).total_cmp(&power(b)))
        {
            paths.extend(conversions().filter(|&(n, m)| n + from == m + to));
        }
        let [bandwidth_3db_ghz, bandwidth_threshold_ghz] =
            match points.len() < 3 || paths.is_empty() {
                true => [None; 2],
                false => bandwidths(points, &paths, centre, threshold_db).map(Some),
            };
        Self {
            separations: separations(point),
            out_of_band_db: (0..channels)
                .map(|input| out_of_band(point, input, loss_db))
                .collect(),
            usable_conversions,
            bandwidth_3db_ghz,
            bandwidth_threshold_ghz,
        }
    }
}

/// Each median is taken twice: with what is under the floor at the floor, and at nothing.
fn separations(point: &Point) -> Vec<Separation> {
    let channels = point.transfer.len();
    let most_db = square(channels, |n, m| to_db(point.transfer[n][m]));
    let least_db = square(channels, |n, m| match point.upper_bound[n][m] {
        true => f64::NEG_INFINITY,
        false => most_db[n][m],
    });
    let at = |separation: usize| {
        let pairs = || pairs_at(channels, separation);
        let loss = |db: &[Vec<f64>]| median(pairs().map(|(n, m)| -db[n][m]));
        let isolation = |target_db: &[Vec<f64>], other_db: &[Vec<f64>]| {
            median(pairs().map(|(n, m)| {
                let others = (0..channels).filter(|&k| k != n).map(|k| other_db[k][m]);
                target_db[n][m] - others.fold(f64::NEG_INFINITY, f64::max)
            }))
        };
        let one_way = |up: bool| {
            let own = |db: &[Vec<f64>]| {
                median(
                    pairs()
                        .filter(|(n, m)| (n > m) == up)
                        .map(|(n, m)| -db[n][m]),
                )
            };
            Figure::between(own(&most_db), own(&least_db))
        };
        Separation {
            separation,
            loss_up_db: one_way(true),
            loss_down_db: one_way(false),
            median_loss_db: Figure::between(loss(&most_db), loss(&least_db)),
            median_isolation_db: Figure::between(
                isolation(&least_db, &most_db),
                isolation(&most_db, &least_db),
            ),
        }
    };
    (1..channels).map(at).collect()
}

fn out_of_band(point: &Point, input: usize, loss_db: f64) -> Figure {
    let total = |bounds: bool| -> f64 {
        let lines = (point.outside.iter()).filter(|line| line.input_channel == input as i32 + 1);
        lines
            .filter(|line| line.upper_bound == bounds)
            .map(|line| line.power)
            .sum()
    };
    let (seen, floors) = (total(false), total(true));
    // Floors that could add over half a dB make the sum a bound.
    let bounded = floors > 0.12 * seen;
    Figure {
        value: to_db(seen + f64::from(bounded) * floors) + loss_db,
        bound: bounded.then_some(Bound::Upper),
    }
}

fn bandwidths(
    points: &[Point],
    paths: &[(usize, usize)],
    centre: usize,
    threshold_db: f64,
) -> [Figure; 2] {
    let level = |point: &Point| to_db(mean(paths.iter().map(|&(n, m)| point.transfer[n][m])));
    let levels_db: Vec<_> = points.iter().map(level).collect();
    let places_ghz: Vec<_> = points.iter().map(|point| point.detuning_ghz).collect();
    let top = (0..points.len()).fold(0, |top, k| {
        if levels_db[k] > levels_db[top] {
            k
        } else {
            top
        }
    });
    [(top, levels_db[top] - 3.0), (centre, threshold_db)].map(|(from, floor_db)| {
        let (value, open) = width_above(&places_ghz, &levels_db, from, floor_db);
        Figure {
            value,
            bound: open.then_some(Bound::Lower),
        }
    })
}
