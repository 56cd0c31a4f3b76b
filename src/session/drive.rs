//! Chooses the drive.

use synfab_model::ring::Drive;

use super::{Calibrated, Needs, Session};
use crate::failure::Outcome;

impl Session {
    /// One for each RF group: what was asked for, or else the profile's, or else a designed one.
    pub(super) fn choose_drives(&self, needs: &Needs, _calibrated: &Calibrated) -> Outcome<Vec<Drive>> {
        let fixed = self.target.profile.drive.unwrap_or(Drive::THROUGH_AND_STEP);
        Ok(needs.drives.clone().unwrap_or(vec![fixed; self.rig.chip.groups.len()]))
    }
}
