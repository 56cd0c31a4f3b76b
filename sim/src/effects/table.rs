//! Every effect: its key, the span that the drawn bench takes it from, and what a file may ask.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use Span::{Even, Log, OneOf};

#[derive(Clone, Copy)]
pub enum Span {
    Even(f64, f64),
    /// Even in the logarithm.
    Log(f64, f64),
    OneOf(&'static [f64]),
}

impl Span {
    /// `share` is from 0 to just under 1.
    pub fn at(self, share: f64) -> f64 {
        match self {
            Even(least, most) => least + (most - least) * share,
            Log(least, most) => least * (most / least).powf(share),
            OneOf(values) => values[(share * values.len() as f64) as usize],
        }
    }
}

const YES: Span = OneOf(&[1.0]);

macro_rules! effects {
    ($($(#[$doc:meta])* $name:ident $key:literal: $span:expr, $allowed:expr;)*) => {
        /// A spread is the most by which one part departs from the mean, as a share unless it has a
        /// unit. An effect that is only there or not has the values 1 and 0.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum Effect {
            $($(#[$doc])* #[serde(rename = $key)] $name,)*
        }

        impl Effect {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn key(self) -> &'static str {
                match self { $(Self::$name => $key,)* }
            }

            pub(super) fn span(self) -> Span {
                match self { $(Self::$name => $span,)* }
            }

            pub(super) fn allowed(self) -> RangeInclusive<f64> {
                match self { $(Self::$name => $allowed,)* }
            }
        }
    };
}

effects! {
    /// The rings follow the exact round-trip model.
    RoundTrip "round_trip": YES, 0.0..=1.0;
    /// The FSR of the design, in place of the profile's.
    NominalFsrGhz "nominal_fsr_ghz": Even(8.0, 10.3), 1.0..=45.0;
    /// The rings' mean FSR over the nominal one, less 1.
    FsrError "fsr_error": Even(-0.007, 0.007), -0.1..=0.1;
    FsrSpreadMhz "fsr_spread_mhz": Even(1.0, 15.0), 0.0..=200.0;
    KappaGhz "kappa_ghz": Log(0.6, 2.2), 0.02..=10.0;
    KappaSpread "kappa_spread": Even(0.05, 0.2), 0.0..=0.5;
    Eta "eta": Even(0.82, 0.95), 0.05..=1.0;
    EtaSpread "eta_spread": OneOf(&[0.03]), 0.0..=0.3;

    HeaterOhm "heater_ohm": OneOf(&[1000.0, 500.0, 140.0, 25.0]), 10.0..=1e4;
    /// A ring's heater takes twice this for an FSR.
    PiPowerMw "pi_power_mw": OneOf(&[8.0, 25.0, 40.0, 60.0]), 1.0..=500.0;
    /// Of both the resistance and the power for π.
    HeaterSpread "heater_spread": Even(0.05, 0.15), 0.0..=0.5;
    /// The resistance of the heaters' common return, as a share of one heater's.
    SharedReturn "shared_return": Even(0.0, 0.002), 0.0..=0.02;

    /// The share of the power that crosses in a coupler.
    CouplerSplit "coupler_split": Even(0.455, 0.545), 0.2..=0.8;
    CouplerSpread "coupler_spread": OneOf(&[0.008]), 0.0..=0.1;
    /// Each MZI has its heater on an arm of its own choice.
    EitherArm "either_arm": YES, 0.0..=1.0;
    /// The share of a heater's effect that its neighbour in a column feels.
    Crosstalk "crosstalk": Even(0.01, 0.06), 0.0..=0.3;
    /// Each other heater may turn an MZI either way.
    CrosstalkEitherSign "crosstalk_either_sign": YES, 0.0..=1.0;
    /// The share of a heater's phase that reaches both arms of its own MZI.
    BothArms "both_arms": Even(0.0, 0.03), 0.0..=1.0;
    /// The same for both arms of the next MZI. It falls with distance as crosstalk does.
    BothArmsOfNeighbours "both_arms_of_neighbours": Even(0.0, 0.03), 0.0..=1.0;

    /// How far all rings fall for each watt on the chip, with a time constant of 10 s.
    WarmingGhzPerW "warming_ghz_per_w": Even(0.0, 3.0), 0.0..=100.0;
    /// The amplitude of the temperature's swing, which has a period of 10 minutes.
    SwingK "swing_k": Even(0.0, 0.02), 0.0..=5.0;
    /// Of all rings together.
    DriftGhzPerH "drift_ghz_per_h": Even(-1.0, 1.0), -100.0..=100.0;

    /// Over the plain chip's.
    RfGain "rf_gain": Log(0.6, 2.0), 0.01..=100.0;
    ThirdOrderGain "third_order_gain": Even(0.3, 1.0), 0.0..=10.0;
    RfSpread "rf_spread": Even(0.03, 0.15), 0.0..=0.9;
    RfSpreadRad "rf_spread_rad": Even(0.0, 0.2), 0.0..=3.2;
    /// The amplitude at the AWG of one tone that the amplifier compresses by 1 dB.
    CompressionV "compression_v": Log(0.15, 1.0), 0.01..=100.0;
    /// For one tone of 0.05 V.
    SecondHarmonicDbc "second_harmonic_dbc": Even(-45.0, -28.0), -120.0..=-10.0;

    FibreLossDb "fibre_loss_db": Even(3.0, 7.0), 0.0..=40.0;
    /// What a fibre loses in the first 12 minutes.
    FibreSagDb "fibre_sag_db": Even(0.0, 0.3), 0.0..=5.0;
    /// From peak to peak, at each output.
    RippleDb "ripple_db": Even(0.0, 0.6), 0.0..=6.0;
    /// The share of an input's light that is in the wrong polarisation.
    OtherPolarisationDb "other_polarisation_db": Even(-30.0, -20.0), -120.0..=-3.0;
    SwitchScatterDb "switch_scatter_db": OneOf(&[0.05]), 0.0..=3.0;
    /// The most by which two waveguides between the same stages differ.
    LengthDifferenceMm "length_difference_mm": OneOf(&[0.5]), 0.0..=20.0;
    /// The share of the input's light that reaches every output around the circuit.
    StrayLightDb "stray_light_db": OneOf(&[-55.0]), -120.0..=-15.0;

    /// The true wavelength minus the dial's.
    LaserDialPm "laser_dial_pm": Even(-5.0, 5.0), -100.0..=100.0;
    /// Each move lands within this of where it should.
    LaserScatterPm "laser_scatter_pm": OneOf(&[0.5, 0.8, 1.0]), 0.0..=20.0;

    AnalyserDialPm "analyser_dial_pm": Even(-20.0, 20.0), -200.0..=200.0;
    /// The most by which one sweep's dial departs from the mean.
    AnalyserJitterPm "analyser_jitter_pm": OneOf(&[3.0]), 0.0..=50.0;
    /// The amplitude of the dial's error that has a period of 4.7 nm.
    AnalyserUnevenPm "analyser_uneven_pm": Even(0.0, 12.0), 0.0..=100.0;
    /// A line goes as `2^−|2x|^(2n)` for this `n`: 1 is Gaussian, and 3 has a flat top.
    LineFlatness "line_flatness": OneOf(&[1.0, 3.0]), 1.0..=8.0;
}

impl Effect {
    /// Whether each fibre draws a value of its own.
    pub(super) fn is_by_fibre(self) -> bool {
        matches!(
            self,
            Self::FibreLossDb | Self::FibreSagDb | Self::OtherPolarisationDb
        )
    }
}
