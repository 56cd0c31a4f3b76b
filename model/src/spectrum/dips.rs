//! Tells a ring's dips from fringes and noise in a transmission spectrum.

use crate::metrics::median;
use crate::units::{from_db, to_db};

/// A dip is taken on its own merit if it is this deep beside the deepest.
const SURE_SHARE: f64 = 0.55;
/// Near critical coupling a depth in dB is chance, so deeper dips count as this deep.
const DEEP_DB: f64 = 22.0;
/// A dip where the others say that one should be needs only this share of its neighbour's depth.
const EXPECTED_SHARE: f64 = 0.25;
const LEAST_DEPTH_DB: f64 = 0.05;
/// Dips this far below the top of the trace lie in the detector's floor.
const DARK_DB: f64 = 30.0;
/// A fringe, or the valley of a comb, spends more of its period than this in its lower part.
const MOST_DUTY: f64 = 0.45;

/// The samples that hold light, in ascending frequency.
#[derive(Clone)]
pub struct Levels {
    pub ghz: Vec<f64>,
    pub db: Vec<f64>,
}

/// A first reading of a dip, which a fit then improves.
#[derive(Clone, Copy, Debug)]
pub struct Dip {
    pub ghz: f64,
    pub width_ghz: f64,
    pub depth_db: f64,
    /// The level beside it.
    pub top_db: f64,
}

#[derive(Clone, Copy)]
struct Minimum {
    at: usize,
    /// How far the trace rises on its lower side before it falls below this point.
    prominence_db: f64,
}

impl Levels {
    /// The dips, and the levels averaged down to the scale at which they show best.
    pub fn dips(mut self) -> Option<(Self, Vec<Dip>)> {
        let mut found = None;
        while self.db.len() >= 8 {
            let dips = self.dips_at_this_scale();
            let samples = median(dips.iter().map(|dip| self.within(dip, 0.5).len() as f64));
            let coarser = self.halved();
            if !dips.is_empty() {
                found = Some((self, dips));
            }
            if samples < 16.0 || coarser.db.len() < 64 {
                break;
            }
            self = coarser;
        }
        found
    }

    /// The samples within so many widths of a dip's centre.
    pub fn within(&self, dip: &Dip, widths: f64) -> std::ops::Range<usize> {
        let half_ghz = widths * dip.width_ghz;
        self.between(dip.ghz - half_ghz, dip.ghz + half_ghz)
    }

    pub fn between(&self, low_ghz: f64, high_ghz: f64) -> std::ops::Range<usize> {
        let start = self.ghz.partition_point(|&ghz| ghz < low_ghz);
        start..self.ghz.partition_point(|&ghz| ghz <= high_ghz).max(start)
    }

    fn halved(&self) -> Self {
        let pairs = |values: &[f64], join: fn(f64, f64) -> f64| {
            (values.chunks_exact(2).map(|pair| join(pair[0], pair[1]))).collect()
        };
        Self {
            ghz: pairs(&self.ghz, |a, b| (a + b) / 2.0),
            db: pairs(&self.db, |a, b| to_db((from_db(a) + from_db(b)) / 2.0)),
        }
    }

    fn dips_at_this_scale(&self) -> Vec<Dip> {
        let minima = self.minima();
        let deepest_db = minima
            .iter()
            .map(|low| low.prominence_db)
            .fold(0.0, f64::max);
        let sure = |low: &&Minimum| low.prominence_db >= SURE_SHARE * deepest_db.min(DEEP_DB);
        let chosen = self.with_expected(minima.iter().filter(sure).copied().collect(), &minima);
        let middle = |k: usize| (chosen[k].at + chosen[k + 1].at) / 2;
        let (dips, duties): (Vec<_>, Vec<_>) = (0..chosen.len())
            .map(|k| {
                let from = if k == 0 { 0 } else { middle(k - 1) };
                let last = k + 1 == chosen.len();
                let to = if last { self.db.len() - 1 } else { middle(k) };
                self.measure(chosen[k].at, from, to)
            })
            .unzip();
        if median(duties) < MOST_DUTY {
            dips
        } else {
            Vec::new()
        }
    }

    /// The minima that stand out of the noise around them.
    fn minima(&self) -> Vec<Minimum> {
        let db = &self.db;
        let left = rises(db.iter().copied(), false);
        let right = rises(db.iter().rev().copied(), true);
        let top_db = db.iter().copied().fold(f64::MIN, f64::max);
        let minimum = |at: usize| {
            let prominence_db = left[at].min(right[db.len() - 1 - at]);
            if prominence_db < LEAST_DEPTH_DB || db[at] + prominence_db < top_db - DARK_DB {
                return None;
            }
            let near = &db[at.saturating_sub(40)..db.len().min(at + 41)];
            let bends = near
                .windows(3)
                .map(|db| (db[0] - 2.0 * db[1] + db[2]).abs());
            let noise_db = median(bends) / 1.65;
            // One low sample is a glitch.
            let second_db = db[at] + prominence_db - db[at - 1].min(db[at + 1]);
            let clear = prominence_db > 10.0 * noise_db && second_db > 6.0 * noise_db;
            (clear && second_db > 0.1 * prominence_db).then_some(Minimum { at, prominence_db })
        };
        (1..db.len() - 1).filter_map(minimum).collect()
    }

