//! The settings that a bench has, and the values that each takes.

use serde_json::Value;
use synfab_drivers::Role;
use synfab_model::benes::State;
use synfab_model::chip::Part;
use synfab_model::ring::ORDERS;

use crate::failure::{Failure, Outcome};
use crate::profile::Profile;
use crate::text::quote;

/// Values by their names, as a client writes them.
pub type Settings = serde_json::Map<String, Value>;

/// Groups, tones and parts count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    LaserOn,
    LaserGhz,
    LaserNm,
    LaserDbm,
    Input,
    Output,
    Power(Part),
    State(usize),
    Detuning(usize),
    Fundamental(usize),
    Amplitude(usize, usize),
    Phase(usize, usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    Flag(bool),
    Number(f64),
    State(State),
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::LaserOn => f.write_str("laser.on"),
            Self::LaserGhz => f.write_str("laser.ghz"),
            Self::LaserNm => f.write_str("laser.nm"),
            Self::LaserDbm => f.write_str("laser.dbm"),
            Self::Input => f.write_str("input"),
            Self::Output => f.write_str("output"),
            Self::Power(Part::Mzi(mzi)) => write!(f, "mzi.{}.mw", mzi + 1),
            Self::Power(Part::Ring(ring)) => write!(f, "ring.{}.mw", ring + 1),
            Self::State(mzi) => write!(f, "mzi.{}.state", mzi + 1),
            Self::Detuning(ring) => write!(f, "ring.{}.detuning_ghz", ring + 1),
            Self::Fundamental(group) => write!(f, "rf.{}.ghz", group + 1),
            Self::Amplitude(group, l) => write!(f, "rf.{}.tone.{}.v", group + 1, l + 1),
            Self::Phase(group, l) => write!(f, "rf.{}.tone.{}.rad", group + 1, l + 1),
        }
    }
}

/// Whether a setting of this name changes the chip, and not only the light that probes it.
pub fn disturbs(name: &str) -> bool {
    let name = name.trim().to_lowercase();
    !(name.starts_with("laser.") || name == "input" || name == "output")
}

impl Name {
    /// Those that this profile's chip and instruments have.
    pub fn all(profile: &Profile) -> Vec<Self> {
        let (chip, has) = (profile.describe(), |role| profile.instruments.has(role));
        let mut all = Vec::new();
        if has(Role::Laser) {
            all.extend([Self::LaserOn, Self::LaserGhz, Self::LaserNm, Self::LaserDbm]);
        }
        all.extend(chip.fabric.map(|_| Self::Input));
        all.extend(chip.fabric.filter(|_| has(Role::Osa)).map(|_| Self::Output));
        let parts = chip
            .heaters
            .iter()
            .filter(|it| it.driven && has(Role::Heaters));
        let parts = parts.map(|heater| heater.part);
        all.extend(parts.clone().map(Self::Power));
        all.extend(parts.map(|part| match part {
            Part::Mzi(mzi) => Self::State(mzi),
            Part::Ring(ring) => Self::Detuning(ring),
        }));
        for group in (0..profile.rf.groups.len()).filter(|_| has(Role::Awg)) {
            all.push(Self::Fundamental(group));
            all.extend(
                (0..ORDERS).flat_map(|l| [Self::Amplitude(group, l), Self::Phase(group, l)]),
            );
        }
        all
    }

    /// In any letter case.
    pub fn find(text: &str, profile: &Profile) -> Outcome<Self> {
        let all = Self::all(profile);
        if let Some(name) = all
            .iter()
            .find(|it| it.to_string().eq_ignore_ascii_case(text.trim()))
        {
            return Ok(*name);
        }
        // Each kind once, with its first and last member.
        let form = |name: &Self| name.to_string().replace(char::is_numeric, "");
        let kinds = all.iter().filter_map(|name| {
            let mut alike = all.iter().filter(|it| form(it) == form(name));
            alike.next().filter(|first| *first == name)?;
            Some(
                alike
                    .next_back()
                    .map_or(name.to_string(), |last| format!("{name} to {last}")),
            )
        });
        let (text, kinds) = (quote(text), Vec::from_iter(kinds).join(", "));
        Err(Failure::bad_input(format!(
            "there is no setting {text}; this bench has {kinds}"
        )))
    }

