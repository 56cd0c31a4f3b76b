//! Keysight 81606A tunable laser in an 816x mainframe, and the other modules and the N777xC that
//! share its commands.

use async_trait::async_trait;
use serde::Deserialize;
use serde_json::{Value, json};
use synfab_model::units::{Dbm, Milliwatts, Nanometres};

use super::keysight_scan::Sweeper;
use super::scpi_laser::{Source, check_band, check_power};
use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, Neutral, mismatch};
use crate::options::{Options, Slot, Word};
use crate::reply::{self, NO_VALUE, unquoted};
use crate::roles::{Driver, Identity, Laser, Scanner};
use crate::setup::{Instrument, Setup};

const SLOT: usize = 0;
/// These need not be asked which output they regulate, a question that they leave unanswered.
const WITH_ONE_OUTPUT: [&str; 6] = ["81602", "81606", "81607", "81608", "81609", "N777"];
/// How far an 81600B's strong output is rated above its weak one.
const STRONG_OUTPUT_DB: f64 = 6.0;
/// Bits of the slot's questionable status.
const SHORTFALLS: [(u8, &str); 2] = [
    (0, "it reports that it cannot give the power that was set"),
    (4, "it reports that it has not settled"),
];
const WARNINGS: [(u8, &str); 3] = [
    (2, "its temperature is out of range"),
    (3, "its laser protection is on"),
    (5, "it is out of specification"),
];

pub const DEVICE: Device = Device::new::<Keys>(
    "81606a",
    "Keysight lasers in an 816x mainframe",
    &[Capability::Laser(build)],
)
.in_slot(SLOT);
pub const N7776C: Device =
    Device::new::<Keys>("n7776c", "Keysight N777xC", &[Capability::Laser(build)]);

/// The connector of a two-output module that is joined to the chip.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum LaserOutput {
    High,
    LowSse,
}

#[derive(Deserialize)]
struct Keys {
    slot: Option<Slot>,
    output: Option<LaserOutput>,
    password_env: Option<Word>,
}

impl Options for Keys {}

fn build(instrument: &Instrument, _: &Setup) -> Built<dyn Laser> {
    let keys = Keys::of(instrument)?;
    let slot = keys.slot.map_or(SLOT, |slot| slot.0);
    Ok(Box::new(Keysight81606a {
        slot,
        sweeper: Sweeper { slot },
        source: Source(format!(":SOUR{slot}")),
        wired: keys.output,
        password_env: keys.password_env,
        module: None,
        path: None,
    }))
}

#[derive(PartialEq)]
struct Module {
    model: String,
    /// `None` if it is the instrument's own, or could not be asked.
    serial_number: Option<String>,
}

impl Module {
    fn name(&self) -> String {
        let serial_number = self.serial_number.as_deref().unwrap_or_default();
        format!("{} {serial_number}", self.model).trim().to_owned()
    }
}

struct Keysight81606a {
    slot: usize,
    source: Source,
    sweeper: Sweeper,
    wired: Option<LaserOutput>,
    password_env: Option<Word>,
    /// As first seen.
    module: Option<Module>,
    /// Which outputs are lit and regulated, as `prepare` left it, if it has two.
    path: Option<String>,
}

/// The code to unlock it with, if it is locked. A locked laser stays dark without an error.
async fn unlock_code(link: &mut Link, variable: Option<&Word>) -> Reply<Option<String>> {
    if link.integer(":LOCK?").await? == 0 {
        return Ok(None);
    }
    match link.password(variable)? {
        Some(code) if code.len() == 4 && code.bytes().all(|b| b.is_ascii_digit()) => Ok(Some(code)),
        _ => Err(Fault::Locked(
            "it needs its four-digit code, on its panel or in the variable that `password_env` names",
        )),
    }
}

