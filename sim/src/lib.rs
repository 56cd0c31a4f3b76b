//! The simulated chip and instruments inside synfab.
