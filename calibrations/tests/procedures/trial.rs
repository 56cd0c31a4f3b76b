//! Runs the procedures on a simulated bench, and compares what they find with the hidden chip.

use std::collections::BTreeMap;
use std::f64::consts::{FRAC_PI_2, PI};
use std::ops::RangeInclusive;
use std::sync::Arc;

use synfab_calibrations::{
    Calibration, ChipState, Dataset, Datasheet, Error, Notebook, Reading, Rig, Step, drift,
    send_light,
};
use synfab_model::benes::State;
use synfab_model::metrics::mean;
use synfab_model::ring::{Drive, ORDERS};
use synfab_model::spectrum::Spectrum;
use synfab_model::units::to_db;
use synfab_sim::{Design, Options, SimBench, Simulation};

struct Unkept;

impl Notebook for Unkept {
    fn record(&mut self, _: &Reading, _: Option<&Spectrum>) -> Result<(), String> {
        Ok(())
    }

    fn expect(&mut self, _: usize) {}
}

/// `SYNFAB_CHIPS=1..20` takes those seeds in place of `usual`.
pub fn seeds(usual: RangeInclusive<u64>) -> RangeInclusive<u64> {
    let given = std::env::var("SYNFAB_CHIPS").ok();
    let ends = given.as_deref().and_then(|text| text.split_once(".."));
    ends.map_or(usual, |(first, last)| {
        first.parse().unwrap()..=last.parse().unwrap()
    })
}

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.unwrap().block_on(work)
}

pub struct Trial {
    pub rig: Rig,
    pub sim: SimBench,
    pub results: BTreeMap<Step, Calibration>,
    /// Each step's readings, with the state in which it began.
    pub taken: BTreeMap<Step, (ChipState, Dataset)>,
}

/// Its name, its size, and the most that it may be on a drawn bench.
pub type Miss = (&'static str, f64, f64);

fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors
        .into_iter()
        .map(f64::abs)
        .max_by(f64::total_cmp)
        .unwrap_or(0.0)
}

impl Trial {
    pub fn new(design: Design, options: &Options) -> Self {
        Self::edited(design, options, |_| {})
    }

    pub fn edited(design: Design, options: &Options, edit: impl FnOnce(&mut Datasheet)) -> Self {
        let Simulation {
            mut bench,
            sim,
            design,
        } = design.simulate(options);
        block_on(bench.connect()).unwrap();
        let mut chip = Datasheet {
            detunings_ghz: Vec::new(),
            chip: design.setup.chip.clone(),
            first_channel_ghz: design.setup.first_channel.0,
            nominal_fsr_ghz: design.fsr_ghz,
            channels: design.channels,
            ring_loss_db: design.ring_loss_db,
            tap_db: design.setup.wiring.tap_db,
            awg_channels: design.group_awg_channels.clone(),
            test_tone_v: design.test_tone_v,
            rf_peak_v: design.setup.limits.rf_peak_v,
            free_phases: false,
            heaters_total_mw: design.setup.limits.heaters_total_mw,
            parameters: Default::default(),
            by_hand: Default::default(),
        };
        edit(&mut chip);
        Self {
            rig: Rig::new(bench, chip, Box::new(Unkept)),
            sim,
            results: BTreeMap::new(),
            taken: BTreeMap::new(),
        }
    }

    /// With a drive that passes light and steps it up, scaled to the rings.
    pub fn state(&self) -> ChipState {
        let mut state = ChipState::of(Arc::clone(&self.rig.chip), self.results.values());
        if let Some(rings) = &state.rings {
            let kappa_ghz = mean(
                rings
                    .rings
                    .iter()
                    .flatten()
                    .map(|it| it.fit.parameters.ring.kappa_ghz),
            );
            let shares = [0.165, 0.09, 0.043];
            let drive = Drive {
                j_ghz: std::array::from_fn(|l| {
                    if l < rings.orders {
                        shares[l] * kappa_ghz
                    } else {
                        0.0
                    }
                }),
                phase_rad: [0.0, FRAC_PI_2, PI],
            };
            state.drives = vec![drive; self.rig.chip.awg_channels.len()];
        }
        state
    }

