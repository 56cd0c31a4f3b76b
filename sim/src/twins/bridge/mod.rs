//! A bridge, with a plain instrument of its role behind it.

mod electrical;
mod optics;

use serde_json::{Value, json};

use super::{Dac, Dice, Then, Twin, line_length};
use crate::lab::Lab;
use crate::layout::Role;
use crate::unit::Place;

/// What a call to a Python driver takes, beyond the instrument's own time.
const CALL_S: f64 = 0.002;

/// A method's value, or the text of its exception.
type Called = Result<Value, String>;

/// The class that a user would write.
trait Served: Send + 'static {
    const METHODS: &'static [&'static str];

    fn attributes(&self) -> Value {
        json!({})
    }

    /// `method` is one of [`Self::METHODS`].
    fn call(&mut self, method: &str, arguments: Arguments, lab: &mut Lab) -> Called;

    fn leave_untidy(&mut self, _dice: &mut Dice, _lab: &mut Lab) {}
}

#[derive(Clone, Copy)]
struct Arguments<'a>(&'a [Value]);

impl Arguments<'_> {
    fn get<T: serde::de::DeserializeOwned>(self, at: usize) -> Result<T, String> {
        T::deserialize(self.0.get(at).unwrap_or(&Value::Null))
            .map_err(|cause| format!("TypeError: {cause}"))
    }

    fn within(self, at: usize, range: std::ops::RangeInclusive<f64>) -> Result<f64, String> {
        let value = self.get(at)?;
        (range.contains(&value).then_some(value))
            .ok_or(format!("ValueError: {value} is not in {range:?}"))
    }

    /// The first, which counts from 1, as an index.
    fn index(self, count: usize) -> Result<usize, String> {
        Ok(self.within(0, 1.0..=count as f64)? as usize - 1)
    }
}

struct Bridge<S> {
    name: String,
    greeted: bool,
    served: S,
}

pub fn power_up(places: &[Place], lab: &mut Lab) -> Box<dyn Twin> {
    fn around<S>(place: &Place, served: S) -> Bridge<S> {
        let name = format!("simulated {} {}", place.role, place.nth + 1);
        Bridge {
            name,
            greeted: false,
            served,
        }
    }
    let at = &places[0];
    match at.role {
        Role::Awg if at.instrument.is_cw() => {
            Box::new(around(at, electrical::Generator::new(at, lab)))
        }
        Role::Awg => Box::new(around(at, electrical::Source::new(lab))),
        Role::Heaters => Dac::boxed(at, lab, |lab| around(at, electrical::Heaters::new(lab))),
        Role::Tec => Box::new(around(at, electrical::Tec::default())),
        Role::Osa => Box::new(around(at, optics::Analyser)),
        Role::Laser => Box::new(around(at, optics::Laser::new(lab))),
        Role::Meter => Box::new(around(at, optics::Meter(at.clone()))),
        Role::InputSwitch | Role::OutputSwitch => {
            Box::new(around(at, optics::Switch::new(at, lab)))
        }
    }
}

impl<S: Served> Bridge<S> {
    /// `None` for what is not of the protocol.
    fn obey(&mut self, request: &Value, lab: &mut Lab) -> Option<Value> {
        let id = request["id"].as_u64()?;
        if !self.greeted {
            self.greeted = request["protocol"].as_u64()? == 1;
            let hello = json!({"identity": self.name, "methods": S::METHODS, "attributes": self.served.attributes()});
            return self.greeted.then(|| json!({"id": id, "hello": hello}));
        }
        let mut values = Vec::new();
        for call in request["calls"].as_array()? {
            let (method, arguments) = call.as_array()?.split_first()?;
            lab.clock.advance(CALL_S);
            let called = match method.as_str().filter(|it| S::METHODS.contains(it)) {
                Some(method) => self.served.call(method, Arguments(arguments), lab),
                None => Err("there is no such method".to_owned()),
            };
            match called {
                Ok(value) => values.push(value),
                Err(error) => return Some(json!({"id": id, "method": method, "error": error})),
            }
        }
        Some(json!({"id": id, "values": values}))
    }
}

impl<S: Served> Twin for Bridge<S> {
    fn frame(&self, input: &[u8]) -> Option<usize> {
        line_length(input, b'\n')
    }

    fn answer(&mut self, message: &[u8], lab: &mut Lab, reply: &mut Vec<u8>) -> Then {
        let request = serde_json::from_slice(message).ok();
        let Some(answer) = request.and_then(|request| self.obey(&request, lab)) else {
            return Then::HangUp;
        };
        reply.extend(format!("{answer}\n").bytes());
        Then::Listen
    }

    fn greet(&mut self) {
        self.greeted = false;
    }

    fn leave_untidy(&mut self, dice: &mut Dice, lab: &mut Lab) {
        self.served.leave_untidy(dice, lab);
    }
}
