//! Regression on features with standard normal weights, which the Fourier solver shares.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::internal::{
    Cholesky, Generator, add_product, check_size, column_norms, inner_product, normal_matrix, product, ranges,
};
use spectral_core::{Error, FeatureMap, Kernel, Points, Result, Trainable};

use super::{Engine, Gradient, Moments, Rows, Solved, State};
use crate::query::{Answer, Query};
use crate::trend::TrendFit;

/// A feature map as a kernel. Callers have checked the points against its domain.
#[derive(Clone)]
pub(crate) struct FeatureKernel(pub Arc<dyn FeatureMap>);

impl Trainable for FeatureKernel {}

impl Kernel for FeatureKernel {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        let [x, x2] = [x, x2].map(|x| spectral_core::internal::points(x, x.len()));
        self.matrix(x, x2)[(0, 0)]
    }

    fn input_dim(&self) -> Option<usize> {
        Some(self.0.input_dim())
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.0.kernel_matrix(x, x2).unwrap_or_else(|_| Mat::full(x.len(), x2.len(), f64::NAN))
    }
}

/// The sums over rows that do not involve the features: YᵀΛY, Σ log λ and the count.
#[derive(Clone)]
pub(crate) struct RowSums {
    pub moments: Mat<f64>,
    pub log_precision: f64,
    pub rows: usize,
}

impl RowSums {
    /// ΦᵀΛY and these sums, for the columns of `basis`.
    pub fn from_summary(summary: &spectral_features::Summary, basis: &crate::trend::TrendBasis) -> (Mat<f64>, Self) {
        let conversion = basis.conversion(summary);
        let moments = product(conversion.transpose(), product(summary.moments(), conversion.as_ref()).as_ref());
        (
            product(summary.projections(), conversion.as_ref()),
            Self { moments, log_precision: summary.log_precision(), rows: summary.rows() },
        )
    }
}

/// The posterior of the weights: A = UᵀΛU + σ²I, and the mean A⁻¹UᵀΛY.
pub(crate) struct WeightFit {
    pub factor: Cholesky,
    pub weights: Mat<f64>,
    pub noise: f64,
    pub moments: Moments,
}

impl WeightFit {
    pub fn new(mut gram: Mat<f64>, projections: MatRef<f64>, sums: &RowSums, noise: f64) -> Result<Self> {
        let rank = gram.nrows();
        if noise <= 0.0 {
            return Err(Error::NotPositiveDefinite);
        }
        (0..rank).for_each(|i| gram[(i, i)] += noise);
        let factor = Cholesky::new(gram)?;
        let whitened = factor.forward(projections.to_owned());
        let quadratic = (&sums.moments - product(whitened.transpose(), whitened.as_ref())) / noise;
        let log_det = factor.log_det() + (sums.rows as f64 - rank as f64) * noise.ln() - sums.log_precision;
        Ok(Self {
            weights: factor.backward(whitened),
            factor,
            noise,
            moments: Moments { quadratic, log_det, rows: sums.rows },
        })
    }

    /// ∂L/∂(log σ), given A⁻¹.
    pub fn noise_gradient(&self, trend: &TrendFit, inverse: &Mat<f64>) -> f64 {
        let misfit = inner_product(trend.combine(self.moments.quadratic.as_ref()).as_ref(), trend.mix.as_ref());
        let size: f64 = column_norms(&trend.combine(self.weights.as_ref())).iter().sum();
        let trace: f64 = inverse.diagonal().column_vector().iter().sum();
        misfit - size - (self.moments.rows as f64 - inverse.nrows() as f64) - self.noise * trace
    }

    /// The answer for features `u`, with a column for each query. Its covariance is added to `covariance`.
    pub fn answer(&self, query: &Query, u: Mat<f64>, mut covariance: Mat<f64>) -> Answer {
        let means = product(u.transpose(), self.weights.as_ref());
        query.add_gram(&mut covariance, self.noise, &self.factor.forward(u));
        Answer { means, covariance }
    }

    /// A draw of the weights, less their mean.
    pub fn deviation(&self, rng: &mut Generator) -> Mat<f64> {
        self.factor.backward(normal_matrix(rng, self.factor.size(), 1)) * self.noise.sqrt()
    }
}

/// The gradient of uneven noise, from the finished posterior at the rows.
pub(crate) fn add_uneven_noise_gradient(
    solved: &dyn Solved,
    trend: &TrendFit,
    rows: &Rows,
    state: &State,
    out: &mut [f64],
) -> Result<()> {
    let (mut mean, mut variance) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
    crate::posterior::predict_into(
        solved,
        trend,
        &*state.kernel,
        rows.data.x(),
        [&mut mean, &mut variance],
        Default::default(),
    )?;
    let noise = state.noise.variances(&rows.data, 0..rows.len());
    let weight = |i: usize| 0.5 * ((rows.data.y()[i] - mean[i]).powi(2) + variance[i] - noise[i]) / noise[i] / noise[i];
    state.noise.add_gradient(&rows.data, 0, (0..rows.len()).map(weight), out);
    Ok(())
}

