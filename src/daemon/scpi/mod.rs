//! The SCPI port. Each client has a thread and an error queue of its own.

mod client;
mod commands;
mod verb;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::access::Access;
use super::listener::accept;
use super::service::Service;
use client::Client;

const MOST_CLIENTS: usize = 64;
const MOST_LINE_BYTES: usize = 4096;
/// For giving the token, and for taking a reply.
const PATIENCE: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, service: Arc<Service>, access: Arc<Access>) {
    let places = Arc::new(Semaphore::new(MOST_CLIENTS));
    loop {
        let (stream, peer) = accept(&listener).await;
        let Ok(place) = places.clone().try_acquire_owned() else {
            tracing::warn!(%peer, "refused an SCPI client: there are already {MOST_CLIENTS}");
            continue;
        };
        let client = Client::new(service.clone(), access.clone());
        let converse = move || {
            if let Err(cause) = stream.into_std().and_then(|stream| talk(client, &stream)) {
                tracing::warn!(%peer, %cause, "dropped an SCPI client");
            }
            drop(place);
        };
        if let Err(cause) = std::thread::Builder::new()
            .name("scpi".into())
            .spawn(converse)
        {
            tracing::warn!(%peer, %cause, "cannot serve an SCPI client");
        }
    }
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

fn talk(mut client: Client, mut stream: &TcpStream) -> std::io::Result<()> {
    let refuse = |cause: &str| Err(std::io::Error::other(cause));
    stream.set_nonblocking(false)?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let closer = (!client.admitted).then(|| stream.try_clone()).transpose()?;
    // A deadline, not a time-out, which a byte now and then would put off.
    let mut deadline = closer.map(|closer| {
        tokio_util::task::AbortOnDropHandle::new(client.runtime.spawn(async move {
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
        client.service.metrics.scpi_lines.inc();
        stream.write_all(&run(&mut client, &line))?;
        deadline.take_if(|_| client.admitted);
    }
}

/// The reply to a line, with its newline; empty if it holds no query that was answered.
fn run(client: &mut Client, line: &[u8]) -> Vec<u8> {
    // The parser takes neither leading space nor a last semicolon.
    let line = line.trim_ascii();
    let line = line.strip_suffix(b";").unwrap_or(line);
    let mut reply = Vec::new();
    // An error goes to `handle_error`.
    let _ = commands::TREE.run(line, client, &mut scpi::Context::new(), &mut reply);
    while reply.last().is_some_and(|byte| b";\n".contains(byte)) {
        reply.pop();
    }
    reply.extend((!reply.is_empty()).then_some(b'\n'));
    reply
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
}
