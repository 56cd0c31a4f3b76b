//! What the port remembers of one client.

use std::collections::VecDeque;
use std::sync::Arc;

use scpi::error::{Error, ErrorCode};
use tokio::runtime::Handle;

use crate::daemon::access::Access;
use crate::daemon::refusal::{Kind, Refusal};
use crate::daemon::service::Service;

const MOST_ERRORS: usize = 32;
/// SCPI's limit on an error's text.
const MOST_ERROR_CHARS: usize = 255;

pub struct Client {
    pub service: Arc<Service>,
    pub access: Arc<Access>,
    pub runtime: Handle,
    pub admitted: bool,
    pub errors: VecDeque<(i16, String)>,
    /// The reason that goes with the error that is on its way up.
    detail: Option<String>,
    pub event_status: u8,
    /// What this client began, which `*OPC?` waits for.
    pub connections: Vec<u64>,
    pub jobs: Vec<u64>,
}

impl Client {
    pub fn new(service: Arc<Service>, access: Arc<Access>) -> Self {
        Self {
            admitted: access.token.is_none(),
            service,
            access,
            runtime: Handle::current(),
            errors: VecDeque::new(),
            detail: None,
            event_status: 0,
            connections: Vec::new(),
            jobs: Vec::new(),
        }
    }

    /// Whether the error that is on its way up is a refusal, and not a mistake in the syntax.
    pub fn has_reason(&self) -> bool {
        self.detail.is_some()
    }

    pub fn error_of(&mut self, refusal: Refusal) -> Error {
        self.detail = Some(refusal.reason);
        Error::new(match refusal.error {
            Kind::BadRequest | Kind::NotFound => ErrorCode::DataOutOfRange,
            Kind::Conflict => ErrorCode::SettingsConflict,
            Kind::Unauthorized => ErrorCode::CommandProtected,
            Kind::Failed => ErrorCode::HardwareError,
            _ => ErrorCode::ExecutionError,
        })
    }
}

/// `text` as an SCPI string: one line of ASCII, in quotes.
pub fn quoted(text: &str) -> String {
    let plain = text.chars().map(|c| match c {
        '"' => '\'',
        ' '..='~' => c,
        _ if c.is_whitespace() => ' ',
        _ => '?',
    });
    format!("\"{}\"", String::from_iter(plain.take(MOST_ERROR_CHARS)))
}

impl scpi::Device for Client {
    fn handle_error(&mut self, mut error: Error) {
        self.event_status |= error.esr_mask();
        let mut detail = self.detail.take();
        if self.errors.len() == MOST_ERRORS {
            self.errors.pop_back();
            (error, detail) = (ErrorCode::QueueOverflow.into(), None);
        }
        let message = String::from_utf8_lossy(error.get_message());
        let detail = detail.map_or(String::new(), |detail| format!(";{detail}"));
        self.errors
            .push_back((error.get_code(), format!("{message}{detail}")));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reason_stays_one_string() {
        assert_eq!(quoted("a \"b\"\nκ"), "\"a 'b' ?\"");
        assert_eq!(quoted(&"x".repeat(999)).len(), MOST_ERROR_CHARS + 2);
    }
}
