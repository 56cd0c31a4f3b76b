//! Each ring's FSR, κ and η, and how each tone's volts and phase reach it.

use serde::{Deserialize, Serialize};
use synfab_model::fit::{self, Fit, Options, Sample};
use synfab_model::metrics::mean;
use synfab_model::ring::ORDERS;
use synfab_model::units::Gigahertz;

use crate::chip::Chip;
use crate::controls::Controls;
use crate::error::{Result, reject};
use crate::rig::Rig;
use crate::scan::{Scan, near_samples};

/// A real ring's nulls differ from the model's by up to 3 dB; its strong lines do not.
pub const MOST_RESIDUAL_DB: f64 = 1.5;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rings {
    /// The mean, which spaces the channels and the tones.
    pub fsr_ghz: f64,
    /// The highest tone that the AWG can play.
    pub orders: usize,
    /// By waveguide; `None` for a dead ring.
    pub rings: Vec<Option<RingResult>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RingResult {
    pub fsr_ghz: f64,
    /// Coupling per volt of each tone's peak amplitude at the AWG.
    pub gain_ghz_per_v: [f64; ORDERS],
    /// Under the test tones, whose phases at the AWG are all 0.
    pub fit: Fit,
}

impl Rings {
    /// The live ones among `rings`.
    pub fn of<'a>(&'a self, rings: &'a [usize]) -> impl Iterator<Item = &'a RingResult> + Clone {
        rings.iter().filter_map(|&ring| self.rings[ring].as_ref())
    }

    /// Each tone's gain at `ring` over the mean of its RF group.
    pub fn relative_gain(&self, chip: &Chip, ring: usize) -> Option<[f64; ORDERS]> {
        let own = self.rings[ring].as_ref()?.gain_ghz_per_v;
        let mean = self.mean_gain(&chip.groups[chip.group_of(ring)?].rings);
        let ratio = |l: usize| if mean[l] > 0.0 { own[l] / mean[l] } else { 1.0 };
        Some(std::array::from_fn(ratio))
    }

    /// The mean gain of the live ones among `rings`. An order that barely arrives gets 0.
    pub fn mean_gain(&self, rings: &[usize]) -> [f64; ORDERS] {
        let gain: [_; ORDERS] =
            std::array::from_fn(|l| mean(self.of(rings).map(|r| r.gain_ghz_per_v[l])));
        gain.map(|order| if order > 0.05 * gain[0] { order } else { 0.0 })
    }
}

pub async fn calibrate(rig: &mut Rig, mut controls: Controls, linewidth_ghz: f64) -> Result<Rings> {
    let nominal_ghz = rig.chip.nominal_fsr_ghz;
    let orders = rig.bench.highest_order(Gigahertz(nominal_ghz)).min(ORDERS);
    let tones = rig.test_tones(orders);
    controls.fsr_ghz = rig.play(nominal_ghz, &tones).await?;
    // The two ends of the band give the FSR; both sides of resonance give κ and the phases.
    let scan = Scan {
        inputs: vec![0, rig.chip.channels - 1],
        detunings_ghz: [-0.35, 0.0, 0.35].map(|part| part * linewidth_ghz).to_vec(),
    };
    rig.expect(scan.readings() * controls.live_rings().len());

    let mut rings = vec![None; rig.chip.rings()];
    let mut like = None;
    for ring in rig.in_order(controls.live_rings()) {
        rig.steer_to(&controls, ring).await?;
        let samples = near_samples(&scan.take(rig, &controls, &tones).await?);
        let fit = fit_ring(&samples, orders, rig.chip.ring_loss_db, like.as_ref())?;
        judge(ring, &fit, rig.chip.ring_loss_db)?;
        like = Some(fit.clone());
        rings[ring] = Some(RingResult {
            fsr_ghz: controls.fsr_ghz + fit.parameters.modal_detuning_ghz,
            gain_ghz_per_v: fit.parameters.drive.j_ghz.map(|j| j / tones[0].volts[0].0),
            fit,
        });
    }
    Ok(Rings {
        fsr_ghz: mean(rings.iter().flatten().map(|ring| ring.fsr_ghz)),
        orders,
        rings,
    })
}

/// `like` is another ring's fit: a quick start, if it leads to a fit as good as its own.
fn fit_ring(samples: &[Sample], tones: usize, loss_db: f64, like: Option<&Fit>) -> Result<Fit> {
    let options = Options {
        tones,
        modal_detuning_ghz: None,
        ..Options::default()
    };
    let from = |near: &Fit| {
        let start = Some(near.parameters);
        fit::fit(samples, &Options { start, ..options })
    };
    if let Some(like) = like
        && let Ok(fit) = from(like)
        && fit.residual_rms_db < 2.0 * like.residual_rms_db
        && fit.glitches.len() <= 3
    {
        return Ok(fit);
    }
    // The sidebands alone cannot tell a lower η from more light, so the search holds the loss.
    let loss_db = Some(loss_db);
    Ok(from(&fit::fit(samples, &Options { loss_db, ..options })?)?)
}

fn judge(ring: usize, fit: &Fit, loss_db: f64) -> Result {
    let (found, sigma, ring) = (fit.parameters.ring, fit.sigma.ring, ring + 1);
    tracing::debug!(ring, ?fit, "fitted");
    if fit.residual_rms_db > MOST_RESIDUAL_DB {
        reject!(
            "ring {ring} does not follow the coupled-mode model: it is off by {:.1} dB rms. \
             `synfab measure --tone-v V --fsr-ghz F` needs no fit",
            fit.residual_rms_db
        );
    }
    if sigma.kappa_ghz > 0.03 * found.kappa_ghz || sigma.eta > 0.02 {
        reject!(
            "the sidebands of ring {ring} fix κ to ±{:.0} % and η to ±{:.2} only: raise \
             `rf.test_tone_v` or the laser's power",
            100.0 * sigma.kappa_ghz / found.kappa_ghz,
            sigma.eta
        );
    }
    if (found.loss_db - loss_db).abs() > 0.5 {
        reject!(
            "the light through ring {ring} changed by {:.1} dB while it was measured: check that \
             the fibres' coupling is steady",
            loss_db - found.loss_db
        );
    }
    Ok(())
}
