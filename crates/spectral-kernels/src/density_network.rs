use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::f64::consts::SQRT_2;
use std::sync::Arc;

use faer::{Mat, MatRef};
use num_complex::Complex64;
use spectral_core::checks::{check_equal, check_matrix_size};
use spectral_core::internal::Latest;
use spectral_core::linalg::{dot, inner_product};
use spectral_core::{
    DensityWeights, Generator, Parameter, Points, Result, Scales, SpectralDensity, Structure,
    Trainable, Unit,
};

use crate::mlp::{Activation, Mlp, Pass};
use crate::parameters::{not_empty, positive, set_list};

/// A frequency that passes the cutoff by this share still counts as on it.
const CUTOFF_SLACK: f64 = 1e-9;

/// What the network's output f(ω) is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum NetworkOutput {
    /// Real, with any values at ω and −ω.
    Real,
    /// Complex.
    Complex,
    /// Real and mirror-symmetric, as in F-SDN. The kernel is that paper's (12), ∬ f(ω)·f(ω′) cos(ωx − ω′x′) over
    /// positive frequencies, so frequencies of opposite sign are uncorrelated.
    Mirrored,
}

/// A spectral density from a network, valid for any weights (Jawaid et al., 2026, equation 32):
///
/// s(ω, ω′) = `variance` · (f(ω)ᴴ f(ω′) + f(−ω′)ᴴ f(−ω)), and zero beyond the cutoff.
///
/// ```
/// use spectral_core::SpectralDensity;
/// use spectral_kernels::DensityNetwork;
///
/// let density = DensityNetwork::builder(&[10.0]).hidden(&[32, 32]).rank(4).seed(1).build()?;
/// assert!(density.density(&[2.0], &[2.0]).re > 0.0);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct DensityNetwork {
    cutoff: Vec<f64>,
    output: NetworkOutput,
    input_scale: f64,
    embedding: Vec<f64>,
    scalars: Vec<Parameter>,
    network: Mlp,
    /// Training asks for the same frequencies at every step, and for their gradient after their values. Clones share
    /// the inputs, which do not depend on the weights.
    #[cfg_attr(feature = "serde", serde(skip))]
    inputs: Arc<Latest<Inputs>>,
    #[cfg_attr(feature = "serde", serde(skip))]
    evaluation: Latest<Evaluation>,
}

/// The options of a [`DensityNetwork`].
///
/// | option | default |
/// |---|---|
/// | `hidden` | two layers of 128 |
/// | `activation` | ELU |
/// | `rank` | 8 |
/// | `output` | real |
/// | `input_scale` | 4 |
/// | `embedding`, `kaiming` | none |
/// | `gain`, `variance`, `prior_sd` | 1 |
/// | `seed` | 0 |
#[derive(Clone, Debug)]
#[must_use]
pub struct DensityNetworkBuilder {
    cutoff: Vec<f64>,
    hidden: Vec<usize>,
    activation: Activation,
    rank: usize,
    output: NetworkOutput,
    input_scale: f64,
    random_embedding: (usize, f64),
    embedding: Vec<f64>,
    gain: f64,
    kaiming: Option<f64>,
    variance: f64,
    prior_sd: Option<f64>,
    has_free_biases: bool,
    seed: u64,
}

impl DensityNetworkBuilder {
    /// The sizes of the hidden layers.
    pub fn hidden(self, hidden: &[usize]) -> Self {
        Self {
            hidden: hidden.to_vec(),
            ..self
        }
    }

    /// The hidden layers' nonlinearity.
    pub fn activation(self, activation: Activation) -> Self {
        Self { activation, ..self }
    }

    /// The length r of f(ω). The process has rank 2r.
    pub fn rank(self, rank: usize) -> Self {
        Self { rank, ..self }
    }

    /// What f(ω) is.
    pub fn output(self, output: NetworkOutput) -> Self {
        Self { output, ..self }
    }

    /// The network's input at the cutoff, when there is no embedding.
    ///
    /// Make it the cutoff times the largest |x|. Variance at x needs an f(ω) that turns as exp(iωx) does, and a network
    /// with a smaller input reaches that far only by inflating the variance near x = 0.
    pub fn input_scale(self, input_scale: f64) -> Self {
        Self {
            input_scale,
            ..self
        }
    }

    /// Feeds the network the sine and cosine of Eᵢ·(ω / cutoff), for `count` normal draws Eᵢ of deviation `sd`.
    pub fn random_embedding(self, count: usize, sd: f64) -> Self {
        Self {
            random_embedding: (count, sd),
            ..self
        }
    }

    /// As [`random_embedding`](Self::random_embedding), with the Eᵢ given one after another.
    pub fn embedding(self, harmonics: &[f64]) -> Self {
        Self {
            embedding: harmonics.to_vec(),
            ..self
        }
    }

