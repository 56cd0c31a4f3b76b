//! What the daemon may do by itself.

#[derive(Clone, Copy, Debug)]
pub struct Policy {
    pub check_every_s: f64,
    /// Without it, checks only report.
    pub tracking: bool,
    /// A calibration that fails its check is redone even if that interrupts connections.
    pub repair_live: bool,
    /// It starts, and comes back from a stop, with everything off and no calibration.
    pub by_hand: bool,
}

impl Policy {
    pub const CHECK_EVERY_S: f64 = 900.0;
}
