//! The way of the light: laser, probe, input switch, chip, taps, output switch.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::Lab;
use super::scene::{FAINTEST, Powers, Scene};
use crate::chip::ring::{Comb, Modulation};
use crate::chip::{lengthened, power_left};
use crate::defect::Defect;
use crate::layout::{Role, Side};
use crate::tones::Tones;

/// 0.01 dB.
const LASER_NOISE: f64 = 0.0023;

#[derive(Clone, Copy)]
pub struct Line {
    pub frequency_ghz: f64,
    pub power_mw: f64,
}

impl Lab {
    pub fn scene(&self) -> Scene<'_> {
        let (chip, now_s) = (&self.chip, self.now_s());
        let heat_mw = self.warmth.heat_mw(&chip.crosstalk, now_s);
        let shared_mw = self.warmth.heat_mw(&chip.flaws.both_arms, now_s);
        let (mzi_heat, ring_heat) = heat_mw.split_at(chip.shape.mzis());
        let arms = |(mzi, &heat_mw): (usize, &f64)| match self.has(Defect::StuckMzi(mzi)) {
            true => chip.fabric.mzis[mzi].arms(0.0, 0.0),
            false => chip.fabric.mzis[mzi].arms(heat_mw, *shared_mw.get(mzi).unwrap_or(&0.0)),
        };
        let common_ghz = (chip.flaws).common_shift_ghz(self.substrate.felt_at(now_s)[0], now_s);
        let rings = chip.rings.iter().zip(ring_heat);
        Scene {
            chip,
            ring_model: self.ring_model,
            centre_ghz: self.layout.centre_ghz,
            arms: mzi_heat.iter().enumerate().map(arms).collect(),
            resonances_ghz: (rings.map(|(r, &mw)| r.resonance_ghz(mw, now_s) + common_ghz))
                .collect(),
            drives: (0..ring_heat.len()).map(|r| self.ring_drive(r)).collect(),
        }
    }

    fn ring_drive(&self, ring: usize) -> Option<Modulation> {
        if self.has(Defect::DeadRf) || self.has(Defect::DeadRing(ring)) {
            return None;
        }
        let tones = audible(&self.amplified, self.layout.ring_awg_channels[ring]?)?;
        let gains = self.chip.rings[ring].coupling_ghz_per_v;
        Some(Modulation {
            spacing_ghz: tones.spacing_ghz,
            couplings_ghz: std::array::from_fn(|l| gains[l] * tones.upwards(l)),
        })
    }

    /// The laser's line after the probe modulator, as fields by offset.
    fn probed(&self) -> Vec<(f64, Complex64)> {
        let channel = self.layout.probe_awg_channel;
        let Some(tones) = channel.and_then(|channel| audible(&self.rf, channel)) else {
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
        let kept = power_left(ports[port].loss_db(self.now_s()));
        (port, f64::from(!dark) * kept)
    }

    /// The power that survives a fibre switch. A fibre moved by hand loses nothing more.
    pub fn through_switch(&self, side: Side, fibre: usize) -> f64 {
        let (role, ports) = match side {
            Side::Input => (Role::InputSwitch, &self.chip.inputs),
            Side::Output => (Role::OutputSwitch, &self.chip.outputs),
        };
        let loss_db = ports[fibre].switch_loss_db + self.switch_scatter_db[side as usize];
        power_left(f64::from(self.layout.has(role)) * loss_db)
    }

    /// The share of an output fibre's power that reaches the meter.
    pub fn tapped(&self, fibre: usize) -> f64 {
        power_left(self.layout.tap_loss_db + self.chip.tap_excess_db[fibre])
    }

    /// Each line's frequency, and its power in each output fibre.
    fn in_output_fibres(&mut self) -> Vec<(f64, Powers)> {
        let lit = self.fibres[Side::Input as usize].at(self.now_s());
        let Some(fibre) = lit.filter(|_| self.laser_mw > 0.0) else {
            return Vec::new();
        };
        let (input, coupled) = self.joint(Side::Input, fibre);
        let launched_mw = self.laser_mw * (1.0 + self.noise(LASER_NOISE));
        let entering_mw = launched_mw * self.through_switch(Side::Input, fibre) * coupled;
        let carrier_ghz = self.light_ghz();
        let outputs = 0..self.chip.shape.ports;
        let joints = Vec::from_iter(outputs.map(|fibre| self.joint(Side::Output, fibre)));
        let lines = self.scene().cross(input, carrier_ghz, &self.probed());
        let in_fibres = |(offset_ghz, powers): (f64, Powers)| {
            let (frequency_ghz, mut powers_mw) = (carrier_ghz + offset_ghz, Powers::default());
            for (power_mw, &(port, kept)) in powers_mw.iter_mut().zip(&joints) {
                let rippled = self.chip.outputs[port].rippled(frequency_ghz);
                *power_mw = entering_mw * kept * powers[port] * rippled;
            }
            (frequency_ghz, powers_mw)
        };
        lines.into_iter().map(in_fibres).collect()
    }

    /// The power at each of the meters' ports, as far as the last that is wired.
    pub fn at_meter_mw(&mut self) -> Vec<f64> {
        let lines = self.in_output_fibres();
        let wired = &self.layout.meter_ports;
        let mut at_ports = vec![0.0; wired.iter().max().map_or(0, |last| last + 1)];
        let in_fibre_mw = |fibre: usize| lines.iter().map(|l| l.1[fibre]).sum::<f64>();
        for (tap, &port) in wired.iter().enumerate().take(self.chip.shape.ports) {
            at_ports[port] = self.tapped(tap)
                * match self.layout.meter_behind_switch {
                    true => (self.fibres[Side::Output as usize].at(self.now_s()))
                        .map_or(0.0, |fibre| {
                            self.through_switch(Side::Output, fibre) * in_fibre_mw(fibre)
                        }),
                    false => in_fibre_mw(tap),
                };
        }
        at_ports
    }

    pub fn at_analyser(&mut self) -> Vec<Line> {
        let Some(fibre) = self.fibres[Side::Output as usize].at(self.now_s()) else {
            return Vec::new();
        };
        // A tap of 3 dB or less stands for a meter with a path of its own.
        let tap = if self.layout.meter_behind_switch {
            0
        } else {
            fibre
        };
        let tapped = f64::from(self.layout.has(Role::Meter)) * self.tapped(tap).min(0.5);
        let kept = (1.0 - tapped) * self.through_switch(Side::Output, fibre);
        let line = |(frequency_ghz, powers_mw): (f64, Powers)| Line {
            frequency_ghz,
            power_mw: kept * powers_mw[fibre],
        };
        self.in_output_fibres().into_iter().map(line).collect()
    }

    pub fn laser_dial_ghz(&self) -> f64 {
        self.laser.at(self.now_s()).dial_ghz
    }

    /// Where the laser truly is.
    pub fn light_ghz(&self) -> f64 {
        let landing = self.laser.at(self.now_s());
        lengthened(landing.dial_ghz, self.chip.laser_error_pm + landing.miss_pm)
    }
}

fn audible(channels: &[Option<Tones>], channel: usize) -> Option<Tones> {
    (*channels.get(channel)?).filter(|tones| !tones.is_silent())
}
