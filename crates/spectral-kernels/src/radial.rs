use faer::Mat;
use num_complex::Complex64;
use spectral_core::linalg::inner_product;
use spectral_core::{
    FrequencyDraws, Generator, Kernel, MarkovProcess, Parameter, Points, Result, Scales,
    SpectralDensity, StateSpaceForm, StateSpaceWeights, Structure, Unit,
};

use crate::Smoothness;
use crate::parameters::{axis_name, not_empty, positive, values};
use crate::terms::{Side, Terms, scaled_points};

/// The Matérn kernel: `variance` times a [`Smoothness`] correlation of the distance in lengthscales.
///
/// Its density falls as ω^−(2ν + d). The parameters are `variance` and `lengthscale`, or `lengthscale_1`,
/// `lengthscale_2` and so on.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Matern {
    smoothness: Smoothness,
    dim: Option<usize>,
    parameters: Vec<Parameter>,
}

/// The radial basis function kernel, `variance` · exp(−r²/2), with r the distance in lengthscales.
///
/// It is the limit of [`Matern`] as ν → ∞, and has the same parameters.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Rbf {
    smoothness: Smoothness,
    dim: Option<usize>,
    parameters: Vec<Parameter>,
}

fn radial_parameters(variance: f64, lengthscales: &[f64]) -> Result<Vec<Parameter>> {
    not_empty("the number of lengthscales", lengthscales)?;
    let name = |axis| axis_name("lengthscale", axis, lengthscales.len());
    let lengths = lengthscales
        .iter()
        .enumerate()
        .map(|(axis, &l)| positive(&name(axis), l, Unit::Length(axis)));
    std::iter::once(positive("variance", variance, Unit::Variance))
        .chain(lengths)
        .collect()
}

impl Matern {
    /// One lengthscale, for points of any dimension. As a density it is one-dimensional.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite.
    pub fn new(smoothness: Smoothness, variance: f64, lengthscale: f64) -> Result<Self> {
        Ok(Self {
            dim: None,
            ..Self::anisotropic(smoothness, variance, &[lengthscale])?
        })
    }

    /// A lengthscale for each axis.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite.
    pub fn anisotropic(
        smoothness: Smoothness,
        variance: f64,
        lengthscales: &[f64],
    ) -> Result<Self> {
        let parameters = radial_parameters(variance, lengthscales)?;
        Ok(Self {
            smoothness: smoothness.checked()?,
            dim: Some(lengthscales.len()),
            parameters,
        })
    }
}

impl Rbf {
    /// One lengthscale, for points of any dimension. As a density it is one-dimensional.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite.
    pub fn new(variance: f64, lengthscale: f64) -> Result<Self> {
        Ok(Self {
            dim: None,
            ..Self::anisotropic(variance, &[lengthscale])?
        })
    }

    /// A lengthscale for each axis.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite.
    pub fn anisotropic(variance: f64, lengthscales: &[f64]) -> Result<Self> {
        let parameters = radial_parameters(variance, lengthscales)?;
        Ok(Self {
            smoothness: Smoothness::Gaussian,
            dim: Some(lengthscales.len()),
            parameters,
        })
    }
}

trainable_from_list!(Matern, Rbf);

macro_rules! radial {
    ($($name:ident),*) => {$(
        impl Terms for $name {
            fn smoothness(&self) -> Smoothness {
                self.smoothness
            }

            fn sides(&self, x: Points) -> Vec<Side> {
                let u = Mat::full(x.len(), 1, self.parameters[0].value().sqrt());
                vec![Side::new(scaled_points(x, &values(&self.parameters[1..])), u)]
            }

            fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]) {
                out[0] += sides[0].variance_gradient(&gradients[0]);
                for axis in 0..x.dim() {
                    out[(axis + 1).min(self.parameters.len() - 1)] += sides[0].lengthscale_gradient(&gradients[0], axis);
                }
            }
        }

        impl Kernel for $name {
            kernel_from_terms!();
            fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
                self.smoothness.beyond(distance / self.parameters[(axis + 1).min(self.parameters.len() - 1)].value())
            }

            fn input_dim(&self) -> Option<usize> {
                self.dim
            }

            fn is_stationary(&self) -> bool {
                true
            }

            fn is_separable(&self) -> bool {
                self.smoothness == Smoothness::Gaussian
            }

            fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
                Some(Box::new(self.clone()))
            }

            fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
                let mut rng = Generator::new(seed);
                let lengthscales = values(&self.parameters[1..]);
                let first = (0..count).flat_map(|_| self.smoothness.draw(&lengthscales, &mut rng)).collect();
                Some(FrequencyDraws { dim: lengthscales.len(), first, second: None, mass: self.parameters[0].value() })
            }

            fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
                (self.parameters.len() == 2 && self.smoothness.process(1.0).is_some()).then_some(self)
            }
        }

        impl StateSpaceForm for $name {
            fn processes(&self) -> Vec<MarkovProcess> {
                self.smoothness.process(self.parameters[1].value()).into_iter().collect()
            }

            fn loadings(&self, x: &[f64]) -> Mat<f64> {
                Mat::full(x.len(), 1, self.parameters[0].value().sqrt())
            }

            fn add_state_space_gradient(&self, weights: &StateSpaceWeights, gradient: &mut [f64]) {
                gradient[0] += 0.5 * inner_product(weights.loadings, weights.loading_weights);
                gradient[1] += weights.lengthscale_weights[0];
            }
        }

        impl SpectralDensity for $name {
            fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
                if w != w2 {
                    return Complex64::ZERO;
                }
                let shape = self.smoothness.density(&values(&self.parameters[1..]), w.iter().copied());
                (self.parameters[0].value() * shape).into()
            }

            fn frequency_dim(&self) -> usize {
                self.parameters.len() - 1
            }

            fn structure(&self) -> Structure {
                Structure::Diagonal
            }

            fn scales(&self, axis: usize) -> Option<Scales> {
                Some(Scales { narrowest: 1.0 / self.parameters.get(axis + 1)?.value(), furthest: 0.0 })
            }
        }

        stored_kernel!($name { smoothness: Smoothness, dim: Option<usize>, parameters: Vec<Parameter> } if |kernel| {
            let lengthscales = kernel.parameters.len().saturating_sub(1);
            kernel.smoothness.checked().is_ok() && lengthscales > 0 && lengthscales == kernel.dim.unwrap_or(1)
        });
    )*};
}

radial!(Matern, Rbf);
