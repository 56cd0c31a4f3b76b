//! Finds the inequalities that a fractional choice breaks.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::loads::{Loads, bits};
use super::problem::Packing;
use super::simplex::Cut;
use crate::router::converters::{Converters, Pass};

/// A cut that is broken by less does not pay for its row.
const WORTHWHILE: f64 = 0.05;

#[derive(Clone)]
pub struct Set(Vec<u64>);

impl Set {
    pub fn of(size: usize, members: impl IntoIterator<Item = usize>) -> Self {
        let mut set = Self(vec![0; size.div_ceil(64)]);
        members.into_iter().for_each(|member| set.insert(member));
        set
    }

    fn insert(&mut self, member: usize) {
        self.0[member / 64] |= 1 << (member % 64);
    }

    pub fn remove(&mut self, member: usize) {
        self.0[member / 64] &= !(1 << (member % 64));
    }

    pub fn contains(&self, member: usize) -> bool {
        self.0[member / 64] >> (member % 64) & 1 == 1
    }

    fn combine(&mut self, other: &Self, word: impl Fn(u64, u64) -> u64) {
        for (own, &other) in self.0.iter_mut().zip(&other.0) {
            *own = word(*own, other);
        }
    }

    pub fn subtract(&mut self, other: &Self) {
        self.combine(other, |own, other| own & !other);
    }

    pub fn members(&self) -> impl Iterator<Item = usize> {
        let words = self.0.iter().enumerate();
        words.flat_map(|(k, &word)| bits(word).map(move |bit| 64 * k + bit))
    }
}

fn at_most(limit: usize, items: impl IntoIterator<Item = usize>) -> Rc<Cut> {
    Rc::new(Cut {
        terms: items.into_iter().map(|item| (item, 1.0)).collect(),
        limit: limit as f64,
    })
}

pub struct Cuts<'a> {
    packing: &'a Packing<'a>,
    /// The problem's own rows: one for each thing, and for each ring's conversions.
    rules: Vec<Rc<Cut>>,
    on_ring: Vec<RingUsers>,
    /// For each item, those that cannot be chosen with it.
    pub rivals: Vec<Set>,
}

impl<'a> Cuts<'a> {
    pub fn new(packing: &'a Packing<'a>) -> Self {
        let (size, claimants) = (packing.len(), packing.claimants());
        let mut rivals = vec![Set::of(size, []); size];
        let mut exclude = |clique: Set| {
            for item in clique.members() {
                rivals[item].combine(&clique, |own, other| own | other);
                rivals[item].remove(item);
            }
        };
        for group in &packing.groups {
            exclude(Set::of(size, group.clone()));
        }
        for items in &claimants {
            exclude(Set::of(size, items.iter().copied()));
        }
        let mut rules: Vec<_> = claimants
            .into_iter()
            .map(|items| at_most(1, items))
            .collect();

        let mut by_ring: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (item, pass) in packing.all_passes() {
            by_ring.entry(pass.ring).or_default().push((item, pass));
        }
        for users in by_ring.values() {
            if let Some(most) = packing.rings.max_conversions {
                let converting = users.iter().filter(|user| user.1.converts());
                rules.push(at_most(most, converting.map(|user| user.0)));
            }
            for (k, &(item, pass)) in users.iter().enumerate() {
                for &(other, other_pass) in &users[..k] {
                    if !packing.rings.allow(&[pass, other_pass]) {
                        rivals[item].insert(other);
                        rivals[other].insert(item);
                    }
                }
            }
        }
        let on_ring = by_ring.into_values().map(|users| RingUsers {
            users,
            loads: OnceCell::new(),
        });
        Self {
            packing,
            rules,
            on_ring: on_ring.collect(),
            rivals,
        }
    }

    /// Of rules that the same items break, only the first.
    pub fn broken_rules(&self, shares: &[f64]) -> Vec<Rc<Cut>> {
        let mut seen = Vec::new();
        let broken = self.rules.iter().filter(|rule| {
            let load: f64 = rule.terms.iter().map(|term| shares[term.0]).sum();
            if load <= rule.limit + 1e-7 {
                return false;
            }
            let taken = rule.terms.iter().filter(|term| shares[term.0] > 0.0);
            let key = taken.fold(0_usize, |key, term| key.wrapping_mul(8191) ^ (term.0 + 1));
            let new = !seen.contains(&key);
            seen.push(key);
            new
        });
        broken.cloned().collect()
    }

