//! How the OpenAPI document describes the types of crates that know nothing of it.

// Only their schemas are used.
#![allow(dead_code)]

use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{ObjectBuilder, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

/// The coupling and the phase of the tones at 1, 2 and 3 FSR.
#[derive(ToSchema)]
pub struct Drive {
    j_ghz: [f64; 3],
    phase_rad: [f64; 3],
}

#[derive(ToSchema)]
pub struct Ring {
    /// The full linewidth.
    kappa_ghz: f64,
    /// The share of the decay that goes into the waveguide.
    eta: f64,
    loss_db: f64,
    /// With it the ring follows the round-trip model, and without it the coupled-mode one.
    fsr_ghz: Option<f64>,
}

/// A ring under a drive.
#[derive(ToSchema)]
pub struct RingModel {
    drive: Drive,
    ring: Ring,
    /// The detuning at which the first channel is on resonance.
    offset_ghz: f64,
    /// The ring's FSR minus the fundamental tone.
    modal_detuning_ghz: f64,
}

/// What one instrument looks like.
#[derive(ToSchema)]
pub struct Instrument {
    role: String,
    model: String,
    address: String,
    identity: Option<String>,
    state: Option<String>,
    problem: Option<Problem>,
}

/// What is wrong with one instrument.
#[derive(ToSchema)]
pub struct Problem {
    role: String,
    instrument: String,
    cause: String,
    remedy: String,
}

/// Describes an enum by the names that its values are written with.
macro_rules! words {
    ($name:ident, $values:expr) => {
        pub struct $name;

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                let words = $values.map(|value| serde_json::json!(value));
                let text = ObjectBuilder::new().schema_type(Type::String);
                text.enum_values(Some(words)).into()
            }
        }

        impl ToSchema for $name {}
    };
}

words!(SwitchState, {
    use synfab_model::benes::State::{Bar, Cross};
    [Bar, Cross]
});
words!(Phases, {
    use crate::formats::matrix::Phases::{Fitted, Measured, Model, None};
    [None, Model, Fitted, Measured]
});
