//! The instruments on loopback ports and pseudo-terminals, for other processes.

use std::collections::BTreeMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::bench::SimBench;
use crate::layout::Role;
use crate::link::{LinkError, SimLink};
use crate::twins::Port;

const BUFFER_BYTES: usize = 64 << 10;
const PAUSE: Duration = Duration::from_millis(2);
/// How many pauses a client waits for the death of the one before it to be noticed.
const PATIENCE: usize = 50;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Socket(SocketAddr),
    /// The path of a pseudo-terminal.
    Serial(String),
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Socket(address) => address.fmt(f),
            Self::Serial(path) => path.fmt(f),
        }
    }
}

/// Dropping it stops the instruments.
pub struct Served {
    /// One for each entry of the instruments, in their order.
    pub endpoints: Vec<(Role, Endpoint)>,
    tasks: JoinSet<()>,
}

impl SimBench {
    /// Serves each instrument from the current Tokio runtime.
    pub async fn serve(&self) -> io::Result<Served> {
        let mut served = Served {
            endpoints: Vec::new(),
            tasks: JoinSet::new(),
        };
        let boxes = Vec::from_iter(
            self.room()
                .stations
                .iter()
                .map(|it| (it.places.clone(), it.model.port)),
        );
        let mut endpoints = BTreeMap::new();
        for (station, (places, port)) in boxes.into_iter().enumerate() {
            let endpoint = self.serve_box(station, port, &mut served.tasks).await?;
            endpoints.extend(
                places
                    .iter()
                    .map(|it| ((it.role, it.nth), endpoint.clone())),
            );
        }
        served
            .endpoints
            .extend(endpoints.into_iter().map(|((role, _), at)| (role, at)));
        Ok(served)
    }

    async fn serve_box(
        &self,
        station: usize,
        port: Port,
        tasks: &mut JoinSet<()>,
    ) -> io::Result<Endpoint> {
        // Without pseudo-terminals, a serial instrument stands behind a device server.
        if cfg!(unix) && port == Port::Serial {
            #[cfg(unix)]
            {
                let (path, task) = terminal::open(self.clone(), station)?;
                tasks.spawn(task);
                return Ok(Endpoint::Serial(path));
            }
        }
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let endpoint = Endpoint::Socket(listener.local_addr()?);
        tasks.spawn(listen(self.clone(), station, listener));
        Ok(endpoint)
    }
}

async fn listen(bench: SimBench, station: usize, listener: TcpListener) {
    let mut clients = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(clients.spawn(attend(bench.clone(), station, stream))),
            Err(_) => sleep(PAUSE).await,
        }
        while clients.try_join_next().is_some() {}
    }
}

/// Any error ends this client's connection and nothing else.
async fn attend(bench: SimBench, station: usize, mut stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut link = bench.connect_to(station);
    for _ in 0..PATIENCE {
        if matches!(link, Err(LinkError::InUse)) {
            sleep(PAUSE).await;
            link = bench.connect_to(station);
        }
    }
    let mut link = link.map_err(io::Error::other)?;
    let mut buffer = vec![0; BUFFER_BYTES];
    loop {
        let count = stream.read(&mut buffer).await?;
        if count == 0 {
            return Ok(());
        }
        acknowledge_at_once(&stream);
        relay(&mut link, &buffer[..count], &mut stream).await?;
    }
}

/// A client that leaves Nagle's algorithm on would otherwise lose 40 ms to each silent command.
fn acknowledge_at_once(_stream: &TcpStream) {
    #[cfg(target_os = "linux")]
    let _ = _stream.set_quickack(true);
}

async fn relay(
    link: &mut SimLink,
    received: &[u8],
    client: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    link.send(received).map_err(io::Error::other)?;
    let mut piece = link.receive().map_err(io::Error::other)?;
    while let Some(bytes) = piece {
        client.write_all(&bytes).await?;
        piece = link.receive().map_err(io::Error::other)?;
        // The pieces of a split reply must not be joined again on the way.
        if piece.is_some() && !bytes.ends_with(b"\n") {
            sleep(PAUSE).await;
        }
    }
    Ok(())
}

#[cfg(unix)]
mod terminal {
    use std::os::fd::{AsRawFd, BorrowedFd};

    use tokio::time::timeout;
    use tokio_serial::{SerialPort, SerialStream};

    use super::*;

    /// After this long a half-sent message is dropped, and a dead client's claim with it.
    const SILENCE: Duration = Duration::from_millis(100);
    /// After this long, output that no one reads is dropped.
    const UNREAD: Duration = Duration::from_secs(1);

    /// The path for clients, and the task that answers them.
    pub fn open(bench: SimBench, station: usize) -> io::Result<(String, impl Future<Output = ()>)> {
        // The clients' end is kept open too, or reading would fail while there is no client.
        let (mut ours, mut theirs) = SerialStream::pair()?;
        let path = theirs.name().ok_or(io::ErrorKind::NotFound)?;
        let task = async move {
            let mut buffer = vec![0; BUFFER_BYTES];
            let (mut link, mut claimed) = (None, false);
            loop {
                let Ok(read) = timeout(SILENCE, ours.read(&mut buffer)).await else {
                    link.as_mut().map(SimLink::forget_partial);
                    claimed = claimed && release(&mut theirs).is_err();
                    continue;
                };
                let Ok(count @ 1..) = read else {
                    sleep(SILENCE).await;
                    continue;
                };
                claimed = true;
                // A terminal cannot hang up, so a dropped link loses its message and no more.
                link = link.or_else(|| bench.connect_to(station).ok());
                if let Some(open) = &mut link {
                    let relayed = timeout(UNREAD, relay(open, &buffer[..count], &mut ours)).await;
                    link.take_if(|_| !matches!(relayed, Ok(Ok(()))));
                }
            }
        };
        Ok((path, task))
    }

    /// A real port forgets a killed client's exclusive claim when it closes, but this one never
    /// closes. Fails while a living client holds the port's lock.
    #[allow(unsafe_code)]
    fn release(port: &mut SerialStream) -> io::Result<()> {
        // This also takes a shared lock, which would keep the next client out.
        port.set_exclusive(false)?;
        // SAFETY: `port` owns the descriptor, and outlives this borrow of it.
        let descriptor = unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) };
        std::fs::File::from(descriptor.try_clone_to_owned()?).unlock()
    }
}
