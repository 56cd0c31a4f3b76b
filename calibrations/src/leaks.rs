//! The one way to measure leaks: every input in turn, with the laser between two resonances.

use synfab_model::benes::State;
use synfab_model::units::to_db;

use crate::controls::Controls;
use crate::dataset::{Dataset, Purpose, Reading, Task};
use crate::error::Result;
use crate::rig::Rig;

/// The settings of the switches that a calibration tries, in the order of their rounds.
const TRIALS: [State; 2] = [State::Cross, State::Bar];

/// Where the light of one input goes, as shares of the laser's power.
#[derive(Clone, Copy, Debug)]
pub struct Leak {
    pub input: usize,
    pub right: f64,
    /// In the strongest of the other outputs.
    pub wrong: f64,
    /// It meets a stuck MZI, whose leak no heater can mend.
    pub excused: bool,
}

impl Leak {
    pub fn db(&self) -> f64 {
        to_db(self.wrong) - to_db(self.right)
    }

    fn of(
        data: &Dataset,
        reading: &Reading,
        controls: &Controls,
        states: &[State],
    ) -> Option<Self> {
        let (input, mut powers) = (reading.setting.input?, data.outputs(reading));
        let output = controls.chip.path(input, states).1;
        let right = (output < powers.len()).then(|| powers.swap_remove(output))?;
        Some(Self {
            input,
            right,
            wrong: powers.into_iter().fold(0.0, f64::max),
            excused: controls.meets_stuck(input, states),
        })
    }
}

pub fn worst(leaks: impl IntoIterator<Item = Leak>) -> Option<Leak> {
    leaks.into_iter().max_by(|a, b| a.db().total_cmp(&b.db()))
}

/// Under the switches as they are programmed.
pub async fn measure(rig: &mut Rig, controls: &Controls, round: usize) -> Result<Vec<Leak>> {
    rig.purpose = Purpose::of(Task::Leak, None, round);
    let (ports, first) = (rig.chip.ports(), rig.setting().input.unwrap_or(0));
    let taken = rig.data().readings.len();
    let mut inputs = Vec::from_iter((0..ports).map(|k| (first + k) % ports));
    // A move of the laser takes longer than one of the switch.
    inputs.sort_by_key(|&input| rig.clear_ghz(controls, input) != rig.clear_ghz(controls, first));
    for input in inputs {
        rig.tune(controls.dial_ghz(0) + rig.clear_ghz(controls, input))
            .await?;
        rig.select_input(input).await?;
        rig.read_outputs().await?;
    }
    let leak = |reading| Leak::of(rig.data(), reading, controls, rig.states());
    Ok(rig.data().readings[taken..]
        .iter()
        .filter_map(leak)
        .collect())
}

/// With every switch at cross, and then at bar.
pub async fn try_out(rig: &mut Rig, controls: &Controls) -> Result {
    for (round, state) in TRIALS.into_iter().enumerate() {
        rig.program(controls, &controls.all(state)).await?;
        measure(rig, controls, round).await?;
    }
    Ok(())
}

/// The worst leak of the trial with which `data` ends, if it ends with one.
pub fn tried(data: &Dataset, controls: &Controls) -> Option<Leak> {
    let last = data
        .readings
        .iter()
        .rev()
        .take_while(|it| it.purpose.task == Task::Leak);
    let leak = |it: &Reading| {
        Leak::of(
            data,
            it,
            controls,
            &controls.all(*TRIALS.get(it.purpose.round)?),
        )
    };
    let all: Vec<_> = last.filter_map(leak).collect();
    // On a small fabric every input may meet the stuck MZI, and then nothing leaks that could be mended.
    let unblamed = all.first().map(|first| Leak {
        wrong: 1e-6 * first.right,
        ..*first
    });
    worst(all.iter().copied().filter(|leak| !leak.excused)).or(unblamed)
}
