//! The hidden values, for tests and `synfab sim --truth`. Nothing else may look.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use num_complex::Complex64;
use serde::Serialize;

use crate::bench::SimBench;
use crate::chip::fabric::Mzi;
use crate::chip::ring::LOSS_DB;
use crate::chip::{Chip, ORDERS, Port, RingModel, decibels, power_left, wrapped};
use crate::effects::Effect;
use crate::lab::{Lab, Scene};
use crate::layout::Side;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Truth {
    /// Of the rings that the chip has, in the order of their waveguides.
    pub rings: Vec<RingTruth>,
    pub mzis: Vec<MziTruth>,
    /// Unheated: the MZIs' heaters, then the rings'.
    pub heater_ohm: Vec<f64>,
    pub input_fibre_loss_db: Vec<f64>,
    pub output_fibre_loss_db: Vec<f64>,
    /// The true wavelength minus the dial's.
    pub laser_error_pm: f64,
    pub probe_depth_rad_per_v: f64,
    /// The value of each effect that is on, except those that each fibre draws for itself.
    pub effects: BTreeMap<Effect, f64>,
    /// For each input, the share of its light that is in the wrong polarisation.
    pub other_polarisation: Vec<f64>,
    /// The worst leak that the chip allows at best with every MZI barred, and with every one crossed.
    pub best_leak_db: Option<[f64; 2]>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct RingTruth {
    /// From 1.
    pub waveguide: usize,
    pub fsr_ghz: f64,
    pub kappa_ghz: f64,
    pub eta: f64,
    pub loss_db: f64,
    /// The resonance nearest to the middle of the channels, unheated and at time zero.
    pub cold_resonance_ghz: f64,
    pub tuning_ghz_per_mw: f64,
    pub drift_ghz_per_h: f64,
    pub j_ghz_per_v: [f64; ORDERS],
    pub phase_offset_rad: [f64; ORDERS],
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct MziTruth {
    /// From 1.
    pub stage: usize,
    /// From 1, within the stage.
    pub mzi: usize,
    /// 0 is cross and π is bar.
    pub cold_phase_rad: f64,
    pub pi_power_mw: f64,
    pub coupler_splits: [f64; 2],
    /// If so, heat lowers the phase.
    pub heats_lower_arm: bool,
}

/// What the RF does to one ring.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct DeliveredDrive {
    pub spacing_ghz: f64,
    pub j_ghz: [f64; ORDERS],
    /// Shifted in time so that the first is 0, and within ±π.
    pub phase_rad: [f64; ORDERS],
}

/// One ring as the instruments have left it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct RingNow {
    /// From 1.
    pub waveguide: usize,
    /// The laser's true frequency minus the nearest resonance.
    pub detuning_ghz: f64,
    pub drive: Option<DeliveredDrive>,
    /// The delivered powers `[output channel][input channel]` on resonance.
    pub transfer: Vec<Vec<f64>>,
}

/// Answers questions about the chip as it is now, without noise and without using any time.
///
/// A `dial_ghz` is a frequency as the laser's dial shows it. A `crossed` has the state of each
/// MZI, stage by stage. A `ring` is the number of its waveguide. Methods panic on a port or MZI that
/// the chip does not have.
pub struct Oracle(SimBench);

impl SimBench {
    pub fn oracle(&self) -> Oracle {
        Oracle(self.clone())
    }
}

impl Oracle {
    fn look<T>(&self, question: impl FnOnce(&Lab, Scene) -> T) -> T {
        let room = self.0.room();
        question(&room.lab, room.lab.scene())
    }

