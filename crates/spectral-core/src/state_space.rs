//! The state-space form of a kernel.

use faer::{Mat, MatRef};

use crate::Trainable;
use crate::numeric::inner_product;
use crate::parameter::add_differences;

/// A Markov process on a line, with unit variance unless it is [subtracted](Self::subtracted).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MarkovProcess {
    order: usize,
    rate: f64,
    variance: f64,
}

impl MarkovProcess {
    /// The Matérn process with ν = 1/2, also called Ornstein-Uhlenbeck. It has one state.
    pub fn matern12(lengthscale: f64) -> Self {
        Self::matern(1, lengthscale)
    }

    /// The Matérn process with ν = 3/2. It has two states.
    pub fn matern32(lengthscale: f64) -> Self {
        Self::matern(2, lengthscale)
    }

    /// The Matérn process with ν = 5/2. It has three states.
    pub fn matern52(lengthscale: f64) -> Self {
        Self::matern(3, lengthscale)
    }

    fn matern(order: usize, lengthscale: f64) -> Self {
        Self {
            order,
            rate: (2.0 * order as f64 - 1.0).sqrt() / lengthscale,
            variance: 1.0,
        }
    }

    /// The same with its covariance taken away from the others'. A process whose slope is Markov is such a difference.
    ///
    /// The whole form must still be a valid kernel.
    #[must_use]
    pub fn subtracted(self) -> Self {
        Self {
            variance: -1.0,
            ..self
        }
    }

    /// 1, or −1 if it is subtracted.
    #[inline]
    pub fn variance(self) -> f64 {
        self.variance
    }

    /// The number of its states, ν + ½.
    #[inline]
    pub fn order(self) -> usize {
        self.order
    }

    /// The rate at which it forgets: √(2ν) over the lengthscale.
    #[inline]
    pub fn rate(self) -> f64 {
        self.rate
    }

    /// Its covariance between two points.
    pub fn covariance(self, x: f64, x2: f64) -> f64 {
        let s = self.rate * (x - x2).abs();
        self.variance * [1.0, s, s * s / 3.0].iter().take(self.order).sum::<f64>() * (-s).exp()
    }
}

/// A process f(x) = Σⱼ hⱼ(x) zⱼ(x) on a line, with independent [`MarkovProcess`]es zⱼ and known loadings hⱼ.
///
/// A Kalman filter solves it exactly, in time linear in the rows. A kernel offers the form through
/// [`Kernel::state_space_form`](crate::Kernel::state_space_form).
pub trait StateSpaceForm: Trainable {
    /// The processes zⱼ. Their number and orders must not depend on the parameters.
    fn processes(&self) -> Vec<MarkovProcess>;

    /// hⱼ(xᵢ), with a row for each point and a column for each process.
    fn loadings(&self, x: &[f64]) -> Mat<f64>;

    /// Adds the derivative of [`weights.sum_over(self)`](StateSpaceWeights::sum_over) to `gradient`, for each raw
    /// parameter. The default takes central differences.
    fn add_state_space_gradient(&self, weights: &StateSpaceWeights, gradient: &mut [f64]) {
        add_differences(self, |moved| weights.sum_over(moved), gradient);
    }
}

/// The derivative of an objective L with respect to a [`StateSpaceForm`], at some points.
#[derive(Clone, Copy, Debug)]
pub struct StateSpaceWeights<'a> {
    /// The points.
    pub x: &'a [f64],
    /// The loadings there, which need not be worked out again.
    pub loadings: MatRef<'a, f64>,
    /// ∂L/∂hⱼ(xᵢ).
    pub loading_weights: MatRef<'a, f64>,
    /// ∂L/∂(log lengthscale), for each process.
    pub lengthscale_weights: &'a [f64],
}

impl StateSpaceWeights<'_> {
    /// The sum of the form's loadings and log lengthscales times these weights, but for a constant.
    pub fn sum_over(&self, form: &(impl StateSpaceForm + ?Sized)) -> f64 {
        let processes = form.processes();
        let rates = processes
            .iter()
            .zip(self.lengthscale_weights)
            .map(|(process, weight)| weight * process.rate.ln());
        inner_product(form.loadings(self.x).as_ref(), self.loading_weights) - rates.sum::<f64>()
    }
}
