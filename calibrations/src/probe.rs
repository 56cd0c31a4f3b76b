//! Steps the phase of a modulator before the chip, and reads the fringes in every line.

use std::f64::consts::TAU;

use synfab_drivers::Tones;
use synfab_model::probe::{self, Fringes, Power, Recovered, USABLE_DEPTH_RAD};
use synfab_model::ring::{ORDERS, square};
use synfab_model::units::Volts;

use crate::controls::Controls;
use crate::dataset::{Purpose, Task};
use crate::error::{Result, reject};
use crate::results::{Column, Level};
use crate::rig::Rig;
use crate::scan::Scan;

/// Seven even steps keep the fringes' first three harmonics apart.
pub const PHASE_STEPS: usize = 7;
/// Lines whose amplitudes miss the Bessel functions by more are not a phase modulator's.
const MOST_DEPTH_MISS: f64 = 0.05;

/// A phase modulator between the laser and the chip, driven at one FSR.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub awg_channel: usize,
    pub tone_v: f64,
}

impl Probe {
    fn tones(self, phase_rad: f64) -> Tones {
        let first = |value: f64| -> [f64; ORDERS] {
            std::array::from_fn(|l| if l == 0 { value } else { 0.0 })
        };
        Tones {
            channel: self.awg_channel,
            volts: first(self.tone_v).map(Volts),
            phase_rad: first(phase_rad),
        }
    }

    /// From the probe's own lines, which an undriven ring passes alike.
    pub(crate) async fn depth_rad(
        self,
        rig: &mut Rig,
        controls: &Controls,
        ring: usize,
    ) -> Result<f64> {
        let input = rig.chip.middle() as i32;
        rig.play(controls.fsr_ghz, &[self.tones(0.0)]).await?;
        rig.purpose = Purpose::of(Task::Probe, Some(ring), 0);
        let look = rig
            .look(
                controls,
                input,
                controls.dial_ghz(input) + controls.fsr_ghz / 2.0,
            )
            .await?;
        let lines = look.lines.iter().map(|line| {
            (
                line.step,
                f64::from(!line.is_upper_bound()) * look.share(line.step),
            )
        });
        let (depth_rad, miss) = probe::depth_rad(&lines.collect::<Vec<_>>());
        let channel = self.awg_channel;
        if depth_rad < 0.1 * USABLE_DEPTH_RAD.start() {
            reject!(
                "the probe on AWG channel {channel} makes hardly any sidebands: check its cable \
                 and `rf.probe`, or measure with `--phases fitted`"
            );
        }
        if miss > MOST_DEPTH_MISS {
            reject!(
                "the lines of the probe on AWG channel {channel} are not those of a phase \
                 modulator under one tone: check the polarisation, and lower `rf.probe.tone_v` \
                 if its amplifier saturates"
            );
        }
        if !USABLE_DEPTH_RAD.contains(&depth_rad) {
            reject!(
                "the probe's depth is {depth_rad:.2} rad, and must be from {} to {}: about \
                 {:.3} V in `rf.probe.tone_v` gives 1 rad",
                USABLE_DEPTH_RAD.start(),
                USABLE_DEPTH_RAD.end(),
                self.tone_v / depth_rad
            );
        }
        Ok(depth_rad)
    }

    /// `plain` is what `scan` has just given at one detuning under `tones` alone.
    pub(crate) async fn phases(
        self,
        rig: &mut Rig,
        controls: &Controls,
        (ring, scan, tones): (usize, &Scan, &[Tones]),
        depth_rad: f64,
        plain: &[Column],
    ) -> Result<Recovered> {
        let mut fringes = Fringes {
            depth_rad,
            plain: in_band(&Vec::from_iter(
                plain.iter().map(|column| column.levels.clone()),
            )),
            steps: Vec::new(),
        };
        // An upload takes ten times as long as a step of the laser, so the phase changes last.
        for step in 0..PHASE_STEPS {
            let phase_rad = TAU * step as f64 / PHASE_STEPS as f64;
            rig.play(
                controls.fsr_ghz,
                &[tones, &[self.tones(phase_rad)]].concat(),
            )
            .await?;
            rig.purpose = Purpose::of(Task::Probe, Some(ring), step);
            let mut columns = Vec::new();
            for column in plain {
                let input = column.input as i32;
                let look = rig
                    .look(
                        controls,
                        input,
                        controls.dial_ghz(input) + column.detuning_ghz,
                    )
                    .await?;
                columns.push(scan.levels(controls, &look));
            }
            fringes.steps.push((phase_rad, in_band(&columns)));
        }
        Ok(fringes.recover())
    }
}

fn in_band(columns: &[Vec<Level>]) -> Vec<Vec<Power>> {
    square(columns.len(), |output, input| {
        let level = columns[input]
            .iter()
            .find(|level| level.channel == output as i32);
        Power {
            value: level.map_or(0.0, |level| level.power),
            upper_bound: level.is_none_or(|level| level.upper_bound),
        }
    })
}
