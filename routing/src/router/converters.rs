//! The rings of a case, and the limits on connections that share one.

use synfab_model::units::from_db;

use super::case::{Case, Converter};

/// Keeps a ratio that equals its limit legal, whatever the order of the sum.
const ROUNDING: f64 = 1e-9;

/// Light that enters a ring in one channel and is collected in another, or in the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pass {
    /// A ring has the index of its waveguide, `stage * ports + waveguide`.
    pub ring: u16,
    pub from: u8,
    pub to: u8,
}

impl Pass {
    pub fn ring(self) -> usize {
        self.ring.into()
    }

    pub fn converts(self) -> bool {
        self.from != self.to
    }
}

pub struct Converters {
    channels: usize,
    /// Row after row.
    matrices: Vec<Vec<f64>>,
    matrix_on: Vec<Option<usize>>,
    pub max_conversions: Option<usize>,
    /// The least ratio of signal to crosstalk.
    pub margin: Option<f64>,
}

impl Converters {
    pub fn new(case: &Case, stages: usize) -> Self {
        let mut matrix_on = vec![None; stages * case.ports];
        let mut matrices = Vec::new();
        for converter in case.converters.iter().rev() {
            let plane = &mut matrix_on[converter.after_stage * case.ports..][..case.ports];
            let slots = match converter.waveguide {
                Some(waveguide) => &mut plane[waveguide..=waveguide],
                None => plane,
            };
            if slots.contains(&None) {
                for slot in slots {
                    slot.get_or_insert(matrices.len());
                }
                matrices.push(flat_matrix(converter, case.channels));
            }
        }
        Self {
            channels: case.channels,
            matrices,
            matrix_on,
            max_conversions: case.max_conversions,
            margin: case.min_signal_to_crosstalk_db.map(from_db),
        }
    }

    /// One more than the highest index that a ring can have.
    pub fn places(&self) -> usize {
        self.matrix_on.len()
    }

    pub fn exists(&self, ring: usize) -> bool {
        self.matrix_on[ring].is_some()
    }

    /// A waveguide without a ring delivers everything.
    pub fn transfer(&self, ring: usize, to: u8, from: u8) -> f64 {
        self.matrix_on[ring].map_or(1.0, |matrix| {
            self.matrices[matrix][usize::from(to) * self.channels + usize::from(from)]
        })
    }

    /// Whether any limit counts this pass.
    pub fn limits(&self, pass: Pass) -> bool {
        self.margin.is_some() || (self.max_conversions.is_some() && pass.converts())
    }

    /// The signal of `passes[victim]`, and what the others, all on its ring, leak into its channel.
    pub fn signal_and_leak(&self, passes: &[Pass], victim: usize) -> (f64, f64) {
        let pass = passes[victim];
        let arriving = |other: &Pass| self.transfer(pass.ring(), pass.to, other.from);
        let others = passes[..victim].iter().chain(&passes[victim + 1..]);
        (arriving(&pass), others.map(arriving).sum())
    }

    pub fn converts_too_many(&self, passes: &[Pass]) -> bool {
        let conversions = || passes.iter().filter(|pass| pass.converts()).count();
        self.max_conversions
            .is_some_and(|most| conversions() > most)
    }

    /// Whether one ring may carry all of `passes`. If it may, it may carry any part of them.
    pub fn allow(&self, passes: &[Pass]) -> bool {
        let clean = |margin: f64| {
            (0..passes.len()).all(|victim| {
                let (signal, leak) = self.signal_and_leak(passes, victim);
                signal >= margin * leak * (1.0 - ROUNDING)
            })
        };
        !self.converts_too_many(passes) && self.margin.is_none_or(clean)
    }
}

fn flat_matrix(converter: &Converter, channels: usize) -> Vec<f64> {
    if let Some(transfer) = &converter.transfer {
        return transfer.concat();
    }
    let tones = converter.tones.as_deref().unwrap_or_default();
    let bridged: Vec<_> = (0..channels)
        .map(|apart| f64::from(apart == 0 || tones.contains(&apart)))
        .collect();
    (0..channels * channels)
        .map(|k| bridged[(k / channels).abs_diff(k % channels)])
        .collect()
}
