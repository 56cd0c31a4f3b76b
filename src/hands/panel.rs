//! Everything that a person can set, as one value.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use synfab_calibrations::{Controls, Holds, Light};
use synfab_drivers::Tones;
use synfab_model::chip::Part;
use synfab_model::ring::ORDERS;
use synfab_model::units::{Gigahertz, Nanometres, Volts};

use super::{Level, Name};
use crate::failure::{Failure, Outcome};
use crate::router::Version;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rf {
    /// The groups share one clock, and so one fundamental.
    pub ghz: f64,
    /// One for each RF group.
    pub tones: Vec<Tones>,
}

impl Rf {
    pub fn silent(controls: &Controls) -> Self {
        let tones = |&channel| Tones {
            channel,
            volts: [Volts(0.0); ORDERS],
            phase_rad: [0.0; ORDERS],
        };
        Self {
            ghz: controls.fsr_ghz,
            tones: controls.chip.awg_channels.iter().map(tones).collect(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Panel {
    pub version: Version,
    pub light: Light,
    pub volts: Vec<Volts>,
    pub holds: Holds,
    /// `None` while the AWG plays something that synfab does not know.
    pub rf: Option<Rf>,
}

/// A panel to go to, and the true power that some of its heaters are to have.
pub struct Change {
    pub panel: Panel,
    pub powers_mw: BTreeMap<usize, f64>,
}

fn rounded(value: f64, decimals: i32) -> Value {
    json!((value * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0)
}

impl Panel {
    /// Null if it is not known.
    pub fn value(&self, name: Name, controls: &Controls) -> Value {
        let (light, rf) = (self.light, self.rf.as_ref());
        match name {
            Name::LaserOn => json!(light.on),
            Name::LaserGhz => rounded(light.ghz, 4),
            Name::LaserNm => rounded(Nanometres::from(Gigahertz(light.ghz)).0, 4),
            Name::LaserDbm => json!(light.dbm),
            Name::Input => json!(light.input.map(|port| port + 1)),
            Name::Output => json!(light.output.map(|port| port + 1)),
            Name::Power(part) => {
                let heater = controls.chip.heater_of(part);
                heater.map_or(Value::Null, |it| {
                    rounded(controls.heater_powers_mw(&self.volts)[it], 3)
                })
            }
            Name::State(mzi) => json!(self.holds.mzis.get(&mzi)),
            Name::Detuning(ring) => json!(
                self.holds
                    .rings
                    .get(&ring)
                    .filter(|_| controls.can_hold(Part::Ring(ring)))
            ),
            Name::Fundamental(_) => rf.map_or(Value::Null, |rf| rounded(rf.ghz, 6)),
            Name::Amplitude(group, l) => json!(rf.map(|rf| rf.tones[group].volts[l])),
            Name::Phase(group, l) => json!(rf.map(|rf| rf.tones[group].phase_rad[l])),
        }
    }

    /// A state or a detuning also moves the other parts that have one, against its heat.
    pub fn with(&self, levels: &[(Name, Level)], controls: &Controls) -> Outcome<Change> {
        let (mut panel, mut powers_mw, mut places) = (self.clone(), BTreeMap::new(), false);
        let mut hold = |name: Name, part, step: &str| {
            places = true;
            controls.can_hold(part).then_some(()).ok_or_else(|| {
                Failure::refused(format!(
                    "`{name}` needs the `{step}` calibration, and a part that works; `{}` needs neither",
                    Name::Power(part)
                ))
            })
        };
        for &(name, level) in levels {
            let light = &mut panel.light;
            let silent = || Rf::silent(controls);
            match (name, level) {
                (_, Level::Flag(on)) => light.on = on,
                (Name::State(mzi), Level::State(state)) => {
                    hold(name, Part::Mzi(mzi), "mzis")?;
                    panel.holds.mzis.insert(mzi, state);
                }
                (_, Level::State(_)) | (Name::LaserOn | Name::State(_), _) => {}
                (Name::LaserGhz, Level::Number(ghz)) => light.ghz = ghz,
                (Name::LaserNm, Level::Number(nm)) => light.ghz = Gigahertz::from(Nanometres(nm)).0,
                (Name::LaserDbm, Level::Number(dbm)) => light.dbm = dbm,
                (Name::Input, Level::Number(port)) => light.input = Some(port as usize - 1),
                (Name::Output, Level::Number(port)) => light.output = Some(port as usize - 1),
                (Name::Power(part), Level::Number(mw)) => {
                    panel.holds.release(part);
                    powers_mw.extend(controls.chip.heater_of(part).map(|heater| (heater, mw)));
                }
                (Name::Detuning(ring), Level::Number(ghz)) => {
                    hold(name, Part::Ring(ring), "tuning")?;
                    panel.holds.rings.insert(ring, ghz);
                }
                (Name::Fundamental(_), Level::Number(ghz)) => {
                    panel.rf.get_or_insert_with(silent).ghz = ghz
                }
                (Name::Amplitude(group, l), Level::Number(volts)) => {
                    panel.rf.get_or_insert_with(silent).tones[group].volts[l] = Volts(volts);
                }
                (Name::Phase(group, l), Level::Number(rad)) => {
                    panel.rf.get_or_insert_with(silent).tones[group].phase_rad[l] = rad;
                }
            }
        }
        let holds = if places {
            &panel.holds
        } else {
            &Holds::default()
        };
        panel.volts = controls.volts_with(&panel.volts, &powers_mw, holds)?;
        Ok(Change { panel, powers_mw })
    }
}
