//! An HTML page that needs no other file.

use maud::{DOCTYPE, Markup, PreEscaped, html};

/// The one style sheet. Its classes: `figures` (a grid of SVG), `note`, `warning`, `good`, `bad`.
pub const STYLE: &str = include_str!("style.css");

/// A whole page, with `title` as its heading.
pub fn page(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body { main { h1 { (title) } (body) } }
        }
    };
    page.into_string()
}

/// A table in which columns of numbers stand flush right.
pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    let is_number = |cell: &String| {
        let first = cell.trim_start_matches(['-', '−', '+']).chars().next();
        first.is_none_or(|c| c.is_ascii_digit())
    };
    let numeric: Vec<_> = (0..header.len())
        .map(|column| rows.iter().filter_map(|row| row.get(column)).all(is_number))
        .collect();
    html! {
        div.scroll { table {
            thead { tr {
                @for (name, &numeric) in header.iter().zip(&numeric) { th.number[numeric] { (name) } }
            } }
            tbody { @for row in &rows { tr {
                @for (cell, &numeric) in row.iter().zip(&numeric) { td.number[numeric] { (cell) } }
            } } }
        } }
    }
}
