//! Tones at multiples of one frequency, as a loop of samples without a seam.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use synfab_model::ring::ORDERS;
use synfab_model::units::{Gigahertz, Volts};

/// Meets the granularity and least length of every AWG here.
pub const SAMPLES: usize = 5120;

/// The waveform `Σ volts[l − 1] cos(2π l f t − phase_rad[l − 1])` on one channel.
///
/// The phase is a lag because the ring model takes fields as `exp(−iωt)`: such a tone then couples
/// upwards with `exp(+i phase)`, as the model's drive does.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tones {
    /// As labelled on the AWG.
    pub channel: usize,
    /// The peak amplitude of each order at the AWG's output.
    pub volts: [Volts; ORDERS],
    pub phase_rad: [f64; ORDERS],
}

/// What an AWG can play.
#[derive(Clone, Copy, Debug)]
pub struct AwgRange {
    pub name: &'static str,
    pub least_rate_hz: f64,
    pub most_rate_hz: f64,
    pub least_vpp: f64,
    pub most_vpp: f64,
    pub channels: usize,
}

/// Everything that an AWG plays at once. The channels share one clock, and so are coherent.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub rate_hz: f64,
    pub fundamental: Gigahertz,
    /// A silent channel has none.
    pub waveforms: Vec<Waveform>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Waveform {
    pub tones: Tones,
    /// The amplitude setting, which samples of −1 and +1 span.
    pub vpp: f64,
    pub samples: Vec<f64>,
}

impl AwgRange {
    /// Cycles of the fundamental in the loop, at the highest rate. They share no factor with the
    /// loop's length, so that every sample has its own phase and rounding makes no harmonics.
    fn cycles(&self, fundamental: Gigahertz) -> usize {
        let least = (fundamental.0 * 1e9 * SAMPLES as f64 / self.most_rate_hz).ceil() as usize;
        (least.min(SAMPLES)..)
            .find(|cycles| cycles % 2 != 0 && cycles % 5 != 0)
            .unwrap_or(SAMPLES)
    }

    /// How many multiples of `fundamental` lie below the Nyquist frequency, up to three.
    pub fn highest_order(&self, fundamental: Gigahertz) -> usize {
        ((SAMPLES / 2 - 1) / self.cycles(fundamental)).min(ORDERS)
    }

    /// Says why not, if the tones pass `most_peak` or the AWG's range.
    pub fn program(
        &self,
        fundamental: Gigahertz,
        tones: &[Tones],
        most_peak: Volts,
    ) -> Result<Program, String> {
        let cycles = self.cycles(fundamental);
        let rate_hz = (fundamental.0 * 1e9 * SAMPLES as f64 / cycles as f64).round();
        if !(self.least_rate_hz..=self.most_rate_hz).contains(&rate_hz) {
            let name = self.name;
            return Err(format!("the {name} cannot loop a tone at {fundamental}"));
        }
        let audible = |tones: &&Tones| tones.volts.iter().any(|volts| volts.0 != 0.0);
        let waveforms = (tones.iter().filter(audible))
            .map(|tones| self.waveform(fundamental, tones, most_peak))
            .collect::<Result<_, _>>()?;
        Ok(Program {
            rate_hz,
            fundamental: Gigahertz(rate_hz * cycles as f64 / SAMPLES as f64 / 1e9),
            waveforms,
        })
    }

