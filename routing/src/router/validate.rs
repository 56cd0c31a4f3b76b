//! What a case must satisfy before it is routed, with the limits on its size.

use std::collections::HashMap;
use std::fmt::Display;

use synfab_model::benes::Benes;

use super::case::{Case, Converter, Position, Switches};
use super::error::Error;

pub const MAX_PORTS: usize = 128;
pub const MAX_CHANNELS: usize = 64;
/// Of one converter, besides resonance.
pub const MAX_POSITIONS: usize = 15;
const MAX_NAME: usize = 40;
/// The most combinations of a request, a route, its rings' positions and a conversion.
const MAX_COMBINATIONS: usize = 20_000_000;
/// Measurement noise may lift a lossless line a little above 1. More is a mistake of units.
const MAX_TRANSFER: f64 = 1.25;

type Checked = Result<(), Error>;

fn fault(place: &[&dyn Display], cause: String) -> Checked {
    Err(Error::BadCase {
        place: place.iter().map(ToString::to_string).collect(),
        cause,
    })
}

/// `place` names a list, an item and a field.
fn below(count: usize, what: &str, index: usize, place: &[&dyn Display]) -> Checked {
    if index < count {
        return Ok(());
    }
    let number = index + 1;
    fault(
        place,
        format!("there is no {what} {number}: the last is {count}"),
    )
}

pub fn validate(case: &Case) -> Checked {
    let stages = stages(case)?;
    for (field, level_db) in [
        ("threshold_db", Some(case.threshold_db)),
        (
            "min_signal_to_crosstalk_db",
            case.min_signal_to_crosstalk_db,
        ),
    ] {
        if let Some(db) = level_db.filter(|db| !(-200.0..=200.0).contains(db)) {
            fault(&[&field], format!("{field} is {db}, not from -200 to 200"))?;
        }
    }
    requests(case)?;
    for (k, converter) in case.converters.iter().enumerate() {
        let place: [&dyn Display; 3] = [&"converters", &k, &"after_stage"];
        below(stages, "stage", converter.after_stage, &place)?;
        let place: [&dyn Display; 3] = [&"converters", &k, &"waveguide"];
        below(
            case.ports,
            "waveguide",
            converter.waveguide.unwrap_or(0),
            &place,
        )?;
        response(case.channels, k, converter)?;
    }
    for (k, closed) in case.unavailable.iter().enumerate() {
        let list = "unavailable";
        below(stages, "stage", closed.stage, &[&list, &k, &"stage"])?;
        below(
            case.ports,
            "waveguide",
            closed.waveguide,
            &[&list, &k, &"waveguide"],
        )?;
        for &channel in &closed.channels {
            below(case.channels, "channel", channel, &[&list, &k, &"channels"])?;
        }
    }
    fixed_switches(case, stages)?;
    size(case)
}

fn stages(case: &Case) -> Result<usize, Error> {
    for (field, count, most) in [
        ("ports", case.ports, MAX_PORTS),
        ("channels", case.channels, MAX_CHANNELS),
    ] {
        if !(1..=most).contains(&count) {
            let cause = format!("{field} is {count}; the router takes 1 to {most}");
            fault(&[&field], cause)?;
        }
    }
    match (case.switches, Benes::new(case.ports)) {
        (Switches::Crossbar, _) => Ok(1),
        (_, Some(benes)) => Ok(benes.stages()),
        (_, None) => {
            let ports = case.ports;
            let cause = format!("a Benes network has 2, 4, 8, 16... ports, not {ports}");
            fault(&[&"ports"], cause).map(|()| 0)
        }
    }
}

fn requests(case: &Case) -> Checked {
    let list = "requests";
    let mut first_user = vec![None; case.ports * case.channels];
    for (k, request) in case.requests.iter().enumerate() {
        below(case.ports, "input", request.input, &[&list, &k, &"input"])?;
        below(
            case.ports,
            "output",
            request.output,
            &[&list, &k, &"output"],
        )?;
        below(
            case.channels,
            "channel",
            request.channel,
            &[&list, &k, &"channel"],
        )?;
        let wanted = request.output_channel.unwrap_or(0);
        below(
            case.channels,
            "channel",
            wanted,
            &[&list, &k, &"output_channel"],
        )?;
        if let Some(first) = first_user[request.input * case.channels + request.channel].replace(k)
        {
            let cause = format!(
                "requests {} and {} both use channel {} of input {}",
                first + 1,
                k + 1,
                request.channel + 1,
                request.input + 1
            );
            fault(&[&list, &k], cause)?;
        }
    }
    Ok(())
}

