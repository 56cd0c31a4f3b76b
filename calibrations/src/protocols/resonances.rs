//! Where each ring stands now.

use synfab_model::chip::Part;

use crate::controls::Controls;
use crate::dataset::{Dataset, Task};
use crate::error::{Result, reject};
use crate::figure::Figure;
use crate::hold::{self, hold};
use crate::locate::{Belief, Place, Signature};
use crate::protocol::{Calibration, Protocol};
use crate::results::Resonances;
use crate::rig::Rig;
use crate::state::{ChipState, Step};

/// In linewidths. The steps that follow fit each ring's place more finely.
const TOLERANCE: f64 = 0.15;

pub struct RingPlaces;

pub struct Fit {
    controls: Controls,
    /// For each live ring: where it was, unless it was not found, and whether it showed sidebands.
    rings: Vec<(usize, Option<Place>, bool)>,
    figures: Vec<Figure>,
}

fn signature(state: &ChipState, ring: usize, volts: f64) -> Signature {
    Signature::under_one_tone(state.sketch(ring), volts, &state.controls)
}

impl Protocol for RingPlaces {
    type Fit = Fit;

    async fn acquire(rig: &mut Rig, state: &ChipState, so_far: Option<&Fit>) -> Result {
        let (mut controls, rings) = (
            state.controls.clone(),
            rig.in_order(state.controls.live_rings()),
        );
        if so_far.is_some() || rings.is_empty() {
            return Ok(());
        }
        rig.expect(3 * rings.len());
        rig.steer_to(&controls, rings[0]).await?;
        rig.learn_line_shape(&controls).await?;
        let volts = state.play_marker(rig).await?;
        for ring in rings {
            rig.steer_to(&controls, ring).await?;
            hold(
                rig,
                &mut controls,
                ring,
                &signature(state, ring, volts),
                TOLERANCE,
            )
            .await?;
        }
        Ok(())
    }

    fn fit(data: &Dataset, state: &ChipState, _: Option<Fit>) -> Result<Fit> {
        let mut fit = Fit {
            controls: state.controls.clone(),
            rings: Vec::new(),
            figures: Vec::new(),
        };
        for ring in state.controls.live_rings() {
            let (looks, mut place, mut showed) =
                (data.looks(ring, &[Task::Hold]), None::<Place>, false);
            let mut is_restless = false;
            let volts = looks
                .first()
                .and_then(|look| look.setting.tones.first())
                .map(|it| it.volts[0].0);
            let signature = volts.map(|volts| signature(state, ring, volts));
            let rounds = looks.chunk_by(|a, b| a.purpose.round == b.purpose.round);
            for (looks, signature) in rounds.zip(signature.iter().cycle()) {
                let mut belief: Belief = hold::belief(signature, &fit.controls, ring);
                looks
                    .iter()
                    .for_each(|look| belief.add(&fit.controls, ring, look.clone()));
                showed |= belief.saw_sidebands();
                fit.figures
                    .push(hold::figure(format!("Ring {}", ring + 1), &belief));
                let before_ghz = place.map_or(0.0, |it| it.offset_ghz);
                place = belief.place();
                let is_long = |it: Place| {
                    it.offset_ghz.abs() > 2.0 * hold::long_move_ghz(&fit.controls, ring)
                };
                is_restless = place.is_some_and(is_long);
                if let Some(place) = &mut place {
                    fit.controls.shift(ring, place.offset_ghz);
                    fit.controls
                        .choose_resonance(ring, &fit.controls.resting_states())?;
                    place.offset_ghz += before_ghz;
                }
            }
            let is_restless =
                is_restless && fit.controls.chip.driven_heater(Part::Ring(ring)).is_some();
            fit.rings
                .push((ring, place.filter(|_| !is_restless), showed));
        }
        Ok(fit)
    }

    fn plot(fit: &Fit, _: &ChipState) -> Vec<Figure> {
        fit.figures.clone()
    }

    fn judge(fit: Fit, state: &ChipState) -> Result<Vec<Calibration>> {
        let mut found = Resonances::from(&fit.controls);
        found.offsets_ghz = vec![None; state.chip().ports()];
        for (ring, place, showed) in fit.rings {
            match place {
                Some(place) => found.offsets_ghz[ring] = Some((place.offset_ghz, place.sigma_ghz)),
                None if showed => reject!(
                    "ring {} makes sidebands, but does not settle on its channel: look at its heater's \
                     wiring, the RF amplifier and the chip's temperature, then run `synfab calibrate tuning`",
                    ring + 1
                ),
                None => reject!(
                    "ring {} no longer makes sidebands: a dead RF path or a dead ring. Check the RF \
                     cable and amplifier; `synfab calibrate tuning` works around a dead ring",
                    ring + 1
                ),
            }
        }
        Ok(vec![Calibration::Resonances(found)])
    }
}

pub fn update(state: &mut ChipState, found: &Resonances) {
    let chip = state.controls.chip.clone();
    let values = &mut state.controls.map.centre_value;
    values.truncate(chip.mzis().end);
    values.extend(&found.centre_value_ghz);
    for (ring, offset) in found.offsets_ghz.iter().enumerate() {
        if let Some((offset_ghz, sigma_ghz)) = *offset {
            state.note(
                Step::Resonances,
                &chip.name(Part::Ring(ring)),
                "was_off_ghz",
                offset_ghz,
                sigma_ghz,
            );
        }
    }
}
