//! A CW generator for each tone, joined by a combiner, as one source.

use async_trait::async_trait;
use synfab_model::units::{Gigahertz, Volts};

use super::span::Span;
use crate::error::{Fault, Reply};
use crate::link::{Framing, Link, mismatch};
use crate::roles::{Awg, AwgConditions, Cw, Driver, Identity, LiveChannel, Tone};
use crate::waveform::{AwgRange, Program, Synthesis};

const REFERENCE_REMEDY: &str =
    "Feed them all from one 10 MHz reference, which may be the first one's.";

pub struct Separate {
    generators: Span<dyn Cw>,
    /// Which have been seen to follow a reference from outside.
    locked: Vec<bool>,
    lost_references: u64,
    fundamental: Option<Gigahertz>,
}

impl Separate {
    pub fn new(generators: Span<dyn Cw>) -> Self {
        Self {
            locked: vec![false; generators.drivers.len()],
            generators,
            lost_references: 0,
            fundamental: None,
        }
    }

    /// All but one must follow a reference, and none may lose it. A lone tone needs none.
    async fn check_references(&mut self, link: &mut Link) -> Reply {
        let mut free = 0;
        for at in self
            .generators
            .boxes()
            .filter(|_| self.locked.len() > 1)
            .collect::<Vec<_>>()
        {
            let is_locked = self.generators.turn_to(link, at).is_locked(link).await?;
            free += usize::from(!is_locked);
            let cause = match (self.locked[at], is_locked) {
                (true, false) => "it has lost its external reference",
                (false, false) if free > 1 => {
                    "like another generator, it runs on its own reference"
                }
                _ => {
                    self.locked[at] = is_locked;
                    continue;
                }
            };
            self.lost_references += 1;
            return Err(Fault::Unfit {
                cause: cause.to_owned(),
                remedy: REFERENCE_REMEDY,
            });
        }
        Ok(())
    }

    async fn confirm_each(&mut self, link: &mut Link, program: &Program, modes: bool) -> Reply {
        for at in self.generators.boxes() {
            let generator = self.generators.turn_to(link, at);
            match tone(program, at) {
                Some(tone) => generator.confirm(link, tone, modes).await?,
                None if modes && generator.output(link).await?.is_some() => {
                    return Err(mismatch("its output", "off", "on"));
                }
                None => {}
            }
        }
        self.check_references(link).await
    }
}

/// What the generator at this place in the list is to play, if anything.
fn tone(program: &Program, at: usize) -> Option<Tone> {
    let tones = program.waveforms.first()?.tones;
    let (volts, turned) = (tones.volts[at].0, std::f64::consts::PI);
    (volts != 0.0).then(|| Tone {
        hertz: (program.fundamental.0 * 1e9).round() * (at + 1) as f64,
        volts: Volts(volts.abs()),
        phase_rad: tones.phase_rad[at] + f64::from(volts < 0.0) * turned,
    })
}

#[async_trait]
impl Driver for Separate {
    fn framings(&self) -> Vec<Framing> {
        self.generators.framings()
    }

    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        self.generators.identify(link).await
    }

    async fn log_in(&mut self, link: &mut Link) -> Reply {
        self.generators.log_in(link).await
    }
}

#[async_trait]
impl Awg for Separate {
    fn range(&self) -> AwgRange {
        AwgRange::of_tones(1, Synthesis::Separate(self.locked.len()))
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply {
        self.check_references(link).await
    }

    /// The peaks add, since the phases are unknown.
    async fn live_channels(&mut self, link: &mut Link) -> Reply<Vec<LiveChannel>> {
        let mut peaks = Vec::new();
        for at in self.generators.boxes() {
            let live = self.generators.turn_to(link, at).output(link).await?;
            peaks.extend(live.map(|it| it.peak.map(|volts| volts.0)));
        }
        let peak = peaks.iter().copied().sum::<Option<f64>>().map(Volts);
        Ok(Vec::from_iter(
            (!peaks.is_empty()).then_some(LiveChannel { channel: 1, peak }),
        ))
    }

    async fn conditions(&mut self, _: &mut Link) -> Reply<AwgConditions> {
        Ok(AwgConditions::new())
    }

    /// Those that fall go first, so that the sum never passes the limit on the way.
    async fn play(
        &mut self,
        link: &mut Link,
        program: &Program,
        loaded: Option<&Program>,
    ) -> Reply {
        let volts = |program: &Program, at| tone(program, at).map_or(0.0, |it| it.volts.0);
        let mut order = Vec::from_iter(self.generators.boxes());
        match loaded {
            Some(loaded) => order.sort_by_key(|&at| volts(program, at) > volts(loaded, at)),
            None => self.stop(link).await?,
        }
        self.check_references(link).await?;
        for at in order {
            let generator = self.generators.turn_to(link, at);
            match tone(program, at) {
                same if loaded.and_then(|loaded| tone(loaded, at)) == same => {}
                Some(tone) => generator.play(link, tone).await?,
                None => generator.stop(link).await?,
            }
        }
        self.fundamental = Some(program.fundamental);
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link, program: &Program) -> Reply {
        self.confirm_each(link, program, false).await
    }

    async fn confirm_modes(&mut self, link: &mut Link, program: &Program) -> Reply {
        self.confirm_each(link, program, true).await
    }

    /// One that fails does not keep the others on.
    async fn stop(&mut self, link: &mut Link) -> Reply {
        let mut failed = None;
        for at in self.generators.boxes() {
            let stopped = self.generators.turn_to(link, at).stop(link).await;
            failed = failed.or(stopped.err().map(|fault| (at, fault)));
        }
        failed.map_or(Ok(()), |(at, fault)| {
            link.turn_to(at);
            Err(fault)
        })
    }

    fn phase_slips(&self) -> u64 {
        let own = self.generators.drivers.iter().map(|it| it.phase_slips());
        self.lost_references + own.sum::<u64>()
    }

    fn standing_fundamental(&self) -> Option<Gigahertz> {
        self.fundamental.filter(|_| self.locked.len() > 1)
    }
}