    /// Weights start uniform within ± `gain` / √(the layer's inputs).
    pub fn gain(self, gain: f64) -> Self {
        Self { gain, ..self }
    }

    /// Weights start normal instead, as in He et al. (2015), with those of the last layer times `last_layer`.
    pub fn kaiming(self, last_layer: f64) -> Self {
        Self {
            kaiming: Some(last_layer),
            ..self
        }
    }

    /// The starting value of the overall scale γ².
    pub fn variance(self, variance: f64) -> Self {
        Self { variance, ..self }
    }

    /// The standard deviation of the weights' Gaussian prior, or `None` for no prior.
    pub fn prior_sd(self, prior_sd: Option<f64>) -> Self {
        Self { prior_sd, ..self }
    }

    /// Leaves the biases out of that prior.
    pub fn free_biases(self, has_free_biases: bool) -> Self {
        Self {
            has_free_biases,
            ..self
        }
    }

    /// Seeds the weights and the embedding.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Checks the options and draws the weights.
    ///
    /// # Errors
    /// If a setting is invalid, or the network would be too large.
    pub fn build(&self) -> Result<DensityNetwork> {
        not_empty("the dimension", &self.cutoff)?;
        self.cutoff
            .iter()
            .try_for_each(|&cutoff| spectral_core::checks::positive("cutoff", cutoff).map(drop))?;
        let dim = self.cutoff.len();
        let (count, sd) = self.random_embedding;
        spectral_core::checks::check_size(
            "the embedding's harmonics",
            count as f64,
            1 << 16,
            "use fewer",
        )?;
        let drawn = Generator::new(!self.seed)
            .normals(count * dim)
            .into_iter()
            .map(|z| sd * z);
        let embedding: Vec<f64> = self.embedding.iter().copied().chain(drawn).collect();
        Points::new(&embedding, dim)?.check(dim)?;
        let inputs = network_inputs(dim, &embedding);
        let outputs = self
            .rank
            .saturating_mul(if self.output == NetworkOutput::Complex {
                2
            } else {
                1
            });
        let sizes = [&[inputs], &self.hidden[..], &[outputs]].concat();
        let mut network = Mlp::new(sizes, self.activation, self.gain, self.prior_sd, self.seed)?;
        network.has_free_biases = self.has_free_biases;
        if let Some(last_layer) = self.kaiming {
            network.start_kaiming(
                spectral_core::checks::positive("the last layer's scale", last_layer)?,
                self.seed,
            );
        }
        Ok(DensityNetwork {
            cutoff: self.cutoff.clone(),
            output: self.output,
            input_scale: spectral_core::checks::positive("input_scale", self.input_scale)?,
            embedding,
            scalars: vec![positive("variance", self.variance, Unit::None)?],
            network,
            inputs: Arc::default(),
            evaluation: Latest::default(),
        })
    }
}

/// The network's inputs for some frequencies and their opposites, each distinct one once.
#[derive(Debug)]
struct Inputs {
    frequencies: Vec<f64>,
    values: Mat<f64>,
    /// For each frequency ω, where f(ω) and f(−ω) come from.
    sources: Vec<[Source; 2]>,
}

/// A row of the network's outputs, times a share that is zero where the network does not apply.
#[derive(Clone, Copy, Debug)]
struct Source {
    row: usize,
    share: f64,
}

/// The network's layers at its present weights.
#[derive(Debug)]
struct Evaluation {
    inputs: Arc<Inputs>,
    layers: Pass,
}

/// The frequency itself, or else a sine and a cosine for each harmonic of the embedding.
fn network_inputs(dim: usize, embedding: &[f64]) -> usize {
    if embedding.is_empty() {
        dim
    } else {
        2 * embedding.len() / dim
    }
}

/// Which side of the origin a frequency lies on, by its first coordinate that is not zero.
fn side(w: &[f64]) -> Ordering {
    w.iter()
        .find(|&&w| w != 0.0)
        .map_or(Ordering::Equal, |w| w.total_cmp(&0.0))
}

impl DensityNetwork {
    /// Starts a network for angular frequencies up to `cutoff` on each axis.
    pub fn builder(cutoff: &[f64]) -> DensityNetworkBuilder {
        DensityNetworkBuilder {
            cutoff: cutoff.to_vec(),
            hidden: vec![128, 128],
            activation: Activation::Elu,
            rank: 8,
            output: NetworkOutput::Real,
            input_scale: 4.0,
            random_embedding: (0, 0.0),
            embedding: Vec::new(),
            gain: 1.0,
            kaiming: None,
            variance: 1.0,
            prior_sd: Some(1.0),
            has_free_biases: false,
            seed: 0,
        }
    }

    /// What its output is.
    pub fn output(&self) -> NetworkOutput {
        self.output
    }

