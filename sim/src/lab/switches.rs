//! Where the fibre switches stand, and so which of the chip's fibres each cascade reaches.

use std::collections::BTreeMap;

use super::Lab;
use crate::layout::Side;

/// For each side of the chip, the port that feeds each switch and the port that it has selected,
/// by the wiring's numbers.
#[derive(Default)]
pub struct Switches([BTreeMap<Option<usize>, usize>; 2]);

impl Lab {
    /// Puts the switch that is `behind` a port, or the first, on `port`. Gives the chip's fibre at
    /// the end of the cascade.
    pub fn select_port(&mut self, side: Side, behind: Option<usize>, port: usize) -> Option<usize> {
        let selected = &mut self.switches.0[side as usize];
        selected.insert(behind, port);
        let onwards = |&port: &usize| selected.get(&Some(port)).copied();
        let path = std::iter::successors(selected.get(&None).copied(), onwards);
        let end = path.take(selected.len()).last()?;
        let ports = match side {
            Side::Input => &self.layout.input_switch_ports,
            Side::Output => &self.layout.output_switch_ports,
        };
        ports.iter().position(|&port| port == end)
    }
}
