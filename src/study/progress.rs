//! Progress on standard error: a bar on a terminal, and a line for each step elsewhere.

use std::io::{IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

#[derive(Clone, Debug)]
pub struct Progress {
    label: String,
}

impl Progress {
    pub fn new(label: impl Into<String>) -> Self {
        Self {
            label: label.into(),
        }
    }

    /// Starts a step of `count` parts. The bar clears itself when dropped.
    pub fn step(&self, name: &str, count: usize) -> ProgressBar {
        let message = format!("{}: {}", self.label, name.replace('_', " "));
        if !std::io::stderr().is_terminal() {
            if tracing::enabled!(tracing::Level::INFO) {
                tracing::info!("{message}");
            } else {
                // Progress that cannot be shown is no reason to stop.
                let _ = writeln!(std::io::stderr(), "{message}");
            }
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(count as u64)
            .with_style(style)
            .with_message(message)
            .with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(std::time::Duration::from_millis(200));
        bar
    }
}
