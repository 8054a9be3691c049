//! The base's leading features: its Karhunen-Loève functions where the rows lie, by Nyström's method.

use spectral_core::linalg::{eigen, product};
use spectral_core::{Kernel, Mat, Result};

/// The features leave this share of their variance to the rest of the base, which keeps that well conditioned.
pub(crate) const LEFT_SHARE: f64 = 1e-4;
/// There are at most so many nodes for each feature.
const NODES_PER_FEATURE: usize = 3;
/// A feature with less than this share of the first one's variance is rounding.
const LEAST_SHARE: f64 = 1e-10;

/// φ(x) = k(x, nodes) · loadings, so that k − φφᵀ is still a covariance.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    pub nodes: Vec<f64>,
    pub loadings: Mat<f64>,
}

impl Basis {
    /// At most `count` features, for rows at these points.
    pub fn new(kernel: &dyn Kernel, x: &[f64], count: usize) -> Result<Self> {
        let mut x = x.to_vec();
        x.sort_unstable_by(f64::total_cmp);
        let distinct: Vec<&[f64]> = x.chunk_by(|a, b| a == b).collect();
        let size = distinct.len().min(NODES_PER_FEATURE * count).max(1);
        let (mut nodes, mut roots) = (Vec::new(), Vec::new());
        for node in 0..size {
            let own = &distinct[node * distinct.len() / size..(node + 1) * distinct.len() / size];
            // The first and the last stay at the ends.
            nodes.push(own[(own.len() - 1) * node / (size - 1).max(1)][0]);
            let rows: usize = own.iter().map(|own| own.len()).sum();
            roots.push((rows as f64 / x.len() as f64).sqrt());
        }
        let matrix = kernel.matrix((&nodes).into(), (&nodes).into());
        let weighted = Mat::from_fn(size, size, |i, j| roots[i] * matrix[(i, j)] * roots[j]);
        let own = eigen(weighted.as_ref())?;
        let values = own.values.iter().rev().take(count);
        let kept = values.filter(|&&value| value > LEAST_SHARE * own.values[size - 1]);
        let factors: Vec<f64> = kept.map(|own| ((1.0 - LEFT_SHARE) / own).sqrt()).collect();
        let loading = |i: usize, j: usize| roots[i] * own.vectors[(i, size - 1 - j)] * factors[j];
        Ok(Self {
            loadings: Mat::from_fn(size, factors.len(), loading),
            nodes,
        })
    }

    pub fn size(&self) -> usize {
        self.loadings.ncols()
    }

    /// The features, with a row for each point.
    pub fn at(&self, kernel: &dyn Kernel, x: &[f64]) -> Mat<f64> {
        let cross = kernel.matrix(x.into(), (&self.nodes).into());
        product(cross.as_ref(), self.loadings.as_ref())
    }
}
