//! Routes on the measured matrices, programs the chip, and checks it by light.

use synfab_calibrations::drift::hold_ring;
use synfab_calibrations::{ChipState, Controls, Datasheet, Step, need, send_light};
use synfab_model::benes::{Benes, State};
use synfab_model::chip::Fabric;
use synfab_model::units::to_db;

use super::{Calibrated, Session, positions};
use crate::failure::Outcome;
use crate::results::Verified;
use crate::router::{Case, Connection, Converter, FixedSwitch, Switches, Unavailable};

/// The chip's own, or for a test ring the paper's, which is routed on paper only.
pub fn routed_fabric(chip: &Datasheet) -> Fabric {
    const PAPER: Fabric = Fabric {
        benes: Benes::new(8).unwrap(),
        ring_stage: 1,
    };
    chip.fabric.unwrap_or(PAPER)
}

pub fn ring_of(chip: &Datasheet, connection: &Connection) -> usize {
    let fabric = routed_fabric(chip);
    connection.route(fabric.benes).waveguides[fabric.ring_stage]
}

/// What `connection` should deliver to its output fibre, over the laser's power.
pub fn predicted_db(state: &ChipState, connection: &Connection) -> Outcome<f64> {
    let route = connection.route(routed_fabric(state.chip()).benes);
    let route_db = state.route_db(
        connection.input,
        &route,
        [connection.channel, connection.output_channel],
    )?;
    // Both the route's power and the ring's hold the ring plane's loss.
    Ok(route_db + connection.power_db + state.chip().ring_loss_db)
}

impl Session {
    /// The chip as a routing case without requests. A test ring stands for a whole plane of them.
    pub fn case(&self, calibrated: &Calibrated) -> Outcome<Case> {
        let (chip, matrices) = (
            &self.rig.chip,
            need(&calibrated.results.smatrix, Step::Smatrix)?,
        );
        let stage = routed_fabric(chip).ring_stage;
        let state = ChipState {
            controls: self.programmed(calibrated),
            ..calibrated.results.clone()
        };
        let converter = |ring: usize| Converter {
            positions: positions::choices(&state, ring, self.may_park(&state)),
            ..Converter::with_transfer(
                stage,
                chip.fabric.map(|_| ring),
                matrices.rings[ring].transfer(),
            )
        };
        let waveguides = match chip.fabric {
            Some(_) => (0..chip.ports()).collect(),
            None => Vec::from_iter(chip.rings.first().map(|ring| ring.waveguide)),
        };
        Ok(Case {
            converters: waveguides.into_iter().map(converter).collect(),
            ..self.bare_case(calibrated)
        })
    }

    /// The fabric and the profile's rules, without rings or requests.
    pub(super) fn bare_case(&self, calibrated: &Calibrated) -> Case {
        let (profile, ports) = (
            &self.target.profile,
            routed_fabric(&self.rig.chip).benes.ports(),
        );
        let mut case = Case {
            threshold_db: profile.routing.threshold_db,
            max_conversions: profile.routing.max_conversions,
            min_signal_to_crosstalk_db: profile.routing.min_signal_to_crosstalk_db,
            unavailable: profile.routing.unavailable.clone(),
            ..Case::new(ports, profile.grid.channels, Switches::Broadband)
        };
        for stuck in &calibrated.results.controls.stuck {
            let per_stage = ports / 2;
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

    /// The controls with each ring where it was last put.
    pub fn programmed(&self, calibrated: &Calibrated) -> Controls {
        calibrated.results.controls.as_programmed(&self.rig)
    }

    /// Sets the switches and rings that `connections` use, and plays the drive. A refusal changes nothing.
    pub async fn program(
        &mut self,
        calibrated: &Calibrated,
        connections: &[Connection],
    ) -> Outcome<Vec<State>> {
        let (states, controls) =
            (self.admission(calibrated)).setting(self.rig.states(), connections)?;
        self.rig.program(&controls, &states).await?;
        let rf = need(&calibrated.results.rf, Step::Rf)?;
        self.rig.play(controls.fsr_ghz, &rf.tones).await?;
        Ok(states)
    }

    /// Moves `rings` back to their places, and changes no switch and no tone. Returns those that
    /// were not found. An undriven ring needs no tracking, and cannot be tracked.
    pub async fn track(
        &mut self,
        calibrated: &mut Calibrated,
        rings: &[usize],
    ) -> Outcome<Vec<usize>> {
        let (mut controls, mut driven) = (self.programmed(calibrated), calibrated.driven_rings());
        driven.retain(|ring| rings.contains(ring));
        let mut lost = Vec::new();
        self.rig.begin();
        self.rig.expect(3 * driven.len());
        for &ring in &driven {
            match hold_ring(&mut self.rig, &calibrated.results, &mut controls, ring)
                .await?
                .0
            {
                Some(detuning_ghz) => tracing::debug!(ring = ring + 1, detuning_ghz, "corrected"),
                None => lost.push(ring),
            }
        }
        let found = driven.len() - lost.len();
        if found > 0 {
            self.keep_resonances(calibrated, &controls, found == controls.live_rings().len())?;
        }
        Ok(lost)
    }

    /// Sends light through each of `connections`, which must be programmed.
    pub async fn verify(
        &mut self,
        calibrated: &Calibrated,
        connections: &[Connection],
    ) -> Outcome<Vec<Verified>> {
        let state = &calibrated.results;
        self.rig.begin();
        self.rig.expect(2 * connections.len());
        let mut order: Vec<_> = connections.iter().collect();
        order.sort_by_key(|connection| connection.input);
        let mut arrivals = Vec::new();
        for to in order {
            arrivals.push((
                to,
                send_light(&mut self.rig, state, to.input, to.output, to.channel).await?,
            ));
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
                predicted_db: predicted_db(state, connection)?,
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
