//! Steps one setting against a detector, and puts it back.

use synfab_model::units::{Gigahertz, Milliwatts, Nanometres};
use tokio_util::sync::CancellationToken;

use super::Session;
use super::hands::SHORT;
use crate::failure::Outcome;
use crate::hands::{self, Detector, Findings, Level, Lines, Name, Panel, Span, Swept};
use crate::report;
use crate::router::Version;

/// The command and the step under which its readings are stored.
pub const SWEEP: &str = "sweep";
/// For fewer points of the laser, stepping is quicker than setting up a swept scan.
const LEAST_SCANNED: usize = 10;

#[derive(Default)]
struct Points {
    values: Vec<f64>,
    outputs_dbm: Vec<Vec<Option<f64>>>,
    lines: Vec<Lines>,
    /// How many fell short of their power.
    short: usize,
    continuous: bool,
}

impl Session {
    /// A laser that is off is on for the sweep only. Only `stop` keeps the settings from being put
    /// back, since the bench is then about to be switched off.
    pub async fn sweep(&mut self, span: &Span, stop: &CancellationToken) -> Outcome<Swept> {
        let before = self.take_up(true).await?;
        let mut lit = before.clone();
        lit.light.on = true;
        if span.detector == Detector::Analyser && self.rig.chip.ports() > 1 {
            lit.light.output.get_or_insert(0);
        }
        self.admit_span(&lit, span).await?;
        self.step(SWEEP);
        self.rig.begin();
        let points = self.take_points(&lit, span).await;
        let (highest, cancel) = (self.rig.highest(), self.cancel.clone());
        self.set_cancel(stop.clone());
        let points = match points {
            Ok(points) => self.apply(&before).await.map(|()| points),
            Err(failure) => Err(self.put_back(&before, failure).await),
        };
        self.set_cancel(cancel);
        let mut points = points?;
        let mut lines_dbm = Vec::new();
        for ((total, lines), outputs) in Lines::levels_dbm(&points.lines)
            .into_iter()
            .zip(&mut points.outputs_dbm)
        {
            outputs.iter_mut().for_each(|seen| *seen = seen.and(total));
            lines_dbm.push(lines);
        }
        let (findings, unseen) = Findings::of(span.name, &points.values, &points.outputs_dbm);
        let mut warnings = self.doubts([span.name].into_iter());
        warnings.extend(unseen);
        warnings.extend(
            (points.short > 0)
                .then(|| format!("{} points fell short of their power: {SHORT}", points.short)),
        );
        let swept = Swept {
            version: Version,
            run: self.run_id(),
            chip: self.target.profile.chip.clone(),
            simulated: self.is_simulated(),
            name: span.name.to_string(),
            unit: span.name.unit().to_owned(),
            detector: span.detector,
            continuous: points.continuous,
            settings: self.settings_of(&before, Name::all(&self.target.profile)),
            values: points.values,
            outputs_dbm: points.outputs_dbm,
            lines_dbm,
            findings,
            warnings,
            highest,
            bench: self.bench_use(),
            report: self.store.report_path(self.run_id()),
        };
        self.write_report(&report::sweep::page(&swept))?;
        Ok(swept)
    }

    /// Every point is tried against the limits before the first is set.
    async fn admit_span(&mut self, from: &Panel, span: &Span) -> Outcome {
        let (controls, last) = (self.known_controls(), span.values.len() - 1);
        // Between its ends these can pass no limit, and asking the laser takes time.
        let is_monotonic = !matches!(
            span.name,
            Name::Phase(..) | Name::Fundamental(_) | Name::Detuning(_)
        );
        for (k, &value) in span.values.iter().enumerate() {
            let mut to = from
                .with(&[(span.name, Level::Number(value))], &controls)?
                .panel;
            if k > 0 && k < last {
                if is_monotonic {
                    continue;
                }
                to.light = self.rig.light_now();
            }
            (self.admit(&to).await)
                .map_err(|failure| failure.at(format!("at {} = {value}", span.name)))?;
        }
        Ok(())
    }

    /// In one pass of the laser, at the points that it logged.
    async fn scan_points(&mut self, from: &Panel, span: &Span) -> Outcome<Points> {
        let in_ghz = |value: f64| match span.name {
            Name::LaserNm => Gigahertz::from(Nanometres(value)).0,
            _ => value,
        };
        let steps = span.values.len() - 1;
        let [first, last] = [0, steps].map(|k| in_ghz(span.values[k]));
        let start = (span.name, Level::Number(span.values[0]));
        self.carry_out(from.with(&[start], &self.known_controls())?)
            .await?;
        let step_ghz = (last - first).abs() / steps as f64;
        let traces = self
            .rig
            .sweep_scan([first.min(last), first.max(last)], step_ghz)
            .await?;
        let mut points = Points {
            continuous: true,
            ..Points::default()
        };
        for (k, &ghz) in traces[0].frequency_ghz.iter().enumerate() {
            let powers = Vec::from_iter(traces.iter().map(|it| Milliwatts(it.power_mw[k])));
            // The conversion is its own inverse.
            points.values.push(in_ghz(ghz));
            points
                .outputs_dbm
                .push(hands::outputs_dbm(&powers, self.rig.chip.tap_db));
        }
        if last < first {
            points.values.reverse();
            points.outputs_dbm.reverse();
        }
        Ok(points)
    }

    async fn take_points(&mut self, from: &Panel, span: &Span) -> Outcome<Points> {
        let is_of_laser =
            matches!(span.name, Name::LaserGhz | Name::LaserNm) && span.detector == Detector::Meter;
        if is_of_laser && span.values.len() >= LEAST_SCANNED && self.rig.bench.can_scan() {
            return self.scan_points(from, span).await;
        }
        let (mut points, mut panel) = (Points::default(), from.clone());
        self.rig.expect(span.values.len());
        for &value in &span.values {
            let level = (span.name, Level::Number(value));
            panel = self
                .carry_out(panel.with(&[level], &self.known_controls())?)
                .await?;
            let (taken, is_met) = self.taken(&panel, level);
            points.values.push(taken.as_f64().unwrap_or(value));
            points.short += usize::from(!is_met);
            points.outputs_dbm.push(match span.detector {
                Detector::Meter => {
                    hands::outputs_dbm(&self.rig.sweep_point().await?, self.rig.chip.tap_db)
                }
                Detector::Analyser => {
                    let (laser_ghz, spacing_ghz) = (panel.light.ghz, self.spacing_ghz());
                    let trace = self
                        .rig
                        .sweep_trace(hands::window(laser_ghz, spacing_ghz))
                        .await?;
                    points
                        .lines
                        .push(Lines::read(&trace, laser_ghz, spacing_ghz));
                    // This marks the output. Its level needs all the traces.
                    self.at_analyser(Some(0.0))
                }
            });
        }
        Ok(points)
    }
}
