//! Who may drive the bench.

use std::net::IpAddr;

use subtle::ConstantTimeEq;

const TOKEN_LENGTHS: std::ops::RangeInclusive<usize> = 16..=256;

/// A shared secret. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    /// Its characters need no quoting in a header, an SCPI string or a shell.
    pub fn new(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let plain = |c: char| c.is_ascii_alphanumeric() || "-._~+/=".contains(c);
        match TOKEN_LENGTHS.contains(&text.len()) && text.chars().all(plain) {
            true => Ok(Self(text.to_owned())),
            false => Err(format!(
                "a token is {} to {} letters, digits and `-._~+/=`; `openssl rand -hex 24` makes one",
                TOKEN_LENGTHS.start(),
                TOKEN_LENGTHS.end()
            )),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }
}

pub struct Access {
    pub token: Option<Token>,
    /// The names by which clients may reach the daemon, besides `localhost` and any IP address.
    pub hosts: Vec<String>,
}

impl Access {
    /// Another site can point its own name at this machine, but cannot own an address or
    /// `localhost`.
    pub fn knows_host(&self, host: &str) -> bool {
        let address = host
            .trim_start_matches('[')
            .trim_end_matches(']')
            .parse::<IpAddr>();
        let mut names = self.hosts.iter().map(String::as_str).chain(["localhost"]);
        // Without a token only this machine is served, and it uses a loopback address.
        address.is_ok_and(|address| address.is_loopback() || self.token.is_some())
            || names.any(|name| name.eq_ignore_ascii_case(host))
    }
}
