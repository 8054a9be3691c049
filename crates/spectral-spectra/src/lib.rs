//! Any spectrum that you can write down, as a kernel and as draws.
//!
//! | the spectrum is | you implement | its kernel | its draws |
//! |---|---|---|---|
//! | stationary | [`SpectralDensity`](spectral_core::SpectralDensity), or call [`one_sided_fn`] | [`DensityKernel`] | [`Simulation::stationary`] |
//! | evolutionary | [`EvolutionarySpectrum`](spectral_core::EvolutionarySpectrum), or call [`evolutionary_fn`] | [`EvolutionaryKernel`] | [`Simulation::evolutionary`] |
//! | on lines | [`LineSpectrum`](spectral_core::LineSpectrum) | [`LineKernel`] | [`Simulation::lines`] |
//! | of several outputs on a line | [`CrossSpectrum`](spectral_core::CrossSpectrum) | [`CrossKernel`] | [`Channels`] |
//!
//! Each may have edges, kinks, poles and heavy tails, and the first three up to three dimensions. [`testing`] has a conformance check for
//! each. [`GaussGrid`] and [`WindowedDensity`] lead from them to regular Fourier features.
//!
//! ```
//! use spectral_spectra::{Simulation, evolutionary_fn};
//!
//! // Ground motion whose frequency falls from 8 Hz as it dies away.
//! let quake = evolutionary_fn(|t, f| {
//!     let r = (f / (8.0 - 0.3 * t)).powi(2);
//!     (t * (-t / 4.0).exp()).powi(2) * (1.0 + 1.44 * r) / ((1.0 - r).powi(2) + 1.44 * r)
//! });
//! let simulator = Simulation::evolutionary(quake).on_grid(0.0..=20.0, &[2001])?;
//! assert!(simulator.error() < 1e-6);
//! let third = simulator.draw(7, 2)?;
//! assert_eq!(third, simulator.draws(7, 0..10)?[2]);
//! # Ok::<(), spectral_core::Error>(())
//! ```

mod bridges;
mod cross;
mod form;
mod integral;
mod kernel;
mod lattice;
mod lines;
mod one_sided;
mod simulation;
pub mod testing;

pub use spectral_core;

pub use bridges::{GaussGrid, WindowedDensity};
pub use cross::{ComplexKernel, ComplexParts};
pub use kernel::{CrossKernel, DensityKernel, EvolutionaryKernel, LineKernel};
pub use one_sided::{OneSided, OneSidedEvolutionary, angular_scale, evolutionary_fn, one_sided_fn};
pub use simulation::{Channels, Simulation, Simulator, are_evenly_spaced};
