//! The continuous sweep of a Keysight laser, and the logs that it and the meters keep.

use async_trait::async_trait;
use synfab_model::units::Nanometres;

use super::scpi_laser::logged_axis;
use crate::error::{Fault, Reply};
use crate::link::Link;
use crate::reply::{self, excerpt, values};
use crate::roles::{Pass, Scanner};

/// Each module takes some of these, from a least one up.
const SPEEDS_NM_PER_S: [f64; 7] = [0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 40.0];
/// The answer to a check of a sweep that is too short, by a limit that no manual states.
const TOO_SHORT: i64 = 369;
const MOST_WIDENINGS: usize = 8;

/// Reads a log of `points` values under `node`, in parts if one block cannot hold it.
pub async fn read_log<const N: usize, T>(
    link: &mut Link,
    node: &str,
    name: Option<&str>,
    points: usize,
    decode: fn([u8; N]) -> T,
) -> Reply<Vec<T>> {
    let most = link
        .ask_if_known(&format!("{node}:MAXB?"), reply::integer)
        .await?;
    let most = most.map_or(points, |most| most.max(1) as usize);
    let mut bytes = Vec::new();
    for first in (0..points).step_by(most) {
        let query = match (name, points <= most) {
            (None, true) => format!("{node}?"),
            (Some(name), true) => format!("{node}? {name}"),
            (name, false) => {
                let name = name.map_or(String::new(), |name| format!("{name},"));
                format!("{node}:BLOC? {name}{first},{}", most.min(points - first))
            }
        };
        bytes.extend(link.block(&query).await?);
    }
    let log = values(&bytes, decode).filter(|log| log.len() == points);
    log.ok_or_else(|| link.garbled(format!("{} bytes for {points} points", bytes.len())))
}

pub struct Sweeper {
    pub slot: usize,
}

impl Sweeper {
    fn node(&self) -> String {
        format!(":SOUR{}:WAV:SWE", self.slot)
    }

    /// The speed that it takes: that of `wanted`, or else its least.
    async fn set_speed(&self, link: &mut Link, wanted: impl Fn(&[f64]) -> Pass) -> Reply<f64> {
        let speed = format!("{}:SPE", self.node());
        let least = 1e9 * link.number(&format!("{speed}? MIN")).await?;
        let faster = SPEEDS_NM_PER_S.into_iter().filter(|&it| it > 1.01 * least);
        let speeds = Vec::from_iter([least].into_iter().chain(faster));
        for nm_per_s in [wanted(&speeds).nm_per_s, least] {
            link.write(&format!("{speed} {nm_per_s:.3}NM/S")).await?;
            if link.take_errors().await?.is_empty() {
                break;
            }
        }
        let taken = 1e9 * link.number(&format!("{speed}?")).await?;
        match (0.01..=1e3).contains(&taken) {
            true => Ok((1e3 * taken).round() / 1e3),
            false => Err(link.garbled(format!("{taken} nm/s"))),
        }
    }
}

#[async_trait]
impl Scanner for Sweeper {
    async fn arm(
        &mut self,
        link: &mut Link,
        [short, long]: [Nanometres; 2],
        step_nm: f64,
        inside: bool,
    ) -> Reply<Pass> {
        let (slot, node, mut span_nm) = (self.slot, self.node(), long.0 - short.0);
        link.take_errors().await?;
        link.write_each(&[
            &format!(":TRIG{slot}:INP SWS"),
            &format!(":TRIG{slot}:OUTP STF"),
            if inside {
                ":TRIG:CONF LOOP"
            } else {
                ":TRIG:CONF DEF"
            },
            &format!("{node}:MODE CONT"),
            &format!("{node}:CYCL 1"),
        ])
        .await?;
        link.no_errors("setting up its sweep").await?;
        let wanted = |speeds: &[f64]| Pass::over(short, span_nm, step_nm, speeds);
        let nm_per_s = self.set_speed(link, wanted).await?;
        let mut verdict = String::new();
        for _ in 0..MOST_WIDENINGS {
            let pass = Pass::at_speed(short, span_nm, step_nm, nm_per_s);
            link.write_each(&[
                &format!("{node}:STAR {:.4}NM", short.0),
                &format!("{node}:STOP {:.4}NM", short.0 + pass.span_nm()),
                &format!("{node}:STEP {:.1}PM", 1e3 * pass.step_nm),
                &format!("{node}:LLOG 1"),
            ])
            .await?;
            link.no_errors("setting up its sweep").await?;
            verdict = link.text(&format!("{node}:CHEC?")).await?;
            match reply::error_code(reply::unquoted(&verdict)) {
                Some(TOO_SHORT) => span_nm *= 2.0,
                code if code == Some(0) || reply::unquoted(&verdict) == "OK" => {
                    let count = |line: &str| {
                        reply::integer(line).filter(|&it| it.abs_diff(pass.points as i64) <= 1)
                    };
                    let points = link.ask(&format!("{node}:EXP?"), count).await? as usize;
                    return Ok(Pass { points, ..pass });
                }
                _ => break,
            }
        }
        Err(Fault::Unsuitable(format!(
            "it will not make this sweep: `{}`",
            excerpt(verdict.as_bytes())
        )))
    }

    async fn run(&mut self, link: &mut Link, pass: Pass) -> Reply<Vec<Nanometres>> {
        let (slot, node, wait_s) = (self.slot, self.node(), link.slow_timeout_s());
        link.write(&format!("{node} 1")).await?;
        link.no_errors("starting its sweep").await?;
        link.poll(&format!("{node}:FLAG?"), wait_s, |flag| flag % 2 == 1)
            .await?;
        link.write(&format!("{node}:SOFT")).await?;
        link.sleep(pass.seconds()).await?;
        link.poll(&format!("{node}?"), wait_s, |state| state == 0)
            .await?;
        let read = format!(":SOUR{slot}:READ");
        (link.expect_integer(&format!("{read}:POIN? LLOG"), pass.points as i64)).await?;
        let metres = read_log(
            link,
            &format!("{read}:DATA"),
            Some("LLOG"),
            pass.points,
            f64::from_le_bytes,
        )
        .await?;
        let axis = logged_axis(link, &metres, pass)?;
        link.write_each(&[
            &format!(":TRIG{slot}:INP IGN"),
            &format!(":TRIG{slot}:OUTP DIS"),
            ":TRIG:CONF DEF",
        ])
        .await?;
        link.no_errors("ending its sweep").await?;
        Ok(axis)
    }
}
