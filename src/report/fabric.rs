//! The Benes network, drawn with its routes.

use maud::{Markup, html};
use synfab_calibrations::{BENES, RING_STAGE};
use synfab_model::benes::State;

use crate::router::Connection;

/// One for each input; they stay apart for colour-blind readers.
const COLOURS: [&str; 8] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#111111",
];
const IDLE: &str = "#c9ced6";
const SWITCH_WIDTH: usize = 52;
const LEFT: usize = 150;
const RIGHT: usize = 920;

fn y(position: usize) -> usize {
    52 + position / 2 * 88 + position % 2 * 36
}

/// Where a stage's switches begin. The rings take room after theirs.
fn x(stage: usize) -> usize {
    LEFT + 24 + stage * 150 + if stage > RING_STAGE { 70 } else { 0 }
}

fn across_switch(stage: usize, from: usize, to: usize) -> String {
    format!(
        "M{} {}L{} {}",
        x(stage),
        y(from),
        x(stage) + SWITCH_WIDTH,
        y(to)
    )
}

fn after_stage(stage: usize, waveguide: usize) -> String {
    let start = format!("M{} {}", x(stage) + SWITCH_WIDTH, y(waveguide));
    if stage + 1 == BENES.stages() {
        return format!("{start}H{RIGHT}");
    }
    let (next, end) = (y(BENES.next_position(stage, waveguide)), x(stage + 1));
    format!("{start}H{}L{} {next}H{end}", end - 86, end - 12)
}

fn from_input(input: usize) -> String {
    format!("M{LEFT} {}H{}", y(input), x(0))
}

fn channels(of: impl Iterator<Item = usize>) -> String {
    let mut channels: Vec<_> = of.map(|channel| channel + 1).collect();
    channels.sort_unstable();
    let channels: Vec<_> = channels.iter().map(usize::to_string).collect();
    match channels.len() {
        0 => String::new(),
        1..=8 => format!("ch {}", channels.join(",")),
        count => format!("{count} channels"),
    }
}

/// `states` holds every MZI's, or none if the fabric is not programmed.
pub fn drawing(states: &[State], connections: &[Connection]) -> Markup {
    let ports = 0..BENES.ports();
    let places = || {
        (0..BENES.stages()).flat_map(|stage| ports.clone().map(move |position| (stage, position)))
    };
    let links = places().map(|(stage, waveguide)| after_stage(stage, waveguide));
    let settings = places().filter_map(|(stage, position)| {
        let state = states.get(BENES.switch_at(stage, position))?;
        Some(across_switch(stage, position, state.leave(position)))
    });
    let idle: String = ports
        .clone()
        .map(from_input)
        .chain(links)
        .chain(settings)
        .collect();
    let lit = |connection: &Connection| {
        let route = connection.route(BENES);
        let stages = route
            .waveguides
            .iter()
            .enumerate()
            .map(|(stage, &waveguide)| {
                let entered = route.states[stage].leave(waveguide);
                across_switch(stage, entered, waveguide) + &after_stage(stage, waveguide)
            });
        from_input(connection.input) + &stages.collect::<String>()
    };
    let ring_colour = |ring: usize| {
        let converts = |c: &&Connection| c.converted_after_stage.is_some();
        let mut users = connections.iter().filter(converts);
        let user = users.find(|c| c.route(BENES).waveguides[RING_STAGE] == ring);
        user.map_or("none", |connection| COLOURS[connection.input])
    };
    let ring_x = x(RING_STAGE) + SWITCH_WIDTH + 42;
    html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1070 396" width="1070" role="img"
            aria-label="The fabric with its routes" font-size="13" fill="#1f2937" {
            @for (stage, position) in places().filter(|place| place.1 % 2 == 0) {
                rect x=(x(stage)) y=(y(position) - 10) width=(SWITCH_WIDTH) height="56" rx="6"
                    fill="#f6f7f9" stroke="#8a93a1" {
                    title { "MZI " (BENES.switch_at(stage, position) + 1) }
                }
                @if position == 0 {
                    text x=(x(stage) + SWITCH_WIDTH / 2) y="18" text-anchor="middle" { "stage " (stage + 1) }
                }
            }
            path d=(idle) fill="none" stroke=(IDLE) stroke-width="1.5" {}
            @for connection in connections {
                path d=(lit(connection)) fill="none" stroke=(COLOURS[connection.input]) stroke-width="3"
                    stroke-linecap="round" stroke-linejoin="round" {}
            }
            text x=(ring_x) y="18" text-anchor="middle" { "rings" }
            @for port in ports.clone() {
                circle cx=(ring_x) cy=(y(port) - 12) r="9" fill=(ring_colour(port)) stroke="#5b6472" stroke-width="1.5" {
                    title { "Ring " (port + 1) }
                }
                text x=(LEFT - 8) y=(y(port) + 4) text-anchor="end" {
                    tspan fill="#5b6472" { (channels(connections.iter().filter(|c| c.input == port).map(|c| c.channel))) }
                    tspan dx="8" font-weight="600" { "in " (port + 1) }
                }
                text x=(RIGHT + 8) y=(y(port) + 4) {
                    tspan font-weight="600" { "out " (port + 1) }
                    tspan dx="8" fill="#5b6472" { (channels(connections.iter().filter(|c| c.output == port).map(|c| c.output_channel))) }
                }
            }
            text x=(LEFT) y="390" fill="#5b6472" { "One colour for each input. A filled ring moves a connection to another channel." }
        }
    }
}
