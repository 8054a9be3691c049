//! The solver that sees the data only through a [`Summary`].

use std::sync::{Arc, OnceLock};

use faer::Mat;
use spectral_core::internal::{
    Generator, add_product, add_scaled, column_norms, dot, pivoted_cholesky, points, product,
};
use spectral_core::{Domain, Error, Kernel, Points, Result};
use spectral_features::internal::Instructions;
use spectral_features::internal::{Factor, Lags, Taper};
use spectral_features::{FourierBasis, RegularFeatures, Summary};

use super::fourier_table::Waves;
use super::weights::{RowSums, WeightFit, add_uneven_noise_gradient, precisions};
use super::{Engine, Gradient, Moments, Rows, Solved, State};
use crate::query::{Answer, Query};
use crate::trend::{TrendBasis, TrendFit};

/// How the waves' coefficients get their prior.
pub(crate) enum Form {
    /// Independently, from a stationary kernel. Waves below the first share of the variance are dropped, and the
    /// second is the share of the period's spare length, on each side of the domain, where the waves are still right.
    Lags(Lags, f64, f64),
    /// From the kernel at the taper's nodes, through its transform T.
    Taper(Taper, Mat<f64>),
    /// From fixed features.
    Fixed(Arc<RegularFeatures>),
}

impl Form {
    pub fn lags(lags: Lags, error: f64, margin: f64) -> Self {
        let negligible = 0.1 * error.min(1e-7) / lags.basis().size() as f64;
        Self::Lags(lags, negligible, margin)
    }

    pub fn taper(taper: Taper) -> Self {
        let transform = taper.transform();
        Self::Taper(taper, transform)
    }

    pub fn basis(&self) -> &FourierBasis {
        match self {
            Self::Lags(lags, ..) => lags.basis(),
            Self::Taper(taper, _) => taper.basis(),
            Self::Fixed(features) => features.basis(),
        }
    }
}

/// The domain, widened at its start and its end by the given shares of the period's spare length.
pub(crate) fn widened(basis: &FourierBasis, before: f64, after: f64) -> Domain {
    let (domain, spacing) = (basis.domain(), basis.spacing_and_steps().unwrap_or_default().0);
    let range = |(axis, spacing): (usize, &f64)| {
        let spare = (std::f64::consts::TAU / spacing - domain.width(axis)).max(0.0);
        domain.lower(axis) - before * spare..=domain.upper(axis) + after * spare
    };
    spacing.iter().enumerate().map(range).collect::<Vec<_>>().into()
}

/// A summary in the model's columns. Under a taper, its sums are over the nodes rather than the waves.
struct Reduced {
    summary: Summary,
    /// Empty for `Form::Lags`, which takes only the waves that it needs from the summary.
    gram: Mat<f64>,
    projections: Mat<f64>,
    sums: RowSums,
}

impl Reduced {
    fn new(summary: Summary, form: &Form, basis: &TrendBasis) -> Result<Self> {
        let (projections, sums) = RowSums::from_summary(&summary, basis);
        let (gram, projections) = match form {
            Form::Lags(..) => (Mat::new(), projections),
            Form::Fixed(_) => (summary.gram()?, projections),
            Form::Taper(_, t) => {
                let half = product(summary.gram()?.as_ref(), t.as_ref());
                (product(t.transpose(), half.as_ref()), product(t.transpose(), projections.as_ref()))
            }
        };
        Ok(Self { summary, gram, projections, sums })
    }
}

#[derive(Clone)]
enum Source {
    Summary(Arc<Reduced>),
    /// Uneven noise weights the rows anew whenever it changes.
    Rows(Rows),
}

#[derive(Clone)]
pub(crate) struct Fourier {
    form: Arc<Form>,
    source: Source,
}

impl Fourier {
    pub fn from_summary(form: Form, summary: Summary, basis: &TrendBasis) -> Result<Self> {
        Ok(Self { source: Source::Summary(Arc::new(Reduced::new(summary, &form, basis)?)), form: Arc::new(form) })
    }

    pub fn from_rows(form: Form, rows: &Rows, state: &State) -> Result<Self> {
        if state.noise.even(Some(&rows.data)).is_none() {
            return Ok(Self { form: Arc::new(form), source: Source::Rows(rows.clone()) });
        }
        let mut summary = Summary::new(form.basis().clone())?;
        summary.add(rows.data.x(), rows.data.y())?;
        Self::from_summary(form, summary, &rows.basis)
    }
}

