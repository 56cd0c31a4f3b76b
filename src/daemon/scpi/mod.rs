//! The SCPI port. Each client has a thread and an error queue of its own.

mod commands;

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use scpi::error::{Error, ErrorCode};
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::access::Access;
use super::hub::Hub;
use super::refusal::{Kind, Refusal};

const MOST_CLIENTS: usize = 64;
const MOST_LINE_BYTES: usize = 4096;
const MOST_ERRORS: usize = 32;
/// SCPI's limit on an error's text.
const MOST_ERROR_CHARS: usize = 255;
/// For giving the token, and for taking a reply.
const PATIENCE: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, hub: Arc<Hub>, access: Arc<Access>) {
    let places = Arc::new(Semaphore::new(MOST_CLIENTS));
    loop {
        let (stream, peer) = super::accept(&listener).await;
        let Ok(place) = places.clone().try_acquire_owned() else {
            tracing::warn!(%peer, "refused an SCPI client: there are already {MOST_CLIENTS}");
            continue;
        };
        let client = Client::new(hub.clone(), access.clone());
        let talk = move || {
            if let Err(cause) = stream.into_std().and_then(|stream| client.talk(&stream)) {
                tracing::warn!(%peer, %cause, "dropped an SCPI client");
            }
            drop(place);
        };
        if let Err(cause) = std::thread::Builder::new().name("scpi".into()).spawn(talk) {
            tracing::warn!(%peer, %cause, "cannot serve an SCPI client");
        }
    }
}

struct Client {
    hub: Arc<Hub>,
    access: Arc<Access>,
    runtime: Handle,
    admitted: bool,
    errors: VecDeque<(i16, String)>,
    /// The reason that goes with the error that is on its way up.
    detail: Option<String>,
    event_status: u8,
    /// What this client began, which `*OPC?` waits for.
    links: Vec<u64>,
    jobs: Vec<u64>,
}

/// A web page can make a browser send a request here, with commands in its body. Each starts
/// with a request line, or over TLS with bytes that are no text.
fn is_foreign(line: &[u8]) -> bool {
    let line = line.trim_ascii().to_ascii_uppercase();
    let last_word = line.rsplit(|&byte| byte == b' ').next().unwrap_or_default();
    last_word.starts_with(b"HTTP/")
        || line.starts_with(b"HOST:")
        || line
            .iter()
            .any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
}

impl Client {
    fn new(hub: Arc<Hub>, access: Arc<Access>) -> Self {
        Self {
            admitted: access.token.is_none(),
            hub,
            access,
            runtime: Handle::current(),
            errors: VecDeque::new(),
            detail: None,
            event_status: 0,
            links: Vec::new(),
            jobs: Vec::new(),
        }
    }

    fn talk(mut self, mut stream: &TcpStream) -> std::io::Result<()> {
        let refuse = |cause: &str| Err(std::io::Error::other(cause));
        stream.set_nonblocking(false)?;
        stream.set_write_timeout(Some(PATIENCE))?;
        let closer = (!self.admitted).then(|| stream.try_clone()).transpose()?;
        // A deadline, not a time-out, which a byte now and then would put off.
        let mut deadline = closer.map(|closer| {
            tokio_util::task::AbortOnDropHandle::new(self.runtime.spawn(async move {
                tokio::time::sleep(PATIENCE).await;
                closer.shutdown(std::net::Shutdown::Both)
            }))
        });
        let (mut reader, mut line) = (BufReader::new(stream), Vec::new());
        loop {
            line.clear();
            (reader.by_ref().take(MOST_LINE_BYTES as u64)).read_until(b'\n', &mut line)?;
            match line.last() {
                Some(b'\n') if is_foreign(&line) => return refuse("it does not speak SCPI"),
                Some(b'\n') => {}
                // To read on would let a long address hide a request line.
                _ if line.len() == MOST_LINE_BYTES => return refuse("its line is too long"),
                // Half a command may be another command.
                _ => return Ok(()),
            }
            self.hub.metrics.scpi_lines.inc();
            stream.write_all(&self.run(&line))?;
            deadline.take_if(|_| self.admitted);
        }
    }

    /// The reply to a line, with its newline; empty if it holds no query that was answered.
    fn run(&mut self, line: &[u8]) -> Vec<u8> {
        // The parser takes neither leading space nor a last semicolon.
        let line = line.trim_ascii();
        let line = line.strip_suffix(b";").unwrap_or(line);
        let mut reply = Vec::new();
        // An error goes to `handle_error`.
        let _ = commands::TREE.run(line, self, &mut scpi::Context::new(), &mut reply);
        while reply.last().is_some_and(|byte| b";\n".contains(byte)) {
            reply.pop();
        }
        reply.extend((!reply.is_empty()).then_some(b'\n'));
        reply
    }

    fn error_of(&mut self, refusal: Refusal) -> Error {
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
fn quoted(text: &str) -> String {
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
    fn a_browser_is_told_from_an_instrument_driver() {
        for line in [
            "POST / HTTP/1.1\r\n",
            "GET /;*IDN? HTTP/1.0\n",
            "Host: x\r\n",
            "\x16\x03\x01\n",
        ] {
            assert!(is_foreign(line.as_bytes()), "{line}");
        }
        for line in ["*IDN?\r\n", "conn:add\t1,2,3\n", "\n"] {
            assert!(!is_foreign(line.as_bytes()), "{line}");
        }
    }

    #[test]
    fn a_reason_stays_one_string() {
        assert_eq!(quoted("a \"b\"\nκ"), "\"a 'b' ?\"");
        assert_eq!(quoted(&"x".repeat(999)).len(), MOST_ERROR_CHARS + 2);
    }
}
