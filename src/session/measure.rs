//! Measures rings' scattering matrices.

use synfab_calibrations::{ChipState, Figure, Highest, Measure, Passes, Probe, Step, need};
use synfab_drivers::Tones;
use synfab_model::units::Volts;

use super::phases::steadily;
use super::{Calibrated, Needs, Session};
use crate::failure::{Failure, Outcome};
use crate::formats::matrix::Phases;
use crate::measure::{Basis, Measurement, Request, RingMeasurement};
use crate::report::{self, Section};
use crate::results::Measured;

/// The step under which the readings are stored.
pub const MEASURE: &str = "measure";

impl Session {
    /// Calibrates what is stale, measures, and stores the result as the present run's. Moves the
    /// switches, and ends with the RF and the laser off.
    pub async fn measure(&mut self, request: &Request) -> Outcome<Measured> {
        request.check(&self.target.profile)?;
        steadily!(self, self.measure_once(request))
    }

    async fn measure_once(&mut self, request: &Request) -> Outcome<Measured> {
        let mut calibrated = self.calibrate_for(request).await?;
        let mut controls = self.controls(&calibrated);
        controls.fsr_ghz = request.fsr_ghz.unwrap_or(controls.fsr_ghz);
        let profile = &self.target.profile;
        let phases = request.phases_on(profile);
        let probe = profile.rf.probe.filter(|_| phases == Phases::Measured);
        let procedure = Measure {
            detunings_ghz: request.sorted_detunings_ghz(),
            repeats: request.repeats,
            tones: self.tones_of(request, &calibrated)?,
            probe: probe.map(|probe| Probe {
                awg_channel: probe.awg_channel,
                tone_v: probe.tone_v,
            }),
        };
        let mut measurement = Measurement::begin(self.run_id(), self.is_simulated(), profile);
        measurement.plan(&procedure, controls.fsr_ghz);
        measurement.warnings = calibrated.warnings();
        for (played, wanted) in measurement.rf.iter_mut().zip(&calibrated.drives) {
            played.wanted = Some(*wanted);
        }

        self.step(MEASURE);
        self.note_start(MEASURE, &calibrated)?;
        let rings = match request.rings.is_empty() {
            true => self.rig.in_order(self.rig.chip.ring_waveguides()),
            false => self.rig.in_order(request.rings.clone()),
        };
        self.rig
            .expect(rings.len() * procedure.readings(self.rig.chip.channels));
        for ring in rings {
            let state = &calibrated.results;
            let passes = match procedure
                .ring(&mut self.rig, state, &mut controls, ring)
                .await
            {
                Ok(passes) => passes,
                Err(cause) => {
                    let figures = Figure::of_readings(self.rig.data());
                    self.sections.push(Section::new(
                        &section_name(ring),
                        figures,
                        Some(self.rig.highest()),
                    ));
                    return Err(
                        Failure::from(cause).at(format!("while measuring ring {}", ring + 1))
                    );
                }
            };
            // An instrument that lost its settings along the way would have spoilt the result.
            self.rig.bench.verify().await?;
            let basis = basis_of(&passes, &procedure, state, ring, phases);
            measurement.first_channel_ghz = controls.dial_ghz(0);
            self.sections.push(add_passes(
                &mut measurement,
                ring,
                passes,
                basis,
                Some(self.rig.highest()),
            ));
            // The rings that are done can be exported even if a later one fails.
            self.store.keep_result(self.run_id(), &measurement)?;
        }
        self.rig.rf_off().await?;
        self.rig.laser_off().await?;
        self.keep_resonances(&mut calibrated, &controls, false)?;
        let summary = self.summarise(&calibrated);
        let measured = Measured {
            measurement,
            calibrations: summary.calibrations,
            verdict: summary.verdict,
            highest: self.sections.last().and_then(|section| section.highest),
            bench: summary.bench,
            report: summary.report,
        };
        self.write_report(&report::of_measurement(&measured, &self.sections))?;
        Ok(measured)
    }

    async fn calibrate_for(&mut self, request: &Request) -> Outcome<Calibrated> {
        if request.tone_v.is_none() {
            let drives = request
                .drive()
                .map(|drive| vec![drive; self.rig.chip.awg_channels.len()]);
            return self
                .calibrate(&Needs {
                    drives,
                    ..Needs::through(Step::Rf)
                })
                .await;
        }
        let mut found = self.calibrate(&Needs::through(Step::Resonances)).await?;
        match self.calibrate(&Needs::through(Step::Rings)).await {
            // Given its tones and their spacing, a ring that no model fits can still be measured.
            Err(Failure::Rejected(cause)) if request.fsr_ghz.is_some() => {
                found.notes.push(format!(
                    "the powers are not corrected for where the laser landed, since {cause}"
                ));
                Ok(found)
            }
            fitted => fitted,
        }
    }

    /// One for each RF group.
    fn tones_of(&self, request: &Request, calibrated: &Calibrated) -> Outcome<Vec<Tones>> {
        let Some(tone_v) = request.tone_v else {
            return Ok(need(&calibrated.results.rf, Step::Rf)?.tones.clone());
        };
        let groups = self.rig.chip.awg_channels.iter().map(|&channel| Tones {
            channel,
            volts: tone_v.map(Volts),
            phase_rad: request.phase_rad.unwrap_or_default(),
        });
        Ok(groups.collect())
    }
}

fn section_name(ring: usize) -> String {
    format!("measurement of ring {}", ring + 1)
}

pub fn basis_of(
    passes: &Passes,
    procedure: &Measure,
    state: &ChipState,
    ring: usize,
    phases: Phases,
) -> Basis {
    let tones = state
        .chip()
        .rf_group(ring)
        .and_then(|group| procedure.tones.get(group));
    match (&passes.fit, tones) {
        _ if phases != Phases::Fitted || !state.controls.live_rings().contains(&ring) => {
            Basis::Nothing
        }
        (Some(fit), _) => Basis::Known(fit.parameters),
        (None, tones) => Basis::Unknown {
            tones: tones
                .and_then(|it| it.volts.iter().rposition(|volts| volts.0 > 0.0))
                .map_or(0, |l| l + 1),
        },
    }
}

/// Adds one ring to `measurement`, and returns its part of the report.
pub fn add_passes(
    measurement: &mut Measurement,
    ring: usize,
    passes: Passes,
    basis: Basis,
    highest: Option<Highest>,
) -> Section {
    measurement.add_ring(ring, &passes, basis);
    let added = measurement.rings.iter().filter(|it| it.waveguide == ring);
    Section {
        figures: added.clone().flat_map(report::ring_figures).collect(),
        values: added.flat_map(RingMeasurement::values).collect(),
        ..Section::new(&section_name(ring), Vec::new(), highest)
    }
    .with(passes.figures)
}
