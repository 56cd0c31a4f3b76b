//! Real instruments: on sockets, on serial ports and behind VISA.

use std::io::ErrorKind;
use std::time::Duration;

use async_trait::async_trait;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_serial::SerialPortBuilderExt;

use super::{CHUNK_BYTES, CONNECT_WITHIN_S, Lab, Wire, WireError, visa};
use crate::address::Address;
use crate::setup::Role;

pub struct Hardware {
    /// Asks the operator to move a manual switch's fibre to the chip's port, which counts from 0,
    /// and blocks until they have.
    pub ask_operator: fn(Role, usize) -> Result<(), String>,
}

#[async_trait]
impl Lab for Hardware {
    async fn connect(
        &self,
        role: Role,
        address: &str,
        baud: u32,
    ) -> Result<Box<dyn Wire>, WireError> {
        (self.connect_within(role, address, baud, CONNECT_WITHIN_S)).await
    }

    async fn connect_within(
        &self,
        _: Role,
        address: &str,
        baud: u32,
        seconds: f64,
    ) -> Result<Box<dyn Wire>, WireError> {
        let within = Duration::from_secs_f64(seconds);
        match address.parse().map_err(WireError::Unreachable)? {
            Address::Socket { host, port } => Ok(Stream::boxed(socket(&host, port, within).await?)),
            Address::Serial(path) => match serial_port(&path, baud).open_native_async() {
                Ok(port) => Ok(Stream::boxed(port)),
                Err(error) => Err(serial_error(&path, &error)),
            },
            Address::Visa(resource) => visa::open(resource, baud, within).await,
        }
    }

    async fn move_fibre(&self, role: Role, port: usize) -> Result<(), String> {
        let (ask, (answer, answered)) = (self.ask_operator, tokio::sync::oneshot::channel());
        // Not the runtime's own pool, which would wait for an answer before the program could end.
        std::thread::spawn(move || answer.send(ask(role, port)));
        answered.await.map_err(|cause| cause.to_string())?
    }

    fn password(&self, variable: &str) -> Option<String> {
        std::env::var(variable).ok()
    }
}

/// Windows leaves DTR off, and an Arduino's USB port, such as an XPOW's, is then silent.
pub fn serial_port(path: &str, baud: u32) -> tokio_serial::SerialPortBuilder {
    tokio_serial::new(path, baud).dtr_on_open(true)
}

pub async fn socket(host: &str, port: u16, within: Duration) -> Result<TcpStream, WireError> {
    let unreachable = |cause: std::io::Error| WireError::Unreachable(cause.to_string());
    let connected = timeout(within, TcpStream::connect((host, port))).await;
    let stream = connected.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()));
    let stream = stream.map_err(unreachable)?;
    // Some instruments choke on commands that share a segment.
    stream.set_nodelay(true).map_err(unreachable)?;
    Ok(stream)
}

fn serial_error(path: &str, error: &tokio_serial::Error) -> WireError {
    use tokio_serial::ErrorKind::{Io, NoDevice};
    match error.kind {
        NoDevice if std::path::Path::new(path).exists() => WireError::InUse,
        Io(ErrorKind::PermissionDenied) => WireError::Unreachable(
            "permission denied; on Linux, serial ports belong to the group `dialout`".to_owned(),
        ),
        _ => WireError::Unreachable(error.to_string()),
    }
}

struct Stream<S> {
    stream: S,
    deadline: Instant,
}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream<S> {
    fn boxed(stream: S) -> Box<dyn Wire> {
        let deadline = Instant::now();
        Box::new(Self { stream, deadline })
    }
}

#[async_trait]
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Wire for Stream<S> {
    fn allow(&mut self, seconds: f64) {
        self.deadline = Instant::now() + Duration::from_secs_f64(seconds);
    }

    async fn send(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        match timeout_at(self.deadline, self.stream.write_all(bytes)).await {
            Ok(written) => written.map_err(|_| WireError::Closed),
            Err(_) => Err(WireError::TimedOut),
        }
    }

    async fn receive(&mut self) -> Result<Vec<u8>, WireError> {
        let mut bytes = Vec::with_capacity(CHUNK_BYTES);
        let deadline = self.deadline;
        let expiry = async {
            // A timer costs a millisecond even when due. One turn lets the reactor look.
            match deadline <= Instant::now() {
                true => yield_now().await,
                false => sleep_until(deadline).await,
            }
        };
        let read = tokio::select! {
            biased;
            read = self.stream.read_buf(&mut bytes) => read,
            () = expiry => return Err(WireError::TimedOut),
        };
        match read {
            Ok(1..) => Ok(bytes),
            _ => Err(WireError::Closed),
        }
    }
}
