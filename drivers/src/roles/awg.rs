//! A source of the RF tones.

use std::collections::BTreeMap;

use async_trait::async_trait;
use synfab_model::units::{Gigahertz, Volts};

use super::Driver;
use crate::error::Reply;
use crate::link::Link;
use crate::waveform::{AwgRange, Program};

/// A channel that is switched on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LiveChannel {
    /// As labelled.
    pub channel: usize,
    /// The most that its amplitude and offset allow. `None` if they do not bound it.
    pub peak: Option<Volts>,
}

/// The settings that shape an AWG's signal and that synfab leaves as they are, by name.
pub type AwgConditions = BTreeMap<String, String>;

/// The name of the clock's source among the [`AwgConditions`].
pub const CLOCK_SOURCE: &str = "clock_source";

#[async_trait]
pub trait Awg: Driver {
    fn range(&self) -> AwgRange;

    /// Checks that it can drive the wired channels. Changes no output.
    async fn inspect(&mut self, link: &mut Link) -> Reply;

    /// Those that are not wired too.
    async fn live_channels(&mut self, link: &mut Link) -> Reply<Vec<LiveChannel>>;

    /// As they will be while it plays.
    async fn conditions(&mut self, link: &mut Link) -> Reply<AwgConditions>;

    /// Plays `program`. What `loaded` holds is known to be in the instrument already.
    async fn play(&mut self, link: &mut Link, program: &Program, loaded: Option<&Program>)
    -> Reply;

    /// Fails unless `program` is still playing, at its rate and amplitude.
    async fn confirm(&mut self, link: &mut Link, program: &Program) -> Reply;

    /// Fails unless the other settings that `play` made still hold.
    async fn confirm_modes(&mut self, link: &mut Link, program: &Program) -> Reply;

    /// Turns the wired channels off before it reads anything.
    async fn stop(&mut self, link: &mut Link) -> Reply;

    /// How often the phases between its tones may have changed.
    fn phase_slips(&self) -> u64 {
        0
    }

    /// The fundamental at which its tones keep their phases, if another would lose them.
    fn standing_fundamental(&self) -> Option<Gigahertz> {
        None
    }
}

/// One sine wave.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tone {
    pub hertz: f64,
    /// The peak amplitude into 50 Ω.
    pub volts: Volts,
    /// A lag, from a start that is not known.
    pub phase_rad: f64,
}

impl Tone {
    /// Down to 0.01 dB, so that rounding cannot pass a limit.
    pub fn dbm(&self) -> f64 {
        (1e3 + 2e3 * self.volts.0.log10() + 1e-6).floor() / 100.0
    }

    pub fn volts_at(dbm: f64) -> Volts {
        Volts(10f64.powf((dbm - 10.0) / 20.0))
    }
}

/// A CW generator.
#[async_trait]
pub trait Cw: Driver {
    /// `None` if it is off. Changes no output.
    async fn output(&mut self, link: &mut Link) -> Reply<Option<LiveChannel>>;

    /// Whether it follows a reference from outside.
    async fn is_locked(&mut self, link: &mut Link) -> Reply<bool>;

    /// Writes the frequency only if it differs, and switches on last.
    async fn play(&mut self, link: &mut Link, tone: Tone) -> Reply;

    /// Fails unless it plays `tone`. With `modes`, also unless all else is as `play` left it.
    async fn confirm(&mut self, link: &mut Link, tone: Tone, modes: bool) -> Reply;

    /// Switches off before it reads anything.
    async fn stop(&mut self, link: &mut Link) -> Reply;

    /// How often it has done or suffered something that gives it a new phase.
    fn phase_slips(&self) -> u64;
}
