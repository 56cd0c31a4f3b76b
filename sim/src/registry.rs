//! Which twin stands in for each model that a profile can name.

use synfab_drivers::{Dialect, Instrument};

use crate::layout::LayoutError;
use crate::twins::{Model, XpowDialect};

pub fn twin(instrument: &Instrument) -> Result<Model, LayoutError> {
    let slot = |default| instrument.slot.unwrap_or(default);
    Ok(match instrument.model.as_str() {
        "m8195a" => Model::M8195a,
        "m8196a" => Model::M8196a,
        "awg70001" => Model::Awg70001,
        "q8iv" => Model::Q8iv,
        "xpow" if instrument.dialect == Some(Dialect::Codes) => Model::Xpow(XpowDialect::Codes),
        "xpow" => Model::Xpow(XpowDialect::Volts),
        "aq6370" => Model::Aq6370,
        "waveanalyzer1500s" => Model::WaveAnalyzer1500s,
        "tsl570" => Model::Tsl570,
        "81606a" => Model::Keysight81606a { slot: slot(0) },
        "n7745a" => Model::N7745a,
        "n7734a" => Model::N7734a { slot: slot(1) },
        "arroyo" => Model::Arroyo,
        other => return Err(LayoutError(format!("the simulator has no {other}"))),
    })
}
