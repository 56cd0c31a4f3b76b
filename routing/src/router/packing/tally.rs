//! A legal choice of items that is being built or changed.

use super::problem::Packing;
use crate::router::converters::Pass;
use crate::router::score::{Score, Solution};

const FREE: u32 = u32::MAX;

pub struct Tally<'a> {
    packing: &'a Packing<'a>,
    of_group: Vec<u32>,
    of_thing: Vec<u32>,
    on_ring: Vec<Vec<Pass>>,
    pub score: Score,
}

impl<'a> Tally<'a> {
    pub fn new(packing: &'a Packing<'a>) -> Self {
        let rings = match packing.passes.is_empty() {
            true => 0,
            false => packing.rings.places(),
        };
        Self {
            packing,
            of_group: vec![FREE; packing.groups.len()],
            of_thing: vec![FREE; packing.things],
            on_ring: vec![Vec::new(); rings],
            score: Score::default(),
        }
    }

    pub fn clear(&mut self) {
        self.of_group.fill(FREE);
        self.of_thing.fill(FREE);
        self.on_ring.iter_mut().for_each(Vec::clear);
        self.score = Score::default();
    }

    /// The chosen items that hold the group or a claim of `item`, with repeats.
    pub fn rivals(&self, item: usize) -> impl Iterator<Item = usize> {
        let claims = self.packing.claims(item).map(|claim| self.of_thing[claim]);
        let holders = std::iter::once(self.of_group[self.packing.group(item)]).chain(claims);
        holders.filter(|&holder| holder != FREE).map(|h| h as usize)
    }

    pub fn rings_allow(&mut self, item: usize) -> bool {
        self.packing.passes(item).iter().all(|&pass| {
            let passes = &mut self.on_ring[pass.ring()];
            passes.push(pass);
            let allowed = self.packing.rings.allow(passes);
            passes.pop();
            allowed
        })
    }

    pub fn add(&mut self, item: usize) {
        self.mark(item, item as u32);
        for &pass in self.packing.passes(item) {
            self.on_ring[pass.ring()].push(pass);
        }
        self.score += self.packing.score(item);
    }

    pub fn remove(&mut self, item: usize) {
        self.mark(item, FREE);
        for pass in self.packing.passes(item) {
            self.on_ring[pass.ring()].retain(|other| other != pass);
        }
        let score = self.packing.score(item);
        self.score.rank -= score.rank;
        self.score.power -= score.power;
    }

    fn mark(&mut self, item: usize, holder: u32) {
        self.of_group[self.packing.group(item)] = holder;
        for claim in self.packing.claims(item) {
            self.of_thing[claim] = holder;
        }
    }

    /// Adds each of `items` that still fits.
    pub fn fill(&mut self, items: impl IntoIterator<Item = usize>) {
        for item in items {
            let free = self.rivals(item).next().is_none();
            if free && self.rings_allow(item) {
                self.add(item);
            }
        }
    }

    pub fn offer_to(&mut self, best: &mut Solution) {
        if self.score.beats(best.score) {
            let chosen = self.of_group.iter().filter(|&&item| item != FREE);
            let items: Vec<_> = chosen.map(|&item| item as usize).collect();
            // Summing afresh sheds the rounding of a long series of changes.
            self.score = items.iter().map(|&item| self.packing.score(item)).sum();
            best.offer(self.score, || items);
        }
    }
}
