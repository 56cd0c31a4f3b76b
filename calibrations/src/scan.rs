//! One ring's matrix: a reference on each channel, a sweep for each column, and the columns that
//! follow once the path's loss and the laser's landings are taken out.

use synfab_model::chip::Part;
use synfab_model::fit::Parameters;
use synfab_model::ring::{Drive, Ring};
use synfab_model::sweep_fit::{Model, Spread};
use synfab_model::units::{from_db, to_db, wrap};

use crate::controls::Controls;
use crate::dataset::{Look, Purpose, Task};
use crate::error::{Result, reject};
use crate::hold::{can_track, hold};
use crate::locate::Signature;
use crate::results::{Column, Level, RingResult};
use crate::rig::Rig;
use crate::ring_fit::RingFit;

/// In linewidths: the model makes up for a landing this close with little error of its own.
const NEAR_ENOUGH: f64 = 0.2;
/// Lines with less power are not used by a router, and are touchy.
const STRONG: f64 = 0.05;

/// What tells where the laser stands against a ring, if its drive is strong enough to.
pub struct Marker {
    pub signature: Signature,
    linewidth_ghz: f64,
}

impl Marker {
    pub fn of(model: Option<&Parameters>, controls: &Controls) -> Option<Self> {
        model.filter(|model| can_track(model)).map(|model| Self {
            signature: Signature::of(model, controls.fsr_ghz, controls.chip.middle() as i32),
            linewidth_ghz: model.ring.kappa_ghz,
        })
    }

    /// How far the laser landed from where it should be, in linewidths.
    fn miss(&self, controls: &Controls, ring: usize, look: &Look) -> f64 {
        let (channel, volts) = (look.purpose.channel_offset, &look.setting.heaters_v);
        let expected_ghz = controls.detuning_ghz(ring, channel, look.laser_ghz, volts);
        let spread_ghz = controls.scatter_ghz.hypot(0.15 * self.linewidth_ghz);
        self.signature
            .miss_ghz(look, expected_ghz, spread_ghz)
            .abs()
            / self.linewidth_ghz
    }
}

/// Sends the laser `detuning_ghz` above `channel` until it lands within `near` linewidths of that,
/// or trying again cannot help. Returns the nearest look, and by how much it missed.
pub async fn land(
    rig: &mut Rig,
    controls: &Controls,
    (ring, marker): (usize, Option<&Marker>),
    (channel, detuning_ghz): (usize, f64),
    near: f64,
) -> Result<(Look, f64)> {
    let (channel, mut best) = (channel as i32, None::<(Look, f64)>);
    rig.purpose.detuning_ghz = detuning_ghz;
    let most = rig.chip.parameters.landings;
    for tried in 1..=most {
        let look = rig
            .look(controls, channel, controls.dial_ghz(channel) + detuning_ghz)
            .await?;
        let miss = marker.map_or(0.0, |marker| marker.miss(controls, ring, &look));
        let (look, miss) = best.filter(|best| best.1 < miss).unwrap_or((look, miss));
        let reach = 2.5 * controls.scatter_ghz / controls.rings[ring].linewidth_ghz;
        let is_hopeless = reach < near / 2.0 || (tried > 2 && miss > near + reach / 2.0);
        if miss <= near || is_hopeless || tried == most {
            return Ok((look, miss));
        }
        best = Some((look, miss));
    }
    reject!("`calibration.parameters.landings` must be at least 1")
}

/// On each channel with the ring tuned away, or beside each if it cannot be.
pub async fn take_references(
    rig: &mut Rig,
    controls: &Controls,
    ring: usize,
    round: usize,
) -> Result {
    let (chip, working) = (&controls.chip, rig.bench.heater_volts().to_vec());
    let is_resonant = controls.live_rings().contains(&ring);
    let mut beside_ghz = if is_resonant {
        controls.fsr_ghz / 2.0
    } else {
        0.0
    };
    let heater = chip
        .driven_heater(Part::Ring(ring))
        .zip(controls.tuning_ghz_per_mw(ring));
    if let Some((heater, slope)) = heater.filter(|_| is_resonant) {
        let mut powers_mw = controls.heaters.powers_mw(&working);
        let half_mw = (beside_ghz / slope).abs();
        powers_mw[heater] += if powers_mw[heater] > half_mw {
            -half_mw
        } else {
            half_mw
        };
        let parked = controls.heaters.volts(chip, &powers_mw);
        if half_mw.is_finite() && rig.bench.admit_heaters(&parked).is_ok() {
            rig.trim(&parked).await?;
            beside_ghz = 0.0;
        }
    }
    rig.purpose = Purpose {
        detuning_ghz: beside_ghz,
        ..Purpose::of(Task::Reference, Some(ring), round)
    };
    for channel in 0..chip.channels as i32 {
        let dial_ghz = match beside_ghz > 0.0 {
            true => controls.resonance_ghz(ring, channel, &working) + beside_ghz,
            false => controls.dial_ghz(channel),
        };
        rig.reference(controls, channel, dial_ghz).await?;
    }
    rig.trim(&working).await
}