struct Fitted {
    engine: Fourier,
    state: State,
    reduced: Arc<Reduced>,
    /// The waves, or nodes, that the factor's rows stand for.
    active: Vec<usize>,
    factor: Factor,
    /// GC, or for a diagonal factor CGC.
    half: Mat<f64>,
    fit: WeightFit,
    /// a and W, with mean = vᵀa and variance = k − vᵀWv for the covariance v with the taper's nodes.
    dual: OnceLock<(Mat<f64>, Mat<f64>)>,
    waves: OnceLock<Result<Waves>>,
}

impl Engine for Fourier {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        let (reduced, noise) = match &self.source {
            Source::Summary(reduced) => (reduced.clone(), state.noise.sd.powi(2) + state.noise.jitter),
            Source::Rows(rows) => {
                let mut summary = Summary::new(self.form.basis().clone())?;
                summary.add_weighted(rows.data.x(), rows.data.y(), &precisions(rows, state)?)?;
                (Arc::new(Reduced::new(summary, &self.form, &rows.basis)?), 1.0)
            }
        };
        let mut active: Vec<usize> = (0..self.form.basis().size()).collect();
        let factor = match &*self.form {
            Form::Fixed(features) => features.factor().clone(),
            Form::Lags(lags, negligible, _) => {
                let variances = lags.variances(&*state.kernel)?;
                let floor = negligible * variances.iter().sum::<f64>();
                active.retain(|&wave| variances[wave] > floor);
                Factor::Diagonal(active.iter().map(|&wave| variances[wave].sqrt()).collect())
            }
            Form::Taper(taper, _) => {
                let nodes = points(taper.nodes(), 1);
                let (factor, defect) = pivoted_cholesky(state.kernel.matrix(nodes, nodes), 4e-15);
                if defect.is_nan() || defect > 1e-7 {
                    return Err(Error::NotPositiveDefinite);
                }
                Factor::Dense(factor)
            }
        };
        let (half, gram) = match &factor {
            Factor::Diagonal(sds) => {
                let mut gram = reduced.summary.gram_at(&active);
                for (j, right) in sds.iter().enumerate() {
                    gram.col_as_slice_mut(j).iter_mut().zip(sds).for_each(|(g, left)| *g *= left * right);
                }
                (gram.clone(), gram)
            }
            Factor::Dense(c) => {
                let half = product(reduced.gram.as_ref(), c.as_ref());
                let gram = product(c.transpose(), half.as_ref());
                (half, gram)
            }
        };
        let projections = factor.transposed_times(rows_at(&reduced.projections, &active).as_ref());
        let fit = WeightFit::new(gram, projections.as_ref(), &reduced.sums, noise)?;
        let (dual, waves) = (OnceLock::new(), OnceLock::new());
        Ok(Box::new(Fitted {
            engine: self.clone(),
            state: state.clone(),
            reduced,
            active,
            factor,
            half,
            fit,
            dual,
            waves,
        }))
    }

    fn kernel_error(&self, kernel: &dyn Kernel) -> Result<f64> {
        match &*self.form {
            Form::Lags(lags, ..) => lags.error(kernel),
            Form::Taper(taper, _) => taper.error(kernel),
            Form::Fixed(_) => Ok(0.0),
        }
    }
}

pub(super) fn rows_at(matrix: &Mat<f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |i, j| matrix[(rows[i], j)])
}

impl Fitted {
    fn dual(&self) -> &(Mat<f64>, Mat<f64>) {
        self.dual.get_or_init(|| {
            let a =
                (&self.reduced.projections - product(self.half.as_ref(), self.fit.weights.as_ref())) / self.fit.noise;
            let (explained, mut w) =
                (self.fit.factor.forward(self.half.transpose().to_owned()), self.reduced.gram.clone());
            add_product(w.as_mut(), -1.0, explained.transpose(), explained.as_ref());
            (a, w / self.fit.noise)
        })
    }

    /// The posterior as waves, on the part of their period where they are right.
    fn waves(&self) -> Result<&Waves> {
        let build = || {
            let (basis, active) = (self.engine.form.basis(), self.active.clone());
            Ok(match (&*self.engine.form, &self.factor) {
                (&Form::Lags(.., margin), factor) => {
                    Waves::new(basis.on(widened(basis, margin, margin))?, active, factor.clone())
                }
                (Form::Taper(_, t), Factor::Dense(c)) => {
                    Waves::new(basis.clone(), active, Factor::Dense(product(t.as_ref(), c.as_ref())))
                }
                (_, factor) => Waves::new(basis.clone(), active, factor.clone()),
            })
        };
        self.waves.get_or_init(build).as_ref().map_err(Clone::clone)
    }
}

