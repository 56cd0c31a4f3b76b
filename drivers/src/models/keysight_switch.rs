//! Keysight fibre switches: the N773x, and the 8159x modules of an 816x mainframe.

use async_trait::async_trait;
use serde::Deserialize;

use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::options::{Options, Slot};
use crate::reply::unquoted;
use crate::roles::{Driver, Identity, Switch};
use crate::setup::{Instrument, Setup};

const SLOT: usize = 1;

pub const N7734A: Device = Device::new::<Keys>(
    "n7734a",
    "Keysight N773x switches",
    &[Capability::Switch(build)],
)
.in_slot(SLOT);
pub const MODULE: Device = Device::new::<Keys>(
    "8159x",
    "Keysight switch modules in an 816x mainframe",
    &[Capability::Switch(build)],
)
.in_slot(SLOT);

#[derive(Deserialize)]
struct Keys {
    slot: Option<Slot>,
}

impl Options for Keys {}

fn build(instrument: &Instrument, _: &Setup) -> Built<dyn Switch> {
    let slot = Keys::of(instrument)?.slot.map_or(SLOT, |slot| slot.0);
    Ok(Box::new(KeysightSwitch {
        node: format!(":ROUT{slot}"),
        module: (instrument.model == MODULE.name).then_some(slot),
    }))
}

struct KeysightSwitch {
    node: String,
    /// Its slot, if it is in a mainframe.
    module: Option<usize>,
}

#[async_trait]
impl Driver for KeysightSwitch {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        let Some(slot) = self.module else {
            return Identity::ask(link, &["N773"]).await;
        };
        let identity = Identity::ask(link, &["816"]).await?;
        match link.text_if_known(&format!(":SLOT{slot}:IDN?")).await? {
            Some(module) if module.contains("8159") => Ok(identity),
            _ => Err(Fault::Unsuitable(format!(
                "`slot` is {slot}, which holds no switch"
            ))),
        }
    }
}

#[async_trait]
impl Switch for KeysightSwitch {
    async fn highest_port(&mut self, link: &mut Link) -> Reply<usize> {
        // The first and last port of each side, as in `A,A;1,13`.
        let last = |line: &str| {
            let (_, last) = unquoted(line).split_once(';')?.1.split_once(',')?;
            last.trim().parse().ok()
        };
        link.ask(&format!("{}:CONF?", self.node), last).await
    }

    async fn select(&mut self, link: &mut Link, port: usize) -> Reply {
        link.take_errors().await?;
        link.write(&format!("{} A,{port}", self.node)).await?;
        match self.module {
            // `*OPC?` would wait for the other modules too. A busy module holds its next command.
            Some(_) => drop(self.selected(link).await?),
            None => link.wait_until_done().await?,
        }
        link.no_errors("switching").await
    }

    async fn selected(&mut self, link: &mut Link) -> Reply<usize> {
        let port = |line: &str| unquoted(line).strip_prefix("A,")?.trim().parse().ok();
        link.ask(&format!("{}?", self.node), port).await
    }
}
