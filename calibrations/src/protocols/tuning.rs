//! Finds each ring's resonance anywhere in the FSR, and how far its heater moves it.

use synfab_model::chip::Part;
use synfab_model::metrics::median;
use synfab_model::units::to_db;

use crate::controls::Controls;
use crate::dataset::{Dataset, Look, Purpose, Task};
use crate::error::{Result, listed, reject};
use crate::figure::Figure;
use crate::hold::{self, marking_volts};
use crate::locate::{Belief, Place, Signature};
use crate::protocol::{Calibration, Protocol};
use crate::results::{Sketch, Tuning};
use crate::rig::Rig;
use crate::state::{ChipState, Step};

/// The FSR comes from the resonance this many channels up.
const FAR_CHANNEL: i32 = 7;
const DIP_POINTS: usize = 40;
const LEAST_DIP_DB: f64 = 0.05;

pub struct RingSearch;

/// What the searches so far have shown. The bench's own run goes through the same searches as a
/// later fit of its readings, since each is aimed by those before it.
#[derive(Clone)]
pub struct Fit {
    controls: Controls,
    /// The first ring that was found, which the others are taken to be like.
    like: Option<Sketch>,
    places: Vec<Option<Place>>,
    /// A heater that moves its ring too little, with the step that was tried and the move.
    sluggish: Option<(usize, f64, f64)>,
    /// A ring that showed sidebands, but no steady resonance.
    restless: Option<usize>,
    figures: Vec<Option<Figure>>,
}

impl Fit {
    fn new(state: &ChipState) -> Self {
        let ports = state.chip().ports();
        Self {
            controls: state.controls.clone(),
            like: None,
            places: vec![None; ports],
            sluggish: None,
            restless: None,
            figures: vec![None; ports],
        }
    }

    /// The ring's element in the map, and its heater.
    fn heater(&self, ring: usize) -> Option<(usize, usize)> {
        let chip = &self.controls.chip;
        Some((
            chip.element(Part::Ring(ring)),
            chip.driven_heater(Part::Ring(ring))?,
        ))
    }

    /// What is expected of a search: the ring's signature, and how far off it may be.
    fn expect(&self, purpose: &Purpose, ring: usize, volts: f64) -> (Signature, f64) {
        let (fsr_ghz, own) = (
            self.controls.fsr_ghz,
            self.places[ring].map(|place| place.sketch),
        );
        let (like, share) = match (purpose.task, own) {
            (Task::Find, None) => (self.like, 1.0),
            // Once more under a better tone, which may show another shape.
            (Task::Find, Some(_)) => (None, 0.03),
            (Task::Fsr, _) => (own, 0.04),
            (Task::Rate, _) => (own, if purpose.round == 0 { 0.04 } else { 0.1 }),
            _ => (own, 0.07),
        };
        (
            Signature::under_one_tone(like, volts, &self.controls),
            share * fsr_ghz,
        )
    }

    fn take_in(&mut self, purpose: &Purpose, ring: usize, belief: &Belief) {
        if purpose.task == Task::Find {
            self.figures[ring] = Some(hold::figure(
                format!("The search for ring {}", ring + 1),
                belief,
            ));
        }
        if self.places[ring].is_none() && belief.saw_sidebands() && belief.place().is_none() {
            self.restless = Some(ring);
        }
        let (Some(place), Some((_, look))) = (belief.place(), belief.looks().last()) else {
            return;
        };
        let waveguides = self.controls.chip.ring_waveguides();
        match (purpose.task, self.heater(ring)) {
            (Task::Fsr, _) => {
                self.controls.fsr_ghz += place.offset_ghz / f64::from(FAR_CHANNEL);
                let fsr_ghz = self.controls.fsr_ghz;
                self.controls
                    .rings
                    .iter_mut()
                    .for_each(|ring| ring.fsr_ghz = fsr_ghz);
            }
            (Task::Rate, Some((element, heater))) if purpose.round > 0 => {
                let map = &self.controls.map;
                let step_mw = self.controls.heaters.powers_mw(&look.setting.heaters_v)[heater]
                    - map.centre_mw[heater];
                let slope = map.slope_per_mw[element][heater] - place.offset_ghz / step_mw;
                let is_sluggish = (slope * step_mw).abs() < self.controls.fsr_ghz / 25.0;
                self.sluggish = is_sluggish.then_some((heater, step_mw, slope * step_mw));
                // The heaters are taken to be alike until the rings have been measured.
                for (element, heater) in
                    Vec::from_iter(waveguides.iter().filter_map(|&it| self.heater(it)))
                {
                    self.controls.map.slope_per_mw[element][heater] = slope;
                }
            }
            _ => {
                self.controls.shift(ring, place.offset_ghz);
                if self.like.is_none()
                    || (purpose.task == Task::Find && self.places[ring].is_some())
                {
                    self.like = Some(place.sketch);
                    self.controls
                        .rings
                        .iter_mut()
                        .for_each(|it| it.linewidth_ghz = place.sketch.linewidth_ghz);
                }
                self.places[ring] = Some(place);
            }
        }
    }

