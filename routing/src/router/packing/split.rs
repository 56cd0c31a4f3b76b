//! Splits a packing problem into parts that do not affect each other.

use super::problem::Packing;

pub struct Part<'a> {
    pub packing: Packing<'a>,
    /// For each item, its index in the whole.
    pub origins: Vec<usize>,
}

/// The groups that use one thing or ring.
#[derive(Clone, Copy, Default)]
struct Users {
    count: u32,
    last: u32,
}

impl Users {
    /// Groups must come in order.
    fn note(&mut self, group: usize) {
        if self.count == 0 || self.last != group as u32 {
            (self.count, self.last) = (self.count + 1, group as u32);
        }
    }
}

fn root(parents: &mut [usize], mut group: usize) -> usize {
    while parents[group] != group {
        parents[group] = parents[parents[group]];
        group = parents[group];
    }
    group
}

impl<'a> Packing<'a> {
    /// The parts leave out every claim and ring that too few groups use for it to matter.
    pub(super) fn split(&self) -> Vec<Part<'a>> {
        let mut of_thing = vec![Users::default(); self.things];
        let mut of_ring = vec![Users::default(); self.rings.places()];
        for item in 0..self.len() {
            let group = self.group(item);
            self.claims(item)
                .for_each(|claim| of_thing[claim].note(group));
            for pass in self.passes(item) {
                of_ring[pass.ring()].note(group);
            }
        }
        let claims = |item| self.claims(item).filter(|&claim| of_thing[claim].count > 1);
        let passes = |item| {
            let passes = self.passes(item).iter().copied();
            passes.filter(|pass| {
                of_ring[pass.ring()].count as usize > self.rings.sure_capacity(pass.ring())
            })
        };

        let mut parents: Vec<_> = (0..self.groups.len()).collect();
        for item in 0..self.len() {
            let shared = claims(item).map(|claim| of_thing[claim]);
            for users in shared.chain(passes(item).map(|pass| of_ring[pass.ring()])) {
                let own = root(&mut parents, self.group(item));
                parents[own] = root(&mut parents, users.last as usize);
            }
        }

        let mut parts = Vec::new();
        let mut part_of = vec![None; self.groups.len()];
        let mut renamed = vec![None; self.things];
        for item in 0..self.len() {
            let group = self.group(item);
            let index = *part_of[root(&mut parents, group)].get_or_insert(parts.len());
            if index == parts.len() {
                parts.push(Part {
                    packing: Packing::new(self.rings, 0),
                    origins: Vec::new(),
                });
            }
            let part = &mut parts[index];
            let mut things = part.packing.things;
            let own_claims = claims(item).map(|claim| {
                *renamed[claim].get_or_insert_with(|| {
                    things += 1;
                    things - 1
                })
            });
            part.packing
                .push(group, self.score(item), own_claims, passes(item));
            part.packing.things = things;
            part.origins.push(item);
        }
        parts
    }
}
