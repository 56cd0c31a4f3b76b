//! The twins, byte for byte.
