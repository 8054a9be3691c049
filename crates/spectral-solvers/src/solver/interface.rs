use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::{Points, Result};
use spectral_features::Instructions;

use super::query::{Answer, Combination, Query};
use super::system::{Inputs, Noise, System};
use crate::planning::{Accuracy, Purpose};
use crate::prior::{Prior, Request, planned};
use crate::report::{Convergence, Solver};

/// A way to solve linear systems in a prior's covariance plus noise.
pub trait LinearSolver: Send + Sync {
    /// Does the work that depends on the points alone.
    ///
    /// # Errors
    /// If the solver does not suit the problem, or the problem is too large for it.
    fn plan(&self, problem: &Problem) -> Result<Box<dyn Plan>>;
}

/// What a solver plans for.
#[derive(Clone)]
#[non_exhaustive]
pub struct Problem {
    /// The points.
    pub inputs: Inputs,
    /// The prior, at parameters near those that will be solved for.
    pub prior: Arc<dyn Prior>,
    /// Whether every system will have [even](Noise::Even) noise.
    pub noise_is_even: bool,
    /// What the plan is for.
    pub purpose: Purpose,
    /// How closely it must follow the kernel.
    pub accuracy: Accuracy,
}

impl Problem {
    /// For any noise, to the default accuracy. The prior must be a [planned](crate::prior::planned) one.
    pub fn new(inputs: Inputs, prior: Arc<dyn Prior>, purpose: Purpose) -> Self {
        Self {
            inputs,
            prior,
            noise_is_even: false,
            purpose,
            accuracy: Accuracy::default(),
        }
    }
}

/// Plans the prior and the solver for one system, and solves it. The solution's rows are in the
/// [plan's order](Plan::rows).
///
/// # Errors
/// If the solver does not suit the system, or the covariance cannot be factored.
pub fn solve(
    solver: &dyn LinearSolver,
    system: &System,
    purpose: Purpose,
) -> Result<Box<dyn Solution>> {
    let least_noise = match &system.noise {
        Noise::Even(variance) => *variance,
        Noise::PerRow(variances) => variances.iter().copied().fold(f64::INFINITY, f64::min),
    };
    let accuracy = Accuracy::new(None, least_noise);
    let domain = system.inputs.domain().with_width();
    let mut system = system.clone();
    system.prior = planned(&system.prior, &Request::new(&domain, purpose, accuracy))?;
    let plan = solver.plan(&Problem {
        inputs: system.inputs.clone(),
        prior: system.prior.clone(),
        noise_is_even: matches!(system.noise, Noise::Even(_)),
        purpose,
        accuracy,
    })?;
    match plan.rows() {
        Some(rows) => plan.solve(&system.select(rows)?),
        None => plan.solve(&system),
    }
}

spectral_core::debug_with!(Problem, |problem| { rows: problem.inputs.rows(), purpose: problem.purpose });

/// A solver that is ready for some points. It may be used many times, with other parameters, noise and columns.
pub trait Plan: Send + Sync {
    /// Factors Σ. If that is too ill-conditioned, return [`NotPositiveDefinite`](spectral_core::Error): the caller then
    /// steps back, or adds jitter.
    ///
    /// # Errors
    /// If the covariance cannot be factored. Training then tries other parameters.
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>>;

    /// The rows that its systems must have, in their order, unless that is all of them as given.
    ///
    /// For prediction each row must come once. For training, any rows may stand for the whole.
    fn rows(&self) -> Option<&[usize]> {
        None
    }

    /// Its name in reports.
    fn solver(&self) -> Solver {
        Solver::Custom
    }

    /// The error that it makes in the kernel that it was planned for, relative to the variance.
    ///
    /// If that is above zero, training moves the lengthscales a little at a time and plans again.
    fn planned_error(&self) -> f64 {
        0.0
    }

    /// That error at other parameters.
    ///
    /// # Errors
    /// If the prior is invalid.
    fn error_for(&self, _prior: &dyn Prior) -> Result<f64> {
        Ok(self.planned_error())
    }
}

/// A factored system.
pub trait Solution: Send + Sync {
    /// YᵀΣ⁻¹Y and log|Σ|.
    fn moments(&self) -> &Moments;

    /// Adds the gradient of L = −½ tr(MᵀYᵀΣ⁻¹YM) − ½ log|Σ|, for a fixed matrix M = `mix`.
    ///
    /// With Z = Σ⁻¹YM, its weights are ∂L/∂Σ = ½(ZZᵀ − Σ⁻¹). A plan that was made for prediction may refuse.
    ///
    /// # Errors
    /// If the plan was not made for training.
    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()>;

    /// The posterior of what the query asks for, with each column of Y in turn as the data.
    ///
    /// # Errors
    /// If the prior is not defined at a query, or the answer would be too large.
    fn answer(&self, query: &Query) -> Result<Answer>;

    /// How many points it likes in one query. The default keeps their covariance with the rows near 32 MB.
    fn batch_size(&self) -> usize {
        ((1 << 22) / self.moments().rows.max(1)).clamp(16, 2048)
    }

