//! A temperature controller behind a bridge.

use async_trait::async_trait;
use serde_json::json;

use super::{Bridge, plausible, printable, unfit};
use crate::device::Built;
use crate::error::{Fault, Reply};
use crate::link::{Link, mismatch};
use crate::roles::{Tec, TecMount, TecState};
use crate::setup::{Instrument, Setup};

const RANGE_C: (f64, f64) = (-50.0, 150.0);

pub fn build(instrument: &Instrument, _: &Setup) -> Built<dyn Tec> {
    let needs = [
        "regulate",
        "set_point_c",
        "temperature_c",
        "is_on",
        "current_limit_a",
    ];
    Ok(Bridge::boxed(instrument, &needs, Controller)?)
}

struct Controller;

impl Bridge<Controller> {
    async fn celsius(&mut self, link: &mut Link, method: &str) -> Reply<f64> {
        match self.ask(link, method).await? {
            kelvin @ 220.0..420.0 => Err(unfit(format!(
                "its `{method}` gives {kelvin}; that looks like kelvin"
            ))),
            value => plausible(method, value, RANGE_C.into(), &[]),
        }
    }
}

#[async_trait]
impl Tec for Bridge<Controller> {
    async fn mount(&mut self, link: &mut Link) -> Reply<TecMount> {
        let limit = self.ask(link, "current_limit_a").await?;
        Ok(TecMount {
            range_c: RANGE_C,
            current_limit_a: plausible(
                "current_limit_a",
                limit,
                [0.0, 50.0],
                &[(1e-3, "milliamperes")],
            )?,
            sensor: None,
            channel: None,
        })
    }

    async fn state(&mut self, link: &mut Link) -> Reply<TecState> {
        if self.has("alarm")
            && let Some(alarm) = self.ask::<Option<String>>(link, "alarm").await?
        {
            return Err(Fault::Alarm(printable(&alarm)));
        }
        Ok(TecState {
            on: self.ask_flag(link, "is_on").await?,
            temperature_c: self.celsius(link, "temperature_c").await?,
        })
    }

    /// A class reports a cut-out through its `alarm`.
    async fn check_cut_out(&mut self, link: &mut Link) -> Reply {
        self.state(link).await.map(drop)
    }

    async fn regulates_at(&mut self, link: &mut Link, temperature_c: f64) -> Reply<bool> {
        let is_set = (self.celsius(link, "set_point_c").await? - temperature_c).abs() < 0.011;
        Ok(is_set && self.ask_flag(link, "is_on").await?)
    }

    async fn regulate(&mut self, link: &mut Link, temperature_c: f64) -> Reply {
        self.tell(link, json!(["regulate", temperature_c])).await?;
        match self.regulates_at(link, temperature_c).await? {
            true => Ok(()),
            false => Err(mismatch(
                "`set_point_c` or `is_on`",
                temperature_c,
                "another value",
            )),
        }
    }
}
