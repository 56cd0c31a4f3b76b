//! One connection for the roles that share a box, since a box may take only one client.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::{Lab, Wire, WireError};
use crate::address::Address;
use crate::setup::{Instruments, Role};

/// `None` once it is closed. Only one task uses a bench, so the lock is never waited for.
type Line = Mutex<Option<Box<dyn Wire>>>;

struct Sharing {
    lab: Arc<dyn Lab>,
    shared: Vec<Address>,
    /// By place in `shared`.
    lines: Mutex<BTreeMap<usize, Weak<Line>>>,
}

pub fn sharing(lab: Arc<dyn Lab>, instruments: &Instruments) -> Arc<dyn Lab> {
    let all = instruments
        .iter()
        .filter_map(|(_, it)| it.address.parse().ok());
    let all: Vec<Address> = all.collect();
    let repeated = (0..all.len()).filter(|&k| all[..k].contains(&all[k]));
    Arc::new(Sharing {
        lab,
        shared: repeated.map(|k| all[k].clone()).collect(),
        lines: Mutex::default(),
    })
}

#[async_trait]
impl Lab for Sharing {
    async fn connect(
        &self,
        role: Role,
        address: &str,
        baud: u32,
    ) -> Result<Box<dyn Wire>, WireError> {
        (self.connect_within(role, address, baud, super::CONNECT_WITHIN_S)).await
    }

    async fn connect_within(
        &self,
        role: Role,
        address: &str,
        baud: u32,
        seconds: f64,
    ) -> Result<Box<dyn Wire>, WireError> {
        let connect = self.lab.connect_within(role, address, baud, seconds);
        let is_it = |shared: &Address| address.parse().as_ref() == Ok(shared);
        let Some(place) = self.shared.iter().position(is_it) else {
            return connect.await;
        };
        let mut lines = self.lines.lock().await;
        if let Some(line) = lines.get(&place).and_then(Weak::upgrade)
            && line.lock().await.is_some()
        {
            return Ok(Box::new(Share(line)));
        }
        let line = Arc::new(Mutex::new(Some(connect.await?)));
        lines.insert(place, Arc::downgrade(&line));
        Ok(Box::new(Share(line)))
    }

    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String> {
        self.lab.move_fibre(role, port).await
    }

    fn password(&self, variable: &str) -> Option<String> {
        self.lab.password(variable)
    }
}

struct Share(Arc<Line>);

/// A role closes its link after a fault, which may have left a reply on its way or undone the
/// other roles' settings. So the link closes for all, and each sets its part up again.
impl Drop for Share {
    fn drop(&mut self) {
        if let Ok(mut line) = self.0.try_lock() {
            *line = None;
        }
    }
}

#[async_trait]
impl Wire for Share {
    fn allow(&mut self, seconds: f64) {
        if let Ok(Some(wire)) = self.0.try_lock().as_deref_mut() {
            wire.allow(seconds);
        }
    }

    async fn send(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        let mut line = self.0.lock().await;
        line.as_mut().ok_or(WireError::Closed)?.send(bytes).await
    }

    async fn send_secret(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        let mut line = self.0.lock().await;
        line.as_mut()
            .ok_or(WireError::Closed)?
            .send_secret(bytes)
            .await
    }

    async fn receive(&mut self) -> Result<Vec<u8>, WireError> {
        let mut line = self.0.lock().await;
        line.as_mut().ok_or(WireError::Closed)?.receive().await
    }
}
