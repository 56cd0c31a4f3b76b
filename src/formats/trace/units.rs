//! The units of a trace's two columns.

use std::fmt;

use serde::Serialize;
use synfab_model::metrics::median;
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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum PowerUnit {
    Dbm,
    W,
    Mw,
    Uw,
    Nw,
}

/// The words of a column's name, in lower case.
pub fn words(name: &str) -> Vec<String> {
    let name = name.replace(['µ', 'μ'], "u").to_lowercase();
    let words = name.split(|letter: char| !letter.is_alphabetic());
    words
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

fn first_named<T: clap::ValueEnum>(name: &str) -> Option<T> {
    words(name)
        .iter()
        .find_map(|word| T::from_str(word, false).ok())
}

impl AxisUnit {
    pub fn from_name(name: &str) -> Option<Self> {
        first_named(name)
    }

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
        let units = <Self as clap::ValueEnum>::value_variants();
        units.iter().find(plausible).copied().filter(|_| !visible)
    }

    /// `None` if that is not light.
    pub fn to_ghz(self, value: f64) -> Option<f64> {
        let of_nm = |nm: f64| Gigahertz::from(Nanometres(nm)).0;
        let ghz = match self {
            Self::Nm => of_nm(value),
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
    pub fn from_name(name: &str) -> Option<Self> {
        let relative = words(name).iter().any(|word| word == "db");
        relative.then_some(Self::Dbm).or_else(|| first_named(name))
    }

    /// Only dBm can be told from the numbers: linear powers are not mostly far below zero.
    pub fn from_levels(levels: &[f64]) -> Option<Self> {
        (median(levels.iter().copied()) < -1.0).then_some(Self::Dbm)
    }

    /// `None` beyond 100 W. Negative readings on a linear scale are noise, and are kept so that
    /// it averages out.
    pub fn to_mw(self, level: f64) -> Option<f64> {
        let mw = match self {
            Self::Dbm if level <= NO_READING_DBM => 0.0,
            Self::Dbm => from_db(level),
            Self::W => level * 1e3,
            Self::Mw => level,
            Self::Uw => level / 1e3,
            Self::Nw => level / 1e6,
        };
        (-1.0..=1e5).contains(&mw).then_some(mw)
    }
}

impl fmt::Display for AxisUnit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(["nm", "µm", "m", "THz", "GHz", "MHz", "Hz"][*self as usize])
    }
}

impl fmt::Display for PowerUnit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(["dBm", "W", "mW", "µW", "nW"][*self as usize])
    }
}
