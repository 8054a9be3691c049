//! A Gaussian process model that needs no tuning, in the data's own units, with a file format.
//!
//! [`fit`] looks for a trend, cycles and their harmonics, amplitude and frequency that drift, and noise that varies, and
//! keeps each only where the evidence supports it. [`Model::fit`] takes [`Options`], among them any named model.
//!
//! ```
//! let x: Vec<f64> = (1900..2000).map(f64::from).collect();
//! let y: Vec<f64> = x.iter().map(|x| 40.0 + 5.0 * (x * 0.6).sin() + (x * x * 7.7).sin()).collect();
//!
//! let model = spectral_auto::fit(&x, &y)?;
//! let cycle = &model.report().cycles[0];
//! assert!((cycle.period - 10.47).abs() < 3.0 * cycle.period_sd.unwrap());
//! let forecast = model.predict(&[2005.0])?;
//! assert!((forecast.mean[0] - 41.2).abs() < 1.0);
//! # Ok::<(), spectral_auto::Error>(())
//! ```

mod by_name;
mod error;
mod estimate;
mod file;
mod fit;
mod numbers;
mod options;
mod posterior;
mod report;
mod residuals;
mod scaling;
mod search;
mod structure;
mod warning;

pub use error::{Error, Result};
pub use file::{check_replaceable, replace_file};
pub use options::{Column, Columns, ModelKind, Notation, Options};
pub use posterior::{MAX_JOINT_ROWS, Model, Prediction};
pub use report::{Background, Cycle, Level, Report, Slope, Surface};
pub use scaling::MAX_ROWS;
pub use spectral_core::{Domain, Error as NumericError, Mat, Observer, Points, Progress};
pub use spectral_gp::{Convergence, Data, Scores, Solver, Trend};
pub use spectral_kernels::Smoothness;
pub use warning::Warning;

/// Fits the default model.
///
/// # Errors
/// If the rows are not finite or differ in number, and as [`Model::fit`].
pub fn fit<'a>(x: impl Into<Points<'a>>, y: &[f64]) -> Result<Model> {
    Model::fit(&Data::new(x, y)?, &Options::default(), None)
}
