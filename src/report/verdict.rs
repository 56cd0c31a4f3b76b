//! The verdict as a table.

use maud::{Markup, html};

use crate::verdict::Finding;

pub fn table(findings: &[Finding]) -> Markup {
    html! {
        table.verdict { tbody { @for finding in findings { tr {
            th scope="row" { (finding.part.name()) }
            td { span class={ "grade " (finding.grade.name()) } { (finding.grade.name()) } }
            td { (super::prose(&finding.figure)) }
        } } } }
    }
}

/// The table, and under it the warnings that it does not quote.
pub fn with_warnings(findings: &[Finding], warnings: &[String]) -> Markup {
    let is_new = |warning: &&String| !findings.iter().any(|finding| finding.quotes(warning));
    html! {
        (table(findings))
        (self::warnings(warnings.iter().filter(is_new)))
    }
}

pub fn warnings<'a>(all: impl Iterator<Item = &'a String>) -> Markup {
    html! { @for warning in all { p.warning { strong { "Warning: " } (super::prose(warning)) } } }
}
