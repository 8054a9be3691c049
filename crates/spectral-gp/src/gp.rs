//! The description of a model. `fit.rs` has the methods that meet data.

use std::ops::RangeInclusive;
use std::sync::Arc;

use spectral_core::checks::{check_equal, check_tolerance, require};
use spectral_core::{
    Curve, Error, FeatureMap, Field, FrequencyGrid, Kernel, Parameter, Points, Result,
    SpectralDensity, Trainable,
};
use spectral_solvers::prior::{self, Prior};
use spectral_solvers::{LinearSolver, Solver};

use crate::observations::family::{Family, Support};
use crate::observations::{NoiseModel, Trend};
use crate::optimize::Lbfgs;

/// A Gaussian process model: a prior, noise and a trend, with the options for solving and training it.
///
/// | option | default |
/// |---|---|
/// | [`noise_sd`](Self::noise_sd) | 0.1, and learned |
/// | [`trend`](Self::trend) | none |
/// | [`family`](Self::family) | Gaussian noise |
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
    pub(crate) prior: Arc<dyn Prior>,
    pub(crate) noise: NoiseModel,
    pub(crate) trend: Trend,
    pub(crate) solver: Solver,
    pub(crate) custom_solver: Option<Arc<dyn LinearSolver>>,
    pub(crate) recorded_solver: Option<Solver>,
    pub(crate) tolerance: Option<f64>,
    pub(crate) limits: Vec<Limit>,
    pub(crate) restarts: Restarts,
    pub(crate) optimizer: Lbfgs,
    pub(crate) seed: u64,
}

