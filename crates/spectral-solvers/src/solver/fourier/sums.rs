//! A summary, in the columns of a system.

use std::sync::Arc;

use faer::Mat;
use spectral_core::Result;
use spectral_core::internal::{Lazy, ranges};
use spectral_core::linalg::{add_product, product};
use spectral_features::Summary;

use super::source::WaveSource;
use crate::solver::system::{Column, System, Targets};
use crate::solver::weights::RowSums;

/// Rows of Y that are held at once.
const BATCH: usize = 4096;

/// The sums over the rows of waves Φ and columns Y. Under a taper, Φ stands for the nodes' cardinal functions.
pub(super) struct Sums {
    pub targets: Targets,
    pub summary: Arc<Summary>,
    /// ΦᵀΛY.
    pub projections: Mat<f64>,
    pub rows: RowSums,
    gram: Lazy<Result<Mat<f64>>>,
}

impl Sums {
    /// From a summary of the first column.
    pub fn from_summary(summary: Arc<Summary>, source: &WaveSource, targets: &Targets) -> Self {
        let conversion = targets.conversion(&summary, 0);
        let moments = product(
            conversion.transpose(),
            product(summary.moments(), conversion.as_ref()).as_ref(),
        );
        Self {
            targets: targets.clone(),
            projections: at_nodes(source, product(summary.projections(), conversion.as_ref())),
            rows: RowSums {
                moments,
                log_precision: summary.log_precision(),
                rows: summary.rows(),
            },
            summary,
            gram: Lazy::default(),
        }
    }

    /// Reads the rows once for each column of values.
    pub fn from_rows(
        source: &WaveSource,
        system: &System,
        precisions: Option<&[f64]>,
    ) -> Result<Self> {
        let summarise = |values: &[f64]| {
            let mut summary = Summary::new(source.basis().clone())?;
            match precisions {
                Some(precisions) => summary.add_weighted(system.x(), values, precisions)?,
                None => summary.add(system.x(), values)?,
            }
            Ok(summary)
        };
        let mut summaries = system.targets.columns().iter().enumerate().filter_map(
            |(index, column)| match column {
                Column::Values { values, .. } => Some((index, summarise(values))),
                _ => None,
            },
        );
        let first = summaries.next().map_or_else(
            || Summary::new(source.basis().clone()),
            |(_, summary)| summary,
        )?;
        let mut sums = Self::from_summary(Arc::new(first), source, &system.targets);
        let mut has_more_values = false;
        for (index, summary) in summaries {
            let summary = summary?;
            let conversion = system.targets.conversion(&summary, index);
            let projection = at_nodes(
                source,
                product(summary.projections(), conversion.subcols(index, 1)),
            );
            sums.projections.subcols_mut(index, 1).copy_from(projection);
            has_more_values = true;
        }
        if has_more_values {
            sums.rows.moments = moments(system, precisions);
        }
        Ok(sums)
    }

    /// ΦᵀΛΦ. Independent coefficients take only the part that they need, from the summary.
    pub fn gram(&self, source: &WaveSource) -> Result<&Mat<f64>> {
        let compute = || {
            let gram = self.summary.gram()?;
            let WaveSource::Taper { transform, .. } = source else {
                return Ok(gram);
            };
            Ok(product(
                transform.transpose(),
                product(gram.as_ref(), transform.as_ref()).as_ref(),
            ))
        };
        self.gram.get_or(compute).as_ref().map_err(Clone::clone)
    }
}

fn at_nodes(source: &WaveSource, projections: Mat<f64>) -> Mat<f64> {
    match source {
        WaveSource::Taper { transform, .. } => product(transform.transpose(), projections.as_ref()),
        _ => projections,
    }
}

/// YᵀΛY.
fn moments(system: &System, precisions: Option<&[f64]>) -> Mat<f64> {
    let columns = system.targets.columns().len();
    let mut moments = Mat::zeros(columns, columns);
    for rows in ranges(system.rows(), BATCH) {
        let targets = system.targets_at(rows.clone());
        let precision = |i: usize| precisions.map_or(1.0, |all| all[rows.start + i]);
        let weighted = Mat::from_fn(rows.len(), columns, |i, j| precision(i) * targets[(i, j)]);
        add_product(
            moments.as_mut(),
            1.0,
            targets.transpose(),
            weighted.as_ref(),
        );
    }
    moments
}
