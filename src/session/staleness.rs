//! What each calibration rests on, and whether a stored one still serves.

use std::path::Path;

use serde_json::{Value, json};
use synfab_calibrations::Step;
use synfab_drivers::Role;
use synfab_model::ring::Drive;

use super::{Calibrated, Session};
use crate::bench::Target;
use crate::failure::Outcome;
use crate::profile::Profile;
use crate::store::{Conditions, RunId, Stored};

/// Raise it whenever [`conditions`] changes. Those of an older calibration are then worked out
/// again, from the profile and the instruments that its run stored.
const CONDITIONS_VERSION: u32 = 2;

/// What `step` rests on, beyond what the steps that it is made from do. `instruments` is the
/// bench's own description of them.
pub fn conditions(step: Step, profile: &Profile, instruments: &Value, drives: &[Drive]) -> Value {
    let unit = |role: Role| {
        let described = instruments.as_object().into_iter().flatten();
        let boxes = described.filter(|(name, _)| name.starts_with(role.key()));
        let listed = profile.instruments.iter().filter(|(of, _)| *of == role);
        json!({
            "units": Vec::from_iter(boxes.map(|(_, it)| ["model", "identity", "conditions"].map(|key| &it[key]))),
            "slots": Vec::from_iter(listed.map(|(_, it)| it.options.get("slot"))),
        })
    };
    let (chip, wiring) = (profile.describe(), &profile.wiring);
    let on_chip = json!({
        "fabric": chip.fabric.map(|fabric| [fabric.benes.ports(), fabric.ring_stage]),
        "rings": chip.ring_waveguides(),
        "tec": unit(Role::Tec),
        "temperature_c": instruments[Role::Tec.key()]["settings"]["temperature_c"],
    });
    let light = json!({
        "laser": unit(Role::Laser),
        "laser_power_dbm": profile.laser_power_dbm,
        "first_channel_ghz": profile.grid.first_channel_ghz,
        "input_switch": [unit(Role::InputSwitch), json!(wiring.input_switch)],
        "meter": [unit(Role::Meter), json!(wiring.meter)],
        "tap_db": wiring.tap_db,
        "settle_s": profile.timing.settle_s,
    });
    let heaters = chip.heaters.iter().map(|it| (it.part, it.driven));
    let mut rests_on = match step {
        Step::Heaters => json!({
            "chip": on_chip,
            "dac": [unit(Role::Heaters), json!(wiring.heaters())],
            "heaters": Vec::from_iter(heaters),
        }),
        Step::Mzis => json!({ "light": light }),
        // A lone ring without a heater has no earlier step, so this one names it all again.
        Step::Tuning => json!({
            "chip": on_chip,
            "light": light,
            "output_switch": [unit(Role::OutputSwitch), json!(wiring.output_switch)],
            "osa": unit(Role::Osa),
            "grid": profile.grid,
            "groups": profile.rf.groups,
        }),
        Step::Rings => json!({ "awg": unit(Role::Awg), "ring_loss_db": profile.ring_loss_db }),
        Step::Rf => json!({ "drives": drives }),
        Step::Smatrix if !profile.routing.detunings_ghz.is_empty() => {
            json!({ "detunings_ghz": profile.routing.detunings_ghz })
        }
        Step::Crosstalk | Step::Resonances | Step::Smatrix => json!({}),
    };
    let most_ohm = chip
        .heaters
        .iter()
        .filter_map(|it| Some(it.by_current?.most_ohm));
    let most_ohm = Vec::from_iter(most_ohm);
    // The levels of heaters that are driven by current are reckoned at these.
    if step == Step::Heaters && !most_ohm.is_empty() {
        rests_on["most_ohm"] = json!(most_ohm);
    }
    let by_hand = &profile.calibration.by_hand;
    let given = match step {
        Step::Heaters => json!([by_hand.return_ohm]),
        Step::Crosstalk => json!([by_hand.warming_time_s]),
        Step::Rings => json!([
            by_hand.laser_scatter_ghz,
            (!by_hand.rings.is_empty()).then_some(&by_hand.rings)
        ]),
        _ => json!([]),
    };
    if given
        .as_array()
        .is_some_and(|all| all.iter().any(|it| !it.is_null()))
    {
        rests_on["by_hand"] = given;
    }
    rests_on["version"] = CONDITIONS_VERSION.into();
    rests_on
}

