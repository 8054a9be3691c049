//! Rows that lie on a grid, and a separable kernel seen one axis at a time.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::{Domain, Error, Kernel, Points, Result, Trainable};

use crate::prior::Prior;

/// An axis of this many coordinates takes seconds to diagonalise.
const MAX_AXIS: usize = 4096;
const MAX_CELLS: f64 = 1e8;

pub(crate) struct GridIndex {
    /// Each axis's distinct coordinates, rising.
    pub axes: Vec<Vec<f64>>,
    /// Each row's cell, with the last axis changing fastest.
    pub cells: Vec<usize>,
    pub size: usize,
    /// Whether every cell has exactly one row.
    pub complete: bool,
}

impl GridIndex {
    /// Finds the grid of rows in any order, unless it has more than `cells_per_row` cells for each.
    pub fn find(x: Points, cells_per_row: f64) -> Option<Self> {
        let mut axes = Vec::new();
        let mut cells = vec![0; x.len()];
        for axis in 0..x.dim() {
            let mut values: Vec<f64> = Vec::new();
            for value in x.axis(axis) {
                let at = values.partition_point(|&other| other < value);
                if values.get(at) != Some(&value) {
                    if values.len() == MAX_AXIS {
                        return None;
                    }
                    values.insert(at, value);
                }
            }
            axes.push(values);
        }
        let size: f64 = axes.iter().map(|axis| axis.len() as f64).product();
        if size > cells_per_row * x.len() as f64 || size > MAX_CELLS {
            return None;
        }
        let mut seen = vec![false; size as usize];
        for (cell, x) in cells.iter_mut().zip(x.iter()) {
            *cell = axes.iter().zip(x).fold(0, |at, (axis, &x)| {
                at * axis.len() + axis.partition_point(|&other| other < x)
            });
            seen[*cell] = true;
        }
        Some(Self {
            complete: seen.len() == x.len() && seen.iter().all(|&seen| seen),
            size: seen.len(),
            axes,
            cells,
        })
    }

    /// The sum of the rows' values in each cell.
    pub fn scatter(&self, values: &[f64]) -> Vec<f64> {
        let mut grid = vec![0.0; self.size];
        self.cells
            .iter()
            .zip(values)
            .for_each(|(&cell, value)| grid[cell] += value);
        grid
    }
}

/// A separable kernel along one axis, with the other coordinates fixed at a reference point.
///
/// The product of all axes' kernels is the kernel times k(reference, reference)^(d − 1), so every one but the first is
/// divided by that variance.
#[derive(Clone)]
pub(crate) struct AxisKernel {
    prior: Arc<dyn Prior>,
    reference: Vec<f64>,
    axis: usize,
    scale: f64,
}

impl AxisKernel {
    pub fn all(prior: &Arc<dyn Prior>, domain: &Domain) -> Result<Vec<Self>> {
        let probes = [domain.center(), domain.probes(12)].concat();
        let probes = Points::whole(&probes, domain.dim());
        let dim = domain.dim();
        let variances = prior.kernel().diagonal(probes);
        let best = spectral_core::internal::arg_max(variances.iter().copied());
        if variances[best].is_nan() || variances[best] <= 0.0 {
            return Err(Error::NotPositiveDefinite);
        }
        let scale = |axis: usize| {
            if axis == 0 {
                1.0
            } else {
                variances[best].recip()
            }
        };
        Ok((0..dim)
            .map(|axis| Self {
                prior: prior.clone(),
                reference: probes.point(best).to_vec(),
                axis,
                scale: scale(axis),
            })
            .collect())
    }

    fn embed(&self, x: Points) -> Vec<f64> {
        let mut values = self.reference.repeat(x.len());
        values
            .iter_mut()
            .skip(self.axis)
            .step_by(self.reference.len())
            .zip(x.as_slice())
            .for_each(|(slot, x)| *slot = *x);
        values
    }
}

impl Trainable for AxisKernel {}

impl Kernel for AxisKernel {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(x.into(), x2.into())[(0, 0)]
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let dim = self.reference.len();
        self.prior.kernel().matrix(
            Points::whole(&self.embed(x), dim),
            Points::whole(&self.embed(x2), dim),
        ) * self.scale
    }

    /// The gradient is with respect to the whole kernel's parameters.
    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        let dim = self.reference.len();
        let scaled = weights * self.scale;
        self.prior.kernel().add_gradient(
            Points::whole(&self.embed(x), dim),
            Points::whole(&self.embed(x2), dim),
            scaled.as_ref(),
            gradient,
        );
        if self.axis > 0 {
            let through_scale =
                -spectral_core::linalg::inner_product(self.matrix(x, x2).as_ref(), scaled.as_ref());
            let reference = Points::whole(&self.reference, dim);
            self.prior.kernel().add_gradient(
                reference,
                reference,
                Mat::full(1, 1, through_scale).as_ref(),
                gradient,
            );
        }
    }

    fn is_stationary(&self) -> bool {
        self.prior.kernel().is_stationary()
    }
}
