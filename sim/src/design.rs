//! What the owner of a bench knows from its design: a profile, without the file.

use synfab_drivers::{Bench, Instrument, Instruments, Limits, Role, Setup, Timing, Wiring};
use synfab_model::benes::Benes;
use synfab_model::chip::{Chip, Fabric, Heater, Part, RingSite};
use synfab_model::units::{Dbm, Gigahertz};

use crate::bench::SimBench;
use crate::chip::{HEATER_OHM, PI_POWER_MW, Shape};
use crate::effects::Effect;
use crate::layout::{Layout, LayoutError};
use crate::options::Options;
use crate::referee::Referee;

const LIMITS: Limits = Limits {
    heater_mw: 90.0,
    heater_least_ohm: 450.0,
    heater_most_ohm: None,
    heaters_total_mw: 1800.0,
    heater_step_mw: 30.0,
    heater_slew_mw_per_s: 500.0,
    rf_peak_v: 0.45,
    laser_dbm: 10.0,
};

/// An owner allows this many times the power for π, and expects resistances this much too low.
const LIMIT_OVER_PI: f64 = 3.6;
const LEAST_OHM_SHARE: f64 = 0.85;
/// Their resistance rises by this factor at most, at the limit.
const HOT_OHM_SHARE: f64 = 1.1;
/// Of a 100 mA module, leaving room for the limit that the driver sets in it.
const MOST_AMPS: f64 = 0.0978;
/// Rings as lossy as a foundry's deliver too little at −6 dB.
const LOSSY_THRESHOLD_DB: f64 = -8.0;

const METER_PORTS: usize = 8;
const SWITCH_PORTS: usize = 13;

/// The instruments of the built-in profiles, as many as the chip's ports need.
fn instruments(ports: usize, heated: bool) -> Instruments {
    let mut all = vec![
        (Role::Awg, Instrument::new("m8195a", "awg.invalid:5025")),
        (Role::Osa, Instrument::new("aq6370", "osa.invalid:10001")),
        (Role::Laser, Instrument::new("tsl570", "laser.invalid:5000")),
    ];
    if heated {
        all.push((
            Role::Heaters,
            Instrument::new("q8iv", "/dev/your-heater-driver"),
        ));
    }
    let for_ports = [
        (Role::Meter, "n7745a", "meter", METER_PORTS),
        (Role::InputSwitch, "n7734a", "input-switch", SWITCH_PORTS),
        (Role::OutputSwitch, "n7734a", "output-switch", SWITCH_PORTS),
    ];
    for (role, model, host, each) in for_ports.into_iter().filter(|_| ports > 1) {
        all.push((
            role,
            Instrument::new(model, &format!("{host}.invalid:5025")),
        ));
        if ports > each {
            let second = Instrument {
                numbered_from: Some(each + 1),
                behind_port: (role != Role::Meter).then_some(each),
                ..Instrument::new(model, &format!("{host}-2.invalid:5025"))
            };
            all.push((role, second));
        }
    }
    all.into_iter().collect()
}

/// A simulated bench with the real drivers on it.
pub struct Simulation {
    /// Not yet connected.
    pub bench: Bench,
    pub sim: SimBench,
    pub design: Design,
}

/// Holds no hidden value, so a calibration under test may see all of it.
#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    pub setup: Setup,
    /// Nominal.
    pub fsr_ghz: f64,
    pub channels: usize,
    pub ring_loss_db: f64,
    /// The AWG channel of each RF group, as labelled.
    pub group_awg_channels: Vec<usize>,
    pub probe_awg_channel: Option<usize>,
    pub test_tone_v: f64,
    pub threshold_db: f64,
}

impl Design {
    /// A Benes network with a heated, driven ring on each waveguide that enters its middle stage.
    /// Two ports have one stage, which their rings follow.
    ///
    /// # Panics
    /// Unless `ports` is a power of two.
    pub fn fabric(ports: usize) -> Self {
        Self::fabric_with_rings(ports, &Vec::from_iter(0..ports))
    }

