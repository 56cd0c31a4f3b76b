//! The daemon against the simulated chip's hidden state.

mod by_hand;
mod crowd;
mod drawn;
mod drift;
mod failures;
mod live;
mod positions;
mod shapes;

use std::path::Path;
use std::sync::{Arc, OnceLock};

use synfab_calibrations::Step;
use synfab_model::benes::State;
use synfab_model::units::{from_db, to_db};
use synfab_sim::SimBench;

use super::connection::ConnectionView;
use super::service::Service;
use super::status::Phase;
use super::{Policy, worker};
use crate::bench::simulated::SimOptions;
use crate::bench::{Simulated, Target, block_on};
use crate::operation::Endpoints;
use crate::profile::Profile;
use crate::router::{self, Plan};
use crate::session::{Needs, Session};
use crate::traffic::Traffic;

const TRACKING: Policy = Policy {
    check_every_s: Policy::CHECK_EVERY_S,
    tracking: true,
    repair_live: false,
    by_hand: false,
};

fn from_environment(name: &str, quick: u64) -> u64 {
    std::env::var(name).map_or(quick, |text| text.parse().unwrap())
}

fn target(folder: &Path) -> Target {
    let (profile, profile_text) = Profile::load(Path::new("default")).unwrap();
    Target {
        profile,
        profile_text,
        data: folder.to_owned(),
        simulated: Some(Simulated {
            seed: from_environment("SYNFAB_CHIP", 1),
            options: SimOptions::default(),
        }),
        recorder: None,
        replay: None,
    }
}

/// A data folder in which the chip has just been calibrated. All tests share that work.
fn calibrated_folder() -> tempfile::TempDir {
    static STORE: OnceLock<Vec<u8>> = OnceLock::new();
    let store = STORE.get_or_init(|| {
        let folder = tempfile::tempdir().unwrap();
        let (service, mut session) =
            worker::open(target(folder.path()), "a test", TRACKING).unwrap();
        let needs = Needs::through(Step::Smatrix);
        block_on(session.once("calibrate", async |session| session.calibrate(&needs).await))
            .unwrap();
        // Closing the store moves its log into the one file.
        drop((service, session));
        std::fs::read(folder.path().join("synfab.db")).unwrap()
    });
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("synfab.db"), store).unwrap();
    folder
}

/// Changes the store behind the daemon's back.
fn edit_store(folder: &Path, statement: &str) {
    let store = rusqlite::Connection::open(folder.join("synfab.db")).unwrap();
    assert!(store.execute(statement, []).unwrap() > 0);
}

/// A calibrated folder that also keeps the paper's traffic, and how many connections that is.
fn loaded_folder() -> (tempfile::TempDir, usize) {
    let folder = calibrated_folder();
    let scene = watch(target(folder.path()), TRACKING, |scene| {
        scene.load(1);
        false
    });
    (folder, scene.service.status().connections)
}

/// What a test sees of the daemon and of the chip.
#[derive(Clone)]
struct Scene {
    service: Arc<Service>,
    sim: SimBench,
}

/// Runs a worker, and calls `look` whenever it has nothing to do. It ends once `look` returns
/// false. Idle time passes only if `look` moves the clock.
fn watch(target: Target, policy: Policy, mut look: impl FnMut(&Scene) -> bool) -> Scene {
    let (service, mut session) = worker::open(target, "a test", policy).unwrap();
    let scene = Scene {
        service,
        sim: session.sim.clone().unwrap(),
    };
    let (mut ended, mut looking) = (false, false);
    let idle = async |_: &Session, _| {
        assert!(
            !std::mem::replace(&mut looking, true),
            "the last look failed"
        );
        let goes_on = look(&scene);
        looking = false;
        if !goes_on {
            ended = true;
            scene.service.quit();
        }
    };
    let kept = block_on(worker::work(&scene.service, &mut session, idle));
    // The worker catches a panic, and so a failed assertion too.
    assert!(ended, "{kept:?}");
    scene
}

