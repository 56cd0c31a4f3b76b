//! A sweep's readings, and what was found in them.

use maud::{Markup, html};

use super::{Rows, duration, levels, tabled, verdict};
use crate::hands::{REACH, Resonance, Swept};
use crate::plot::{Lines, Series, Svg, table};

/// A figure has as many colours.
const MOST_CURVES: usize = 8;
/// A longer sweep is drawn by the lowest and the highest point of this many stretches.
const STRETCHES: usize = 750;

/// What was found, a sentence each.
pub fn sentences(swept: &Swept) -> Vec<String> {
    let (found, mut said) = (&swept.findings, Vec::new());
    let output = found.output.map_or(0, |output| output + 1);
    said.extend(
        found
            .pi_mw
            .map(|mw| format!("The power for π is {mw:.2} mW.")),
    );
    said.extend(
        found
            .extinction_db
            .map(|db| format!("The extinction at output {output} is {db:.1} dB, as read.")),
    );
    if !found.resonances_mw.is_empty() {
        said.push(format!(
            "A resonance meets the laser at {} mW.",
            super::numbers(&found.resonances_mw, 2)
        ));
    }
    said.extend(
        found
            .fsr_ghz
            .map(|ghz| format!("The FSR at output {output} is {ghz:.3} GHz.")),
    );
    said
}

pub fn resonance_rows(swept: &Swept) -> Rows {
    let row = |it: &Resonance| {
        vec![
            (it.output + 1).to_string(),
            format!("{:.3}", it.ghz),
            format!("{:.3}", it.kappa_ghz),
            format!("{:.2}", it.depth_db),
            format!("{:.0}", it.q),
        ]
    };
    (
        &[
            "output",
            "resonance, GHz",
            "κ, GHz",
            "depth, dB",
            "loaded Q",
        ],
        swept.findings.resonances.iter().map(row).collect(),
    )
}

pub fn cost(swept: &Swept) -> String {
    let how = if swept.continuous {
        " of one continuous sweep"
    } else {
        ""
    };
    format!(
        "{} points{how} in {} of bench time.",
        swept.values.len(),
        duration(swept.bench.seconds)
    )
}

pub fn figures(swept: &Swept) -> Vec<Svg> {
    // Six digits before the point would crowd the axis.
    let origin = swept
        .values
        .iter()
        .copied()
        .reduce(f64::min)
        .filter(|&least| least > 1e4)
        .map(f64::floor);
    let x_label = match (origin, &*swept.unit) {
        (Some(origin), unit) => format!("{} above {origin} {unit}", swept.name),
        _ => swept.name.clone(),
    };
    let curve = |levels: &dyn Fn(usize) -> Option<f64>| {
        let points = (swept.values.iter().enumerate())
            .filter_map(|(k, x)| Some((x - origin.unwrap_or(0.0), levels(k)?)));
        thinned(points.collect())
    };
    let figure = |title: &str| Lines::new(title, &x_label, "Power, dBm");
    let output = |port: usize| {
        Series::line(
            format!("output {}", port + 1),
            curve(&|k| swept.outputs_dbm[k][port]),
        )
    };
    let ports = 0..swept.outputs_dbm.first().map_or(0, Vec::len);
    let lit = Vec::from_iter(
        ports.filter(|&port| swept.outputs_dbm.iter().any(|point| point[port].is_some())),
    );
    let all = lit.chunks(MOST_CURVES).map(|some| {
        figure("The outputs")
            .with_all(some.iter().map(|&port| output(port)))
            .svg()
    });
    let mut figures = Vec::from_iter(all);
    let found = &swept.findings;
    if let Some(port) = found.output.filter(|_| !found.fitted_dbm.is_empty()) {
        let read = curve(&|k| swept.outputs_dbm[k][port]);
        let least_dbm = read.iter().fold(f64::MAX, |least, it| least.min(it.1));
        let fitted = figure("The fringe and its fit")
            .with_fit(output(port), curve(&|k| found.fitted_dbm[k]));
        figures.push(fitted.floor(least_dbm - 3.0).svg());
    } else if let Some(port) = found.output.filter(|_| lit.len() > 1) {
        figures.push(figure("The brightest output").with(output(port)).svg());
    }
    if !swept.lines_dbm.is_empty() {
        let line = |step: i32| {
            let points = curve(&|k| swept.lines_dbm[k][(step + REACH) as usize]);
            (!points.is_empty()).then(|| Series::line(super::measurement::line_name(step), points))
        };
        figures.push(
            figure("The analyser's lines")
                .with_all([0, 1, -1, 2, -2, 3, -3].into_iter().filter_map(line))
                .svg(),
        );
    }
    figures
}

fn thinned(points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    if points.len() <= 2 * STRETCHES {
        return points;
    }
    let ends = |stretch: &[(f64, f64)]| {
        let by_level = |a: &usize, b: &usize| stretch[*a].1.total_cmp(&stretch[*b].1);
        let [low, high] = [
            (0..stretch.len()).min_by(by_level),
            (0..stretch.len()).max_by(by_level),
        ]
        .map(|k| k.unwrap_or(0));
        [stretch[low.min(high)], stretch[low.max(high)]]
    };
    points
        .chunks(points.len().div_ceil(STRETCHES))
        .flat_map(ends)
        .collect()
}

pub fn page(swept: &Swept) -> Markup {
    let known = swept.settings.iter().filter(|(_, value)| !value.is_null());
    let settings =
        known.map(|(name, value)| vec![name.clone(), value.to_string().replace('"', "")]);
    html! {
        h2 { "Sweep of " code { (swept.name) } }
        (verdict::warnings(swept.warnings.iter()))
        @for sentence in sentences(swept) { p { (sentence) } }
        div.figures { @for figure in figures(swept) { (figure) } }
        @if !swept.findings.resonances.is_empty() { (tabled(resonance_rows(swept))) }
        p.note { (cost(swept)) " " (levels(swept.highest)) }
        details { summary { "The settings before and after" } (table(&["setting", "value"], settings)) }
    }
}
