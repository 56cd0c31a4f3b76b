//! Unit types for what is written to instruments, and the conversions between scales.

use serde::{Deserialize, Serialize};

/// The speed of light in nm·GHz.
const LIGHT_SPEED: f64 = 299_792_458.0;

macro_rules! unit {
    ($(#[$doc:meta])* $name:ident, $symbol:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub f64);

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(&self.0, f)?;
                f.write_str(concat!(" ", $symbol))
            }
        }
    };
}

unit!(Volts, "V");
unit!(Milliamps, "mA");
unit!(Milliwatts, "mW");
unit!(Dbm, "dBm");
unit!(Gigahertz, "GHz");
unit!(
    /// A wavelength in vacuum.
    Nanometres,
    "nm"
);

impl From<Gigahertz> for Nanometres {
    fn from(frequency: Gigahertz) -> Self {
        Self(LIGHT_SPEED / frequency.0)
    }
}

impl From<Nanometres> for Gigahertz {
    fn from(wavelength: Nanometres) -> Self {
        Self(LIGHT_SPEED / wavelength.0)
    }
}

impl From<Dbm> for Milliwatts {
    fn from(level: Dbm) -> Self {
        Self(from_db(level.0))
    }
}

impl From<Milliwatts> for Dbm {
    fn from(power: Milliwatts) -> Self {
        Self(to_db(power.0))
    }
}

impl std::ops::Mul<Milliamps> for Volts {
    type Output = Milliwatts;

    fn mul(self, current: Milliamps) -> Milliwatts {
        Milliwatts(self.0 * current.0)
    }
}

/// A power ratio in dB. No power gives −300 dB, so that every result can be written as JSON.
pub fn to_db(ratio: f64) -> f64 {
    10.0 * ratio.max(1e-30).log10()
}

pub fn from_db(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

/// The value in `[-period / 2, period / 2]` that differs from `value` by whole periods.
pub fn wrap(value: f64, period: f64) -> f64 {
    value - period * (value / period).round()
}

pub fn wrap_phase(phase_rad: f64) -> f64 {
    wrap(phase_rad, std::f64::consts::TAU)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_gigahertz_is_eighty_picometres_at_1550_nm() {
        let frequency = Gigahertz::from(Nanometres(1550.0));
        let next = Nanometres::from(Gigahertz(frequency.0 + 10.0));
        assert!((1550.0 - next.0 - 0.0801).abs() < 1e-4);
    }

    #[test]
    fn darkness_is_a_finite_level() {
        assert_eq!(to_db(0.0), -300.0);
        assert_eq!(to_db(-1.0), -300.0);
    }

    #[test]
    fn units_print_with_their_symbol() {
        assert_eq!(format!("{:.1}", Volts(2.0) * Milliamps(4.0)), "8.0 mW");
    }
}
