//! One instrument, with the state that is wanted of it.
//!
//! After a fault a station forgets what it has applied. Its next `sync` then connects anew,
//! checks the identity and applies everything again, which is also how it gets over a restart.

use std::collections::BTreeMap;

use async_trait::async_trait;
use serde_json::{Value, json};

use crate::error::{Fault, Problem, Reply};
use crate::link::Link;
use crate::models;
use crate::roles::{Driver, Identity};
use crate::rules::BRIDGE_HINT;
use crate::setup::{Instrument, Role};

#[async_trait]
pub trait Control: Send + Sync {
    fn driver(&mut self) -> &mut dyn Driver;

    /// Checks that the instrument suits the profile, and describes its state. Changes no output.
    async fn inspect(&mut self, link: &mut Link) -> Reply<String>;

    /// Writes whatever is wanted and not known to be applied.
    async fn apply(&mut self, link: &mut Link) -> Reply;

    /// Fails unless what was applied still holds.
    async fn confirm(&mut self, _: &mut Link) -> Reply {
        Ok(())
    }

    /// As [`Self::confirm`], but of everything that a hand at its panel could change.
    async fn watch(&mut self, link: &mut Link) -> Reply {
        self.confirm(link).await
    }

    /// Says how an output that is on passes its limit, if one does. Changes no output.
    async fn past_limit(&mut self, _: &mut Link) -> Reply<Option<String>> {
        Ok(None)
    }

    /// Has the next `apply` bring down an output that would otherwise be left as it was found.
    fn want_safe(&mut self) {}

    /// The last try at an output that is wanted off. It sends all that turns the output off before
    /// it relies on any reply.
    async fn force_off(&mut self, link: &mut Link) -> Reply {
        self.apply(link).await
    }

    fn forget(&mut self);

    fn settings(&self) -> Value;

    /// What calibrations rest on, beside the instrument's identity and the profile.
    fn conditions(&self) -> Value {
        Value::Null
    }
}

pub fn on_or_off(on: bool) -> String {
    format!("output {}", if on { "on" } else { "off" })
}

/// A fault, and whose it is.
#[derive(Debug)]
pub struct Failed {
    pub role: Role,
    pub fault: Fault,
}

pub type Attempt<T = ()> = Result<T, Failed>;

pub struct Station<C: ?Sized = dyn Control> {
    pub link: Link,
    /// Each box's, as first seen. Every later connection must find the same unit.
    identities: BTreeMap<usize, Identity>,
    greeted: bool,
    pub control: C,
}

impl<C: Control> Station<C> {
    pub fn new(link: Link, control: C) -> Self {
        Self {
            link,
            identities: BTreeMap::new(),
            greeted: false,
            control,
        }
    }
}

impl<C: Control + ?Sized> Station<C> {
    pub fn blame<T>(&self, reply: Reply<T>) -> Attempt<T> {
        let role = self.link.role();
        reply.map_err(|fault| Failed { role, fault })
    }

    pub fn problem(&self, fault: &Fault) -> Problem {
        let mut problem = Problem::new(self.link.role(), self.link.instrument(), fault);
        if let Fault::WrongModel(_) = fault {
            let models = models::for_role(problem.role).filter(|it| it.name != "bridge");
            let models = Vec::from_iter(models.map(|it| format!("{} (`{}`)", it.covers, it.name)));
            problem.remedy += &format!(
                " For this role synfab supports: {}. {BRIDGE_HINT}.",
                models.join("; ")
            );
        }
        problem
    }

    pub fn reset(&mut self) {
        self.link.close();
        self.greeted = false;
        self.control.forget();
    }

    pub async fn identify(&mut self) -> Reply {
        for at in 0..self.link.boxes() {
            self.link.turn_to(at);
            self.identify_box().await?;
        }
        Ok(())
    }

