//! A Cholesky factor of the whole covariance.

use std::ops::Range;

use faer::{Mat, MatRef};
use rayon::prelude::*;
use spectral_core::checks::{check_memory, check_size};
use spectral_core::internal::ranges;
use spectral_core::linalg::{Cholesky, Lower, add_scaled, column, max_abs, product};
use spectral_core::{Error, Kernel, Points, Result};

use super::interface::{
    Capabilities, Gradient, Means, Moments, Plan, Precision, Solution, Whitening,
};
use super::query::{Answer, Query};
use super::system::System;
use crate::report::Solver;

/// The factor then takes 2 GiB.
pub(super) const MAX_ROWS: usize = 16_384;
/// A pivot this small, relative to the variance, is rounding error that happened to be positive.
const SMALLEST_PIVOT: f64 = 1e-14;

pub(super) struct Exact;

impl Exact {
    pub fn plan(rows: usize) -> Result<Box<dyn Plan>> {
        check_size(
            "the exact solver's rows",
            rows as f64,
            MAX_ROWS,
            "let the solver be chosen automatically",
        )?;
        check_memory(
            "the exact solver's matrix",
            rows * rows,
            "let the solver be chosen automatically, or take the state-space, Fourier or iterative one",
        )?;
        Ok(Box::new(Self))
    }
}

struct Factored {
    system: System,
    factor: Cholesky,
    /// L⁻¹Y.
    whitened: Mat<f64>,
    moments: Moments,
}

/// A large symmetric matrix is visited in strips of columns, from the diagonal down, which halves the kernel's work.
fn strip_width(rows: usize) -> usize {
    if rows < 512 {
        rows
    } else {
        // The matrix product works in blocks of 12 or 24.
        (rows / 32).next_multiple_of(24).clamp(72, 144)
    }
}

fn lower_triangle(kernel: &dyn Kernel, x: Points) -> Result<Lower> {
    let n = x.len();
    let width = strip_width(n);
    let mut matrix = Lower::zeros(n)?;
    matrix
        .as_mut()
        .par_col_chunks_mut(width)
        .enumerate()
        .with_max_len(1)
        .for_each(|(index, strip)| {
            let start = index * width;
            let columns = x.slice(start..start + strip.ncols());
            strip
                .subrows_mut(start, n - start)
                .copy_from(kernel.matrix(x.slice(start..n), columns));
        });
    Ok(matrix)
}

impl Plan for Exact {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let n = system.rows();
        let mut lower = lower_triangle(system.prior.kernel(), system.x())?;
        let mut covariance = lower.as_mut();
        let scale = max_abs((0..n).map(|i| covariance[(i, i)]));
        for i in 0..n {
            covariance[(i, i)] += system.noise.at(i);
        }
        let factor = Cholesky::of(lower)?;
        if factor.smallest_pivot() < SMALLEST_PIVOT * scale {
            return Err(Error::NotPositiveDefinite);
        }
        let whitened = factor.forward(system.targets_at(0..n));
        let quadratic = product(whitened.transpose(), whitened.as_ref());
        let moments = Moments {
            quadratic,
            log_det: factor.log_det(),
            rows: n,
        };
        Ok(Box::new(Factored {
            system: system.clone(),
            factor,
            whitened,
            moments,
        }))
    }

    fn solver(&self) -> Solver {
        Solver::Exact
    }
}

impl Solution for Factored {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let z = self.factor.backward(product(self.whitened.as_ref(), mix));
        let x = self.system.x();
        let strip = |columns: Range<usize>| {
            let start = columns.start;
            let width = columns.len();
            // ∂L/∂Σ = (ZZᵀ − Σ⁻¹)/2, where what lies below the strip's square stands for its mirror image too.
            let mut weights = product(z.get(start.., ..), z.get(columns.clone(), ..).transpose());
            if width == x.len() {
                weights -= self.factor.inverse();
            } else {
                weights -= self.factor.inverse_strip(columns.clone()).transpose();
            }
            for j in 0..width {
                for i in j..width {
                    weights[(i, j)] *= 0.5;
                    weights[(j, i)] = weights[(i, j)];
                }
            }
            let mut own = vec![0.0; gradient.prior.len()];
            let kernel = self.system.prior.kernel();
            kernel.add_gradient(
                x.slice(start..x.len()),
                x.slice(columns),
                weights.as_ref(),
                &mut own,
            );
            (
                own,
                (0..width).map(|i| weights[(i, i)]).collect::<Vec<f64>>(),
            )
        };
        let strips = ranges(x.len(), strip_width(x.len()))
            .into_par_iter()
            .with_max_len(1);
        let (shares, diagonal): (Vec<_>, Vec<_>) = strips.map(strip).unzip();
        shares
            .iter()
            .for_each(|own| add_scaled(&mut gradient.prior, 1.0, own));
        gradient.add_noise(0, diagonal.into_iter().flatten());
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let u = self.factor.forward(query.cross(self.system.x())?);
        let mut covariance = query.prior()?;
        query.add_gram(&mut covariance, -1.0, &u);
        Ok(Answer {
            means: product(u.transpose(), self.whitened.as_ref()),
            covariance,
        })
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            precision: Some(self),
            whitening: Some(self),
            means: Some(self),
            ..Capabilities::default()
        }
    }
}

impl Means for Factored {
    fn means(&self, x: Points) -> Result<Mat<f64>> {
        /// The covariance of so many points with the rows is held at once.
        const BATCH: usize = 256;
        let solved = self.factor.backward(self.whitened.clone());
        let mut means = Mat::zeros(solved.ncols(), x.len());
        means
            .par_col_chunks_mut(BATCH)
            .enumerate()
            .for_each(|(index, mut own)| {
                let at = x.slice(index * BATCH..index * BATCH + own.ncols());
                own.copy_from(product(
                    solved.transpose(),
                    self.system
                        .prior
                        .kernel()
                        .matrix(self.system.x(), at)
                        .as_ref(),
                ));
            });
        Ok(means)
    }
}

impl Precision for Factored {
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)> {
        let strips = ranges(self.moments.rows, strip_width(self.moments.rows)).into_par_iter();
        let diagonal = |columns: Range<usize>| {
            let strip = self.factor.inverse_strip(columns);
            (0..strip.nrows()).map(move |i| strip[(i, i)])
        };
        Ok((
            self.factor.backward(self.whitened.clone()),
            strips.flat_map_iter(diagonal).collect(),
        ))
    }
}

impl Whitening for Factored {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        Ok(product(self.whitened.as_ref(), column(mix))
            .col_as_slice(0)
            .to_vec())
    }
}