impl Solved for Fitted {
    fn moments(&self) -> &Moments {
        &self.fit.moments
    }

    fn add_gradient(&self, trend: &TrendFit, gradient: &mut Gradient) -> Result<()> {
        let (kernel, inverse) = (&*self.state.kernel, self.fit.factor.inverse());
        match (&*self.engine.form, &self.factor) {
            (Form::Lags(lags, ..), Factor::Diagonal(sds)) => {
                // CWC = A⁻¹CGC, whose diagonal keeps its relative accuracy however small a wave's variance is.
                let sizes = column_norms(&trend.combine(self.fit.weights.as_ref()).transpose().to_owned());
                let mut weights = vec![0.0; lags.basis().size()];
                for (j, &wave) in self.active.iter().enumerate() {
                    weights[wave] =
                        0.5 * (sizes[j] - dot(inverse.col_as_slice(j), self.half.col_as_slice(j))) / sds[j] / sds[j];
                }
                lags.add_gradient(kernel, &weights, &mut gradient.kernel);
            }
            (Form::Taper(taper, _), _) => {
                let (a, nodes) = (trend.combine(self.dual().0.as_ref()), points(taper.nodes(), 1));
                let (mut weights, mut own) = (self.dual().1.clone(), vec![0.0; gradient.kernel.len()]);
                add_product(weights.as_mut(), -1.0, a.as_ref(), a.transpose());
                kernel.add_gradient(nodes, nodes, weights.as_ref(), &mut own);
                add_scaled(&mut gradient.kernel, -0.5, &own);
            }
            _ => {}
        }
        match &self.engine.source {
            Source::Summary(_) => gradient.noise[0] += self.fit.noise_gradient(trend, &inverse),
            Source::Rows(rows) => add_uneven_noise_gradient(self, trend, rows, &self.state, &mut gradient.noise)?,
        }
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        match (&*self.engine.form, &self.factor) {
            (Form::Taper(taper, _), _) => {
                let (v, (a, w), mut covariance) = (query.cross(points(taper.nodes(), 1))?, self.dual(), query.prior()?);
                let weighted = product(w.as_ref(), v.as_ref());
                if query.joint {
                    add_product(covariance.as_mut(), -1.0, v.transpose(), weighted.as_ref());
                } else {
                    (0..v.ncols()).for_each(|j| covariance[(j, 0)] -= dot(v.col_as_slice(j), weighted.col_as_slice(j)));
                }
                Ok(Answer { means: product(v.transpose(), a.as_ref()), covariance })
            }
            (Form::Lags(lags, ..), Factor::Diagonal(sds)) => {
                // Beyond the waves' domain the kernel has died away, and the answer is the prior.
                let (waves, variances) = (self.waves()?, lags.variances(query.kernel)?);
                let mut u = query.apply(|x| Ok(waves.features(x)))?;
                let shares: Vec<f64> =
                    self.active.iter().zip(sds).map(|(&wave, sd)| variances[wave] / sd / sd).collect();
                (0..u.ncols())
                    .for_each(|j| u.col_as_slice_mut(j).iter_mut().zip(&shares).for_each(|(u, share)| *u *= share));
                let mut covariance = query.prior()?;
                query.add_gram(&mut covariance, -1.0, &u);
                Ok(self.fit.answer(query, u, covariance))
            }
            _ => Ok(self.fit.answer(query, query.apply(|x| Ok(self.waves()?.features(x)))?, query.zeros())),
        }
    }

    fn batch(&self) -> usize {
        512
    }

    fn predict_fast(
        &self,
        trend: &TrendFit,
        x: Points,
        out: [&mut [f64]; 2],
        instructions: Instructions,
    ) -> Result<Option<Vec<usize>>> {
        self.waves()?.predict(&self.fit, trend, x, out, instructions).map(Some)
    }

    fn deviation(&self, x: Points, rng: &mut Generator) -> Option<Result<Vec<f64>>> {
        let waves = self.waves().ok().filter(|waves| waves.basis().domain().check(x).is_ok())?;
        Some(waves.polynomial(self.fit.deviation(rng).as_ref()).and_then(|draw| draw.eval(x)))
    }
}
