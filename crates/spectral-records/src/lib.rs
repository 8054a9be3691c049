//! The covariance of many records of one process, such as growth curves, daily loads or heartbeats.
//!
//! One record cannot determine a bivariate spectral density, but many can. A [`Population`] starts from a parametric *base*,
//! and frees the covariance of that base's leading features. The evidence says how far: with few records the result is the
//! base, and with many it is the data's. Records may have any points, and each has scales of its own.
//!
//! ```
//! use spectral_core::Generator;
//! use spectral_gp::{Data, Gp};
//! use spectral_kernels::{Matern, Smoothness};
//! use spectral_records::{Population, Settings};
//!
//! // Each record is a multiple of one shape, which no stationary kernel can say.
//! let mut rng = Generator::new(1);
//! let sizes = rng.normals(100);
//! let x: Vec<f64> = (0..1000).map(|_| rng.uniform()).collect();
//! let y: Vec<f64> = (0..1000).map(|row| sizes[row / 10] * (6.0 * x[row]).cos() + 0.1 * rng.normal()).collect();
//! let rows = Data::new(&x, &y)?.with_records((0..1000).map(|row| row / 10).collect())?;
//!
//! let base = Gp::new(Matern::new(Smoothness::FiveHalves, 1.0, 0.3)?).train(&rows, None)?.gp;
//! let population = Population::learn(&base, &rows, Settings::default(), None)?;
//!
//! // One row at the start of a new record now tells of its end.
//! let record = population.given(Some(&Data::new(&[0.0], &[1.5])?))?;
//! assert!((record.predict(&[1.0])?.mean[0] - 1.44).abs() < 0.2);
//! # Ok::<(), spectral_core::Error>(())
//! ```
//!
//! `spectral-auto` adds a mean curve, a search for the base, the data's units and a file.

mod basis;
mod density;
mod draws;
mod expectation;
mod kernel;
mod learn;
mod left_out;
mod population;
mod record;
mod scales;
mod shrinkage;
mod summary;

pub use density::LearnedDensity;
pub use kernel::{LearnedKernel, Modes};
pub use learn::{Deviations, Settings};
pub use left_out::LeftOut;
pub use population::{Parts, Population};
pub use record::Record;
pub use scales::{Doubt, Scales};
