//! What a profile's instruments must satisfy.

use serde::Deserialize;
use synfab_model::ring::ORDERS;

use crate::address::Address;
use crate::device::Device;
use crate::models;
use crate::options::{BadKey, Options, Slot, bad, checked_keys, within};
use crate::roles::{AnalyserOptions, HeaterOptions, Settling, TecOptions};
use crate::setup::{Instrument, Instruments, Role, Wiring};

pub const BRIDGE_HINT: &str =
    "With `model: bridge` any other instrument works through its Python driver: see docs/bridge.md";
const MOST_BOXES: usize = 16;
const SWITCHES: [Role; 2] = [Role::InputSwitch, Role::OutputSwitch];

/// An error's key is its whole place, such as `instruments.meter.1.address`.
pub fn check_instruments(all: &Instruments, wiring: &Wiring) -> Result<(), BadKey> {
    let mut earlier: Vec<(Role, &Instrument)> = Vec::new();
    for (role, it) in all.iter() {
        let boxes = all.boxes(role);
        let nth = earlier.iter().filter(|(of, _)| *of == role).count();
        let checked = check_box(role, it)
            .and_then(|()| check_numbers(role, boxes, nth, wiring))
            .and_then(|()| {
                earlier
                    .iter()
                    .try_for_each(|&other| check_apart(other, (role, it)))
            });
        checked.or_else(|BadKey { key, cause }| match boxes.len() {
            1 => bad(&format!("instruments.{role}.{key}"), cause),
            _ => bad(&format!("instruments.{role}.{nth}.{key}"), cause),
        })?;
        earlier.push((role, it));
    }
    Ok(())
}

fn model(role: Role, it: &Instrument) -> Result<&'static Device, BadKey> {
    if let Some(model) = models::for_role(role).find(|model| model.name == it.model) {
        return Ok(model);
    }
    let names = models::for_role(role).map(|model| model.name);
    let names = Vec::from_iter(names.chain(SWITCHES.contains(&role).then_some("manual")));
    let (name, names) = (it.model.escape_debug(), names.join(", "));
    bad(
        "model",
        format!("unknown model `{name}`; for this role there are: {names}. {BRIDGE_HINT}"),
    )
}

fn check_box(role: Role, it: &Instrument) -> Result<(), BadKey> {
    if it.is_manual() && SWITCHES.contains(&role) {
        return match *it == Instrument::new("manual", "") {
            true => Ok(()),
            false => bad(
                "model",
                "a manual switch takes no other key, not even an address",
            ),
        };
    }
    let (model, name) = (model(role, it)?, &it.model);
    let of_role = match role {
        Role::Laser | Role::InputSwitch | Role::OutputSwitch => checked_keys::<Settling>(it)?,
        Role::Osa => checked_keys::<AnalyserOptions>(it)?,
        Role::Tec => checked_keys::<TecOptions>(it)?,
        Role::Heaters => checked_keys::<HeaterOptions>(it)?,
        Role::Awg | Role::Meter => &[],
    };
    let common = ["address", "serial_number", "timeout_s", "baud"];
    let keys = [&common, (model.checked_keys)(it)?, of_role].concat();
    let mut given = it.options.iter().filter(|(_, value)| !value.is_null());
    if let Some((key, _)) = given.find(|(key, _)| !keys.contains(&key.as_str())) {
        let (shown, keys) = (key.escape_debug(), keys.join(", "));
        return bad(
            key,
            format!("the {name} takes no `{shown}`; its keys are: {keys}"),
        );
    }
    if it.address.is_empty() {
        return bad("model", format!("the {name} needs an `address`"));
    }
    let address = it.address.parse().or_else(|cause| bad("address", cause))?;
    if it.baud.is_some() && !Address::is_serial(&address) {
        return bad("baud", "only a serial port has a baud rate");
    }
    within("timeout_s", it.timeout_s, 0.01..=600.0)?;
    within("baud", it.baud, 300..=4_000_000)
}

