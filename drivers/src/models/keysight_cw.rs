//! Keysight N5183A and B, and E8257D, CW generators.

use async_trait::async_trait;
use synfab_model::units::wrap_phase;

use crate::device::{Built, Capability, Device};
use crate::error::{Fault, Reply};
use crate::link::{Link, Neutral, mismatch};
use crate::options::NoOptions;
use crate::reply::{self, unquoted};
use crate::roles::{Cw, Driver, Identity, LiveChannel, Tone};
use crate::setup::{Instrument, Setup};

/// The levels that it is taken to hold before its attenuator. A read-back shows if it cannot.
const LEVELLED_DBM: std::ops::RangeInclusive<f64> = -20.0..=15.0;
const ATTENUATOR_STEP_DB: f64 = 5.0;
/// The bit of the event status that a restart sets.
const POWER_ON: i64 = 128;
/// The end of its range of phases.
const MOST_RAD: f64 = 314.0 / 100.0;

const OFFERS: &[Capability] = &[Capability::Cw(build)];
pub const N5183: Device =
    Device::new::<NoOptions>("n5183", "Keysight N5183A and B, one for each tone", OFFERS);
pub const E8257D: Device =
    Device::new::<NoOptions>("e8257d", "Keysight E8257D, one for each tone", OFFERS);

fn build(instrument: &Instrument, setup: &Setup) -> Built<dyn Cw> {
    Ok(Box::new(Generator {
        model: if instrument.model == N5183.name {
            "N5183"
        } else {
            "E8257D"
        },
        cap_dbm: 10.0 + 20.0 * setup.limits.rf_peak_v.log10(),
        attenuation_db: None,
        slips: 0,
    }))
}

struct Generator {
    model: &'static str,
    cap_dbm: f64,
    /// As it was last held.
    attenuation_db: Option<f64>,
    slips: u64,
}

/// These make the level that is set and read differ from the output.
fn level_modes() -> [Neutral; 4] {
    [
        Neutral::new(":UNIT:POW", "DBM", f64::NAN),
        Neutral::new(":POW:MODE", "FIX", f64::NAN),
        Neutral::zero(":POW:OFFS"),
        Neutral::zero(":POW:REF:STAT"),
    ]
}

/// A change of any of these may give it a new phase.
fn phase_modes() -> [Neutral; 7] {
    [
        Neutral::zero(":OUTP:MOD"),
        Neutral::new(":FREQ:MODE", "CW", f64::NAN),
        Neutral::new(":FREQ:MULT", "1", 1.0),
        Neutral::zero(":FREQ:OFFS:STAT"),
        Neutral::zero(":FREQ:REF:STAT"),
        Neutral::new(":ROSC:SOUR:AUTO", "1", 1.0),
        Neutral::zero(":POW:ATT:AUTO"),
    ]
}

/// Its phase is taken to be a lead. The calibration finds out.
fn lead_rad(tone: Tone) -> f64 {
    wrap_phase(-tone.phase_rad).clamp(-MOST_RAD, MOST_RAD) + 0.0
}

async fn are_neutral(link: &mut Link, settings: &[Neutral]) -> Reply<bool> {
    for setting in settings {
        match link.expect_neutral(setting).await {
            Err(Fault::Mismatch { .. }) => return Ok(false),
            other => other?,
        }
    }
    Ok(true)
}

impl Generator {
    /// It may come up again with the settings that it had, and then only this shows it.
    async fn has_restarted(&mut self, link: &mut Link) -> Reply<bool> {
        // Asking clears the bit, so a reply that is lost counts as a restart.
        self.slips += 1;
        let restarted = link.integer("*ESR?").await? & POWER_ON != 0;
        self.slips -= u64::from(!restarted);
        Ok(restarted)
    }

    async fn prepare(&mut self, link: &mut Link) -> Reply {
        link.take_errors().await?;
        self.has_restarted(link).await?;
        let keeps_phase = are_neutral(link, &phase_modes()).await?;
        if !keeps_phase || !are_neutral(link, &level_modes()).await? {
            self.stop(link).await?;
            self.slips += u64::from(!keeps_phase);
            for setting in level_modes().into_iter().chain(phase_modes()) {
                link.neutralise(&setting).await?;
            }
        }
        Ok(())
    }

