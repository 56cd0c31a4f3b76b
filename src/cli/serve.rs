//! `synfab serve`: the daemon.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use synfab_calibrations::Step;

use super::bench_args::BenchArgs;
use super::output::Output;
use super::remote::token;
use super::values::number_in;
use crate::daemon::{Access, Addresses, Daemon, Options, Policy};
use crate::failure::{Failure, Outcome};
use crate::operation::require_instruments;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Where to serve HTTP and the page; port 0 picks a free one
    #[arg(long, value_name = "ADDR", value_parser = address, default_value = "127.0.0.1:8750")]
    listen: SocketAddr,
    /// Also serve SCPI here, usually 127.0.0.1:5025
    #[arg(long, value_name = "ADDR", value_parser = address)]
    scpi: Option<SocketAddr>,
    /// Start with everything off and calibrate nothing, for `set`, `read` and `sweep`
    #[arg(long)]
    by_hand: bool,
    /// Holds the token that every client must give; needed beyond loopback [default: $SYNFAB_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    token_file: Option<PathBuf>,
    /// A name by which clients reach this machine or its proxy; may be repeated
    #[arg(long, value_name = "NAME", value_parser = host_name, help_heading = "Access")]
    allow_host: Vec<String>,
    /// Seconds of bench time from one drift check to the next
    #[arg(long, value_name = "S", value_parser = number_in(10.0, 1e7), default_value_t = Policy::CHECK_EVERY_S, allow_negative_numbers = true, help_heading = "Drift")]
    check_every_s: f64,
    /// Only report drift: correct no ring and redo no calibration
    #[arg(long, help_heading = "Drift")]
    no_tracking: bool,
    /// Redo a calibration that fails its check even if that interrupts live connections
    #[arg(long, conflicts_with = "no_tracking", help_heading = "Drift")]
    repair_live: bool,
    /// Simulated seconds that pass in a real one while the bench is idle [default: 1]
    #[arg(long, value_name = "N", value_parser = number_in(1.0, 1e6), requires = "sim", allow_negative_numbers = true, help_heading = "Drift")]
    sim_speed: Option<f64>,
    #[command(flatten)]
    bench: BenchArgs,
}

/// No name is looked up, so what is loopback is plain to see.
fn address(text: &str) -> Result<SocketAddr, String> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse().ok();
    let local = port.map(|port| SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), port));
    (local.or(text.parse().ok()))
        .ok_or_else(|| "give a port, or an IP address and a port such as 127.0.0.1:8750".to_owned())
}

fn host_name(text: &str) -> Result<String, String> {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    match !text.is_empty() && text.chars().all(plain) {
        true => Ok(text.to_owned()),
        false => {
            Err("give only the name, such as bench.example.org, without scheme or port".to_owned())
        }
    }
}

pub fn run(args: Args, output: Output) -> Outcome {
    let token = token(args.token_file.as_deref())?;
    let mut addresses = args.scpi.into_iter().chain([args.listen]);
    let open = addresses.find(|address| !address.ip().is_loopback());
    // A name means that a proxy brings other machines to the loopback port.
    let open = (open.map(|address| address.to_string())).or(args.allow_host.first().cloned());
    if let (Some(place), None) = (open, &token) {
        return Err(Failure::bad_input(format!(
            "other machines could drive the bench at {place}, so a token is needed: put one in a \
             file (`openssl rand -hex 24 > token`) and name it with --token-file"
        )));
    }
    let target = args.bench.target()?;
    if target.replay.is_some() {
        return Err(Failure::bad_input(
            "a daemon cannot be replayed: a wire log does not hold its clients",
        ));
    }
    if !args.by_hand {
        require_instruments(
            &target.profile,
            Step::Smatrix,
            "the daemon, without --by-hand,",
        )?;
    }
    if let Some(role) = target.profile.setup().manual_switch() {
        return Err(Failure::bad_input(format!(
            "the daemon checks by light with nobody at the bench, so `{role}` cannot be `manual` or missing"
        )));
    }
    let options = Options {
        http: args.listen,
        scpi: args.scpi,
        access: Access {
            token,
            hosts: args.allow_host,
        },
        policy: Policy {
            check_every_s: args.check_every_s,
            tracking: !args.no_tracking,
            repair_live: args.repair_live,
            by_hand: args.by_hand,
        },
        sim_speed: args.sim_speed.unwrap_or(1.0),
    };
    let daemon = Daemon::open(target, options)?;
    daemon.quit_on_signal();
    output.print(&daemon.addresses, summary)?;
    daemon.run()
}

fn summary(addresses: &Addresses) -> String {
    let scpi = (addresses.scpi).map_or(String::new(), |address| format!(" and SCPI at {address}"));
    format!(
        "Serving {}{scpi}. Ctrl-C switches the bench off and ends.",
        addresses.http
    )
}
