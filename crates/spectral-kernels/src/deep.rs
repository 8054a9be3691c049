//! Kernels with a network inside.

use faer::{Mat, MatRef};
use spectral_core::checks::check_equal;
use spectral_core::linalg::dot;
use spectral_core::{Kernel, Parameter, Points, Result, Trainable, Unit};

use crate::mlp::{Activation, Mlp};
use crate::parameters::{logistic, not_empty, positive, set_list};
use crate::terms::{Side, Terms, scaled_points};
use crate::{MixtureComponent, Smoothness};

fn rows(x: Points<'_>) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(x.as_slice(), x.len(), x.dim())
}

/// Deep kernel learning (Wilson et al., 2016): `variance` · exp(−|g(x) − g(x′)|² / 2 `lengthscale`²), for a network g.
///
/// The hidden layers are tanh units, so that the kernel is smooth. The weights have a standard normal prior, which
/// suits inputs of about unit size.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct DeepKernel {
    scalars: Vec<Parameter>,
    network: Mlp,
}

impl DeepKernel {
    /// A network from `dim` inputs, through the `hidden` layers, to `features` outputs.
    ///
    /// # Errors
    /// If a layer is empty, or the network would be too large.
    pub fn new(dim: usize, hidden: &[usize], features: usize, seed: u64) -> Result<Self> {
        let scalars = vec![
            positive("variance", 1.0, Unit::Variance)?,
            positive("feature_lengthscale", 0.2, Unit::None)?,
        ];
        Ok(Self {
            scalars,
            network: Mlp::new(
                [&[dim], hidden, &[features]].concat(),
                Activation::Tanh,
                1.0,
                Some(1.0),
                seed,
            )?,
        })
    }
}

impl Terms for DeepKernel {
    fn smoothness(&self) -> Smoothness {
        Smoothness::Gaussian
    }

    fn sides(&self, x: Points) -> Vec<Side> {
        let z = self.network.forward(rows(x)).output / self.scalars[1].value();
        vec![Side::new(
            z,
            Mat::full(x.len(), 1, self.scalars[0].value().sqrt()),
        )]
    }

    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]) {
        out[0] += sides[0].variance_gradient(&gradients[0]);
        out[1] += (0..sides[0].z.ncols())
            .map(|axis| sides[0].lengthscale_gradient(&gradients[0], axis))
            .sum::<f64>();
        let gradient = &gradients[0].z / self.scalars[1].value();
        self.network.backward(
            rows(x),
            &self.network.forward(rows(x)),
            gradient.as_ref(),
            &mut out[2..],
        );
    }
}

/// The neural generalised spectral mixture (Remes et al., 2018): a [`Gsm`](crate::Gsm) kernel whose weight, lengthscale
/// and frequency functions come from a network with SELU hidden layers and softplus outputs.
///
/// Each output multiplies a component's starting value, and is 1 when the weights are zero. The weights have a Gaussian
/// prior. In several dimensions a component has one lengthscale for all axes.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct NeuralGsm {
    /// The overall `variance`.
    scalars: Vec<Parameter>,
    /// For each component, the starting weight, lengthscale and frequencies.
    levels: Vec<f64>,
    network: Mlp,
}

/// ln(e − 1), where softplus is 1.
const SOFTPLUS_ONE: f64 = 0.541_324_854_612_918_1;

impl NeuralGsm {
    /// Starts near the stationary mixture `components`, whose frequencies are angular.
    ///
    /// # Errors
    /// If a component or `prior_sd` is invalid, or the network would be too large.
    pub fn new(
        components: &[MixtureComponent],
        hidden: &[usize],
        prior_sd: f64,
        seed: u64,
    ) -> Result<Self> {
        not_empty("the number of components", components)?;
        not_empty("the dimension", &components[0].frequency)?;
        let dim = components[0].frequency.len();
        let mut levels = Vec::new();
        for c in components {
            check_equal("a component's frequencies", dim, c.frequency.len())?;
            check_equal("a component's lengthscales", dim, c.lengthscales.len())?;
            spectral_core::checks::check_finite("frequency", &c.frequency, 1)?;
            levels.push(spectral_core::checks::positive("variance", c.variance)?.sqrt());
            levels.push(spectral_core::checks::positive(
                "lengthscale",
                c.lengthscales
                    .iter()
                    .product::<f64>()
                    .powf(1.0 / dim as f64),
            )?);
            levels.extend(&c.frequency);
        }
        let network = Mlp::new(
            [&[dim], hidden, &[levels.len()]].concat(),
            Activation::Selu,
            0.5,
            Some(prior_sd),
            seed,
        )?;
        Ok(Self {
            scalars: vec![positive("variance", 1.0, Unit::Variance)?],
            levels,
            network,
        })
    }
}

