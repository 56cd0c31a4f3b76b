//! The real drivers and the bench that guards them, against the simulated instruments.

mod awgs;
mod benches;
mod currents;
mod devices;
mod drawn;
mod faults;
mod generators;
mod heaters;
mod optics;
mod scans;
mod shim;
mod tec;
mod twins;
mod untidy;

use synfab_drivers::{Bench, BenchError, Instrument, Role, Tones};
use synfab_model::units::{Dbm, Gigahertz, Milliwatts, Volts};
use synfab_sim::{Design, Options, SimBench};

const FSR: Gigahertz = Gigahertz(10.0);

fn first_choices() -> Design {
    Design::fabric(8)
}

/// The default bench with a TEC and another model in every role that has one.
fn second_choices(awg: &str, dialect: &str) -> Design {
    let mut design = first_choices();
    let all = &mut design.setup.instruments;
    all.set(Role::Awg, [Instrument::new(awg, "awg.invalid:5025")]);
    all.get_mut(Role::Osa).unwrap().model = "waveanalyzer1500s".into();
    all.get_mut(Role::Laser).unwrap().model = "81606a".into();
    all.set(
        Role::Heaters,
        [Instrument::new("xpow", "/dev/dac").with("dialect", dialect)],
    );
    all.set(
        Role::Tec,
        [Instrument::new("arroyo", "/dev/tec").with("temperature_c", 24.0)],
    );
    design.setup.limits.rf_peak_v = 0.25;
    design
}

fn entry(design: &mut Design, role: Role) -> &mut Instrument {
    design.setup.instruments.get_mut(role).unwrap()
}

/// Together they hold every model.
fn benches() -> [Design; 3] {
    [
        first_choices(),
        second_choices("m8196a", "volts"),
        second_choices("awg70001", "codes"),
    ]
}

fn chip() -> Options {
    Options {
        seed: 1,
        ..Options::default()
    }
}

fn untidy(seed: u64) -> Options {
    Options {
        untidy: Some(seed),
        ..chip()
    }
}

fn with_defects(defects: &[synfab_sim::Defect]) -> Options {
    Options {
        defects: defects.to_vec(),
        ..chip()
    }
}

/// The cause that `check` would give for this instrument, or nothing.
async fn problem_of(bench: &mut Bench, role: Role) -> String {
    let mut findings = bench.inspect().await.into_iter();
    let found = findings.find(|found| found.role == role).unwrap();
    found.problem.map(|it| it.cause).unwrap_or_default()
}

fn joined(design: &Design, sim: &SimBench) -> Bench {
    sim.drivers(&design.setup).unwrap()
}

fn simulate(design: &Design, options: &Options) -> (Bench, SimBench) {
    let sim = design.build(options).unwrap();
    (joined(design, &sim), sim)
}

fn tones(channel: usize, volts: [f64; 3]) -> Tones {
    Tones {
        channel,
        volts: volts.map(Volts),
        phase_rad: [0.0, 1.0, 2.0],
    }
}

/// Heater voltages up to 6.3 V, all different for each `turn`.
fn pattern(turn: usize) -> Vec<Volts> {
    let volts = |heater: usize| Volts(0.7 * ((3 * heater + 7 * turn) % 10) as f64);
    (0..28).map(volts).collect()
}

fn roles_at_fault<T>(outcome: Result<T, BenchError>) -> Vec<Role> {
    match outcome {
        Ok(_) => Vec::new(),
        Err(BenchError::Instruments(problems)) => problems.iter().map(|it| it.role).collect(),
        Err(other) => panic!("no instrument is named in: {other}"),
    }
}

/// Each limit that the chip itself has seen passed.
fn limits_passed(design: &Design, sim: &SimBench) -> Vec<String> {
    let (limits, seen) = (design.setup.limits, sim.watchdog());
    let hottest_mw = seen.heater_peak_mw.iter().copied().fold(0.0, f64::max);
    let laser = Dbm::from(Milliwatts(seen.laser_peak_mw));
    let slew = seen.largest_slew_mw_per_s;
    [
        ("heater", hottest_mw, limits.heater_mw),
        ("total", seen.total_peak_mw, limits.heaters_total_mw),
        ("step", seen.largest_step_mw, limits.heater_step_mw),
        ("slew", slew, limits.heater_slew_mw_per_s),
        ("RF", seen.rf_peak_v, limits.rf_peak_v),
        ("laser", laser.0, limits.laser_dbm),
    ]
    .into_iter()
    .filter(|(_, seen, limit)| *seen > limit + 1e-9)
    .map(|(name, seen, limit)| format!("{name}: {seen} > {limit}"))
    .collect()
}

fn outputs_on(sim: &SimBench) -> Vec<Role> {
    let seen = sim.watchdog();
    let outputs = [
        (Role::Awg, seen.rf_off),
        (Role::Laser, seen.laser_off),
        (Role::Heaters, seen.heaters_off),
    ];
    let on = outputs.into_iter().filter(|(_, off)| !off);
    on.map(|(role, _)| role).collect()
}

async fn turn_everything_on(bench: &mut Bench) {
    bench.connect().await.unwrap();
    bench.set_heaters(&pattern(0)).await.unwrap();
    bench.laser_on().await.unwrap();
    let tones = [tones(1, [0.1, 0.05, 0.0])];
    bench.play(FSR, &tones).await.unwrap();
}
