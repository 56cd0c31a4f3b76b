//! The measured figure of each row, and what only a comparison of like parts can show.

use synfab_calibrations::{ChipState, Known, Step};
use synfab_model::chip::Part;
use synfab_model::metrics::median;

use super::{Grade, Kind, Row};

/// A heater's resistance, or a ring's RF gain, is in doubt this many times off its fellows'.
const ODD_RESISTANCE: f64 = 1.5;
const ODD_GAIN: f64 = 2.0;
/// A port that passes a quarter of the best one's light is in doubt.
const ODD_PORT_DB: f64 = 6.0;
/// The rough setting of the MZIs is in doubt with a larger leak.
const ROUGH_LEAK_DB: f64 = -6.0;

pub fn fill(row: &mut Row, state: &ChipState) {
    row.measured = match row.part {
        Kind::Heaters => heaters(row, state),
        Kind::Mzis => mzis(row, state),
        Kind::Fibres => fibres(row, state),
        Kind::Rings => rings(state),
        Kind::Rf => rf(row, state),
    };
}

fn all<'a>(state: &'a ChipState, name: &str) -> Vec<&'a Known> {
    state.values.iter().filter(|it| it.name == name).collect()
}

/// "475 to 524", or one number if the ends read the same.
fn span(values: impl IntoIterator<Item = f64>, decimals: usize) -> Option<String> {
    let ends = values.into_iter().map(|value| [value; 2]);
    let ends = ends.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])?;
    let [least, most] = ends.map(|end| format!("{end:.decimals$}"));
    Some(match least == most {
        true => least,
        false => format!("{least} to {most}"),
    })
}

fn span_of(state: &ChipState, name: &str, decimals: usize) -> Option<String> {
    span(all(state, name).iter().map(|it| it.value), decimals)
}

/// Those that are `factor` off the median of three or more, each with that median.
fn odd_ones(fellows: Vec<&Known>, factor: f64) -> Vec<(&Known, f64)> {
    let usual = median(fellows.iter().map(|it| it.value));
    let is_odd = |it: &&Known| it.value > factor * usual || it.value < usual / factor;
    let odd = fellows.iter().copied().filter(is_odd);
    Vec::from_iter(odd.filter(|_| fellows.len() > 2).map(|it| (it, usual)))
}

fn heaters(row: &mut Row, state: &ChipState) -> Option<String> {
    let chip = state.chip();
    for heater in chip.heaters.iter().filter(|heater| !heater.driven) {
        if let Part::Mzi(mzi) = heater.part {
            let name = format!("MZI {}", mzi + 1);
            let complaint = format!("the profile lists the heater of {name} as broken");
            row.complain(Grade::Broken, complaint);
            row.broken.push(name);
        }
    }
    // MZIs and rings need not have heaters of one design.
    let (of_mzis, of_rings): (Vec<_>, Vec<_>) =
        (all(state, "cold_ohm").into_iter()).partition(|it| it.part.starts_with("MZI"));
    let count = of_mzis.len() + of_rings.len();
    let odd = [of_mzis, of_rings].map(|fellows| odd_ones(fellows, ODD_RESISTANCE));
    for (Known { part, value, .. }, usual) in odd.concat() {
        let complaint =
            format!("the heater of {part} measures {value:.0} Ω, and its fellows {usual:.0} Ω");
        row.complain(Grade::Doubtful, complaint);
    }
    let ohm = span_of(state, "cold_ohm", 0)?;
    Some(match count {
        1 => format!("it measures {ohm} Ω cold"),
        _ => format!("{count} heaters measure {ohm} Ω cold"),
    })
}

