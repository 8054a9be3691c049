//! What the user asked for, and the way between the data's units and the model's.

use spectral_core::checks::check_equal;
use spectral_core::{Error as Numeric, Points};
use spectral_gp::{Data, Gp, Queries, Solver};

use crate::design::Design;
use crate::error::{Error, Result};
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::options::{Columns, ModelKind};
use crate::scaling::{Scaling, check_logarithm};
use crate::sphere::check_latitudes;
use crate::time::Cadence;

#[derive(Clone)]
pub(crate) struct Specification {
    pub kind: ModelKind,
    pub columns: Columns,
    pub scaling: Scaling,
    pub design: Design,
    /// For a level that wanders, the steps in which the kernel measures x.
    pub cadence: Option<Cadence>,
    pub solver: Solver,
    pub tolerance: Option<f64>,
    /// Whether wild rows are looked for, in the fit and in each update.
    pub sets_aside: bool,
}

/// Queries in the model's units.
pub(crate) struct Scaled {
    x: Vec<f64>,
    dim: usize,
    pub columns: Vec<Vec<f64>>,
}

impl Scaled {
    pub fn queries(&self) -> spectral_core::Result<Queries<'_>> {
        let mut columns = self.columns.iter().map(Vec::as_slice);
        columns.try_fold(
            Queries::from(Points::whole(&self.x, self.dim)),
            Queries::with_covariate,
        )
    }
}

impl Specification {
    pub fn gp(&self, estimate: &Estimate) -> Result<Gp> {
        let gp = estimate
            .structure
            .gp(self.scaling.kernel_dim(), &estimate.raw)?
            .trend(estimate.trend)
            .solver(if estimate.structure.is_local {
                Solver::Neighbours
            } else {
                self.solver
            });
        Ok(match self.tolerance {
            Some(tolerance) => gp.tolerance(tolerance),
            None => gp,
        })
    }

    fn check_queries(&self, queries: &Queries) -> Result<()> {
        queries.x().check(self.scaling.dim())?;
        if self.scaling.sphere.is_some() {
            check_latitudes(&self.columns.x[1].name, queries.x())?;
        }
        for &axis in &self.scaling.warp.log_inputs {
            check_logarithm(&self.columns.x[axis].name, queries.x().axis(axis))?;
        }
        self.design
            .check(&self.columns.covariates, queries.covariates())
    }

    /// Checks that more rows are such as the model could have been fitted to.
    pub fn check_rows(&self, data: &Data, family: FamilyKind) -> Result<()> {
        self.check_queries(&data.queries())?;
        let exposures = usize::from(self.columns.exposure.is_some());
        check_equal(
            "columns of exposures",
            exposures,
            usize::from(data.exposure().is_some()),
        )?;
        let name = format!("'{}'", self.columns.y);
        data.check_support(&name, family.support())?;
        Ok(self.scaling.warp.transform.check(&name, data.y())?)
    }

    pub fn scaled(&self, queries: &Queries) -> Result<Scaled> {
        self.check_queries(queries)?;
        let dim = self.scaling.dim();
        let x = self.scaling.points(queries.x())?;
        let mut given = queries.covariates().iter().copied();
        let columns = self.design.columns(
            &self.scaling,
            &given.try_fold(
                Queries::from(Points::whole(&x, dim)),
                Queries::with_covariate,
            )?,
        )?;
        Ok(Scaled {
            x: self.for_kernel(&x).unwrap_or(x),
            dim: self.scaling.kernel_dim(),
            columns,
        })
    }

    /// Points in the model's units as the kernel sees them, if that differs: in space, or with the cadence's steps made even.
    pub fn for_kernel(&self, x: &[f64]) -> Option<Vec<f64>> {
        if let Some(sphere) = &self.scaling.sphere {
            let place = |point: &[f64]| {
                sphere.place(
                    self.scaling.position(0, point[0]),
                    self.scaling.position(1, point[1]),
                )
            };
            return Some(
                x.chunks(self.scaling.dim())
                    .flat_map(|point| place(point).into_iter().chain(point.get(2).copied()))
                    .collect(),
            );
        }
        let cadence = self.cadence.as_ref()?;
        let origin = self.scaling.coordinate(0, cadence.origin());
        let step = cadence.mean_step() / self.scaling.x_scale[0];
        Some(
            x.iter()
                .map(|&x| origin + step * cadence.index(self.scaling.position(0, x)))
                .collect(),
        )
    }

    /// What a posterior is conditioned on: the rows but for those at the rising indices `wild`, with the design's columns.
    pub fn solved_rows(&self, rows: &Data, wild: &[usize]) -> Result<Data> {
        let tame = if wild.is_empty() {
            rows.clone()
        } else {
            rows.select(&all_but(rows.rows(), wild))?
        };
        let expanded = self.design.expand(&self.scaling, &tame)?;
        let Some(x) = self.for_kernel(expanded.x().as_slice()) else {
            return Ok(expanded);
        };
        Ok(
            Data::from_vecs(x, self.scaling.kernel_dim(), expanded.y().to_vec())?
                .with_details_of(&expanded)?,
        )
    }

    pub fn in_data_units(&self, error: Numeric) -> Error {
        let Numeric::OutsideDomain {
            index,
            axis,
            value,
            lower,
            upper,
        } = error
        else {
            return error.into();
        };
        let [value, lower, upper] = [value, lower, upper].map(|x| self.scaling.position(axis, x));
        Numeric::OutsideDomain {
            index,
            axis,
            value,
            lower,
            upper,
        }
        .into()
    }
}

/// The indices below `count` that are not among the rising `left_out`.
pub(crate) fn all_but(count: usize, left_out: &[usize]) -> Vec<usize> {
    (0..count)
        .filter(|row| left_out.binary_search(row).is_err())
        .collect()
}
