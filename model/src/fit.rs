//! Fits the coupled-mode model to measured line powers.
