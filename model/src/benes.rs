//! The wiring of a binary Benes network.
//!
//! Switch `k` of a stage joins positions `2k` and `2k + 1`. A waveguide is named by the stage
//! that it leaves and its position there.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Bar,
    Cross,
}

impl State {
    /// The position at which light that enters a switch at `position` leaves it.
    pub fn leave(self, position: usize) -> usize {
        position ^ usize::from(self == Self::Cross)
    }
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Bar => "bar",
            Self::Cross => "cross",
        })
    }
}

/// One way through the network: for each stage, the switch's state and the waveguide left on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub states: Vec<State>,
    pub waveguides: Vec<usize>,
}

impl Route {
    pub fn output(&self) -> usize {
        self.waveguides[self.waveguides.len() - 1]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Benes {
    order: usize,
}

impl Benes {
    /// `None` unless `ports` is a power of two, 2 or more.
    pub const fn new(ports: usize) -> Option<Self> {
        if ports >= 2 && ports.is_power_of_two() {
            Some(Self {
                order: ports.trailing_zeros() as usize,
            })
        } else {
            None
        }
    }

    pub const fn ports(self) -> usize {
        1 << self.order
    }

    pub const fn stages(self) -> usize {
        2 * self.order - 1
    }

    pub const fn switches(self) -> usize {
        self.stages() * self.ports() / 2
    }

    /// The index, stage by stage, of the switch of `stage` that holds `position`.
    pub const fn switch_at(self, stage: usize, position: usize) -> usize {
        (stage * self.ports() + position) / 2
    }

    /// Where the waveguide that leaves `stage` at `waveguide` enters the next stage.
    /// After the last stage it is the output of the same number.
    pub fn next_position(self, stage: usize, waveguide: usize) -> usize {
        let middle = self.order - 1;
        if stage < middle {
            let block = self.ports() >> stage;
            let within = waveguide % block;
            waveguide - within + within / 2 + within % 2 * (block / 2)
        } else if stage < 2 * middle {
            let block = self.ports() >> (2 * middle - 1 - stage);
            let within = waveguide % block;
            waveguide - within + within % (block / 2) * 2 + within / (block / 2)
        } else {
            waveguide
        }
    }

    /// Follows light from `input`, asking `state(stage, position)` at each switch it meets.
    pub fn follow(self, input: usize, mut state: impl FnMut(usize, usize) -> State) -> Route {
        let mut route = Route {
            states: Vec::with_capacity(self.stages()),
            waveguides: Vec::with_capacity(self.stages()),
        };
        let mut position = input;
        for stage in 0..self.stages() {
            let state = state(stage, position);
            let waveguide = state.leave(position);
            route.states.push(state);
            route.waveguides.push(waveguide);
            position = self.next_position(stage, waveguide);
        }
        route
    }

    /// The route from `input` when switch `k` (see [`Self::switch_at`]) is in `states[k]`.
    pub fn route_under(self, input: usize, states: &[State]) -> Route {
        self.follow(input, |stage, position| {
            states[self.switch_at(stage, position)]
        })
    }

    /// All `ports / 2` routes from `input` to `output`.
    pub fn routes(self, input: usize, output: usize) -> impl Iterator<Item = Route> {
        let middle = self.order - 1;
        (0..self.ports() / 2).map(move |choice| {
            self.follow(input, |stage, position| {
                // The first half picks a subnetwork freely; the second spells the output's bits.
                let side = if stage < middle {
                    choice >> (middle - 1 - stage)
                } else {
                    output >> (2 * middle - stage)
                };
                if (side ^ position) & 1 == 0 {
                    State::Bar
                } else {
                    State::Cross
                }
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::HashSet;

    #[test]
    fn eight_ports_are_wired_by_nested_shuffles() {
        let benes = Benes::new(8).unwrap();
        let wiring = |stage| -> Vec<_> { (0..8).map(|w| benes.next_position(stage, w)).collect() };
        assert_eq!(wiring(0), [0, 4, 1, 5, 2, 6, 3, 7]);
        assert_eq!(wiring(1), [0, 2, 1, 3, 4, 6, 5, 7]);
        assert_eq!(wiring(2), [0, 2, 1, 3, 4, 6, 5, 7]);
        assert_eq!(wiring(3), [0, 2, 4, 6, 1, 3, 5, 7]);
        assert_eq!(benes.switches(), 20);
    }

    #[test]
    fn every_pair_has_half_as_many_routes_as_ports() {
        for ports in [2, 4, 8, 16] {
            let benes = Benes::new(ports).unwrap();
            for (input, output) in (0..ports * ports).map(|k| (k / ports, k % ports)) {
                let routes: Vec<_> = benes.routes(input, output).collect();
                assert!(routes.iter().all(|route| route.output() == output));
                let distinct: HashSet<_> = routes.iter().map(|route| &route.states).collect();
                assert_eq!(distinct.len(), ports / 2);
            }
        }
    }

    #[test]
    fn only_powers_of_two_make_a_network() {
        assert!([0, 1, 3, 12].into_iter().all(|n| Benes::new(n).is_none()));
    }
}
