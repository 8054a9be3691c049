//! From work on a model of records or of outputs to work on each of those.

use std::collections::HashMap;

use spectral_auto::Model;
use spectral_table::{Grouping, as_written};

use crate::error::Result;
use crate::grouped::Keyed;

/// Each row's record or output.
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
        let known = || {
            model
                .records()
                .iter()
                .map(String::as_str)
                .chain(model.outputs())
        };
        let written = known().map(|own| (as_written(own), own));
        let written: HashMap<_, _> = written
            .chain(known().map(|own| (own.into(), own)))
            .collect();
        let spelled = |name: &String| written.get(&name[..]).map_or(&name[..], |own| own).into();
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

/// The labels that a question about every record or output means.
pub(crate) fn every_label(model: &Model) -> Vec<&str> {
    match model.chosen_record() {
        Some(label) => vec![label],
        None => model
            .records()
            .iter()
            .map(String::as_str)
            .chain(model.outputs())
            .collect(),
    }
}

/// The model of a record or of an output.
pub(crate) fn labelled(model: &Model, label: &str) -> Result<Model> {
    Ok(if model.outputs().is_empty() {
        model.record(label)?
    } else {
        model.output(label)?
    })
}

/// The model of each record or output, or the model itself if it has none.
pub(crate) fn each_record(own: Keyed<Model>) -> Result<Vec<Keyed<Model>>> {
    if every_label(&own.value).is_empty() {
        return Ok(vec![own]);
    }
    own.value.solve()?;
    let record = |label| Ok(of_record(&own.key, label, labelled(&own.value, label)?));
    every_label(&own.value).into_iter().map(record).collect()
}