    /// Places a ring that makes no sidebands by its dip, which its heater has swept past the laser.
    fn take_dip(&mut self, ring: usize, looks: &[Look]) {
        let (Some((_, heater)), Some(like)) = (self.heater(ring), self.like) else {
            return;
        };
        let level = |place: usize| to_db(looks[place].total());
        let depth = |place: usize| {
            let sides = [
                place.checked_sub(4),
                Some(place + 4).filter(|&it| it < looks.len()),
            ];
            sides
                .into_iter()
                .flatten()
                .map(level)
                .fold(f64::MAX, f64::min)
                - level(place)
        };
        let power_mw =
            |look: &Look| self.controls.heaters.powers_mw(&look.setting.heaters_v)[heater];
        let points = looks
            .iter()
            .map(|look| (power_mw(look), to_db(look.total())));
        let title = format!("The dip of ring {}", ring + 1);
        self.figures[ring] =
            Some(Figure::new(title, "Heater, mW", "Power over the laser's, dB").dots("", points));
        let deepest = (0..looks.len()).max_by(|&a, &b| depth(a).total_cmp(&depth(b)));
        if let Some(look) = deepest
            .filter(|&it| looks.len() > 8 && depth(it) > LEAST_DIP_DB)
            .map(|it| &looks[it])
        {
            let chip = &self.controls.chip;
            let powers_mw = self.controls.heaters.powers_mw(&look.setting.heaters_v);
            let above_ghz = look.laser_ghz - chip.first_channel_ghz;
            let offset_ghz = above_ghz
                + self
                    .controls
                    .map
                    .value(chip.element(Part::Ring(ring)), &powers_mw);
            self.controls.shift(ring, offset_ghz);
            let sketch = Sketch {
                ghz_per_v: 0.0,
                ..like
            };
            self.places[ring] = Some(Place {
                offset_ghz,
                sigma_ghz: self.controls.fsr_ghz / 40.0,
                sketch,
                width_ghz: like.linewidth_ghz,
            });
        }
    }

    fn has_sidebands(&self, ring: usize) -> bool {
        self.places[ring].is_some_and(|place| place.sketch.ghz_per_v > 0.0)
    }

    /// With every ring that was found steered to the resonance that suits its heater.
    fn steered(&self) -> Result<Controls> {
        let mut controls = self.controls.clone();
        controls.dead_rings = controls.live_rings();
        controls
            .dead_rings
            .retain(|&ring| !self.has_sidebands(ring));
        for ring in controls.chip.ring_waveguides() {
            if let Some((element, _)) = self.heater(ring) {
                controls.map.held[element] = self.places[ring].is_none();
            }
        }
        for ring in controls.live_rings() {
            controls.choose_resonance(ring, &controls.resting_states())?;
        }
        Ok(controls)
    }

