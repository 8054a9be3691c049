//! A small fully connected network, with its backward pass.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};
use spectral_core::checks::{check_size, positive, require};
use spectral_core::internal::{exp, ranges, vectorized};
use spectral_core::linalg::{add_product, add_scaled, dot, product};
use spectral_core::{Generator, Parameter, Result, Unit};

/// Rows in one thread's share of a pass.
const BLOCK: usize = 128;

/// The nonlinearity of a network's hidden layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
            Self::Tanh => values
                .iter_mut()
                .for_each(|v| *v = 2.0 / (1.0 + exp((-2.0 * (*v + bias)).min(100.0))) - 1.0),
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
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub(crate) struct Mlp {
    sizes: Vec<usize>,
    activation: Activation,
    /// For each layer, its matrix by columns and then its biases.
    pub weights: Vec<f64>,
    prior_sd: Option<f64>,
    /// Whether the biases are left out of that prior.
    pub has_free_biases: bool,
}

/// What a forward pass leaves for the backward one.
#[derive(Clone, Debug)]
pub(crate) struct Pass {
    /// A row for each row of the input.
    pub output: Mat<f64>,
    /// Each block of rows, with every layer's output there.
    blocks: Vec<(Range<usize>, Vec<Mat<f64>>)>,
}

/// Runs the first job on this thread and the rest on others. The jobs are so short that waiting idle for them would cost
/// more than it saves.
fn share_out<T: Send>(mut jobs: impl Iterator<Item = T>, run: impl Fn(T) + Sync) {
    let first = jobs.next();
    let run = &run;
    rayon::in_place_scope(|scope| {
        jobs.for_each(|job| scope.spawn(move |_| run(job)));
        first.into_iter().for_each(run);
    });
}

/// A float, so that working it out cannot overflow.
fn weight_count(sizes: &[usize]) -> f64 {
    sizes
        .windows(2)
        .map(|pair| (pair[0] as f64 + 1.0) * pair[1] as f64)
        .sum()
}

impl Mlp {
    /// Weights start uniform within ± `gain` / √(the layer's inputs).
    pub fn new(
        sizes: Vec<usize>,
        activation: Activation,
        gain: f64,
        prior_sd: Option<f64>,
        seed: u64,
    ) -> Result<Self> {
        require(
            "a layer's size",
            0.0,
            !sizes.contains(&0),
            "must be at least 1",
        )?;
        check_size(
            "a network's weights",
            weight_count(&sizes),
            1 << 22,
            "use smaller layers",
        )?;
        prior_sd.map(|sd| positive("prior_sd", sd)).transpose()?;
        let mut rng = Generator::new(seed);
        let mut weights = Vec::new();
        for pair in sizes.windows(2) {
            let bound = positive("gain", gain)? / (pair[0] as f64).sqrt();
            weights
                .extend((0..(pair[0] + 1) * pair[1]).map(|_| bound * (2.0 * rng.uniform() - 1.0)));
        }
        Ok(Self {
            sizes,
            activation,
            weights,
            prior_sd,
            has_free_biases: false,
        })
    }

    /// Draws normal weights of variance 2 / (the layer's inputs), with the last layer's then scaled, and zero biases.
    pub fn start_kaiming(&mut self, last_layer: f64, seed: u64) {
        let mut rng = Generator::new(seed);
        self.weights.clear();
        for (layer, pair) in self.sizes.windows(2).enumerate() {
            let scale = if layer + 2 == self.sizes.len() {
                last_layer
            } else {
                1.0
            };
            let sd = scale * (2.0 / pair[0] as f64).sqrt();
            self.weights
                .extend(rng.normals(pair[0] * pair[1]).iter().map(|z| sd * z));
            self.weights.extend(vec![0.0; pair[1]]);
        }
    }

    pub fn inputs(&self) -> usize {
        self.sizes[0]
    }

    pub fn outputs(&self) -> usize {
        self.sizes[self.sizes.len() - 1]
    }

    pub fn parameters(&self) -> impl Iterator<Item = Parameter> {
        let layers = self.sizes.windows(2);
        let are_biases = layers
            .flat_map(|pair| (0..(pair[0] + 1) * pair[1]).map(|index| index >= pair[0] * pair[1]));
        self.weights
            .iter()
            .zip(are_biases)
            .enumerate()
            .map(|(index, (&weight, is_bias))| {
                let parameter =
                    Parameter::real(format!("weight_{index}"), weight).with_unit(Unit::Coefficient);
                match self.prior_sd.filter(|_| !(is_bias && self.has_free_biases)) {
                    Some(sd) => parameter.with_prior_sd(sd),
                    None => parameter,
                }
            })
    }

    pub fn set(&mut self, raw: &[f64]) {
        self.weights
            .iter_mut()
            .zip(raw)
            .for_each(|(weight, raw)| *weight = *raw);
    }

