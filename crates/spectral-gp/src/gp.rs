use std::any::Any;
use std::ops::RangeInclusive;
use std::sync::Arc;

use faer::Mat;
use spectral_core::internal::{check_equal, check_kernel_points, check_tolerance, parameter_index, require};
use spectral_core::{Curve, Error, FeatureMap, Kernel, Observer, Parameter, Points, Result};
use spectral_features::{RegularFeatures, Summary};

use crate::likelihood::Source;
use crate::noise::Noise;
use crate::solvers::State;
use crate::solvers::weights::FeatureKernel;
use crate::{Data, Lbfgs, Likelihood, Posterior, Solver, Trained, Trend};

/// A Gaussian process model: a prior, noise and a trend, with the options for solving and training it.
///
/// | option | default |
/// |---|---|
/// | [`noise_sd`](Self::noise_sd) | 0.1, and learned |
/// | [`trend`](Self::trend) | none |
/// | [`solver`](Self::solver) | automatic |
/// | [`tolerance`](Self::tolerance) | 1e-12 where that is cheap, and otherwise 1e-4 of the noise variance |
/// | [`restarts`](Self::restarts) | 3, each the best of 12 random draws |
/// | [`optimizer`](Self::optimizer) | [`Lbfgs::default`] |
/// | [`seed`](Self::seed) | 0 |
///
/// Options are checked when the model is used.
#[derive(Clone)]
#[must_use]
pub struct Gp {
    pub(crate) state: State,
    pub(crate) features: Option<Arc<dyn FeatureMap>>,
    pub(crate) regular: Option<Arc<RegularFeatures>>,
    pub(crate) trend: Trend,
    pub(crate) solver: Solver,
    pub(crate) tolerance: Option<f64>,
    /// Parameters with their bounds, or with none if they are held.
    pub(crate) limits: Vec<(String, Option<RangeInclusive<f64>>)>,
    pub(crate) restarts: (usize, usize),
    pub(crate) optimizer: Lbfgs,
    pub(crate) seed: u64,
}

impl Gp {
    /// A process with the given kernel.
    pub fn new(kernel: impl Kernel + 'static) -> Self {
        Self {
            state: State { kernel: Arc::new(kernel), noise: Noise { sd: 0.1, curve: None, jitter: 0.0 } },
            features: None,
            regular: None,
            trend: Trend::None,
            solver: Solver::Auto,
            tolerance: None,
            limits: Vec::new(),
            restarts: (3, 12),
            optimizer: Lbfgs::default(),
            seed: 0,
        }
    }

    /// A process with the given features. Only its noise is learned, and a query outside their domain is an error.
    pub fn from_features(features: impl FeatureMap + 'static) -> Self {
        let features = Arc::new(features);
        let regular = (features.clone() as Arc<dyn Any + Send + Sync>).downcast().ok();
        Self { regular, features: Some(features.clone()), ..Self::new(FeatureKernel(features)) }
    }

    /// The noise's standard deviation, or where its training starts. Zero is never learned.
    pub fn noise_sd(mut self, noise_sd: f64) -> Self {
        self.state.noise.sd = noise_sd;
        self
    }

    /// Multiplies the noise's standard deviation by exp(curve(x)), for data on a line. The curve is learned too.
    pub fn noise_curve(mut self, curve: Curve) -> Self {
        self.state.noise.curve = Some(curve);
        self
    }

    /// The prior mean.
    pub fn trend(self, trend: Trend) -> Self {
        Self { trend, ..self }
    }

    /// Forces a solver.
    pub fn solver(self, solver: Solver) -> Self {
        Self { solver, ..self }
    }

    /// The error allowed in the kernel, relative to its variance, from 1e-14 to 0.1. Missing it is then an error.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// Keeps the named parameter at its present value.
    pub fn hold(mut self, name: impl Into<String>) -> Self {
        self.limits.push((name.into(), None));
        self
    }

    /// Keeps the named parameter within `bounds`, in place of those that the data suggest.
    pub fn bound(mut self, name: impl Into<String>, bounds: RangeInclusive<f64>) -> Self {
        self.limits.push((name.into(), Some(bounds)));
        self
    }

    /// Trains from `count` more starting points, each the best of `screened` draws that suit the data's scales.
    pub fn restarts(self, count: usize, screened: usize) -> Self {
        Self { restarts: (count, screened.max(1)), ..self }
    }

    /// The optimiser's settings.
    pub fn optimizer(self, optimizer: Lbfgs) -> Self {
        Self { optimizer, ..self }
    }

    /// Seeds the restarts.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The kernel.
    pub fn kernel(&self) -> &dyn Kernel {
        &*self.state.kernel
    }