/// Takes the wire log's place, and calls back at every exchange with the heaters.
struct AtHeaters<F>(F);

impl<F: FnMut()> std::io::Write for AtHeaters<F> {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        if serde_json::from_slice::<serde_json::Value>(line)?["role"] == "heaters" {
            self.0();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Scene {
    #[track_caller]
    fn assert_ready(&self) {
        let status = self.service.status();
        assert_eq!(status.phase, Phase::Ready, "{:?}", status.reason);
    }

    /// Asks for the paper's traffic, and gets what fits. Every other input asks for a step up.
    fn load(&self, seed: u64) {
        let (ports, channels) = (
            self.service.chip.ports(),
            self.service.profile.grid.channels,
        );
        for mut request in Traffic::paper(ports, channels).requests(seed) {
            request.output_channel = (request.input % 2 == 1).then_some(request.channel + 1);
            let _ = self.service.connect(Endpoints::from(request), false);
        }
        assert!(self.service.state().live() >= 4);
        let parked = |it: &ConnectionView| it.ring_position.as_deref() == Some("parked");
        let views = self.service.state().views();
        assert!(
            views.iter().any(parked) && !views.iter().all(parked),
            "{views:?}"
        );
    }

    /// Each connection's true power minus its predicted one, by id.
    fn true_gaps_db(&self) -> Vec<(u64, f64)> {
        let (connections, oracle) = (
            self.service.state().saved.connections.clone(),
            self.sim.oracle(),
        );
        let planner = self.service.state().calibrated().unwrap();
        let fsr_ghz = planner.results.rings.as_ref().unwrap().fsr_ghz;
        let routed = connections.iter().filter(|it| it.path.is_ok());
        let gaps = routed.map(|connection| {
            let path = connection.path.as_ref().unwrap();
            let dial_ghz =
                self.service.profile.grid.first_channel_ghz + path.channel as f64 * fsr_ghz;
            let shift = path.output_channel as isize - path.channel as isize;
            let power = oracle.transmission(path.input, dial_ghz, path.output, shift);
            (
                connection.id,
                to_db(power) - connection.predicted_db.unwrap(),
            )
        });
        gaps.collect()
    }

    fn worst_gap_db(&self) -> f64 {
        let gaps = self.true_gaps_db().into_iter();
        gaps.map(|(_, gap_db)| gap_db.abs()).fold(0.0, f64::max)
    }

    /// The connections are legal together, and each switch that they use truly is as they need it.
    #[track_caller]
    fn assert_legal_and_true(&self) {
        let state = self.service.state();
        let (mut paths, mut case) = (state.paths(), state.calibrated().unwrap().case.clone());
        drop(state);
        for (request, path) in paths.iter_mut().enumerate() {
            path.request = request;
            case.requests.push(path.as_request());
        }
        let plan = Plan {
            version: router::Version,
            established: paths.len(),
            blocking: 0.0,
            delivered_power: paths.iter().map(|path| from_db(path.power_db)).sum(),
            optimal: false,
            upper_bound: paths.len(),
            connections: paths.clone(),
            blocked: Vec::new(),
            moved: Vec::new(),
        };
        router::check(&case, &plan).unwrap();
        let benes = self.service.chip.fabric.unwrap().benes;
        let from_bar = self
            .sim
            .oracle()
            .mzi_errors_rad(&vec![false; benes.switches()]);
        let from_cross = self
            .sim
            .oracle()
            .mzi_errors_rad(&vec![true; benes.switches()]);
        for route in paths.iter().map(|path| path.route(benes)) {
            for (stage, (&waveguide, &state)) in
                route.waveguides.iter().zip(&route.states).enumerate()
            {
                let errors = if state == State::Bar {
                    &from_bar
                } else {
                    &from_cross
                };
                let error_rad = errors[benes.switch_at(stage, waveguide)];
                assert!(error_rad.abs() < 0.1, "stage {stage}: {error_rad} rad");
            }
        }
    }
}
