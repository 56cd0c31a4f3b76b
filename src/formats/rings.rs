//! Reads fitted rings from what `run`, `calibrate` or `fit` print with `--json`.

use std::path::Path;

use serde::Deserialize;
use synfab_model::numbering;
use synfab_model::ring::{ORDERS, Ring};
use synfab_routing::design::{PlaneRing, mean_ring};
use synfab_routing::router::{self, Case};

use crate::failure::{Failure, Outcome};
use crate::text;

const KEYS: [&str; 8] = [
    "waveguide",
    "kappa_ghz",
    "eta",
    "loss_db",
    "fsr_ghz",
    "relative_gain",
    "dead",
    "rings",
];

/// Other fields are passed over, unless they nearly spell one of these.
#[derive(Deserialize)]
struct Entry {
    #[serde(default, with = "numbering")]
    waveguide: Option<usize>,
    kappa_ghz: Option<f64>,
    eta: Option<f64>,
    loss_db: Option<f64>,
    fsr_ghz: Option<f64>,
    relative_gain: Option<[f64; ORDERS]>,
    #[serde(default)]
    dead: bool,
    #[serde(default)]
    rings: Vec<Entry>,
}

impl Entry {
    /// The field at fault, and the cause.
    fn ring(&self) -> Result<PlaneRing, (Option<&'static str>, String)> {
        let within = |field: &'static str, value: Option<f64>, least: f64, most: f64| match value {
            Some(value) if (least..=most).contains(&value) => Ok(value),
            Some(value) => Err((
                Some(field),
                format!("{field} is {value}, not from {least} to {most}"),
            )),
            None => Err((
                None,
                format!(
                    "there is no `{field}`: give what `run`, `calibrate` or `fit` prints with --json"
                ),
            )),
        };
        let relative_gain = self.relative_gain.unwrap_or([1.0; ORDERS]);
        for gain in relative_gain {
            within("relative_gain", Some(gain), 0.0, 10.0)?;
        }
        let loss_db = self.loss_db.or(Some(Ring::PAPER.loss_db));
        Ok(PlaneRing {
            relative_gain,
            dead: self.dead,
            ..PlaneRing::new(Ring {
                kappa_ghz: within("kappa_ghz", self.kappa_ghz, 0.001, 100.0)?,
                eta: within("eta", self.eta, 0.0, 1.0)?,
                // The fit of a ring without loss may come out a little under zero.
                loss_db: within("loss_db", loss_db, -0.5, 100.0)?.max(0.0),
                fsr_ghz: (self.fsr_ghz)
                    .map(|ghz| within("fsr_ghz", Some(ghz), 0.01, 1000.0))
                    .transpose()?,
            })
        })
    }
}

/// One ring for each of `ports` waveguides. A single ring stands for all. Of several, any that is
/// missing is taken to be like their mean, and dead.
pub fn read(file: &Path, ports: usize) -> Outcome<Vec<PlaneRing>> {
    let text = text::read(file)?;
    let document: Entry = text::parse_document(file, &text)?;
    text::refuse_near_misses(file, &text, &KEYS)?;
    let fail = |item: Option<usize>, field: Option<&str>, cause: String| {
        let item = item.map(|item| item.to_string());
        let list = item.iter().flat_map(|item| ["rings", item]);
        text::document_error(file, &text, &list.chain(field).collect::<Vec<_>>(), cause)
    };
    let ring = |item, entry: &Entry| {
        entry
            .ring()
            .map_err(|(field, cause)| fail(item, field, cause))
    };
    match &document.rings[..] {
        [] => return Ok(vec![ring(None, &document)?; ports]),
        [only] => return Ok(vec![ring(Some(0), only)?; ports]),
        _ => {}
    }
    let mut plane = vec![None; ports];
    for (item, entry) in document.rings.iter().enumerate() {
        let refuse = |cause| fail(Some(item), None, cause);
        let slot = entry
            .waveguide
            .and_then(|waveguide| plane.get_mut(waveguide));
        let slot =
            slot.ok_or_else(|| refuse(format!("a ring needs a `waveguide` from 1 to {ports}")))?;
        if slot.is_some() {
            return Err(refuse("this waveguide already has a ring".into()));
        }
        // A dead ring may never have been fitted.
        if !entry.dead || entry.kappa_ghz.is_some() {
            *slot = Some(ring(Some(item), entry)?);
        }
    }
    let known: Vec<_> = plane.iter().flatten().copied().collect();
    if known.is_empty() {
        return Err(fail(None, Some("rings"), "no ring has been fitted".into()));
    }
    let stand_in = PlaneRing {
        dead: true,
        ..mean_ring(&known)
    };
    Ok(plane.iter().map(|ring| ring.unwrap_or(stand_in)).collect())
}

/// Where the rings of a chip are.
pub struct Layout {
    pub ports: usize,
    pub after_stage: usize,
    /// Those that have a ring.
    pub waveguides: Vec<usize>,
}

/// From the `case` in the result of a run. Other documents do not say.
pub fn layout(file: &Path) -> Outcome<Option<Layout>> {
    #[derive(Deserialize)]
    struct Run {
        case: Option<Case>,
    }
    let Run { case: Some(case) } = text::parse_document(file, &text::read(file)?)? else {
        return Ok(None);
    };
    router::validate(&case).map_err(|cause| Failure::in_file(file, cause))?;
    let has_ring = |&waveguide: &usize| {
        let mut rings = case.converters.iter();
        rings.any(|ring| ring.waveguide.is_none_or(|own| own == waveguide))
    };
    Ok(Some(Layout {
        ports: case.ports,
        after_stage: case.ring_stage(),
        waveguides: (0..case.ports).filter(has_ring).collect(),
    }))
}