    /// One search on the bench, with the heaters as `heated` has them.
    async fn search(
        &mut self,
        rig: &mut Rig,
        purpose: Purpose,
        heated: &Controls,
        patience: usize,
    ) -> Result {
        let ring = purpose.ring.unwrap_or(0);
        rig.steer_to(heated, ring).await?;
        let volts = rig
            .setting()
            .tones
            .first()
            .map_or(0.0, |tones| tones.volts[0].0);
        let (signature, spread_ghz) = self.expect(&purpose, ring, volts);
        // A wide ring must still be placed well within its FSR.
        let in_linewidths =
            |of_fsr: f64| of_fsr * self.controls.fsr_ghz / self.controls.least_linewidth_ghz();
        let (channel, tolerance) = match purpose.task {
            Task::Fsr => (FAR_CHANNEL, 0.15),
            Task::Find if self.like.is_none() || self.places[ring].is_some() => (0, 0.12),
            Task::Find => (0, 0.5),
            Task::Rate => (0, in_linewidths(0.012).min(0.15)),
            _ => (0, in_linewidths(0.03).min(0.25)),
        };
        rig.purpose = purpose.clone();
        let mut belief = Belief::new(&signature, spread_ghz, self.controls.scatter_ghz);
        belief
            .search(rig, &self.controls, (ring, channel), tolerance, patience)
            .await?;
        self.take_in(&purpose, ring, &belief);
        Ok(())
    }

    /// From the first ring that was found: the FSR, the tone that suits, and the heaters' rate.
    async fn study(&mut self, rig: &mut Rig, ring: usize, resting: &Controls) -> Result {
        let of = |task, round| Purpose::of(task, Some(ring), round);
        self.search(rig, of(Task::Fsr, 0), resting, 12).await?;
        let (tried_v, better_v) = (marking_volts(rig, None), marking_volts(rig, self.like));
        let slip_ghz = (self.controls.fsr_ghz - resting.fsr_ghz).abs();
        if better_v < 0.6 * tried_v || slip_ghz > 0.1 * self.controls.least_linewidth_ghz() {
            rig.play(self.controls.fsr_ghz, &rig.tones(|_| [better_v, 0.0, 0.0]))
                .await?;
            self.search(rig, of(Task::Find, 9), resting, 12).await?;
            // A narrow ring needs a finer FSR than its first, broad look gave.
            if self.controls.least_linewidth_ghz() < self.controls.fsr_ghz / 25.0 {
                self.search(rig, of(Task::Fsr, 1), resting, 12).await?;
            }
        }
        Ok(())
    }

    /// The ring is placed once more, and then after two steps of its heater. The first is too small
    /// to pass a whole FSR, and tells how large the second may be.
    async fn find_rate(&mut self, rig: &mut Rig, ring: usize, resting: &Controls) -> Result {
        let Some((element, heater)) = self.heater(ring) else {
            return Ok(());
        };
        let (first_mw, fsr_ghz) = (
            resting.heaters.range_mw(&resting.chip)[heater] / 14.0,
            self.controls.fsr_ghz,
        );
        for round in 0..3 {
            let steepest =
                self.controls.map.slope_per_mw[element][heater].abs() + 0.02 * fsr_ghz / first_mw;
            let second_mw = (0.38 * fsr_ghz / steepest).min(0.9 * resting.map.centre_mw[heater]);
            let mut warmer = resting.clone();
            warmer.map.centre_mw[heater] += [0.0, first_mw, -second_mw][round];
            self.search(rig, Purpose::of(Task::Rate, Some(ring), round), &warmer, 12)
                .await?;
        }
        Ok(())
    }

    async fn sweep_heater(&mut self, rig: &mut Rig, ring: usize, resting: &Controls) -> Result {
        let Some((_, heater)) = self.heater(ring).filter(|_| rig.bench.has_meter()) else {
            return Ok(());
        };
        let (range_mw, first) = (
            resting.heaters.range_mw(&resting.chip)[heater],
            rig.data().readings.len(),
        );
        rig.steer_to(resting, ring).await?;
        rig.tune(resting.dial_ghz(0)).await?;
        rig.purpose = Purpose::of(Task::Dip, Some(ring), 0);
        let mut powers_mw = resting.heaters.powers_mw(rig.bench.heater_volts());
        for point in 0..DIP_POINTS {
            powers_mw[heater] = range_mw * point as f64 / (DIP_POINTS - 1) as f64;
            let volts = resting.heaters.volts(&resting.chip, &powers_mw);
            if rig.bench.admit_heaters(&volts).is_ok() {
                rig.trim(&volts).await?;
                rig.read_outputs().await?;
            }
        }
        self.take_dip(ring, &rig.data().looks_from(first));
        Ok(())
    }
}

impl Protocol for RingSearch {
    type Fit = Fit;

