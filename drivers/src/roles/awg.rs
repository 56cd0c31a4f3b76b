//! A source of the RF tones.

use std::collections::BTreeMap;

use async_trait::async_trait;
use synfab_model::units::Volts;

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
}
