//! Each driver's exact bytes, written from the manuals and not from the simulator.

mod analysers;
mod awgs;
mod bridge;
mod currents;
mod generators;
mod heaters;
mod lasers;
mod meters;
mod optics;
mod scans;
