//! What a sweep shows: an MZI's fringe, or a ring's resonances.

use serde::{Deserialize, Serialize};
use synfab_model::chip::Part;
use synfab_model::fringe::Fringe;
use synfab_model::spectrum::{Resonances, Spectrum};
use synfab_model::units::{Gigahertz, Nanometres, from_db};
use utoipa::ToSchema;

use super::Name;
use crate::router::numbering;

/// An output with less of the brightest one's light, or of the largest swing, is passed over.
const LEAST_SHARE: f64 = 0.1;
/// A fringe counts from a swing of about 0.2 dB.
const LEAST_VARYING: f64 = 1e-3;
/// Puts a heater's powers where a spectrum's frequencies lie, to find its dips.
const AS_GHZ: f64 = 200e3;

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct Resonance {
    #[serde(with = "numbering")]
    pub output: usize,
    /// By the laser's dial.
    pub ghz: f64,
    pub kappa_ghz: f64,
    pub depth_db: f64,
    pub q: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Findings {
    /// The output that `extinction_db`, `fitted_dbm`, `fsr_ghz` and `resonances_mw` are of.
    #[serde(with = "numbering")]
    pub output: Option<usize>,
    /// Of an MZI's heater. For a ring's, it is the power that moves the ring by half an FSR.
    pub pi_mw: Option<f64>,
    /// The highest reading over the lowest, so a finer step may find more.
    pub extinction_db: Option<f64>,
    /// The fringe that gave `pi_mw`, at each point; null where it falls to nothing.
    pub fitted_dbm: Vec<Option<f64>>,
    /// Of the laser's sweep, on each output that has a tenth of the brightest one's light.
    pub resonances: Vec<Resonance>,
    pub fsr_ghz: Option<f64>,
    /// Of a ring's heater: the powers at which a resonance meets the laser.
    pub resonances_mw: Vec<f64>,
}

impl Findings {
    /// Also says what was looked for and not seen.
    pub fn of(
        name: Name,
        values: &[f64],
        outputs_dbm: &[Vec<Option<f64>>],
    ) -> (Self, Option<String>) {
        let in_mw = |point: &Vec<Option<f64>>| {
            Vec::from_iter(point.iter().map(|it| it.map_or(0.0, from_db)))
        };
        let powers = Vec::from_iter(outputs_dbm.iter().map(in_mw));
        let column = |output: usize| Vec::from_iter(powers.iter().map(|point| point[output]));
        let sums = Vec::from_iter(
            (0..powers.first().map_or(0, Vec::len)).map(|it| column(it).iter().sum::<f64>()),
        );
        let lit = (0..sums.len()).filter(|&output| sums[output] > 0.0);
        let Some(brightest) = lit.clone().max_by(|&a, &b| sums[a].total_cmp(&sums[b])) else {
            let hint = "every output was dark: look at `input`, `output` and the fibres";
            return (Self::default(), Some(hint.to_owned()));
        };
        let dips = |output: usize, ghz: fn(f64) -> f64| {
            let frequency_ghz = values.iter().copied().map(ghz).collect();
            Resonances::find(&Spectrum {
                frequency_ghz,
                power_mw: column(output),
            })
        };
        let extinction_db = |output: usize| {
            let levels = || outputs_dbm.iter().filter_map(|point| point[output]);
            levels().fold(f64::MIN, f64::max) - levels().fold(f64::MAX, f64::min)
        };
        let mut found = Self::default();
        let unseen = match name {
            Name::Power(Part::Mzi(_)) => {
                let points = Vec::from_iter(values.iter().copied().zip(powers.iter().cloned()));
                if let Some(fringe) = Fringe::find(&points, LEAST_VARYING) {
                    let most = lit.clone().map(|it| fringe.swing(it)).fold(0.0, f64::max);
                    let swinging = lit.filter(|&it| fringe.swing(it) >= LEAST_SHARE * most);
                    let best =
                        swinging.max_by(|&a, &b| extinction_db(a).total_cmp(&extinction_db(b)));
                    let output = best.unwrap_or(brightest);
                    let fitted = values.iter().map(|&mw| fringe.power(output, mw));
                    found.fitted_dbm = fitted
                        .map(|mw| (mw > 0.0).then(|| 10.0 * mw.log10()))
                        .collect();
                    (found.output, found.pi_mw) = (Some(output), Some(fringe.pi_mw()));
                }
                found.pi_mw.is_none().then_some(
                    "no fringe of at least π was seen: sweep further, or light an `input` that reaches this MZI",
                )
            }
            Name::Power(Part::Ring(_)) => {
                let seen = dips(brightest, |mw| AS_GHZ + mw);
                found.resonances_mw = seen.resonances.iter().map(|it| it.ghz - AS_GHZ).collect();
                (found.output, found.pi_mw) = (Some(brightest), seen.fsr_ghz.map(|mw| mw / 2.0));
                found.resonances_mw.is_empty().then_some(
                    "no resonance was seen: take finer steps, or steer the light through this ring",
                )
            }
            Name::LaserGhz | Name::LaserNm => {
                let ghz = match name {
                    Name::LaserNm => |nm| Gigahertz::from(Nanometres(nm)).0,
                    _ => std::convert::identity,
                };
                for output in lit.filter(|&it| sums[it] >= LEAST_SHARE * sums[brightest]) {
                    let seen = dips(output, ghz);
                    if output == brightest {
                        (found.output, found.fsr_ghz) = (Some(output), seen.fsr_ghz);
                    }
                    found
                        .resonances
                        .extend(seen.resonances.iter().map(|it| Resonance {
                            output,
                            ghz: it.ghz,
                            kappa_ghz: it.kappa_ghz,
                            depth_db: it.depth_db,
                            q: it.q,
                        }));
                }
                found.resonances.is_empty().then_some(
                    "no resonance was seen: a dip needs three points across it, and one ring to itself",
                )
            }
            _ => None,
        };
        found.extinction_db = found
            .output
            .filter(|_| matches!(name, Name::Power(_)))
            .map(extinction_db);
        (found, unseen.map(str::to_owned))
    }
}
