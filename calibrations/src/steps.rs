//! Runs a step on the bench, or fits its stored readings again.

use std::sync::Arc;

use crate::dataset::Dataset;
use crate::datasheet::Datasheet;
use crate::error::Result;
use crate::figure::Figure;
use crate::protocol::{Calibration, Protocol};
use crate::protocols::{crosstalk, heaters, mzis, resonances, rf, rings, smatrix, tuning};
use crate::rig::Rig;
use crate::state::{ChipState, Step};

/// How a step ended. It has figures whether or not it passed.
pub struct Ended {
    /// The step's own result last, after any other that it brought up to date.
    pub results: Result<Vec<Calibration>>,
    pub figures: Vec<Figure>,
}

fn end<P: Protocol>(fit: Result<P::Fit>, data: &Dataset, state: &ChipState) -> Ended {
    let figures = fit
        .as_ref()
        .map(|fit| P::plot(fit, state))
        .ok()
        .filter(|it| !it.is_empty());
    Ended {
        figures: figures.unwrap_or_else(|| Figure::of_readings(data)),
        results: fit.and_then(|fit| P::judge(fit, state)),
    }
}

async fn take_turns<P: Protocol>(rig: &mut Rig, state: &ChipState) -> Result<P::Fit> {
    let mut so_far = None;
    loop {
        let taken = rig.data().readings.len();
        P::acquire(rig, state, so_far.as_ref()).await?;
        so_far = match so_far {
            Some(fit) if rig.data().readings.len() == taken => return Ok(fit),
            earlier => Some(P::fit(rig.data(), state, earlier)?),
        };
    }
}

/// Evaluates `$body` with `$protocol` standing for that of `$step`.
macro_rules! with_protocol {
    ($step:expr, $protocol:ident => $body:expr) => {
        match $step {
            Step::Heaters => with_protocol!(@ heaters::Resistances, $protocol, $body),
            Step::Mzis => with_protocol!(@ mzis::MziPhases, $protocol, $body),
            Step::Tuning => with_protocol!(@ tuning::RingSearch, $protocol, $body),
            Step::Crosstalk => with_protocol!(@ crosstalk::FabricFields, $protocol, $body),
            Step::Resonances => with_protocol!(@ resonances::RingPlaces, $protocol, $body),
            Step::Rings => with_protocol!(@ rings::RingShapes, $protocol, $body),
            Step::Rf => with_protocol!(@ rf::DriveLoop, $protocol, $body),
            Step::Smatrix => with_protocol!(@ smatrix::Matrices, $protocol, $body),
        }
    };
    (@ $chosen:ty, $protocol:ident, $body:expr) => {{
        type $protocol = $chosen;
        $body
    }};
}

impl ChipState {
    /// From results that belong together, in the order of their steps.
    pub fn of<'a>(
        chip: Arc<Datasheet>,
        results: impl IntoIterator<Item = &'a Calibration>,
    ) -> Self {
        let mut state = Self::unknown(chip);
        for result in results {
            match result {
                Calibration::Heaters(found) => heaters::update(&mut state, found),
                Calibration::Mzis(found) => mzis::update(&mut state, found),
                Calibration::Tuning(found) => tuning::update(&mut state, found),
                Calibration::Crosstalk(found) => crosstalk::update(&mut state, found),
                Calibration::Resonances(found) => resonances::update(&mut state, found),
                Calibration::Rings(found) => rings::update(&mut state, found),
                Calibration::Rf(found) => rf::update(&mut state, found),
                Calibration::Smatrix(found) => smatrix::update(&mut state, found),
            }
        }
        state
    }

    /// Runs `step` from this state, which holds nothing that the step makes stale.
    pub async fn run(&self, step: Step, rig: &mut Rig) -> Ended {
        rig.begin();
        with_protocol!(step, P => {
            let fit = Box::pin(take_turns::<P>(rig, self)).await;
            end::<P>(fit, rig.data(), self)
        })
    }

    /// The same from the readings of an earlier run of `step`, which began in this state.
    pub fn refit(&self, step: Step, data: &Dataset) -> Ended {
        with_protocol!(step, P => end::<P>(P::fit(data, self, None), data, self))
    }
}
