//! The forms of an instrument's address.

use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    Socket {
        host: String,
        port: u16,
    },
    Serial(String),
    /// GPIB, USB, VXI-11 or HiSLIP, which need a VISA library.
    Visa(String),
}

impl Address {
    /// Whether it is a serial port, native or behind VISA.
    pub(crate) fn is_serial(&self) -> bool {
        match self {
            Self::Socket { .. } => false,
            Self::Serial(_) => true,
            Self::Visa(resource) => resource.to_uppercase().starts_with("ASRL"),
        }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = if text.len() > 255 || text.chars().any(char::is_control) {
            None
        } else if is_serial(text) {
            Some(Self::Serial(text.to_owned()))
        } else if text.contains("::") && !text.starts_with('[') {
            resource(text)
        } else {
            text.rsplit_once(':')
                .and_then(|(host, port)| socket(host, port))
        };
        parsed.ok_or_else(|| {
            format!(
                "`{}` is not host:port, a serial device such as /dev/ttyUSB0 or COM3, or a VISA \
                 resource such as GPIB0::1::INSTR",
                text.escape_debug()
            )
        })
    }
}

fn is_serial(text: &str) -> bool {
    let numbered = |number: &str| number.parse::<u16>().is_ok();
    text.starts_with('/')
        || text
            .to_uppercase()
            .strip_prefix("COM")
            .is_some_and(numbered)
}

fn socket(host: &str, port: &str) -> Option<Address> {
    let host = match host.strip_prefix('[') {
        Some(inner) => {
            let ip: std::net::Ipv6Addr = inner.strip_suffix(']')?.parse().ok()?;
            ip.to_string()
        }
        None => {
            let plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
            (!host.is_empty() && host.chars().all(plain)).then(|| host.to_lowercase())?
        }
    };
    let port = port.parse().ok().filter(|&port| port != 0)?;
    Some(Address::Socket { host, port })
}

/// Raw sockets and serial ports stay native, however they are spelt.
fn resource(text: &str) -> Option<Address> {
    let (interface, rest) = text.split_once("::")?;
    let (middle, class) = rest.rsplit_once("::").unwrap_or(("", rest));
    let is = |kind: &str| {
        let start = interface.get(..kind.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(kind))
    };
    if is("TCPIP") && class.eq_ignore_ascii_case("SOCKET") {
        let (host, port) = middle.rsplit_once("::")?;
        socket(host, port)
    } else if is("ASRL") {
        let port = &interface["ASRL".len()..];
        match port.parse::<u16>() {
            Ok(number) if cfg!(windows) => Some(Address::Serial(format!("COM{number}"))),
            // Only the VISA library knows which device it gave this number.
            Ok(_) => Some(Address::Visa(text.to_owned())),
            Err(_) => is_serial(port).then(|| Address::Serial(port.to_owned())),
        }
    } else {
        let known = ["TCPIP", "GPIB", "USB", "PXI", "VXI"].into_iter().any(is);
        (known && !rest.is_empty() && text.is_ascii()).then(|| Address::Visa(text.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(host: &str, port: u16) -> Address {
        let host = host.to_owned();
        Address::Socket { host, port }
    }

    #[test]
    fn sockets_and_serial_ports_are_native_in_any_spelling() {
        let serial = |path: &str| Address::Serial(path.to_owned());
        for (text, address) in [
            ("AWG.lab:5025", at("awg.lab", 5025)),
            ("[::1]:5025", at("::1", 5025)),
            ("TCPIP0::awg.lab::5025::SOCKET", at("awg.lab", 5025)),
            ("tcpip::[::1]::5025::socket", at("::1", 5025)),
            ("/dev/ttyUSB0", serial("/dev/ttyUSB0")),
            ("COM3", serial("COM3")),
            ("ASRL/dev/ttyUSB0::INSTR", serial("/dev/ttyUSB0")),
        ] {
            assert_eq!(text.parse(), Ok(address));
        }
    }

    #[test]
    fn other_resources_go_to_visa() {
        for text in [
            "GPIB0::1::INSTR",
            "USB0::0x1313::0x8078::P001::INSTR",
            "TCPIP0::awg.lab::inst0::INSTR",
            "TCPIP::awg.lab::hislip0",
        ] {
            assert_eq!(text.parse(), Ok(Address::Visa(text.to_owned())));
        }
    }

    #[test]
    fn mistakes_are_refused() {
        for text in [
            "",
            "awg.lab",
            "awg.lab:0",
            "awg.lab:70000",
            ":5025",
            "http://osa.lab:80",
            "osa\r\nX: y:80",
            "TCPIP0::awg.lab::SOCKET",
            "GPIB0::",
            "é::1",
        ] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
