//! Whether each kind of part is good, doubtful or broken, and the figure that says so.

mod blame;
mod figures;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use synfab_calibrations::{ChipState, Step};
use synfab_model::chip::Chip;
use utoipa::ToSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = KindOfPart)]
pub enum Kind {
    Heaters,
    Mzis,
    Fibres,
    Rings,
    Rf,
}

impl Kind {
    pub fn name(self) -> &'static str {
        ["Heaters", "MZIs", "Fibres", "Rings", "RF"][self as usize]
    }
}

/// From the least to the most alarming.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Grade {
    /// Not measured.
    Unknown,
    Good,
    Doubtful,
    Broken,
}

impl Grade {
    pub fn name(self) -> &'static str {
        ["unknown", "good", "doubtful", "broken"][self as usize]
    }
}

/// One row of a verdict.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Finding {
    pub part: Kind,
    pub grade: Grade,
    /// What is wrong, if anything, and then what was measured.
    pub figure: String,
    /// Such as `MZI 7`, `ring 3` or `input 2`, where the readings single a part out.
    pub broken: Vec<String>,
}

/// A finding in the making.
#[derive(Clone, Debug)]
struct Row {
    part: Kind,
    measured: Option<String>,
    complaints: Vec<(Grade, String)>,
    broken: Vec<String>,
}

/// A row for each kind of part that the chip has.
#[derive(Clone, Debug, Default)]
pub struct Verdict(Vec<Row>);

/// A row quotes this many complaints, the gravest first, and counts the rest.
const MOST_QUOTED: usize = 3;

impl Verdict {
    pub fn unknown(chip: &Chip) -> Self {
        let kinds = [
            (Kind::Heaters, !chip.heaters.is_empty()),
            (Kind::Mzis, chip.fabric.is_some()),
            (Kind::Fibres, true),
            (Kind::Rings, !chip.rings.is_empty()),
            (Kind::Rf, chip.rings.iter().any(|it| it.rf_group.is_some())),
        ];
        let row = |(part, _)| Row {
            part,
            measured: None,
            complaints: Vec::new(),
            broken: Vec::new(),
        };
        Self(kinds.into_iter().filter(|kind| kind.1).map(row).collect())
    }

    pub fn of(state: &ChipState) -> Self {
        let mut verdict = Self::unknown(state.chip());
        verdict.0.iter_mut().for_each(|it| figures::fill(it, state));
        for (step, warning) in &state.warnings {
            verdict.blame(Some(*step), warning);
        }
        verdict
    }

    /// Takes in a warning, a failed check or the cause of a failure. If it names no fault of a
    /// part, it puts in doubt those that `step` measures.
    pub fn blame(&mut self, step: Option<Step>, cause: &str) {
        let cause = cause.lines().next().unwrap_or_default();
        for (part, grade, broken) in blame::blamed(step, cause) {
            if let Some(row) = self.0.iter_mut().find(|row| row.part == part) {
                row.complain(grade, cause.to_owned());
                row.broken.extend(broken);
            }
        }
    }

    pub fn findings(&self) -> Vec<Finding> {
        self.0.iter().map(Row::finding).collect()
    }
}

impl Row {
    fn complain(&mut self, grade: Grade, complaint: String) {
        if self.complaints.iter().all(|known| known.1 != complaint) {
            let place = self.complaints.partition_point(|known| known.0 >= grade);
            self.complaints.insert(place, (grade, complaint));
        }
    }

    fn finding(&self) -> Finding {
        let quoted = self.complaints.iter().take(MOST_QUOTED);
        let mut sentences = Vec::from_iter(quoted.map(|it| sentence(&it.1)));
        if self.complaints.len() > MOST_QUOTED {
            let more = self.complaints.len() - MOST_QUOTED;
            sentences.push(format!("The warnings hold {more} more."));
        }
        sentences.extend(self.measured.as_deref().map(sentence));
        let grade = match self.complaints.first() {
            Some(gravest) => gravest.0,
            None if self.measured.is_some() => Grade::Good,
            None => {
                sentences.push("Not measured.".to_owned());
                Grade::Unknown
            }
        };
        Finding {
            part: self.part,
            grade,
            figure: sentences.join(" "),
            broken: self.broken.clone(),
        }
    }
}

impl Finding {
    pub fn quotes(&self, warning: &str) -> bool {
        self.figure.contains(&sentence(warning))
    }
}

/// With a full stop, and a capital unless it opens with a symbol such as κ.
fn sentence(text: &str) -> String {
    let mut text = text.trim_end_matches('.').to_owned();
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text + "."
}
