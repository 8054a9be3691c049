//! What a table gives, once it has been read.

use std::collections::HashMap;

use spectral_auto::{Columns, Covariate, Data};

use crate::error::{Failure, Result};

/// The chosen columns of a table.
#[derive(Debug, Default)]
pub struct Table {
    pub columns: Columns,
    /// One point after another.
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub sigma: Vec<f64>,
    /// A category's values are the indices of its levels.
    pub covariates: Vec<Vec<f64>>,
    pub exposure: Vec<f64>,
    /// The names of the columns whose logarithm is wanted.
    pub logarithms: Vec<String>,
    /// For each input that follows the local clock, the offset that each row gave.
    pub offsets: Vec<Vec<Option<i32>>>,
    /// The grouping columns, each with the index of every row's value.
    pub by: Vec<(Covariate, Vec<f64>)>,
    /// The line of each row.
    pub lines: Vec<u32>,
    pub warnings: Vec<String>,
}

/// The rows that agree in the grouping columns.
pub struct Group {
    pub key: Vec<String>,
    pub rows: Vec<usize>,
}

impl Table {
    /// In the order in which they first appear. With no grouping columns there are none.
    pub fn groups(&self) -> Vec<Group> {
        let mut groups: Vec<Group> = Vec::new();
        let mut known: HashMap<Vec<usize>, usize> = HashMap::new();
        for row in (0..self.lines.len()).take_while(|_| !self.by.is_empty()) {
            let levels = self.by.iter().map(|own| own.1[row] as usize).collect();
            let index = *known.entry(levels).or_insert_with_key(|levels| {
                let key = self
                    .by
                    .iter()
                    .zip(levels)
                    .map(|(own, &level)| own.0.levels[level].clone())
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

    pub fn into_data(self) -> Result<Data> {
        Ok(self.into_rows()?.0)
    }

    /// The same, with the line of each row.
    pub(crate) fn into_rows(self) -> Result<(Data, Vec<u32>)> {
        let mut data = Data::from_vecs(self.x, self.columns.x.len(), self.y)?;
        if self.columns.sigma.is_some() {
            data = data.with_sigma(self.sigma)?;
        }
        if self.columns.exposure.is_some() {
            data = data
                .with_exposure(self.exposure)
                .map_err(|error| Failure::at_lines(error.into(), &self.lines))?;
        }
        Ok((
            self.covariates
                .into_iter()
                .try_fold(data, Data::with_covariate)?,
            self.lines,
        ))
    }
}
