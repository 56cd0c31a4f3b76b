//! Prometheus metrics.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::connections::{LinkState, LinkView};
use super::hub::Hub;
use super::status::CalibrationStatus;

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// What is counted as it happens. The rest is read from the state at each scrape.
pub struct Metrics {
    pub decision_seconds: Histogram,
    pub http_responses: Family<[(&'static str, u16); 1], Counter>,
    pub scpi_lines: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            decision_seconds: Histogram::new(exponential_buckets(1e-2 / 128.0, 2.0, 16)),
            http_responses: Family::default(),
            scpi_lines: Counter::default(),
        }
    }
}

type Gauges = Family<[(&'static str, String); 1], Gauge<f64, AtomicU64>>;

fn gauges(label: &'static str, values: impl IntoIterator<Item = (impl ToString, f64)>) -> Gauges {
    let family = Gauges::default();
    for (name, value) in values {
        family
            .get_or_create(&[(label, name.to_string())])
            .set(value);
    }
    family
}

pub fn text(hub: &Hub) -> String {
    let (status, counted) = (hub.status(), &hub.metrics);
    let links = hub.state().views();
    let by_state = LinkState::ALL.map(|state| {
        let count = links.iter().filter(|link| link.state == state).count();
        (state.name(), count as f64)
    });
    let by_link = |value: fn(&LinkView) -> Option<f64>| {
        gauges(
            "id",
            links
                .iter()
                .filter_map(|link| Some((link.id, value(link)?))),
        )
    };
    let by_step = |value: fn(&CalibrationStatus) -> f64| {
        gauges(
            "step",
            status.calibrations.iter().map(|it| (&it.step, value(it))),
        )
    };
    let by_ring = (1_usize..).zip(status.upkeep.corrected_ghz.iter().copied());

    let mut all = Registry::with_prefix("synfab");
    for (name, help, family) in [
        (
            "connections",
            "Connections in each state",
            gauges("state", by_state),
        ),
        (
            "connection_predicted_db",
            "Predicted power",
            by_link(|link| link.predicted_db),
        ),
        (
            "connection_measured_db",
            "Last measured power",
            by_link(|link| link.measured_db),
        ),
        (
            "calibration_age_seconds",
            "Age of each calibration",
            by_step(|it| it.age_s),
        ),
        (
            "calibration_stale",
            "1 if it should be redone",
            by_step(|it| it.stale.is_some().into()),
        ),
        (
            "ring_corrected_ghz",
            "Sum of each ring's corrections",
            gauges("ring", by_ring),
        ),
    ] {
        all.register(name, help, family);
    }
    for (name, help, value) in [
        (
            "ready",
            "1 if the daemon can route",
            i64::from(status.ready),
        ),
        ("jobs_queued", "Jobs that wait", status.queued_jobs as i64),
    ] {
        all.register(name, help, ConstGauge::new(value));
    }
    let upkeep = &status.upkeep;
    all.register("checks", "Drift checks", ConstCounter::new(upkeep.checks));
    all.register(
        "upkeep_seconds",
        "Bench time spent on drift",
        ConstCounter::new(upkeep.seconds),
    );
    all.register(
        "decision_seconds",
        "Time to decide a request",
        counted.decision_seconds.clone(),
    );
    all.register(
        "http_responses",
        "HTTP responses",
        counted.http_responses.clone(),
    );
    all.register(
        "scpi_lines",
        "Lines received on the SCPI port",
        counted.scpi_lines.clone(),
    );
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_client::encoding::text::encode(&mut text, &all);
    text
}
