//! Keysight N7734A fibre switch, and the N7731A that shares its commands.

use async_trait::async_trait;
use serde::Deserialize;

use crate::device::{Built, Capability, Device};
use crate::error::Reply;
use crate::link::Link;
use crate::options::{Options, Slot};
use crate::reply::unquoted;
use crate::roles::{Driver, Identity, Switch};
use crate::setup::{Instrument, Setup};

const SLOT: usize = 1;

pub const DEVICE: Device = Device::new::<Keys>(
    "n7734a",
    "Keysight N773x switches",
    &[Capability::Switch(build)],
)
.in_slot(SLOT);

#[derive(Deserialize)]
struct Keys {
    slot: Option<Slot>,
}

impl Options for Keys {}

fn build(instrument: &Instrument, _: &Setup) -> Built<dyn Switch> {
    let node = format!(
        ":ROUT{}",
        Keys::of(instrument)?.slot.map_or(SLOT, |slot| slot.0)
    );
    Ok(Box::new(N7734a { node }))
}

struct N7734a {
    node: String,
}

#[async_trait]
impl Driver for N7734a {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &["N773"]).await
    }
}

#[async_trait]
impl Switch for N7734a {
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
        link.wait_until_done().await?;
        link.no_errors("switching").await
    }

    async fn selected(&mut self, link: &mut Link) -> Reply<usize> {
        let port = |line: &str| unquoted(line).strip_prefix("A,")?.trim().parse().ok();
        link.ask(&format!("{}?", self.node), port).await
    }
}
