//! JSON and YAML.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::Path;

use serde::de::{self, Deserialize, DeserializeOwned, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_saphyr::{
    Error, MessageFormatter, NonFiniteFloatPolicy, Options, Spanned, UserMessageFormatter,
};

use crate::failure::{Failure, Outcome};

/// The limits of YAML, which hold the largest matrix file. JSON has only that of any file.
const MAX_YAML_MEGABYTES: usize = 64;
const MAX_YAML_VALUES: usize = 4_000_000;
/// How much text may be parsed again to mend the letter case of values.
const MAX_REREAD_BYTES: usize = 32 << 20;

fn options(non_finite: NonFiniteFloatPolicy) -> Options {
    let mut options = Options::default();
    options.strict_booleans = true;
    options.with_snippet = false;
    options.non_finite_float_policy = non_finite;
    if let Some(budget) = &mut options.budget {
        (budget.max_nodes, budget.max_events) = (MAX_YAML_VALUES, 2 * MAX_YAML_VALUES);
    }
    options
}

/// Parses JSON or YAML. `file` names the text's origin in errors.
pub fn parse_document<T: DeserializeOwned>(file: &Path, text: &str) -> Outcome<T> {
    // The JSON parser is many times faster. Whatever it refuses goes to the YAML parser, which
    // reads JSON too, so that both forms give the same errors.
    let as_json =
        || serde_json::from_str::<UniqueKeys>(text).and_then(|_| serde_json::from_str(text));
    let json_error = match text.trim_start().starts_with(['{', '[']).then(as_json) {
        Some(Ok(value)) => return Ok(value),
        other => other.and_then(Result::err),
    };
    let too_large = || match &json_error {
        Some(cause) => Failure::at_line(file, cause.line().max(1), cause),
        None => Failure::in_file(
            file,
            format!(
                "YAML may hold {MAX_YAML_MEGABYTES} MB and {MAX_YAML_VALUES} values, 64 levels \
                 deep; save a larger document as JSON"
            ),
        ),
    };
    if text.len() > MAX_YAML_MEGABYTES << 20 {
        return Err(too_large());
    }
    if (text.lines().map(str::trim)).all(|line| line.is_empty() || line.starts_with('#')) {
        return Err(Failure::at_line(file, 1, "the file is empty"));
    }
    parse_in_any_case(text).map_err(|error| {
        let error = error.without_snippet();
        if matches!(error, Error::Budget { .. }) {
            return too_large();
        }
        let line = error.location().map_or(1, |place| place.line() as usize);
        let message = UserMessageFormatter.format_message(error);
        let mut cause: String = (message.chars().take(400))
            .map(|letter| if letter.is_control() { ' ' } else { letter })
            .collect();
        if let Some(wanted) = plain_words(&cause) {
            let column = error.location().map_or(1, |place| place.column() as usize);
            let written = text.lines().nth(line.saturating_sub(1)).unwrap_or("");
            let near: String = written.chars().skip(column.saturating_sub(25)).collect();
            cause = format!("expected {wanted}, at {}", super::quote(near.trim()));
        }
        match serde_json::from_str::<de::IgnoredAny>(text) {
            Err(json) if json.is_eof() && text.trim_start().starts_with('{') => {
                let last = text.trim_end().lines().count();
                Failure::at_line(file, last, "the file ends early; it may be cut off")
            }
            _ => Failure::at_line(file, line, cause),
        }
    })
}

/// Takes `Broadband` for `broadband`. Only the parser knows which values are enumerated, so each
/// one that it refuses for its case alone is mended in the text.
fn parse_in_any_case<T: DeserializeOwned>(text: &str) -> Result<T, Box<Error>> {
    // Text that was pasted from a page holds spaces that do not break.
    let (mut text, mut reread) = (text.replace('\u{a0}', " "), 0);
    loop {
        let options = options(NonFiniteFloatPolicy::RejectAlways);
        let error = match serde_saphyr::from_str_with_options(&text, options) {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        reread += text.len();
        match case_slip(&text, &error).filter(|_| reread < MAX_REREAD_BYTES) {
            Some((at, right)) => text.replace_range(at..at + right.len(), right),
            None => return Err(Box::new(error)),
        }
    }
}

/// Where the value that `error` refuses stands, and its right spelling.
fn case_slip(text: &str, error: &Error) -> Option<(usize, &'static str)> {
    let Error::SerdeUnknownVariant {
        variant,
        expected,
        location,
        ..
    } = error.without_snippet()
    else {
        return None;
    };
    let right =
        (expected.iter()).find(|own| own.eq_ignore_ascii_case(variant) && **own != variant)?;
    let above = text
        .split_inclusive('\n')
        .take((location.line() as usize).saturating_sub(1));
    let line: usize = above.map(str::len).sum();
    let (column, _) =
        (text[line..].char_indices()).nth((location.column() as usize).saturating_sub(1))?;
    Some((
        line + column + text[line + column..].find(variant.as_str())?,
        right,
    ))
}

/// For a document whose unknown keys are passed over: refuses one that nearly spells a `known`
/// key which is absent, at the top or in an item of `rings`.
pub fn refuse_near_misses(file: &Path, text: &str, known: &[&str]) -> Outcome {
    type Keys = BTreeMap<String, de::IgnoredAny>;
    #[derive(Default, serde::Deserialize)]
    struct Listed {
        rings: Vec<Keys>,
    }
    let check = |keys: &Keys, place: &[&str]| {
        for name in known.iter().filter(|name| !keys.contains_key(**name)) {
            let slip = |key: &&String| super::is_near(key, name) && !known.contains(&key.as_str());
            if let Some(key) = keys.keys().find(slip) {
                let cause = format!("the key {} is unknown; is it `{name}`?", super::quote(key));
                return Err(document_error(file, text, &[place, &[key]].concat(), cause));
            }
        }
        Ok(())
    };
    check(&parse_document(file, text).unwrap_or_default(), &[])?;
    let Listed { rings } = parse_document(file, text).unwrap_or_default();
    (rings.iter().enumerate())
        .try_for_each(|(item, keys)| check(keys, &["rings", &item.to_string()]))
}

/// What was wanted, where the parser's message names a Rust type or an event of its own.
fn plain_words(message: &str) -> Option<&'static str> {
    let integer = (message.strip_prefix("invalid "))
        .and_then(|kind| kind.strip_prefix(['u', 'i']))
        .is_some_and(|bits| bits == "size" || bits.parse::<u8>().is_ok());
    match message {
        _ if integer => Some("a whole number within range, without quotes or a decimal point"),
        "invalid floating point" => Some("a finite number such as 9.5, without a unit or quotes"),
        "expected mapping start" => Some("keys and values, such as `name: value`"),
        "expected sequence start" => Some("a list, such as [1, 2]"),
        _ => None,
    }
}

/// An error at the line of `text` that holds the value at `place`, such as
/// `["requests", "3", "input"]`, where a list's items count from 0. If that value is absent, the
/// line is that of the nearest one around it.
pub fn document_error(file: &Path, text: &str, place: &[&str], cause: impl Display) -> Failure {
    let options = options(NonFiniteFloatPolicy::PassThrough);
    let parsed = match text.len() <= MAX_YAML_MEGABYTES << 20 {
        true => Some(serde_saphyr::from_str_with_options(text, options)),
        false => None,
    };
    let too_large = matches!(parsed, None | Some(Err(Error::Budget { .. })));
    let root: Option<Outline> = parsed.and_then(Result::ok);
    let (mut node, mut line, mut names) = (root.as_ref(), None, Vec::new());
    for step in place {
        let child = node.and_then(|node| node.0.iter().find(|child| child.name == *step));
        line = child.map(|child| child.line).or(line);
        node = child.map(|child| &child.outline);
        names.push(match step.parse::<usize>() {
            Ok(index) if child.is_none_or(|child| child.in_list) => format!("item {}", index + 1),
            _ => (*step).to_owned(),
        });
    }
    let cause = match names.join(", ") {
        path if path.is_empty() => cause.to_string(),
        path => format!("{cause} (at {path})"),
    };
    match too_large {
        true => Failure::in_file(file, cause),
        false => Failure::at_line(file, line.unwrap_or(1), cause),
    }
}

/// The methods of a visitor to which all scalars are alike.
macro_rules! ignore_scalars {
    ($value:expr) => {
        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("any value")
        }
        fn visit_unit<E>(self) -> Result<Self::Value, E> {
            Ok($value)
        }
        fn visit_none<E>(self) -> Result<Self::Value, E> {
            Ok($value)
        }
        ignore_scalars!($value; visit_bool bool, visit_i64 i64, visit_u64 u64, visit_f64 f64, visit_str &str);
    };
    ($value:expr; $($method:ident $type:ty),*) => {
        $(fn $method<E>(self, _: $type) -> Result<Self::Value, E> {
            Ok($value)
        })*
    };
}