    /// The same with rings on these waveguides only.
    pub fn fabric_with_rings(ports: usize, waveguides: &[usize]) -> Self {
        let benes = Benes::new(ports).expect("a fabric's ports are a power of two");
        let ring_stage = (benes.stages() / 2).saturating_sub(1);
        Self::with_rings(Some(Fabric { benes, ring_stage }), waveguides, true)
    }

    /// One ring between a laser and an analyser.
    pub fn single_ring(heated: bool) -> Self {
        Self::with_rings(None, &[0], heated)
    }

    fn with_rings(fabric: Option<Fabric>, waveguides: &[usize], heated: bool) -> Self {
        let mzis = (0..fabric.map_or(0, |it| it.benes.switches())).map(Part::Mzi);
        let rings = waveguides.iter().filter(|_| heated).map(|&w| Part::Ring(w));
        let heater = |part| Heater {
            part,
            limit_mw: LIMITS.heater_mw,
            least_ohm: LIMITS.heater_least_ohm,
            driven: true,
            by_current: None,
        };
        let site = |&waveguide| RingSite {
            waveguide,
            rf_group: Some(0),
        };
        Self::of(Chip {
            fabric,
            rings: waveguides.iter().map(site).collect(),
            heaters: mzis.chain(rings).map(heater).collect(),
        })
    }

    /// Any chip, wired in order to the instruments of the built-in profiles.
    pub fn of(chip: Chip) -> Self {
        let (ports, mzis, heaters) = (chip.ports(), chip.mzis().end, chip.heaters.len());
        let in_order = Vec::from_iter((1..=ports).filter(|_| ports > 1));
        // The last port of the first switch feeds a second one.
        let past_feed =
            |&port: &usize| port + usize::from(ports > SWITCH_PORTS && port >= SWITCH_PORTS);
        let switched = Vec::from_iter(in_order.iter().map(past_feed));
        let groups = chip.rings.iter().filter_map(|ring| ring.rf_group).max();
        let group_awg_channels = Vec::from_iter(1..=groups.map_or(1, |last| last + 1));
        // Among many heaters, some always need little.
        let at_once = match heaters {
            0..=10 => heaters.max(1),
            _ => heaters * 5 / 7,
        };
        let setup = Setup {
            instruments: instruments(ports, heaters > 0),
            wiring: Wiring {
                mzi_heaters: (1..=mzis).collect(),
                ring_heaters: (mzis + 1..=heaters).collect(),
                input_switch: switched.clone(),
                output_switch: switched,
                meter: in_order,
                ..Wiring::default()
            },
            limits: Limits {
                heaters_total_mw: LIMITS.heater_mw * at_once as f64,
                ..LIMITS
            },
            timing: Timing::default(),
            laser_power: Dbm(6.0),
            awg_channels: group_awg_channels.clone(),
            first_channel: Gigahertz(193_400.0),
            chip,
        };
        Self {
            setup,
            fsr_ghz: 10.0,
            channels: 8,
            ring_loss_db: 1.0,
            group_awg_channels,
            probe_awg_channel: None,
            test_tone_v: 0.04,
            threshold_db: -6.0,
        }
    }

    /// Adds a phase modulator before the chip, on this AWG channel.
    pub fn with_probe(mut self, awg_channel: usize) -> Self {
        self.probe_awg_channel = Some(awg_channel);
        self.setup.awg_channels.push(awg_channel);
        self
    }