/// Every input at each detuning in turn, under the tones that are playing. A ring that has left
/// the grid is put back, once.
pub async fn take_columns(
    rig: &mut Rig,
    controls: &mut Controls,
    (ring, marker): (usize, Option<&Marker>),
    detunings_ghz: &[f64],
    round: usize,
) -> Result {
    let channels = controls.chip.channels;
    let mut may_hold = marker.filter(|_| controls.is_steered(ring));
    for place in detunings_ghz
        .iter()
        .flat_map(|&ghz| (0..channels).map(move |input| (input, ghz)))
    {
        rig.purpose = Purpose::of(Task::Lines, Some(ring), round);
        let (_, miss) = land(rig, controls, (ring, marker), place, NEAR_ENOUGH).await?;
        let is_lost =
            miss > NEAR_ENOUGH + controls.scatter_ghz / controls.rings[ring].linewidth_ghz;
        if let Some(held) = may_hold.take_if(|_| is_lost) {
            hold(
                rig,
                controls,
                ring,
                &held.signature,
                controls.chip.parameters.hold_tolerance,
            )
            .await?;
            rig.purpose = Purpose::of(Task::Lines, Some(ring), round);
            land(rig, controls, (ring, marker), place, NEAR_ENOUGH).await?;
        }
    }
    Ok(())
}

/// The references and columns of one ring, as fitted.
pub struct Scan {
    pub fit: RingFit,
    /// False if nothing is known of the ring, so that only the references were fitted.
    pub has_model: bool,
    /// Those that are not references.
    columns: Vec<Look>,
}

impl Scan {
    /// `known` is the ring, its drive, and the share by which each tone of that may be off.
    pub fn fit(
        looks: Vec<Look>,
        controls: &Controls,
        ring: usize,
        known: Option<(&RingResult, Drive, f64)>,
    ) -> Result<Self> {
        let columns: Vec<_> = looks
            .iter()
            .filter(|look| look.purpose.task == Task::Lines)
            .cloned()
            .collect();
        let (start, spread, looks) = match known.zip(looks.first()) {
            Some(((result, drive, off), first)) => {
                let mut spread = result.spread(&drive, off, controls);
                spread.offset_ghz *= 2.0;
                (result.start(drive, first), spread, looks)
            }
            None => {
                let clear = Model {
                    ring: Ring {
                        eta: 0.0,
                        ..Ring::PAPER
                    },
                    fsr_ghz: controls.rings[ring].fsr_ghz,
                    drive: Drive::OFF,
                    offset_ghz: 0.0,
                    drift_ghz_per_s: 0.0,
                    bypass: 0.0,
                    ripple: Vec::new(),
                };
                (
                    clear,
                    Spread::default(),
                    looks
                        .into_iter()
                        .filter(|it| it.purpose.task == Task::Reference)
                        .collect(),
                )
            }
        };
        let Some(fit) = RingFit::new(looks, controls, ring, (&[start], &spread), known.is_some())
        else {
            reject!(
                "no light was read through waveguide {} of the ring plane: a dark fibre",
                ring + 1
            );
        };
        Ok(Self {
            fit,
            has_model: known.is_some(),
            columns,
        })
    }

    /// What the reference on `channel` read over the fit's smooth path: ripple that is no sinusoid.
    fn reference(&self, channel: i32) -> Option<f64> {
        let fit = &self.fit;
        let is_it =
            |it: &Look| it.purpose.task == Task::Reference && it.purpose.channel_offset == channel;
        let place = fit.looks.iter().position(is_it)?;
        let (sweep, explained) = (&fit.sweeps[place], &fit.fitted.sweeps[place]);
        let passed = fit.model().ring.through(explained.detuning_ghz).norm_sqr();
        let smooth = fit
            .fitted
            .gain(sweep.time_s, sweep.laser_ghz, sweep.laser_ghz)
            * from_db(fit.fitted.totals_db);
        let is_on_channel = fit.looks[place].purpose.detuning_ghz == 0.0 || !self.has_model;
        is_on_channel.then(|| sweep.total.unwrap_or(smooth) / (smooth * passed))
    }

