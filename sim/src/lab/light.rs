//! The way of the light: laser, probe, input switch, chip, taps, output switch.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::Lab;
use crate::chip::fabric::{AFTER_RINGS, BEFORE_RINGS, Fields, Setting};
use crate::chip::ring::{self, Comb, Modulation};
use crate::chip::{PORTS, power_left};
use crate::defect::Defect;
use crate::layout::{ChipKind, Role, Side};
use crate::tones::Tones;

/// 0.01 dB.
const LASER_NOISE: f64 = 0.0023;
/// Lines closer than this beat too slowly for any instrument to average, and so interfere.
const COHERENT_GHZ: f64 = 1e-6;
/// Fields weaker than this, relative to the input's, are dropped.
const FAINTEST: f64 = 1e-7;

#[derive(Clone, Copy)]
pub struct Line {
    pub frequency_ghz: f64,
    pub power_mw: f64,
}

/// The chip at one moment.
pub struct Scene<'a> {
    lab: &'a Lab,
    pub mzi_phases_rad: Vec<f64>,
    /// One resonance of each ring.
    pub resonances_ghz: Vec<f64>,
    pub drives: Vec<Option<Modulation>>,
}

impl Scene<'_> {
    pub fn scatter(&self, ring: usize, frequency_ghz: f64) -> Comb {
        let detuning_ghz = frequency_ghz - self.resonances_ghz[ring];
        self.lab.chip.rings[ring].scatter(self.lab.ring_model, self.drives[ring], detuning_ghz)
    }

    /// The fields at the chip's outputs for each offset from `carrier_ghz`, when `source`, fields
    /// by offset, enters `input`.
    pub fn cross(
        &self,
        input: usize,
        carrier_ghz: f64,
        source: &[(f64, Complex64)],
    ) -> Vec<(f64, Fields)> {
        let chip = &self.lab.chip;
        let setting = (chip.kind == ChipKind::Fabric)
            .then(|| chip.fabric.set(|mzi| self.mzi_phases_rad[mzi]));
        let carry = |fields, stages| {
            let through = |setting: &Setting| setting.carry(fields, stages);
            setting.as_ref().map_or(fields, through)
        };
        let mut entering = Fields::default();
        entering[input] = power_left(ring::LOSS_DB).sqrt().into();
        let at_rings = carry(entering, BEFORE_RINGS);

        let mut leaving = Vec::new();
        for ring in (0..PORTS).filter(|&ring| at_rings[ring] != Complex64::ZERO) {
            let spacing_ghz = self.drives[ring].map_or(0.0, |drive| drive.spacing_ghz);
            for &(offset_ghz, field) in source {
                let comb = self.scatter(ring, carrier_ghz + offset_ghz);
                leaving.extend(
                    (comb.lines())
                        .map(|(shift, s)| {
                            (offset_ghz + shift as f64 * spacing_ghz, ring, s * field)
                        })
                        .filter(|line| line.2.norm_sqr() > FAINTEST * FAINTEST),
                );
            }
        }
        leaving.sort_by(|a, b| a.0.total_cmp(&b.0));
        let joined = |line: &[(f64, usize, Complex64)]| {
            let mut fields = Fields::default();
            for &(_, ring, field) in line {
                fields[ring] += field * at_rings[ring];
            }
            (line[0].0, carry(fields, AFTER_RINGS))
        };
        let lines = leaving.chunk_by(|a, b| b.0 - a.0 < COHERENT_GHZ);
        lines.map(joined).collect()
    }
}

