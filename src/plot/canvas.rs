//! What all figures share: size, colours, title, axes and legend.

use std::ops::Range;

use maud::{Markup, PreEscaped, Render, html};
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::Value;

/// Plotters draws on whole pixels, so a figure is drawn at twice the size at which it is shown.
const SCALE: u32 = 2;
pub const WIDTH: u32 = 540 * SCALE;
pub const HEIGHT: u32 = 400 * SCALE;
const NAMESPACE: &str = "http://www.w3.org/2000/svg";
const LEGEND_ROW: i32 = 36;
/// Larger numbers would overflow the axes' arithmetic.
const LARGEST: f64 = 1e30;

pub const INK: RGBColor = RGBColor(0x1f, 0x29, 0x37);
pub const GREY: RGBColor = RGBColor(0x6b, 0x72, 0x80);
const GRID: RGBColor = RGBColor(0xe5, 0xe7, 0xeb);

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Chart<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
pub type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

/// A finished figure: a file's whole contents, or an element of a page.
#[derive(Clone, Debug)]
pub struct Svg(String);

impl Svg {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Several figures as one, two in a row.
    pub fn sheet(figures: &[Self]) -> Self {
        let (width, height) = ((WIDTH / SCALE) as usize, (HEIGHT / SCALE) as usize);
        let whole_width = width * figures.len().min(2);
        let whole_height = height * figures.len().div_ceil(2);
        let sheet = html! {
            svg xmlns=(NAMESPACE) width=(whole_width) height=(whole_height)
                viewBox={ "0 0 " (whole_width) " " (whole_height) } {
                rect width="100%" height="100%" fill="#fff" {}
                @for (k, figure) in figures.iter().enumerate() {
                    g transform={ "translate(" (k % 2 * width) " " (k / 2 * height) ")" } { (figure) }
                }
            }
        };
        Self(sheet.into_string())
    }
}

impl Render for Svg {
    fn render(&self) -> Markup {
        PreEscaped(self.0.clone())
    }
}

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
pub fn colour(index: usize) -> RGBColor {
    const COLOURS: [RGBColor; 8] = [
        RGBColor(0x00, 0x72, 0xb2),
        RGBColor(0xd5, 0x5e, 0x00),
        RGBColor(0x00, 0x9e, 0x73),
        RGBColor(0xcc, 0x79, 0xa7),
        RGBColor(0xe6, 0x9f, 0x00),
        RGBColor(0x56, 0xb4, 0xe9),
        RGBColor(0x33, 0x33, 0x33),
        RGBColor(0x99, 0x99, 0x99),
    ];
    COLOURS[index % COLOURS.len()]
}

/// Text whose height is `size` pixels as shown.
pub fn font(size: f64) -> TextStyle<'static> {
    // The SVG backend divides every size by 1.24.
    let size = size * f64::from(SCALE) * 1.24;
    ("sans-serif", size).into_font().color(&INK)
}

pub fn centred(style: TextStyle<'static>) -> TextStyle<'static> {
    style.pos(Pos::new(HPos::Center, VPos::Center))
}

/// XML has no escape for control characters.
pub fn printable(text: &str) -> String {
    let allowed = |c: char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    text.chars()
        .map(|c| if allowed(c) { c } else { ' ' })
        .collect()
}

pub fn drawable(value: f64) -> bool {
    value.abs() < LARGEST
}

/// A range that holds `values` with a little room, and is never empty.
pub fn span(values: impl IntoIterator<Item = f64>) -> Range<f64> {
    let values = values.into_iter().filter(|&value| drawable(value));
    let ends = values.map(|value| (value, value));
    let (low, high) = ends
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((0.0, 1.0));
    let size = low.abs().max(high.abs());
    let room = if high - low > 1e-9 * size.max(1e-9) {
        0.04 * (high - low)
    } else {
        (0.1 * size).max(0.5)
    };
    low - room..high + room
}

/// A tick's label, without the noise of its binary fraction.
pub fn tick(value: &f64) -> String {
    let text = format!("{value:.9}");
    match text.trim_end_matches('0').trim_end_matches('.') {
        "-0" => "0".to_owned(),
        short => short.replace('-', "−"),
    }
}

/// Draws a figure under its title.
pub fn figure(title: &str, draw: impl FnOnce(&Area) -> Drawn) -> Svg {
    let title = printable(title);
    let mut inner = String::new();
    let drawn = {
        let root = SVGBackend::with_string(&mut inner, (WIDTH, HEIGHT)).into_drawing_area();
        let size = (900.0 / title.chars().count() as f64).min(15.0);
        root.fill(&WHITE)
            .and_then(|()| root.draw_text(&title, &centred(font(size)), (WIDTH as i32 / 2, 34)))
            .and_then(|()| draw(&root.margin(64, 8, 8, 28)))
            .and_then(|()| root.present())
    };
    if let Err(cause) = drawn {
        tracing::warn!("the figure `{title}` is incomplete: {cause}");
    }
    let outer = html! {
        svg xmlns=(NAMESPACE) role="img" width=(WIDTH / SCALE) height=(HEIGHT / SCALE)
            viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } {
            title { (title) }
            (PreEscaped(inner))
        }
    };
    Svg(outer.into_string())
}

