//! The daemon. The worker alone touches the bench; HTTP, SCPI and the page read and change the
//! [`Service`], and the worker makes the bench follow it.

mod access;
mod by_hand;
mod connection;
mod decisions;
mod events;
mod http;
mod job;
mod listener;
mod metrics;
mod monitor;
mod pace;
mod page;
mod planner;
mod policy;
mod queue;
mod refusal;
mod scpi;
mod service;
mod spectrum;
mod state;
mod status;
#[cfg(test)]
mod tests;
mod worker;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::runtime::Runtime;

use crate::bench::{self, Target};
use crate::failure::{Failure, Outcome};
use crate::session::Session;
pub use access::{Access, Token};
pub use job::{JobState, JobView};
use listener::listen;
pub use policy::Policy;
use service::Service;
pub use status::Status;

pub struct Options {
    pub http: SocketAddr,
    pub scpi: Option<SocketAddr>,
    pub access: Access,
    pub policy: Policy,
    /// Simulated seconds that pass in each real one while a simulated bench is idle.
    pub sim_speed: f64,
}

#[derive(Serialize)]
pub struct Addresses {
    pub http: String,
    pub scpi: Option<SocketAddr>,
}

pub struct Daemon {
    pub addresses: Addresses,
    service: Arc<Service>,
    session: Session,
    /// The fronts have threads of their own, so that no fit delays an answer or a stop.
    fronts: Runtime,
    sim_speed: Option<f64>,
}

impl Daemon {
    /// Takes the bench's lock and starts answering clients. Opens no instrument.
    pub fn open(target: Target, options: Options) -> Outcome<Self> {
        let fronts = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            // Decisions take turns anyway, and the allocator keeps memory for each thread.
            .max_blocking_threads(4)
            .thread_name("front")
            .enable_all()
            .build()
            .map_err(Failure::job)?;
        let entered = fronts.enter();
        let sim_speed = target.simulated.as_ref().map(|_| options.sim_speed);
        // A second daemon should hear who has the bench, not merely that the port is taken.
        let http = listen(options.http);
        let holder = match &http {
            Ok((_, address)) => format!("synfab serve, which takes --daemon http://{address}"),
            Err(_) => "synfab serve".to_owned(),
        };
        let (service, session) = worker::open(target, &holder, options.policy)?;
        let (http, scpi) = (http?, options.scpi.map(listen).transpose()?);
        let addresses = Addresses {
            http: format!("http://{}", http.1),
            scpi: scpi.as_ref().map(|(_, address)| *address),
        };
        let access = Arc::new(options.access);
        fronts.spawn(http::serve(http.0, service.clone(), access.clone()));
        if let Some((listener, _)) = scpi {
            fronts.spawn(scpi::serve(listener, service.clone(), access));
        }
        let scpi = addresses.scpi.map(tracing::field::display);
        tracing::info!(http = addresses.http, scpi, "listening");
        drop(entered);
        Ok(Self {
            addresses,
            service,
            session,
            fronts,
            sim_speed,
        })
    }

    pub fn quit_on_signal(&self) {
        let _entered = self.fronts.enter();
        let (signal, service) = (bench::stop_signal(), self.service.clone());
        self.fronts.spawn(async move {
            signal.await;
            service.quit();
        });
    }

    /// Works until it is told to quit, and leaves it safe.
    pub fn run(self) -> Outcome {
        let Self {
            service,
            mut session,
            fronts,
            sim_speed,
            ..
        } = self;
        let idle = async |session: &Session, most_s: f64| {
            let (began, speed) = (Instant::now(), sim_speed.unwrap_or(1.0));
            let wait = Duration::from_secs_f64((most_s / speed).min(1.0));
            let _ = tokio::time::timeout(wait, service.woken()).await;
            // A simulated clock moves only when it is charged.
            if sim_speed.is_some() {
                let passed_s = (began.elapsed().as_secs_f64() * speed).min(most_s);
                session.rig.bench.clock().sleep(passed_s).await;
            }
        };
        let ended = bench::block_on(worker::work(&service, &mut session, idle));
        fronts.shutdown_background();
        ended
    }
}
