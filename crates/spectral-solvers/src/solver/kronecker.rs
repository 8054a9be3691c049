//! A separable kernel on a complete grid, solved through each axis's eigenvectors.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::checks::check_matrix_size;
use spectral_core::internal::tensor_points;
use spectral_core::linalg::{Eigen, add_product, dot, eigen, kronecker_apply, product};
use spectral_core::{Error, Kernel, Points, Result};

use super::grid::{AxisKernel, GridIndex};
use super::interface::{Gradient, Moments, Plan, Solution};
use super::query::{Answer, Query, Slope};
use super::system::{Noise, System};
use crate::report::Solver;

/// An eigenvalue this small, relative to the largest, is rounding.
const SMALLEST_EIGENVALUE: f64 = 1e-15;
const QUERY_BATCH: usize = 256;

pub(super) struct Kronecker {
    pub grid: Arc<GridIndex>,
}

struct Axis {
    kernel: AxisKernel,
    values: Vec<f64>,
    vectors: Mat<f64>,
}

struct Diagonalised {
    grid: Arc<GridIndex>,
    axes: Vec<Axis>,
    /// The eigenvalues of Σ⁻¹.
    precisions: Vec<f64>,
    /// Σ⁻¹Y, in the eigenvectors' coordinates.
    solution: Mat<f64>,
    moments: Moments,
}

/// The products of one value from each list.
fn outer<'a>(lists: impl Iterator<Item = &'a [f64]>) -> Vec<f64> {
    lists.fold(vec![1.0], |all, list| {
        all.iter()
            .flat_map(|a| list.iter().map(move |b| a * b))
            .collect()
    })
}

fn rotate(axes: &[Axis], values: &[f64]) -> Vec<f64> {
    kronecker_apply(
        &axes
            .iter()
            .map(|axis| axis.vectors.transpose())
            .collect::<Vec<_>>(),
        values,
    )
}

impl Plan for Kronecker {
    fn solver(&self) -> Solver {
        Solver::Kronecker
    }

    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let Noise::Even(noise) = system.noise else {
            return Err(Error::Unsupported("this plan was made for even noise"));
        };
        let axis = |(kernel, x): (AxisKernel, &Vec<f64>)| {
            let Eigen { values, vectors } = eigen(kernel.matrix(x.into(), x.into()).as_ref())?;
            Ok(Axis {
                kernel,
                values: values.iter().map(|value| value.max(0.0)).collect(),
                vectors,
            })
        };
        let kernels = AxisKernel::all(&system.prior, system.inputs.domain())?;
        let axes: Vec<Axis> = kernels
            .into_iter()
            .zip(&self.grid.axes)
            .map(axis)
            .collect::<Result<_>>()?;
        let values = outer(axes.iter().map(|axis| &axis.values[..]));
        if values[0] + noise < SMALLEST_EIGENVALUE * values[values.len() - 1] {
            return Err(Error::NotPositiveDefinite);
        }
        let precisions: Vec<f64> = values.iter().map(|value| (value + noise).recip()).collect();
        let mut rotated = system.targets_at(0..system.rows());
        for column in 0..rotated.ncols() {
            let values = rotate(&axes, &self.grid.scatter(rotated.col_as_slice(column)));
            rotated.col_as_slice_mut(column).copy_from_slice(&values);
        }
        let solution = Mat::from_fn(rotated.nrows(), rotated.ncols(), |i, j| {
            precisions[i] * rotated[(i, j)]
        });
        let log_det = -precisions
            .iter()
            .map(|precision| precision.ln())
            .sum::<f64>();
        let moments = Moments {
            quadratic: product(rotated.transpose(), solution.as_ref()),
            log_det,
            rows: system.rows(),
        };
        Ok(Box::new(Diagonalised {
            grid: self.grid.clone(),
            axes,
            precisions,
            solution,
            moments,
        }))
    }
}

/// Σ tensor[i₁, i₂, …] · Π factors[a][iₐ, j], for each column j.
fn contract(tensor: &[f64], factors: &[Mat<f64>]) -> Vec<f64> {
    let first = &factors[0];
    let partial = product(
        MatRef::from_column_major_slice(tensor, tensor.len() / first.nrows(), first.nrows()),
        first.as_ref(),
    );
    let finish = |j: usize| {
        dot(
            partial.col_as_slice(j),
            &outer(factors[1..].iter().map(|factor| factor.col_as_slice(j))),
        )
    };
    (0..first.ncols()).map(finish).collect()
}

