//! Splits text into cells. The csv crate would let a stray quote swallow the rows below it in
//! silence, and does not split at runs of spaces.

use std::borrow::Cow;

/// In the order in which they are tried. A space stands for any run of blanks.
pub const DELIMITERS: [char; 5] = [';', '\t', ',', '|', ' '];

pub type Cells<'a> = Vec<Cow<'a, str>>;

/// The trimmed cells of one line, or none if a quote is left open.
pub fn cells(mut line: &str, delimiter: char) -> Cells<'_> {
    take_row(&mut line, delimiter).unwrap_or_default()
}

/// Takes one row off `text`, without the empty cells at its end. `None` if a quote is left open,
/// or closes in the middle of a cell on a later line.
pub fn take_row<'a>(text: &mut &'a str, delimiter: char) -> Option<Cells<'a>> {
    let ends_cell = |letter: char| {
        letter == delimiter || letter == '\n' || (delimiter == ' ' && letter == '\t')
    };
    let is_padding = |letter: char| {
        letter.is_whitespace() && letter != '\n' && (delimiter == ' ' || letter != delimiter)
    };
    let mut cells = Vec::new();
    loop {
        let rest = text.trim_start_matches(is_padding);
        let quoted = match rest.strip_prefix('"') {
            Some(inside) => closing_quote(inside)? + 2,
            None => 0,
        };
        let end = rest[quoted..]
            .find(ends_cell)
            .map_or(rest.len(), |at| quoted + at);
        cells.push(if quoted > 0 && rest[quoted..end].trim().is_empty() {
            Cow::Owned(rest[1..quoted - 1].trim().replace("\"\"", "\""))
        } else if rest[..quoted].contains('\n') {
            return None;
        } else {
            Cow::Borrowed(rest[..end].trim())
        });
        *text = rest.get(end + 1..).unwrap_or("");
        if end == rest.len() || rest[end..].starts_with('\n') {
            break;
        }
    }
    while cells.last().is_some_and(|cell| cell.is_empty()) {
        cells.pop();
    }
    Some(cells)
}

fn closing_quote(inside: &str) -> Option<usize> {
    let mut from = 0;
    loop {
        let at = from + inside[from..].find('"')?;
        if !inside[at + 1..].starts_with('"') {
            return Some(at);
        }
        from = at + 2;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_hold_delimiters_quotes_and_line_ends() {
        let mut text = " a , \"b,\"\"c\"\"\nd\" ,,5\" disc,,\nnext";
        assert_eq!(
            take_row(&mut text, ',').unwrap(),
            ["a", "b,\"c\"\nd", "", "5\" disc"]
        );
        assert_eq!(text, "next");
        assert_eq!(cells("  1 \t 2   3 ", ' '), ["1", "2", "3"]);
        assert_eq!(cells("1\t\t3", '\t'), ["1", "", "3"]);
    }

    #[test]
    fn a_stray_quote_swallows_no_rows() {
        assert_eq!(take_row(&mut "1,\"a\n2,b\n", ','), None);
        assert_eq!(take_row(&mut "1,\"a\n2,\"b\n", ','), None);
    }
}
