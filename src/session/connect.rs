//! Routes on the measured matrices, programs the chip, and checks it by light.

use serde::{Deserialize, Serialize};
use synfab_calibrations::drift::{can_track, hold_ring};
use synfab_calibrations::{
    self as calibrations, BENES, Calibration, Crosstalk, RING_STAGE, Step, need,
};
use synfab_model::benes::State;
use synfab_model::units::to_db;
use utoipa::ToSchema;

use super::{Calibrated, Session};
use crate::failure::Outcome;
use crate::router::{Case, Connection, Converter, FixedSwitch, Switches, Unavailable, numbering};

/// One connection, as predicted and as seen.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Verified {
    #[serde(with = "numbering")]
    pub request: usize,
    /// The power in its output channel, in the output fibre, over the laser's.
    pub predicted_db: f64,
    pub measured_db: f64,
    /// Against the connections that share its ring; `None` if none does.
    pub predicted_signal_to_crosstalk_db: Option<f64>,
    pub measured_signal_to_crosstalk_db: Option<f64>,
}

impl Verified {
    /// A connection further than this from its prediction has failed its check.
    pub const TOLERANCE_DB: f64 = 1.0;

    pub fn passes(&self) -> bool {
        (self.measured_db - self.predicted_db).abs() <= Self::TOLERANCE_DB
    }
}

pub fn ring_of(connection: &Connection) -> usize {
    connection.route(BENES).waveguides[RING_STAGE]
}

/// What `connection` should deliver to its output fibre, over the laser's power.
pub fn predicted_db(fabric: &Crosstalk, ring_loss_db: f64, connection: &Connection) -> f64 {
    let route_db = to_db(fabric.route_power(connection.input, &connection.route(BENES)));
    // Both the route's power and the ring's hold the ring plane's loss.
    route_db + connection.power_db + ring_loss_db
}

impl Session {
    /// The chip as a routing case without requests. A single ring stands for a whole plane of them.
    pub fn case(&self, calibrated: &Calibrated) -> Outcome<Case> {
        let profile = &self.target.profile;
        let matrices = need(&calibrated.results.smatrix, Step::Smatrix)?;
        let converters = matrices.rings.iter().enumerate().map(|(ring, matrix)| {
            Converter::with_transfer(
                RING_STAGE,
                profile.has_fabric().then_some(ring),
                matrix.transfer(),
            )
        });
        Ok(Case {
            converters: converters.collect(),
            ..self.bare_case(calibrated)
        })
    }

    /// The fabric and the profile's rules, without rings or requests.
    pub(super) fn bare_case(&self, calibrated: &Calibrated) -> Case {
        let profile = &self.target.profile;
        let mut case = Case {
            threshold_db: profile.routing.threshold_db,
            max_conversions: profile.routing.max_conversions,
            min_signal_to_crosstalk_db: profile.routing.min_signal_to_crosstalk_db,
            ..Case::new(BENES.ports(), profile.grid.channels, Switches::Broadband)
        };
        for stuck in self.controls(calibrated).stuck {
            let per_stage = BENES.ports() / 2;
            let (stage, switch) = (stuck.switch / per_stage, stuck.switch % per_stage);
            case.fixed_switches.push(FixedSwitch {
                stage,
                switch,
                state: stuck.state(),
            });
            let closed = [2 * switch, 2 * switch + 1].map(|waveguide| Unavailable {
                stage,
                waveguide,
                channels: (0..case.channels).collect(),
            });
            case.unavailable
                .extend(closed.into_iter().filter(|_| !stuck.is_usable()));
        }
        case
    }

    /// Sets the switches that `connections` use, and plays the drive. A refusal changes nothing.
    pub async fn program(
        &mut self,
        calibrated: &Calibrated,
        connections: &[Connection],
    ) -> Outcome<Vec<State>> {
        let controls = self.controls(calibrated);
        let states = (self.admission(calibrated)).states(self.rig.states(), connections)?;
        self.rig.program(&controls, &states).await?;
        let rf = need(&calibrated.results.rf, Step::Rf)?;
        self.rig.play(controls.fsr_ghz, &rf.tones).await?;
        Ok(states)
    }

    /// Moves `rings` back onto the grid, and changes no switch and no tone. Returns those that
    /// were not found. An undriven ring needs no tracking, and cannot be tracked.
    pub async fn track(
        &mut self,
        calibrated: &mut Calibrated,
        rings: &[usize],
    ) -> Outcome<Vec<usize>> {
        let mut controls = self.controls(calibrated);
        let models = need(&calibrated.results.rf, Step::Rf)?.rings.clone();
        let (mut found, mut lost) = (0, Vec::new());
        self.rig.expect(4 * rings.len());
        for &ring in rings {
            if let Some(model) = models[ring].as_ref().filter(|model| can_track(model)) {
                match hold_ring(&mut self.rig, &mut controls, ring, model)
                    .await?
                    .0
                {
                    Some(detuning_ghz) => {
                        tracing::debug!(ring = ring + 1, detuning_ghz, "corrected");
                        found += 1;
                    }
                    None => lost.push(ring),
                }
            }
        }
        if found > 0 {
            // The record is as old as the ring that was looked at longest ago.
            let before = calibrated
                .stored
                .get(&Step::Resonances)
                .filter(|_| found < controls.live_rings().len());
            let time_s = before.map_or_else(|| self.now_s(), |stored| stored.time_s);
            self.keep(calibrated, Calibration::Resonances(controls.into()), time_s)?;
        }
        Ok(lost)
    }

    /// Sends light through each of `connections`, which must be programmed.
    pub async fn verify(
        &mut self,
        calibrated: &Calibrated,
        connections: &[Connection],
    ) -> Outcome<Vec<Verified>> {
        let controls = self.controls(calibrated);
        let fabric = need(&calibrated.results.crosstalk, Step::Crosstalk)?;
        self.rig.expect(2 * connections.len());
        let mut order: Vec<_> = connections.iter().collect();
        order.sort_by_key(|connection| connection.input);
        let mut arrivals = Vec::new();
        for to in order {
            let arrival =
                calibrations::shine(&mut self.rig, &controls, to.input, to.output, to.channel);
            arrivals.push((to, arrival.await?));
        }
        let mut verified = Vec::new();
        for (connection, arrival) in &arrivals {
            let channel = connection.output_channel;
            let others = arrivals.iter().filter(|(other, _)| {
                other.input == connection.input && other.channel != connection.channel
            });
            let leaked = others
                .map(|(_, other)| other.power(channel))
                .reduce(|a, b| a + b);
            verified.push(Verified {
                request: connection.request,
                predicted_db: predicted_db(fabric, self.rig.chip.ring_loss_db, connection),
                measured_db: arrival.power_db(channel),
                predicted_signal_to_crosstalk_db: connection.signal_to_crosstalk_db,
                measured_signal_to_crosstalk_db: leaked
                    .map(|leaked| arrival.power_db(channel) - to_db(leaked)),
            });
        }
        verified.sort_by_key(|verified| verified.request);
        Ok(verified)
    }
}
