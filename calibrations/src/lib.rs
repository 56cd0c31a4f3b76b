//! The procedures inside synfab that measure and fit the chip.
