//! Which parts a chip has.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The number of inputs, of outputs and of waveguides in the ring plane.
    pub ports: usize,
    /// The number of stages before the ring plane, or `None` without a Benes network.
    pub stages_before_rings: Option<usize>,
    /// The waveguides that have a ring, in the order of the rings' heaters.
    pub rings: Vec<usize>,
}

impl Shape {
    pub fn stages(&self) -> usize {
        (self.stages_before_rings).map_or(0, |_| 2 * self.ports.ilog2() as usize - 1)
    }

    pub fn mzis(&self) -> usize {
        self.stages() * self.ports / 2
    }

    pub fn has_ring(&self, waveguide: usize) -> bool {
        self.rings.contains(&waveguide)
    }

    /// The chip that this one is cut from: a fabric with a ring on every waveguide.
    pub(super) fn whole(&self) -> Self {
        let ports = match self.stages_before_rings {
            Some(_) => self.ports,
            None => self.ports.next_power_of_two().max(super::PORTS),
        };
        Self {
            ports,
            stages_before_rings: self.stages_before_rings.or(Some(2)),
            rings: (0..ports).collect(),
        }
    }
}