/// The user's bounds on a parameter. With none, it is held.
#[derive(Clone)]
pub(crate) struct Limit {
    pub name: String,
    pub bounds: Option<RangeInclusive<f64>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Restarts {
    pub count: usize,
    /// The draws from which each is picked.
    pub screened: usize,
}

/// A prior with other raw values.
pub(crate) fn moved(prior: &(dyn Prior + 'static), raw: &[f64]) -> Arc<dyn Prior> {
    let mut moved = dyn_clone::clone_box(prior);
    moved.set_raw_values(raw);
    moved.into()
}

impl Gp {
    /// A process with the given kernel.
    pub fn new(kernel: impl Kernel + 'static) -> Self {
        Self::with_prior(prior::from_kernel(kernel))
    }

    /// A process with the given spectral density, whose parameters are learned like a kernel's.
    ///
    /// A regular grid is chosen for the [`tolerance`](Self::tolerance), and chosen again as the parameters move. A
    /// stationary density that no such grid serves, for its edges, poles or tails, is integrated into a kernel instead. A
    /// density whose process is complex is refused.
    ///
    /// ```
    /// use spectral_gp::{Data, Gp};
    /// use spectral_kernels::Silverman;
    ///
    /// let x: Vec<f64> = (0..2000).map(|i| f64::from(i) / 250.0 - 4.0).collect();
    /// let y: Vec<f64> = x.iter().map(|x| (3.0 * x).cos() / x.cosh() + 0.1 * (1e4 * x * x).sin()).collect();
    ///
    /// let posterior = Gp::from_density(Silverman::new(1.0, 1.0)?).fit(&Data::new(&x, &y)?)?;
    /// assert!((posterior.predict(&[0.0])?.mean[0] - 1.0).abs() < 0.03);
    /// # Ok::<(), spectral_core::Error>(())
    /// ```
    pub fn from_density(density: impl SpectralDensity + Trainable + Clone + 'static) -> Self {
        Self::with_prior(prior::from_density(density))
    }

    /// As [`from_density`](Self::from_density), on a grid of your own.
    ///
    /// The posterior reports the grid's error. A regular grid has a period, so a query beyond the part of it that is
    /// free of aliasing is an error. A spectrum of atoms takes no grid.
    pub fn from_density_on_grid(
        density: impl SpectralDensity + Trainable + Clone + 'static,
        grid: impl FrequencyGrid + 'static,
    ) -> Self {
        Self::with_prior(prior::from_density_on_grid(density, grid))
    }

    /// A process with the given features. Only its noise is learned, and a query outside their domain is an error.
    pub fn from_features(features: impl FeatureMap + 'static) -> Self {
        Self::with_prior(prior::from_features(features))
    }

    /// As [`from_features`](Self::from_features), and their parameters are learned too.
    pub fn from_trainable_features(
        features: impl FeatureMap + Trainable + Clone + 'static,
    ) -> Self {
        Self::with_prior(prior::from_trainable_features(features))
    }

    /// A process with any prior.
    pub fn from_prior(prior: impl Prior + 'static) -> Self {
        Self::with_prior(Arc::new(prior))
    }

    fn with_prior(prior: Arc<dyn Prior>) -> Self {
        Self {
            prior,
            noise: NoiseModel {
                sd: 0.1,
                ..NoiseModel::default()
            },
            trend: Trend::None,
            solver: Solver::Auto,
            custom_solver: None,
            recorded_solver: None,
            tolerance: None,
            limits: Vec::new(),
            restarts: Restarts {
                count: 3,
                screened: 12,
            },
            optimizer: Lbfgs::default(),
            seed: 0,
        }
    }

    /// The noise's standard deviation, or where its training starts. Zero is never learned.
    pub fn noise_sd(mut self, noise_sd: f64) -> Self {
        self.noise.sd = noise_sd;
        self
    }

    /// Multiplies the noise's standard deviation by exp(curve(x)), for data on a line. The curve is learned too.
    pub fn noise_curve(mut self, curve: Curve) -> Self {
        self.noise.curve = Some(curve);
        self
    }

    /// Multiplies the noise's standard deviation by exp(field(x)), for a map. The field is learned too.
    pub fn noise_field(mut self, field: Field) -> Self {
        self.noise.field = Some(field);
        self
    }

    /// Adds noise of this standard deviation that is never learned.
    ///
    /// For values rounded to a resolution δ, δ/√12 keeps runs of equal values from driving the noise to nothing.
    pub fn noise_floor(mut self, sd: f64) -> Self {
        self.noise.floor = sd;
        self
    }

    /// How y scatters about the function, in place of Gaussian noise. Its parameters come last.
    ///
    /// The posterior is then the Gaussian that maximises a lower bound on the evidence, and that bound stands for the
    /// marginal likelihood. Only a family of [real values](Support::Real) has noise, so for any other it is set to zero.
    pub fn family(self, family: impl Family + 'static) -> Self {
        self.boxed_family(Box::new(family))
    }

    /// The same for a family that is chosen at run time.
    pub fn boxed_family(mut self, family: Box<dyn Family>) -> Self {
        if family.support() != Support::Real {
            self.noise = NoiseModel::default();
        }
        self.noise.family = Some(family.into());
        self
    }

    /// The prior mean.
    pub fn trend(self, trend: Trend) -> Self {
        Self { trend, ..self }
    }

    /// Forces a solver.
    pub fn solver(self, solver: Solver) -> Self {
        Self {
            solver,
            custom_solver: None,
            recorded_solver: None,
            ..self
        }
    }

    /// Uses a solver of your own, for training and for the posterior.
    pub fn custom_solver(self, solver: impl LinearSolver + 'static) -> Self {
        Self {
            solver: Solver::Custom,
            custom_solver: Some(Arc::new(solver)),
            recorded_solver: None,
            ..self
        }
    }

    /// Repeats a posterior whose report named this solver, even if the automatic choice has changed since.
    ///
    /// The automatic plan is kept where it still agrees, as it may do more than the forced one, such as split the rows.
    pub fn recorded_solver(self, solver: Solver) -> Self {
        Self {
            recorded_solver: Some(solver),
            ..self
        }
    }

    /// The error allowed in the kernel, relative to its variance, from 1e-14 to 0.1. Missing it is then an error.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self {
            tolerance: Some(tolerance),
            ..self
        }
    }

    /// Keeps the named parameter at its present value.
    pub fn hold(mut self, name: impl Into<String>) -> Self {
        self.limits.push(Limit {
            name: name.into(),
            bounds: None,
        });
        self
    }

    /// Whether the named parameter is [held](Self::hold).
    pub fn holds(&self, name: &str) -> bool {
        self.limits
            .iter()
            .any(|own| own.name == name && own.bounds.is_none())
    }

    /// Keeps the named parameter within `bounds`, in place of those that the data suggest.
    pub fn bound(mut self, name: impl Into<String>, bounds: RangeInclusive<f64>) -> Self {
        self.limits.push(Limit {
            name: name.into(),
            bounds: Some(bounds),
        });
        self
    }

