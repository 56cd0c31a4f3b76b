//! Fibres sink slowly out of line. No heater brings that light back, so predictions follow it.

use std::collections::BTreeMap;

use synfab_model::benes::Route;

/// A larger change between two checks is a fault, and not sinking.
const MOST_STEP_DB: f64 = 0.9;
/// So is a larger one in all.
const MOST_DB: f64 = 6.0;
const NOTABLE_DB: f64 = 1.0;

/// What the light through each port has changed by since the matrices were measured.
#[derive(Clone, Debug, Default)]
pub struct Fibres {
    /// For the inputs, and for the outputs. Only the sum along a path has been seen.
    changes_db: [BTreeMap<usize, f64>; 2],
    /// What ripple added to each kind of look, when it was first taken.
    ripples_db: BTreeMap<(usize, Vec<usize>, i64), f64>,
    /// The output that each input was last seen at.
    seen: BTreeMap<usize, usize>,
}

impl Fibres {
    pub fn change_db(&self, input: usize, output: usize) -> f64 {
        let each = self.changes_db.iter().zip([input, output]);
        each.filter_map(|(changes, port)| changes.get(&port))
            .fold(0.0, |sum, db| sum + db)
    }

    /// Takes in that the light along `route` was `off_db` from its prediction, at a frequency where
    /// ripple may add `ripple_db`. Returns what is left of that.
    pub(crate) fn follow(
        &mut self,
        (input, route, at_ghz): (usize, &Route, f64),
        off_db: f64,
        ripple_db: f64,
    ) -> f64 {
        let look = (
            input,
            route.waveguides.clone(),
            (10.0 * at_ghz).round() as i64,
        );
        let step_db = off_db
            - *self
                .ripples_db
                .entry(look)
                .or_insert(off_db.clamp(-ripple_db, ripple_db));
        let output = route.output();
        self.seen.insert(input, output);
        if step_db.abs() > MOST_STEP_DB || (self.change_db(input, output) + step_db).abs() > MOST_DB
        {
            return off_db;
        }
        for (changes, port) in self.changes_db.iter_mut().zip([input, output]) {
            *changes.entry(port).or_default() += step_db / 2.0;
        }
        off_db - step_db
    }

    /// Of the path that has lost the most, if that is worth a user's while.
    pub fn warning(&self) -> Option<String> {
        let each = self
            .seen
            .iter()
            .map(|(&input, &output)| (input, output, self.change_db(input, output)));
        let (input, output, change_db) = each.min_by(|a, b| a.2.total_cmp(&b.2))?;
        (change_db < -NOTABLE_DB).then(|| {
            format!(
                "the light from input {} to output {} has slowly fallen by {:.1} dB, and the predictions \
                 follow it; look at the fibres' alignment",
                input + 1,
                output + 1,
                -change_db
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use synfab_model::benes::{Benes, State};

    use super::*;

    #[test]
    fn sinking_is_followed_and_told_but_a_jump_is_not() {
        let route = Benes::new(2).unwrap().route_under(0, &[State::Cross]);
        let (mut fibres, ripple_db) = (Fibres::default(), 0.3);
        let mut check = |true_db: f64| {
            let off_db = true_db + ripple_db - fibres.change_db(0, 1);
            (
                fibres.follow((0, &route, 5.0), off_db, ripple_db),
                fibres.warning(),
            )
        };
        assert_eq!(check(0.0), (ripple_db, None));
        let (left_db, warning) = [-0.5, -1.0, -1.5].map(&mut check)[2].clone();
        assert!((left_db - ripple_db).abs() < 1e-9 && warning.unwrap().contains("by 1.5 dB"));
        assert!((check(-4.5).0 + 2.7).abs() < 1e-9);
    }
}