    pub fn truth(&self) -> Truth {
        let room = self.0.room();
        let chip = &room.lab.chip;
        let in_a_stage = (chip.shape.ports / 2).max(1);
        let best_leak_db = |crossed| {
            let mut scene = room.lab.scene();
            scene.arms.iter_mut().for_each(|arms| arms.lower_rad = 0.0);
            scene.ring_model = RingModel::RoundTrip;
            scene.resonances_ghz.fill(room.lab.layout.centre_ghz);
            ideal_worst_leak_db(&room.lab, scene, &vec![crossed; chip.shape.mzis()])
        };
        let rings = (ring_waveguides(chip).map(|ring| (&chip.rings[ring], ring + 1))).map(
            |(ring, waveguide)| RingTruth {
                waveguide,
                fsr_ghz: ring.fsr_ghz,
                kappa_ghz: ring.kappa_ghz,
                eta: ring.eta,
                loss_db: LOSS_DB,
                cold_resonance_ghz: ring.cold_resonance_ghz,
                tuning_ghz_per_mw: ring.tuning_ghz_per_mw,
                drift_ghz_per_h: ring.drift_ghz_per_s * 3600.0,
                j_ghz_per_v: ring.coupling_ghz_per_v.map(Complex64::norm),
                phase_offset_rad: ring.coupling_ghz_per_v.map(Complex64::arg),
            },
        );
        let mzis = chip.fabric.mzis.iter().enumerate();
        let mzis = mzis.map(|(index, mzi)| MziTruth {
            stage: index / in_a_stage + 1,
            mzi: index % in_a_stage + 1,
            cold_phase_rad: mzi.cold_phase_rad,
            pi_power_mw: mzi.pi_power_mw,
            coupler_splits: mzi.splits,
            heats_lower_arm: mzi.heats_lower_arm,
        });
        let losses_db = |ports: &[Port]| ports.iter().map(|it| it.fibre_loss_db).collect();
        Truth {
            rings: rings.collect(),
            mzis: mzis.collect(),
            heater_ohm: chip.heaters.iter().map(|heater| heater.cold_ohm).collect(),
            input_fibre_loss_db: losses_db(&chip.inputs),
            output_fibre_loss_db: losses_db(&chip.outputs),
            laser_error_pm: chip.laser_error_pm,
            probe_depth_rad_per_v: chip.probe.depth_rad_per_v,
            effects: chip.flaws.values.clone(),
            other_polarisation: chip.inputs.iter().map(|it| it.other_polarisation).collect(),
            best_leak_db: (chip.shape.mzis() > 0).then(|| [false, true].map(best_leak_db)),
        }
    }

    pub fn rings_now(&self, channels: usize) -> Vec<RingNow> {
        let now = |ring: usize| RingNow {
            waveguide: ring + 1,
            detuning_ghz: self.detuning_ghz(ring),
            drive: self.delivered_drive(ring),
            transfer: self.transfer(ring, channels, 0.0),
        };
        let rings = self.look(|lab, _| Vec::from_iter(ring_waveguides(&lab.chip)));
        rings.into_iter().map(now).collect()
    }

    /// The laser's frequency, where its last move truly landed.
    pub fn light_ghz(&self) -> f64 {
        self.0.room().lab.light_ghz()
    }

    /// That frequency minus the ring's nearest resonance.
    pub fn detuning_ghz(&self, ring: usize) -> f64 {
        self.look(|lab, scene| {
            let detuning_ghz = lab.light_ghz() - scene.resonances_ghz[ring];
            wrapped(detuning_ghz, lab.chip.rings[ring].fsr_ghz)
        })
    }

    /// `None` while no RF reaches the ring.
    pub fn delivered_drive(&self, ring: usize) -> Option<DeliveredDrive> {
        let drive = self.look(|_, scene| scene.drives[ring])?;
        let phases = drive.couplings_ghz.map(Complex64::arg);
        Some(DeliveredDrive {
            spacing_ghz: drive.spacing_ghz,
            j_ghz: drive.couplings_ghz.map(Complex64::norm),
            phase_rad: std::array::from_fn(|l| {
                wrapped(phases[l] - (l + 1) as f64 * phases[0], TAU)
            }),
        })
    }

    /// The ring's nearest resonance minus the frequency of a laser that lands exactly.
    pub fn resonance_offset_ghz(&self, ring: usize, dial_ghz: f64) -> f64 {
        self.look(|lab, scene| {
            let offset_ghz = scene.resonances_ghz[ring] - lab.chip.laser_ghz(dial_ghz);
            wrapped(offset_ghz, lab.chip.rings[ring].fsr_ghz)
        })
    }

    /// `S[n][m]` before the ring's loss, for light that enters `detuning_ghz` above a resonance.
    pub fn scattering(
        &self,
        ring: usize,
        channels: usize,
        detuning_ghz: f64,
    ) -> Vec<Vec<Complex64>> {
        let comb =
            self.look(|_, scene| scene.scatter(ring, scene.resonances_ghz[ring] + detuning_ghz));
        let row = |n: usize| {
            (0..channels)
                .map(|m| comb.at(n as isize - m as isize))
                .collect()
        };
        (0..channels).map(row).collect()
    }