/// Any document in which no key repeats. Of two, the JSON parser would silently keep the last.
struct UniqueKeys;

impl<'de> Deserialize<'de> for UniqueKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

impl<'de> Visitor<'de> for UniqueKeys {
    type Value = Self;

    ignore_scalars!(Self);

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(Self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        #[derive(serde::Deserialize, PartialEq, Eq, PartialOrd, Ord)]
        struct Key<'a>(#[serde(borrow)] Cow<'a, str>);
        let mut keys = Vec::new();
        while let Some((key, Self)) = entries.next_entry::<Key, Self>()? {
            keys.push(key);
        }
        keys.sort_unstable();
        if keys.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(de::Error::custom("a key repeats"));
        }
        Ok(Self)
    }
}

/// Where the parts of a value stand.
#[derive(Default)]
struct Outline(Vec<Child>);

struct Child {
    name: String,
    in_list: bool,
    line: usize,
    outline: Outline,
}

impl<'de> Deserialize<'de> for Outline {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Outline {
    type Value = Self;

    ignore_scalars!(Self::default());

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element::<Spanned<Self>>()? {
            self.0.push(Child {
                name: self.0.len().to_string(),
                in_list: true,
                line: item.referenced.line() as usize,
                outline: item.value,
            });
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((key, outline)) = entries.next_entry::<Spanned<String>, Self>()? {
            self.0.push(Child {
                name: key.value,
                in_list: false,
                line: key.referenced.line() as usize,
                outline,
            });
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<BTreeMap<String, f64>, String> {
        parse_document(Path::new("f"), text).map_err(|failure| failure.to_string())
    }

    #[test]
    fn json_and_yaml_agree() {
        let expected = Ok(BTreeMap::from([("a".into(), 1.0), ("b".into(), -2e-3)]));
        for text in [
            "{\"a\": 1,\n\t\"b\": -2e-3}",
            "a: 1\nb: -2e-3",
            "a:\u{a0}1\nb: -2e-3",
            "{a: 1, b: -0.002}",
        ] {
            assert_eq!(parse(text), expected);
        }
    }

    #[test]
    fn faults_are_placed() {
        for (text, start) in [
            ("{\"a\": 1,\n\"a\": 2}", "f, line 2:"),
            ("a: 1\na: 2", "f, line 2:"),
            ("a: 1\nb: .nan", "f, line 2:"),
            ("{\"a\": 1,\n\"b\": NaN}", "f, line 2:"),
            ("a: 1\n\nb: 90 mW", "f, line 3: expected a finite number"),
            ("5", "f, line 1: expected keys and values"),
            ("{\"a\": 1,\n\"b\": 2", "f, line 2: the file ends early"),
            (" \n# nothing\n", "f, line 1: the file is empty"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(error.starts_with(start), "{text}: {error}");
        }
        let whole = parse_document::<BTreeMap<String, u32>>(Path::new("f"), "ports: 8.5");
        let error = whole.unwrap_err().to_string();
        assert!(
            error.contains("a whole number") && error.ends_with("`ports: 8.5`"),
            "{error}"
        );
        assert!(parse(&"[".repeat(100_000)).is_err());
    }

    #[test]
    fn an_enumerated_value_may_have_any_case() {
        use synfab_model::benes::State;
        type Named = BTreeMap<String, Vec<State>>;
        let parse = |text| parse_document::<Named>(Path::new("f"), text);
        let clean = parse("{é: [bar, cross], Bar: [bar]}").unwrap();
        assert_eq!(parse("é: [BAR, 'Cross']\nBar:\n  - Bar"), Ok(clean.clone()));
        assert_eq!(
            parse(r#"{"é": ["Bar", "cross"], "Bar": ["Bar"]}"#),
            Ok(clean)
        );
        assert!(parse("a: [Barr]").is_err());
    }

    #[test]
    fn a_place_leads_to_its_line() {
        let text = "ports: 8\nnone:\nrequests:\n  - {input: 1}\n  - output: 2\n    input: 9\n";
        let error = |place: &[&str]| document_error(Path::new("f"), text, place, "no").to_string();
        assert_eq!(
            error(&["requests", "1", "input"]),
            "f, line 6: no (at requests, item 2, input)"
        );
        assert!(error(&["requests", "0", "absent"]).starts_with("f, line 4:"));
    }
}
