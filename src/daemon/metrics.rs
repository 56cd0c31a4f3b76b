//! Prometheus metrics.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::connection::{ConnectionState, ConnectionView};
use super::job::CalibrationStatus;
use super::status::Status;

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

pub fn text(counted: &Metrics, status: &Status, connections: &[ConnectionView]) -> String {
    let by_state = ConnectionState::ALL.map(|state| {
        let count = connections
            .iter()
            .filter(|connection| connection.state == state)
            .count();
        (state.name(), count as f64)
    });
    let by_connection = |value: fn(&ConnectionView) -> Option<f64>| {
        gauges(
            "id",
            connections
                .iter()
                .filter_map(|connection| Some((connection.id, value(connection)?))),
        )
    };
    let by_step = |value: fn(&CalibrationStatus) -> f64| {
        gauges(
            "step",
            status.calibrations.iter().map(|it| (it.step, value(it))),
        )
    };
    let by_waveguide = (1_usize..).zip(status.upkeep.corrected_ghz.iter().copied());
    let by_ring = by_waveguide.filter(|(waveguide, _)| status.rings.contains(waveguide));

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
            by_connection(|connection| connection.predicted_db),
        ),
        (
            "connection_measured_db",
            "Last measured power",
            by_connection(|connection| connection.measured_db),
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
