//! The one way to hold a ring on the grid: find it, move it, and look again after a long move.

use synfab_model::chip::Part;
use synfab_model::fit::Parameters;
use synfab_model::units::{to_db, wrap};

use crate::controls::Controls;
use crate::dataset::{Purpose, Task};
use crate::error::Result;
use crate::figure::Figure;
use crate::locate::{Belief, LEAST_SHARE, Place, Signature};
use crate::results::Sketch;
use crate::rig::Rig;
use crate::state::ChipState;

const MOST_MOVES: usize = 5;
/// A heater's rate is known to some percent, so a move of more linewidths needs another look.
const LONG_MOVE: f64 = 0.4;
/// The coupling, in linewidths, of a tone that marks a resonance well without widening it.
const MARKING_COUPLING: f64 = 0.25;

/// Whether the drive makes sidebands strong enough to mark the resonance.
pub fn can_track(model: &Parameters) -> bool {
    let lines = model.ring.sidebands(&model.drive, 0.0);
    let converted = [-3, -2, -1, 1, 2, 3].map(|step| lines.power(step));
    converted.iter().sum::<f64>() > 10.0 * LEAST_SHARE
}

/// The amplitude of one tone that marks a ring such as `sketch`, and is safe.
pub fn marking_volts(rig: &Rig, sketch: Option<Sketch>) -> f64 {
    let safe_v = rig.chip.test_tone_v.min(rig.chip.rf_peak_v);
    sketch.map_or(safe_v, |it| {
        safe_v.min(MARKING_COUPLING * it.linewidth_ghz / it.ghz_per_v)
    })
}

impl ChipState {
    /// The best that is known of the shape of `ring`.
    pub(crate) fn sketch(&self, ring: usize) -> Option<Sketch> {
        let fitted = self.rings.as_ref().and_then(|all| all.rings[ring].as_ref());
        let fitted = fitted.map(|found| Sketch {
            linewidth_ghz: found.fit.parameters.ring.kappa_ghz,
            eta: found.fit.parameters.ring.eta,
            ghz_per_v: found.gain_ghz_per_v[0],
        });
        fitted.or(*self.tuning.as_ref()?.sketches.get(ring)?)
    }

    /// Plays one tone that marks the resonances, and returns its amplitude.
    pub(crate) async fn play_marker(&self, rig: &mut Rig) -> Result<f64> {
        let each = self
            .controls
            .live_rings()
            .into_iter()
            .map(|ring| marking_volts(rig, self.sketch(ring)));
        let volts = each.fold(0.0, f64::max);
        // Separate generators keep a fundamental that is near enough, and with it their phases.
        let (fsr_ghz, near_ghz) = (
            self.controls.fsr_ghz,
            0.1 * self.controls.least_linewidth_ghz(),
        );
        let standing = rig
            .bench
            .standing_fundamental()
            .filter(|it| (it.0 - fsr_ghz).abs() < near_ghz);
        rig.play(
            standing.map_or(fsr_ghz, |it| it.0),
            &rig.tones(|_| [volts, 0.0, 0.0]),
        )
        .await?;
        Ok(volts)
    }
}

/// How holding a ring ended.
#[derive(Clone, Copy, Debug)]
pub enum Held {
    /// It had been `offset_ghz` above its place, and is back.
    Back(Place),
    /// It shows, but does not follow its heater as it should.
    Restless,
    /// It shows no sidebands, or not those of `signature`.
    Unseen,
}

/// What a ring that is held is looked at with.
pub fn belief<'a>(signature: &'a Signature, controls: &Controls, ring: usize) -> Belief<'a> {
    let spread_ghz = (0.15 * controls.rings[ring].linewidth_ghz).hypot(controls.scatter_ghz);
    Belief::new(signature, spread_ghz, controls.scatter_ghz)
}

pub fn long_move_ghz(controls: &Controls, ring: usize) -> f64 {
    (LONG_MOVE * controls.rings[ring].linewidth_ghz).max(2.0 * controls.scatter_ghz)
}

/// Puts `ring` on the grid from however far, to `tolerance` linewidths, under the tones that are
/// playing. Changes no switch and no tone; if it fails, `controls` and the heaters are as they were.
pub async fn hold(
    rig: &mut Rig,
    controls: &mut Controls,
    ring: usize,
    signature: &Signature,
    tolerance: f64,
) -> Result<Held> {
    let (mut trial, states) = (controls.clone(), rig.states().to_vec());
    let (channel, linewidth_ghz) = (rig.chip.middle() as i32, controls.rings[ring].linewidth_ghz);
    let patience =
        ((controls.fsr_ghz / linewidth_ghz) as usize).clamp(6, rig.chip.parameters.search_sweeps);
    let element = rig.chip.element(Part::Ring(ring));
    let (mut held, mut offset_ghz) = (Held::Unseen, 0.0);
    rig.look_at(ring).await?;
    for round in 0..MOST_MOVES {
        rig.settle(&trial).await?;
        rig.purpose = Purpose::of(Task::Hold, Some(ring), round);
        let mut belief = belief(signature, &trial, ring);
        let Some(place) = belief
            .search(rig, &trial, (ring, channel), tolerance, patience)
            .await?
        else {
            break;
        };
        (held, offset_ghz) = (
            Held::Restless,
            wrap(offset_ghz + place.offset_ghz, trial.fsr_ghz),
        );
        let before = trial.heaters.powers_mw(rig.bench.heater_volts());
        trial.shift(ring, place.offset_ghz);
        trial.choose_resonance(ring, &states)?;
        rig.program(&trial, &states).await?;
        let after = trial.heaters.powers_mw(rig.bench.heater_volts());
        let moved_ghz =
            (trial.map.value(element, &after) - trial.map.value(element, &before)).abs();
        if moved_ghz > trial.fsr_ghz / 2.0 && trial.lit_rings.contains(&ring) {
            tracing::warn!(
                ring = ring + 1,
                "a ring in use went over to its next resonance"
            );
        }
        if moved_ghz < long_move_ghz(&trial, ring) {
            *controls = trial;
            return Ok(Held::Back(Place {
                offset_ghz,
                ..place
            }));
        }
    }
    rig.program(controls, &states).await?;
    Ok(held)
}

/// The looks of one search, with the curve that they were matched to.
pub fn figure(title: String, belief: &Belief) -> Figure {
    let level = |(at_ghz, share): (f64, f64)| (at_ghz, to_db(share).max(-45.0));
    let looks = belief
        .looks()
        .iter()
        .map(|(at_ghz, look)| (*at_ghz, look.converted()));
    let curve = belief.place().map(|_| belief.curve()).unwrap_or_default();
    Figure::new(
        title,
        "Laser above the expected resonance, GHz",
        "Share in sidebands, dB",
    )
    .line("fit", curve.into_iter().map(level))
    .dots("read", looks.map(level))
}
