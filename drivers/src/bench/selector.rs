//! A fibre switch.

use async_trait::async_trait;
use serde_json::{Value, json};

use super::detectors::no_port;
use super::station::Control;
use crate::error::Reply;
use crate::link::{Link, mismatch};
use crate::roles::{Driver, Switch};

pub struct Selector {
    switch: Box<dyn Switch>,
    /// The switch's port for each of the chip's.
    pub ports: Vec<usize>,
    /// One of the switch's ports. `None` leaves it as it was found.
    pub wanted: Option<usize>,
    applied: Option<usize>,
}

impl Selector {
    pub fn new(switch: Box<dyn Switch>, ports: &[usize]) -> Self {
        Self {
            switch,
            ports: ports.to_vec(),
            wanted: None,
            applied: None,
        }
    }
}

#[async_trait]
impl Control for Selector {
    fn driver(&mut self) -> &mut dyn Driver {
        self.switch.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        let highest = self.switch.highest_port(link).await?;
        match self.ports.iter().find(|&&port| port > highest) {
            Some(&port) => Err(no_port(port)),
            None => Ok(format!("at port {}", self.switch.selected(link).await?)),
        }
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        if let Some(port) = self.wanted
            && self.applied != self.wanted
        {
            self.switch.select(link, port).await?;
            link.settle().await?;
            self.applied = self.wanted;
            self.confirm(link).await?;
        }
        Ok(())
    }

    async fn confirm(&mut self, link: &mut Link) -> Reply {
        let Some(port) = self.applied else {
            return Ok(());
        };
        match self.switch.selected(link).await? {
            got if got == port => Ok(()),
            got => Err(mismatch("its route", port, got)),
        }
    }

    fn forget(&mut self) {
        self.applied = None;
    }

    fn settings(&self) -> Value {
        json!({"port": self.applied})
    }
}
