//! Writes each reading to the store as it arrives, and tells whoever watches.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use synfab_calibrations::{Notebook, Reading, Setting};
use synfab_model::spectrum::Spectrum;

use crate::store::{RunId, Store};

pub trait Progress: Send + Sync {
    /// A step begins, and any before it has ended.
    fn step(&self, name: &str);
    /// `expected` is an estimate, and never under `taken`.
    fn readings(&self, taken: usize, expected: usize);
    fn end(&self);
    /// What the instruments were set to for the last reading.
    fn setting(&self, _: &Setting) {}
}

#[derive(Clone)]
pub struct Journal {
    store: Store,
    progress: Arc<dyn Progress>,
    page: Arc<Mutex<Page>>,
}

#[derive(Default)]
struct Page {
    run: RunId,
    step: String,
    taken: usize,
    expected: usize,
}

impl Journal {
    pub fn new(store: Store, progress: Arc<dyn Progress>) -> Self {
        Self {
            store,
            progress,
            page: Arc::default(),
        }
    }

    fn page(&self) -> MutexGuard<'_, Page> {
        self.page.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self, run: RunId) {
        self.page().run = run;
    }

    pub fn run(&self) -> RunId {
        self.page().run
    }

    pub fn step(&self, name: &str) {
        let mut page = self.page();
        (page.step, page.taken, page.expected) = (name.to_owned(), 0, 0);
        self.progress.step(name);
    }

    pub fn end(&self) {
        self.progress.end();
    }
}

impl Notebook for Journal {
    fn record(&mut self, reading: &Reading, trace: Option<&Spectrum>) -> Result<(), String> {
        let mut page = self.page();
        let recorded = self.store.record(page.run, &page.step, reading, trace);
        recorded.map_err(|failure| failure.to_string())?;
        page.taken += 1;
        self.progress.setting(&reading.setting);
        tracing::trace!(
            run = page.run,
            step = page.step,
            taken = page.taken,
            "recorded a reading"
        );
        self.progress
            .readings(page.taken, page.expected.max(page.taken));
        Ok(())
    }

    fn expect(&mut self, readings: usize) {
        let mut page = self.page();
        page.expected = page.taken + readings;
        self.progress.readings(page.taken, page.expected);
    }
}
