//! A small fully connected network, with its backward pass.

use faer::{Mat, MatMut, MatRef};
use rand::RngExt;
use spectral_core::internal::{add_product, check_size, positive, product, require, rng};
use spectral_core::{Parameter, Result, Unit};

use crate::vector::exp;

/// The nonlinearity of a network's hidden layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activation {
    /// max(t, 0).
    Relu,
    /// The hyperbolic tangent.
    Tanh,
    /// t above zero, and eᵗ − 1 below.
    Elu,
    /// The self-normalising multiple of [`Elu`](Self::Elu) of Klambauer et al. (2017).
    Selu,
}

impl Activation {
    /// The slope above zero and the depth below, for the piecewise kinds.
    fn shape(self) -> (f64, f64) {
        match self {
            Self::Selu => (1.050_700_987_355_480_5, 1.758_099_340_847_376_6),
            Self::Elu => (1.0, 1.0),
            Self::Relu | Self::Tanh => (1.0, 0.0),
        }
    }

    #[inline(always)]
    fn apply(self, values: &mut [f64], bias: f64) {
        let (slope, depth) = self.shape();
        match self {
            Self::Relu => values.iter_mut().for_each(|v| *v = (*v + bias).max(0.0)),
            Self::Tanh => values.iter_mut().for_each(|v| *v = 2.0 / (1.0 + exp((-2.0 * (*v + bias)).min(100.0))) - 1.0),
            Self::Elu | Self::Selu => {
                for v in values {
                    let t = *v + bias;
                    *v = slope * t.max(0.0) + depth * (exp(t.min(0.0)) - 1.0);
                }
            }
        }
    }

    /// Multiplies each gradient by the slope at which the unit gave `outputs`.
    #[inline(always)]
    fn back(self, gradients: &mut [f64], outputs: &[f64]) {
        let (slope, depth) = self.shape();
        let pairs = gradients.iter_mut().zip(outputs);
        match self {
            Self::Tanh => pairs.for_each(|(g, h)| *g *= 1.0 - h * h),
            _ => pairs.for_each(|(g, &h)| *g *= if h > 0.0 { slope } else { h + depth }),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Mlp {
    sizes: Vec<usize>,
    activation: Activation,
    /// For each layer, its matrix by columns and then its biases.
    pub weights: Vec<f64>,
    prior_sd: Option<f64>,
}

impl Mlp {
    /// Weights start uniform within ± `gain` / √(the layer's inputs).
    pub fn new(sizes: Vec<usize>, activation: Activation, gain: f64, prior_sd: Option<f64>, seed: u64) -> Result<Self> {
        require("a layer's size", 0.0, !sizes.contains(&0), "must be at least 1")?;
        let count = sizes.windows(2).map(|pair| (pair[0] as f64 + 1.0) * pair[1] as f64).sum();
        check_size("a network's weights", count, 1 << 22, "use smaller layers")?;
        prior_sd.map(|sd| positive("prior_sd", sd)).transpose()?;
        let (mut rng, mut weights) = (rng(seed), Vec::new());
        for pair in sizes.windows(2) {
            let bound = positive("gain", gain)? / (pair[0] as f64).sqrt();
            weights.extend((0..(pair[0] + 1) * pair[1]).map(|_| bound * (2.0 * rng.random::<f64>() - 1.0)));
        }
        Ok(Self { sizes, activation, weights, prior_sd })
    }

    pub fn inputs(&self) -> usize {
        self.sizes[0]
    }

    pub fn outputs(&self) -> usize {
        self.sizes[self.sizes.len() - 1]
    }

    pub fn parameters(&self) -> impl Iterator<Item = Parameter> {
        self.weights.iter().enumerate().map(|(index, &weight)| {
            let parameter = Parameter::real(format!("weight_{index}"), weight).with_unit(Unit::Coefficient);
            match self.prior_sd {
                Some(sd) => parameter.with_prior_sd(sd),
                None => parameter,
            }
        })
    }

    pub fn set(&mut self, raw: &[f64]) {
        self.weights.iter_mut().zip(raw).for_each(|(weight, raw)| *weight = *raw);
    }

    /// Where a layer's weights start, with its matrix and biases.
    fn layer(&self, layer: usize) -> (usize, MatRef<'_, f64>, &[f64]) {
        let start = self.sizes.windows(2).take(layer).map(|pair| (pair[0] + 1) * pair[1]).sum();
        let (inputs, outputs) = (self.sizes[layer], self.sizes[layer + 1]);
        let (matrix, biases) = self.weights[start..][..(inputs + 1) * outputs].split_at(inputs * outputs);
        (start, MatRef::from_column_major_slice(matrix, inputs, outputs), biases)
    }

    /// Every layer's output, with a row for each row of `input`. The last is the network's.
    pub fn forward(&self, input: MatRef<f64>) -> Vec<Mat<f64>> {
        let mut layers: Vec<Mat<f64>> = Vec::new();
        for layer in 0..self.sizes.len() - 1 {
            let (_, matrix, biases) = self.layer(layer);
            let mut next = product(layers.last().map_or(input, Mat::as_ref), matrix);
            pulp::Arch::new().dispatch(
                #[inline(always)]
                || {
                    for (unit, &bias) in biases.iter().enumerate() {
                        if layer + 2 < self.sizes.len() {
                            self.activation.apply(next.col_as_slice_mut(unit), bias);
                        } else {
                            next.col_as_slice_mut(unit).iter_mut().for_each(|v| *v += bias);
                        }
                    }
                },
            );
            layers.push(next);
        }
        layers
    }

    /// Adds ∂L/∂weights to `out`, from ∂L/∂output and the result of `forward`.
    pub fn backward(&self, input: MatRef<f64>, layers: &[Mat<f64>], mut gradient: Mat<f64>, out: &mut [f64]) {
        let ones = vec![1.0; input.nrows()];
        for layer in (0..layers.len()).rev() {
            let (start, matrix, biases) = self.layer(layer);
            let below = if layer == 0 { input } else { layers[layer - 1].as_ref() };
            let (out_matrix, out_biases) = out[start..].split_at_mut(matrix.nrows() * matrix.ncols());
            let out_matrix = MatMut::from_column_major_slice_mut(out_matrix, matrix.nrows(), matrix.ncols());
            let own = || {
                add_product(out_matrix, 1.0, below.transpose(), gradient.as_ref());
                (0..biases.len()).for_each(|unit| {
                    out_biases[unit] += spectral_core::internal::dot(gradient.col_as_slice(unit), &ones)
                });
            };
            let onward = || {
                let mut next = product(gradient.as_ref(), matrix.transpose());
                pulp::Arch::new().dispatch(
                    #[inline(always)]
                    || {
                        for unit in 0..next.ncols() {
                            self.activation.back(next.col_as_slice_mut(unit), layers[layer - 1].col_as_slice(unit));
                        }
                    },
                );
                next
            };
            own();
            if layer > 0 {
                gradient = onward();
            }
        }
    }

    pub fn output(&self, input: MatRef<f64>) -> Mat<f64> {
        self.forward(input).pop().unwrap_or_else(Mat::new)
    }
}
