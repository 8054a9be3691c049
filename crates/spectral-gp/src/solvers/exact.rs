use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::internal::{Cholesky, Lower, add_scaled, check_size, column, max_abs, product, ranges};
use spectral_core::{Error, Kernel, Points, Result};

use super::{Engine, Gradient, Moments, Rows, Solved, State};
use crate::query::{Answer, Query};
use crate::trend::TrendFit;

pub(crate) const MAX_ROWS: usize = 16_384;

pub(crate) struct Exact(Rows);

impl Exact {
    pub fn new(rows: Rows) -> Result<Self> {
        check_size("the exact solver's rows", rows.len() as f64, MAX_ROWS, "let the solver be chosen automatically")?;
        Ok(Self(rows))
    }
}

struct Factored {
    rows: Rows,
    state: State,
    factor: Cholesky,
    whitened: Mat<f64>,
    moments: Moments,
}

/// A large symmetric matrix is visited in strips of columns, from the diagonal down, which halves the kernel's work.
fn strip_width(rows: usize) -> usize {
    if rows < 512 { rows } else { (rows / 16).clamp(64, 128) }
}

fn lower_triangle(kernel: &dyn Kernel, x: Points) -> Lower {
    let (n, width, mut matrix) = (x.len(), strip_width(x.len()), Lower::zeros(x.len()));
    matrix.as_mut().par_col_chunks_mut(width).enumerate().with_max_len(1).for_each(|(index, strip)| {
        let (start, end) = (index * width, index * width + strip.ncols());
        strip.subrows_mut(start, n - start).copy_from(kernel.matrix(x.slice(start..n), x.slice(start..end)));
    });
    matrix
}

impl Engine for Exact {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        let (x, n) = (self.0.data.x(), self.0.len());
        let mut lower = lower_triangle(&*state.kernel, x);
        let mut covariance = lower.as_mut();
        let scale = max_abs((0..n).map(|i| covariance[(i, i)]));
        state.noise.variances(&self.0.data, 0..n).iter().enumerate().for_each(|(i, noise)| covariance[(i, i)] += noise);
        let factor = Cholesky::of(lower)?;
        // A pivot this small is rounding error that happened to be positive.
        if factor.smallest_pivot() < 1e-14 * scale {
            return Err(Error::NotPositiveDefinite);
        }
        let whitened = factor.forward(self.0.targets(0..n));
        let moments =
            Moments { quadratic: product(whitened.transpose(), whitened.as_ref()), log_det: factor.log_det(), rows: n };
        Ok(Box::new(Factored { rows: self.0.clone(), state: state.clone(), factor, whitened, moments }))
    }
}

impl Solved for Factored {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, trend: &TrendFit, gradient: &mut Gradient) -> Result<()> {
        let z = self.factor.backward(trend.combine(self.whitened.as_ref()));
        let (x, kernel) = (self.rows.data.x(), &*self.state.kernel);
        let strip = |columns: Range<usize>| {
            let (start, width) = (columns.start, columns.len());
            // ∂L/∂Σ = (ZZᵀ − Σ⁻¹)/2, where what lies below the strip's square stands for its mirror image too.
            let mut weights = product(z.get(start.., ..), z.get(columns.clone(), ..).transpose());
            weights -=
                if width == x.len() { self.factor.inverse() } else { self.factor.inverse_strip(columns.clone()) };
            for j in 0..width {
                for i in j..width {
                    weights[(i, j)] *= 0.5;
                    weights[(j, i)] = weights[(i, j)];
                }
            }
            let (mut own, top) = (vec![0.0; gradient.kernel.len()], x.slice(columns));
            kernel.add_gradient(x.slice(start..x.len()), top, weights.as_ref(), &mut own);
            (own, (0..width).map(|i| weights[(i, i)]).collect::<Vec<f64>>())
        };
        let strips = ranges(x.len(), strip_width(x.len())).into_par_iter().with_max_len(1);
        let (shares, diagonal): (Vec<_>, Vec<_>) = strips.map(strip).unzip();
        shares.iter().for_each(|own| add_scaled(&mut gradient.kernel, 1.0, own));
        self.state.noise.add_gradient(&self.rows.data, 0, diagonal.into_iter().flatten(), &mut gradient.noise);
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let (u, mut covariance) = (self.factor.forward(query.cross(self.rows.data.x())?), query.prior()?);
        query.add_gram(&mut covariance, -1.0, &u);
        Ok(Answer { means: product(u.transpose(), self.whitened.as_ref()), covariance })
    }

    fn precision(&self) -> Option<(Mat<f64>, Vec<f64>)> {
        let strips = ranges(self.moments.rows, strip_width(self.moments.rows)).into_par_iter();
        let diagonal = |columns: Range<usize>| {
            let strip = self.factor.inverse_strip(columns);
            (0..strip.ncols()).map(move |i| strip[(i, i)])
        };
        Some((self.factor.backward(self.whitened.clone()), strips.flat_map_iter(diagonal).collect()))
    }

    fn whitened(&self, mix: &[f64]) -> Option<Vec<f64>> {
        Some(product(self.whitened.as_ref(), column(mix)).col_as_slice(0).to_vec())
    }
}
