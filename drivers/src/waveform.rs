//! Tones at multiples of one frequency, as a loop of samples without a seam.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use synfab_model::ring::ORDERS;
use synfab_model::units::{Gigahertz, Volts};

/// Meets the granularity and least length of every AWG here.
pub const SAMPLES: usize = 5120;

/// A tone at `f` has an image at the rate minus `f`, which drives the rings too if it is near a
/// multiple of the fundamental. This far from every multiple, two linewidths of the rings that
/// synfab is made for, it counts as harmless. A low fundamental needs a quarter of itself.
const IMAGE_CLEARANCE_GHZ: f64 = 2.5;
/// Tones are still played at this share of the clearance, so that what was offered for a ring's
/// nominal FSR can be played at its true one.
const LEAST_CLEARANCE: f64 = 0.6;
/// Images this share of the fundamental from a multiple are as good as midway between two.
const MIDWAY: f64 = 0.45;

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
    pub synthesis: Synthesis,
}

/// How a source makes its tones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Synthesis {
    /// From a loop of samples that synfab works out.
    Samples,
    /// Up to this order, in a way of its own.
    Coherent(usize),
    /// With a generator for each order up to this, so that the phases between them are unknown.
    Separate(usize),
}

/// Everything that an AWG plays at once. The channels share one clock, and so are coherent.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub rate_hz: f64,
    pub fundamental: Gigahertz,
    /// A loop of `length` samples holds so many `cycles` of the fundamental.
    pub cycles: usize,
    pub length: usize,
    /// A silent channel has none.
    pub waveforms: Vec<Waveform>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Waveform {
    pub tones: Tones,
    /// The amplitude setting, which samples of −1 and +1 span.
    pub vpp: f64,
}

impl Program {
    /// Whether this has the very samples that `other` gives `waveform`.
    pub fn holds(&self, other: &Self, waveform: &Waveform) -> bool {
        (self.cycles, self.length) == (other.cycles, other.length)
            && self.waveforms.contains(waveform)
    }

    /// From −1 to +1, for a driver whose instrument takes samples.
    pub fn samples(&self, waveform: &Waveform) -> Vec<f64> {
        let volts = loop_volts(&waveform.tones, self.cycles, self.length);
        (volts.map(|v| (2.0 * v / waveform.vpp).clamp(-1.0, 1.0))).collect()
    }
}

fn loop_volts(tones: &Tones, cycles: usize, length: usize) -> impl Iterator<Item = f64> {
    (0..length).map(move |sample| {
        let tone = |l: usize| {
            let turns = ((l + 1) * cycles * sample % length) as f64 / length as f64;
            tones.volts[l].0 * (TAU * turns - tones.phase_rad[l]).cos()
        };
        (0..ORDERS).map(tone).sum()
    })
}

fn rate_hz(fundamental: Gigahertz, cycles: usize) -> f64 {
    (fundamental.0 * 1e9 * SAMPLES as f64 / cycles as f64).round()
}

impl AwgRange {
    /// Of a source that is told its tones, and takes no samples.
    pub fn of_tones(channels: usize, synthesis: Synthesis) -> Self {
        Self {
            name: "source",
            least_rate_hz: 0.0,
            most_rate_hz: 0.0,
            least_vpp: 0.0,
            most_vpp: f64::INFINITY,
            channels,
            synthesis,
        }
    }

    /// Cycles of the fundamental in the loop, for tones up to `order`: at the highest rate that
    /// puts the images midway between the ring's modes, or else farthest from them, if that gives
    /// this share of their clearance. The cycles share no factor with the loop's length, so that
    /// every sample has its own phase and rounding makes no harmonics.
    fn cycles(&self, fundamental: Gigahertz, order: usize, clearance: f64) -> Option<usize> {
        let rates = self.least_rate_hz..=self.most_rate_hz;
        let from_mode = |cycles: usize| {
            let ratio = SAMPLES as f64 / cycles as f64;
            (ratio - ratio.round()).abs().min(MIDWAY)
        };
        let needed = clearance * (IMAGE_CLEARANCE_GHZ / fundamental.0).min(0.25);
        (1..=(SAMPLES / 2 - 1) / order)
            .filter(|cycles| cycles % 2 != 0 && cycles % 5 != 0)
            .filter(|&cycles| rates.contains(&rate_hz(fundamental, cycles)))
            .filter(|&cycles| from_mode(cycles) >= needed)
            .min_by(|&a, &b| from_mode(b).total_cmp(&from_mode(a)))
    }

    /// How many multiples of `fundamental`, up to three, it can play below the Nyquist frequency
    /// and with their images clear of the ring's modes.
    pub fn highest_order(&self, fundamental: Gigahertz) -> usize {
        if let Synthesis::Coherent(orders) | Synthesis::Separate(orders) = self.synthesis {
            return orders;
        }
        let plays = |order: usize, clearance| self.cycles(fundamental, order, clearance).is_some();
        let several = (2..=ORDERS).rfind(|&order| plays(order, 1.0));
        several.unwrap_or(plays(1, LEAST_CLEARANCE).into())
    }