/// The softplus of a shifted output, kept clear of zero, and its slope.
fn softplus(output: f64) -> (f64, f64) {
    let t = output + SOFTPLUS_ONE;
    (t.max(0.0) + (-t.abs()).exp().ln_1p() + 1e-9, logistic(t))
}

impl Terms for NeuralGsm {
    fn smoothness(&self) -> Smoothness {
        Smoothness::Gaussian
    }

    fn sides(&self, x: Points) -> Vec<Side> {
        let outputs = self.network.forward(rows(x)).output;
        let sd = self.scalars[0].value().sqrt();
        let value = |i: usize, j: usize| self.levels[j] * softplus(outputs[(i, j)]).0;
        let side = |at: usize| {
            let frequency = |i: usize| {
                (0..x.dim())
                    .map(|axis| value(i, at + 2 + axis))
                    .collect::<Vec<_>>()
            };
            let wave = Side::wave(scaled_points(x, &[1.0]), |i| {
                (sd * value(i, at), dot(&frequency(i), x.point(i)))
            });
            Side {
                lengths: (0..x.len()).map(|i| value(i, at + 1).powi(2)).collect(),
                ..wave
            }
        };
        (0..self.levels.len())
            .step_by(x.dim() + 2)
            .map(side)
            .collect()
    }

    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]) {
        out[0] += sides
            .iter()
            .zip(gradients)
            .map(|(side, gradient)| side.variance_gradient(gradient))
            .sum::<f64>();
        let pass = self.network.forward(rows(x));
        let width = x.dim() + 2;
        let output_gradient = Mat::from_fn(x.len(), self.levels.len(), |i, j| {
            let side = &sides[j / width];
            let gradient = &gradients[j / width];
            let (value, slope) = softplus(pass.output[(i, j)]);
            match j % width {
                0 => side.amplitude_gradient(gradient, i) * slope / value,
                1 => gradient.lengths[i] * slope / value,
                axis => {
                    side.phase_gradient(gradient, i) * x.point(i)[axis - 2] * self.levels[j] * slope
                }
            }
        });
        self.network
            .backward(rows(x), &pass, output_gradient.as_ref(), &mut out[1..]);
    }
}

/// `Trainable` for a type with the fields `scalars` and `network`.
macro_rules! trainable_with_network {
    ($name:ty) => {
        impl Trainable for $name {
            fn parameters(&self) -> Vec<Parameter> {
                self.scalars
                    .iter()
                    .cloned()
                    .chain(self.network.parameters())
                    .collect()
            }

            fn set_raw_values(&mut self, raw: &[f64]) {
                self.network.set(set_list(&mut self.scalars, raw));
            }

            fn raw_values(&self) -> Vec<f64> {
                self.scalars
                    .iter()
                    .map(Parameter::raw)
                    .chain(self.network.weights.iter().copied())
                    .collect()
            }
        }
    };
}

macro_rules! kernel_with_network {
    ($($name:ty),*) => {$(
        trainable_with_network!($name);

        impl Kernel for $name {
            kernel_from_terms!();

            fn input_dim(&self) -> Option<usize> {
                Some(self.network.inputs())
            }
        }
    )*};
}

kernel_with_network!(DeepKernel, NeuralGsm);

stored_kernel!(DeepKernel { scalars: Vec<Parameter>, network: Mlp } if |kernel| kernel.scalars.len() == 2);
stored_kernel!(NeuralGsm { scalars: Vec<Parameter>, levels: Vec<f64>, network: Mlp } if |kernel| {
    kernel.scalars.len() == 1
        && kernel.levels.len() == kernel.network.outputs()
        && kernel.levels.len().is_multiple_of(kernel.network.inputs() + 2)
});
