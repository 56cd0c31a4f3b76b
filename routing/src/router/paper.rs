//! The paper's integer program: a variable for each lightpath and for each switch's state.

use std::collections::BTreeMap;

use synfab_model::benes::State;

use super::case::Switches;
use super::fabric::{Fabric, Lightpath};
use super::milp::{Program, ones};
use super::score::Score;

pub fn program(
    fabric: &Fabric,
    paths: &[Lightpath],
    scores: Vec<Score>,
    ceiling: Score,
) -> Program {
    let mut program = Program::new(scores, ceiling);
    let mut by_request = vec![Vec::new(); fabric.case.requests.len()];
    let mut by_channel: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let mut by_switch: BTreeMap<_, BTreeMap<_, Vec<_>>> = BTreeMap::new();
    for (item, path) in paths.iter().enumerate() {
        by_request[path.request()].push(item);
        for stage in 0..fabric.stages {
            let channel = (fabric.link(&path.way, stage), path.leaving(stage));
            by_channel.entry(channel).or_default().push(item);
        }
        for stage in fabric.switched() {
            let own_state = fabric.case.switches == Switches::PerChannel;
            let channel = own_state.then(|| path.entering(stage));
            let users = by_switch.entry((fabric.link(&path.way, stage) / 2, channel));
            let user = (path.way.state(stage), path.request());
            users.or_default().entry(user).or_default().push(item);
        }
    }
    for items in by_request.iter().chain(by_channel.values()) {
        program.choose_at_most(1, items);
    }
    for users in by_switch.values() {
        let crossed = program.add_helper();
        for ((state, _), items) in users {
            let (limit, sign) = match state {
                State::Bar => (1.0, 1.0),
                State::Cross => (0.0, -1.0),
            };
            program.at_most(limit, ones(items).chain([(crossed, sign)]).collect());
        }
    }
    let numbered = paths.iter().enumerate();
    let passes =
        numbered.flat_map(|(item, path)| fabric.passes(path).map(move |pass| (item, pass)));
    program.limit_rings(&fabric.rings, passes);
    program
}
