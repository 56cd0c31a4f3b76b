//! The rings of a case, and the limits on connections that share one.

use synfab_model::units::from_db;

use super::case::{Case, Converter, Position};

/// Keeps a ratio that equals its limit legal, whatever the order of the sum.
const ROUNDING: f64 = 1e-9;

/// Light that enters a ring in one channel and is collected in another, or in the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pass {
    /// A ring has the index of its waveguide, `stage * ports + waveguide`.
    pub ring: u16,
    /// 0 is resonance, and the converter's `positions` follow.
    pub position: u8,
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

/// What the rings of one converter can do.
struct Kind {
    /// Of each position.
    names: Vec<String>,
    /// Position after position, and row after row.
    matrices: Vec<f64>,
}

impl Kind {
    fn new(converter: &Converter, channels: usize) -> Self {
        let mut kind = Self {
            names: vec![Position::RESONANCE.into()],
            matrices: flat_matrix(converter, channels),
        };
        for position in &converter.positions {
            kind.names.push(position.name.clone());
            kind.matrices.extend(position.transfer.iter().flatten());
        }
        kind
    }
}

pub struct Converters {
    channels: usize,
    kinds: Vec<Kind>,
    kind_on: Vec<Option<usize>>,
    pub max_conversions: Option<usize>,
    /// The least ratio of signal to crosstalk.
    pub margin: Option<f64>,
}

impl Converters {
    pub fn new(case: &Case, stages: usize) -> Self {
        let mut kind_on = vec![None; stages * case.ports];
        let mut kinds = Vec::new();
        for converter in case.converters.iter().rev() {
            let plane = &mut kind_on[converter.after_stage * case.ports..][..case.ports];
            let slots = match converter.waveguide {
                Some(waveguide) => &mut plane[waveguide..=waveguide],
                None => plane,
            };
            if slots.contains(&None) {
                for slot in slots {
                    slot.get_or_insert(kinds.len());
                }
                kinds.push(Kind::new(converter, case.channels));
            }
        }
        Self {
            channels: case.channels,
            kinds,
            kind_on,
            max_conversions: case.max_conversions,
            margin: case.min_signal_to_crosstalk_db.map(from_db),
        }
    }

    /// One more than the highest index that a ring can have.
    pub fn places(&self) -> usize {
        self.kind_on.len()
    }

    pub fn exists(&self, ring: usize) -> bool {
        self.kind_on[ring].is_some()
    }

    /// The names of a ring's positions; none if the waveguide has no ring.
    pub fn positions(&self, ring: usize) -> &[String] {
        self.kind_on[ring].map_or(&[], |kind| &self.kinds[kind].names)
    }

    pub fn is_movable(&self, ring: usize) -> bool {
        self.positions(ring).len() > 1
    }

    /// A waveguide without a ring delivers everything.
    pub fn transfer(&self, pass: Pass) -> f64 {
        self.kind_on[pass.ring()].map_or(1.0, |kind| {
            let row = usize::from(pass.position) * self.channels + usize::from(pass.to);
            self.kinds[kind].matrices[row * self.channels + usize::from(pass.from)]
        })
    }

    /// What `source` sends into the channel in which `victim` is collected.
    pub fn arriving(&self, victim: Pass, source: Pass) -> f64 {
        self.transfer(Pass {
            from: source.from,
            ..victim
        })
    }

    /// Whether any limit counts this pass.
    pub fn limits(&self, pass: Pass) -> bool {
        self.margin.is_some()
            || (self.max_conversions.is_some() && pass.converts())
            || self.is_movable(pass.ring())
    }

    /// How many connections a ring can carry whatever they do.
    pub fn sure_capacity(&self, ring: usize) -> usize {
        match self.margin.is_some() || self.is_movable(ring) {
            true => 1,
            false => self.max_conversions.unwrap_or(usize::MAX),
        }
    }

    /// The signal of `passes[victim]`, and what the others, all on its ring, leak into its channel.
    pub fn signal_and_leak(&self, passes: &[Pass], victim: usize) -> (f64, f64) {
        let pass = passes[victim];
        let arriving = |other: &Pass| self.arriving(pass, *other);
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
        let agreed = passes
            .iter()
            .all(|pass| pass.position == passes[0].position);
        agreed && !self.converts_too_many(passes) && self.margin.is_none_or(clean)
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
