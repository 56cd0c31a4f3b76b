//! Figures as SVG, and the page that holds them. All text is escaped on its way in.
//!
//! ```text
//! let figure = Lines::new("Blocking", "Load", "Blocking, %")
//!     .with(Series::line("RF off", [(0.5, Value::about(52.0, 1.4))]))
//!     .svg();
//! let html = page("Run 3", maud::html! { div.figures { (figure) } });
//! ```

mod bars;
mod canvas;
mod heat_map;
mod lines;
mod page;

pub use bars::Bars;
pub use canvas::Svg;
pub use heat_map::HeatMap;
pub use lines::{Lines, Series};
pub use page::{STYLE, page, table};

/// A plotted number and the span of its error bar. What is not finite is left out of a figure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Value {
    centre: f64,
    low: f64,
    high: f64,
}

impl Value {
    pub fn about(centre: f64, half_width: f64) -> Self {
        Self::between(centre, centre - half_width, centre + half_width)
    }

    pub fn between(centre: f64, low: f64, high: f64) -> Self {
        let finite = |end: f64| if end.is_finite() { end } else { centre };
        Self {
            centre,
            low: finite(low),
            high: finite(high),
        }
    }

    pub fn centre(self) -> f64 {
        self.centre
    }

    fn has_bar(self) -> bool {
        self.low < self.high
    }
}

impl From<f64> for Value {
    fn from(exact: f64) -> Self {
        Self::about(exact, 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figures(text: &str, values: &[f64]) -> [Svg; 3] {
        let points = values.iter().map(|&v| (v, Value::about(v, 0.1)));
        [
            Lines::new(text, text, text)
                .with(Series::line(text, points))
                .svg(),
            Bars::new(text, text, text, values.iter().map(|_| text))
                .with(text, values.iter().copied())
                .svg(),
            HeatMap::powers(text, &[values.to_vec()]).svg(),
        ]
    }

    #[test]
    fn text_stays_text() {
        let text = "<b>\"a\" & \u{1}b";
        let drawn = figures(text, &[1.0, 2.0]);
        let body = maud::html! { (Svg::sheet(&drawn)) (table(&[text], [vec![text.to_owned()]])) };
        let html = page(text, body);
        assert!(!html.contains("<b>") && html.contains("&lt;b&gt;"));
        assert!(drawn.iter().all(|svg| !svg.as_str().contains('\u{1}')));
    }

    #[test]
    fn any_numbers_give_a_figure() {
        let awkward: [&[f64]; 6] = [
            &[],
            &[0.0],
            &[5.0, 5.0],
            &[1.0, 1.0 + 1e-15],
            &[f64::NAN, f64::INFINITY, 1.0],
            &[-f64::MAX, f64::MAX],
        ];
        for svg in awkward.into_iter().flat_map(|values| figures("x", values)) {
            assert!(svg.as_str().trim_end().ends_with("</svg>"));
            assert!(!svg.as_str().contains("NaN"));
        }
    }
}
