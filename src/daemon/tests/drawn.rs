//! Parked and converting rings on a bench that drifts as real ones do. `SYNFAB_CHIPS=101..110` and
//! `SYNFAB_HOURS=24` with `--nocapture` print the figures in the manual.

use std::sync::Mutex;

use synfab_drivers::Recorder;

use super::*;
use crate::bench::simulated::{effects, load_profile};
use crate::session::tests::trial::{each, seeds};

/// Looks over 1 dB that are closer together than this count as one dip.
const SAME_DIP_S: f64 = 60.0;

/// The bench's time, the worst true gap, and whether the heaters were being moved.
type Look = (f64, f64, bool);

#[derive(Default)]
struct Log {
    scene: Option<Scene>,
    looks: Vec<Look>,
}

impl Log {
    fn look(&mut self, is_correcting: bool) {
        if let Some(scene) = &self.scene {
            self.looks.push((
                scene.sim.clock().now_s(),
                scene.worst_gap_db(),
                is_correcting,
            ));
        }
    }
}

fn hold_for(hours: f64, seed: u64) -> bool {
    let (folder, log) = (
        tempfile::tempdir().unwrap(),
        Arc::new(Mutex::new(Log::default())),
    );
    let options = SimOptions {
        chip: effects("drawn").unwrap(),
        ..SimOptions::default()
    };
    let (profile, profile_text) =
        load_profile("default".as_ref(), &options.for_chip(seed, 0.0)).unwrap();
    let shared = log.clone();
    let target = Target {
        profile,
        profile_text,
        simulated: Some(Simulated { seed, options }),
        recorder: Some(Recorder::new(AtHeaters(move || {
            shared.lock().unwrap().look(true)
        }))),
        ..target(folder.path())
    };
    let scene = watch(target, TRACKING, |scene| {
        scene.assert_ready();
        if scene.service.state().live() == 0 {
            scene.load(seed);
            return true;
        }
        let mut log = log.lock().unwrap();
        log.scene = Some(scene.clone());
        scene.sim.clock().advance(15.0);
        log.look(false);
        let is_over = scene.sim.clock().now_s() - log.looks[0].0 > 3600.0 * hours;
        log.scene.take_if(|_| is_over).is_none()
    });
    let looks = std::mem::take(&mut log.lock().unwrap().looks);
    let worst_db =
        |looks: &mut dyn Iterator<Item = &Look>| looks.map(|it| it.1).fold(0.0, f64::max);
    let idle_db = worst_db(&mut looks.iter().filter(|it| !it.2));
    let over = Vec::from_iter(looks.iter().filter(|it| it.1 > 1.0).copied());
    let dips = Vec::from_iter(over.chunk_by(|a, b| b.0 - a.0 < SAME_DIP_S));
    let longest_s = dips
        .iter()
        .map(|dip| dip[dip.len() - 1].0 - dip[0].0)
        .fold(0.0, f64::max);
    // A heater's range ends, so a ring must go over to its next resonance once for each FSR of drift.
    let views = scene.service.state().views();
    let rings = scene.sim.oracle().truth().rings.into_iter();
    let turns = rings.map(|ring| (hours * ring.drift_ghz_per_h.abs() / ring.fsr_ghz).ceil());
    let (turns, status) = (turns.sum::<f64>(), scene.service.status());
    println!(
        "chip {seed}: {} connections, {} on parked rings; within {idle_db:.2} dB between corrections; \
         {} dips, of at most {:.1} dB and {longest_s:.1} s; upkeep {:.1} %; stale: {:?}",
        views.len(),
        views
            .iter()
            .filter(|it| it.ring_position.as_deref() == Some("parked"))
            .count(),
        dips.len(),
        worst_db(&mut over.iter()),
        100.0 * status.upkeep.share,
        drift::stale(&scene),
    );
    assert!(looks.iter().any(|it| it.2));
    idle_db < 1.0 && dips.len() as f64 <= turns && longest_s < SAME_DIP_S
}

#[test]
fn drawn_chips_hold_parked_and_converting_rings() {
    let hours = from_environment("SYNFAB_HOURS", 3) as f64;
    let held = each(seeds("SYNFAB_CHIPS", 101..=102), |seed| {
        hold_for(hours, seed)
    });
    assert!(held.iter().all(|&held| held), "{held:?}");
}
