//! Any instrument, through a class in Python that `synfab.bridge` serves. `docs/bridge.md` has the
//! protocol: a line of JSON with calls, and a line with their values.

mod heaters;
mod optics;
mod tec;
mod tones;

use async_trait::async_trait;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::device::{Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Framing, Link};
use crate::options::{BadKey, Options, Word, within};
use crate::reply::excerpt;
use crate::roles::{Driver, Identity};
use crate::setup::Instrument;

const PROTOCOL: u32 = 1;
/// A setter returns once its instrument has settled.
const TIMEOUT_S: f64 = 10.0;
const LONGEST_TEXT: usize = 500;
const REMEDY: &str =
    "Correct the class that the bridge serves; docs/bridge.md lists its methods and their units.";

pub const DEVICE: Device = Device::new::<Keys>(
    "bridge",
    "any instrument with a Python driver",
    &[
        Capability::Tones(tones::build_awg),
        Capability::Cw(tones::build_generator),
        Capability::Heaters(heaters::build),
        Capability::Analyser(optics::build_analyser),
        Capability::Laser(optics::build_laser),
        Capability::Meter(optics::build_meter),
        Capability::Switch(optics::build_switch),
        Capability::Tec(tec::build),
    ],
);

#[derive(Deserialize)]
struct Keys {
    /// The variable that holds the token.
    password_env: Option<Word>,
    /// For heaters: reading every channel after every change would take too long.
    #[serde(default)]
    slow: bool,
    /// For tones: it is one CW generator.
    #[serde(default, rename = "cw")]
    _cw: bool,
    /// For tones: the highest multiple of the FSR that it can play.
    orders: Option<usize>,
}

impl Options for Keys {
    fn check(&self) -> Result<(), BadKey> {
        within("orders", self.orders, 1..=synfab_model::ring::ORDERS)
    }
}

#[derive(Default, Deserialize)]
struct Hello {
    identity: String,
    #[serde(default)]
    serial_number: String,
    methods: Vec<String>,
    #[serde(default)]
    attributes: Map<String, Value>,
}

#[derive(Deserialize)]
struct Answer {
    id: u64,
    error: Option<String>,
    /// The call that failed.
    method: Option<String>,
    #[serde(default)]
    values: Vec<Value>,
    hello: Option<Hello>,
}

/// The client, with what one capability keeps of its own.
struct Bridge<C> {
    keys: Keys,
    /// The methods that the capability cannot do without.
    needs: Vec<&'static str>,
    hello: Hello,
    sent: u64,
    own: C,
}

/// One line of at most [`LONGEST_TEXT`] characters, whatever the other end sent.
fn printable(text: &str) -> String {
    let each = text.chars().take(LONGEST_TEXT);
    each.map(|c| if c.is_control() { ' ' } else { c }).collect()
}

fn unfit(cause: impl Into<String>) -> Fault {
    Fault::Unfit {
        cause: cause.into(),
        remedy: REMEDY,
    }
}

/// Refuses a value that no instrument would give, and says which unit it looks like.
fn plausible(name: &str, value: f64, range: [f64; 2], others: &[(f64, &str)]) -> Reply<f64> {
    let holds = |value: f64| (range[0]..=range[1]).contains(&value);
    if holds(value) {
        return Ok(value);
    }
    let unit = others.iter().find(|(scale, _)| holds(scale * value));
    let hint = unit.map_or(String::new(), |(_, unit)| {
        format!("; that looks like {unit}")
    });
    Err(unfit(format!(
        "its `{name}` gives {value:?}, which is not from {} to {}{hint}",
        range[0], range[1]
    )))
}

fn typed<T: DeserializeOwned>(method: &str, value: Value) -> Reply<T> {
    T::deserialize(&value).map_err(|cause| {
        let shown = excerpt(value.to_string().as_bytes());
        unfit(format!(
            "its `{method}` gives {shown}: {}",
            printable(&cause.to_string())
        ))
    })
}

