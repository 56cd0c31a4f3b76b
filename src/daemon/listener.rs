//! The sockets that clients reach.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::failure::{Failure, Outcome};

pub fn listen(address: SocketAddr) -> Outcome<(TcpListener, SocketAddr)> {
    let open = || -> std::io::Result<_> {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        // A restart must not wait for old connections to time out. On Windows this option would
        // share the port.
        socket.set_reuseaddr(cfg!(unix))?;
        socket.set_keepalive(true)?;
        socket.bind(address)?;
        Ok((socket.local_addr()?, socket.listen(1024)?))
    };
    let (address, listener) =
        open().map_err(|cause| Failure::refused(format!("cannot listen on {address}: {cause}")))?;
    Ok((listener, address))
}

pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                // Without it a reply is merely later.
                let _ = stream.set_nodelay(true);
                return (stream, peer);
            }
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept a client");
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
        }
    }
}
