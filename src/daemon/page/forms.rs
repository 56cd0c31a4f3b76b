//! The page's forms. The script turns each into a request.

use maud::{Markup, html};
use serde_json::{Value, json};

use crate::daemon::service::Service;
use crate::hands::Name;
use crate::operation::steps_of;

fn choice(
    label: &str,
    name: &str,
    any: Option<&str>,
    numbers: impl IntoIterator<Item = usize>,
) -> Markup {
    html! {
        label {
            (label)
            select name=(name) {
                @if let Some(any) = any { option value="" { (any) } }
                @for number in numbers { option { (number) } }
            }
        }
    }
}

fn number(label: &str, name: &str, value: &str) -> Markup {
    html! { label { (label) input type="number" step="any" name=(name) value=(value) required; } }
}

fn if_live() -> Markup {
    html! {
        label {
            "If connections are live"
            select name="if_live" { @for then in ["refuse", "wait", "disturb"] { option { (then) } } }
        }
    }
}

pub fn connect(service: &Service) -> Markup {
    let (ports, channels) = (1..=service.chip.ports(), 1..=service.profile.grid.channels);
    html! {
        form #connect {
            (choice("Input", "input", None, ports.clone()))
            (choice("Output", "output", None, ports))
            (choice("Channel", "channel", None, channels.clone()))
            (choice("Output channel", "output_channel", Some("any"), channels))
            button.primary { "Connect" }
            label { input type="checkbox" name="allow_moves"; "Others may move" }
            output {}
        }
    }
}

pub fn by_hand(service: &Service) -> Markup {
    let all = Name::all(&service.profile);
    let names = |shown: fn(&&Name) -> bool| {
        html! { select name="name" aria-label="Setting" { @for name in all.iter().filter(shown) { option { (name) } } } }
    };
    html! {
        form #set {
            (names(|_| true))
            input name="value" aria-label="Value" placeholder="value" required;
            button.primary { "Set" }
            (if_live())
            output {}
        }
        form #sweep {
            (names(|name| !matches!(name, Name::LaserOn | Name::State(_))))
            (number("From", "first", "")) (number("to", "last", "")) (number("by", "step", ""))
            button.primary { "Sweep" }
            label { input type="checkbox" name="analyser"; "Read the analyser" }
            (if_live())
            output {}
        }
    }
}

pub fn measure(service: &Service) -> Markup {
    let rings = service.chip.rings.iter().map(|ring| ring.waveguide + 1);
    html! {
        form #measure hidden[service.chip.rings.is_empty()] {
            (choice("Ring", "ring", Some("all"), rings))
            label { "J, GHz" input.wide name="j_ghz" placeholder="the drive in use" title="Such as 0.52, 0.1"; }
            label { "φ, rad" input name="phase_rad" placeholder="0, 0, 0"; }
            (number("Detuning from", "first", "-2")) (number("to", "last", "2")) (number("GHz, by", "step", "0.5"))
            (number("Repeats", "repeats", "1"))
            label { "Note" input.wide name="note" maxlength="500"; }
            button.primary { "Measure" }
            (if_live())
            output {}
        }
    }
}

/// Each choice is the body of a request. The script replaces `if_live` with what the form says.
pub fn job(service: &Service) -> Markup {
    let option = |label: &str, job: Value| html! { option value=(job) { (label) } };
    let exclusive = |label: &str, mut job: Value| {
        job["if_live"] = json!("refuse");
        option(label, job)
    };
    html! {
        form #job {
            select name="work" aria-label="Job" {
                (option("Check by light", json!({ "kind": "check" })))
                (exclusive("Calibrate what is stale", json!({ "kind": "calibrate" })))
                (exclusive("Calibrate everything", json!({ "kind": "calibrate", "all": true })))
                @if !service.chip.rings.is_empty() {
                    (exclusive("Design and apply a drive", json!({ "kind": "design", "apply": true })))
                }
                (exclusive("Run the paper's traffic", json!({ "kind": "run" })))
                optgroup label="Redo one step" {
                    @for step in steps_of(&service.profile) {
                        (exclusive(&format!("Redo {step}"), json!({ "kind": "calibrate", "steps": [step] })))
                    }
                }
            }
            button.primary { "Start" }
            (if_live())
            output {}
        }
    }
}
