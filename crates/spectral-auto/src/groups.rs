//! One model for each group of rows.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use rayon::prelude::*;
use spectral_core::Progress;
use spectral_gp::Data;

use crate::error::{Error, Result};
use crate::model::Model;
use crate::options::{Columns, Options};

/// Models of the same columns, one for each group of rows, such as the series of a long table.
///
/// ```
/// use std::ops::ControlFlow;
/// use spectral_auto::{Data, Groups, Options};
///
/// let t: Vec<f64> = (0..30).map(f64::from).collect();
/// let series = |slope: f64| Data::new(&t, &t.iter().map(|t| slope * t + (9.1 * t * t).sin()).collect::<Vec<_>>());
/// let fits = Groups::fit_each(&[series(1.0)?, series(-2.0)?], &Options::default(), |_| ControlFlow::Continue(()));
///
/// let named = ["north", "south"].into_iter().zip(fits).map(|(name, fit)| Ok((vec![name.into()], fit?)));
/// let groups = Groups::new(vec!["shop".into()], named.collect::<spectral_auto::Result<_>>()?)?;
/// let south = groups.get(&["south"]).unwrap();
/// assert!((south.predict(&south.ahead(1)?)?.mean[0] + 60.0).abs() < 2.5);
/// # Ok::<(), spectral_auto::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Groups {
    by: Vec<String>,
    models: Vec<(Vec<String>, Model)>,
}

impl From<Model> for Groups {
    /// One group, with no grouping columns.
    fn from(model: Model) -> Self {
        Self {
            by: Vec::new(),
            models: vec![(Vec::new(), model)],
        }
    }
}

impl Groups {
    /// Fits a model to each set of rows, in parallel. One that fails leaves the others alone.
    ///
    /// `progress` hears the index of each set as its fit ends, and `None` now and then meanwhile. If it breaks, each fit
    /// ends with the best that it has. The models hold no solved matrices until they are used.
    pub fn fit_each(
        sets: &[Data],
        options: &Options,
        progress: impl Fn(Option<usize>) -> ControlFlow<()> + Sync,
    ) -> Vec<Result<Model>> {
        let fit = |(index, data): (usize, &Data)| {
            let mut fitted = Model::fit(data, options, Some(&mut |_: Progress| progress(None)));
            fitted.iter_mut().for_each(Model::unsolve);
            let _ = progress(Some(index));
            fitted
        };
        sets.par_iter()
            .with_max_len(1)
            .enumerate()
            .map(fit)
            .collect()
    }

    /// From the names of the grouping columns, and each model with its value in each of them.
    ///
    /// # Errors
    /// If there is no model, a group has the wrong number of values or comes twice, or the models' columns differ.
    pub fn new(by: Vec<String>, models: Vec<(Vec<String>, Model)>) -> Result<Self> {
        let first = &models
            .first()
            .ok_or(Error::InvalidGroups("there are none"))?
            .1;
        let mut seen = BTreeSet::new();
        for (key, model) in &models {
            if key.len() != by.len() {
                return Err(Error::InvalidGroups(
                    "each needs one value for each grouping column",
                ));
            }
            if !seen.insert(key) {
                return Err(Error::InvalidGroups("one comes twice"));
            }
            if model.columns() != first.columns() {
                return Err(Error::InvalidGroups("their models have different columns"));
            }
        }
        Ok(Self { by, models })
    }

    /// The names of the grouping columns.
    pub fn by(&self) -> &[String] {
        &self.by
    }

    /// The columns that every model was fitted to.
    pub fn columns(&self) -> &Columns {
        self.models[0].1.columns()
    }

    /// Each group's values and its model, in the order given. There is at least one.
    pub fn models(&self) -> &[(Vec<String>, Model)] {
        &self.models
    }

    /// The same, to keep.
    pub fn into_models(self) -> Vec<(Vec<String>, Model)> {
        self.models
    }

    /// The model of the group with these values.
    pub fn get(&self, key: &[impl AsRef<str>]) -> Option<&Model> {
        let found = self.models.iter().find(|own| {
            own.0
                .iter()
                .map(String::as_str)
                .eq(key.iter().map(AsRef::as_ref))
        });
        found.map(|own| &own.1)
    }

    /// The one model, if there are no grouping columns.
    pub fn into_ungrouped(mut self) -> Option<Model> {
        self.models
            .pop()
            .filter(|_| self.by.is_empty())
            .map(|only| only.1)
    }
}