    /// What the path passes on `channel`, by the meter if there is one, and what the ripple adds
    /// before the ring over what it adds after, in dB.
    pub fn path_db(&self, controls: &Controls, channel: i32) -> (f64, f64) {
        let (fitted, at_ghz) = (
            &self.fit.fitted,
            controls.dial_ghz(channel) - controls.chip.first_channel_ghz,
        );
        let passed = fitted.gain(0.0, at_ghz, at_ghz) * self.reference(channel).unwrap_or(1.0);
        let each = fitted
            .model
            .ripple
            .iter()
            .map(|it| it.input_db(at_ghz) - it.output_db(at_ghz));
        (to_db(passed) + fitted.totals_db, each.sum())
    }

    /// The lines of `look` with the path taken out and the ring plane's loss put in.
    pub fn levels(&self, controls: &Controls, look: &Look) -> Vec<Level> {
        let (fit, input) = (&self.fit, look.purpose.channel_offset);
        let time_s = look.time_s - fit.looks[fit.looks.len() - 1].time_s;
        let laser_ghz = look.laser_ghz - controls.chip.first_channel_ghz;
        // Without a fit of the lines, each sweep is put on the meter's scale by its own total.
        let scale = if self.has_model {
            1.0
        } else {
            look.total() / look.seen()
        };
        let before = self.reference(input).unwrap_or(1.0);
        let level = |line: &synfab_model::spectrum::Line| {
            let output_ghz = laser_ghz
                + f64::from(line.step) * look.setting.fundamental_ghz.unwrap_or(controls.fsr_ghz);
            let after = self.reference(input + line.step).unwrap_or(before);
            let gain = fit.fitted.gain(time_s, laser_ghz, output_ghz) * (before * after).sqrt();
            Level {
                channel: input + line.step,
                power: line.power_mw * scale / gain * from_db(-controls.chip.ring_loss_db),
                upper_bound: line.is_upper_bound(),
            }
        };
        look.lines.iter().map(level).collect()
    }

    /// The column of `input` at `detuning_ghz`, from the sweep that came nearest. Each line's
    /// amplitude is moved by what the model says of the miss, and the bypass is taken off.
    pub fn column(
        &self,
        controls: &Controls,
        ring: usize,
        input: usize,
        detuning_ghz: f64,
    ) -> Result<Column> {
        let (fit, model) = (&self.fit, self.fit.model());
        let is_it = |it: &Look| {
            (
                it.purpose.task,
                it.purpose.channel_offset,
                it.purpose.detuning_ghz,
            ) == (Task::Lines, input as i32, detuning_ghz)
        };
        let Some(last) = self.columns.iter().rfind(|look| is_it(look)) else {
            reject!(
                "the readings end before channel {} of ring {} was swept",
                input + 1,
                ring + 1
            );
        };
        let mut column = Column {
            input,
            detuning_ghz,
            levels: self.levels(controls, last),
            missed_ghz: 0.0,
            moved_db: 0.0,
        };
        let wanted_ghz = |place: usize| match controls.is_steered(ring) {
            true => detuning_ghz + fit.sweeps[place].mode * (controls.fsr_ghz - model.fsr_ghz),
            false => fit.fitted.sweeps[place].detuning_ghz - fit.fitted.sweeps[place].landing_ghz,
        };
        let miss_ghz = |place: usize| {
            wrap(
                fit.fitted.sweeps[place].detuning_ghz - wanted_ghz(place),
                model.fsr_ghz,
            )
        };
        let places = (0..fit.looks.len()).filter(|&place| is_it(&fit.looks[place]));
        let Some(place) = places.min_by(|&a, &b| miss_ghz(a).abs().total_cmp(&miss_ghz(b).abs()))
        else {
            return Ok(column);
        };
        let look = &fit.looks[place];
        (column.levels, column.missed_ghz) = (self.levels(controls, look), miss_ghz(place));
        let reach = controls.chip.channels as i32 + 4;
        let driven = model.on_grid(look.setting.fundamental_ghz.unwrap_or(controls.fsr_ghz), 0);
        let [wanted, taken] = [0.0, column.missed_ghz]
            .map(|off_ghz| driven.lines(0, wanted_ghz(place) + off_ghz, reach));
        let kept = from_db(-controls.chip.ring_loss_db);
        for level in column.levels.iter_mut().filter(|level| !level.upper_bound) {
            let step = level.channel - input as i32;
            let own = (level.power / kept - f64::from(step == 0) * model.bypass).max(0.0)
                / (1.0 - model.bypass);
            let [wanted, taken] =
                [&wanted, &taken].map(|fields| fields[(step + reach) as usize].norm());
            // A null that the miss has filled in is known no better than the model knows it.
            let power = kept
                * (own.sqrt() + wanted - taken)
                    .max(0.3 * wanted)
                    .max(1e-4)
                    .powi(2);
            if power > STRONG {
                column.moved_db = column.moved_db.max(to_db(power / (kept * own)).abs());
            }
            level.power = power;
        }
        Ok(column)
    }
}
