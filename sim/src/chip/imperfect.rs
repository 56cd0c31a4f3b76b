//! How each effect changes the plain chip.

use num_complex::Complex64;

use super::amplifier::Amplifier;
use super::fabric::{Arms, Fields};
use super::plain::{CROSSTALK, HEATER_OHM, KAPPA_GHZ, PI_POWER_MW};
use super::{Chip, Grid, LIGHT_NM_GHZ, Ripple, heat, power_left, ring};
use crate::effects::{Draws, Effect};

const GROUP_INDEX: f64 = 2.22;
/// The most that a grating analyser's dial is off on the plain bench.
const ANALYSER_DIAL_PM: f64 = 20.0;

/// `chip` is still a whole fabric, of which `rings` rings will be kept.
pub fn alter(chip: &mut Chip, grid: Grid, draws: Draws, rings: usize) {
    alter_rings(chip, grid, draws, rings == 1);
    alter_heaters(chip, grid, draws);
    alter_mzis(chip, draws);
    alter_heat(chip, draws);
    alter_rf(chip, draws);
    alter_fibres(chip, draws);
    if let Some(pm) = draws.value(Effect::LaserDialPm) {
        chip.laser_error_pm = pm;
    }
    if let Some(pm) = draws.value(Effect::AnalyserDialPm) {
        chip.analyser_error = pm / ANALYSER_DIAL_PM;
    }
    chip.flaws.swing_phase_rad = draws.dice(Effect::SwingK).phase();
    chip.flaws.uneven_phase_rad = draws.dice(Effect::AnalyserUnevenPm).phase();
    chip.flaws.values = draws.values();
}

/// If either effect is on, the mean if that is, and a source of each part's departure from it.
fn spread_about(
    draws: Draws,
    mean: Effect,
    spread: Effect,
    is_alone: bool,
) -> Option<(Option<f64>, impl FnMut() -> f64)> {
    draws.value(mean).or(draws.value(spread))?;
    // Whoever fixes a value of their only ring means that value.
    let reach = f64::from(!(is_alone && draws.is_fixed(mean))) * draws.size(spread);
    let mut dice = draws.dice(mean);
    Some((draws.value(mean), move || dice.around(0.0, reach)))
}

fn alter_rings(chip: &mut Chip, grid: Grid, draws: Draws, is_alone: bool) {
    let about = |mean, spread| spread_about(draws, mean, spread, is_alone);
    if let Some((error, mut mhz)) = about(Effect::FsrError, Effect::FsrSpreadMhz) {
        let mean_ghz = error.map_or(chip.rings[0].fsr_ghz, |it| grid.fsr_ghz * (1.0 + it));
        for ring in &mut chip.rings {
            ring.fsr_ghz = mean_ghz + mhz() / 1e3;
        }
    }
    if let Some((mean_ghz, mut share)) = about(Effect::KappaGhz, Effect::KappaSpread) {
        for ring in &mut chip.rings {
            ring.kappa_ghz = mean_ghz.unwrap_or(KAPPA_GHZ) * (1.0 + share());
        }
    }
    if let Some((mean, mut departure)) = about(Effect::Eta, Effect::EtaSpread) {
        for ring in &mut chip.rings {
            ring.eta = (mean.unwrap_or(0.975) + departure()).clamp(0.01, 1.0);
        }
    }
}

fn alter_heaters(chip: &mut Chip, grid: Grid, draws: Draws) {
    let about = |mean| spread_about(draws, mean, Effect::HeaterSpread, false);
    let ohm = draws.value(Effect::HeaterOhm).unwrap_or(HEATER_OHM);
    if let Some((_, mut share)) = about(Effect::HeaterOhm) {
        for heater in &mut chip.heaters {
            heater.cold_ohm = ohm * (1.0 + share());
        }
    }
    if let Some((pi_power_mw, mut share)) = about(Effect::PiPowerMw) {
        let pi_power_mw = pi_power_mw.unwrap_or(PI_POWER_MW);
        for mzi in &mut chip.fabric.mzis {
            mzi.pi_power_mw = pi_power_mw * (1.0 + share());
        }
        for ring in &mut chip.rings {
            ring.tuning_ghz_per_mw = -grid.fsr_ghz / (2.0 * pi_power_mw * (1.0 + share()));
        }
        // The same phase takes the same temperature.
        for heater in &mut chip.heaters {
            heater.rise_per_mw *= PI_POWER_MW / pi_power_mw;
        }
    }
    chip.flaws.return_ohm = ohm * draws.size(Effect::SharedReturn);
}

