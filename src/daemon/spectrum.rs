//! The analyser's last sweep, as clients see it.

use serde::Serialize;
use serde_json::Value;
use synfab_model::units::to_db;
use utoipa::ToSchema;

use super::refusal::{Answer, Kind};
use super::service::Service;

/// An analyser's way of writing "no light".
const FLOOR_DBM: f64 = -210.0;

#[derive(Serialize, ToSchema)]
pub struct Spectrum {
    /// Its id among the store's readings.
    pub reading: i64,
    /// What it was taken for, such as `connection 3`.
    pub step: String,
    pub time_s: f64,
    /// The ports, the laser's dial, the tones and the heaters.
    #[schema(value_type = Object)]
    pub setting: Value,
    /// By the analyser's dial.
    pub frequency_ghz: Vec<f64>,
    pub power_dbm: Vec<f64>,
}

pub fn spectrum_of(service: &Service) -> Answer<Spectrum> {
    let sweep = service.reader.last_sweep(&service.scope)?;
    let sweep = sweep.ok_or_else(|| Kind::NotFound.because("the analyser has not swept yet"))?;
    Ok(Spectrum {
        reading: sweep.id,
        step: sweep.step,
        time_s: sweep.time_s,
        setting: sweep.setting,
        frequency_ghz: sweep.frequency_ghz,
        power_dbm: (sweep.power_mw.iter().map(|&mw| to_db(mw).max(FLOOR_DBM))).collect(),
    })
}