    pub fn calibrate(&mut self, through: Step) -> Result<ChipState, Error> {
        let chip = self.rig.chip.clone();
        for step in Step::ALL
            .into_iter()
            .filter(|step| *step <= through && step.applies_to(&chip))
        {
            let (state, began_s) = (self.state(), self.rig.bench.clock().now_s());
            let (sweeps, wall) = (
                self.rig.bench.counts().osa_sweeps,
                std::time::Instant::now(),
            );
            let ended = block_on(state.run(step, &mut self.rig));
            tracing::info!(
                %step,
                bench_s = (self.rig.bench.clock().now_s() - began_s).round(),
                sweeps = self.rig.bench.counts().osa_sweeps - sweeps,
                wall_ms = wall.elapsed().as_millis(),
            );
            assert!(
                !ended.figures.is_empty() || self.rig.data().readings.is_empty(),
                "`{step}` shows nothing"
            );
            self.taken.insert(step, (state, self.rig.data().clone()));
            self.results.extend(
                ended
                    .results?
                    .into_iter()
                    .map(|result| (result.step(), result)),
            );
        }
        Ok(self.state())
    }

    /// The errors of κ and η, each in units of its standard error.
    pub fn pulls(&self) -> Vec<f64> {
        let (state, truth) = (self.state(), self.sim.oracle().truth());
        let of = |truth: &synfab_sim::RingTruth| {
            let fit = &state.rings.as_ref()?.rings[truth.waveguide - 1]
                .as_ref()?
                .fit;
            let (found, sigma) = (fit.parameters.ring, fit.sigma.ring);
            Some([
                (found.kappa_ghz - truth.kappa_ghz) / sigma.kappa_ghz,
                (found.eta - truth.eta) / sigma.eta,
            ])
        };
        truth.rings.iter().filter_map(of).flatten().collect()
    }

    /// Programs some switches to cross, and checks the chip by light.
    pub fn misses(&mut self) -> Vec<Miss> {
        let (mut state, chip, oracle) = (self.state(), self.rig.chip.clone(), self.sim.oracle());
        let (truth, live) = (oracle.truth(), state.controls.live_rings());
        let (rings, matrices) = (state.rings.clone().unwrap(), state.smatrix.clone().unwrap());
        let both = || {
            truth
                .rings
                .iter()
                .filter_map(|it| Some((rings.rings[it.waveguide - 1].as_ref()?, it)))
        };
        let wanted = state.drives[0].j_ghz;
        let delivered = |l: usize| {
            mean(
                live.iter()
                    .map(|&ring| oracle.delivered_drive(ring).unwrap().j_ghz[l]),
            )
        };
        let strong_lines = live
            .iter()
            .filter(|&&ring| state.controls.is_steered(ring))
            .flat_map(|&ring| {
                let found = matrices.rings[ring].transfer().concat();
                let lines = oracle
                    .transfer(ring, chip.channels, 0.0)
                    .concat()
                    .into_iter()
                    .zip(found);
                lines
                    .filter(|(truth, _)| to_db(*truth) > -12.0)
                    .map(|(truth, found)| to_db(found / truth))
            });
        let mut misses = vec![
            (
                "κ, %",
                worst(both().map(|(it, truth)| {
                    100.0 * (it.fit.parameters.ring.kappa_ghz / truth.kappa_ghz - 1.0)
                })),
                5.0,
            ),
            (
                "η",
                worst(both().map(|(it, truth)| it.fit.parameters.ring.eta - truth.eta)),
                0.02,
            ),
            (
                "FSR, MHz",
                worst(both().map(|(it, truth)| 1e3 * (it.fsr_ghz - truth.fsr_ghz))),
                10.0,
            ),
            (
                "J, %",
                worst(
                    (0..ORDERS)
                        .filter(|&l| wanted[l] > 0.0)
                        .map(|l| 100.0 * (delivered(l) / wanted[l] - 1.0)),
                ),
                5.0,
            ),
            ("lines, dB", worst(strong_lines), 0.5),
        ];
        if chip.fabric.is_none() {
            return misses;
        }

        let mut states = state.controls.resting_states();
        let free = chip
            .mzis()
            .filter(|&mzi| mzi % 3 != 1 && state.controls.stuck.iter().all(|it| it.switch != mzi));
        free.for_each(|mzi| states[mzi] = State::Cross);
        let mut by_light = Vec::new();
        block_on(async {
            let mut controls = state.controls.clone();
            self.rig.program(&controls, &states).await.unwrap();
            for &ring in live.iter().filter(|&&ring| state.controls.is_steered(ring)) {
                let (found, findings) =
                    drift::hold_ring(&mut self.rig, &state, &mut controls, ring)
                        .await
                        .unwrap();
                assert!(found.is_some(), "{findings:?}");
            }
            state.controls = controls;
            for input in 0..chip.ports() {
                let ((ring, output), channel) =
                    (chip.path(input, &states), input % (chip.channels - 1));
                let to = channel + usize::from(input % 2 == 1 && live.contains(&ring));
                let route_db = state
                    .route_db(input, &chip.route(input, &states).unwrap(), [channel, to])
                    .unwrap();
                let predicted_db = route_db
                    + to_db(matrices.rings[ring].transfer()[to][channel])
                    + chip.ring_loss_db;
                let arrival = send_light(&mut self.rig, &state, input, output, channel)
                    .await
                    .unwrap();
                by_light.push(arrival.power_db(to) - predicted_db);
            }
        });
        let crossed: Vec<_> = states.iter().map(|&state| state == State::Cross).collect();
        misses.push(("connections, dB", worst(by_light), 0.7));
        misses.push((
            "leak over the best, dB",
            oracle.worst_leak_db(&crossed) - oracle.ideal_worst_leak_db(&crossed),
            3.0,
        ));
        misses
    }
}

