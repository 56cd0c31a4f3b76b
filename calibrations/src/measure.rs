//! One ring's whole matrix under any tones, at each of several detunings, several times over.

use synfab_drivers::Tones;
use synfab_model::fit::Parameters;
use synfab_model::probe::Recovered;

use crate::controls::Controls;
use crate::error::{Result, reject};
use crate::probe::{PHASE_STEPS, Probe};
use crate::resonances::{search_near, track};
use crate::rig::Rig;
use crate::scan::{Column, Scan};

/// The ring is put back on the grid after about this many sweeps.
const SWEEPS_BETWEEN_LOOKS: usize = 64;
const MOST_LOOKS: usize = 4;
/// A correction under this share of the linewidth needs no second look.
const SETTLED: f64 = 0.04;

pub struct Measure {
    pub detunings_ghz: Vec<f64>,
    pub repeats: usize,
    pub tones: Vec<Tones>,
    pub probe: Option<Probe>,
}

/// The matrix at one detuning, read once.
#[derive(Clone, Debug)]
pub struct Pass {
    /// One for each input channel.
    pub columns: Vec<Column>,
    pub probed: Option<Recovered>,
}

pub struct Passes {
    /// `[detuning][repeat]`.
    pub by_detuning: Vec<Vec<Pass>>,
    pub probe_depth_rad: Option<f64>,
}

impl Measure {
    fn scans(&self, channels: usize) -> impl Iterator<Item = Scan> {
        let detunings = match self.probe {
            Some(_) => 1,
            None => (SWEEPS_BETWEEN_LOOKS / channels).max(1),
        };
        self.detunings_ghz.chunks(detunings).map(move |some| Scan {
            inputs: (0..channels).collect(),
            detunings_ghz: some.to_vec(),
        })
    }

    /// About how many one ring takes.
    pub fn readings(&self, channels: usize) -> usize {
        let settings = 1 + self.probe.map_or(0, |_| PHASE_STEPS);
        let scans = self.scans(channels);
        2 + self.repeats
            * scans
                .map(|scan| 4 + settings * scan.readings())
                .sum::<usize>()
    }

    /// `model` is the ring under these tones, if that is known; it serves only to follow the
    /// resonance. Leaves in `controls` where the ring was found.
    pub async fn ring(
        &self,
        rig: &mut Rig,
        controls: &mut Controls,
        ring: usize,
        model: Option<&Parameters>,
    ) -> Result<Passes> {
        rig.rf_off().await?;
        rig.steer_to(controls, ring).await?;
        rig.reference(controls).await?;
        let mut passes = Passes {
            by_detuning: vec![Vec::new(); self.detunings_ghz.len()],
            probe_depth_rad: None,
        };
        if let Some(probe) = self.probe {
            passes.probe_depth_rad = Some(probe.depth_rad(rig, controls).await?);
        }
        let channels = rig.chip.channels;
        // Whole scans are repeated, not single sweeps, so that the error bars take in drift,
        // the reference and the laser's return to each channel.
        for _ in 0..self.repeats {
            let mut places = passes.by_detuning.iter_mut();
            for scan in self.scans(channels) {
                self.centre(rig, controls, ring, model).await?;
                let all = scan.take(rig, controls, &self.tones).await?;
                for (columns, place) in all.chunks(channels).zip(&mut places) {
                    let mut probed = None;
                    if let Some((probe, depth_rad)) = self.probe.zip(passes.probe_depth_rad) {
                        let setting = (&scan, self.tones.as_slice());
                        let phases = probe.phases(rig, controls, setting, depth_rad, columns);
                        probed = Some(phases.await?);
                    }
                    let columns = columns.to_vec();
                    place.push(Pass { columns, probed });
                }
            }
        }
        Ok(passes)
    }

    /// Under the drive itself if possible, since RF warms a ring, and else under the test tone.
    async fn centre(
        &self,
        rig: &mut Rig,
        controls: &mut Controls,
        ring: usize,
        model: Option<&Parameters>,
    ) -> Result {
        if controls.dead_rings.contains(&ring) {
            return Ok(());
        }
        if let Some(model) = model.filter(|model| !model.drive.is_off()) {
            rig.play(controls.fsr_ghz, &self.tones).await?;
            for _ in 0..MOST_LOOKS {
                match track(rig, controls, ring, model).await? {
                    Some(off_ghz) if off_ghz.abs() < SETTLED * model.ring.kappa_ghz => {
                        return Ok(());
                    }
                    Some(_) => {}
                    None => break,
                }
            }
        }
        rig.play(controls.fsr_ghz, &rig.test_tones(1)).await?;
        for _ in 0..MOST_LOOKS {
            let Some(peak) = search_near(rig, controls, 0.0).await? else {
                break;
            };
            controls.correct(ring, peak.detuning_ghz);
            rig.steer_to(controls, ring).await?;
            if peak.detuning_ghz.abs() < SETTLED * peak.linewidth_ghz {
                return Ok(());
            }
        }
        reject!(
            "ring {} is not on its channel, or does not stay there: check the RF path and the \
             chip's temperature, then run `synfab calibrate resonances`",
            ring + 1
        );
    }
}