    pub fn unit(self) -> &'static str {
        match self {
            Self::LaserGhz | Self::Detuning(_) | Self::Fundamental(_) => "GHz",
            Self::LaserNm => "nm",
            Self::LaserDbm => "dBm",
            Self::Power(_) => "mW",
            Self::Amplitude(..) => "V",
            Self::Phase(..) => "rad",
            Self::LaserOn | Self::Input | Self::Output | Self::State(_) => "",
        }
    }

    /// The least and the most that it may be, and the profile's key that sets the most.
    fn range(self, profile: &Profile) -> (f64, f64, &'static str) {
        let (limits, chip, fsr_ghz) = (profile.limits, profile.describe(), profile.grid.fsr_ghz);
        match self {
            Self::LaserGhz => (150e3, 500e3, ""),
            Self::LaserNm => (600.0, 1998.0, ""),
            Self::LaserDbm => (-60.0, limits.laser_dbm, " (limits.laser_dbm)"),
            Self::Power(part) => {
                let most_mw = chip
                    .heater_of(part)
                    .map_or(0.0, |it| chip.heaters[it].limit_mw);
                (0.0, most_mw, " (limits.heater_mw)")
            }
            Self::Detuning(_) => (-fsr_ghz / 2.0, fsr_ghz / 2.0, ""),
            Self::Fundamental(_) => (0.1, 100.0, ""),
            Self::Amplitude(..) => (0.0, limits.rf_peak_v, " (limits.rf_peak_v)"),
            Self::Phase(..) => (-1e3, 1e3, ""),
            _ => (1.0, chip.ports() as f64, ""),
        }
    }

    /// Refuses a value of the wrong kind, or past the profile's limits.
    pub fn level(self, value: &Value, profile: &Profile) -> Outcome<Level> {
        let text = value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned);
        let word = text.trim().to_lowercase();
        let (least, most, key) = self.range(profile);
        let is_port = matches!(self, Self::Input | Self::Output);
        let wanted = match (self, &*word) {
            (Self::LaserOn, "true" | "on" | "1" | "1.0") => return Ok(Level::Flag(true)),
            (Self::LaserOn, "false" | "off" | "0" | "0.0") => return Ok(Level::Flag(false)),
            (Self::LaserOn, _) => "`true` or `false`".to_owned(),
            (Self::State(_), "bar") => return Ok(Level::State(State::Bar)),
            (Self::State(_), "cross") => return Ok(Level::State(State::Cross)),
            (Self::State(_), _) => "`bar` or `cross`".to_owned(),
            _ => match word.parse::<f64>() {
                Ok(number)
                    if (least..=most).contains(&number) && (!is_port || number.fract() == 0.0) =>
                {
                    return Ok(Level::Number(number + 0.0));
                }
                _ if is_port => format!("a port from 1 to {most}"),
                _ => format!("a number from {least} to {most} {}{key}", self.unit()),
            },
        };
        Err(Failure::bad_input(format!(
            "`{self}` takes {wanted}, not {}",
            quote(&text)
        )))
    }

    /// The names that set one and the same thing share this.
    fn subject(self) -> Self {
        match self {
            Self::LaserNm => Self::LaserGhz,
            Self::State(mzi) => Self::Power(Part::Mzi(mzi)),
            Self::Detuning(ring) => Self::Power(Part::Ring(ring)),
            Self::Fundamental(_) => Self::Fundamental(0),
            other => other,
        }
    }
}

/// Refuses all of `settings` if one is wrong, or two contradict each other.
pub fn parse(settings: &Settings, profile: &Profile) -> Outcome<Vec<(Name, Level)>> {
    let mut parsed: Vec<(Name, Level)> = Vec::new();
    for (text, value) in settings {
        let name = Name::find(text, profile)?;
        if let Some((other, _)) = parsed.iter().find(|it| it.0.subject() == name.subject()) {
            return Err(Failure::bad_input(format!(
                "`{other}` and `{name}` set the same thing; give one"
            )));
        }
        parsed.push((name, name.level(value, profile)?));
    }
    match parsed.is_empty() {
        true => Err(Failure::bad_input("give a setting, such as `laser.on`")),
        false => Ok(parsed),
    }
}
