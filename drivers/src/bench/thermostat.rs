//! The temperature controller under the chip.

use async_trait::async_trait;
use serde_json::{Value, json};

use super::station::Control;
use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::roles::{Driver, Tec, TecMount, TecOptions, TecState};

const DEFAULT_TOLERANCE_C: f64 = 0.1;
/// It has this many seconds to reach its set point, before any output goes on.
const SETTLING_S: usize = 600;
/// It has arrived once it has stayed this long, and is not just passing through.
const HOLD_S: usize = 5;
/// With outputs on it may leave its tolerance for this long, and by this much, as after a large
/// step of the heaters. No reading is taken meanwhile.
const EXCURSION_S: usize = 60;
const EXCURSION_C: f64 = 0.4;

pub struct Thermostat {
    tec: Box<dyn Tec>,
    set_point_c: f64,
    tolerance_c: f64,
    most_a: Option<f64>,
    /// As last read.
    mount: Option<TecMount>,
    regulating: bool,
    /// Whether outputs may have gone on since it arrived. A fault does not clear this, nor the
    /// two below, so that no retry prolongs an excursion.
    arrived: bool,
    /// Whether it has been found off, or set otherwise, since it last arrived.
    interrupted: bool,
    waited_s: usize,
}

impl Thermostat {
    pub fn new(tec: Box<dyn Tec>, options: TecOptions) -> Self {
        Self {
            tec,
            set_point_c: options.temperature_c,
            tolerance_c: options.tolerance_c.unwrap_or(DEFAULT_TOLERANCE_C),
            most_a: options.current_limit_a,
            mount: None,
            regulating: false,
            arrived: false,
            interrupted: false,
            waited_s: 0,
        }
    }

    /// An alarm is never retried, so bad news takes two looks.
    async fn state(&mut self, link: &mut Link) -> Reply<TecState> {
        match self.tec.state(link).await {
            Err(Fault::Alarm(_)) => self.tec.state(link).await,
            Ok(state) if self.error_c(state) > self.tolerance_c => self.tec.state(link).await,
            other => other,
        }
    }

    /// Less a little, so that a reading on the edge of a band is within it.
    fn error_c(&self, state: TecState) -> f64 {
        (state.temperature_c - self.set_point_c).abs() - 1e-9
    }

    async fn check_mount(&mut self, link: &mut Link) -> Reply<TecMount> {
        let mount = self.tec.mount(link).await?;
        self.mount = Some(mount.clone());
        let ((lowest, highest), limit_a) = (mount.range_c, mount.current_limit_a);
        if !(lowest..=highest).contains(&self.set_point_c) {
            return Err(Fault::Unsuitable(format!(
                "temperature_c is {} °C, beyond its own limits of {lowest} to {highest} °C",
                self.set_point_c
            )));
        }
        match self.most_a {
            Some(most_a) if limit_a > most_a => Err(Fault::Unfit {
                cause: format!(
                    "its current limit is {limit_a} A, above the {most_a} A of current_limit_a"
                ),
                remedy: "Lower the limit at its panel, and check that its sensor and gains are \
                         those of your mount.",
            }),
            _ => Ok(mount),
        }
    }

    /// The fault that ends a wait. The bench is made safe after either kind.
    fn give_up(&mut self, state: TecState) -> Fault {
        let seen = format!(
            "the chip is at {} °C, not within {} of {} °C",
            state.temperature_c, self.tolerance_c, self.set_point_c
        );
        self.waited_s = 0;
        match std::mem::take(&mut self.arrived) && self.interrupted {
            true => Fault::Strayed(format!("it was interrupted, and {seen}")),
            false => Fault::Alarm(seen),
        }
    }

