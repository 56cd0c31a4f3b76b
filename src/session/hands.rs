//! Sets and reads the bench for a person, through the same limits and ramps as everything else.

use synfab_calibrations::{Controls, Light, Step};
use synfab_drivers::{BenchError, Role};
use synfab_model::units::{Dbm, Gigahertz, Volts};

use super::{Session, staleness};
use crate::bench::Target;
use crate::failure::{Failure, Outcome};
use crate::hands::{
    self, Change, Detector, Level, Lines, Name, Panel, Readout, Rf, Settings, Taken,
};
use crate::router::Version;
use crate::store::Store;

/// The name under which the store keeps how the last command left the bench.
const PANEL: &str = "panel";
/// A heater has its power once it is within this share of it.
const CLOSE: f64 = 0.003;
/// A heater that is measured is taken to be unchanged within this share of its highest voltage.
const SAME_VOLTS: f64 = 0.02;

#[derive(Default)]
pub(super) struct Hands {
    is_connected: bool,
    has_stock: bool,
    /// The calibrations, with the resistances that have been read since.
    controls: Option<Controls>,
    /// The steps among them that should be redone.
    stale: Vec<Step>,
    /// What the instruments cannot tell: the holds, the tones, and the power of a dark laser.
    last: Option<Panel>,
    /// The light that the daemon comes back to between its checks.
    resting: Option<Light>,
    /// The outputs that a mere reading found past their limits.
    excesses: Vec<String>,
}

impl Hands {
    pub fn forget_calibrations(&mut self) {
        self.controls = None;
    }

    pub fn note_connected(&mut self) {
        (self.is_connected, self.excesses) = (true, Vec::new());
    }
}

/// A bench that is simulated in this process lives on in its store, until it is switched off.
pub fn forget_panel(target: &Target) -> Outcome {
    match target
        .simulated
        .as_ref()
        .map(|_| Store::open_existing(&target.data))
    {
        Some(Ok(store)) => store.save(&staleness::scope(target), PANEL, &None::<Panel>),
        _ => Ok(()),
    }
}

impl Session {
    /// Learns how the bench stands, as far as this session does not know it.
    async fn take_stock(&mut self) -> Outcome<Controls> {
        if !self.hands.has_stock {
            let (chip, saved) = (
                self.rig.chip.clone(),
                self.store.saved::<Option<Panel>>(&self.scope, PANEL)?,
            );
            let suits = |it: &Panel| {
                let channels = it
                    .rf
                    .iter()
                    .flat_map(|rf| &rf.tones)
                    .map(|tones| tones.channel);
                it.volts.len() == chip.heaters.len()
                    && (it.rf.is_none() || channels.eq(chip.awg_channels.clone()))
            };
            self.hands.last = saved.flatten().filter(suits);
            let rf = self.hands.last.as_ref().and_then(|last| last.rf.as_ref());
            self.rig
                .take_stock(rf.map(|rf| (rf.ghz, &rf.tones[..])))
                .await?;
            self.hands.has_stock = true;
        }
        if self.hands.controls.is_none() {
            let known = self.known()?;
            let stale = known
                .stored
                .iter()
                .filter(|(step, stored)| !self.is_fresh(**step, stored));
            self.hands.stale = stale.map(|(step, _)| *step).collect();
            self.hands.controls = Some(known.results.controls);
            if !known.stored.contains_key(&Step::Heaters) {
                // A heater that is open shows when it is set.
                match self.learn_resistances(0..self.rig.chip.heaters.len()).await {
                    Ok(()) | Err(Failure::Rejected(_)) => {}
                    Err(other) => return Err(other),
                }
            }
        }
        Ok(self.known_controls())
    }

    pub(super) fn known_controls(&self) -> Controls {
        let unknown = || {
            super::Calibrated::none(self.rig.chip.clone())
                .results
                .controls
        };
        self.hands.controls.clone().unwrap_or_else(unknown)
    }

