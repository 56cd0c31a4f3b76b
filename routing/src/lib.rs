//! The router, the paper's traffic, and the design of the drive that blocks least.
//!
//! No I/O and no async. Indices count from 0, and from 1 in serialised forms.

pub mod design;
mod draws;
pub mod router;
pub mod traffic;