/// Keeps real chips, and simulated ones of each seed and kind, apart in one store.
pub fn scope(target: &Target) -> String {
    let chip = &target.profile.chip;
    let simulated = target
        .simulated
        .as_ref()
        .map(|sim| json!([sim.seed, sim.options.ring_name()]));
    json!({ "chip": chip, "simulated": simulated, "served": target.profile.simulated }).to_string()
}

fn max_age_s(step: Step, profile: &Profile) -> f64 {
    let hours = &profile.calibration.max_age_h;
    3600.0
        * match step {
            Step::Heaters => hours.heaters,
            Step::Mzis | Step::Tuning | Step::Crosstalk => hours.mzis,
            Step::Resonances => hours.resonances,
            Step::Rings => hours.rings,
            Step::Rf => hours.rf,
            Step::Smatrix => hours.smatrix,
        }
}

impl Session {
    /// What `step` would rest on if it were run now, after the steps in `so_far`.
    pub fn conditions(&self, step: Step, so_far: &Calibrated) -> Conditions {
        let instruments = self.rig.bench.identities();
        let mut bench = conditions(step, &self.target.profile, &instruments, &so_far.drives);
        if let Some(phases) = self.phases_of(&so_far.drives).filter(|_| step == Step::Rf) {
            bench["phases"] = phases;
        }
        Conditions {
            step,
            bench,
            made_from: so_far.parents(step),
        }
    }

    /// The newest calibration of `step` that was made under today's conditions, fresh or not.
    pub(super) fn stored(&self, step: Step, so_far: &Calibrated) -> Outcome<Option<Stored>> {
        let today = self.conditions(step, so_far);
        let same = |then: &Value, run| match then["version"] == CONDITIONS_VERSION {
            true => *then == today.bench,
            false => self.restate(step, then, run).as_ref() == Some(&today.bench),
        };
        let scopes = [&*self.scope, &*self.own_scope];
        (self.store).calibration(scopes, step, &today.made_from, self.now_s(), same)
    }

    /// The newest calibration of `step` that the first release made from the steps in `so_far`.
    pub(super) fn stored_by_first_release(
        &self,
        step: Step,
        so_far: &Calibrated,
    ) -> Outcome<Option<Stored>> {
        let (scopes, parents) = ([&*self.scope, &*self.own_scope], so_far.parents(step));
        let is_unversioned = |then: &Value, _| then["version"].is_null();
        (self.store).calibration(scopes, step, &parents, self.now_s(), is_unversioned)
    }

    /// The conditions that an earlier release stored, as this one would have stated them.
    fn restate(&self, step: Step, then: &Value, run: RunId) -> Option<Value> {
        let record = self.store.record_of(run).ok()?;
        let profile = Profile::parse(Path::new("a stored profile"), &record.profile).ok()?;
        let mut instruments: Value = serde_json::from_str(&record.instruments).ok()?;
        // What was not read from an instrument then cannot be known to have changed.
        let today = self.rig.bench.identities();
        for (name, unit) in instruments.as_object_mut()? {
            let unit = unit.as_object_mut()?;
            (unit.entry("conditions")).or_insert_with(|| today[name]["conditions"].clone());
        }
        let drives: Option<Vec<Drive>> = serde_json::from_value(then["drives"].clone()).ok()?;
        let drives = drives.unwrap_or_default();
        Some(conditions(step, &profile, &instruments, &drives))
    }

    /// Whether it is older than the profile allows.
    pub fn is_too_old(&self, step: Step, stored: &Stored) -> bool {
        self.now_s() - stored.time_s > max_age_s(step, &self.target.profile)
    }

    /// Whether it may be used without being redone.
    pub fn is_fresh(&self, step: Step, stored: &Stored) -> bool {
        stored.fault.is_none() && !self.is_too_old(step, stored)
    }
}