impl Keysight81606a {
    async fn find_module(&self, link: &mut Link, frame: &str) -> Reply<Module> {
        let unnumbered = |model: &str| Module {
            model: model.to_owned(),
            serial_number: None,
        };
        if frame.starts_with("N777") {
            return Ok(unnumbered(frame));
        }
        let module = |line: &str| match Vec::from_iter(line.split(',').map(unquoted))[..] {
            [_, model, serial_number, ..] => Some(Module {
                serial_number: Some(serial_number.to_owned()),
                ..unnumbered(model)
            }),
            _ => None,
        };
        let (slot, query) = (self.slot, format!(":SLOT{}:IDN?", self.slot));
        if let Some(module) = link.ask_if_known(&query, module).await? {
            return Ok(module);
        }
        let Some(list) = link.text_if_known("*OPT?").await? else {
            return Ok(unnumbered(frame));
        };
        let first = usize::from(!frame.starts_with("8164"));
        let held = (first..).zip(list.split(',').map(unquoted));
        let held = Vec::from_iter(held.filter(|(_, model)| !model.is_empty()));
        if let Some((_, model)) = held.iter().find(|(at, _)| *at == slot) {
            return Ok(unnumbered(model));
        }
        let others = held
            .iter()
            .map(|(at, model)| format!("; slot {at} holds an {model}"));
        Err(Fault::Unsuitable(format!(
            "`slot` is {slot}, where it has no module{}",
            String::from_iter(others)
        )))
    }

    async fn value(&self, link: &mut Link, query: &str) -> Reply<f64> {
        let value = link.number(&format!("{}{query}", self.source.0)).await?;
        if value.abs() < NO_VALUE {
            return Ok(value);
        }
        let module = self.module.as_ref().map_or("module", |it| &it.model);
        Err(Fault::Unsuitable(format!(
            "the {module} in `slot` {} has no value for `{query}`, as a tunable laser would",
            self.slot
        )))
    }

    async fn level(&self, link: &mut Link, query: &str) -> Reply<Dbm> {
        let in_watts = link
            .integer(&format!("{}:POW:UNIT?", self.source.0))
            .await?
            != 0;
        let value = self.value(link, query).await?;
        Ok(match in_watts {
            true => Dbm::from(Milliwatts(1e3 * value.max(1e-12))),
            false => Dbm(value),
        })
    }

    async fn read_path(&self, link: &mut Link) -> Reply<Option<String>> {
        let model = self.module.as_ref().map_or("", |it| &it.model);
        if WITH_ONE_OUTPUT.iter().any(|name| model.starts_with(name)) {
            return Ok(None);
        }
        let known = |line: &str| {
            let path = unquoted(line).to_uppercase();
            ["HIGH", "LOWS", "BHR", "BLR"]
                .contains(&&*path)
                .then_some(path)
        };
        (link.ask_if_known(&format!(":OUTP{}:PATH?", self.slot), known)).await
    }

    /// The path under which `:POW` binds the output that goes to the chip.
    fn binding<'a>(&self, found: &'a str) -> &'a str {
        match (self.wired, found) {
            (Some(LaserOutput::High), _) => "HIGH",
            (Some(LaserOutput::LowSse), _) => "LOWS",
            (None, "BLR") => "BHR",
            (None, _) => found,
        }
    }

    /// Whether it has an attenuator that is set by hand, which `:POW` does not allow for.
    async fn attenuated(&self, link: &mut Link) -> Reply<bool> {
        let query = format!("{}:POW:ATT:AUTO?", self.source.0);
        Ok(link.ask_if_known(&query, reply::integer).await? == Some(0))
    }

    fn neutral(&self) -> [Neutral; 2] {
        [":WAV:SWE", ":AM:STAT"].map(|node| Neutral::zero(format!("{}{node}", self.source.0)))
    }

    async fn status(&self, link: &mut Link, bits: &[(u8, &str)]) -> Reply<Option<String>> {
        let query = format!(":STAT{}:QUES:COND?", self.slot);
        let status = link.ask_if_known(&query, reply::integer).await?;
        let set = bits
            .iter()
            .filter(|(bit, _)| status.unwrap_or(0) >> bit & 1 == 1);
        let meanings = Vec::from_iter(set.map(|&(_, meaning)| meaning));
        Ok((!meanings.is_empty()).then(|| meanings.join(", and ")))
    }
}

#[async_trait]
impl Driver for Keysight81606a {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        let identity = Identity::ask(link, &["816", "N777"]).await?;
        let found = self.find_module(link, identity.model()).await?;
        match &self.module {
            Some(first) if *first != found => {
                let (wanted, found) = (first.name(), found.name());
                return Err(Fault::WrongUnit { wanted, found });
            }
            _ => self.module = Some(found),
        }
        Ok(identity)
    }
}

