//! How given drives do on traffic that had no part in choosing them.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use serde::Serialize;
use synfab_model::metrics::{ci95, mean, median};
use utoipa::ToSchema;

use super::problem::Problem;
use super::tuning::Tuning;
use crate::router::{self, Case, Error, Options, Plan};

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Assessment {
    /// The mean share of requests that are blocked.
    pub blocking: f64,
    /// The half-width of its 95 % interval. `None` for a single instance.
    pub ci95: Option<f64>,
    pub instances: usize,
    /// False if the time limit left some plan unproven, so that blocking may be overstated.
    pub optimal: bool,
    /// How far the weakest connection stands above the threshold.
    pub margin_db: Option<f64>,
    /// The share of connections into which another leaks.
    pub share_with_crosstalk: f64,
    /// Over those connections.
    pub median_signal_to_crosstalk_db: Option<f64>,
    pub worst_signal_to_crosstalk_db: Option<f64>,
}

/// Routes the traffic of `seeds`, or the given requests, on the rings exactly as modelled.
pub fn assess(
    problem: &Problem,
    tunings: &[impl Clone + Into<Tuning>],
    seeds: RangeInclusive<u64>,
    time_limit: Duration,
) -> Result<Assessment, Error> {
    let tunings: Vec<_> = tunings.iter().cloned().map(Into::into).collect();
    assess_case(problem, &problem.driven(&tunings, 1.0), seeds, time_limit)
}

fn assess_case(
    problem: &Problem,
    driven: &Case,
    seeds: RangeInclusive<u64>,
    time_limit: Duration,
) -> Result<Assessment, Error> {
    let deadline = Instant::now() + time_limit;
    let seeds = if problem.traffic.is_some() {
        seeds
    } else {
        0..=0
    };
    // One hard instance must not take the time of all that follow it.
    let each = time_limit / seeds.clone().take(8).count().max(1) as u32;
    let route = |seed| {
        let options = Options {
            time_limit: each.min(deadline.saturating_duration_since(Instant::now())),
            ..Options::default()
        };
        let plan = router::route(&problem.instance(driven, seed), &options)?;
        Ok(Plan {
            blocked: Vec::new(),
            ..plan
        })
    };
    let plans: Vec<_> = seeds
        .into_par_iter()
        .map(route)
        .collect::<Result<_, Error>>()?;
    let blocking = mean(plans.iter().map(|plan| plan.blocking));
    let connections = || plans.iter().flat_map(|plan| &plan.connections);
    let ratios: Vec<_> = connections()
        .filter_map(|c| c.signal_to_crosstalk_db)
        .collect();
    let weakest_db = connections().map(|c| c.power_db).reduce(f64::min);
    Ok(Assessment {
        blocking,
        ci95: ci95(plans.iter().map(|plan| plan.blocking)),
        instances: plans.len(),
        optimal: plans.iter().all(|plan| plan.optimal),
        margin_db: weakest_db.map(|db| db - problem.case.threshold_db),
        share_with_crosstalk: ratios.len() as f64 / connections().count().max(1) as f64,
        median_signal_to_crosstalk_db: (!ratios.is_empty()).then(|| median(ratios.iter().copied())),
        worst_signal_to_crosstalk_db: ratios.into_iter().reduce(f64::min),
    })
}
