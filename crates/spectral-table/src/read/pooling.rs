//! Noticing that a table holds several series, which would be fitted as one.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use super::layout::Layout;
use super::select::Chosen;
use crate::warning::Warning;

/// The inputs of this many first rows are remembered, and as many repeats of them are enough to judge by.
const WINDOW: usize = 1000;

/// At least this many must repeat, and this share of the window.
const FEWEST_REPEATS: usize = 5;
const LEAST_SHARE: f64 = 0.1;

/// A label differs between nearly all rows with the same inputs. A count that is measured agrees more often.
const DIFFERING_SHARE: f64 = 0.98;

/// A label comes in at least this many rows, on average.
const ROWS_PER_LABEL: usize = 3;

/// At most this many columns are watched.
const MOST_CANDIDATES: usize = 16;

pub(super) fn hashed(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// A column that is not used, and may name the series.
struct Candidate {
    column: usize,
    labels: HashSet<u64>,
    /// The repeats in which it differs from the first row with those inputs.
    differences: BTreeSet<usize>,
}

#[derive(Default)]
pub(super) struct Pooling {
    /// The columns that the model tells rows apart by.
    inputs: Vec<usize>,
    candidates: Vec<Candidate>,
    /// The candidates' labels in the first row with some inputs.
    first: HashMap<u64, Vec<u64>>,
    repeats: usize,
}

impl Pooling {
    pub fn new(layout: &Layout, chosen: &Chosen) -> Self {
        let may_label = |&column: &usize| {
            let is_unused =
                chosen.all().all(|used| used != column) && !layout.spare.contains(&column);
            let is_whole = layout.cells(column).next().is_some()
                && layout.cells(column).all(|cell| cell.parse::<i64>().is_ok());
            is_unused && (is_whole || layout.holds_text(column))
        };
        let candidate = |column: usize| Candidate {
            column,
            labels: HashSet::new(),
            differences: BTreeSet::new(),
        };
        Self {
            inputs: [&chosen.x[..], &chosen.covariates, &chosen.by].concat(),
            candidates: (0..layout.width)
                .filter(may_label)
                .take(MOST_CANDIDATES)
                .map(candidate)
                .collect(),
            ..Self::default()
        }
    }

    pub fn is_watching(&self) -> bool {
        !self.candidates.is_empty() && self.repeats < WINDOW
    }

    /// Looks at a row, whose cells are equal where their keys are.
    pub fn watch(&mut self, key: impl Fn(usize) -> u64) {
        if !self.is_watching() {
            return;
        }
        let inputs = self
            .inputs
            .iter()
            .fold(0, |sum, &column| hashed((sum, key(column))));
        let is_known = self.first.contains_key(&inputs);
        if !is_known && self.first.len() == WINDOW {
            return;
        }
        let labels = || self.candidates.iter().map(|own| key(own.column)).collect();
        let first = self.first.entry(inputs).or_insert_with(labels);
        for (candidate, first) in self.candidates.iter_mut().zip(first) {
            let label = key(candidate.column);
            candidate.labels.insert(label);
            if label != *first {
                candidate.differences.insert(self.repeats);
            }
        }
        self.repeats += usize::from(is_known);
    }

    /// It names one column that tells the repeats apart, or else the columns of text that do so together.
    pub fn warning(mut self, layout: &Layout) -> Option<Warning> {
        if self.repeats < FEWEST_REPEATS.max((LEAST_SHARE * self.first.len() as f64) as usize) {
            return None;
        }
        let rows = self.first.len() + self.repeats;
        // With very many series, the window holds only a few rows of each.
        let is_label = |own: &Candidate| {
            layout.holds_text(own.column) || ROWS_PER_LABEL * own.labels.len() <= rows
        };
        self.candidates
            .retain(|own| is_label(own) && own.labels.len() < rows && !own.differences.is_empty());
        let separates = |count: usize| count as f64 >= DIFFERING_SHARE * self.repeats as f64;
        let mut named: Vec<&Candidate> = self
            .candidates
            .iter()
            .filter(|own| separates(own.differences.len()))
            .take(1)
            .collect();
        if named.is_empty() {
            named.extend(
                self.candidates
                    .iter()
                    .filter(|own| layout.holds_text(own.column)),
            );
        }
        let together: BTreeSet<&usize> = named.iter().flat_map(|own| &own.differences).collect();
        let name = |own: &&Candidate| {
            layout
                .name(own.column)
                .map_or((own.column + 1).to_string(), String::from)
        };
        separates(together.len()).then(|| Warning::Pooled(named.iter().map(name).collect()))
    }
}
