//! Logs, on standard error.

use std::io::IsTerminal;

use tracing::Level;

#[derive(Debug, clap::Args)]
#[group(id = "logging")]
pub struct Args {
    /// Log more; repeat for more still
    #[arg(short, long, global = true, action = clap::ArgAction::Count, help_heading = "Output")]
    verbose: u8,
    /// Write each log record as a line of JSON
    #[arg(long, global = true, help_heading = "Output")]
    log_json: bool,
}

impl Args {
    /// A daemon logs what it does, with the time; a command logs only warnings.
    pub fn start(&self, daemon: bool) {
        let level = match self.verbose.saturating_add(u8::from(daemon)) {
            0 => Level::WARN,
            1 => Level::INFO,
            2 => Level::DEBUG,
            _ => Level::TRACE,
        };
        let logs = tracing_subscriber::fmt()
            .with_max_level(level)
            .with_target(false)
            .with_ansi(std::io::stderr().is_terminal())
            .log_internal_errors(false)
            .with_writer(std::io::stderr);
        if self.log_json {
            logs.json().init();
        } else if daemon {
            logs.init();
        } else {
            logs.without_time().init();
        }
    }
}
