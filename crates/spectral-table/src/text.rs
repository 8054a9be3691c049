//! Users' text, as it is written where it could otherwise act.

use std::borrow::Cow;

/// The characters with which a spreadsheet formula can start.
pub(crate) const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// Whether a terminal would act on the character: a control, or one that turns the direction of the text after it.
fn acts(c: char) -> bool {
    (c.is_control() && c != '\t') || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// One line of text, with each control character spelled out as JSON would.
///
/// ```
/// assert_eq!(spectral_table::printable("a\u{1b}[2J"), r"a\u001b[2J");
/// ```
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(acts) {
        return text.into();
    }
    let spelled = |c: char| {
        if acts(c) {
            format!("\\u{:04x}", u32::from(c))
        } else {
            c.into()
        }
    };
    text.chars().map(spelled).collect::<String>().into()
}

/// The same for text of several lines, which stay apart.
pub fn printable_lines(text: &str) -> String {
    text.split('\n')
        .map(printable)
        .collect::<Vec<_>>()
        .join("\n")
}

/// A name or a label as a CSV file holds it: [`printable`], and after an apostrophe if it would start a formula.
pub fn as_written(text: &str) -> Cow<'_, str> {
    match printable(text) {
        text if text.starts_with(FORMULA_STARTS) => format!("'{text}").into(),
        text => text,
    }
}

/// The name under which a given column is written beside answers, one of which has its own name.
pub fn name_beside_answers(name: &str) -> String {
    format!("{name} (input)")
}

/// A name without case, stray spaces, or the marks that [`as_written`] adds.
pub(crate) fn plain(name: &str) -> String {
    let name = name.trim();
    let name = name
        .strip_prefix('\'')
        .filter(|rest| rest.starts_with(FORMULA_STARTS))
        .unwrap_or(name);
    printable(&name.split_whitespace().collect::<Vec<_>>().join(" ")).to_lowercase()
}

/// Whether one of the words of a name is among these, in any letter case.
pub(crate) fn has_word(name: &str, words: &[&str]) -> bool {
    name.to_lowercase()
        .split(|c: char| !c.is_alphabetic())
        .any(|word| words.contains(&word))
}

/// Such as "shop=north, item=7".
pub fn group_name(by: &[String], key: &[String]) -> String {
    let pairs = by
        .iter()
        .zip(key)
        .map(|(column, value)| format!("{column}={value}"));
    pairs.collect::<Vec<_>>().join(", ")
}