    /// A step of the attenuator moves the phase, so it stays for as long as the level allows.
    async fn hold_attenuator(&mut self, link: &mut Link, dbm: f64) -> Reply {
        let found_db = link.number(":POW:ATT?").await?;
        if self.attenuation_db == Some(found_db) && LEVELLED_DBM.contains(&(dbm + found_db)) {
            return Ok(());
        }
        self.slips += 1;
        self.stop(link).await?;
        let wanted_db = (ATTENUATOR_STEP_DB * (-dbm / ATTENUATOR_STEP_DB).round()).max(0.0) + 0.0;
        link.write(&format!(":POW:ATT {wanted_db}")).await?;
        self.attenuation_db = Some(
            link.expect(":POW:ATT?", wanted_db, 2.0 * ATTENUATOR_STEP_DB)
                .await?,
        );
        Ok(())
    }
}

#[async_trait]
impl Driver for Generator {
    async fn identify(&mut self, link: &mut Link) -> Reply<Identity> {
        Identity::ask(link, &[self.model]).await
    }
}

#[async_trait]
impl Cw for Generator {
    async fn output(&mut self, link: &mut Link) -> Reply<Option<LiveChannel>> {
        if link.integer(":OUTP?").await? == 0 {
            return Ok(None);
        }
        let peak = match are_neutral(link, &level_modes()).await? {
            true => Some(Tone::volts_at(link.number(":POW?").await?)),
            false => None,
        };
        Ok(Some(LiveChannel { channel: 1, peak }))
    }

    /// Without a reference at its input it goes over to its own, and gives no error.
    async fn is_locked(&mut self, link: &mut Link) -> Reply<bool> {
        let source = |line: &str| ["INT", "EXT"].iter().position(|&it| unquoted(line) == it);
        let is_external = link.ask(":ROSC:SOUR?", source).await? == 1;
        let unlocked = link
            .ask_if_known(":STAT:QUES:FREQ:COND?", reply::integer)
            .await?;
        Ok(is_external && unlocked.unwrap_or(0) & 7 == 0)
    }

    async fn play(&mut self, link: &mut Link, tone: Tone) -> Reply {
        self.prepare(link).await?;
        if self.model == "N5183" {
            link.write(&format!(":POW:USER:MAX {:.2}", self.cap_dbm + 0.01))
                .await?;
            link.write(":POW:USER:ENAB 1").await?;
            // Older firmware has no cap.
            link.take_errors().await?;
        }
        if link.number(":FREQ?").await? != tone.hertz {
            let most_hz = link.number(":FREQ? MAX").await?;
            if tone.hertz > most_hz {
                let [ghz, most_ghz] = [tone.hertz / 1e9, most_hz / 1e9];
                return Err(Fault::Unsuitable(format!(
                    "its tone, at {ghz:.1} GHz, is beyond its {most_ghz} GHz"
                )));
            }
            self.slips += 1;
            link.write(&format!(":FREQ {}", tone.hertz)).await?;
        }
        self.hold_attenuator(link, tone.dbm()).await?;
        link.write(&format!(":POW {:.2}", tone.dbm())).await?;
        link.write(&format!(":PHAS {:.4}", lead_rad(tone))).await?;
        link.wait_until_done().await?;
        link.no_errors("setting its tone").await?;
        link.expect(":POW?", tone.dbm(), 0.015).await?;
        link.write(":OUTP 1").await?;
        self.confirm(link, tone, false).await
    }

    async fn confirm(&mut self, link: &mut Link, tone: Tone, modes: bool) -> Reply {
        if self.has_restarted(link).await? {
            return Err(Fault::Restarted);
        }
        link.expect_integer(":OUTP?", 1).await?;
        link.expect(":FREQ?", tone.hertz, 0.0).await?;
        link.expect(":POW?", tone.dbm(), 0.015).await?;
        link.expect(":PHAS?", lead_rad(tone), 0.005).await?;
        let status = link
            .ask_if_known(":STAT:QUES:POW:COND?", reply::integer)
            .await?;
        if status.unwrap_or(0) & 3 != 0 {
            return Err(Fault::Unfit {
                cause: format!("it reports that it does not hold {:.1} dBm", tone.dbm()),
                remedy: "Check its load, and whether its reverse-power protection has tripped.",
            });
        }
        if modes {
            for setting in level_modes().into_iter().chain(phase_modes()) {
                link.expect_neutral(&setting).await?;
            }
            let found_db = link.number(":POW:ATT?").await?;
            if let Some(held_db) = self.attenuation_db.filter(|&it| it != found_db) {
                return Err(mismatch(":POW:ATT?", held_db, found_db));
            }
        }
        Ok(())
    }

    async fn stop(&mut self, link: &mut Link) -> Reply {
        link.write(":OUTP 0").await?;
        link.expect_integer(":OUTP?", 0).await
    }

    fn phase_slips(&self) -> u64 {
        self.slips
    }
}
