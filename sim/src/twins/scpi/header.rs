//! Command headers, written as in a manual: `[:SOURce#]:BANDwidth|BWIDth? <limit>`.

use scpi::parser::mnemonic_compare;

struct Node {
    /// One or more spellings, each with its short form in capitals.
    names: Vec<&'static str>,
    optional: bool,
    numbered: bool,
}

pub struct Header {
    nodes: Vec<Node>,
    pub query: bool,
    pub most_arguments: usize,
}

impl Header {
    pub fn new(syntax: &'static str) -> Self {
        let (path, arguments) = syntax.split_once(' ').unwrap_or((syntax, ""));
        let node = |part: &'static str| Node {
            names: part
                .trim_end_matches(['[', ']', '#', '?'])
                .split('|')
                .collect(),
            optional: part.contains(']'),
            numbered: part.contains('#'),
        };
        let parts = path.split(':').filter(|part| !matches!(*part, "" | "["));
        Self {
            nodes: parts.map(node).collect(),
            query: path.ends_with('?'),
            most_arguments: match arguments.ends_with("...") {
                true => usize::MAX,
                false => arguments.matches('<').count(),
            },
        }
    }

    /// If `path` spells this header, the suffix of each numbered node. None given means 1.
    pub fn suffixes(&self, path: &[&[u8]]) -> Option<Vec<usize>> {
        let mut suffixes = Vec::new();
        let mut rest = path;
        for node in &self.nodes {
            let suffix = match rest.first().and_then(|word| node.suffix_in(word)) {
                Some(suffix) => {
                    rest = &rest[1..];
                    suffix
                }
                None if node.optional => 1,
                None => return None,
            };
            if node.numbered {
                suffixes.push(suffix);
            }
        }
        rest.is_empty().then_some(suffixes)
    }
}

impl Node {
    fn suffix_in(&self, word: &[u8]) -> Option<usize> {
        let digits = word.iter().rev().take_while(|byte| byte.is_ascii_digit());
        let digits = if self.numbered { digits.count() } else { 0 };
        let (stem, suffix) = word.split_at(word.len() - digits);
        let spells = |name: &&str| mnemonic_compare(name.as_bytes(), stem);
        if !self.names.iter().any(spells) {
            return None;
        }
        match suffix {
            [] => Some(1),
            _ => str::from_utf8(suffix).ok()?.parse().ok(),
        }
    }
}
