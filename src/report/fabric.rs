//! The Benes network, drawn with its routes.

use maud::{Markup, html};
use synfab_model::benes::State;
use synfab_model::chip::{Chip, Fabric};

use crate::router::Connection;
use crate::verdict::Finding;

/// One for each input; they stay apart for colour-blind readers.
const COLOURS: [&str; 8] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#111111",
];
const IDLE: &str = "#c9ced6";
const BROKEN: &str = "#b42318";
const SWITCH_WIDTH: usize = 52;
const LEFT: usize = 150;

fn y(position: usize) -> usize {
    52 + position / 2 * 88 + position % 2 * 36
}

fn colour(input: usize) -> &'static str {
    COLOURS[input % COLOURS.len()]
}

/// Where each part of a fabric is drawn.
#[derive(Clone, Copy)]
struct Sheet(Fabric);

impl Sheet {
    /// Where a stage's switches begin. The rings take room after theirs.
    fn x(self, stage: usize) -> usize {
        LEFT + 24 + stage * 150 + if stage > self.0.ring_stage { 70 } else { 0 }
    }

    fn right(self) -> usize {
        self.x(self.0.benes.stages()) - 74
    }

    fn across_switch(self, stage: usize, from: usize, to: usize) -> String {
        format!(
            "M{} {}L{} {}",
            self.x(stage),
            y(from),
            self.x(stage) + SWITCH_WIDTH,
            y(to)
        )
    }

    fn after_stage(self, stage: usize, waveguide: usize) -> String {
        let start = format!("M{} {}", self.x(stage) + SWITCH_WIDTH, y(waveguide));
        if stage + 1 == self.0.benes.stages() {
            return format!("{start}H{}", self.right());
        }
        let (next, end) = (
            y(self.0.benes.next_position(stage, waveguide)),
            self.x(stage + 1),
        );
        format!("{start}H{}L{} {next}H{end}", end - 86, end - 12)
    }

