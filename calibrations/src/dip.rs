//! Where a swept scan shows a ring's dips. That only aims a search: the sidebands decide.

use synfab_model::spectrum::Resonances;
use synfab_model::units::wrap;

use crate::controls::Controls;
use crate::error::Result;
use crate::rig::Rig;

/// In FSRs, on each side of the channel.
const REACH: f64 = 1.6;
const POINTS_PER_FSR: f64 = 400.0;

/// How far above its expected place the ring that the rig is on dips, and how widely. `None` unless
/// the dips come one FSR apart, which a path's ripple does not.
pub async fn find(
    rig: &mut Rig,
    controls: &Controls,
    ring: usize,
    channel: i32,
) -> Result<Option<(f64, f64)>> {
    let (dial_ghz, fsr_ghz) = (controls.dial_ghz(channel), controls.rings[ring].fsr_ghz);
    if !rig.bench.holds_laser_on() {
        rig.tune(dial_ghz).await?;
    }
    let range_ghz = [-REACH, REACH].map(|reach| dial_ghz + reach * fsr_ghz);
    let traces = rig.scan(range_ghz, fsr_ghz / POINTS_PER_FSR).await?;
    let found = Resonances::find(&traces[rig.setting().output.unwrap_or(0)]);
    let expected_ghz = controls.resonance_ghz(ring, channel, rig.bench.heater_volts());
    let from_expected = |ghz: f64| (ghz - expected_ghz).abs();
    let nearest = found
        .resonances
        .iter()
        .min_by(|a, b| from_expected(a.ghz).total_cmp(&from_expected(b.ghz)));
    let is_a_ring = found
        .fsr_ghz
        .is_some_and(|ghz| (ghz / fsr_ghz - 1.0).abs() < 0.05);
    Ok(nearest
        .filter(|_| is_a_ring)
        .map(|it| (wrap(it.ghz - expected_ghz, fsr_ghz), it.kappa_ghz)))
}