    /// Takes the nominal values and limits that the owner of this chip would write down, in place of
    /// those for the plain one.
    #[must_use]
    pub fn suited_to(mut self, options: &Options) -> Self {
        let draws = options.effects.on_chip(options.seed);
        self.fsr_ghz = self.designed_fsr_ghz(options);
        if draws.value(Effect::Eta).is_some() {
            self.threshold_db = LOSSY_THRESHOLD_DB;
        }
        let heater = [Effect::HeaterOhm, Effect::PiPowerMw, Effect::HeaterSpread];
        let [ohm, pi_power_mw, spread] = heater.map(|effect| draws.value(effect));
        if ohm.or(pi_power_mw).or(spread).is_some() {
            let share = LEAST_OHM_SHARE.min(1.0 - spread.unwrap_or(0.0));
            let least_ohm = (1e3 * share * ohm.unwrap_or(HEATER_OHM)).floor() / 1e3;
            let pi_power_mw = pi_power_mw.unwrap_or(PI_POWER_MW);
            let most_mw = (1e3 * MOST_AMPS * MOST_AMPS * least_ohm).floor();
            let (limits, scale) = (&mut self.setup.limits, pi_power_mw / PI_POWER_MW);
            let scaled = |mw: f64| (1e3 * mw * scale).round() / 1e3;
            limits.heater_mw = scaled(LIMIT_OVER_PI * PI_POWER_MW).min(most_mw);
            limits.heater_least_ohm = least_ohm;
            limits.heaters_total_mw = scaled(limits.heaters_total_mw);
            limits.heater_step_mw = scaled(limits.heater_step_mw);
            limits.heater_slew_mw_per_s = scaled(limits.heater_slew_mw_per_s);
            let most_ohm =
                HOT_OHM_SHARE * (1.0 + spread.unwrap_or(0.05)) * ohm.unwrap_or(HEATER_OHM);
            let most_ohm = (1e3 * most_ohm).ceil() / 1e3;
            limits.heater_most_ohm = limits.heater_most_ohm.map(|_| most_ohm);
            for heater in &mut self.setup.chip.heaters {
                (heater.limit_mw, heater.least_ohm) = (limits.heater_mw, least_ohm);
                heater
                    .by_current
                    .iter_mut()
                    .for_each(|it| it.most_ohm = most_ohm);
            }
        }
        self
    }

    fn designed_fsr_ghz(&self, options: &Options) -> f64 {
        let draws = options.effects.on_chip(options.seed);
        draws.value(Effect::NominalFsrGhz).unwrap_or(self.fsr_ghz)
    }

    /// A cold chip, wired as designed to twins of the instruments.
    pub fn build(&self, options: &Options) -> Result<SimBench, LayoutError> {
        let bench = SimBench::new(self.layout(self.designed_fsr_ghz(options)), options)?;
        bench.room().lab.referee = Some(Referee::new(&self.setup));
        Ok(bench)
    }

    /// All that a test of a procedure needs, with this design suited to the chip.
    ///
    /// # Panics
    /// If the simulator or the drivers refuse the design or the options.
    pub fn simulate(self, options: &Options) -> Simulation {
        let design = self.suited_to(options);
        let sim = design.build(options).expect("the bench can be simulated");
        let bench = sim
            .drivers(&design.setup)
            .expect("the drivers take the design");
        Simulation { bench, sim, design }
    }

    fn layout(&self, fsr_ghz: f64) -> Layout {
        let (instruments, wiring) = (&self.setup.instruments, &self.setup.wiring);
        let from_zero = |numbers: &[usize]| numbers.iter().map(|number| number - 1).collect();
        let chip = &self.setup.chip;
        let awg_channel = |ring| Some(self.group_awg_channels[chip.rf_group(ring)?] - 1);
        // A ring without a heater is simulated as one whose heater is not wired.
        let mut rings = chip.ring_waveguides();
        rings.sort_by_key(|&ring| chip.heater_of(Part::Ring(ring)).unwrap_or(usize::MAX));
        let to_centre_ghz = fsr_ghz * ((self.channels - 1) / 2) as f64;
        Layout {
            shape: Shape {
                ports: chip.ports(),
                stages_before_rings: chip.fabric.map(|fabric| fabric.ring_stage + 1),
                rings,
            },
            centre_ghz: self.setup.first_channel.0 + to_centre_ghz,
            fsr_ghz,
            instruments: instruments.clone(),
            heater_channels: from_zero(&wiring.heaters()),
            ring_awg_channels: (0..chip.ports()).map(awg_channel).collect(),
            probe_awg_channel: self.probe_awg_channel.map(|channel| channel - 1),
            input_switch_ports: from_zero(&wiring.input_switch),
            output_switch_ports: from_zero(&wiring.output_switch),
            meter_ports: from_zero(&wiring.meter),
            tap_loss_db: wiring.tap_db,
            meter_behind_switch: wiring.meter_behind_switch,
            trigger_cable: wiring.trigger,
        }
    }
}