impl Solution for Diagonalised {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let z = product(self.solution.as_ref(), mix);
        let size: f64 = spectral_core::linalg::column_norms(&z).iter().sum();
        gradient.noise[0] += 0.5 * (size - self.precisions.iter().sum::<f64>());
        for (index, (axis, x)) in self.axes.iter().zip(&self.grid.axes).enumerate() {
            let [before, after] = [&self.axes[..index], &self.axes[index + 1..]]
                .map(|axes| outer(axes.iter().map(|a| &a.values[..])));
            let m = x.len();
            let others = outer([&before[..], &after[..]].into_iter());
            let cell = |i: usize, rest: usize| {
                (rest / after.len() * m + i) * after.len() + rest % after.len()
            };
            let mut inner = Mat::zeros(m, m);
            for column in 0..z.ncols() {
                let unfolded = Mat::from_fn(others.len(), m, |rest, i| {
                    z[(cell(i, rest), column)] * others[rest].sqrt()
                });
                add_product(inner.as_mut(), 0.5, unfolded.transpose(), unfolded.as_ref());
            }
            for i in 0..m {
                inner[(i, i)] -= 0.5
                    * others
                        .iter()
                        .enumerate()
                        .map(|(rest, value)| value * self.precisions[cell(i, rest)])
                        .sum::<f64>();
            }
            let weights = product(
                product(axis.vectors.as_ref(), inner.as_ref()).as_ref(),
                axis.vectors.transpose(),
            );
            axis.kernel
                .add_gradient(x.into(), x.into(), weights.as_ref(), &mut gradient.prior);
        }
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let mut covariance = query.prior()?;
        let columns = self.solution.ncols();
        if query.joint || query.part.is_some() {
            check_matrix_size(self.grid.size, query.x.len())?;
            let mut u = query.cross(Points::whole(
                &tensor_points(&self.grid.axes),
                self.axes.len(),
            ))?;
            for j in 0..u.ncols() {
                let rotated = rotate(&self.axes, u.col_as_slice(j));
                u.col_as_slice_mut(j).copy_from_slice(&rotated);
            }
            let means = product(u.transpose(), self.solution.as_ref());
            query.add_gram(
                &mut covariance,
                -1.0,
                &Mat::from_fn(u.nrows(), u.ncols(), |i, j| {
                    u[(i, j)] * self.precisions[i].sqrt()
                }),
            );
            return Ok(Answer { means, covariance });
        }
        let factor = |(index, (axis, nodes)): (usize, (&Axis, &Vec<f64>))| {
            let x: Vec<f64> = query.x.axis(index).collect();
            let slope = query
                .slope
                .filter(|slope| slope.axis == index)
                .map(|slope| Slope { axis: 0, ..slope });
            let cross = Query {
                slope,
                ..Query::values(&axis.kernel, (&x).into())
            }
            .cross(nodes.into())?;
            Ok(product(axis.vectors.transpose(), cross.as_ref()))
        };
        let factors: Vec<Mat<f64>> = self
            .axes
            .iter()
            .zip(&self.grid.axes)
            .enumerate()
            .map(factor)
            .collect::<Result<_>>()?;
        let means: Vec<Vec<f64>> = (0..columns)
            .map(|j| contract(self.solution.col_as_slice(j), &factors))
            .collect();
        let squares: Vec<Mat<f64>> = factors
            .iter()
            .map(|f| Mat::from_fn(f.nrows(), f.ncols(), |i, j| f[(i, j)].powi(2)))
            .collect();
        spectral_core::linalg::add_scaled(
            covariance.col_as_slice_mut(0),
            -1.0,
            &contract(&self.precisions, &squares),
        );
        Ok(Answer {
            means: Mat::from_fn(query.x.len(), columns, |i, j| means[j][i]),
            covariance,
        })
    }

    fn batch_size(&self) -> usize {
        QUERY_BATCH
    }
}