    fn input(self, input: usize) -> String {
        format!("M{LEFT} {}H{}", y(input), self.x(0))
    }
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

/// A red cross on a part, which shows without colour too.
fn cross(name: &str, x: usize, y: usize, half: usize) -> Markup {
    let (left, top, side) = (x - half, y - half, 2 * half);
    html! {
        path d={ "M" (left) " " (top) "l" (side) " " (side) "m0 -" (side) "l-" (side) " " (side) }
            stroke=(BROKEN) stroke-width="3.5" stroke-linecap="round" { title { (name) ": broken" } }
    }
}

/// `states` holds every MZI's, or none if the fabric is not programmed. The parts that `verdict`
/// calls broken are crossed out, and the `parked` rings are dashed.
pub fn drawing(
    chip: &Chip,
    states: &[State],
    connections: &[Connection],
    verdict: &[Finding],
    parked: &[usize],
) -> Markup {
    let Some(fabric @ Fabric { benes, ring_stage }) = chip.fabric else {
        return html! {};
    };
    let (sheet, bottom) = (Sheet(fabric), y(benes.ports() - 1) + 52);
    let (right, width) = (sheet.right(), (sheet.right() + 150).max(720));
    let ports = 0..benes.ports();
    let places = || {
        (0..benes.stages()).flat_map(|stage| ports.clone().map(move |position| (stage, position)))
    };
    let links = places().map(|(stage, waveguide)| sheet.after_stage(stage, waveguide));
    let settings = places().filter_map(|(stage, position)| {
        let state = states.get(benes.switch_at(stage, position))?;
        Some(sheet.across_switch(stage, position, state.leave(position)))
    });
    let idle: String = ports
        .clone()
        .map(|input| sheet.input(input))
        .chain(links)
        .chain(settings)
        .collect();
    let lit = |connection: &Connection| {
        let route = connection.route(benes);
        let stages = route
            .waveguides
            .iter()
            .enumerate()
            .map(|(stage, &waveguide)| {
                let entered = route.states[stage].leave(waveguide);
                sheet.across_switch(stage, entered, waveguide)
                    + &sheet.after_stage(stage, waveguide)
            });
        sheet.input(connection.input) + &stages.collect::<String>()
    };
    let ring_colour = |ring: usize| {
        let converts = |c: &&Connection| c.converted_after_stage.is_some();
        let mut users = connections.iter().filter(converts);
        let user = users.find(|c| c.route(benes).waveguides[ring_stage] == ring);
        user.map_or("none", |connection| colour(connection.input))
    };
    let ring_x = sheet.x(ring_stage) + SWITCH_WIDTH + 42;
    let broken = Vec::from_iter(verdict.iter().flat_map(|finding| &finding.broken));
    let mark = |kind: &str, index: usize, (x, y), half| {
        let name = format!("{kind} {}", index + 1);
        html! { @if broken.contains(&&name) { (cross(&name, x, y, half)) } }
    };
    let key = [
        (
            !connections.is_empty(),
            "One colour for each input. A filled ring converts.",
        ),
        (!parked.is_empty(), "A dashed ring is parked."),
        (!broken.is_empty(), "A red cross marks what is broken."),
    ];
    let key = Vec::from_iter(key.into_iter().filter(|it| it.0).map(|it| it.1)).join(" ");
    html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox={ "0 0 " (width) " " (bottom) } width=(width) role="img"
            aria-label="The fabric with its routes" font-size="13" fill="#1f2937" {
            @for (stage, position) in places().filter(|place| place.1 % 2 == 0) {
                rect x=(sheet.x(stage)) y=(y(position) - 10) width=(SWITCH_WIDTH) height="56" rx="6"
                    fill="#f6f7f9" stroke="#8a93a1" {
                    title { "MZI " (benes.switch_at(stage, position) + 1) }
                }
                text x=(sheet.x(stage) + SWITCH_WIDTH / 2) y=(y(position) + 58) text-anchor="middle" font-size="11"
                    fill="#5b6472" { (benes.switch_at(stage, position) + 1) }
                @if position == 0 {
                    text x=(sheet.x(stage) + SWITCH_WIDTH / 2) y="18" text-anchor="middle" { "stage " (stage + 1) }
                }
            }
            path d=(idle) fill="none" stroke=(IDLE) stroke-width="1.5" {}
            @for connection in connections {
                path d=(lit(connection)) fill="none" stroke=(colour(connection.input)) stroke-width="3"
                    stroke-linecap="round" stroke-linejoin="round" {}
            }
            text x=(ring_x) y="18" text-anchor="middle" { "rings" }
            @for port in ports.clone() {
                @if chip.ring(port).is_some() {
                    circle cx=(ring_x) cy=(y(port) - 12) r="9" fill=(ring_colour(port)) stroke="#5b6472" stroke-width="1.5"
                        stroke-dasharray=[parked.contains(&port).then_some("3 3")] {
                        title { "Ring " (port + 1) @if parked.contains(&port) { ", parked" } }
                    }
                    text x=(ring_x + 12) y=(y(port) - 8) font-size="11" fill="#5b6472" { (port + 1) }
                }
                text x=(LEFT - 8) y=(y(port) + 4) text-anchor="end" {
                    tspan fill="#5b6472" { (channels(connections.iter().filter(|c| c.input == port).map(|c| c.channel))) }
                    tspan dx="8" font-weight="600" { "in " (port + 1) }
                }
                text x=(right + 8) y=(y(port) + 4) {
                    tspan font-weight="600" { "out " (port + 1) }
                    tspan dx="8" fill="#5b6472" { (channels(connections.iter().filter(|c| c.output == port).map(|c| c.output_channel))) }
                }
            }
            @for (stage, position) in places().filter(|place| place.1 % 2 == 0) {
                (mark("MZI", benes.switch_at(stage, position), (sheet.x(stage) + SWITCH_WIDTH / 2, y(position) + 18), 16))
            }
            @for port in ports.clone() {
                (mark("ring", port, (ring_x, y(port) - 12), 8))
                (mark("input", port, (LEFT + 10, y(port)), 7))
                (mark("output", port, (right - 10, y(port)), 7))
            }
            text x=(width / 2) y=(bottom - 6) text-anchor="middle" fill="#5b6472" { (key) }
        }
    }
}
