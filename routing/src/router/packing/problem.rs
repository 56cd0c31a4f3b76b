//! The items to choose from, with what each claims.

use crate::router::converters::{Converters, Pass};
use crate::router::score::Score;
use std::ops::Range;

struct Item {
    group: u32,
    score: Score,
    claims: Range<u32>,
    passes: Range<u32>,
}

pub struct Packing<'a> {
    pub(super) rings: &'a Converters,
    /// Group after group.
    items: Vec<Item>,
    pub(super) groups: Vec<Range<usize>>,
    last_owner: Option<usize>,
    pub(super) claims: Vec<u32>,
    /// Every claim is below this.
    pub(super) things: usize,
    pub(super) passes: Vec<Pass>,
}

impl<'a> Packing<'a> {
    pub fn new(rings: &'a Converters, things: usize) -> Self {
        Self {
            rings,
            items: Vec::new(),
            groups: Vec::new(),
            last_owner: None,
            claims: Vec::new(),
            things,
            passes: Vec::new(),
        }
    }

    /// Items of one `owner` form a group, and must be pushed one after another.
    pub fn push(
        &mut self,
        owner: usize,
        score: Score,
        claims: impl IntoIterator<Item = usize>,
        passes: impl IntoIterator<Item = Pass>,
    ) {
        let item = self.items.len();
        if self.last_owner.replace(owner) != Some(owner) {
            self.groups.push(item..item);
        }
        let group = self.groups.len() - 1;
        self.groups[group].end += 1;
        let (first_claim, first_pass) = (self.claims.len() as u32, self.passes.len() as u32);
        self.claims.extend(claims.into_iter().map(|c| c as u32));
        let rings = self.rings;
        self.passes
            .extend(passes.into_iter().filter(|&pass| rings.limits(pass)));
        self.items.push(Item {
            group: group as u32,
            score,
            claims: first_claim..self.claims.len() as u32,
            passes: first_pass..self.passes.len() as u32,
        });
    }

    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    pub(super) fn group(&self, item: usize) -> usize {
        self.items[item].group as usize
    }

    pub(super) fn score(&self, item: usize) -> Score {
        self.items[item].score
    }

    pub(super) fn scores(&self, items: Range<usize>) -> impl Iterator<Item = Score> {
        self.items[items].iter().map(|item| item.score)
    }

    pub(super) fn claims(&self, item: usize) -> impl Iterator<Item = usize> {
        let Range { start, end } = self.items[item].claims;
        let claims = &self.claims[start as usize..end as usize];
        claims.iter().map(|&claim| claim as usize)
    }

    pub(super) fn passes(&self, item: usize) -> &[Pass] {
        let Range { start, end } = self.items[item].passes;
        &self.passes[start as usize..end as usize]
    }

    /// Every pass, with its item.
    pub(super) fn all_passes(&self) -> impl Iterator<Item = (usize, Pass)> {
        (0..self.len()).flat_map(|item| self.passes(item).iter().map(move |&pass| (item, pass)))
    }

    /// For each thing, the items that claim it.
    pub(super) fn claimants(&self) -> Vec<Vec<usize>> {
        let mut claimants = vec![Vec::new(); self.things];
        for item in 0..self.len() {
            self.claims(item)
                .for_each(|claim| claimants[claim].push(item));
        }
        claimants
    }

    /// No choice has more rank, and none more power.
    pub(super) fn ceiling(&self) -> Score {
        let groups = self.groups.iter().cloned();
        groups.map(|group| Score::ceiling(self.scores(group))).sum()
    }

    pub(super) fn power_counts(&self) -> bool {
        Score::power_counts(self.scores(0..self.len()))
    }
}