fn alter_mzis(chip: &mut Chip, draws: Draws) {
    let couplers = spread_about(draws, Effect::CouplerSplit, Effect::CouplerSpread, false);
    if let Some((mean, mut departure)) = couplers {
        for split in chip.fabric.mzis.iter_mut().flat_map(|mzi| &mut mzi.splits) {
            *split = mean.unwrap_or(0.5) + departure();
        }
    }
    if draws.is_set(Effect::EitherArm) {
        let mut dice = draws.dice(Effect::EitherArm);
        for mzi in &mut chip.fabric.mzis {
            mzi.heats_lower_arm = dice.toss();
        }
    }
    let most_ns = 1e6 * draws.size(Effect::LengthDifferenceMm) * GROUP_INDEX / LIGHT_NM_GHZ;
    let mut dice = draws.dice(Effect::LengthDifferenceMm);
    for waveguide in chip.fabric.waveguides.iter_mut().flatten() {
        waveguide.delay_ns = dice.between(0.0, most_ns);
    }
}

fn alter_heat(chip: &mut Chip, draws: Draws) {
    let mzis = chip.shape.mzis();
    let scale = draws
        .value(Effect::Crosstalk)
        .map_or(1.0, |it| it / CROSSTALK);
    let either_sign = draws.is_set(Effect::CrosstalkEitherSign);
    let mut dice = draws.dice(Effect::CrosstalkEitherSign);
    for (part, row) in chip.crosstalk.iter_mut().enumerate() {
        for (_, share) in row.iter_mut().enumerate().filter(|it| it.0 != part) {
            // Heat may be nearer to either arm of an MZI, but it can only warm a ring.
            let turns_back = either_sign && part < mzis && dice.toss();
            *share *= if turns_back { -scale } else { scale };
        }
    }
    let [own, next] = [Effect::BothArms, Effect::BothArmsOfNeighbours].map(|it| draws.size(it));
    if own > 0.0 || next > 0.0 {
        let mut dice = draws.dice(Effect::BothArms);
        let mut shares = heat::crosstalk(&chip.shape, next, || dice.around(1.0, 0.1));
        for (mzi, row) in shares.iter_mut().enumerate() {
            row[mzi] = own * dice.around(1.0, 0.1);
        }
        chip.flaws.both_arms = shares;
    }
}

fn alter_rf(chip: &mut Chip, draws: Draws) {
    let [gain, third] = [Effect::RfGain, Effect::ThirdOrderGain].map(|it| draws.value(it));
    let (spread, spread_rad) = (
        draws.size(Effect::RfSpread),
        draws.size(Effect::RfSpreadRad),
    );
    let mut dice = draws.dice(Effect::RfSpread);
    for ring in &mut chip.rings {
        for coupling in &mut ring.coupling_ghz_per_v {
            let size = gain.unwrap_or(1.0) * dice.around(1.0, spread);
            *coupling *= Complex64::from_polar(size, dice.around(0.0, spread_rad));
        }
        ring.coupling_ghz_per_v[2] *= third.unwrap_or(1.0);
    }
    chip.flaws.amplifier = Amplifier::new(
        draws.value(Effect::CompressionV),
        draws.value(Effect::SecondHarmonicDbc),
    );
}

fn alter_fibres(chip: &mut Chip, draws: Draws) {
    let each = |effect| draws.each(effect).into_iter().flatten();
    let ports = chip.inputs.iter_mut().chain(&mut chip.outputs);
    for (port, loss_db) in ports.zip(each(Effect::FibreLossDb)) {
        port.fibre_loss_db = loss_db;
    }
    let ports = chip.inputs.iter_mut().chain(&mut chip.outputs);
    for (port, sag_db) in ports.zip(each(Effect::FibreSagDb)) {
        port.sag_db = sag_db;
    }
    for (port, share_db) in chip
        .inputs
        .iter_mut()
        .zip(each(Effect::OtherPolarisationDb))
    {
        port.other_polarisation = power_left(-share_db);
    }
    let mut dice = draws.dice(Effect::RippleDb);
    for port in &mut chip.outputs {
        port.ripple = draws.value(Effect::RippleDb).map(|peak_to_peak_db| Ripple {
            peak_to_peak_db,
            period_ghz: dice.around(5.0, 0.5),
            phase_rad: dice.phase(),
        });
    }
}

/// Stray light, and the other polarisation, which finds each MZI at a phase that no heater changes.
pub fn bypass(chip: &Chip, draws: Draws) -> Vec<Vec<f64>> {
    let stray = draws.value(Effect::StrayLightDb).map(|db| power_left(-db));
    if stray.or(draws.value(Effect::OtherPolarisationDb)).is_none() {
        return Vec::new();
    }
    let mut dice = draws.dice(Effect::OtherPolarisationDb);
    let phases_rad = Vec::from_iter(chip.fabric.mzis.iter().map(|_| dice.phase()));
    let setting = chip.fabric.set(|mzi| Arms::leading_by(phases_rad[mzi]));
    let from = |input: usize| {
        let mut fields = Fields::default();
        let share = chip.inputs[input].other_polarisation * power_left(ring::LOSS_DB);
        fields[input] = share.sqrt().into();
        let leaving = setting.carry(fields, 0..chip.fabric.stages(), 0.0);
        let power = |field: &Complex64| field.norm_sqr() + stray.unwrap_or(0.0);
        leaving[..chip.shape.ports].iter().map(power).collect()
    };
    (0..chip.shape.ports).map(from).collect()
}
