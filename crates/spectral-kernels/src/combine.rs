//! Sums and products of kernels.

use faer::{Mat, MatRef};
use spectral_core::linalg::add_scaled;
use spectral_core::{
    FrequencyDraws, Generator, Kernel, MarkovProcess, Parameter, Points, Result, SpectralDensity,
    StateSpaceForm, StateSpaceWeights, Trainable,
};

use crate::members::{Members, hadamard, member_draws};
use crate::spectra::{Mixture, choose};

/// The sum of kernels. Their parameters are named `part1.variance` and so on.
///
/// It has a density if the parts' densities have one structure, and a state-space form if all the parts have.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Sum {
    members: Members,
}

impl Sum {
    /// Adds kernels of one dimension.
    ///
    /// # Errors
    /// If there are no parts, or their dimensions differ.
    pub fn new(parts: Vec<Box<dyn Kernel>>) -> Result<Self> {
        Members::new(parts).map(|members| Self { members })
    }
}

impl Trainable for Sum {
    fn parameters(&self) -> Vec<Parameter> {
        self.members.parameters("part")
    }

    fn raw_values(&self) -> Vec<f64> {
        self.members
            .iter()
            .flat_map(|part| part.raw_values())
            .collect()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.members.set(raw);
    }
}

impl Kernel for Sum {
    stored_as_itself!();
    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        self.members
            .iter()
            .map(|part| part.correlation_beyond(axis, distance))
            .fold(0.0, f64::max)
    }

    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.members.iter().map(|part| part.eval(x, x2)).sum()
    }

    fn input_dim(&self) -> Option<usize> {
        self.members.iter().find_map(Kernel::input_dim)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let mut sum = self.members.0[0].0.matrix(x, x2);
        self.members
            .iter()
            .skip(1)
            .for_each(|part| sum += part.matrix(x, x2));
        sum
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let mut sum = vec![0.0; x.len()];
        self.members
            .iter()
            .for_each(|part| add_scaled(&mut sum, 1.0, &part.diagonal(x)));
        sum
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        self.members
            .0
            .iter()
            .for_each(|(part, at)| part.add_gradient(x, x2, weights, &mut gradient[at.clone()]));
    }

    fn is_stationary(&self) -> bool {
        self.members.iter().all(Kernel::is_stationary)
    }

    fn is_separable(&self) -> bool {
        self.members.only().is_some_and(Kernel::is_separable)
    }

    fn parts(&self) -> Vec<Box<dyn Kernel>> {
        self.members
            .0
            .iter()
            .map(|member| member.0.clone())
            .collect()
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        let parts: Vec<_> = self
            .members
            .iter()
            .map(|part| Some((1.0, part.spectrum()?)))
            .collect::<Option<_>>()?;
        let kind =
            |part: &(f64, Box<dyn SpectralDensity>)| (part.1.structure(), part.1.frequency_dim());
        parts
            .iter()
            .all(|part| kind(part) == kind(&parts[0]))
            .then(|| Box::new(Mixture(parts)) as _)
    }

    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        let parts = member_draws(&self.members, count, seed)?;
        let mut rng = Generator::new(seed);
        let dim = parts[0].dim;
        let masses = parts.iter().map(|part| part.mass).collect::<Vec<_>>();
        let mut first = Vec::new();
        let mut second = Vec::new();
        for at in (0..count).map(|index| index * dim..(index + 1) * dim) {
            let part = &parts[choose(&masses, &mut rng)];
            first.extend(&part.first[at.clone()]);
            second.extend(&part.second.as_ref().unwrap_or(&part.first)[at]);
        }
        Some(FrequencyDraws {
            dim,
            first,
            second: (!self.is_stationary()).then_some(second),
            mass: masses.iter().sum(),
        })
    }

    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        self.members
            .iter()
            .all(|part| part.state_space_form().is_some())
            .then_some(self)
    }
}

