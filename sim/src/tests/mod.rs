//! Tests of the whole simulator, and the plain client that they speak through.

mod awgs;
mod chip;
mod defects;
mod effects;
mod faults;
mod heat_effects;
mod heaters;
mod light_effects;
mod optics;
mod rings;
mod scpi;

use num_complex::Complex64;

use synfab_drivers::Instrument;

use crate::chip::{LIGHT_NM_GHZ, ORDERS, PORTS};
use crate::tones::Tones;
use crate::{Layout, Options, Role, Shape, SimBench, SimLink};

const CENTRE_GHZ: f64 = 193_400.0;
const MZIS: usize = 20;
const PROBE_CHANNEL: usize = 3;

fn unit(model: &str) -> Instrument {
    Instrument::new(model, model)
}

/// The whole chip, wired in order to the first-choice instruments.
fn layout() -> Layout {
    Layout {
        shape: Shape {
            ports: PORTS,
            stages_before_rings: Some(2),
            rings: (0..PORTS).collect(),
        },
        centre_ghz: CENTRE_GHZ,
        fsr_ghz: 10.0,
        instruments: [
            (Role::Awg, unit("m8195a")),
            (Role::Heaters, unit("q8iv")),
            (Role::Osa, unit("aq6370")),
            (Role::Laser, unit("tsl570")),
            (Role::Meter, unit("n7745a")),
            (Role::InputSwitch, unit("n7734a")),
            (Role::OutputSwitch, Instrument::new("n7734a", "second")),
            (Role::Tec, unit("arroyo")),
        ]
        .into_iter()
        .collect(),
        heater_channels: (0..MZIS + PORTS).collect(),
        ring_awg_channels: vec![Some(0); PORTS],
        probe_awg_channel: Some(PROBE_CHANNEL),
        input_switch_ports: (0..PORTS).collect(),
        output_switch_ports: (0..PORTS).collect(),
        meter_ports: (0..PORTS).collect(),
        tap_loss_db: 10.0,
        meter_behind_switch: false,
        trigger_cable: false,
    }
}

/// One ring with a heater, on the same instruments.
fn single_ring() -> Layout {
    Layout {
        shape: Shape {
            ports: 1,
            stages_before_rings: None,
            rings: vec![0],
        },
        heater_channels: vec![0],
        ring_awg_channels: vec![Some(0)],
        ..layout()
    }
}

fn seeded(seed: u64) -> Options {
    Options {
        seed,
        ..Options::default()
    }
}

fn bench_with(options: Options) -> SimBench {
    SimBench::new(layout(), &options).unwrap()
}

fn bench(seed: u64) -> SimBench {
    bench_with(seeded(seed))
}

/// Chip 1, with `model` in `role`.
fn bench_of(role: Role, model: Instrument) -> SimBench {
    let mut layout = layout();
    layout.instruments.set(role, [model]);
    SimBench::new(layout, &seeded(1)).unwrap()
}

/// Shortcuts past the instruments.
impl SimBench {
    /// Sends 1 mW at this dial into the input that is selected.
    fn light(&self, dial_ghz: f64) {
        let lab = &mut self.room().lab;
        lab.park_laser(dial_ghz);
        lab.set_laser_mw(1.0);
    }

    /// Plays tones, each a peak voltage and a phase, at the first ring's FSR.
    fn play(&self, channel: usize, tones: [(f64, f64); ORDERS]) {
        let lab = &mut self.room().lab;
        let tones = Tones {
            spacing_ghz: lab.chip.rings[0].fsr_ghz,
            volts: tones.map(|(volts, phase)| Complex64::from_polar(volts, phase)),
            peak_v: tones.iter().map(|tone| tone.0).sum(),
        };
        lab.set_rf(channel, Some(tones));
    }

    /// Waits until the heat has arrived.
    fn heat(&self, heater: usize, volts: f64) {
        self.room().lab.drive(heater, volts);
        self.clock().advance(1.0);
    }

    /// The simulated time that `work` takes.
    fn timed<T>(&self, work: impl FnOnce() -> T) -> f64 {
        let start_s = self.clock().now_s();
        work();
        self.clock().now_s() - start_s
    }

