//! Each driver's exact bytes, written from the manuals and not from the simulator.

mod analysers;
mod awgs;
mod heaters;
mod lasers;
mod optics;
