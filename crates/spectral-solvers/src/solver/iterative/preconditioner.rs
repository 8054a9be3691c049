//! A sparse approximate inverse of the covariance: each row is regressed on its nearest earlier rows (Vecchia, 1988).

use faer::Mat;
use rayon::prelude::*;
use spectral_core::linalg::Cholesky;
use spectral_core::{Kernel, Points, Result};

use crate::solver::tree::Tree;

pub(super) struct Preconditioner {
    /// Entries in a row of the factor. The first is the row's own.
    width: usize,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Preconditioner {
    /// The noise alone, with no neighbours.
    pub fn diagonal(noise: &[f64]) -> Self {
        Self {
            width: 1,
            columns: (0..noise.len() as u32).collect(),
            values: noise.iter().map(|noise| noise.sqrt().recip()).collect(),
        }
    }

    pub fn new(tree: &Tree, kernel: &dyn Kernel, x: Points, noise: &[f64]) -> Result<Self> {
        let width = if x.len() > 300_000 { 20 } else { 32 };
        let mut columns = vec![0; x.len() * width];
        let mut values = vec![0.0; x.len() * width];
        let fill = |(row, (columns, values)): (usize, (&mut [u32], &mut [f64]))| {
            let mut rows = tree.earlier_neighbours(row, width - 1);
            rows.push(row);
            let near = x.select(&rows);
            let mut covariance =
                kernel.matrix(Points::whole(&near, x.dim()), Points::whole(&near, x.dim()));
            rows.iter()
                .enumerate()
                .for_each(|(i, &row)| covariance[(i, i)] += noise[row]);
            let weights =
                Cholesky::new(covariance)?.backward(Mat::from_fn(rows.len(), 1, |i, _| {
                    f64::from(i + 1 == rows.len())
                }));
            for (slot, (i, &row)) in rows.iter().enumerate().rev().enumerate() {
                (columns[slot], values[slot]) = (row as u32, weights[(i, 0)]);
            }
            Ok(())
        };
        columns
            .par_chunks_mut(width)
            .zip(values.par_chunks_mut(width))
            .enumerate()
            .try_for_each(fill)?;
        Ok(Self {
            width,
            columns,
            values,
        })
    }

    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let at = row * self.width..(row + 1) * self.width;
        self.columns[at.clone()]
            .iter()
            .zip(&self.values[at])
            .map(|(&column, &value)| (column as usize, value))
    }

    /// The log determinant of the covariance that it inverts exactly.
    pub fn log_det(&self) -> f64 {
        self.values
            .iter()
            .step_by(self.width)
            .map(|own| -2.0 * own.ln())
            .sum()
    }

    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; vector.len()];
        for row in 0..vector.len() {
            let residual: f64 = self
                .row(row)
                .map(|(column, value)| value * vector[column])
                .sum();
            self.row(row)
                .for_each(|(column, value)| out[column] += value * residual);
        }
        out
    }

    /// Turns white noise into a draw with that covariance, visiting the rows by rising rank.
    pub fn colour(&self, by_rank: &[usize], mut noise: impl FnMut() -> f64) -> Vec<f64> {
        let mut out = vec![0.0; by_rank.len()];
        for &row in by_rank {
            let known: f64 = self
                .row(row)
                .skip(1)
                .map(|(column, value)| value * out[column])
                .sum();
            out[row] = (noise() - known) / self.values[row * self.width];
        }
        out
    }
}
