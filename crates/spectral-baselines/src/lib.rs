//! Published methods, each ready to fit with its paper's recipe.
//!
//! The recipes expect x centred on the origin and of about unit size, and y of about unit variance.
//!
//! | method | recipe |
//! |---|---|
//! | RBF, Williams's neural network kernel, random Fourier features | [`rbf`], [`nnk`], [`random_features`] |
//! | spectral mixture, sparse spectrum, Samo's generalised kernels | [`spectral_mixture`], [`sparse_spectrum`], [`fit_generalized_mixture`] |
//! | Remes's generalised spectral mixture | [`fit_gsm`] |
//! | deep kernel learning, the neural GSM | [`deep_kernel`], [`neural_gsm`], trained by [`Training`] |
//! | the density network of Jawaid et al., F-SDN | [`DensityRecipe`] |
//!
//! ```
//! use spectral_gp::Data;
//!
//! let x: Vec<f64> = (0..100).map(|i| f64::from(i) / 50.0 - 1.0).collect();
//! let y: Vec<f64> = x.iter().map(|x| (20.0 * x).sin() + 0.1 * (999.0 * x * x).cos()).collect();
//! let data = Data::new(&x, &y)?;
//!
//! let posterior = spectral_baselines::spectral_mixture(&data, 1)?.fit(&data)?;
//! assert!((posterior.predict(&[1.2])?.mean[0] - 24f64.sin()).abs() < 0.15);
//! # Ok::<(), spectral_core::Error>(())
//! ```

mod density;
mod penalties;
mod recipes;
mod starts;
mod training;

pub use spectral_core;

pub use density::{DensityFit, DensityRecipe};
pub use recipes::{
    deep_kernel, fit_generalized_mixture, fit_gsm, neural_gsm, nnk, random_features, rbf,
    sparse_spectrum, spectral_mixture,
};
pub use starts::{bandwidth, mixture_start};
pub use training::{Training, TrainingReport};
