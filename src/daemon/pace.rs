//! How often each ring is put back in its place: the faster it has drifted, the sooner.

use std::collections::BTreeMap;

/// The drift, in linewidths, that is let build up. It costs a converted line a few tenths of a dB.
const LET_DRIFT: f64 = 0.1;
const SHORTEST_S: f64 = 60.0;

pub struct Pace {
    longest_s: f64,
    /// For each ring: when it was last held, and how long it may be left.
    rings: BTreeMap<usize, (f64, f64)>,
}

impl Pace {
    pub fn new(longest_s: f64) -> Self {
        Self {
            longest_s,
            rings: BTreeMap::new(),
        }
    }

    /// At once for a ring that has not been held where it stands.
    pub fn due_s(&self, ring: usize, now_s: f64) -> f64 {
        let known = self.rings.get(&ring).filter(|(held_s, _)| *held_s <= now_s);
        known.map_or(now_s, |(held_s, interval_s)| held_s + interval_s)
    }

    /// Takes in that `ring` was found this many linewidths off. One that was not found is left to
    /// the periodic check.
    pub fn note(&mut self, ring: usize, now_s: f64, linewidths: Option<f64>) {
        let interval_s = match (self.rings.get(&ring), linewidths) {
            (_, None) => self.longest_s,
            // Soon after a hold, a ring's place shows only the scatter of finding it.
            (Some(&(held_s, before_s)), _) if now_s - held_s < before_s / 2.0 => before_s,
            (Some(&(held_s, before_s)), Some(off)) => {
                ((now_s - held_s) * LET_DRIFT / off.abs()).clamp(before_s / 2.0, 2.0 * before_s)
            }
            (None, _) => 2.0 * SHORTEST_S,
        };
        self.rings.insert(
            ring,
            (now_s, interval_s.max(SHORTEST_S).min(self.longest_s)),
        );
    }

    /// A heater's rate is known only to some percent, so a ring that has moved must be found again.
    pub fn forget(&mut self, ring: usize) {
        self.rings.remove(&ring);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_follows_the_drift_between_its_bounds() {
        let settled_s = |linewidths_per_h: f64| {
            let (mut pace, mut held_s, mut now_s) = (Pace::new(900.0), 0.0, 0.0);
            for _ in 0..10 {
                pace.note(0, now_s, Some(linewidths_per_h * (now_s - held_s) / 3600.0));
                (held_s, now_s) = (now_s, pace.due_s(0, now_s));
            }
            (now_s - held_s).round()
        };
        assert_eq!([0.0, 1.0, 100.0].map(settled_s), [900.0, 360.0, 60.0]);
    }
}
