//! The units of a trace's two columns.

use std::fmt;

use serde::Serialize;
use synfab_model::units::{Gigahertz, Nanometres, from_db};

/// Analysers write −210 dBm where they have no reading.
const NO_READING_DBM: f64 = -200.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::Args)]
pub struct Units {
    /// Unit of the wavelengths or frequencies, where a trace does not name it
    #[arg(long, value_name = "UNIT", ignore_case = true)]
    pub axis_unit: Option<AxisUnit>,
    /// Unit of the powers, where a trace does not name it
    #[arg(long, value_name = "UNIT", ignore_case = true)]
    pub power_unit: Option<PowerUnit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum AxisUnit {
    Nm,
    Um,
    M,
    Thz,
    Ghz,
    Mhz,
    Hz,
    Pm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum PowerUnit {
    Dbm,
    W,
    Mw,
    Uw,
    Nw,
    Pw,
    Dbw,
    #[value(name = "dbm/nm")]
    #[serde(rename = "dbm/nm")]
    DbmPerNm,
    #[value(name = "mw/nm")]
    #[serde(rename = "mw/nm")]
    MwPerNm,
    /// Relative
    Db,
    /// Relative, with the sign turned
    #[serde(rename = "loss-db")]
    LossDb,
    /// Relative
    Linear,
    /// Relative
    Percent,
}

impl AxisUnit {
    /// The one unit that puts `value` between 600 and 4000 nm, the range of fibre analysers.
    pub fn from_size(value: f64) -> Option<Self> {
        let plausible = |unit: &&Self| {
            let nm = unit
                .to_ghz(value)
                .map(|ghz| Nanometres::from(Gigahertz(ghz)).0);
            nm.is_some_and(|nm| (600.0..=4000.0).contains(&nm))
        };
        // These could as well be nm of visible light as THz.
        let visible = (350.0..600.0).contains(&value);
        let units = [
            Self::Nm,
            Self::Um,
            Self::M,
            Self::Thz,
            Self::Ghz,
            Self::Mhz,
            Self::Hz,
        ];
        units.iter().find(plausible).copied().filter(|_| !visible)
    }

    /// `None` if that is not light.
    pub fn to_ghz(self, value: f64) -> Option<f64> {
        let of_nm = |nm: f64| Gigahertz::from(Nanometres(nm)).0;
        let ghz = match self {
            Self::Nm => of_nm(value),
            Self::Pm => of_nm(value / 1e3),
            Self::Um => of_nm(value * 1e3),
            Self::M => of_nm(value * 1e9),
            Self::Thz => value * 1e3,
            Self::Ghz => value,
            Self::Mhz => value / 1e3,
            Self::Hz => value / 1e9,
        };
        (of_nm(20_000.0)..=of_nm(200.0))
            .contains(&ghz)
            .then_some(ghz)
    }
}

impl PowerUnit {
    pub fn per_nm(self) -> Option<Self> {
        match self {
            Self::Dbm => Some(Self::DbmPerNm),
            Self::Mw => Some(Self::MwPerNm),
            _ => None,
        }
    }

    /// The unit of `to_mw` in decibels. Only levels on one scale can be compared.
    pub fn scale(self) -> &'static str {
        match self {
            Self::DbmPerNm | Self::MwPerNm => "dBm/nm",
            Self::Db | Self::LossDb | Self::Linear | Self::Percent => "dB",
            _ => "dBm",
        }
    }

    /// Zero for no reading, and `None` beyond 100 W. Negative readings on a linear scale are
    /// noise, and are kept so that it averages out.
    pub fn to_mw(self, level: f64) -> Option<f64> {
        let of_db = |db: f64| {
            if db <= NO_READING_DBM {
                0.0
            } else {
                from_db(db)
            }
        };
        let mw = match self {
            _ if level.is_nan() => 0.0,
            Self::Dbm | Self::DbmPerNm | Self::Db => of_db(level),
            Self::Dbw => of_db(level) * 1e3,
            Self::LossDb => of_db(-level),
            Self::W => level * 1e3,
            Self::Mw | Self::MwPerNm | Self::Linear => level,
            Self::Percent => level / 100.0,
            Self::Uw => level / 1e3,
            Self::Nw => level / 1e6,
            Self::Pw => level / 1e9,
        };
        // A detector's counts have no natural size.
        let real = if self == Self::Linear {
            -1e15..=1e15
        } else {
            -1.0..=1e5
        };
        real.contains(&mw).then_some(mw)
    }
}

impl fmt::Display for AxisUnit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(["nm", "µm", "m", "THz", "GHz", "MHz", "Hz", "pm"][*self as usize])
    }
}

impl fmt::Display for PowerUnit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(
            [
                "dBm",
                "W",
                "mW",
                "µW",
                "nW",
                "pW",
                "dBW",
                "dBm/nm",
                "mW/nm",
                "dB",
                "dB of loss",
                "linear units",
                "%",
            ][*self as usize],
        )
    }
}