/// How the wiring's numbers run on from one box of a role to the next.
fn check_numbers(
    role: Role,
    boxes: &[Instrument],
    nth: usize,
    wiring: &Wiring,
) -> Result<(), BadKey> {
    let (it, is_switch) = (&boxes[nth], SWITCHES.contains(&role));
    let Some(before) = nth.checked_sub(1).map(|nth| &boxes[nth]) else {
        return match (it.numbered_from, it.behind_port) {
            (None | Some(1), None) => Ok(()),
            (_, Some(_)) => bad(
                "behind_port",
                "only a later switch of a list is behind a port",
            ),
            _ => bad(
                "numbered_from",
                "the first box of a role is numbered from 1",
            ),
        };
    };
    if role == Role::Awg {
        let is_plain = it.numbered_from.or(it.behind_port).is_none();
        return match it.is_cw() && before.is_cw() && nth < ORDERS && is_plain {
            true => Ok(()),
            false => bad(
                "model",
                format!(
                    "`awg` takes one AWG, or a list of up to {ORDERS} CW generators in the order of their tones"
                ),
            ),
        };
    }
    if it.sets_current() != before.sets_current() {
        return bad("model", "all heater drivers must have the same `drive`");
    }
    let wired = match role {
        Role::Heaters => wiring.heaters(),
        Role::Meter => wiring.meter.clone(),
        Role::InputSwitch => wiring.input_switch.clone(),
        Role::OutputSwitch => wiring.output_switch.clone(),
        _ => {
            return bad(
                "model",
                format!("`{role}` takes one instrument, not a list"),
            );
        }
    };
    if nth >= MOST_BOXES || it.is_manual() || before.is_manual() {
        return bad(
            "model",
            format!("a list holds at most {MOST_BOXES} boxes, and none is manual"),
        );
    }
    let Some(from) = it.numbered_from else {
        return bad(
            "model",
            "a later box needs `numbered_from`, the wiring's number for its first port or channel",
        );
    };
    within("numbered_from", from, before.numbers_before() + 2..=1024)?;
    let next = boxes.get(nth + 1).and_then(|next| next.numbered_from);
    let own = from..next.filter(|&next| next > from).unwrap_or(usize::MAX);
    let feeds = boxes.iter().filter_map(|other| other.behind_port);
    if !wired
        .iter()
        .copied()
        .chain(feeds)
        .any(|number| own.contains(&number))
    {
        return bad(
            "numbered_from",
            "the wiring uses none of this box's numbers",
        );
    }
    let feeds_another = |port| {
        boxes[..nth]
            .iter()
            .any(|other| other.behind_port == Some(port))
    };
    match (it.behind_port, is_switch) {
        (None, false) => Ok(()),
        (Some(_), false) => bad("behind_port", "only a switch is behind a port"),
        (None, true) => bad(
            "model",
            "a later switch needs `behind_port`, the port that feeds it",
        ),
        (Some(port), true) if wired.contains(&port) || feeds_another(port) => {
            bad("behind_port", format!("port {port} is wired twice"))
        }
        (Some(port), true) => within("behind_port", port, 1..=from - 1),
    }
}

#[derive(Deserialize)]
struct Module {
    slot: Option<Slot>,
}

impl Options for Module {}

/// One address is one box, which two entries may share if they are different modules of it.
fn check_apart(other: (Role, &Instrument), this: (Role, &Instrument)) -> Result<(), BadKey> {
    let address = |it: &Instrument| it.address.parse::<Address>().ok();
    if address(this.1).is_none() || address(this.1) != address(other.1) {
        return Ok(());
    }
    let slot = |(role, it)| {
        let default = model(role, it).ok()?.default_slot?;
        Some(Module::of(it).ok()?.slot.unwrap_or(Slot(default)))
    };
    let shared = format!("`{}` has this address too", other.0);
    match slot(other).zip(slot(this)) {
        Some((a, b)) if a != b => Ok(()),
        Some(_) => bad("address", format!("{shared}, and the same `slot`")),
        None => bad("address", shared),
    }
}
