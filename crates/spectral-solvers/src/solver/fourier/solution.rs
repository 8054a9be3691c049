//! The posterior of the waves' coefficients, whose prior covariance is P = CCᵀ. G is the waves' Gram matrix.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::internal::{Lazy, ranges};
use spectral_core::linalg::{add_product, column, column_norms, dot, product};
use spectral_core::{Error, Points, Result, Structure};
use spectral_features::Instructions;
use spectral_features::waves::{Factor, WaveWeights};

use super::posterior::{Marginals, WavePosterior, rows_at};
use super::source::{Coefficients, WaveSource, wave_form};
use super::sums::Sums;
use crate::solver::interface::{AtRows, Capabilities, Draws, Gradient, Lookup, Moments, Solution};
use crate::solver::query::{Answer, Combination, Query};
use crate::solver::system::{Noise, System};
use crate::solver::weights::{WeightFit, noise_weights};

const QUERY_BATCH: usize = 512;
/// Rows whose residuals are held at once.
const ROW_BATCH: usize = 1 << 20;

pub(super) struct Fitted {
    source: Arc<WaveSource>,
    system: System,
    sums: Arc<Sums>,
    coefficients: Coefficients,
    /// GC, or for a diagonal factor CGC.
    half: Mat<f64>,
    fit: Arc<WeightFit>,
    dual: Lazy<Result<Dual>>,
    posterior: Lazy<Result<WavePosterior>>,
}

/// Anything whose covariance with the coefficients is v has the mean vᵀa, and loses vᵀWv of its variance.
struct Dual {
    a: Mat<f64>,
    w: Mat<f64>,
}

impl Fitted {
    pub fn new(
        source: Arc<WaveSource>,
        system: System,
        sums: Arc<Sums>,
        noise: f64,
    ) -> Result<Self> {
        let coefficients = source.coefficients(&*system.prior)?;
        let (half, gram) = match &coefficients.factor {
            Factor::Diagonal(sds) => {
                let mut gram = sums.summary.gram_at(&coefficients.active);
                for (j, right) in sds.iter().enumerate() {
                    gram.col_as_slice_mut(j)
                        .iter_mut()
                        .zip(sds)
                        .for_each(|(entry, left)| *entry *= left * right);
                }
                (gram.clone(), gram)
            }
            Factor::Dense(c) => {
                let half = product(sums.gram(&source)?.as_ref(), c.as_ref());
                let gram = product(c.transpose(), half.as_ref());
                (half, gram)
            }
        };
        let projections = coefficients
            .factor
            .transposed_times(rows_at(&sums.projections, &coefficients.active).as_ref());
        let fit = Arc::new(WeightFit::new(
            gram,
            projections.as_ref(),
            &sums.rows,
            noise,
        )?);
        Ok(Self {
            source,
            system,
            sums,
            coefficients,
            half,
            fit,
            dual: Lazy::default(),
            posterior: Lazy::default(),
        })
    }

    /// ΦᵀΣ⁻¹Y, for a dense factor.
    fn dual_means(&self) -> Mat<f64> {
        (&self.sums.projections - product(self.half.as_ref(), self.fit.weights.as_ref()))
            / self.fit.noise
    }

    fn dual(&self) -> Result<&Dual> {
        let compute = || {
            let explained = self.fit.factor.forward(self.half.transpose().to_owned());
            let mut w = self.sums.gram(&self.source)?.clone();
            add_product(w.as_mut(), -1.0, explained.transpose(), explained.as_ref());
            Ok(Dual {
                a: self.dual_means(),
                w: w / self.fit.noise,
            })
        };
        self.dual.get_or(compute).as_ref().map_err(Clone::clone)
    }

