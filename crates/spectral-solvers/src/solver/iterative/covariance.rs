//! Σ, as something to multiply by and to solve with.

use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::internal::ranges;
use spectral_core::linalg::{add_product, kronecker_apply};
use spectral_core::{Kernel, Points, Result};

use super::conjugate::{self, Goal, Run};
use super::preconditioner::Preconditioner;
use super::toeplitz::{Readout, Toeplitz};
use crate::solver::grid::{AxisKernel, GridIndex};
use crate::solver::system::System;

/// The most rows for which products are summed pair by pair.
pub(in crate::solver) const MAX_DIRECT: usize = 60_000;
const MAX_ITERATIONS: usize = 2000;
/// Up to this many rows, the relative residual is brought to the finest level. On more it follows the kernel's
/// tolerance, down from the loosest.
const FEW_ROWS: usize = 20_000;
const FINEST_RESIDUAL: f64 = 1e-10;
const LOOSEST_RESIDUAL: f64 = 1e-6;
/// A probe only estimates the log determinant, with a far larger random error than this.
const PROBE_RESIDUAL: f64 = 1e-4;
/// A long series gets this many iterations to show that it needs no preconditioner.
const PLAIN_ITERATIONS: usize = 400;

/// How a product with the kernel matrix is made.
pub(in crate::solver) enum Operator {
    Toeplitz(Toeplitz),
    Kronecker(GridIndex),
    Direct,
}

pub(super) struct Covariance {
    pub system: System,
    pub operator: Arc<Operator>,
    /// The error allowed in the kernel.
    pub tolerance: f64,
    pub noise: Vec<f64>,
    pub preconditioner: Preconditioner,
    /// The circulant's eigenvalues, on a mesh.
    spectrum: Vec<f64>,
    /// Each axis's matrix, on a grid.
    axes: Vec<Mat<f64>>,
}

pub(super) fn to_matrix(columns: &[impl AsRef<[f64]>]) -> Mat<f64> {
    Mat::from_fn(
        columns.first().map_or(0, |column| column.as_ref().len()),
        columns.len(),
        |i, j| columns[j].as_ref()[i],
    )
}

fn to_columns(matrix: &Mat<f64>) -> Vec<Vec<f64>> {
    (0..matrix.ncols())
        .map(|j| matrix.col_as_slice(j).to_vec())
        .collect()
}

/// K(targets, x) · vectors, pair by pair.
pub(super) fn direct_sums(
    kernel: &dyn Kernel,
    targets: Points,
    x: Points,
    vectors: &Mat<f64>,
) -> Mat<f64> {
    let mut sums = Mat::zeros(targets.len(), vectors.ncols());
    sums.par_row_chunks_mut(256)
        .enumerate()
        .for_each(|(index, mut sums)| {
            let targets = targets.slice(256 * index..256 * index + sums.nrows());
            for rows in ranges(x.len(), 512) {
                add_product(
                    sums.as_mut(),
                    1.0,
                    kernel.matrix(x.slice(rows.clone()), targets).transpose(),
                    vectors.subrows(rows.start, rows.len()),
                );
            }
        });
    sums
}

impl Covariance {
    /// Its preconditioner starts as the noise alone.
    pub fn new(system: System, operator: Arc<Operator>, tolerance: f64) -> Result<Self> {
        let kernel = system.prior.kernel();
        let mut noise = system.noise.variances(0..system.rows());
        let mut spectrum = Vec::new();
        let mut axes = Vec::new();
        match &*operator {
            Operator::Direct => {}
            Operator::Toeplitz(mesh) => {
                spectrum = mesh.spectrum(kernel);
                // What the mesh cannot carry varies from row to row, and so acts as noise.
                let error = mesh.errors(kernel).between_rows;
                if error > tolerance {
                    let missed = 0.5 * error * kernel.diagonal(system.x().slice(0..1))[0];
                    noise.iter_mut().for_each(|noise| *noise += missed);
                }
            }
            Operator::Kronecker(grid) => {
                let kernels = AxisKernel::all(&system.prior, &system.inputs.domain().with_width())?;
                axes = kernels
                    .iter()
                    .zip(&grid.axes)
                    .map(|(kernel, x)| kernel.matrix(x.into(), x.into()))
                    .collect();
            }
        }
        Ok(Self {
            preconditioner: Preconditioner::diagonal(&noise),
            system,
            operator,
            tolerance,
            noise,
            spectrum,
            axes,
        })
    }

    fn multiply(&self, vectors: &[&[f64]]) -> Vec<Vec<f64>> {
        let x = self.system.x();
        let mut products: Vec<Vec<f64>> = match &*self.operator {
            Operator::Direct => to_columns(&direct_sums(
                self.system.prior.kernel(),
                x,
                x,
                &to_matrix(vectors),
            )),
            Operator::Toeplitz(mesh) => {
                let convolve = |pair: &[&[f64]]| {
                    mesh.read(&mesh.potentials(&self.spectrum, x, pair), x, Readout::Rows)
                };
                vectors.par_chunks(2).flat_map_iter(convolve).collect()
            }
            Operator::Kronecker(grid) => {
                let axes: Vec<_> = self.axes.iter().map(Mat::as_ref).collect();
                let multiply = |vector: &&[f64]| {
                    Points::from(&kronecker_apply(&axes, &grid.scatter(vector))).select(&grid.cells)
                };
                vectors.par_iter().map(multiply).collect()
            }
        };
        for (product, vector) in products.iter_mut().zip(vectors) {
            for row in 0..product.len() {
                product[row] += self.noise[row] * vector[row];
            }
        }
        products
    }

    /// Whether a long series is solved quickly as it stands.
    ///
    /// Long, steady cycles have few large eigenvalues. Conjugate gradients remove those one by one, where a
    /// preconditioner from neighbours would smear them into many.
    pub fn converges_plainly(&self, values: &[f64]) -> bool {
        let is_long_series = self.system.x().dim() == 1 && values.len() > FEW_ROWS;
        let trial = || {
            let systems = vec![Goal {
                values: values.to_vec(),
                tolerance: LOOSEST_RESIDUAL,
            }];
            conjugate::solve(systems, PLAIN_ITERATIONS, &self.preconditioner, |vectors| {
                self.multiply(vectors)
            })
        };
        is_long_series && matches!(*self.operator, Operator::Toeplitz(_)) && trial().is_ok()
    }

    /// Solves for each column, and then roughly for each probe.
    pub fn solve(&self, columns: &Mat<f64>, probes: Vec<Vec<f64>>) -> Result<Vec<Run>> {
        let residual = match self.noise.len() {
            ..=FEW_ROWS => FINEST_RESIDUAL,
            _ => self.tolerance.clamp(FINEST_RESIDUAL, LOOSEST_RESIDUAL),
        };
        let columns = to_columns(columns).into_iter().map(|values| Goal {
            values,
            tolerance: residual,
        });
        let systems = columns
            .chain(probes.into_iter().map(|values| Goal {
                values,
                tolerance: PROBE_RESIDUAL,
            }))
            .collect();
        conjugate::solve(systems, MAX_ITERATIONS, &self.preconditioner, |vectors| {
            self.multiply(vectors)
        })
    }
}