    async fn settle(&mut self, link: &mut Link) -> Reply {
        let band_c = self.tolerance_c / if self.arrived { 1.0 } else { 2.0 };
        // A mere fault of the link is no reason to wait.
        let undisturbed = self.arrived && !self.interrupted && self.waited_s == 0;
        let mut held_s = if undisturbed { HOLD_S } else { 0 };
        loop {
            let state = self.state(link).await?;
            if !state.on {
                return Err(Fault::Restarted);
            }
            let error_c = self.error_c(state);
            let (most_s, most_c) = match self.arrived {
                true => (EXCURSION_S, self.tolerance_c + EXCURSION_C),
                false => (SETTLING_S, f64::INFINITY),
            };
            if error_c <= band_c && held_s >= HOLD_S {
                return Ok(());
            } else if error_c <= band_c {
                held_s += 1;
            } else if error_c > most_c || self.waited_s >= most_s {
                return Err(self.give_up(state));
            } else {
                held_s = 0;
            }
            if self.waited_s == 0 {
                tracing::info!("waiting for the chip to settle at {} °C", self.set_point_c);
            }
            self.waited_s += 1;
            link.sleep(1.0).await?;
        }
    }
}

#[async_trait]
impl Control for Thermostat {
    fn driver(&mut self) -> &mut dyn Driver {
        self.tec.as_mut()
    }

    async fn inspect(&mut self, link: &mut Link) -> Reply<String> {
        let mount = self.check_mount(link).await?;
        let TecState { on, temperature_c } = self.state(link).await?;
        self.tec.check_cut_out(link).await?;
        let (output, limit_a) = (if on { "on" } else { "off" }, mount.current_limit_a);
        let state = format!("output {output}, {temperature_c} °C, current limit {limit_a} A");
        let channel = mount.channel.map(|number| format!("channel {number}"));
        let parts = [Some(state), mount.sensor, channel];
        Ok(Vec::from_iter(parts.into_iter().flatten()).join(", "))
    }

    async fn apply(&mut self, link: &mut Link) -> Reply {
        if self.regulating {
            return Ok(());
        }
        let state = self.state(link).await?;
        let limit_a = self.check_mount(link).await?.current_limit_a;
        if !state.on && self.most_a.is_none() {
            tracing::warn!(
                "tec: switching it on with its current limit as found, {limit_a} A; give \
                 `current_limit_a` to have that checked"
            );
        }
        self.interrupted |= !self.tec.regulates_at(link, self.set_point_c).await?;
        self.tec.regulate(link, self.set_point_c).await?;
        self.settle(link).await?;
        (self.regulating, self.arrived) = (true, true);
        (self.interrupted, self.waited_s) = (false, 0);
        Ok(())
    }

    /// After either fault, `apply` finds out whether to wait or to raise the alarm.
    async fn confirm(&mut self, link: &mut Link) -> Reply {
        let state = self.state(link).await?;
        if !state.on {
            return Err(Fault::Restarted);
        }
        if self.error_c(state) > self.tolerance_c {
            let [wanted, got] = [self.set_point_c, state.temperature_c].map(|c| format!("{c} °C"));
            return Err(mismatch("its sensor", wanted, got));
        }
        Ok(())
    }

    async fn watch(&mut self, link: &mut Link) -> Reply {
        self.confirm(link).await?;
        self.check_mount(link).await?;
        match self.tec.regulates_at(link, self.set_point_c).await? {
            true => Ok(()),
            false => {
                let wanted = format!("{} °C", self.set_point_c);
                Err(mismatch("its panel", wanted, "another mode or set point"))
            }
        }
    }

    fn forget(&mut self) {
        self.regulating = false;
    }

    fn settings(&self) -> Value {
        json!({
            "temperature_c": self.set_point_c,
            "tolerance_c": self.tolerance_c,
            "current_limit_a": self.mount.as_ref().map(|mount| mount.current_limit_a),
        })
    }

    fn conditions(&self) -> Value {
        let of = |mount: &TecMount| json!({"sensor": mount.sensor, "channel": mount.channel});
        self.mount.as_ref().map_or(Value::Null, of)
    }
}
