//! The measurement that a stored run holds or rests on.

use std::path::Path;

use serde::Deserialize;
use synfab_calibrations::{ChipState, Pass, Passes, Step, need};

use super::{Basis, Measurement};
use crate::failure::{Failure, Outcome};
use crate::profile::Profile;
use crate::store::{RunId, Store};

/// What tells the results of `measure`, and of `calibrate` and `run`, apart.
#[derive(Deserialize)]
struct Outline {
    detunings_ghz: Option<serde::de::IgnoredAny>,
    #[serde(default)]
    calibrations: Vec<Used>,
    #[serde(default)]
    warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Used {
    step: Step,
    run: RunId,
}

/// `None` if run `id` holds no matrix. The measurement's `run` is the one that took the readings.
pub fn of_run(store: &Store, id: RunId) -> Outcome<Option<Measurement>> {
    let damaged = |cause: &dyn std::fmt::Display| {
        Failure::bad_input(format!("the result of run {id} is damaged: {cause}"))
    };
    let Some(result) = store.record_of(id)?.result else {
        return Ok(None);
    };
    let outline: Outline = serde_json::from_str(&result).map_err(|cause| damaged(&cause))?;
    let measurement = match outline.detunings_ghz {
        Some(_) => serde_json::from_str(&result).map_err(|cause| damaged(&cause))?,
        None => match of_calibrations(store, outline)? {
            Some(measurement) => measurement,
            None => return Ok(None),
        },
    };
    let (channels, detunings) = (measurement.channels(), measurement.detunings_ghz.len());
    let whole = measurement.rings.iter().all(|ring| {
        ring.points.len() == detunings && ring.points.iter().all(|point| point.has_size(channels))
    });
    if !whole || channels * detunings == 0 {
        return Err(damaged(&"its matrices are missing or differ in size"));
    }
    Ok(Some(measurement))
}

fn of_calibrations(store: &Store, outline: Outline) -> Outcome<Option<Measurement>> {
    let Some(taken) = outline
        .calibrations
        .iter()
        .find(|used| used.step == Step::Smatrix)
    else {
        return Ok(None);
    };
    // The run that took the matrices also noted where the rings stood then.
    let wanted = [Step::Rings, Step::Rf, Step::Smatrix];
    let used = outline
        .calibrations
        .iter()
        .filter(|used| wanted.contains(&used.step));
    let found = used
        .map(|used| (used.run, used.step))
        .chain([(taken.run, Step::Resonances)]);
    let mut found: Vec<_> = found
        .map(|(run, step)| store.calibration_of(run, step))
        .collect::<Outcome<_>>()?;
    found.sort_by_key(|result| result.step());

    let origin = format!("the profile of run {}", taken.run);
    let profile = Profile::parse(Path::new(&origin), &store.record_of(taken.run)?.profile)?;
    let found = ChipState::of(profile.datasheet().into(), &found);
    let mut measurement = Measurement {
        first_channel_ghz: found.controls.dial_ghz(0),
        fsr_ghz: need(&found.rings, Step::Rings)?.fsr_ghz,
        rf: need(&found.rf, Step::Rf)?
            .tones
            .iter()
            .map(Into::into)
            .collect(),
        warnings: outline.warnings,
        ..Measurement::begin(taken.run, store.run(taken.run)?.simulated, &profile)
    };
    for (played, wanted) in measurement.rf.iter_mut().zip(&found.drives) {
        played.wanted = Some(*wanted);
    }
    let matrices = need(&found.smatrix, Step::Smatrix)?;
    for waveguide in found.chip().ring_waveguides() {
        let matrix = &matrices.rings[waveguide];
        let pass = Pass {
            columns: matrix.columns.clone(),
            probed: None,
        };
        let passes = Passes {
            by_detuning: vec![vec![pass]],
            probe_depth_rad: None,
            fit: matrix.fit.clone(),
            figures: Vec::new(),
            remarks: Vec::new(),
        };
        let basis =
            (matrix.fit.as_ref()).map_or(Basis::Nothing, |fit| Basis::Known(fit.parameters));
        measurement.add_ring(waveguide, &passes, basis);
    }
    Ok(Some(measurement))
}
