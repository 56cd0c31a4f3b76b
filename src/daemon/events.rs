//! What listeners are told as it happens.

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::broadcast;

/// A listener that falls further behind than this loses events, and is told so.
const BACKLOG: usize = 1024;

#[derive(Clone)]
pub struct Event {
    pub name: &'static str,
    pub json: Arc<str>,
}

impl Event {
    pub fn new(name: &'static str, data: &impl Serialize) -> Self {
        let json = serde_json::to_string(data).unwrap_or_default().into();
        Self { name, json }
    }
}

/// Clones reach the same listeners.
#[derive(Clone)]
pub struct Events(broadcast::Sender<Event>);

impl Events {
    pub fn new() -> Self {
        Self(broadcast::Sender::new(BACKLOG))
    }

    pub fn send(&self, name: &'static str, data: &impl Serialize) {
        if self.listeners() > 0 {
            // The last listener may have left just now.
            let _ = self.0.send(Event::new(name, data));
        }
    }

    pub fn listeners(&self) -> usize {
        self.0.receiver_count()
    }

    pub fn listen(&self) -> broadcast::Receiver<Event> {
        self.0.subscribe()
    }
}
