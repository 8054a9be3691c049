use std::cmp::Ordering;

use faer::{Mat, MatRef};
use num_complex::Complex64;
use spectral_core::internal::{self, check_equal, check_matrix_size, dot, inner_product, normals, points, rng};
use spectral_core::{Parameter, Points, Result, Scales, SpectralDensity, Structure, Trainable, Unit};

use crate::deep::trainable_with_network;
use crate::mlp::{Activation, Mlp, Pass};
use crate::terms::{not_empty, positive, set_list};

/// What the network's output f(ω) is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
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
pub struct DensityNetwork {
    cutoff: Vec<f64>,
    output: NetworkOutput,
    input_scale: f64,
    embedding: Vec<f64>,
    scalars: Vec<Parameter>,
    network: Mlp,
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
/// | `embedding` | none |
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
    variance: f64,
    prior_sd: Option<f64>,
    seed: u64,
}

impl DensityNetworkBuilder {
    /// The sizes of the hidden layers.
    pub fn hidden(self, hidden: &[usize]) -> Self {
        Self { hidden: hidden.to_vec(), ..self }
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
        Self { input_scale, ..self }
    }

    /// Feeds the network the sine and cosine of Eᵢ·(ω / cutoff), for `count` normal draws Eᵢ of deviation `sd`.
    pub fn random_embedding(self, count: usize, sd: f64) -> Self {
        Self { random_embedding: (count, sd), ..self }
    }

    /// As [`random_embedding`](Self::random_embedding), with the Eᵢ given one after another.
    pub fn embedding(self, harmonics: &[f64]) -> Self {
        Self { embedding: harmonics.to_vec(), ..self }
    }

    /// Weights start uniform within ± `gain` / √(the layer's inputs).
    pub fn gain(self, gain: f64) -> Self {
        Self { gain, ..self }
    }

    /// The starting value of the overall scale γ².
    pub fn variance(self, variance: f64) -> Self {
        Self { variance, ..self }
    }

    /// The standard deviation of the weights' Gaussian prior, or `None` for no prior.
    pub fn prior_sd(self, prior_sd: Option<f64>) -> Self {
        Self { prior_sd, ..self }
    }

    /// Seeds the weights and the embedding.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Checks the options and draws the weights.
    pub fn build(&self) -> Result<DensityNetwork> {
        not_empty("the dimension", &self.cutoff)?;
        self.cutoff.iter().try_for_each(|&cutoff| internal::positive("cutoff", cutoff).map(drop))?;
        let (dim, (count, sd)) = (self.cutoff.len(), self.random_embedding);
        internal::check_size("the embedding's harmonics", count as f64, 1 << 16, "use fewer")?;
        let drawn = normals(&mut rng(!self.seed), count * dim).into_iter().map(|z| sd * z);
        let embedding: Vec<f64> = self.embedding.iter().copied().chain(drawn).collect();
        Points::new(&embedding, dim)?.check(dim)?;
        let inputs = if embedding.is_empty() { dim } else { 2 * embedding.len() / dim };
        let outputs = self.rank.saturating_mul(if self.output == NetworkOutput::Complex { 2 } else { 1 });
        let sizes = [&[inputs], &self.hidden[..], &[outputs]].concat();
        Ok(DensityNetwork {
            cutoff: self.cutoff.clone(),
            output: self.output,
            input_scale: internal::positive("input_scale", self.input_scale)?,
            embedding,
            scalars: vec![positive("variance", self.variance, Unit::None)?],
            network: Mlp::new(sizes, self.activation, self.gain, self.prior_sd, self.seed)?,
        })
    }
}

/// A network's outputs at fixed frequencies, kept for the backward pass of a training step.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct NetworkPass {
    input: Mat<f64>,
    layers: Pass,
    outputs: Mat<f64>,
}

impl NetworkPass {
    /// γ f(ω), with a row for each frequency. Complex outputs have their real parts first, then minus their imaginary.
    pub fn outputs(&self) -> MatRef<'_, f64> {
        self.outputs.as_ref()
    }
}

