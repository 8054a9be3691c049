//! A Gaussian process model that needs no tuning, in the data's own units, with a file format.
//!
//! [`fit`] looks for a trend or a level that wanders, seasons, cycles and their harmonics, amplitude and frequency that drift, and noise that varies, and
//! keeps each only where the evidence supports it. In the same way it decides whether y holds counts, classes or outliers,
//! whether to take its logarithm, and where its level shifts. [`Model::fit`] takes [`Options`], among them any named model.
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

mod backtest;
mod binned;
mod by_name;
mod copies;
mod design;
mod digest;
mod error;
mod estimate;
mod extensions;
mod family;
mod file;
mod findings;
mod fit;
mod groups;
mod limits;
mod model;
mod numbers;
mod options;
mod outputs;
mod posterior;
mod records;
mod report;
mod residuals;
mod rows;
mod scaling;
mod search;
mod seasonal;
mod select;
mod specification;
mod sphere;
mod spline;
mod structure;
mod time;
mod total;
mod warning;
mod written;

pub use backtest::{Backtest, backtest};
pub use digest::{Digest, Extent};
pub use error::{Error, Result};
pub use family::FamilyKind;
pub use file::{check_replaceable, replace_file};
pub use findings::{Effect, Outlier, Step};
pub use groups::Groups;
pub use limits::Limits;
pub use model::{Dependence, Model};
pub use options::{Column, Columns, Covariate, ModelKind, Notation, Options};
pub use outputs::{Coherence, Outputs, backtest_outputs};
pub use posterior::{Drawing, MAX_JOINT_ROWS, Prediction, Scored, Typical};
pub use records::{ModeShapes, RecordScores, Records, Unusual};
pub use report::{
    Alias, Background, Cycle, Delay, Ellipse, Level, Local, Mode, Modulation, Output, Pair, Reach,
    Report, Share, SharedPart, Slope, SpectrumFit, Surface, Together, Variation, Variogram, Wander,
};
pub use scaling::MAX_ROWS;
pub use spectral_core::{Domain, Error as NumericError, Mat, Observer, Points, Progress};
pub use spectral_formula::Spectrum;
pub use spectral_gp::{
    Convergence, Data, Interval, Predictive, Queries, Scores, Side, Solver, Transform, Trend,
};
pub use spectral_kernels::Smoothness;
pub use spectral_outputs::MAX_OUTPUTS;
pub use spectral_records::LearnedDensity;
pub use spectral_search;
pub use time::Stretch;
pub use total::Total;
pub use warning::Warning;

/// Fits the default model.
///
/// # Errors
/// If the rows are not finite or differ in number, and as [`Model::fit`].
pub fn fit<'a>(x: impl Into<Points<'a>>, y: &[f64]) -> Result<Model> {
    Model::fit(&Data::new(x, y)?, &Options::default(), None)
}
