use std::f64::consts::SQRT_2;
use std::sync::Arc;

use faer::Mat;
use spectral_core::internal::{check_equal, eigen, finite, inner_product, max_abs, points, positive, product};
use spectral_core::{Domain, FrequencyGrid, Observer, Parameter, Result, Trainable};
use spectral_features::{FourierBasis, RegularFeatures, Summary};
use spectral_gp::internal::FactorLikelihood;
use spectral_gp::{Data, Gp, Trend};
use spectral_kernels::{DensityNetwork, NetworkOutput, NetworkPass};

use crate::training::{Training, TrainingReport, summarise};

/// Learns a [`DensityNetwork`] on a frequency grid. The rows are summarised once, so a step's cost does not depend on
/// their number.
#[derive(Clone)]
#[must_use]
pub struct DensityRecipe {
    network: DensityNetwork,
    grid: Arc<dyn FrequencyGrid>,
    domain: Domain,
    training: Training,
    /// The weights of the smoothness and the entropy penalty.
    penalties: [f64; 2],
    noise_sd: f64,
    trend: Trend,
}

/// A learned density, and the model that it makes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DensityFit {
    /// The density.
    pub network: DensityNetwork,
    /// Its features on the grid.
    pub features: RegularFeatures,
    /// Those features with the learned noise and the trend, ready to condition.
    pub gp: Gp,
    /// How training went.
    pub report: TrainingReport,
}

impl DensityRecipe {
    /// The recipe of Jawaid et al. (2026): a MAP fit by 2,000 steps of AMSGrad. The model will hold on `domain`.
    pub fn new(network: DensityNetwork, grid: impl FrequencyGrid + 'static, domain: impl Into<Domain>) -> Self {
        let (training, trend) = (Training::default(), Trend::None);
        Self {
            network,
            grid: Arc::new(grid),
            domain: domain.into(),
            training,
            penalties: [0.0; 2],
            noise_sd: 0.3,
            trend,
        }
    }

    /// The recipe of F-SDN, up to the angular frequency `cutoff`: a mirrored ELU network of rank 15 with three layers of
    /// 64, penalties of 0.1 and 0.5, and up to 1,000 steps of Adam with a patience of 150.
    pub fn fsdn(
        cutoff: &[f64],
        grid: impl FrequencyGrid + 'static,
        domain: impl Into<Domain>,
        seed: u64,
    ) -> Result<Self> {
        let domain = domain.into();
        domain.validate()?;
        check_equal("cutoffs, one for each axis", domain.dim(), cutoff.len())?;
        let phase = |axis: usize| cutoff[axis] * domain.lower(axis).abs().max(domain.upper(axis).abs());
        let builder = DensityNetwork::builder(cutoff).hidden(&[64; 3]).rank(15).output(NetworkOutput::Mirrored);
        let network = builder.input_scale(max_abs((0..cutoff.len()).map(phase))).prior_sd(None).seed(seed).build()?;
        Ok(Self::new(network, grid, domain)
            .penalties(0.1, 0.5)
            .training(Training::default().amsgrad(false).steps(1000).patience(150)))
    }

    /// Replaces the training options. The parameters that can be held are `variance` and `noise_sd`.
    pub fn training(self, training: Training) -> Self {
        Self { training, ..self }
    }

    /// Weights F-SDN's penalties: the mean of ‖∇f‖² over the grid, and one less the relative entropy of the spectrum's
    /// eigenvalues.
    pub fn penalties(self, smoothness: f64, entropy: f64) -> Self {
        Self { penalties: [smoothness, entropy], ..self }
    }

    /// Where the noise starts. The default is 0.3.
    pub fn noise_sd(self, noise_sd: f64) -> Self {
        Self { noise_sd, ..self }
    }

    /// The prior mean. The default is none.
    pub fn trend(self, trend: Trend) -> Self {
        Self { trend, ..self }
    }

    /// The waves in which to summarise data for [`objective`](Self::objective).
    #[doc(hidden)]
    pub fn basis(&self) -> Result<FourierBasis> {
        Ok(FourierBasis::from_grid(&*self.grid, self.domain.clone())?.0)
    }