    fn posterior(&self) -> Result<&WavePosterior> {
        let build = || {
            let basis = self
                .source
                .basis()
                .on(self.source.region(&*self.system.prior)?)?;
            let factor = match (&*self.source, &self.coefficients.factor) {
                (WaveSource::Taper { transform, .. }, Factor::Dense(c)) => {
                    Factor::Dense(product(transform.as_ref(), c.as_ref()))
                }
                (_, factor) => factor.clone(),
            };
            Ok(WavePosterior::new(
                basis,
                self.coefficients.active.clone(),
                factor,
                self.fit.clone(),
            ))
        };
        self.posterior.get_or(build).as_ref().map_err(Clone::clone)
    }

    /// ∂L/∂(each variance). CWC = A⁻¹CGC, whose diagonal keeps its relative accuracy however small a variance is.
    fn diagonal_weights(&self, mix: MatRef<f64>, inverse: &Mat<f64>, sds: &[f64]) -> Vec<f64> {
        let sizes = column_norms(
            &product(self.fit.weights.as_ref(), mix)
                .transpose()
                .to_owned(),
        );
        let mut weights = vec![0.0; self.source.basis().size()];
        for (j, &wave) in self.coefficients.active.iter().enumerate() {
            weights[wave] = 0.5
                * (sizes[j] - dot(inverse.col_as_slice(j), self.half.col_as_slice(j)))
                / sds[j]
                / sds[j];
        }
        weights
    }

    /// ∂L/∂P = (aaᵀ − W)/2.
    fn dense_weights(&self, mix: MatRef<f64>) -> Result<Mat<f64>> {
        let dual = self.dual()?;
        let a = product(dual.a.as_ref(), mix);
        let mut weights = -0.5 * &dual.w;
        add_product(weights.as_mut(), 0.5, a.as_ref(), a.transpose());
        Ok(weights)
    }

    /// ∂L/∂C = a(Cᵀa)ᵀ − WC, where Cᵀa is the weights' mean and WC = GCA⁻¹.
    fn factored_weights(&self, mix: MatRef<f64>, inverse: &Mat<f64>) -> Mat<f64> {
        let a = product(self.dual_means().as_ref(), mix);
        let mut weights = product(
            a.as_ref(),
            product(self.fit.weights.as_ref(), mix).transpose(),
        );
        add_product(weights.as_mut(), -1.0, self.half.as_ref(), inverse.as_ref());
        weights
    }

    fn add_prior_gradient(
        &self,
        mix: MatRef<f64>,
        inverse: &Mat<f64>,
        gradient: &mut [f64],
    ) -> Result<()> {
        let prior = &*self.system.prior;
        match (&*self.source, &self.coefficients.factor) {
            (WaveSource::Lags { spectrum, .. }, Factor::Diagonal(sds)) => {
                spectrum.add_gradient(
                    prior.kernel(),
                    &self.diagonal_weights(mix, inverse, sds),
                    gradient,
                );
            }
            (WaveSource::Taper { taper, .. }, _) => {
                let nodes = Points::whole(taper.nodes(), 1);
                prior.kernel().add_gradient(
                    nodes,
                    nodes,
                    self.dense_weights(mix)?.as_ref(),
                    gradient,
                );
            }
            (_, factor) => {
                let form = wave_form(prior)?;
                let weights = match (form.structure(), factor) {
                    (Structure::Diagonal, Factor::Diagonal(sds)) => {
                        WaveWeights::Diagonal(self.diagonal_weights(mix, inverse, sds))
                    }
                    (Structure::Dense, Factor::Dense(_)) => {
                        WaveWeights::Dense(self.dense_weights(mix)?)
                    }
                    (Structure::Factored, Factor::Dense(_)) => {
                        WaveWeights::Factored(self.factored_weights(mix, inverse))
                    }
                    _ => {
                        return Err(Error::Unsupported(
                            "the prior's factor does not have the structure that it names",
                        ));
                    }
                };
                form.add_wave_gradient(&weights, gradient)?;
            }
        }
        Ok(())
    }

