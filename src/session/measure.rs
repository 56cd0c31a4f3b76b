//! Measures rings' scattering matrices.

use synfab_calibrations::{Calibration, Controls, Measure, Probe, Step, need};
use synfab_drivers::Tones;
use synfab_model::fit::Parameters;
use synfab_model::units::Volts;

use super::{Calibrated, Needs, Session};
use crate::failure::{Failure, Outcome};
use crate::formats::matrix::Phases;
use crate::measure::{Basis, Measurement, Request};

impl Session {
    /// Calibrates what is stale, measures, and stores the result as the present run's. Moves the
    /// switches, and ends with the RF and the laser off.
    pub async fn measure(&mut self, request: &Request) -> Outcome<Measurement> {
        request.check(&self.target.profile)?;
        let mut calibrated = self.calibrate(&self.needs_of(request)).await?;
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
        let mut measurement = Measurement {
            fsr_ghz: controls.fsr_ghz,
            detunings_ghz: procedure.detunings_ghz.clone(),
            repeats: request.repeats,
            rf: procedure.tones.iter().map(Into::into).collect(),
            warnings: calibrated.results.warnings(),
            ..Measurement::begin(self.run_id(), self.is_simulated(), profile)
        };
        measurement.detuning_ghz = measurement.detunings_ghz[measurement.place_of(0.0)];

        self.step("measure");
        let rings = match request.rings.is_empty() {
            true => self.rig.in_order(0..self.rig.chip.rings()),
            false => self.rig.in_order(request.rings.clone()),
        };
        self.rig
            .expect(rings.len() * procedure.readings(self.rig.chip.channels));
        for ring in rings {
            let tones = &procedure.tones[self.rig.chip.group_of(ring).unwrap_or(0)];
            let model = model_of(&calibrated, ring, tones);
            let passes = procedure.ring(&mut self.rig, &mut controls, ring, model.as_ref());
            let blame =
                |cause| Failure::from(cause).at(format!("while measuring ring {}", ring + 1));
            let passes = passes.await.map_err(blame)?;
            // An instrument that lost its settings along the way would have spoilt the result.
            self.rig.bench.verify().await?;
            let basis = match model {
                _ if phases != Phases::Fitted || controls.dead_rings.contains(&ring) => {
                    Basis::Nothing
                }
                Some(model) if model.drive.is_off() => Basis::Known(model),
                Some(model) => Basis::Near(model),
                None => Basis::Unknown {
                    tones: (tones.volts.iter().rposition(|volts| volts.0 > 0.0))
                        .map_or(0, |l| l + 1),
                },
            };
            measurement.first_channel_ghz = controls.dial_ghz(0);
            measurement.add_ring(ring, &passes, basis);
            // The rings that are done can be exported even if a later one fails.
            self.store.keep_result(self.run_id(), &measurement)?;
        }
        self.rig.rf_off().await?;
        self.rig.laser_off().await?;
        self.keep_resonances(&mut calibrated, controls)?;
        Ok(measurement)
    }

    fn needs_of(&self, request: &Request) -> Needs {
        match (request.tone_v, request.fsr_ghz) {
            (Some(_), Some(_)) => Needs::through(Step::Resonances),
            (Some(_), None) => Needs::through(Step::Rings),
            (None, _) => Needs {
                drives: (request.drive()).map(|drive| vec![drive; self.rig.chip.groups.len()]),
                ..Needs::through(Step::Rf)
            },
        }
    }

    /// One for each RF group.
    fn tones_of(&self, request: &Request, calibrated: &Calibrated) -> Outcome<Vec<Tones>> {
        let Some(tone_v) = request.tone_v else {
            return Ok(need(&calibrated.results.rf, Step::Rf)?.tones.clone());
        };
        let groups = self.rig.chip.groups.iter().map(|group| Tones {
            channel: group.awg_channel,
            volts: tone_v.map(Volts),
            phase_rad: request.phase_rad.unwrap_or_default(),
        });
        Ok(groups.collect())
    }

    /// The record keeps its age, since not every ring need have been looked at.
    fn keep_resonances(&self, calibrated: &mut Calibrated, controls: Controls) -> Outcome {
        let before = calibrated.stored.get(&Step::Resonances);
        let time_s = before.map_or_else(|| self.now_s(), |stored| stored.time_s);
        self.keep(calibrated, Calibration::Resonances(controls.into()), time_s)
    }
}

/// The ring under `tones`, as far as the calibrations know it.
fn model_of(calibrated: &Calibrated, ring: usize, tones: &Tones) -> Option<Parameters> {
    let found = &calibrated.results;
    let delivered = found.rf.as_ref().and_then(|rf| rf.rings[ring]);
    delivered.or_else(|| Some(found.rings.as_ref()?.rings[ring].as_ref()?.expected(tones)))
}