impl Lab {
    pub fn scene(&self) -> Scene<'_> {
        let now_s = self.now_s();
        let heat_mw = self.warmth.heat_mw(&self.chip.crosstalk, now_s);
        let (mzi_heat, ring_heat) = heat_mw.split_at(self.chip.kind.mzis());
        let phase = |(mzi, &heat_mw): (usize, &f64)| {
            let stuck = self.has(Defect::StuckMzi(mzi));
            self.chip.fabric.mzis[mzi].phase_rad(if stuck { 0.0 } else { heat_mw })
        };
        let rings = self.chip.rings.iter().zip(ring_heat);
        Scene {
            lab: self,
            mzi_phases_rad: mzi_heat.iter().enumerate().map(phase).collect(),
            resonances_ghz: rings.map(|(r, &mw)| r.resonance_ghz(mw, now_s)).collect(),
            drives: (0..ring_heat.len()).map(|r| self.ring_drive(r)).collect(),
        }
    }

    fn tones(&self, channel: usize) -> Option<Tones> {
        (*self.rf.get(channel)?).filter(|tones| !tones.is_silent())
    }

    fn ring_drive(&self, ring: usize) -> Option<Modulation> {
        if self.has(Defect::DeadRf) || self.has(Defect::DeadRing(ring)) {
            return None;
        }
        let tones = self.tones(self.layout.ring_awg_channels[ring])?;
        let gains = self.chip.rings[ring].coupling_ghz_per_v;
        Some(Modulation {
            spacing_ghz: tones.spacing_ghz,
            couplings_ghz: std::array::from_fn(|l| gains[l] * tones.upwards(l)),
        })
    }

    /// The laser's line after the probe modulator, as fields by offset.
    fn probed(&self) -> Vec<(f64, Complex64)> {
        let Some(tones) = self.layout.probe_awg_channel.and_then(|c| self.tones(c)) else {
            return vec![(0.0, Complex64::ONE)];
        };
        let probe = &self.chip.probe;
        let depths_rad = std::array::from_fn(|l| {
            let delay_rad = TAU * (l + 1) as f64 * tones.spacing_ghz * probe.delay_ns;
            tones.upwards(l)
                * Complex64::from_polar(probe.depth_rad_per_v, probe.phase_rad + delay_rad)
        });
        (Comb::phase_modulated(depths_rad).lines())
            .filter(|(_, field)| field.norm() > 100.0 * FAINTEST)
            .map(|(shift, field)| (shift as f64 * tones.spacing_ghz, field))
            .collect()
    }

    /// The chip port that a fibre really reaches, and the power that survives the joint.
    pub fn joint(&self, side: Side, fibre: usize) -> (usize, f64) {
        let (mut port, mut dark) = (fibre, false);
        for &defect in &self.defects {
            match (side, defect) {
                (Side::Input, Defect::SwappedInputs(a, b))
                | (Side::Output, Defect::SwappedOutputs(a, b))
                    if port == a || port == b =>
                {
                    port = a + b - port;
                }
                (Side::Input, Defect::DarkInput(n)) | (Side::Output, Defect::DarkOutput(n)) => {
                    dark |= n == fibre;
                }
                _ => {}
            }
        }
        let ports = [&self.chip.inputs, &self.chip.outputs][side as usize];
        (
            port,
            f64::from(!dark) * power_left(ports[port].fibre_loss_db),
        )
    }

    /// The power that survives a fibre switch. A fibre moved by hand loses nothing more.
    pub fn through_switch(&self, side: Side, fibre: usize) -> f64 {
        let (role, ports) = match side {
            Side::Input => (Role::InputSwitch, &self.chip.inputs),
            Side::Output => (Role::OutputSwitch, &self.chip.outputs),
        };
        power_left(f64::from(self.layout.has(role)) * ports[fibre].switch_loss_db)
    }

    /// The share of an output fibre's power that reaches the meter.
    pub fn tapped(&self, fibre: usize) -> f64 {
        power_left(self.layout.tap_loss_db + self.chip.tap_excess_db[fibre])
    }

    /// Each line's frequency, and its power in each output fibre.
    fn in_output_fibres(&mut self) -> Vec<(f64, [f64; PORTS])> {
        let now_s = self.now_s();
        let lit = self.fibres[Side::Input as usize].at(now_s);
        let Some(fibre) = lit.filter(|_| self.laser_mw > 0.0) else {
            return Vec::new();
        };
        let (input, coupled) = self.joint(Side::Input, fibre);
        let launched_mw = self.laser_mw * (1.0 + self.noise(LASER_NOISE));
        let entering_mw = launched_mw * self.through_switch(Side::Input, fibre) * coupled;
        let carrier_ghz = self.chip.laser_ghz(self.laser_dial_ghz.at(now_s));
        let joints: [_; PORTS] = std::array::from_fn(|fibre| self.joint(Side::Output, fibre));
        let lines = self.scene().cross(input, carrier_ghz, &self.probed());
        let powers = |(offset_ghz, fields): (f64, Fields)| {
            let power_mw =
                |(port, kept): (usize, f64)| entering_mw * kept * fields[port].norm_sqr();
            (carrier_ghz + offset_ghz, joints.map(power_mw))
        };
        lines.into_iter().map(powers).collect()
    }

    /// The power at each of the meter's ports.
    pub fn at_meter_mw(&mut self) -> [f64; PORTS] {
        let lines = self.in_output_fibres();
        let mut at_ports = [0.0; PORTS];
        for (fibre, &port) in self.layout.meter_ports.iter().enumerate().take(PORTS) {
            if let Some(power_mw) = at_ports.get_mut(port) {
                *power_mw = self.tapped(fibre) * lines.iter().map(|l| l.1[fibre]).sum::<f64>();
            }
        }
        at_ports
    }

    pub fn at_analyser(&mut self) -> Vec<Line> {
        let Some(fibre) = self.fibres[Side::Output as usize].at(self.now_s()) else {
            return Vec::new();
        };
        // A tap of 3 dB or less stands for a meter with a path of its own.
        let tapped = f64::from(self.layout.has(Role::Meter)) * self.tapped(fibre).min(0.5);
        let kept = (1.0 - tapped) * self.through_switch(Side::Output, fibre);
        let line = |(frequency_ghz, powers_mw): (f64, [f64; PORTS])| Line {
            frequency_ghz,
            power_mw: kept * powers_mw[fibre],
        };
        self.in_output_fibres().into_iter().map(line).collect()
    }

    pub fn laser_dial_ghz(&self) -> f64 {
        self.laser_dial_ghz.at(self.now_s())
    }
}