    /// The delivered powers `T[n][m]`, the ring's loss included.
    pub fn transfer(&self, ring: usize, channels: usize, detuning_ghz: f64) -> Vec<Vec<f64>> {
        let power = |s: Complex64| power_left(LOSS_DB) * s.norm_sqr();
        let rows = self.scattering(ring, channels, detuning_ghz).into_iter();
        rows.map(|row| row.into_iter().map(power).collect())
            .collect()
    }

    /// Each MZI's phase minus that of its wanted state, within ±π.
    pub fn mzi_errors_rad(&self, crossed: &[bool]) -> Vec<f64> {
        let phases = self
            .look(|_, scene| scene.arms)
            .into_iter()
            .map(|it| it.lead_rad);
        let error = |(phase, &crossed)| wrapped(phase - Mzi::ideal_phase_rad(crossed), TAU);
        phases.zip(crossed).map(error).collect()
    }

    /// The share of the power in an input fibre that reaches an output fibre, `shift` channels
    /// higher, from a laser that lands exactly. The switches and taps are left out.
    pub fn transmission(&self, input: usize, dial_ghz: f64, output: usize, shift: isize) -> f64 {
        self.look(|lab, scene| {
            let (input, coupled_in) = lab.joint(Side::Input, input);
            let (output, coupled_out) = lab.joint(Side::Output, output);
            let carrier_ghz = lab.chip.laser_ghz(dial_ghz);
            let rippled =
                |offset_ghz: f64| lab.chip.outputs[output].rippled(carrier_ghz + offset_ghz);
            let lines = scene.cross(input, carrier_ghz, &[(0.0, Complex64::ONE)]);
            let wanted = lines
                .iter()
                .filter(|l| (l.0 / lab.layout.fsr_ghz).round() as isize == shift);
            coupled_in
                * coupled_out
                * wanted
                    .map(|line| line.1[output] * rippled(line.0))
                    .sum::<f64>()
        })
    }

    /// Over all inputs, the strongest wrong output relative to the right one, as the heaters now
    /// stand. It is taken at the chip's edge, with no RF and the laser between two resonances.
    pub fn worst_leak_db(&self, crossed: &[bool]) -> f64 {
        self.look(|lab, scene| worst_leak_db(lab, scene, crossed))
    }

    /// The same with each MZI exactly at bar or cross, and the rings where they stand: the best
    /// that the couplers, the polarisation and stray light allow.
    pub fn ideal_worst_leak_db(&self, crossed: &[bool]) -> f64 {
        self.look(|lab, scene| ideal_worst_leak_db(lab, scene, crossed))
    }
}

fn ring_waveguides(chip: &Chip) -> impl Iterator<Item = usize> {
    (0..chip.shape.ports).filter(|&ring| chip.shape.has_ring(ring))
}

fn ideal_worst_leak_db(lab: &Lab, mut scene: Scene, crossed: &[bool]) -> f64 {
    for (arms, &crossed) in scene.arms.iter_mut().zip(crossed) {
        arms.lead_rad = Mzi::ideal_phase_rad(crossed);
    }
    worst_leak_db(lab, scene, crossed)
}

fn worst_leak_db(lab: &Lab, mut scene: Scene, crossed: &[bool]) -> f64 {
    let chip = &lab.chip;
    assert_eq!(crossed.len(), chip.shape.mzis());
    scene.drives.fill(None);
    // Midway is opposite the rings' mean, on the circle of one FSR.
    let (centre_ghz, fsr_ghz) = (lab.layout.centre_ghz, lab.chip.rings[0].fsr_ghz);
    let turn =
        |ring: usize| Complex64::cis(TAU * (scene.resonances_ghz[ring] - centre_ghz) / fsr_ghz);
    let mean: Complex64 = ring_waveguides(chip).map(turn).sum();
    let light_ghz = centre_ghz + fsr_ghz * (-mean).arg() / TAU;
    let leak = |input| {
        let mut powers = scene.cross(input, light_ghz, &[(0.0, Complex64::ONE)])[0].1;
        let right = std::mem::take(&mut powers[chip.fabric.destination(input, crossed)]);
        powers.into_iter().fold(0.0, f64::max) / right
    };
    decibels((0..chip.shape.ports).map(leak).fold(0.0, f64::max))
}
