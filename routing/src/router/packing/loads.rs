//! The sets of passes that one ring can carry, and the inequalities that follow from them.
//!
//! Leaks add up, so a ring may carry any two of its passes and no three. The relaxation sees none
//! of that unless it is told.

use crate::router::converters::{Converters, Pass};

/// With more legal sets than this, listing them costs more than it saves.
const MOST_SETS: usize = 1_500;

pub struct Loads {
    /// In order.
    pub kinds: Vec<Pass>,
    /// The legal sets to which nothing can be added, with a bit for each kind.
    fullest: Vec<u64>,
}

/// No legal set of passes has weights that sum to more than `limit`.
pub struct Capacity {
    pub weights: Vec<u32>,
    pub limit: u32,
}

impl Loads {
    /// `None` if there are too many kinds or sets.
    pub fn new(rings: &Converters, mut kinds: Vec<Pass>) -> Option<Self> {
        kinds.sort_unstable();
        kinds.dedup();
        let all = u64::MAX >> 64_usize.checked_sub(kinds.len())?;
        let (mut fullest, mut passes) = (Vec::new(), Vec::new());
        // Each set grows only by kinds above its highest, so it is met once.
        let mut pending = vec![(0_u64, all)];
        for _ in 0..MOST_SETS {
            let Some((set, candidates)) = pending.pop() else {
                return Some(Self { kinds, fullest });
            };
            passes.clear();
            passes.extend(bits(set).map(|kind| kinds[kind]));
            let fitting = bits(candidates & !set).filter(|&kind| {
                let channel_free = passes.iter().all(|pass| pass.to != kinds[kind].to);
                passes.push(kinds[kind]);
                let fits = channel_free && rings.allow(&passes);
                passes.pop();
                fits
            });
            let fitting = fitting.fold(0, |mask, kind| mask | 1 << kind);
            if fitting == 0 {
                fullest.push(set);
            }
            let higher = bits(fitting).filter(|&kind| set >> kind == 0);
            pending.extend(higher.map(|kind| (set | 1 << kind, fitting)));
        }
        None
    }

    /// The capacity that `taken`, a share of each kind, exceeds most, if by more than `slack`.
    pub fn most_exceeded(&self, taken: &[f64], slack: f64) -> Option<Capacity> {
        let mut order: Vec<_> = (0..self.kinds.len()).collect();
        order.sort_by(|&a, &b| taken[b].total_cmp(&taken[a]));
        let (used, unused) = order.split_at(order.partition_point(|&kind| taken[kind] > 0.0));
        let largest = self.fullest.iter().map(|set| set.count_ones()).max()?;
        let candidates = (2..=largest).filter_map(|limit| {
            let mut lifting = Lifting::new(self, limit);
            lifting.raise(used, 1);
            lifting.raise(used, limit);
            let weighed = |&kind: &usize| f64::from(lifting.capacity.weights[kind]) * taken[kind];
            let excess = used.iter().map(weighed).sum::<f64>() - f64::from(limit);
            (excess > slack).then(|| (excess / f64::from(limit).sqrt(), lifting))
        });
        let (_, mut lifting) = candidates.max_by(|a, b| a.0.total_cmp(&b.0))?;
        lifting.raise(unused, u32::MAX);
        Some(lifting.capacity)
    }
}

/// A capacity whose weights are rising from zero.
struct Lifting<'a> {
    fullest: &'a [u64],
    /// The weight of each of those sets.
    totals: Vec<u32>,
    capacity: Capacity,
}

impl<'a> Lifting<'a> {
    fn new(loads: &'a Loads, limit: u32) -> Self {
        let weights = vec![0; loads.kinds.len()];
        Self {
            fullest: &loads.fullest,
            totals: vec![0; loads.fullest.len()],
            capacity: Capacity { weights, limit },
        }
    }

    /// Adds to each weight in turn as much as every set has room for, up to `most`.
    fn raise(&mut self, kinds: &[usize], most: u32) {
        for &kind in kinds {
            let holds = |set: &u64| (set >> kind & 1) as u32;
            let sets = self.fullest.iter().zip(&self.totals);
            let heaviest = sets.map(|(set, total)| holds(set) * total).max();
            let rise = most.min(self.capacity.limit - heaviest.unwrap_or(0));
            self.capacity.weights[kind] += rise;
            for (set, total) in self.fullest.iter().zip(&mut self.totals) {
                *total += holds(set) * rise;
            }
        }
    }
}

/// The places of the bits that are set, from the lowest.
pub fn bits(word: u64) -> impl Iterator<Item = usize> {
    let nonzero = |word: u64| (word != 0).then_some(word);
    std::iter::successors(nonzero(word), move |word| nonzero(word & (word - 1)))
        .map(|word| word.trailing_zeros() as usize)
}
