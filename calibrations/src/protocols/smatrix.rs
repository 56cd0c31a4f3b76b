//! Each ring's delivered powers under the drive in use: what the router works on. The same sweeps
//! check the drive, and the references bring the fibres' losses up to date.

use synfab_model::chip::Part;
use synfab_model::metrics::median;
use synfab_model::ring::Drive;
use synfab_model::units::{from_db, to_db};

use super::rf::{Delivered, as_drive, note_delivered};
use super::rings::MOST_RESIDUAL_DB;
use crate::dataset::{Dataset, Task};
use crate::error::{Result, reject};
use crate::figure::Figure;
use crate::protocol::{Calibration, Protocol};
use crate::results::{Column, Level, RingMatrix, SMatrices};
use crate::rig::Rig;
use crate::ring_fit::RingFit;
use crate::scan::{self, Marker, Scan};
use crate::state::{ChipState, Step, need};

/// How far each tone may be from what `rf` left.
const DRIVE_SPREAD: f64 = 0.08;
/// A larger correction for the laser's landing rests more on the model than on the sweep.
const MOST_MOVED_DB: f64 = 3.0;
/// Ripple and sinking fibres explain no more than this.
const MOST_PATH_CHANGE_DB: f64 = 1.5;

pub struct Matrices;

/// Where `ring` is measured besides on resonance.
fn detunings_ghz(state: &ChipState, ring: usize) -> &[f64] {
    match state.controls.live_rings().contains(&ring) {
        true => &state.chip().detunings_ghz,
        false => &[],
    }
}

/// The ports' gains on each channel over the fabric's model, which has them at the first.
fn port_gains_db(scan: &Scan, state: &ChipState, ring: usize) -> Result<Vec<[f64; 2]>> {
    let (controls, path) = (&state.controls, scan.fit.path());
    let states = controls.states_through(ring, Some(path.input), Some(path.output));
    let resting = controls.resting_states();
    let states = if state.chip().path(path.input, &resting) == (ring, path.output) {
        resting
    } else {
        states
    };
    let route = state.chip().route(path.input, &states);
    let Some(route) = route.filter(|_| !controls.meets_stuck(path.input, &states)) else {
        return Ok(Vec::new());
    };
    let (route_db, (_, first_db)) = (
        to_db(state.route_power(path.input, &route)?),
        scan.path_db(controls, 0),
    );
    let gains = |channel: usize| {
        let (passed_db, sooner_db) = scan.path_db(controls, channel as i32);
        [1.0, -1.0].map(|side| (passed_db - route_db + side * (sooner_db - first_db)) / 2.0)
    };
    Ok((0..state.chip().channels).map(gains).collect())
}

impl Protocol for Matrices {
    /// By waveguide.
    type Fit = Vec<Scan>;

    async fn acquire(rig: &mut Rig, state: &ChipState, so_far: Option<&Self::Fit>) -> Result {
        if so_far.is_some() {
            return Ok(());
        }
        let (mut controls, chip, rf) = (
            state.controls.clone(),
            state.chip(),
            need(&state.rf, Step::Rf)?,
        );
        rig.expect(3 * chip.channels * chip.ports());
        for ring in rig.in_order(0..chip.ports()) {
            rig.steer_to(&controls, ring).await?;
            rig.learn_line_shape(&controls).await?;
            rig.play(controls.fsr_ghz, &rf.tones).await?;
            if chip.ring(ring).is_some() {
                let marker = Marker::of(rf.rings[ring].as_ref(), &controls);
                let detunings_ghz = [&[0.0], detunings_ghz(state, ring)].concat();
                scan::take_columns(
                    rig,
                    &mut controls,
                    (ring, marker.as_ref()),
                    &detunings_ghz,
                    0,
                )
                .await?;
            }
            scan::take_references(rig, &controls, ring, 0).await?;
        }
        Ok(())
    }

    fn fit(data: &Dataset, state: &ChipState, _: Option<Self::Fit>) -> Result<Self::Fit> {
        let (rings, rf) = (need(&state.rings, Step::Rings)?, need(&state.rf, Step::Rf)?);
        let fit = |ring: usize| {
            let drive = rf.rings[ring].map_or(Drive::OFF, |model| model.drive);
            let known = rings.rings[ring]
                .as_ref()
                .map(|result| (result, drive, DRIVE_SPREAD));
            Scan::fit(
                data.looks(ring, &[Task::Lines, Task::Reference, Task::Hold]),
                &state.controls,
                ring,
                known,
            )
        };
        (0..state.chip().ports()).map(fit).collect()
    }

    fn plot(scans: &Self::Fit, _: &ChipState) -> Vec<Figure> {
        let fitted = || scans.iter().enumerate().filter(|(_, scan)| scan.has_model);
        let residuals = RingFit::residuals(fitted().map(|(_, scan)| &scan.fit));
        fitted()
            .map(|(ring, scan)| scan.fit.figure(ring))
            .chain([residuals])
            .collect()
    }

