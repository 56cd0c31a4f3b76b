//! Work that rests on the phases between separate generators, which a slip undoes.

use serde_json::{Value, json};
use synfab_calibrations::has_phases;
use synfab_model::ring::Drive;

use super::Session;
use crate::failure::{Failure, Outcome};

const MOST_TRIES: usize = 4;
const SLIPPED: &str = "the phases between the generators may have changed";

impl Session {
    /// Names the generators' present phases, if these drives rest on them.
    pub(super) fn phases_of(&self, drives: &[Drive]) -> Option<Value> {
        // Nothing shows what happened to them before this session.
        let (opened, slips) = (format!("{:?}", self.opened), self.rig.bench.phase_slips());
        (self.rig.chip.free_phases && has_phases(drives)).then(|| json!([opened, slips]))
    }

    pub(super) fn refuse_slip(&self) -> Outcome {
        match self.rig.has_slipped() {
            true => Err(Failure::rejected(format!(
                "{SLIPPED}, again and again: look at their reference and their power"
            ))),
            false => Ok(()),
        }
    }

    /// Whether work that has ended thus for the `tries`-th time is to be done again. What rested on
    /// the phases is then stale.
    pub(super) fn redoes<T>(&self, ended: &Outcome<T>, tries: usize) -> bool {
        let again = self.rig.has_slipped()
            && tries < MOST_TRIES
            && matches!(ended, Ok(_) | Err(Failure::Rejected(_)));
        if again {
            tracing::warn!("{SLIPPED}; finding them again");
        }
        again
    }
}

/// Awaits `$work`, and again if the phases slipped under it.
macro_rules! steadily {
    ($session:expr, $work:expr) => {{
        let mut tries = 1;
        loop {
            let done = $work.await;
            if !$session.redoes(&done, tries) {
                break done.and_then(|done| $session.refuse_slip().map(|()| done));
            }
            tries += 1;
        }
    }};
}
pub(super) use steadily;
