//! Gaussian processes with several outputs: cross-spectra, coherence, delays and networks of stations.
//!
//! A [`Search`] finds a [`Process`]: a sum of terms, each a kernel in x times a matrix among the outputs. The evidence says how far
//! each matrix leaves its [`Base`]. On a line a Kalman filter solves it, in time linear in the rows.
//!
//! ```
//! use spectral_core::Generator;
//! use spectral_gp::Data;
//! use spectral_outputs::{Cells, Posterior, Questions, Search};
//!
//! // The second output mirrors the first, and has no rows beyond zero.
//! let (mut rng, f) = (Generator::new(1), |x: f64| (9.0 * x).sin() + (23.0 * x * x).cos());
//! let outputs: Vec<usize> = (0..300).map(|row| row / 200).collect();
//! let x: Vec<f64> = (0..300).map(|row| (row % 200) as f64 / 100.0 - 1.0).collect();
//! let y: Vec<f64> = (0..300).map(|row| [1.0, -1.0][outputs[row]] * f(x[row]) + 0.05 * rng.normal()).collect();
//! let cells = Cells::new(Data::new(&x, &y)?, outputs, 2)?;
//!
//! let posterior = Posterior::new(Search::default().run(&cells, None)?.process, cells)?;
//! let filled = posterior.predict(&Questions { queries: (&[0.7]).into(), outputs: &[1], places: &[] })?;
//! assert!((filled.mean[0] + f(0.7)).abs() < 0.15);
//! # Ok::<(), spectral_core::Error>(())
//! ```
//!
//! `spectral-auto` adds the data's units, a report and a file. For a [`CrossSpectrum`](spectral_core::CrossSpectrum) of your own,
//! `spectral-spectra` has a kernel and draws.

mod base;
mod blocks;
mod cells;
mod coupling;
mod curvature;
mod delays;
mod dense;
mod draws;
mod filter;
mod lead;
mod moves;
mod objective;
mod posterior;
mod process;
mod sample;
mod search;
mod solve;
mod system;
mod term;
#[cfg(test)]
mod tests;
mod train;

pub use base::{Base, Reach, Station};
pub use cells::{Cells, MAX_OUTPUTS, check_outputs};
pub use delays::Delay;
pub use moves::Hint;
pub use posterior::{Posterior, Questions};
pub use process::{Neighbourhood, Process};
pub use search::{Alias, Found, Search};
pub use term::{Shape, Term};