    /// The harmonics of its embedding, one after another.
    pub fn embedding(&self) -> &[f64] {
        &self.embedding
    }

    /// γ f(ω), with a row for each angular frequency. Complex outputs have their real parts first, then minus their
    /// imaginary parts.
    ///
    /// # Errors
    /// If a frequency is not finite or has another dimension.
    pub fn outputs(&self, w: Points) -> Result<Mat<f64>> {
        self.check(w)?;
        Ok(self.network.forward(self.embed(w).as_ref()).output * self.amplitude())
    }

    /// Adds ∂L/∂θ to `gradient`, from the derivative of L with respect to the [`outputs`](Self::outputs) at `w`.
    ///
    /// # Errors
    /// If the sizes do not match the frequencies, outputs and parameters.
    pub fn add_output_gradient(
        &self,
        w: Points,
        weights: MatRef<f64>,
        gradient: &mut [f64],
    ) -> Result<()> {
        self.check(w)?;
        check_equal("rows of the weights", w.len(), weights.nrows())?;
        check_equal(
            "columns of the weights",
            self.network.outputs(),
            weights.ncols(),
        )?;
        check_equal(
            "entries of the gradient",
            self.network.weights.len() + 1,
            gradient.len(),
        )?;
        let inputs = self.embed(w);
        self.backward(
            inputs.as_ref(),
            &self.network.forward(inputs.as_ref()),
            weights,
            gradient,
        );
        Ok(())
    }

    fn check(&self, w: Points) -> Result<()> {
        w.check(self.cutoff.len())?;
        check_matrix_size(w.len(), self.network.inputs().max(256))
    }

    /// γ.
    fn amplitude(&self) -> f64 {
        self.scalars[0].value().sqrt()
    }

    /// The length of f(ω).
    fn rank(&self) -> usize {
        self.network.outputs()
            / if self.output == NetworkOutput::Complex {
                2
            } else {
                1
            }
    }

    /// The network's input for each frequency.
    fn embed(&self, w: Points) -> Mat<f64> {
        let dim = self.cutoff.len();
        let relative = |w: &[f64]| -> Vec<f64> {
            let sign = if self.output == NetworkOutput::Mirrored && side(w).is_lt() {
                -1.0
            } else {
                1.0
            };
            w.iter()
                .zip(&self.cutoff)
                .map(|(w, cutoff)| sign * w / cutoff)
                .collect()
        };
        let rows: Vec<Vec<f64>> = w.iter().map(relative).collect();
        Mat::from_fn(w.len(), self.network.inputs(), |i, j| {
            match self.embedding.chunks(dim).nth(j / 2) {
                None => self.input_scale * rows[i][j],
                Some(harmonic) if j % 2 == 0 => dot(harmonic, &rows[i]).sin(),
                Some(harmonic) => dot(harmonic, &rows[i]).cos(),
            }
        })
    }

    /// How much of the network's output counts at a frequency.
    fn share(&self, w: &[f64]) -> f64 {
        let inside = w
            .iter()
            .zip(&self.cutoff)
            .all(|(w, cutoff)| w.abs() <= cutoff * (1.0 + CUTOFF_SLACK));
        match (self.output, side(w)) {
            (NetworkOutput::Mirrored, Ordering::Less) => 0.0,
            (NetworkOutput::Mirrored, Ordering::Equal) => 0.5,
            _ => f64::from(u8::from(inside)),
        }
    }

    fn inputs_at(&self, w: Points) -> Inputs {
        let mut rows = BTreeMap::new();
        let mut distinct: Vec<f64> = Vec::new();
        let mut source = |w: &[f64], sign: f64| {
            let w: Vec<f64> = w.iter().map(|w| sign * w + 0.0).collect();
            let share = self.share(&w);
            if share == 0.0 {
                return Source { row: 0, share };
            }
            let next = rows.len();
            let row = *rows
                .entry(w.iter().map(|w| w.to_bits()).collect::<Vec<_>>())
                .or_insert(next);
            if row == next {
                distinct.extend(w);
            }
            Source { row, share }
        };
        let direct: Vec<Source> = w.iter().map(|w| source(w, 1.0)).collect();
        let sources = w
            .iter()
            .zip(direct)
            .map(|(w, direct)| [direct, source(w, -1.0)])
            .collect();
        Inputs {
            frequencies: w.as_slice().to_vec(),
            values: self.embed(Points::whole(&distinct, w.dim())),
            sources,
        }
    }

    fn evaluate(&self, w: Points) -> Arc<Evaluation> {
        let suits = |inputs: &Inputs| inputs.frequencies == w.as_slice();
        let run = || {
            let inputs = self
                .inputs
                .get_or(suits, || Ok::<_, Infallible>(Arc::new(self.inputs_at(w))))?;
            Ok::<_, Infallible>(Arc::new(Evaluation {
                layers: self.network.forward(inputs.values.as_ref()),
                inputs,
            }))
        };
        let Ok(evaluation) = self.evaluation.get_or(|known| suits(&known.inputs), run);
        evaluation
    }