/// Which side of the origin a frequency lies on, by its first coordinate that is not zero.
fn side(w: &[f64]) -> Ordering {
    w.iter().find(|&&w| w != 0.0).map_or(Ordering::Equal, |w| w.total_cmp(&0.0))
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
            variance: 1.0,
            prior_sd: Some(1.0),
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

    /// Runs the network at the angular frequencies `w`.
    #[doc(hidden)]
    pub fn forward(&self, w: Points) -> Result<NetworkPass> {
        w.check(self.cutoff.len())?;
        check_matrix_size(w.len(), self.network.inputs().max(256))?;
        Ok(self.pass(w))
    }

    fn pass(&self, w: Points) -> NetworkPass {
        let dim = self.cutoff.len();
        let relative = |w: &[f64]| -> Vec<f64> {
            let sign = if self.output == NetworkOutput::Mirrored && side(w).is_lt() { -1.0 } else { 1.0 };
            w.iter().zip(&self.cutoff).map(|(w, cutoff)| sign * w / cutoff).collect()
        };
        let rows: Vec<Vec<f64>> = w.iter().map(relative).collect();
        let input = Mat::from_fn(w.len(), self.network.inputs(), |i, j| match self.embedding.chunks(dim).nth(j / 2) {
            None => self.input_scale * rows[i][j],
            Some(harmonic) if j % 2 == 0 => dot(harmonic, &rows[i]).sin(),
            Some(harmonic) => dot(harmonic, &rows[i]).cos(),
        });
        self.run(input)
    }

    fn run(&self, input: Mat<f64>) -> NetworkPass {
        let layers = self.network.forward(input.as_ref());
        NetworkPass { outputs: &layers.output * self.scalars[0].value().sqrt(), input, layers }
    }

    /// Brings a pass of this network up to date with its present weights.
    #[doc(hidden)]
    pub fn refresh(&self, pass: &mut NetworkPass) -> Result<()> {
        check_equal("the network's inputs", self.network.inputs(), pass.input.ncols())?;
        *pass = self.run(std::mem::replace(&mut pass.input, Mat::new()));
        Ok(())
    }

    /// Adds ∂L/∂θ to `gradient`, from an up-to-date pass and ∂L/∂outputs.
    #[doc(hidden)]
    pub fn backward(&self, pass: &NetworkPass, weights: MatRef<f64>, gradient: &mut [f64]) -> Result<()> {
        check_equal("rows of the weights", pass.outputs.nrows(), weights.nrows())?;
        check_equal("columns of the weights", self.network.outputs(), weights.ncols())?;
        check_equal("entries of the gradient", self.network.weights.len() + 1, gradient.len())?;
        gradient[0] += 0.5 * inner_product(pass.outputs(), weights);
        let weights = weights * self.scalars[0].value().sqrt();
        self.network.backward(pass.input.as_ref(), &pass.layers, weights.as_ref(), &mut gradient[1..]);
        Ok(())
    }

    /// γ conj f(ω), with the part of frequency space that the network does not cover set to zero.
    fn half_factor(&self, w: Points) -> Mat<Complex64> {
        let (outputs, complex) = (self.pass(w).outputs, self.output == NetworkOutput::Complex);
        let rank = outputs.ncols() / if complex { 2 } else { 1 };
        Mat::from_fn(w.len(), rank, |i, j| {
            let inside = w.point(i).iter().zip(&self.cutoff).all(|(w, cutoff)| w.abs() <= cutoff * (1.0 + 1e-9));
            let share = match (self.output, side(w.point(i))) {
                (NetworkOutput::Mirrored, Ordering::Less) => 0.0,
                (NetworkOutput::Mirrored, Ordering::Equal) => 0.5,
                _ => f64::from(u8::from(inside)),
            };
            share * Complex64::new(outputs[(i, j)], if complex { outputs[(i, rank + j)] } else { 0.0 })
        })
    }
}

trainable_with_network!(DensityNetwork);

impl SpectralDensity for DensityNetwork {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.density_matrix(points(w, w.len()), points(w2, w2.len()))[(0, 0)]
    }

    fn frequency_dim(&self) -> usize {
        self.cutoff.len()
    }

    fn structure(&self) -> Structure {
        Structure::Factored
    }

    fn factor(&self, w: Points) -> Option<Mat<Complex64>> {
        let mirrored: Vec<f64> = w.as_slice().iter().map(|w| -w).collect();
        let (direct, mirror) = (self.half_factor(w), self.half_factor(points(&mirrored, w.dim())));
        let rank = direct.ncols();
        Some(Mat::from_fn(
            w.len(),
            2 * rank,
            |i, j| if j < rank { direct[(i, j)] } else { mirror[(i, j - rank)].conj() },
        ))
    }

    fn scales(&self, axis: usize) -> Option<Scales> {
        self.cutoff.get(axis).map(|&cutoff| Scales { narrowest: cutoff / 16.0, furthest: cutoff })
    }
}
