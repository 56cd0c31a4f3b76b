//! Where the rings stand: the choices that the router gets, and what its plan makes of them.

use synfab_calibrations::{ChipState, Controls, Datasheet};

use super::connect::ring_of;
use crate::router::{Case, Connection, Plan, Position};

/// The name of the position in which `connection` needs its ring.
pub fn position_of(connection: &Connection) -> &str {
    let listed = connection.ring_positions.first();
    listed.map_or(Position::RESONANCE, |ring| &ring.position)
}

/// Where the heater of `ring` can put it besides on resonance, with what it delivers there.
pub fn choices(state: &ChipState, ring: usize, may_park: bool) -> Vec<Position> {
    let (controls, chip) = (&state.controls, state.chip());
    let parked_ghz = may_park.then(|| controls.parked_ghz());
    let choice = |(name, ghz): (String, f64)| {
        let transfer = match name == Position::PARKED {
            true => state.parked_transfer(ring)?,
            false => state.smatrix.as_ref()?.rings[ring].transfer_at(ghz)?,
        };
        (chip.fabric.is_some() && controls.can_place(ring, ghz)).then_some(Position {
            name,
            detuning_ghz: Some(ghz),
            transfer,
        })
    };
    let named = Position::named(parked_ghz, &chip.detunings_ghz).into_iter();
    named.filter_map(choice).collect()
}

/// Puts each ring that `connections` pass where they need it. The others stay as they are.
pub fn place(controls: &mut Controls, connections: &[Connection]) {
    let chip = controls.chip.clone();
    let named = Position::named(Some(controls.parked_ghz()), &chip.detunings_ghz);
    for connection in connections.iter().filter(|_| chip.fabric.is_some()) {
        let found = named.iter().find(|it| it.0 == position_of(connection));
        controls.place(ring_of(&chip, connection), found.map_or(0.0, |it| it.1));
    }
}

/// Leaves each ring with the one matrix that `plan` gave it, so that any router can check the two.
pub fn settle(chip: &Datasheet, case: &mut Case, plan: &mut Plan) {
    for converter in &mut case.converters {
        let passes = |it: &&Connection| Some(ring_of(chip, it)) == converter.waveguide;
        let name = plan.connections.iter().find(passes).map(position_of);
        let mut choices = std::mem::take(&mut converter.positions).into_iter();
        if let Some(chosen) = choices.find(|it| Some(&*it.name) == name) {
            converter.transfer = Some(chosen.transfer);
        }
    }
    for connection in &mut plan.connections {
        connection.ring_positions.clear();
    }
}