    /// Connects if need be, and gives the bench as it stands. Only with `to_change` is an output
    /// that is past its limit brought down.
    pub async fn take_up(&mut self, to_change: bool) -> Outcome<Panel> {
        let is_new = !self.hands.is_connected;
        if to_change && (is_new || !self.hands.excesses.is_empty()) {
            self.connect().await?;
        } else if is_new {
            let excesses = self.rig.bench.observe().await?;
            self.hands.note_connected();
            self.hands.excesses = excesses.iter().map(ToString::to_string).collect();
        }
        self.rest_if_lit().await?;
        let is_first = !self.hands.has_stock;
        self.take_stock().await?;
        if let Some(mut last) = self.hands.last.clone().filter(|_| is_first && is_new) {
            let simulated = self.target.simulated.as_ref();
            if simulated.is_some_and(|it| it.options.untidy.is_none())
                && self.admit(&last).await.is_ok()
            {
                self.apply(&last).await?;
                self.hands.controls = None;
                self.take_stock().await?;
            } else if !self.rig.light_now().on && self.rig.bench.has(Role::Laser) {
                last.light.dbm = last.light.dbm.min(self.rig.bench.limits().laser_dbm);
                self.rig
                    .bench
                    .choose_laser_power(Some(Dbm(last.light.dbm)))?;
            }
        }
        Ok(self.panel())
    }

    pub(super) fn panel(&self) -> Panel {
        let (rig, controls, last) = (&self.rig, self.known_controls(), self.hands.last.as_ref());
        let volts = rig.bench.heater_volts().to_vec();
        let is_as_left = |last: &&Panel| {
            let same = |heater: usize| {
                (last.volts[heater].0 - volts[heater].0).abs()
                    <= SAME_VOLTS * rig.chip.most_volts(heater)
            };
            (0..volts.len()).all(same)
        };
        let mut rf = last
            .and_then(|last| last.rf.clone())
            .unwrap_or_else(|| Rf::silent(&controls));
        let played = rig.setting();
        for tones in &mut rf.tones {
            match played.tones.iter().find(|it| it.channel == tones.channel) {
                Some(playing) => *tones = *playing,
                None => tones.volts.fill(Volts(0.0)),
            }
        }
        rf.ghz = played.fundamental_ghz.unwrap_or(rf.ghz);
        Panel {
            version: Version,
            light: rig.light_now(),
            holds: rig
                .holds()
                .or(last.filter(is_as_left).map(|last| last.holds.clone()))
                .unwrap_or_default(),
            rf: Some(rf)
                .filter(|_| played.fundamental_ghz.is_some() || !rig.bench.plays_as_found()),
            volts,
        }
    }

    /// So that the next command knows what the instruments cannot tell it.
    pub(super) fn save_panel(&self) {
        if self.hands.is_connected
            && let Err(cause) = self.store.save(&self.own_scope, PANEL, &self.panel())
        {
            tracing::debug!(%cause, "the settings were not noted");
        }
    }

    pub(super) fn settings_of(
        &self,
        panel: &Panel,
        names: impl IntoIterator<Item = Name>,
    ) -> Settings {
        let controls = self.known_controls();
        let each = names
            .into_iter()
            .map(|name| (name.to_string(), panel.value(name, &controls)));
        each.collect()
    }

    /// Refuses what the limits or the instruments' ranges forbid. Changes no output.
    pub(super) async fn admit(&mut self, to: &Panel) -> Outcome {
        let (now, bench) = (self.panel(), &mut self.rig.bench);
        if to.volts != now.volts {
            bench.admit_heaters(&to.volts)?;
        }
        if let Some(rf) = to.rf.as_ref().filter(|_| to.rf != now.rf) {
            bench.admit_tones(Gigahertz(rf.ghz), &rf.tones)?;
        }
        let [light, was] = [to.light, now.light];
        if (light.ghz, light.dbm) != (was.ghz, was.dbm) || (light.on && !was.on) {
            bench
                .admit_light(Gigahertz(light.ghz), Dbm(light.dbm))
                .await?;
        }
        Ok(())
    }

