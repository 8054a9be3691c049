use faer::Mat;
use spectral_core::internal::{Cholesky, add_product, check_size, max_abs, product};
use spectral_core::{Error, Result};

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

impl Engine for Exact {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        let (x, n) = (self.0.data.x(), self.0.len());
        let mut covariance = state.kernel.matrix(x, x);
        let scale = max_abs((0..n).map(|i| covariance[(i, i)]));
        state.noise.variances(&self.0.data, 0..n).iter().enumerate().for_each(|(i, noise)| covariance[(i, i)] += noise);
        let factor = Cholesky::new(covariance)?;
        // A pivot this small is rounding error that happened to be positive.
        if factor.smallest_pivot() < 1e-14 * scale {
            return Err(Error::NotPositiveDefinite);
        }
        let whitened = factor.forward(self.0.targets(0..n));
        let moments = Moments { quadratic: product(whitened.transpose(), whitened.as_ref()), log_det: factor.log_det(), rows: n };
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
        let (x, mut own) = (self.rows.data.x(), vec![0.0; gradient.kernel.len()]);
        self.state.kernel.add_gradient(x, x, weights.as_ref(), &mut own);
        spectral_core::internal::add_scaled(&mut gradient.kernel, -0.5, &own);
        self.state.noise.add_gradient(&self.rows.data, 0, (0..x.len()).map(|i| -0.5 * weights[(i, i)]), &mut gradient.noise);
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let (u, mut covariance) = (self.factor.forward(query.cross(self.rows.data.x())?), query.prior()?);
        query.add_gram(&mut covariance, -1.0, &u);
        Ok(Answer { means: product(u.transpose(), self.whitened.as_ref()), covariance })
    }

    fn precision(&self) -> Option<(Mat<f64>, Vec<f64>)> {
        Some((self.factor.backward(self.whitened.clone()), self.factor.inverse().diagonal().column_vector().iter().copied().collect()))
    }

    fn whitened(&self) -> Option<Mat<f64>> {
        Some(self.whitened.clone())
    }
}