    fn judge(scans: Self::Fit, state: &ChipState) -> Result<Vec<Calibration>> {
        let (mut controls, chip, rf) = (
            state.controls.clone(),
            state.chip(),
            need(&state.rf, Step::Rf)?,
        );
        let mut rings = Vec::new();
        for (ring, scan) in scans.iter().enumerate() {
            let column = |input: usize| match chip.ring(ring) {
                Some(_) => scan.column(&state.controls, ring, input, 0.0),
                None => Ok(Column {
                    input,
                    detuning_ghz: 0.0,
                    levels: vec![Level {
                        channel: input as i32,
                        power: from_db(-chip.ring_loss_db),
                        upper_bound: false,
                    }],
                    missed_ghz: 0.0,
                    moved_db: 0.0,
                }),
            };
            let columns: Vec<_> = (0..chip.channels).map(column).collect::<Result<_>>()?;
            let detuned = detunings_ghz(state, ring).iter().map(|&ghz| {
                let column = |input| scan.column(&state.controls, ring, input, ghz);
                (0..chip.channels).map(column).collect()
            });
            let detuned = detuned.collect::<Result<_>>()?;
            let fit = rf.rings[ring].map(|_| scan.fit.on_grid(&controls, controls.fsr_ghz));
            let size = |drive: Drive| drive.j_ghz.iter().sum::<f64>();
            if fit.as_ref().zip(rf.rings[ring]).is_some_and(|(now, was)| {
                size(now.parameters.drive) < 0.5 * size(was.drive) || now.residual_rms_db > 4.0
            }) {
                reject!(
                    "ring {} no longer responds as it did to this drive: look at the RF path, then run \
                     `synfab calibrate resonances rf`",
                    ring + 1
                );
            }
            // On resonance a spectrum hardly tells the side, so only the looks of a hold move a ring.
            if scan
                .fit
                .looks
                .iter()
                .any(|look| look.purpose.task == Task::Hold)
            {
                controls.shift(ring, scan.fit.model().offset_ghz);
            }
            rings.push(RingMatrix {
                columns,
                detuned,
                fit,
                path: scan.fit.path(),
                port_gains_db: port_gains_db(scan, state, ring)?,
            });
        }
        let moved = (controls.ring_values() != state.controls.ring_values())
            .then(|| Calibration::Resonances((&controls).into()));
        Ok(moved
            .into_iter()
            .chain([Calibration::Smatrix(SMatrices { rings })])
            .collect())
    }
}

/// What a user should know of the columns of one ring, which `residual_db` is the model's miss of.
pub fn remarks(columns: &[&Column], residual_db: f64) -> Vec<String> {
    let mut remarks = Vec::new();
    if residual_db > MOST_RESIDUAL_DB {
        remarks.push(format!(
            "it is {residual_db:.1} dB rms from the model; its measured powers are used"
        ));
    }
    if let Some(worst) = columns
        .iter()
        .filter(|it| it.moved_db > MOST_MOVED_DB)
        .max_by(|a, b| a.moved_db.total_cmp(&b.moved_db))
    {
        remarks.push(format!(
            "on channel {} the laser landed no nearer than {:.0} MHz, so the model moved a line by {:.1} dB; \
             more `calibration.parameters.landings` would come nearer",
            worst.input + 1,
            1e3 * worst.missed_ghz.abs(),
            worst.moved_db
        ));
    }
    remarks
}

pub fn update(state: &mut ChipState, found: &SMatrices) {
    const STEP: Step = Step::Smatrix;
    let chip = state.controls.chip.clone();
    for (ring, matrix) in found.rings.iter().enumerate() {
        let (part, residual_db) = (
            chip.name(Part::Ring(ring)),
            matrix.fit.as_ref().map(|fit| fit.residual_rms_db),
        );
        let columns = matrix.columns.iter().chain(matrix.detuned.iter().flatten());
        let mut remarks = remarks(&Vec::from_iter(columns), residual_db.unwrap_or(0.0));
        let usual = median(matrix.columns.iter().map(Column::total));
        let off_db = |column: &Column| to_db(column.total() / usual);
        if let Some(odd) = matrix
            .columns
            .iter()
            .find(|column| off_db(column).abs() > 1.0)
        {
            remarks.push(format!(
                "it passed {:+.1} dB of its usual light from channel {}; look at whether the fibres' coupling is steady",
                off_db(odd),
                odd.input + 1
            ));
        }
        let change_db = median(
            matrix
                .port_gains_db
                .iter()
                .map(|[before, after]| before + after),
        );
        if change_db.abs() > MOST_PATH_CHANGE_DB {
            remarks.push(format!(
                "its path passes {change_db:+.1} dB of what it did in the `crosstalk` calibration"
            ));
        }
        for remark in remarks {
            state.warn(STEP, format!("{part}: {remark}"));
        }
        if let Some(residual_db) = residual_db {
            state.note(STEP, &part, "residual_rms_db", residual_db, 0.0);
        }
    }
    if let Some(mut rf) = state.rf.clone() {
        rf.sigma_ghz.resize(rf.wanted.len(), Default::default());
        for group in 0..rf.wanted.len() {
            let fits = chip
                .group(group)
                .into_iter()
                .filter_map(|ring| found.rings[ring].fit.as_ref());
            let drives: Vec<_> = fits
                .map(|fit| (fit.parameters.drive, fit.sigma.drive.j_ghz))
                .collect();
            if !drives.is_empty() {
                let delivered = Delivered::of(&rf.wanted[group], &drives);
                (rf.delivered[group], rf.sigma_ghz[group]) =
                    (as_drive(&delivered.couplings), delivered.sigma_ghz);
            }
        }
        note_delivered(state, STEP, &rf);
    }
    state.smatrix = Some(found.clone());
}
