//! From work on a model of records to work on each of its records.

use std::collections::HashMap;

use spectral_auto::Model;
use spectral_table::{Grouping, as_written};

use crate::error::Result;
use crate::grouped::Keyed;

/// Each row's record.
#[derive(Clone, Debug)]
pub(crate) struct Labels {
    names: std::sync::Arc<[String]>,
    of_row: Vec<usize>,
}

impl From<Grouping> for Labels {
    fn from(own: Grouping) -> Self {
        Self {
            names: own.levels.into(),
            of_row: own.indices.iter().map(|&index| index as usize).collect(),
        }
    }
}

impl Labels {
    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            names: self.names.clone(),
            of_row: rows.iter().map(|&row| self.of_row[row]).collect(),
        }
    }

    pub fn each(&self) -> impl Iterator<Item = &String> {
        self.of_row.iter().map(|&index| &self.names[index])
    }

    /// As a model spells them, where they are as our own CSV has them.
    pub fn spelled_as(&self, model: &Model) -> Self {
        let known = model.records().iter();
        let written: HashMap<_, _> = known.map(|own| (as_written(own), own)).collect();
        let spelled = |name: &String| match written.get(&name[..]) {
            Some(&own) if !model.has_record(name) => own.clone(),
            _ => name.clone(),
        };
        Self {
            names: self.names.iter().map(spelled).collect(),
            of_row: self.of_row.clone(),
        }
    }

    /// Each label with its rows, in the order in which they first appear.
    pub fn groups(&self) -> Vec<(&String, Vec<usize>)> {
        let (mut all, mut known) = (Vec::new(), HashMap::new());
        for (row, &index) in self.of_row.iter().enumerate() {
            let place = *known.entry(index).or_insert(all.len());
            if place == all.len() {
                all.push((&self.names[index], Vec::new()));
            }
            all[place].1.push(row);
        }
        all
    }
}

/// A group's key, with a record's label after it.
pub(crate) fn of_record<T>(key: &[String], label: &str, value: T) -> Keyed<T> {
    Keyed {
        key: [key, &[label.into()]].concat(),
        value,
    }
}

/// Whether a model is that of all its several records.
pub(crate) fn is_population(model: &Model) -> bool {
    model.records().len() > 1 && model.chosen_record().is_none()
}

/// The labels that a question about every record means.
pub(crate) fn every_label(model: &Model) -> Vec<&str> {
    match model.chosen_record() {
        Some(label) => vec![label],
        None => model.records().iter().map(String::as_str).collect(),
    }
}

/// The model of each record, or the model itself if it has none.
pub(crate) fn each_record(own: Keyed<Model>) -> Result<Vec<Keyed<Model>>> {
    if own.value.records().is_empty() {
        return Ok(vec![own]);
    }
    own.value.solve()?;
    let record = |label| Ok(of_record(&own.key, label, own.value.record(label)?));
    every_label(&own.value).into_iter().map(record).collect()
}
