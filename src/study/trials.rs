//! Routes configurations on paired instances: every configuration meets the same seeds.

use std::ops::RangeInclusive;

use rayon::prelude::*;
use serde::Serialize;

use super::findings::Analysis;
use super::statistics::Estimate;
use super::table::{Column, Format, Table, row};
use crate::failure::Outcome;
use crate::router::{self, Case, Converter, Plan, Switches};
use crate::traffic::Traffic;

/// A connection whose signal is less than this far above its crosstalk counts as noisy.
pub const CLEAN_DB: f64 = 10.0;

/// One configuration. Each seed fills its case with requests and masks.
#[derive(Clone, Debug)]
pub struct Trial {
    pub key: String,
    pub name: String,
    pub traffic: Traffic,
    pub case: Case,
}

impl Trial {
    pub fn new(traffic: Traffic, switches: Switches, converters: Vec<Converter>) -> Self {
        Self {
            key: String::new(),
            name: String::new(),
            traffic,
            case: Case {
                converters,
                ..Case::new(traffic.ports, traffic.channels, switches)
            },
        }
    }

    /// `key` names it in files, and `name` in tables and figures.
    pub fn named(self, key: impl Into<String>, name: impl Into<String>) -> Self {
        Self {
            key: key.into(),
            name: name.into(),
            ..self
        }
    }

    fn instance(&self, seed: u64) -> Case {
        Case {
            requests: self.traffic.requests(seed),
            unavailable: match self.case.switches {
                Switches::Crossbar => self.traffic.output_masks(seed),
                Switches::Broadband | Switches::PerChannel => self.traffic.link_masks(seed),
            },
            ..self.case.clone()
        }
    }
}

/// What is kept of one instance's plan.
#[derive(Clone, Debug)]
pub struct Sample {
    pub established: usize,
    pub blocking: f64,
    power_per_request: f64,
    /// `(output channel, input channel)` of each converted connection.
    pub conversions: Vec<(u8, u8)>,
    noisy: usize,
    worst_signal_to_crosstalk_db: Option<f64>,
    optimal: bool,
}

impl Sample {
    fn of(plan: &Plan, requests: usize) -> Self {
        let connections = || plan.connections.iter();
        let ratios = || connections().filter_map(|c| c.signal_to_crosstalk_db);
        Self {
            established: plan.established,
            blocking: plan.blocking,
            power_per_request: plan.delivered_power / requests as f64,
            conversions: connections()
                .filter(|c| c.output_channel != c.channel)
                .map(|c| (c.output_channel as u8, c.channel as u8))
                .collect(),
            noisy: ratios().filter(|&ratio| ratio < CLEAN_DB).count(),
            worst_signal_to_crosstalk_db: ratios().reduce(f64::min),
            optimal: plan.optimal,
        }
    }

    /// Connections that move by `separation` channels.
    pub fn moved_by(&self, separation: RangeInclusive<usize>) -> usize {
        let through = self.established - self.conversions.len();
        let steps = self.conversions.iter().map(|&(n, m)| n.abs_diff(m).into());
        let steps = steps.chain(std::iter::repeat_n(0, through));
        steps.filter(|step| separation.contains(step)).count()
    }
}

/// One configuration's samples, in the order of their seeds.
#[derive(Clone, Debug)]
pub struct Samples {
    pub key: String,
    pub name: String,
    pub by_seed: Vec<Sample>,
}

impl Samples {
    pub fn blocking(&self) -> Estimate {
        Estimate::of(self.by_seed.iter().map(|sample| sample.blocking))
    }

    /// The paper's P_target: a blocked request delivers nothing.
    pub fn power_per_request(&self) -> Estimate {
        Estimate::of(self.by_seed.iter().map(|sample| sample.power_per_request))
    }

    /// The share of established connections that `count` picks.
    pub fn share(&self, count: impl Fn(&Sample) -> usize) -> Estimate {
        let samples = self.by_seed.iter();
        Estimate::ratio(samples.map(|sample| (count(sample) as f64, sample.established as f64)))
    }

    pub fn noisy_share(&self) -> Estimate {
        self.share(|sample| sample.noisy)
    }

    pub fn established(&self) -> impl Iterator<Item = usize> {
        self.by_seed.iter().map(|sample| sample.established)
    }

    /// How much less this blocks than `other`, seed by seed.
    pub fn gains_over(&self, other: &Self) -> impl Iterator<Item = f64> {
        let pairs = self.by_seed.iter().zip(&other.by_seed);
        pairs.map(|(ours, theirs)| theirs.blocking - ours.blocking)
    }

    /// `(output channel, input channel)` of every converted connection of every seed.
    pub fn conversions(&self) -> impl Iterator<Item = (usize, usize)> {
        let all = self.by_seed.iter().flat_map(|sample| &sample.conversions);
        all.map(|&(n, m)| (n.into(), m.into()))
    }
}

/// The same configurations at each value of one quantity.
pub struct Sweep(pub Vec<(f64, Vec<Samples>)>);

