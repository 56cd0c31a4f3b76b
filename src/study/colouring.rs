//! König's edge colouring of a bipartite multigraph, and the schedules that follow from it.

use std::collections::HashMap;

/// An input port and an output port.
pub type Pair = (usize, usize);

/// When and on which channel a connection is carried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    pub configuration: usize,
    pub channel: usize,
}

/// The most connections at any input or output.
pub fn busiest_port(pairs: &[Pair]) -> usize {
    let mut degrees = HashMap::new();
    for end in pairs.iter().flat_map(|&pair| ends(pair)) {
        *degrees.entry(end).or_insert(0) += 1;
    }
    degrees.into_values().max().unwrap_or(0)
}

pub fn configurations(slots: &[Slot]) -> usize {
    let counts = slots.iter().map(|slot| slot.configuration + 1);
    counts.max().unwrap_or(0)
}

/// A shortest schedule for a fabric that switches each channel apart: each colour is a channel.
pub fn per_channel(pairs: &[Pair], channels: usize) -> Vec<Slot> {
    let slot = |colour| Slot {
        configuration: colour / channels,
        channel: colour % channels,
    };
    colour(pairs).into_iter().map(slot).collect()
}

/// A shortest schedule for broadband switches, which join an input to one output at a time.
/// The connections of a pair travel in bundles of up to `channels`, and each colour is a
/// configuration.
pub fn broadband(pairs: &[Pair], channels: usize) -> Vec<Slot> {
    let (mut bundles, mut open) = (Vec::new(), HashMap::new());
    let mut places = Vec::with_capacity(pairs.len());
    for &pair in pairs {
        let (bundle, filled) = open.entry(pair).or_insert((0, channels));
        if *filled == channels {
            (*bundle, *filled) = (bundles.len(), 0);
            bundles.push(pair);
        }
        places.push((*bundle, *filled));
        *filled += 1;
    }
    let colours = colour(&bundles);
    let slot = |(bundle, channel): (usize, usize)| Slot {
        configuration: colours[bundle],
        channel,
    };
    places.into_iter().map(slot).collect()
}

/// Inputs are the even vertices, and outputs the odd ones.
fn ends((input, output): Pair) -> [usize; 2] {
    [2 * input, 2 * output + 1]
}

/// Colours the edges with `busiest_port(pairs)` colours, so that no two at a port are alike.
fn colour(pairs: &[Pair]) -> Vec<usize> {
    let vertices = pairs.iter().flat_map(|&pair| ends(pair)).max();
    let mut edge_at = vec![vec![None; busiest_port(pairs)]; vertices.map_or(0, |last| last + 1)];
    let mut colours = vec![0; pairs.len()];
    for (edge, &pair) in pairs.iter().enumerate() {
        let [input, output] = ends(pair);
        let used_before_first_free = |at: usize| edge_at[at].iter().map_while(|&e| e).count();
        let (wanted, spare) = (
            used_before_first_free(input),
            used_before_first_free(output),
        );
        // Swapping the two colours along the path from the output frees `wanted` there. The path
        // cannot reach the input: it would arrive by `wanted`, which the input lacks.
        let (mut vertex, mut leaving, mut other) = (output, wanted, spare);
        loop {
            let next: Option<usize> = edge_at[vertex][leaving];
            edge_at[vertex].swap(wanted, spare);
            let Some(next) = next else { break };
            colours[next] = other;
            vertex = ends(pairs[next])[1 - vertex % 2];
            (leaving, other) = (other, leaving);
        }
        colours[edge] = wanted;
        edge_at[input][wanted] = Some(edge);
        edge_at[output][wanted] = Some(edge);
    }
    colours
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn no_channel_is_shared(pairs: &[Pair], slots: &[Slot], channels: usize) -> bool {
        let mut taken = HashSet::new();
        pairs.iter().zip(slots).all(|(&pair, slot)| {
            let free = |end| taken.insert((end, slot.configuration, slot.channel));
            slot.channel < channels && ends(pair).into_iter().all(free)
        })
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_per_channel_schedule_meets_the_bound(
            pairs in prop::collection::vec((0..6_usize, 0..6_usize), 0..120),
            channels in 1..6_usize,
        ) {
            let slots = per_channel(&pairs, channels);
            prop_assert!(no_channel_is_shared(&pairs, &slots, channels));
            prop_assert_eq!(configurations(&slots), busiest_port(&pairs).div_ceil(channels));
        }

        #[test]
        fn a_broadband_schedule_gives_each_port_one_partner_at_a_time(
            pairs in prop::collection::vec((0..6_usize, 0..6_usize), 0..120),
            channels in 1..6_usize,
        ) {
            let slots = broadband(&pairs, channels);
            prop_assert!(no_channel_is_shared(&pairs, &slots, channels));
            let mut partners = HashMap::new();
            for (&pair, slot) in pairs.iter().zip(&slots) {
                for end in ends(pair) {
                    prop_assert_eq!(*partners.entry((end, slot.configuration)).or_insert(pair), pair);
                }
            }
            let turns = |pair| pairs.iter().filter(|&&p| p == pair).count().div_ceil(channels);
            let needed = (0..6).flat_map(|port| [
                (0..6).map(|other| turns((port, other))).sum::<usize>(),
                (0..6).map(|other| turns((other, port))).sum(),
            ]);
            prop_assert_eq!(Some(configurations(&slots)), needed.max());
        }
    }
}