impl<C> Bridge<C> {
    fn boxed(instrument: &Instrument, needs: &[&'static str], own: C) -> Result<Box<Self>, BadKey> {
        Ok(Box::new(Self {
            keys: Keys::of(instrument)?,
            needs: needs.to_vec(),
            hello: Hello::default(),
            sent: 0,
            own,
        }))
    }

    async fn answer(&self, link: &mut Link) -> Reply<Answer> {
        let line = link.bytes_until(|bytes| bytes.ends_with(b"\n")).await?;
        let answer = serde_json::from_slice(&line)
            .ok()
            .filter(|_| line.is_ascii());
        (answer.filter(|it: &Answer| it.id == self.sent))
            .ok_or_else(|| link.garbled(line.trim_ascii()))
    }

    /// The bridge runs them in order, and none before it has them all.
    async fn calls_within(
        &mut self,
        link: &mut Link,
        calls: Vec<Value>,
        seconds: f64,
    ) -> Reply<Vec<Value>> {
        self.sent += 1;
        let request = format!(r#"{{"id":{},"calls":{}}}"#, self.sent, json!(calls));
        link.write_within(&request, seconds).await?;
        match self.answer(link).await? {
            Answer {
                error: Some(text),
                method,
                ..
            } => Err(Fault::Raised {
                method: printable(&method.unwrap_or_default()),
                text: printable(&text),
            }),
            Answer { values, .. } if values.len() == calls.len() => Ok(values),
            Answer { values, .. } => Err(link.garbled(json!(values).to_string())),
        }
    }

    async fn calls(&mut self, link: &mut Link, calls: Vec<Value>) -> Reply<Vec<Value>> {
        self.calls_within(link, calls, link.timeout_s()).await
    }

    /// `call` is a method's name and then its arguments.
    async fn tell(&mut self, link: &mut Link, call: Value) -> Reply {
        self.calls(link, vec![call]).await.map(drop)
    }

    async fn ask<T: DeserializeOwned>(&mut self, link: &mut Link, method: &str) -> Reply<T> {
        typed(
            method,
            self.calls(link, vec![json!([method])]).await?.remove(0),
        )
    }

    /// Python's drivers give a flag as a number too.
    async fn ask_flag(&mut self, link: &mut Link, method: &str) -> Reply<bool> {
        match self.ask(link, method).await? {
            Value::Number(number) => Ok(number.as_f64() != Some(0.0)),
            other => typed(method, other),
        }
    }

    fn has(&self, method: &str) -> bool {
        self.hello.methods.iter().any(|it| it == method)
    }

    async fn prepare_if_offered(&mut self, link: &mut Link) -> Reply {
        match self.has("prepare") {
            true => self
                .calls_within(link, vec![json!(["prepare"])], link.slow_timeout_s())
                .await
                .map(drop),
            false => Ok(()),
        }
    }

    fn attribute(&self, name: &str) -> Reply<f64> {
        let value = self.hello.attributes.get(name).and_then(Value::as_f64);
        value.ok_or_else(|| unfit(format!("its class needs a number called `{name}`")))
    }
}

#[async_trait]
impl<C: Send + Sync> Driver for Bridge<C> {
    fn framing(&self) -> Framing {
        Framing {
            timeout_s: TIMEOUT_S,
            ..Framing::lines("\n")
        }
    }

    async fn log_in(&mut self, link: &mut Link) -> Reply {
        self.sent = 0;
        let head = format!(r#"{{"id":0,"protocol":{PROTOCOL}"#);
        match link.password(self.keys.password_env.as_ref())? {
            Some(token) => {
                link.write_secret(
                    &format!(r#"{head},"token":"#),
                    &format!("{}}}", json!(token)),
                )
                .await?
            }
            None => link.write(&format!("{head}}}")).await?,
        }
        let answer = self.answer(link).await?;
        self.hello = answer.hello.ok_or_else(|| Fault::Unfit {
            cause: format!("the bridge refused: {}", printable(&answer.error.unwrap_or_default())),
            remedy: "Check the token in the variable that `password_env` names, and the bridge's version.",
        })?;
        Ok(())
    }

    async fn identify(&mut self, _: &mut Link) -> Reply<Identity> {
        let lacking = self.needs.iter().filter(|method| !self.has(method));
        match Vec::from_iter(lacking.map(|method| format!("`{method}`"))).join(", ") {
            lacking if lacking.is_empty() => Ok(Identity {
                text: printable(&self.hello.identity),
                serial_number: printable(&self.hello.serial_number),
            }),
            lacking => Err(unfit(format!(
                "for this role, {} lacks {lacking}",
                printable(&self.hello.identity)
            ))),
        }
    }
}