impl Sweep {
    pub fn table(
        &self,
        (key, title): (&str, &str),
        along: Column,
        format: Format,
        measure: impl Fn(&Samples) -> Estimate,
    ) -> Table {
        let first = self.0.iter().take(1).flat_map(|point| &point.1);
        let series = first.map(|samples| Column::new(&samples.key, &samples.name, format));
        let rows = self.0.iter();
        let rows = rows.map(|(x, point)| row![*x; point.iter().map(&measure)]);
        Table::new(key, title, std::iter::once(along).chain(series), rows)
    }

    pub fn blocking(&self, key: &str, title: &str, along: Column) -> Table {
        self.table((key, title), along, Format::Percent, Samples::blocking)
    }
}

/// A line of the per-seed CSV file.
#[derive(Serialize)]
struct Record<'a> {
    experiment: &'a str,
    configuration: &'a str,
    seed: u64,
    switches: Switches,
    ports: usize,
    channels: usize,
    requests: usize,
    unavailable_channels: usize,
    threshold_db: f64,
    max_conversions: Option<usize>,
    min_signal_to_crosstalk_db: Option<f64>,
    established: usize,
    blocking: f64,
    power_per_request: f64,
    converted: usize,
    moved_by_1: usize,
    moved_by_2: usize,
    moved_by_3: usize,
    worst_signal_to_crosstalk_db: Option<f64>,
    optimal: bool,
}

impl Analysis<'_> {
    /// Routes each trial on the evaluation seeds.
    pub fn evaluate(&mut self, experiment: &str, trials: &[Trial]) -> Outcome<Vec<Samples>> {
        self.recorded(experiment, trials, self.settings.seeds.clone())
    }

    /// Routes each trial on the calibration seeds.
    pub fn calibrate(&mut self, experiment: &str, trials: &[Trial]) -> Outcome<Vec<Samples>> {
        self.recorded(experiment, trials, self.settings.calibration_seeds.clone())
    }

    /// As `evaluate`, for a study whose CSV file holds something else.
    pub fn unrecorded(&mut self, experiment: &str, trials: &[Trial]) -> Outcome<Vec<Samples>> {
        self.route(experiment, trials, self.settings.seeds.clone())
    }

    /// `trials` gives the same configurations for each of `values`.
    pub fn sweep(
        &mut self,
        experiment: &str,
        values: &[f64],
        trials: impl Fn(f64) -> Vec<Trial>,
    ) -> Outcome<Sweep> {
        let all: Vec<_> = values.iter().flat_map(|&value| trials(value)).collect();
        let mut samples = self.evaluate(experiment, &all)?.into_iter();
        let point = |&value| {
            (
                value,
                samples.by_ref().take(all.len() / values.len()).collect(),
            )
        };
        Ok(Sweep(values.iter().map(point).collect()))
    }

    fn recorded(
        &mut self,
        experiment: &str,
        trials: &[Trial],
        seeds: RangeInclusive<u64>,
    ) -> Outcome<Vec<Samples>> {
        let all = self.route(experiment, trials, seeds.clone())?;
        for (trial, samples) in trials.iter().zip(&all) {
            for (seed, sample) in seeds.clone().zip(&samples.by_seed) {
                self.record(record(experiment, trial, seed, sample))?;
            }
        }
        Ok(all)
    }

    fn route(
        &mut self,
        experiment: &str,
        trials: &[Trial],
        seeds: RangeInclusive<u64>,
    ) -> Outcome<Vec<Samples>> {
        let seeds: Vec<_> = seeds.collect();
        let options = self.settings.router;
        let bar = self.progress.step(experiment, trials.len() * seeds.len());
        let sample = |trial: &Trial, seed| {
            let case = trial.instance(seed);
            let plan = router::route(&case, &options)?;
            bar.inc(1);
            Ok(Sample::of(&plan, case.requests.len()))
        };
        let samples = |trial: &Trial| {
            // Instances differ much in cost, so each is a task of its own.
            let by_seed = seeds
                .par_iter()
                .with_max_len(1)
                .map(|&seed| sample(trial, seed));
            Ok(Samples {
                key: trial.key.clone(),
                name: trial.name.clone(),
                by_seed: by_seed.collect::<Outcome<_>>()?,
            })
        };
        let all: Vec<_> = trials.par_iter().map(samples).collect::<Outcome<_>>()?;
        let samples = all.iter().flat_map(|samples| &samples.by_seed);
        self.findings.unproven += samples.filter(|sample| !sample.optimal).count();
        Ok(all)
    }
}

fn record<'a>(experiment: &'a str, trial: &'a Trial, seed: u64, sample: &Sample) -> Record<'a> {
    let Trial { traffic, case, .. } = trial;
    Record {
        experiment,
        configuration: &trial.key,
        seed,
        switches: case.switches,
        ports: case.ports,
        channels: case.channels,
        requests: traffic.request_count(),
        unavailable_channels: traffic.unavailable_count(),
        threshold_db: case.threshold_db,
        max_conversions: case.max_conversions,
        min_signal_to_crosstalk_db: case.min_signal_to_crosstalk_db,
        established: sample.established,
        blocking: sample.blocking,
        power_per_request: sample.power_per_request,
        converted: sample.conversions.len(),
        moved_by_1: sample.moved_by(1..=1),
        moved_by_2: sample.moved_by(2..=2),
        moved_by_3: sample.moved_by(3..=3),
        worst_signal_to_crosstalk_db: sample.worst_signal_to_crosstalk_db,
        optimal: sample.optimal,
    }
}
