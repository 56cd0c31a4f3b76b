//! What an arbitrary waveform generator can do.

use async_trait::async_trait;

use super::Driver;
use crate::error::Reply;
use crate::link::Link;
use crate::waveform::{AwgRange, Program};

#[async_trait]
pub trait Awg: Driver {
    fn range(&self) -> AwgRange;

    /// Checks that the wired channels exist, and says whether any is on.
    async fn inspect(&mut self, link: &mut Link) -> Reply<bool>;

    /// Plays `program`. What `loaded` holds is known to be in the instrument already.
    async fn play(&mut self, link: &mut Link, program: &Program, loaded: Option<&Program>)
    -> Reply;

    /// Fails unless `program` is still playing.
    async fn confirm(&mut self, link: &mut Link, program: &Program) -> Reply;

    async fn stop(&mut self, link: &mut Link) -> Reply;
}