fn mzis(row: &mut Row, state: &ChipState) -> Option<String> {
    let leak = *all(state, "worst_leak_db").last()?;
    let (leak_db, rough) = (leak.value, leak.step == Step::Mzis);
    if rough && leak_db > ROUGH_LEAK_DB {
        let complaint = "light can barely be steered".to_owned();
        row.complain(Grade::Doubtful, complaint);
    }
    let pi = span_of(state, "pi_mw", 1).map(|mw| format!("{mw} mW gives π; "));
    Some(format!(
        "{}the worst leak at bar and cross is {leak_db:.1} dB{}{}",
        pi.unwrap_or_default(),
        match state.controls.stuck.is_empty() {
            true => "",
            false => " on the paths that meet no stuck MZI",
        },
        if rough { ", before `crosstalk`" } else { "" }
    ))
}

fn fibres(row: &mut Row, state: &ChipState) -> Option<String> {
    let sides = [
        ("input", "loss_from_input_db"),
        ("output", "loss_to_output_db"),
    ];
    let mut spread_db = 0f64;
    for (side, name) in sides {
        let ports = all(state, name);
        let best_db = ports.iter().map(|it| it.value).fold(f64::MAX, f64::min);
        for (port, known) in ports.iter().enumerate() {
            let more_db = known.value - best_db;
            spread_db = spread_db.max(more_db);
            if more_db > ODD_PORT_DB {
                let port = port + 1;
                let complaint = format!("{side} {port} loses {more_db:.1} dB more than the best");
                row.complain(Grade::Doubtful, complaint);
            }
        }
    }
    let losses = sides.into_iter().flat_map(|side| all(state, side.1));
    let loss = span(losses.map(|it| it.value), 1).map(|db| {
        format!("a path loses {db} dB, and no port is over {spread_db:.1} dB worse than the best")
    });
    let ripples = all(state, "ripple_db").into_iter().map(|it| it.value);
    match (loss, ripples.reduce(f64::max)) {
        (Some(loss), Some(db)) => Some(format!("{loss}; the ripple is at most {db:.2} dB")),
        (None, Some(db)) => Some(format!("light passes, with a ripple of {db:.2} dB")),
        (loss, None) => loss,
    }
}

fn rings(state: &ChipState) -> Option<String> {
    let Some(kappa) = span_of(state, "kappa_ghz", 2) else {
        let width = span_of(state, "rough_linewidth_ghz", 1)?;
        return Some(format!("κ is roughly {width} GHz, before `rings`"));
    };
    Some(format!(
        "κ is {kappa} GHz, η {} and the FSR {} GHz",
        span_of(state, "eta", 3)?,
        span_of(state, "fsr_ghz", 3)?
    ))
}

fn rf(row: &mut Row, state: &ChipState) -> Option<String> {
    let (chip, gains) = (state.chip(), all(state, "gain_ghz_per_v"));
    for group in 0..chip.awg_channels.len() {
        let names = chip.group(group).into_iter().map(Part::Ring);
        let names = Vec::from_iter(names.map(|ring| chip.name(ring)));
        let fellows = gains.iter().copied().filter(|it| names.contains(&it.part));
        for (Known { part, value, .. }, usual) in odd_ones(fellows.collect(), ODD_GAIN) {
            let complaint = format!("{part} gets {value:.2} GHz/V, and its fellows {usual:.2}");
            row.complain(Grade::Doubtful, complaint);
        }
    }
    let gain = span_of(state, "gain_ghz_per_v", 2)?;
    let gain = format!("the first tone gives J = {gain} GHz for each volt");
    let Some(rf) = &state.rf else {
        return Some(gain);
    };
    let pairs = rf.wanted.iter().zip(&rf.delivered);
    let pairs = pairs.flat_map(|(wanted, got)| wanted.j_ghz.into_iter().zip(got.j_ghz));
    let misses =
        (pairs.filter(|pair| pair.0 > 0.0)).map(|(wanted, got)| (got / wanted - 1.0).abs());
    Some(match misses.reduce(f64::max) {
        Some(miss) => format!(
            "every tone is delivered within {:.1} % of what is wanted; {gain}",
            100.0 * miss
        ),
        None => format!("the drive is off; {gain}"),
    })
}