    async fn acquire(rig: &mut Rig, state: &ChipState, so_far: Option<&Fit>) -> Result {
        let rings = rig.in_order(state.controls.live_rings());
        if so_far.is_some() || rings.is_empty() {
            return Ok(());
        }
        let (mut fit, mut resting) = (Fit::new(state), state.controls.clone());
        let most = rig.chip.parameters.search_sweeps;
        rig.expect(10 * rings.len() + 16);
        rig.steer_to(&resting, rings[0]).await?;
        rig.learn_line_shape(&resting).await?;
        rig.play(
            resting.fsr_ghz,
            &rig.tones(|_| [marking_volts(rig, None), 0.0, 0.0]),
        )
        .await?;
        let mut sample = None;
        for (tried, &ring) in rings.iter().enumerate() {
            // A narrow ring takes many looks, but if two showed nothing the rest get few.
            let patience = match fit.like {
                Some(like) => ((resting.fsr_ghz / like.linewidth_ghz) as usize).clamp(8, most),
                None if tried < 2 => most / (1 + tried),
                None => 8,
            };
            fit.search(
                rig,
                Purpose::of(Task::Find, Some(ring), 0),
                &resting,
                patience,
            )
            .await?;
            if sample.is_none() && fit.has_sidebands(ring) {
                fit.study(rig, ring, &resting).await?;
                resting.rings = fit.controls.rings.clone();
                sample = Some(ring);
            }
        }
        if sample.is_none() {
            return Ok(());
        }
        let heated = rings
            .iter()
            .rev()
            .find(|&&ring| fit.has_sidebands(ring) && fit.heater(ring).is_some());
        let Some(&heated) = heated else {
            return Ok(());
        };
        fit.find_rate(rig, heated, &resting).await?;
        if fit.sluggish.is_some() {
            return Ok(());
        }
        for ring in rig.chip.ring_waveguides() {
            if !fit.has_sidebands(ring) {
                fit.sweep_heater(rig, ring, &resting).await?;
            }
        }
        // Each heater has its own rate and warms its neighbours, so a long move needs another look.
        let mut before_mw = resting.map.centre_mw.clone();
        for round in 0..3 {
            let steered = fit.steered()?;
            let powers_mw = steered.powers_mw(&steered.resting_states())?;
            for ring in rig.in_order(steered.live_rings()) {
                let moved = |(element, heater): (usize, usize)| {
                    (steered.map.slope_per_mw[element][heater]
                        * (powers_mw[heater] - before_mw[heater]))
                        .abs()
                };
                if fit
                    .heater(ring)
                    .is_some_and(|it| round == 0 || moved(it) > 0.2 * steered.fsr_ghz)
                {
                    fit.search(
                        rig,
                        Purpose::of(Task::Hold, Some(ring), round),
                        &steered,
                        12,
                    )
                    .await?;
                }
            }
            before_mw = powers_mw;
        }
        Ok(())
    }

    fn fit(data: &Dataset, state: &ChipState, _: Option<Fit>) -> Result<Fit> {
        let mut fit = Fit::new(state);
        let key = |look: &Look| (look.purpose.task, look.purpose.ring, look.purpose.round);
        for looks in data.looks_from(0).chunk_by(|a, b| key(a) == key(b)) {
            let (purpose, tones) = (&looks[0].purpose, looks[0].setting.tones.first());
            let (Some(ring), Some(tones)) =
                (purpose.ring.filter(|&it| it < fit.places.len()), tones)
            else {
                continue;
            };
            if purpose.task == Task::Dip {
                fit.take_dip(ring, looks);
                continue;
            }
            let (signature, spread_ghz) = fit.expect(purpose, ring, tones.volts[0].0);
            let mut belief = Belief::new(&signature, spread_ghz, fit.controls.scatter_ghz);
            for look in looks {
                belief.add(&fit.controls, ring, look.clone());
            }
            fit.take_in(purpose, ring, &belief);
        }
        Ok(fit)
    }

    fn plot(fit: &Fit, _: &ChipState) -> Vec<Figure> {
        fit.figures.iter().flatten().cloned().collect()
    }

