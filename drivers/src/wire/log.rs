//! The wire log: every exchange as a line of JSON, written as it happens.

use std::io::Write;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::{Lab, Wire, WireError};
use crate::clock::{Clock, TimeSource};
use crate::setup::Role;

/// Stands in the log for a message that holds a password.
pub(super) const MASK: &str = "********";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    pub time_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Role>,
    pub event: Event,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Event {
    Connected,
    Sent(String),
    /// The message before this did not get through.
    NotSent(WireError),
    Received(String),
    /// A connection or a reply failed.
    Failed(WireError),
    /// The chip's port, counting from 1.
    FibreMoved(usize),
    FibreNotMoved(String),
    /// The program read the clock, and may act on what it saw.
    Clock,
}

/// One character for each byte, which keeps text readable and blocks exact.
pub(super) fn latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

#[derive(Clone)]
pub struct Recorder(Arc<Mutex<Option<Box<dyn Write + Send>>>>);

impl Recorder {
    pub fn new(file: impl Write + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(Some(Box::new(file)))))
    }

    /// The same lab and clock, with all that passes through them recorded.
    pub fn tap(&self, lab: Arc<dyn Lab>, clock: Clock) -> (Arc<dyn Lab>, Clock) {
        let recorder = self.clone();
        let pen = Pen { recorder, clock };
        let clock = Clock::new(pen.clone());
        (Arc::new(Tapped { inner: lab, pen }), clock)
    }

    fn write(&self, entry: &Entry) {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let line = serde_json::to_string(entry).unwrap_or_default() + "\n";
        // A full disk must not keep the bench from being made safe.
        if let Some(Err(cause)) = file.as_mut().map(|file| file.write_all(line.as_bytes())) {
            tracing::warn!("the wire log ends here: {cause}");
            *file = None;
        }
    }
}

impl std::fmt::Debug for Recorder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Recorder")
    }
}

#[derive(Clone)]
struct Pen {
    recorder: Recorder,
    clock: Clock,
}

impl Pen {
    fn note(&self, role: Option<Role>, event: Event) -> f64 {
        let time_s = self.clock.now_s();
        self.recorder.write(&Entry {
            time_s,
            role,
            event,
        });
        time_s
    }

    fn note_failure<T>(&self, role: Role, outcome: Result<T, WireError>) -> Result<T, WireError> {
        outcome.inspect_err(|error| {
            self.note(Some(role), Event::Failed(error.clone()));
        })
    }
}

#[async_trait]
impl TimeSource for Pen {
    fn now_s(&self) -> f64 {
        self.note(None, Event::Clock)
    }

    fn steady_s(&self) -> f64 {
        self.clock.steady_s()
    }

    async fn sleep(&self, seconds: f64) {
        self.clock.sleep(seconds).await;
    }
}

struct Tapped {
    inner: Arc<dyn Lab>,
    pen: Pen,
}

type Connection = Result<Box<dyn Wire>, WireError>;

impl Tapped {
    fn tap(&self, role: Role, inner: Connection) -> Connection {
        let inner = self.pen.note_failure(role, inner)?;
        self.pen.note(Some(role), Event::Connected);
        let pen = self.pen.clone();
        Ok(Box::new(TappedWire { inner, role, pen }))
    }
}

#[async_trait]
impl Lab for Tapped {
    async fn connect(&self, role: Role, address: &str, baud: u32) -> Connection {
        self.tap(role, self.inner.connect(role, address, baud).await)
    }

    async fn connect_within(
        &self,
        role: Role,
        address: &str,
        baud: u32,
        seconds: f64,
    ) -> Connection {
        let inner = self.inner.connect_within(role, address, baud, seconds);
        self.tap(role, inner.await)
    }

    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String> {
        let moved = self.inner.move_fibre(role, port).await;
        let event =
            (moved.clone()).map_or_else(Event::FibreNotMoved, |()| Event::FibreMoved(port + 1));
        self.pen.note(Some(role), event);
        moved
    }

    fn password(&self, variable: &str) -> Option<String> {
        self.inner.password(variable)
    }
}

struct TappedWire {
    inner: Box<dyn Wire>,
    role: Role,
    pen: Pen,
}

impl TappedWire {
    fn note_not_sent(&self, error: &WireError) {
        self.pen
            .note(Some(self.role), Event::NotSent(error.clone()));
    }
}

#[async_trait]
impl Wire for TappedWire {
    fn allow(&mut self, seconds: f64) {
        self.inner.allow(seconds);
    }

    async fn send(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        self.pen.note(Some(self.role), Event::Sent(latin1(bytes)));
        let sent = self.inner.send(bytes).await;
        sent.inspect_err(|error| self.note_not_sent(error))
    }

    async fn send_secret(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        self.pen.note(Some(self.role), Event::Sent(MASK.to_owned()));
        let sent = self.inner.send_secret(bytes).await;
        sent.inspect_err(|error| self.note_not_sent(error))
    }

    async fn receive(&mut self) -> Result<Vec<u8>, WireError> {
        let bytes = self.inner.receive().await;
        let bytes = self.pen.note_failure(self.role, bytes)?;
        self.pen
            .note(Some(self.role), Event::Received(latin1(&bytes)));
        Ok(bytes)
    }
}
