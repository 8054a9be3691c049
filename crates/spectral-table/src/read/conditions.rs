//! The rows that the conditions pick.

use std::collections::BTreeSet;

use super::layout::Layout;
use super::splitter::Splitter;
use crate::error::{Error, Result, Sighting};

/// An error lists at most this many of the values that were seen.
const LISTED_VALUES: usize = 12;

/// A column, with the values that it may have.
struct Condition {
    column: usize,
    values: Vec<String>,
    seen: BTreeSet<String>,
}

pub(super) struct Conditions(Vec<Condition>);

/// Whether two cells are the same text, or the same number.
fn is_same(cell: &str, value: &str) -> bool {
    // Longer codes have more digits than a number holds.
    let number = |text: &str| text.parse::<f64>().ok().filter(|_| text.len() <= 15);
    cell == value || number(value).is_some_and(|value| number(cell) == Some(value))
}

impl Conditions {
    pub fn new(texts: &[String], layout: &Layout) -> Result<Self> {
        let mut conditions: Vec<Condition> = Vec::new();
        for text in texts {
            // A name may itself hold an equals sign.
            let splits = text
                .match_indices('=')
                .map(|(at, _)| (&text[..at], &text[at + 1..]));
            let named = splits.clone().find(|(name, _)| layout.column(name).is_ok());
            let (name, value) = named.or(splits.clone().next()).unwrap_or((text, ""));
            let column = layout.column(name)?;
            let value = value.trim().to_string();
            match conditions.iter_mut().find(|known| known.column == column) {
                Some(known) => known.values.push(value),
                None => conditions.push(Condition {
                    column,
                    values: vec![value],
                    seen: BTreeSet::new(),
                }),
            }
        }
        Ok(Self(conditions))
    }

    pub fn columns(&self) -> Vec<usize> {
        self.0.iter().map(|condition| condition.column).collect()
    }

    pub fn accepts(&mut self, row: &Splitter) -> bool {
        let mut accepts = true;
        for condition in &mut self.0 {
            let cell = row.cell(condition.column);
            if condition.seen.len() < LISTED_VALUES && !condition.seen.contains(cell) {
                condition.seen.insert(cell.into());
            }
            accepts &= condition.values.iter().any(|value| is_same(cell, value));
        }
        accepts
    }

    /// Why there are no rows.
    pub fn explain(self) -> Error {
        let sighting = |condition: Condition| Sighting {
            column: condition.column + 1,
            values: condition.seen.into_iter().collect(),
        };
        Error::NoMatch {
            seen: self.0.into_iter().map(sighting).collect(),
        }
    }
}