    async fn identify_box(&mut self) -> Reply {
        let found = self.control.driver().identify(&mut self.link).await?;
        let first = self
            .identities
            .get(&self.link.at())
            .map(|first| &first.serial_number);
        if let Some(wanted) = self.link.instrument().serial_number.as_ref().or(first)
            && *wanted != found.serial_number
        {
            return Err(Fault::WrongUnit {
                wanted: wanted.clone(),
                found: found.serial_number,
            });
        }
        self.identities.entry(self.link.at()).or_insert(found);
        Ok(())
    }

    pub fn is_greeted(&self) -> bool {
        self.greeted
    }

    async fn open_box(&mut self, at: usize) -> Reply {
        self.link.turn_to(at);
        self.link.open().await?;
        self.control.driver().log_in(&mut self.link).await
    }

    pub async fn reach(&mut self) -> Reply {
        if !self.greeted {
            for at in 0..self.link.boxes() {
                self.open_box(at).await?;
                self.identify_box().await?;
            }
            self.greeted = true;
        }
        Ok(())
    }

    /// An output past its limit matters more than an instrument that does not suit.
    pub async fn inspect(&mut self) -> Reply<String> {
        self.reach().await?;
        let state = self.control.inspect(&mut self.link).await;
        if !matches!(
            state,
            Ok(_) | Err(Fault::Unsuitable(_) | Fault::Unfit { .. } | Fault::Locked(_))
        ) {
            return state;
        }
        match self.control.past_limit(&mut self.link).await {
            Ok(Some(excess)) => Err(Fault::PastLimit(excess)),
            Ok(None) => state,
            Err(fault) => state.and(Err(fault)),
        }
    }

    /// Brings an output that was found past its limit down to what is wanted of it, or to zero.
    pub async fn bring_down(&mut self, excess: &str) -> Attempt {
        tracing::warn!("{}: {excess}; bringing it down", self.link.role());
        self.control.want_safe();
        self.control.forget();
        self.sync().await
    }

    pub async fn hold_to_limit(&mut self) -> Attempt {
        let reply = match self.reach().await {
            Ok(()) => self.control.past_limit(&mut self.link).await,
            Err(fault) => Err(fault),
        };
        match self.blame(reply)? {
            Some(excess) => self.bring_down(&excess).await,
            None => Ok(()),
        }
    }

    pub async fn watch(&mut self) -> Attempt {
        let reply = self.control.watch(&mut self.link).await;
        self.blame(reply)
    }

    pub async fn sync(&mut self) -> Attempt {
        let mut reply = self.reach().await;
        if reply.is_ok() {
            reply = self.control.apply(&mut self.link).await;
        }
        self.blame(reply)
    }

    /// Turns off whatever answers at its address, without asking who that is. With `force`,
    /// heaters fall in one step. Nothing counts as confirmed by this.
    pub async fn turn_off_unidentified(&mut self, force: bool) {
        let mut opened = self.open_box(0).await;
        for at in 1..self.link.boxes() {
            opened = self.open_box(at).await.or(opened);
        }
        let (link, control) = (&mut self.link, &mut self.control);
        let tried = async {
            opened?;
            match force {
                true => control.force_off(link).await,
                false => control.apply(link).await,
            }
        };
        if let Err(fault) = tried.await {
            tracing::debug!("{}: {fault}", self.link.role());
        }
        self.reset();
    }

    pub async fn confirm(&mut self) -> Attempt {
        let reply = self.control.confirm(&mut self.link).await;
        self.blame(reply)
    }

    /// Those of several boxes are joined by a plus, as are their models and addresses.
    pub fn identity(&self) -> Option<String> {
        let each = Vec::from_iter(self.identities.values().map(|it| it.text.as_str()));
        (!each.is_empty()).then(|| each.join(" + "))
    }

    pub fn of_boxes(&self, key: fn(&Instrument) -> &str) -> String {
        Vec::from_iter(self.link.instruments().map(key)).join(" + ")
    }

    pub fn describe(&self) -> Value {
        json!({
            "model": self.of_boxes(|it| &it.model),
            "address": self.of_boxes(|it| &it.address),
            "identity": self.identity(),
            "settings": self.control.settings(),
            "conditions": self.control.conditions(),
        })
    }
}