    /// Where a layer's weights start, with its matrix and biases.
    fn layer(&self, layer: usize) -> (usize, MatRef<'_, f64>, &[f64]) {
        let start = self
            .sizes
            .windows(2)
            .take(layer)
            .map(|pair| (pair[0] + 1) * pair[1])
            .sum();
        let inputs = self.sizes[layer];
        let outputs = self.sizes[layer + 1];
        let (matrix, biases) =
            self.weights[start..][..(inputs + 1) * outputs].split_at(inputs * outputs);
        (
            start,
            MatRef::from_column_major_slice(matrix, inputs, outputs),
            biases,
        )
    }

    /// Runs the network on each row of `input`.
    pub fn forward(&self, input: MatRef<f64>) -> Pass {
        let rows = ranges(input.nrows(), BLOCK.max(input.nrows() / 16));
        let run = |rows: &Range<usize>| self.forward_block(input.subrows(rows.start, rows.len()));
        let mut blocks = vec![Vec::new(); rows.len()];
        share_out(rows.iter().zip(&mut blocks), |(rows, layers)| {
            *layers = run(rows)
        });
        let mut output = Mat::zeros(input.nrows(), self.outputs());
        for (rows, layers) in rows.iter().zip(&blocks) {
            output
                .subrows_mut(rows.start, rows.len())
                .copy_from(&layers[layers.len() - 1]);
        }
        Pass {
            output,
            blocks: rows.into_iter().zip(blocks).collect(),
        }
    }

    /// Adds ∂L/∂weights to `out`, from ∂L/∂output.
    pub fn backward(
        &self,
        input: MatRef<f64>,
        pass: &Pass,
        gradient: MatRef<f64>,
        out: &mut [f64],
    ) {
        let mut shares = vec![vec![0.0; self.weights.len()]; pass.blocks.len().saturating_sub(1)];
        let targets = std::iter::once(&mut *out).chain(shares.iter_mut().map(Vec::as_mut_slice));
        share_out(pass.blocks.iter().zip(targets), |((rows, layers), out)| {
            let [input, gradient] =
                [input, gradient].map(|all| all.subrows(rows.start, rows.len()));
            self.backward_block(input, layers, gradient.to_owned(), out);
        });
        shares.iter().for_each(|share| add_scaled(out, 1.0, share));
    }

    /// Every layer's output. The last is the network's.
    fn forward_block(&self, input: MatRef<f64>) -> Vec<Mat<f64>> {
        let mut layers: Vec<Mat<f64>> = Vec::new();
        for layer in 0..self.sizes.len() - 1 {
            let (_, matrix, biases) = self.layer(layer);
            let mut next = product(layers.last().map_or(input, Mat::as_ref), matrix);
            vectorized(
                #[inline(always)]
                || {
                    for (unit, &bias) in biases.iter().enumerate() {
                        if layer + 2 < self.sizes.len() {
                            self.activation.apply(next.col_as_slice_mut(unit), bias);
                        } else {
                            next.col_as_slice_mut(unit)
                                .iter_mut()
                                .for_each(|v| *v += bias);
                        }
                    }
                },
            );
            layers.push(next);
        }
        layers
    }

    fn backward_block(
        &self,
        input: MatRef<f64>,
        layers: &[Mat<f64>],
        mut gradient: Mat<f64>,
        out: &mut [f64],
    ) {
        let ones = vec![1.0; input.nrows()];
        for layer in (0..layers.len()).rev() {
            let (start, matrix, biases) = self.layer(layer);
            let below = if layer == 0 {
                input
            } else {
                layers[layer - 1].as_ref()
            };
            let (out_matrix, out_biases) =
                out[start..].split_at_mut(matrix.nrows() * matrix.ncols());
            let out_matrix =
                MatMut::from_column_major_slice_mut(out_matrix, matrix.nrows(), matrix.ncols());
            add_product(out_matrix, 1.0, below.transpose(), gradient.as_ref());
            let mut next = if layer > 0 {
                product(gradient.as_ref(), matrix.transpose())
            } else {
                Mat::new()
            };
            vectorized(
                #[inline(always)]
                || {
                    for unit in 0..biases.len() {
                        out_biases[unit] += dot(gradient.col_as_slice(unit), &ones);
                    }
                    for unit in 0..next.ncols() {
                        self.activation.back(
                            next.col_as_slice_mut(unit),
                            layers[layer - 1].col_as_slice(unit),
                        );
                    }
                },
            );
            gradient = next;
        }
    }
}

spectral_core::deserialize_checked!(Mlp {
    sizes: Vec<usize>, activation: Activation, weights: Vec<f64>, prior_sd: Option<f64>,
    #[serde(default)] has_free_biases: bool
} if |network| {
    network.sizes.len() >= 2 && !network.sizes.contains(&0) && weight_count(&network.sizes) == network.weights.len() as f64
});