    fn waveform(
        &self,
        fundamental: Gigahertz,
        tones: &Tones,
        most_peak: Volts,
    ) -> Result<Waveform, String> {
        let channel = tones.channel;
        let mut numbers = tones.volts.iter().map(|v| v.0).chain(tones.phase_rad);
        if !numbers.all(f64::is_finite) {
            return Err(format!("a tone of AWG channel {channel} is not a number"));
        }
        let mut beyond = self.highest_order(fundamental) + 1..=ORDERS;
        if let Some(order) = beyond.find(|order| tones.volts[order - 1].0 != 0.0) {
            return Err(format!(
                "tone {order}, at {:.1} GHz, is past the {}'s Nyquist frequency of {} GHz",
                order as f64 * fundamental.0,
                self.name,
                self.most_rate_hz / 2e9
            ));
        }
        let cycles = self.cycles(fundamental);
        let at = |sample: usize| -> f64 {
            let tone = |l: usize| {
                let turns = ((l + 1) * cycles * sample % SAMPLES) as f64 / SAMPLES as f64;
                tones.volts[l].0 * (TAU * turns - tones.phase_rad[l]).cos()
            };
            (0..ORDERS).map(tone).sum()
        };
        let volts: Vec<f64> = (0..SAMPLES).map(at).collect();
        let peak = volts.iter().fold(0.0, |peak, v| v.abs().max(peak));
        let most = most_peak.0.min(self.most_vpp / 2.0);
        if peak > most + 1e-12 {
            return Err(format!(
                "the tones of AWG channel {channel} peak at {peak:.4} V, above the {most} V of \
                 limits.rf_peak_v"
            ));
        }
        // The least whole millivolt that holds the peak uses the most of the DAC's codes.
        let vpp = ((2e3 * peak).ceil() / 1e3)
            .min(2.0 * most)
            .max(self.least_vpp);
        let scaled = volts.iter().map(|v| (2.0 * v / vpp).clamp(-1.0, 1.0));
        Ok(Waveform {
            tones: *tones,
            vpp,
            samples: scaled.collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{awg_range, seeded};

    fn tones(volts: [f64; 3], phase_rad: [f64; 3]) -> [Tones; 1] {
        [Tones {
            channel: 1,
            volts: volts.map(Volts),
            phase_rad,
        }]
    }

    #[test]
    fn a_tone_past_nyquist_is_refused_by_name_and_two_tones_still_play() {
        let (range, ten) = (awg_range("awg70001"), Gigahertz(10.0));
        assert_eq!(range.highest_order(ten), 2);
        let play = |volts| range.program(ten, &tones(volts, [0.0; 3]), Volts(0.25));
        assert!(play([0.1, 0.1, 0.0]).is_ok());
        assert_eq!(
            play([0.1, 0.1, 0.01]).unwrap_err(),
            "tone 3, at 30.0 GHz, is past the AWG70001's Nyquist frequency of 25 GHz"
        );
        assert_eq!(awg_range("m8195a").highest_order(Gigahertz(10.8)), 3);
        assert_eq!(awg_range("m8195a").highest_order(Gigahertz(10.9)), 2);
    }

    #[test]
    fn the_limit_is_on_the_peak_of_the_sum() {
        let range = awg_range("m8195a");
        let play = |phases| {
            range.program(
                Gigahertz(10.0),
                &tones([0.3, 0.2, 0.0], phases),
                Volts(0.45),
            )
        };
        assert!(play([0.0; 3]).unwrap_err().contains("limits.rf_peak_v"));
        assert!(play([0.0, TAU / 4.0, 0.0]).is_ok());
        assert!(play([f64::NAN, 0.0, 0.0]).is_err());
    }

    #[test]
    fn a_fundamental_that_cannot_loop_is_refused() {
        for ghz in [0.0, -10.0, 1e9, f64::NAN, f64::INFINITY] {
            let tones = tones([0.1, 0.0, 0.0], [0.0; 3]);
            assert!(
                awg_range("m8195a")
                    .program(Gigahertz(ghz), &tones, Volts(0.45))
                    .is_err()
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, ..seeded() })]

        /// The samples are the wanted function of time, also across the seam.
        #[test]
        fn the_loop_is_seamless(
            model in prop::sample::select(&["m8195a", "m8196a"][..]),
            ghz in 1.0..10.8,
            volts in [0.001..0.15, 0.0..0.15, 0.0..0.15],
            phases in [-4.0..4.0, -4.0..4.0, -4.0..4.0],
        ) {
            let range = awg_range(model);
            let program = range.program(Gigahertz(ghz), &tones(volts, phases), Volts(0.45)).unwrap();
            prop_assert!((program.fundamental.0 - ghz).abs() < 1e-9);
            let Waveform { vpp, samples, .. } = &program.waveforms[0];
            prop_assert!((range.least_vpp..=0.9).contains(vpp));
            for n in (0..3 * SAMPLES).step_by(97) {
                let angle = TAU * program.fundamental.0 * 1e9 * n as f64 / program.rate_hz;
                let tone = |l: usize| volts[l] * ((l + 1) as f64 * angle - phases[l]).cos();
                let wanted: f64 = (0..3).map(tone).sum();
                prop_assert!((samples[n % SAMPLES] * vpp / 2.0 - wanted).abs() < 1e-9);
            }
        }
    }
}
