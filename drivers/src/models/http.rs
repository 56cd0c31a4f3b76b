//! The least HTTP that an instrument needs, over a [`Link`] so that it is logged like the rest.

use crate::address::Address;
use crate::error::{Fault, Reply};
use crate::link::Link;

pub struct Response<'a> {
    status: u16,
    /// What has come of the body so far, and its stated length.
    body: &'a [u8],
    length: Option<usize>,
}

/// `Ok(None)` until the head is whole.
pub fn parse(bytes: &[u8]) -> Result<Option<Response<'_>>, httparse::Error> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(start) = head.parse(bytes)? else {
        return Ok(None);
    };
    let length = (head.headers.iter())
        .find(|header| header.name.eq_ignore_ascii_case("content-length"))
        .and_then(|header| str::from_utf8(header.value).ok()?.trim().parse().ok());
    Ok(Some(Response {
        status: head.code.unwrap_or(0),
        body: &bytes[start..],
        length,
    }))
}

fn complete(bytes: &[u8]) -> bool {
    match parse(bytes) {
        Ok(Some(response)) => response.length.is_some_and(|n| response.body.len() >= n),
        Ok(None) => false,
        Err(_) => true,
    }
}

/// The body at `path` within `seconds`, on a connection of its own. HTTP/1.0 rules out a chunked
/// reply.
pub async fn get(link: &mut Link, path: &str, seconds: f64) -> Reply<Vec<u8>> {
    let host = match link.instrument().address.parse() {
        Ok(Address::Socket { host, port }) if host.contains(':') => format!("[{host}]:{port}"),
        Ok(Address::Socket { host, port }) => format!("{host}:{port}"),
        _ => return Err(Fault::Unsuitable("its address must be host:port".into())),
    };
    if link.has_spoken() {
        link.open().await?;
    }
    let request = format!("GET {path} HTTP/1.0\r\nHost: {host}\r\n");
    link.write_within(&request, seconds).await?;
    let bytes = link.bytes_until(complete).await?;
    match parse(&bytes) {
        Ok(Some(Response {
            status: 200,
            body,
            length,
        })) if length.is_none_or(|length| length == body.len()) => Ok(body.to_vec()),
        _ => Err(link.garbled(&bytes)),
    }
}
