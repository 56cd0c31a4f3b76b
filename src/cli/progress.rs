//! Shows how far a bench command has come.

use std::io::Write;
use std::sync::{Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};

use crate::session::Progress;

/// One bar for each step at a terminal, and elsewhere one line.
pub struct Bars {
    bar: Mutex<Option<ProgressBar>>,
    plain: bool,
}

impl Bars {
    pub fn new(plain: bool) -> Self {
        Self {
            bar: Mutex::default(),
            plain,
        }
    }

    fn replace(&self, next: Option<ProgressBar>) {
        let mut bar = self.bar.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(last) = std::mem::replace(&mut *bar, next) {
            last.set_style(style("{prefix:>10}  {pos} readings in {elapsed}"));
            match last.position() {
                0 => last.finish_and_clear(),
                _ => last.abandon(),
            }
        }
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

impl Progress for Bars {
    fn step(&self, name: &str) {
        self.replace(None);
        let bar = ProgressBar::no_length().with_prefix(name.to_owned());
        if self.plain || bar.is_hidden() {
            // With standard error closed nobody is watching.
            let _ = writeln!(std::io::stderr(), "{name}...");
        } else {
            bar.set_style(style(
                "{prefix:>10}  {bar:32} {pos}/{len} readings, {eta} left",
            ));
            self.replace(Some(bar));
        }
    }

    fn readings(&self, taken: usize, expected: usize) {
        if let Some(bar) = &*self.bar.lock().unwrap_or_else(PoisonError::into_inner) {
            bar.set_length(expected as u64);
            bar.set_position(taken as u64);
        }
    }

    fn end(&self) {
        self.replace(None);
    }
}