    /// Sets of mutual rivals that are taken more than once in all, grown among `open` items.
    pub fn cliques(&self, shares: &[f64], open: &Set) -> Vec<Rc<Cut>> {
        let mut taken: Vec<_> = open.members().filter(|&item| shares[item] > 1e-6).collect();
        taken.sort_by(|&a, &b| shares[b].total_cmp(&shares[a]));
        let mut covered = Set::of(shares.len(), []);
        let mut cuts = Vec::new();
        let (mut common, mut clique) = (open.clone(), Vec::new());
        for &seed in &taken {
            if covered.contains(seed) {
                continue;
            }
            common.0.copy_from_slice(&open.0);
            clique.clear();
            for &item in std::iter::once(&seed).chain(&taken) {
                if common.contains(item) {
                    common.combine(&self.rivals[item], |own, other| own & other);
                    clique.push(item);
                }
            }
            if clique.iter().map(|&item| shares[item]).sum::<f64>() > 1.0 + WORTHWHILE {
                clique.iter().for_each(|&item| covered.insert(item));
                loop {
                    let Some(item) = common.members().next() else {
                        break;
                    };
                    common.combine(&self.rivals[item], |own, other| own & other);
                    clique.push(item);
                }
                cuts.push(at_most(1, clique.iter().copied()));
            }
        }
        cuts
    }

    /// For each ring that cannot carry all that is taken of it, an inequality that says so.
    pub fn overloads(&self, shares: &[f64]) -> Vec<Rc<Cut>> {
        let rings = self.packing.rings;
        if rings.margin.is_none() {
            return Vec::new();
        }
        let overload = |ring: &RingUsers| {
            // Items that pass alike leave in one channel, so at most one of them is chosen.
            let mut taken: BTreeMap<Pass, f64> = BTreeMap::new();
            for &(item, pass) in ring.users.iter().filter(|user| shares[user.0] > 1e-6) {
                *taken.entry(pass).or_default() += shares[item];
            }
            if rings.allow(&taken.keys().copied().collect::<Vec<_>>()) {
                return None;
            }
            let capacity = ring.capacity(rings, &taken);
            capacity.or_else(|| ring.cover(rings, &taken))
        };
        self.on_ring.iter().filter_map(overload).collect()
    }
}

struct RingUsers {
    users: Vec<(usize, Pass)>,
    /// Listed when first needed, which on most rings is never.
    loads: OnceCell<Option<Loads>>,
}

impl RingUsers {
    fn capacity(&self, rings: &Converters, taken: &BTreeMap<Pass, f64>) -> Option<Rc<Cut>> {
        let list = || Loads::new(rings, self.users.iter().map(|user| user.1).collect());
        let loads = self.loads.get_or_init(list).as_ref()?;
        let share = |kind| taken.get(kind).copied().unwrap_or(0.0);
        let shares: Vec<_> = loads.kinds.iter().map(share).collect();
        let capacity = loads.most_exceeded(&shares, WORTHWHILE)?;
        let terms = self.users.iter().filter_map(|(item, pass)| {
            let weight = capacity.weights[loads.kinds.binary_search(pass).ok()?];
            (weight > 0).then(|| (*item, f64::from(weight)))
        });
        Some(Rc::new(Cut {
            terms: terms.collect(),
            limit: capacity.limit.into(),
        }))
    }

    /// A set of passes that are nearly all taken, although the ring cannot carry them all.
    fn cover(&self, rings: &Converters, taken: &BTreeMap<Pass, f64>) -> Option<Rc<Cut>> {
        let mut passes: Vec<_> = taken.keys().copied().collect();
        passes.sort_by(|a, b| taken[b].total_cmp(&taken[a]));
        for k in (0..passes.len()).rev() {
            let pass = passes.remove(k);
            if rings.allow(&passes) {
                passes.insert(k, pass);
            }
        }
        let missing: f64 = passes.iter().map(|pass| 1.0 - taken[pass]).sum();
        let items = self.users.iter().filter(|user| passes.contains(&user.1));
        (missing < 1.0 - WORTHWHILE).then(|| at_most(passes.len() - 1, items.map(|u| u.0)))
    }
}
