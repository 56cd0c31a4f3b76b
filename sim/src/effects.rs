//! What can set a simulated bench apart from the plain one. Each effect can be turned on alone.

mod file;
mod table;

use std::collections::BTreeMap;

use serde::Serialize;

use crate::dice::{Dice, fingerprint};
pub use file::EffectsFile;
pub use table::Effect;
use table::Span;

/// How much of an effect there is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Amount {
    /// Drawn from the effect's own span.
    Drawn,
    Fixed(f64),
    Between(f64, f64),
}

impl From<f64> for Amount {
    fn from(value: f64) -> Self {
        Self::Fixed(value)
    }
}

impl From<(f64, f64)> for Amount {
    fn from((least, most): (f64, f64)) -> Self {
        Self::Between(least, most)
    }
}

/// The effects that are on. The default has none, which is the plain chip.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Effects(BTreeMap<Effect, Amount>);

impl Effects {
    pub fn plain() -> Self {
        Self::default()
    }

    /// Every effect at once, each drawn from its span.
    pub fn drawn() -> Self {
        Self(Effect::ALL.iter().map(|&it| (it, Amount::Drawn)).collect())
    }

    #[must_use]
    pub fn with(mut self, effect: Effect, amount: impl Into<Amount>) -> Self {
        self.0.insert(effect, amount.into());
        self
    }

    #[must_use]
    pub fn without(mut self, effect: Effect) -> Self {
        self.0.remove(&effect);
        self
    }

    /// A short name that tells these effects from any others, or `None` for the plain chip.
    pub fn label(&self) -> Option<String> {
        if *self == Self::drawn() {
            return Some("drawn".to_owned());
        }
        let text = serde_json::to_string(self).unwrap_or_default();
        (!self.0.is_empty()).then(|| format!("{:016x}", fingerprint(&text)))
    }

    /// The first effect that is out of its range, and why.
    pub(crate) fn check(&self) -> Result<(), (Effect, String)> {
        for (&effect, &amount) in &self.0 {
            let (least, most) = match amount {
                Amount::Drawn => continue,
                Amount::Fixed(value) => (value, value),
                Amount::Between(least, most) => (least, most),
            };
            let allowed = effect.allowed();
            if let Some(value) = [least, most].iter().find(|it| !allowed.contains(it)) {
                let (start, end) = allowed.into_inner();
                return Err((effect, format!("{value} is not from {start} to {end}")));
            }
            if least > most {
                return Err((effect, "give the lower end of the span first".to_owned()));
            }
        }
        Ok(())
    }

    pub(crate) fn on_chip(&self, seed: u64) -> Draws<'_> {
        Draws {
            effects: self,
            seed,
        }
    }
}

/// The effects' values on one chip. Each has dice of its own, so none depends on which others are
/// on.
#[derive(Clone, Copy)]
pub struct Draws<'a> {
    effects: &'a Effects,
    seed: u64,
}

impl Draws<'_> {
    /// One value after another, for an effect that each part draws for itself.
    pub fn each(self, effect: Effect) -> Option<impl Iterator<Item = f64>> {
        let span = match (*self.effects.0.get(&effect)?, effect.span()) {
            (Amount::Drawn, span) => span,
            (Amount::Fixed(value), _) => Span::Even(value, value),
            (Amount::Between(least, most), Span::Log(..)) => Span::Log(least, most),
            (Amount::Between(least, most), _) => Span::Even(least, most),
        };
        // A kind of heater has both a resistance and a power.
        let thrown_for = match effect {
            Effect::PiPowerMw => Effect::HeaterOhm,
            other => other,
        };
        let mut dice = Dice::named(self.seed, thrown_for.key());
        Some(std::iter::repeat_with(move || {
            span.at(dice.between(0.0, 1.0))
        }))
    }

    /// `None` if the effect is off.
    pub fn value(self, effect: Effect) -> Option<f64> {
        let value = self.each(effect)?.next()?;
        // A design's FSR is a round number.
        let designed = effect == Effect::NominalFsrGhz && !self.is_fixed(effect);
        Some(if designed {
            (value * 100.0).round() / 100.0
        } else {
            value
        })
    }

    /// 0 if the effect is off.
    pub fn size(self, effect: Effect) -> f64 {
        self.value(effect).unwrap_or(0.0)
    }

    pub fn is_set(self, effect: Effect) -> bool {
        self.size(effect) >= 0.5
    }

    pub fn is_fixed(self, effect: Effect) -> bool {
        matches!(self.effects.0.get(&effect), Some(Amount::Fixed(_)))
    }

    /// For what else the effect leaves to chance, such as each part's share of a spread.
    pub fn dice(self, effect: Effect) -> Dice {
        Dice::named(self.seed, &format!("{} by part", effect.key()))
    }

    /// The value of each effect that is on and has one value for the whole bench.
    pub fn values(self) -> BTreeMap<Effect, f64> {
        let whole = self.effects.0.keys().filter(|it| !it.is_by_fibre());
        whole.map(|&effect| (effect, self.size(effect))).collect()
    }
}
