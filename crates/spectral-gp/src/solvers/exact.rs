use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::internal::{Cholesky, add_product, add_scaled, check_size, max_abs, product, ranges};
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
    if rows < 512 { rows } else { 64 }
}

fn lower_triangle(kernel: &dyn Kernel, x: Points) -> Mat<f64> {
    let (n, width) = (x.len(), strip_width(x.len()));
    if width == n {
        return kernel.matrix(x, x);
    }
    let mut matrix = Mat::zeros(n, n);
    matrix.par_col_chunks_mut(width).enumerate().for_each(|(index, strip)| {
        let (start, end) = (index * width, index * width + strip.ncols());
        strip.subrows_mut(start, n - start).copy_from(kernel.matrix(x.slice(start..n), x.slice(start..end)));
    });
    matrix
}

impl Engine for Exact {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        let (x, n) = (self.0.data.x(), self.0.len());
        let mut covariance = lower_triangle(&*state.kernel, x);
        let scale = max_abs((0..n).map(|i| covariance[(i, i)]));
        state.noise.variances(&self.0.data, 0..n).iter().enumerate().for_each(|(i, noise)| covariance[(i, i)] += noise);
        let factor = Cholesky::new(covariance)?;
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
        // This is −2 ∂L/∂Σ; scaling the few results is cheaper than scaling the matrix.
        let mut weights = self.factor.inverse();
        add_product(weights.as_mut(), -1.0, z.as_ref(), z.transpose());
        let (x, kernel) = (self.rows.data.x(), &*self.state.kernel);
        let strip = |columns: Range<usize>| {
            let [mut square, mut below] = [(); 2].map(|()| vec![0.0; gradient.kernel.len()]);
            let (own, (top, rest)) =
                (x.slice(columns.clone()), weights.get(columns.start.., columns.clone()).split_at_row(columns.len()));
            kernel.add_gradient(own, own, top, &mut square);
            if columns.end < x.len() {
                kernel.add_gradient(x.slice(columns.end..x.len()), own, rest, &mut below);
            }
            // What lies below the diagonal stands for its mirror image too.
            add_scaled(&mut square, 2.0, &below);
            square
        };
        for own in ranges(x.len(), strip_width(x.len())).into_par_iter().map(strip).collect::<Vec<_>>() {
            add_scaled(&mut gradient.kernel, -0.5, &own);
        }
        self.state.noise.add_gradient(
            &self.rows.data,
            0,
            (0..x.len()).map(|i| -0.5 * weights[(i, i)]),
            &mut gradient.noise,
        );
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let (u, mut covariance) = (self.factor.forward(query.cross(self.rows.data.x())?), query.prior()?);
        query.add_gram(&mut covariance, -1.0, &u);
        Ok(Answer { means: product(u.transpose(), self.whitened.as_ref()), covariance })
    }

    fn precision(&self) -> Option<(Mat<f64>, Vec<f64>)> {
        Some((
            self.factor.backward(self.whitened.clone()),
            self.factor.inverse().diagonal().column_vector().iter().copied().collect(),
        ))
    }

    fn whitened(&self) -> Option<Mat<f64>> {
        Some(self.whitened.clone())
    }
}