    /// The log marginal likelihood less the penalties.
    #[doc(hidden)]
    pub fn objective(&self, summary: &Summary) -> Result<DensityObjective> {
        let (basis, weights) = FourierBasis::from_grid(&*self.grid, self.domain.clone())?;
        if summary.basis() != &basis {
            return Err(spectral_core::Error::Unsupported("the summary must be in the recipe's basis"));
        }
        let (dim, mirrored) = (self.domain.dim(), self.network.output() == NetworkOutput::Mirrored);
        let first = if mirrored { basis.size() / 2 } else { 0 };
        let w = basis.frequencies().split_off(first * dim);
        let step = 1e-4 * max_abs(w.iter().copied());
        let shifted = |axis: usize| {
            let moved: Vec<f64> =
                w.iter().enumerate().map(|(i, w)| w + if i % dim == axis { step } else { 0.0 }).collect();
            self.network.forward(points(&moved, dim))
        };
        self.penalties.into_iter().try_for_each(|weight| finite("a penalty", weight).map(drop))?;
        Ok(DensityObjective {
            network: self.network.clone(),
            pass: self.network.forward(points(&w, dim))?,
            shifted: (0..if self.penalties[0] == 0.0 { 0 } else { dim }).map(shifted).collect::<Result<_>>()?,
            likelihood: FactorLikelihood::new(summary, self.trend)?,
            penalties: self.penalties,
            count: self.network.raw_values().len() + 1,
            weights,
            first,
            step,
        })
    }

    /// Trains on `data`. Unless it is held, the density's scale starts where the prior's variance matches y's.
    pub fn fit(&self, data: &Data, observer: Option<Observer>) -> Result<DensityFit> {
        let (basis, noise_sd) = (self.basis()?, positive("noise_sd", self.noise_sd)?);
        let all = summarise(&basis, data, noise_sd)?;
        let kept = self.training.kept(data)?.map(|kept| summarise(&basis, &kept, noise_sd)).transpose()?;
        let mut objective = self.objective(kept.as_ref().unwrap_or(&all))?;
        let everything = kept.map(|_| FactorLikelihood::new(&all, self.trend)).transpose()?;
        let mut parameters = [self.network.parameters(), vec![Parameter::positive("noise_sd", noise_sd)]].concat();
        if !self.training.holds("variance") {
            let factor = objective.factor();
            let prior = inner_product(product(all.gram()?.as_ref(), factor.as_ref()).as_ref(), factor.as_ref());
            let raw = parameters[0].raw() + (all.moments()[(0, 0)].max(1e-12) / prior.max(1e-300)).ln();
            parameters[0].set_raw(raw);
        }
        let step = |raw: &[f64]| {
            let (likelihood, penalty, gradient) = objective.parts(raw)?;
            let whole = everything
                .as_ref()
                .map(|all| all.evaluate(objective.factor().as_ref(), raw[raw.len() - 1].exp()))
                .transpose()?;
            Ok((likelihood - penalty, gradient, whole.map(|whole| whole.value - likelihood)))
        };
        let (raw, report) = self.training.run(&parameters, data, step, observer)?;
        let mut network = self.network.clone();
        network.set_raw_values(&raw);
        let features = RegularFeatures::builder(&network)
            .domain(self.domain.clone())
            .grid(&*self.grid)
            .allow_aliasing()
            .build()?;
        let gp = Gp::from_features(features.clone()).noise_sd(raw[raw.len() - 1].exp()).trend(self.trend);
        Ok(DensityFit { network, features, gp, report })
    }
}

/// What a [`DensityRecipe`] maximises, but for the weights' prior.
#[doc(hidden)]
pub struct DensityObjective {
    network: DensityNetwork,
    /// The outputs at the basis's frequencies from index `first` on, and a small `step` along each axis from there.
    pass: NetworkPass,
    shifted: Vec<NetworkPass>,
    first: usize,
    step: f64,
    weights: Vec<f64>,
    likelihood: FactorLikelihood,
    penalties: [f64; 2],
    count: usize,
}

