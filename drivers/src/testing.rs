//! What the crate's tests share: above all an instrument that follows a script, byte for byte.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use proptest::test_runner::{Config, RngSeed};
use synfab_model::chip::{Chip, Heater, Part};
use synfab_model::units::{Dbm, Gigahertz};

use crate::clock::{Clock, TimeSource};
use crate::device::{AWGS, Kind};
use crate::link::{Framing, Link};
use crate::models;
use crate::roles::Driver;
use crate::setup::{Instrument, Instruments, Limits, Role, Setup, Timing, Wiring};
use crate::waveform::AwgRange;
use crate::wire::{Lab, Wire, WireError};

pub fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

pub fn instrument(model: &str) -> Instrument {
    Instrument::new(model, "bench.invalid:1")
}

/// Heaters on DAC channels 1, 2 and 9, which takes two modules.
pub fn setup() -> Setup {
    let heater = |ring| Heater {
        part: Part::Ring(ring),
        limit_mw: 90.0,
        least_ohm: 450.0,
        driven: true,
        by_current: None,
    };
    Setup {
        chip: Chip {
            fabric: None,
            rings: Vec::new(),
            heaters: (0..3).map(heater).collect(),
        },
        instruments: Instruments::default(),
        wiring: Wiring {
            ring_heaters: vec![1, 2, 9],
            ..Wiring::default()
        },
        limits: Limits {
            heater_mw: 90.0,
            heater_least_ohm: 450.0,
            heater_most_ohm: None,
            heaters_total_mw: 200.0,
            heater_step_mw: 30.0,
            heater_slew_mw_per_s: 500.0,
            rf_peak_v: 0.45,
            laser_dbm: 10.0,
        },
        timing: Timing::default(),
        laser_power: Dbm(6.0),
        awg_channels: vec![1],
        first_channel: Gigahertz(193_400.0),
    }
}

pub fn awg_range(model: &str) -> AwgRange {
    let awg = models::build(AWGS, &instrument(model), &setup());
    awg.unwrap().range()
}

/// The exchanges that are still to come. Each message must be one write.
#[derive(Clone)]
pub struct Script {
    line_end: &'static str,
    exchanges: Arc<Mutex<VecDeque<[Vec<u8>; 2]>>>,
}

impl Script {
    pub fn new(line_end: &'static str) -> Self {
        let exchanges = Arc::default();
        Self {
            line_end,
            exchanges,
        }
    }

    /// One exchange to a line: `command`, or `command -> reply | reply`, less their line ends.
    pub fn lines(&self, lines: &str) -> &Self {
        let ended = |line: &str| format!("{line}{}", self.line_end);
        for line in lines.lines().map(str::trim).filter(|line| !line.is_empty()) {
            match line.split_once(" -> ") {
                Some((sent, replies)) => self.bytes(
                    ended(sent),
                    String::from_iter(replies.split(" | ").map(ended)),
                ),
                None => self.bytes(ended(line), ""),
            };
        }
        self
    }

    /// As [`Self::lines`], where `ok` is a look at an empty error queue.
    pub fn scpi(&self, lines: &str) -> &Self {
        for line in lines.lines() {
            self.lines(match line.trim() {
                "ok" => ":SYST:ERR? -> +0,\"No error\"",
                other => other,
            });
        }
        self
    }

    pub fn bytes(&self, sent: impl AsRef<[u8]>, reply: impl AsRef<[u8]>) -> &Self {
        let exchange = [sent.as_ref().to_vec(), reply.as_ref().to_vec()];
        self.exchanges.lock().unwrap().push_back(exchange);
        self
    }

    #[track_caller]
    pub fn is_over(&self) {
        let next = self.exchanges.lock().unwrap().pop_front();
        assert_eq!(next.map(|[sent, _]| sent.escape_ascii().to_string()), None);
    }

    pub async fn link(&self, instrument: Instrument, framing: Framing) -> Link {
        let (lab, clock) = (Arc::new(self.clone()), Clock::new(self.clone()));
        let mut link = Link::new(lab, clock, Role::Awg, instrument, framing);
        link.open().await.unwrap();
        link
    }

    /// A driver, and its link to this script.
    pub async fn drive<D: Driver + ?Sized>(
        &self,
        kind: Kind<D>,
        instrument: Instrument,
        setup: &Setup,
    ) -> (Box<D>, Link) {
        let driver = models::build(kind, &instrument, setup).unwrap();
        let link = self.link(instrument, driver.framing()).await;
        (driver, link)
    }
}

#[async_trait]
impl TimeSource for Script {
    fn now_s(&self) -> f64 {
        0.0
    }

    async fn sleep(&self, _: f64) {}
}

#[async_trait]
impl Lab for Script {
    async fn connect(&self, _: Role, _: &str, _: u32) -> Result<Box<dyn Wire>, WireError> {
        Ok(Box::new(Scripted(self.clone(), VecDeque::new())))
    }

    async fn move_fibre(&self, _: Role, _: usize) -> Result<(), String> {
        Err("nobody is there".to_owned())
    }
}

struct Scripted(Script, VecDeque<u8>);

#[async_trait]
impl Wire for Scripted {
    fn allow(&mut self, _: f64) {}

    async fn send(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        let next = self.0.exchanges.lock().unwrap().pop_front();
        let [sent, reply] = next.unwrap_or_default();
        let show = |bytes: &[u8]| bytes.escape_ascii().to_string();
        assert_eq!(show(bytes), show(&sent));
        self.1.extend(reply);
        Ok(())
    }

    /// One byte at a time, which is the worst way to split a reply.
    async fn receive(&mut self) -> Result<Vec<u8>, WireError> {
        let byte = self.1.pop_front().ok_or(WireError::TimedOut)?;
        Ok(vec![byte])
    }
}

/// `data` as a definite-length block.
pub fn block(data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let data = Vec::from_iter(data);
    let count = data.len().to_string();
    [format!("#{}{count}", count.len()).into_bytes(), data].concat()
}