    /// Why no rate serves tones up to `order`.
    fn unplayable(&self, fundamental: Gigahertz, order: usize) -> String {
        let (name, ghz) = (self.name, order as f64 * fundamental.0);
        let nyquist_ghz = self.most_rate_hz / 2e9;
        if self.cycles(fundamental, 1, 0.0).is_none() {
            format!("the {name} cannot loop a tone at {fundamental}")
        } else if ghz >= nyquist_ghz {
            format!(
                "tone {order}, at {ghz:.1} GHz, is past the {name}'s Nyquist frequency of \
                 {nyquist_ghz} GHz"
            )
        } else {
            format!(
                "tone {order}, at {ghz:.1} GHz, is so near the {name}'s Nyquist frequency of \
                 {nyquist_ghz} GHz that its image would drive the ring too"
            )
        }
    }

    /// Says why not, if the tones pass `most_peak` or the AWG's range.
    pub fn program(
        &self,
        fundamental: Gigahertz,
        tones: &[Tones],
        most_peak: Volts,
    ) -> Result<Program, String> {
        let sounds = |order: &usize| tones.iter().any(|it| it.volts[order - 1].0 != 0.0);

        let order = (1..=ORDERS).rfind(sounds).unwrap_or(1);
        let highest = self.highest_order(fundamental);
        let (cycles, rate_hz, played) = match self.synthesis {
            Synthesis::Samples => {
                // The gain depends on the rate, so leaving a tone out must not change the rate.
                let order = order.max(highest);
                let cycles = self.cycles(fundamental, order, LEAST_CLEARANCE);
                let cycles = cycles.ok_or_else(|| self.unplayable(fundamental, order))?;
                let rate_hz = rate_hz(fundamental, cycles);
                (
                    cycles,
                    rate_hz,
                    rate_hz * cycles as f64 / SAMPLES as f64 / 1e9,
                )
            }
            _ if order > highest => {
                return Err(format!(
                    "the profile's `awg` has no source for tone {order}"
                ));
            }
            _ if !(1e-3..=1e3).contains(&fundamental.0) => {
                return Err(format!("no source plays {fundamental}"));
            }
            // Whole kilohertz, so that every generator can take its exact multiple.
            _ => (1, 0.0, (fundamental.0 * 1e6).round() / 1e6),
        };
        let audible = |tones: &&Tones| tones.volts.iter().any(|volts| volts.0 != 0.0);
        let waveforms = (tones.iter().filter(audible))
            .map(|tones| self.waveform(cycles, tones, most_peak))
            .collect::<Result<_, _>>()?;
        Ok(Program {
            rate_hz,
            fundamental: Gigahertz(played),
            cycles,
            length: SAMPLES,
            waveforms,
        })
    }

    fn waveform(&self, cycles: usize, tones: &Tones, most_peak: Volts) -> Result<Waveform, String> {
        let channel = tones.channel;
        let mut numbers = tones.volts.iter().map(|v| v.0).chain(tones.phase_rad);
        if !numbers.all(f64::is_finite) {
            return Err(format!("a tone of AWG channel {channel} is not a number"));
        }
        let peak = match self.synthesis {
            Synthesis::Separate(_) => tones.volts.iter().map(|v| v.0.abs()).sum(),
            _ => loop_volts(tones, cycles, SAMPLES).fold(0.0, |peak, v| v.abs().max(peak)),
        };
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
        Ok(Waveform { tones: *tones, vpp })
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
    }

    #[test]
    fn no_image_falls_near_a_mode_of_the_ring() {
        for (model, ghz, orders) in [
            ("awg70001", 10.0, 2),
            ("m8195a", 10.0, 3),
            ("m8195a", 10.8, 2),
            ("m8195a", 9.3, 3),
            ("m8196a", 10.3, 3),
        ] {
            let range = awg_range(model);
            assert_eq!(range.highest_order(Gigahertz(ghz)), orders, "{model} {ghz}");
            let tones = tones([0.1, 0.1, 0.0], [0.0; 3]);
            let program = range.program(Gigahertz(ghz), &tones, Volts(0.25)).unwrap();
            let image_ghz = program.rate_hz / 1e9 - 2.0 * ghz;
            let from_mode_ghz = (image_ghz - ghz * (image_ghz / ghz).round()).abs();
            assert!(from_mode_ghz > 4.0, "{model} {ghz}: {from_mode_ghz}");
        }
        let three = tones([0.1; 3], [0.0; 3]);
        let refusal = awg_range("m8195a").program(Gigahertz(10.8), &three, Volts(0.45));
        assert!(refusal.unwrap_err().contains("its image would drive"));
    }

    #[test]
    fn the_tones_offered_at_a_nominal_fsr_play_at_any_true_one_near_it() {
        let (range, three) = (awg_range("m8195a"), tones([0.1; 3], [0.0; 3]));
        for nominal_ghz in (160..=207).map(|step| 0.05 * f64::from(step)) {
            assert_eq!(range.highest_order(Gigahertz(nominal_ghz)), 3);
            for ghz in [0.99, 1.01].map(|share| share * nominal_ghz) {
                let program = range.program(Gigahertz(ghz), &three, Volts(0.45)).unwrap();
                assert!((program.fundamental.0 - ghz).abs() < 1e-9);
            }
        }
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
            ghz in 1.0..10.4,
            volts in [0.001..0.15, 0.0..0.15, 0.0..0.15],
            phases in [-4.0..4.0, -4.0..4.0, -4.0..4.0],
        ) {
            let range = awg_range(model);
            let program = range.program(Gigahertz(ghz), &tones(volts, phases), Volts(0.45)).unwrap();
            prop_assert!((program.fundamental.0 - ghz).abs() < 1e-9);
            let (vpp, samples) = (&program.waveforms[0].vpp, program.samples(&program.waveforms[0]));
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