    fn client(&self, role: Role) -> Client {
        let room = self.room();
        let model = room.stations[room.find(role).unwrap()].model.name;
        drop(room);
        let mut client = Client {
            link: self.connect(role).unwrap(),
            end: if model == "tsl570" { b'\r' } else { b'\n' },
        };
        if model == "aq6370" {
            assert_eq!(client.ask("OPEN \"anonymous\""), "AUTHENTICATE CRAM-MD5.");
            assert_eq!(client.ask(""), "READY");
        }
        client
    }
}

struct Client {
    link: SimLink,
    end: u8,
}

impl Client {
    /// Every piece that comes in reply.
    fn pieces(&mut self, message: impl AsRef<[u8]>) -> Vec<Vec<u8>> {
        (self.link.send(&[message.as_ref(), &[self.end]].concat())).unwrap();
        std::iter::from_fn(|| self.link.receive().ok().flatten()).collect()
    }

    fn ask(&mut self, message: impl AsRef<[u8]>) -> String {
        let reply = self.pieces(message).concat();
        String::from_utf8_lossy(&reply).trim().to_owned()
    }

    #[track_caller]
    fn number(&mut self, query: &str) -> f64 {
        let reply = self.ask(query);
        reply.split(' ').next().unwrap().parse().expect(&reply)
    }

    /// The SCPI error that a message raises, or 0.
    #[track_caller]
    fn error(&mut self, message: impl AsRef<[u8]>) -> i32 {
        assert_eq!(self.ask(message), "");
        let error = self.ask(":SYST:ERR?");
        error.split(',').next().unwrap().parse().expect(&error)
    }

    #[track_caller]
    fn set(&mut self, message: impl AsRef<[u8]>) {
        assert_eq!(self.error(message), 0);
    }

    #[track_caller]
    fn refuses(&mut self, cases: &[(&str, i32)]) {
        for &(message, code) in cases {
            assert_eq!(self.error(message), code, "{message}");
        }
    }

    fn wait(&mut self) {
        assert!((0..2000).any(|_| self.ask("*OPC?") == "1"));
    }

    /// The contents of a definite-length block.
    fn block(&mut self, query: &str) -> Vec<u8> {
        let reply = self.pieces(query).concat();
        let start = 2 + usize::from(reply[1] - b'0');
        let count: usize = str::from_utf8(&reply[2..start]).unwrap().parse().unwrap();
        assert!(reply[0] == b'#' && reply[start + count..].trim_ascii().is_empty());
        reply[start..][..count].to_vec()
    }

    /// A meter's ports.
    fn watts(&mut self) -> Vec<f64> {
        let block = self.block(":READ:POW:ALL?");
        let words = block.as_chunks().0.iter();
        words.map(|&word| f32::from_le_bytes(word).into()).collect()
    }

    /// One sweep of an AQ6370 around the centre: nanometres and dBm.
    fn sweep(&mut self) -> Vec<(f64, f64)> {
        let centre_nm = LIGHT_NM_GHZ / CENTRE_GHZ;
        self.set(format!(":SENS:WAV:CENT {centre_nm:.3}NM;SPAN 2NM"));
        self.set(":SENS:BAND 20PM;SWE:POIN 2001;:FORM REAL,64;:INIT");
        self.wait();
        let [metres, dbm] = [":TRAC:X? TRA", ":TRAC:Y? TRA"].map(|query| {
            let block = self.block(query);
            Vec::from_iter(block.as_chunks().0.iter().map(|&x| f64::from_le_bytes(x)))
        });
        metres.iter().map(|metres| metres * 1e9).zip(dbm).collect()
    }
}

fn with_block(head: &str, data: &[u8]) -> Vec<u8> {
    let count = data.len().to_string();
    [format!("{head}#{}{count}", count.len()).as_bytes(), data].concat()
}

fn peak(trace: &[(f64, f64)]) -> (f64, f64) {
    *trace.iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap()
}

fn deviation(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count).sqrt()
}

#[track_caller]
fn near(value: f64, expected: f64, within: f64) {
    assert!(
        (value - expected).abs() <= within,
        "{value} is not {expected} ± {within}"
    );
}