    /// Adds the shallower minima that continue the row of `sure` ones, in gaps and at the ends.
    fn with_expected(&self, mut sure: Vec<Minimum>, all: &[Minimum]) -> Vec<Minimum> {
        let ghz = |low: &Minimum| self.ghz[low.at];
        let places: Vec<_> = sure.iter().map(ghz).collect();
        let Some(gap_ghz) = usual_gap_ghz(&places) else {
            return sure;
        };
        let mut taken: std::collections::HashSet<_> = sure.iter().map(|low| low.at).collect();
        let mut next = 0;
        while let Some(&from) = sure.get(next) {
            for side in [-1.0, 1.0] {
                let place = |gaps: f64| {
                    all.partition_point(|low| ghz(low) < ghz(&from) + (side + gaps) * gap_ghz)
                };
                let free =
                    (all[place(-0.5)..place(0.5)].iter()).all(|low| !taken.contains(&low.at));
                let best = (all[place(-0.15)..place(0.15)].iter())
                    .max_by(|a, b| a.prominence_db.total_cmp(&b.prominence_db))
                    .filter(|low| {
                        low.prominence_db > EXPECTED_SHARE * from.prominence_db.min(DEEP_DB)
                    });
                if let Some(&low) = best.filter(|_| free) {
                    taken.insert(low.at);
                    sure.push(low);
                }
            }
            next += 1;
        }
        sure.sort_by_key(|low| low.at);
        sure
    }

    /// The dip at `at` between the samples `from` and `to`, and the share of its surroundings
    /// that lies in the lower three fifths of it.
    fn measure(&self, at: usize, from: usize, to: usize) -> (Dip, f64) {
        let (ghz, db) = (&self.ghz, &self.db);
        let ends = |level_db: f64| {
            let crossing = |outer: Option<usize>, end: usize| {
                let Some(outer) = outer else { return ghz[end] };
                let inner = if outer < at { outer + 1 } else { outer - 1 };
                let along = (level_db - db[inner]) / (db[outer] - db[inner]);
                ghz[inner] + along * (ghz[outer] - ghz[inner])
            };
            let low = crossing((from..at).rev().find(|&k| db[k] > level_db), from);
            (low, crossing((at + 1..=to).find(|&k| db[k] > level_db), to))
        };
        let around = |half_ghz: f64| {
            let near = self.between(ghz[at] - half_ghz, ghz[at] + half_ghz);
            near.start.min(at - 1).max(from)..near.end.max(at + 2).min(to + 1)
        };
        let highest = |side: &[f64]| side.iter().copied().fold(f64::MIN, f64::max);
        let crest_db = highest(&db[from..=at]).min(highest(&db[at..=to]));
        let level_db = db[at] + 0.6 * (crest_db - db[at]);
        let (low, high) = ends(level_db);
        let near = &db[around(3.0 * (high - low))];
        let duty = near.iter().filter(|&&db| db < level_db).count() as f64 / near.len() as f64;

        // The median of the surroundings is the baseline, whatever the fringes' period.
        let dip = |half_ghz: f64| {
            let usual_db = median(db[around(half_ghz)].iter().copied());
            let depth_db = (usual_db.max(level_db) - db[at]).max(LEAST_DEPTH_DB);
            let down_db = (depth_db / 2.0).min(10.0);
            let (low, high) = ends(db[at] + depth_db - down_db);
            let [level, bottom] = [-down_db, -depth_db].map(from_db);
            let width_ghz = (high - low) * ((1.0 - level) / (level - bottom)).sqrt();
            Dip {
                ghz: (low + high) / 2.0,
                width_ghz: width_ghz.max((ghz[at + 1] - ghz[at - 1]) / 2.0).max(1e-6),
                depth_db,
                top_db: db[at] + depth_db,
            }
        };
        (dip(5.0 * dip(8.0 * (high - low)).width_ghz), duty)
    }
}

/// For each level, how far the levels before it rise before one is lower. Of equal levels only
/// one may count as the lowest, so they are passed in one direction only.
fn rises(levels: impl Iterator<Item = f64>, past_equals: bool) -> Vec<f64> {
    // Ever higher levels, each with the highest since the one below it.
    let mut stack: Vec<(f64, f64)> = Vec::new();
    let rise = |level: f64| {
        let mut highest = level;
        while let Some((_, high)) =
            stack.pop_if(|last| last.0 > level || (past_equals && last.0 == level))
        {
            highest = highest.max(high);
        }
        stack.push((level, highest));
        highest - level
    };
    levels.map(rise).collect()
}

/// The gap between neighbours, if every gap is about a whole number of it.
pub fn usual_gap_ghz(places: &[f64]) -> Option<f64> {
    let gaps = || places.windows(2).map(|pair| pair[1] - pair[0]);
    let least_ghz = gaps().min_by(f64::total_cmp)?;
    let gap_ghz = median(gaps().filter(|&gap| gap < 1.5 * least_ghz));
    let whole = |gap: f64| {
        let steps = gap / gap_ghz;
        (steps - steps.round()).abs() < 0.15 + 0.02 * steps
    };
    gaps().all(whole).then_some(gap_ghz)
}