    /// Writes only what differs.
    pub(super) async fn apply(&mut self, to: &Panel) -> Outcome {
        let now = self.panel();
        // The notes count even if a write below fails, since they are checked against the bench.
        self.hands.last = Some(to.clone());
        if to.volts != now.volts || to.holds != now.holds {
            self.rig.heat(&to.volts).await?;
        }
        match &to.rf {
            Some(rf) if to.rf != now.rf => self.rig.play(rf.ghz, &rf.tones).await?,
            None if now.rf.is_some() => self.rig.rf_off().await?,
            _ => {}
        }
        match self.rig.shine(to.light).await {
            Err(synfab_calibrations::Error::Bench(BenchError::Instruments(problems)))
                if problems.iter().all(|it| it.role == Role::Laser) =>
            {
                // It may only lack that power at that wavelength, which going back will show.
                Err(Failure::rejected(BenchError::Instruments(problems)))
            }
            shone => Ok(shone?),
        }
    }

    async fn learn_resistances(&mut self, heaters: impl Iterator<Item = usize>) -> Outcome {
        let (mut controls, volts) = (
            self.known_controls(),
            self.rig.bench.heater_volts().to_vec(),
        );
        let heaters = Vec::from_iter(heaters.filter(|&it| controls.is_telling(it, &volts)));
        if heaters.is_empty() {
            return Ok(());
        }
        let read = heaters
            .iter()
            .zip(self.rig.bench.read_some_heaters(&heaters).await?);
        let learnt = Vec::from_iter(
            read.map(|(&heater, read)| controls.learn_resistance(heater, &volts, read)),
        );
        self.hands.controls = Some(controls);
        Ok(learnt.into_iter().collect::<Result<(), _>>()?)
    }

    /// Applies `change`, and corrects its heaters by their measured power. Returns the settings'
    /// panel, in which a heater may fall short of a power that its limits do not allow.
    pub(super) async fn carry_out(
        &mut self,
        Change {
            mut panel,
            powers_mw,
        }: Change,
    ) -> Outcome<Panel> {
        self.apply(&panel).await?;
        for _ in 0..3 {
            self.learn_resistances(powers_mw.keys().copied()).await?;
            let controls = self.known_controls();
            let now_mw = controls.heater_powers_mw(&panel.volts);
            let volts = controls.volts_with(&panel.volts, &powers_mw, &Default::default())?;
            let is_close = powers_mw
                .iter()
                .all(|(&heater, mw)| (now_mw[heater] - mw).abs() <= CLOSE * mw);
            if is_close || volts == panel.volts || self.rig.bench.admit_heaters(&volts).is_err() {
                break;
            }
            panel = Panel {
                volts,
                light: self.rig.light_now(),
                ..panel
            };
            self.apply(&panel).await?;
        }
        Ok(self.panel())
    }

    /// What `name` took when it was given `level`. A power that is as good as met counts as met.
    pub(super) fn taken(
        &self,
        panel: &Panel,
        (name, level): (Name, Level),
    ) -> (serde_json::Value, bool) {
        let value = panel.value(name, &self.known_controls());
        match (name, level, value.as_f64()) {
            (Name::Power(_), Level::Number(mw), Some(got))
                if (got - mw).abs() <= 2.0 * CLOSE * mw + 1e-3 =>
            {
                (mw.into(), true)
            }
            (Name::Power(_), ..) => (value, false),
            _ => (value, true),
        }
    }

    /// After `failure`, which came half way. It is a fault only if the bench cannot be put back.
    pub(super) async fn put_back(&mut self, before: &Panel, failure: Failure) -> Failure {
        if matches!(failure, Failure::Fault(_)) {
            return failure;
        }
        match self.apply(before).await {
            Ok(()) => failure
                .kind()
                .because(format!("{failure}\nThe settings are back as they were.")),
            Err(Failure::Cancelled(_)) => failure,
            Err(_) => Failure::job(failure),
        }
    }