    /// Trains from `count` more starting points, each the best of `screened` draws that suit the data's scales.
    pub fn restarts(self, count: usize, screened: usize) -> Self {
        Self {
            restarts: Restarts {
                count,
                screened: screened.max(1),
            },
            ..self
        }
    }

    /// The optimiser's settings.
    pub fn optimizer(self, optimizer: Lbfgs) -> Self {
        Self { optimizer, ..self }
    }

    /// Seeds the restarts.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Its prior.
    pub fn prior(&self) -> &Arc<dyn Prior> {
        &self.prior
    }

    /// The prior's kernel. That of a density is worked out on a grid when it is first needed.
    pub fn kernel(&self) -> &dyn Kernel {
        self.prior.kernel()
    }

    /// The noise's standard deviation at each point, without any known errors.
    pub fn noise_sd_at<'a>(&self, x: impl Into<Points<'a>>) -> Vec<f64> {
        x.into().iter().map(|x| self.noise.at(x).sqrt()).collect()
    }

    /// The prior's parameters, then `noise_sd`, the coefficients of any noise curve or field, and the family's.
    pub fn parameters(&self) -> Vec<Parameter> {
        [self.prior.parameters(), self.noise.parameters()].concat()
    }

    /// The raw value of each of its [`parameters`](Self::parameters).
    pub fn raw_values(&self) -> Vec<f64> {
        self.parameters().iter().map(Parameter::raw).collect()
    }

    /// The value of the named parameter.
    ///
    /// # Errors
    /// If no parameter has that name.
    pub fn value(&self, name: &str) -> Result<f64> {
        let parameters = self.parameters();
        Ok(parameters[Parameter::position(&parameters, name)?].value())
    }

    /// The model with one raw value for each of its [`parameters`](Self::parameters).
    ///
    /// # Errors
    /// If their number is wrong, or one is not finite.
    pub fn with_raw_values(&self, raw: &[f64]) -> Result<Self> {
        let noise = self.prior.raw_values().len();
        check_equal(
            "raw values, one for each parameter",
            noise + self.noise.count(),
            raw.len(),
        )?;
        // Zero noise has the raw value −∞.
        if let Some(index) =
            (0..raw.len()).find(|&i| !(raw[i].is_finite() || (i == noise && raw[i] < 0.0)))
        {
            return Err(Error::NonFinite {
                what: "a raw value",
                index,
            });
        }
        let prior = moved(&*self.prior, &raw[..noise]);
        Ok(Self {
            prior,
            noise: self.noise.with_raw_values(&raw[noise..]),
            ..self.clone()
        })
    }

    /// The model with the named parameter set to `value`.
    ///
    /// # Errors
    /// If no parameter has that name, or it cannot take that value.
    pub fn with_value(&self, name: &str, value: f64) -> Result<Self> {
        let mut parameters = self.parameters();
        let index = Parameter::position(&parameters, name)?;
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

    pub(crate) fn check_options(&self, dim: usize) -> Result<()> {
        let sd = self.noise.sd;
        require(
            "noise_sd",
            sd,
            (0.0..1e150).contains(&sd),
            "must be finite and not negative",
        )?;
        let floor = self.noise.floor;
        require(
            "the noise's floor",
            floor,
            (0.0..1e150).contains(&floor),
            "must be finite and not negative",
        )?;
        let has_noise = sd > 0.0 || floor > 0.0;
        match self.noise.support() {
            Support::Real if self.noise.family.is_some() && !has_noise => {
                return Err(Error::Unsupported(
                    "a family of real values needs noise above zero",
                ));
            }
            Support::Real => {}
            _ if has_noise || self.noise.varies() => {
                return Err(Error::Unsupported(
                    "counts and classes have no noise to set",
                ));
            }
            _ => {}
        }
        self.tolerance.map(check_tolerance).transpose()?;
        check_equal(
            "the data's dimension",
            self.kernel().input_dim().unwrap_or(dim),
            dim,
        )?;
        if let Some(field) = &self.noise.field {
            require(
                "a noise field's dimension",
                field.dim() as f64,
                field.dim() <= dim,
                "must be at most the data's",
            )?;
        }
        if self.noise.curve.is_some() {
            check_equal("the dimension of data with a noise curve", 1, dim)?;
        }
        Ok(())
    }
}

spectral_core::debug_with!(Gp, |gp| { parameters: gp.parameters(), trend: gp.trend, solver: gp.solver });
