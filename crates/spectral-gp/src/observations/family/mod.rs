//! How an observation scatters about the function: counts, classes, amounts, values that are mostly zero, and noise with heavy tails.
//!
//! Give a [`Family`] to [`Gp::family`](crate::Gp::family). Each row's likelihood is then replaced by a Gaussian
//! pseudo-observation, and the two are matched by natural-gradient steps on the evidence lower bound (Khan and Lin, 2017).
//! A step is one ordinary solve, so every family works with every prior and every solver.
//!
//! ```
//! use spectral_gp::family::Poisson;
//! use spectral_gp::{Data, Gp, Trend};
//! use spectral_kernels::Rbf;
//!
//! let x: Vec<f64> = (0..12).map(f64::from).collect();
//! let counts = [0.0, 1.0, 0.0, 2.0, 3.0, 5.0, 9.0, 8.0, 12.0, 7.0, 4.0, 2.0];
//!
//! let gp = Gp::new(Rbf::new(1.0, 3.0)?).trend(Trend::Constant).family(Poisson);
//! let next = gp.fit(&Data::new(&x, &counts)?)?.predictive(&[7.5])?;
//! assert!((7.0..11.0).contains(&next.quantiles(0.5)?[0]));
//! # Ok::<(), spectral_core::Error>(())
//! ```

mod bernoulli;

mod expected;
mod gamma;
mod gaussian;
mod hurdle;
mod interface;
mod negative_binomial;
mod poisson;
mod special;
mod student_t;

pub use bernoulli::Bernoulli;
pub use expected::Expected;
pub use gamma::Gamma;
pub use gaussian::Gaussian;
pub(crate) use gaussian::{normal_cumulative, normal_log_density, normal_quantile};
pub use hurdle::Hurdle;
pub use interface::{Family, Guess, Support};
pub use negative_binomial::NegativeBinomial;
pub use poisson::Poisson;
pub use student_t::StudentT;
