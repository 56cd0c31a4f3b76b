//! synfab runs a synthetic-frequency photonic switch on a lab bench, or on a simulated one.
//!
//! Its interface is the command line, the files and the daemon's routes. The library holds the
//! program and offers only its entry point.

mod bench;
mod cli;
mod daemon;
mod export;
mod failure;
mod formats;
mod hands;
mod history;
mod measure;
mod operation;
mod plot;
mod profile;
mod report;
mod results;
mod schema;
mod session;
mod store;
mod study;
mod text;
mod verdict;

use synfab_routing::{design, router, traffic};

/// Runs the command that the process's arguments name.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