impl DensityObjective {
    /// Its value and gradient, at the network's raw values followed by log `noise_sd`.
    pub fn value_and_gradient(&mut self, raw: &[f64]) -> Result<(f64, Vec<f64>)> {
        self.parts(raw).map(|(likelihood, penalty, gradient)| (likelihood - penalty, gradient))
    }

    fn rank(&self) -> usize {
        self.pass.outputs().ncols() / if self.network.output() == NetworkOutput::Complex { 2 } else { 1 }
    }

    /// Calls `link(output, entry of C, coefficient)` for each term of the linear map from outputs to C.
    ///
    /// The features are √2 times the real and imaginary parts of Σ weight · conj f(ω) · exp(iω·x).
    #[inline(always)]
    fn links(&self, mut link: impl FnMut((usize, usize), (usize, usize), f64)) {
        let (rank, middle) = (self.rank(), self.weights.len() / 2);
        for column in 0..self.pass.outputs().ncols() {
            let (j, imaginary) = (column % rank, column >= rank);
            for index in self.first..self.weights.len() {
                let (output, distance) = ((index - self.first, column), index.abs_diff(middle));
                let weight = SQRT_2 * self.weights[index] * if self.first > 0 && distance == 0 { 0.5 } else { 1.0 };
                link(output, (middle + distance, if imaginary { rank + j } else { j }), weight);
                if distance > 0 {
                    let sign = if (index > middle) != imaginary { 1.0 } else { -1.0 };
                    link(output, (middle - distance, if imaginary { j } else { rank + j }), sign * weight);
                }
            }
        }
    }

    fn factor(&self) -> Mat<f64> {
        let (mut factor, outputs) = (Mat::zeros(self.weights.len(), 2 * self.rank()), self.pass.outputs());
        self.links(|output, entry, coefficient| factor[entry] += coefficient * outputs[output]);
        factor
    }

    /// The log likelihood, the penalties, and the gradient of their difference.
    fn parts(&mut self, raw: &[f64]) -> Result<(f64, f64, Vec<f64>)> {
        check_equal("raw values, one for each parameter", self.count, raw.len())?;
        self.network.set_raw_values(raw);
        std::iter::once(&mut self.pass).chain(&mut self.shifted).try_for_each(|pass| self.network.refresh(pass))?;
        let (outputs, last) = (self.pass.outputs(), raw.len() - 1);
        let likelihood = self.likelihood.evaluate(self.factor().as_ref(), raw[last].exp())?;
        let (mut weights, mut gradient, mut penalty) =
            (Mat::zeros(outputs.nrows(), outputs.ncols()), vec![0.0; raw.len()], 0.0);
        self.links(|output, entry, coefficient| weights[output] += coefficient * likelihood.factor[entry]);
        for pass in &self.shifted {
            let (change, scale) =
                (pass.outputs() - outputs, self.penalties[0] / (outputs.nrows() as f64 * self.step * self.step));
            penalty += scale * inner_product(change.as_ref(), change.as_ref());
            weights += 2.0 * scale * &change;
            self.network.backward(pass, (-2.0 * scale * change).as_ref(), &mut gradient[..last])?;
        }
        if self.penalties[1] != 0.0 {
            let (values, vectors) = eigen(product(outputs.transpose(), outputs).as_ref())?;
            let (total, scale) = (values.iter().sum::<f64>(), self.penalties[1] / (outputs.nrows().max(2) as f64).ln());
            let surprises: Vec<f64> = values.iter().map(|value| -(value / total).max(1e-16).ln()).collect();
            let entropy = spectral_core::internal::dot(&values, &surprises) / total;
            penalty += self.penalties[1] - scale * entropy;
            let pulls = Mat::from_fn(values.len(), values.len(), |i, j| {
                vectors[(j, i)] * 2.0 * scale * (surprises[i] - entropy) / total
            });
            weights += product(outputs, product(vectors.as_ref(), pulls.as_ref()).as_ref());
        }
        self.network.backward(&self.pass, weights.as_ref(), &mut gradient[..last])?;
        gradient[last] = likelihood.log_noise_sd;
        Ok((likelihood.value, penalty, gradient))
    }
}

spectral_core::debug_with!(DensityRecipe, |recipe| { domain: recipe.domain, training: recipe.training });