/// Calibrates each of `seeds` from cold, prints its errors, and asserts every bound.
pub fn assert_found(seeds: RangeInclusive<u64>, trial: impl Fn(u64) -> Trial) {
    if std::env::var_os("SYNFAB_VERBOSE").is_some() {
        let _ = tracing_subscriber::fmt()
            .with_max_level(tracing::Level::DEBUG)
            .with_ansi(false)
            .try_init();
    }
    let (mut failed, mut pulls) = (Vec::new(), Vec::new());
    for seed in seeds {
        let mut trial = trial(seed);
        let state = match trial.calibrate(Step::Smatrix) {
            Ok(state) => state,
            Err(cause) => {
                println!("{seed}: {cause}");
                failed.push(seed);
                continue;
            }
        };
        let misses = trial.misses();
        let (ring, bench) = (&trial.sim.oracle().truth().rings[0], &trial.rig.bench);
        let listed: Vec<_> = misses
            .iter()
            .map(|(name, size, most)| {
                format!("{name} {size:.3}{}", if size > most { " (!)" } else { "" })
            })
            .collect();
        println!(
            "{seed}: κ {:.2}, η {:.2}; {:.0} s, {} sweeps; {}; {:?}",
            ring.kappa_ghz,
            ring.eta,
            bench.clock().now_s(),
            bench.counts().osa_sweeps,
            listed.join("; "),
            Vec::from_iter(state.warnings.iter().map(|warning| &warning.1)),
        );
        pulls.extend(trial.pulls());
        failed.extend(
            misses
                .iter()
                .any(|(_, size, most)| size > most || size.is_nan())
                .then_some(seed),
        );
    }
    println!(
        "within two standard errors: {} of {}",
        pulls.iter().filter(|it| it.abs() < 2.0).count(),
        pulls.len()
    );
    println!(
        "rms of κ and of η, in standard errors: {:.2?}",
        [0, 1].map(|first| mean(pulls.iter().skip(first).step_by(2).map(|it| it * it)).sqrt())
    );
    assert_eq!(failed, Vec::<u64>::new());
}