    /// Adds ∂L/∂θ to `gradient`, from the derivative of L with respect to γ times the layers' output.
    fn backward(
        &self,
        inputs: MatRef<f64>,
        layers: &Pass,
        weights: MatRef<f64>,
        gradient: &mut [f64],
    ) {
        let weights = weights * self.amplitude();
        gradient[0] += 0.5 * inner_product(layers.output.as_ref(), weights.as_ref());
        self.network
            .backward(inputs, layers, weights.as_ref(), &mut gradient[1..]);
    }
}

impl Trainable for DensityNetwork {
    fn parameters(&self) -> Vec<Parameter> {
        self.scalars
            .iter()
            .cloned()
            .chain(self.network.parameters())
            .collect()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.network.set(set_list(&mut self.scalars, raw));
        self.evaluation = Latest::default();
    }

    fn raw_values(&self) -> Vec<f64> {
        [&[self.scalars[0].raw()], &self.network.weights[..]].concat()
    }
}

impl SpectralDensity for DensityNetwork {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.density_matrix(Points::whole(w, w.len()), Points::whole(w2, w2.len()))[(0, 0)]
    }

    fn frequency_dim(&self) -> usize {
        self.cutoff.len()
    }

    fn structure(&self) -> Structure {
        Structure::Factored
    }

    /// With a = γ conj f(ω) and b = γ f(−ω), the columns are (a + b)/√2 and (a − b)/(i√2), so u(−ω) = conj u(ω).
    fn factor(&self, w: Points) -> Option<Mat<Complex64>> {
        let rank = self.rank();
        let mut factor = Mat::zeros(w.len(), 2 * rank);
        if w.is_empty() {
            return Some(factor);
        }
        let evaluation = self.evaluate(w);
        let outputs = &evaluation.layers.output;
        let scale = self.amplitude() / SQRT_2;
        for j in 0..rank {
            let value = |Source { row, share }: Source| {
                if share == 0.0 {
                    return Complex64::ZERO;
                }
                let imaginary = if outputs.ncols() > rank {
                    outputs[(row, rank + j)]
                } else {
                    0.0
                };
                share * scale * Complex64::new(outputs[(row, j)], imaginary)
            };
            for (i, &[direct, mirror]) in evaluation.inputs.sources.iter().enumerate() {
                let a = value(direct);
                let b = value(mirror).conj();
                factor[(i, j)] = a + b;
                factor[(i, rank + j)] = Complex64::I * (b - a);
            }
        }
        Some(factor)
    }

    fn add_density_gradient(&self, weights: &DensityWeights, gradient: &mut [f64]) {
        let &DensityWeights::Factored {
            frequencies,
            weights,
        } = weights
        else {
            return gradient.fill(f64::NAN);
        };
        let rank = self.rank();
        let evaluation = self.evaluate(frequencies);
        let mut output_weights =
            Mat::zeros(evaluation.layers.output.nrows(), self.network.outputs());
        for j in 0..rank {
            for (i, &[direct, mirror]) in evaluation.inputs.sources.iter().enumerate() {
                let turned = Complex64::I * weights[(i, rank + j)];
                let sides = [
                    (direct, weights[(i, j)] + turned),
                    (mirror, (weights[(i, j)] - turned).conj()),
                ];
                for (Source { row, share }, weight) in
                    sides.into_iter().filter(|(source, _)| source.share > 0.0)
                {
                    output_weights[(row, j)] += share / SQRT_2 * weight.re;
                    if self.output == NetworkOutput::Complex {
                        output_weights[(row, rank + j)] += share / SQRT_2 * weight.im;
                    }
                }
            }
        }
        self.backward(
            evaluation.inputs.values.as_ref(),
            &evaluation.layers,
            output_weights.as_ref(),
            gradient,
        );
    }

    fn scales(&self, axis: usize) -> Option<Scales> {
        self.cutoff.get(axis).map(|&cutoff| Scales {
            narrowest: cutoff / 16.0,
            furthest: cutoff,
        })
    }
}

spectral_core::deserialize_checked!(DensityNetwork {
    cutoff: Vec<f64>, output: NetworkOutput, input_scale: f64, embedding: Vec<f64>, scalars: Vec<Parameter>, network: Mlp;
    inputs, evaluation
} if |density| {
    let dim = density.cutoff.len();
    dim > 0
        && density.scalars.len() == 1
        && density.embedding.len().is_multiple_of(dim)
        && density.network.inputs() == network_inputs(dim, &density.embedding)
        && (density.output != NetworkOutput::Complex || density.network.outputs().is_multiple_of(2))
});