    /// The posterior at new points under a taper, whose nodes reach any point through the kernel.
    fn answer_through_nodes(&self, query: &Query, nodes: Points) -> Result<Answer> {
        let dual = self.dual()?;
        let v = query.cross(nodes)?;
        let weighted = product(dual.w.as_ref(), v.as_ref());
        let mut covariance = query.prior()?;
        if query.joint {
            add_product(covariance.as_mut(), -1.0, v.transpose(), weighted.as_ref());
        } else {
            (0..v.ncols()).for_each(|j| {
                covariance[(j, 0)] -= dot(v.col_as_slice(j), weighted.col_as_slice(j))
            });
        }
        Ok(Answer {
            means: product(v.transpose(), dual.a.as_ref()),
            covariance,
        })
    }
}

impl Solution for Fitted {
    fn moments(&self) -> &Moments {
        &self.fit.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let inverse = self.fit.factor.inverse();
        if !gradient.prior.is_empty() {
            self.add_prior_gradient(mix, &inverse, &mut gradient.prior)?;
        }
        let Noise::PerRow(noise) = &self.system.noise else {
            gradient.noise[0] += self.fit.noise_gradient(mix, &inverse);
            return Ok(());
        };
        for rows in ranges(self.system.rows(), ROW_BATCH) {
            let Marginals { means, variances } = self
                .posterior()?
                .marginals(self.system.x().slice(rows.clone()))?;
            let residuals = product((self.system.targets_at(rows.clone()) - means).as_ref(), mix);
            gradient.add_noise(
                rows.start,
                noise_weights(&residuals, &variances, &noise[rows]),
            );
        }
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        if let WaveSource::Taper { taper, .. } = &*self.source {
            return self.answer_through_nodes(query, Points::whole(taper.nodes(), 1));
        }
        let posterior = self.posterior()?;
        let mut u = query.apply(|x| Ok(posterior.features(x)))?;
        match (&*self.source, &self.coefficients.factor) {
            (WaveSource::Lags { spectrum, .. }, Factor::Diagonal(sds)) => {
                // A part of the kernel has its share of each wave.
                let variances = spectrum.variances(query.kernel)?;
                let active = self.coefficients.active.iter();
                let shares: Vec<f64> = active
                    .zip(sds)
                    .map(|(&wave, sd)| variances[wave] / sd / sd)
                    .collect();
                for j in 0..u.ncols() {
                    u.col_as_slice_mut(j)
                        .iter_mut()
                        .zip(&shares)
                        .for_each(|(u, share)| *u *= share);
                }
            }
            _ if query.part.is_some() => {
                return Err(Error::Unsupported(
                    "a prior's own waves cannot be split into parts",
                ));
            }
            _ if self.system.prior.domain().is_some() => {
                return Ok(self.fit.answer(query, u, query.zeros()));
            }
            _ => {}
        }
        // Beyond the waves' region the rows tell nothing, and the answer is the prior.
        let mut covariance = query.prior()?;
        query.add_gram(&mut covariance, -1.0, &u);
        Ok(self.fit.answer(query, u, covariance))
    }

    fn batch_size(&self) -> usize {
        QUERY_BATCH
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            draws: Some(self),
            lookup: Some(self),
            rows: Some(self),
            ..Capabilities::default()
        }
    }
}

impl AtRows for Fitted {
    fn at_rows(&self) -> Result<Answer> {
        let Marginals { means, variances } = self.posterior()?.marginals(self.system.x())?;
        Ok(Answer {
            means,
            covariance: column(&variances).to_owned(),
        })
    }
}

impl Lookup for Fitted {
    fn look_up(
        &self,
        combination: &Combination,
        x: Points,
        mean: &mut [f64],
        variance: &mut [f64],
        instructions: Instructions,
    ) -> Result<Vec<usize>> {
        self.posterior()?
            .look_up(combination, x, mean, variance, instructions)
    }
}

impl Draws for Fitted {
    fn covers(&self, x: Points) -> bool {
        self.posterior()
            .is_ok_and(|posterior| posterior.region().check(x).is_ok())
    }

    fn deviation(&self, x: Points, normal: &mut dyn FnMut() -> f64) -> Result<Vec<f64>> {
        self.posterior()?
            .polynomial(self.fit.deviation(normal).as_ref())?
            .eval(x)
    }
}