    /// The noise's standard deviation at each point, without any known errors.
    pub fn noise_sd_at<'a>(&self, x: impl Into<Points<'a>>) -> Vec<f64> {
        x.into().iter().map(|x| self.state.noise.at(x).sqrt()).collect()
    }

    /// The kernel's parameters, then `noise_sd` and the coefficients of any noise curve.
    pub fn parameters(&self) -> Vec<Parameter> {
        [self.state.kernel.parameters(), self.state.noise.parameters()].concat()
    }

    /// The raw value of each of its [`parameters`](Self::parameters).
    pub fn raw_values(&self) -> Vec<f64> {
        self.parameters().iter().map(Parameter::raw).collect()
    }

    /// The value of the named parameter.
    pub fn value(&self, name: &str) -> Result<f64> {
        let parameters = self.parameters();
        Ok(parameters[parameter_index(&parameters, name)?].value())
    }

    /// The model with one raw value for each of its [`parameters`](Self::parameters).
    pub fn with_raw_values(&self, raw: &[f64]) -> Result<Self> {
        let count = self.state.kernel.raw_values().len() + self.state.noise.count();
        check_equal("raw values, one for each parameter", count, raw.len())?;
        // Zero noise has the raw value −∞.
        let noise = count - self.state.noise.count();
        match (0..count).find(|&i| !(raw[i].is_finite() || (i == noise && raw[i] < 0.0))) {
            Some(index) => Err(Error::NonFinite { what: "a raw value", index }),
            None => Ok(Self { state: self.state_at(raw), ..self.clone() }),
        }
    }

    /// The model with the named parameter set to `value`.
    pub fn with_value(&self, name: &str, value: f64) -> Result<Self> {
        let mut parameters = self.parameters();
        let index = parameter_index(&parameters, name)?;
        let raw = parameters[index].to_raw(value);
        require(
            name,
            value,
            raw.is_finite() || (name == "noise_sd" && value == 0.0),
            "must be finite, and positive if it is a scale",
        )?;
        parameters[index].set_raw(raw);
        self.with_raw_values(&parameters.iter().map(Parameter::raw).collect::<Vec<_>>())
    }

    pub(crate) fn state_at(&self, raw: &[f64]) -> State {
        let (mut kernel, mut noise) = (dyn_clone::clone_box(&*self.state.kernel), self.state.noise.clone());
        let (own, rest) = raw.split_at(raw.len() - noise.count());
        kernel.set_raw_values(own);
        noise.set(rest);
        State { kernel: kernel.into(), noise }
    }

    pub(crate) fn check_points(&self, x: Points) -> Result<()> {
        match self.features.as_ref().and_then(|features| features.domain()) {
            Some(domain) => domain.check(x),
            None => check_kernel_points(self.kernel(), x),
        }
    }

    pub(crate) fn check_options(&self, dim: usize) -> Result<()> {
        let sd = self.state.noise.sd;
        require("noise_sd", sd, (0.0..1e150).contains(&sd), "must be finite and not negative")?;
        self.tolerance.map(check_tolerance).transpose()?;
        check_equal("the data's dimension", self.kernel().input_dim().unwrap_or(dim), dim)?;
        check_equal(
            "the dimension of data with a noise curve",
            if self.state.noise.curve.is_some() { 1 } else { dim },
            dim,
        )
    }

    /// The posterior, with every parameter as it stands.
    pub fn condition(&self, data: &Data) -> Result<Posterior> {
        Posterior::new(self, Source::from_data(self, data)?)
    }

    /// As [`condition`](Self::condition), from a summary alone. The kernel's error in its basis is measured.
    pub fn condition_summary(&self, summary: &Summary) -> Result<Posterior> {
        Posterior::new(self, Source::from_summary(self, summary)?)
    }

    /// Learns the parameters by maximising the marginal likelihood times their priors, and gives the posterior.
    pub fn fit(&self, data: &Data) -> Result<Posterior> {
        self.train(data, None)?.condition(data)
    }

    /// As [`fit`](Self::fit), from a summary alone.
    pub fn fit_summary(&self, summary: &Summary) -> Result<Posterior> {
        let trained = crate::train::train(self, &Source::from_summary(self, summary)?, None)?;
        Ok(trained.annotate(trained.gp.condition_summary(summary)?))
    }

    /// Learns the parameters without computing a posterior, and reports to an observer meanwhile.
    pub fn train(&self, data: &Data, observer: Option<Observer>) -> Result<Trained> {
        crate::train::train(self, &Source::from_data(self, data)?, observer)
    }

    /// The marginal likelihood as a function of the parameters, for an optimiser or sampler of your own.
    pub fn likelihood(&self, data: &Data) -> Result<Likelihood> {
        Likelihood::planned(self, &Source::from_data(self, data)?)
    }

    /// As [`likelihood`](Self::likelihood), from a summary alone.
    pub fn summary_likelihood(&self, summary: &Summary) -> Result<Likelihood> {
        Likelihood::planned(self, &Source::from_summary(self, summary)?)
    }

    /// Draws from the prior, without its trend: a row for each point and a column for each draw.
    pub fn sample<'a>(&self, x: impl Into<Points<'a>>, draws: usize, seed: u64) -> Result<Mat<f64>> {
        crate::sample::prior(self, x.into(), draws, seed)
    }
}

spectral_core::debug_with!(Gp, |gp| { parameters: gp.parameters(), trend: gp.trend, solver: gp.solver });