    /// How far it went, if it iterates. Its log determinant is then taken to be an estimate.
    fn convergence(&self) -> Option<Convergence> {
        None
    }

    /// What it can do besides. The default is nothing.
    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities::default()
    }
}

/// All that a likelihood needs from a solve.
#[derive(Clone, Debug)]
pub struct Moments {
    /// YᵀΣ⁻¹Y.
    pub quadratic: Mat<f64>,
    /// log|Σ|.
    pub log_det: f64,
    /// The number of rows.
    pub rows: usize,
}

/// The gradient that a [`Solution`] adds to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gradient {
    /// With respect to each raw parameter of the prior.
    pub prior: Vec<f64>,
    /// With respect to each row's noise variance, or to the one variance of even noise.
    pub noise: Vec<f64>,
}

impl Gradient {
    /// For a prior with so many parameters, in this noise.
    pub fn zeros(parameters: usize, noise: &Noise) -> Self {
        let variances = match noise {
            Noise::Even(_) => 1,
            Noise::PerRow(variances) => variances.len(),
        };
        Self {
            prior: vec![0.0; parameters],
            noise: vec![0.0; variances],
        }
    }

    /// Adds ∂L/∂Σᵢᵢ of the rows from `first` on, whether or not the noise is even.
    pub fn add_noise(&mut self, first: usize, weights: impl IntoIterator<Item = f64>) {
        match &mut self.noise[..] {
            [even] => *even += weights.into_iter().sum::<f64>(),
            all => all
                .iter_mut()
                .skip(first)
                .zip(weights)
                .for_each(|(total, weight)| *total += weight),
        }
    }
}

/// What a [`Solution`] can do besides. Each is a short cut, and every model works without it.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Capabilities<'a> {
    /// Leave-one-out predictions that stay exact however small the noise.
    pub precision: Option<&'a dyn Precision>,
    /// Residuals that are independent.
    pub whitening: Option<&'a dyn Whitening>,
    /// Draws in time linear in the points.
    pub draws: Option<&'a dyn Draws>,
    /// Means that cost far less than variances.
    pub means: Option<&'a dyn Means>,
    /// Means and variances from a table.
    pub lookup: Option<&'a dyn Lookup>,
    /// The posterior at its own rows, which each step of a family needs.
    pub rows: Option<&'a dyn AtRows>,
    /// The evidence for a level shift at every row.
    pub steps: Option<&'a dyn Steps>,
}

spectral_core::debug_with!(Capabilities<'_>, |can| {
    precision: can.precision.is_some(),
    whitening: can.whitening.is_some(),
    draws: can.draws.is_some(),
    means: can.means.is_some(),
    lookup: can.lookup.is_some(),
    rows: can.rows.is_some(),
    steps: can.steps.is_some(),
});

/// Exact entries of Σ⁻¹.
pub trait Precision {
    /// Σ⁻¹Y, and the diagonal of Σ⁻¹.
    ///
    /// # Errors
    /// If the result would be too large.
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)>;
}

/// The posterior at the system's own rows.
pub trait AtRows {
    /// The answer for the process's values there, with their variances alone.
    ///
    /// # Errors
    /// If the result would be too large.
    fn at_rows(&self) -> Result<Answer>;
}

/// Sums of Σ⁻¹ over the later rows, for a system whose rows are in rising order on a line.
pub trait Steps {
    /// sᵀΣ⁻¹s for each row, where s is 0 before that row and 1 from there on.
    ///
    /// # Errors
    /// If the result would be too large.
    fn step_precisions(&self) -> Result<Vec<f64>>;
}

/// A Cholesky factor L of Σ.
pub trait Whitening {
    /// L⁻¹Y · `mix`.
    ///
    /// # Errors
    /// If the result would be too large.
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>>;
}

/// Fast draws from the posterior.
pub trait Draws {
    /// Whether it can draw at all these points.
    fn covers(&self, x: Points) -> bool;

    /// A draw of the process less its mean, from a source of standard normal numbers.
    ///
    /// # Errors
    /// If the prior is not defined at a point.
    fn deviation(&self, x: Points, normal: &mut dyn FnMut() -> f64) -> Result<Vec<f64>>;
}

/// Posterior means by themselves.
pub trait Means {
    /// A row for each column of Y, and a column for each point.
    ///
    /// # Errors
    /// If the prior is not defined at a point.
    fn means(&self, x: Points) -> Result<Mat<f64>>;
}

/// Finished means and variances for many points at once.
pub trait Lookup {
    /// Writes the mean and variance of a combination, and returns the points that it left for [`Solution::answer`].
    /// Points that are not finite must be among those.
    ///
    /// # Errors
    /// If the prior is not defined at a point.
    fn look_up(
        &self,
        combination: &Combination,
        x: Points,
        mean: &mut [f64],
        variance: &mut [f64],
        instructions: Instructions,
    ) -> Result<Vec<usize>>;
}