/// One over each row's noise variance.
pub(crate) fn precisions(rows: &Rows, state: &State) -> Result<Vec<f64>> {
    let precisions: Vec<f64> = state.noise.variances(&rows.data, 0..rows.len()).iter().map(|v| v.recip()).collect();
    if precisions.iter().all(|p| p.is_finite() && *p > 0.0) { Ok(precisions) } else { Err(Error::NotPositiveDefinite) }
}

/// UᵀΛU, UᵀΛY and the rest.
type Sums = (Mat<f64>, Mat<f64>, RowSums);

#[derive(Clone)]
pub(crate) struct WeightSpace {
    rows: Rows,
    map: Arc<dyn FeatureMap>,
    /// The sums for even noise, which serve at every level of it.
    even: Option<Arc<Sums>>,
}

impl WeightSpace {
    pub fn new(rows: Rows, map: Arc<dyn FeatureMap>, state: &State) -> Result<Self> {
        check_size("the features", map.rank() as f64, super::exact::MAX_ROWS, "use fewer, or the exact solver")?;
        let engine = Self { rows, map, even: None };
        let even = state.noise.even(Some(&engine.rows.data)).map(|_| engine.sums(None)).transpose()?;
        Ok(Self { even: even.map(Arc::new), ..engine })
    }

    fn sums(&self, precisions: Option<&[f64]>) -> Result<Sums> {
        let (rank, columns) = (self.map.rank(), self.rows.basis.columns);
        let mut all = Mat::zeros(rank + columns, rank + columns);
        for rows in ranges(self.rows.len(), 1024) {
            let (features, targets) =
                (self.map.features(self.rows.data.x().slice(rows.clone()))?, self.rows.targets(rows.clone()));
            let roots: Vec<f64> = rows.map(|row| precisions.map_or(1.0, |all| all[row].sqrt())).collect();
            let entry =
                |i: usize, j: usize| roots[i] * if j < rank { features[(i, j)] } else { targets[(i, j - rank)] };
            let block = Mat::from_fn(roots.len(), rank + columns, entry);
            add_product(all.as_mut(), 1.0, block.transpose(), block.as_ref());
        }
        let (gram, projections, _, moments) = all.split_at(rank, rank);
        let log_precision = precisions.map_or(0.0, |all| all.iter().map(|p| p.ln()).sum());
        Ok((
            gram.to_owned(),
            projections.to_owned(),
            RowSums { moments: moments.to_owned(), log_precision, rows: self.rows.len() },
        ))
    }
}

struct Fitted {
    engine: WeightSpace,
    state: State,
    fit: WeightFit,
}

impl Engine for WeightSpace {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        let (sums, noise) = match self.even.clone().zip(state.noise.even(None)) {
            Some(even) => even,
            None => (Arc::new(self.sums(Some(&precisions(&self.rows, state)?))?), 1.0),
        };
        let fit = WeightFit::new(sums.0.clone(), sums.1.as_ref(), &sums.2, noise)?;
        Ok(Box::new(Fitted { engine: self.clone(), state: state.clone(), fit }))
    }
}

impl Solved for Fitted {
    fn moments(&self) -> &Moments {
        &self.fit.moments
    }

    fn add_gradient(&self, trend: &TrendFit, gradient: &mut Gradient) -> Result<()> {
        if self.engine.even.is_none() {
            return add_uneven_noise_gradient(self, trend, &self.engine.rows, &self.state, &mut gradient.noise);
        }
        gradient.noise[0] += self.fit.noise_gradient(trend, &self.fit.factor.inverse());
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let u = query.apply(|x| Ok(self.engine.map.features(x)?.transpose().to_owned()))?;
        Ok(self.fit.answer(query, u, query.zeros()))
    }

    fn batch(&self) -> usize {
        512
    }

    fn deviation(&self, x: Points, rng: &mut Generator) -> Option<Result<Vec<f64>>> {
        Some(weighted_features(&*self.engine.map, x, &self.fit.deviation(rng)))
    }
}

/// φ(x)·weights at each point.
pub(crate) fn weighted_features(map: &dyn FeatureMap, x: Points, weights: &Mat<f64>) -> Result<Vec<f64>> {
    let mut values = Vec::with_capacity(x.len());
    for rows in ranges(x.len(), 512) {
        values.extend(product(map.features(x.slice(rows))?.as_ref(), weights.as_ref()).col_as_slice(0));
    }
    Ok(values)
}