fn response(channels: usize, k: usize, converter: &Converter) -> Checked {
    let list = "converters";
    match (&converter.transfer, &converter.tones) {
        (Some(transfer), None) => matrix(channels, transfer, &[&list, &k, &"transfer"])?,
        (None, Some(_)) => {}
        _ => fault(
            &[&list, &k],
            "a converter needs either `transfer` or `tones`, and not both".into(),
        )?,
    }
    if converter.positions.len() > MAX_POSITIONS {
        let count = converter.positions.len();
        let cause = format!("there are {count} positions; the router takes {MAX_POSITIONS}");
        return fault(&[&list, &k, &"positions"], cause);
    }
    let mut names = vec![Position::RESONANCE];
    for (n, Position { name, transfer, .. }) in converter.positions.iter().enumerate() {
        let place: [&dyn Display; 5] = [&list, &k, &"positions", &n, &"name"];
        if !(1..=MAX_NAME).contains(&name.chars().count()) || name.contains(char::is_control) {
            return fault(
                &place,
                format!("a position's name has 1 to {MAX_NAME} printable characters"),
            );
        }
        if names.contains(&name.as_str()) {
            return fault(
                &place,
                format!("the converter already has a position `{name}`"),
            );
        }
        names.push(name);
        matrix(
            channels,
            transfer,
            &[&list, &k, &"positions", &n, &"transfer"],
        )?;
    }
    Ok(())
}

fn matrix(channels: usize, transfer: &[Vec<f64>], place: &[&dyn Display]) -> Checked {
    if transfer.len() != channels {
        let rows = transfer.len();
        return fault(
            place,
            format!("the matrix has {rows} rows for {channels} channels"),
        );
    }
    for (n, row) in transfer.iter().enumerate() {
        let refuse = |cause| fault(&[place, &[&n]].concat(), format!("row {} {cause}", n + 1));
        if row.len() != channels {
            return refuse(format!("has {} entries for {channels} channels", row.len()));
        }
        if let Some(power) = row.iter().find(|p| !(0.0..=MAX_TRANSFER).contains(*p)) {
            return refuse(format!(
                "holds {power}; a transfer is a power ratio from 0 to 1, not dB or percent"
            ));
        }
    }
    Ok(())
}

fn fixed_switches(case: &Case, stages: usize) -> Checked {
    let list = "fixed_switches";
    let mut states = HashMap::new();
    for (k, fixed) in case.fixed_switches.iter().enumerate() {
        if case.switches == Switches::Crossbar {
            return fault(&[&list], "a crossbar has no switches to fix".into());
        }
        below(stages, "stage", fixed.stage, &[&list, &k, &"stage"])?;
        below(
            case.ports / 2,
            "switch",
            fixed.switch,
            &[&list, &k, &"switch"],
        )?;
        if *states
            .entry((fixed.stage, fixed.switch))
            .or_insert(fixed.state)
            != fixed.state
        {
            return fault(&[&list, &k], "this switch is both bar and cross".into());
        }
    }
    Ok(())
}

fn size(case: &Case) -> Checked {
    // For each plane, the most positions of any ring.
    let mut planes = HashMap::new();
    for converter in &case.converters {
        let most = planes.entry(converter.after_stage).or_insert(1);
        *most = (1 + converter.positions.len()).max(*most);
    }
    let routes = match case.switches {
        Switches::Crossbar => 1,
        _ => case.ports / 2,
    };
    let unmoved = case.requests.len() * routes * (1 + planes.len() * (case.channels - 1));
    let combinations = planes.into_values().fold(unmoved, usize::saturating_mul);
    if combinations <= MAX_COMBINATIONS {
        return Ok(());
    }
    let cause = format!(
        "the case has {combinations} combinations of request, route and conversion; \
         the router takes {MAX_COMBINATIONS}"
    );
    fault(&[&"requests"], cause)
}
