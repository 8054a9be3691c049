//! Rows with the names of their outputs.

use std::collections::{HashMap, HashSet};

use spectral_core::checks::{check_equal, check_finite, invalid};
use spectral_gp::Data;
use spectral_outputs::check_outputs;

use crate::error::{Error, Result};
use crate::records::Records;

/// Rows that each hold a value of one of several outputs. The outputs need not share their points or their units.
#[derive(Clone, Debug, PartialEq)]
pub struct Outputs {
    /// Its records are indices into the names.
    pub(crate) data: Data,
    pub(crate) names: Vec<String>,
    /// Each one's two coordinates, or none.
    pub(crate) places: Vec<[f64; 2]>,
}

impl Outputs {
    /// From the name of each row's output. They are listed in the order in which they first appear.
    ///
    /// # Errors
    /// Unless each row has one, and there are at most [`MAX_OUTPUTS`](crate::MAX_OUTPUTS).
    pub fn new(data: Data, labels: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let (mut known, mut names) = (HashMap::<String, usize>::new(), Vec::new());
        let mut index = |label: &str| match known.get(label) {
            Some(&index) => index,
            None => {
                names.push(label.to_string());
                *known.entry(label.into()).or_insert(names.len() - 1)
            }
        };
        let indices = labels.into_iter().map(|own| index(own.as_ref())).collect();
        check_outputs(names.len())?;
        Ok(Self {
            data: data.with_records(indices)?,
            names,
            places: Vec::new(),
        })
    }

    /// With the outputs listed in this order. Some may have no rows, and then lack any places.
    ///
    /// # Errors
    /// If a name comes twice or a row's is not among them, or they are too many.
    pub fn listed(&self, names: &[String]) -> Result<Self> {
        check_outputs(names.len())?;
        let mut seen = HashSet::new();
        if let Some(twice) = names.iter().find(|own| !seen.insert(*own)) {
            return Err(invalid("outputs", format!("'{twice}' comes twice")).into());
        }
        let known: HashMap<&String, usize> = names.iter().zip(0..).collect();
        let moved: Vec<Option<usize>> = self
            .names
            .iter()
            .map(|own| known.get(own).copied())
            .collect();
        let index =
            |&own: &usize| moved[own].ok_or_else(|| Error::UnknownOutput(self.names[own].clone()));
        let indices = self.indices().iter().map(index).collect::<Result<_>>()?;
        Ok(Self {
            data: self.data.clone().with_records(indices)?,
            names: names.to_vec(),
            places: Vec::new(),
        })
    }

    /// Makes them stations, with a place for each in the order of their names: east and north, or on the
    /// [sphere](crate::Options::sphere) longitude and latitude. One that has no rows is predicted from the others.
    ///
    /// # Errors
    /// Unless each has one, which is finite.
    pub fn with_places(self, places: Vec<[f64; 2]>) -> Result<Self> {
        check_equal(
            "places, one for each output",
            self.names.len(),
            places.len(),
        )?;
        check_finite("a place", places.as_flattened(), 2)?;
        Ok(Self { places, ..self })
    }

    /// The rows. Their [records](Data::records) are indices into the names.
    pub fn data(&self) -> &Data {
        &self.data
    }

    /// The outputs' names.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub(crate) fn indices(&self) -> &[usize] {
        self.data.records().unwrap_or_default()
    }
}

/// The rows of each of so many outputs, which are the data's records.
pub(super) fn by_output(data: &Data, count: usize) -> Vec<Vec<usize>> {
    let mut all = vec![Vec::new(); count];
    data.records()
        .unwrap_or_default()
        .iter()
        .enumerate()
        .for_each(|(row, &own)| all[own].push(row));
    all
}

/// By output and then by x, in an order that does not depend on how they were given, and without exact copies.
pub(super) fn sorted(data: Data) -> Result<Data> {
    Ok(Records {
        data,
        labels: Vec::new(),
    }
    .sorted()?
    .data)
}