impl StateSpaceForm for Sum {
    fn processes(&self) -> Vec<MarkovProcess> {
        self.members
            .iter()
            .filter_map(Kernel::state_space_form)
            .flat_map(StateSpaceForm::processes)
            .collect()
    }

    fn loadings(&self, x: &[f64]) -> Mat<f64> {
        let mut all = Mat::zeros(x.len(), self.processes().len());
        let mut start = 0;
        for loadings in self
            .members
            .iter()
            .filter_map(Kernel::state_space_form)
            .map(|part| part.loadings(x))
        {
            all.subcols_mut(start, loadings.ncols())
                .copy_from(&loadings);
            start += loadings.ncols();
        }
        all
    }

    fn add_state_space_gradient(&self, weights: &StateSpaceWeights, gradient: &mut [f64]) {
        let mut start = 0;
        for (part, places) in &self.members.0 {
            let Some(part) = part.state_space_form() else {
                continue;
            };
            let count = part.processes().len();
            let own = StateSpaceWeights {
                x: weights.x,
                loadings: weights.loadings.subcols(start, count),
                loading_weights: weights.loading_weights.subcols(start, count),
                lengthscale_weights: &weights.lengthscale_weights[start..start + count],
            };
            part.add_state_space_gradient(&own, &mut gradient[places.clone()]);
            start += count;
        }
    }
}

/// The product of kernels on the same axes. Their parameters are named `factor1.variance` and so on.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Product {
    members: Members,
}

impl Product {
    /// Multiplies kernels of one dimension.
    ///
    /// # Errors
    /// If there are no factors, or their dimensions differ.
    pub fn new(factors: Vec<Box<dyn Kernel>>) -> Result<Self> {
        Members::new(factors).map(|members| Self { members })
    }
}

impl Trainable for Product {
    fn parameters(&self) -> Vec<Parameter> {
        self.members.factor_parameters("factor")
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.members.set(raw);
    }
}

impl Kernel for Product {
    stored_as_itself!();
    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        self.members
            .iter()
            .map(|factor| factor.correlation_beyond(axis, distance))
            .product()
    }

    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.members
            .iter()
            .map(|factor| factor.eval(x, x2))
            .product()
    }

    fn input_dim(&self) -> Option<usize> {
        self.members.iter().find_map(Kernel::input_dim)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.members
            .iter()
            .fold(Mat::ones(x.len(), x2.len()), |all, factor| {
                hadamard(all, &factor.matrix(x, x2))
            })
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let mut product = vec![1.0; x.len()];
        for factor in self.members.iter() {
            product
                .iter_mut()
                .zip(factor.diagonal(x))
                .for_each(|(product, variance)| *product *= variance);
        }
        product
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        self.members.add_product_gradient(
            |_| [x.slice(0..x.len()), x2.slice(0..x2.len())],
            weights,
            gradient,
        );
    }

    fn is_stationary(&self) -> bool {
        self.members.iter().all(Kernel::is_stationary)
    }

    fn is_separable(&self) -> bool {
        self.members.iter().all(Kernel::is_separable)
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        self.members.only()?.spectrum()
    }

    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        self.members.only()?.state_space_form()
    }

    /// The spectrum of a product is a convolution, so its draws are sums of the factors' draws.
    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        member_draws(&self.members, count, seed)?
            .into_iter()
            .reduce(|mut all, factor| {
                if all.second.is_some() || factor.second.is_some() {
                    let second = all.second.get_or_insert_with(|| all.first.clone());
                    add_scaled(second, 1.0, factor.second.as_ref().unwrap_or(&factor.first));
                }
                add_scaled(&mut all.first, 1.0, &factor.first);
                FrequencyDraws {
                    mass: all.mass * factor.mass,
                    ..all
                }
            })
    }
}

spectral_core::debug_with!(Sum, |kernel| { parameters: kernel.parameters() });
spectral_core::debug_with!(Product, |kernel| { parameters: kernel.parameters() });

stored_kernel!(Sum { members: Members } if |_kernel| true);
stored_kernel!(Product { members: Members } if |_kernel| true);