/// One axis of a chart.
pub struct Axis<'a> {
    pub label: &'a str,
    pub range: Range<f64>,
    /// Without ticks, the figure labels the axis's places itself.
    pub ticks: bool,
}

pub fn chart<'a, 'b>(area: &'a Area<'b>, x: Axis, y: Axis) -> Drawn<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .x_label_area_size(88)
        .y_label_area_size(if y.ticks { 124 } else { 92 })
        .build_cartesian_2d(x.range, y.range)?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(printable(x.label))
        .y_desc(printable(y.label))
        .x_labels(10)
        .y_labels(9)
        .x_label_formatter(&tick)
        .y_label_formatter(&tick)
        .max_light_lines(0)
        .set_all_tick_mark_size(8)
        .bold_line_style(GRID.stroke_width(2))
        .axis_style(GREY.stroke_width(2))
        .label_style(font(12.0))
        .axis_desc_style(font(13.0));
    if !x.ticks {
        mesh.disable_x_mesh().disable_x_axis();
    }
    if !y.ticks {
        mesh.disable_y_mesh().disable_y_axis();
    }
    mesh.draw()?;
    Ok(chart)
}

/// Writes `text` at a distance in pixels from a point of the chart.
pub fn note(
    chart: &Chart,
    text: &str,
    at: (f64, f64),
    offset: (i32, i32),
    style: TextStyle<'static>,
) -> Drawn {
    let text = Text::new(printable(text), offset, centred(style));
    chart.plotting_area().draw(&(EmptyElement::at(at) + text))
}

pub fn error_bar(chart: &Chart, x: f64, value: Value, colour: RGBColor) -> Drawn {
    if !(value.has_bar() && drawable(value.low) && drawable(value.high)) {
        return Ok(());
    }
    let (area, style) = (chart.plotting_area(), colour.stroke_width(2));
    area.draw(&PathElement::new([(x, value.low), (x, value.high)], style))?;
    [value.low, value.high].into_iter().try_for_each(|end| {
        area.draw(&(EmptyElement::at((x, end)) + PathElement::new([(-6, 0), (6, 0)], style)))
    })
}

/// A dotted line across the chart, such as a threshold.
pub fn level(chart: &mut Chart, y: f64) -> Drawn {
    let ends = [(chart.x_range().start, y), (chart.x_range().end, y)];
    chart.draw_series(DashedLineSeries::new(ends, 4, 8, INK.stroke_width(2)))?;
    Ok(())
}

/// How a series shows in the legend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Swatch {
    Solid,
    Dashed,
    Dot,
    Block,
}

/// Writes the named entries along the foot of `area`, where they cover no data, and returns the
/// room that is left.
pub fn legend<'a, 'b>(
    area: &Area<'b>,
    entries: impl IntoIterator<Item = (&'a str, RGBColor, Swatch)>,
) -> Drawn<Area<'b>> {
    const LEFT: i32 = 24;
    const MOST_ROWS: i32 = 6;
    let (width, height) = area.dim_in_pixel();
    let (mut placed, mut x, mut row) = (Vec::new(), LEFT, 0);
    for (name, colour, swatch) in entries.into_iter().filter(|entry| !entry.0.is_empty()) {
        let advance = |c: char| if c.is_lowercase() || c == ' ' { 12 } else { 17 };
        let room = 66 + name.chars().take(200).map(advance).sum::<i32>();
        if x > LEFT && x + room > width as i32 + 20 {
            (x, row) = (LEFT, row + 1);
        }
        if row < MOST_ROWS {
            placed.push((x, row, name, colour, swatch));
        }
        x += room;
    }
    let rows = placed.last().map_or(0, |last| last.1 + 1);
    let (rest, foot) = area.split_vertically(height as i32 - rows * LEGEND_ROW - 8);
    let style = font(12.0).pos(Pos::new(HPos::Left, VPos::Center));
    for (x, row, name, colour, swatch) in placed {
        let y = row * LEGEND_ROW + 24;
        let stroke =
            |from, to| PathElement::new([(x + from, y), (x + to, y)], colour.stroke_width(4));
        match swatch {
            Swatch::Solid => foot.draw(&stroke(0, 36))?,
            Swatch::Dashed => foot.draw(&stroke(0, 14)).and(foot.draw(&stroke(22, 36)))?,
            Swatch::Dot => foot.draw(&Circle::new((x + 24, y), 7, colour.filled()))?,
            Swatch::Block => foot.draw(&Rectangle::new(
                [(x + 14, y - 11), (x + 36, y + 11)],
                colour.filled(),
            ))?,
        }
        foot.draw_text(&printable(name), &style, (x + 44, y))?;
    }
    Ok(rest)
}
