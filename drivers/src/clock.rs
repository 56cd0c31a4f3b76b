//! The one clock through which every wait goes.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;

#[async_trait]
pub trait TimeSource: Send + Sync {
    /// Unix seconds on a real bench.
    fn now_s(&self) -> f64;

    /// Seconds from any origin that never step back. Only the length of waits may depend on
    /// them, since a wire log does not record them.
    fn steady_s(&self) -> f64 {
        self.now_s()
    }

    async fn sleep(&self, seconds: f64);
}

#[derive(Clone)]
pub struct Clock(Arc<dyn TimeSource>);

impl Clock {
    pub fn new(source: impl TimeSource + 'static) -> Self {
        Self(Arc::new(source))
    }

    pub fn real() -> Self {
        Self::new(WallClock(Instant::now()))
    }

    /// Unix seconds on a real bench, and the simulated time on a simulated one.
    pub fn now_s(&self) -> f64 {
        self.0.now_s()
    }

    pub(crate) fn steady_s(&self) -> f64 {
        self.0.steady_s()
    }

    pub async fn sleep(&self, seconds: f64) {
        if seconds > 0.0 {
            self.0.sleep(seconds).await;
        }
    }
}

impl std::fmt::Debug for Clock {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Clock")
    }
}

struct WallClock(Instant);

#[async_trait]
impl TimeSource for WallClock {
    fn now_s(&self) -> f64 {
        let since_epoch = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
        since_epoch.unwrap_or_default().as_secs_f64()
    }

    fn steady_s(&self) -> f64 {
        self.0.elapsed().as_secs_f64()
    }

    async fn sleep(&self, seconds: f64) {
        tokio::time::sleep(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)).await;
    }
}
