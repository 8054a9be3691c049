//! A model of many records, and the way from the data's units to its parts'.

use spectral_core::checks::check_equal;
use spectral_core::internal::Lazy;
use spectral_gp::{Data, Queries};
use spectral_records::Population;

use super::nodes::interpolated;
use super::rows::Records;
use super::stage::in_base_units;
use crate::design::Design;
use crate::error::Result;
use crate::model::Model;
use crate::options::Columns;
use crate::posterior::Member;
use crate::scaling::Warp;

/// Of more distinct points than this, and than the second number for each of the mean's rows, the mean is worked out at
/// so many and interpolated between them.
const MEAN_POINTS: usize = 8000;
const POINTS_PER_NODE: usize = 8;

pub(super) const CENSORED: &str = "records take no censored values, as their covariance is learned from Gaussian rows: fit them by group";

/// How rows become values on the scale of a transform, with the columns of their covariates.
#[derive(Clone)]
pub(crate) struct Frame {
    pub columns: Columns,
    pub warp: Warp,
    pub design: Design,
    /// For each of the design's columns, whether its effect is the mean's.
    pub is_shared: Vec<bool>,
}

/// The design's columns: those of the mean, and those of the population.
pub(super) struct Split {
    pub shared: Vec<Vec<f64>>,
    pub own: Vec<Vec<f64>>,
}

pub(super) fn with_columns<'a>(x: &'a [f64], columns: &'a [Vec<f64>]) -> Result<Queries<'a>> {
    let mut columns = columns.iter().map(Vec::as_slice);
    Ok(columns.try_fold(Queries::from(x), Queries::with_covariate)?)
}

impl Frame {
    pub(super) fn split(&self, queries: &Queries) -> Result<Split> {
        queries.x().check(1)?;
        self.design
            .check(&self.columns.covariates, queries.covariates())?;
        let all = self
            .design
            .covariate_columns(queries)?
            .into_iter()
            .zip(&self.is_shared);
        let (shared, own): (Vec<_>, Vec<_>) = all.partition(|own| *own.1);
        let [shared, own] = [shared, own].map(|all| all.into_iter().map(|own| own.0).collect());
        Ok(Split { shared, own })
    }

    /// The rows on the transform's scale, with the population's columns, and then the mean's columns.
    pub(super) fn warped(&self, rows: &Data) -> Result<(Data, Vec<Vec<f64>>)> {
        check_equal(
            "columns of exposures",
            0,
            usize::from(rows.exposure().is_some()),
        )?;
        if rows.censoring().is_some() {
            return Err(spectral_core::Error::Unsupported(CENSORED).into());
        }
        let (transform, name) = (self.warp.transform, format!("'{}'", self.columns.y));
        transform.check(&name, rows.y())?;
        let Split { shared, own } = self.split(&rows.queries())?;
        let y = rows.y().iter().map(|&y| transform.apply(y));
        let mut data = rows.with_y(y.collect())?.without_covariates();
        if let Some(errors) = self.warp.errors(rows) {
            data = data.with_sigma(errors)?;
        }
        Ok((
            own.into_iter().try_fold(data, Data::with_covariate)?,
            shared,
        ))
    }

    /// What a mean leaves of the rows, on the transform's scale.
    pub(super) fn residuals(&self, mean: &Model, rows: &Data) -> Result<Data> {
        let (data, shared) = self.warped(rows)?;
        let x = data.x().as_slice();
        let mut y = data.y().to_vec();
        if shared.is_empty() {
            let mut points = x.to_vec();
            points.sort_unstable_by(f64::total_cmp);
            points.dedup();
            let most = MEAN_POINTS.max(POINTS_PER_NODE * mean.leader().rows.count());
            let last = points[points.len() - 1];
            points = points
                .iter()
                .step_by(points.len().div_ceil(most))
                .copied()
                .collect();
            points.extend(Some(last).filter(|_| points.last() != Some(&last)));
            let values = mean.predict(&points)?.mean;
            let pairs = y.iter_mut().zip(x);
            pairs.for_each(|(y, &x)| *y -= interpolated(&points, &values, x));
        } else {
            let values = mean.predict(with_columns(x, &shared)?)?.mean;
            spectral_core::linalg::add_scaled(&mut y, -1.0, &values);
        }
        Ok(data.with_y(y)?)
    }
}

/// y(x) = the mean + the population, on the scale of a transform.
pub(crate) struct Cohort {
    pub frame: Frame,
    /// Sorted.
    pub rows: Records,
    pub mean: Model,
    /// It has the population's units, and is never solved.
    pub base: Member,
    pub population: Population,
    /// What the mean leaves of the rows, in those units.
    pub residuals: Lazy<spectral_core::Result<Data>>,
    /// Their largest y.
    pub largest: Lazy<f64>,
}

impl Cohort {
    pub(super) fn residuals(&self) -> Result<&Data> {
        let known = match self.residuals.get() {
            Some(known) => known,
            None => {
                let own = self.frame.residuals(&self.mean, &self.rows.data)?;
                let own = in_base_units(&self.base.specification, &own)?;
                self.residuals.get_or(|| Ok(own))
            }
        };
        Ok(known.as_ref().map_err(Clone::clone)?)
    }

    /// The size on the transform's scale of one of the population's units.
    pub(super) fn unit(&self) -> f64 {
        self.base.scaling().y_scale
    }

    /// The record at an index, or a new one.
    pub(super) fn record(&self, index: Option<usize>) -> Result<spectral_records::Record<'_>> {
        let rows = match index {
            Some(index) => Some(
                self.residuals()?
                    .select(&Vec::from_iter(self.rows.range(index)))?,
            ),
            None => None,
        };
        Ok(self.population.given(rows.as_ref())?)
    }
}
