//! Numbers as people and spreadsheets write them.

/// A finite number, with the decimal mark that it used, if any. A mark that stands alone is
/// taken as decimal; thousands are recognised only beside a decimal mark, as in `1,550.12`.
pub fn parse(text: &str) -> Option<(f64, Option<char>)> {
    let mark = text
        .rfind(['.', ','])
        .map(|at| char::from(text.as_bytes()[at]));
    let value = text.parse().ok().or_else(|| {
        let text = text.replace(['\u{2212}', '\u{2013}'], "-");
        let (whole, fraction) = match mark {
            Some(mark) => text.split_once(mark)?,
            None => (text.as_str(), ""),
        };
        let mut groups = whole.split(['.', ',', '\'', ' ', '\u{a0}', '\u{202f}']);
        let mut plain = groups.next()?.to_owned();
        for group in groups {
            let follows_digit = plain.ends_with(|letter: char| letter.is_ascii_digit());
            plain += Some(group).filter(|group| group.len() == 3 && follows_digit)?;
        }
        if mark.is_some() {
            plain = format!("{plain}.{fraction}");
        }
        plain.parse().ok()
    });
    value
        .filter(|value: &f64| value.is_finite())
        .map(|value| (value, mark))
}

/// The digits after the decimal mark and those of the exponent, which a program keeps the same
/// down a column.
pub fn form(text: &str) -> (usize, usize) {
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, ""));
    let decimals = digits
        .rsplit_once(['.', ','])
        .map_or(0, |(_, end)| end.len());
    (decimals, exponent.trim_start_matches(['+', '-']).len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_number_agree() {
        for text in [
            "-1550.25",
            "-1550,25",
            "−1,550.25",
            "-1.550,25",
            "-1 550,25",
            "-1,55025E+003",
        ] {
            assert_eq!(parse(text).unwrap().0, -1550.25, "{text}");
        }
    }

    #[test]
    fn what_is_not_one_finite_number_is_refused() {
        for text in [
            "", "NaN", "inf", "1e999", "1,2,3", "1.2.3", "1,5.2", "1 2", "5 -20", "#N/A", ".",
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