    /// Sets all of `settings` or none.
    pub async fn set(&mut self, settings: &Settings) -> Outcome<Taken> {
        let levels = hands::parse(settings, &self.target.profile)?;
        let before = self.take_up(true).await?;
        let change = before.with(&levels, &self.known_controls())?;
        self.admit(&change.panel).await?;
        let panel = match self.carry_out(change).await {
            Ok(panel) => panel,
            Err(failure) => return Err(self.put_back(&before, failure).await),
        };
        let (mut settings, mut warnings) =
            (Settings::new(), self.doubts(levels.iter().map(|it| it.0)));
        for &(name, level) in &levels {
            let (value, is_met) = self.taken(&panel, (name, level));
            warnings.extend((!is_met).then(|| format!("`{name}` is {value}: {SHORT}")));
            settings.insert(name.to_string(), value);
        }
        Ok(Taken {
            version: Version,
            simulated: self.is_simulated(),
            settings,
            warnings,
        })
    }

    /// A warning if one of `names` rests on a calibration that is stale.
    pub(super) fn doubts(&self, mut names: impl Iterator<Item = Name>) -> Vec<String> {
        let stale = Vec::from_iter(self.hands.stale.iter().map(|step| step.name())).join(", ");
        let matters =
            !stale.is_empty() && names.any(|it| matches!(it, Name::State(_) | Name::Detuning(_)));
        Vec::from_iter(matters.then(|| {
            format!("this rests on stale calibrations ({stale}); `synfab calibrate` renews them")
        }))
    }

    /// The spacing at which the analyser's lines are looked for.
    pub(super) fn spacing_ghz(&self) -> f64 {
        self.rig
            .setting()
            .fundamental_ghz
            .unwrap_or(self.rig.chip.nominal_fsr_ghz)
    }

    /// A power for the one output that the analyser sees.
    pub(super) fn at_analyser(&self, dbm: Option<f64>) -> Vec<Option<f64>> {
        let (ports, seen) = (self.rig.chip.ports(), self.rig.light_now().output);
        Vec::from_iter((0..ports).map(|port| dbm.filter(|_| port == seen.unwrap_or(0))))
    }

    /// Changes no output, and stores nothing.
    pub async fn read(&mut self) -> Outcome<Readout> {
        let panel = self.take_up(false).await?;
        let outputs_dbm = match Detector::choose(&self.target.profile, false) {
            Some(Detector::Meter) => hands::outputs_dbm(
                &self.rig.bench.glance_at_meter().await?,
                self.rig.chip.tap_db,
            ),
            Some(Detector::Analyser) if panel.light.on => {
                let [start, stop] = hands::window(panel.light.ghz, self.spacing_ghz());
                let trace = self.rig.bench.glance_at_analyser(start, stop).await?;
                let lines = Lines::read(&trace, panel.light.ghz, self.spacing_ghz());
                self.at_analyser(Lines::levels_dbm(&[lines])[0].0)
            }
            _ => self.at_analyser(None),
        };
        let mut warnings = self.hands.excesses.clone();
        warnings.extend(
            panel
                .rf
                .is_none()
                .then(|| "the AWG plays something that synfab did not set".to_owned()),
        );
        Ok(Readout {
            version: Version,
            simulated: self.is_simulated(),
            settings: self.settings_of(&panel, Name::all(&self.target.profile)),
            outputs_dbm,
            warnings,
        })
    }

    /// With `keep`, the light as it now stands comes back after each of the daemon's checks.
    /// Without, the laser goes off between them.
    pub fn keep_light(&mut self, keep: bool) {
        self.hands.resting = keep.then(|| self.rig.light_now());
    }

    pub fn is_resting(&self) -> bool {
        let now = self.rig.light_now();
        self.hands.resting.map_or(!now.on, |light| light == now)
    }

    pub async fn rest(&mut self) -> Outcome {
        match self.hands.resting {
            Some(_) => self.rest_if_lit().await,
            None => Ok(self.rig.laser_off().await?),
        }
    }

    async fn rest_if_lit(&mut self) -> Outcome {
        if let Some(light) = self.hands.resting {
            self.rig.shine(light).await?;
            self.keep_light(true);
        }
        Ok(())
    }
}

/// Why a heater may not reach a power that is within its limit.
pub(super) const SHORT: &str =
    "the limits count a heater at the profile's resistance, and allow no more";