#[async_trait]
impl Laser for Keysight81606a {
    async fn check_range(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply {
        unlock_code(link, self.password_env.as_ref()).await?;
        let least = self.value(link, ":WAV? MIN").await?;
        check_band(wavelength, least, self.value(link, ":WAV? MAX").await?)?;
        let found = self.read_path(link).await?;
        self.path = found.as_deref().map(|found| self.binding(found).to_owned());
        // The range of powers is that of the path and mode in use, which `prepare` may change.
        if found != self.path || self.attenuated(link).await? {
            return Ok(());
        }
        let least = self.level(link, ":POW? MIN").await?;
        check_power(power, least, self.level(link, ":POW? MAX").await?)
    }

    async fn output(&mut self, link: &mut Link) -> Reply<Option<Dbm>> {
        if !self.source.is_on(link).await? {
            return Ok(None);
        }
        let level = self.level(link, ":POW?").await?;
        let unregulated = self.wired != Some(LaserOutput::LowSse)
            && self.read_path(link).await?.as_deref() == Some("BLR");
        Ok(Some(Dbm(
            level.0 + f64::from(unregulated) * STRONG_OUTPUT_DB
        )))
    }

    async fn dial(&mut self, link: &mut Link) -> Reply<Nanometres> {
        self.source.dial(link).await
    }

    async fn warning(&mut self, link: &mut Link) -> Reply<Option<String>> {
        self.status(link, &WARNINGS).await
    }

    async fn prepare(&mut self, link: &mut Link) -> Reply {
        link.take_errors().await?;
        if let Some(code) = unlock_code(link, self.password_env.as_ref()).await? {
            link.write_secret(":LOCK 0,", &code).await?;
            if link.integer(":LOCK?").await? != 0 {
                return Err(Fault::Login);
            }
        }
        for setting in self.neutral() {
            link.neutralise(&setting).await?;
        }
        // Each path and mode has a power of its own, so it goes dark before either changes.
        let found = self.read_path(link).await?;
        self.path = found.as_deref().map(|found| self.binding(found).to_owned());
        if let Some((found, path)) = found.zip(self.path.as_ref())
            && found != *path
        {
            self.source.switch(link, false).await?;
            link.write(&format!(":OUTP{}:PATH {path}", self.slot))
                .await?;
            tracing::warn!("laser: its output path was {found}, and is now {path}");
        }
        if self.attenuated(link).await? {
            self.source.switch(link, false).await?;
            (link.write(&format!("{}:POW:ATT:AUTO 1", self.source.0))).await?;
        }
        let unit = format!("{}:POW:UNIT", self.source.0);
        link.write(&format!("{unit} 0")).await?;
        link.no_errors("being set up").await?;
        link.expect_integer(&format!("{unit}?"), 0).await?;
        self.confirm_modes(link).await
    }

    async fn is_prepared(&mut self, link: &mut Link) -> Reply<bool> {
        Ok(link
            .integer(&format!("{}:POW:UNIT?", self.source.0))
            .await?
            == 0)
    }

    async fn tune(&mut self, link: &mut Link, wavelength: Nanometres) -> Reply<Nanometres> {
        self.source.tune(link, wavelength).await
    }

    async fn set_power(&mut self, link: &mut Link, power: Dbm) -> Reply {
        self.source.set_power(link, power).await
    }

    async fn switch(&mut self, link: &mut Link, on: bool) -> Reply {
        self.source.switch(link, on).await
    }

    async fn confirm(&mut self, link: &mut Link, wavelength: Nanometres, power: Dbm) -> Reply {
        self.source.confirm(link, wavelength, power).await
    }

    async fn confirm_modes(&mut self, link: &mut Link) -> Reply {
        for setting in self.neutral() {
            link.expect_neutral(&setting).await?;
        }
        if let Some((found, path)) = self.read_path(link).await?.zip(self.path.as_ref())
            && found != *path
        {
            return Err(mismatch("its output path", path, found));
        }
        match self.attenuated(link).await? {
            true => Err(mismatch("its attenuator's mode", "automatic", "manual")),
            false => Ok(()),
        }
    }

    async fn shortfall(&mut self, link: &mut Link, _: Dbm) -> Reply<Option<String>> {
        self.status(link, &SHORTFALLS).await
    }

    fn scanner(&mut self) -> Option<&mut dyn Scanner> {
        Some(&mut self.sweeper)
    }

    fn conditions(&self) -> Value {
        json!({"module": self.module.as_ref().map(Module::name), "path": self.path})
    }
}