    fn judge(fit: Fit, state: &ChipState) -> Result<Vec<Calibration>> {
        let chip = state.chip();
        if let Some(ring) = fit.restless.filter(|_| fit.like.is_none()) {
            reject!(
                "ring {} makes sidebands, but at no steady detuning: look at the report, and at whether \
                 the laser and the chip's temperature are steady",
                ring + 1
            );
        }
        let silent_group = |(group, channel): (usize, &usize)| {
            let rings = chip.group(group);
            let is_silent = !rings.is_empty() && rings.iter().all(|&ring| !fit.has_sidebands(ring));
            (is_silent && (rings.len() > 1 || fit.like.is_none()))
                .then(|| format!("AWG channel {channel} (ring {})", listed(&rings)))
        };
        let silent: Vec<_> = chip
            .awg_channels
            .iter()
            .enumerate()
            .filter_map(silent_group)
            .collect();
        if !silent.is_empty() {
            reject!(
                "dead RF path, or too weak a tone: at no detuning does the test tone make the sidebands \
                 of a ring on {}. Look at the cable, the amplifier, `rf.test_tone_v` and `grid.fsr_ghz`",
                silent.join(", or on ")
            );
        }
        if let Some((heater, step_mw, moved_ghz)) = fit.sluggish {
            reject!(
                "{:.0} mW in {} moves it by {:.2} GHz, too little to reach the grid: look at \
                 `wiring.ring_heaters` and `limits.heater_mw`",
                step_mw.abs(),
                chip.heater_name(heater),
                moved_ghz.abs()
            );
        }
        let rate_known = |&ring: &usize| {
            fit.heater(ring)
                .is_none_or(|(at, by)| fit.controls.map.slope_per_mw[at][by] != 0.0)
        };
        if let Some(ring) = chip
            .ring_waveguides()
            .iter()
            .find(|it| fit.places[**it].is_some() && !rate_known(it))
        {
            reject!(
                "ring {} was not found again after a step of its heater: look at the chip's temperature",
                ring + 1
            );
        }
        let controls = fit.steered()?;
        let widths = fit
            .places
            .iter()
            .flatten()
            .map(|place| place.sketch.linewidth_ghz);
        Ok(vec![Calibration::Tuning(Tuning {
            linewidth_ghz: fit
                .like
                .map_or(controls.least_linewidth_ghz(), |_| median(widths)),
            fsr_ghz: Some(controls.fsr_ghz),
            sketches: fit
                .places
                .iter()
                .map(|place| place.map(|it| it.sketch))
                .collect(),
            sigma_ghz: fit
                .places
                .iter()
                .map(|place| place.map(|it| it.sigma_ghz))
                .collect(),
            map: controls.map,
            dead_rings: controls.dead_rings,
        })])
    }
}

pub fn update(state: &mut ChipState, found: &Tuning) {
    let (chip, controls) = (state.controls.chip.clone(), &mut state.controls);
    (controls.map, controls.dead_rings) = (found.map.clone(), found.dead_rings.clone());
    controls.fsr_ghz = found.fsr_ghz.unwrap_or(chip.nominal_fsr_ghz);
    for (ring, scale) in controls.rings.iter_mut().enumerate() {
        let sketch = found.sketches.get(ring).copied().flatten();
        scale.linewidth_ghz = sketch.map_or(found.linewidth_ghz, |it| it.linewidth_ghz);
        scale.fsr_ghz = controls.fsr_ghz;
    }
    for ring in chip.ring_waveguides() {
        let (part, element) = (chip.name(Part::Ring(ring)), chip.element(Part::Ring(ring)));
        if let Some(sigma_ghz) = found.sigma_ghz.get(ring).copied().flatten() {
            let above_ghz =
                synfab_model::units::wrap(-found.map.centre_value[element], state.controls.fsr_ghz);
            state.note(Step::Tuning, &part, "resonance_ghz", above_ghz, sigma_ghz);
            state.note(
                Step::Tuning,
                &part,
                "rough_linewidth_ghz",
                state.controls.rings[ring].linewidth_ghz,
                0.0,
            );
        }
        if found.dead_rings.contains(&ring) {
            state.warn(
                Step::Tuning,
                format!("{part} is dead: it passes light but converts none"),
            );
        }
    }
    state.tuning = Some(found.clone());
}
