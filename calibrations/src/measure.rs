//! One ring's whole matrix under any tones, at each of several detunings, several times over.

use synfab_drivers::Tones;
use synfab_model::fit::{Fit, Parameters};
use synfab_model::metrics::mean;
use synfab_model::probe::Recovered;
use synfab_model::ring::Drive;

use crate::controls::Controls;
use crate::dataset::{Dataset, Look, Task};
use crate::error::{Result, reject};
use crate::figure::Figure;
use crate::hold::{Held, hold};
use crate::locate::Signature;
use crate::probe::{PHASE_STEPS, Probe};
use crate::protocols::smatrix::remarks;
use crate::results::{Column, RingResult};
use crate::rig::Rig;
use crate::ring_fit::RingFit;
use crate::scan::{self, Marker, Scan};
use crate::state::ChipState;

/// After about this many sweeps the ring is put back on the grid, and its references renewed.
const SWEEPS_IN_A_SCAN: usize = 64;
/// The ring's own fit takes no more sweeps than this, evenly chosen.
const MOST_FITTED: usize = 96;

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
    /// Of all passes together, if the ring was calibrated.
    pub fit: Option<Fit>,
    pub figures: Vec<Figure>,
    pub remarks: Vec<String>,
}

impl Measure {
    fn scans(&self, channels: usize) -> std::slice::Chunks<'_, f64> {
        let detunings = if self.probe.is_some() {
            1
        } else {
            SWEEPS_IN_A_SCAN / channels
        };
        self.detunings_ghz.chunks(detunings.max(1))
    }

    /// About how many one ring takes.
    pub fn readings(&self, channels: usize) -> usize {
        let settings = 1 + self.probe.map_or(0, |_| PHASE_STEPS);
        let of_scan = |detunings: &[f64]| 4 + channels * (1 + 2 * settings * detunings.len());
        self.repeats * self.scans(channels).map(of_scan).sum::<usize>()
    }

    /// The calibrated ring, its drive under these tones, and the share by which that may be off.
    fn known<'a>(&self, state: &'a ChipState, ring: usize) -> Option<(&'a RingResult, Drive, f64)> {
        let (result, group) = (
            state.rings.as_ref()?.rings[ring].as_ref()?,
            state.chip().rf_group(ring)?,
        );
        let delivered = state
            .rf
            .as_ref()
            .filter(|rf| rf.tones == self.tones)
            .and_then(|rf| rf.rings[ring]);
        Some(match delivered {
            Some(model) => (result, model.drive, 0.08),
            None => {
                let tones = self.tones.get(group)?;
                let played = tones.volts.iter().filter(|volts| volts.0 != 0.0).count();
                let has_phases = played < 2 || !state.chip().free_phases;
                (result, has_phases.then(|| result.drive_under(tones))?, 0.2)
            }
        })
    }

    fn scan(
        &self,
        looks: &[Look],
        state: &ChipState,
        controls: &Controls,
        ring: usize,
    ) -> Result<Scan> {
        let kept = looks
            .iter()
            .filter(|it| matches!(it.purpose.task, Task::Lines | Task::Reference));
        Scan::fit(
            kept.cloned().collect(),
            controls,
            ring,
            self.known(state, ring),
        )
    }

    fn columns(
        scan: &Scan,
        controls: &Controls,
        ring: usize,
        detuning_ghz: f64,
    ) -> Result<Vec<Column>> {
        (0..controls.chip.channels)
            .map(|input| scan.column(controls, ring, input, detuning_ghz))
            .collect()
    }

    /// Leaves in `controls` where the ring was found.
    pub async fn ring(
        &self,
        rig: &mut Rig,
        state: &ChipState,
        controls: &mut Controls,
        ring: usize,
    ) -> Result<Passes> {
        rig.begin();
        rig.steer_to(controls, ring).await?;
        rig.learn_line_shape(controls).await?;
        let mut probe_depth_rad = None;
        if let Some(probe) = self.probe {
            probe_depth_rad = Some(probe.depth_rad(rig, controls, ring).await?);
        }
        let model = self.known(state, ring).map(|(result, drive, _)| {
            let modal_detuning_ghz = result.fsr_ghz - controls.fsr_ghz;
            Parameters {
                drive,
                modal_detuning_ghz,
                ..result.fit.parameters
            }
        });
        let marker = Marker::of(model.as_ref(), controls);
        let (mut scans, mut probed) = (Vec::new(), Vec::new());
        // Whole scans are repeated, not single sweeps, so that the error bars take in drift,
        // the references and the laser's return to each channel.
        for (round, detunings_ghz) in (0..self.repeats)
            .flat_map(|_| self.scans(state.chip().channels))
            .enumerate()
        {
            self.centre(rig, state, controls, ring, marker.as_ref())
                .await?;
            let (first, before) = (rig.data().readings.len(), controls.clone());
            scan::take_columns(rig, controls, (ring, marker.as_ref()), detunings_ghz, round)
                .await?;
            scan::take_references(rig, controls, ring, round).await?;
            let scan = self.scan(&rig.data().looks_from(first), state, &before, ring)?;
            if let Some((probe, depth_rad)) = self.probe.zip(probe_depth_rad) {
                let plain = Self::columns(&scan, &before, ring, detunings_ghz[0])?;
                // No model corrects the phases, so the ring first goes where its scan says it should be.
                if controls.is_steered(ring) && controls.map == before.map {
                    controls.shift(ring, -mean(plain.iter().map(|it| it.missed_ghz)));
                    rig.steer_to(controls, ring).await?;
                }
                let phases =
                    probe.phases(rig, controls, (ring, &scan, &self.tones), depth_rad, &plain);
                probed.push(phases.await?);
            }
            scans.push((scan, before));
        }
        let mut passes = self.passes(&scans, state, ring)?;
        passes.probe_depth_rad = probe_depth_rad;
        for (round, phases) in probed.into_iter().enumerate() {
            let count = self.detunings_ghz.len();
            passes.by_detuning[round % count][round / count].probed = Some(phases);
        }
        Ok(passes)
    }

    /// The same from stored readings, which began in `state`, but without the probe's phases.
    pub fn refit(&self, data: &Dataset, state: &ChipState, ring: usize) -> Result<Passes> {
        let mut controls = state.controls.clone();
        let mut scans = Vec::new();
        for looks in data
            .looks(ring, &[Task::Lines, Task::Reference])
            .chunk_by(|a, b| a.purpose.round == b.purpose.round)
        {
            // Each scan began with the ring on the grid.
            let (first, fsr_ghz) = (&looks[0], controls.fsr_ghz - controls.rings[ring].fsr_ghz);
            let expected_ghz = controls.detuning_ghz(
                ring,
                first.purpose.channel_offset,
                first.laser_ghz,
                &first.setting.heaters_v,
            );
            let mode = f64::from(first.purpose.channel_offset) - controls.chip.middle();
            if controls.is_steered(ring) && controls.live_rings().contains(&ring) {
                controls.shift(
                    ring,
                    expected_ghz - first.purpose.detuning_ghz - mode * fsr_ghz,
                );
            }
            scans.push((self.scan(looks, state, &controls, ring)?, controls.clone()));
        }
        self.passes(&scans, state, ring)
    }

    fn passes(&self, scans: &[(Scan, Controls)], state: &ChipState, ring: usize) -> Result<Passes> {
        let mut by_detuning = vec![Vec::new(); self.detunings_ghz.len()];
        let mut places = (0..by_detuning.len()).cycle();
        let plan = self.scans(state.chip().channels).cycle();
        for ((scan, controls), detunings_ghz) in scans.iter().zip(plan) {
            for (&detuning_ghz, place) in detunings_ghz.iter().zip(&mut places) {
                let columns = Self::columns(scan, controls, ring, detuning_ghz)?;
                by_detuning[place].push(Pass {
                    columns,
                    probed: None,
                });
            }
        }
        let Some((last, controls)) = scans
            .last()
            .filter(|_| by_detuning.iter().all(|it| !it.is_empty()))
        else {
            reject!(
                "the readings end before every detuning of ring {} was swept",
                ring + 1
            );
        };
        let whole = match scans {
            _ if !last.has_model => None,
            [_] => Some(last.fit.clone()),
            _ => self.fit_whole(scans, state, ring),
        };
        let fit = whole
            .as_ref()
            .map(|whole| whole.on_grid(controls, controls.fsr_ghz));
        let columns: Vec<_> = by_detuning
            .iter()
            .flatten()
            .flat_map(|pass| &pass.columns)
            .collect();
        Ok(Passes {
            remarks: remarks(
                &columns,
                fit.as_ref().map_or(0.0, |fit| fit.residual_rms_db),
            ),
            figures: whole
                .iter()
                .map(|whole| RingFit::residuals([whole]))
                .collect(),
            by_detuning,
            probe_depth_rad: None,
            fit,
        })
    }

    /// Each scan's own fit has placed its sweeps, so that drift between the scans does not enter.
    fn fit_whole(
        &self,
        scans: &[(Scan, Controls)],
        state: &ChipState,
        ring: usize,
    ) -> Option<RingFit> {
        let ((result, drive, off), (last, controls)) = (self.known(state, ring)?, scans.last()?);
        let count: usize = scans.iter().map(|(scan, _)| scan.fit.looks.len()).sum();
        let fits = scans.iter().map(|(scan, _)| &scan.fit);
        let start = result.start(last.fit.model().drive, last.fit.looks.first()?);
        RingFit::joined(
            fits,
            count.div_ceil(MOST_FITTED) | 1,
            &start,
            &result.spread(&drive, off, controls),
        )
    }

    /// Under the drive itself if possible, since RF warms a ring, and else under one weak tone.
    /// Ends with the drive playing.
    async fn centre(
        &self,
        rig: &mut Rig,
        state: &ChipState,
        controls: &mut Controls,
        ring: usize,
        marker: Option<&Marker>,
    ) -> Result {
        let tolerance = state.chip().parameters.hold_tolerance;
        let mut is_held = !controls.live_rings().contains(&ring);
        if let Some(marker) = marker {
            rig.play(controls.fsr_ghz, &self.tones).await?;
            is_held = matches!(
                hold(rig, controls, ring, &marker.signature, tolerance).await?,
                Held::Back(_)
            );
        }
        if !is_held {
            let volts = state.play_marker(rig).await?;
            let signature = Signature::under_one_tone(state.sketch(ring), volts, controls);
            if !matches!(
                hold(rig, controls, ring, &signature, tolerance).await?,
                Held::Back(_)
            ) {
                reject!(
                    "ring {} is not on its channel, or does not stay there: look at the RF path and the \
                     chip's temperature, then run `synfab calibrate resonances`",
                    ring + 1
                );
            }
        }
        rig.play(controls.fsr_ghz, &self.tones).await
    }
}
