//! Rows with the labels of their records.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::ops::Range;

use spectral_core::checks::check_equal;
use spectral_gp::Data;

use crate::copies::copies;
use crate::error::Result;
use crate::scaling::canonical_order;
use crate::specification::all_but;

/// Rows that come in labelled records of one process, such as patients, days or trials.
#[derive(Clone, Debug, PartialEq)]
pub struct Records {
    /// Its records are indices into the labels.
    pub(crate) data: Data,
    /// In the order of [`by_label`], and each with a row.
    pub(crate) labels: Vec<String>,
}

/// Numbers by their value, and then words.
pub(crate) fn by_label(a: &str, b: &str) -> Ordering {
    let value = |label: &str| label.parse::<f64>().unwrap_or(f64::INFINITY);
    value(a).total_cmp(&value(b)).then_with(|| a.cmp(b))
}

impl Records {
    /// From the label of each row's record.
    ///
    /// # Errors
    /// Unless each row has one.
    pub fn new(data: Data, labels: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let mut known: HashMap<String, usize> = HashMap::new();
        let mut index = |label: &str| match known.get(label) {
            Some(&index) => index,
            None => {
                known.insert(label.into(), known.len());
                known.len() - 1
            }
        };
        let first: Vec<usize> = labels.into_iter().map(|own| index(own.as_ref())).collect();
        check_equal("labels, one for each row", data.rows(), first.len())?;
        let mut known: Vec<(String, usize)> = known.into_iter().collect();
        known.sort_unstable_by(|a, b| by_label(&a.0, &b.0));
        let mut ranks = vec![0; known.len()];
        (0..known.len()).for_each(|rank| ranks[known[rank].1] = rank);
        Ok(Self {
            data: data.with_records(first.iter().map(|&own| ranks[own]).collect())?,
            labels: known.into_iter().map(|own| own.0).collect(),
        })
    }

    /// The rows. Their [records](Data::records) are indices into the labels.
    pub fn data(&self) -> &Data {
        &self.data
    }

    /// The distinct labels: numbers by their value, and then words.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    pub(crate) fn indices(&self) -> &[usize] {
        self.data.records().unwrap_or_default()
    }

    pub(crate) fn position(&self, label: &str) -> Option<usize> {
        self.labels
            .binary_search_by(|own| by_label(own, label))
            .ok()
    }

    /// The rows of each label.
    pub(crate) fn places(&self) -> Vec<Vec<usize>> {
        let mut all = vec![Vec::new(); self.labels.len()];
        (0..self.data.rows()).for_each(|row| all[self.indices()[row]].push(row));
        all
    }

    /// These rows, and then more.
    pub(crate) fn followed_by(&self, more: &Self) -> Result<Self> {
        let labels = [self, more].map(|own| own.indices().iter().map(|&at| &own.labels[at]));
        Self::new(
            self.data.followed_by(&more.data)?,
            labels.into_iter().flatten(),
        )
    }

    /// By record and then by x, in an order that does not depend on how they were given, and without exact copies.
    pub(crate) fn sorted(&self) -> Result<Self> {
        let numbers = self.indices().iter().map(|&own| own as f64);
        let marked = self.data.clone().with_covariate(numbers.collect())?;
        let order = canonical_order(&marked)?;
        let mut is_kept = vec![false; order.len()];
        for row in all_but(order.len(), &copies(&marked, &order)?) {
            is_kept[row] = true;
        }
        let mut order: Vec<usize> = order.into_iter().map(|row| row as usize).collect();
        order.retain(|&row| is_kept[row]);
        order.sort_by_key(|&row| self.indices()[row]);
        Ok(Self {
            data: self.data.select(&order)?,
            labels: self.labels.clone(),
        })
    }

    /// Once they are sorted, the rows of a record.
    pub(crate) fn range(&self, record: usize) -> Range<usize> {
        let start = |record: usize| self.indices().partition_point(|&own| own < record);
        start(record)..start(record + 1)
    }

    /// Once they are sorted, the points of each record.
    pub(crate) fn points(&self) -> impl Iterator<Item = &[f64]> {
        (0..self.labels.len()).map(|own| &self.data.x().as_slice()[self.range(own)])
    }
}
