//! What a table gives, once it has been read.

use std::collections::HashMap;

use crate::columns::Columns;
use crate::place::Numbering;
use crate::warning::Warning;

/// The chosen columns of a table. Every value is finite, and a role that no column has is empty.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Table {
    /// Their names and kinds.
    pub columns: Columns,
    /// The inputs, one point after another.
    pub x: Vec<f64>,
    /// The values.
    pub y: Vec<f64>,
    /// If some are limits such as `<0.5`, how each row's true value compares with its number.
    pub sides: Vec<std::cmp::Ordering>,
    /// Their known errors.
    pub sigma: Vec<f64>,
    /// Each covariate. A category's values are the indices of its levels.
    pub covariates: Vec<Vec<f64>>,
    /// The exposures.
    pub exposure: Vec<f64>,
    /// The names of the columns whose logarithm is wanted.
    pub logarithms: Vec<String>,
    /// For each input that follows the local clock, the offset that each row gave.
    pub offsets: Vec<Vec<Option<i32>>>,
    /// The grouping columns.
    pub by: Vec<Grouping>,
    /// The records' labels.
    pub records: Option<Grouping>,
    /// The outputs' labels. A line with several outputs gives a row for each.
    pub outputs: Option<Grouping>,
    /// The names of the columns that were not read, or an empty one for a column that has none.
    pub other_columns: Vec<String>,
    /// The line of each row, or in a frame its index.
    pub lines: Vec<u32>,
    /// Which of those two.
    pub numbering: Numbering,
    /// What was guessed, and what was not used.
    pub warnings: Vec<Warning>,
}

/// A grouping column.
#[derive(Debug)]
pub struct Grouping {
    /// Its distinct values.
    pub levels: Vec<String>,
    /// The index of each row's.
    pub indices: Vec<f64>,
}

/// The rows that agree in the grouping columns.
#[derive(Debug)]
pub struct Group {
    /// Their value in each.
    pub key: Vec<String>,
    /// Their indices.
    pub rows: Vec<usize>,
}

impl Table {
    /// The groups, in the order in which they first appear. With no grouping columns there are none.
    pub fn groups(&self) -> Vec<Group> {
        let mut groups: Vec<Group> = Vec::new();
        let mut known: HashMap<Vec<usize>, usize> = HashMap::new();
        for row in (0..self.lines.len()).take_while(|_| !self.by.is_empty()) {
            let levels = self
                .by
                .iter()
                .map(|own| own.indices[row] as usize)
                .collect();
            let index = *known.entry(levels).or_insert_with_key(|levels| {
                let key = self
                    .by
                    .iter()
                    .zip(levels)
                    .map(|(own, &level)| own.levels[level].clone())
                    .collect();
                groups.push(Group {
                    key,
                    rows: Vec::new(),
                });
                groups.len() - 1
            });
            groups[index].rows.push(row);
        }
        groups
    }
}
